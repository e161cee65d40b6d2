//! One question at a time, of whoever can answer it.

use anyhow::{Context, Result};
use http::StatusCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use url::Url;

use super::Lookups;
use super::question::{Answer, Handle, Question, Repository, level_of_role};
use crate::github::quota::DEFAULT_PAUSE;
use crate::github::{Api, Repo};
use crate::guard::item::{Item, Kind, Nature, Reaction};
use crate::policy::pause_asked_by;
use crate::rpc::{Object, Request};

const DISCUSSION: &str = "query($owner: String!, $name: String!, $number: Int!) { repository(owner: $owner, name: $name) { discussion(number: $number) { number url author { __typename login } authorAssociation labels(first: 100) { nodes { name } } } } }";
const REMARK: &str = "query($id: ID!) { node(id: $id) { ... on DiscussionComment { url author { __typename login } authorAssociation } } }";
const PROJECT: &str = "query($owner: String!, $project: Int!) { repositoryOwner(login: $owner) { ... on ProjectV2Owner { projectV2(number: $project) { public } } } }";
const PART_OF_PROJECT: &str = "query($part: ID!) { node(id: $part) { ... on ProjectV2View { project { public } } ... on ProjectV2StatusUpdate { project { public } } } }";

const ESCAPED_IN_A_REF: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.');

fn is_declined<T>(outcome: &Result<T>, status: StatusCode) -> bool {
    outcome
        .as_ref()
        .is_err_and(|error| Api::status_in(error) == Some(status))
}

/// The first item of a kind in a tool's reply, however that is wrapped.
fn unwrapped(kind: Kind, reply: &Value) -> Option<Item> {
    let inside = |inner| unwrapped(kind, inner);
    match reply {
        _ if kind.is_of(reply) => Some(Item::read(kind, reply)),
        Value::Array(elements) => elements.iter().find_map(inside),
        _ => reply.as_object()?.values().find_map(inside),
    }
}

