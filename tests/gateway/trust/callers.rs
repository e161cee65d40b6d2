//! What each caller has to itself, and when that is released.

use std::collections::HashSet;

use super::*;

async fn pid(client: &Client) -> u64 {
    client.data("pid", json!({})).await["pid"].as_u64().unwrap()
}

async fn run(gateway: &Gateway, issuer: &Issuer, id: &str) -> Client {
    let token = issuer.token(json!({"run_id": id}));
    bearer(gateway, "/mcp/a", &token).connect().await
}

#[tokio::test]
async fn two_runs_subjects_or_issuers_share_no_process_and_no_session() {
    let (issuer, other) = (Issuer::start().await, Issuer::start().await);
    let rules = [issuer.rule(json!({})), other.rule(json!({}))];
    let gateway = gateway_with(json!({"trust": rules})).await;
    let first = run(&gateway, &issuer, "1").await;
    let mut pids = HashSet::from([pid(&first).await]);
    assert!(pids.insert(pid(&gateway.client("a").await).await));
    for token in [
        issuer.token(json!({"run_id": "2"})),
        issuer.token(json!({"run_attempt": "2"})),
        issuer.token(json!({"repository_id": "75"})),
        issuer.token(json!({"repository_id": "7", "run_id": "41"})),
        issuer.token(json!({"sub": "agent-1"})),
        other.token(json!({})),
    ] {
        let mut client = bearer(&gateway, "/mcp/a", &token).connect().await;
        assert!(pids.insert(pid(&client).await));
        client.session = first.session.clone();
        for verb in ["GET", "DELETE"] {
            assert_eq!(client.http(verb).send().await.status, 404);
        }
    }

    let mut renewed = first.clone();
    renewed.key = Some(format!("Bearer {}", issuer.token(json!({"jti": "next"}))));
    assert_eq!(pid(&renewed).await, pid(&first).await);
}

#[tokio::test]
async fn an_idle_callers_process_and_sessions_end_but_not_a_listening_ones() {
    let issuer = Issuer::start().await;
    let settings = json!({"trust": [issuer.rule(json!({}))], "callerTimeout": "1s"});
    let gateway = gateway_with(settings).await;
    let key_holder = gateway.client("a").await;
    let listening = run(&gateway, &issuer, "1").await;
    let _stream = listening.listen().await;
    let kept = [pid(&key_holder).await, pid(&listening).await];
    let idle = run(&gateway, &issuer, "2").await;
    let released = pid(&idle).await;

    eventually("the process to end", async || !is_running(released)).await;
    assert_eq!(idle.open("ping", json!({})).await.status, 404);
    assert_ne!(pid(&run(&gateway, &issuer, "2").await).await, released);
    assert_eq!([pid(&key_holder).await, pid(&listening).await], kept);
}

#[tokio::test]
async fn an_idle_callers_login_ends_with_its_process() {
    let (issuer, github) = (Issuer::start().await, GitHubLogin::start().await);
    github.state().device.approves_at_once = true;
    let mut server = stdio_server(&[]);
    server["login"] = crate::login::login_at(&github);
    let settings = json!({"trust": [issuer.rule(json!({}))], "callerTimeout": "2s"});
    let gateway = Gateway::serving_with(json!({"a": server}), settings).await;
    let client = run(&gateway, &issuer, "1").await;
    let stream = client.listen().await;
    client.call("auth_login", json!({})).await;
    client.call("auth_verify", json!({})).await;
    let released = pid(&client).await;
    drop(stream);

    eventually("the process to end", async || !is_running(released)).await;
    let tools = run(&gateway, &issuer, "1").await.tool_names().await;
    assert_eq!(tools, ["auth_login", "auth_verify"]);
}

#[tokio::test]
async fn a_full_gateway_makes_room_only_when_a_callers_token_has_expired() {
    let issuer = Issuer::start().await;
    let gateway = gateway_with(json!({"trust": [issuer.rule(json!({}))], "maxCallers": 2})).await;
    let lasting = run(&gateway, &issuer, "1").await;
    let kept = pid(&lasting).await;
    let expires = now() + 3.0;
    let brief = issuer.token(json!({"run_id": "2", "exp": expires}));
    let released = pid(&bearer(&gateway, "/mcp/a", &brief)).await;

    let newcomer = issuer.token(json!({"run_id": "3"}));
    let mut refusal = knock(&gateway, "/mcp/a", &newcomer).await;
    assert_eq!(refusal.status, 503);
    assert_contains(refusal.text().await, "`maxCallers`");
    gateway.client("a").await.call("count", json!({})).await;

    eventually("room", async || status_of(&gateway, &newcomer).await == 200).await;
    assert!(now() >= expires);
    eventually("the process to end", async || !is_running(released)).await;
    assert_eq!(pid(&lasting).await, kept);
}

#[tokio::test]
async fn one_callers_crash_is_not_the_servers_failure() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let (unlucky, other) = (
        run(&gateway, &issuer, "1").await,
        run(&gateway, &issuer, "2").await,
    );
    let kept = pid(&other).await;
    assert!(unlucky.try_call("crash", json!({})).await.is_err());
    assert_eq!(gateway.health().await["status"], "healthy");
    gateway.wait_for_stderr("server `a`, for user-").await;
    assert_eq!(pid(&other).await, kept);
    assert_ne!(pid(&unlucky).await, kept);
}

#[tokio::test]
async fn one_callers_rate_limit_pauses_nobody_else() {
    let (issuer, upstream) = (Issuer::start().await, Upstream::scripted().await);
    let servers = json!({"a": upstream.config_with(json!({"rate_limit_threshold": 1}))});
    let gateway = Gateway::serving_with(servers, json!({"trust": [issuer.rule(json!({}))]})).await;
    let limited = run(&gateway, &issuer, "1").await;
    let hit = json!({"result": error_result("API rate limit exceeded")});
    limited.try_call("echo", hit).await.unwrap();
    let paused = limited.try_call("echo", json!({})).await;
    assert_contains(paused.unwrap_err().text(), "calls are paused");
    for other in [run(&gateway, &issuer, "2").await, gateway.client("a").await] {
        other.call("echo", json!({})).await;
    }
}

#[tokio::test]
async fn one_caller_cannot_hold_more_than_its_share_of_requests_open() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let greedy = run(&gateway, &issuer, "1").await;
    let mut held = Vec::new();
    for number in 0..256 {
        held.push(greedy.hold(&number.to_string()).await);
    }
    assert_eq!(greedy.open("ping", json!({})).await.status, 503);
    pid(&run(&gateway, &issuer, "2").await).await;
}
