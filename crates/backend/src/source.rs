//! All that the smoother knows of a sensor: a source adds its measurements' factors, judges them and retires them.

use std::any::Any;
use std::collections::BTreeMap;

use nalgebra::DMatrix;
use surefoot_geometry::Vec3;
use surefoot_solver::{Factor, Id, Problem, Values};
use surefoot_types::{
    AnchoredPose, Calibration, Finding, FrameTracks, ImuHistory, Measurement, SensorEstimate, SensorId, Stamp,
};

use crate::counts::Counts;
use crate::health::Verdict;
use crate::monitor::Monitor;
use crate::output::Waiting;
use crate::state::StateKeys;
use crate::window::Window;

/// A sensor's factors and the variables that only they use.
///
/// A source whose front end reports a few times a second gets a state for each report, in [`Self::observe`].
/// One that measures faster buffers in [`Self::receive`], and ties whatever states there are in [`Self::link`].
/// The window has at least one state in all calls but `receive`, `time_offset`, `support`, `reset` and those
/// of the calibration.
pub(crate) trait Source: Any + Send {
    /// Buffers a measurement. Every source is shown all of them, and picks its own.
    fn receive(&mut self, _: &Measurement, _: &Window, _: &mut Context) {}

    /// The seconds to add to its stamps to get the IMU's.
    fn time_offset(&self, _: &Values) -> f64 {
        0.0
    }

    /// Makes its factors between successive states afresh, and may improve the guess of a `new` state.
    fn link(&mut self, _new: Option<StateKeys>, _: &mut Window, _: &Context) {}

    /// Adds the factors of an observation to the state that was made for it. Says whether it sees the motion.
    fn observe(&mut self, _: Observation, _: StateKeys, _: &mut Window, _: &mut Context) -> Verdict {
        Verdict::Degenerate
    }

    /// Lends all its factors to a solve.
    fn factors<'a>(&'a self, problem: &mut Problem<'a>);

    /// What its factors do for the estimate now.
    fn support(&self, window: &Window) -> Support;

    /// How the observation at a state misses the prediction, before a solve.
    fn innovation(&self, _: StateKeys, _: &Values) -> Innovation {
        Innovation::default()
    }

    /// Takes back the observation at a state.
    fn withdraw(&mut self, _: StateKeys, _: Withdrawal, _: &mut Window) {}

    /// Checks its factors after the solve for a new state. It drops outliers, and reports to the monitor.
    fn judge(&mut self, _: StateKeys, _: &mut Window, _: &mut Context) {}

    /// Linearises afresh, after initialisation has moved the states far.
    fn relinearize(&mut self, _: Poses, _: &mut Window, _: &ImuHistory) {}

    /// Drops the factors that do not fit the solution that initialisation has found.
    fn drop_outliers(&mut self, _: &mut Window) {}

    /// The parameters of the window that hold its sensors' adjustments.
    fn parameters(&self) -> Vec<(SensorId, Id)> {
        Vec::new()
    }

    /// The steps of its variables under the [gauge's motions](crate::gauge) about `centre`, where their type does not tell.
    fn rigid_steps(&self, _centre: &Vec3, _: &Values) -> Vec<(Id, DMatrix<f64>)> {
        Vec::new()
    }

    /// Makes its factors use its sensors' adjustments. Returns whether those have changed.
    fn adjust(&mut self, _: &Calibration, _: &mut Window, _: &ImuHistory) -> bool {
        false
    }

    /// Adds what it estimates itself to a sensor's calibration, if the sensor is its own.
    fn complete(&self, _: &mut SensorEstimate, _: &Window) {}

    /// Hands over the factors on the oldest state, and the variables that leave with it.
    fn retire(&mut self, window: &mut Window, retired: &mut Retired);

    /// Forgets all factors, and makes its variables again in a new window.
    fn reset(&mut self, window: &mut Window);
}

/// What a front end reports of one instant.
pub(crate) enum Observation {
    Tracks(FrameTracks),
    Pose(Box<AnchoredPose>),
}

impl Observation {
    /// On its sensor's own clock.
    pub(crate) fn stamp(&self) -> Stamp {
        match self {
            Self::Tracks(tracks) => tracks.stamp,
            Self::Pose(anchored) => anchored.stamp,
        }
    }
}

/// What the stage lends to the smoother and its sources.
pub(crate) struct Context<'a> {
    pub(crate) imu: &'a ImuHistory,
    pub(crate) monitor: &'a mut Monitor,
    pub(crate) counts: &'a mut Counts,
    /// What the sources have found wrong with their sensors.
    pub(crate) findings: &'a mut Vec<Finding>,
}

