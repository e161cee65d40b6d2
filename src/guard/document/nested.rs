//! What a value inside an item is, if that item does not answer for it.

use serde_json::{Value, json};

use crate::guard::item::{Author, Home, Item, Kind, has_body, is_milestone};
use crate::guard::rules::is_among;

/// With one of these, a client could read or act past the guard.
const CREDENTIALS: &str = "temp_clone_token temp_download_token";
/// What an account's owner writes about it, at any time.
const OF_AN_ACCOUNT: &str = "name bio company blog location email twitter_username text_matches";
/// GitHub adds these when the account is the token's own.
const OF_THE_OWN_ACCOUNT: &str = "plan notification_email ldap_dn private_gists total_private_repos \
    owned_private_repos disk_usage collaborators two_factor_authentication business_plus";
/// The same for a repository, whose name stays so that it can be asked for.
const OF_A_REPOSITORY: &str = "description homepage topics default_branch master_branch mirror_url \
    custom_properties code_of_conduct text_matches";
/// The columns of a project that show its own values, or those of the row's own issue.
const PLAIN_COLUMNS: &str = "text number date single_select multi_select iteration title assignees labels \
    milestone repository reviewers issue_type sub_issues_progress created updated closed";

pub enum Nested {
    Credential,
    /// Someone else's item. Its author must stand high enough in the repository that was asked for.
    Item(Item),
    /// A repository that the item's own is made from, and so was chosen by that one's maintainers.
    Upstream(Item),
}

/// Where a value is: it, or the array that it is in, is the member `name` of `holder`.
#[derive(Clone, Copy)]
pub struct Spot<'reply> {
    pub holder: &'reply Value,
    pub name: &'reply str,
}

impl Spot<'_> {
    fn holder_has(self, member: &str) -> bool {
        self.holder.get(member).is_some()
    }

    /// A deployment's author can give its payload any shape.
    pub fn is_free_form(self) -> bool {
        self.name == "payload" && self.holder_has("task")
    }

    /// `None` for a value that is the item's own, although what is inside it may not be.
    pub fn nested(self, value: &Value) -> Option<Nested> {
        let is_empty =
            value.is_null() || *value == "" || value.as_array().is_some_and(Vec::is_empty);
        let is_found_secret = self.name == "secret" && self.holder_has("secret_type");
        match self.name {
            _ if is_empty => None,
            name if is_among(CREDENTIALS, name) || is_found_secret => Some(Nested::Credential),
            "parent" | "source" | "template_repository" if Kind::Repository.is_of(value) => {
                Some(Nested::Upstream(Item::read(Kind::Repository, value)))
            }
            _ => self
                .profile()
                .or_else(|| self.item(value))
                .map(Nested::Item),
        }
    }

    fn profile(self) -> Option<Item> {
        // An organisation's settings are judged by their route.
        let is_account = self.holder_has("login") && !self.holder_has("members_url");
        match self.name {
            name if is_account && is_among(OF_THE_OWN_ACCOUNT, name) => {
                Some(Item::unstated(Kind::OwnAccount, None))
            }
            name if is_account && is_among(OF_AN_ACCOUNT, name) => Some(Item {
                author: Author::read(self.holder),
                ..Item::unstated(Kind::Profile, None)
            }),
            name if self.holder_has("full_name") && is_among(OF_A_REPOSITORY, name) => Some(Item {
                kind: Kind::Profile,
                ..Item::read(Kind::Repository, self.holder)
            }),
            _ => None,
        }
    }

    /// An array is none, since each of its elements is asked about.
    fn item(self, value: &Value) -> Option<Item> {
        let has = |member| value.get(member).is_some();
        let by_actor = |kind, home| Item {
            author: Author::read(&self.holder["actor"]),
            home,
            ..Item::unstated(kind, None)
        };
        let is_in_event = self.holder_has("event") && self.holder_has("actor");
        let kind = match self.name {
            _ if value.is_array() => return None,
            // Only maintainers write these, although they look like an issue.
            "milestone" => return None,
            "content" if self.holder["content_type"] == "DraftIssue" => return None,
            "replies" if value.is_object() || value.is_string() => Kind::Remark,
            "fork_of" => Kind::Gist,
            // A run or a check lists every pull request of its branch, even one inside a stranger's fork.
            "pull_requests" if has("base") || has("head") => Kind::Reference,
            // A search of issues also quotes their comments, and does not say whose.
            "text_matches" if self.holder_has("title") && !is_of_an_issue(value) => {
                return Some(Item::unstated(Kind::Comment, None).at(Home::read(self.holder)));
            }
            // It names the repository in which the actor mentioned the issue.
            "commit_url" if is_in_event => {
                return Some(by_actor(Kind::Holder, Home::read(&json!({ "url": value }))));
            }
            "intent" | "performed_via_github_app" if is_in_event && !has_body(self.holder) => {
                return Some(by_actor(Kind::Comment, Home::OfCall));
            }
            // The project may be private.
            "project_card" => return Some(Item::unstated(Kind::Unruled, None).away()),
            _ if has("title") && has("number") && !is_milestone(value) => Kind::Reference,
            _ if has_body(value) && (has("user") || has("author")) => Kind::Comment,
            _ if has("display_title") => Kind::Run,
            // GitHub's MCP server reduces another issue, such as a parent, to its title.
            "value" if !is_among(PLAIN_COLUMNS, self.holder["data_type"].as_str()?) => {
                return Some(Item::unstated(Kind::Comment, None).away());
            }
            _ => return None,
        };
        Some(Item::read(kind, value))
    }
}

fn is_of_an_issue(text_match: &Value) -> bool {
    matches!(
        text_match["object_type"].as_str(),
        Some("Issue" | "PullRequest")
    )
}
