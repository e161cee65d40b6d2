//! The facts about an item that its verdict depends on, from any of the shapes that GitHub gives it.

mod author;
mod home;
mod reaction;
mod run;

use serde_json::Value;

pub use self::author::{Author, Nature};
pub use self::home::Home;
pub use self::home::is_milestone;
use self::home::{address, kind_of_link};
pub use self::reaction::Reaction;
pub use self::run::{Run, Trigger};
use crate::github::Repo;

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
    Project,
    ProjectItem,
    Commit,
    FoundCommit,
    Release,
    Run,
    /// A workflow run's job or artifact.
    RunPart,
    Code,
    Repository,
    /// A repository that anyone may have made from the one that the call names.
    Fork,
    /// What the owner of an account or a repository says of it.
    Profile,
    /// What only a repository's administrators see.
    Settings,
    Gist,
    /// An entry in the timeline of the issue that the call names.
    Event,
    /// Whatever is at the revision that its `sha` names.
    Revision,
    /// Data of the account that the token belongs to.
    OwnAccount,
    /// Data that the guard has no rule for.
    Unruled,
    /// No text of its own, only references.
    Holder,
    /// The reply to a write, which may quote an issue or a comment.
    Receipt,
}

impl Kind {
    /// Whether `value` is such an item, and not a wrapper around some.
    pub fn is_of(self, value: &Value) -> bool {
        let has = |mark| value.get(mark).is_some();
        let marks: &[&str] = match self {
            Self::Issue | Self::Pull | Self::Discussion | Self::FoundIssue | Self::Reference => {
                return has("title") || has_body(value);
            }
            Self::Comment | Self::Remark => return has_body(value) || has("user") || has("author"),
            Self::Project => &["title", "public"],
            Self::ProjectItem => &["content_type", "content", "fields"],
            Self::Commit | Self::FoundCommit => &["sha"],
            Self::Release => &["tag_name"],
            Self::Run => &["event", "display_title", "run_number"],
            Self::RunPart => &["name", "steps"],
            Self::Code => &["path"],
            Self::Repository | Self::Fork => &["full_name"],
            Self::Gist => &["files", "public", "description"],
            Self::Event => &["event"],
            Self::Holder
            | Self::Receipt
            | Self::Revision
            | Self::Profile
            | Self::Settings
            | Self::OwnAccount
            | Self::Unruled => {
                return value.is_object();
            }
        };
        marks.iter().copied().any(has)
    }

    /// Whether a reply of such items can hold some of other repositories than the one that it is about.
    pub fn can_be_elsewhere(self) -> bool {
        matches!(
            self,
            Self::FoundIssue | Self::Reference | Self::Event | Self::Fork
        )
    }
}

/// The client's media type decides which of these GitHub sends.
pub fn has_body(value: &Value) -> bool {
    ["body", "body_text", "body_html"]
        .iter()
        .any(|form| value.get(form).is_some())
}

/// Labels are in lower case. `None` is "not stated".
#[derive(Debug, Clone)]
pub struct Item {
    pub kind: Kind,
    pub home: Home,
    /// The repository from which it was reached. Its author's standing there counts too.
    pub asked_repo: Option<Repo>,
    pub is_private: Option<bool>,
    pub author: Option<Author>,
    pub committer: Option<Author>,
    pub association: Option<String>,
    pub labels: Option<Vec<String>>,
    pub number: Option<u32>,
    pub node_id: Option<String>,
    /// The node that holds it, which for a review comment is its thread.
    pub holder_id: Option<String>,
    pub url: Option<String>,
    pub sha: Option<String>,
    /// Of the run that it is, or is part of.
    pub run_id: Option<u64>,
    pub run: Option<Run>,
    /// Whether it repeats its run's name, as a job does.
    pub names_its_run: bool,
    /// Whether it quotes a pull request's diff, as a review comment does.
    pub quotes_a_diff: bool,
    pub may_have_reactions: bool,
    pub is_merged: bool,
    pub is_from_fork: Option<bool>,
}

