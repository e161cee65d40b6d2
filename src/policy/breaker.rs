//! Stops calling a server that keeps reporting a rate limit.

use std::sync::LazyLock;
use std::time::Duration;

use memchr::memmem::Finder;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::config::{ServerShaping, parse_duration};
use crate::rpc::{Fault, Json, Outcome};

const DEFAULT_THRESHOLD: u64 = 3;
const DEFAULT_COOLDOWN: Duration = Duration::from_secs(60);
/// GitHub's longest window. An error can quote anyone's text, so it is not trusted for more.
const MAX_REPORTED_PAUSE: Duration = Duration::from_secs(3600);
const MAX_COOLDOWN: Duration = Duration::from_secs(24 * 3600);
const WORDINGS: [&str; 4] = [
    "rate limit exceeded",
    "api rate limit",
    "secondary rate limit",
    "too many requests",
];

pub struct Breaker {
    threshold: u64,
    cooldown: Duration,
    state: Mutex<State>,
}

#[derive(Clone, Copy)]
enum State {
    Closed { hits: u64 },
    Open { until: Instant },
    Probing,
}

/// The one call that is let through after a pause. If it teaches nothing, the next call probes.
struct Probe<'breaker>(&'breaker Mutex<State>);

impl Drop for Probe<'_> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        if matches!(*state, State::Probing) {
            let until = Instant::now();
            *state = State::Open { until };
        }
    }
}

impl Breaker {
    pub fn new(settings: &ServerShaping) -> Self {
        Self {
            threshold: match settings.rate_limit_threshold {
                0 => DEFAULT_THRESHOLD,
                hits => hits,
            },
            cooldown: match settings.rate_limit_cooldown {
                0 => DEFAULT_COOLDOWN,
                seconds => Duration::from_secs(seconds).min(MAX_COOLDOWN),
            },
            state: Mutex::new(State::Closed { hits: 0 }),
        }
    }

    /// Runs a `tools/call` unless the breaker is open, and learns from its outcome.
    pub async fn call(&self, call: impl Future<Output = Outcome>) -> Outcome {
        let probe = self.admit()?;
        let response = call.await?;
        if let Ok(result) = &response.body {
            self.learn(pause_asked_by(result, self.cooldown), probe.is_some());
        }
        Ok(response)
    }

    fn admit(&self) -> Result<Option<Probe<'_>>, Fault> {
        let mut state = self.state.lock();
        let seconds = match *state {
            State::Closed { .. } => return Ok(None),
            State::Open { until } if until <= Instant::now() => {
                *state = State::Probing;
                return Ok(Some(Probe(&self.state)));
            }
            State::Open { until } => (until - Instant::now()).as_secs_f64().ceil(),
            State::Probing => 1.0,
        };
        Err(Fault::unavailable(format!(
            "it keeps reporting a rate limit, so calls are paused; try again in {seconds} s"
        )))
    }

    fn learn(&self, pause: Option<Duration>, is_probe: bool) {
        let mut state = self.state.lock();
        let hits = match *state {
            State::Closed { hits } => hits + 1,
            _ if is_probe => self.threshold,
            // The call began before the breaker opened, so its news is old.
            _ => return,
        };
        *state = match pause {
            None => State::Closed { hits: 0 },
            Some(_) if hits < self.threshold => State::Closed { hits },
            Some(pause) => State::Open {
                until: Instant::now() + pause,
            },
        };
    }
}

/// `None` unless a tool's `result` reports a rate limit.
pub(crate) fn pause_asked_by(result: &Json, default: Duration) -> Option<Duration> {
    may_be_error(result.text()).then_some(())?;
    let result = result.object()?;
    result.get("isError")?.is_true().then_some(())?;
    result.get("content")?.items()?.iter().find_map(|item| {
        let text = item.get("text")?.string()?.to_ascii_lowercase();
        let is_hit = WORDINGS.iter().any(|wording| text.contains(wording))
            || (text.contains("rate limit") && text.contains("403"));
        is_hit.then(|| reported_pause(&text).unwrap_or(default))
    })
}

/// Spares ordinary results a parse, those with `"isError": false` too.
fn may_be_error(result: &str) -> bool {
    const KEY: &str = "isError\"";
    static FINDER: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(KEY));
    // In a short result, one byte is found much sooner than a word.
    let first = memchr::memchr(b'E', result.as_bytes()).unwrap_or(result.len());
    let result = &result[result.floor_char_boundary(first.saturating_sub("is".len()))..];
    FINDER.find_iter(result.as_bytes()).any(|at| {
        let value = result[at + KEY.len()..].trim_start_matches([':', ' ', '\t', '\r', '\n']);
        value.starts_with("true")
    })
}

/// As in `[rate reset in 42s]` and `retry after 12m05s`.
fn reported_pause(text: &str) -> Option<Duration> {
    let mut leads = ["rate reset in ", "retry after "].into_iter();
    let (_, rest) = leads.find_map(|lead| text.split_once(lead))?;
    let time = rest.split(|c: char| !c.is_ascii_alphanumeric()).next()?;
    let pause = parse_duration(time)?;
    Some(pause.min(MAX_REPORTED_PAUSE))
}
