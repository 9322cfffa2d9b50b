//! Calibration files, exactly as their tools wrote them.

mod basalt;
mod camera_info;
mod contents;
mod intrinsics;
mod kalibr;
mod okvis;
mod orb_slam;
mod values;
mod vins;

use std::path::Path;

use serde_json::Value;

use self::contents::Contents;
pub(crate) use self::contents::{CameraCalibration, CameraExtrinsics, ImuCalibration, Reference};
use crate::error::{Malformed, Parsed};
use crate::{Error, Result, text};

const CURE: &str = "Give a Kalibr camchain or imu file, a EuRoC sensor.yaml, a camera_info file, or the file of Basalt, VINS-Fusion, OKVIS2 or ORB-SLAM3, as its tool wrote it.";

/// What the calibration files say together.
#[derive(Clone, Debug, Default)]
pub(crate) struct Calibration {
    pub(crate) imu: Option<ImuCalibration>,
    pub(crate) cameras: Vec<CameraCalibration>,
    faults: Vec<CameraFault>,
}

/// What is wrong with a file's cameras. It is reported only if cameras are used.
#[derive(Clone, Debug)]
struct CameraFault {
    file: String,
    cause: Malformed,
}

impl Calibration {
    /// Adds one file, whose format is told by its keys. Its IMU replaces an earlier file's.
    pub(crate) fn read(&mut self, path: &Path) -> Result<()> {
        let root: Value = text::read_yaml(path, CURE)?;
        let contents = if let Some(basalt) = root.get("value0") {
            basalt::read(basalt)
        } else if root.get("camera_matrix").is_some() {
            Ok(Contents { imu: None, cameras: of_camera_info(&root, path).map(|camera| vec![camera]) })
        } else if vins::is_own(&root) {
            vins::read(&root, path)
        } else if okvis::is_own(&root) {
            okvis::read(&root)
        } else if orb_slam::is_own(&root) {
            orb_slam::read(&root)
        } else {
            kalibr::read(&root, path)
        };
        let Contents { imu, cameras } = contents.map_err(|cause| Error::file(path, cause, CURE))?;
        let file = path.display().to_string();
        match cameras {
            Ok(cameras) if cameras.is_empty() && imu.is_none() => {
                return Err(Error::file(path, "it calibrates neither a camera nor an IMU", CURE));
            }
            Ok(cameras) => self
                .cameras
                .extend(cameras.into_iter().map(|camera| CameraCalibration { file: file.clone(), ..camera })),
            Err(cause) => self.faults.push(CameraFault { file, cause }),
        }
        self.imu = imu.or(self.imu.take());
        Ok(())
    }

    /// Takes the IMU from `other` if there is none here, and likewise the cameras.
    pub(crate) fn fall_back_on(&mut self, other: Self) {
        self.imu = self.imu.take().or(other.imu);
        if self.cameras.is_empty() && self.faults.is_empty() {
            self.cameras = other.cameras;
            self.faults = other.faults;
        }
    }

    /// The cameras, or the first fault of any. Extrinsics on EuRoC's body frame are converted to the IMU's.
    pub(crate) fn checked_cameras(&self) -> Result<Vec<CameraCalibration>> {
        if let Some(CameraFault { file, cause }) = self.faults.first() {
            return Err(Error::input(file, cause, CURE));
        }
        let body_from_imu = self.imu.as_ref().map(|imu| imu.body_from_imu).unwrap_or_default();
        let mut cameras = self.cameras.clone();
        for extrinsics in cameras.iter_mut().filter_map(|camera| camera.extrinsics.as_mut()) {
            if extrinsics.reference == Reference::Body {
                let imu_from_camera = body_from_imu.inv_mul(&extrinsics.reference_from_camera);
                *extrinsics =
                    CameraExtrinsics { reference: Reference::Imu, reference_from_camera: imu_from_camera };
            }
        }
        Ok(cameras)
    }
}

fn of_camera_info(root: &Value, path: &Path) -> Parsed<CameraCalibration> {
    let (name, info) = camera_info::read(root, path)?;
    let raw = CameraCalibration::new(name, info.intrinsics(false, None)?);
    Ok(CameraCalibration { topic: values::word(root, "rostopic"), info: Some(info), ..raw })
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::intrinsics::Pixel;

    use super::*;

    fn files(folder: &Path) -> Vec<std::path::PathBuf> {
        let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
    }

    #[test]
    #[ignore = "needs SUREFOOT_DATA"]
    fn real_calibrations_load_and_their_projections_invert() {
        for file in files(&Path::new(&std::env::var("SUREFOOT_DATA").unwrap()).join("calib")) {
            let mut calibration = Calibration::default();
            let outcome = calibration.read(&file).and_then(|()| calibration.checked_cameras());
            if file.ends_with("body.yaml") || file.to_string_lossy().contains("groundtruth") {
                assert!(outcome.unwrap_err().to_string().contains("neither a camera nor an IMU"));
                continue;
            }
            for CameraCalibration { intrinsics, .. } in outcome.unwrap() {
                let pixel = intrinsics.centre + Pixel::new(intrinsics.size[1] as f64 / 4.0, 10.0);
                assert!(
                    (intrinsics.project(&intrinsics.unproject(&pixel).unwrap()).unwrap() - pixel).norm()
                        < 1e-5,
                    "{file:?}"
                );
            }
        }
    }
}