impl Lookups<'_> {
    pub(super) async fn ask_singly(&self, question: &Question) -> Option<Answer> {
        match question {
            Question::Repository(repo) => {
                let found = Answer::Repository(self.find_repository(repo).await?);
                self.remember(question.clone(), found.clone());
                Some(found)
            }
            Question::RepositoryWithId(id) => {
                let found = self.rest(format!("repositories/{id}")).await.ok()?;
                let name = Repo::parse(found["full_name"].as_str()?)?;
                let found = Answer::Repository(Repository::read(&name, &found)?);
                self.remember(question.clone(), found.clone());
                Some(found)
            }
            Question::Reactions(repo, number) => {
                let path = format!("repos/{repo}/issues/{number}");
                let reactions = self
                    .rest(format!("{path}/reactions?per_page=100"))
                    .await
                    .ok()?;
                let item = match reactions.as_array()?.is_empty() {
                    true => Value::Null,
                    false => self.rest(path).await.ok()?,
                };
                Some(Answer::Reactions(
                    Reaction::standing(&item, &reactions)?.into(),
                ))
            }
            Question::Role(repo, login) => self.find_role(repo, login).await,
            Question::IsPerson(login) => match self.rest(format!("users/{login}")).await {
                missing if is_declined(&missing, StatusCode::NOT_FOUND) => {
                    Some(Answer::Flag(false))
                }
                found => Some(Answer::Flag(found.ok()?["type"] != "Organization")),
            },
            Question::Details(handle) => self.find_details(handle).await.map(Answer::one),
            Question::IsMerged(repo, sha) => self.find_merged(repo, sha).await.map(Answer::Flag),
            Question::IsBranchHead(repo, sha) => {
                let path = format!("repos/{repo}/commits/{sha}/branches-where-head");
                Some(Answer::Flag(
                    !self.rest(path).await.ok()?.as_array()?.is_empty(),
                ))
            }
            Question::IsRef(repo, name) => self.find_ref(repo, name).await.map(Answer::Flag),
            Question::PullsWith(repo, sha) => {
                let found = self
                    .rest(format!("repos/{repo}/commits/{sha}/pulls"))
                    .await
                    .ok()?;
                let pulls = found.as_array()?.iter();
                Some(Answer::Items(
                    pulls.map(|pull| Item::read(Kind::Pull, pull)).collect(),
                ))
            }
            Question::Run(repo, id, _) => {
                let run = self.find_in_actions(repo, Kind::Run, "run", *id).await;
                run.map(Answer::one)
            }
            Question::RunOfJob(repo, id) => {
                let job = self.find_in_actions(repo, Kind::RunPart, "job", *id).await;
                job?.run_id.map(Answer::Id)
            }
            Question::RunOfArtifact(repo, id) => {
                let found = self
                    .rest(format!("repos/{repo}/actions/artifacts/{id}"))
                    .await;
                Item::read(Kind::RunPart, &found.ok()?)
                    .run_id
                    .map(Answer::Id)
            }
            Question::IsPublishedRelease(repo, id) => {
                let found = self.rest(format!("repos/{repo}/releases/{id}")).await;
                Some(Answer::Flag(found.ok()?["draft"] == false))
            }
            Question::IsPublishedAsset(repo, id) => {
                self.find_published_asset(repo, *id).await.map(Answer::Flag)
            }
            Question::IsPublicProject(owner, number) => {
                self.find_project(owner, *number).await.map(Answer::Flag)
            }
            Question::IsOfPublicProject(id) => {
                let found = self.graphql(PART_OF_PROJECT, json!({ "part": id })).await?;
                found["node"]["project"]["public"]
                    .as_bool()
                    .map(Answer::Flag)
            }
            // These are learnt on the way to other answers.
            Question::ShowsRoles(_) | Question::Association(..) | Question::WasShown(..) => None,
        }
    }

    async fn find_repository(&self, repo: &Repo) -> Option<Repository> {
        const SEARCH: &str = "search_repositories";
        let of_api = self.rest(format!("repos/{repo}")).await;
        if let Ok(found) = &of_api {
            return Repository::read(repo, found);
        }
        // The server's token may see more than ours.
        let query = json!({ "query": format!("repo:{repo} fork:true"), "perPage": 10 });
        let found = self.tool(SEARCH, query).await.unwrap_or_default();
        let hits = found["items"].as_array().into_iter().flatten();
        let mut hits = hits.filter_map(|hit| Repository::read(repo, hit));
        if let Some(hit) = hits.find(|hit| hit.is_called(repo)) {
            return Some(hit);
        }
        is_declined(&of_api, StatusCode::NOT_FOUND).then_some(())?;
        let can_search = match self.informants.server {
            Some(link) => link.catalog().await.ok()?.definition(SEARCH).is_some(),
            None => false,
        };
        Some(Repository {
            // Otherwise nobody who could be asked knows of a move.
            name: (!can_search).then(|| repo.clone()),
            is_private: None,
        })
    }

    /// The first question about a repository goes alone, since a token that is refused one role is
    /// refused all.
    async fn find_role(&self, repo: &Repo, login: &str) -> Option<Answer> {
        let ask = || self.rest(format!("repos/{repo}/collaborators/{login}/permission"));
        let (question, mut as_first) = (Question::ShowsRoles(repo.clone()), None);
        let first = async {
            let outcome = as_first.insert(ask().await);
            Ok(Some(Answer::Flag(!is_declined(
                outcome,
                StatusCode::FORBIDDEN,
            ))))
        };
        let shows_roles = self.cache.get(&self.asker, &question, first).await;
        shows_roles.ok()??.flag()?.then_some(())?;
        let found = match as_first {
            Some(outcome) => outcome.ok()?,
            None => ask().await.ok()?,
        };
        let named = level_of_role(found["role_name"].as_str().unwrap_or_default());
        Some(Answer::Level(
            level_of_role(found["permission"].as_str()?).max(named),
        ))
    }

    async fn find_details(&self, handle: &Handle) -> Option<Item> {
        let mut item = match handle {
            Handle::Remark(id) => {
                let found = self.graphql(REMARK, json!({ "id": id })).await?;
                let node = found.get("node").filter(|node| node.is_object())?;
                return Some(Item::read(Kind::Remark, node));
            }
            Handle::Numbered(repo, Kind::Discussion, number) => {
                let (owner, name) = repo.owner_and_name();
                let variables = json!({ "owner": owner, "name": name, "number": number });
                let found = self.graphql(DISCUSSION, variables).await?;
                let item = Item::read(Kind::Discussion, &found["repository"]["discussion"]);
                return (item.number == Some(*number)).then_some(item);
            }
            Handle::Numbered(repo, kind, number) => {
                let found = self.find_issue(repo, *kind, *number).await;
                found.filter(|item| item.number == Some(*number))?
            }
            Handle::ReviewComment(repo, id, _) => {
                let found = self.rest(format!("repos/{repo}/pulls/comments/{id}")).await;
                Item::read(Kind::Comment, &found.ok()?)
            }
        };
        // These come from REST, which spells a bot in full.
        item.author = item.author.map(|author| author.assumed(Nature::Person));
        Some(item)
    }

    async fn find_issue(&self, repo: &Repo, kind: Kind, number: u32) -> Option<Item> {
        let (owner, name) = repo.owner_and_name();
        let (tool, key, section) = match kind {
            Kind::Pull => ("pull_request_read", "pullNumber", "pulls"),
            _ => ("issue_read", "issue_number", "issues"),
        };
        let arguments = json!({ "method": "get", "owner": owner, "repo": name, key: number });
        let of_server = self.tool(tool, arguments).await;
        if let Some(item) = of_server.and_then(|found| unwrapped(kind, &found)) {
            return Some(item);
        }
        let found = self.rest(format!("repos/{repo}/{section}/{number}")).await;
        Some(Item::read(kind, &found.ok()?))
    }

    async fn find_merged(&self, repo: &Repo, sha: &str) -> Option<bool> {
        let path = format!("repos/{repo}/compare/HEAD...{sha}?per_page=1");
        if let Ok(found) = self.rest(path).await {
            return Some(matches!(found["status"].as_str()?, "behind" | "identical"));
        }
        let (owner, name) = repo.owner_and_name();
        let page = json!({ "owner": owner, "repo": name, "perPage": 100 });
        let recent = self.tool("list_commits", page).await?;
        let is_it = |commit: &Value| {
            commit["sha"]
                .as_str()
                .is_some_and(|full| full.starts_with(sha))
        };
        recent.as_array()?.iter().any(is_it).then_some(true)
    }

    async fn find_ref(&self, repo: &Repo, name: &str) -> Option<bool> {
        let places: &[&str] = match name.split_once('/') {
            Some(("heads" | "tags", _)) => &[""],
            _ => &["heads/", "tags/"],
        };
        for place in places {
            let escaped = utf8_percent_encode(name, ESCAPED_IN_A_REF);
            let found = self
                .rest(format!("repos/{repo}/git/ref/{place}{escaped}"))
                .await;
            if !is_declined(&found, StatusCode::NOT_FOUND) {
                return Some(found.ok()?["ref"] == format!("refs/{place}{name}"));
            }
        }
        Some(false)
    }

    /// `noun` is `run` or `job`. The API comes first, since the server leaves out where a run's code is from.
    async fn find_in_actions(&self, repo: &Repo, kind: Kind, noun: &str, id: u64) -> Option<Item> {
        if let Ok(found) = self
            .rest(format!("repos/{repo}/actions/{noun}s/{id}"))
            .await
        {
            return Some(Item::read(kind, &found));
        }
        let ((owner, name), method) = (repo.owner_and_name(), format!("get_workflow_{noun}"));
        let arguments = json!({ "method": method, "owner": owner, "repo": name, "resource_id": id.to_string() });
        unwrapped(kind, &self.tool("actions_get", arguments).await?)
    }

    /// An asset names its release only by the tag in its address, and no draft is found by a tag.
    async fn find_published_asset(&self, repo: &Repo, id: u64) -> Option<bool> {
        let releases = format!("repos/{repo}/releases");
        let asset = self.rest(format!("{releases}/assets/{id}")).await.ok()?;
        let address = Url::parse(asset["browser_download_url"].as_str()?).ok()?;
        let (_, tag_and_name) = address.path().split_once("/releases/download/")?;
        let (tag, _) = tag_and_name.rsplit_once('/')?;
        let release = self.rest(format!("{releases}/tags/{tag}")).await;
        if is_declined(&release, StatusCode::NOT_FOUND) {
            return Some(false);
        }
        let release = release.ok()?;
        let has_it = release["assets"]
            .as_array()?
            .iter()
            .any(|asset| asset["id"] == id);
        Some(has_it && release["draft"] == false)
    }

    /// The server comes first, since a job's own token cannot read projects.
    async fn find_project(&self, owner: &str, number: u64) -> Option<bool> {
        let arguments =
            json!({ "method": "get_project", "owner": owner, "project_number": number });
        if let Some(found) = self.tool("projects_get", arguments).await {
            return Some(!unwrapped(Kind::Project, &found)?.is_private?);
        }
        let found = self
            .graphql(PROJECT, json!({ "owner": owner, "project": number }))
            .await?;
        found["repositoryOwner"]["projectV2"]["public"].as_bool()
    }

    async fn tool(&self, name: &str, arguments: Value) -> Option<Value> {
        let link = self.informants.server?;
        let _turn = self.cache.turns.acquire().await;
        // The server often has the same token as we do.
        self.resets_at().is_none().then_some(())?;
        let params = Object::new()
            .with("name", name)
            .with("arguments", arguments);
        let response = link.errand(Request::new("tools/call", params)).await.ok()?;
        if let Some(pause) = pause_asked_by(response.body.as_ref().ok()?, DEFAULT_PAUSE) {
            self.cache.pause_server(&self.asker, pause);
        }
        let result = response.result().filter(|_| !response.is_tool_error())?;
        let text = result.get("content")?.items()?.first()?.get("text")?;
        serde_json::from_str(&text.string()?).ok()
    }

    pub(super) async fn rest(&self, path: String) -> Result<Value> {
        let api = self.informants.api.context("there is no token")?;
        let _turn = self.cache.turns.acquire().await;
        api.get(&path).await.inspect_err(note)
    }

    pub(super) async fn graphql(&self, query: &str, variables: Value) -> Option<Value> {
        let api = self.informants.api?;
        let _turn = self.cache.turns.acquire().await;
        api.graphql(query, variables).await.inspect_err(note).ok()
    }
}

fn note(error: &anyhow::Error) {
    log::debug!("a guard's look-up failed: {error:#}");
}
