//! How many sessions, connections, calls and streams there may be.

use rustix::process::{getrlimit, setrlimit};
use tokio::sync::{Mutex, MutexGuard};
use tokio::task::JoinSet;

use super::*;

/// One test at a time may open thousands of sockets.
async fn many_descriptors() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::const_new(());
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.current.max(Some(12_000));
    setrlimit(Resource::Nofile, limit).expect("`ulimit -Hn` must be at least 12000");
    TURN.lock().await
}

#[tokio::test]
async fn sessions_past_the_limit_take_the_place_of_older_ones() {
    const LIMIT: usize = 20;
    let gateway = Capped::start(8, json!({"maxSessions": LIMIT})).await;
    let mut newcomer = gateway.client_at(Era::Handshake, "/mcp/local");
    // Each session keeps this, so that all of them would pass the cap on memory.
    newcomer.capabilities = json!({"experimental": {"padding": "x".repeat(60_000)}});
    let mut clients = Vec::new();
    for total in [LIMIT, 15 * LIMIT] {
        while clients.len() < total {
            clients.push(newcomer.clone().connect().await);
        }
        for (age, client) in clients.iter().rev().enumerate() {
            let status = client.open("ping", json!({})).await.status;
            assert_eq!(status, if age < LIMIT { 200 } else { 404 });
        }
    }
}

#[tokio::test]
async fn connections_past_8192_wait_for_one_to_close() {
    const HEALTH: &str = "GET /health HTTP/1.1\r\n\r\n";
    let _turn = many_descriptors().await;
    let gateway = Capped::start(320, json!({})).await;
    let idle = gateway.descriptors();
    let mut open = Vec::new();
    for _ in 0..8192 / 64 {
        for _ in 1..64 {
            open.push(gateway.raw("").await);
        }
        let mut last = gateway.raw(HEALTH).await;
        assert_eq!(status_on(&mut last).await, Some(200));
        open.push(last);
    }
    let mut waiting = Vec::new();
    for _ in 0..100 {
        waiting.push(gateway.raw(HEALTH).await);
    }
    open[0].write_all(HEALTH.as_bytes()).await.unwrap();
    assert_eq!(status_on(&mut open[0]).await, Some(200));
    assert_eq!(gateway.descriptors(), idle + 8192);

    drop(open);
    for stream in &mut waiting {
        assert_eq!(status_on(stream).await, Some(200));
    }
}

#[tokio::test]
async fn calls_past_4096_are_refused_at_once_and_never_run() {
    let gateway = Capped::start(128, json!({"toolTimeout": 600})).await;
    let batch = |count| {
        let calls = vec![call_of("echo", r#"{"millis":600000}"#); count].join(",");
        gateway
            .http("POST", "/mcp/local")
            .body(format!("[{calls}]"))
            .without("accept")
    };
    let mut running = JoinSet::new();
    for _ in 0..4096 / 64 {
        running.spawn(batch(64).try_send());
    }
    eventually("every call to run", async || gateway.runs() == 4096).await;

    for _ in 0..40 {
        let answers = batch(100).send().await.text().await;
        assert_eq!(answers.matches("4096 calls in progress").count(), 100);
    }
    assert_eq!(gateway.runs(), 4096);
    assert_eq!(gateway.health().await["status"], "healthy");
}

#[tokio::test]
async fn streams_past_4096_are_refused_and_calls_go_on() {
    let _turn = many_descriptors().await;
    let gateway = Capped::start(400, json!({})).await;
    let stateless = gateway.client_in(Era::Stateless, "local").await;
    let listen = async || {
        let changes = json!({"notifications": {"toolsListChanged": true}});
        let mut stream = stateless.open("subscriptions/listen", changes).await;
        (stream.next().await, stream)
    };
    let (first, late) = (gateway.client("local").await, gateway.client("local").await);
    let mut open = vec![first.listen().await];
    while open.len() < 4096 {
        for (opening, stream) in futures_util::future::join_all((0..63).map(|_| listen())).await {
            assert_eq!(
                opening["method"], "notifications/subscriptions/acknowledged",
                "{opening}"
            );
            open.push(stream);
        }
    }

    for _ in 0..200 {
        assert_contains(listen().await.0.to_string(), "4096 streams open");
    }
    late.http("GET").send().await.assert_status(503).await;
    gateway.assert_serving().await;

    open.swap_remove(0);
    eventually("room for a stream", async || {
        late.http("GET").send().await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_session_has_at_most_1024_subscriptions() {
    let gateway = Capped::start(32, json!({})).await;
    let client = gateway.client("local").await;
    for round in 0..32 {
        let subscribe = |n| {
            client.message(
                "resources/subscribe",
                json!({"uri": format!("test://{round}/{n}")}),
            )
        };
        let batch: Value = (0..64).map(subscribe).collect();
        let answers = client.post(&batch).send().await.text().await;
        let accepted = answers.matches(r#""result""#).count();
        assert_eq!(
            accepted,
            if round < 1024 / 64 { 64 } else { 0 },
            "{answers}"
        );
    }
}
