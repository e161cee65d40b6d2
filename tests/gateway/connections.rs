//! Connections to servers that break, go silent or stay down.

use crate::incumbent::{config, incumbent};
use crate::support::*;

#[tokio::test]
async fn a_read_whose_connection_breaks_is_sent_once_more_and_a_tool_call_is_not() {
    let upstream = Upstream::start().await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;

    upstream.intercept_next("prompts/list", Override::HangUp);
    client.request("prompts/list", json!({})).await;
    assert_eq!(upstream.messages("prompts/list").len(), 2);

    upstream.intercept(|_| Some(Override::HangUp));
    assert!(
        client
            .try_request("resources/list", json!({}))
            .await
            .is_err()
    );
    assert_eq!(upstream.messages("resources/list").len(), 2);
    assert!(client.try_call("count", json!({})).await.is_err());
    assert_eq!(upstream.messages("tools/call").len(), 1);
}

#[tokio::test]
async fn an_unanswered_ping_has_the_stream_opened_again() {
    for flavour in [Flavour::Json, Flavour::LegacySse] {
        let upstream = Upstream::with(Options {
            flavour,
            ..Options::default()
        })
        .await;
        let settings = json!({"keepaliveInterval": 1, "toolTimeout": 1});
        let gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
        let client = gateway.client("web").await;
        let _stream = client.listen().await;
        let streams = || {
            upstream
                .received()
                .iter()
                .filter(|it| it.verb == "GET")
                .count()
        };
        let before = streams();

        upstream.intercept(|request| request.is("ping").then_some(Override::Stall));
        eventually("another stream", async || streams() > before).await;
        upstream.stop_intercepting();
        eventually("a call to work", async || {
            client.try_call("count", json!({})).await.is_ok()
        })
        .await;
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn both_sides_of_a_waiting_call_have_tcp_keep_alive() {
    let upstream = Upstream::start().await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;
    upstream.intercept_next("tools/call", Override::Stall);
    let end = |url: &str| {
        format!(
            "0100007F:{:04X}",
            url::Url::parse(url).unwrap().port().unwrap()
        )
    };
    // A row has the local end, the remote end, and then in its sixth column the timer that runs.
    let is_probed = |column: usize, end: String| {
        std::fs::read_to_string("/proc/net/tcp")
            .unwrap()
            .lines()
            .any(|row| {
                let row = Vec::from_iter(row.split_whitespace());
                let left = row[5]
                    .strip_prefix("02:")
                    .map(|it| u32::from_str_radix(it, 16).unwrap());
                row[column] == end && left.is_some_and(|hundredths| hundredths <= 3000)
            })
    };
    let probed = async || is_probed(2, end(&upstream.url)) && is_probed(1, end(&gateway.url));
    tokio::select! {
        _ = client.try_call("count", json!({})) => panic!("the call did not wait"),
        () = eventually("keep-alive timers", probed) => {}
    }
}

#[tokio::test]
async fn a_server_that_is_down_does_not_hold_gh_aws_start_and_is_served_once_it_is_up() {
    let (up, down) = (Upstream::start().await, Upstream::start().await);
    down.intercept(|_| Some(status(503, &[])));
    let mut config = config(json!({"up": up.config(), "down": down.config()}));
    config["gateway"]["startupTimeout"] = 600.into();
    let gateway = incumbent(config).start().await;
    gateway.client("up").await.call("count", json!({})).await;
    down.stop_intercepting();
    gateway.wait_for_stderr("server `down` is running").await;
    gateway.client("down").await.call("count", json!({})).await;
}
