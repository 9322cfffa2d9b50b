//! A calibrated rig, as a rig file and a camchain that `run` takes.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use serde_json::{Map, Value};
use surefoot_types::{Adjustment, CameraRig, Fault, Finding, Sensor, SensorEstimate, SensorId, SensorKind};

use super::{Staged, kalibr};
use crate::{Plan, Result, rig_file, text};

/// The files of a camera's light, from the rig file's folder.
pub struct LightFiles {
    /// Its `pcalib.txt`.
    pub response: String,
    /// Its `vignette.png`.
    pub vignette: String,
}

/// All that has been found of a rig.
pub struct CalibratedRig<'a> {
    /// How the recording was read, with the calibration that the estimates count from.
    pub plan: &'a Plan,
    /// The faults that its decoder has undone.
    pub corrected: &'a [Finding],
    /// Their adjustments that are in use are written.
    pub estimates: &'a [SensorEstimate],
    /// By topic.
    pub lights: &'a BTreeMap<String, LightFiles>,
}

impl CalibratedRig<'_> {
    /// Writes `rig.yaml`, with all else that the user's own rig file says, and with cameras, `camchain-imucam.yaml`.
    pub fn stage(&self, folder: &Path, users_own: Option<&Path>) -> Result<Vec<Staged>> {
        let settings =
            users_own.map(|path| text::read_yaml(path, rig_file::CURE)).transpose()?.unwrap_or_default();
        let mut files = vec![Staged::write(&folder.join("rig.yaml"), |file| self.write_rig(file, settings))?];
        let cameras = self.cameras();
        if !cameras.is_empty() {
            let base_from_imu = self.plan.rig.imu().map(|imu| imu.base_from_imu);
            let path = folder.join("camchain-imucam.yaml");
            files.push(Staged::write(&path, |file| {
                kalibr::write_camchain(file, &cameras, base_from_imu.as_ref())
            })?);
        }
        Ok(files)
    }

    fn write_rig(&self, out: &mut impl Write, mut settings: Map<String, Value>) -> io::Result<()> {
        settings.remove("sensors");
        // The camchain has the cameras' whole time offsets.
        settings
            .get_mut("cameras")
            .and_then(Value::as_object_mut)
            .map(|cameras| cameras.remove("time_offset_s"));
        settings.insert("base_frame".into(), self.plan.base_frame.as_str().into());
        writeln!(
            out,
            "# Written by `surefoot calibrate`. What `sensors` says comes over TF and over any calibration file."
        )?;
        settings.iter().try_for_each(|(key, value)| writeln!(out, "{key}: {value}"))?;

        writeln!(out, "sensors:")?;
        let mut written = Vec::new();
        // A topic may serve two stages. Then the tracked camera counts, and not the virtual one.
        let real_cameras = self.plan.rig.real_cameras().len();
        for sensor in self.plan.rig.sensors() {
            let is_listed = match sensor.id.kind {
                SensorKind::Camera => sensor.id.index < real_cameras,
                kind => matches!(kind, SensorKind::Lidar | SensorKind::Depth | SensorKind::Painter),
            };
            if let Some(topic) =
                self.plan.topic(sensor.id).filter(|topic| is_listed && !written.contains(topic))
            {
                written.push(topic);
                self.write_sensor(out, sensor, topic)?;
            }
        }
        self.write_imu(out)
    }

    fn write_imu(&self, out: &mut impl Write) -> io::Result<()> {
        let Some(input) = self.plan.input(SensorId::IMU) else { return Ok(()) };
        writeln!(out, "  {}:", Value::from(input.topic.as_str()))?;
        let given = input.tuning.imu_matrices.unwrap_or(Adjustment::default().imu_matrices());
        for ((name, found), given) in ["gyro_matrix", "accel_matrix"]
            .iter()
            .zip(self.adjustment(SensorId::IMU).imu_matrices())
            .zip(given)
        {
            writeln!(out, "    {name}: {:.5?}", (found * given).transpose().as_slice())?;
        }
        Ok(())
    }

    fn write_sensor(&self, out: &mut impl Write, sensor: &Sensor, topic: &str) -> io::Result<()> {
        let adjustment = self.adjustment(sensor.id);
        let tuning = self.plan.input(sensor.id).map(|input| input.tuning.clone()).unwrap_or_default();
        let pose = adjustment.extrinsics(&sensor.base_from_sensor);
        let [x, y, z] = pose.translation.vector.into();
        let [i, j, k, w] = pose.rotation.coords.into();
        writeln!(out, "  {}:", Value::from(topic))?;
        writeln!(out, "    base_from_sensor:")?;
        writeln!(out, "      xyz_m: [{x:.5}, {y:.5}, {z:.5}]")?;
        writeln!(out, "      quaternion_xyzw: [{i:.8}, {j:.8}, {k:.8}, {w:.8}]")?;
        if sensor.id.kind == SensorKind::Camera {
            writeln!(out, "    readout_s: {:.5}", sensor.readout + adjustment.readout())?;
        } else if !tuning.is_tracked {
            writeln!(out, "    time_offset_s: {:.5}", self.time_offset(sensor.id))?;
        }
        if sensor.id.kind == SensorKind::Depth {
            let of_unit = |finding: &Finding| match finding.fault {
                Fault::DepthScale(scale) if finding.sensor == sensor.id => scale,
                _ => 1.0,
            };
            let found = adjustment.scale() * self.corrected.iter().map(of_unit).product::<f64>();
            writeln!(out, "    depth_scale: {:.5}", tuning.depth_scale.unwrap_or(1.0) * found)?;
        }
        if let Some(LightFiles { response, vignette }) = self.lights.get(topic) {
            writeln!(out, "    response: {response}")?;
            writeln!(out, "    vignette: {vignette}")?;
        }
        Ok(())
    }

    /// The frame cameras, then the event cameras.
    fn cameras(&self) -> Vec<kalibr::Camera> {
        let rig = &self.plan.rig;
        let named = |kind, all: Vec<CameraRig>| {
            all.into_iter().enumerate().map(move |(index, own)| (SensorId::new(kind, index), own))
        };
        let camera = |(id, own): (SensorId, CameraRig)| {
            let adjustment = self.adjustment(id);
            kalibr::Camera {
                topic: self.plan.topic(id).unwrap_or_default().to_owned(),
                rig: CameraRig {
                    base_from_camera: adjustment.extrinsics(&own.base_from_camera),
                    intrinsics: adjustment.intrinsics(&own.intrinsics),
                },
                time_offset: self.plan.time_offset(id) + self.time_offset(id),
            }
        };
        // Those that are tracked are among the cameras already.
        let events = named(SensorKind::EventCamera, rig.event_pair().into_iter().flatten().collect());
        named(SensorKind::Camera, rig.real_cameras()).chain(events).map(camera).collect()
    }

    /// A painting camera has its twin's.
    fn adjustment(&self, sensor: SensorId) -> Adjustment {
        let own = self
            .plan
            .rig
            .twins
            .iter()
            .find(|(painter, _)| *painter == sensor)
            .map_or(sensor, |(_, twin)| *twin);
        self.estimates
            .iter()
            .find(|estimate| estimate.sensor == own)
            .map(|estimate| estimate.applied)
            .unwrap_or_default()
    }

    /// In s, beyond what the sections of the rig file and the calibration files gave.
    fn time_offset(&self, sensor: SensorId) -> f64 {
        let of_clock = |finding: &Finding| match finding.fault {
            // All cameras share one clock.
            Fault::ClockOffset(offset)
                if finding.sensor == sensor
                    || [finding.sensor.kind, sensor.kind] == [SensorKind::Camera; 2] =>
            {
                offset
            }
            _ => 0.0,
        };
        let tuned = self.plan.input(sensor).map_or(0.0, |input| input.tuning.time_offset);
        tuned + self.corrected.iter().map(of_clock).sum::<f64>() + self.adjustment(sensor).time_offset()
    }
}
