//! What a reply does not say, asked of the guarded server or of GitHub's API. `None` is "unknown".

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::cache::{Cache, Spent};
use super::item::{Item, Kind, is_set_off_by_issue, is_set_off_inside};
use crate::config::Integrity;
use crate::github::{Api, Repo, is_login};
use crate::rpc::{Object, Request};
use crate::upstream::{Identity, Link};

/// Look-ups that one call may start. A page holds 100 items, and each may need two.
const MAX_PER_CALL: usize = 256;
/// For the look-ups before a call, and again for those about its reply.
const TIME_ALLOWED: Duration = Duration::from_secs(20);
/// Labels change while a job runs; visibility and permissions hardly do.
const ITEM_LIFETIME: Duration = Duration::from_secs(60);
const FACT_LIFETIME: Duration = Duration::from_secs(600);

const DISCUSSION: &str = "query($owner: String!, $name: String!, $number: Int!) { repository(owner: $owner, name: $name) { discussion(number: $number) { number author { login } authorAssociation labels(first: 100) { nodes { name } } } } }";
const REMARK: &str = "query($id: ID!) { node(id: $id) { ... on DiscussionComment { author { login } authorAssociation } } }";

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Question {
    IsPrivate(Repo),
    Permission(Repo, String),
    Association(Repo, String),
    Numbered(Repo, Kind, u32),
    Remark(String),
    ReviewComment(Repo, u64),
    IsMerged(Repo, String),
    IsBranchHead(Repo, String),
    PullsWith(Repo, String),
    IsOwnRun(Repo, u64),
}

impl Question {
    pub fn lifetime(&self) -> Duration {
        match self {
            Self::IsPrivate(_) | Self::Permission(..) | Self::Association(..) => FACT_LIFETIME,
            _ => ITEM_LIFETIME,
        }
    }
}

#[derive(Clone)]
pub enum Answer {
    Flag(bool),
    Level(Integrity),
    Items(Arc<[Item]>),
}

/// The look-ups of one call.
pub struct Lookups<'call> {
    cache: &'call Cache,
    server: Arc<str>,
    identity: &'call Identity,
    link: &'call Arc<Link>,
    api: Option<&'call Api>,
    started: AtomicUsize,
    deadline: parking_lot::Mutex<Instant>,
    any_failed: AtomicBool,
}

pub fn level_of_association(association: &str) -> Integrity {
    match association {
        "OWNER" | "MEMBER" | "COLLABORATOR" => Integrity::Approved,
        "CONTRIBUTOR" | "FIRST_TIME_CONTRIBUTOR" => Integrity::Unapproved,
        _ => Integrity::None,
    }
}

impl<'call> Lookups<'call> {
    pub fn new(
        cache: &'call Cache,
        server: &str,
        identity: &'call Identity,
        link: &'call Arc<Link>,
        api: Option<&'call Api>,
    ) -> Self {
        Self {
            cache,
            server: server.into(),
            identity,
            link,
            api,
            started: AtomicUsize::new(0),
            deadline: (Instant::now() + TIME_ALLOWED).into(),
            any_failed: AtomicBool::new(false),
        }
    }

    /// The time that the server took over the call is not the look-ups' to lose.
    pub fn restart_clock(&self) {
        *self.deadline.lock() = Instant::now() + TIME_ALLOWED;
    }

    pub fn any_failed(&self) -> bool {
        self.any_failed.load(Ordering::Relaxed)
    }

    pub async fn is_private(&self, repo: &Repo) -> Option<bool> {
        let look_up = || async {
            let stated = |found: &Value| found["private"].as_bool().map(Answer::Flag);
            if let Some(found) = self.rest(format!("repos/{repo}")).await {
                return stated(&found);
            }
            let query = json!({ "query": format!("repo:{repo} fork:true"), "perPage": 10 });
            let found = self.tool("search_repositories", query).await?;
            let is_it = |hit: &&Value| {
                hit["full_name"].as_str().and_then(Repo::parse).as_ref() == Some(repo)
            };
            stated(found["items"].as_array()?.iter().find(is_it)?)
        };
        self.ask(Question::IsPrivate(repo.clone()), look_up)
            .await?
            .flag()
    }

