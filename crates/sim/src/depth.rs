//! A depth camera with a colour image, and a segmenter that errs.

use rand::Rng;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::{Pose, Vec3};
use surefoot_io::Message;
use surefoot_types::{Class, DepthImage, Measurement, Paint, Painting, Stamp};

use crate::world::{Ray, Stuff};
use crate::{Simulation, camera, gaussian};

/// Seconds between frames.
const PERIOD: f64 = 0.1;
/// In m.
const FARTHEST: f64 = 6.0;
/// Of an inverse depth, in 1/m.
const NOISE: f64 = 0.002;
/// The share of the label image's tiles that are of a random class, and a tile's side in pixels.
const WRONG_TILES: (f64, usize) = (0.2, 8);

/// The rig file's part that tells of the labels.
pub(crate) const CLASSES: &str = "classes:
  - {label: 1, name: floor, colour: [170, 165, 150]}
  - {label: 2, name: wall, colour: [120, 140, 165]}
  - {label: 3, name: stairs, colour: [235, 170, 40]}
  - {label: 4, name: cupboard, colour: [170, 95, 160], room: store}
  - {label: 5, name: table, colour: [60, 180, 170], room: office}
  - {label: 6, name: person, colour: [220, 70, 60], moves: true}
";

pub(crate) fn intrinsics() -> Intrinsics {
    Intrinsics {
        focal: Pixel::repeat(90.0),
        centre: Pixel::new(79.5, 59.5),
        size: [160, 120],
        model: Model::Unified(0.0, [0.0; 8]),
    }
}

/// What a depth camera takes at one time.
pub struct DepthFrame {
    stamp: Stamp,
    width: usize,
    depths: Vec<f32>,
    labels: Vec<u8>,
    colours: Vec<[u8; 3]>,
}

impl DepthFrame {
    /// For a rig whose first painter has the labels, and whose second has the colours.
    pub fn measurements(self) -> [Measurement; 3] {
        let painting = |camera, pixels| Measurement::Painting(Painting { stamp: self.stamp, camera, pixels });
        [
            Measurement::Depth(DepthImage { stamp: self.stamp, sensor: 0, depths: self.depths }),
            painting(0, Paint::Labels(self.labels.into_iter().map(u16::from).collect())),
            painting(1, Paint::Colours(self.colours)),
        ]
    }

    pub(crate) fn messages(self) -> [Message; 4] {
        let image = |name: &str, encoding, size: usize, data: &[u8]| {
            Message::image(
                &format!("/depth/{name}"),
                self.stamp,
                "depth",
                encoding,
                [self.width, size * self.width],
                data,
            )
        };
        let millimetres: Vec<u8> =
            self.depths.iter().flat_map(|depth| ((1e3 * depth).round() as u16).to_le_bytes()).collect();
        [
            Message::pinhole("/depth/camera_info", self.stamp, "depth", &intrinsics()),
            image("colour", "rgb8", 3, self.colours.as_flattened()),
            image("image_raw", "16UC1", 2, &millimetres),
            image("labels", "mono8", 1, &self.labels),
        ]
    }
}

impl Simulation {
    /// The labels' meanings, for a rig whose rooms are named after their tables.
    pub fn classes() -> Vec<Class> {
        let class = |stuff: Stuff| Class {
            label: stuff as u16,
            name: format!("{stuff:?}").to_lowercase(),
            room: (stuff == Stuff::Table).then(|| "office".to_owned()),
            ..Class::default()
        };
        Stuff::ALL.into_iter().filter(|stuff| *stuff != Stuff::Person).map(class).collect()
    }

    /// The depth camera's frames.
    pub fn depth_frames(&self) -> impl Iterator<Item = DepthFrame> {
        let count = if self.depth.is_some() { ((self.duration() - 0.05) / PERIOD) as usize } else { 0 };
        crate::in_parallel(count, |index| {
            let stamp = Self::START.plus(0.043 + index as f64 * PERIOD);
            let mount = self.depth.as_ref().map(|camera| camera.base_from_camera).unwrap_or_default();
            self.depth_frame(stamp, &(self.world_from_base(stamp) * mount), &intrinsics())
        })
    }

    /// What any pinhole would take from anywhere.
    pub fn depth_frame(&self, stamp: Stamp, world_from_camera: &Pose, intrinsics: &Intrinsics) -> DepthFrame {
        let time = stamp.since(Self::START);
        let [width, height] = intrinsics.size;
        let mut rng = crate::random(self.scenario.seed, "depth", (1e3 * time) as usize);
        let person = self.scenario.place.passer_by(time);
        let mut wrong =
            || rng.random_bool(WRONG_TILES.0).then(|| Stuff::ALL[rng.random_range(0..Stuff::ALL.len())]);
        let tiles: Vec<Option<Stuff>> = (0..width * height / WRONG_TILES.1).map(|_| wrong()).collect();
        let mut frame =
            DepthFrame { stamp, width, depths: Vec::new(), labels: Vec::new(), colours: Vec::new() };
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let own = (Pixel::new(x as f64, y as f64) - intrinsics.centre)
                .component_div(&intrinsics.focal)
                .push(1.0)
                .normalize();
            let origin = world_from_camera.translation.vector;
            let direction = world_from_camera * own;
            let ray = Ray::new(origin, direction);
            let nearest = person
                .as_ref()
                .and_then(|person| person.hit(&ray))
                .map_or((200.0, Stuff::Wall), |range| (range, Stuff::Person));
            let (range, stuff) = self.world.first(&ray, nearest);
            let depth = ((range * own.z).recip() + gaussian(&mut rng, NOISE)).recip();
            let grey = camera::texture(&(origin + direction * range), 2.0 * range / intrinsics.focal.x);
            frame.depths.push(if range < FARTHEST { depth as f32 } else { 0.0 });
            frame.labels.push(tiles[y / WRONG_TILES.1 * width + x / WRONG_TILES.1].unwrap_or(stuff) as u8);
            frame.colours.push((tint(stuff) * grey).map(|value| value as u8).into());
        }
        frame
    }
}

fn tint(stuff: Stuff) -> Vec3 {
    match stuff {
        Stuff::Floor | Stuff::Stairs => Vec3::new(1.3, 1.0, 0.7),
        Stuff::Wall => Vec3::new(1.4, 1.4, 1.35),
        Stuff::Cupboard | Stuff::Table => Vec3::new(0.6, 0.9, 1.2),
        Stuff::Person => Vec3::new(1.4, 0.4, 0.4),
    }
}
