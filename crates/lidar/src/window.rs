//! The continuous-time trajectory over the last few scans: the IMU's nominal trajectory, corrected by a spline.

use std::collections::VecDeque;

use nalgebra::{DMatrix, DVector};
use surefoot_geometry::inertial::GRAVITY;
use surefoot_geometry::spline::{Basis, SplinePoint};
use surefoot_geometry::{Pose, Vec3, Vec6, pose, so3, stack};
use surefoot_solver::{Id, Key, Options, Prior, Problem, Values};
use surefoot_types::{ImuHistory, Stamp};

use crate::factors::{
    CLOCK_OFFSET_INDEX, GRAVITY_INDEX, GravityMagnitudeFactor, ImuFactor, ImuParameters, ParameterSigmas,
    RandomWalkFactor, Segment, SegmentFactor, SmoothnessFactor, SpanVariables, inertial,
};
use crate::nominal::{NominalTrajectory, Preintegrated};
use crate::output::Inertial;
use crate::quadratic::Quadratic;

/// The priors at the start. Gravity's is wide, since its first guess includes the rig's own acceleration.
const INITIAL_SIGMAS: ParameterSigmas =
    ParameterSigmas { gyro_bias: 0.02, accel_bias: 0.1, gravity: 5.0, clock_offset: 0.01 };
/// The prior on the first control points' rotations, in rad. It only keeps the problem well posed.
const INITIAL_ROTATION_SIGMA: f64 = 1.0;
/// That on their positions, in m.
const INITIAL_POSITION_SIGMA: f64 = 5.0;
/// The random walk of gravity in the map, which tilts as it drifts, in m/s²/√s.
const GRAVITY_WALK: f64 = 3e-4;
/// The random walk of the clock offset, in s/√s.
const CLOCK_WALK: f64 = 5e-5;
/// What a glitch of the gyro may add over half a span, in rad.
const GLITCH_ANGLE_SIGMA: f64 = 0.05;
/// What a glitch of the accelerometer may add over half a span, in m/s.
const GLITCH_VELOCITY_SIGMA: f64 = 0.3;
/// What a lift or a vehicle may add over half a span, in m/s.
const VEHICLE_VELOCITY_SIGMA: f64 = 0.05;
/// A twist is a mean over at least this many seconds, to smooth the IMU's noise.
pub(crate) const MIN_TWIST_INTERVAL: f64 = 0.01;
/// The nominal trajectory is kept this many seconds before the first span, for a clock offset that changes.
const NOMINAL_MARGIN: f64 = 0.1;

/// The time between two knots, with its factors.
struct Span {
    start: Stamp,
    variables: SpanVariables,
    /// None in a gap of the IMU.
    imu: Option<Preintegrated>,
    segments: Vec<Segment>,
    /// From its IMU parameters to the next span's.
    random_walk: Option<RandomWalkFactor>,
}

/// The LiDAR's clock at the start.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    /// Seconds to add to its stamps to get the body's.
    pub(crate) offset: f64,
    pub(crate) is_estimated: bool,
}

/// What is known from before the first span.
struct Priors {
    /// The initial priors, and later the marginalisation prior.
    gaussian: Vec<Prior>,
    /// Until it is marginalised with the first span.
    gravity: Option<GravityMagnitudeFactor>,
}

pub(crate) struct Window {
    values: Values,
    nominal: NominalTrajectory,
    /// Never empty.
    spans: VecDeque<Span>,
    end: Stamp,
    priors: Priors,
    estimates_clock: bool,
    /// The angle by which the body has been turned since the last knot, in rad.
    turned_by: f64,
}

