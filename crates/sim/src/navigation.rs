//! What the robot brings along: its own odometry, which drifts, and a satellite receiver, which strays.

use map_3d::Ellipsoid::WGS84;
use surefoot_geometry::{Manifold, Vec3, Vec6, moved, so3};
use surefoot_types::{ExternalPose, Fix, Geodetic, Stamp};

use crate::{Simulation, gaussian_vector};

/// Of the odometry and of the fixes, in Hz.
const RATES: (f64, f64) = (50.0, 2.0);
/// For each metre, the odometry falls short by the first in m, climbs by the second, and veers by the third in rad.
const DRIFT: [f64; 3] = [0.02, 0.002, 1.5e-4];
/// A fix's error along the ground in m, and the seconds in which that changes. Upwards it is twice as large.
const FIX_ERROR: (f64, f64) = (0.8, 8.0);

impl Simulation {
    /// Where the world's origin lies on Earth.
    pub const ORIGIN: Geodetic = Geodetic { latitude: 47.3, longitude: 8.5, altitude: 450.0 };
    /// From east to the world's x axis, anticlockwise, in rad.
    pub const HEADING: f64 = 2.0;
    /// The satellite antenna on the base.
    pub const ANTENNA: Vec3 = Vec3::new(-0.2, 0.0, 0.35);

    /// The robot's own odometry. It starts at the true pose.
    pub fn external_poses(&self) -> impl Iterator<Item = ExternalPose> {
        let mut rng = crate::random(self.scenario.seed, "odometry", 0);
        let start = self.world_from_base(Self::START);
        self.stamps(RATES.0).scan((start, start), move |(before, own), stamp| {
            let truth = self.world_from_base(stamp);
            let mut step = before.inv_mul(&truth);
            let travel = step.translation.vector;
            let up = truth.rotation.inverse() * Vec3::z();
            step.translation.vector +=
                up * travel.norm() * DRIFT[1] - travel * DRIFT[0] + gaussian_vector(&mut rng, 1e-4);
            *before = truth;
            *own = (*own * step)
                .retract((up * travel.norm() * DRIFT[2]).push(0.0).push(0.0).push(0.0).as_slice());
            Some(ExternalPose { stamp, odom_from_base: *own, height_variance: 0.0, variances: Vec6::zeros() })
        })
    }

    /// The satellite fixes.
    pub fn fixes(&self) -> impl Iterator<Item = Fix> {
        let mut rng = crate::random(self.scenario.seed, "fixes", 0);
        let kept = (-1.0 / (RATES.1 * FIX_ERROR.1)).exp();
        let sigmas = Vec3::new(1.0, 1.0, 2.0) * FIX_ERROR.0;
        let mut error = gaussian_vector(&mut rng, 1.0);
        self.stamps(RATES.1).map(move |stamp| {
            error = error * kept + gaussian_vector(&mut rng, (1.0 - kept * kept).sqrt());
            let place = Self::geodetic(
                &(moved(&self.world_from_base(stamp), &Self::ANTENNA) + error.component_mul(&sigmas)),
            );
            Fix { stamp, place, variances: sigmas.component_mul(&sigmas) }
        })
    }

    /// Where a point of the world lies on Earth.
    fn geodetic(point: &Vec3) -> Geodetic {
        let enu = so3::exp(&(Vec3::z() * Self::HEADING)) * point;
        let origin = Self::ORIGIN;
        let (north, east, altitude) = map_3d::enu2geodetic(
            enu.x,
            enu.y,
            enu.z,
            origin.latitude.to_radians(),
            origin.longitude.to_radians(),
            origin.altitude,
            WGS84,
        );
        Geodetic { latitude: north.to_degrees(), longitude: east.to_degrees(), altitude }
    }

    /// All times of the walk at a rate in Hz.
    pub(crate) fn stamps(&self, rate: f64) -> impl Iterator<Item = Stamp> + use<> {
        (0..=(self.duration() * rate) as u32).map(move |index| Self::START.plus(f64::from(index) / rate))
    }
}
