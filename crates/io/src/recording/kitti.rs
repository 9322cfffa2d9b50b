//! What a drive of KITTI raw has beside its scans: the OXTS's IMU and fixes, and a stereo pair, with their calibration.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Mat3, Pose, Vec3, alignment, pose};
use surefoot_types::{Fix, Geodetic, Stamp};

use super::files::files_ending;
use super::listing::Listing;
use super::{cloud_folder, times};
use crate::error::{Malformed, Parsed};
use crate::message::Message;
use crate::message::camera_info::CameraInfo;
use crate::{Error, Result, limits, text};

const CURE: &str =
    "Give the files as KITTI has them, with that day's calibration in the drive's folder or above it.";
/// The numbers of the grey pair, and of the pair in colour.
const PAIRS: [[&str; 2]; 2] = [["00", "01"], ["02", "03"]];
const IMU_FRAME: &str = "imu";
/// An OXTS record has this many numbers. The next three say where those begin that are used.
const RECORD_LENGTH: usize = 30;
const ACCELERATION: usize = 11;
const ANGULAR_RATE: usize = 17;
const POSITION_ACCURACY: usize = 23;

/// Adds a drive's other sensors. The base is at the LiDAR, so the poses are the same with them or without.
pub(super) fn add(listing: &mut Listing, drive: &Path, warnings: &mut Vec<String>) -> Result<()> {
    let has = |folder: &str| drive.join(folder).join("data").is_dir();
    let pair = PAIRS.into_iter().find(|pair| pair.iter().all(|number| has(&format!("image_{number}"))));
    let mut links = vec![(cloud_folder::FRAME.to_owned(), Pose::identity())];
    let mut start = Stamp::MAX;
    let mut calibration = |name: &str, sensors: &str| {
        let found = Calibration::find(drive, name)?;
        warnings.extend(
            found
                .is_none()
                .then(|| format!("{}: {sensors} left out, since {name} is missing", drive.display())),
        );
        Result::Ok(found)
    };
    let of_imu = if has("oxts") { calibration("calib_imu_to_velo.txt", "`oxts` is")? } else { None };
    let of_cameras = match pair {
        Some(_) => calibration("calib_cam_to_cam.txt", "the images are")?
            .zip(calibration("calib_velo_to_cam.txt", "the images are")?),
        None => None,
    };

    if let Some(calibration) = of_imu {
        links.push((IMU_FRAME.to_owned(), calibration.transform("")?));
        for (stamp, file) in stamped_files(&drive.join("oxts"), &[".txt"], warnings)? {
            start = start.min(stamp);
            let record = oxts(&text::read_text(&file, limits::SMALL)?, stamp);
            listing.add_messages(record.map_err(|cause| Error::file(&file, cause, CURE))?);
        }
    }
    if let Some((pair, (lenses, mount))) = pair.zip(of_cameras) {
        for number in pair {
            let files = stamped_files(&drive.join(format!("image_{number}")), &[".png", ".jpg"], warnings)?;
            let Some((first, file)) = files.first().cloned() else { continue };
            start = start.min(first);
            let size = image::image_dimensions(&file).map_err(|cause| Error::file(&file, cause, CURE))?;
            let (info, camera_from_first) = lenses.camera(number, [size.0, size.1].map(f64::from))?;
            let frame = format!("cam{}", &number[1..]);
            listing.add_messages([Message::camera_info(
                &format!("/{frame}/camera_info"),
                first,
                &frame,
                &info,
            )]);
            listing.add_images(&format!("/{frame}/image_raw"), &frame, files);
            links.push((frame, (camera_from_first * mount.transform("")?).inverse()));
        }
    }
    if links.len() > 1 && start < Stamp::MAX {
        let links: Vec<_> = links.iter().map(|(frame, pose)| (frame.as_str(), *pose)).collect();
        listing.add_messages([Message::static_transforms(start, "base_link", &links)]);
    }
    Ok(())
}

