//! Teaching, labelling photos, and the segmenter in a run. The models come from the hub, through its cache.

use std::fs;

use image::{GrayImage, Luma, Rgb, RgbImage};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{Measurement, Paint, Painting};

use crate::Folder;

const WALK: Scenario = Scenario { seconds: 4.0, standing: 0.0, has_legs: false, ..Scenario::QUADRUPED };

impl Folder {
    fn save(&self, name: &str, image: impl Into<image::DynamicImage>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        image.into().save(self.path(name)).unwrap();
    }
}

/// Stripes left of a column, and a chequerboard right of it.
fn textures(border: u32, period: u32) -> RgbImage {
    RgbImage::from_fn(240, 150, |x, y| match (x < border, x / period % 2, y / period % 2) {
        (true, 0, _) => Rgb([30, 140, 40]),
        (true, ..) => Rgb([200, 220, 90]),
        (false, across, down) => Rgb([if across == down { 230 } else { 20 }; 3]),
    })
}

#[test]
fn what_is_taught_on_two_photos_is_found_on_others() {
    let folder = Folder::new();
    for (name, border, period) in [("a", 80, 7), ("b", 170, 10)] {
        folder.save(&format!("examples/segments/{name}.jpg"), textures(border, period));
        // A scribble on each, at half the photo's size.
        let label = |x: u32, y: u32| {
            if !(20..55).contains(&y) {
                0
            } else if 2 * x < border {
                3
            } else {
                200
            }
        };
        folder.save(
            &format!("examples/segments/{name}.png"),
            GrayImage::from_fn(120, 75, |x, y| Luma([label(x, y)])),
        );
        folder.save(&format!("examples/rooms/the lawn/{name}.JPG"), textures(240, period));
        folder.save(&format!("examples/rooms/hall/{name}.png"), textures(0, period));
    }
    folder.expect(
        "teach examples -o lesson",
        0,
        &["labels       3, 200", "rooms        hall, the lawn", "6 photos"],
    );
    for (name, border) in [("mixed.jpg", 125), ("lawn.jpg", 240), ("hall.png", 0)] {
        folder.save(name, textures(border, 9));
    }
    folder.expect("label mixed.jpg lawn.jpg hall.png --taught lesson -o out", 0, &[]);
    let rooms: serde_json::Value = serde_json::from_slice(&folder.read("out/rooms.json")).unwrap();
    assert!(rooms["lawn.jpg"] == "the lawn" && rooms["hall.png"] == "hall", "{rooms}");
    let labels = image::open(folder.path("out/mixed.png")).unwrap();
    let labels = labels.as_luma8().unwrap();
    let right =
        labels.enumerate_pixels().filter(|(x, _, label)| label[0] == if *x < 125 { 3 } else { 200 }).count();
    assert!(labels.dimensions() == (240, 150) && right > labels.len() * 9 / 10, "{right}");
    assert!(folder.path("out/previews/mixed.jpg").exists());
    folder.expect("label hall.png --taught lesson -o .", 2, &["its results would replace it"]);
    folder.expect(
        "label mixed.jpg out/mixed.png --taught lesson -o more",
        2,
        &["would replace those of mixed.jpg"],
    );
}

#[test]
fn bad_examples_lessons_and_models_are_named_before_anything_is_downloaded() {
    let folder = Folder::new();
    let refused = |line: &str, phrase: &str| folder.expect(&format!("{line} --models models"), 2, &[phrase]);
    let teach = |phrase: &str| refused("teach examples -o lesson", phrase);
    teach("examples: there are no examples here");
    folder.save("examples/segments/a.jpg", textures(80, 7));
    teach("a.jpg: it has no label image");
    folder.save("examples/segments/a.png", GrayImage::new(150, 240));
    teach("a.png: it is 150 x 240, but its photo is 240 x 150");
    folder.save("examples/segments/a.png", GrayImage::new(240, 150));
    teach("no pixel is labelled");
    folder.save("examples/segments/a.png", textures(80, 7));
    teach("it is in colour");
    folder.save("examples/segments/a.png", image::ImageBuffer::from_pixel(240, 150, Luma([1000_u16])));
    teach("it has the label 1000");
    folder.save("examples/segments/a.png", GrayImage::from_pixel(240, 150, Luma([1])));
    teach("dinov2-small/model.safetensors: the model facebook/dinov2-small is missing");
    fs::create_dir_all(folder.path("models/dinov2-small")).unwrap();
    folder.write("models/dinov2-small/model.safetensors", "version https://git-lfs.github.com/spec/v1");
    teach("is damaged: it ends after 42 of 88249960 bytes");
    folder.write("examples/segments/a.jpg", "no photo");
    teach("a.jpg: cannot read this photo");
    refused("label a.jpg -o out --taught examples/segments/a.jpg", "this is no lesson");
    refused("label a.jpg -o out --rooms kitchen,,hall", "`` is no name for a room");
    refused("label a.jpg -o out --rooms kitchen", "google/siglip-base-patch16-224 is missing");
}

