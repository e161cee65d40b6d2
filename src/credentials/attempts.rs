//! Asking another service for a token: how often it is tried, and what a caller hears of a failure.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::audit::metrics::count_token_fetch;
use crate::net::one_shot::OneShot;
use crate::net::retry::{Backoff, Failure, LONGEST_RETRY_AFTER, Outlook};
use crate::secret::redact;

const MAX_TRIES: u32 = 4;
/// No try begins later than this, so that the real cause is reported within the default `startupTimeout`.
const TIME_FOR_TRIES: Duration = Duration::from_secs(15);
/// A lost request is soon given up, and a service that proves slow gets longer from then on.
const REQUEST_TIMEOUT: Backoff = Backoff {
    first: Duration::from_secs(5),
    longest: Duration::from_secs(30),
};
/// A longer `Retry-After` is not waited out within a call.
const BACKOFF: Backoff = Backoff {
    first: Duration::from_millis(250),
    longest: Duration::from_secs(3),
};
const MAX_RESPONSE_BYTES: u64 = 64 << 10;

/// Why there is no credential, in words that a caller may see.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{reason}")]
pub struct Unobtained {
    reason: Arc<str>,
    pub(super) outlook: Outlook,
}

impl Unobtained {
    pub(super) fn new(reason: &str) -> Self {
        Self {
            reason: redact(reason).into(),
            outlook: Outlook::Lasting,
        }
    }

    pub fn is_server_down(&self) -> bool {
        self.outlook == Outlook::ServerDown
    }

    /// Whether waiting may help, and for how long the service asked to be left alone.
    pub fn may_pass_after(&self) -> Option<Duration> {
        match self.outlook {
            Outlook::Lasting | Outlook::Unclear => None,
            Outlook::Down | Outlook::ServerDown => Some(Duration::ZERO),
            Outlook::Passing(wait) => Some(wait),
        }
    }

    pub(super) fn with_note(self, note: &str) -> Self {
        Self {
            reason: format!("{self}\n{}", redact(note)).into(),
            ..self
        }
    }
}

/// All the requests to one token service.
pub struct Attempts {
    /// For the metrics.
    source: &'static str,
    timeouts: AtomicU32,
    /// The end of a `Retry-After`, and the failure that brought it.
    pause: Mutex<Option<(Instant, String)>>,
}

impl Attempts {
    pub fn new(source: &'static str) -> Self {
        Self {
            source,
            timeouts: AtomicU32::new(0),
            pause: Mutex::default(),
        }
    }

    /// How each request of an attempt is made.
    pub fn call(&self) -> OneShot {
        let timeout = REQUEST_TIMEOUT.after(self.timeouts.load(Ordering::Relaxed));
        OneShot::new(timeout, MAX_RESPONSE_BYTES)
    }

    /// Makes `attempt`, unless the service has asked to be left alone.
    pub async fn once<T>(
        &self,
        attempt: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let (began, timeout) = (Instant::now(), self.call().timeout);
        if let Some((ends, reason)) = self.pause.lock().clone().filter(|(ends, _)| *ends > began) {
            let outlook = Outlook::Passing(ends - began);
            return Err(Failure { reason, outlook });
        }
        let mut outcome = attempt.await;
        count_token_fetch(self.source, outcome.is_ok());
        if let Err(Failure {
            reason,
            outlook: Outlook::Passing(wait),
        }) = &mut outcome
        {
            *wait = LONGEST_RETRY_AFTER.min(*wait);
            let mut pause = self.pause.lock();
            *pause = pause
                .take()
                .max(Some((Instant::now() + *wait, reason.clone())));
            if began.elapsed() >= timeout {
                self.timeouts.fetch_add(1, Ordering::Relaxed);
            }
        }
        outcome
    }
}

/// `wanted` names what `attempt` gives, for the log.
pub async fn retrying<T, Attempt>(
    wanted: &str,
    attempt: impl Fn() -> Attempt,
) -> Result<T, Unobtained>
where
    Attempt: Future<Output = Result<T, Failure>>,
{
    let (began, mut tries) = (Instant::now(), 1);
    loop {
        let Failure {
            mut reason,
            outlook,
        } = match attempt().await {
            Ok(token) => {
                log::info!("got {wanted}");
                return Ok(token);
            }
            Err(failure) => failure,
        };
        let least_wait = match outlook {
            Outlook::Passing(wait) if wait > BACKOFF.longest => {
                reason += &format!(" (retry after {:.0} s)", wait.as_secs_f64().ceil());
                None
            }
            Outlook::Passing(wait) => Some(wait),
            Outlook::Down | Outlook::Unclear => Some(Duration::ZERO),
            Outlook::Lasting | Outlook::ServerDown => None,
        };
        let may_go_on = tries < MAX_TRIES && began.elapsed() < TIME_FOR_TRIES;
        let Some(least_wait) = least_wait.filter(|_| may_go_on) else {
            let after = (tries > 1).then(|| format!(" after {tries} tries"));
            let reason = format!("cannot get {wanted}{}: {reason}", after.unwrap_or_default());
            return Err(Unobtained {
                outlook,
                ..Unobtained::new(&reason)
            });
        };
        log::warn!("{reason}; trying again");
        tokio::time::sleep(BACKOFF.after(tries - 1).max(least_wait)).await;
        tries += 1;
    }
}
