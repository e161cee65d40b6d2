//! What a workflow run says of who could have written its code and its text.

use serde_json::Value;

use super::{Home, first_text};
use crate::github::Repo;

/// What set a run off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trigger {
    /// Someone with write access, the clock or Dependabot, with nobody else's text.
    Inside,
    /// Pages, code scanning or Copilot, on a branch or on anyone's pull request.
    Service,
    /// It can be of any commit, a fork's included.
    Deployment,
    /// A pull request.
    Pull,
    /// A review of a pull request, by the run's actor.
    Review,
    /// An issue or a discussion, which anyone may have written. The code is the default branch's.
    Conversation,
    Other,
}

#[derive(Debug, Clone)]
pub struct Run {
    pub trigger: Trigger,
    /// Then the workflow's `run-name` may have put the trigger's text in its name.
    pub is_named_by_title: bool,
    /// Where its code is from.
    pub head_repo: Option<Repo>,
    pub head_sha: Option<String>,
    /// The pull request whose own ref it ran on.
    pub head_pull: Option<u32>,
    pub pulls: Vec<u32>,
    pub created_at: Option<String>,
}

impl Run {
    pub fn read(run: &Value) -> Self {
        let text = |pointer| first_text(run, &[pointer]);
        let head_repo = text("/head_repository/full_name");
        let is_from_elsewhere = head_repo
            .zip(text("/repository/full_name"))
            .is_some_and(|(head, own)| head != own);
        let trigger = match text("/event").unwrap_or_default() {
            _ if is_from_elsewhere => Trigger::Other,
            "push"
            | "schedule"
            | "workflow_dispatch"
            | "repository_dispatch"
            | "merge_group"
            | "release"
            | "create"
            | "delete" => Trigger::Inside,
            "dynamic" if text("/actor/login") == Some("dependabot[bot]") => Trigger::Inside,
            "dynamic" => Trigger::Service,
            "deployment" | "deployment_status" => Trigger::Deployment,
            "pull_request" | "pull_request_target" => Trigger::Pull,
            "pull_request_review" | "pull_request_review_comment" => Trigger::Review,
            "issues" | "issue_comment" | "discussion" | "discussion_comment" => {
                Trigger::Conversation
            }
            _ => Trigger::Other,
        };
        let pulls = run["pull_requests"].as_array().into_iter().flatten();
        // Another repository's has a number of that repository.
        let homes = [Home::OfCall, Home::read(run)];
        let pulls = pulls.filter(|pull| homes.contains(&Home::read(pull)));
        let number = |pull: &Value| pull.get("number").unwrap_or(pull).as_u64()?.try_into().ok();
        Self {
            trigger,
            is_named_by_title: text("/name").is_some() && text("/name") == text("/display_title"),
            head_repo: head_repo.and_then(Repo::parse),
            head_sha: text("/head_sha").map(Into::into),
            head_pull: text("/head_branch").and_then(|name| {
                name.strip_prefix("refs/pull/")?
                    .split('/')
                    .next()?
                    .parse()
                    .ok()
            }),
            pulls: pulls.filter_map(number).collect(),
            created_at: text("/created_at").map(Into::into),
        }
    }
}
