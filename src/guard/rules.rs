//! What each tool of GitHub's MCP server reads or writes. Annotations are not trusted for these.

use super::item::Kind::{self, *};
use super::judge::Output;
use crate::config::Integrity::{self, Approved, Merged, Unapproved};

use {Audience::*, Place::*, Rule::*, Shape::*, Trust::*};

#[derive(Clone, Copy)]
pub enum Rule {
    Read(Place, Audience, Trust, Shape),
    Write(Place),
    /// A write that also reads what it changes.
    Edit(Place),
    Never,
}

/// Where a call reads or writes.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// `owner` and `repo`.
    InRepo,
    /// The same, but without `repo` it is the organisation's `.github`.
    InForum,
    InRepoOrOwner,
    /// `owner`, whatever `repo` says.
    InOwner,
    /// `org`, whatever `owner` says.
    InOrg,
    /// A repository, `org` or an enterprise, as `level` says.
    AtLevel,
    /// Wherever `query` says. Each item names its repository.
    InSearch,
    /// In no repository that the arguments name.
    Anywhere,
}

/// Who can see the data on GitHub.
#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    AsPlace,
    /// Public in a public repository, and private above one.
    AsRepo,
    /// As the project `project_number`.
    AsProject,
    /// As the project that holds the node whose id is in this argument.
    AsProjectOf(&'static str),
    /// As the release `release_id`, or the one that has `asset_id`. A draft is private.
    AsRelease,
    Private,
    /// The token's own account, which no policy grants.
    Personal,
}

/// The integrity of the call as a whole, which is judged before it is sent.
#[derive(Clone, Copy)]
pub enum Trust {
    Is(Integrity),
    /// That of what `sha`, `ref` or `tree_sha` names.
    OfRevision,
    /// That of the pull request `pullNumber`.
    OfPull,
    /// That of the issue `issue_number`.
    OfIssue,
    /// That of the runs that these arguments lead to.
    OfRun(&'static [(&'static str, Output)]),
    /// Each item of the reply has its own.
    PerItem,
}

/// What a reply holds, however it is wrapped.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// It has no items to tell apart, and passes as it is.
    Whole,
    /// One item, without which the call fails.
    One(Kind),
    /// Any number of them.
    Each(Kind),
}

pub const UNTRUSTED: Trust = Is(Integrity::None);
pub const OF_LOG: Trust = OfRun(&[
    ("job_id", Output::Job),
    ("run_id", Output::Run),
    ("resource_id", Output::Run),
]);
pub const OF_ARTIFACT: Trust = OfRun(&[
    ("resource_id", Output::Artifact),
    ("artifact_id", Output::Artifact),
]);