#[test]
fn a_taught_class_is_mapped_and_forbidden_and_a_taught_room_is_a_goal() {
    let simulation = Simulation::new(WALK);
    let is_unused = |topic: &str| topic.starts_with("/cam") || topic == "/depth/labels";
    let messages = simulation.messages().filter(|message| !is_unused(&message.topic.name));
    let folder = Folder::recorded(&simulation, messages.collect());
    // The floor is brown, and gets the label 9.
    let elsewhere = Simulation::new(Scenario { seed: 2, ..WALK });
    for (number, frame) in elsewhere.depth_frames().step_by(13).enumerate() {
        let [
            Measurement::Depth(depths),
            _,
            Measurement::Painting(Painting { pixels: Paint::Colours(colours), .. }),
        ] = frame.measurements()
        else {
            unreachable!()
        };
        let photo = RgbImage::from_raw(160, 120, colours.as_flattened().to_vec()).unwrap();
        let label =
            |([red, _, blue], depth): (&[u8; 3], f32)| match u16::from(*red) > u16::from(*blue) * 3 / 2 {
                _ if depth == 0.0 => 0,
                true => 9,
                false => 2,
            };
        let labels = colours.iter().zip(depths.depths).map(label).collect();
        folder
            .save(&format!("examples/segments/{number}.png"), GrayImage::from_raw(160, 120, labels).unwrap());
        folder.save(&format!("examples/segments/{number}.jpg"), photo.clone());
        folder.save(&format!("examples/rooms/ward/{number}.jpg"), photo);
    }
    folder.expect("teach examples -o lesson", 0, &[]);
    let run = |class: &str, flags: &str| {
        folder.write(
            "rig.yaml",
            format!("segmenter: {{frames_per_s: 0.8}}\nclasses: [{{label: 9, name: wet floor, {class}}}]"),
        );
        let line = format!("run bag -o out --config rig.yaml --no-loops --taught lesson {flags}");
        folder.expect(&line, 0, &["segmenter    /depth/colour", "ward 1", "wet floor", "ceiling"]);
        assert_eq!(folder.summary()["segmenter"]["frames"], 4);
        (folder.read("out/map.ply"), folder.summary()["map"]["walkable_m2"].as_f64().unwrap())
    };
    let (map, walkable) = run("no_step: false", "");
    folder.expect("plan out --from=0.5,0,0 --to Ward", 0, &["\n"]);
    folder.expect("plan out --from=0.5,0,0 --to attic", 2, &["no room is called `attic`", "ward 1"]);
    let (same_map, less_walkable) = run("no_step: true", "--threads 3");
    assert!(less_walkable < walkable - 5.0, "{less_walkable} {walkable}");
    // What is forbidden changes no surface, and neither do the threads.
    assert!(map == same_map);
}

#[test]
fn only_a_segmenter_that_is_on_needs_models_and_a_camera_and_a_grey_one_will_do() {
    let folder = crate::walk::bag(&["/lidar", "/imu", "/cam"], []);
    let run = "run bag -o out --calib camchain.yaml --no-loops";
    folder.expect(&format!("{run} --models nowhere"), 0, &[]);
    assert!(folder.summary()["segmenter"].is_null());
    folder.expect(&format!("{run} --models nowhere --segment"), 2, &["facebook/detr-resnet-50 is missing"]);
    folder.expect(&format!("{run} --segment --no-map"), 2, &["cannot be used with"]);
    folder.expect(&format!("{run} --segment"), 0, &["segmenter    /cam0/image_raw", "floor", "wall"]);
    assert_eq!(folder.summary()["map"]["counts"]["late_images"], 0);
    Folder::with_walk().expect(
        "run bag -o out --segment",
        2,
        &["the segmenter has no colour or grey camera"],
    );
}
