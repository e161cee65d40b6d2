//! `/close` and signals.

use rustix::process::Signal;

use crate::support::*;

async fn pid_of(gateway: &Gateway, server: &str) -> u64 {
    let pid = gateway.client(server).await.data("pid", json!({})).await["pid"]
        .as_u64()
        .unwrap();
    assert!(is_running(pid));
    pid
}

async fn wait_until_closing(client: &Client) {
    eventually("503", async || {
        client.open("ping", json!({})).await.status == 503
    })
    .await;
}

#[tokio::test]
async fn close_answers_ends_the_servers_and_exits_0() {
    let mut gateway =
        Gateway::serving(json!({"a": stdio_server(&[]), "b": stdio_server(&[])})).await;
    let pids = [pid_of(&gateway, "a").await, pid_of(&gateway, "b").await];

    let mut response = gateway.http("POST", "/close").send().await;

    assert_eq!(response.status, 200);
    assert_eq!(
        response.json().await,
        json!({"status": "closed", "message": "Gateway shutdown initiated", "serversTerminated": 2})
    );
    assert_eq!(gateway.exited().await.code, Some(0));
    assert!(!pids.into_iter().any(is_running));
}

#[tokio::test]
async fn close_needs_the_key_and_a_post() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let close = gateway.http("POST", "/close");

    assert_eq!(
        close.clone().without("authorization").send().await.status,
        401
    );
    assert_eq!(
        close.header("authorization", "wrong").send().await.status,
        401
    );
    assert_eq!(gateway.http("GET", "/close").send().await.status, 405);

    assert_eq!(
        gateway.client("local").await.data("count", json!({})).await["count"],
        1
    );
}

#[tokio::test]
async fn while_closing_calls_in_flight_finish_new_ones_get_503_and_close_gets_410() {
    let upstream = Upstream::start().await;
    let mut gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;
    let mut in_flight = client.hold("slow").await;

    let closing = tokio::spawn(gateway.http("POST", "/close").send());
    wait_until_closing(&client).await;

    let mut repeat = gateway.http("POST", "/close").send().await;
    assert_eq!(repeat.status, 410);
    assert_eq!(
        repeat.json().await,
        json!({"error": "Gateway has already been closed"})
    );
    assert_eq!(client.initialize().send().await.status, 503);

    upstream.release("slow").await;
    assert_eq!(
        in_flight.reply().await["result"]["structuredContent"]["released"],
        "slow"
    );
    assert_eq!(closing.await.unwrap().status, 200);
    assert_eq!(gateway.exited().await.code, Some(0));
}

#[tokio::test]
async fn a_stdio_call_in_flight_outlives_close() {
    let mut gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let client = gateway.client("local").await;
    let params = json!({"name": "test_tool_with_progress", "_meta": {"progressToken": 1}});
    let mut in_flight = client.open("tools/call", params).await;
    in_flight.next().await;

    let closed = gateway.http("POST", "/close").send().await;

    assert_eq!(closed.status, 200);
    assert_eq!(
        in_flight.reply().await["result"]["content"][0]["text"],
        "Done."
    );
    assert_eq!(gateway.exited().await.code, Some(0));
}

#[tokio::test]
async fn sigterm_lets_a_call_in_flight_finish() {
    let upstream = Upstream::start().await;
    let mut gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;
    let mut in_flight = client.hold("slow").await;

    gateway.signal(Signal::TERM);
    wait_until_closing(&client).await;
    upstream.release("slow").await;

    assert_eq!(
        in_flight.reply().await["result"]["structuredContent"]["released"],
        "slow"
    );
    assert_eq!(gateway.exited().await.code, Some(0));
}

#[tokio::test]
async fn close_ends_open_streams_and_upstream_sessions() {
    let upstream = Upstream::start().await;
    let mut gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;
    let session = client.data("client", json!({})).await["session"].take();
    let mut stream = client.listen().await;

    gateway
        .http("POST", "/close")
        .send()
        .await
        .assert_status(200)
        .await;

    assert_eq!(stream.messages().await, [] as [Value; 0]);
    assert_eq!(gateway.exited().await.code, Some(0));
    let ends_it = |request: &Received| {
        request.verb == "DELETE" && request.header("mcp-session-id") == session.as_str()
    };
    assert!(upstream.received().iter().any(ends_it));
}

#[tokio::test]
async fn a_question_that_a_server_asks_while_it_is_stopped_is_no_cause_for_a_warning() {
    let script = r#""$0" stdio; echo '{"jsonrpc":"2.0","id":"late","method":"ping"}'; sleep 0.2"#;
    let late = json!({"command": "sh", "args": ["-c", script, test_server()]});
    let mut gateway = Gateway::serving(json!({"late": late})).await;
    assert_lacks(gateway.terminate().await.stderr, "it exited");
}

/// Ends a gateway whose children resist, by a signal or else by `/close`.
async fn leaves_no_child(signal: Option<Signal>) {
    // `; :` keeps the shell from replacing itself, so that the server is a grandchild.
    let script = r#""$0" stdio --ignore-eof --ignore-sigterm; :"#;
    let mut gateway = Gateway::serving(json!({
        "deaf": stdio_server(&["--ignore-eof"]),
        "stubborn": stdio_server(&["--ignore-eof", "--ignore-sigterm"]),
        "wrapped": {"type": "stdio", "command": "sh", "args": ["-c", script, test_server()]},
    }))
    .await;
    let mut pids = Vec::new();
    for name in ["deaf", "stubborn", "wrapped"] {
        pids.push((name, pid_of(&gateway, name).await));
    }

    match signal {
        Some(signal) => gateway.signal(signal),
        None => {
            gateway
                .http("POST", "/close")
                .send()
                .await
                .assert_status(200)
                .await
        }
    }

    assert_eq!(gateway.exited().await.code, Some(0));
    for (name, pid) in pids {
        eventually(&format!("{name} to be gone"), async || !is_running(pid)).await;
    }
}

#[tokio::test]
async fn close_and_signals_leave_no_child_even_one_that_ignores_eof_and_sigterm() {
    tokio::join!(
        leaves_no_child(None),
        leaves_no_child(Some(Signal::TERM)),
        leaves_no_child(Some(Signal::INT)),
    );
}

#[tokio::test]
async fn sigterm_during_startup_leaves_no_child() {
    let pids = tempfile::NamedTempFile::new().unwrap();
    let server = stdio_server(&[
        "--silent",
        "--ignore-eof",
        "--pid-file",
        pids.path().to_str().unwrap(),
    ]);
    let mut gateway = Gateway::with(json!({"mcpServers": {"local": server}})).spawn();
    eventually("the server to start", async || {
        !started_pids(&pids).is_empty()
    })
    .await;

    let exit = gateway.terminate().await;

    assert_eq!(exit.stdout, "");
    eventually("the server to be gone", async || {
        !started_pids(&pids).into_iter().any(is_running)
    })
    .await;
}
