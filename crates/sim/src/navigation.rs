//! The robot's own odometry, which drifts, and a satellite receiver, whose error is correlated in time.

use map_3d::Ellipsoid::WGS84;
use surefoot_geometry::{Manifold, Vec3, Vec6, moved, so3, stack};
use surefoot_types::{ExternalPose, Fix, Geodetic};

use crate::Simulation;
use crate::random::{self, gaussian_vector};

/// In Hz.
const ODOMETRY_RATE: f64 = 50.0;
/// The share by which the odometry underestimates distances.
const SCALE_ERROR: f64 = 0.02;
/// The odometry's false climb, in m per metre walked.
const HEIGHT_DRIFT: f64 = 0.002;
/// The odometry's false turn, in rad per metre walked.
const YAW_DRIFT: f64 = 1.5e-4;
/// The white noise of each step of the odometry, in m.
const STEP_SIGMA: f64 = 1e-4;
/// In Hz.
const FIX_RATE: f64 = 2.0;
/// The standard deviation of a fix along each horizontal axis, in m.
const FIX_HORIZONTAL_SIGMA: f64 = 0.8;
/// In m. All satellites are above the receiver, so its height is less certain.
const FIX_VERTICAL_SIGMA: f64 = 2.0 * FIX_HORIZONTAL_SIGMA;
/// A fix's error is a first-order Gauss-Markov process with this correlation time, in s.
const FIX_CORRELATION_TIME: f64 = 8.0;

impl Simulation {
    /// Where the world's origin lies on Earth.
    pub const ORIGIN: Geodetic = Geodetic { latitude: 47.3, longitude: 8.5, altitude: 450.0 };
    /// From east to the world's x axis, anticlockwise, in rad.
    pub const HEADING: f64 = 2.0;
    /// The satellite antenna's position in the base frame, in m.
    pub const ANTENNA: Vec3 = Vec3::new(-0.2, 0.0, 0.35);

    /// The robot's own odometry. It starts at the true pose.
    pub fn external_poses(&self) -> impl Iterator<Item = ExternalPose> {
        let mut rng = random::generator(self.scenario.seed, "odometry", 0);
        let mut last_truth = self.place_from_base(Self::START);
        let mut odom_from_base = last_truth;
        self.stamps(ODOMETRY_RATE).map(move |stamp| {
            let truth = self.place_from_base(stamp);
            let mut step = last_truth.inv_mul(&truth);
            let travel = step.translation.vector;
            let up = truth.rotation.inverse() * Vec3::z();
            let false_climb = up * travel.norm() * HEIGHT_DRIFT;
            let false_turn = up * travel.norm() * YAW_DRIFT;
            step.translation.vector +=
                false_climb - travel * SCALE_ERROR + gaussian_vector(&mut rng, STEP_SIGMA);
            odom_from_base = (odom_from_base * step).retract(stack(&false_turn, &Vec3::zeros()).as_slice());
            last_truth = truth;
            ExternalPose { stamp, odom_from_base, height_variance: 0.0, variances: Vec6::zeros() }
        })
    }

    /// The satellite fixes.
    pub fn fixes(&self) -> impl Iterator<Item = Fix> {
        let mut rng = random::generator(self.scenario.seed, "fixes", 0);
        let correlation = (-1.0 / (FIX_RATE * FIX_CORRELATION_TIME)).exp();
        let sigmas = Vec3::new(FIX_HORIZONTAL_SIGMA, FIX_HORIZONTAL_SIGMA, FIX_VERTICAL_SIGMA);
        // In standard deviations.
        let mut error = gaussian_vector(&mut rng, 1.0);
        self.stamps(FIX_RATE).map(move |stamp| {
            error = error * correlation + gaussian_vector(&mut rng, (1.0 - correlation * correlation).sqrt());
            let antenna = moved(&self.world_from_base(stamp), &Self::ANTENNA);
            let place = Self::geodetic(&(antenna + error.component_mul(&sigmas)));
            Fix { stamp, place, variances: sigmas.component_mul(&sigmas) }
        })
    }

    /// Where a point of the world lies on Earth.
    pub fn geodetic(point: &Vec3) -> Geodetic {
        let enu = so3::exp(&(Vec3::z() * Self::HEADING)) * point;
        let origin = Self::ORIGIN;
        let (latitude, longitude, altitude) = map_3d::enu2geodetic(
            enu.x,
            enu.y,
            enu.z,
            origin.latitude.to_radians(),
            origin.longitude.to_radians(),
            origin.altitude,
            WGS84,
        );
        Geodetic { latitude: latitude.to_degrees(), longitude: longitude.to_degrees(), altitude }
    }
}
