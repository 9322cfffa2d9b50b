//! Decides, from the evidence so far, which sensors are to be adjusted and by how much.

use nalgebra::{DMatrix, DVector};
use surefoot_geometry::{Manifold, Pose, se3};
use surefoot_types::{
    Adjustment, Calibration, CalibrationMode, CalibrationSettings, Knock, SensorEstimate, SensorId,
    SensorKind, Stamp, is_stereo,
};
use tracing::debug;

use crate::evidence::{Belief, Evidence};
use crate::tolerances;

const DIM: usize = Adjustment::DIM;
/// Successive measurements share errors that no model has, so evidence counts for this share.
const INDEPENDENT_SHARE: f64 = 0.25;

/// A housing is adjusted once "as a drawing" explains the evidence better than "good", by this log Bayes factor.
const DISPROOF: f64 = 10.0;
/// The drift of the cameras' tracks adds up to that within a minute or two. So their bar rises by this much in each second of
/// motion, up to the second figure.
const CAMERA_DRIFT: [f64; 2] = [0.7, 40.0];
/// A LiDAR or a depth camera is also let go only for this share of a large change, since its ranges have biases.
const MIN_RANGE_SENSOR_CHANGE: f64 = 0.6;
/// A depth camera's factor must also have risen by this much, with at most a third of it from one frame. A single frame
/// of someone who walks ahead can pass for a large error.
const MIN_STEADY_RISE: f64 = 9.0;
/// So much is taken off that rise for each frame, since a wrong calibration shows in all of them.
const STEADY_RISE_SLACK: f64 = 1.0;
/// It is held again if the factor falls below this, unless it has moved by half a large change.
const REPRIEVE: f64 = -2.0;
/// Evidence fades over this many seconds of motion, so that slow changes are followed.
const MEMORY: f64 = 120.0;
/// Evidence fades by 1/e when the adjustments move by this many large changes, since it was linearised before that.
const LINEAR_RANGE: f64 = 4.0;
/// New evidence is set aside if a knock explains it better, by this log Bayes factor.
const SURPRISE: f64 = 25.0;
/// It was a knock once those factors add up to this (Page's CUSUM). None counts for more than the above, so that a
/// glitch of a second or so is not enough.
const KNOCK: f64 = 3.2 * SURPRISE;

/// Sensors that move together: a stereo pair, or one sensor.
struct Housing {
    /// Its first sensor's place in the list.
    first: usize,
    kind: SensorKind,
    /// Of all adjustments, if this housing is as a drawing and the others are exact.
    covariance: DMatrix<f64>,
    /// What it had to begin with has been disproved.
    is_adjusted: bool,
    /// The last log Bayes factor against that.
    factor: f64,
    /// How far that has risen since it was last low, with each step's share capped.
    steady_rise: f64,
}

/// What a housing's calibration is taken to be.
#[derive(Clone, Copy)]
enum Quality {
    Drawn,
    Good,
}

impl Housing {
    /// Lets it go, or holds it again. That would move it by `change` large changes. The evidence is of so many `seconds`.
    fn judge(&mut self, factor: f64, change: f64, seconds: f64) {
        let rise = factor - std::mem::replace(&mut self.factor, factor);
        self.steady_rise = (self.steady_rise + rise.min(MIN_STEADY_RISE / 3.0) - STEADY_RISE_SLACK).max(0.0);
        let is_beyond_biases = change > MIN_RANGE_SENSOR_CHANGE;
        self.is_adjusted = match self.kind {
            _ if self.is_adjusted => factor > REPRIEVE || change > 0.5,
            SensorKind::Depth => factor > DISPROOF && is_beyond_biases && self.steady_rise >= MIN_STEADY_RISE,
            SensorKind::Lidar => factor > DISPROOF && is_beyond_biases,
            SensorKind::Camera => factor > DISPROOF + (CAMERA_DRIFT[0] * seconds).min(CAMERA_DRIFT[1]),
            _ => factor > DISPROOF,
        };
    }

