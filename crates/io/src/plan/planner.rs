//! The one way to a plan. A node takes the same steps as the command, but keeps only the sensors that it reads.

use surefoot_types::{CameraRig, SensorId, SensorKind};

use super::cameras::{self, Camera};
use super::decisions::{Plan, Remarks};
use super::evidence::Evidence;
use super::extrinsics::{self, Extrinsics, Sensors};
use super::imu::{self, Imu};
use super::lidar::{self, Lidar};
use super::mapping::{self, TrackedCamera};
use super::{events, legs, naming, navigation, refusals, rgbd, segmenter, sensors};
use crate::message::Kind;
use crate::{Error, Result, Role, Settings, Survey, TopicSurvey};

impl Plan {
    /// Concludes what it can. Where it cannot tell, the error names the setting.
    pub fn new(survey: &Survey, settings: &Settings) -> Result<Self> {
        Planner::new(&naming::with_sensor_frames(survey, settings), settings).plan(&Self::default())
    }

    /// The plan of a running node, with the sensors whose drivers have started since. Its base, its IMU and the
    /// numbers of its LiDARs stay, and so do a camera front end's cameras.
    pub fn revised(&self, survey: &Survey, settings: &Settings) -> Result<Self> {
        let survey = &naming::with_sensor_frames(survey, settings);
        let planner = Planner::new(survey, settings);
        let warning = planner.about_better_imu(self);
        let mut revised = match settings.role {
            Role::FrontEnd(SensorKind::Camera | SensorKind::EventCamera) => {
                let mut same = self.clone();
                same.rig.mapping.dense_stereo =
                    self.rig.mapping.dense_stereo && !planner.has_range_sensor(&self.base_frame);
                same
            }
            _ => planner.plan(self)?,
        };
        let mut lidars = revised.topics(SensorKind::Lidar);
        let keeps_lidars = self.topics(SensorKind::Lidar).all(|topic| lidars.next() == Some(topic));
        drop(lidars);
        if revised.base_frame != self.base_frame || !keeps_lidars {
            let cause = "what has come since the start would change the base frame or the LiDARs";
            return Err(Error::input(&survey.name, cause, "Restart the nodes to use it."));
        }
        revised.remarks.warnings.extend(warning.filter(|new| !revised.remarks.warnings.contains(new)));
        Ok(revised)
    }
}

struct Planner<'a> {
    evidence: Evidence<'a>,
    settings: &'a Settings,
    plan: Plan,
}

/// The sensors that decide the base frame.
struct Primary<'a> {
    imu: Option<Imu<'a>>,
    lidars: Vec<Lidar<'a>>,
    cameras: Vec<Camera<'a>>,
    event_cameras: Vec<Camera<'a>>,
    /// Only when there is none of those.
    odometry: Option<&'a TopicSurvey>,
}

impl<'a> Planner<'a> {
    fn new(survey: &'a Survey, settings: &'a Settings) -> Self {
        Self { evidence: Evidence::new(survey, settings), settings, plan: Plan::default() }
    }

    /// `earlier` is the plan that a node has been following, or an empty one.
    fn plan(mut self, earlier: &Plan) -> Result<Plan> {
        if self.settings.role == Role::Segmenter {
            return segmenter::plan_alone(&self.evidence);
        }
        self.name_what_is_not_read();
        let primary = self.find_primary_sensors(earlier)?;
        let extrinsics = self.find_extrinsics(&primary)?;
        self.add_primary_sensors(&primary, &extrinsics)?;
        self.add_secondary_sensors(&primary)?;
        self.add_shared_settings()?;
        // Without a LiDAR, other ranges give the shape by which a place of the atlas is recognised.
        let needs_shape = self.settings.localises
            && self.settings.role == Role::All
            && !self.plan.rig.has(SensorKind::Lidar);
        if self.settings.maps || needs_shape {
            self.add_mapper_sensors()?;
            self.choose_source_of_ranges();
        }
        sensors::apply(&mut self.plan, self.evidence.survey, self.settings)?;
        match self.settings.role {
            Role::All | Role::FrontEnd(_) => refusals::check_sufficiency(&self.plan, &self.evidence)?,
            // Front ends elsewhere may be all that it needs.
            Role::Backend => {
                self.plan.remarks.is_incomplete |= refusals::lacking(&self.plan, self.settings).is_some()
            }
            Role::Mapper { .. } | Role::Segmenter => {}
        }
        tracing::debug!(
            base = %self.plan.base_frame,
            topics = ?self.plan.all_topics().collect::<Vec<_>>(),
            maps = self.plan.maps,
            dense_stereo = self.plan.rig.mapping.dense_stereo,
            "planned"
        );
        Ok(self.plan)
    }

