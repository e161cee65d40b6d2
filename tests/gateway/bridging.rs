//! What only matters between the eras: mirrored headers, and calls that wait for input.

use crate::support::*;

const HEADER_TOOL: &str = "test_header_parameter";

#[tokio::test]
async fn a_header_that_disagrees_with_the_body_is_refused_before_the_server_sees_it() {
    let upstream = Upstream::start().await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    for era in CLIENT_ERAS {
        let client = gateway.client_in(era, "web").await;
        let message = client.message("tools/call", json!({"name": "count"}));
        let call = || client.post(&message);
        let mut requests = vec![
            call().header("mcp-method", "tools/list"),
            call().header("mcp-name", "echo"),
            call().header("mcp-name", "=?base64?ZWNobw==?="),
        ];
        if era == Era::Stateless {
            requests.push(call().header("mcp-protocol-version", "2025-11-25"));
            requests.extend(
                ["mcp-method", "mcp-name", "mcp-protocol-version"].map(|name| call().without(name)),
            );
        }
        for request in requests {
            let mut response = request.send().await;
            let reply = response.json().await;
            assert_eq!(
                (response.status, &reply["error"]["code"]),
                (400, &json!(-32020)),
                "{reply}"
            );
            assert_eq!(reply["id"], message["id"]);
        }
    }
    assert!(upstream.messages("tools/call").is_empty());
}

#[tokio::test]
async fn an_unknown_version_is_refused_with_the_known_ones() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let mut client = gateway.client_in(Era::Stateless, "local").await;
    client.version = "2099-01-01".into();

    let error = client.try_call("count", json!({})).await.unwrap_err();

    assert_eq!(error.code, -32022);
    assert_contains(error.data["supported"].to_string(), "2026-07-28");
}

#[tokio::test]
async fn parameter_headers_are_written_for_older_clients_and_checked_for_newer_ones() {
    Pairs::start()
        .await
        .each(async |Pair { client, .. }| {
            let params = json!({"name": HEADER_TOOL, "arguments": {"region": "süd"}});
            let call = || client.post(&client.message("tools/call", params.clone()));
            let mut agreeing = call();
            if client.era == Era::Stateless {
                for request in [call(), call().header("mcp-param-region", "nord")] {
                    let mut response = request.send().await;
                    assert_eq!(response.reply().await["error"]["code"], -32020);
                    assert_eq!(response.status, 400);
                }
                agreeing = agreeing.header("mcp-param-region", "=?base64?c8O8ZA==?=");
            }
            let reply = agreeing.send().await.reply().await;
            assert_contains(reply["result"].to_string(), "süd");
        })
        .await;
}

#[tokio::test]
async fn a_parked_call_is_taken_up_once_and_only_by_its_own_retry() {
    let upstream = Upstream::start().await;
    let gateway =
        Gateway::serving(json!({"web": upstream.config(), "local": stdio_server(&[])})).await;
    for server in ["web", "local"] {
        let client = gateway.client_in(Era::Stateless, server).await;
        let parked = client.call("ask", json!({"method": "roots/list"})).await;
        let retry = async |tool: &str, state: &Value, answers: Value| {
            let params = json!({"name": tool, "requestState": state, "inputResponses": answers});
            client.try_request("tools/call", params).await
        };
        let answers = || json!({"input": {"roots": []}});

        for (tool, state) in [
            ("ask", &json!("guessed")),
            ("count", &parked["requestState"]),
            ("count", &json!(7)),
        ] {
            let error = retry(tool, state, answers()).await.unwrap_err();
            assert_eq!(error.code, -32602);
            assert_contains(error.message, "requestState");
        }
        let again = retry("ask", &parked["requestState"], json!({}))
            .await
            .unwrap();
        assert_eq!(again["inputRequests"], parked["inputRequests"]);

        let done = retry("ask", &again["requestState"], answers())
            .await
            .unwrap();
        assert_eq!(done["structuredContent"]["result"], json!({"roots": []}));
        for used in [&parked, &again] {
            assert_eq!(
                retry("ask", &used["requestState"], answers())
                    .await
                    .unwrap_err()
                    .code,
                -32602
            );
        }
    }
    assert_eq!(upstream.messages("tools/call").len(), 1);
}

#[tokio::test]
async fn a_retry_that_lost_its_state_does_not_run_the_tool_again() {
    let upstream = Upstream::start().await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client_in(Era::Stateless, "web").await;
    let arguments = json!({"method": "roots/list"});
    client.call("ask", arguments.clone()).await;

    let retry =
        json!({"name": "ask", "arguments": arguments, "inputResponses": {"input": {"roots": []}}});
    let error = client.try_request("tools/call", retry).await.unwrap_err();

    assert_contains(error.message, "requestState");
    assert_eq!(upstream.messages("tools/call").len(), 1);
}

#[tokio::test]
async fn a_question_that_the_client_cannot_take_is_an_error_at_once() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let incapable = async |era| {
        let mut client = gateway.client_at(era, "/mcp/local");
        client.capabilities = json!({});
        client.connect().await
    };
    let sample = || json!({"method": "sampling/createMessage"});

    let told = incapable(Era::Handshake).await.data("ask", sample()).await;
    assert_contains(told["error"].to_string(), "sampling");

    let newer = incapable(Era::Stateless).await;
    let error = newer.try_call("ask", sample()).await.unwrap_err();
    assert_eq!(error.code, -32021);
    assert_eq!(error.data["requiredCapabilities"], json!({"sampling": {}}));
    assert!(newer.data("ask", json!({"method": "x/novel"})).await["error"].is_object());
}

#[tokio::test]
async fn an_older_clients_refusal_fails_its_call_to_a_newer_server() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&["--era", "stateless"])})).await;
    let client = gateway.client("local").await;
    let mut call = client
        .open(
            "tools/call",
            json!({"name": "ask", "arguments": {"method": "roots/list"}}),
        )
        .await;

    let refusal = json!({"jsonrpc": "2.0", "id": call.next().await["id"], "error": {"code": -1, "message": "not today"}});
    client.post(&refusal).send().await.assert_status(202).await;

    assert_contains(call.reply().await["error"].to_string(), "not today");
}

#[tokio::test]
async fn an_older_client_can_cancel_a_call_that_waits_for_its_input() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&["--era", "stateless"])})).await;
    let client = gateway.client("local").await;
    let request = client.message(
        "tools/call",
        json!({"name": "ask", "arguments": {"method": "roots/list"}}),
    );
    let mut call = client.post(&request).send().await;
    let question = call.next().await;

    client
        .notify(
            "notifications/cancelled",
            json!({"requestId": request["id"]}),
        )
        .await;
    client.answer(&question, json!({"roots": []})).await;

    assert_eq!(call.messages().await, Vec::<Value>::new());
}
