//! The one time limit of a call.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::timer;

/// While a deadline is paused, it is looked at no more often than this.
const SHORTEST_LOOK: Duration = Duration::from_millis(50);

/// Its clones are the same deadline.
#[derive(Clone, Debug)]
pub(crate) struct Deadline(Arc<Mutex<Clock>>);

/// Its durations count from `began`, without the pauses.
#[derive(Debug)]
struct Clock {
    began: Instant,
    allowance: Duration,
    longest: Duration,
    ends: Duration,
    pauses: usize,
    paused_at: Instant,
}

/// Stops the clock for as long as it exists.
pub(super) struct Pause(Deadline);

/// The time that the call had.
pub(crate) struct Expired(pub Duration);

impl Clock {
    fn elapsed(&self) -> Duration {
        let now = if self.pauses > 0 {
            self.paused_at
        } else {
            Instant::now()
        };
        now.saturating_duration_since(self.began)
    }
}

impl Deadline {
    /// Progress renews `allowance`, until the call has taken `longest`.
    pub fn new(began: Instant, allowance: Duration, longest: Duration) -> Self {
        Self(Arc::new(Mutex::new(Clock {
            began,
            allowance,
            longest: longest.max(allowance),
            ends: allowance,
            pauses: 0,
            paused_at: began,
        })))
    }

    /// Gives `work` up at the deadline, and does not begin it after that.
    pub async fn within<T>(&self, mut work: impl Future<Output = T> + Unpin) -> Result<T, Expired> {
        loop {
            if let Some(done) = timer::timeout(self.next_look()?, &mut work).await {
                return Ok(done);
            }
        }
    }

    /// The time in which it cannot expire.
    fn next_look(&self) -> Result<Duration, Expired> {
        let clock = self.0.lock();
        match clock.ends.saturating_sub(clock.elapsed()) {
            left if clock.pauses > 0 => Ok(left.max(SHORTEST_LOOK)),
            Duration::ZERO => Err(Expired(clock.ends)),
            left => Ok(left),
        }
    }

    pub(super) fn is_renewable(&self) -> bool {
        let clock = self.0.lock();
        clock.longest > clock.allowance
    }

    pub(super) fn renew(&self) {
        let mut clock = self.0.lock();
        clock.ends = (clock.elapsed() + clock.allowance).min(clock.longest);
    }

    /// For the time that a call waits for its client rather than its server.
    pub(super) fn pause(&self) -> Pause {
        let mut clock = self.0.lock();
        if clock.pauses == 0 {
            clock.paused_at = Instant::now();
        }
        clock.pauses += 1;
        Pause(self.clone())
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        let clock = &mut *self.0.0.lock();
        clock.pauses -= 1;
        if clock.pauses == 0 {
            clock.began += clock.paused_at.elapsed();
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// When a deadline of 10 s, renewable up to 25 s, expires if `meanwhile` runs.
    async fn seconds_until_expiry(meanwhile: impl AsyncFnOnce(&Deadline)) -> u64 {
        let began = Instant::now();
        let deadline = Deadline::new(began, 10 * SECOND, 25 * SECOND);
        let endless = async {
            meanwhile(&deadline).await;
            std::future::pending::<()>().await;
        };
        assert!(deadline.within(Box::pin(endless)).await.is_err());
        began.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn overlapping_pauses_add_their_time_once() {
        let ended = seconds_until_expiry(async |deadline| {
            sleep(8 * SECOND).await;
            let _both = (deadline.pause(), deadline.pause());
            sleep(100 * SECOND).await;
        });
        assert_eq!(ended.await, 110);
    }

    #[tokio::test(start_paused = true)]
    async fn each_renewal_gives_the_allowance_again_up_to_the_longest() {
        for (renewals, expected) in [(0, 10), (1, 19), (5, 25)] {
            let ended = seconds_until_expiry(async |deadline| {
                for _ in 0..renewals {
                    sleep(9 * SECOND).await;
                    deadline.renew();
                }
            });
            assert_eq!(ended.await, expected);
        }
    }
}
