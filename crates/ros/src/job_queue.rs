//! A bounded queue of jobs for a slow worker, whose sender must not be held up.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

/// Jobs of low priority are shed while this many wait, which is about five seconds' worth.
const LOW_PRIORITY_LIMIT: usize = 500;
/// Jobs of normal priority are shed while this many wait, which is about a minute's worth.
const NORMAL_PRIORITY_LIMIT: usize = 5000;
/// About twenty minutes' worth. Only a worker that hangs gets this far, and then the sender waits.
const CAPACITY: usize = 100_000;

/// How long a job withstands overload.
#[derive(Clone, Copy)]
pub(crate) enum Priority {
    /// It is shed first.
    Low,
    Normal,
    /// It is never shed.
    Essential,
}

type Job<W> = Box<dyn FnOnce(&mut W) + Send>;

/// The sending end, for a worker of type `W`.
pub(crate) struct JobQueue<W> {
    sender: SyncSender<Job<W>>,
    waiting: Arc<AtomicUsize>,
}

/// The worker's end.
pub(crate) struct Jobs<W> {
    receiver: Receiver<Job<W>>,
    waiting: Arc<AtomicUsize>,
}

pub(crate) fn job_queue<W>() -> (JobQueue<W>, Jobs<W>) {
    let (sender, receiver) = sync_channel(CAPACITY);
    let waiting = Arc::new(AtomicUsize::new(0));
    (JobQueue { sender, waiting: waiting.clone() }, Jobs { receiver, waiting })
}

impl<W> Clone for JobQueue<W> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), waiting: self.waiting.clone() }
    }
}

impl<W> JobQueue<W> {
    /// Whether a job of this priority would be taken now.
    pub(crate) fn has_room_for(&self, priority: Priority) -> bool {
        let limit = match priority {
            Priority::Low => LOW_PRIORITY_LIMIT,
            Priority::Normal => NORMAL_PRIORITY_LIMIT,
            Priority::Essential => usize::MAX,
        };
        self.waiting.load(Ordering::Relaxed) < limit
    }

    /// Queues a job. Returns false if it was shed, or if the worker has ended.
    pub(crate) fn send(&self, priority: Priority, job: impl FnOnce(&mut W) + Send + 'static) -> bool {
        if !self.has_room_for(priority) {
            return false;
        }
        self.waiting.fetch_add(1, Ordering::Relaxed);
        self.sender.send(Box::new(job)).is_ok()
    }
}

impl<W> Jobs<W> {
    /// Runs the jobs in order, until none is left and every sender has gone.
    pub(crate) fn run(self, worker: &mut W) {
        for job in self.receiver {
            self.waiting.fetch_sub(1, Ordering::Relaxed);
            job(worker);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_sheds_by_priority_and_keeps_the_rest_in_order() {
        let (queue, jobs) = job_queue::<Vec<usize>>();
        let priorities = [Priority::Low, Priority::Normal, Priority::Essential];
        let sent: Vec<usize> = (0..3 * NORMAL_PRIORITY_LIMIT)
            .filter(|&number| queue.send(priorities[number % 3], move |done| done.push(number)))
            .collect();
        let [low, normal, essential] =
            [0, 1, 2].map(|kind| sent.iter().filter(|number| *number % 3 == kind).count());
        assert!(0 < low && low < normal && normal < essential, "{low} {normal} {essential}");
        assert_eq!(essential, NORMAL_PRIORITY_LIMIT);

        drop(queue);
        let mut done = Vec::new();
        jobs.run(&mut done);
        assert_eq!(done, sent);
    }
}