    /// Warns of broken transforms, and of video.
    fn name_what_is_not_read(&mut self) {
        let warnings = &mut self.plan.remarks.warnings;
        for entry in self.evidence.topics(&[Kind::Transforms, Kind::RobotDescription, Kind::LowState]) {
            warnings.extend(
                entry
                    .malformed
                    .as_ref()
                    .map(|cause| format!("{}: left out, in part or whole: {cause}", entry.topic.name)),
            );
        }
        for entry in refusals::videos(&self.evidence).filter(|_| self.settings.reads(SensorKind::Camera)) {
            warnings.push(format!("not used: {}", refusals::video(entry).to_string().replace('\n', ". ")));
        }
    }

    fn find_primary_sensors(&mut self, earlier: &Plan) -> Result<Primary<'a>> {
        let evidence = &self.evidence;
        let settings = self.settings;
        let remarks = &mut self.plan.remarks;
        let mut found = Primary {
            imu: None,
            lidars: Vec::new(),
            cameras: Vec::new(),
            event_cameras: Vec::new(),
            odometry: None,
        };
        if let Role::Mapper { .. } = settings.role {
            found.odometry = Some(navigation::find_poses(evidence)?);
            return Ok(found);
        }

        if settings.reads(SensorKind::Lidar) {
            let in_use: Vec<&str> = earlier.topics(SensorKind::Lidar).collect();
            found.lidars = lidar::find(evidence, &in_use, remarks)?;
        }
        if settings.reads(SensorKind::Camera) {
            found.cameras = cameras::find(evidence, remarks)?;
        }
        if settings.reads(SensorKind::EventCamera) {
            found.event_cameras = events::find(evidence, remarks)?;
            // A single camera's partner may be a moment late.
            remarks.is_incomplete |= settings.is_live() && found.event_cameras.len() < 2;
        }
        let has_front_end =
            !found.lidars.is_empty() || !found.cameras.is_empty() || !found.event_cameras.is_empty();
        let is_self_contained = settings.role != Role::Backend;
        let has =
            |sensor: SensorKind, kind: Kind| settings.reads(sensor) && !evidence.topics(&[kind]).is_empty();
        let has_own_motion =
            has(SensorKind::Legs, Kind::JointState) || has(SensorKind::Odometry, Kind::Odometry);
        if is_self_contained && !has_front_end && !has_own_motion {
            return Err(refusals::nothing_usable(evidence, remarks));
        }

