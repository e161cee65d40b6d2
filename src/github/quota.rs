//! GitHub's rate limits. Asking on while one is in force can get a token banned.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::HeaderMap;
use parking_lot::Mutex;

use crate::net::retry::retry_after;

/// What GitHub advises when it names no time.
pub(crate) const DEFAULT_PAUSE: Duration = Duration::from_secs(60);
/// GitHub's longest window.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// One allowance of requests, and when it is back if it has run out.
#[derive(Default)]
pub(crate) struct Quota(Mutex<Option<SystemTime>>);

impl Quota {
    pub fn resets_at(&self) -> Option<SystemTime> {
        self.0.lock().filter(|at| *at > SystemTime::now())
    }

    /// `of` names the allowance in the log.
    pub fn run_out(&self, of: &str, pause: Option<Duration>) {
        let pause = pause.unwrap_or(DEFAULT_PAUSE);
        let at = SystemTime::now() + pause.clamp(Duration::from_secs(1), MAX_PAUSE);
        if self.resets_at().is_none() {
            log::warn!(
                "the rate limit of {of} is reached: the guards ask it nothing until {}, and withhold what they cannot judge",
                humantime::format_rfc3339_seconds(at)
            );
        }
        let mut resets_at = self.0.lock();
        *resets_at = resets_at.max(Some(at));
    }
}

fn number(headers: &HeaderMap, name: &str) -> Option<u64> {
    headers.get(name)?.to_str().ok()?.trim().parse().ok()
}

pub(crate) fn is_used_up(headers: &HeaderMap) -> bool {
    number(headers, "x-ratelimit-remaining") == Some(0)
}

/// `Retry-After` wins, and the reset counts only if nothing remains.
pub(crate) fn stated_pause(headers: &HeaderMap) -> Option<Duration> {
    if let Some(asked) = retry_after(headers) {
        return Some(asked);
    }
    let reset = number(headers, "x-ratelimit-reset").filter(|_| is_used_up(headers))?;
    let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
    Some(Duration::from_secs(reset).saturating_sub(now))
}
