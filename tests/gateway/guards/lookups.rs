//! What the guard asks GitHub, and what it does without an answer.

use super::*;

#[tokio::test]
async fn each_question_is_asked_once() {
    let issues: Vec<_> = (1..=60)
        .map(|number| issue(number, ["ann", "bob"][number as usize % 2], "NONE"))
        .collect();
    let github = Github::with_app(json!({"roles": {"ann": "write"}, "issues": issues})).await;
    let agent = github.agent(policy("public", "approved")).await;
    let (first, second) = tokio::join!(agent.issues(), agent.issues());
    assert_eq!(
        [first.len(), second.len(), agent.issues().await.len()],
        [30; 3]
    );
    let mut asked = github.asked.lock().clone();
    asked.sort();
    let permission = |login| format!("/repos/acme/app/collaborators/{login}/permission");
    assert_eq!(
        asked,
        [
            "/repos/acme/app".into(),
            permission("ann"),
            permission("bob")
        ]
    );
    assert_eq!(github.calls_of("issue_read"), 1);
}

#[tokio::test]
async fn a_policy_that_admits_anything_asks_nothing() {
    let github = Github::with_app(json!({"issues": [issue(1, "stranger", "NONE")]})).await;
    assert_eq!(
        github.agent(policy("all", "none")).await.issues().await,
        [1]
    );
    assert!(github.asked.lock().is_empty());
    assert_eq!(github.mcp.messages("tools/call").len(), 1);
}

#[tokio::test]
async fn items_past_the_limit_of_look_ups_are_withheld() {
    let logins: Vec<_> = (1..=300).map(|number| format!("writer{number}")).collect();
    let roles: serde_json::Map<_, _> = logins
        .iter()
        .map(|login| (login.clone(), json!("write")))
        .collect();
    let issues: Vec<_> = (1..)
        .zip(&logins)
        .map(|(number, login)| json!({"number": number, "author": login}))
        .collect();
    let github = Github::with_app(json!({"roles": roles, "issues": issues})).await;
    let agent = github.agent(policy("all", "approved")).await;
    let result = agent.client.call("list_issues", app(json!({}))).await;
    assert_eq!(github.asked.lock().len(), 256);
    assert_eq!(data_of(&result)["issues"].as_array().unwrap().len(), 255);
    assert_contains(result.to_string(), "Some look-ups failed");
    assert_eq!(agent.issues().await.len(), 300);
}

#[tokio::test]
async fn without_the_api_the_server_is_asked_and_what_stays_unknown_counts_against() {
    let issues = [issue(1, "member", "MEMBER"), issue(2, "hidden", "NONE")];
    let repos = json!({"acme/app": {"roles": {"hidden": "write"}, "issues": issues, "commits": [{"sha": "aaaaaaa"}]}});
    let github = Github::with(json!({"repos": repos})).await;
    let start = |policy| {
        let server = merged(
            github.guarded(policy),
            json!({"tools": ["list_issues", "get_commit"]}),
        );
        Agent::of(Gateway::with(json!({"mcpServers": {"source": server}})))
    };
    let agent = start(policy("public", "approved")).await;
    assert_eq!(agent.issues().await, [1]);
    assert_contains(
        agent.sees("get_commit", json!({"sha": "aaaaaaa"})).await,
        "aaaaaaa",
    );
    agent.gateway.wait_for_stderr("GITHUB_TOKEN").await;

    github.set(&json!({"repos": repos, "without": ["search_repositories", "issue_read"]}));
    let agent = start(policy("public", "none")).await;
    assert_contains(
        agent.refusal("list_issues", json!({})).await,
        "A look-up failed",
    );
    assert!(
        start(policy("all", "approved"))
            .await
            .issues()
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn the_workflows_github_is_not_asked_about_another_hosts_repository() {
    let github = Github::with_app(json!({})).await;
    let elsewhere = Github::with_app(json!({"private": true})).await;
    let file = elsewhere.dir.path().join("world.json");
    let more = json!({"env": {"GITHUB_HOST": "https://git.example"}, "guard-policies": {"allow-only": policy("public", "none")}});
    let server = merged(stdio_server(&["--github", file.to_str().unwrap()]), more);
    let agent = Agent::of(github.launch(json!({"mcpServers": {"source": server}}))).await;
    assert_contains(agent.refusal("list_issues", json!({})).await, "secrecy");
    assert!(github.asked.lock().is_empty());
}
