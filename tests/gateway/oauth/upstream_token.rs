//! `auth.type: upstream-token`.

use futures_util::future::join_all;

use super::site::*;
use crate::support::*;

#[tokio::test]
async fn each_user_calls_with_their_own_token_and_in_their_own_session() {
    let site = Site::start().await;
    let octocat = site.sign_in("octocat", &[]).await;
    let hubot = site.sign_in("hubot", &[]).await;
    let turns = [&octocat, &hubot, &octocat, &hubot];
    let seen = join_all(turns.map(|tokens| site.calls_as(tokens))).await;
    assert_eq!(seen, ["octocat", "hubot", "octocat", "hubot"]);

    let unified = site.client(&hubot, "/mcp").connect().await;
    let headers = unified.given("own___headers").await;
    let owner = site.github.owner_of(text(&headers["authorization"]));
    assert_eq!(owner.unwrap(), "hubot");
    let headers = unified.data("plain___headers", json!({})).await;
    assert_eq!(headers.get("authorization"), None);

    let mut borrower = site.client(&octocat, "/mcp");
    borrower.session = unified.session.clone();
    assert_eq!(borrower.open("tools/list", json!({})).await.status, 404);
}

#[tokio::test]
async fn a_user_has_one_process_for_all_their_clients_and_shares_it_with_nobody() {
    let mut site = Site::start().await;
    site.config["mcpServers"]["local"] = stdio_server(&[]);
    site.restart().await;
    let mut pids = Vec::new();
    for login in ["octocat", "octocat", "hubot"] {
        let client = site.client(&site.sign_in(login, &[]).await, "/mcp/local");
        pids.push(client.connect().await.data("pid", json!({})).await);
    }
    assert_eq!(pids[0], pids[1]);
    assert_ne!(pids[0], pids[2]);
}

#[tokio::test]
async fn whoever_takes_over_a_login_is_another_user() {
    let site = Site::start().await;
    let before = site.sign_in("octocat", &[]).await;
    let session = site.client(&before, "/mcp").connect().await.session;
    site.github.state().users.get_mut("octocat").unwrap().id = 99;
    let mut after = site.client(&site.sign_in("octocat", &[]).await, "/mcp");
    after.session = session;
    assert_eq!(after.open("tools/list", json!({})).await.status, 404);
}

#[tokio::test]
async fn the_server_waits_for_a_user_and_a_key_holder_is_told_to_sign_in() {
    let mut site = Site::start().await;
    site.gateway.key = Some(Gateway::KEY.into());
    let client = site.gateway.client_at(Era::Handshake, "/mcp/own");
    let error = client.try_call("count", json!({})).await.unwrap_err();
    assert_contains(error.text(), "each user's own token from `github`");

    let health = site.gateway.http("GET", "/health");
    let health = health.send().await.json().await;
    assert_eq!(health["status"], "healthy");
    assert_eq!(health["servers"]["own"]["status"], "stopped");
    let unified = site.gateway.client_at(Era::Handshake, "/mcp");
    let tools = unified.connect().await.tool_names().await;
    assert!(tools.contains(&"plain___count".into()));
    assert!(!tools.contains(&"own___count".into()));
}

#[tokio::test]
async fn a_token_that_is_due_is_renewed_once_for_all_calls() {
    let site = Site::start().await;
    site.github.state().lifetimes = [0, 28_800].into();
    let tokens = site.sign_in("octocat", &[]).await;
    let seen = join_all((0..5).map(|_| site.calls_as(&tokens))).await;
    assert_eq!(seen, ["octocat"; 5]);
    assert_eq!(site.github.state().refreshes, 1);
}

#[tokio::test]
async fn a_token_that_the_server_refuses_is_renewed_or_the_user_is_signed_out() {
    let site = Site::start().await;
    site.github.state().lifetimes = [28_800].into();
    let tokens = site.sign_in("octocat", &[]).await;
    site.upstream.intercept_next("tools/call", status(401, &[]));
    assert_eq!(site.calls_as(&tokens).await, "octocat");
    assert_eq!(site.github.state().refreshes, 1);

    site.github.state().refresh_tokens.clear();
    site.upstream.intercept_next("tools/call", status(401, &[]));
    let client = site.client(&tokens, "/mcp/own").connect().await;
    let error = client.try_call("count", json!({})).await.unwrap_err();
    assert_contains(error.text(), "Sign in again");
    assert_eq!(site.status(&tokens, "/mcp/own").await, 401);
}

#[tokio::test]
async fn tokens_are_not_sent_to_a_new_host_under_the_providers_name() {
    let mut site = Site::start().await;
    let tokens = site.sign_in("octocat", &[]).await;
    let other = GitHubLogin::start().await;
    other.state().access_tokens = site.github.state().access_tokens.clone();
    site.config["gateway"]["authServer"]["providers"][0]["host"] = json!(other.url);
    site.restart().await;
    assert_refused(site.refresh(&tokens, &[]).await, 400, "invalid_grant").await;
}

#[tokio::test]
async fn no_users_token_comes_back_to_any_user() {
    let site = Site::start().await;
    let mut tokens = Vec::new();
    for user in ["octocat", "hubot"] {
        let client = site
            .client(&site.sign_in(user, &[]).await, "/mcp/own")
            .connect()
            .await;
        tokens.push(client.given("headers").await["authorization"].take());
        let echoed = client.call("echo", json!({"tokens": tokens})).await;
        for token in &tokens {
            assert_lacks(
                echoed.to_string(),
                text(token).trim_start_matches("Bearer "),
            );
        }
    }
}

#[tokio::test]
async fn a_user_in_a_loop_of_refused_calls_does_not_renew_for_each() {
    let site = Site::start().await;
    site.github.state().lifetimes = [28_800; 20].into();
    let tokens = site.sign_in("octocat", &[]).await;
    let client = site.client(&tokens, "/mcp/own").connect().await;
    site.upstream.intercept(|_| Some(status(401, &[])));
    for _ in 0..10 {
        assert!(client.try_call("count", json!({})).await.is_err());
    }
    assert_eq!(site.github.state().refreshes, 2);
}
