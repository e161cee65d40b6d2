//! A small part of GitHub's schema.

/// The fields of each type that lead to objects. With `=`, the object has the same author and repository.
const LINKS: &[(&str, &str)] = &[
    (
        "Query",
        "repository:Repository search:NodeConnection node:Node nodes:Node viewer:User user:User",
    ),
    (
        "Repository",
        "issue:Issue pullRequest:PullRequest issues:IssueConnection parent:Repository label=Label \
        release:Release object=Blob owner:User",
    ),
    (
        "Issue",
        "repository=Repository author=Actor comments:IssueCommentConnection parent:Issue \
        timelineItems=TimelineItemConnection userContentEdits=UserContentEditConnection",
    ),
    (
        "PullRequest",
        "repository=Repository author=Actor comments:PullRequestReviewCommentConnection \
        timelineItems=TimelineItemConnection",
    ),
    (
        "IssueComment",
        "repository=Repository author=Actor issue:Issue",
    ),
    (
        "PullRequestReviewComment",
        "repository=Repository author=Actor",
    ),
    ("Release", "repository=Repository author=Actor"),
    ("Blob", "repository=Repository"),
    ("Label", "issues:IssueConnection"),
    ("CrossReferencedEvent", "source:Issue"),
    (
        "User",
        "issues:IssueConnection repositories:RepositoryConnection",
    ),
];

pub const SCALARS: [&str; 8] = [
    "body",
    "__typename",
    "login",
    "email",
    "totalCount",
    "diffHunk",
    "diff",
    "tempCloneToken",
];

/// Selections of a type's own texts, under names that no other selection has.
pub fn texts_of(type_name: &str) -> &'static str {
    match type_name {
        "Query" => "",
        "Repository" => " z:body y:tempCloneToken",
        "PullRequestReviewComment" => " z:body x:diffHunk",
        "UserContentEdit" => " w:diff",
        "User" => " v:email",
        name if name.ends_with("Connection") => " u:totalCount",
        name if name.ends_with("Edge") => "",
        _ => " z:body",
    }
}

pub struct Link {
    pub field: &'static str,
    pub to: String,
    pub keeps_source: bool,
}

pub fn links(type_name: &str) -> Vec<Link> {
    let link = |field, to: &str, keeps_source| Link {
        field,
        to: to.into(),
        keeps_source,
    };
    let passage = |field, listed: &str, suffix| {
        let is_part = matches!(listed, "TimelineItem" | "UserContentEdit");
        link(field, &format!("{listed}{suffix}"), is_part)
    };
    if let Some(listed) = type_name.strip_suffix("Connection") {
        return vec![
            passage("nodes", listed, ""),
            passage("edges", listed, "Edge"),
        ];
    }
    if let Some(listed) = type_name.strip_suffix("Edge") {
        return vec![passage("node", listed, "")];
    }
    let row = LINKS.iter().filter(|(name, _)| *name == type_name);
    let fields = row.flat_map(|(_, fields)| fields.split_whitespace());
    let read = |text: &'static str| {
        let (field, to) = text.split_once([':', '='])?;
        Some(link(field, to, text.contains('=')))
    };
    fields.filter_map(read).collect()
}

/// The types that an object of this one can have.
pub fn possible(type_name: &str) -> Vec<&str> {
    let names = match type_name {
        "Node" => {
            "Issue PullRequest Repository IssueComment PullRequestReviewComment Release Blob Label \
            RenamedTitleEvent User"
        }
        "TimelineItem" => "IssueComment CrossReferencedEvent RenamedTitleEvent",
        "Actor" => "User Bot",
        name => name,
    };
    names.split_whitespace().collect()
}
