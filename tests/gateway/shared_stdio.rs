//! Several clients on one process, and what happens when it dies.

use futures_util::future::join_all;

use crate::support::*;

async fn two_clients(flags: &[&str]) -> (Gateway, Client, Client) {
    let gateway = Gateway::serving(json!({"local": stdio_server(flags)})).await;
    let (first, second) = tokio::join!(gateway.client("local"), gateway.client("local"));
    (gateway, first, second)
}

#[tokio::test]
async fn concurrent_clients_and_calls_share_one_handshake_and_one_state() {
    let (gateway, client, _) = two_clients(&["--noise"]).await;
    let count = async |_| {
        gateway.client("local").await.data("count", json!({})).await["count"]
            .as_u64()
            .unwrap()
    };

    let mut counts = join_all((0..100).map(count)).await;

    counts.sort_unstable();
    assert_eq!(counts, (1..=100).collect::<Vec<_>>());
    assert_eq!(client.received_by_server("initialize").await.len(), 1);
}

#[tokio::test]
async fn the_same_id_and_token_keep_two_clients_apart() {
    let (_gateway, first, second) = two_clients(&[]).await;
    let hold = async |client: &Client, key: &str| {
        let params =
            json!({"name": "hold", "arguments": {"key": key}, "_meta": {"progressToken": 1}});
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params});
        let mut call = client.post(&request).send().await;
        assert_eq!(call.next().await["params"]["progressToken"], 1);
        call
    };
    let (mut kept, mut cancelled) = (hold(&first, "a").await, hold(&second, "b").await);

    second
        .notify("notifications/cancelled", json!({"requestId": 1}))
        .await;
    second
        .call("await_hold", json!({"key": "b", "state": "cancelled"}))
        .await;
    second.call("release", json!({"key": "a"})).await;

    assert_eq!(cancelled.messages().await, Vec::<Value>::new());
    let rest = kept.messages().await;
    assert_eq!((rest.len(), &rest[0]["id"]), (1, &json!(1)));
    assert_eq!(rest[0]["result"]["structuredContent"]["released"], "a");
}

#[tokio::test]
async fn a_servers_request_goes_to_the_caller_and_only_the_caller_can_answer() {
    let (_gateway, caller, other) = two_clients(&[]).await;
    let _listening = other.listen().await;
    let mut call = caller
        .open(
            "tools/call",
            json!({"name": "ask", "arguments": {"method": "x/novel"}}),
        )
        .await;
    let question = call.next().await;

    other.answer(&question, json!({"from": "other"})).await;
    caller.answer(&question, json!({"from": "caller"})).await;

    assert_eq!(
        call.reply().await["result"]["structuredContent"]["result"]["from"],
        "caller"
    );
}

#[tokio::test]
async fn a_request_that_could_be_either_clients_gives_the_server_an_error() {
    let (_gateway, first, second) = two_clients(&[]).await;
    let mut held = first.hold("busy").await;

    let told = second
        .data("ask", json!({"method": "elicitation/create"}))
        .await;

    assert_contains(told["error"].to_string(), "several have calls in progress");
    second.call("release", json!({"key": "busy"})).await;
    assert_eq!(held.messages().await.len(), 1);
}

#[tokio::test]
async fn one_clients_unsubscribing_leaves_anothers_subscription() {
    let (_gateway, staying, leaving) = two_clients(&[]).await;
    let (mut kept, mut left) = (
        staying.watch("test://a").await,
        leaving.watch("test://a").await,
    );

    leaving
        .request("resources/unsubscribe", json!({"uri": "test://a"}))
        .await;
    leaving.call("notify", update_of("test://a")).await;
    leaving.call("add_tool", json!({"name": "new"})).await;

    assert_eq!(kept.next().await["params"]["uri"], "test://a");
    assert_eq!(
        left.next().await["method"],
        "notifications/tools/list_changed"
    );
}

#[tokio::test]
async fn a_crash_fails_pending_calls_with_its_reason_and_replays_none() {
    let mut server = stdio_server(&[]);
    server["env"] = json!({"API_TOKEN": "${TOKEN}"});
    let gateway = Gateway::with(json!({"mcpServers": {"local": server}}))
        .env("TOKEN", "s3cr3t-0f-the-server")
        .start()
        .await;
    let (waiting, crashing) = (gateway.client("local").await, gateway.client("local").await);
    waiting
        .request("resources/subscribe", json!({"uri": "test://a"}))
        .await;
    let mut held = waiting.hold("pending").await;

    let last_words = json!({"code": 42, "stderr": "bad token s3cr3t-0f-the-server"});
    let own = crashing
        .try_call("crash", last_words)
        .await
        .unwrap_err()
        .text();

    gateway.wait_for_stderr("exit status: 42").await;
    for report in [
        own,
        held.reply().await["error"].to_string(),
        gateway.stderr(),
    ] {
        assert_contains(&report, "exit status: 42");
        assert_contains(&report, "bad token");
        assert_lacks(&report, "s3cr3t");
    }
    let calls = waiting.received_by_server("tools/call").await;
    assert_eq!(calls.len(), 1, "{calls:?}");
    assert_eq!(
        waiting.data("notify", update_of("test://a")).await["delivered"],
        1
    );
}

#[tokio::test]
async fn a_server_that_keeps_failing_is_restarted_with_backoff() {
    let files = tempfile::tempdir().unwrap();
    let (needed, pids) = (files.path().join("needed"), files.path().join("pids"));
    std::fs::write(&needed, "").unwrap();
    let flags = [
        "--require-file",
        needed.to_str().unwrap(),
        "--pid-file",
        pids.to_str().unwrap(),
    ];
    let (_gateway, client, _) = two_clients(&flags).await;
    std::fs::remove_file(&needed).unwrap();
    client.try_call("crash", json!({})).await.unwrap_err();

    eventually("the gateway to put off a restart", async || {
        let error = client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .message;
        assert_contains(&error, "the required file is missing");
        error.contains("it restarts in")
    })
    .await;

    assert!(started_pids(&pids).len() < 12);
}
