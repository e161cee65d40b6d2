//! Verdicts. Evidence is sought cheapest first and only until it suffices; what stays unknown
//! counts against the item.

use super::item::{Home, Item, Kind};
use super::lookups::{Lookups, level_of_association};
use super::policy::Policy;
use super::revision::Revision;
use crate::config::Integrity;
use crate::github::Repo;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Scope,
    Secrecy,
    Personal,
    Blocked,
    Anonymous,
    Refused,
    Integrity,
}

pub type Verdict = Result<(), Reason>;

pub fn require(holds: bool, otherwise: Reason) -> Verdict {
    holds.then_some(()).ok_or(otherwise)
}

pub struct Judge<'call> {
    pub policy: Policy<'call>,
    pub lookups: Lookups<'call>,
}

impl Judge<'_> {
    pub fn explain(&self, reason: Reason) -> String {
        match reason {
            Reason::Scope => "outside the policy's `repos`".into(),
            Reason::Secrecy => {
                "secrecy: not known to be public, and the policy allows only public data".into()
            }
            Reason::Personal => "secrecy: the account's own data, which no policy allows".into(),
            Reason::Blocked => "integrity: by an author in `blocked-users`".into(),
            Reason::Anonymous => {
                "integrity: by an unknown author, while `blocked-users` is in force".into()
            }
            Reason::Refused => {
                "integrity: it has a refusal label, or its labels are unknown".into()
            }
            Reason::Integrity => format!("integrity below `{}`", self.policy.minimum),
        }
    }

    /// `is_private` is what the data itself says, which spares a look-up.
    pub async fn repo(&self, repo: &Repo, is_private: Option<bool>) -> Verdict {
        require(self.policy.covers(repo), Reason::Scope)?;
        if !self.policy.is_public_only {
            return Ok(());
        }
        let is_private = match is_private {
            None => self.lookups.is_private(repo).await,
            stated => stated,
        };
        require(is_private == Some(false), Reason::Secrecy)
    }

    /// Gateway specification §10.2: all that is in a private repository is at least `approved`.
    pub async fn level(&self, level: Integrity, repo: Option<&Repo>) -> Verdict {
        let minimum = self.policy.minimum;
        let is_enough = match repo {
            _ if level >= minimum => true,
            Some(repo) if minimum <= Integrity::Approved => {
                self.lookups.is_private(repo).await == Some(true)
            }
            _ => false,
        };
        require(is_enough, Reason::Integrity)
    }

    /// A commit's stated author can be forged, so only where the commit is counts for it.
    pub async fn revision(&self, repo: &Repo, revision: &Revision) -> Verdict {
        let sha = match revision {
            _ if self.policy.ignores_authors() => return Ok(()),
            Revision::DefaultBranch => return Ok(()),
            Revision::Named => return self.level(Integrity::Approved, None).await,
            Revision::Pull(number) => return self.pull(repo, *number).await,
            Revision::Unknown if self.policy.blocks_anyone() => return Err(Reason::Anonymous),
            Revision::Unknown => return self.level(Integrity::None, Some(repo)).await,
            Revision::Commit(sha) => sha,
        };
        let passes_anyway = self.level(Integrity::None, Some(repo)).await;
        if (passes_anyway.is_ok()
            && !self.policy.blocks_anyone()
            && !self.policy.has_refusal_labels())
            || self.lookups.is_merged(repo, sha).await == Some(true)
        {
            return Ok(());
        }
        let pulls = self.lookups.pulls_with(repo, sha).await;
        let is_here = |pull: &&Item| pull.home == Home::Repo(repo.clone());
        let mut failure = None;
        for pull in pulls.as_deref().unwrap_or_default().iter().filter(is_here) {
            match self.authored(repo, pull).await {
                Ok(()) => return Ok(()),
                Err(reason) => failure = Some(reason),
            }
        }
        match failure {
            Some(reason) => Err(reason),
            None if self.lookups.is_branch_head(repo, sha).await == Some(true) => {
                self.level(Integrity::Approved, None).await
            }
            None if pulls.is_none() && self.policy.blocks_anyone() => Err(Reason::Anonymous),
            None => passes_anyway,
        }
    }

    pub async fn pull(&self, repo: &Repo, number: u32) -> Verdict {
        let pull = Item::unstated(Kind::Pull, Some(number));
        self.authored(repo, &pull).await
    }

    /// `of_call` is the repository that the call was admitted for.
    pub async fn item(&self, item: &Item, of_call: Option<&Repo>) -> Verdict {
        let repo = match (&item.home, of_call) {
            (Home::Repo(repo), _) | (Home::OfCall, Some(repo)) => Some(repo),
            _ => None,
        };
        match repo {
            Some(repo) => self.repo(repo, item.is_private).await?,
            None if item.home == Home::OfCall => {}
            None => {
                require(!self.policy.is_listed(), Reason::Scope)?;
                require(!self.policy.is_public_only, Reason::Secrecy)?;
            }
        }
        match (item.kind, repo) {
            (Kind::Holder | Kind::Code | Kind::Repository | Kind::RunPart, _) => Ok(()),
            (Kind::Gist, _) if item.is_private != Some(false) => Err(Reason::Personal),
            // Many commits are by an address that belongs to no account.
            (Kind::Commit, _) if item.author.is_none() => {
                let is_blocked = item.committer.iter().any(|login| self.policy.blocks(login));
                require(!is_blocked, Reason::Blocked)
            }
            (Kind::Commit | Kind::FoundCommit | Kind::Release | Kind::Gist | Kind::Run, _) => {
                self.unblocked(item)
            }
            (_, Some(repo)) => self.authored(repo, item).await,
            (_, None) => require(self.policy.ignores_authors(), Reason::Integrity),
        }
    }

    /// Whether a workflow run may keep the text that it took from its trigger.
    pub async fn run_text(&self, run: &Item, repo: Option<&Repo>) -> Verdict {
        if run.is_from_fork == Some(false) {
            return Ok(());
        }
        require(!self.policy.blocks_anyone(), Reason::Anonymous)?;
        let may_be_refused = self.policy.has_refusal_labels() && !self.policy.ignores_authors();
        require(!may_be_refused, Reason::Refused)?;
        self.level(Integrity::None, repo).await
    }

    /// Whether a job or an artifact may keep the names that its run's workflow file gave it.
    pub async fn run_part_text(&self, part: &Item, repo: Option<&Repo>) -> Verdict {
        let as_from_fork = self.run_text(part, repo).await;
        match (as_from_fork, repo, part.run_id) {
            (Err(_), Some(repo), Some(run))
                if self.lookups.is_own_run(repo, run).await == Some(true) =>
            {
                Ok(())
            }
            _ => as_from_fork,
        }
    }

    fn unblocked(&self, item: &Item) -> Verdict {
        let mut logins = item.author.iter().chain(&item.committer);
        require(
            !logins.any(|login| self.policy.blocks(login)),
            Reason::Blocked,
        )?;
        require(
            item.author.is_some() || !self.policy.blocks_anyone(),
            Reason::Anonymous,
        )
    }

    /// Gateway specification §10.4.
    async fn authored(&self, repo: &Repo, item: &Item) -> Verdict {
        let policy = &self.policy;
        if policy.ignores_authors() {
            return Ok(());
        }
        let lacks_labels = item.can_have_labels() && item.labels.is_none();
        let could_be_lowered = (item.author.is_none() && policy.blocks_anyone())
            || (lacks_labels && policy.has_refusal_labels());
        if !could_be_lowered {
            match self.as_stated(repo, item).await {
                Err(Reason::Integrity) if self.could_be_raised(item) => {}
                verdict => return verdict,
            }
        }
        let details = self.lookups.details(repo, item).await;
        self.as_stated(repo, details.as_ref().unwrap_or(item)).await
    }

    fn could_be_raised(&self, item: &Item) -> bool {
        let may_be_bot = |login: &String| self.policy.trusts(&format!("{login}[bot]"));
        item.author.as_ref().is_none_or(may_be_bot)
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
        if self
            .level(self.stated_level(item), Some(repo))
            .await
            .is_ok()
        {
            return Ok(());
        }
        let author = item.author.as_ref().filter(|_| minimum < Integrity::Merged);
        let author = author.ok_or(Reason::Integrity)?;
        // A private member of the organisation shows as a contributor, or as nobody.
        let is_enough = self.lookups.permission(repo, author).await >= Some(minimum)
            || (item.association.is_none()
                && self.lookups.association(repo, item).await >= Some(minimum));
        require(is_enough, Reason::Integrity)
    }

    fn stated_level(&self, item: &Item) -> Integrity {
        let is_trusted = item.author.iter().any(|login| self.policy.trusts(login));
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
