//! Calibration files, exactly as their tools wrote them.

mod basalt;
pub(crate) mod camera_info;
mod kalibr;

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::{Mat3, Pose, Vec3, alignment, pose};
use surefoot_types::ImuNoise;

use crate::error::{Malformed, Parsed};
use crate::{Error, Result, limits, text};

const CURE: &str = "Give a Kalibr camchain or imu file, a EuRoC sensor.yaml, a Basalt JSON or a camera_info file, as its tool wrote it.";

/// What the calibration files say together.
#[derive(Clone, Debug, Default)]
pub(crate) struct Calibration {
    pub(crate) imu: Option<ImuCalibration>,
    pub(crate) cameras: Vec<CameraCalibration>,
    /// What is wrong with a file's cameras. That matters only if cameras are used.
    faults: Vec<(String, Malformed)>,
}

#[derive(Clone, Debug)]
pub(crate) struct ImuCalibration {
    pub(crate) topic: Option<String>,
    pub(crate) noise: ImuNoise,
    /// EuRoC gives all mounts on a body frame, the IMU's too.
    body_from_imu: Pose,
}

/// What a camera's pose is given against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reference {
    Imu,
    /// EuRoC's body frame.
    Body,
    /// The file's first camera.
    FirstCamera,
}

#[derive(Clone, Debug)]
pub(crate) struct CameraCalibration {
    pub(crate) file: String,
    pub(crate) name: String,
    pub(crate) topic: Option<String>,
    pub(crate) intrinsics: Intrinsics,
    /// `reference_from_camera`.
    pub(crate) mount: Option<(Reference, Pose)>,
    /// Seconds to add to its stamps to get the IMU's.
    pub(crate) time_offset: f64,
}

impl CameraCalibration {
    /// Whether its topic is an event camera's, by the name that all their drivers give it.
    pub(crate) fn is_for_events(&self) -> bool {
        self.topic
            .as_deref()
            .and_then(|topic| topic.rsplit('/').next())
            .is_some_and(|last| last.contains("events"))
    }
}

/// One file's contents.
struct Contents {
    imu: Option<ImuCalibration>,
    cameras: Parsed<Vec<CameraCalibration>>,
}

impl Calibration {
    pub(crate) fn read(&mut self, path: &Path) -> Result<()> {
        let root: Value = text::read_yaml(path, CURE)?;
        let contents = match () {
            () if root.get("value0").is_some() => basalt::read(&root["value0"]),
            () if root.get("camera_matrix").is_some() => Ok(camera_info::read(&root, path)),
            () => kalibr::read(&root, path),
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
            Err(cause) => self.faults.push((file, cause)),
        }
        self.imu = imu.or(self.imu.take());
        Ok(())
    }

    pub(crate) fn fall_back_on(&mut self, other: Self) {
        self.imu = self.imu.take().or(other.imu);
        if self.cameras.is_empty() && self.faults.is_empty() {
            self.cameras = other.cameras;
            self.faults = other.faults;
        }
    }

    /// The cameras, with EuRoC's mounts moved from the body to the IMU.
    pub(crate) fn sound_cameras(&self) -> Result<Vec<CameraCalibration>> {
        if let Some((file, cause)) = self.faults.first() {
            return Err(Error::input(file, cause, CURE));
        }
        let body_from_imu = self.imu.as_ref().map(|imu| imu.body_from_imu).unwrap_or_default();
        let on_imu = |(reference, mount): (Reference, Pose)| match reference {
            Reference::Body => (Reference::Imu, body_from_imu.inv_mul(&mount)),
            _ => (reference, mount),
        };
        Ok(self
            .cameras
            .iter()
            .map(|camera| CameraCalibration { mount: camera.mount.map(on_imu), ..camera.clone() })
            .collect())
    }
}

/// The numbers under a key: one, a list, a list of rows, or a matrix with `data`.
fn numbers(node: &Value, key: &str) -> Parsed<Vec<f64>> {
    fn collect(node: &Value, found: &mut Vec<f64>) -> Option<()> {
        match node {
            Value::Array(items) => items.iter().try_for_each(|item| collect(item, found))?,
            Value::Object(matrix) => collect(matrix.get("data")?, found)?,
            Value::String(text) => found.push(text.parse().ok()?),
            _ => found.push(node.as_f64()?),
        }
        Some(())
    }
    let node = node.get(key).ok_or_else(|| Malformed(format!("`{key}` is missing")))?;
    let mut found = Vec::new();
    collect(node, &mut found)
        .filter(|()| found.iter().all(|value| limits::is_tame(*value)))
        .map(|()| found)
        .ok_or_else(|| Malformed(format!("`{key}` holds something that is not a number below 1e20")))
}

