//! Replies in the wrappers of the server's version 2, which come with an output schema.

use super::*;

fn object(properties: Value, required: &[&str]) -> Value {
    json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false})
}

/// What is left of `data`, after checking that both copies agree and fit the schema.
async fn filtered(tool: &str, method: &str, schema: Value, data: Value) -> Value {
    let result = merged(
        text_result(data.clone()),
        json!({"structuredContent": data}),
    );
    let issues = [issue(1, "owner", "OWNER"), issue(2, "stranger", "NONE")];
    let github = Github::with(json!({
        "repos": {"acme/app": {"issues": issues}},
        "results": {tool: result}, "definitions": {tool: {"outputSchema": schema}},
    }))
    .await;
    let agent = github.agent(policy("all", "approved")).await;
    let result = agent
        .client
        .call(tool, app(json!({"method": method})))
        .await;
    assert_lacks(result.to_string(), "title-2.");
    assert_eq!(data_of(&result), result["structuredContent"]);
    jsonschema::validate(&schema, &result["structuredContent"]).unwrap();
    data_of(&result)
}

fn link(number: u32) -> Value {
    json!({"number": number, "title": format!("title-{number}."), "state": "OPEN", "repository": "acme/app"})
}

fn link_schema() -> Value {
    let text = json!({"type": "string"});
    let members = json!({"number": {"type": "integer"}, "title": text, "state": {"enum": ["OPEN"]}, "repository": text});
    object(members, &["number", "title", "state"])
}

#[tokio::test]
async fn a_wrapped_run_keeps_the_members_that_the_schema_requires() {
    let text = json!({"type": "string"});
    let run = object(
        json!({"id": {}, "name": text, "display_title": text, "event": text}),
        &["id", "name"],
    );
    let schema = object(
        json!({"method": text, "workflow_run": run}),
        &["method", "workflow_run"],
    );
    let run = json!({"id": 1, "name": "title-2.", "display_title": "title-2.", "event": "issues"});
    let data = json!({"method": "get_workflow_run", "workflow_run": run});
    assert_eq!(
        filtered("actions_get", "get_workflow_run", schema, data).await,
        json!({"method": "get_workflow_run", "workflow_run": {"id": 1, "name": "", "event": "issues"}})
    );
}

#[tokio::test]
async fn a_withheld_member_becomes_null_or_blank_or_goes_as_the_schema_allows() {
    let nullable = json!({"anyOf": [{"type": "null"}, link_schema()]});
    let blank = json!({"number": 0, "title": "", "state": "OPEN"});
    for (parent, required, left) in [
        (nullable, &["parent"][..], json!({"parent": null})),
        (link_schema(), &["parent"], json!({"parent": blank})),
        (link_schema(), &[], json!({})),
    ] {
        let schema = object(json!({"parent": parent}), required);
        assert_eq!(
            filtered(
                "issue_read",
                "get_parent",
                schema,
                json!({"parent": link(2)})
            )
            .await,
            left
        );
    }
}

#[tokio::test]
async fn an_element_goes_with_the_item_that_it_wraps() {
    let hit = |number| json!({"issue": link(number), "score": 1, "confidence": "high"});
    let left = filtered(
        "find_duplicate",
        "",
        json!({"type": "array"}),
        json!([hit(1), hit(2)]),
    )
    .await;
    assert_eq!(left, json!([hit(1)]));
}

#[tokio::test]
async fn an_item_inside_another_is_judged_by_its_own_author() {
    let pinned =
        json!({"body": "title-2.", "user": {"login": "stranger"}, "author_association": "NONE"});
    let issue = json!({"number": 1, "title": "t", "user": {"login": "owner"}, "author_association": "OWNER", "pinned_comment": pinned});
    let left = filtered(
        "issue_read",
        "get",
        json!({}),
        json!({"method": "get", "issue": issue}),
    )
    .await;
    assert_eq!(left["issue"]["title"], "t");
}

#[tokio::test]
async fn a_single_reply_with_no_item_in_it_is_refused() {
    let unknown = json!({"method": "get", "ticket": {"heading": "title-2.", "title-2.": 1}});
    let github = Github::with(
        json!({"repos": {"acme/app": {}}, "results": {"issue_read": text_result(unknown)}}),
    )
    .await;
    let agent = github.agent(policy("all", "approved")).await;
    let refusal = agent.refusal("issue_read", json!({"method": "get"})).await;
    assert_contains(&refusal, "2 part(s) of the reply could not be judged");
    assert_lacks(&refusal, "title-2.");
}

#[tokio::test]
async fn a_quoted_diff_is_withheld_from_a_reply_to_a_review_comment_too() {
    let comment = json!({"body": "b", "user": {"login": "owner"}, "author_association": "OWNER"});
    let reply = merged(comment.clone(), json!({"diff_hunk": "title-2."}));
    let data = json!({"comments": [merged(comment.clone(), json!({"replies": [reply]}))]});
    let left = filtered("pull_request_read", "get_review_comments", json!({}), data).await;
    assert_eq!(left["comments"][0]["replies"], json!([comment]));
}

#[tokio::test]
async fn a_tools_reply_loses_its_credentials_and_the_pull_requests_of_other_repositories() {
    let side = |name: &str, repo: &str| json!({"ref": name, "repo": {"url": format!("https://api.github.com/repos/{repo}")}});
    let pull = |number: u32, base| {
        json!({"number": number, "base": base, "head": side("main", "acme/app"),
        "url": "https://api.github.com/repos/acme/app/pulls/1"})
    };
    let pulls = [
        pull(1, side("own-branch", "acme/app")),
        pull(2, side("withheld", "rando/app")),
    ];
    let run = json!({"id": 1, "event": "push", "pull_requests": pulls,
        "repository": {"full_name": "acme/app", "temp_clone_token": "withheld"}});
    let github = Github::with(json!({"results": {
        "list_workflow_runs": text_result(json!({"workflow_runs": [run]})),
        "list_secret_scanning_alerts": text_result(json!([{"secret_type": "own-type", "secret": "withheld"}])),
    }, "repos": {"acme/app": {}}}))
    .await;
    let agent = github
        .agent(policy(json!(["acme/app"]), "unapproved"))
        .await;
    for (tool, kept) in [
        ("list_workflow_runs", "own-branch"),
        ("list_secret_scanning_alerts", "own-type"),
    ] {
        let result = agent
            .client
            .call(tool, json!({"owner": "acme", "repo": "app"}))
            .await;
        let data = result["content"][0]["text"].to_string();
        assert_contains(&data, kept);
        assert_lacks(&data, "withheld");
    }
}
