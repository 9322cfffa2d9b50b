//! The trajectory over the last few scans: a carrier from the IMU, corrected by a spline.

use std::collections::VecDeque;

use nalgebra::DVector;
use surefoot_geometry::inertial::GRAVITY;
use surefoot_geometry::spline::{Basis, SplinePoint};
use surefoot_geometry::{Pose, Vec3, Vec6, pose, so3, stack};
use surefoot_solver::{Id, Key, Options, Prior, Problem, Values};
use surefoot_types::{ImuHistory, Stamp};

use crate::accumulation::Quadratic;
use crate::carrier::{Carrier, Measured};
use crate::factors::{
    GravityStrength, ImuFactor, RandomWalk, Segment, SegmentFactor, Slow, SmoothnessFactor, Support,
    inertial, slow_by_part,
};
use crate::output::Inertial;

/// What is known at the start: gyro bias in rad/s, accelerometer bias and gravity in m/s², clock offset in s.
const FIRST_SIGMAS: [f64; 4] = [0.02, 0.1, 5.0, 0.01];
/// How fast the map tilts against gravity, in m/s²/√s.
const GRAVITY_WALK: f64 = 3e-4;
/// How fast two clocks part, in s/√s.
const CLOCK_WALK: f64 = 5e-5;

/// The time between two knots.
struct Span {
    start: Stamp,
    support: Support,
    measured: Option<Measured>,
    /// Each with the start of its scan.
    segments: Vec<(Stamp, Segment)>,
    /// Ties its slow variable to the next span's.
    walk: Option<RandomWalk>,
}

pub(crate) struct Window {
    values: Values,
    carrier: Carrier,
    /// Never empty.
    spans: VecDeque<Span>,
    end: Stamp,
    past: Past,
}

/// What is known from before the first span.
struct Past {
    priors: Vec<Prior>,
    gravity: Option<GravityStrength>,
}

impl Window {
    /// A first span, with the body at `map_from_body` and a velocity that is anyone's guess.
    pub(crate) fn new(start: Stamp, end: Stamp, map_from_body: &Pose, imu: &ImuHistory) -> Self {
        let mut values = Values::default();
        let length = end.since(start);
        let at_rest =
            SplinePoint { rotation: map_from_body.rotation, position: map_from_body.translation.vector };
        let force: Vec3 = imu.steps(start, end).map(|step| step.start.accel * step.dt).sum();
        let mut first = Slow::zeros();
        let up = at_rest.rotation * force.try_normalize(1e-9).unwrap_or_else(Vec3::z);
        first.fixed_rows_mut::<3>(6).copy_from(&(up * -GRAVITY));
        let support = Support {
            basis: Basis { before: length, length, after: length },
            control: [at_rest; 3].map(|point| values.insert(point)),
            slow: values.insert(first),
        };
        let vague = |key| Prior::new(key, at_rest, &[1.0, 1.0, 1.0, 5.0, 5.0, 5.0]);
        let slow = Prior::new(support.slow, first, slow_by_part(FIRST_SIGMAS).as_slice());
        let priors = vec![vague(support.control[0]), vague(support.control[1]), slow];
        let past = Past { priors, gravity: Some(GravityStrength(support.slow)) };
        let mut window =
            Self { values, carrier: Carrier::new(start), spans: VecDeque::new(), end: start, past };
        window.push(support, end, imu);
        window
    }

    pub(crate) fn end(&self) -> Stamp {
        self.end
    }

    /// Adds a knot at `end`, and predicts the motion up to it.
    pub(crate) fn extend(&mut self, end: Stamp, imu: &ImuHistory) {
        let length = end.since(self.end);
        let Some(last) = self.spans.back_mut() else { return };
        let Support { basis, control: [_, second, third], slow } = last.support;
        // The last control point was placed for a guess of this knot. Moving it keeps the curve as it is.
        let stretch = (basis.length + length) / (basis.length + basis.after);
        self.values[third] = self.values[second].towards(&self.values[third], stretch);
        last.support.basis.after = length;

        let onward =
            self.values[second].towards(&self.values[third], 1.0 + 2.0 * length / (basis.length + length));
        let support = Support {
            basis: Basis { before: basis.length, length, after: length },
            control: [second, third, self.values.insert(onward)],
            slow: self.values.insert(self.values[slow]),
        };
        let densities = [imu.noise().gyro_walk, imu.noise().accel_walk, GRAVITY_WALK, CLOCK_WALK];
        last.walk =
            Some(RandomWalk { keys: [slow, support.slow], sigmas: slow_by_part(densities) * length.sqrt() });
        self.push(support, end, imu);
    }

    fn push(&mut self, support: Support, end: Stamp, imu: &ImuHistory) {
        let measured = imu.covers(self.end, end).then(|| {
            let correction = support.piece(&self.values).at(0.0).rotation;
            self.carrier.integrate(end, imu, &inertial(&self.values[support.slow]), &correction)
        });
        if measured.is_none() {
            self.carrier.coast(end);
        }
        self.spans.push_back(Span { start: self.end, support, measured, segments: Vec::new(), walk: None });
        self.end = end;
    }

    /// The body's pose in the map.
    pub(crate) fn pose(&self, stamp: Stamp) -> Pose {
        let span = &self.spans[self.span_at(stamp)];
        let carrier = self.carrier.at(stamp);
        let correction = span.support.piece(&self.values).at(stamp.since(span.start));
        pose(correction.rotation * carrier.rotation, correction.position + carrier.position)
    }

