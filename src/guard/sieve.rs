//! Judging all the items of one reply, and accounting for those that are withheld.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::document::Found;
use super::judge::{Fate, Judge, Reason, Target};
use super::record::Recorder;

/// Items that are judged together, before other calls get a turn.
const ITEMS_PER_TURN: usize = 128;
const MAX_RECORDS_PER_CALL: usize = 2_000;
/// A larger reply is parsed and written off the thread that serves other calls.
const MAX_INLINE_BYTES: usize = 64 * 1024;

pub struct Sieve<'call> {
    pub judge: &'call Judge<'call>,
    pub recorder: &'call Recorder<'call>,
    pub target: Target,
}

/// How many items were withheld for each reason.
#[derive(Default)]
pub struct Tally {
    dropped: BTreeMap<Reason, usize>,
    trimmed: BTreeMap<Reason, usize>,
}

/// `None` if `work`, which is on a reply of this many `bytes`, panicked.
pub async fn off_thread<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    match bytes > MAX_INLINE_BYTES {
        true => tokio::task::spawn_blocking(work).await.ok(),
        false => Some(work()),
    }
}

impl Tally {
    pub fn total(&self) -> usize {
        self.dropped.values().chain(self.trimmed.values()).sum()
    }
}

impl Sieve<'_> {
    pub async fn fates(&self, items: &[Found]) -> Vec<Fate> {
        let judging = || async {
            let mut fates = Vec::with_capacity(items.len());
            for turn in items.chunks(ITEMS_PER_TURN) {
                let judging = turn
                    .iter()
                    .map(|found| self.judge.fate(&found.item, &self.target));
                fates.extend(join_all(Vec::from_iter(judging)).await);
                tokio::task::yield_now().await;
            }
            fates
        };
        self.judge.lookups.together(judging).await
    }

    /// Writes a record for each item that fails, but not for what goes with it.
    pub async fn account(&self, items: &[Found], fates: &[Fate]) -> Tally {
        let (mut tally, mut is_gone, mut withheld) = (Tally::default(), Vec::new(), 0);
        for (found, fate) in items.iter().zip(fates) {
            let went_with_parent = found.parent.is_some_and(|parent| is_gone[parent]);
            is_gone.push(went_with_parent || matches!(fate, Fate::Drop(_)));
            let (counts, reason) = match *fate {
                _ if went_with_parent => continue,
                // Nearly every fork has a description, and nobody asked for it.
                Fate::Keep | Fate::Drop(Reason::Profile) => continue,
                Fate::Trim(_, reason) => (&mut tally.trimmed, reason),
                Fate::Drop(reason) => (&mut tally.dropped, reason),
            };
            *counts.entry(reason).or_default() += 1;
            withheld += 1;
            if withheld <= MAX_RECORDS_PER_CALL {
                let repo = found.item.repo(self.target.repo.as_ref());
                self.recorder
                    .item(self.judge, &found.item, repo, reason)
                    .await;
            }
        }
        if withheld > MAX_RECORDS_PER_CALL {
            self.recorder.more(withheld - MAX_RECORDS_PER_CALL);
        }
        tally
    }

    /// Says how much is withheld and why. It names nothing, since even a name is someone's text.
    pub fn notice(&self, tally: &Tally, unjudged: usize) -> Option<String> {
        let mut notice = String::new();
        for (counts, what) in [
            (
                &tally.dropped,
                "item(s) exist but are withheld by the guard policy",
            ),
            (
                &tally.trimmed,
                "set(s) of names, titles or quoted code are withheld from items that stay",
            ),
        ] {
            let cause = |(reason, count): (&Reason, _)| {
                format!("{count}: {}", reason.cause(&self.judge.policy))
            };
            let causes = Vec::from_iter(counts.iter().map(cause)).join("; ");
            if !counts.is_empty() {
                notice += &format!(" {} {what} ({causes}).", counts.values().sum::<usize>());
            }
        }
        if !notice.is_empty() {
            let reasons = tally.dropped.keys().chain(tally.trimmed.keys());
            notice += &self.judge.advice(reasons.copied());
        }
        if unjudged > 0 {
            notice +=
                &format!(" {unjudged} part(s) of the reply could not be judged and are withheld.");
        }
        (!notice.is_empty()).then(|| format!("[Filtered]{notice}"))
    }
}

/// Whether the reply has an item of its own that stays.
pub fn any_stays(items: &[Found], fates: &[Fate]) -> bool {
    let mut all = items.iter().zip(fates);
    all.any(|(found, fate)| found.parent.is_none() && !matches!(fate, Fate::Drop(_)))
}
