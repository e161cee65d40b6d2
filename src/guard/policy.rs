//! One `allow-only` as it holds at run time: with the central lists, and narrowed in a public repository.

use super::item::{Author, Nature};
use crate::config::{
    AllowOnly, GuardSettings, Integrity, NameSet, Reactions, Repos, Secrecy, TrustLists,
    secrecy_tag,
};
use crate::github::Repo;

const BUILT_IN_BOTS: [&str; 4] = [
    "dependabot[bot]",
    "github-actions[bot]",
    "github-merge-queue[bot]",
    "copilot[bot]",
];

/// Labels given to it are in lower case.
pub struct Policy<'config> {
    written: &'config AllowOnly,
    settings: &'config GuardSettings,
    pub minimum: Integrity,
    /// The workflow's repository is public, so only public data may be read.
    pub is_forced: bool,
}

/// How much of a place's data the policy admits.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Nothing,
    PublicData,
    Everything,
}

impl<'config> Policy<'config> {
    /// Gateway specification §4.1.3.8: forcing adds a restriction and lifts none, so a list still holds.
    pub fn new(
        written: &'config AllowOnly,
        settings: &'config GuardSettings,
        is_forced: bool,
    ) -> Self {
        Self {
            written,
            settings,
            minimum: written.min_integrity,
            is_forced,
        }
    }

    pub fn secrecy(&self) -> Secrecy {
        match self.is_forced {
            true => Secrecy::new(),
            false => self.written.repos.secrecy(),
        }
    }

    pub fn call_limit(&self, tool: &str) -> Option<u64> {
        let limit = self.written.tool_call_limits.get(tool).copied();
        limit.filter(|limit| *limit > 0)
    }

    fn reach(&self, is_named: bool) -> Reach {
        let repos = &self.written.repos;
        match is_named || matches!(repos, Repos::All) {
            true if !self.is_forced => Reach::Everything,
            false if !repos.includes_public() => Reach::Nothing,
            _ => Reach::PublicData,
        }
    }

    fn matches(&self, repo: &Repo) -> impl Iterator<Item = &'config str> {
        let patterns = self.written.repos.patterns();
        patterns.filter(|pattern| match pattern.strip_suffix('*') {
            Some(start) => repo.full_name().starts_with(start),
            None => repo.full_name() == *pattern,
        })
    }

    pub fn names(&self, repo: &Repo) -> bool {
        self.matches(repo).next().is_some()
    }

    pub fn reach_in(&self, repo: &Repo) -> Reach {
        self.reach(self.names(repo))
    }

    /// For what belongs to an account as a whole, such as a project.
    pub fn reach_in_all_of(&self, owner: &str) -> Reach {
        let whole = format!("{owner}/*");
        self.reach(self.written.repos.patterns().any(|entry| entry == whole))
    }

    /// For the most open of an account's repositories.
    pub fn reach_in_some_of(&self, owner: &str) -> Reach {
        let (start, mut entries) = (format!("{owner}/"), self.written.repos.patterns());
        self.reach(entries.any(|entry| entry.starts_with(&start)))
    }

    /// For data that could be from any place, or from none.
    pub fn reach_anywhere(&self) -> Reach {
        self.reach(false)
    }

    /// The tags that a private repository may take in.
    pub fn secrecy_of(&self, repo: &Repo) -> Secrecy {
        self.matches(repo).map(secrecy_tag).collect()
    }

    /// Whether it makes no difference who wrote something.
    pub fn ignores_authors(&self) -> bool {
        self.minimum == Integrity::None && !self.blocks_anyone()
    }

    /// Whether data of unknown origin can be shown.
    pub fn admits_anything(&self) -> bool {
        self.ignores_authors() && self.reach_anywhere() == Reach::Everything
    }

    fn both(&self, list: fn(&TrustLists) -> &NameSet) -> impl Iterator<Item = &NameSet> {
        [list(&self.written.lists), list(&self.settings.central)].into_iter()
    }

    pub fn blocks_anyone(&self) -> bool {
        self.both(|lists| &lists.blocked_users)
            .any(|users| !users.is_empty())
    }

    /// An author who may be a blocked bot is blocked.
    pub fn blocks(&self, author: &Author) -> bool {
        let is_listed = |name: &str| {
            self.both(|lists| &lists.blocked_users)
                .any(|users| users.contains(name))
        };
        self.blocks_anyone() && author.assumed(Nature::Bot).is_among(is_listed)
    }

    pub fn trusts(&self, author: &Author) -> bool {
        author.is_among(|name| {
            let mut users = self.both(|lists| &lists.trusted_users);
            BUILT_IN_BOTS.contains(&name)
                || self.settings.trusted_bots.contains(name)
                || users.any(|users| users.contains(name))
        })
    }

    /// Whether the verdict turns on something that the item left open: is its author a bot?
    pub fn needs_nature_of(&self, author: &Author) -> bool {
        let standing = |nature| {
            let author = author.assumed(nature);
            (self.trusts(&author), self.blocks(&author))
        };
        author.nature == Nature::Unstated && standing(Nature::Bot) != standing(Nature::Person)
    }

    pub fn has_approval_labels(&self) -> bool {
        let mut listed = self.both(|lists| &lists.approval_labels);
        !self.written.promotion_label.is_empty() || listed.any(|labels| !labels.is_empty())
    }

    pub fn has_refusal_labels(&self) -> bool {
        let mut listed = self.both(|lists| &lists.refusal_labels);
        !self.written.demotion_label.is_empty() || listed.any(|labels| !labels.is_empty())
    }

    /// Whether an item can fail although its level would pass.
    pub fn can_lower(&self) -> bool {
        self.blocks_anyone()
            || self.heeds_disapproval()
            || (self.has_refusal_labels() && !self.ignores_authors())
    }

    pub fn reactions(&self) -> &'config Reactions {
        &self.written.reactions
    }

    /// Whether a reaction can make an item fail.
    pub fn heeds_disapproval(&self) -> bool {
        let reactions = self.reactions();
        !reactions.disapproval_reactions.is_empty()
            && reactions.disapproval_integrity < self.minimum
    }

    /// Whether a reaction can make an item pass.
    pub fn heeds_endorsement(&self) -> bool {
        !self.reactions().endorsement_reactions.is_empty() && self.minimum <= Integrity::Approved
    }

    pub fn approves(&self, label: &str) -> bool {
        let mut listed = self.both(|lists| &lists.approval_labels);
        is_label(&self.written.promotion_label, label) || listed.any(|set| set.contains(label))
    }

    pub fn refuses(&self, label: &str) -> bool {
        let mut listed = self.both(|lists| &lists.refusal_labels);
        is_label(&self.written.demotion_label, label) || listed.any(|set| set.contains(label))
    }
}

fn is_label(configured: &str, label: &str) -> bool {
    !configured.is_empty() && configured.trim().to_lowercase() == label
}