    fn quality(&self) -> Quality {
        if self.is_adjusted { Quality::Drawn } else { Quality::Good }
    }
}

/// A run of evidence that contradicts all before it.
struct Suspicion {
    knock: Knock,
    /// The sum of its log Bayes factors.
    sum: f64,
}

/// Holds each housing's calibration until the evidence disproves it, and follows the evidence from then on.
pub struct Calibrator {
    settings: CalibrationSettings,
    sensors: Vec<SensorEstimate>,
    housings: Vec<Housing>,
    /// What is presumed: no adjustment, or after a knock, those before it.
    presumed: DVector<f64>,
    evidence: Evidence,
    /// Of motion that it is from.
    seconds: f64,
    suspicion: Option<Suspicion>,
    knock: Option<Knock>,
}

impl Calibrator {
    /// One with no sensor yet.
    pub fn new(settings: CalibrationSettings) -> Self {
        Self {
            settings,
            sensors: Vec::new(),
            housings: Vec::new(),
            presumed: DVector::zeros(0),
            evidence: Evidence::none(0),
            seconds: 0.0,
            suspicion: None,
            knock: None,
        }
    }

    /// Takes on a sensor with its given extrinsics, unless it has it. Those of a `reference` are not estimated.
    pub fn add(&mut self, sensor: SensorId, given: Pose, is_reference: bool) {
        if self.settings.mode == CalibrationMode::Off || self.offset_of(sensor).is_some() {
            return;
        }
        let index = self.sensors.len();
        self.sensors.push(SensorEstimate::as_given(sensor, given));
        let dim = DIM * self.sensors.len();
        self.presumed.resize_vertically_mut(dim, 0.0);
        self.evidence.grow(dim);
        self.housings.iter_mut().for_each(|housing| housing.covariance.resize_mut(dim, dim, 0.0));

        let variances =
            |sigmas: Adjustment| DMatrix::from_diagonal(&DVector::from_fn(DIM, |i, _| sigmas.0[i].powi(2)));
        let mut own = variances(tolerances::of_sensor(sensor.kind, &self.settings));
        let is_partner = |first: &SensorEstimate| {
            [first.sensor.kind, sensor.kind] == [SensorKind::Camera; 2]
                && is_stereo(&first.given.inv_mul(&given))
        };
        match self.housings.iter_mut().find(|housing| is_partner(&self.sensors[housing.first])) {
            Some(Housing { first, covariance, .. }) => {
                // It moves with the first camera, and then by itself.
                let mut transition = DMatrix::identity(dim, dim);
                let carried = se3::adjoint(&given.inv_mul(&self.sensors[*first].given));
                transition.fixed_view_mut::<6, 6>(DIM * index, DIM * *first).copy_from(&carried);
                *covariance = &transition * &*covariance * transition.transpose();
                own += covariance.view((DIM * index, DIM * index), (DIM, DIM));
                covariance.view_mut((DIM * index, DIM * index), (DIM, DIM)).copy_from(&own);
            }
            None => {
                own.view_mut((0, 0), (Pose::DIM, Pose::DIM)).fill(0.0);
                if !is_reference {
                    own += variances(tolerances::of_housing(sensor.kind, &self.settings));
                }
                let mut covariance = DMatrix::zeros(dim, dim);
                covariance.view_mut((DIM * index, DIM * index), (DIM, DIM)).copy_from(&own);
                let is_adjusted = needs_no_disproof(sensor.kind, &self.settings);
                self.housings.push(Housing {
                    first: index,
                    kind: sensor.kind,
                    covariance,
                    is_adjusted,
                    factor: 0.0,
                    steady_rise: 0.0,
                });
            }
        }
        self.estimate();
    }

    /// The estimates, in the order in which the sensors were added.
    pub fn sensors(&self) -> &[SensorEstimate] {
        &self.sensors
    }

    /// Where a sensor's entries begin in the stacked adjustments.
    pub fn offset_of(&self, sensor: SensorId) -> Option<usize> {
        self.sensors.iter().position(|own| own.sensor == sensor).map(|index| DIM * index)
    }

