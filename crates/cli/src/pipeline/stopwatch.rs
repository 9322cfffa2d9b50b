//! CPU seconds by stage.

use std::collections::BTreeMap;

use cpu_time::ThreadTime;

pub(crate) const STAGES: [&str; 6] = ["lidar", "vision", "events", "backend", "mapping", "segmenter"];
/// A step that is over within this many seconds has not called on other threads.
const BRIEF: f64 = 2e-4;

/// For the stages of one lane, which run one at a time.
#[derive(Default)]
pub(super) struct Stopwatch {
    pub(super) seconds: BTreeMap<&'static str, f64>,
    /// What the other threads of the lane had used when they were last asked, in s.
    helpers: f64,
}

impl Stopwatch {
    pub(super) fn time<T>(&mut self, stage: &'static str, work: impl FnOnce() -> T) -> T {
        let started = ThreadTime::now();
        let result = work();
        let mut seconds = started.elapsed().as_secs_f64();
        if seconds > BRIEF && rayon::current_num_threads() > 1 {
            let own = rayon::current_thread_index();
            let used = rayon::broadcast(|thread| {
                (Some(thread.index()) != own)
                    .then(ThreadTime::now)
                    .map(|time| time.as_duration().as_secs_f64())
            });
            let helpers: f64 = used.into_iter().flatten().sum();
            seconds += helpers - std::mem::replace(&mut self.helpers, helpers);
        }
        *self.seconds.entry(stage).or_default() += seconds;
        result
    }
}
