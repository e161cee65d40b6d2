//! Projects, which belong to an account and have a visibility of their own.

use super::*;

#[tokio::test]
async fn a_public_project_is_public_and_so_is_what_it_holds() {
    for is_public in [true, false] {
        let project = json!({"number": 1, "title": "the-plan", "public": is_public});
        let draft = json!({"content_type": "DraftIssue", "content": {"title": "a-draft"}});
        let github = Github::with(json!({"results": {
            "projects_get": text_result(json!({"method": "get_project", "project": project})),
            "list_projects": text_result(json!({"projects": [project]})),
            "projects_list": text_result(json!({"items": [draft]})),
        }}))
        .await;
        for (repos, sees) in [
            (json!("public"), is_public),
            (json!(["acme/*"]), true),
            (json!(["acme/app"]), false),
        ] {
            let agent = github.agent(policy(repos.clone(), "approved")).await;
            for (tool, method, text) in [
                ("projects_get", "get_project", "the-plan"),
                ("list_projects", "", "the-plan"),
                ("projects_list", "list_project_items", "a-draft"),
            ] {
                let arguments = json!({"owner": "acme", "method": method, "project_number": 1});
                let outcome = format!("{:?}", agent.client.try_call(tool, arguments).await);
                assert_eq!(outcome.contains(text), sees, "{repos} {tool} {outcome}");
            }
        }
    }
}

#[tokio::test]
async fn a_column_that_shows_another_issue_by_its_title_alone_is_withheld() {
    let column = |kind: &str, value| json!({"data_type": kind, "value": value});
    let fields = [
        column("text", json!("a-note")),
        column("parent_issue", json!("a-parent")),
        column("tracked_by", json!(["a-parent"])),
    ];
    let draft = json!({"content_type": "DraftIssue", "fields": fields,
        "content": {"title": "t", "body": "a-draft", "user": {"login": "member"}}});
    let github = Github::with(json!({"results": {
        "projects_get": text_result(json!({"project": {"title": "t", "public": true}})),
        "projects_list": text_result(json!({"items": [draft]})),
    }}))
    .await;
    let agent = github.agent(policy(json!("public"), "approved")).await;
    let arguments = json!({"owner": "acme", "method": "list_project_items", "project_number": 1});
    let outcome = format!(
        "{:?}",
        agent.client.try_call("projects_list", arguments).await
    );
    assert_contains(&outcome, "a-note");
    assert_contains(&outcome, "a-draft");
    assert_lacks(&outcome, "a-parent");
}

#[tokio::test]
async fn an_issue_in_a_project_does_not_pass_for_being_in_its_authors_own_repository() {
    let row = |repo: &str, title| {
        json!({"content_type": "Issue", "content": {"number": 1, "title": title,
        "repository": {"full_name": repo}, "user": {"login": "someone"}, "author_association": "OWNER"}})
    };
    let rows = [
        row("acme/app", "of-the-owner"),
        row("someone/app", "of-a-stranger"),
    ];
    let github =
        Github::with(json!({"results": {"projects_list": text_result(json!({"items": rows}))}}))
            .await;
    let agent = github.agent(policy(json!("all"), "approved")).await;
    let arguments = json!({"owner": "acme", "method": "list_project_items", "project_number": 1});
    let outcome = format!(
        "{:?}",
        agent.client.try_call("projects_list", arguments).await
    );
    assert_contains(&outcome, "of-the-owner");
    assert_lacks(&outcome, "of-a-stranger");
}