    /// The stacked adjustments that are in use.
    pub fn applied(&self) -> DVector<f64> {
        DVector::from_fn(self.presumed.len(), |i, _| self.sensors[i / DIM].applied.0[i % DIM])
    }

    /// The estimates, to take effect after a time.
    pub fn calibration(&self, stamp: Stamp) -> Calibration {
        let mut sensors = self.sensors.clone();
        sensors.sort_by_key(|own| own.sensor);
        Calibration { stamp, knock: self.knock, sensors }
    }

    /// Takes what the motion between two times has shown. Returns true if that has revealed a knock.
    pub fn update(&mut self, mut evidence: Evidence, [from, to]: [Stamp; 2]) -> bool {
        evidence.weigh(INDEPENDENT_SHARE);
        let duration = to.since(from);
        if let Some((sensor, surprise)) = self.likeliest_knock(&evidence) {
            if let Some(knock) = self.suspect(Knock { stamp: from, sensor }, surprise) {
                self.begin_anew(knock);
                return true;
            }
            if surprise > SURPRISE {
                return false;
            }
        }
        if self.settings.mode == CalibrationMode::Online {
            self.evidence.weigh((-duration / MEMORY).exp());
        }
        self.evidence.add(&evidence);
        self.seconds += duration;
        self.test_housings();
        self.estimate();
        if self.settings.mode == CalibrationMode::Online {
            self.follow();
        }
        false
    }

    /// Lets the evidence so far fade, since what it was measured against has moved by so many large changes.
    pub fn discount(&mut self, distance: f64) {
        self.evidence.weigh((-distance / LINEAR_RANGE).exp());
    }

    /// Uses the adjustments of an earlier pass.
    pub fn replay(&mut self, calibration: &Calibration) {
        for own in &mut self.sensors {
            own.applied = calibration.applied(own.sensor).copied().unwrap_or(own.applied);
        }
    }

    /// The prior, if each housing is of some quality.
    fn prior(&self, quality: impl Fn(&Housing) -> Quality) -> Belief {
        let dim = self.presumed.len();
        let add = |sum, housing: &Housing| match quality(housing) {
            Quality::Drawn => sum + &housing.covariance,
            Quality::Good => {
                sum + tolerances::of_good(&housing.covariance, housing.kind, DIM * housing.first)
            }
        };
        Belief {
            mean: self.presumed.clone(),
            covariance: self.housings.iter().fold(DMatrix::zeros(dim, dim), add),
        }
    }

    /// What the evidence makes of a prior, unless no rig could be so.
    fn plausible_belief(&self, prior: &Belief) -> Option<Belief> {
        let (belief, _) = self.evidence.update(prior)?;
        (0..self.sensors.len()).all(|index| belief.adjustment(index).is_plausible()).then_some(belief)
    }

    /// Finds what fits best if every housing may be as a drawing. The IMU's axes are what the others are measured
    /// against, so they stay until they are disproved.
    fn estimate(&mut self) {
        let quality = |housing: &Housing| {
            if housing.kind == SensorKind::Imu { housing.quality() } else { Quality::Drawn }
        };
        let Some(best) = self.plausible_belief(&self.prior(quality)) else { return };

        for (index, own) in self.sensors.iter_mut().enumerate() {
            own.best = best.adjustment(index);
            own.sigmas.0 =
                tolerances::floor(own.sensor.kind, &self.settings).0.map_with_location(|i, _, floor| {
                    let variance = best.covariance[(DIM * index + i, DIM * index + i)];
                    if variance > 0.0 { variance.sqrt().hypot(floor) } else { 0.0 }
                });
        }
    }

