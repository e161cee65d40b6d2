/** Who can write each field of GitHub's GraphQL API. `proxy-graphql-walk.test.mjs` holds the proxy to this. */
import { table, words } from "./tables.mjs";

/** Addresses on the web that GitHub builds from names and numbers, and its own tokens. None reads the API. */
export const BUILT_BY_GITHUB = words(`
  login nameWithOwner url resourcePath avatarUrl permalink abbreviatedOid cursor startCursor endCursor id optionId
  iterationId commitUrl commitResourcePath treeUrl treeResourcePath bodyUrl bodyResourcePath checksUrl checksResourcePath
  revertUrl revertResourcePath projectsUrl projectsResourcePath sshUrl logoUrl openGraphImageUrl securityPolicyUrl
  memberAccessUrl memberAccessResourcePath`);

/** A field that gives one of these is taken to give a stranger's, unless it is named below. */
export const ANYONE_CAN_MAKE = words(`
  Issue PullRequest Discussion IssueComment CommitComment PullRequestReview PullRequestReviewComment DiscussionComment
  Repository Release Commit Tree Blob Tag Ref User Organization Mannequin EnterpriseUserAccount Bot ProjectV2 ProjectV2Item`);
/** A stranger makes these only in a place of their own. */
export const ONLY_OWNERS_MAKE = words(`Repository Release ProjectV2`);
/** The repository that an item is made from, whose name may show. */
export const ORIGINS = new Set(table(`PullRequest: headRepository Repository: parent templateRepository`));
/** The fields that give the holder's own code or repository. */
const OF_ITS_HOLDER = new Set(
  table(`
    PullRequest: baseRepository mergeCommit potentialMergeCommit timeline
    Release: tagCommit Ref: target Tag: target Commit: history parents TreeEntry: object BlameRange: commit`),
);
/** The fields that give the author of what was judged, or an account that maintainers chose. */
const CHOSEN_ACCOUNTS = words(`
  viewer author editor owner organization headRepositoryOwner mergedBy enabledBy assignee assignees assignedActors
  assignableUsers requestedReviewer reviewers`);
export function isOfItsHolder(field) {
  const [, name] = field.split(".");
  const isHome = name === "repository" && !/^(User|Organization)\./.test(field);
  return isHome || CHOSEN_ACCOUNTS.has(name) || OF_ITS_HOLDER.has(field);
}

/**
 * The texts and the parts that an object answers for: its own author wrote them, or maintainers, or GitHub. A link to
 * an archive or an asset gives only what was judged. Any field that is not here must give an error.
 */
