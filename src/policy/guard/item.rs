//! The facts about an item that its verdict depends on, from any of the shapes that GitHub gives it.

use serde_json::Value;

use super::arguments::is_sensitive;
use crate::github::Repo;

/// Runs that someone with write access, or the clock, set off with nobody else's text.
const INSIDE_EVENTS: [&str; 9] = [
    "push",
    "schedule",
    "workflow_dispatch",
    "repository_dispatch",
    "merge_group",
    "release",
    "create",
    "delete",
    "deployment",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Issue,
    Pull,
    /// On an issue or a pull request, or a review.
    Comment,
    Discussion,
    /// A discussion's comment or reply, which comes without its author.
    Remark,
    /// An issue or pull request of any repository.
    FoundIssue,
    /// Only the title and address of one.
    Reference,
    ProjectItem,
    Commit,
    FoundCommit,
    Release,
    Run,
    /// A workflow run's job or artifact.
    RunPart,
    Code,
    Repository,
    Gist,
    /// No text of its own, only references.
    Holder,
    /// The reply to a write, which may quote an issue or a comment.
    Receipt,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Home {
    /// Wherever the call read.
    OfCall,
    Repo(Repo),
    Unknown,
}

/// Logins and labels are in lower case. `None` is "not stated".
#[derive(Debug, Clone)]
pub struct Item {
    pub kind: Kind,
    pub home: Home,
    pub is_private: Option<bool>,
    pub author: Option<String>,
    pub committer: Option<String>,
    pub association: Option<String>,
    pub labels: Option<Vec<String>>,
    pub number: Option<u32>,
    pub node_id: Option<String>,
    pub run_id: Option<u64>,
    pub review_comment_id: Option<u64>,
    pub is_merged: bool,
    pub is_from_fork: Option<bool>,
}

impl Item {
    pub fn unstated(kind: Kind, number: Option<u32>) -> Self {
        Self {
            kind,
            home: Home::OfCall,
            is_private: None,
            author: None,
            committer: None,
            association: None,
            labels: None,
            number,
            node_id: None,
            run_id: None,
            review_comment_id: None,
            is_merged: false,
            is_from_fork: None,
        }
    }

    /// The item's own kind is never `FoundIssue`, `Reference`, `ProjectItem` or `Receipt`.
    pub fn read(kind: Kind, value: &Value) -> Self {
        if !value.is_object() {
            return Self {
                home: Home::Unknown,
                ..Self::unstated(Kind::Comment, None)
            };
        }
        match kind {
            Kind::FoundIssue => Self::stated(kind_of_link(value), value).away(),
            Kind::Reference => {
                let value = value.get("issue").unwrap_or(value);
                Self {
                    labels: None,
                    ..Self::stated(kind_of_link(value), value).away()
                }
            }
            Kind::ProjectItem if value["content_type"] == "DraftIssue" => {
                Self::unstated(Kind::Holder, None)
            }
            Kind::ProjectItem => Self::read(Kind::Reference, &value["content"]),
            Kind::Receipt if value.get("title").is_some() => {
                Self::stated(kind_of_link(value), value)
            }
            Kind::Receipt if value.get("body").is_some() => Self::stated(Kind::Comment, value),
            Kind::Receipt | Kind::Holder => Self::unstated(Kind::Holder, None),
            Kind::Gist => Self {
                home: Home::OfCall,
                ..Self::stated(kind, value)
            },
            Kind::Code | Kind::Repository | Kind::FoundCommit => Self::stated(kind, value).away(),
            _ => Self::stated(kind, value),
        }
    }

    /// For an item that need not be in the call's repository.
    fn away(mut self) -> Self {
        if self.home == Home::OfCall {
            self.home = Home::Unknown;
        }
        self
    }

    fn stated(kind: Kind, value: &Value) -> Self {
        let text = |pointer: &str| {
            value
                .pointer(pointer)?
                .as_str()
                .filter(|text| !text.is_empty())
        };
        let first = |pointers: &[&str]| pointers.iter().find_map(|pointer| text(pointer));
        let labels = value["labels"].as_array();
        let labels = labels.or(value["labels"]["nodes"].as_array());
        let label = |label: &Value| Some(label.as_str().or(label["name"].as_str())?.to_lowercase());
        let author: &[&str] = match kind {
            Kind::Run => &["/actor/login"],
            Kind::Gist => &["/owner/login"],
            _ => &["/user/login", "/author/login", "/author"],
        };
        let is_private = match kind {
            Kind::Repository => value["private"].as_bool(),
            Kind::Gist => Some(value["public"] != true),
            Kind::Release if value["draft"] == true => Some(true),
            Kind::Code if text("/path").is_some_and(is_sensitive) => Some(true),
            _ => value["repository"]["private"]
                .as_bool()
                .filter(|private| *private),
        };
        let is_from_fork = value.get("head").map(|_| {
            let base = text("/base/repo/full_name");
            base.is_none() || base != text("/head/repo/full_name")
        });
        Self {
            kind,
            home: home(value),
            is_private,
            author: first(author).map(str::to_lowercase),
            committer: text("/committer/login").map(str::to_lowercase),
            association: first(&["/author_association", "/authorAssociation"]).map(Into::into),
            // The server leaves out an empty list, and never gives a discussion's.
            labels: match labels {
                Some(labels) => Some(labels.iter().filter_map(label).collect()),
                None => (kind != Kind::Discussion).then(Vec::new),
            },
            number: value["number"]
                .as_u64()
                .and_then(|number| number.try_into().ok()),
            node_id: text("/id").map(Into::into),
            run_id: (value["run_id"].as_u64()).or(value["workflow_run"]["id"].as_u64()),
            review_comment_id: text("/html_url")
                .and_then(|url| url.rsplit_once("#discussion_r")?.1.parse().ok()),
            is_merged: kind == Kind::Pull
                && (value["merged"] == true
                    || first(&["/merged_at", "/pull_request/merged_at"]).is_some()),
            is_from_fork: match kind {
                Kind::Run => Some(!is_set_off_inside(value)),
                _ => is_from_fork,
            },
        }
    }

    pub fn can_have_labels(&self) -> bool {
        matches!(self.kind, Kind::Issue | Kind::Pull | Kind::Discussion)
    }
}

pub fn is_set_off_inside(run: &Value) -> bool {
    (run["event"].as_str()).is_some_and(|event| INSIDE_EVENTS.contains(&event))
}

/// Such a run takes its workflow from the default branch.
pub fn is_set_off_by_issue(run: &Value) -> bool {
    matches!(
        run["event"].as_str(),
        Some("issues" | "issue_comment" | "discussion" | "discussion_comment")
    )
}

fn home(value: &Value) -> Home {
    const NAMES: [&str; 4] = [
        "/full_name",
        "/repository/full_name",
        "/repository",
        "/base/repo/full_name",
    ];
    let text = |pointer: &&str| {
        value
            .pointer(pointer)?
            .as_str()
            .filter(|text| !text.is_empty())
    };
    let repo = match NAMES.iter().find_map(text) {
        Some(name) => Repo::parse(name),
        None => match ["/html_url", "/repository_url", "/url"]
            .iter()
            .find_map(text)
        {
            Some(url) => match path_from_owner(url)[..] {
                // An organisation's discussion is in a repository that its URL does not name.
                ["orgs", ..] => return Home::OfCall,
                [owner, name, ..] => Repo::new(owner, name),
                _ => None,
            },
            None => return Home::OfCall,
        },
    };
    repo.map_or(Home::Unknown, Home::Repo)
}

/// The segments of a web or API URL, from the repository's owner on.
fn path_from_owner(url: &str) -> Vec<&str> {
    let address = url.split(['?', '#']).next().unwrap_or_default();
    let segments: Vec<_> = address.split('/').skip(2).collect();
    match &segments[..] {
        [_, "api", "v3", "repos", path @ ..] => path.to_vec(),
        [host, "repos", path @ ..] if host.starts_with("api.") => path.to_vec(),
        [_, path @ ..] => path.to_vec(),
        [] => Vec::new(),
    }
}

fn section(value: &Value) -> Option<&str> {
    let url = value["html_url"].as_str().or(value["url"].as_str())?;
    path_from_owner(url).get(2).copied()
}

fn kind_of_link(value: &Value) -> Kind {
    match section(value) {
        Some("pull" | "pulls") => Kind::Pull,
        Some("discussions") => Kind::Discussion,
        _ if value["pull_request"].is_object() => Kind::Pull,
        _ => Kind::Issue,
    }
}

/// Whether a value inside an item quotes another issue, pull request or discussion.
pub fn is_reference(value: &Value) -> bool {
    let is_quoted = value.get("title").is_some() && value.get("number").is_some();
    is_quoted && !matches!(section(value), Some("milestone" | "milestones"))
}