fn stamped_files(
    sensor: &Path,
    endings: &[&str],
    warnings: &mut Vec<String>,
) -> Result<Vec<(Stamp, PathBuf)>> {
    let folder = sensor.join("data");
    times::stamped(&folder, files_ending(&folder, endings)?, warnings)
}

/// The IMU's message and the fix of one record.
fn oxts(text: &str, stamp: Stamp) -> Parsed<[Message; 2]> {
    let values = text::numbers(&text.split_whitespace().collect::<Vec<_>>())?;
    if values.len() != RECORD_LENGTH {
        return Err(Malformed(format!("{} values, not {RECORD_LENGTH}", values.len())));
    }
    let vector = |first: usize| Vec3::from_column_slice(&values[first..first + 3]);
    let reading = Reading { gyro: vector(ANGULAR_RATE), accel: vector(ACCELERATION) };
    let place = Geodetic { latitude: values[0], longitude: values[1], altitude: values[2] };
    let fix = Fix { stamp, place, variances: Vec3::repeat(values[POSITION_ACCURACY].powi(2)) };
    Ok([Message::imu("/imu", stamp, IMU_FRAME, &reading), Message::fix("/fix", IMU_FRAME, &fix)])
}

/// A file with lines of a name, a colon and numbers.
struct Calibration {
    path: PathBuf,
    lines: BTreeMap<String, String>,
}

impl Calibration {
    fn find(drive: &Path, name: &str) -> Result<Option<Self>> {
        let Some(path) =
            [drive.join(name), drive.join("..").join(name)].into_iter().find(|path| path.is_file())
        else {
            return Ok(None);
        };
        let text = text::read_text(&path, limits::SMALL)?;
        let lines = text.lines().filter_map(|line| line.split_once(':'));
        Ok(Some(Self {
            lines: lines.map(|(name, rest)| (name.trim().to_owned(), rest.to_owned())).collect(),
            path,
        }))
    }

    fn numbers<const N: usize>(&self, name: &str) -> Result<[f64; N]> {
        let cells: Vec<&str> =
            self.lines.get(name).into_iter().flat_map(|line| line.split_whitespace()).collect();
        let values = text::numbers(&cells).ok().and_then(|values| values.try_into().ok());
        values.ok_or_else(|| Error::file(&self.path, format!("`{name}` does not have {N} numbers"), CURE))
    }

    fn rotation(&self, name: &str) -> Result<Pose> {
        Ok(pose(alignment::nearest_rotation(&Mat3::from_row_slice(&self.numbers::<9>(name)?)), Vec3::zeros()))
    }

    /// That of the lines `R` and `T` with this ending.
    fn transform(&self, ending: &str) -> Result<Pose> {
        Ok(Pose::from(self.numbers::<3>(&format!("T{ending}"))?) * self.rotation(&format!("R{ending}"))?)
    }

    /// A camera's calibration, and the first camera's pose in it. Its images are raw if they have the raw size.
    fn camera(&self, number: &str, size: [f64; 2]) -> Result<(CameraInfo, Pose)> {
        if self.numbers(&format!("S_{number}")).is_ok_and(|raw| raw == size) {
            let [fx, _, cx, _, fy, cy, ..] = self.numbers::<9>(&format!("K_{number}"))?;
            let coefficients = self.numbers::<5>(&format!("D_{number}"))?.into();
            let info = CameraInfo { coefficients, ..CameraInfo::of_pinhole([fx, fy, cx, cy], size) };
            return Ok((info, self.transform(&format!("_{number}"))?));
        }
        let [fx, _, cx, tx, _, fy, cy, ty, _, _, _, tz] = self.numbers(&format!("P_rect_{number}"))?;
        let shift = Pose::translation((tx - cx * tz) / fx, (ty - cy * tz) / fy, tz);
        let info = CameraInfo::of_pinhole([fx, fy, cx, cy], self.numbers(&format!("S_rect_{number}"))?);
        Ok((info, shift * self.rotation("R_rect_00")?))
    }
}
