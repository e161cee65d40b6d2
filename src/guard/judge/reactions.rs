//! A maintainer's reaction can endorse an issue or a pull request, or disapprove of it.

use futures_util::future::{join, join_all};

use super::{Judge, Reason, Verdict, require};
use crate::config::{Integrity, NameSet};
use crate::github::Repo;
use crate::guard::item::{Item, Kind, Nature, Reaction};

impl Judge<'_> {
    /// Revises the verdict that `item`'s author and labels gave. Lowering beats raising.
    pub(super) async fn after_reactions(
        &self,
        repo: &Repo,
        item: &Item,
        verdict: Verdict,
    ) -> Verdict {
        let (policy, rules) = (&self.policy, self.policy.reactions());
        let can_change = match verdict {
            Ok(()) => policy.heeds_disapproval(),
            Err(Reason::Author) => policy.heeds_endorsement(),
            Err(_) => false,
        };
        if !(can_change && item.may_have_reactions && matches!(item.kind, Kind::Issue | Kind::Pull))
        {
            return verdict;
        }
        let Some(reactions) = self.lookups.reactions(repo, item).await else {
            return verdict.and(Err(Reason::Disapproved));
        };
        let endorsed = async {
            verdict.is_ok()
                || self
                    .any_counts(repo, &reactions, &rules.endorsement_reactions)
                    .await
                    == Some(true)
        };
        let undisputed = async {
            !policy.heeds_disapproval()
                || self
                    .any_counts(repo, &reactions, &rules.disapproval_reactions)
                    .await
                    == Some(false)
        };
        let (endorsed, undisputed) = join(endorsed, undisputed).await;
        require(endorsed, Reason::Author)?;
        require(undisputed, Reason::Disapproved)
    }

    /// Whether someone who stands high enough reacted in one of these `ways`. `None` if that is unknown.
    async fn any_counts(
        &self,
        repo: &Repo,
        reactions: &[Reaction],
        ways: &NameSet,
    ) -> Option<bool> {
        let least = self.policy.reactions().endorser_min_integrity;
        let reactors = reactions
            .iter()
            .filter(|reaction| ways.contains(&reaction.content));
        let counting = reactors.map(|Reaction { by, .. }| async move {
            match by.nature {
                _ if least == Integrity::None => Some(true),
                Nature::Bot => Some(false),
                _ => Some(self.lookups.role(repo, by).await? >= least),
            }
        });
        let counts = join_all(Vec::from_iter(counting)).await;
        match counts.contains(&Some(true)) {
            true => Some(true),
            false => (!counts.contains(&None)).then_some(false),
        }
    }
}