fn exactly<const N: usize>(node: &Value, key: &str) -> Parsed<[f64; N]> {
    numbers(node, key)?
        .try_into()
        .map_err(|found: Vec<f64>| Malformed(format!("`{key}` has {} numbers, not {N}", found.len())))
}

fn word(node: &Value, key: &str) -> Option<String> {
    node.get(key)?.as_str().map(str::to_owned)
}

/// A 4 x 4 matrix by rows, if the key is there.
fn transform(node: &Value, key: &str) -> Parsed<Option<Pose>> {
    let Some(_) = node.get(key) else { return Ok(None) };
    let matrix = nalgebra::Matrix4::from_row_slice(&exactly::<16>(node, key)?);
    let rotation: Mat3 = matrix.fixed_view::<3, 3>(0, 0).into();
    let fault = match () {
        () if (matrix.row(3) - nalgebra::RowVector4::new(0.0, 0.0, 0.0, 1.0)).amax() > 1e-6 => {
            "its last row is not 0 0 0 1"
        }
        () if (rotation.tr_mul(&rotation) - Mat3::identity()).amax() > 0.01 => {
            "its axes are not of unit length and at right angles"
        }
        () if rotation.determinant() < 0.0 => "it mirrors",
        () => {
            return Ok(Some(pose(
                alignment::nearest_rotation(&rotation),
                Vec3::from(matrix.fixed_view::<3, 1>(0, 3)),
            )));
        }
    };
    Err(Malformed(format!("`{key}` is no rotation with a translation: {fault}")))
}

/// From Kalibr's four figures in this order: the densities of gyro and accelerometer, then their walks.
fn noise(node: &Value, keys: [&str; 4]) -> Parsed<ImuNoise> {
    let largest = |key: &str| {
        let value = numbers(node, key)?.into_iter().fold(0.0, f64::max);
        if value > 0.0 { Ok(value) } else { Err(Malformed(format!("`{key}` is not above zero"))) }
    };
    Ok(ImuNoise {
        gyro: largest(keys[0])?,
        accel: largest(keys[1])?,
        gyro_walk: largest(keys[2])?,
        accel_walk: largest(keys[3])?,
        aliasing: 0.0,
    })
}

/// A pinhole's or an omnidirectional lens's model, by the names that the tools give to distortions.
fn distorted(xi: f64, name: &str, coefficients: &[f64]) -> Parsed<Model> {
    let unused = |count: usize| coefficients.iter().skip(count).all(|&value| value == 0.0);
    let padded = |i: usize| coefficients.get(i).copied().unwrap_or(0.0);
    match name {
        "radtan" | "radial-tangential" | "plumb_bob" | "rational_polynomial" | "none" | "" if unused(8) => {
            Ok(Model::Unified(xi, std::array::from_fn(padded)))
        }
        "equidistant" | "equi" | "fisheye" | "kannala_brandt" if xi == 0.0 && unused(4) => {
            Ok(Model::Equidistant(std::array::from_fn(padded)))
        }
        _ => Err(Malformed(format!(
            "the distortion `{name:.30}` with {} coefficients is not supported for this camera",
            coefficients.len()
        ))),
    }
}

fn checked_intrinsics(
    [fx, fy, cx, cy]: [f64; 4],
    [width, height]: [f64; 2],
    model: Model,
) -> Parsed<Intrinsics> {
    if !([width, height].iter().all(|side| (48.0..=limits::SIDE.most as f64).contains(side))) {
        return Err(Malformed(format!(
            "a resolution of {width} x {height} is not between 48 and {}",
            limits::SIDE.most
        )));
    }
    let intrinsics = Intrinsics {
        focal: Pixel::new(fx, fy),
        centre: Pixel::new(cx, cy),
        size: [width as usize, height as usize],
        model,
    };
    let is_usable = fx > 1.0 && fy > 1.0 && intrinsics.sees(&Vec3::new(0.01, 0.0, 1.0), -width).is_some();
    is_usable
        .then_some(intrinsics)
        .ok_or_else(|| Malformed(format!("the lens with a focal length of {fx} is not calibrated")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn files(folder: &Path) -> Vec<std::path::PathBuf> {
        let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
    }

    #[test]
    #[ignore = "needs SUREFOOT_DATA"]
    fn real_calibrations_load_and_their_lenses_invert() {
        for file in files(&Path::new(&std::env::var("SUREFOOT_DATA").unwrap()).join("calib")) {
            let mut calibration = Calibration::default();
            let outcome = calibration.read(&file).and_then(|()| calibration.sound_cameras());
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
