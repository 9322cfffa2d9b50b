//! A depth camera with a colour image, and a segmenter that makes mistakes.

use rand::RngExt;
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, Vec3};
use surefoot_io::Message;
use surefoot_types::{Class, DepthImage, Measurement, Paint, Painting, Stamp};

use crate::parallel::in_parallel;
use crate::random::{self, gaussian};
use crate::world::{Hit, Ray, Surface};
use crate::{Simulation, camera};

/// Seconds between frames.
const PERIOD: f64 = 0.1;
/// The time of the first frame, in s. The sensors are not synchronised.
const FIRST_FRAME: f64 = 0.043;
/// Pixels beyond this range have no depth, in m.
const MAX_RANGE: f64 = 6.0;
/// In 1/m. As in a stereo camera, the error of a depth grows with its square.
const INVERSE_DEPTH_SIGMA: f64 = 0.002;
/// A segmenter's mistakes come in patches. They are square tiles with this side, in pixels.
const TILE_SIDE: usize = 8;
/// The chance that a tile has a random label.
const MISLABEL_PROBABILITY: f64 = 0.2;

/// The rig file that says what each label means.
pub(crate) const CLASSES: &str = "classes:
  - {label: 1, name: floor, colour: [170, 165, 150]}
  - {label: 2, name: wall, colour: [120, 140, 165]}
  - {label: 3, name: stairs, colour: [235, 170, 40]}
  - {label: 4, name: cupboard, colour: [170, 95, 160], room: store}
  - {label: 5, name: table, colour: [60, 180, 170], room: office}
  - {label: 6, name: person, colour: [220, 70, 60], moves: true}
";

/// What a depth camera takes at one time.
pub struct DepthFrame {
    stamp: Stamp,
    width: usize,
    depths: Vec<f32>,
    labels: Vec<u8>,
    colours: Vec<[u8; 3]>,
}

impl DepthFrame {
    /// The depths, the labels as painter 0, and the colours as painter 1.
    pub fn measurements(self) -> [Measurement; 3] {
        let painting = |camera, pixels| Measurement::Painting(Painting { stamp: self.stamp, camera, pixels });
        [
            Measurement::Depth(DepthImage { stamp: self.stamp, sensor: 0, depths: self.depths }),
            painting(0, Paint::Labels(self.labels.into_iter().map(u16::from).collect())),
            painting(1, Paint::Colours(self.colours)),
        ]
    }

    pub(crate) fn messages(self) -> [Message; 4] {
        let image = |name: &str, encoding, pixel_bytes: usize, data: &[u8]| {
            Message::image(
                &format!("/depth/{name}"),
                self.stamp,
                "depth",
                encoding,
                [self.width, pixel_bytes * self.width],
                data,
            )
        };
        let millimetres: Vec<u8> =
            self.depths.iter().flat_map(|depth| ((1e3 * depth).round() as u16).to_le_bytes()).collect();
        [
            Message::pinhole("/depth/camera_info", self.stamp, "depth", &camera::depth_intrinsics()),
            image("colour", "rgb8", 3, self.colours.as_flattened()),
            image("image_raw", "16UC1", 2, &millimetres),
            image("labels", "mono8", 1, &self.labels),
        ]
    }
}

impl Simulation {
    /// The classes of all labels but the person's. A room with a table is an office.
    pub fn classes() -> Vec<Class> {
        let class = |surface: Surface| Class {
            label: surface as u16,
            name: format!("{surface:?}").to_lowercase(),
            room: (surface == Surface::Table).then(|| "office".to_owned()),
            ..Class::default()
        };
        Surface::ALL.into_iter().filter(|surface| *surface != Surface::Person).map(class).collect()
    }

    /// The depth camera's frames.
    pub fn depth_frames(&self) -> impl Iterator<Item = DepthFrame> {
        let count = if self.depth.is_some() { ((self.duration() - 0.05) / PERIOD) as usize } else { 0 };
        let base_from_camera = self.depth.as_ref().map(|camera| camera.base_from_camera).unwrap_or_default();
        in_parallel(count, move |index| {
            let stamp = Self::START.plus(FIRST_FRAME + index as f64 * PERIOD);
            let world_from_camera = self.place_from_base(stamp) * base_from_camera;
            let mut frame = self.depth_frame(stamp, &world_from_camera, &camera::depth_intrinsics());
            if self.scenario.is_drawn {
                frame.stamp = stamp.plus(Self::DRAWN_DEPTH_DELAY);
                frame.depths.iter_mut().for_each(|depth| *depth *= Self::DRAWN_DEPTH_SCALE as f32);
            }
            frame
        })
    }

    /// The frame of a depth camera at any pose. Distortion is ignored.
    pub fn depth_frame(&self, stamp: Stamp, world_from_camera: &Pose, intrinsics: &Intrinsics) -> DepthFrame {
        let time = stamp.since(Self::START);
        let [width, height] = intrinsics.size;
        let origin = world_from_camera.translation.vector;
        let movers = self.movers(time);
        let mut rng = random::generator(self.scenario.seed, "depth", (1e3 * time) as usize);
        // Each row of tiles has `width` entries, of which only the first are read.
        let wrong_labels: Vec<_> = (0..width * height / TILE_SIDE).map(|_| wrong_label(&mut rng)).collect();
        let mut frame =
            DepthFrame { stamp, width, depths: Vec::new(), labels: Vec::new(), colours: Vec::new() };
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let pixel = Pixel::new(x as f64, y as f64);
            let bearing = (pixel - intrinsics.centre).component_div(&intrinsics.focal).push(1.0).normalize();
            let direction = world_from_camera * bearing;
            let ray = Ray::new(origin, direction);
            let nearest = match movers.first_hit(&ray) {
                Some((_, range)) => Hit { range, surface: Surface::Person },
                None => Hit { range: camera::SKY_RANGE, surface: Surface::Wall },
            };
            let Hit { range, surface } = self.world.first_hit(&ray, nearest);
            let depth = ((range * bearing.z).recip() + gaussian(&mut rng, INVERSE_DEPTH_SIGMA)).recip();
            let label = wrong_labels[y / TILE_SIDE * width + x / TILE_SIDE].unwrap_or(surface);
            let grey = camera::texture(&(origin + direction * range), 2.0 * range / intrinsics.focal.x);
            frame.depths.push(if range < MAX_RANGE { depth as f32 } else { 0.0 });
            frame.labels.push(label as u8);
            frame.colours.push(
                (tint(surface) * grey * self.scenario.optics.colour_gain(&bearing, time))
                    .map(|value| value as u8)
                    .into(),
            );
        }
        frame
    }
}

/// A random label for one tile, or none if the segmenter gets that tile right.
fn wrong_label(rng: &mut impl RngExt) -> Option<Surface> {
    rng.random_bool(MISLABEL_PROBABILITY).then(|| Surface::ALL[rng.random_range(0..Surface::ALL.len())])
}

/// The factors that turn a grey level into red, green and blue.
fn tint(surface: Surface) -> Vec3 {
    match surface {
        Surface::Floor | Surface::Stairs => Vec3::new(1.3, 1.0, 0.7),
        Surface::Wall => Vec3::new(1.4, 1.4, 1.35),
        Surface::Cupboard | Surface::Table => Vec3::new(0.6, 0.9, 1.2),
        Surface::Person => Vec3::new(1.4, 0.4, 0.4),
    }
}
