//! Writes that are made on a thread of their own, since a pipe or a disk may stall.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{OnceLock, mpsc};
use std::time::Duration;

use crate::timer;

/// Past this, further writes are dropped and counted.
const MAX_WAITING_BYTES: usize = 8 << 20;
/// About what a write takes beside its text.
const BYTES_PER_WRITE: usize = 128;
const STACK_BYTES: usize = 256 << 10;
/// How long a call waits for its record.
const CALL_WAIT: Duration = Duration::from_millis(100);
const EXIT_WAIT: Duration = Duration::from_millis(500);

pub(super) static STDERR: Spool = Spool::new("stderr");
pub(super) static LOG_FILES: Spool = Spool::new("the log files");
/// Apart from the others, so that a talkative server cannot crowd out the record of calls.
pub(super) static CALL_RECORDS: Spool = Spool::new("the record of calls");

type Job = Box<dyn FnOnce() + Send>;

pub(super) struct Spool {
    name: &'static str,
    jobs: OnceLock<mpsc::Sender<Job>>,
    waiting_bytes: AtomicUsize,
    dropped: AtomicUsize,
    /// Someone gave up on it, and it has not caught up since.
    is_behind: AtomicBool,
}

impl Spool {
    const fn new(name: &'static str) -> Self {
        Self {
            name,
            jobs: OnceLock::new(),
            waiting_bytes: AtomicUsize::new(0),
            dropped: AtomicUsize::new(0),
            is_behind: AtomicBool::new(false),
        }
    }

    /// Has `write` called with `text`, after all earlier writes.
    pub fn push(&'static self, text: String, write: impl FnOnce(&str) + Send + 'static) {
        if self.waiting_bytes.load(Ordering::Relaxed) >= MAX_WAITING_BYTES {
            self.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        }
        let bytes = text.capacity() + BYTES_PER_WRITE;
        self.waiting_bytes.fetch_add(bytes, Ordering::Relaxed);
        self.run(move || {
            write(&text);
            let has_caught_up = self.waiting_bytes.fetch_sub(bytes, Ordering::Relaxed) == bytes;
            if has_caught_up && let dropped @ 1.. = self.dropped.swap(0, Ordering::Relaxed) {
                log::warn!(
                    "{dropped} writes to {} were dropped, as it fell behind",
                    self.name
                );
            }
        });
    }

    /// Waits briefly for all earlier writes, and not at all while they are known to be slow.
    pub async fn written(&'static self) {
        if self.is_behind.load(Ordering::Relaxed) {
            return;
        }
        let (done, is_done) = tokio::sync::oneshot::channel();
        self.run(move || _ = done.send(()));
        if timer::timeout(CALL_WAIT, is_done).await.is_none() {
            self.is_behind.store(true, Ordering::Relaxed);
            self.run(|| self.is_behind.store(false, Ordering::Relaxed));
        }
    }

    /// Blocks for a limited time.
    pub fn flush(&'static self) {
        if self.jobs.get().is_some() {
            let (done, is_done) = mpsc::channel();
            self.run(move || _ = done.send(()));
            let _ = is_done.recv_timeout(EXIT_WAIT);
        }
    }

    fn run(&self, job: impl FnOnce() + Send + 'static) {
        let jobs = self.jobs.get_or_init(|| {
            let (jobs, waiting) = mpsc::channel::<Job>();
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            let _ = thread.spawn(move || waiting.into_iter().for_each(|job| job()));
            jobs
        });
        // No thread could be had.
        if let Err(mpsc::SendError(job)) = jobs.send(Box::new(job)) {
            job();
        }
    }
}