    /// Lets go of each housing whose calibration the evidence disproves, whatever the others' may be.
    fn test_housings(&mut self) {
        let likelihood = |prior: Belief| self.evidence.update(&prior).map(|(_, likelihood)| likelihood);
        let Some((best, as_drawing)) = self.evidence.update(&self.prior(|_| Quality::Drawn)) else { return };
        let factor_of = |housing: &Housing| {
            let quality =
                |own: &Housing| if own.first == housing.first { Quality::Good } else { Quality::Drawn };
            Some(as_drawing - likelihood(self.prior(quality))?)
        };
        let factors: Vec<Option<f64>> = self.housings.iter().map(factor_of).collect();
        let presumed = self.prior(Housing::quality);
        for (housing, factor) in self.housings.iter_mut().zip(factors) {
            let Some(factor) = factor.filter(|_| !needs_no_disproof(housing.kind, &self.settings)) else {
                continue;
            };
            let own = &self.sensors[housing.first];
            debug!(sensor = %own.sensor, factor, "the evidence against a calibration");
            let goal = if housing.is_adjusted { &presumed } else { &best };
            housing.judge(factor, goal.adjustment(housing.first).distance(&own.applied), self.seconds);
        }
    }

    /// Moves the housings that have been let go to what fits best beside the others.
    fn follow(&mut self) {
        let prior = self.prior(Housing::quality);
        let Some(best) = self.plausible_belief(&prior) else { return };

        let mut distance: f64 = 0.0;
        for (index, own) in self.sensors.iter_mut().enumerate() {
            let is_own = |housing: &&Housing| {
                housing.covariance.fixed_view::<DIM, DIM>(DIM * index, DIM * index).trace() > 0.0
            };
            let is_free = self.housings.iter().find(is_own).is_some_and(|housing| housing.is_adjusted);
            let applied = if is_free { best.adjustment(index) } else { prior.adjustment(index) };
            distance = distance.max(applied.distance(&own.applied));
            own.applied = applied;
        }
        if distance > 1.0 {
            self.discount(distance);
        }
    }

    /// The housing whose knock would explain some new evidence best, with the log Bayes factor against all that is known.
    fn likeliest_knock(&self, evidence: &Evidence) -> Option<(SensorId, f64)> {
        let (mut known, _) = self.evidence.update(&self.prior(|_| Quality::Drawn))?;
        known.covariance += self.prior(|_| Quality::Good).covariance;
        let (_, as_known) = evidence.update(&known)?;
        let surprise = |housing: &Housing| {
            let knocked =
                Belief { mean: known.mean.clone(), covariance: &known.covariance + &housing.covariance };
            Some((self.sensors[housing.first].sensor, evidence.update(&knocked)?.1 - as_known))
        };
        let (sensor, factor) = self
            .housings
            .iter()
            .filter(|own| own.kind != SensorKind::Imu)
            .filter_map(surprise)
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        debug!(%sensor, factor, "the evidence for a knock");
        Some((sensor, factor))
    }

    /// Adds up the evidence for a knock, and returns that once it is certain.
    fn suspect(&mut self, knock: Knock, surprise: f64) -> Option<Knock> {
        self.suspicion.get_or_insert(Suspicion { knock, sum: 0.0 }).sum += surprise.min(SURPRISE);
        self.suspicion.take_if(|own| own.sum <= 0.0);
        let first = self.suspicion.take_if(|own| own.sum > KNOCK)?.knock;
        Some(Knock { stamp: first.stamp, ..knock })
    }

    /// All that was learnt is of another rig.
    fn begin_anew(&mut self, knock: Knock) {
        debug!(sensor = %knock.sensor, stamp = %knock.stamp, "a sensor has been knocked");
        self.knock = Some(knock);
        self.presumed = self.applied();
        self.evidence = Evidence::none(self.presumed.len());
        self.seconds = 0.0;
        self.housings
            .iter_mut()
            .for_each(|housing| housing.is_adjusted = needs_no_disproof(housing.kind, &self.settings));
        self.estimate();
    }
}

/// Whether a kind of sensor follows the evidence from the start.
fn needs_no_disproof(kind: SensorKind, settings: &CalibrationSettings) -> bool {
    match kind {
        SensorKind::Imu => false,
        SensorKind::Camera => settings.is_guess || settings.moves_cameras == Some(true),
        _ => settings.is_guess,
    }
}
