//! Asking another service for a token: how often it is tried, and what a caller hears of a failure.

use std::sync::Arc;
use std::time::Duration;

use crate::audit::metrics::count_token_fetch;
use crate::net::one_shot::OneShot;
use crate::net::retry::{Backoff, Failure, Outlook};
use crate::secret::redact;

// Four requests that time out stay under the default start-up timeout, so that the real cause is reported.
const ATTEMPTS: u32 = 4;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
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

    pub(super) fn with_note(self, note: &str) -> Self {
        Self {
            reason: format!("{self}\n{}", redact(note)).into(),
            ..self
        }
    }
}

/// `wanted` names what `attempt` gives for the log, and `source` for the metrics.
pub async fn retrying<T, Attempt>(
    source: &'static str,
    wanted: &str,
    attempt: impl Fn() -> Attempt,
) -> Result<T, Unobtained>
where
    Attempt: Future<Output = Result<T, Failure>>,
{
    let mut tries = 1;
    loop {
        let outcome = attempt().await;
        count_token_fetch(source, outcome.is_ok());
        let Failure { reason, outlook } = match outcome {
            Ok(token) => {
                log::info!("got {wanted}");
                return Ok(token);
            }
            Err(failure) => failure,
        };
        let least_wait = match outlook {
            Outlook::Passing(wait) if tries < ATTEMPTS => wait,
            Outlook::Down if tries < ATTEMPTS => Duration::ZERO,
            _ => {
                let after = (tries > 1).then(|| format!(" after {tries} tries"));
                let reason = format!("cannot get {wanted}{}: {reason}", after.unwrap_or_default());
                return Err(Unobtained {
                    outlook,
                    ..Unobtained::new(&reason)
                });
            }
        };
        log::warn!("{reason}; trying again");
        let wait = BACKOFF.after(tries - 1).max(least_wait);
        tokio::time::sleep(wait.min(BACKOFF.longest)).await;
        tries += 1;
    }
}

/// How each request of an attempt is made.
pub fn call() -> OneShot {
    OneShot::new(REQUEST_TIMEOUT, MAX_RESPONSE_BYTES)
}
