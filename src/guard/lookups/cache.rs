//! Answers to look-ups. Callers who ask the same question at once share one look-up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{OnceCell, Semaphore};

use super::question::{Answer, Question, Repository};
use crate::github::Quota;
use crate::upstream::Identity;

const MAX_ENTRIES: usize = 20_000;
/// GitHub's secondary rate limits punish bursts.
const MAX_CONCURRENT: usize = 8;
/// How long a failed look-up is not tried again.
const FAILURE_LIFETIME: Duration = Duration::from_secs(10);

/// A caller and a server, which may hold another credential for each caller, and so give each
/// another answer.
pub type Asker = (Identity, Arc<str>);
type Slot = Arc<OnceCell<(Instant, Option<Answer>)>>;

pub struct Cache {
    slots: Mutex<HashMap<(Asker, Question), Slot>>,
    /// Only of the servers that have reported a rate limit.
    quotas: Mutex<HashMap<Asker, Quota>>,
    /// One for each request that is under way.
    pub(super) turns: Semaphore,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            slots: Mutex::default(),
            quotas: Mutex::default(),
            turns: Semaphore::new(MAX_CONCURRENT),
        }
    }
}

/// The asker did not ask, or had no time left, which says nothing about the next asker.
pub struct Unasked;

/// `answer`, with the time at which it goes stale.
fn dated(question: &Question, answer: Option<Answer>) -> (Instant, Option<Answer>) {
    let lifetime = match &answer {
        None | Some(Answer::Repository(Repository { name: None, .. })) => FAILURE_LIFETIME,
        Some(_) => question.lifetime(),
    };
    (Instant::now() + lifetime, answer)
}

impl Cache {
    pub(super) async fn get(
        &self,
        asker: &Asker,
        question: &Question,
        look_up: impl Future<Output = Result<Option<Answer>, Unasked>>,
    ) -> Result<Option<Answer>, Unasked> {
        let slot = self.slot(asker, question);
        let filling = slot.get_or_try_init(|| async { Ok(dated(question, look_up.await?)) });
        Ok(filling.await?.1.clone())
    }

    /// Gives only what is known already.
    pub(super) fn peek(
        &self,
        asker: &Asker,
        question: &Question,
    ) -> Result<Option<Answer>, Unasked> {
        let slot = self.slot(asker, question);
        slot.get().map(|(_, answer)| answer.clone()).ok_or(Unasked)
    }

    pub(super) fn put(&self, asker: &Asker, question: Question, answer: Option<Answer>) {
        let filled = OnceCell::from(dated(&question, answer));
        self.slots_with_room()
            .insert((asker.clone(), question), Arc::new(filled));
    }

    fn slot(&self, asker: &Asker, question: &Question) -> Slot {
        let mut slots = self.slots_with_room();
        let slot = slots.entry((asker.clone(), question.clone())).or_default();
        if slot.get().is_some_and(|(ends, _)| *ends <= Instant::now()) {
            *slot = Slot::default();
        }
        slot.clone()
    }

    fn slots_with_room(&self) -> MutexGuard<'_, HashMap<(Asker, Question), Slot>> {
        let mut slots = self.slots.lock();
        if slots.len() >= MAX_ENTRIES {
            slots.clear();
        }
        slots
    }

    pub(super) fn server_resets_at(&self, asker: &Asker) -> Option<SystemTime> {
        self.quotas.lock().get(asker)?.resets_at()
    }

    pub(super) fn pause_server(&self, asker: &Asker, pause: Duration) {
        let mut quotas = self.quotas.lock();
        quotas.retain(|_, quota| quota.resets_at().is_some());
        let quota = quotas.entry(asker.clone()).or_default();
        quota.run_out(&format!("the server `{}`", asker.1), Some(pause));
    }
}