    pub async fn permission(&self, repo: &Repo, login: &str) -> Option<Integrity> {
        self.api.filter(|_| is_login(login))?;
        let look_up = || async {
            let path = format!("repos/{repo}/collaborators/{login}/permission");
            let found = self.rest(path).await?;
            // Everyone has `read` on a public repository, so that says nothing.
            Some(Answer::Level(match found["permission"].as_str()? {
                "admin" | "maintain" | "write" => Integrity::Approved,
                _ if found["role_name"] == "triage" => Integrity::Unapproved,
                _ => Integrity::None,
            }))
        };
        let question = Question::Permission(repo.clone(), login.into());
        self.ask(question, look_up).await?.level()
    }

    /// What the association of `item`'s author is worth. One item answers for all of theirs.
    pub async fn association(&self, repo: &Repo, item: &Item) -> Option<Integrity> {
        let login = item.author.as_ref()?;
        (item.number.is_some() || item.review_comment_id.is_some()).then_some(())?;
        // Only as an issue does a pull request come with its author's association.
        let kind = match item.kind {
            Kind::Pull => Kind::Issue,
            kind => kind,
        };
        let look_up = || async {
            let found = match item.number {
                Some(number) => self.fetch(repo, kind, number).await?,
                None => self.review_comment(repo, item.review_comment_id?).await?,
            };
            Some(Answer::Level(level_of_association(&found.association?)))
        };
        let question = Question::Association(repo.clone(), login.clone());
        self.ask(question, look_up).await?.level()
    }

    /// `item` with all that GitHub states about it.
    pub async fn details(&self, repo: &Repo, item: &Item) -> Option<Item> {
        let one = |item| Answer::Items(Arc::new([item]));
        let answer = match item.kind {
            Kind::Remark => {
                let id = item.node_id.as_ref()?;
                let look_up = || async {
                    let found = self.graphql(REMARK, json!({ "id": id })).await?;
                    let node = found.get("node").filter(|node| node.is_object())?;
                    Some(one(Item::read(Kind::Remark, node)))
                };
                self.ask(Question::Remark(id.clone()), look_up).await
            }
            Kind::Comment => {
                let id = item.review_comment_id?;
                let look_up = || async { self.review_comment(repo, id).await.map(one) };
                self.ask(Question::ReviewComment(repo.clone(), id), look_up)
                    .await
            }
            Kind::Issue | Kind::Pull | Kind::Discussion => {
                let number = item.number?;
                let look_up = || async { self.fetch(repo, item.kind, number).await.map(one) };
                let question = Question::Numbered(repo.clone(), item.kind, number);
                self.ask(question, look_up).await
            }
            _ => None,
        };
        answer?.items()?.first().cloned()
    }

    /// Whether the default branch holds the commit.
    pub async fn is_merged(&self, repo: &Repo, sha: &str) -> Option<bool> {
        let look_up = || async {
            let path = format!("repos/{repo}/compare/HEAD...{sha}?per_page=1");
            if let Some(found) = self.rest(path).await {
                let status = found["status"].as_str()?;
                return Some(Answer::Flag(matches!(status, "behind" | "identical")));
            }
            let (owner, name) = repo.owner_and_name();
            let page = json!({ "owner": owner, "repo": name, "perPage": 100 });
            let recent = self.tool("list_commits", page).await?;
            let is_it = |commit: &Value| {
                commit["sha"]
                    .as_str()
                    .is_some_and(|full| full.starts_with(sha))
            };
            recent
                .as_array()?
                .iter()
                .any(is_it)
                .then_some(Answer::Flag(true))
        };
        let question = Question::IsMerged(repo.clone(), sha.into());
        self.ask(question, look_up).await?.flag()
    }

    pub async fn is_branch_head(&self, repo: &Repo, sha: &str) -> Option<bool> {
        let look_up = || async {
            let path = format!("repos/{repo}/commits/{sha}/branches-where-head");
            Some(Answer::Flag(!self.rest(path).await?.as_array()?.is_empty()))
        };
        let question = Question::IsBranchHead(repo.clone(), sha.into());
        self.ask(question, look_up).await?.flag()
    }

    /// The pull requests that hold the commit.
    pub async fn pulls_with(&self, repo: &Repo, sha: &str) -> Option<Arc<[Item]>> {
        let look_up = || async {
            let found = self
                .rest(format!("repos/{repo}/commits/{sha}/pulls"))
                .await?;
            let pulls = found.as_array()?.iter();
            Some(Answer::Items(
                pulls.map(|pull| Item::read(Kind::Pull, pull)).collect(),
            ))
        };
        let question = Question::PullsWith(repo.clone(), sha.into());
        self.ask(question, look_up).await?.items()
    }

