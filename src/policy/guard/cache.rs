//! Answers to look-ups. Callers who ask the same question at once share one look-up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OnceCell, Semaphore};

use super::lookups::{Answer, Question};
use crate::upstream::Identity;

const MAX_ENTRIES: usize = 20_000;
/// GitHub's secondary rate limits punish bursts.
const MAX_CONCURRENT: usize = 8;
/// How long a failed look-up is not tried again.
const FAILURE_LIFETIME: Duration = Duration::from_secs(10);

/// A server may hold another credential for each caller, and so give each another answer.
pub type Key = (Identity, Arc<str>, Question);
type Slot = Arc<OnceCell<(Instant, Option<Answer>)>>;

pub struct Cache {
    slots: Mutex<HashMap<Key, Slot>>,
    pub turns: Semaphore,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            slots: Mutex::default(),
            turns: Semaphore::new(MAX_CONCURRENT),
        }
    }
}

/// The asker had no look-ups or time left, which says nothing about the next asker's.
pub struct Spent;

impl Cache {
    pub async fn get(
        &self,
        key: Key,
        look_up: impl Future<Output = Result<Option<Answer>, Spent>>,
    ) -> Option<Answer> {
        let lifetime = key.2.lifetime();
        let slot = self.slot(key);
        let filling = slot.get_or_try_init(|| async {
            let answer = look_up.await?;
            let lifetime = answer.as_ref().map_or(FAILURE_LIFETIME, |_| lifetime);
            Ok::<_, Spent>((Instant::now() + lifetime, answer))
        });
        filling.await.ok()?.1.clone()
    }

    fn slot(&self, key: Key) -> Slot {
        let mut slots = self.slots.lock();
        if slots.len() >= MAX_ENTRIES {
            slots.clear();
        }
        let slot = slots.entry(key).or_default();
        if slot.get().is_some_and(|(ends, _)| *ends <= Instant::now()) {
            *slot = Slot::default();
        }
        slot.clone()
    }
}
