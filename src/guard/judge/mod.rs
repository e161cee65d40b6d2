//! Verdicts, for MCP and for the API alike. Evidence is sought cheapest first and only until it
//! suffices; what stays unknown counts against the item.

mod authored;
mod code;
mod reactions;
mod reason;
mod runs;
mod visitors;

use indexmap::IndexSet;

pub use self::reason::{Reason, Verdict, require};
pub use self::runs::Output;
use super::item::{Home, Item, Kind};
use super::lookups::Lookups;
use super::policy::{Policy, Reach};
use crate::config::Integrity;
use crate::github::Repo;

pub struct Judge<'call> {
    pub policy: Policy<'call>,
    pub lookups: Lookups<'call>,
}

/// The place that a call was admitted for.
#[derive(Clone)]
pub struct Target {
    /// Under its present name. `None` for an account, a search, or no place at all.
    pub repo: Option<Repo>,
    /// The account, if the call is about one as a whole.
    pub owner: Option<String>,
    pub reach: Reach,
    /// The issue or pull request that it names, if any.
    pub issue: Option<u32>,
}

impl Target {
    pub fn new(repo: Option<Repo>, reach: Reach) -> Self {
        Self {
            repo,
            owner: None,
            reach,
            issue: None,
        }
    }
}

/// What becomes of an item in a reply.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Keep,
    /// It stays without the text that it took from others.
    Trim(Loss, Reason),
    Drop(Reason),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    /// What a run or a job took from its trigger.
    Trigger,
    /// That, and all that a branch and its workflow file chose. For a review comment, the diff.
    Code,
}

/// Whether an item keeps all of its text.
type Kept = Result<(), (Loss, Reason)>;