    /// Whether a workflow run's code is the repository's, and not a fork's.
    pub async fn is_own_run(&self, repo: &Repo, id: u64) -> Option<bool> {
        let look_up = || async {
            if let Some(run) = self.rest(format!("repos/{repo}/actions/runs/{id}")).await {
                let head = run["head_repository"]["full_name"].as_str();
                return Some(Answer::Flag(
                    head.and_then(Repo::parse).as_ref() == Some(repo),
                ));
            }
            // The server leaves out where the code is from.
            let (owner, name) = repo.owner_and_name();
            let arguments = json!({ "method": "get_workflow_run", "owner": owner, "repo": name, "resource_id": id.to_string() });
            let run = self.tool("actions_get", arguments).await?;
            Some(Answer::Flag(
                is_set_off_inside(&run) || is_set_off_by_issue(&run),
            ))
        };
        let question = Question::IsOwnRun(repo.clone(), id);
        self.ask(question, look_up).await?.flag()
    }

    /// In a thread it comes with no association, and a bot's login has no `[bot]`.
    async fn review_comment(&self, repo: &Repo, id: u64) -> Option<Item> {
        let found = self
            .rest(format!("repos/{repo}/pulls/comments/{id}"))
            .await?;
        Some(Item::read(Kind::Comment, &found))
    }

    async fn fetch(&self, repo: &Repo, kind: Kind, number: u32) -> Option<Item> {
        let (owner, name) = repo.owner_and_name();
        let found = if kind == Kind::Discussion {
            let variables = json!({ "owner": owner, "name": name, "number": number });
            let mut found = self.graphql(DISCUSSION, variables).await?;
            found.pointer_mut("/repository/discussion")?.take()
        } else {
            let (tool, key, section) = match kind {
                Kind::Pull => ("pull_request_read", "pullNumber", "pulls"),
                _ => ("issue_read", "issue_number", "issues"),
            };
            let arguments = json!({ "method": "get", "owner": owner, "repo": name, key: number });
            match self.tool(tool, arguments).await {
                Some(found) => found,
                None => {
                    self.rest(format!("repos/{repo}/{section}/{number}"))
                        .await?
                }
            }
        };
        Some(Item::read(kind, &found)).filter(|item| item.number == Some(number))
    }

    async fn ask<Finding: Future<Output = Option<Answer>> + Send>(
        &self,
        question: Question,
        look_up: impl FnOnce() -> Finding + Send,
    ) -> Option<Answer> {
        let deadline = *self.deadline.lock();
        let bounded = async {
            if self.started.fetch_add(1, Ordering::Relaxed) >= MAX_PER_CALL
                || deadline <= Instant::now()
            {
                return Err(Spent);
            }
            let finding: BoxFuture<'_, _> = Box::pin(async {
                let _turn = self.cache.turns.acquire().await;
                look_up().await
            });
            let found = tokio::time::timeout_at(deadline, finding).await;
            found.map_err(|_| Spent)
        };
        let key = (self.identity.clone(), self.server.clone(), question);
        let answer = self.cache.get(key, bounded).await;
        self.any_failed
            .fetch_or(answer.is_none(), Ordering::Relaxed);
        answer
    }

    /// The server's `tools` list does not bind these: the agent sees nothing of the answer.
    async fn tool(&self, name: &str, arguments: Value) -> Option<Value> {
        let params = Object::new()
            .with("name", name)
            .with("arguments", arguments);
        let response = self.link.errand(Request::new("tools/call", params)).await;
        let response = response.ok().filter(|response| !response.is_tool_error())?;
        let text = response
            .result()?
            .get("content")?
            .items()?
            .first()?
            .get("text")?;
        serde_json::from_str(&text.string()?).ok()
    }

    async fn rest(&self, path: String) -> Option<Value> {
        self.api?.get(&path).await.inspect_err(note).ok()
    }

    async fn graphql(&self, query: &str, variables: Value) -> Option<Value> {
        self.api?
            .graphql(query, variables)
            .await
            .inspect_err(note)
            .ok()
    }
}

fn note(error: &anyhow::Error) {
    log::debug!("a guard's look-up failed: {error:#}");
}

impl Answer {
    fn flag(self) -> Option<bool> {
        match self {
            Self::Flag(flag) => Some(flag),
            _ => None,
        }
    }

    fn level(self) -> Option<Integrity> {
        match self {
            Self::Level(level) => Some(level),
            _ => None,
        }
    }

    fn items(self) -> Option<Arc<[Item]>> {
        match self {
            Self::Items(items) => Some(items),
            _ => None,
        }
    }
}
