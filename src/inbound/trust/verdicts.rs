//! What was decided about each genuine token, so that its signature is not checked on every call.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use aws_lc_rs::digest::{SHA256, digest};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::discovery::KeySet;
use crate::inbound::{Caller, Rejection};

const MAX_VERDICTS: usize = 4096;

pub type Verdict = Result<Arc<Caller>, Rejection>;

/// By the token's digest.
#[derive(Default)]
pub struct Verdicts(Mutex<HashMap<Vec<u8>, Entry>>);

struct Entry {
    verdict: Verdict,
    expires: SystemTime,
    /// A verdict lasts no longer than its key set, so a withdrawn key takes its tokens with it.
    keys_fetched: Instant,
}

impl Verdicts {
    /// `decide` fails for a token that is not genuine. Anyone can make those, so none is kept.
    pub fn remembered_or(
        &self,
        token: &str,
        keys: &KeySet,
        decide: impl FnOnce() -> Result<(SystemTime, Verdict), Rejection>,
    ) -> Verdict {
        let (name, now) = (digest(&SHA256, token.as_bytes()), SystemTime::now());
        let holds = |entry: &Entry| entry.expires > now && entry.keys_fetched == keys.fetched;
        let mut entries = self.0.lock();
        if let Some(entry) = entries.get(name.as_ref()).filter(|entry| holds(entry)) {
            return entry.verdict.clone();
        }
        let (expires, verdict) = decide()?;
        if entries.len() >= MAX_VERDICTS {
            entries.retain(|_, entry| holds(entry) && entry.verdict.is_ok());
            // Else the next few tokens would each pay for another sweep.
            if entries.len() > MAX_VERDICTS / 2 {
                entries.clear();
            }
        }
        let entry = Entry {
            verdict: verdict.clone(),
            expires,
            keys_fetched: keys.fetched,
        };
        entries.insert(name.as_ref().into(), entry);
        verdict
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn no_more_verdicts_are_kept_than_the_limit() {
        let verdicts = Verdicts::default();
        let keys = KeySet {
            fetched: Instant::now(),
            keys: Vec::new(),
        };
        let expires = SystemTime::now() + Duration::from_secs(3600);
        let caller = Arc::new(Caller {
            identity: "someone".into(),
            policy: Default::default(),
            expires: Some(expires),
        });
        for token in 0..2 * MAX_VERDICTS {
            let decide = || Ok((expires, Ok(caller.clone())));
            let verdict = verdicts.remembered_or(&token.to_string(), &keys, decide);
            assert!(verdict.is_ok() && verdicts.0.lock().len() <= MAX_VERDICTS);
        }
    }
}
