//! What each route of the REST API reads. Most are judged as the MCP server's tool that reads the same.

use crate::config::Integrity::{Approved, Unapproved};
use crate::guard::item::Kind::*;
use crate::guard::rules::Audience::*;
use crate::guard::rules::Place::*;
use crate::guard::rules::Rule::{self, Read};
use crate::guard::rules::Shape::*;
use crate::guard::rules::Trust::*;
use crate::guard::rules::UNTRUSTED;

#[derive(Clone, Copy)]
pub enum Judged {
    /// It holds nobody's data.
    Never,
    /// As a revision's files, which may have any size and hold nothing else.
    Files,
    /// As this `tool` or `tool.method`.
    As(&'static str),
    /// By a rule that no tool has, under this name.
    By(&'static str, Rule),
}

use Judged::*;

/// `~` is `repos/:owner/:repo`. `:name` is one segment, `#name` a number, and `*name` one segment
/// or more; each becomes that argument of the tool. The first match wins.
#[rustfmt::skip]
pub const ROUTES: &[(Judged, &str)] = &[
    (Never,                                    "/ meta rate_limit octocat zen versions emojis licenses licenses/: codes_of_conduct codes_of_conduct/: \
                                                gitignore/templates gitignore/templates/:"),
    (By("get_repository", Read(InRepo, AsPlace, PerItem, One(Repository))), "~"),
    (By("get_repository", Read(InRepo, AsPlace, PerItem, Whole)), "~/collaborators/:/permission"),
    (By("list_forks", Read(InRepo, AsPlace, Is(Approved), Each(Fork))), "~/forks"),
    // Issues.
    (As("list_issues"),                        "~/issues"),
    (As("issue_read.get"),                     "~/issues/#"),
    (As("issue_read.get_comments"),            "~/issues/#/comments ~/issues/comments ~/discussions/#/comments ~/comments ~/commits/*/comments"),
    (As("issue_read.get_sub_issues"),          "~/issues/#/sub_issues ~/issues/#/dependencies/blocked_by ~/issues/#/dependencies/blocking ~/issues/#/relates_to"),
    (By("get_parent", Read(InRepo, AsPlace, PerItem, One(FoundIssue))), "~/issues/#/parent"),
    (By("get_comment", Read(InRepo, AsPlace, PerItem, One(Comment))),   "~/issues/comments/# ~/pulls/comments/# ~/pulls/#/reviews/# ~/comments/#"),
    (By("list_events", Read(InRepo, AsPlace, PerItem, Each(Event))),    "~/issues/#issue_number/timeline ~/issues/#issue_number/events ~/issues/events"),
    (By("get_event", Read(InRepo, AsPlace, PerItem, One(Event))),       "~/issues/events/#"),
    (By("list_reactions", Read(InRepo, AsPlace, Is(Approved), Whole)),  "~/issues/#/reactions ~/issues/comments/#/reactions ~/pulls/comments/#/reactions \
                                                                         ~/comments/#/reactions ~/releases/#/reactions"),
    (By("get_issue_fields", Read(InRepo, AsPlace, OfIssue, Whole)),     "~/issues/#issue_number/issue-field-values"),
    (As("list_issue_types"),                   "~/issue-types orgs/:owner/issue-types"),
    (As("list_issue_fields"),                  "orgs/:owner/issue-fields"),
    // Pull requests and discussions.
    (As("list_pull_requests"),                 "~/pulls"),
    // A commit's pull requests include those inside forks.
    (By("list_pull_requests", Read(InRepo, AsPlace, PerItem, Each(FoundIssue))), "~/commits/*/pulls"),
    (As("pull_request_read.get"),              "~/pulls/#pullNumber"),
    (As("pull_request_read.get_reviews"),      "~/pulls/#/reviews ~/pulls/#/comments ~/pulls/#/reviews/#/comments ~/pulls/comments"),
    (As("pull_request_read.get_files"),        "~/pulls/#pullNumber/files ~/pulls/#pullNumber/commits ~/pulls/#pullNumber/merge ~/pulls/#pullNumber/requested_reviewers"),
    (As("list_discussions"),                   "~/discussions"),
    (As("get_discussion"),                     "~/discussions/#"),
    // Code.
    (Files,                                    "~/contents ~/contents/*path ~/readme ~/readme/*path ~/license ~/tarball ~/tarball/*sha ~/zipball ~/zipball/*sha \
                                                ~/git/trees/*tree_sha ~/git/blobs/:tree_sha"),
    (As("get_file_contents"),                  "~/git/commits/:tree_sha ~/git/tags/:tree_sha ~/compare/*range ~/dependency-graph/compare/*range ~/codeowners/errors \
                                                ~/commits/*sha/status ~/commits/*sha/statuses ~/statuses/*sha ~/commits/*sha/check-runs \
                                                ~/commits/*sha/check-suites ~/commits/*sha/branches-where-head"),
    (As("list_commits"),                       "~/commits"),
    (As("get_commit"),                         "~/commits/*sha"),
    // What only administrators see.
    (By("get_settings", Read(InRepo, Private, Is(Approved), Whole)),
                                               "~/branches/*/protection ~/branches/*/protection/: ~/branches/*/protection/:/: \
                                                ~/actions/secrets ~/actions/secrets/: ~/actions/variables ~/actions/variables/: \
                                                ~/environments/*/secrets ~/environments/*/secrets/: ~/environments/*/variables ~/environments/*/variables/: \
                                                ~/actions/permissions ~/actions/permissions/: ~/actions/cache/: ~/autolinks ~/autolinks/# ~/pages \
                                                ~/traffic/clones ~/traffic/views ~/vulnerability-alerts ~/automated-security-fixes ~/immutable-releases"),
    (By("get_settings", Read(InOrg, Private, Is(Approved), Whole)), "orgs/:org/actions/secrets orgs/:org/actions/variables"),
    // Anyone can have an organisation, and write its profile.
    (By("get_settings", Read(InOrg, Private, Is(Unapproved), Whole)), "orgs/:org"),
    // A fork's run chooses its own keys.
    (By("get_settings", Read(InRepo, Private, Is(Unapproved), Whole)), "~/actions/caches"),
    (As("list_repository_collaborators"),      "~/collaborators ~/collaborators/:"),
    (As("list_code_scanning_alerts"),          "~/code-scanning/: ~/code-scanning/alerts/* ~/code-scanning/analyses/# ~/code-scanning/sarifs/: \
                                                ~/code-scanning/codeql/databases ~/code-scanning/codeql/databases/: ~/secret-scanning/* \
                                                ~/dependabot/alerts ~/dependabot/alerts/#"),
    (As("get_code_quality_finding"),           "~/code-quality/findings ~/code-quality/findings/#"),
    (As("list_repository_security_advisories"), "~/security-advisories ~/security-advisories/:"),
    (As("list_org_repository_security_advisories"), "orgs/:org/security-advisories"),
    (As("list_global_security_advisories"),    "advisories advisories/:"),
    // What only maintainers write.
    (As("list_branches"),                      "~/branches ~/branches/* ~/tags ~/git/ref/* ~/git/refs ~/git/refs/* ~/git/matching-refs/*"),
    (As("list_label"),                         "~/labels ~/labels/* ~/issues/#/labels ~/milestones ~/milestones/# ~/milestones/#/labels"),
    (By("get_repository", Read(InRepo, AsPlace, Is(Approved), Whole)), "~/assignees ~/assignees/: ~/languages ~/topics ~/contributors ~/stargazers \
                                                ~/stargazers/count ~/stargazers/history ~/subscribers ~/issues/#/assignees/: ~/stats/: ~/activity \
                                                ~/community/profile ~/dependency-graph/sbom ~/hash-algorithm ~/private-vulnerability-reporting \
                                                ~/environments ~/environments/: ~/environments/*/deployment-branch-policies \
                                                ~/environments/*/deployment-branch-policies/# ~/actions/runs/#/approvals ~/actions/runs/#/pending_deployments"),
    (As("repository_ruleset_read.list"),       "~/rulesets orgs/:org/rulesets"),
    (As("repository_ruleset_read.get_rules_for_branch"), "~/rules/branches/*"),
    (As("repository_ruleset_read.get"),        "~/rulesets/# orgs/:org/rulesets/#"),
    (As("repository_ruleset_read.list_rule_suites"), "~/rulesets/rule-suites ~/rulesets/rule-suites/# orgs/:org/rulesets/rule-suites orgs/:org/rulesets/rule-suites/#"),
    (As("custom_properties_read"),             "~/properties/values orgs/:org/properties/schema orgs/:org/properties/schema/: orgs/:org/properties/values"),
    (By("list_deployments", Read(InRepo, AsPlace, UNTRUSTED, Whole)),  "~/deployments ~/deployments/# ~/deployments/#/statuses ~/deployments/#/statuses/#"),
    (As("list_releases"),                      "~/releases"),
    (As("get_release_by_tag"),                 "~/releases/latest ~/releases/tags/* ~/releases/#"),
    (By("get_release_assets", Read(InRepo, AsRelease, Is(Approved), Whole)), "~/releases/#release_id/assets ~/releases/assets/#asset_id"),
    // Actions. A job's check run has the job's id.
    (As("actions_list.list_workflow_runs"),    "~/actions/runs ~/actions/workflows/*/runs"),
    (As("actions_list.list_workflows"),        "~/actions/workflows ~/actions/workflows/: ~/actions/workflows/:/timing ~/actions/runs/#/timing"),
    (As("actions_get.get_workflow_run"),       "~/actions/runs/# ~/actions/runs/#/attempts/#"),
    (As("actions_list.list_workflow_jobs"),    "~/actions/runs/#/jobs ~/actions/runs/#/attempts/#/jobs ~/actions/runs/#/artifacts ~/actions/artifacts"),
    (As("actions_get.get_workflow_job"),       "~/actions/jobs/# ~/actions/artifacts/#"),
    (As("get_job_logs"),                       "~/actions/runs/#run_id/logs ~/actions/runs/#run_id/attempts/#/logs ~/actions/jobs/#job_id/logs \
                                                ~/actions/jobs/#job_id/steps/#/logs ~/check-runs/#job_id ~/check-runs/#job_id/annotations"),
    (As("actions_get.download_workflow_run_artifact"), "~/actions/artifacts/#artifact_id/zip"),
    // Search, and accounts.
    (As("search_issues"),                      "search/issues"),
    (As("search_code"),                        "search/code"),
    (As("search_commits"),                     "search/commits"),
    (As("search_repositories"),                "search/repositories users/:/repos orgs/:/repos"),
    (As("search_users"),                       "search/users users/:"),
    (As("list_projects"),                      "orgs/:owner/projectsV2 users/:owner/projectsV2"),
    (As("get_project"),                        "orgs/:owner/projectsV2/# users/:owner/projectsV2/#"),
    (As("list_project_fields"),                "orgs/:owner/projectsV2/#project_number/fields users/:owner/projectsV2/#project_number/fields"),
    (As("get_project_field"),                  "orgs/:owner/projectsV2/#project_number/fields/# users/:owner/projectsV2/#project_number/fields/#"),
    (As("get_project_item"),                   "orgs/:owner/projectsV2/#project_number/items/# users/:owner/projectsV2/#project_number/items/#"),
    (As("list_project_items"),                 "orgs/:owner/projectsV2/#project_number/items users/:owner/projectsV2/#project_number/items \
                                                orgs/:owner/projectsV2/#project_number/views/#/items users/:owner/projectsV2/#project_number/views/#/items"),
    (As("list_gists"),                         "gists gists/public gists/starred users/:/gists"),
    (As("get_gist"),                           "gists/:"),
    (As("get_me"),                             "user user/* issues notifications notifications/* ~/notifications ~/subscription gists/* \
                                                orgs/:/teams orgs/:/teams/* teams/* users/:/starred users/:/events users/:/received_events"),
];
