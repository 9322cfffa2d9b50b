//! Times the mapper on one core: a depth frame, a scan, and the rolling map.

use std::time::Instant;

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::quantile;
use surefoot_mapping::Mapper;
use surefoot_sim::{LidarModel, Scenario, Simulation};
use surefoot_types::{Ranges, Rig, SensorModel, StampedPose};

fn main() {
    let simulation = Simulation::new(Scenario { lidar: LidarModel::Dense, ..Scenario::QUADRUPED });
    let Some(camera) = &simulation.depth else { return };
    let intrinsics = Intrinsics {
        size: [416, 240],
        focal: Pixel::repeat(215.0),
        centre: Pixel::new(207.5, 119.5),
        ..camera.intrinsics
    };
    let mut rig = Rig::default();
    rig.add(camera.base_from_camera, SensorModel::Depth(Some(intrinsics)));
    let mut mapper = Mapper::new(&rig);
    let mut times = [const { Vec::new() }; 3];
    for stamp in (0..300).map(|step| Simulation::START.plus(0.1 * f64::from(step))) {
        let pose = simulation.world_from_base(stamp);
        let [depth, ..] =
            simulation.depth_frame(stamp, &(pose * camera.base_from_camera), &intrinsics).measurements();
        let scan = Ranges::of_scan(simulation.instant_scan(stamp, 1), simulation.lidar.base_from_lidar);
        mapper.push_pose(StampedPose { stamp, pose }, 0.0);
        times[0].push(milliseconds(|| mapper.push(depth)));
        times[1].push(milliseconds(|| mapper.push_ranges(scan)));
        times[2].push(milliseconds(|| drop(std::hint::black_box(mapper.local_map()))));
    }
    for (what, times) in ["416 x 240 depth frame", "64 x 1024 scan", "rolling map"].into_iter().zip(times) {
        let [middle, high] =
            [0.5, 0.95].map(|share| quantile(times.iter().copied(), share).unwrap_or(f64::NAN));
        println!("{what:<22} median {middle:5.1} ms, 95% within {high:5.1} ms");
    }
}

fn milliseconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    1e3 * started.elapsed().as_secs_f64()
}
