//! Pausing calls to a server that keeps reporting a rate limit.

use crate::support::*;

const HIT: &str = "API rate limit exceeded for user";

async fn limited(settings: Value) -> (Gateway, Client, Upstream) {
    let upstream = Upstream::scripted().await;
    let servers = json!({"web": upstream.config_with(settings), "other": upstream.config()});
    let gateway = Gateway::serving(servers).await;
    let client = gateway.client("web").await;
    (gateway, client, upstream)
}

async fn reports(client: &Client, text: &str) {
    let result = error_result(text);
    assert_eq!(client.call("echo", json!({"result": result})).await, result);
}

async fn refusal(client: &Client) -> String {
    let message = client
        .try_call("count", json!({}))
        .await
        .unwrap_err()
        .message;
    assert_contains(&message, "calls are paused");
    message
}

async fn seconds_left(client: &Client) -> u64 {
    refusal(client)
        .await
        .rsplit(' ')
        .nth(1)
        .unwrap()
        .parse()
        .unwrap()
}

#[tokio::test]
async fn three_hits_in_a_row_pause_that_servers_tool_calls() {
    let (gateway, client, upstream) = limited(json!({})).await;
    for text in [
        "429 Too Many Requests",
        "a Secondary Rate Limit",
        "403: rate limit",
    ] {
        reports(&client, text).await;
    }

    assert!((20..=60).contains(&seconds_left(&client).await));
    assert_eq!(upstream.messages("tools/call").len(), 3);
    assert!(!client.tool_names().await.is_empty());
    gateway.client("other").await.call("count", json!({})).await;
}

#[tokio::test]
async fn any_other_result_resets_the_count() {
    let (_gateway, client, _upstream) = limited(json!({"rate_limit_threshold": 2})).await;
    let mut nested = text_result(HIT);
    nested["structuredContent"] = json!({"isError": true});
    for other in [
        text_result(HIT),
        nested,
        error_result("no rate limit is set"),
    ] {
        reports(&client, HIT).await;
        client.call("echo", json!({"result": other})).await;
    }
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn a_protocol_error_leaves_the_count_alone() {
    let (_gateway, client, _upstream) = limited(json!({"rate_limit_threshold": 2})).await;
    reports(&client, HIT).await;
    client.try_call("missing", json!({})).await.unwrap_err();
    reports(&client, HIT).await;
    refusal(&client).await;
}

#[tokio::test]
async fn the_pause_is_the_reported_one_up_to_an_hour() {
    for (time, seconds) in [
        ("500s", 500),
        ("12m05s", 725),
        ("99999h", 3600),
        ("a while", 200),
    ] {
        let settings = json!({"rate_limit_threshold": 1, "rate_limit_cooldown": 200});
        let (_gateway, client, _upstream) = limited(settings).await;
        reports(&client, &format!("{HIT} [rate reset in {time}]")).await;
        assert!(
            (seconds - 40..=seconds).contains(&seconds_left(&client).await),
            "{time}"
        );
    }
}

#[tokio::test]
async fn after_the_pause_one_call_probes_and_its_success_ends_it() {
    let (_gateway, client, upstream) = limited(json!({"rate_limit_threshold": 1})).await;
    reports(&client, &format!("{HIT} [rate reset in 0s]")).await;
    // This probe teaches nothing, so the next call probes.
    client.try_call("missing", json!({})).await.unwrap_err();

    let meanwhile = async {
        upstream.wait_for_hold("probe", Hold::Held).await;
        refusal(&client).await;
        upstream.release("probe").await;
    };
    tokio::join!(client.call("hold", json!({"key": "probe"})), meanwhile);

    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn a_probe_that_is_limited_pauses_again_at_once() {
    let (_gateway, client, _upstream) = limited(json!({})).await;
    for _ in 0..3 {
        reports(&client, &format!("{HIT} [rate reset in 0s]")).await;
    }
    reports(&client, HIT).await;
    refusal(&client).await;
}

#[tokio::test]
async fn a_call_from_before_the_pause_does_not_end_it() {
    let (_gateway, client, upstream) = limited(json!({"rate_limit_threshold": 1})).await;
    let meanwhile = async {
        upstream.wait_for_hold("early", Hold::Held).await;
        reports(&client, HIT).await;
        upstream.release("early").await;
    };
    tokio::join!(client.call("hold", json!({"key": "early"})), meanwhile);
    refusal(&client).await;
}
