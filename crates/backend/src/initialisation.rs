//! The first second. Nothing is marginalised until velocity and gravity are known, at rest or in motion.

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::preintegration::Mat9;
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, se3, so3};
use surefoot_solver::Prior;
use surefoot_types::{ImuHistory, Stamp};
use tracing::debug;

use crate::imu_factor::Transition;
use crate::output::Waiting;
use crate::rest::velocity_since_rest;
use crate::source::{Context, Poses, Sources};
use crate::state::concatenated;
use crate::window::Window;

/// The seconds that are gathered first, with a sensor that measures distance.
const MIN_DURATION: f64 = 0.38;
/// The same with single cameras alone, or with legs alone in mid-stride.
const MIN_LONG_DURATION: f64 = 0.95;
/// Fewer states cannot tell velocity from gravity.
const MIN_STATES: usize = 3;
/// A window that has not initialised after this many seconds is given up.
const MAX_DURATION: f64 = 3.0;
/// So is one with this many states, which bounds the time of a try.
const MAX_STATES: usize = 100;
/// So is one in which the cameras have seen too little for this many seconds.
const MAX_FEATURELESS_DURATION: f64 = 0.7;
/// For this many seconds, it is no fault that no source holds the poses.
const GRACE: f64 = 0.2;
/// The velocity must be known to within this many m/s.
const MAX_VELOCITY_SIGMA: f64 = 0.15;
/// With a single event camera, whose tracks drift, to within this many.
const MAX_EVENT_VELOCITY_SIGMA: f64 = 0.07;
/// The speed of the first guesses with one camera, in m/s.
const GUESSED_SPEED: f64 = 0.5;
/// The iterations from a first guess.
const COARSE_ITERATIONS: usize = 20;
/// The iterations from a solution.
const FINE_ITERATIONS: usize = 10;

/// What is known beforehand of the velocity, in m/s.
pub(crate) const VELOCITY_SIGMA: f64 = 30.0;
/// Of the gyro's bias, in rad/s.
const GYRO_BIAS_SIGMA: f64 = 0.05;
/// Of its part about the vertical, if no source measures the heading. Slipping feet would otherwise pass for a
/// bias that is far larger than any true one.
const UNSEEN_GYRO_BIAS_SIGMA: f64 = 0.001;
/// Of the accelerometer's bias, in m/s².
const ACCEL_BIAS_SIGMA: f64 = 0.1;
/// The information that holds the first position and heading, in 1/m² and 1/rad².
const GAUGE_INFORMATION: f64 = 1e8;

/// The body at `near`, tilted so that the mean specific force between two times points up.
pub(crate) fn upright(near: &Pose, imu: &ImuHistory, from: Stamp, to: Stamp) -> Kinematics {
    let force = Transition::new(imu, from, to, Reading::default()).force();
    let tilt = force.map_or_else(Rotation::identity, |force| so3::aligning(&(near * force), &Vec3::z()));
    Kinematics { rotation: tilt * near.rotation, position: near.translation.vector, velocity: Vec3::zeros() }
}

/// Holds the first state's position and heading, which nothing measures, and the calibration. With an IMU, the
/// first state's tilt is free.
pub(crate) fn fix_gauge(window: &mut Window, sources: &Sources, imu: Option<&ImuHistory>) {
    let sees_heading = sources.any(window, |support| support.holds_poses && support.measures_heading);
    let first = window.oldest();
    let pose = window.values()[first.pose];
    let mut information = se3::lower_blocks(&(Mat3::identity() * GAUGE_INFORMATION), &Mat3::zeros());
    if imu.is_some() {
        let up = pose.rotation.inverse() * Vec3::z();
        let heading_only = Mat3::identity() + up * up.transpose() * GAUGE_INFORMATION;
        information.fixed_view_mut::<3, 3>(0, 0).copy_from(&heading_only);
    }
    let since_rest = imu
        .filter(|_| has_only_events(window, sources))
        .and_then(|imu| velocity_since_rest(imu, first.stamp));
    let (velocity, velocity_sigma) = since_rest.unwrap_or((Vec3::zeros(), VELOCITY_SIGMA));
    let speed_and_bias = concatenated([pose.rotation * velocity, Vec3::zeros(), Vec3::zeros()]);
    let sigmas = concatenated([velocity_sigma, GYRO_BIAS_SIGMA, ACCEL_BIAS_SIGMA].map(Vec3::repeat));
    let mut of_speed_and_bias = Mat9::from_diagonal(&sigmas.map(|sigma| sigma.powi(-2)));
    if !sees_heading {
        let up = pose.rotation.inverse() * Vec3::z();
        let mut of_gyro_bias = of_speed_and_bias.fixed_view_mut::<3, 3>(3, 3);
        of_gyro_bias += up * up.transpose() / UNSEEN_GYRO_BIAS_SIGMA.powi(2);
    }
    window.set_first_priors(vec![
        Prior::with_information(first.pose, pose, |i, j| information[(i, j)]),
        Prior::with_information(first.speed_and_bias, speed_and_bias, |i, j| of_speed_and_bias[(i, j)]),
    ]);
    window.hold_calibration(true);
}

