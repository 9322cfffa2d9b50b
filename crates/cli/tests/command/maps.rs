//! Maps from each kind of sensor, and their files.

use surefoot_geometry::{Vec3, moved};
use surefoot_io::Message;
use surefoot_io::export::tum;
use surefoot_io::message::cloud::{Cloud, Field};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::Measurement;

use crate::Folder;

const SHORT: Scenario = Scenario { seconds: 4.0, standing: 0.0, ..Scenario::QUADRUPED };

impl Folder {
    /// A PLY file's header, and its points in the simulation's world.
    pub(crate) fn points(&self, name: &str, simulation: &Simulation) -> (String, Vec<Vec3>) {
        let ply = self.read(&format!("out/{name}"));
        let first = tum::read(&self.path("out/trajectory.tum")).unwrap()[0];
        let start = ply.windows(11).position(|line| line == b"end_header\n").unwrap() + 11;
        let header = String::from_utf8(ply[..start].to_vec()).unwrap();
        let size = [("y float", 4), ("y ushort", 2), ("y uchar", 1)]
            .iter()
            .map(|(kind, size)| size * header.matches(kind).count())
            .sum();
        assert!(header.contains(&format!("vertex {}\n", (ply.len() - start) / size)));
        let world_from_map = simulation.world_from_base(first.stamp) * first.pose.inverse();
        let point = |vertex: &[u8]| {
            Vec3::from_iterator(vertex.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes).into()))
        };
        (header, ply[start..].chunks(size).map(|vertex| moved(&world_from_map, &point(vertex))).collect())
    }

    #[track_caller]
    pub(crate) fn expect_level_floor(&self, simulation: &Simulation, tolerance: f64) {
        let cells = self.points("terrain.ply", simulation).1;
        let level = cells.iter().filter(|cell| cell.z.abs() < tolerance).count();
        assert!(level > 2000 && level > cells.len() * 9 / 10, "{level} of {}", cells.len());
    }
}

#[test]
fn stereo_alone_maps_the_floor() {
    let folder = Folder::new();
    let simulation = Simulation::new(SHORT);
    simulation.write(&folder.path(""), simulation.messages()).unwrap();
    folder.expect("run bag -o out --calib camchain.yaml --use cameras,imu", 0, &["from the stereo pair"]);
    folder.expect_level_floor(&simulation, 0.04);
}

#[test]
fn depth_comes_in_metres_compressed_or_as_clouds_and_needs_only_odometry() {
    let simulation = Simulation::new(SHORT);
    let camera = simulation.depth.as_ref().unwrap();
    let frames: Vec<_> = simulation.depth_frames().map(|frame| frame.measurements()).collect();
    for form in ["32FC1", "compressedDepth", "cloud"] {
        let mut messages = vec![
            Message::static_transforms(
                Simulation::START,
                "base_link",
                &[("optical", camera.base_from_camera)],
            ),
            Message::pinhole("/d/camera_info", Simulation::START, "optical", &camera.intrinsics),
        ];
        messages.extend(
            simulation
                .truth()
                .iter()
                .step_by(4)
                .map(|own| Message::odometry("/odom", own.stamp, "base_link", &own.pose)),
        );
        for frame in &frames {
            let [Measurement::Depth(image), ..] = frame else { unreachable!() };
            let bytes = |values: &mut dyn Iterator<Item = f32>| {
                values.flat_map(f32::to_le_bytes).collect::<Vec<u8>>()
            };
            messages.push(match form {
                "32FC1" => Message::image(
                    "/d/image",
                    image.stamp,
                    "optical",
                    form,
                    [160, 640],
                    &bytes(&mut image.depths.iter().copied()),
                ),
                "cloud" => {
                    let point = |(at, depth): (usize, &f32)| {
                        [((at % 160) as f32 - 79.5) / 90.0, ((at / 160) as f32 - 59.5) / 90.0, 1.0]
                            .map(|ray| ray * depth)
                    };
                    let data = bytes(&mut image.depths.iter().enumerate().flat_map(point));
                    Message::cloud(
                        "/d/points",
                        image.stamp,
                        &Cloud::new(image.stamp, "optical", Field::xyz(0), 12, &data),
                    )
                }
                _ => {
                    let millimetres = image.depths.iter().map(|depth| (1e3 * depth) as u16).collect();
                    let mut png = std::io::Cursor::new(Vec::new());
                    image::ImageBuffer::<image::Luma<u16>, Vec<u16>>::from_raw(160, 120, millimetres)
                        .unwrap()
                        .write_to(&mut png, image::ImageFormat::Png)
                        .unwrap();
                    let data = [vec![0; 12], png.into_inner()].concat();
                    Message::compressed_image(
                        "/d/image/compressedDepth",
                        image.stamp,
                        "optical",
                        "16UC1; compressedDepth png",
                        &data,
                    )
                }
            });
        }
        messages.sort_by_key(|message| message.received);
        let folder = Folder::new();
        simulation.write(&folder.path(""), messages).unwrap();
        folder.expect("run bag -o out", 0, &["depth"]);
        folder.expect_level_floor(&simulation, 0.02);
    }
}

#[test]
fn nav2_finds_the_walked_floor_free_and_pcl_finds_every_point() {
    let folder = Folder::with_walk();
    folder.expect("run bag -o out", 0, &[]);
    let yaml = String::from_utf8(folder.read("out/storey_0.yaml")).unwrap();
    let pgm = folder.read("out/storey_0.pgm");
    let numbers = |text: &str| {
        text.split([' ', ',', '[', '\n']).filter_map(|word| word.parse().ok()).collect::<Vec<f64>>()
    };
    let ([resolution, x, y, ..], [width, height, ..]) =
        (&numbers(&yaml)[..], &numbers(&String::from_utf8_lossy(&pgm[..20]))[..])
    else {
        panic!("{yaml}")
    };
    let pixels = &pgm[pgm.len() - (width * height) as usize..];
    for own in tum::read(&folder.path("out/trajectory.tum")).unwrap() {
        let [column, row] = [own.pose.translation.x - x, own.pose.translation.y - y]
            .map(|length| (length / resolution).floor());
        assert_ne!(pixels[((height - 1.0 - row) * width + column) as usize], 0);
    }
    assert!([0, 205, 254].iter().all(|shade| pixels.iter().filter(|pixel| *pixel == shade).count() > 1000));

    let pcd = folder.read("out/map.pcd");
    let count = folder.summary()["map"]["points"].as_u64().unwrap() as usize;
    assert!(pcd[..pcd.len() - 12 * count].ends_with(format!("POINTS {count}\nDATA binary\n").as_bytes()));
}

#[test]
fn wrong_map_settings_are_named() {
    let folder = Folder::with_walk();
    for (rig, phrase) in [
        ("terrain: {step_height_m: 20}", "`terrain.step_height_m`"),
        ("classes: [{label: 0, name: floor}]", "`classes`"),
        ("depth: {topics: [/nowhere]}", "/nowhere"),
    ] {
        folder.write("rig.yaml", rig);
        folder.expect("run bag -o out --config rig.yaml", 2, &[phrase]);
    }
}