/// What a source does for the estimate.
#[derive(Clone, Copy, Default)]
pub(crate) struct Support {
    /// It has enough factors in the window to hold the poses.
    pub(crate) holds_poses: bool,
    /// Its factors fit the solution badly, so what it holds is in doubt.
    pub(crate) misfits: bool,
    /// It measures distance, as a single camera does not.
    pub(crate) measures_scale: bool,
    /// It measures how the body turns about the vertical.
    pub(crate) measures_heading: bool,
    /// Its cost has several minima, so initialisation must try several first guesses.
    pub(crate) has_local_minima: bool,
    /// Waiting would not help it to see the velocity, as for a LiDAR in a corridor.
    pub(crate) starts_when_degenerate: bool,
    /// It sees nothing at rest, so it cannot tell that the rig has just set off.
    pub(crate) is_blind_at_rest: bool,
    /// What the user is told if nothing holds the poses.
    pub(crate) waits_for: Option<Waiting>,
    /// The time of the newest measurement that it has buffered.
    pub(crate) buffered_until: Option<Stamp>,
}

impl Support {
    /// That of a source with factors on so many intervals between states. A third of them holds the poses.
    pub(crate) fn of_dead_reckoning(intervals: usize, window: &Window) -> Self {
        let holds_poses = intervals > 0 && 3 * intervals >= window.states().len();
        Self { holds_poses, measures_scale: true, measures_heading: true, ..Self::default() }
    }
}

/// How an observation misses the prediction.
#[derive(Clone, Copy, Default)]
pub(crate) struct Innovation {
    /// The cost of its factors.
    pub(crate) cost: f64,
    /// Most of it fits, so the cost is that of a few outliers, which the source drops itself.
    pub(crate) mostly_fits: bool,
}

/// Why an observation is taken back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Withdrawal {
    /// Its state was provisional, and gives way to the next.
    Superseded,
    /// It failed the innovation gate.
    Rejected,
    /// So have all of the last moments: the front end has slipped, and is to be tied on afresh.
    Slipped,
}

/// How good the window's poses are during initialisation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Poses {
    Guessed,
    Solved,
}

/// What is marginalised with the oldest state.
#[derive(Default)]
pub(crate) struct Retired {
    pub(crate) factors: Vec<Box<dyn Factor>>,
    pub(crate) variables: Vec<Id>,
}

impl Retired {
    pub(crate) fn add<F: Factor + 'static>(&mut self, factors: impl IntoIterator<Item = F>) {
        self.factors.extend(factors.into_iter().map(|factor| Box::new(factor) as Box<dyn Factor>));
    }
}

/// The table of sources, by the name of their sensor.
#[derive(Default)]
pub(crate) struct Sources(BTreeMap<SensorId, Box<dyn Source>>);

impl Sources {
    pub(crate) fn insert(&mut self, sensor: SensorId, source: Box<dyn Source>) {
        self.0.insert(sensor, source);
    }

    pub(crate) fn get(&self, sensor: SensorId) -> Option<&dyn Source> {
        self.0.get(&sensor).map(|source| &**source)
    }

    pub(crate) fn get_mut(&mut self, sensor: SensorId) -> Option<&mut dyn Source> {
        self.0.get_mut(&sensor).map(|source| &mut **source)
    }

    /// A source as its own type, to read what only it knows.
    pub(crate) fn typed<S: Source>(&self, sensor: SensorId) -> Option<&S> {
        (self.get(sensor)? as &dyn Any).downcast_ref()
    }

    pub(crate) fn typed_mut<S: Source>(&mut self, sensor: SensorId) -> Option<&mut S> {
        (self.get_mut(sensor)? as &mut dyn Any).downcast_mut()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &dyn Source> {
        self.0.values().map(|source| &**source)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut dyn Source> {
        self.0.values_mut().map(|source| &mut **source)
    }

    /// The factors of all.
    pub(crate) fn factors(&self) -> Problem<'_> {
        let mut problem = Problem::default();
        self.0.values().for_each(|source| source.factors(&mut problem));
        problem
    }

    /// Whether some source's support passes a test.
    pub(crate) fn any(&self, window: &Window, test: impl Fn(Support) -> bool) -> bool {
        self.supports(window).any(|(_, support)| test(support))
    }

    pub(crate) fn supports(&self, window: &Window) -> impl Iterator<Item = (SensorId, Support)> {
        self.0.iter().map(|(sensor, source)| (*sensor, source.support(window)))
    }
}
