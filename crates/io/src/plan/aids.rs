//! What the backend reads itself, beside the IMU: legs, the robot's own odometry, and satellite fixes.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{SensorKind, SensorModel};

use super::{Plan, choose, legs, mounts};
use crate::message::Kind;
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

/// A robot's footfalls ring faster than its IMU samples, which no guess of a noise density can cover.
const FOOTFALL_ALIASING: f64 = 0.5;

#[derive(Clone, Debug)]
pub(crate) struct OdometryInput {
    pub(crate) topic: String,
    /// The base in the frame whose poses the topic gives.
    pub(crate) child_from_base: Pose,
}

/// The robot's own odometry. A recording of our nodes holds ours too.
pub(super) fn odometry_topic<'a>(survey: &'a Survey, settings: &Settings) -> Result<Option<&'a TopicSurvey>> {
    let is_foreign =
        |entry: &&TopicSurvey| entry.topic.kind == Kind::Odometry && !entry.topic.name.contains("/surefoot/");
    let topics: Vec<_> = survey.topics().filter(is_foreign).collect();
    choose(&topics, settings.rig.odometry.topic.as_deref(), "odometry.topic")
}

impl Plan {
    /// Adds each that is allowed and there. One that cannot be used is an error if the user asked for it.
    pub(super) fn add_aids(&mut self, survey: &Survey, settings: &Settings) -> Result<()> {
        type Add = fn(&mut Plan, &Survey, &Settings) -> Result<()>;
        let steps: [(Sensor, Add); 3] = [
            (Sensor::Legs, Self::add_legs),
            (Sensor::Odometry, Self::add_odometry),
            (Sensor::Gnss, Self::add_gnss),
        ];
        for (sensor, add) in steps.into_iter().filter(|(sensor, _)| settings.allows(*sensor)) {
            match add(self, survey, settings) {
                Err(error) if settings.insists_on(sensor) => return Err(error),
                Err(error) => self.remarks.leave_out_for(&error),
                Ok(()) => {}
            }
        }
        Ok(())
    }

    fn add_legs(&mut self, survey: &Survey, settings: &Settings) -> Result<()> {
        if let Some(entry) =
            survey.topics().find(|entry| entry.topic.kind == Kind::JointState && self.imu.is_none())
        {
            return Err(Error::input(
                &entry.topic.name,
                "legs cannot tell how the body turns",
                "Use an IMU with them.",
            ));
        }
        self.find_legs(survey, settings)?;
        let is_guess =
            settings.calibration.imu.is_none() && settings.rig.imu.accelerometer_noise_density.is_none();
        if is_guess
            && self.legs.is_some()
            && let Some(SensorModel::Imu(noise)) =
                self.rig.of_kind_mut(SensorKind::Imu).next().map(|imu| &mut imu.model)
        {
            noise.aliasing = FOOTFALL_ALIASING;
        }
        Ok(())
    }

    pub(super) fn find_legs(&mut self, survey: &Survey, settings: &Settings) -> Result<()> {
        let frames = mounts::known_frames(survey, settings);
        let found =
            legs::plan(survey, settings, |frame| frames.lookup(&self.base_frame, frame), &mut self.remarks)?;
        if let Some((legs, input)) = found {
            self.rig.add(Pose::identity(), SensorModel::Legs(legs));
            self.legs = Some(input);
        }
        Ok(())
    }

    fn add_odometry(&mut self, survey: &Survey, settings: &Settings) -> Result<()> {
        let Some(entry) = odometry_topic(survey, settings)? else { return Ok(()) };
        if self.legs.is_some() && !settings.names(Sensor::Odometry) && settings.rig.odometry.topic.is_none() {
            let conclusion = format!(
                "{} is left out, since it would count the legs twice; --use can name both",
                entry.topic.name
            );
            self.remarks.conclusions.push(("odometry", conclusion));
            return Ok(());
        }
        self.follow_odometry(entry, survey, settings)
    }

    pub(super) fn follow_odometry(
        &mut self,
        entry: &TopicSurvey,
        survey: &Survey,
        settings: &Settings,
    ) -> Result<()> {
        let topic = entry.topic.name.clone();
        let child = &entry.frame;
        let base = &self.base_frame;
        if !entry.is_sensor() {
            return Err(Error::input(
                topic,
                entry.malformed.clone().unwrap_or_default(),
                "Check what publishes it.",
            ));
        }
        let known =
            mounts::known_frames(survey, settings).lookup(if child.is_empty() { base } else { child }, base);
        let given = settings
            .rig
            .odometry
            .base_from_child
            .filter(|_| !topic.contains("/surefoot/"))
            .map(|mount| mount.0.inverse());
        let child_from_base = given.or(known).ok_or_else(|| {
            let cause = format!("nothing links its child frame `{child}` to `{base}`");
            Error::input(&topic, cause, "Record /tf_static, or set `odometry.base_from_child`.")
        })?;
        self.remarks
            .conclusions
            .push(("odometry", format!("{topic}, of frame `{child}`{}", entry.at_rate())));
        self.rig.add(Pose::identity(), SensorModel::Odometry);
        self.odometry = Some(OdometryInput { topic, child_from_base });
        Ok(())
    }

    fn add_gnss(&mut self, survey: &Survey, settings: &Settings) -> Result<()> {
        let topics: Vec<_> = survey
            .topics()
            .filter(|entry| entry.topic.kind == Kind::NavSatFix && !entry.topic.name.contains("/surefoot/"))
            .collect();
        let Some(entry) = choose(&topics, settings.rig.gnss.topic.as_deref(), "gnss.topic")? else {
            return Ok(());
        };
        let topic = entry.topic.name.clone();
        let frame = &entry.frame;
        if self.imu.is_none() && self.odometry.is_none() {
            return Err(Error::input(topic, "fixes need a map whose z is up", "Use an IMU with them."));
        }
        let known = mounts::known_frames(survey, settings)
            .lookup(&self.base_frame, frame)
            .map(|mount| mount.translation.vector);
        let given = settings.rig.gnss.antenna_xyz_m.map(|xyz| Vec3::from(xyz.map(|value| value.0)));
        let antenna = given.or(known).unwrap_or_else(|| {
            let warning = format!("{topic}: nothing places its frame `{frame}`, so the antenna is taken to be at the base. Set `gnss.antenna_xyz_m`");
            self.remarks.warnings.push(warning);
            Vec3::zeros()
        });
        let conclusion = format!(
            "{topic}{}; antenna at {:.3} {:.3} {:.3} m",
            entry.at_rate(),
            antenna.x,
            antenna.y,
            antenna.z
        );
        self.remarks.conclusions.push(("gnss", conclusion));
        self.rig.add(antenna.into(), SensorModel::Gnss);
        self.gnss = Some(topic);
        Ok(())
    }
}