fn first_text<'item>(item: &'item Value, pointers: &[&str]) -> Option<&'item str> {
    let text = |pointer: &&str| item.pointer(pointer)?.as_str();
    pointers
        .iter()
        .filter_map(text)
        .find(|text| !text.is_empty())
}

impl Item {
    pub fn unstated(kind: Kind, number: Option<u32>) -> Self {
        Self {
            kind,
            home: Home::OfCall,
            asked_repo: None,
            is_private: None,
            author: None,
            committer: None,
            association: None,
            labels: None,
            number,
            node_id: None,
            holder_id: None,
            url: None,
            sha: None,
            run_id: None,
            run: None,
            names_its_run: false,
            quotes_a_diff: false,
            may_have_reactions: true,
            is_merged: false,
            is_from_fork: None,
        }
    }

    /// The item's own kind is never `FoundIssue`, `Reference`, `Fork`, `ProjectItem` or `Receipt`.
    pub fn read(kind: Kind, value: &Value) -> Self {
        if !value.is_object() {
            return Self::unstated(Kind::Comment, None).away();
        }
        match kind {
            Kind::Issue => Self::stated(kind_of_link(value), value),
            Kind::FoundIssue => Self::read(Kind::Issue, value).away(),
            Kind::Reference => Self {
                labels: None,
                ..Self::read(Kind::FoundIssue, value)
            },
            Kind::ProjectItem if value["content_type"] == "DraftIssue" => {
                Self::unstated(Kind::Holder, None)
            }
            Kind::ProjectItem => Self::read(Kind::Reference, &value["content"]),
            Kind::Receipt if value.get("title").is_some() => Self::read(Kind::Issue, value),
            Kind::Receipt if has_body(value) => Self::stated(Kind::Comment, value),
            Kind::Receipt | Kind::Holder => Self::unstated(Kind::Holder, None),
            Kind::Event => Self::of_event(value),
            Kind::Fork => Self::read(Kind::Repository, value),
            Kind::Gist | Kind::Project => Self {
                home: Home::OfCall,
                ..Self::stated(kind, value)
            },
            Kind::Code | Kind::Repository | Kind::FoundCommit => Self::stated(kind, value).away(),
            _ => Self::stated(kind, value),
        }
    }

    /// An event stands for the text that it shows. If that is not known, it is its issue's own.
    fn of_event(event: &Value) -> Self {
        const WITHOUT_TEXT: &str = "labeled unlabeled assigned unassigned closed reopened locked unlocked merged \
            milestoned demilestoned mentioned subscribed unsubscribed pinned unpinned referenced review_requested \
            review_request_removed ready_for_review convert_to_draft head_ref_deleted head_ref_restored \
            head_ref_force_pushed line-commented commit-commented";
        let issue = event.get("issue").or(event.pointer("/source/issue"));
        match issue {
            _ if has_body(event)
                || event.get("author_association").is_some() && issue.is_none() =>
            {
                Self::stated(Kind::Comment, event)
            }
            Some(issue) => Self::read(Kind::FoundIssue, issue),
            None if WITHOUT_TEXT
                .split_whitespace()
                .any(|name| event["event"] == name) =>
            {
                Self::unstated(Kind::Holder, None)
            }
            None => Self::unstated(Kind::Event, None),
        }
    }

    /// A project is in no repository. For another owner's item, standing in the owner's `.github` counts.
    pub fn in_project_of(mut self, owner: Option<&str>) -> Self {
        let of_owner = owner.and_then(|owner| Repo::new(owner, ".github"));
        let is_foreign = |of_owner: &Repo| {
            self.repo(None)
                .is_some_and(|home| !home.has_same_owner(of_owner))
        };
        self.asked_repo = of_owner.filter(is_foreign);
        self
    }

