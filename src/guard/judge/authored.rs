//! Text that anyone could have written: issues, pull requests, discussions and their comments.

use super::{Judge, Kept, Loss, Reason, Verdict, require};
use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Item, Kind, Nature};
use crate::guard::lookups::level_of_association;

impl Judge<'_> {
    pub async fn pull(&self, repo: &Repo, number: u32) -> Verdict {
        self.numbered(repo, Kind::Pull, Some(number)).await
    }

    pub async fn numbered(&self, repo: &Repo, kind: Kind, number: Option<u32>) -> Verdict {
        self.authored(repo, &Item::unstated(kind, number)).await
    }

    pub(super) async fn quoted_diff(&self, comment: &Item, repo: Option<&Repo>) -> Kept {
        let verdict = match repo.zip(comment.pull_number()) {
            Some((repo, number)) => self.pull(repo, number).await,
            None => self.by_anyone(repo, Reason::Outsider).await,
        };
        verdict.map_err(|reason| (Loss::Code, reason))
    }

    pub(super) async fn authored(&self, repo: &Repo, item: &Item) -> Verdict {
        let verdict = self.by_author_and_labels(repo, item).await;
        self.after_reactions(repo, item, verdict).await
    }

    /// Gateway specification §10.4.
    async fn by_author_and_labels(&self, repo: &Repo, item: &Item) -> Verdict {
        let policy = &self.policy;
        if policy.ignores_authors() {
            return Ok(());
        }
        let lacks_labels = item.can_have_labels() && item.labels.is_none();
        let could_be_lowered = (item.author.is_none() && policy.blocks_anyone())
            || (lacks_labels && policy.has_refusal_labels());
        if !could_be_lowered {
            match self.as_stated(repo, item).await {
                Err(Reason::Author) if self.could_be_raised(item) => {}
                Err(Reason::Blocked) if self.needs_nature(item) => {}
                verdict => return verdict,
            }
        }
        let details = self.lookups.details(repo, item).await;
        let mut item = details.unwrap_or_else(|| item.clone());
        // REST, which spells a bot in full, has no discussions. If no person has the login, it is a bot's.
        if matches!(item.kind, Kind::Discussion | Kind::Remark)
            && self.needs_nature(&item)
            && let Some(author) = &mut item.author
            && self.lookups.is_person(author).await == Some(false)
        {
            author.nature = Nature::Bot;
        }
        self.as_stated(repo, &item).await
    }

    fn needs_nature(&self, item: &Item) -> bool {
        item.author
            .iter()
            .any(|who| self.policy.needs_nature_of(who))
    }

    fn could_be_raised(&self, item: &Item) -> bool {
        item.author.is_none()
            || self.needs_nature(item)
            || (item.kind == Kind::Pull && item.is_from_fork.is_none())
            || (item.labels.is_none() && self.policy.has_approval_labels())
    }

    async fn as_stated(&self, repo: &Repo, item: &Item) -> Verdict {
        let (policy, minimum) = (&self.policy, self.policy.minimum);
        self.unblocked(item)?;
        if minimum == Integrity::None {
            return Ok(());
        }
        let is_refused = match &item.labels {
            Some(labels) => labels.iter().any(|label| policy.refuses(label)),
            None => item.can_have_labels() && policy.has_refusal_labels(),
        };
        require(!is_refused, Reason::Refused)?;
        let stated = self.level(self.stated_level(item), Some(repo)).await;
        if stated.is_ok() {
            return Ok(());
        }
        let author = item.author.as_ref().filter(|_| minimum < Integrity::Merged);
        let author = author.ok_or(Reason::Author)?;
        // A private member of the organisation shows as a contributor, or as nobody.
        let is_enough = self.lookups.role(repo, author).await >= Some(minimum)
            || (item.association.is_none()
                && self.lookups.association(repo, item).await >= Some(minimum));
        require(is_enough, Reason::Author)
    }

    fn stated_level(&self, item: &Item) -> Integrity {
        let is_trusted = item.author.iter().any(|who| self.policy.trusts(who));
        let is_approved = (item.labels.iter().flatten()).any(|label| self.policy.approves(label));
        let by_origin = match item.is_from_fork.filter(|_| item.kind == Kind::Pull) {
            _ if item.is_merged => Integrity::Merged,
            _ if is_trusted || is_approved => Integrity::Approved,
            Some(false) => Integrity::Approved,
            Some(true) => Integrity::Unapproved,
            None => Integrity::None,
        };
        by_origin.max(level_of_association(
            item.association.as_deref().unwrap_or_default(),
        ))
    }
}
