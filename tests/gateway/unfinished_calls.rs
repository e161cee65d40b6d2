//! Calls on a shared process that are cancelled, parked, or go on as tasks.

use crate::support::*;

async fn serving(server: Value) -> Gateway {
    Gateway::serving(json!({"local": server})).await
}

/// The token under which the server knows its latest call to `tool`.
async fn servers_token(client: &Client, tool: &str) -> Value {
    let calls = client.received_by_server("tools/call").await;
    let call = calls
        .iter()
        .rfind(|call| call["params"]["name"] == tool)
        .unwrap();
    call["params"]["_meta"]["progressToken"].clone()
}

fn progress(token: &Value) -> Value {
    json!({"method": "notifications/progress", "params": {"progressToken": token, "progress": 1}})
}

#[tokio::test]
async fn a_request_that_a_cancelled_call_may_have_caused_reaches_nobody_else() {
    let gateway = serving(stdio_server(&[])).await;
    let (leaver, other) = (gateway.client("local").await, gateway.client("local").await);
    let params = json!({"name": "hold", "arguments": {"key": "a"}, "_meta": {"progressToken": 1}});
    let request = json!({"jsonrpc": "2.0", "id": "held", "method": "tools/call", "params": params});
    let mut held = leaver.post(&request).send().await;
    held.next().await;
    leaver
        .notify("notifications/cancelled", json!({"requestId": "held"}))
        .await;

    let asked = other.data("ask", json!({"method": "x/novel"})).await;

    assert_contains(asked["error"]["message"].as_str().unwrap(), "several");
}

#[tokio::test]
async fn a_parked_call_does_not_keep_later_ones_from_asking() {
    let gateway = serving(stdio_server(&[])).await;
    let client = gateway.client_in(Era::Stateless, "local").await;
    for _ in 0..3 {
        let result = client.call("ask", json!({"method": "roots/list"})).await;
        assert_eq!(result["resultType"], "input_required", "{result}");
    }
}

#[tokio::test]
async fn a_parked_call_survives_progress_that_nobody_reads() {
    let gateway = serving(stdio_server(&[])).await;
    let (client, other) = (
        gateway.client_in(Era::Stateless, "local").await,
        gateway.client("local").await,
    );
    let params = json!({"name": "ask", "arguments": {"method": "roots/list"}, "_meta": {"progressToken": "p"}});
    let parked = client.request("tools/call", params).await;
    let token = servers_token(&other, "ask").await;
    for _ in 0..20 {
        other.call("notify", progress(&token)).await;
    }

    let retry = json!({"name": "ask", "requestState": parked["requestState"], "inputResponses": {"input": {"roots": []}}});
    let done = client.request("tools/call", retry).await;

    assert_eq!(done["structuredContent"]["result"], json!({"roots": []}));
}

#[tokio::test]
async fn a_tasks_progress_goes_on_after_its_call_is_answered() {
    let gateway = serving(stdio_server(&[])).await;
    let client = gateway.client("local").await;
    let mut stream = client.listen().await;
    client
        .request(
            "tools/call",
            json!({"name": "count", "task": {}, "_meta": {"progressToken": "mine"}}),
        )
        .await;

    client
        .call("notify", progress(&servers_token(&client, "count").await))
        .await;

    assert_eq!(stream.next().await["params"]["progressToken"], "mine");
}

#[tokio::test]
async fn a_server_that_exits_on_discovery_is_probed_once_and_then_bridged() {
    let script = r#"while IFS= read -r line; do case $line in *server/discover*) exit;; esac; printf '%s\n' "$line"; done | "$0" stdio"#;
    let gateway =
        serving(json!({"command": "/bin/sh", "args": ["-c", script, test_server()]})).await;
    let client = gateway.client_in(Era::Stateless, "local").await;
    for count in 1..=2 {
        assert_eq!(client.data("count", json!({})).await["count"], count);
    }
}

#[tokio::test]
async fn a_call_cancelled_while_its_server_restarts_is_not_run() {
    let gate = tempfile::NamedTempFile::new().unwrap();
    let gateway = serving(stdio_server(&[
        "--await-file",
        gate.path().to_str().unwrap(),
    ]))
    .await;
    let client = gateway.client("local").await;
    std::fs::remove_file(gate.path()).unwrap();
    client
        .try_call("crash", json!({"code": 1}))
        .await
        .unwrap_err();
    // One batch, so that the call is certain to be waiting when the cancellation is read.
    let batch = json!([
        {"jsonrpc": "2.0", "id": "waiting", "method": "tools/call", "params": {"name": "count"}},
        {"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": "waiting"}},
    ]);
    let reopen = async {
        client.request("ping", json!({})).await;
        std::fs::write(gate.path(), "").unwrap();
    };
    let (mut reply, ()) = tokio::join!(client.post(&json!({})).body(batch).send(), reopen);

    assert_eq!(reply.messages().await, Vec::<Value>::new());
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn a_subscription_needs_a_session_to_end_with() {
    let gateway = serving(stdio_server(&[])).await;
    let sessionless = gateway.client_at(Era::Handshake, "/mcp/local");
    let error = sessionless
        .try_request("resources/subscribe", json!({"uri": "test://a"}))
        .await;
    assert_contains(error.unwrap_err().message, "needs a session");
}

#[tokio::test]
async fn a_dying_servers_broken_message_is_quoted_to_nobody() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let client = gateway.client("local").await;
    let stdout = "banner {\"jsonrpc\":\"2.0\",\"result\":\"private\n{\"result\":\"private";

    let error = client
        .try_call("crash", json!({"stdout": stdout}))
        .await
        .unwrap_err();

    assert_contains(
        &error.message,
        "banner (a broken message)\n(a broken message)",
    );
    assert_lacks(error.text() + &gateway.stderr(), "private");
}
