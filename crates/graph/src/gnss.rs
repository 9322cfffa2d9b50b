//! Satellite fixes as factors of the pose graph, with the map's heading and origin on Earth as one more variable.
//! ENU is the frame of east, north and up at the first fix.

use std::f64::consts::{PI, TAU};

use map_3d::Ellipsoid::WGS84;
use nalgebra::Vector4;
use surefoot_backend::Verdict;
use surefoot_geometry::{Mat3, Pose, Vec3, median, moved, pose, quantile, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Prior, Problem, Solution, Values};
use surefoot_types::{Corrections, Fix, Geodetic, Stamp, StampedPose};

use crate::factors::Variables;
use crate::output::Georeference;

/// Beyond this, every other fix goes and the spacing doubles.
const MAX_FIXES: usize = 512;
/// The least seconds between the fixes that are kept, at first. It lets 2 Hz through despite jitter.
const INITIAL_SPACING: f64 = 0.45;
/// Fixes within this many seconds share their errors, and count as one together.
const CORRELATION_TIME: f64 = 10.0;
/// While fixes come, the graph is solved every this many seconds.
const SOLVE_PERIOD: f64 = 3.0;
/// The Cauchy loss halves the weight of a fix that is this many standard deviations off.
const LOSS_WIDTH: f64 = 2.5;
/// A fix that is more standard deviations off is reported as an outlier.
const OUTLIER_GATE: f64 = 2.0 * LOSS_WIDTH;
/// Between two fixes, odometry may err by this share of the way. A fix follows on from another within that.
const MAX_ODOMETRY_ERROR: f64 = 0.05;
/// A run of fixes that began with a jump is a reflection, unless it lasts this many seconds.
const MAX_REFLECTION: f64 = 30.0;
/// If a tenth of the trusted fixes are more standard deviations off after a solve, the odometry was too stiff.
const MAX_TRUSTED_MISFIT: f64 = 3.5;
/// Its standard deviations are then doubled, up to this factor in all.
const MAX_SLACK: f64 = 32.0;
/// An altitude with a larger standard deviation, in m, is unknown.
const MAX_ALTITUDE_SIGMA: f64 = 1e3;
/// With the heading known this well, in rad, no other is tried.
const CONVERGED_HEADING_SIGMA: f64 = 0.1;
/// Until then, each solve starts from the best of this many headings.
const HEADING_TRIALS: u8 = 24;
/// A weak prior on the heading, in rad, for a robot that has not moved yet.
const PRIOR_HEADING_SIGMA: f64 = PI;
/// The same on the origin, in m.
const PRIOR_ORIGIN_SIGMA: f64 = 1e4;

/// The turn about z, and then the shift, that take the map to ENU.
type Alignment = Vector4<f64>;

fn enu_from_map(alignment: &Alignment) -> Pose {
    pose(so3::exp(&(Vec3::z() * alignment.x)), alignment.fixed_rows::<3>(1).into())
}

#[derive(Clone, Copy)]
struct Estimate {
    alignment: Alignment,
    /// In rad.
    heading_sigma: f64,
    /// Along the ground, in m.
    origin_sigma: f64,
}

struct EnuFix {
    /// The base's pose at its time, in the smoother's frame.
    base: StampedPose,
    /// The antenna's measured position.
    position: Vec3,
    /// The reciprocals of its standard deviations.
    weights: Vec3,
    /// It fitted the graph, or follows on from a fix that did.
    is_trusted: bool,
}

impl EnuFix {
    fn has_altitude(&self) -> bool {
        self.weights.z > MAX_ALTITUDE_SIGMA.recip()
    }
}

/// A receiver's fixes, and where they put the map on Earth.
pub(crate) struct Gnss {
    /// In the base's frame.
    antenna: Vec3,
    /// The first fix.
    datum: Option<Geodetic>,
    fixes: Vec<EnuFix>,
    /// The least seconds between the fixes that are kept.
    spacing: f64,
    last_solve: Option<Stamp>,
    estimate: Option<Estimate>,
    /// When the latest run of fixes began that follow on from each other.
    run_began: Stamp,
    /// The factor on the odometry's standard deviations that the fixes have shown to be needed.
    slack: f64,
}

