//! A bounded queue between threads. Under overload it sheds old frames and scans, and keeps the IMU's samples.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use surefoot_io::Message;
use surefoot_io::message::Kind;

/// Four minutes of an IMU at 400 Hz. Only a worker that hangs gets this far.
const MOST_ITEMS: usize = 100_000;
/// Once the oldest item has waited this long, the events that wait are shed.
const MAX_LAG: Duration = Duration::from_millis(500);
/// So many scans or sets of ranges of one topic may wait: about half a second of them.
const MAX_SCANS: usize = 6;
/// So many clouds may, if they are the parts of sweeps that span no more than that.
const MAX_SWEEP_PARTS: usize = 60;
/// So many images may wait.
const MAX_IMAGES: usize = 12;
/// Likewise, sets of tracks.
const MAX_TRACKS: usize = 24;

/// A lock's contents. If its holder panicked, the node is about to stop anyway.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Waiting<T> {
    since: Instant,
    item: T,
}

struct Queue<T> {
    items: VecDeque<Waiting<T>>,
    /// By topic.
    shed: BTreeMap<String, u64>,
    is_closed: bool,
}

struct Shared<T> {
    queue: Mutex<Queue<T>>,
    changed: Condvar,
}

pub(crate) struct Inbox<T>(Arc<Shared<T>>);

impl<T> Clone for Inbox<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Inbox<T> {
    pub(crate) fn new() -> Self {
        let queue = Queue { items: VecDeque::new(), shed: BTreeMap::new(), is_closed: false };
        Self(Arc::new(Shared { queue: Mutex::new(queue), changed: Condvar::new() }))
    }

    pub(crate) fn push(&self, item: T) {
        let mut queue = locked(&self.0.queue);
        if queue.items.len() < MOST_ITEMS {
            queue.items.push_back(Waiting { since: Instant::now(), item });
        } else {
            *queue.shed.entry("any topic".to_owned()).or_default() += 1;
        }
        self.0.changed.notify_one();
    }

    /// Waits for the next item. There is none once the inbox is closed.
    pub(crate) fn next(&self) -> Option<T> {
        let queue = self
            .0
            .changed
            .wait_while(locked(&self.0.queue), |queue| queue.items.is_empty() && !queue.is_closed);
        let mut queue = queue.unwrap_or_else(PoisonError::into_inner);
        if queue.is_closed { None } else { queue.items.pop_front().map(|waiting| waiting.item) }
    }

    /// The items that are there now.
    pub(crate) fn take_all(&self) -> impl Iterator<Item = T> + use<T> {
        std::mem::take(&mut locked(&self.0.queue).items).into_iter().map(|waiting| waiting.item)
    }

    pub(crate) fn close(&self) {
        locked(&self.0.queue).is_closed = true;
        self.0.changed.notify_all();
    }

    /// How long the oldest item has waited.
    pub(crate) fn lag(&self) -> Duration {
        locked(&self.0.queue).items.front().map_or(Duration::ZERO, |oldest| oldest.since.elapsed())
    }

    pub(crate) fn shed(&self) -> BTreeMap<String, u64> {
        locked(&self.0.queue).shed.clone()
    }
}

impl Inbox<Message> {
    /// Queues a message, after shedding what it makes too many.
    pub(crate) fn offer(&self, message: Message) {
        let most = match message.topic.kind {
            Kind::PointCloud | Kind::Livox => {
                Some(self.recent_clouds(&message).clamp(MAX_SCANS, MAX_SWEEP_PARTS))
            }
            Kind::Image | Kind::CompressedImage => Some(MAX_IMAGES),
            _ if [crate::convert::RANGES, crate::convert::STEREO_RANGES]
                .contains(&message.topic.type_name.as_str()) =>
            {
                Some(MAX_SCANS)
            }
            _ => (message.topic.type_name == crate::convert::TRACKS).then_some(MAX_TRACKS),
        };
        if let Some(most) = most {
            self.shed_down_to(most - 1, |other| other.topic == message.topic);
        }
        // Even short gaps soon make tracking begin again, so one long gap costs less.
        if message.topic.kind == Kind::Events && self.lag() > MAX_LAG {
            self.shed_down_to(0, |other| other.topic.kind == Kind::Events);
        }
        self.push(message);
    }

