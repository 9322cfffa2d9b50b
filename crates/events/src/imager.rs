//! The stage that makes images for the camera front end: of events alone, or of events with their sensor's frames.

use std::collections::VecDeque;

use surefoot_geometry::Pose;
use surefoot_geometry::patch::Plane;
use surefoot_types::{EventView, Events, Image, ImuSample, Rig, SensorKind, Stamp};

use crate::counts::Counts;
use crate::fusion::Fusion;
use crate::imu::Imu;
use crate::picture;
use crate::pixels::FLICKER_CYCLE;
use crate::reconstruction::Reconstruction;
use crate::retina::Retina;
use crate::stream::{MAX_SILENCE, Stream};

/// Between frames, and without any, there is an image every this many seconds. So all show a lamp in the same phase.
const PERIOD: f64 = FLICKER_CYCLE as f64 * 1e-9;
/// Frames that are further apart, in s, get such images between them.
const MAX_FRAME_INTERVAL: f64 = 1.6 * PERIOD;
/// A frame is of an image's time if it is within this many seconds.
const SYNC_TOLERANCE: f64 = 0.006;
/// Late events or frames are waited for until others are this many seconds ahead.
const MAX_WAIT: f64 = 0.2;
/// An image anticipates this many events for each pixel.
const ANTICIPATED_EVENTS: f32 = 0.13;
/// An image waits for the events of this many seconds after it.
const MAX_HORIZON: f64 = 0.025;
/// The frames of one camera that may wait.
const MAX_WAITING_FRAMES: usize = 32;

/// One event camera.
struct Eye {
    view: EventView,
    stream: Stream,
    retina: Retina,
    fusion: Fusion,
    /// In order of time.
    frames: VecDeque<Image>,
    newest_frame: Stamp,
}

/// Gives each event camera's images at the times of the frames, so that neighbours can share their features.
pub struct EventImager {
    eyes: Vec<Eye>,
    imu: Option<Imu>,
    /// The frame camera that sets the pace: the first that is fused, else the first of all.
    pacer: Option<usize>,
    /// The times of its frames that have no images yet, in order.
    beats: VecDeque<Stamp>,
    newest_beat: Stamp,
    /// The time of the last images; none before the first input.
    imaged_until: Option<Stamp>,
    /// By tracked camera.
    late_frames: Vec<u64>,
}

impl EventImager {
    /// A stage that has seen nothing yet; none if the rig tracks no event camera.
    pub fn new(rig: &Rig) -> Option<Self> {
        let views = &rig.event_views;
        let cameras = rig.cameras(SensorKind::EventCamera);
        let eye = |view: &EventView| {
            let size = cameras[view.events].intrinsics.size;
            Eye {
                view: *view,
                stream: Stream::new(size),
                retina: Retina::anticipating(size),
                fusion: Fusion::new(),
                frames: VecDeque::new(),
                newest_frame: Stamp::MIN,
            }
        };
        let fused = views.iter().find(|view| view.has_frames).map(|view| view.camera);
        let has_frame_camera = views.iter().all(|view| view.camera > 0);
        (!views.is_empty()).then(|| Self {
            eyes: views.iter().map(eye).collect(),
            imu: rig.imu().map(|imu| Imu::new(&imu, &Pose::identity())),
            pacer: fused.or(has_frame_camera.then_some(0)),
            beats: VecDeque::new(),
            newest_beat: Stamp::MIN,
            imaged_until: None,
            late_frames: vec![0; rig.real_cameras().len()],
        })
    }

    /// Takes an IMU sample, which only tells a covered lens from a rig at rest.
    pub fn push_imu(&mut self, sample: ImuSample) {
        if let Some(imu) = &mut self.imu {
            imu.history.push(sample);
        }
    }

    /// Takes one camera's next events, and returns the images that are ready.
    pub fn push_events(&mut self, packet: Events) -> Vec<Image> {
        let Some(eye) = self.eyes.iter_mut().find(|eye| eye.view.events == packet.camera) else {
            return Vec::new();
        };
        let start = *self.imaged_until.get_or_insert(Stream::start_of(&packet));
        eye.stream.push(packet, start);
        self.ready_images()
    }

    /// Takes any tracked camera's frame, and returns the images that are ready. A frame that is not fused is among them.
    pub fn push_frame(&mut self, frame: Image) -> Vec<Image> {
        let imaged_until = *self.imaged_until.get_or_insert(frame.stamp.plus(-PERIOD));
        if self.pacer == Some(frame.camera) && frame.stamp > self.newest_beat {
            self.newest_beat = frame.stamp;
            self.beats.push_back(frame.stamp);
            self.beats.drain(..self.beats.len().saturating_sub(MAX_WAITING_FRAMES));
        }
        let mut images = Vec::new();
        match self.eyes.iter_mut().find(|eye| eye.view.camera == frame.camera) {
            Some(eye) if eye.can_take(&frame, imaged_until) => {
                eye.newest_frame = frame.stamp;
                eye.frames.push_back(frame);
            }
            Some(_) => self.late_frames[frame.camera] += 1,
            None => images.push(frame),
        }
        images.extend(self.ready_images());
        images
    }

