//! Whether a failure may pass, and how long to wait before another try.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use http::header::RETRY_AFTER;
use http::{HeaderMap, Response, StatusCode};

/// A wait that doubles with each failure in a row.
#[derive(Clone, Copy)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    pub fn after(self, earlier_failures: u32) -> Duration {
        let doubled = self.first.saturating_mul(1 << earlier_failures.min(16));
        doubled.min(self.longest)
    }
}

/// RFC 9110 §10.2.3: seconds, or a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    text.parse().ok().map(Duration::from_secs).or_else(|| {
        let date = httpdate::parse_http_date(text).ok()?;
        date.duration_since(SystemTime::now()).ok()
    })
}

pub fn may_pass(status: StatusCode) -> bool {
    match status {
        StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
        StatusCode::NOT_IMPLEMENTED | StatusCode::HTTP_VERSION_NOT_SUPPORTED => false,
        status => status.is_server_error(),
    }
}

/// Nothing listens yet, or a forwarder such as Docker's accepted for a server that does not.
pub fn means_nothing_listens(kind: ErrorKind) -> bool {
    matches!(
        kind,
        ErrorKind::ConnectionRefused
            | ErrorKind::ConnectionReset
            | ErrorKind::BrokenPipe
            | ErrorKind::UnexpectedEof
            // `localhost` may stand only for `::1`, on a host without IPv6.
            | ErrorKind::AddrNotAvailable
    )
}

/// Why one attempt to ask another service came to nothing.
#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
pub struct Failure {
    pub reason: String,
    pub outlook: Outlook,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outlook {
    /// Another try would fail alike.
    Lasting,
    /// With the least wait before another try.
    Passing(Duration),
    /// Nothing listens at the address.
    Down,
    /// The MCP server itself is not up yet. Whoever waits for that server tries again.
    ServerDown,
}

impl Failure {
    pub fn passing(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            outlook: Outlook::Passing(Duration::ZERO),
        }
    }

    pub fn lasting(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            outlook: Outlook::Lasting,
        }
    }

    /// For a `reply` that is an error. Its status says whether that may pass.
    pub fn of_reply<Body>(reason: String, reply: &Response<Body>) -> Self {
        let outlook = match may_pass(reply.status()) {
            true => Outlook::Passing(retry_after(reply.headers()).unwrap_or_default()),
            false => Outlook::Lasting,
        };
        Self { reason, outlook }
    }

    /// Puts `who` before a reason that says what they did.
    pub fn by(self, who: &str) -> Self {
        Self {
            reason: format!("{who} {}", self.reason),
            ..self
        }
    }
}