    /// The body's mean angular and linear velocity in the map, over `length` seconds around `stamp`.
    pub(crate) fn twist(&self, stamp: Stamp, length: f64) -> Vec6 {
        let [before, after] = [-0.5, 0.5].map(|side| self.pose(stamp.plus(side * length)));
        let turn = so3::log(&(after.rotation * before.rotation.inverse()));
        stack(&turn, &(after.translation.vector - before.translation.vector)) / length
    }

    /// The latest estimates of what changes slowly.
    pub(crate) fn inertial(&self) -> Inertial {
        inertial(&self.values[self.newest().support.slow])
    }

    /// Adds the cost of a motion of the body about its own position at `stamp`, on behalf of a scan.
    pub(crate) fn observe(&mut self, scan: Stamp, stamp: Stamp, length: f64, cost: &Quadratic) {
        let (jacobian, residual) = surefoot_solver::square_root(cost.information, cost.gradient);
        let index = self.span_at(stamp);
        let span = &self.spans[index];
        let segment = Segment {
            elapsed: stamp.since(span.start),
            carrier: self.carrier.at(stamp),
            matched_at: self.pose(stamp),
            clock_offset: self.inertial().clock_offset,
            twist: if span.measured.is_some() { self.twist(stamp, length.max(0.01)) } else { Vec6::zeros() },
            jacobian,
            residual,
        };
        self.spans[index].segments.push((scan, segment));
    }

    /// Takes back all that a scan observed.
    pub(crate) fn retract(&mut self, scan: Stamp) {
        self.spans.iter_mut().for_each(|span| span.segments.retain(|(owner, _)| *owner != scan));
    }

    pub(crate) fn optimize(&mut self, iterations: usize) {
        let values = &mut self.values;
        let options = Options { iterations, tolerance: 1e-3 };
        with_problem(&self.past, &self.spans, |problem| problem.optimize(values, options));
    }

    /// The standard deviation in m of where the newest span puts a point `range` metres away.
    pub(crate) fn uncertainty(&self, range: f64) -> f64 {
        let support = &self.newest().support;
        let ids = support.control.map(Key::id);
        let weights = support.basis.weights(0.5 * support.basis.length);
        let covariance =
            with_problem(&self.past, &self.spans, |problem| problem.linearize(&self.values).covariance(&ids));
        covariance.map_or(f64::INFINITY, |covariance| {
            let variance = |axis: usize| {
                let blend = DVector::from_fn(18, |i, _| if i % 6 == axis { weights[i / 6] } else { 0.0 });
                blend.dot(&(&covariance * &blend)) * if axis < 3 { range * range } else { 1.0 }
            };
            ((0..6).map(variance).sum::<f64>() / 2.0).sqrt()
        })
    }

    /// Lets the motion since `stamp` differ from the IMU's by some degrees and half a metre per second.
    pub(crate) fn distrust_imu_since(&mut self, stamp: Stamp) {
        let first = self.span_at(stamp);
        for half in
            self.spans.range_mut(first..).flat_map(|span| &mut span.measured).flat_map(|imu| &mut imu.halves)
        {
            half.angle_variance += 0.05_f64.powi(2);
            half.velocity_variance += 0.3_f64.powi(2);
        }
    }

    /// Marginalises the spans that end by `stamp`. Two stay, so that no prior holds the last control point.
    pub(crate) fn forget_before(&mut self, stamp: Stamp) {
        let count = self.span_at(stamp).min(self.spans.len().saturating_sub(2));
        if count > 0 {
            let old = || self.spans.range(..count);
            let values = &mut self.values;
            let leaving: Vec<Id> =
                old().flat_map(|span| [span.support.control[0].id(), span.support.slow.id()]).collect();
            let marginal = with_problem(&self.past, old(), |problem| problem.marginalize(values, &leaving));
            // If the numbers have broken down, the past is dropped; the scans in the window still hold the pose.
            self.past =
                Past { priors: marginal.map(|(prior, _)| prior).into_iter().collect(), gravity: None };
            leaving.iter().for_each(|&id| self.values.remove(id));
            self.spans.drain(..count);
            self.carrier.forget_before(self.spans[0].start.plus(-0.1));
        }
    }

    fn newest(&self) -> &Span {
        &self.spans[self.spans.len() - 1]
    }

    fn span_at(&self, stamp: Stamp) -> usize {
        self.spans.partition_point(|span| span.start <= stamp).saturating_sub(1)
    }
}

/// Lends `work` the problem of some spans and all before them.
fn with_problem<'a, T>(
    past: &Past,
    spans: impl IntoIterator<Item = &'a Span>,
    work: impl FnOnce(&Problem) -> T,
) -> T {
    let mut inertial = Vec::new();
    let mut smooth = Vec::new();
    let mut segments = Vec::new();
    let mut problem = Problem::default();
    for span in spans {
        match &span.measured {
            Some(measured) => inertial.push(ImuFactor(&span.support, measured)),
            None => smooth.push(SmoothnessFactor(&span.support)),
        }
        segments.extend(span.segments.iter().map(|(_, segment)| SegmentFactor(&span.support, segment)));
        problem.add(&span.walk);
    }
    work(problem.add(&inertial).add(&smooth).add(&segments).add(&past.gravity).add_priors(&past.priors))
}