impl Window {
    /// A first span, with the body at `map_from_body` and its velocity unknown.
    pub(crate) fn new(
        start: Stamp,
        end: Stamp,
        map_from_body: &Pose,
        clock: Clock,
        imu: &ImuHistory,
    ) -> Self {
        let at_rest =
            SplinePoint { rotation: map_from_body.rotation, position: map_from_body.translation.vector };
        let force: Vec3 = imu.steps(start, end).map(|step| step.start.accel * step.dt).sum();
        let up = at_rest.rotation * force.try_normalize(1e-9).unwrap_or_else(Vec3::z);
        let mut parameters = ImuParameters::zeros();
        parameters.fixed_rows_mut::<3>(GRAVITY_INDEX).copy_from(&(up * -GRAVITY));

        parameters[CLOCK_OFFSET_INDEX] = clock.offset;
        let mut values = Values::default();
        let length = end.since(start);
        let variables = SpanVariables {
            basis: Basis { before: length, length, after: length },
            control: [at_rest; 3].map(|point| values.insert(point)),
            parameters: values.insert(parameters),
        };
        let pose_sigmas = stack(&Vec3::repeat(INITIAL_ROTATION_SIGMA), &Vec3::repeat(INITIAL_POSITION_SIGMA));
        let gaussian = vec![
            Prior::new(variables.control[0], at_rest, pose_sigmas.as_slice()),
            Prior::new(variables.control[1], at_rest, pose_sigmas.as_slice()),
            Prior::new(variables.parameters, parameters, INITIAL_SIGMAS.to_vector().as_slice()),
        ];
        let gravity = Some(GravityMagnitudeFactor { parameters: variables.parameters });
        let mut window = Self {
            values,
            nominal: NominalTrajectory::new(start),
            spans: VecDeque::new(),
            end: start,
            priors: Priors { gaussian, gravity },
            estimates_clock: clock.is_estimated,
            turned_by: 0.0,
        };
        window.push_span(variables, end, imu);
        window
    }

    pub(crate) fn end(&self) -> Stamp {
        self.end
    }

    /// Adds a knot at `end`, and predicts the motion up to it.
    pub(crate) fn extend(&mut self, end: Stamp, imu: &ImuHistory) {
        let length = end.since(self.end);
        let Some(last) = self.spans.back_mut() else { return };
        let SpanVariables { basis, control: [_, second, third], parameters } = last.variables;
        // The last control point was placed for a guess of this knot. Moving it keeps the curve as it is.
        let stretch = (basis.length + length) / (basis.length + basis.after);
        self.values[third] = self.values[second].towards(&self.values[third], stretch);
        last.variables.basis.after = length;

        // The new control point continues the spline at a constant velocity.
        let onward = 1.0 + 2.0 * length / (basis.length + length);
        let fourth = self.values[second].towards(&self.values[third], onward);
        let variables = SpanVariables {
            basis: Basis { before: basis.length, length, after: length },
            control: [second, third, self.values.insert(fourth)],
            parameters: self.values.insert(self.values[parameters]),
        };
        let in_one_second = ParameterSigmas {
            gyro_bias: imu.noise().gyro_walk,
            accel_bias: imu.noise().accel_walk,
            gravity: GRAVITY_WALK,
            clock_offset: CLOCK_WALK,
        };
        // A wrong tilt of the extrinsics has passed for a bias, or for gravity's direction.
        let leak = GRAVITY * std::mem::take(&mut self.turned_by);
        let by_turn = ParameterSigmas { gyro_bias: 0.0, accel_bias: leak, gravity: leak, clock_offset: 0.0 };
        let sigmas = in_one_second.to_vector() * length.sqrt() + by_turn.to_vector();
        last.random_walk = Some(RandomWalkFactor { from: parameters, to: variables.parameters, sigmas });
        self.push_span(variables, end, imu);
    }

    /// Takes another frame for the body, after the extrinsics have changed. The LiDAR's path stays as it is.
    pub(crate) fn move_body(&mut self, old_from_new: &Pose) {
        let variables = self.newest().variables;
        let map_from_nominal = variables.piece(&self.values).at(variables.basis.length).rotation;
        self.nominal.move_body(old_from_new, &map_from_nominal);
        self.turned_by += old_from_new.rotation.angle();
    }