/// Solves the whole window, and ends initialisation if the velocity is then known.
pub(crate) fn try_to_finish(
    window: &mut Window,
    sources: &mut Sources,
    context: &mut Context,
) -> Result<(), Waiting> {
    check_gathered(window, sources)?;
    let imu = context.imu;
    let has_imu = imu.extent().is_some();
    if has_imu && !sources.any(window, |support| support.holds_poses && !support.has_local_minima) {
        search_velocities(window, sources, imu);
    }
    window.optimize(sources.factors(), COARSE_ITERATIONS);

    window.preintegrate_all(imu);
    for source in sources.iter_mut() {
        source.relinearize(Poses::Solved, window, imu);
        source.link(None, window, context);
    }
    fix_gauge(window, sources, has_imu.then_some(imu));
    window.hold_calibration(false);
    window.optimize(sources.factors(), FINE_ITERATIONS);

    for source in sources.iter_mut() {
        source.drop_outliers(window);
    }
    window.optimize(sources.factors(), FINE_ITERATIONS);

    let velocity_sigma = window.covariance().fixed_view::<3, 3>(6, 6).trace().sqrt();
    let is_known = velocity_sigma
        < if has_only_events(window, sources) { MAX_EVENT_VELOCITY_SIGMA } else { MAX_VELOCITY_SIGMA };
    // With a slow IMU, the velocity is never known so well.
    let has_waited = window.duration() > MIN_LONG_DURATION;
    let cannot_wait = sources.any(window, |support| {
        support.holds_poses && (support.starts_when_degenerate || (support.measures_scale && has_waited))
    });
    if has_imu && !is_known && !cannot_wait {
        return Err(Waiting::Acceleration);
    }
    debug!(stamp = %window.newest().stamp, states = window.states().len(), velocity_sigma, "initialised");
    window.finish_initialisation();
    Ok(())
}

/// Whether the window so far will not lead to an initialisation.
pub(crate) fn is_hopeless(window: &Window, waiting: Waiting) -> bool {
    let states = window.states().len();
    (window.duration() > MAX_DURATION && states > MIN_STATES)
        || states > MAX_STATES
        || (waiting == Waiting::Features && window.duration() > MAX_FEATURELESS_DURATION)
}

fn has_only_events(window: &Window, sources: &Sources) -> bool {
    sources.any(window, |support| support.is_blind_at_rest)
        && !sources.any(window, |support| support.measures_scale)
}

/// Whether the window has enough for a try.
fn check_gathered(window: &Window, sources: &Sources) -> Result<(), Waiting> {
    let duration = window.duration();
    if !sources.any(window, |support| support.holds_poses) {
        let lacking = sources.supports(window).find_map(|(_, support)| support.waits_for);
        return Err(lacking.filter(|_| duration > GRACE).unwrap_or(Waiting::Measurements));
    }
    let is_monocular = !sources.any(window, |support| support.measures_scale);
    let sees_heading = sources.any(window, |support| support.measures_heading);
    let min_duration = if is_monocular || !sees_heading { MIN_LONG_DURATION } else { MIN_DURATION };
    if duration < min_duration || window.states().len() < MIN_STATES {
        return Err(Waiting::Measurements);
    }
    // A try with one camera is costly, so it is made at keyframes only.
    if is_monocular && !window.is_keyframe(window.newest()) {
        let has_tried = duration > 1.5 * min_duration;
        return Err(if has_tried { Waiting::Acceleration } else { Waiting::Measurements });
    }
    Ok(())
}

/// Solves the window again from rest, and with one camera from each direction of travel too. The best stays.
fn search_velocities(window: &mut Window, sources: &mut Sources, imu: &ImuHistory) {
    let first = window.oldest();
    let level = upright(&window.values()[first.pose], imu, first.stamp, window.newest().stamp);
    let mut guesses = Vec::new();
    if !sources.any(window, |support| support.measures_scale) {
        guesses.extend(
            (0..3).flat_map(|axis| [GUESSED_SPEED, -GUESSED_SPEED].map(|speed| Vec3::ith(axis, speed))),
        );
    }
    guesses.push(Vec3::zeros());

    let solved = |window: &Window| -> Vec<_> {
        window
            .states()
            .map(|state| (state, state.body(window.values()), state.bias(window.values())))
            .collect()
    };
    let mut least_cost = window.optimize(sources.factors(), FINE_ITERATIONS).cost;
    let mut best = solved(window);
    for velocity in guesses {
        window.propagate_from(Kinematics { velocity, ..level });
        sources.iter_mut().for_each(|source| source.relinearize(Poses::Guessed, window, imu));
        fix_gauge(window, sources, Some(imu));
        let cost = window.optimize(sources.factors(), COARSE_ITERATIONS).cost;
        if cost < least_cost {
            least_cost = cost;
            best = solved(window);
        }
    }

    for (state, body, bias) in best {
        state.set(window.values_mut(), &body, &bias);
    }
    sources.iter_mut().for_each(|source| source.relinearize(Poses::Solved, window, imu));
    fix_gauge(window, sources, Some(imu));
}
