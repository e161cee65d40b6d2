//! One `allow-only` as it holds at run time: with the central lists, and narrowed in a public repository.

use crate::config::{
    AllowOnly, GuardSettings, Integrity, NameSet, Repos, Secrecy, TrustLists, secrecy_tag,
};
use crate::github::Repo;

const BUILT_IN_BOTS: [&str; 9] = [
    "dependabot[bot]",
    "github-actions[bot]",
    "github-actions",
    "app/github-actions",
    "github-merge-queue[bot]",
    "copilot",
    "copilot-swe-agent[bot]",
    "copilot-swe-agent",
    "app/copilot-swe-agent",
];

/// Logins and labels given to it are in lower case.
pub struct Policy<'config> {
    written: &'config AllowOnly,
    settings: &'config GuardSettings,
    pub minimum: Integrity,
    pub is_public_only: bool,
}

impl<'config> Policy<'config> {
    /// Gateway specification §4.1.3.8: forcing adds a restriction and lifts none, so a list still holds.
    pub fn new(
        written: &'config AllowOnly,
        settings: &'config GuardSettings,
        forced: bool,
    ) -> Self {
        Self {
            written,
            settings,
            minimum: written.min_integrity,
            is_public_only: forced || matches!(written.repos, Repos::Public),
        }
    }

    pub fn secrecy(&self) -> Secrecy {
        match self.is_public_only {
            true => Secrecy::new(),
            false => self.written.repos.secrecy(),
        }
    }

    pub fn call_limit(&self, tool: &str) -> Option<u64> {
        let limit = self.written.tool_call_limits.get(tool).copied();
        limit.filter(|limit| *limit > 0)
    }

    fn patterns(&self) -> Option<&'config [String]> {
        match &self.written.repos {
            Repos::Listed(patterns) => Some(patterns),
            Repos::All | Repos::Public => None,
        }
    }

    pub fn is_listed(&self) -> bool {
        self.patterns().is_some()
    }

    fn matches(&self, repo: &Repo) -> impl Iterator<Item = &'config String> {
        let patterns = self.patterns().unwrap_or_default().iter();
        patterns.filter(|pattern| match pattern.strip_suffix('*') {
            Some(start) => repo.full_name().starts_with(start),
            None => repo.full_name() == *pattern,
        })
    }

    pub fn covers(&self, repo: &Repo) -> bool {
        !self.is_listed() || self.matches(repo).next().is_some()
    }

    /// The tags that a private repository may take in.
    pub fn secrecy_of(&self, repo: &Repo) -> Secrecy {
        self.matches(repo).map(|entry| secrecy_tag(entry)).collect()
    }

    pub fn covers_all_of(&self, owner: &str) -> bool {
        let whole = format!("{owner}/*");
        self.patterns().is_none_or(|listed| listed.contains(&whole))
    }

    pub fn covers_some_of(&self, owner: &str) -> bool {
        let start = format!("{owner}/");
        self.patterns()
            .is_none_or(|listed| listed.iter().any(|pattern| pattern.starts_with(&start)))
    }

    /// Whether it makes no difference who wrote something.
    pub fn ignores_authors(&self) -> bool {
        self.minimum == Integrity::None && !self.blocks_anyone()
    }

    /// Whether data of unknown origin can be shown.
    pub fn admits_anything(&self) -> bool {
        self.ignores_authors() && !self.is_listed() && !self.is_public_only
    }

    fn both(&self, list: fn(&TrustLists) -> &NameSet) -> impl Iterator<Item = &NameSet> {
        [list(&self.written.lists), list(&self.settings.central)].into_iter()
    }

    pub fn blocks_anyone(&self) -> bool {
        self.both(|lists| &lists.blocked_users)
            .any(|users| !users.is_empty())
    }

    /// GraphQL leaves `[bot]` off a bot's login, so either spelling blocks both.
    pub fn blocks(&self, login: &str) -> bool {
        let bare = login.trim_end_matches("[bot]");
        self.both(|lists| &lists.blocked_users)
            .filter(|users| !users.is_empty())
            .any(|users| users.contains(bare) || users.contains(&format!("{bare}[bot]")))
    }

    pub fn trusts(&self, login: &str) -> bool {
        let mut users = self.both(|lists| &lists.trusted_users);
        BUILT_IN_BOTS.contains(&login)
            || self.settings.trusted_bots.contains(login)
            || users.any(|users| users.contains(login))
    }

    pub fn has_approval_labels(&self) -> bool {
        let mut listed = self.both(|lists| &lists.approval_labels);
        !self.written.promotion_label.is_empty() || listed.any(|labels| !labels.is_empty())
    }

    pub fn has_refusal_labels(&self) -> bool {
        let mut listed = self.both(|lists| &lists.refusal_labels);
        !self.written.demotion_label.is_empty() || listed.any(|labels| !labels.is_empty())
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
