//! `sensor_msgs/CameraInfo`.

use super::Message;
use super::wire::Writer;
use crate::error::Parsed;
use crate::limits;

/// A camera's calibration as ROS has it.
#[derive(Clone, Debug, Default)]
pub struct CameraInfo {
    /// The width and height of the whole sensor.
    pub size: [f64; 2],
    /// The name of the model of distortion.
    pub distortion: String,
    /// `D`, its coefficients.
    pub coefficients: Vec<f64>,
    /// `K`, the raw image's 3 x 3 camera matrix, by rows.
    pub camera_matrix: [f64; 9],
    /// `R`, from the raw camera's frame to the rectified one's, by rows. Zero if it is not known.
    pub rectification: [f64; 9],
    /// `P`, the rectified image's 3 x 4 projection matrix, by rows. Zero if it is not known.
    pub projection: [f64; 12],
    /// The sensor's pixels in one of the image, across and down. Zero means one.
    pub binning: [f64; 2],
    /// The part of the sensor that is read: its corner's x and y, its width and its height. Zero means all.
    pub region: [f64; 4],
}

impl CameraInfo {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let _header = reader.header()?;
        let height = reader.u32()?;
        let width = reader.u32()?;
        let distortion = reader.string()?;
        let coefficients = reader.sequence(limits::SMALL, |reader| reader.f64s().map(|[value]| value))?;
        let camera_matrix = reader.f64s()?;
        let rectification = reader.f64s()?;
        let projection = reader.f64s()?;
        let [across, down, x, y, rows, columns] = [(); 6].map(|()| f64::from(reader.u32().unwrap_or(0)));
        Ok(Self {
            size: [width, height].map(f64::from),
            distortion,
            coefficients,
            camera_matrix,
            rectification,
            projection,
            binning: [across, down],
            region: [x, y, columns, rows],
        })
    }

    /// All of the message after its header.
    pub(crate) fn encode(&self, writer: &mut Writer) {
        writer.size(self.size[1] as usize).size(self.size[0] as usize).string(&self.distortion);
        writer.size(self.coefficients.len()).f64s(&self.coefficients);
        writer.f64s(&self.camera_matrix).f64s(&self.rectification).f64s(&self.projection);
        let [x, y, columns, rows] = self.region;
        for value in self.binning.into_iter().chain([x, y, rows, columns]) {
            writer.size(value as usize);
        }
        writer.u8(0);
    }

    /// That of a pinhole with `fx fy cx cy`, and no distortion.
    pub fn of_pinhole([fx, fy, cx, cy]: [f64; 4], size: [f64; 2]) -> Self {
        Self {
            size,
            distortion: "plumb_bob".to_owned(),
            coefficients: vec![0.0; 5],
            camera_matrix: [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            rectification: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            projection: [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
            ..Self::default()
        }
    }
}
