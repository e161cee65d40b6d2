//! What each type of GitHub's schema holds. One that is not named here has no rule.

use super::query::MARK;
use crate::guard::item::Kind;
use crate::guard::rules::is_among;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A connection or an edge, which only leads on.
    Passage,
    /// Nobody's private data, and no outsider's text.
    Open,
    /// A user or an organisation, of which only [`PUBLIC_FIELDS`] are open.
    Account,
    /// It belongs to what it was reached from. By its id alone, it could be anyone's.
    Part,
    /// A part that only administrators see.
    Settings,
    /// A part that leads from a revision to more of its code.
    CodePart,
    /// A commit, tree, blob or tag. If it was not reached from admitted code, it is judged by its hash.
    GitObject,
    Ref,
    Item(Kind),
    Unruled,
}

const OPEN: &str =
    "PageInfo RateLimit GitHubMetadata License LicenseRule CodeOfConduct Topic Language Bot";
const ACCOUNTS: &str = "User Organization Mannequin EnterpriseUserAccount Team";
/// The first are an account's public face, and the rest lead to what is judged by itself.
pub const PUBLIC_FIELDS: &str = "__typename id databaseId login name slug combinedSlug url resourcePath avatarUrl createdAt isViewer \
    organization repository repositories issues pullRequests issueComments repositoryDiscussions projectV2 projectsV2";
/// The fields that give the author of what was judged, or an account that maintainers chose. By any
/// other, such as `stargazers`, a stranger can put an account's `name` into a reply.
pub const CHOSEN_ACCOUNTS: &str = "viewer author editor owner organization headRepositoryOwner mergedBy enabledBy \
    assignee assignees assignedActors assignableUsers requestedReviewer reviewers collaborators";
/// The fields that give the repository that a judged object is in, or is made from.
pub const ORIGINS: &str = "repository baseRepository headRepository parent templateRepository";
/// What such a repository shows even if it is a stranger's.
pub const NAMING_FIELDS: &str = "__typename id name nameWithOwner owner parent url sshUrl resourcePath visibility \
    viewerPermission createdAt updatedAt pushedAt";
/// The parts that only point to an item, and so go with it.
pub const POINTERS: &str = "CrossReferencedEvent ReferencedEvent PullRequestCommit PinnedIssue PinnedIssueComment \
    PinnedDiscussion LinkedBranch";
/// Fields of a repository that are about the token's own account.
pub const PERSONAL_FIELDS: &str =
    "tempCloneToken viewerDefaultCommitEmail viewerPossibleCommitEmails";
pub const COUNTS: &str =
    "totalCount issueCount repositoryCount discussionCount codeCount userCount wikiCount";
const CODE_PARTS: &str = "PullRequestCommit TreeEntry Blame BlameRange";
const PARTS: &str = "Label Milestone IssueType DiscussionCategory RepositoryTopic IssueTemplate PullRequestTemplate \
    RepositoryContactLink FundingLink PinnedIssue PinnedIssueComment PinnedDiscussion ReleaseAsset MergeQueue MergeQueueEntry \
    Reaction ReactionGroup UserContentEdit SubIssuesSummary IssueDependenciesSummary LinkedBranch DiscussionPoll \
    DiscussionPollOption DraftIssue TextMatch TextMatchHighlight PullRequestChangedFile PullRequestReviewThread \
    PullRequestCommitCommentThread PullRequestRevisionMarker ReviewRequest SuggestedReviewer AutoMergeRequest GitActor Submodule \
    GpgSignature SshSignature SmimeSignature UnknownSignature Status StatusContext StatusCheckRollup StatusContextStateCount \
    CheckSuite CheckRun CheckStep CheckRunStateCount Workflow WorkflowRun WorkflowRunFile App Push \
    MergeQueueConfiguration PullRequestStack PullRequestStackEntry SuggestedReviewerActor ContributingGuidelines RefUpdateRule \
    Environment PinnedEnvironment RepositoryCustomPropertyValue RequiredStatusCheckDescription RepositoryRuleset RepositoryRule \
    RepositoryRuleConditions RefNameConditionTarget StatusCheckConfiguration CodeScanningTool";
