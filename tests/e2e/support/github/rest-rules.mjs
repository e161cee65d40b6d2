/** Who can write each text of GitHub's REST API. `proxy-rest-walk.test.mjs` holds the proxy to this. */
import { table, words } from "./tables.mjs";

/** By a member's name, wherever it is. */
export const CHOSEN_BY_GITHUB = words(`
  id node_id project_node_id check_suite_node_id gravatar_id sha commit_id original_commit_id dismissal_commit_id
  merge_commit_sha head_sha commit_sha blob_sha tree_id before after before_sha after_sha lexical_commit_sha commit_oid
  type user_view_type state state_reason status conclusion visibility encoding mode digest color mergeable_state
  active_lock_reason lock_reason spdx_id key_id`);
/** Links to the API of which the description has no example. */
export const MORE_API_LINKS = words(`
  object_url parent_issue_url timeline_url source_repository_url discussion_body_url discussion_comment_url
  discussion_title_url`);
/** Links to a web page, to Git, to the storage of what was judged, or to where uploads go. None reads the API. */
export const OTHER_LINKS = words(`
  html html_url avatar_url badge_url advisory_url diff_url discussion_url package_url page_url permalink_url
  push_protection_bypass_request_html_url clone_url ssh_url svn_url git_pull_url git_push_url download_url raw_url
  upload_url current_user_authorizations_html_url`);
/** The types of a project's columns that show no other issue. */
export const OWN_COLUMNS = words(`
  assignees labels milestone repository reviewers title text single_select multi_select number date iteration issue_type
  sub_issues_progress`);
/** The schemas of what anyone can make. So is any event. */
const WITH_AUTHOR = words(`
  issue issue-search-result-item issue-reference issue-comment commit-comment pull-request pull-request-simple
  pull-request-minimal pull-request-review pull-request-review-comment review-comment workflow-run job artifact
  projects-v2-item-with-content repository minimal-repository full-repository simple-repository`);

