//! What the guard can ask, and what it can be told.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Item, Kind, Reaction};

/// Labels change while a job runs; visibility and roles hardly do.
const ITEM_LIFETIME: Duration = Duration::from_secs(60);
const FACT_LIFETIME: Duration = Duration::from_secs(600);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Question {
    Repository(Repo),
    RepositoryWithId(u64),
    /// Whether the token may ask for roles there at all.
    ShowsRoles(Repo),
    Role(Repo, String),
    Association(Repo, String),
    IsPerson(String),
    Details(Handle),
    Reactions(Repo, u32),
    IsMerged(Repo, String),
    WasShown(Repo, String),
    IsBranchHead(Repo, String),
    IsRef(Repo, String),
    PullsWith(Repo, String),
    /// With the time of its creation, if known, by which it can be found among others.
    Run(Repo, u64, Option<String>),
    RunOfJob(Repo, u64),
    RunOfArtifact(Repo, u64),
    IsPublishedRelease(Repo, u64),
    IsPublishedAsset(Repo, u64),
    IsPublicProject(String, u64),
    /// For a view or a status update, by its node's id.
    IsOfPublicProject(String),
}

/// What GitHub can find an item by.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Handle {
    Numbered(Repo, Kind, u32),
    Remark(String),
    /// With its thread's id, if known.
    ReviewComment(Repo, u64, Option<String>),
}

impl Handle {
    pub fn of(repo: &Repo, item: &Item) -> Option<Self> {
        let repo = repo.clone();
        Some(match item.kind {
            Kind::Remark => Self::Remark(item.node_id.clone()?),
            Kind::Comment => {
                Self::ReviewComment(repo, item.review_comment_id()?, item.holder_id.clone())
            }
            Kind::Issue | Kind::Pull | Kind::Discussion => {
                Self::Numbered(repo, item.kind, item.number?)
            }
            _ => return None,
        })
    }
}

impl Question {
    pub fn lifetime(&self) -> Duration {
        match self {
            Self::Details(_)
            | Self::Reactions(..)
            | Self::IsMerged(..)
            | Self::IsBranchHead(..)
            | Self::IsRef(..)
            | Self::PullsWith(..) => ITEM_LIFETIME,
            _ => FACT_LIFETIME,
        }
    }
}

#[derive(Clone)]
pub enum Answer {
    Flag(bool),
    Id(u64),
    Level(Integrity),
    Repository(Repository),
    Items(Arc<[Item]>),
    Reactions(Arc<[Reaction]>),
}

/// A repository as it is now.
#[derive(Clone)]
pub struct Repository {
    /// `None` if nobody could find it.
    pub name: Option<Repo>,
    pub is_private: Option<bool>,
}

impl Repository {
    /// From REST's or GraphQL's account of the repository that was `asked` for.
    pub fn read(asked: &Repo, found: &Value) -> Option<Self> {
        let either = |rest, graphql| found.get(rest).or(found.get(graphql));
        let name = match either("full_name", "nameWithOwner") {
            Some(name) => Repo::parse(name.as_str()?)?,
            None => asked.clone(),
        };
        let is_private = Some(either("private", "isPrivate")?.as_bool()?);
        Some(Self {
            name: Some(name),
            is_private,
        })
    }

    pub fn is_called(&self, name: &Repo) -> bool {
        self.name.as_ref() == Some(name)
    }
}

pub fn level_of_association(association: &str) -> Integrity {
    match association {
        "OWNER" | "MEMBER" | "COLLABORATOR" => Integrity::Approved,
        "CONTRIBUTOR" | "FIRST_TIME_CONTRIBUTOR" => Integrity::Unapproved,
        _ => Integrity::None,
    }
}

/// Everyone has `read` on a public repository, so that says nothing.
pub fn level_of_role(role: &str) -> Integrity {
    match role.to_ascii_lowercase().as_str() {
        "admin" | "maintain" | "write" => Integrity::Approved,
        "triage" | "triage_plus" | "moderate" => Integrity::Unapproved,
        _ => Integrity::None,
    }
}

impl Answer {
    pub fn one(item: Item) -> Self {
        Self::Items(Arc::new([item]))
    }

    pub fn flag(self) -> Option<bool> {
        match self {
            Self::Flag(flag) => Some(flag),
            _ => None,
        }
    }

    pub fn id(self) -> Option<u64> {
        match self {
            Self::Id(id) => Some(id),
            _ => None,
        }
    }

    pub fn level(self) -> Option<Integrity> {
        match self {
            Self::Level(level) => Some(level),
            _ => None,
        }
    }

    pub fn repository(self) -> Option<Repository> {
        match self {
            Self::Repository(repository) => Some(repository),
            _ => None,
        }
    }

    pub fn items(self) -> Option<Arc<[Item]>> {
        match self {
            Self::Items(items) => Some(items),
            _ => None,
        }
    }

    pub fn reactions(self) -> Option<Arc<[Reaction]>> {
        match self {
            Self::Reactions(reactions) => Some(reactions),
            _ => None,
        }
    }

    pub fn item(self) -> Option<Item> {
        self.items()?.first().cloned()
    }
}