/// Each with its connection, since even their number is not public.
const SETTINGS: [&str; 2] = ["BranchProtectionRule", "RepositoryRulesetBypassActor"];
/// Each name lacks its `Event`. Those that tell of a project's columns, which may be private, are left out.
const EVENTS: &str = "Assigned Unassigned Labeled Unlabeled Milestoned Demilestoned Locked Unlocked Pinned Unpinned Closed Reopened \
    Subscribed Unsubscribed Mentioned Referenced CrossReferenced Connected Disconnected MarkedAsDuplicate UnmarkedAsDuplicate \
    RenamedTitle CommentDeleted IssueCommentPinned IssueCommentUnpinned Transferred ConvertedToDiscussion UserBlocked \
    SubIssueAdded SubIssueRemoved ParentIssueAdded ParentIssueRemoved BlockedByAdded BlockedByRemoved BlockingAdded BlockingRemoved \
    IssueTypeAdded IssueTypeChanged IssueTypeRemoved IssueFieldAdded IssueFieldChanged IssueFieldRemoved \
    AddedToProjectV2 RemovedFromProjectV2 ConvertedFromDraft \
    Merged ReadyForReview ConvertToDraft ReviewRequested ReviewRequestRemoved ReviewDismissed Deployed DeploymentEnvironmentChanged \
    AutoMergeEnabled AutoMergeDisabled AutoRebaseEnabled AutoSquashEnabled AddedToMergeQueue RemovedFromMergeQueue \
    AddedToStack RemovedFromStack BaseRefChanged BaseRefDeleted BaseRefForcePushed AutomaticBaseChangeFailed \
    AutomaticBaseChangeSucceeded HeadRefDeleted HeadRefForcePushed HeadRefRestored";
/// Even how many of these there are is not public.
const PRIVATE_LISTS: [&str; 2] = ["RepositoryCollaborator", "RepositoryVulnerabilityAlert"];

pub fn role_of(name: &str) -> Role {
    match name {
        "Repository" => Role::Item(Kind::Repository),
        "Issue" | "PullRequest" | "Discussion" => Role::Item(Kind::Reference),
        "IssueComment" | "CommitComment" | "PullRequestReview" | "PullRequestReviewComment" => {
            Role::Item(Kind::Comment)
        }
        "DiscussionComment" => Role::Item(Kind::Remark),
        "Release" => Role::Item(Kind::Release),
        "ProjectV2" => Role::Item(Kind::Project),
        "ProjectV2Item" => Role::Item(Kind::ProjectItem),
        "Gist" => Role::Item(Kind::Gist),
        "Commit" | "Tree" | "Blob" | "Tag" => Role::GitObject,
        "Ref" => Role::Ref,
        _ if PRIVATE_LISTS.iter().any(|list| name.starts_with(list)) => Role::Unruled,
        _ if SETTINGS.contains(&name.trim_end_matches("Connection")) => Role::Settings,
        _ if name == "Query" || name.ends_with("Connection") || name.ends_with("Edge") => {
            Role::Passage
        }
        _ if name.starts_with("__") || is_among(OPEN, name) => Role::Open,
        _ if is_among(ACCOUNTS, name) => Role::Account,
        _ if is_among(CODE_PARTS, name) => Role::CodePart,
        _ if let Some(event) = name.strip_suffix("Event") => match is_among(EVENTS, event) {
            true => Role::Part,
            false => Role::Unruled,
        },
        _ if is_among(PARTS, name) => Role::Part,
        _ if name.starts_with("ProjectV2") || name.starts_with("IssueField") => Role::Part,
        // Those of a ruleset's rules.
        _ if name.ends_with("Parameters") => Role::Part,
        _ => Role::Unruled,
    }
}

