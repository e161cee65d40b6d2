//! Asking another service for a token: one request, why it failed, and how often it is tried.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::audit::metrics::count_token_fetch;
use crate::net::one_shot::OneShot;
pub(crate) use crate::net::one_shot::Reply;
use crate::net::retry::Backoff;
pub use crate::net::retry::{Failure, Outlook};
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

/// `extra_roots` is a PEM file. A failure's reason lacks its subject.
pub async fn send(
    request: http::request::Builder,
    body: String,
    extra_roots: Option<PathBuf>,
) -> Result<Reply, Failure> {
    let call = OneShot {
        extra_roots,
        ..OneShot::new(REQUEST_TIMEOUT, MAX_RESPONSE_BYTES)
    };
    call.send(request.body(body)).await
}

/// The start of what a service `said`, in parentheses. It is redacted before it is cut, or half a secret would pass.
pub fn quote(said: &str, max_characters: usize) -> String {
    let words = Vec::from_iter(redact(said).split_whitespace().map(String::from)).join(" ");
    match words.is_empty() {
        true => words,
        false => format!(
            " ({})",
            String::from_iter(words.chars().take(max_characters))
        ),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_secret_at_the_edge_of_a_quote_is_not_left_in_part() {
        crate::secret::hide("request-token-at-the-edge");
        assert_eq!(
            super::quote("x request-token-at-the-edge", 13),
            " (x [REDACTED])"
        );
    }
}