/// Names are `tool` or `tool.method`; the second wins. Older servers' names follow the current ones.
#[rustfmt::skip]
const RULES: &[(Rule, &str)] = &[
    // Issues.
    (Read(InRepo, AsPlace, PerItem, One(Issue)),        "issue_read.get get_issue"),
    (Read(InRepo, AsPlace, PerItem, Each(Issue)),       "list_issues"),
    (Read(InRepo, AsPlace, PerItem, Each(Comment)),     "issue_read.get_comments get_issue_comments"),
    (Read(InRepo, AsPlace, PerItem, Each(FoundIssue)),  "issue_read.get_sub_issues list_sub_issues"),
    (Read(InRepo, AsPlace, PerItem, Each(Reference)),   "issue_read.get_parent issue_dependency_read find_duplicate"),
    // These have no author.
    (Read(InRepo, Private, UNTRUSTED, Whole),           "issue_artifact_read"),
    // Pull requests.
    (Read(InRepo, AsPlace, PerItem, One(Pull)),         "pull_request_read.get get_pull_request"),
    (Read(InRepo, AsPlace, PerItem, Each(Pull)),        "list_pull_requests"),
    (Read(InRepo, AsPlace, PerItem, Each(Comment)),     "pull_request_read.get_comments pull_request_read.get_reviews pull_request_read.get_review_comments \
                                                         get_pull_request_reviews get_pull_request_comments get_pull_request_review_comments"),
    (Read(InRepo, AsPlace, OfPull, Whole),              "pull_request_read.get_diff pull_request_read.get_files pull_request_read.get_commits \
                                                         pull_request_read.get_status get_pull_request_diff get_pull_request_files get_pull_request_status"),
    (Read(InRepo, AsPlace, OfPull, One(Holder)),        "pull_request_read.get_check_runs"),
    // Discussions.
    (Read(InRepo, AsPlace, PerItem, One(Discussion)),   "get_discussion"),
    (Read(InForum, AsPlace, PerItem, Each(Discussion)), "list_discussions"),
    (Read(InRepo, AsPlace, PerItem, Each(Remark)),      "get_discussion_comments"),
    (Read(InForum, AsPlace, Is(Approved), Whole),       "list_discussion_categories"),
    // Code, and what only maintainers write.
    (Read(InRepo, AsPlace, OfRevision, Whole),          "get_file_contents get_file_blame get_repository_tree"),
    (Read(InRepo, AsPlace, OfRevision, One(Commit)),    "get_commit"),
    (Read(InRepo, AsPlace, OfRevision, Each(Commit)),   "list_commits"),
    (Read(InRepo, AsPlace, Is(Merged), One(Release)),   "get_latest_release get_release_by_tag"),
    (Read(InRepo, AsPlace, Is(Merged), Each(Release)),  "list_releases"),
    (Read(InRepo, AsPlace, Is(Approved), Whole),        "list_branches list_tags get_tag get_label list_label issue_read.get_labels \
                                                         ui_get.labels ui_get.milestones ui_get.branches ui_get.assignees ui_get.issue_fields"),
    (Read(InOwner, AsPlace, Is(Approved), Whole),       "ui_get.issue_types"),
    (Read(InRepoOrOwner, AsPlace, Is(Approved), Whole), "list_issue_types list_issue_fields"),
    (Read(AtLevel, AsRepo, Is(Approved), Whole),        "custom_properties_read repository_ruleset_read.list repository_ruleset_read.get_rules_for_branch"),
    // This says who may bypass it.
    (Read(AtLevel, Private, Is(Approved), Whole),       "repository_ruleset_read.get"),
    (Read(AtLevel, Private, UNTRUSTED, Whole),          "repository_ruleset_read.list_rule_suites repository_ruleset_read.get_rule_suite"),
    // Actions.
    (Read(InRepo, AsPlace, Is(Approved), One(Run)),     "actions_get.get_workflow_run get_workflow_run"),
    (Read(InRepo, AsPlace, Is(Approved), Each(Run)),    "actions_list.list_workflow_runs list_workflow_runs"),
    (Read(InRepo, AsPlace, Is(Approved), One(RunPart)), "actions_get.get_workflow_job"),
    (Read(InRepo, AsPlace, Is(Approved), Each(RunPart)), "actions_list.list_workflow_jobs actions_list.list_workflow_run_artifacts \
                                                         list_workflow_jobs list_workflow_run_artifacts"),
    (Read(InRepo, AsPlace, Is(Approved), Whole),        "actions_list.list_workflows actions_get.get_workflow actions_get.get_workflow_run_usage \
                                                         list_workflows get_workflow_run_usage"),
    (Read(InRepo, AsPlace, OF_LOG, Whole),              "get_job_logs actions_get.get_workflow_run_logs_url get_workflow_run_logs"),
    (Read(InRepo, AsPlace, OF_ARTIFACT, Whole),         "actions_get.download_workflow_run_artifact download_workflow_run_artifact"),
    // Security.
    (Read(InRepo, Private, Is(Unapproved), Whole),      "get_code_scanning_alert list_code_scanning_alerts get_code_quality_finding \
                                                         get_dependabot_alert list_dependabot_alerts list_repository_collaborators ui_get.reviewers"),
    // These quote the secret that was found.
    (Read(InRepo, Private, Is(Unapproved), One(Holder)), "get_secret_scanning_alert list_secret_scanning_alerts"),
    (Read(InRepo, Private, UNTRUSTED, Whole),           "list_repository_security_advisories"),
    (Read(InOrg, Private, UNTRUSTED, Whole),            "list_org_repository_security_advisories"),
    (Read(Anywhere, AsPlace, UNTRUSTED, Whole),         "get_global_security_advisory list_global_security_advisories"),
    // Search.
    (Read(InSearch, AsPlace, PerItem, Each(FoundIssue)),       "search_issues search_pull_requests"),
    (Read(InSearch, AsPlace, Is(Approved), Each(Code)),        "search_code"),
    (Read(InSearch, AsPlace, Is(Approved), Each(FoundCommit)), "search_commits"),
    (Read(InSearch, AsPlace, Is(Approved), Each(Repository)),  "search_repositories"),
    (Read(Anywhere, AsPlace, Is(Approved), Whole),             "search_users search_orgs github_support_docs_search"),
    // Projects.
    (Read(InOwner, AsPlace, Is(Approved), One(Project)),       "projects_get.get_project get_project"),
    (Read(InOwner, AsPlace, Is(Approved), Each(Project)),      "projects_list.list_projects list_projects"),
    (Read(InOwner, AsProject, Is(Approved), One(ProjectItem)), "projects_get.get_project_item get_project_item"),
    (Read(InOwner, AsProject, Is(Approved), Each(ProjectItem)), "projects_list.list_project_items list_project_items"),
    (Read(InOwner, AsProject, Is(Approved), Whole),            "projects_get.get_project_field projects_list.list_project_fields \
                                                                projects_list.list_project_status_updates projects_list.list_project_views \
                                                                get_project_field list_project_fields"),
    // These take an id that can belong to any owner.
    (Read(Anywhere, AsProjectOf("view_id"), Is(Approved), Whole),          "projects_get.get_project_view"),
    (Read(Anywhere, AsProjectOf("status_update_id"), Is(Approved), Whole), "projects_get.get_project_status_update"),
    // The account.
    (Read(Anywhere, AsPlace, Is(Unapproved), One(Gist)),       "get_gist"),
    (Read(Anywhere, AsPlace, Is(Unapproved), Each(Gist)),      "list_gists"),
    (Read(Anywhere, Personal, UNTRUSTED, Whole),               "get_me get_teams get_team_members list_starred_repositories \
                                                                list_notifications get_notification_details get_copilot_space list_copilot_spaces"),
    // Writes.
    (Write(InRepo),   "create_issue create_branch create_or_update_file delete_file push_files create_pull_request label_write \
                       add_issue_comment add_issue_reaction add_issue_comment_reaction add_comment_to_pending_review \
                       add_pull_request_review_comment add_pull_request_review_comment_reaction add_reply_to_pull_request_comment \
                       update_issue_comment remove_issue_reaction remove_issue_comment_reaction remove_pull_request_review_comment_reaction \
                       hide_issue_comment hide_pull_request_review hide_pull_request_review_comment \
                       unhide_issue_comment unhide_pull_request_review unhide_pull_request_review_comment \
                       update_code_scanning_alert update_secret_scanning_alert \
                       assign_copilot_to_issue assign_copilot_to_issue_with_intent request_copilot_review create_pull_request_with_copilot \
                       star_repository unstar_repository manage_repository_notification_subscription \
                       actions_run_trigger run_workflow rerun_workflow_run rerun_failed_jobs cancel_workflow_run delete_workflow_run_logs"),
    (Edit(InRepo),    "issue_write set_issue_fields update_issue update_issue_assignees update_issue_body update_issue_labels \
                       update_issue_milestone update_issue_state update_issue_title update_issue_type \
                       sub_issue_write add_sub_issue remove_sub_issue reprioritize_sub_issue issue_dependency_write \
                       merge_pull_request update_pull_request update_pull_request_body update_pull_request_branch \
                       update_pull_request_draft_state update_pull_request_state update_pull_request_title request_pull_request_reviewers \
                       pull_request_review_write create_pull_request_review submit_pending_pull_request_review delete_pending_pull_request_review \
                       create_pending_pull_request_review create_and_submit_pull_request_review issue_artifact_write update_dependabot_alert"),
    (Write(AtLevel),  "create_repository_ruleset custom_properties_write"),
    // These make something elsewhere, or take an id that can belong to any repository.
    (Write(Anywhere), "create_gist create_repository fork_repository discussion_comment_write enable_toolset \
                       projects_write add_project_item update_project_item delete_project_item \
                       dismiss_notification mark_all_notifications_read manage_notification_subscription"),
    (Edit(Anywhere),  "update_gist resolve_review_thread unresolve_review_thread \
                       pull_request_review_write.resolve_thread pull_request_review_write.unresolve_thread"),
    (Never,           "delete_repository archive_repository unarchive_repository rename_repository transfer_repository create_agent_task"),
];

