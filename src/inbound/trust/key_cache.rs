//! An issuer's keys, and when to fetch them again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::inbound::Rejection;
use crate::net::one_shot::OneShot;
use crate::net::single_flight::{Flight, SingleFlight};
use crate::oidc::{Key, Metadata, keys_of};

/// Older keys are still used while newer ones are fetched.
const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// Older keys are not used, since the issuer may have withdrawn one.
const MAX_AGE: Duration = Duration::from_secs(3600);
/// Between fetches, however many tokens name a key that is not known.
const PAUSE: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DOCUMENT_BYTES: u64 = 512 << 10;

pub struct KeySet {
    pub fetched: Instant,
    pub keys: Vec<Key>,
}

type Source = Box<dyn Fn() -> BoxFuture<'static, Result<Vec<Key>>> + Send + Sync>;
type Fetched = Option<Arc<KeySet>>;

pub struct KeyCache {
    source: Source,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    keys: Option<Arc<KeySet>>,
    fetch: SingleFlight<Fetched>,
    pause_ends: Option<Instant>,
    last_fetch_failed: bool,
}

impl KeyCache {
    pub fn of(issuer: &str) -> Arc<Self> {
        let issuer = Arc::<str>::from(issuer);
        Self::new(Box::new(move || {
            let issuer = issuer.clone();
            Box::pin(async move {
                let call = OneShot::new(TIMEOUT, MAX_DOCUMENT_BYTES);
                let fetch = async {
                    keys_of(&Metadata::of_openid_provider(&issuer, &call).await?, &call).await
                };
                Ok(fetch.await.inspect_err(|error| {
                    log::error!("cannot get the keys of the issuer {issuer}: {error}");
                })?)
            })
        }))
    }

    fn new(source: Source) -> Arc<Self> {
        let state = Mutex::default();
        Arc::new(Self { source, state })
    }

    /// The known keys if they `suffice`, and else those of the next fetch. To wait for it, rather
    /// than refuse during the pause, means that made-up key ids cannot keep a new key out.
    pub async fn get(
        self: &Arc<Self>,
        suffice: impl Fn(&KeySet) -> bool,
    ) -> Result<Arc<KeySet>, Rejection> {
        let unavailable = Rejection::Unavailable(
            "The gateway cannot get the keys of the token's issuer; its log says why".into(),
        );
        let fetch = {
            let mut state = self.state.lock();
            let usable = |keys: &Arc<KeySet>| keys.fetched.elapsed() < MAX_AGE && suffice(keys);
            if let Some(keys) = state.keys.clone().filter(usable) {
                if keys.fetched.elapsed() >= FRESH_FOR {
                    drop(self.fetch(&mut state));
                }
                return Ok(keys);
            }
            if state.last_fetch_failed && state.pause_ends > Some(Instant::now()) {
                return Err(unavailable);
            }
            self.fetch(&mut state)
        };
        fetch.await.ok().flatten().ok_or(unavailable)
    }

    fn fetch(self: &Arc<Self>, state: &mut State) -> Flight<Fetched> {
        state.fetch.join(|| self.clone().refresh(state.pause_ends))
    }

    async fn refresh(self: Arc<Self>, not_before: Option<Instant>) -> Fetched {
        if let Some(time) = not_before {
            tokio::time::sleep_until(time).await;
        }
        let keys = (self.source)().await.ok();
        let fetched = Instant::now();
        let keys = keys.map(|keys| Arc::new(KeySet { fetched, keys }));
        let mut state = self.state.lock();
        state.keys = keys.clone().or(state.keys.take());
        state.pause_ends = Some(fetched + PAUSE);
        state.last_fetch_failed = keys.is_none();
        keys
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use tokio::time::sleep;

    use super::*;

    /// A cache whose source answers that many times and then fails, and the count of its fetches.
    fn answering(times: usize) -> (Arc<KeyCache>, Arc<AtomicUsize>) {
        let fetches = Arc::new(AtomicUsize::new(0));
        let counted = fetches.clone();
        let cache = KeyCache::new(Box::new(move || {
            let is_up = counted.fetch_add(1, Relaxed) < times;
            Box::pin(async move { is_up.then(Vec::new).ok_or(anyhow::anyhow!("down")) })
        }));
        (cache, fetches)
    }

    async fn age(cache: &Arc<KeyCache>) -> Option<Duration> {
        Some(cache.get(|_| true).await.ok()?.fetched.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn keys_that_are_no_longer_fresh_serve_while_they_are_replaced() {
        let (cache, fetches) = answering(2);
        age(&cache).await;
        sleep(FRESH_FOR).await;
        assert_eq!(age(&cache).await, Some(FRESH_FOR));
        sleep(PAUSE).await;
        assert_eq!(age(&cache).await, Some(PAUSE));
        assert_eq!(fetches.load(Relaxed), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn keys_outlast_an_outage_only_up_to_their_greatest_age() {
        let (cache, _) = answering(1);
        age(&cache).await;
        for _ in 0..3 {
            sleep(MAX_AGE / 4).await;
            assert!(age(&cache).await.is_some());
        }
        sleep(MAX_AGE / 4).await;
        assert_eq!(age(&cache).await, None);
    }

    #[tokio::test(start_paused = true)]
    async fn fetches_keep_their_distance_whether_they_succeed_or_fail() {
        for answers in [0, usize::MAX] {
            let (cache, fetches) = answering(answers);
            let end = Instant::now() + PAUSE * 10;
            while Instant::now() < end {
                let _ = cache.get(|_| false).await;
                sleep(PAUSE / 30).await;
            }
            assert!((10..=11).contains(&fetches.load(Relaxed)), "{fetches:?}");
        }
    }
}
