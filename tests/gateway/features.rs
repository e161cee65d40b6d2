//! Every MCP feature, from a client of each era to a server of each era and transport.

use crate::support::*;

#[tokio::test]
async fn lists_and_results_are_the_servers_own() {
    let direct = Upstream::start().await;
    let direct = Client::new(&direct.url, None, Era::Handshake)
        .connect()
        .await;
    let completion = json!({"ref": {"type": "ref/prompt", "name": "test_prompt_with_arguments"}, "argument": {"name": "arg1", "value": "par"}});
    let requests = [
        (
            "tools/call",
            json!({"name": "echo", "arguments": {"a": [1, null]}}),
        ),
        ("tools/call", json!({"name": "test_multiple_content_types"})),
        ("tools/call", json!({"name": "test_error_handling"})),
        ("prompts/list", json!({})),
        (
            "prompts/get",
            json!({"name": "test_prompt_with_arguments", "arguments": {"arg1": "a", "arg2": "b"}}),
        ),
        ("resources/list", json!({})),
        ("resources/templates/list", json!({})),
        ("resources/read", json!({"uri": "test://static-binary"})),
        ("resources/read", json!({"uri": "test://template/7/data"})),
        ("completion/complete", completion),
    ];
    let tools = direct.request("tools/list", json!({})).await["tools"].take();

    Pairs::start()
        .await
        .each(async |Pair { client, .. }| {
            for (method, params) in &requests {
                let through = client.request(method, params.clone()).await;
                for (key, value) in direct
                    .request(method, params.clone())
                    .await
                    .as_object()
                    .unwrap()
                {
                    assert_eq!(through[key], *value, "{method}");
                }
                if client.era == Era::Stateless {
                    assert_eq!(through["resultType"], "complete", "{method}");
                }
            }
            let (mut listed, mut params, mut pages) = (Vec::new(), json!({}), 0);
            while pages == 0 || !params["cursor"].is_null() {
                let page = client.request("tools/list", params).await;
                listed.extend(page["tools"].as_array().unwrap().clone());
                (params, pages) = (json!({"cursor": page["nextCursor"]}), pages + 1);
            }
            assert!(pages > 1);
            assert_eq!(Value::from(listed), tools);
        })
        .await;
}

#[tokio::test]
async fn the_server_is_introduced_in_the_clients_era() {
    Pairs::start()
        .await
        .each(
            async |Pair {
                       client, server_era, ..
                   }| {
                let (introduction, info) = if client.era == Era::Handshake {
                    assert_eq!(client.version, "2025-11-25");
                    (client.server.clone(), client.server["serverInfo"].clone())
                } else {
                    let found = client.request("server/discover", json!({})).await;
                    assert_contains(found["supportedVersions"].to_string(), "2026-07-28");
                    let info = found["_meta"]["io.modelcontextprotocol/serverInfo"].clone();
                    (found, info)
                };
                assert_eq!(info["name"], "test-server");
                assert_eq!(
                    introduction["instructions"],
                    "Use this server in tests only."
                );
                assert_eq!(introduction["capabilities"]["resources"]["subscribe"], true);

                let spoken = if server_era == Era::Both {
                    client.era
                } else {
                    server_era
                };
                assert_eq!(
                    client.data("client", json!({})).await["stateless"],
                    spoken == Era::Stateless
                );
            },
        )
        .await;
}

#[tokio::test]
async fn progress_arrives_in_order_under_the_clients_token() {
    Pairs::start().await.each(async |Pair { client, .. }| {
        for token in [json!("tök"), json!(0)] {
            let params = json!({"name": "flood", "arguments": {"count": 30}, "_meta": {"progressToken": token}});
            let mut messages = client.open("tools/call", params).await.messages().await;
            assert_eq!(messages.pop().unwrap()["result"]["structuredContent"]["sent"], 30);
            assert_eq!(messages.len(), 30);
            for (n, message) in (1..).zip(&messages) {
                assert_eq!(message["params"]["progress"], n);
                assert_eq!(message["params"]["progressToken"], token);
            }
        }
    }).await;
}

#[tokio::test]
async fn logs_arrive_at_the_level_that_the_client_chose() {
    let pairs = Pairs::start().await;
    let logs_at = async |client: &Client, level: &str| {
        let mut params = json!({"name": "test_tool_with_logging"});
        if client.era == Era::Handshake {
            client
                .request("logging/setLevel", json!({"level": level}))
                .await;
        } else {
            params["_meta"] = json!({LOG_LEVEL: level});
        }
        let messages = client.open("tools/call", params).await.messages().await;
        assert!(messages.last().unwrap()["result"].is_object());
        messages
            .iter()
            .filter(|one| one["method"] == "notifications/message")
            .count()
    };
    let check = async |server| {
        for era in CLIENT_ERAS {
            let client = pairs.gateway.client_in(era, server).await;
            assert_eq!(logs_at(&client, "error").await, 0, "{era:?}>{server}");
            assert_eq!(logs_at(&client, "debug").await, 3, "{era:?}>{server}");
            assert_eq!(logs_at(&client, "error").await, 0, "{era:?}>{server}");
        }
    };
    futures_util::future::join_all(pairs.server_names().map(check)).await;
}