impl Judge<'_> {
    /// The sentences that follow a refusal for these reasons.
    pub fn advice(&self, reasons: impl Iterator<Item = Reason>) -> String {
        let remedies = reasons.filter_map(|reason| reason.remedy(&self.policy));
        let remedies = Vec::from_iter(remedies.collect::<IndexSet<_>>()).join("; and ");
        let mut advice = self.lookups.doubt().unwrap_or_default();
        if !remedies.is_empty() {
            advice += &format!(" To allow it, the workflow's owner can {remedies}.");
        }
        advice
    }

    /// For a repository that the agent names. GitHub serves one under its old names too.
    pub async fn named_repo(&self, named: &Repo) -> Result<Target, Reason> {
        let present = match self.policy.reach_anywhere() {
            Reach::Everything => Some(named.clone()),
            _ => self.lookups.present_name(named).await,
        };
        let repo = present.as_ref().unwrap_or(named);
        match self.repo(repo, None).await {
            Err(Reason::Scope) if self.policy.reach_in(named) != Reach::Nothing => {
                Err(Reason::Moved)
            }
            Err(reason) => Err(reason),
            Ok(()) if present.is_none() => Err(Reason::Untraced),
            Ok(()) => Ok(Target::new(Some(repo.clone()), self.policy.reach_in(repo))),
        }
    }

    /// `is_private` is what the data itself says, which spares a look-up.
    async fn repo(&self, repo: &Repo, is_private: Option<bool>) -> Verdict {
        match (self.policy.reach_in(repo), is_private) {
            (Reach::Nothing, _) => Err(Reason::Scope),
            (Reach::Everything, _) => Ok(()),
            (Reach::PublicData, Some(is_private)) => require(!is_private, Reason::Secrecy),
            (Reach::PublicData, None) => {
                let is_private = self.lookups.is_private(repo).await;
                require(is_private == Some(false), Reason::Secrecy)
            }
        }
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
        require(is_enough, Reason::Level(level))
    }

    /// For text whose author cannot be named. `too_low` is the reason if its level does not suffice.
    async fn by_anyone(&self, repo: Option<&Repo>, too_low: Reason) -> Verdict {
        self.level(Integrity::None, repo)
            .await
            .map_err(|_| too_low)?;
        require(!self.policy.blocks_anyone(), Reason::Anonymous)?;
        require(!self.policy.can_lower(), Reason::PerhapsRefused)
    }

    pub async fn fate(&self, item: &Item, target: &Target) -> Fate {
        let repo = item.repo(target.repo.as_ref());
        if let Err(reason) = self.item(item, repo, target).await {
            return Fate::Drop(reason);
        }
        let of_text = match item.kind {
            Kind::Run => self.run_text(item, repo).await,
            Kind::RunPart => self.run_part_text(item, repo).await,
            // It came from a revision that was admitted.
            Kind::Commit if let (Some(repo), Some(sha)) = (repo, &item.sha) => {
                self.lookups.note_shown(repo, sha);
                Ok(())
            }
            _ if item.quotes_a_diff => self.quoted_diff(item, repo).await,
            _ => Ok(()),
        };
        of_text.map_or_else(|(loss, reason)| Fate::Trim(loss, reason), |()| Fate::Keep)
    }

    async fn item(&self, item: &Item, repo: Option<&Repo>, target: &Target) -> Verdict {
        if item.kind == Kind::Profile {
            return self.profile(item).await;
        }
        self.place_of(item, repo, target).await?;
        self.standing_where_asked(item, repo).await?;
        match (item.kind, repo) {
            (
                Kind::Holder
                | Kind::Code
                | Kind::Repository
                | Kind::Project
                | Kind::RunPart
                | Kind::Settings,
                _,
            ) => Ok(()),
            (Kind::Unruled, _) => require(self.policy.ignores_authors(), Reason::Unruled),
            (Kind::Revision, Some(repo)) if let Some(revision) = &item.sha => {
                self.revision(repo, revision).await
            }
            (Kind::Event, Some(repo)) => self.numbered(repo, Kind::Issue, target.issue).await,
            // Many commits are by an address that belongs to no account.
            (Kind::Commit, _) if item.author.is_none() => {
                let is_blocked = item.committer.iter().any(|who| self.policy.blocks(who));
                require(!is_blocked, Reason::Blocked)
            }
            (Kind::Commit | Kind::FoundCommit | Kind::Release | Kind::Gist | Kind::Run, _) => {
                self.unblocked(item)
            }
            (_, Some(repo)) => self.authored(repo, item).await,
            (_, None) => {
                require(!self.policy.blocks_anyone(), Reason::Anonymous)?;
                self.level(Integrity::None, None).await
            }
        }
    }

    /// Scope and secrecy.
    async fn place_of(&self, item: &Item, repo: Option<&Repo>, target: &Target) -> Verdict {
        let reach = match (&item.home, repo) {
            (_, Some(repo)) => self.policy.reach_in(repo),
            (Home::Account(owner), _) => self.policy.reach_in_all_of(owner),
            (Home::OfCall, _) => target.reach,
            _ => self.policy.reach_anywhere(),
        };
        let is_open = item.is_private == Some(false);
        match (item.kind, repo, reach) {
            (Kind::OwnAccount, ..) => Err(Reason::Personal),
            (Kind::Gist, ..) => require(is_open, Reason::Personal),
            (_, _, Reach::Everything) => Ok(()),
            (Kind::Unruled, ..) => Err(Reason::Unruled),
            (Kind::Settings, ..) => Err(Reason::Unpublished),
            (Kind::Project, _, Reach::Nothing) => Err(Reason::OwnerScope),
            (Kind::Project, ..) => require(is_open, Reason::Unpublished),
            // A draft.
            (Kind::Release, _, Reach::PublicData) if item.is_private == Some(true) => {
                Err(Reason::Unpublished)
            }
            (_, Some(repo), _) => self.repo(repo, item.is_private).await,
            _ if item.home == Home::OfCall => Ok(()),
            (_, None, Reach::Nothing) => Err(Reason::Placeless),
            (_, None, Reach::PublicData) => Err(Reason::Secrecy),
        }
    }

    fn unblocked(&self, item: &Item) -> Verdict {
        let mut writers = item.author.iter().chain(&item.committer);
        require(!writers.any(|who| self.policy.blocks(who)), Reason::Blocked)?;
        require(
            item.author.is_some() || !self.policy.blocks_anyone(),
            Reason::Anonymous,
        )
    }
}
