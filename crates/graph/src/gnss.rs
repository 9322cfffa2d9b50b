//! Satellite fixes as factors of the pose graph, with the map's heading and origin on Earth as one more variable.

use std::f64::consts::TAU;

use map_3d::Ellipsoid::WGS84;
use nalgebra::Vector4;
use surefoot_geometry::{Mat3, Pose, Vec3, median, moved, pose, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Prior, Solution, Values};
use surefoot_types::{Corrections, Fix, Geodetic, Stamp, StampedPose};

use crate::output::Georeference;
use surefoot_backend::Verdict;

/// Beyond that, every other fix goes.
const MOST_FIXES: usize = 512;
/// Fixes within this many seconds share their errors, and count as one together.
const CORRELATION: f64 = 10.0;
/// The graph is solved every this many seconds.
const PERIOD: f64 = 3.0;
/// A fix this many standard deviations off counts half, and at twice that it is an outlier.
const WIDTH: f64 = 2.5;
/// With the heading known this well, in rad, no other is tried.
const SURE_HEADING: f64 = 0.1;

/// The turn about z, and then the shift, that take `map` to east, north and up.
type Placing = Vector4<f64>;

fn enu_from_map(placing: &Placing) -> Pose {
    pose(so3::exp(&(Vec3::z() * placing.x)), placing.fixed_rows::<3>(1).into())
}

struct Kept {
    /// The base in the smoother's frame.
    seen: StampedPose,
    enu: Vec3,
    weights: Vec3,
}

pub(crate) struct Gnss {
    antenna: Vec3,
    /// The first fix, at which east, north and up are taken.
    datum: Option<Geodetic>,
    fixes: Vec<Kept>,
    /// The least seconds between those that are kept.
    spacing: f64,
    solved: Stamp,
    /// With the standard deviations of the heading and of the origin.
    placing: Option<(Placing, [f64; 2])>,
}

impl Gnss {
    pub(crate) fn new(antenna: Vec3) -> Self {
        Self {
            antenna,
            datum: None,
            fixes: Vec::new(),
            spacing: 0.45,
            solved: Stamp(i64::MIN),
            placing: None,
        }
    }

    /// Takes a fix, and says how it fits the graph so far.
    pub(crate) fn push(&mut self, fix: &Fix, seen: StampedPose, corrections: &Corrections) -> Verdict {
        let [latitude, longitude] = radians(&fix.place);
        let [north, east] = radians(self.datum.get_or_insert(fix.place));
        let (x, y, _) = map_3d::geodetic2enu(latitude, longitude, 0.0, north, east, 0.0, WGS84);
        // The map's level follows the Earth's curve, as the altitude does.
        let kept = Kept {
            seen,
            enu: Vec3::new(x, y, fix.place.altitude),
            weights: fix.variances.map(|variance| variance.sqrt().recip()),
        };
        let is_outlier =
            self.placing.filter(|(_, [heading, _])| *heading < SURE_HEADING).is_some_and(|(placing, _)| {
                let antenna = moved(&(enu_from_map(&placing) * corrections.apply(&seen)), &self.antenna);
                (antenna - kept.enu).component_mul(&kept.weights).norm() > 2.0 * WIDTH
            });
        if self.fixes.last().is_none_or(|last| fix.stamp.since(last.seen.stamp) >= self.spacing) {
            self.fixes.push(kept);
        }
        if self.fixes.len() > MOST_FIXES {
            self.fixes = std::mem::take(&mut self.fixes).into_iter().step_by(2).collect();
            self.spacing = 2.0 * self.spacing;
        }
        if is_outlier { Verdict::Inconsistent } else { Verdict::Consistent }
    }

