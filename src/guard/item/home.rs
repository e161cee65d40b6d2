//! Which repository an item is in, and what its address says of it.

use serde_json::Value;

use super::{Kind, first_text};
use crate::github::Repo;

#[derive(Debug, Clone, PartialEq)]
pub enum Home {
    /// Wherever the call read.
    OfCall,
    Repo(Repo),
    Account(String),
    Unknown,
}

impl Home {
    pub fn read(item: &Value) -> Self {
        const NAMES: [&str; 7] = [
            "/full_name",
            "/nameWithOwner",
            "/repository/full_name",
            "/repository/nameWithOwner",
            "/discussion/repository/nameWithOwner",
            "/repository",
            "/base/repo/full_name",
        ];
        let repo = match first_text(item, &NAMES) {
            Some(name) => Repo::parse(name),
            None => match first_text(
                item,
                &["/html_url", "/repository_url", "/base/repo/url", "/url"],
            ) {
                Some(url) => match path_from_owner(url)[..] {
                    // An organisation's discussion is in a repository that its URL does not name.
                    ["orgs", ..] => return Self::OfCall,
                    [owner, name, ..] => Repo::new(owner, name),
                    _ => None,
                },
                None => return Self::OfCall,
            },
        };
        repo.map_or(Self::Unknown, Self::Repo)
    }
}

/// The segments of a web or API URL, from the repository's owner on.
fn path_from_owner(url: &str) -> Vec<&str> {
    let address = url.split(['?', '#']).next().unwrap_or_default();
    let segments: Vec<_> = address.split('/').skip(2).collect();
    match &segments[..] {
        // No account can be called `repos`.
        [_, "api", "v3", "repos", path @ ..] | [_, "repos", path @ ..] | [_, path @ ..] => {
            path.to_vec()
        }
        [] => Vec::new(),
    }
}

pub fn address(item: &Value) -> Option<&str> {
    first_text(item, &["/html_url", "/url"])
}

/// The part of a repository that the item's address is in, such as `issues`.
fn section(item: &Value) -> Option<&str> {
    path_from_owner(address(item)?).get(2).copied()
}

pub fn is_milestone(item: &Value) -> bool {
    matches!(section(item), Some("milestone" | "milestones"))
}

/// GitHub also serves a pull request as an issue.
pub fn kind_of_link(item: &Value) -> Kind {
    match section(item) {
        Some("pull" | "pulls") => Kind::Pull,
        Some("discussions") => Kind::Discussion,
        _ if item["pull_request"].is_object() => Kind::Pull,
        _ => Kind::Issue,
    }
}