        found.imu = imu::find(evidence, earlier.topic(SensorId::IMU), remarks)?;
        if let Some(imu) = &found.imu {
            let offset = settings.rig.lidar.time_offset_s.0;
            let check = |lidar: Lidar<'a>| {
                refusals::compare_clocks(lidar.entry, offset, imu.entry, settings).map(|()| lidar)
            };
            found.lidars = lidar::keep_usable(found.lidars.into_iter().map(check), remarks)?;
            for camera in found.cameras.iter().chain(&found.event_cameras) {
                refusals::compare_clocks(camera.place.entry, camera.time_offset, imu.entry, settings)?;
            }
        } else if !has_front_end {
            found.odometry = navigation::find_odometry(evidence)?;
            if is_self_contained && found.odometry.is_none() {
                return Err(refusals::nothing_usable(evidence, remarks));
            }
        }
        Ok(found)
    }

    fn find_extrinsics(&self, primary: &Primary) -> Result<Extrinsics> {
        let sensors = Sensors {
            imu: primary.imu.as_ref().map(|imu| imu.entry),
            lidars: primary.lidars.iter().map(|lidar| lidar.entry).collect(),
            cameras: primary
                .cameras
                .iter()
                .chain(&primary.event_cameras)
                .map(|camera| camera.place)
                .collect(),
            odometry: primary.odometry,
        };
        extrinsics::find(&self.evidence, &sensors)
    }

    fn add_primary_sensors(&mut self, primary: &Primary, extrinsics: &Extrinsics) -> Result<()> {
        let plan = &mut self.plan;
        plan.base_frame = extrinsics.base_frame.clone();
        if !plan.base_frame.is_empty() {
            plan.remarks.conclude("poses of", format!("`{}`", plan.base_frame));
        }
        lidar::add(plan, &primary.lidars, &extrinsics.lidars, self.settings)?;
        if let Some((imu, base_from_imu)) = primary.imu.as_ref().zip(extrinsics.imu) {
            imu::add(plan, imu, base_from_imu, &self.evidence);
        }
        let (of_frames, of_events) = extrinsics.cameras.split_at(primary.cameras.len());
        cameras::add(plan, &primary.cameras, of_frames);
        events::add(plan, &primary.event_cameras, of_events);
        if self.settings.role == Role::FrontEnd(SensorKind::Camera) && plan.rig.event_pair().is_some() {
            // Such a pair is another node's.
            plan.rig.remove(SensorKind::EventCamera);
            plan.inputs.retain(|input| input.sensor.kind != SensorKind::EventCamera);
        }
        rgbd::add(plan, &self.evidence);
        Ok(())
    }

    /// Legs, odometry and GNSS.
    fn add_secondary_sensors(&mut self, primary: &Primary) -> Result<()> {
        if let (Role::Mapper { .. }, Some(poses)) = (self.settings.role, primary.odometry) {
            navigation::add_poses(&mut self.plan, poses, &self.evidence)?;
            // The mapper only masks the legs.
            return self.try_to_add(SensorKind::Legs, legs::add);
        }
        self.try_to_add(SensorKind::Legs, legs::add_for_odometry)?;
        self.try_to_add(SensorKind::Odometry, navigation::add_odometry)?;
        self.try_to_add(SensorKind::Gnss, navigation::add_gnss)
    }

    /// A sensor that cannot be used is an error if the user asked for it and it cannot come later, else a warning.
    fn try_to_add(&mut self, kind: SensorKind, add: fn(&mut Plan, &Evidence) -> Result<()>) -> Result<()> {
        if self.settings.reads(kind)
            && let Err(error) = add(&mut self.plan, &self.evidence)
        {
            if self.settings.names(kind) && !self.settings.is_live() {
                return Err(error);
            }
            self.plan.remarks.leave_out_for(&error);
        }
        Ok(())
    }

    fn add_shared_settings(&mut self) -> Result<()> {
        let settings = self.settings;
        let rig = &mut self.plan.rig;
        rig.body = settings.rig.body.iter().map(|part| part.0).collect();
        rig.vision = cameras::vision_settings(settings)?;
        // Localising needs the same place recognition as closing loops.
        rig.closes_loops = settings.closes_loops || settings.localises;
        imu::allow_for_footfalls(&mut self.plan, settings);
        Ok(())
    }

    fn add_mapper_sensors(&mut self) -> Result<()> {
        if !matches!(self.settings.role, Role::All | Role::Mapper { .. }) {
            return Ok(());
        }
        self.plan.rig.mapping.stepping = mapping::stepping(self.settings)?;
        self.plan.rig.mapping.classes = mapping::classes(self.settings)?;
        for sensor in mapping::find(&self.evidence, &self.plan.base_frame, &self.tracked_cameras())? {
            match sensor {
                Ok(sensor) if !self.settings.maps && !sensor.measures_depth() => {}
                Ok(sensor) => mapping::add(&mut self.plan, sensor),
                Err(error) => self.plan.remarks.leave_out_for(&error),
            }
        }
        segmenter::add(&mut self.plan, &self.evidence)
    }

    /// A mapper's node does not track cameras, but concludes the same of them as the node that does.
    fn tracked_cameras(&self) -> Vec<TrackedCamera<'a>> {
        let evidence = &self.evidence;
        if self.settings.role == Role::All {
            let entries =
                self.plan.topics(SensorKind::Camera).filter_map(|topic| evidence.survey.topic(topic));
            let rigs = self.plan.rig.real_cameras();
            return entries
                .zip(rigs)
                .enumerate()
                .map(|(index, (entry, rig))| TrackedCamera {
                    entry,
                    rig,
                    time_offset: self.plan.time_offset(SensorId::new(SensorKind::Camera, index)),
                })
                .collect();
        }
        let base = &self.plan.base_frame;
        let cameras = cameras::find(evidence, &mut Remarks::default()).unwrap_or_default();
        let imu = imu::choose(evidence).ok().flatten();
        let in_use = imu.and_then(|imu| Some((imu.entry, extrinsics::imu_alone(base, evidence, imu.entry)?)));
        let places: Vec<_> = cameras.iter().map(|camera| camera.place).collect();
        let tracked = |(camera, base_from_camera): (&Camera<'a>, Option<_>)| {
            let rig = CameraRig { base_from_camera: base_from_camera?, intrinsics: camera.intrinsics };
            Some(TrackedCamera { entry: camera.place.entry, rig, time_offset: camera.time_offset })
        };
        cameras
            .iter()
            .zip(extrinsics::of_cameras(base, evidence, in_use, &places))
            .filter_map(tracked)
            .collect()
    }

    /// A stereo pair measures depth where nothing else does. With no ranges at all, there is no map.
    fn choose_source_of_ranges(&mut self) {
        let has_pair = self.plan.rig.has_frame_pair() || self.plan.rig.event_pair().is_some();
        let dense_stereo = has_pair && !self.has_range_sensor(&self.plan.base_frame);
        let rig = &mut self.plan.rig;
        rig.mapping.dense_stereo = dense_stereo;
        self.plan.maps = match self.settings.role {
            Role::All if !self.settings.maps => false,
            Role::All => dense_stereo || rig.has(SensorKind::Lidar) || rig.has(SensorKind::Depth),
            // Its ranges may come from other nodes.
            Role::Mapper { .. } => true,
            Role::FrontEnd(_) | Role::Backend | Role::Segmenter => false,
        };
        if dense_stereo {
            self.plan.remarks.conclude("depth", "from the stereo pair".to_owned());
        }
    }

    /// Whether the robot has a LiDAR or a depth camera that is used, by this host or by another.
    fn has_range_sensor(&self, base: &str) -> bool {
        // An error means that the LiDAR which the user has named has not been heard yet.
        let has_lidar = !lidar::candidates(&self.evidence).is_ok_and(|clouds| clouds.is_empty());
        let for_mapper = || mapping::find(&self.evidence, base, &[]).unwrap_or_default();
        has_lidar || for_mapper().iter().flatten().any(|sensor| sensor.measures_depth())
    }

    /// Changing the IMU would end the session, so a node keeps its own. But all nodes must use the same one.
    fn about_better_imu(&self, current: &Plan) -> Option<String> {
        let in_use = current.topic(SensorId::IMU)?;
        let better = &imu::choose(&self.evidence).ok()??.entry.topic.name;
        (better != in_use).then(|| {
            format!(
                "this node goes on with {in_use}, but one that starts now takes {better}. Set `imu.topic`"
            )
        })
    }
}