    /// Whether it is time to solve, which is then taken as done.
    pub(crate) fn is_due(&mut self, now: Stamp) -> bool {
        let is_due = now.since(self.solved) > PERIOD;
        self.solved = if is_due { now } else { self.solved };
        is_due
    }

    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.fixes.iter_mut().map(|fix| &mut fix.seen)
    }

    /// `hang` gives the keyframe that a pose hangs on, and its place there.
    pub(crate) fn factors(
        &self,
        corrections: &Corrections,
        hang: impl Fn(&StampedPose) -> (Key<Pose>, Pose),
        values: &mut Values,
        priors: &mut Vec<Prior>,
    ) -> Vec<FixFactor> {
        let sure = self.placing.filter(|(_, [heading, _])| *heading < SURE_HEADING);
        let Some(first_guess) = sure.map(|(placing, _)| placing).or_else(|| self.search(corrections)) else {
            return Vec::new();
        };
        let placing = values.insert(first_guess);
        priors.push(Prior::new(placing, first_guess, &[TAU / 2.0, 1e4, 1e4, 1e4]));
        let spacing = median(self.fixes.windows(2).map(|pair| pair[1].seen.stamp.since(pair[0].seen.stamp)));
        let share = (spacing.unwrap_or(CORRELATION) / CORRELATION).min(1.0).sqrt();
        let factor = |fix: &Kept| {
            let (keyframe, keyframe_from_base) = hang(&fix.seen);
            let antenna = moved(&keyframe_from_base, &self.antenna);
            FixFactor {
                keyframe,
                placing,
                antenna,
                enu: fix.enu,
                root: Mat3::from_diagonal(&fix.weights) * share,
                width: WIDTH * share,
            }
        };
        self.fixes.iter().map(factor).collect()
    }

    /// Takes the placing from a solved graph with these factors.
    pub(crate) fn adopt(&mut self, factors: &[FixFactor], values: &Values, solution: &Solution) {
        let Some(key) = factors.first().map(|factor| factor.placing) else { return };
        if let Some(covariance) = solution.covariance(&[key.id()]) {
            self.placing = Some((
                values[key],
                [covariance[(0, 0)], covariance[(1, 1)] + covariance[(2, 2)]].map(f64::sqrt),
            ));
        }
    }

    pub(crate) fn georeference(&self) -> Option<Georeference> {
        let (placing, [heading_sigma, origin_sigma]) = self.placing?;
        let [north, east] = radians(self.datum.as_ref()?);
        let (latitude, longitude, _) =
            map_3d::enu2geodetic(placing.y, placing.z, 0.0, north, east, 0.0, WGS84);
        let origin = Geodetic {
            latitude: latitude.to_degrees(),
            longitude: longitude.to_degrees(),
            altitude: placing.w,
        };
        Some(Georeference {
            origin,
            origin_sigma,
            heading: placing.x.sin().atan2(placing.x.cos()),
            heading_sigma,
        })
    }

    /// The best of some headings, each with the median shift, which outliers do not move.
    fn search(&self, corrections: &Corrections) -> Option<Placing> {
        let antennas: Vec<Vec3> =
            self.fixes.iter().map(|fix| moved(&corrections.apply(&fix.seen), &self.antenna)).collect();
        let trial = |step: u8| {
            let heading = TAU * f64::from(step) / 24.0;
            let shifts = || {
                self.fixes
                    .iter()
                    .zip(&antennas)
                    .map(|(fix, antenna)| fix.enu - so3::exp(&(Vec3::z() * heading)) * antenna)
            };
            let [x, y, z] = [0, 1, 2].map(|axis| median(shifts().map(|shift| shift[axis])));
            let shift = Vec3::new(x?, y?, z?);
            Some((
                Placing::new(heading, shift.x, shift.y, shift.z),
                median(shifts().map(|own| (own - shift).xy().norm()))?,
            ))
        };
        (0..24).filter_map(trial).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(placing, _)| placing)
    }
}

fn radians(place: &Geodetic) -> [f64; 2] {
    [place.latitude, place.longitude].map(f64::to_radians)
}

pub(crate) struct FixFactor {
    keyframe: Key<Pose>,
    placing: Key<Placing>,
    /// In the keyframe's frame.
    antenna: Vec3,
    enu: Vec3,
    root: Mat3,
    width: f64,
}

impl Factor for FixFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.keyframe.id(), self.placing.id()]);
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let enu_from_map = enu_from_map(&values[self.placing]);
        let keyframe = &values[self.keyframe];
        let turned = enu_from_map.rotation * moved(keyframe, &self.antenna);
        out.set_residual(0, &(self.root * (turned + enu_from_map.translation.vector - self.enu)));
        let by_shift = self.root * so3::matrix(&(enu_from_map.rotation * keyframe.rotation));
        out.set_jacobian(0, 0, &(-by_shift * self.antenna.cross_matrix()));
        out.set_jacobian(0, 3, &by_shift);
        out.set_jacobian(0, 6, &(self.root * Vec3::z().cross(&turned)));
        out.set_jacobian(0, 7, &self.root);
    }

    fn loss(&self) -> Loss {
        Loss::Cauchy(self.width)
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
            placing: values.insert(vector(3.0).push(4.0)),
            antenna: vector(4.0),
            enu: vector(5.0),
            root: Mat3::from_diagonal(&vector(6.0)),
            width: 1.0,
        };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