impl Gnss {
    pub(crate) fn new(antenna: Vec3) -> Self {
        Self {
            antenna,
            datum: None,
            fixes: Vec::new(),
            spacing: INITIAL_SPACING,
            last_solve: None,
            estimate: None,
            run_began: Stamp::MAX,
            slack: 1.0,
        }
    }

    /// Takes a fix with the base's pose at its time, and says how it fits the graph so far.
    pub(crate) fn push(&mut self, fix: &Fix, base: StampedPose, corrections: &Corrections) -> Verdict {
        let position = to_enu(&fix.place, self.datum.get_or_insert(fix.place));
        let weights = fix.variances.map(|variance| variance.sqrt().recip());
        let mut new = EnuFix { base, position, weights, is_trusted: false };
        let alignment = self.converged_alignment();
        if let Some(alignment) = &alignment {
            let follows = |earlier: &EnuFix| self.follows_on(&new, earlier, alignment, corrections);
            let last = self.fixes.last();
            let is_jump = !last.is_some_and(follows);
            let sigmas_off = self.error(&new, alignment, corrections).component_mul(&weights).norm();
            let goes_on = self.fixes.iter().rfind(|earlier| earlier.is_trusted).is_some_and(follows);
            if is_jump {
                self.run_began = fix.stamp;
            }
            new.is_trusted =
                sigmas_off < OUTLIER_GATE || goes_on || fix.stamp.since(self.run_began) > MAX_REFLECTION;
            tracing::debug!(sigmas_off, is_jump, new.is_trusted, "satellite fix checked");
        }
        let is_outlier = alignment.is_some() && !new.is_trusted;
        if self.fixes.last().is_none_or(|last| fix.stamp.since(last.base.stamp) >= self.spacing) {
            self.fixes.push(new);
        }
        if self.fixes.len() > MAX_FIXES {
            self.fixes = std::mem::take(&mut self.fixes).into_iter().step_by(2).collect();
            self.spacing *= 2.0;
        }
        if is_outlier { Verdict::Inconsistent } else { Verdict::Consistent }
    }

    /// Whether the fixes have shown which way the map points.
    pub(crate) fn has_heading(&self) -> bool {
        self.converged_alignment().is_some()
    }

    /// The factor on the odometry's standard deviations.
    pub(crate) fn slack(&self) -> f64 {
        self.slack
    }

    /// Loosens the odometry if the graph cannot reach the fixes that agree with each other. Returns whether it did.
    pub(crate) fn loosen_if_stiff(&mut self, corrections: &Corrections) -> bool {
        let Some(alignment) = self.converged_alignment() else { return false };
        let trusted = self.fixes.iter().filter(|fix| fix.is_trusted);
        let misfits =
            trusted.map(|fix| self.error(fix, &alignment, corrections).component_mul(&fix.weights).norm());
        let is_stiff = self.slack < MAX_SLACK
            && quantile(misfits, 0.9).is_some_and(|misfit| misfit > MAX_TRUSTED_MISFIT);
        if is_stiff {
            self.slack *= 2.0;
            tracing::debug!(slack = self.slack, "the fixes loosen the odometry");
        }
        is_stiff
    }

    /// Where the graph has the antenna, less where the fix has it. An unknown altitude has no error.
    fn error(&self, fix: &EnuFix, alignment: &Alignment, corrections: &Corrections) -> Vec3 {
        let error =
            moved(&(enu_from_map(alignment) * corrections.apply(&fix.base)), &self.antenna) - fix.position;
        if fix.has_altitude() { error } else { error.xy().push(0.0) }
    }

    /// Whether the way from an earlier fix to a new one is the way that odometry has measured.
    fn follows_on(
        &self,
        new: &EnuFix,
        earlier: &EnuFix,
        alignment: &Alignment,
        corrections: &Corrections,
    ) -> bool {
        let change = self.error(new, alignment, corrections) - self.error(earlier, alignment, corrections);
        let way = new.base.pose.inv_mul(&earlier.base.pose).translation.vector.norm();
        let allowed =
            new.weights.inf(&earlier.weights).map(|weight| OUTLIER_GATE / weight + MAX_ODOMETRY_ERROR * way);
        change.component_div(&allowed).norm() < 1.0
    }