    pub fn at(self, home: Home) -> Self {
        Self { home, ..self }
    }

    /// For an item that need not be in the call's repository.
    pub fn away(mut self) -> Self {
        if self.home == Home::OfCall {
            self.home = Home::Unknown;
        }
        self
    }

    fn stated(kind: Kind, value: &Value) -> Self {
        let text = |pointers: &[&str]| first_text(value, pointers);
        let labels = value["labels"].as_array();
        let labels = labels.or(value["labels"]["nodes"].as_array());
        let label = |label: &Value| Some(label.as_str().or(label["name"].as_str())?.to_lowercase());
        let author: &[&str] = match kind {
            Kind::Run => &["actor"],
            Kind::Gist => &["owner"],
            _ => &["user", "author"],
        };
        let is_private = match kind {
            Kind::Repository => value["private"].as_bool(),
            Kind::Gist | Kind::Project => Some(value["public"] != true),
            Kind::Release if value["draft"] == true => Some(true),
            _ => value["repository"]["private"]
                .as_bool()
                .filter(|private| *private)
                .or(value["repository"]["isPrivate"].as_bool()),
        };
        Self {
            kind,
            home: Home::read(value),
            asked_repo: None,
            is_private,
            author: author.iter().find_map(|name| Author::read(&value[name])),
            committer: Author::read(&value["committer"]),
            association: text(&["/author_association", "/authorAssociation"]).map(Into::into),
            // The server leaves out an empty list, and never gives a discussion's.
            labels: match labels {
                Some(labels) => Some(labels.iter().filter_map(label).collect()),
                None => (kind != Kind::Discussion).then(Vec::new),
            },
            number: (value["number"].as_u64()).and_then(|number| number.try_into().ok()),
            node_id: text(&["/id"]).map(Into::into),
            holder_id: None,
            url: address(value).map(Into::into),
            sha: text(&["/sha"]).map(Into::into),
            run_id: match kind {
                Kind::Run => value["id"].as_u64(),
                _ => (value["run_id"].as_u64()).or(value["workflow_run"]["id"].as_u64()),
            },
            run: (kind == Kind::Run).then(|| Run::read(value)),
            names_its_run: text(&["/workflow_name"]).is_some(),
            quotes_a_diff: text(&["/diff_hunk"]).is_some(),
            may_have_reactions: value["reactions"]["total_count"] != 0,
            is_merged: kind == Kind::Pull
                && (value["merged"] == true
                    || text(&["/merged_at", "/pull_request/merged_at"]).is_some()),
            is_from_fork: is_from_fork(value),
        }
    }

    pub fn repo<'repo>(&'repo self, of_call: Option<&'repo Repo>) -> Option<&'repo Repo> {
        match &self.home {
            Home::Repo(repo) => Some(repo),
            Home::OfCall => of_call,
            Home::Account(_) | Home::Unknown => None,
        }
    }

    pub fn can_have_labels(&self) -> bool {
        matches!(self.kind, Kind::Issue | Kind::Pull | Kind::Discussion)
    }

    /// The pull request that a comment is on.
    pub fn pull_number(&self) -> Option<u32> {
        let (_, rest) = self.url.as_ref()?.rsplit_once("/pull/")?;
        rest.split(['#', '/']).next()?.parse().ok()
    }

    pub fn review_comment_id(&self) -> Option<u64> {
        let (_, id) = self.url.as_ref()?.rsplit_once("#discussion_r")?;
        id.parse().ok()
    }
}

/// For a pull request. A fork that has been deleted has no name.
fn is_from_fork(item: &Value) -> Option<bool> {
    if item.get("head").is_none() {
        return item["isCrossRepository"].as_bool();
    }
    let [base, head] =
        ["base", "head"].map(|side| first_text(&item[side], &["/repo/full_name", "/repo/url"]));
    Some(base.is_none() || base != head)
}
