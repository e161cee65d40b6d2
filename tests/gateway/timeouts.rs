//! `toolTimeout`.

use crate::support::*;

#[tokio::test]
async fn a_call_past_the_tool_timeout_fails_and_is_cancelled_at_the_server() {
    let json_replies = Upstream::start().await;
    let streams = Upstream::with(Options {
        flavour: Flavour::Sse,
        ..Options::default()
    })
    .await;
    let servers =
        json!({"json": json_replies.config(), "sse": streams.config(), "local": stdio_server(&[])});
    let gateway = Gateway::serving_with(servers, json!({"toolTimeout": 1})).await;

    let times_out = async |name| {
        let client = gateway.client(name).await;
        let error = client
            .try_call("hold", json!({"key": "slow"}))
            .await
            .unwrap_err()
            .text();
        assert_contains(&error, name);
        assert_contains(&error, "toolTimeout");
        client
            .call("await_hold", json!({"key": "slow", "state": "cancelled"}))
            .await;
        assert_eq!(client.data("count", json!({})).await["count"], 1);
    };
    tokio::join!(times_out("json"), times_out("sse"), times_out("local"));

    gateway.wait_for_stderr("toolTimeout").await;
    assert_eq!(gateway.health().await["status"], "healthy");
}

#[tokio::test]
async fn a_timeout_after_streaming_began_ends_the_stream_with_an_error() {
    let upstream = Upstream::start().await;
    let gateway =
        Gateway::serving_with(json!({"web": upstream.config()}), json!({"toolTimeout": 1})).await;

    let rest = gateway
        .client("web")
        .await
        .hold("slow")
        .await
        .messages()
        .await;

    assert_eq!(rest.len(), 1, "{rest:?}");
    assert_contains(rest[0]["error"].to_string(), "toolTimeout");
}

#[tokio::test]
async fn a_servers_own_timeout_replaces_the_gateways() {
    let upstream = Upstream::start().await;
    let servers = json!({"hasty": upstream.config(), "patient": upstream.config_with(json!({"toolTimeout": 600}))});
    let gateway = Gateway::serving_with(servers, json!({"toolTimeout": 1})).await;
    let mut earlier = gateway.client("patient").await.hold("earlier").await;

    let later = gateway
        .client("hasty")
        .await
        .hold("later")
        .await
        .reply()
        .await;

    assert_contains(later["error"].to_string(), "toolTimeout");
    upstream.release("earlier").await;
    assert_eq!(
        earlier.reply().await["result"]["structuredContent"]["released"],
        "earlier"
    );
}