    /// Whether it is time to solve. If so, the next period starts.
    pub(crate) fn take_solve_if_due(&mut self, now: Stamp) -> bool {
        let is_due = self.last_solve.is_none_or(|last| now.since(last) > SOLVE_PERIOD);
        if is_due {
            self.last_solve = Some(now);
        }
        is_due
    }

    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.fixes.iter_mut().map(|fix| &mut fix.base)
    }

    /// Adds the alignment to the variables of a solve, and returns the factors. None without a fix.
    pub(crate) fn factors(
        &self,
        corrections: &Corrections,
        variables: &Variables,
        values: &mut Values,
    ) -> Option<GnssFactors> {
        let guess = self.converged_alignment().or_else(|| self.search_alignment(corrections))?;
        let alignment = values.insert(guess);
        let spacing = median(self.fixes.windows(2).map(|pair| pair[1].base.stamp.since(pair[0].base.stamp)));
        let scale = (spacing.unwrap_or(CORRELATION_TIME) / CORRELATION_TIME).min(1.0).sqrt();
        let factor = |fix: &EnuFix| {
            let (keyframe, keyframe_from_base) = variables.attach(&fix.base);
            FixFactor {
                keyframe,
                alignment,
                antenna: moved(&keyframe_from_base, &self.antenna),
                measured: fix.position,
                sqrt_information: Mat3::from_diagonal(&fix.weights) * scale,
                loss: if fix.is_trusted {
                    Loss::Huber(LOSS_WIDTH * scale)
                } else {
                    Loss::Cauchy(LOSS_WIDTH * scale)
                },
            }
        };
        let sigmas = [PRIOR_HEADING_SIGMA, PRIOR_ORIGIN_SIGMA, PRIOR_ORIGIN_SIGMA, PRIOR_ORIGIN_SIGMA];
        Some(GnssFactors {
            alignment,
            prior: Prior::new(alignment, guess, &sigmas),
            fixes: self.fixes.iter().map(factor).collect(),
        })
    }

    /// Takes the alignment from a solve that had these factors.
    pub(crate) fn adopt(&mut self, factors: &GnssFactors, values: &Values, solution: &Solution) {
        let Some(covariance) = solution.covariance(&[factors.alignment.id()]) else { return };
        let alignment = values[factors.alignment];
        let heading_sigma = covariance[(0, 0)].sqrt();
        let origin_sigma = (covariance[(1, 1)] + covariance[(2, 2)]).sqrt();
        tracing::debug!(
            fixes = self.fixes.len(),
            heading = alignment.x,
            heading_sigma,
            origin_sigma,
            "map georeferenced"
        );
        self.estimate = Some(Estimate { alignment, heading_sigma, origin_sigma });
    }

    pub(crate) fn georeference(&self) -> Option<Georeference> {
        let Estimate { alignment, heading_sigma, origin_sigma } = self.estimate?;
        let mut origin = from_enu(&alignment.fixed_rows::<3>(1).into(), self.datum.as_ref()?);
        if !self.fixes.iter().any(EnuFix::has_altitude) {
            origin.altitude = f64::NAN;
        }
        Some(Georeference {
            origin,
            origin_sigma,
            heading: alignment.x.sin().atan2(alignment.x.cos()),
            heading_sigma,
        })
    }

    fn converged_alignment(&self) -> Option<Alignment> {
        let converged = self.estimate.filter(|estimate| estimate.heading_sigma < CONVERGED_HEADING_SIGMA);
        converged.map(|estimate| estimate.alignment)
    }

    /// The best of some headings, each with the median shift, which outliers do not move.
    fn search_alignment(&self, corrections: &Corrections) -> Option<Alignment> {
        let antennas: Vec<Vec3> =
            self.fixes.iter().map(|fix| moved(&corrections.apply(&fix.base), &self.antenna)).collect();
        let trial = |step: u8| {
            let heading = TAU * f64::from(step) / f64::from(HEADING_TRIALS);
            let turn = so3::exp(&(Vec3::z() * heading));
            let shifts: Vec<Vec3> = self
                .fixes
                .iter()
                .zip(&antennas)
                .map(|(fix, antenna)| fix.position - turn * antenna)
                .collect();
            let [x, y] = [0, 1].map(|axis| median(shifts.iter().map(|shift| shift[axis])));
            let with_altitude = shifts.iter().zip(&self.fixes).filter(|(_, fix)| fix.has_altitude());
            let typical = Vec3::new(x?, y?, median(with_altitude.map(|(shift, _)| shift.z)).unwrap_or(0.0));
            let scatter = median(shifts.iter().map(|shift| (shift - typical).xy().norm()))?;
            Some((scatter, Alignment::new(heading, typical.x, typical.y, typical.z)))
        };
        let best = (0..HEADING_TRIALS).filter_map(trial).min_by(|(a, _), (b, _)| a.total_cmp(b));
        best.map(|(_, alignment)| alignment)
    }
}

