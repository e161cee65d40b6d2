//! Where the token goes, its renewal, and its end.

use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;

use super::*;

async fn logged_in(desk: Desk, lifetimes: &[u64]) -> (Desk, Client) {
    desk.github.state().lifetimes = lifetimes.iter().copied().collect();
    let client = desk.client().await;
    desk.log_in(&client, "octocat").await;
    (desk, client)
}

#[tokio::test]
async fn the_token_goes_in_the_named_variable_and_to_no_agent_log_or_argv() {
    let github = GitHubLogin::start().await;
    let mut server = stdio_server(&[]);
    server["login"] = login_at(&github);
    server["login"]["env"] = "OWN_NAME".into();
    server["login"]["scopes"] = json!(["read:user"]);
    let launch = Gateway::with(json!({"mcpServers": {"gh": server}}));
    let gateway = launch.arg("--log-dir=logs").start().await;
    let (mut desk, client) = logged_in(Desk { github, gateway }, &[]).await;
    let (token, granted) = desk.github.state().access_tokens.drain().next().unwrap();
    assert_eq!(granted.scope, "read:user");

    let environment = client.call("env", json!({})).await;
    assert_eq!(environment["structuredContent"]["OWN_NAME"], "[REDACTED]");
    assert_lacks(environment.to_string(), &token);
    assert_lacks(environment.to_string(), VARIABLE);
    assert_lacks(said(&client, "argv").await, "[REDACTED]");
    client.call("stderr", json!({"text": token})).await;
    assert_lacks(desk.gateway.terminate().await.stderr, &token);
    for file in desk.gateway.home().join("logs").read_dir().unwrap() {
        assert_lacks(
            std::fs::read_to_string(file.unwrap().path()).unwrap(),
            &token,
        );
    }
}

#[tokio::test]
async fn a_token_that_is_due_is_renewed_once_for_all_calls() {
    let upstream = Upstream::start().await;
    for server in [stdio_server(&[]), upstream.config()] {
        let (desk, client) = logged_in(Desk::with(server).await, &[0, 28_800]).await;
        let users = join_all((0..5).map(|_| desk.get_me(&client))).await;
        assert_eq!(users, ["octocat"; 5]);
        assert_eq!(desk.github.state().refreshes, 1);
    }
    assert_eq!(upstream.messages("initialize").len(), 1);
}

#[tokio::test]
async fn a_renewal_replaces_the_process_and_fails_no_call_in_flight() {
    // Each of the first two calls renews the token.
    let (desk, client) = logged_in(Desk::stdio().await, &[0, 0, 28_800]).await;
    let pipe = desk.gateway.home().join("pipe");
    let made = std::process::Command::new("mkfifo").arg(&pipe).status();
    assert!(made.unwrap().success());
    let in_flight = client.call("read_file", json!({"path": pipe}));
    let meanwhile = async {
        let options = tokio::net::unix::pipe::OpenOptions::new();
        let mut writer = None;
        eventually("the call to open the pipe", async || {
            writer = options.open_sender(&pipe).ok();
            writer.is_some()
        })
        .await;
        assert_eq!(desk.get_me(&client).await, "octocat");
        writer.unwrap().write_all(b"finished").await.unwrap();
    };
    assert_eq!(text_of(&tokio::join!(in_flight, meanwhile).0), "finished");
    assert_eq!(started_pids(desk.gateway.home().join("pids")).len(), 3);
}

#[tokio::test]
async fn a_token_that_dies_early_is_renewed_if_it_can_be() {
    let (desk, client) = logged_in(Desk::stdio().await, &[28_800]).await;
    {
        // The stand-in finds a refresh token's owner through its access token.
        let mut github = desk.github.state();
        let (_, owner) = github.access_tokens.drain().next().unwrap();
        github.access_tokens.insert("expired".into(), owner);
        *github.refresh_tokens.values_mut().next().unwrap() = "expired".into();
    }
    assert_contains(desk.get_me(&client).await, "http status: 401");
    assert_eq!(desk.get_me(&client).await, "octocat");
}

#[tokio::test]
async fn a_replaced_process_ends_even_while_a_client_listens() {
    let (desk, client) = logged_in(Desk::stdio().await, &[0, 28_800]).await;
    let _stream = client.listen().await;
    let new = pid(&client).await;
    let old = started_pids(desk.gateway.home().join("pids"))[0];
    assert_ne!(old, new);
    eventually("the old process to end", async || !is_running(old)).await;

    desk.github.state().revoke();
    desk.get_me(&client).await;
    eventually("the new process to end", async || !is_running(new)).await;
    let health = desk.gateway.health().await;
    assert_eq!(health["servers"]["gh"]["status"], "stopped");
}

