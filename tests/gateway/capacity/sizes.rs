//! How large one request may be, and all of them together.

use super::*;

const MIB: usize = 1 << 20;

async fn answer_to(gateway: &Gateway, path: &str, body: String) -> String {
    gateway
        .http("POST", path)
        .body(body)
        .send()
        .await
        .text()
        .await
}

#[tokio::test]
async fn a_body_over_the_limit_is_never_held() {
    let gateway = Capped::start(16, json!({"maxMessageBytes": MIB})).await;
    let counted = |bytes| call_of_size(bytes, 0).replace(r#""echo""#, r#""argv""#);
    assert_contains(
        answer_to(&gateway, "/mcp/local", counted(MIB)).await,
        r#""result""#,
    );
    for bytes in [MIB + 1, 32 * MIB] {
        assert_contains(
            answer_to(&gateway, "/mcp/local", counted(bytes)).await,
            "maxMessageBytes",
        );
    }
    let unannounced = gateway
        .http("POST", "/mcp/local")
        .body(counted(2 * MIB))
        .in_pieces(1);
    assert_contains(unannounced.send().await.text().await, "maxMessageBytes");
    gateway.assert_serving().await;
}

#[tokio::test]
async fn large_bodies_share_a_budget_until_they_are_answered() {
    const FITTING: usize = 32;
    let gateway = Capped::start(64, json!({"maxMessageBytes": MIB})).await;
    let client = gateway.client("local").await;
    let large = |millis| call_of_size(MIB, millis);
    let running = client.http("POST").body(large(60_000)).send();
    let running = tokio::spawn(async { running.await.text().await });
    eventually("the call to run", async || gateway.runs() == 1).await;
    // The gateway asks for a body once it has set room aside.
    let head = head_of_post(MIB).replace("host:", "expect: 100-continue\r\nhost:");
    let mut unfinished = Vec::new();
    for _ in 1..4 * FITTING {
        if unfinished.len() == FITTING - 1 {
            let refusal = answer_to(&gateway, "/mcp/local", large(0)).await;
            assert_contains(refusal, "large messages in progress");
        } else if unfinished.len() == FITTING - 2 {
            let mut last = gateway
                .http("POST", "/mcp/local")
                .body(large(0).replace("echo", "argv"))
                .send()
                .await;
            assert!(last.reply().await["result"].is_object());
        }
        let mut stream = gateway.raw(&head).await;
        assert_eq!(status_on(&mut stream).await, Some(100));
        stream.write_all(&[b' '; 1000]).await.unwrap();
        unfinished.push(stream);
    }
    gateway.assert_serving().await;

    client
        .notify("notifications/cancelled", json!({"requestId": 1}))
        .await;
    running.await.unwrap();
    let accepted = answer_to(&gateway, "/mcp/local", large(0).replace("echo", "argv")).await;
    assert_contains(accepted, r#""result""#);
}

#[tokio::test]
async fn nesting_of_any_depth_passes_through_and_overflows_no_policy() {
    let nested = |depth| format!(r#"{{"a":{}{}}}"#, "[".repeat(depth), "]".repeat(depth));
    let upstream = Upstream::start().await;
    upstream.intercept(move |request| {
        let text = String::from_utf8_lossy(&request.body);
        let (before, _) = text.split_once(r#","method":"tools/call""#)?;
        let data = nested(text.matches('[').count());
        let content = json!([{"type": "text", "text": data}]);
        let answer =
            format!(r#"{before},"result":{{"content":{content},"structuredContent":{data}}}}}"#);
        let response = hyper::Response::builder().header("content-type", "application/json");
        Some(Override::Respond(response.body(answer).unwrap()))
    });
    let filter = json!({"tool_response_filters": {"echo": "{kind: (.a | type)}"}});
    let servers = json!({"plain": upstream.config(), "filtered": upstream.config_with(filter)});
    // A filter's process inherits the cap, and reserves 128 MiB of stack.
    let gateway = Capped::with(256, servers, json!({})).await;

    for depth in [100, 500_000] {
        for (path, tool) in [("/mcp/plain", "echo"), ("/mcp", "plain___echo")] {
            let answer = answer_to(&gateway, path, call_of(tool, &nested(depth))).await;
            assert!(answer.contains(&nested(depth)), "{answer:.300}");
        }
        let filtered = answer_to(&gateway, "/mcp/filtered", call_of("echo", &nested(depth))).await;
        let expected = if depth == 100 {
            "array"
        } else {
            &nested(depth)
        };
        assert!(filtered.contains(expected), "{filtered:.300}");
    }
    let unclosed = answer_to(&gateway, "/mcp/plain", "[".repeat(MIB)).await;
    assert_contains(unclosed, "Parse error");
    gateway.assert_serving().await;
}

#[tokio::test]
async fn an_object_that_the_gateway_splits_has_at_most_65536_members() {
    let gateway = Capped::start(32, json!({})).await;
    for (members, expected) in [
        (65_536, r#""result""#),
        (65_537, "too many"),
        (1_000_000, "too many"),
    ] {
        let params = vec![r#""":0"#; members].join(",");
        let ping = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"ping","params":{{{params}}}}}"#);
        assert_contains(answer_to(&gateway, "/mcp/local", ping).await, expected);
    }
}

#[tokio::test]
async fn a_batch_has_at_most_100_messages() {
    let gateway = Capped::start(32, json!({})).await;
    let batch = |item: &str, count| format!("[{}]", vec![item; count].join(","));
    let call = call_of("echo", "{}");
    let answers = answer_to(&gateway, "/mcp/local", batch(&call, 100)).await;
    assert_eq!(answers.matches(r#""result""#).count(), 100);
    for batch in [batch(&call, 101), batch("0", 2_000_000)] {
        assert_contains(
            answer_to(&gateway, "/mcp/local", batch).await,
            "from 1 to 100",
        );
    }
    assert_eq!(gateway.runs(), 100);
}

#[tokio::test]
async fn a_head_has_at_most_100_headers_and_64_kib() {
    let gateway = Capped::start(16, json!({})).await;
    let head = |headers: &str| format!("GET /health HTTP/1.1\r\n{headers}\r\n");
    let of_size = |bytes: usize| {
        head(&format!(
            "a: {}\r\n",
            "x".repeat(bytes - head("a: \r\n").len())
        ))
    };
    let of_count = |count| head(&"a: b\r\n".repeat(count));
    for (text, status) in [
        (of_size(64 << 10), 200),
        (of_size((64 << 10) + 1), 431),
        (of_count(100), 200),
        (of_count(101), 431),
    ] {
        assert_eq!(
            status_on(&mut gateway.raw(&text).await).await,
            Some(status),
            "{text:.50}"
        );
    }
    // Closing with input unread resets the connection, which can overtake the status.
    for text in [of_size(32 * MIB), of_count(5_000_000)] {
        let status = status_on(&mut gateway.raw(&text).await).await;
        assert!(matches!(status, Some(431) | None), "{status:?}");
    }
    gateway.assert_serving().await;
}