    /// The standard deviation of the clock offset, in s.
    pub(crate) fn clock_sigma(&self) -> Option<f64> {
        let covariance = self.covariance(&[self.newest().variables.parameters.id()])?;
        Some(covariance[(CLOCK_OFFSET_INDEX, CLOCK_OFFSET_INDEX)].max(0.0).sqrt())
    }

    /// The body's pose in the map.
    pub(crate) fn pose(&self, stamp: Stamp) -> Pose {
        let span = &self.spans[self.span_at(stamp)];
        let nominal = self.nominal.at(stamp);
        let correction = span.variables.piece(&self.values).at(stamp.since(span.start));
        pose(correction.rotation * nominal.rotation, correction.position + nominal.position)
    }

    /// The body's mean angular and linear velocity in the map, over `interval` seconds around `stamp`.
    pub(crate) fn twist(&self, stamp: Stamp, interval: f64) -> Vec6 {
        let before = self.pose(stamp.plus(-0.5 * interval));
        let after = self.pose(stamp.plus(0.5 * interval));
        let turn = so3::log(&(after.rotation * before.rotation.inverse()));
        stack(&turn, &(after.translation.vector - before.translation.vector)) / interval
    }

    /// The latest estimates of the biases, gravity and the clock offset.
    pub(crate) fn inertial(&self) -> Inertial {
        inertial(&self.values[self.newest().variables.parameters])
    }

    /// Adds a segment of the scan that starts at `scan_start`. It lasts `duration` seconds around `stamp`, and its
    /// `cost` is of a motion of the body about its own position then.
    pub(crate) fn add_segment(&mut self, scan_start: Stamp, stamp: Stamp, duration: f64, cost: &Quadratic) {
        let (jacobian, residual) = surefoot_solver::square_root(cost.information, cost.gradient);
        let index = self.span_at(stamp);
        let span = &self.spans[index];
        // Without an IMU there is no second clock, and a zero twist leaves the offset alone.
        let twist = match span.imu {
            Some(_) if self.estimates_clock => self.twist(stamp, duration.max(MIN_TWIST_INTERVAL)),
            _ => Vec6::zeros(),
        };
        let segment = Segment {
            scan_start,
            elapsed: stamp.since(span.start),
            nominal: self.nominal.at(stamp),
            matched_at: self.pose(stamp),
            clock_offset: self.inertial().clock_offset,
            twist,
            jacobian,
            residual,
        };
        self.spans[index].segments.push(segment);
    }

    /// Removes all segments of a scan.
    pub(crate) fn remove_segments(&mut self, scan_start: Stamp) {
        for span in &mut self.spans {
            span.segments.retain(|segment| segment.scan_start != scan_start);
        }
    }

    pub(crate) fn optimize(&mut self, iterations: usize) {
        let options = Options { iterations, tolerance: 1e-3 };
        with_problem(&self.priors, &self.spans, |problem| problem.optimize(&mut self.values, options));
    }

    /// The standard deviation in m of where the middle of the newest span puts a point `range` metres away.
    pub(crate) fn position_sigma(&self, range: f64) -> f64 {
        let variables = &self.newest().variables;
        let Some(covariance) = self.covariance(&variables.control.map(Key::id)) else { return f64::INFINITY };
        let weights = variables.basis.weights(0.5 * variables.basis.length);
        let variance = |axis: usize| {
            let blend = DVector::from_fn(18, |i, _| if i % 6 == axis { weights[i / 6] } else { 0.0 });
            let squared_lever = if axis < 3 { range * range } else { 1.0 };
            blend.dot(&(&covariance * &blend)) * squared_lever
        };
        ((0..6).map(variance).sum::<f64>() / 2.0).sqrt()
    }

    /// Lets the motion since `stamp` differ from the IMU's by a glitch.
    pub(crate) fn inflate_imu_noise_since(&mut self, stamp: Stamp) {
        let first = self.span_at(stamp);
        for imu in self.spans.range_mut(first..).flat_map(|span| &mut span.imu) {
            for half in &mut imu.halves {
                half.angle_variance += GLITCH_ANGLE_SIGMA.powi(2);
                half.velocity_variance += GLITCH_VELOCITY_SIGMA.powi(2);
            }
        }
    }

