//! The queue of spans, and the thread that empties it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;
use tokio::time::timeout;

use super::collector::Collector;
use super::encoding::{CallSpan, Trace};
use crate::net::{self, retry::Backoff};

/// Further spans are dropped, and counted.
const MAX_QUEUED: usize = 4096;
const MAX_BATCH: usize = 512;
/// Short, because a job's end kills the gateway without warning.
const BATCH_DELAY: Duration = Duration::from_millis(200);
const MAX_ATTEMPTS: u32 = 8;
const BACKOFF: Backoff = Backoff {
    first: Duration::from_millis(250),
    longest: Duration::from_secs(30),
};
/// What shutdown gives a collector that has yet to answer, and one whose last answer was good.
const UNPROVEN_WAIT: Duration = Duration::from_millis(250);
const WORKING_WAIT: Duration = Duration::from_secs(1);

pub struct Exporter {
    shared: Arc<Shared>,
    /// Closed when the thread has ended.
    health: watch::Receiver<Health>,
}

#[derive(Clone, Copy, PartialEq)]
enum Health {
    Unproven,
    Working,
    Failing,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    spans: VecDeque<CallSpan>,
    dropped: usize,
    is_closed: bool,
}

impl Exporter {
    pub fn start(collector: Collector, trace: Trace) -> std::io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let (report, health) = watch::channel(Health::Unproven);
        let theirs = shared.clone();
        std::thread::Builder::new()
            .name("spans".into())
            .spawn(move || theirs.export_all(&collector, &trace, &report))?;
        Ok(Self { shared, health })
    }

    pub fn push(&self, span: CallSpan) {
        let mut queue = self.shared.queue.lock();
        if queue.spans.len() == MAX_QUEUED {
            queue.dropped += 1;
            return;
        }
        queue.spans.push_back(span);
        if matches!(queue.spans.len(), 1 | MAX_BATCH) {
            self.shared.changed.notify_one();
        }
    }

    pub async fn close(&self) {
        self.shared.queue.lock().is_closed = true;
        self.shared.changed.notify_one();
        let mut health = self.health.clone();
        for (state, limit) in [
            (Health::Unproven, UNPROVEN_WAIT),
            (Health::Working, WORKING_WAIT),
        ] {
            let _ = timeout(limit, health.wait_for(|now| *now != state)).await;
        }
        let dropped = self.shared.queue.lock().dropped;
        if dropped > 0 {
            log::warn!("{dropped} spans were dropped, as the collector did not take them");
        }
    }
}

impl Shared {
    fn export_all(&self, collector: &Collector, trace: &Trace, health: &watch::Sender<Health>) {
        loop {
            let (batch, is_last) = self.next_batch();
            let body = trace.export(&batch, is_last);
            for attempt in 1.. {
                let Err(refusal) = collector.send(&body) else {
                    health.send_replace(Health::Working);
                    break;
                };
                if *health.borrow() != Health::Failing {
                    let url = net::printable(&collector.url);
                    log::warn!("cannot export spans to {url}: {}", refusal.reason);
                }
                health.send_replace(Health::Failing);
                let backoff = BACKOFF.after(attempt - 1);
                let asked = refusal.retry_after.filter(|_| attempt < MAX_ATTEMPTS);
                if !asked.is_some_and(|asked| self.pause(asked.max(backoff).min(BACKOFF.longest))) {
                    self.queue.lock().dropped += batch.len();
                    break;
                }
            }
            if is_last {
                return;
            }
        }
    }

    /// The spans, and whether no more will follow.
    fn next_batch(&self) -> (Vec<CallSpan>, bool) {
        let mut queue = self.queue.lock();
        let has_under = |count| move |it: &mut Queue| it.spans.len() < count && !it.is_closed;
        self.changed.wait_while(&mut queue, has_under(1));
        self.changed
            .wait_while_for(&mut queue, has_under(MAX_BATCH), BATCH_DELAY);
        let count = queue.spans.len().min(MAX_BATCH);
        let batch = queue.spans.drain(..count).collect();
        (batch, queue.is_closed && queue.spans.is_empty())
    }

    /// False if the gateway is closing.
    fn pause(&self, time: Duration) -> bool {
        let mut queue = self.queue.lock();
        self.changed
            .wait_while_for(&mut queue, |queue| !queue.is_closed, time);
        !queue.is_closed
    }
}
