//! What was decided about each genuine token, so that its signature is not checked on every call.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use aws_lc_rs::digest::{SHA256, digest};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::key_cache::KeySet;
use crate::inbound::{Caller, Rejection};

const MAX_ADMISSIONS: usize = 4096;

pub type Admission = Result<Arc<Caller>, Rejection>;

/// By the token's digest.
#[derive(Default)]
pub struct Admissions(Mutex<HashMap<Vec<u8>, Entry>>);

struct Entry {
    admission: Admission,
    expires: SystemTime,
    /// An admission lasts no longer than its key set, so a withdrawn key takes its tokens with it.
    keys_fetched: Instant,
}

impl Admissions {
    /// `decide` fails for a token that is not genuine. Anyone can make those, so none is kept.
    pub fn remembered_or(
        &self,
        token: &str,
        keys: &KeySet,
        decide: impl FnOnce() -> Result<(SystemTime, Admission), Rejection>,
    ) -> Admission {
        let (name, now) = (digest(&SHA256, token.as_bytes()), SystemTime::now());
        let holds = |entry: &Entry| entry.expires > now && entry.keys_fetched == keys.fetched;
        let mut entries = self.0.lock();
        if let Some(entry) = entries.get(name.as_ref()).filter(|entry| holds(entry)) {
            return entry.admission.clone();
        }
        let (expires, admission) = decide()?;
        if entries.len() >= MAX_ADMISSIONS {
            entries.retain(|_, entry| holds(entry) && entry.admission.is_ok());
            // Else the next few tokens would each pay for another sweep.
            if entries.len() > MAX_ADMISSIONS / 2 {
                entries.clear();
            }
        }
        let entry = Entry {
            admission: admission.clone(),
            expires,
            keys_fetched: keys.fetched,
        };
        entries.insert(name.as_ref().into(), entry);
        admission
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn no_more_admissions_are_kept_than_the_limit() {
        let admissions = Admissions::default();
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
        for token in 0..2 * MAX_ADMISSIONS {
            let decide = || Ok((expires, Ok(caller.clone())));
            let admission = admissions.remembered_or(&token.to_string(), &keys, decide);
            assert!(admission.is_ok() && admissions.0.lock().len() <= MAX_ADMISSIONS);
        }
    }
}
