//! HTTP servers behind balancers, proxies and rate limits, and servers with habits of their own.

use crate::support::*;

async fn in_front_of(upstream: &Upstream) -> Gateway {
    Gateway::serving(json!({"web": upstream.config()})).await
}

fn rpc_error(id: &Value, message: &str) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "error": {"code": -32000, "message": message}})
}

/// Has the server set these cookies in an answer to `client`.
async fn set_cookies(upstream: &Upstream, client: &Client, cookies: &[&str]) {
    let headers: Vec<_> = cookies
        .iter()
        .map(|cookie| ("set-cookie", *cookie))
        .collect();
    upstream.intercept_next("tools/call", status(503, &headers));
    client.try_call("count", json!({})).await.unwrap_err();
}

async fn cookies_of(client: &Client) -> Vec<String> {
    let sent = client.given("headers").await;
    let mut cookies: Vec<_> = sent["cookie"]
        .as_str()
        .unwrap()
        .split("; ")
        .map(String::from)
        .collect();
    cookies.sort();
    cookies
}

#[tokio::test]
async fn cookies_go_back_on_their_own_link_by_their_own_rules() {
    let upstream = Upstream::start().await;
    let server = upstream.config_with(json!({"headers": {"Cookie": "configured=1; lb=mine"}}));
    let gateway = Gateway::serving(json!({"web": server})).await;
    let (pinned, other) = (gateway.client("web").await, gateway.client("web").await);
    let huge = format!("huge={}", "x".repeat(4096));
    let set = [
        "lb=one; Path=/; HttpOnly; Max-Age=99999999999999999999",
        "gone=soon",
        "elsewhere=1; Path=/other",
        "foreign=1; Domain=example.com",
        "=; ;",
        &huge,
    ];

    set_cookies(&upstream, &pinned, &set).await;
    assert_eq!(
        cookies_of(&pinned).await,
        ["configured=1", "gone=soon", "lb=one"]
    );
    assert_eq!(cookies_of(&other).await, ["configured=1", "lb=mine"]);

    set_cookies(&upstream, &pinned, &["lb=two; Path=/", "gone=; Max-Age=0"]).await;
    assert_eq!(cookies_of(&pinned).await, ["configured=1", "lb=two"]);

    let many: Vec<_> = (0..60).map(|n| format!("c{n}=1")).collect();
    set_cookies(
        &upstream,
        &other,
        &many.iter().map(String::as_str).collect::<Vec<_>>(),
    )
    .await;
    assert_eq!(cookies_of(&other).await.len(), 2 + 50);
}

#[tokio::test]
async fn no_compression_is_asked_for_and_some_all_the_same_is_named() {
    let upstream = Upstream::start().await;
    let gateway = in_front_of(&upstream).await;
    let client = gateway.client("web").await;
    upstream.intercept_next("tools/call", status(200, &[("content-encoding", "gzip")]));

    assert_contains(
        client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .message,
        "compressed",
    );
    for request in upstream.received() {
        assert_eq!(request.header("accept-encoding"), Some("identity"));
    }
}

