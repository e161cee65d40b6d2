//! What the guards' targets share: a policy, who wrote what where, and what docs/reference/guards.md makes of it.

#![allow(dead_code, reason = "each target uses a part")]

use std::sync::LazyLock;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mcp_gateway::config::{AllowOnly, Integrity};
use mcp_gateway::policy::Offline;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};

/// Stands for all text that the policy withholds.
pub const WITHHELD: &str = "forbidden fruit";
pub const SHOWN: &str = "plain bread";

pub static GUARD: LazyLock<Offline> = LazyLock::new(|| Offline::new().unwrap());

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    RUNTIME.block_on(work)
}

pub fn assert_withheld(passed: &str) {
    assert!(!passed.contains("fruit"), "{passed}");
}

#[derive(Clone, Copy)]
pub struct Author {
    pub login: &'static str,
    pub association: &'static str,
    pub level: Integrity,
    pub is_blockable: bool,
}

const AUTHORS: [(&str, &str, Integrity, bool); 8] = [
    ("member", "MEMBER", Integrity::Approved, false),
    ("contributor", "CONTRIBUTOR", Integrity::Unapproved, false),
    ("stranger", "NONE", Integrity::None, false),
    ("dependabot[bot]", "NONE", Integrity::Approved, false),
    // A person, who only has the bot's name.
    ("dependabot", "NONE", Integrity::None, false),
    ("Mallory", "OWNER", Integrity::Approved, true),
    ("mallory[bot]", "MEMBER", Integrity::Approved, true),
    ("spam[bot]", "MEMBER", Integrity::Approved, true),
];
const REPOS: [&str; 5] = [
    "acme/app",
    "Acme/App",
    "acme/app-vault",
    "other/app",
    "other/vault",
];

/// Who wrote a text, and where.
#[derive(Clone, Copy)]
pub struct Source {
    pub repo: &'static str,
    pub author: Author,
}

impl Source {
    pub fn numbered(number: usize) -> Self {
        let (login, association, level, is_blockable) = AUTHORS[number % AUTHORS.len()];
        Self {
            repo: REPOS[number / AUTHORS.len() % REPOS.len()],
            author: Author {
                login,
                association,
                level,
                is_blockable,
            },
        }
    }

    pub fn is_private(self) -> bool {
        self.repo.ends_with("vault")
    }

    /// As GraphQL spells an account.
    pub fn type_and_login(self) -> (&'static str, &'static str) {
        match self.author.login.strip_suffix("[bot]") {
            Some(login) => ("Bot", login),
            None => ("User", self.author.login),
        }
    }
}

#[derive(Debug)]
pub struct Policy {
    pub repos: &'static [&'static str],
    pub minimum: Integrity,
    pub blocks: bool,
    pub refuses: bool,
}

impl Policy {
    pub fn choose(input: &mut Unstructured) -> Result<Self> {
        use Integrity::*;
        let scopes: [&[&str]; 5] = [
            &["acme/app"],
            &["acme/*"],
            &["acme/app", "public"],
            &["public"],
            &["all"],
        ];
        Ok(Self {
            repos: input.choose(&scopes)?,
            minimum: *input.choose(&[Approved, None, Unapproved, Merged])?,
            blocks: input.arbitrary()?,
            refuses: input.arbitrary()?,
        })
    }

    pub fn written(&self) -> AllowOnly {
        let list = |is_used, names| if is_used { names } else { "" };
        let repos: Value = match self.repos {
            [word @ ("public" | "all")] => json!(word),
            list => json!(list),
        };
        let policy = json!({
            "repos": repos,
            "min-integrity": self.minimum.to_string(),
            "blocked-users": list(self.blocks, "mallory, spam[bot]"),
            "approval-labels": "approved",
            "refusal-labels": list(self.refuses, "refused"),
        });
        serde_json::from_value(policy).unwrap()
    }

    pub fn reaches(&self, repo: &str) -> bool {
        let repo = repo.to_ascii_lowercase();
        self.repos.iter().any(|entry| match *entry {
            "all" => true,
            "public" => !repo.ends_with("vault"),
            "acme/*" => repo.starts_with("acme/"),
            name => repo == name,
        })
    }

    /// For a text of this `level`, whoever wrote it.
    pub fn admits_level(&self, source: Source, level: Integrity) -> bool {
        let floor = match source.is_private() {
            true => Integrity::Approved,
            false => Integrity::None,
        };
        self.reaches(source.repo) && level.max(floor) >= self.minimum
    }

    pub fn admits(&self, source: Source, level: Integrity) -> bool {
        self.admits_level(source, level) && !(self.blocks && source.author.is_blockable)
    }
}

pub fn text(is_admitted: bool) -> &'static str {
    if is_admitted { SHOWN } else { WITHHELD }
}
