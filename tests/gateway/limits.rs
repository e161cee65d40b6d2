//! Messages that are too large, readers that are too slow, and calls that take too long to stop.

use crate::support::*;

const LIMIT: usize = 50_000;

#[tokio::test]
async fn an_oversized_message_fails_only_its_own_call() {
    let huge = "x".repeat(LIMIT);
    Pairs::with(json!({"maxMessageBytes": LIMIT}), None)
        .await
        .each(async |Pair { client, name, .. }| {
            let mut bystander = client.hold(&name).await;

            for (tool, arguments) in [
                ("count", json!({"padding": huge})),
                ("large", json!({"bytes": LIMIT})),
            ] {
                assert_contains(
                    client.try_call(tool, arguments).await.unwrap_err().message,
                    "maxMessageBytes",
                );
            }

            client.call("large", json!({"bytes": LIMIT - 500})).await;
            client.call("release", json!({"key": name})).await;
            assert_eq!(
                bystander.reply().await["result"]["structuredContent"]["released"],
                name
            );
        })
        .await;
}

#[tokio::test]
async fn an_oversized_event_of_many_lines_fails_its_call_at_once() {
    for flavour in [Flavour::LegacySse, Flavour::Sse] {
        let upstream = Upstream::with(Options {
            flavour,
            ..Options::default()
        })
        .await;
        let gateway = Gateway::serving_with(
            json!({"web": upstream.config()}),
            json!({"maxMessageBytes": LIMIT}),
        )
        .await;
        let client = gateway.client("web").await;
        let lines = |count, bytes| json!({"bytes": bytes, "lines": count});

        for (count, bytes) in [(LIMIT / 50, 100), (3, 2 * LIMIT)] {
            let error = client
                .try_call("large", lines(count, bytes))
                .await
                .unwrap_err();
            assert_contains(error.message, "maxMessageBytes");
            let fitting = client.call("large", lines(LIMIT / 200, 100)).await;
            assert_eq!(fitting["content"].as_array().unwrap().len(), LIMIT / 200);
        }
    }
}

#[tokio::test]
async fn an_oversized_answer_gives_the_asking_server_an_error() {
    let gateway = Gateway::serving_with(
        json!({"local": stdio_server(&[])}),
        json!({"maxMessageBytes": LIMIT}),
    )
    .await;
    let client = gateway.client("local").await;
    let mut call = client
        .open(
            "tools/call",
            json!({"name": "ask", "arguments": {"method": "roots/list"}}),
        )
        .await;

    let answer = json!({"jsonrpc": "2.0", "result": {"padding": "x".repeat(LIMIT)}, "id": call.next().await["id"]});
    client.post(&answer).send().await.assert_status(413).await;

    assert_contains(
        call.reply().await["result"]["structuredContent"]["error"].to_string(),
        "maxMessageBytes",
    );
}

#[tokio::test]
async fn a_line_of_ten_megabytes_passes_both_ways() {
    let streams = Upstream::with(Options {
        flavour: Flavour::Sse,
        ..Options::default()
    })
    .await;
    let gateway =
        Gateway::serving(json!({"sse": streams.config(), "local": stdio_server(&[])})).await;
    let params = format!(r#"{{"text":"{}"}}"#, "x".repeat(10_000_000));
    for server in ["sse", "local"] {
        let request =
            format!(r#"{{"jsonrpc":"2.0","id":1,"method":"test/mirror","params":{params}}}"#);
        let mut response = gateway
            .client(server)
            .await
            .http("POST")
            .body(request)
            .send()
            .await;
        let reply = response.next_raw().await.unwrap();
        assert!(
            reply == format!(r#"{{"jsonrpc":"2.0","id":1,"result":{params}}}"#),
            "{reply:.300}"
        );
    }
}

#[tokio::test]
async fn a_client_that_does_not_read_holds_back_the_server_and_no_other_client() {
    const BYTES: u64 = 32 << 10;
    /// Room for the buffers of two TCP connections.
    const MOST_IN_TRANSIT: u64 = 100 << 20;
    let upstream = Upstream::start().await;
    let gateway =
        Gateway::serving(json!({"web": upstream.config(), "local": stdio_server(&[])})).await;
    let flood = json!({"name": "flood", "arguments": {"count": 2 * MOST_IN_TRANSIT / BYTES, "bytes": BYTES}, "_meta": {"progressToken": 1}});
    for server in ["web", "local"] {
        let (slow, other) = (gateway.client(server).await, gateway.client(server).await);
        let mut unread = slow.open("tools/call", flood.clone()).await;

        let (mut sent, mut unchanged) = (0, 0);
        eventually("the server to be held back", async || {
            let now = other.data("flooded", json!({})).await["sent"]
                .as_u64()
                .unwrap();
            assert!(now * BYTES < MOST_IN_TRANSIT, "{server} sent {now}");
            (sent, unchanged) = (now, if now == sent { unchanged + 1 } else { 0 });
            unchanged == 10
        })
        .await;

        if server == "web" {
            for n in 1..=sent + 1 {
                assert_eq!(unread.next().await["params"]["progress"], n);
            }
            slow.notify("notifications/cancelled", json!({"requestId": 2}))
                .await;
        } else {
            // A shared pipe cannot wait for one reader for ever.
            assert_contains(
                unread.reply().await["error"].to_string(),
                "holding up others",
            );
            assert_eq!(
                other
                    .received_by_server("notifications/cancelled")
                    .await
                    .len(),
                1
            );
        }
    }
}

#[tokio::test]
async fn a_call_that_outlasts_the_shutdown_timeout_gets_an_error() {
    let mut pairs = Pairs::start().await;
    let held = std::cell::RefCell::new(Vec::new());
    pairs
        .each(async |Pair { client, name, .. }| {
            let call = client.hold(&name).await;
            held.borrow_mut().push((name, call));
        })
        .await;

    assert_eq!(pairs.gateway.terminate().await.code, Some(0));

    for (name, mut call) in held.into_inner() {
        eprintln!("{name}");
        assert_contains(call.reply().await["error"].to_string(), "shutting down");
    }
}