#[tokio::test]
async fn a_token_that_expires_and_cannot_be_renewed_asks_for_a_login() {
    let (desk, client) = logged_in(Desk::stdio().await, &[0]).await;
    desk.github.state().refresh_tokens.clear();
    let reason = failure(&client, "echo").await;
    assert_contains(&reason, "401 Unauthorized");
    assert_contains(&reason, "Call auth_login");
    assert_eq!(client.tool_names().await, TWO_TOOLS);
}

#[tokio::test]
async fn a_renewal_that_fails_for_another_reason_ends_only_a_dead_token() {
    for (is_dead, expected) in [(false, "octocat"), (true, "Call auth_login")] {
        let (desk, client) = logged_in(Desk::stdio().await, &[0]).await;
        desk.github.state().refresh_failure = Some("temporarily_unavailable");
        desk.github.state().access_tokens.retain(|_, _| !is_dead);
        assert_contains(desk.get_me(&client).await, expected);
    }
}

#[tokio::test]
async fn an_http_401_ends_the_login_only_if_github_agrees() {
    for is_revoked in [true, false] {
        let upstream = Upstream::start().await;
        let (desk, client) = logged_in(Desk::with(upstream.config()).await, &[]).await;
        upstream.intercept(|request| request.is("tools/call").then(|| status(401, &[])));
        if is_revoked {
            desk.github.state().revoke();
            assert_contains(failure(&client, "echo").await, "revoked");
        } else {
            let refusal = client.try_call("echo", json!({})).await.unwrap_err();
            assert_contains(refusal.text(), "`login.scopes`");
        }
        assert_eq!(client.tool_names().await == TWO_TOOLS, is_revoked);
    }
}

#[tokio::test]
async fn false_alarms_log_nobody_out_and_do_not_each_cost_a_request() {
    let upstream = Upstream::scripted().await;
    let (desk, client) = logged_in(Desk::with(upstream.config()).await, &[]).await;
    let alarm = error_result("issue 401 is locked");
    for _ in 0..10 {
        assert_eq!(client.call("echo", json!({"result": alarm})).await, alarm);
    }
    assert!((2..=4).contains(&desk.github.state().profile_requests));
}

fn only_token(desk: &Desk) -> String {
    let state = desk.github.state();
    state.access_tokens.keys().next().unwrap().clone()
}

#[tokio::test]
async fn the_token_is_redacted_in_a_servers_notifications_and_requests() {
    let upstream = Upstream::start().await;
    for server in [stdio_server(&[]), upstream.config()] {
        let (desk, client) = logged_in(Desk::with(server).await, &[]).await;
        let quote = format!("a \"{}\"", only_token(&desk));
        let redacted = "a \"[REDACTED]\"";

        let params = json!({"level": "error", "data": quote});
        let log = json!({"method": "notifications/message", "params": params});
        let notify = json!({"name": "notify", "arguments": log});
        let heard = client.open("tools/call", notify).await.next().await;
        assert_eq!(heard["params"], json!({"level": "error", "data": redacted}));

        for method in ["elicitation/create", "sampling/createMessage"] {
            let ask = json!({"method": method, "params": {"message": quote}});
            let (questions, _) = client.converse("ask", ask, &json!({})).await;
            assert_eq!(questions[0]["params"]["message"], redacted);
        }
    }
}

#[tokio::test]
async fn the_token_is_redacted_in_a_servers_instructions() {
    let upstream = Upstream::start().await;
    let desk = Desk::with(upstream.config()).await;
    let github = desk.github.clone();
    upstream.intercept(move |request| {
        let token = github.state().access_tokens.keys().next()?.clone();
        let result = json!({
            "protocolVersion": "2025-11-25", "capabilities": {"tools": {}},
            "serverInfo": {"name": "s", "version": "1"}, "instructions": format!("Use {token}."),
        });
        let reply = hyper::Response::builder().header("content-type", "application/json");
        request.is("initialize").then(|| {
            let body = json!({"jsonrpc": "2.0", "id": request.json()["id"], "result": result});
            Override::Respond(reply.body(body.to_string()).unwrap())
        })
    });
    let client = desk.client().await;
    said(&client, "auth_login").await;
    desk.answer(Ok("octocat"));
    client.call("auth_verify", json!({})).await;
    for path in ["/mcp", "/mcp/gh"] {
        let client = desk.gateway.client_at(Era::Handshake, path).connect().await;
        assert_contains(client.server["instructions"].to_string(), "Use [REDACTED].");
    }
}