#[tokio::test]
async fn a_cancelled_call_is_cancelled_at_the_server() {
    Pairs::start()
        .await
        .each(async |Pair { client, name, .. }| {
            let params =
                json!({"name": "hold", "arguments": {"key": name}, "_meta": {"progressToken": 1}});
            let mut request = client.message("tools/call", params);
            request["id"] = "mine".into();
            let mut call = client.post(&request).send().await;
            assert_eq!(call.next().await["method"], "notifications/progress");

            if client.era == Era::Handshake {
                client
                    .notify("notifications/cancelled", json!({"requestId": "mine"}))
                    .await;
                assert_eq!(call.messages().await, Vec::<Value>::new());
            }
            drop(call);

            client
                .call("await_hold", json!({"key": name, "state": "cancelled"}))
                .await;
        })
        .await;
}

#[tokio::test]
async fn sampling_elicitation_and_roots_reach_the_client_and_its_answer_the_server() {
    Pairs::start()
        .await
        .each(async |Pair { client, .. }| {
            for method in ["sampling/createMessage", "elicitation/create", "roots/list"] {
                let (params, answer) = (json!({"novel": [method]}), json!({"alsoNovel": method}));
                let (questions, reply) = client
                    .converse("ask", json!({"method": method, "params": params}), &answer)
                    .await;
                assert_eq!(questions.len(), 1, "{reply}");
                assert_eq!(questions[0]["method"], method);
                assert_eq!(questions[0]["params"], params);
                assert_eq!(reply["result"]["structuredContent"]["result"], answer);
            }
            for (tool, count) in [("multi_round", 2), ("multiple_inputs", 3)] {
                let tool = format!("test_input_required_result_{tool}");
                let (questions, reply) = client
                    .converse(&tool, json!({}), &json!({"action": "decline"}))
                    .await;
                assert_eq!(questions.len(), count, "{reply}");
                assert_contains(reply["result"].to_string(), "decline");
            }
        })
        .await;
}

#[tokio::test]
async fn list_changes_and_subscribed_updates_reach_a_listening_client() {
    Pairs::start()
        .await
        .each(async |Pair { client, name, .. }| {
            let uri = format!("test://{name}");
            let mut stream = client.watch(&uri).await;

            client.call("notify", update_of("test://other")).await;
            client.call("notify", update_of(&uri)).await;
            let update = stream.next().await;
            assert_eq!(update["params"]["uri"], uri, "{update}");
            assert_eq!(
                update["params"]["_meta"][SUBSCRIPTION_ID].is_null(),
                client.era == Era::Handshake
            );

            for list in ["tools", "prompts", "resources"] {
                let method = format!("notifications/{list}/list_changed");
                client
                    .call("notify", json!({"outside": true, "method": method}))
                    .await;
                assert_eq!(stream.next().await["method"], method);
            }
        })
        .await;
}

#[tokio::test]
async fn unknown_methods_and_fields_pass_both_ways() {
    Pairs::start()
        .await
        .each(async |Pair { client, name, .. }| {
            let mut request =
                client.message("test/mirror", json!({"novel": name, "_meta": {"x/y": 1}}));
            request["extra"] = json!([true]);
            let result = client.post(&request).send().await.reply().await["result"].take();
            assert_eq!(
                (&result["novel"], &result["_meta"]["x/y"]),
                (&json!(name), &json!(1))
            );
            assert_eq!(
                client
                    .received_by_server("test/mirror")
                    .await
                    .pop()
                    .unwrap()["extra"],
                json!([true])
            );

            let params =
                json!({"name": "notify", "arguments": {"method": "x/novel", "params": {"n": 1}}});
            let first = client.open("tools/call", params).await.next().await;
            assert_eq!(
                first,
                json!({"jsonrpc": "2.0", "method": "x/novel", "params": {"n": 1}})
            );

            let error = client.try_request("x/absent", json!({})).await.unwrap_err();
            assert_eq!(
                (error.code, &*error.message),
                (-32601, "no method x/absent")
            );
        })
        .await;
}

#[tokio::test]
async fn the_official_rust_client_lists_and_calls_in_both_eras() {
    use rmcp::model::{CallToolRequestParams, ProtocolVersion};
    use rmcp::transport::StreamableHttpClientTransport;
    use rmcp::transport::streamable_http_client::StreamableHttpClientTransportConfig;
    use rmcp::{ClientLifecycleMode, ClientServiceExt};

    let pairs = Pairs::start().await;
    let routes = pairs
        .server_names()
        .map(|name| (format!("/mcp/{name}"), "echo"));
    for (path, tool) in routes.chain([("/mcp".into(), "handshake-stdio___echo")]) {
        let discover = ClientLifecycleMode::Discover {
            preferred_versions: vec![ProtocolVersion::V_2026_07_28],
        };
        for lifecycle in [ClientLifecycleMode::Initialize, discover] {
            eprintln!("{path} {lifecycle:?}");
            let config = StreamableHttpClientTransportConfig::with_uri(format!(
                "{}{path}",
                pairs.gateway.url
            ));
            let transport =
                StreamableHttpClientTransport::from_config(config.auth_header(Gateway::KEY));
            soon("the client to list and call", async {
                let client = ().serve_with_lifecycle(transport, lifecycle).await.unwrap();
                let tools = client.list_all_tools().await.unwrap();
                assert!(tools.iter().any(|listed| listed.name == tool));
                let arguments = json!({"a": 1});
                let call = CallToolRequestParams::new(tool)
                    .with_arguments(arguments.as_object().unwrap().clone());
                assert_eq!(
                    client.call_tool(call).await.unwrap().structured_content,
                    Some(arguments)
                );
                client.cancel().await.unwrap();
            })
            .await;
        }
    }
}