    /// Lets the velocity in the whole window differ from the IMU's, as it does while a lift or a vehicle speeds up.
    pub(crate) fn loosen_accelerometer(&mut self) {
        for half in self.spans.iter_mut().flat_map(|span| &mut span.imu).flat_map(|imu| &mut imu.halves) {
            half.velocity_variance = half.velocity_variance.max(VEHICLE_VELOCITY_SIGMA.powi(2));
        }
    }

    /// Marginalises the spans that end by `stamp`. Two stay, so that no prior holds the last control point,
    /// which [`Self::extend`] moves.
    pub(crate) fn marginalize_before(&mut self, stamp: Stamp) {
        let count = self.span_at(stamp).min(self.spans.len().saturating_sub(2));
        if count == 0 {
            return;
        }
        let own_variables = |span: &Span| [span.variables.control[0].id(), span.variables.parameters.id()];
        let leaving: Vec<Id> = self.spans.range(..count).flat_map(own_variables).collect();
        let marginal = with_problem(&self.priors, self.spans.range(..count), |problem| {
            problem.marginalize(&mut self.values, &leaving)
        });
        let gaussian = match marginal {
            Some((prior, _)) => vec![prior],
            None => {
                // The scans in the window still hold the pose.
                tracing::debug!(%stamp, "marginalisation failed, so the prior is dropped");
                leaving.iter().for_each(|&id| self.values.remove(id));
                Vec::new()
            }
        };
        self.priors = Priors { gaussian, gravity: None };
        self.spans.drain(..count);
        self.nominal.forget_before(self.spans[0].start.plus(-NOMINAL_MARGIN));
    }

    /// Propagates the nominal trajectory up to `end`, and adds the span that ends there.
    fn push_span(&mut self, variables: SpanVariables, end: Stamp, imu: &ImuHistory) {
        let preintegrated = if imu.covers(self.end, end) {
            let map_from_nominal = variables.piece(&self.values).at(0.0).rotation;
            let estimate = inertial(&self.values[variables.parameters]);
            Some(self.nominal.integrate(end, imu, &estimate, &map_from_nominal))
        } else {
            self.nominal.coast(end);
            None
        };
        let span =
            Span { start: self.end, variables, imu: preintegrated, segments: Vec::new(), random_walk: None };
        self.spans.push_back(span);
        self.end = end;
    }

    fn covariance(&self, of: &[Id]) -> Option<DMatrix<f64>> {
        with_problem(&self.priors, &self.spans, |problem| problem.linearize(&self.values).covariance(of))
    }

    fn newest(&self) -> &Span {
        &self.spans[self.spans.len() - 1]
    }

    /// The index of the span that holds `stamp`, or of the nearest.
    fn span_at(&self, stamp: Stamp) -> usize {
        self.spans.partition_point(|span| span.start <= stamp).saturating_sub(1)
    }
}

/// Calls `work` with the problem of the priors and some spans. The problem borrows factors that live only here.
fn with_problem<'a, T>(
    priors: &Priors,
    spans: impl IntoIterator<Item = &'a Span>,
    work: impl FnOnce(&Problem) -> T,
) -> T {
    let mut imu_factors = Vec::new();
    let mut smoothness_factors = Vec::new();
    let mut segment_factors = Vec::new();
    let mut problem = Problem::default();
    for span in spans {
        let variables = &span.variables;
        match &span.imu {
            Some(measured) => imu_factors.push(ImuFactor { variables, measured }),
            None => smoothness_factors.push(SmoothnessFactor { variables }),
        }
        segment_factors.extend(span.segments.iter().map(|segment| SegmentFactor { variables, segment }));
        problem.add(&span.random_walk);
    }
    problem.add(&imu_factors);
    problem.add(&smoothness_factors);
    problem.add(&segment_factors);
    problem.add(&priors.gravity);
    problem.add_priors(&priors.gaussian);
    work(&problem)
}
