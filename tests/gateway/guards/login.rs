//! A guarded server that needs a login.

use super::*;

#[tokio::test]
async fn a_guard_lets_the_login_through_and_judges_the_calls_after_it() {
    let github = Github::with_app(json!({"files": {"a.md": "the text"}})).await;
    let site = GitHubLogin::start().await;
    site.state().device.approves_at_once = true;
    let mut server = github.guarded(policy(["acme/app"], "none"));
    server["login"] = crate::login::login_at(&site);
    let agent = Agent::of(github.launch(json!({"mcpServers": {"source": server}}))).await;
    agent.sees("auth_login", json!({})).await;
    assert_contains(agent.sees("auth_verify", json!({})).await, "@octocat");

    let read = agent.sees("get_file_contents", json!({"path": "a.md"}));
    assert_contains(read.await, "the text");
    let elsewhere = json!({"repo": "other", "path": "a.md"});
    agent.refusal("get_file_contents", elsewhere).await;
    assert_eq!(github.calls_of("get_file_contents"), 1);
}
