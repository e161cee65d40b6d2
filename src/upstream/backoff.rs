//! How long to leave a server alone after a failure.

use std::time::Duration;

use tokio::time::Instant;

use crate::net::retry::Backoff;
use crate::rpc::Fault;

pub(super) const BACKOFF: Backoff = Backoff {
    first: Duration::from_millis(100),
    longest: Duration::from_secs(30),
};
/// So that a server which is being waited for is found soon after it is up.
const LONGEST_OWN_PAUSE: Duration = Duration::from_secs(1);
/// A call waits out a backoff up to this long, and fails at once on a longer one.
const BACKOFF_WORTH_WAITING: Duration = Duration::from_secs(2);

/// The pause before a request that met `fault` is sent again. `None` when that would not help.
pub(super) fn pause_after(fault: &Fault, failures: u32) -> Option<Duration> {
    let asked = Duration::from_secs(fault.retry_after.unwrap_or(0).into());
    (fault.is_passing).then(|| BACKOFF.after(failures).min(LONGEST_OWN_PAUSE).max(asked))
}

/// Failed starts and early crashes in a row.
#[derive(Default)]
pub(super) struct Failures {
    count: u32,
    last: Option<(Instant, Fault)>,
}

impl Failures {
    pub fn any(&self) -> bool {
        self.last.is_some()
    }

    pub fn note_failed_start(&mut self, fault: &Fault) {
        self.note_end(false, Some(fault));
    }

    pub fn note_end(&mut self, was_stable: bool, why: Option<&Fault>) {
        self.count = if was_stable { 0 } else { self.count + 1 };
        self.last = why.map(|why| (Instant::now(), why.clone()));
    }

    /// Fails if the wait is too long for a call.
    pub fn wait_before_restart(&self) -> Result<Duration, Fault> {
        let Some(((failed, fault), doublings)) = self.last.as_ref().zip(self.count.checked_sub(2))
        else {
            return Ok(Duration::ZERO);
        };
        let wait = BACKOFF.after(doublings).saturating_sub(failed.elapsed());
        if wait > BACKOFF_WORTH_WAITING {
            let seconds = wait.as_secs();
            return Err(Fault::unavailable(format!(
                "it restarts in {seconds} s; last time, {fault}"
            )));
        }
        Ok(wait)
    }
}
