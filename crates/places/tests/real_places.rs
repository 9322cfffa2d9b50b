//! Real stereo pairs, from the folder that `SUREFOOT_DATA` names.
#![allow(clippy::unwrap_used)]

use std::path::PathBuf;

use surefoot_geometry::{Pose, Vec3};
use surefoot_io::export::tum;
use surefoot_io::{Plan, Recording, Settings, Survey};
use surefoot_places::{Place, PlaceDatabase, PlaceDescriptor, VisualKeyframe};
use surefoot_types::{Image, SensorKind, Stamp, StampedPose};
use surefoot_vision::CameraFrontend;

/// A frame is a true revisit if one at least 10 s older was taken within 1 m and looked within 30° the same way.
/// A loop is false if its pose is over 0.3 m or 5° off.
#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn revisits_of_a_real_room_are_found_and_no_loop_is_false() {
    let data = PathBuf::from(std::env::var("SUREFOOT_DATA").unwrap());
    // The pairs are no recording, but the flight in the machine hall was made with the same cameras.
    let folder = data.join("euroc-v101-places");
    let flight = [data.join("euroc-mh01")];
    let settings = Settings::read(None, &[], None, &[]).unwrap().with_calibration_in(&flight).unwrap();
    let survey = Survey::of_start(String::new(), &mut Recording::open(&flight).unwrap(), |_| true);
    let plan = Plan::new(&survey, &settings).unwrap();
    let truth = tum::read(&folder.join("truth/trajectory.tum")).unwrap();
    let mut rig = plan.rig;
    rig.remove(SensorKind::Imu);
    rig.closes_loops = true;
    let extrinsics: Vec<Pose> =
        rig.cameras(SensorKind::Camera).iter().map(|camera| camera.base_from_camera).collect();

    let mut frontend = CameraFrontend::new(&rig);
    let mut database = PlaceDatabase::<VisualKeyframe>::default();
    let mut revisits = 0;
    let mut found = 0;
    let mut errors = Vec::new();
    let mut names: Vec<_> =
        folder.join("cam0").read_dir().unwrap().map(|file| file.unwrap().file_name()).collect();
    names.retain(|name| name != "sensor.yaml");
    names.sort();
    for (count, name) in names.iter().map(|name| name.to_str().unwrap()).enumerate() {
        // The front end would take a camera for dead that is silent for as long as these are.
        let image = |camera: usize| {
            let picture = image::open(folder.join(format!("cam{camera}/{name}"))).unwrap().into_luma8();
            Image {
                stamp: Stamp::from_seconds(0.5 * count as f64),
                camera,
                width: picture.width() as usize,
                pixels: picture.into_raw(),
                event_share: 0.0,
            }
        };
        for frames in [0, 1].into_iter().flat_map(|camera| frontend.push_image(image(camera))) {
            let stamp = Stamp(name.trim_end_matches(".jpg").parse().unwrap());
            let base = *truth.iter().find(|pose| pose.stamp.since(stamp).abs() < 0.01).unwrap();
            let descriptor = VisualKeyframe::new(&frames.views, &extrinsics);
            let is_old = |place: &&Place<VisualKeyframe>| base.stamp.since(place.base.stamp) > 10.0;
            let axis = |at: &StampedPose| at.pose * extrinsics[0] * Vec3::z();
            let is_revisit = database.places().iter().filter(is_old).any(|place| {
                place.base.pose.inv_mul(&base.pose).translation.vector.norm() < 1.0
                    && axis(&place.base).angle(&axis(&base)) < 30_f64.to_radians()
            });
            let error = |place: &Place<VisualKeyframe>| {
                Some(
                    place
                        .base
                        .pose
                        .inv_mul(&base.pose)
                        .inv_mul(&descriptor.locate(&place.descriptor, None)?.known_from_query),
                )
            };
            let loops: Vec<Pose> =
                database.similar_to(&descriptor).filter(is_old).take(3).filter_map(error).collect();
            revisits += u32::from(is_revisit);
            found += u32::from(is_revisit && !loops.is_empty());
            errors.extend(
                loops
                    .iter()
                    .map(|error| (error.translation.vector.norm(), error.rotation.angle().to_degrees())),
            );
            database.add(Place { base, descriptor });
        }
    }
    let median = surefoot_geometry::median(errors.iter().map(|error| error.0));
    let worst = errors.iter().fold((0.0_f64, 0.0_f64), |a, b| (a.0.max(b.0), a.1.max(b.1)));
    println!(
        "{} places; {found} of {revisits} revisits; {} loops, off by {median:.3?} m, at worst {worst:.3?}",
        database.places().len(),
        errors.len()
    );
    assert!(worst.0 < 0.3 && worst.1 < 5.0 && revisits > 20 && f64::from(found) > 0.6 * f64::from(revisits));
}