    /// This cloud and those that wait on its topic and were stamped shortly before it.
    fn recent_clouds(&self, newest: &Message) -> usize {
        let is_recent = |other: &Message| {
            let age = newest.stamp().zip(other.stamp()).map(|(now, then)| now.since(then));
            age.is_some_and(|age| (0.0..MAX_LAG.as_secs_f64()).contains(&age))
        };
        let queue = locked(&self.0.queue);
        1 + queue
            .items
            .iter()
            .filter(|other| other.item.topic == newest.topic && is_recent(&other.item))
            .count()
    }

    /// Keeps only the newest of the messages for which `is_sheddable` holds.
    fn shed_down_to(&self, kept: usize, is_sheddable: impl Fn(&Message) -> bool) {
        let Queue { items, shed, .. } = &mut *locked(&self.0.queue);
        let mut waiting = items.iter().filter(|Waiting { item: message, .. }| is_sheddable(message)).count();
        items.retain(|Waiting { item: message, .. }| {
            let goes = waiting > kept && is_sheddable(message);
            if goes {
                waiting -= 1;
                *shed.entry(message.topic.name.clone()).or_default() += 1;
            }
            !goes
        });
    }
}

#[cfg(test)]
mod tests {
    use surefoot_io::Topic;
    use surefoot_io::message::Encoding;
    use surefoot_types::Stamp;

    use super::*;

    #[test]
    fn old_frames_are_shed_and_counted_but_no_imu_sample() {
        let inbox = Inbox::new();
        for stamp in (0..100).map(Stamp) {
            inbox.offer(Message::imu("/imu", stamp, "imu", &Default::default()));
            inbox.offer(Message::image("/image", stamp, "camera", "mono8", [1, 1], &[0]));
        }
        assert_eq!(inbox.shed(), [("/image".to_owned(), 88)].into());
        let images: Vec<i64> = (0..112)
            .filter_map(|_| inbox.next())
            .filter(|m| m.topic.kind == Kind::Image)
            .map(|m| m.received.0)
            .collect();
        assert_eq!(images, (88..100).collect::<Vec<_>>());
    }

    #[test]
    fn half_a_second_of_clouds_waits_whatever_their_rate() {
        for (period, kept) in [(0.1, 6), (0.011, 46)] {
            let inbox = Inbox::new();
            for stamp in (0..100).map(|count| Stamp::from_seconds(period * f64::from(count))) {
                let with_header = Message::imu("", stamp, "lidar", &Default::default());
                inbox.offer(Message {
                    topic: Topic::new("/points", "sensor_msgs/PointCloud2", Encoding::Cdr),
                    ..with_header
                });
            }
            assert_eq!(inbox.take_all().count(), kept);
        }
    }

    #[test]
    fn events_that_have_waited_too_long_are_shed_in_one_piece() {
        let inbox = Inbox::new();
        let imu = Message::imu("/imu", Stamp(0), "imu", &Default::default());
        let events =
            |name| Message { topic: Topic::new(name, "dvs_msgs/EventArray", Encoding::Cdr), ..imu.clone() };
        inbox.offer(imu.clone());
        ["/left", "/right", "/left"].into_iter().for_each(|name| inbox.offer(events(name)));
        assert!(inbox.shed().is_empty());
        locked(&inbox.0.queue).items[0].since -= 2 * MAX_LAG;
        inbox.offer(events("/right"));
        assert_eq!(inbox.shed(), [("/left".to_owned(), 2), ("/right".to_owned(), 1)].into());
        assert_eq!(inbox.take_all().count(), 2);
    }
}