    /// The first camera's latest image.
    pub fn reconstruction(&self) -> &Plane {
        self.eyes[0].retina.image.plane()
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.eyes.iter().flat_map(|eye| [eye.stream.counts(), eye.retina.counts()]).sum()
    }

    /// For each tracked camera, the frames that came too late to be fused.
    pub fn late_frames(&self) -> &[u64] {
        &self.late_frames
    }

    fn ready_images(&mut self) -> Vec<Image> {
        let mut images = Vec::new();
        while let Some([start, end]) = self.next_span() {
            self.imaged_until = Some(end);
            let imu = self.imu.as_ref().filter(|imu| imu.history.covers(start, end));
            let is_moving = imu.is_some_and(|imu| !imu.is_calm(start, end));
            images.extend(self.eyes.iter_mut().map(|eye| eye.image(start, end, is_moving)));
        }
        images
    }

    /// From the last images to the next, once all input up to then has come or has been waited for long enough.
    fn next_span(&mut self) -> Option<[Stamp; 2]> {
        let fused = self
            .eyes
            .iter()
            .filter(|eye| eye.view.has_frames)
            .map(|eye| eye.newest_frame.plus(SYNC_TOLERANCE));
        let paced = self.pacer.map(|_| self.newest_beat);
        let inputs: Vec<Stamp> = self
            .eyes
            .iter()
            .map(|eye| eye.stream.complete_until().plus(-MAX_HORIZON))
            .chain(fused)
            .chain(paced)
            .collect();
        let newest = *inputs.iter().max()?;
        let ready_until = newest.plus(-MAX_WAIT).max(*inputs.iter().min()?);

        let start = self.imaged_until?.max(newest.plus(-MAX_SILENCE));
        self.beats.retain(|beat| beat.since(start) > SYNC_TOLERANCE);
        let beat = self.beats.front().filter(|beat| beat.since(start) < MAX_FRAME_INTERVAL);
        let end = beat.copied().unwrap_or(start.plus(PERIOD));
        (start < end && end <= ready_until).then_some([start, end])
    }
}

impl Eye {
    fn can_take(&self, frame: &Image, imaged_until: Stamp) -> bool {
        frame.stamp > imaged_until.max(self.newest_frame)
            && self.frames.len() < MAX_WAITING_FRAMES
            && frame.width == self.retina.image.sensor_size()[0]
            && frame.pixels.len() == self.stream.pixels()
    }

    /// The method: add the events, fuse a frame, and show the result unless it is stale.
    fn image(&mut self, start: Stamp, end: Stamp, is_moving: bool) -> Image {
        let batch = self.stream.take(start, end);
        for event in &batch.events {
            self.retina.add(event, batch.weight);
        }
        self.retina.finish(&batch, start, end);
        let is_covered = self.retina.is_quiet() && is_moving;

        let mut frame_share = None;
        while let Some(Image { width, pixels, .. }) =
            self.frames.pop_front_if(|frame| frame.stamp.since(end) < SYNC_TOLERANCE)
        {
            let has_all_events = self.stream.complete_until() >= end
                && !is_covered
                && !self.retina.image.lacks_too_many_events();
            frame_share = Some(self.fusion.fuse(
                &Plane { width, height: pixels.len() / width, pixels },
                &mut self.retina.image,
                has_all_events,
            ));
        }

        let image = &mut self.retina.image;
        if image.lacks_too_many_events() {
            tracing::debug!(stamp = %end, camera = self.view.events, "too many events were lost, so the image is reset");
            image.clear();
        }
        // A frozen image would say that the rig stands.
        let is_stale = frame_share.is_none() && is_covered;
        let [width, height] = image.sensor_size();
        let event_share = 1.0 - frame_share.unwrap_or(0.0);
        let pixels = if is_stale || !image.has_formed() {
            vec![128; width * height]
        } else {
            picture::of(&self.anticipated(end, event_share))
        };

        Image { stamp: end, camera: self.view.camera, width, pixels, event_share }
    }

    /// Looks ahead for as long as the scene takes to move by a pixel or two, and less the more a frame has placed it.
    fn anticipated(&self, now: Stamp, event_share: f32) -> Reconstruction {
        let events = event_share * ANTICIPATED_EVENTS * self.stream.pixels() as f32;
        let horizon = self
            .stream
            .stamp_of(events as usize)
            .map_or(MAX_HORIZON, |last| last.since(now).clamp(1e-6, MAX_HORIZON));
        self.retina.anticipated(self.stream.upcoming(now.plus(horizon)), now, horizon)
    }
}
