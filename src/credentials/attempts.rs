//! Asking another service for a token: one request, why it failed, and how often it is tried.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, Request, Response};
use url::Url;

use crate::audit::metrics::count_token_fetch;
use crate::net;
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

pub type Reply = Response<Vec<u8>>;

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

/// Follows no redirect. `extra_roots` is a PEM file. A failure's reason lacks its subject.
pub async fn send(
    request: http::request::Builder,
    body: String,
    extra_roots: Option<PathBuf>,
) -> Result<Reply, Failure> {
    let unsent = |error: anyhow::Error| Failure::lasting(format!("could not be asked: {error:#}"));
    let request = request.body(body).map_err(|error| unsent(error.into()))?;
    let sending = tokio::task::spawn_blocking(move || {
        let agent = agent_for(&request, extra_roots).map_err(unsent)?;
        let response = match *request.method() {
            Method::GET => agent.run(request.map(drop)),
            _ => agent.run(request),
        };
        let (head, mut body) = response.map_err(no_answer)?.into_parts();
        let body = match body.with_config().limit(MAX_RESPONSE_BYTES).read_to_vec() {
            Err(error) if head.status.is_success() => return Err(no_answer(error)),
            body => body.unwrap_or_default(),
        };
        Ok(Response::from_parts(head, body))
    });
    sending.await.map_err(|error| unsent(error.into()))?
}

fn agent_for(
    request: &Request<String>,
    extra_roots: Option<PathBuf>,
) -> anyhow::Result<ureq::Agent> {
    let url = Url::parse(&request.uri().to_string())?;
    let extra_roots = extra_roots
        .as_deref()
        .map(net::tls::read_certificates)
        .transpose()?;
    Ok(net::fetch::agent_trusting(
        &url,
        REQUEST_TIMEOUT,
        &extra_roots.unwrap_or_default(),
    ))
}

fn no_answer(error: ureq::Error) -> Failure {
    match error {
        ureq::Error::Timeout(_) => Failure::passing(format!(
            "did not answer within {} s",
            REQUEST_TIMEOUT.as_secs()
        )),
        ureq::Error::BodyExceedsLimit(limit) => {
            Failure::lasting(format!("answered with more than {limit} bytes"))
        }
        ureq::Error::Io(error) => Failure {
            reason: format!("could not be reached: {error}"),
            outlook: match net::retry::means_nothing_listens(error.kind()) {
                true => Outlook::Down,
                false => Outlook::Passing(Duration::ZERO),
            },
        },
        error => Failure::passing(format!("could not be reached: {error}")),
    }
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
