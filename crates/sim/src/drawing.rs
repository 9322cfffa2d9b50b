//! A calibration that was taken from the drawing and the data sheets.

use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::CameraRig;

use crate::Simulation;
use crate::random::{self, gaussian_vector};

/// Each housing is turned by this many radians, and shifted by this many metres.
const MOUNT_ERROR: [f64; 2] = [0.03, 0.02];
/// The second camera is turned by this many radians within its pair.
const PAIR_ERROR: f64 = 0.004;
/// The factor on the true focal lengths.
const FOCAL_FACTOR: f64 = 0.988;
/// In pixels.
const CENTRE_ERROR: Pixel = Pixel::new(1.0, -0.8);

impl Simulation {
    /// The factor on the true depths, if the rig is as drawn.
    pub const DRAWN_DEPTH_SCALE: f64 = 0.975;
    /// The seconds by which the depth camera's stamps are late then.
    pub const DRAWN_DEPTH_DELAY: f64 = 0.012;

    /// A housing's extrinsics as TF and the camchain state them.
    pub(crate) fn stated(&self, housing: &str, true_extrinsics: &Pose) -> Pose {
        if self.scenario.is_drawn {
            true_extrinsics * self.error(housing, MOUNT_ERROR)
        } else {
            *true_extrinsics
        }
    }

    /// The frame cameras as the camchain states them. All are in one housing.
    pub(crate) fn stated_cameras(&self) -> Vec<CameraRig> {
        let mut cameras = self.cameras.clone();
        let Some(first) =
            self.cameras.first().map(|own| own.base_from_camera).filter(|_| self.scenario.is_drawn)
        else {
            return cameras;
        };
        for (index, CameraRig { base_from_camera, intrinsics }) in cameras.iter_mut().enumerate() {
            let within = self.error("pair", [if index == 1 { PAIR_ERROR } else { 0.0 }, 0.0]);
            *base_from_camera = self.stated("cameras", &first) * first.inv_mul(base_from_camera) * within;
            intrinsics.focal *= FOCAL_FACTOR;
            intrinsics.centre += CENTRE_ERROR;
        }
        cameras
    }

    /// The LiDAR's true extrinsics at a time in s.
    pub fn base_from_lidar(&self, time: f64) -> Pose {
        let is_knocked = self.scenario.knock.is_some_and(|at| time >= at);
        if is_knocked {
            self.lidar.base_from_lidar * self.error("knock", MOUNT_ERROR)
        } else {
            self.lidar.base_from_lidar
        }
    }

    /// A turn and a shift of these sizes, in random directions.
    fn error(&self, name: &str, sizes: [f64; 2]) -> Pose {
        let mut rng = random::generator(self.scenario.seed, name, 1);
        let [turn, shift]: [Vec3; 2] = sizes.map(|size| gaussian_vector(&mut rng, 1.0).normalize() * size);
        Pose::new(shift, turn)
    }
}