/// Whether `name` is one of `names`, which have spaces between them.
pub fn is_among(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|known| known == name)
}

/// A variant behind a feature flag, such as `list_issues_ff_fields_param`, is its base tool.
pub fn base_name(tool: &str) -> &str {
    tool.split_once("_ff_").map_or(tool, |(base, _)| base)
}

pub fn find(tool: &str, method: Option<&str>) -> Option<Rule> {
    type Index = std::collections::HashMap<(&'static str, &'static str), Rule>;
    static INDEX: std::sync::LazyLock<Index> = std::sync::LazyLock::new(|| {
        let rows = RULES.iter().flat_map(|&(rule, names)| {
            let key = |name: &'static str| name.split_once('.').unwrap_or((name, ""));
            names.split_whitespace().map(move |name| (key(name), rule))
        });
        rows.collect()
    });
    // A server may or may not mind the case of `method`, so the rule holds for every spelling.
    let method = method.unwrap_or_default().trim().to_lowercase();
    let tool = base_name(tool);
    let found = INDEX.get(&(tool, &method)).or(INDEX.get(&(tool, "")));
    found.copied()
}

/// The methods of `tool` that have a rule of their own.
pub fn methods_of(tool: &str) -> Vec<&'static str> {
    let names = RULES.iter().flat_map(|(_, names)| names.split_whitespace());
    let method = |name: &'static str| name.strip_prefix(base_name(tool))?.strip_prefix('.');
    names.filter_map(method).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_name_has_two_rules() {
        let mut seen = std::collections::HashSet::new();
        for name in super::RULES.iter().flat_map(|row| row.1.split_whitespace()) {
            assert!(seen.insert(name), "{name}");
        }
    }
}
