//! Between the frozen records and the working types. When a working type changes, this file follows it.

use surefoot_geometry::{Mat6, Pose, Rotation, pose};
use surefoot_places::{CameraView, Corner, InverseDepth, Match, ScanDescriptor, VisualKeyframe};
use surefoot_types::{Blob, Descriptor, Keypoint, SensorKind, Stamp, StampedPose};

use super::records;
use crate::constraints::SessionPose;
use crate::drift::Drift;
use crate::keyframes::{Keyframe, Keyframes};
use crate::sessions::{Link, MultiSessionGraph, PlaceBatch, Session};

/// A working type that has a record in format 1.
pub(super) trait Recorded: Sized {
    type Record;

    fn to_record(&self) -> Self::Record;

    fn from_record(record: Self::Record) -> Self;
}

pub(super) fn to_records<'a, T: Recorded + 'a>(items: impl IntoIterator<Item = &'a T>) -> Vec<T::Record> {
    items.into_iter().map(T::to_record).collect()
}

pub(super) fn from_records<T: Recorded>(records: Vec<T::Record>) -> Vec<T> {
    records.into_iter().map(T::from_record).collect()
}

impl Recorded for MultiSessionGraph {
    type Record = records::Graph;

    fn to_record(&self) -> Self::Record {
        records::Graph { sessions: to_records(&self.sessions), links: to_records(&self.links) }
    }

    fn from_record(record: Self::Record) -> Self {
        Self { sessions: from_records(record.sessions), links: from_records(record.links) }
    }
}

impl Recorded for Session {
    type Record = records::Session;

    fn to_record(&self) -> Self::Record {
        let keyframe = |keyframe: &Keyframe| records::Keyframe {
            local: keyframe.local.to_record(),
            path_length: keyframe.drift.path_length,
            position_variance: keyframe.drift.position_variance,
            rotation_variance: keyframe.drift.rotation_variance,
        };
        records::Session {
            is_level: self.is_level,
            keyframes: self.keyframes.all().iter().map(keyframe).collect(),
            corrections: to_records(&self.keyframes.corrections().0),
            poses: self.poses.iter().map(|blob| blob.0).collect(),
            visual_places: to_records(self.places_of(SensorKind::Camera)),
            scan_places: to_records(self.places_of(SensorKind::Lidar)),
        }
    }

    fn from_record(record: Self::Record) -> Self {
        let keyframe = |(keyframe, correction): (records::Keyframe, records::StampedPose)| {
            let records::Keyframe { local, path_length, position_variance, rotation_variance } = keyframe;
            Keyframe {
                local: StampedPose::from_record(local),
                drift: Drift { path_length, position_variance, rotation_variance },
                map_from_local: Pose::from_record(correction.pose),
            }
        };
        let places = [
            (SensorKind::Camera, from_records(record.visual_places)),
            (SensorKind::Lidar, from_records(record.scan_places)),
        ];
        Self {
            is_level: record.is_level,
            keyframes: Keyframes::new(
                record.keyframes.into_iter().zip(record.corrections).map(keyframe).collect(),
            ),
            poses: record.poses.into_iter().map(Blob).collect(),
            places: places.into(),
        }
    }
}

impl Recorded for PlaceBatch {
    type Record = records::PlaceBatch;

    fn to_record(&self) -> Self::Record {
        let poses = self.poses.iter().map(|pose| pose.as_ref().map(StampedPose::to_record));
        records::PlaceBatch { descriptors: self.descriptors.0, poses: poses.collect() }
    }

    fn from_record(record: Self::Record) -> Self {
        let poses = record.poses.into_iter().map(|pose| pose.map(StampedPose::from_record));
        Self { descriptors: Blob(record.descriptors), poses: poses.collect() }
    }
}

impl Recorded for Link {
    type Record = records::Link;

    fn to_record(&self) -> Self::Record {
        records::Link {
            known: self.known.to_record(),
            query: self.query.to_record(),
            known_from_query: self.relative.known_from_query.to_record(),
            information: self.relative.information.into(),
        }
    }

    fn from_record(record: Self::Record) -> Self {
        Self {
            known: SessionPose::from_record(record.known),
            query: SessionPose::from_record(record.query),
            relative: Match {
                known_from_query: Pose::from_record(record.known_from_query),
                information: Mat6::from(record.information),
            },
        }
    }
}

impl Recorded for SessionPose {
    type Record = records::SessionPose;

    fn to_record(&self) -> Self::Record {
        records::SessionPose { session: self.session, local: self.local.to_record() }
    }

    fn from_record(record: Self::Record) -> Self {
        Self { session: record.session, local: StampedPose::from_record(record.local) }
    }
}

impl Recorded for VisualKeyframe {
    type Record = records::VisualKeyframe;

    fn to_record(&self) -> Self::Record {
        records::VisualKeyframe { views: to_records(&self.views) }
    }

    fn from_record(record: Self::Record) -> Self {
        Self { views: from_records(record.views) }
    }
}

impl Recorded for CameraView {
    type Record = records::CameraView;

    fn to_record(&self) -> Self::Record {
        records::CameraView {
            camera: self.camera,
            base_from_camera: self.base_from_camera.to_record(),
            corners: to_records(&self.corners),
        }
    }

    fn from_record(record: Self::Record) -> Self {
        Self {
            camera: record.camera,
            base_from_camera: Pose::from_record(record.base_from_camera),
            corners: from_records(record.corners),
        }
    }
}

impl Recorded for Corner {
    type Record = records::Corner;

    fn to_record(&self) -> Self::Record {
        records::Corner {
            bearing: self.keypoint.bearing,
            pixel_angle: self.keypoint.pixel_angle,
            descriptor: self.keypoint.descriptor.0,
            inverse_depth: self.inverse_depth.map(|InverseDepth { mean, sigma }| [mean, sigma]),
        }
    }

    fn from_record(record: Self::Record) -> Self {
        let records::Corner { bearing, pixel_angle, descriptor, inverse_depth } = record;
        Self {
            keypoint: Keypoint { bearing, pixel_angle, descriptor: Descriptor(descriptor) },
            inverse_depth: inverse_depth.map(|[mean, sigma]| InverseDepth { mean, sigma }),
        }
    }
}

impl Recorded for ScanDescriptor {
    type Record = records::ScanDescriptor;

    fn to_record(&self) -> Self::Record {
        records::ScanDescriptor {
            base_from_level: self.base_from_level().to_record(),
            points: self.quantised_points().to_vec(),
        }
    }

    fn from_record(record: Self::Record) -> Self {
        Self::from_quantised(Pose::from_record(record.base_from_level), record.points)
    }
}

impl Recorded for StampedPose {
    type Record = records::StampedPose;

    fn to_record(&self) -> Self::Record {
        records::StampedPose { nanoseconds: self.stamp.0, pose: self.pose.to_record() }
    }

    fn from_record(record: Self::Record) -> Self {
        Self { stamp: Stamp(record.nanoseconds), pose: Pose::from_record(record.pose) }
    }
}

impl Recorded for Pose {
    type Record = records::Pose;

    fn to_record(&self) -> Self::Record {
        records::Pose { position: self.translation.vector.into(), quaternion: self.rotation.coords.into() }
    }

    fn from_record(record: Self::Record) -> Self {
        pose(Rotation::new_unchecked(record.quaternion.into()), record.position.into())
    }
}
