//! Does jobs on some state in their order: at once, or on threads of its own while the caller goes on.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// How many batches may wait. Each holds one scan or image at most, so this bounds the memory.
const MAX_BATCHES: usize = 24;
/// A batch with no scan or image is sent once it has this many jobs.
const MAX_JOBS: usize = 256;

type Batch<S> = Vec<Box<dyn FnOnce(&mut S) + Send>>;

pub(super) enum Lane<S> {
    Inline(Box<S>),
    Threaded { batch: Batch<S>, batches: SyncSender<Batch<S>>, done: Receiver<S>, _pool: ThreadPool },
}

impl<S: Send + 'static> Lane<S> {
    /// With no threads, each job is done as it is sent.
    pub(super) fn new(mut state: S, threads: usize) -> Result<Self, ThreadPoolBuildError> {
        if threads == 0 {
            return Ok(Self::Inline(Box::new(state)));
        }
        let (batches, queue) = sync_channel::<Batch<S>>(MAX_BATCHES);
        let (result, done) = sync_channel(1);
        let pool = ThreadPoolBuilder::new().num_threads(threads).build()?;
        pool.spawn(move || {
            queue.into_iter().flatten().for_each(|job| job(&mut state));
            let _ = result.send(state);
        });
        Ok(Self::Threaded { batch: Vec::new(), batches, done, _pool: pool })
    }

    /// Jobs that carry no scan or image wait for one that does, which spares the threads a wake-up each. The
    /// caller is held up while too many wait.
    pub(super) fn send(&mut self, is_bulky: bool, job: impl FnOnce(&mut S) + Send + 'static) {
        match self {
            Self::Inline(state) => job(state),
            Self::Threaded { batch, batches, .. } => {
                batch.push(Box::new(job));
                if is_bulky || batch.len() >= MAX_JOBS {
                    let _ = batches.send(std::mem::take(batch));
                }
            }
        }
    }

    /// The state, when all jobs are done.
    pub(super) fn finish(self) -> S {
        match self {
            Self::Inline(state) => *state,
            Self::Threaded { batch, batches, done, .. } => {
                let _ = batches.send(batch);
                drop(batches);
                done.recv().expect("a lane that fails ends the process")
            }
        }
    }
}
