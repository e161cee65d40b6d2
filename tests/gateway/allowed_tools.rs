//! A server's `tools` list limits what clients see and what they can call.

use crate::support::*;

async fn allowing(tools: Value, options: Options) -> (Upstream, Gateway) {
    let upstream = Upstream::with(options).await;
    let gateway =
        Gateway::serving(json!({"web": upstream.config_with(json!({"tools": tools}))})).await;
    (upstream, gateway)
}

#[tokio::test]
async fn only_allowed_tools_are_listed() {
    for flavour in [Flavour::Json, Flavour::Sse] {
        for page_size in [None, Some(3)] {
            let options = Options {
                flavour,
                page_size,
                ..Options::default()
            };
            let (_upstream, gateway) = allowing(json!(["count", "echo", "absent"]), options).await;
            for era in [Era::Handshake, Era::Stateless] {
                let names = gateway.client_in(era, "web").await.tool_names().await;
                assert_eq!(
                    names,
                    ["echo", "count"],
                    "{flavour:?} {page_size:?} {era:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_star_allows_every_tool_as_the_server_describes_it() {
    let (upstream, gateway) = allowing(json!(["*"]), Options::default()).await;
    let direct = Client::new(&upstream.url, None, Era::Handshake)
        .connect()
        .await;
    assert_eq!(
        gateway
            .client("web")
            .await
            .request("tools/list", json!({}))
            .await,
        direct.request("tools/list", json!({})).await
    );
}

#[tokio::test]
async fn a_call_to_any_other_tool_never_reaches_the_server() {
    let (upstream, gateway) = allowing(json!(["echo"]), Options::default()).await;
    for era in [Era::Handshake, Era::Stateless] {
        let client = gateway.client_in(era, "web").await;
        for tool in ["count", "Echo", "echo2", "*"] {
            assert_contains(
                client.try_call(tool, json!({})).await.unwrap_err().text(),
                tool,
            );
        }
    }
    assert!(upstream.messages("tools/call").is_empty());
    assert_eq!(
        gateway
            .client("web")
            .await
            .data("echo", json!({"a": 1}))
            .await,
        json!({"a": 1})
    );
}

#[tokio::test]
async fn the_list_holds_for_a_stdio_server_and_for_it_alone() {
    let mut limited = stdio_server(&[]);
    limited["tools"] = json!(["echo"]);
    let gateway = Gateway::serving(json!({"limited": limited, "free": stdio_server(&[])})).await;
    let client = gateway.client("limited").await;
    assert_eq!(client.tool_names().await, ["echo"]);
    assert_contains(
        client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .text(),
        "count",
    );
    assert_eq!(
        gateway.client("free").await.data("count", json!({})).await["count"],
        1
    );
}

/// Parsers differ over which duplicate wins, and Go's matches keys in any case.
#[tokio::test]
async fn a_call_whose_name_could_be_read_two_ways_is_refused() {
    let (upstream, gateway) = allowing(json!(["echo"]), Options::default()).await;
    let client = gateway.client("web").await;
    for params in [
        r#"{"name":"echo","name":"count"}"#,
        r#"{"name":"count","name":"echo"}"#,
        r#"{"name":"echo","Name":"count"}"#,
        r#"{"NAME":"count","name":"echo"}"#,
        r#"{"name":"echo","n\u0061me":"count"}"#,
        r#"{"Name":"count"}"#,
        r#"{"name":["count"]}"#,
        r#"["count"]"#,
    ] {
        let body = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{params}}}"#);
        let reply = client.http("POST").body(body).send().await.reply().await;
        assert!(reply["error"].is_object(), "{params} gave {reply}");
        assert!(
            upstream.messages("tools/call").is_empty(),
            "{params} reached the server"
        );
    }
}

#[tokio::test]
async fn no_other_shape_of_message_carries_a_call_past_the_list() {
    let (upstream, gateway) = allowing(json!(["echo"]), Options::default()).await;
    let client = gateway.client("web").await;
    for body in [
        r#"{"jsonrpc":"2.0","method":"tools/call","params":{"name":"count"}}"#,
        r#"[{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"count"}}]"#,
        r#"{"jsonrpc":"2.0","id":1,"method":"tools\/call","params":{"name":"count"}}"#,
        r#"{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/call","params":{"name":"count"}}"#,
        r#"{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"},"params":{"name":"count"}}"#,
        r#"{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"},"Params":{"name":"count"}}"#,
    ] {
        client.http("POST").body(body).send().await.text().await;
        // A whole round trip, so that anything sent on in the background has arrived.
        client.call("echo", json!({})).await;
        let passed =
            |request: &Received| String::from_utf8_lossy(&request.body).contains(r#""count""#);
        assert!(
            !upstream.received().iter().any(passed),
            "{body} reached the server"
        );
    }
}