/** Each line has a schema and its fields. */
const TEXT = {
  // By the author of the item that it is in, or else of the code, pull request or run that the path names.
  own: `
    /repos/{owner}/{repo}/commits/{ref}:
    /repos/{owner}/{repo}/compare/{basehead}:
    actions-cache-list: actions_caches.key actions_caches.ref actions_caches.version
    artifact: name workflow_run.head_branch
    auto-merge: commit_message commit_title
    base-gist: description files forks history
    blob: content highlighted_content
    check-annotation: annotation_level message path raw_details title
    check-run: details_url external_id name output.summary output.text output.title
    check-suite: head_branch
    code-quality-finding-location: path
    code-quality-finding-message: markdown text
    code-scanning-alert-instance-list: analysis_key category environment message.text ref
    code-scanning-alert-instance: analysis_key category environment message.markdown message.text ref
    code-scanning-alert-location: path
    code-scanning-analysis: analysis_key category environment error ref sarif_id warning
    codeowners-errors: errors.kind errors.message errors.path errors.source errors.suggestion
    commit-comment: body path
    commit: commit.message
    content-directory: content name path
    content-file: content name path submodule_git_url target
    content-submodule: name path submodule_git_url
    content-symlink: name path target
    content-tree: content entries.name entries.path name path
    dependency-graph-diff: ecosystem license manifest name version vulnerabilities.advisory_ghsa_id
      vulnerabilities.advisory_summary vulnerabilities.severity
    deployment-simple: description environment original_environment task
    deployment-status: description environment environment_url log_url target_url
    deployment: description environment original_environment payload ref task
    diff-entry: filename patch previous_filename
    enterprise: description name slug website_url
    full-repository: custom_properties default_branch description homepage master_branch mirror_url topics
    gist-simple: description files fork_of.description fork_of.files fork_of.forks fork_of.history user
    git-commit: author.email author.name committer.email committer.name message verification.payload
      verification.reason verification.signature
    git-tag: message tag tagger.date tagger.email tagger.name
    git-tree: tree.path
    git-user: email name
    global-advisory: cve_id cvss.vector_string cwes.cwe_id cwes.name description ghsa_id identifiers.value references
      source_code_location summary
    integration: client_id description events external_url name permissions.checks permissions.contents
      permissions.deployments permissions.issues permissions.metadata slug
    issue-comment: body body_html body_text
    issue-event-intent: rationale
    issue-event-rename: from to
    issue-field-value: issue_field_name multi_select_options.name single_select_option.name value
    issue-reference: title
    issue-search-result-item: body body_html body_text title
    issue: body body_html body_text title
    job: head_branch labels name steps.name workflow_name
    license-content: content name path
    minimal-repository: custom_properties default_branch description homepage mirror_url topics
    pull-request-minimal: base.ref head.ref
    pull-request-review-comment: body body_html body_text path
    pull-request-review: body body_html body_text
    pull-request-simple: body head.label head.ref title
    pull-request: body head.label head.ref title
    referenced-workflow: path ref
    repo-search-result-item: default_branch description homepage master_branch mirror_url topics
    repository-advisory-vulnerability: package.name patched_versions vulnerable_functions vulnerable_version_range
    repository-advisory: cve_id cvss.vector_string cwe_ids cwes.cwe_id cwes.name description ghsa_id identifiers.value
      summary
    repository: default_branch description homepage master_branch mirror_url topics
    review-comment: body body_html body_text path
    rule-suite: actor_name ref repository_name rule_evaluations.details rule_evaluations.rule_source.name
      rule_evaluations.rule_type
    rule-suites: actor_name ref repository_name
    search-result-text-matches: fragment matches.text object_type property
    simple-commit-status: context description target_url
    simple-commit: author.email author.name committer.email committer.name message
    simple-repository: description
    status: context description target_url
    timeline-comment-event: body body_html body_text
    timeline-reviewed-event: body body_html body_text
    verification: payload reason signature
    vulnerability: first_patched_version package.name vulnerable_functions vulnerable_version_range
    workflow-run: display_title head_branch name path`,
  // By the author of what the path names, although it is in someone else's item.
  subject: `
    pull-request-review-comment: diff_hunk
    renamed-issue-event: rename.from rename.to
    review-comment: diff_hunk
    timeline-committed-event: author.email author.name committer.email committer.name message verification.payload
      verification.reason verification.signature`,
  // Only people with a role in the repository or the organisation can write it, and all that is below it.
  maintainers: `
    /repos/{owner}/{repo}/branches/{branch}/protection/required_status_checks/contexts:
    /repos/{owner}/{repo}/code-scanning/analyses/{analysis_id}:
    actions-public-key: key title
    actions-secret: name
    actions-variable: name value
    activity: ref
    autolink: key_prefix url_template
    branch-protection: name
    branch-restriction-policy: apps.client_id apps.description apps.events apps.external_url apps.name
      apps.owner.description apps.permissions.contents apps.permissions.issues apps.permissions.metadata
      apps.permissions.single_file apps.slug
    branch-short: name
    branch-with-protection: name pattern commit
    code-quality-finding-rule: description help title
    code-scanning-alert-items: dismissed_comment
    code-scanning-alert-rule-summary: description full_description help help_uri name tags
    code-scanning-alert-rule: description full_description help help_uri name tags
    code-scanning-alert: dismissed_comment
    code-scanning-analysis-tool: guid name version
    code-scanning-autofix: description
    code-scanning-codeql-database: language name
    code-scanning-default-setup: runner_label
    code-scanning-sarifs-status: errors
    code-search-result-item: language line_numbers name path text_matches
    collaborator: role_name
    commit-search-result-item: commit.author.email commit.author.name commit.message commit committer text_matches
    community-profile: description documentation
    custom-property-value: property_name value
    custom-property: allowed_values default_value description property_name
    demilestoned-issue-event: milestone.title
    dependabot-alert-package: ecosystem name
    dependabot-alert: dependency.manifest_path dismissed_comment
    dependency-graph-spdx-sbom: sbom.SPDXID sbom.comment sbom.creationInfo.created sbom.creationInfo.creators
      sbom.dataLicense sbom.documentNamespace sbom.name sbom.packages.SPDXID sbom.packages.copyrightText
      sbom.packages.downloadLocation sbom.packages.externalRefs.referenceCategory
      sbom.packages.externalRefs.referenceLocator sbom.packages.externalRefs.referenceType
      sbom.packages.licenseConcluded sbom.packages.licenseDeclared sbom.packages.name sbom.packages.supplier
      sbom.packages.versionInfo sbom.relationships.relatedSpdxElement sbom.relationships.relationshipType
      sbom.relationships.spdxElementId sbom.spdxVersion
    deployment-branch-policy: name
    environment-approvals: comment environments.name
    environment: name
    git-ref: ref
    issue-event-dismissed-review: dismissal_message
    issue-event-label: name
    issue-event-milestone: title
    issue-field: description name options.description options.name
    issue-reference: issue_type.name
    issue-search-result-item: labels.description labels.name
    issue-type-webhook: name
    issue-type: description name
    issue: labels labels.description labels.name
    job: runner_group_name runner_name
    label: description name
    labeled-issue-event: label.name
    milestone: description title
    milestoned-issue-event: milestone.title
    minimal-repository: role_name
    org-repo-custom-property-values: repository_full_name repository_name
    organization-actions-secret: name
    organization-actions-variable: name value
    organization-full: billing_email blog company default_repository_branch default_repository_permission description
      email location members_allowed_repository_creation_type name plan.name
      secret_scanning_push_protection_custom_link twitter_username
    page: cname
    pages-https-certificate: description domains
    pages-source-hash: branch path
    pending-deployment: environment.name
    projects-v2-field: name
    projects-v2-iteration-settings: title.html title.raw
    projects-v2-single-select-options: description.html description.raw name.html name.raw
    projects-v2-status-update: body
    projects-v2: description short_description title
    protected-branch-required-status-check: checks.context contexts enforcement_level
    pull-request-simple: base.label base.ref labels.description labels.name
    pull-request-stack: base.ref
    pull-request: base.label base.ref labels.description labels.name
    release-asset: label name
    release: body body_html body_text name tag_name target_commitish
    repository-collaborator-permission: permission role_name
    repository-rule-branch-name-pattern: parameters.name parameters.pattern
    repository-rule-commit-author-email-pattern: parameters.name parameters.pattern
    repository-rule-commit-message-pattern: parameters.name parameters.pattern
    repository-rule-committer-email-pattern: parameters.name parameters.pattern
    repository-rule-file-extension-restriction: parameters.restricted_file_extensions
    repository-rule-file-path-restriction: parameters.restricted_file_paths
    repository-rule-params-code-scanning-tool: tool
    repository-rule-params-required-reviewer-configuration: file_patterns
    repository-rule-params-status-check-configuration: context
    repository-rule-params-workflow-file-reference: path ref
    repository-rule-required-deployments: parameters.required_deployment_environments
    repository-rule-ruleset-info: ruleset_source
    repository-rule-tag-name-pattern: parameters.name parameters.pattern
    repository-ruleset-conditions: ref_name.exclude ref_name.include
    repository-ruleset: name source
    review-dismissed-issue-event: dismissed_review.dismissal_message
    secret-scanning-alert-metadata: key value
    secret-scanning-alert-with-metadata: closure_request_comment closure_request_reviewer_comment provider
      provider_slug push_protection_bypass_request_comment push_protection_bypass_request_reviewer_comment
      resolution_comment secret_type secret_type_display_name
    secret-scanning-alert: closure_request_comment closure_request_reviewer_comment provider provider_slug
      push_protection_bypass_request_comment push_protection_bypass_request_reviewer_comment resolution_comment
      secret_type secret_type_display_name
    secret-scanning-custom-pattern: custom_pattern_version end_delimiter must_match must_not_match name pattern slug
      start_delimiter
    secret-scanning-location-commit: path
    secret-scanning-location-wiki-commit: path
    secret-scanning-scan-history: custom_pattern_backfill_scans.pattern_name
      custom_pattern_backfill_scans.pattern_scope
    selected-actions: patterns_allowed
    short-branch: name
    status-check-policy: checks.context contexts
    tag: name
    team-simple: description ldap_dn name notification_setting permission privacy slug
    team: description name notification_setting permission privacy slug
    topic: names
    unlabeled-issue-event: label.name`,
  // From GitHub's own catalogues.
  github: `
    /emojis:
    /gitignore/templates:
    /octocat:
    /zen:
    api-overview: git actions actions_macos api codespaces commit_signing_keys copilot dependabot domains.actions
      domains.actions_inbound.full_domains domains.actions_inbound.wildcard_domains
      domains.artifact_attestations.services domains.artifact_attestations.trust_domain domains.codespaces
      domains.copilot domains.packages domains.storage domains.website github_enterprise_importer hooks importer
      packages pages ssh_key_fingerprints.SHA256_DSA ssh_key_fingerprints.SHA256_ECDSA
      ssh_key_fingerprints.SHA256_ED25519 ssh_key_fingerprints.SHA256_RSA ssh_keys web
    code-of-conduct-simple: key name
    code-of-conduct: body key name
    cvss-severities: cvss_v3.vector_string cvss_v4.vector_string
    dependabot-alert-security-advisory: cve_id cvss.vector_string cwes.cwe_id cwes.name description ghsa_id
      identifiers.value summary
    dependabot-alert-security-vulnerability: first_patched_version.identifier vulnerable_version_range
    full-repository: language
    gist-history: version
    gitignore-template: name source
    issue-comment-minimized: reason
    language:
    license-simple: key name
    license: body conditions description implementation key limitations name permissions
    minimal-repository: language license.key license.name
    repo-search-result-item: language
    repository: language`,
  // An account's owner writes it, at any time.
  profile: `
    collaborator: email name
    contributor: email name
    private-user: bio blog company email location name twitter_username
    public-user: bio blog company email location name twitter_username
    simple-user: email name
    user-search-result-item: bio blog company email location name text_matches`,
  // Not for this reader, wherever it appears.
  private: `
    added-to-project-issue-event: project_card.column_name project_card.previous_column_name
    converted-note-to-issue-issue-event: project_card.column_name project_card.previous_column_name
    issue-event-project-card: column_name previous_column_name
    moved-column-in-project-issue-event: project_card.column_name project_card.previous_column_name
    private-user: ldap_dn notification_email plan.name
    public-user: notification_email plan.name
    removed-from-project-issue-event: project_card.column_name project_card.previous_column_name`,
  // With it a client could go around the proxy.
  credential: `
    full-repository: temp_clone_token
    minimal-repository: temp_clone_token
    repo-search-result-item: temp_clone_token
    repository: temp_clone_token
    secret-scanning-alert-with-metadata: secret
    secret-scanning-alert: secret`,
  // A stranger can write it and it passes. The manual says so, under "What guards do not catch".
  unjudged: `
    workflow: name path`,
};
const RULES = new Map(Object.entries(TEXT).flatMap(([rule, text]) => table(text).map((field) => [field, rule])));

