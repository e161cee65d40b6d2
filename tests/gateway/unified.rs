//! `/mcp`: all servers as one.

use crate::support::*;

const SHARED: &str = "test://watched-resource";
const SECONDS_COPY: &str = "mcp-gateway:new:test://watched-resource";

async fn old_and_new() -> (Upstream, Gateway) {
    let old = Upstream::start().await;
    let new = stdio_server(&["--era", "stateless", "--page-size", "7"]);
    let gateway = Gateway::serving(json!({"old": old.config(), "new": new})).await;
    (old, gateway)
}

async fn connect(gateway: &Gateway, era: Era) -> Client {
    gateway.client_at(era, "/mcp").connect().await
}

#[tokio::test]
async fn tools_prompts_and_completion_go_by_the_servers_name() {
    let (_old, gateway) = old_and_new().await;
    let own = gateway.client("old").await.tool_names().await;
    let all = ["old", "new"].map(|server| {
        own.iter()
            .map(|tool| format!("{server}___{tool}"))
            .collect::<Vec<_>>()
    });
    for era in CLIENT_ERAS {
        let client = connect(&gateway, era).await;
        assert_eq!(client.tool_names().await, all.concat());
        let prompts = client.request("prompts/list", json!({})).await.to_string();
        for server in ["old", "new"] {
            assert_eq!(
                client.data(&format!("{server}___client"), json!({})).await["stateless"],
                server == "new"
            );
            let (_, reply) = client
                .converse(
                    &format!("{server}___ask"),
                    json!({"method": "roots/list"}),
                    &json!({"roots": []}),
                )
                .await;
            assert_eq!(
                reply["result"]["structuredContent"]["result"],
                json!({"roots": []})
            );

            let name = format!("{server}___test_simple_prompt");
            assert_contains(&prompts, &name);
            assert_contains(
                client
                    .request("prompts/get", json!({"name": name}))
                    .await
                    .to_string(),
                "a simple prompt",
            );
            for about in [
                json!({"type": "ref/prompt", "name": name}),
                json!({"type": "ref/resource", "uri": "test://template/{id}/data"}),
            ] {
                let params = json!({"ref": about, "argument": {"name": "id", "value": "te"}});
                assert_eq!(
                    client.request("completion/complete", params).await["completion"]["values"],
                    json!(["test"])
                );
            }
        }
        assert_contains(
            client
                .try_call("echo", json!({}))
                .await
                .unwrap_err()
                .message,
            "server___name",
        );
    }
}

#[tokio::test]
async fn a_uri_that_two_servers_list_is_read_from_the_one_meant() {
    let (old, gateway) = old_and_new().await;
    for era in CLIENT_ERAS {
        let client = connect(&gateway, era).await;
        assert_contains(
            client
                .request("resources/list", json!({}))
                .await
                .to_string(),
            SECONDS_COPY,
        );
        let templates = client.request("resources/templates/list", json!({})).await;
        assert_eq!(
            templates["resourceTemplates"][1]["uriTemplate"],
            "mcp-gateway:new:test://template/{id}/data"
        );

        for (uri, from_old) in [
            (SHARED, 1),
            (SECONDS_COPY, 0),
            ("test://template/1/data", 1),
            ("mcp-gateway:new:test://template/1/data", 0),
        ] {
            let before = old.messages("resources/read").len();
            let read = client.request("resources/read", json!({"uri": uri})).await;
            assert_eq!(read["contents"][0]["uri"], uri);
            assert_eq!(
                old.messages("resources/read").len() - before,
                from_old,
                "{uri}"
            );
        }
        let absent = client
            .try_request("resources/read", json!({"uri": "test://absent"}))
            .await;
        assert_eq!(
            absent.unwrap_err().code,
            if era == Era::Handshake {
                -32002
            } else {
                -32602
            }
        );
    }
}

#[tokio::test]
async fn an_update_names_the_uri_that_was_subscribed_to() {
    let (_old, gateway) = old_and_new().await;
    for era in CLIENT_ERAS {
        for (server, uri) in [("old", SHARED), ("new", SECONDS_COPY)] {
            let client = connect(&gateway, era).await;
            let mut stream = client.watch(uri).await;

            client
                .call(&format!("{server}___notify"), update_of(SHARED))
                .await;
            assert_eq!(stream.next().await["params"]["uri"], uri);
            client
                .call(&format!("{server}___test_trigger_tool_change"), json!({}))
                .await;
            assert_eq!(
                stream.next().await["method"],
                "notifications/tools/list_changed"
            );
        }
    }
}

#[tokio::test]
async fn a_dead_or_stalled_server_neither_hides_nor_stalls_the_others() {
    let (stalled, dead, live) = (
        Upstream::start().await,
        Upstream::start().await,
        Upstream::start().await,
    );
    let servers =
        json!({"stalled": stalled.config(), "dead": dead.config(), "live": live.config()});
    let gateway = Gateway::serving_with(servers, json!({"toolTimeout": 600})).await;
    stalled.intercept(|_| Some(Override::Stall));
    dead.intercept(|_| Some(Override::HangUp));
    live.intercept(|request| {
        let body =
            json!({"jsonrpc": "2.0", "id": request.json()["id"], "result": {"contents": []}});
        request
            .is("resources/read")
            .then(|| Override::Respond(hyper::Response::new(body.to_string())))
    });
    let (older, newer) = (
        connect(&gateway, Era::Handshake).await,
        connect(&gateway, Era::Stateless).await,
    );

    let (listed, unlisted, ..) = tokio::join!(
        newer.request("tools/list", json!({})),
        older.request("resources/read", json!({"uri": "test://in-no-list"})),
        older.listen(),
        older.notify("x/novel", json!({})),
        older.request("logging/setLevel", json!({"level": "info"})),
        newer.watch(SHARED),
    );

    assert_contains(listed["tools"].to_string(), "live___count");
    let missing = listed["_meta"]["mcp-gateway/unavailable"]
        .as_object()
        .unwrap();
    assert_eq!(missing.keys().collect::<Vec<_>>(), ["stalled", "dead"]);
    assert_eq!(unlisted["contents"], json!([]));
    assert_eq!(older.data("live___count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn the_unified_flag_points_clients_at_the_one_endpoint() {
    let mut server = stdio_server(&[]);
    server["tools"] = json!(["echo"]);
    let gateway = Gateway::with(json!({"mcpServers": {"local": server}}))
        .arg("--unified")
        .start()
        .await;

    let entry = &gateway.document["mcpServers"]["local"];
    assert!(entry["url"].as_str().unwrap().ends_with("/mcp"), "{entry}");
    assert_eq!(
        entry["tools"],
        json!(connect(&gateway, Era::Handshake).await.tool_names().await)
    );
}
