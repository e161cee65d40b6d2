//! Whether a failure may pass, and how long to wait before another try.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use http::header::RETRY_AFTER;
use http::{HeaderMap, Response, StatusCode};
use tokio::time::Instant;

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

/// Keeps a caller in a loop from having a refused token replaced again and again. The first
/// `AT_ONCE` replacements need no wait.
#[derive(Default)]
pub struct CoolDown<const AT_ONCE: u32> {
    ends: Option<Instant>,
    in_a_row: u32,
}

impl<const AT_ONCE: u32> CoolDown<AT_ONCE> {
    const WAITS: Backoff = Backoff {
        first: Duration::from_secs(5),
        // An older token is not fresh, and its server may well drop each one after a minute.
        longest: Duration::from_secs(30),
    };

    pub fn allows(&mut self) -> bool {
        if self.ends > Some(Instant::now()) {
            return false;
        }
        self.in_a_row = if self.is_at_rest() {
            1
        } else {
            self.in_a_row + 1
        };
        let wait = (self.in_a_row.checked_sub(AT_ONCE)).map(|it| Self::WAITS.after(it));
        self.ends = Some(Instant::now() + wait.unwrap_or_default());
        true
    }

    /// Whether it acts as a new one would.
    pub fn is_at_rest(&self) -> bool {
        (self.ends).is_none_or(|ends| ends.elapsed() > Self::WAITS.longest)
    }
}

/// No `Retry-After` of a token service is honoured for longer.
pub const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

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
    /// Worth a few tries, but as likely a mistake in the setup, such as a wrong name or certificate.
    Unclear,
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

    pub fn unclear(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            outlook: Outlook::Unclear,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_cool_down_grows_while_it_is_asked_and_starts_anew_after_a_rest() {
        let mut cool_down = CoolDown::<1>::default();
        for _ in 0..2 {
            let mut allowed = Vec::new();
            for second in 0..100 {
                allowed.extend(cool_down.allows().then_some(second));
                tokio::time::advance(Duration::from_secs(1)).await;
            }
            assert_eq!(allowed, [0, 5, 15, 35, 65, 95]);
            tokio::time::advance(Duration::from_secs(600)).await;
        }
    }
}