/** These hold only numbers or what maintainers wrote. Each is below a repository. */
export const HARMLESS_ROUTES = words(`
  rulesets rules/branches/{branch} issue-types properties/values issues/{issue_number}/issue-field-values
  stats/code_frequency stats/commit_activity stats/contributors stats/participation stats/punch_card community/profile
  codeowners/errors dependency-graph/sbom releases/{release_id}/reactions comments/{comment_id}/reactions subscribers
  activity stargazers/count branches/{branch}/protection actions/variables releases/assets/{asset_id}`);
/** Members whose names say "credential", and that hold none: public keys, the keys of things, and asterisks. */
export const NO_CREDENTIALS = words(`key public_key raw_key analysis_key webhook-config.secret org-hook.config.secret`);

export const textFields = () => [...RULES.keys()];
export const ruleFor = (field) => RULES.get(field);
export const isWithheld = (rule) => ["credential", "private", "profile"].includes(rule);
export const hasAuthor = (schema) => WITH_AUTHOR.has(schema) || schema.endsWith("-event");
/** Any other member can hold someone else's item. */
export const isOfItsHolder = (field) => /\.(repository|head_repository|repo|content)$|^issue-event\.issue$/.test(field);
/** The repository that a judged one is made from, whose name may show. */
export const isOrigin = (field) => /^full-repository\.(parent|source|template_repository)$/.test(field);
/** Branches, and the apps that may push to them, are the maintainers' whatever the path names. */
export const ignoresSubject = (template) => /\/branches(\/|$)/.test(template);
export const listsOtherRepositories = (template) =>
  /(sub_issues|dependencies\/\w+|parent|relates_to|sha\}\/pulls|\{repo\}\/forks)$/.test(template);