#[tokio::test]
async fn retry_after_reaches_the_client_whatever_carries_it() {
    let upstream = Upstream::start().await;
    let gateway = in_front_of(&upstream).await;
    let client = gateway.client("web").await;
    let wait = [("retry-after", "7")];
    let refused_by = async |answer| {
        upstream.intercept_next("tools/call", answer);
        client.try_call("count", json!({})).await.unwrap_err()
    };
    for code in [429, 503, 403] {
        let error = refused_by(status(code, &wait)).await;
        assert_contains(error.message, "retry after 7 s");
        assert_eq!(error.data["retryAfter"], 7);
    }

    let mut own = rpc_error(&Value::Null, "slow down");
    let error = refused_by(json_reply(429, &wait, &own)).await;
    assert_eq!(
        (&*error.message, error.data),
        ("slow down", json!({"retryAfter": 7}))
    );
    own["error"]["data"] = "text".into();
    let error = refused_by(json_reply(429, &wait, &own)).await;
    assert_eq!(
        (&*error.message, error.data),
        ("slow down (retry after 7 s)", json!("text"))
    );
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

/// Each page is a cursor, its one tool and the next cursor.
async fn paging(pages: &'static [(&str, &str, &str)]) -> Upstream {
    Upstream::answering(move |method, params| {
        let cursor = params["cursor"].as_str().unwrap_or_default();
        let (_, tool, next) = pages.iter().find(|page| page.0 == cursor)?;
        (method == "tools/list").then(|| json!({"tools": [{"name": tool}], "nextCursor": next}))
    })
    .await
}

#[tokio::test]
async fn a_cursor_that_repeats_ends_the_list_with_each_tool_once() {
    let stuck = paging(&[("", "a", "same"), ("same", "a", "same")]).await;
    let last = paging(&[("", "a", "1"), ("1", "b", "1")]).await;
    let circle = paging(&[("", "a", "1"), ("1", "b", "2"), ("2", "a", "1")]).await;
    let servers =
        json!({"stuck": stuck.config(), "last": last.config(), "circle": circle.config()});
    let gateway = Gateway::serving(servers).await;
    assert!(stuck.messages("tools/list").len() <= 3);

    assert_eq!(gateway.client("stuck").await.tool_names().await, ["a"]);
    assert_eq!(gateway.client("last").await.tool_names().await, ["a", "b"]);
    let all = gateway.client_at(Era::Handshake, "/mcp").tool_names().await;
    assert_eq!(
        all,
        [
            "stuck___a",
            "last___a",
            "last___b",
            "circle___a",
            "circle___b"
        ]
    );
}

#[tokio::test]
async fn clients_share_the_session_of_a_server_that_takes_one_greeting() {
    for (code, words) in [
        (400, "Invalid Request: Server already initialized"),
        (500, "Already connected to a transport."),
        (200, "duplicate \"initialize\" received"),
    ] {
        let upstream = Upstream::start().await;
        let gateway = in_front_of(&upstream).await;
        upstream.intercept(move |request| {
            let refusal = rpc_error(&request.json()["id"], words);
            request
                .is("initialize")
                .then(|| json_reply(code, &[], &refusal))
        });

        for count in 1..=2 {
            let client = gateway.client("web").await;
            assert_eq!(client.data("count", json!({})).await["count"], count);
            client.http("DELETE").send().await.assert_status(200).await;
        }
        assert_eq!(upstream.messages("initialize").len(), 2);
    }
}

#[tokio::test]
async fn a_session_that_is_lost_with_a_400_in_any_words_is_opened_again() {
    let upstream = Upstream::start().await;
    let gateway = in_front_of(&upstream).await;
    let client = gateway.client("web").await;
    for (count, words) in [
        "Bad Request: Server not initialized",
        "Session expired",
        "unknown session",
    ]
    .into_iter()
    .enumerate()
    {
        let lost = client.data("client", json!({})).await["session"].take();
        upstream.intercept(move |request| {
            let refusal = rpc_error(&request.json()["id"], words);
            (request.header("mcp-session-id") == lost.as_str())
                .then(|| json_reply(400, &[], &refusal))
        });
        assert_eq!(client.data("count", json!({})).await["count"], count + 1);
    }
}

#[tokio::test]
async fn a_tool_that_fails_with_the_same_words_is_not_run_again() {
    let upstream = Upstream::start().await;
    let gateway = in_front_of(&upstream).await;
    let client = gateway.client("web").await;
    upstream.intercept(|request| {
        let failure = rpc_error(&request.json()["id"], "Session expired");
        request
            .is("tools/call")
            .then(|| json_reply(400, &[], &failure))
    });

    assert_eq!(
        client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .message,
        "Session expired"
    );
    assert_eq!(upstream.messages("tools/call").len(), 1);
}

#[tokio::test]
async fn a_tool_that_takes_its_session_down_with_it_is_not_run_again() {
    let upstream = Upstream::start().await;
    let gateway = in_front_of(&upstream).await;
    let client = gateway.client("web").await;
    let lost = client.data("client", json!({})).await["session"].take();
    upstream.intercept(move |request| {
        let words = if request.is("tools/call") {
            "the session crashed"
        } else {
            "unknown session"
        };
        let failure = rpc_error(&request.json()["id"], words);
        (request.header("mcp-session-id") == lost.as_str()).then(|| json_reply(400, &[], &failure))
    });

    assert_eq!(
        client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .message,
        "the session crashed"
    );
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn a_huge_wait_in_a_tools_error_is_passed_on() {
    let upstream = Upstream::scripted().await;
    let gateway = in_front_of(&upstream).await;
    let result =
        error_result("API rate limit exceeded [rate reset in 18446744073709551615s1000ms]");
    assert_eq!(
        gateway
            .client("web")
            .await
            .call("any", json!({"result": result}))
            .await,
        result
    );
}