export const PASSES = new Set(
  table(`
    AddedToMergeQueueEvent: mergeQueue
    App: clientId description logoBackgroundColor name slug
    AutoMergeDisabledEvent: reason reasonCode
    AutoMergeRequest: authorEmail commitBody commitHeadline
    AutomaticBaseChangeFailedEvent: newBase oldBase
    AutomaticBaseChangeSucceededEvent: newBase oldBase
    BaseRefChangedEvent: currentRefName previousRefName
    BaseRefDeletedEvent: baseRefName
    Blame: ranges
    Blob: text
    BranchNamePatternParameters: name operator pattern
    BranchProtectionRule: pattern requiredDeploymentEnvironments requiredStatusCheckContexts requiredStatusChecks
    CheckRun: detailsUrl externalId name summary text title checkSuite steps
    CheckStep: externalId name
    CheckSuite: app checkRuns push workflowRun
    ClosedEvent: closable
    CodeOfConduct: body key name
    CodeScanningParameters: codeScanningTools
    CodeScanningTool: alertsThreshold securityAlertsThreshold tool
    Commit: message messageBody messageBodyHTML messageHeadline messageHeadlineHTML tarballUrl zipballUrl author
      authors blame checkSuites committer file signature status statusCheckRollup submodules
    CommitAuthorEmailPatternParameters: name operator pattern
    CommitComment: body bodyHTML bodyText minimizedReason path reactionGroups reactions userContentEdits
    CommitMessagePatternParameters: name operator pattern
    CommitterEmailPatternParameters: name operator pattern
    ContributingGuidelines: body
    DemilestonedEvent: milestoneTitle
    Discussion: body bodyHTML bodyText title category labels poll reactionGroups reactions userContentEdits
    DiscussionCategory: description emoji emojiHTML name slug
    DiscussionComment: body bodyHTML bodyText minimizedReason reactionGroups reactions userContentEdits
    DiscussionPoll: question options
    DiscussionPollOption: option poll
    DraftIssue: body bodyHTML bodyText title
    EnterpriseUserAccount: name
    Environment: name
    FileExtensionRestrictionParameters: restrictedFileExtensions
    FilePathRestrictionParameters: ignoredFilePaths restrictedFilePaths
    GitActor: email name
    GitHubMetadata: gitIpAddresses githubEnterpriseImporterIpAddresses hookIpAddresses importerIpAddresses
      pagesIpAddresses
    GpgSignature: email keyId payload signature
    HeadRefDeletedEvent: headRefName
    Issue: body bodyHTML bodyText title titleHTML issueDependenciesSummary issueFieldValues issueType labels
      linkedBranches milestone pinnedIssueComment reactionGroups reactions subIssuesSummary timeline timelineItems
      userContentEdits
    IssueComment: body bodyHTML bodyText minimizedReason reactionGroups reactions userContentEdits
    IssueFieldAddedEvent: color value issueField options
    IssueFieldChangedEvent: newColor newValue previousColor previousValue issueField newOptions previousOptions
    IssueFieldDate: description name
    IssueFieldDateValue: value field
    IssueFieldMultiSelect: description name options
    IssueFieldMultiSelectValue: value field options
    IssueFieldNumber: description name
    IssueFieldNumberValue: field
    IssueFieldRemovedEvent: issueField options
    IssueFieldSingleSelect: description name options
    IssueFieldSingleSelectOption: description name
    IssueFieldSingleSelectValue: description name value field
    IssueFieldText: description name
    IssueFieldTextValue: value field
    IssueFieldTimelineOption: color name
    IssueTemplate: about body filename name title labels type
    IssueType: description name pinnedFields
    IssueTypeAddedEvent: issueType
    IssueTypeChangedEvent: issueType prevIssueType
    IssueTypeRemovedEvent: issueType
    Label: color description name
    LabeledEvent: label
    Language: color name
    License: body description implementation key name nickname spdxId conditions limitations permissions
    LicenseRule: description key label
    Mannequin: name
    MaxFileSizeParameters: ignoredFilePaths
    MergeQueue: configuration entries
    MergeQueueEntry: mergeQueue
    MergedEvent: mergeRefName
    Milestone: description descriptionHTML title
    MilestonedEvent: milestoneTitle
    Organization: name
    PinnedDiscussion: gradientStopColors
    PinnedEnvironment: environment
    ProjectV2: readme shortDescription title field fields statusUpdates teams view views workflow workflows
    ProjectV2Field: name issueField
    ProjectV2Item: content fieldValueByName fieldValues
    ProjectV2ItemFieldDateValue: field
    ProjectV2ItemFieldIterationValue: title titleHTML field
    ProjectV2ItemFieldLabelValue: field labels
    ProjectV2ItemFieldMilestoneValue: field milestone
    ProjectV2ItemFieldMultiSelectValue: value field options
    ProjectV2ItemFieldNumberValue: field
    ProjectV2ItemFieldPullRequestValue: field
    ProjectV2ItemFieldRepositoryValue: field
    ProjectV2ItemFieldReviewerValue: field reviewers
    ProjectV2ItemFieldSingleSelectValue: description descriptionHTML name nameHTML field
    ProjectV2ItemFieldTextValue: text field
    ProjectV2ItemFieldUserValue: field
    ProjectV2ItemIssueFieldValue: field issueFieldValue
    ProjectV2IterationField: name configuration
    ProjectV2IterationFieldConfiguration: completedIterations iterations
    ProjectV2IterationFieldIteration: title titleHTML
    ProjectV2MultiSelectField: name issueField multiSelectOptions
    ProjectV2MultiSelectFieldOption: description descriptionHTML name nameHTML
    ProjectV2SingleSelectField: name issueField options
    ProjectV2SingleSelectFieldOption: description descriptionHTML name nameHTML
    ProjectV2SortBy: field
    ProjectV2SortByField: field
    ProjectV2StatusUpdate: body bodyHTML
    ProjectV2View: filter name configuration fields groupBy groupByFields sortBy sortByFields verticalGroupBy
      verticalGroupByFields visibleFields
    ProjectV2ViewConfiguration: visibleFields
    ProjectV2Workflow: name
    PullRequest: baseRefName body bodyHTML bodyText headRefName title titleHTML viewerMergeBodyText
      viewerMergeHeadlineText autoMergeRequest commits files labels mergeQueue mergeQueueEntry milestone
      reactionGroups reactions reviewRequests reviewThreads stack stackEntry statusCheckRollup suggestedReviewerActors
      suggestedReviewers timeline timelineItems userContentEdits viewerLatestReviewRequest
    PullRequestChangedFile: path
    PullRequestReview: body bodyHTML bodyText minimizedReason onBehalfOf reactionGroups reactions userContentEdits
    PullRequestReviewComment: body bodyHTML bodyText diffHunk minimizedReason path reactionGroups reactions
      userContentEdits
    PullRequestReviewThread: path
    PullRequestStack: baseRefName entries
    PullRequestStackEntry: stack
    PullRequestTemplate: body filename
    Query: _entities codeOfConduct codesOfConduct license licenses meta node nodes rateLimit topic
    Ref: name prefix branchProtectionRule refUpdateRule rules
    RefNameConditionTarget: exclude include
    RefUpdateRule: pattern requiredStatusCheckContexts
    Release: description descriptionHTML name shortDescriptionHTML tagName reactionGroups reactions releaseAssets
    ReleaseAsset: contentType digest downloadUrl name
    RemovedFromMergeQueueEvent: reason mergeQueue
    RenamedTitleEvent: currentTitle previousTitle
    ReopenedEvent: closable
    Repository: branchProtectionRules codeOfConduct contactLinks contributingGuidelines discussionCategories
      discussionCategory environment environments description descriptionHTML homepageUrl mirrorUrl name
      shortDescriptionHTML fundingLinks issueFields issueTemplates issueType issueTypes label labels languages
      licenseInfo mergeQueue milestone milestones pinnedDiscussions pinnedEnvironments pinnedIssueFields pinnedIssues
      primaryLanguage pullRequestTemplates repositoryCustomPropertyValue repositoryCustomPropertyValues
      repositoryTopics ruleset rulesets submodules
    RepositoryContactLink: about name
    RepositoryCustomPropertyValue: propertyName value
    RepositoryRule: parameters repositoryRuleset
    RepositoryRuleConditions: refName
    RepositoryRuleset: name bypassActors conditions rules
    RepositoryRulesetBypassActor: repositoryRoleName actor repositoryRuleset
    RepositoryTopic: topic
    RequiredDeploymentsParameters: requiredDeploymentEnvironments
    RequiredStatusCheckDescription: context app
    RequiredStatusChecksParameters: requiredStatusChecks
    ReviewDismissedEvent: dismissalMessage dismissalMessageHTML pullRequestCommit
    ReviewRequest: requestedReviewer
    ReviewRequestRemovedEvent: requestedReviewer
    ReviewRequestedEvent: requestedReviewer
    SmimeSignature: email payload signature
    SshSignature: email keyFingerprint payload signature
    Status: combinedContexts context contexts
    StatusCheckConfiguration: context
    StatusCheckRollup: contexts
    StatusContext: context description targetUrl
    Submodule: branch gitUrl name nameRaw path pathRaw
    SubscribedEvent: subscribable
    Tag: message name tagger
    TagNamePatternParameters: name operator pattern
    Team: combinedSlug name slug
    Topic: name relatedTopics
    Tree: entries
    TreeEntry: extension name nameRaw path pathRaw type language submodule
    UnknownSignature: email payload signature
    UnlabeledEvent: label
    UnsubscribedEvent: subscribable
    User: name
    Workflow: name
    WorkflowRun: event checkSuite file workflow
    WorkflowRunFile: path repositoryFileUrl repositoryName run`),
);

/** A rule makes these null, without an error: the token's own data, and the name of an account that nobody chose. */
export const WITHHELD = new Set(
  table(`
    Repository: tempCloneToken viewerDefaultCommitEmail viewerPossibleCommitEmails
    User: name Organization: name Mannequin: name EnterpriseUserAccount: name`),
);