/// The field of a part that can hold text which the part's own item does not answer for.
pub fn unruled_field_of(type_name: &str) -> Option<&'static str> {
    match type_name {
        // A stranger's trigger can choose it.
        "WorkflowRun" => Some("displayTitle"),
        // Forks' runs are among them.
        "Workflow" => Some("runs"),
        // Whoever approved the item did not see what was edited away.
        "UserContentEdit" => Some("diff"),
        // Whoever comments on the commit chooses it.
        "PullRequestCommitCommentThread" => Some("path"),
        _ => None,
    }
}

/// A field under the name that REST has for it, and the field itself with its selections.
type Fact = (&'static str, String);

fn fact(name: &'static str, selections: &str) -> Fact {
    (name, format!("{name} {selections}"))
}

fn selections(facts: &[Fact]) -> String {
    Vec::from_iter(facts.iter().map(|(_, field)| field.as_str())).join(" ")
}

/// What an object of this type is judged by. None is a connection, which would add to the query's cost.
fn facts_of(type_name: &str) -> Option<Vec<Fact>> {
    let plain = |name| fact(name, "");
    let home = || fact("repository", "{ nameWithOwner isPrivate }");
    let authored = |more: &[Fact]| {
        let author = fact("author", "{ __typename login }");
        [&[plain("url"), author, plain("authorAssociation")], more].concat()
    };
    let within = |name, facts: &[Fact]| fact(name, &format!("{{ {} }}", selections(facts)));
    Some(match (type_name, role_of(type_name)) {
        ("PullRequest", _) => authored(&[
            home(),
            plain("number"),
            plain("merged"),
            plain("isCrossRepository"),
        ]),
        ("Commit", _) => {
            let [author, committer] =
                ["author", "committer"].map(|who| fact(who, "{ user { login } }"));
            vec![home(), plain("oid"), author, committer]
        }
        (_, Role::GitObject) => vec![home(), plain("oid")],
        (_, Role::Ref) => {
            let home = fact(
                "repository",
                "{ nameWithOwner isPrivate defaultBranchRef { name } }",
            );
            vec![home, plain("prefix"), plain("name")]
        }
        (_, Role::Item(Kind::Repository)) => {
            vec![plain("nameWithOwner"), ("private", "isPrivate".into())]
        }
        (_, Role::Item(Kind::Reference)) => authored(&[home(), plain("number")]),
        (_, Role::Item(Kind::Comment)) => authored(&[home()]),
        (_, Role::Item(Kind::Remark)) => authored(&[within("discussion", &[home()])]),
        (_, Role::Item(Kind::Release)) => vec![
            home(),
            fact("author", "{ login }"),
            ("draft", "isDraft".into()),
        ],
        (_, Role::Item(Kind::Gist)) => {
            vec![fact("owner", "{ login }"), ("public", "isPublic".into())]
        }
        (_, Role::Item(Kind::Project)) => {
            let owner = "{ ... on Organization { login } ... on User { login } }";
            vec![fact("owner", owner), plain("public")]
        }
        (_, Role::Item(Kind::ProjectItem)) => {
            let (issue, pull) = (
                selections(&facts_of("Issue")?),
                selections(&facts_of("PullRequest")?),
            );
            let content = format!(
                "{{ __typename ... on Issue {{ {issue} }} ... on PullRequest {{ {pull} }} }}"
            );
            vec![
                within("project", &facts_of("ProjectV2")?),
                fact("content", &content),
            ]
        }
        _ => return None,
    })
}

/// A fragment that asks for those facts.
pub fn probe_for(type_name: &str) -> Option<String> {
    // Each alias has the type in it, since GraphQL wants members of one name to have one shape.
    let marked = |(name, field): Fact| format!("{MARK}{type_name}_{name}: {field}");
    let fields = Vec::from_iter(facts_of(type_name)?.into_iter().map(marked)).join(" ");
    Some(format!("... on {type_name} {{ {fields} }}"))
}