/// Up is the altitude itself, since the map's level follows the Earth's curve as the altitude does.
fn to_enu(place: &Geodetic, datum: &Geodetic) -> Vec3 {
    let [latitude, longitude] = radians(place);
    let [datum_latitude, datum_longitude] = radians(datum);
    let (east, north, _) =
        map_3d::geodetic2enu(latitude, longitude, 0.0, datum_latitude, datum_longitude, 0.0, WGS84);
    Vec3::new(east, north, place.altitude)
}

fn from_enu(position: &Vec3, datum: &Geodetic) -> Geodetic {
    let [datum_latitude, datum_longitude] = radians(datum);
    let (latitude, longitude, _) =
        map_3d::enu2geodetic(position.x, position.y, 0.0, datum_latitude, datum_longitude, 0.0, WGS84);
    Geodetic { latitude: latitude.to_degrees(), longitude: longitude.to_degrees(), altitude: position.z }
}

fn radians(place: &Geodetic) -> [f64; 2] {
    [place.latitude, place.longitude].map(f64::to_radians)
}

/// What the fixes add to one solve.
pub(crate) struct GnssFactors {
    alignment: Key<Alignment>,
    prior: Prior,
    fixes: Vec<FixFactor>,
}

impl GnssFactors {
    pub(crate) fn add_to<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(&self.fixes).add_priors([&self.prior]);
    }
}

/// Its residual is `enu_from_map * map_from_keyframe * antenna - measured`.
struct FixFactor {
    keyframe: Key<Pose>,
    alignment: Key<Alignment>,
    /// In the keyframe's frame.
    antenna: Vec3,
    /// In ENU.
    measured: Vec3,
    sqrt_information: Mat3,
    loss: Loss,
}

impl Factor for FixFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.keyframe.id(), self.alignment.id()]);
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let enu_from_map = enu_from_map(&values[self.alignment]);
        let keyframe = &values[self.keyframe];
        let turned = enu_from_map.rotation * moved(keyframe, &self.antenna);
        out.set_residual(
            0,
            &(self.sqrt_information * (turned + enu_from_map.translation.vector - self.measured)),
        );
        let by_position = self.sqrt_information * so3::matrix(&(enu_from_map.rotation * keyframe.rotation));
        out.set_jacobian(0, 0, &(-by_position * self.antenna.cross_matrix()));
        out.set_jacobian(0, 3, &by_position);
        out.set_jacobian(0, 6, &(self.sqrt_information * Vec3::z().cross(&turned)));
        out.set_jacobian(0, 7, &self.sqrt_information);
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), (3.0 * t).sin());
        let factor = FixFactor {
            keyframe: values.insert(pose(so3::exp(&vector(1.0)), vector(2.0) * 9.0)),
            alignment: values.insert(vector(3.0).push(4.0)),
            antenna: vector(4.0),
            measured: vector(5.0),
            sqrt_information: Mat3::from_diagonal(&vector(6.0)),
            loss: Loss::Squared,
        };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
