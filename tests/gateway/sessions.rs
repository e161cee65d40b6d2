//! Handshake-era sessions, and the liberties that real clients take with them.

use crate::support::*;

async fn serving(settings: Value) -> (Upstream, Gateway) {
    let upstream = Upstream::start().await;
    let servers = json!({"web": upstream.config(), "local": stdio_server(&[])});
    let gateway = Gateway::serving_with(servers, settings).await;
    (upstream, gateway)
}

async fn ping_status(client: &Client) -> u16 {
    client.open("ping", json!({})).await.status
}

#[tokio::test]
async fn delete_ends_the_session_its_stream_and_the_servers_session() {
    let (upstream, gateway) = serving(json!({})).await;
    let client = gateway.client("web").await;
    let session = client.data("client", json!({})).await["session"].take();
    let mut stream = client.listen().await;

    client.http("DELETE").send().await.assert_status(200).await;

    assert_eq!(stream.next_raw().await, None);
    assert_eq!(ping_status(&client).await, 404);
    upstream
        .wait_for(|request| {
            request.verb == "DELETE" && request.header("mcp-session-id") == session.as_str()
        })
        .await;
}

#[tokio::test]
async fn an_idle_session_expires_and_one_in_use_does_not() {
    let (upstream, gateway) = serving(json!({"sessionTimeout": "1s"})).await;
    let busy = gateway.client("web").await;
    let _stream = busy.listen().await;
    let idle = gateway.client("web").await;

    upstream.wait_for(|request| request.verb == "DELETE").await;

    assert_eq!(
        (ping_status(&idle).await, ping_status(&busy).await),
        (404, 200)
    );
}

#[tokio::test]
async fn the_time_that_a_call_takes_is_not_idle() {
    let upstream = Upstream::start().await;
    let settings = json!({"sessionTimeout": "2s", "toolTimeout": "2500ms"});
    let gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
    let client = gateway.client("web").await;

    client
        .try_call("hold", json!({"key": "k"}))
        .await
        .unwrap_err();

    assert_eq!(ping_status(&client).await, 200);
}

#[tokio::test]
async fn past_max_sessions_the_longest_idle_one_goes() {
    let (_upstream, gateway) = serving(json!({"maxSessions": 2})).await;
    let (used, idle) = (gateway.client("local").await, gateway.client("local").await);
    assert_eq!(ping_status(&used).await, 200);

    let newest = gateway.client("local").await;

    assert_eq!(
        [
            ping_status(&idle).await,
            ping_status(&used).await,
            ping_status(&newest).await
        ],
        [404, 200, 200]
    );
}

#[tokio::test]
async fn a_second_get_takes_over_from_the_first() {
    let (_upstream, gateway) = serving(json!({})).await;
    for server in ["web", "local"] {
        let client = gateway.client(server).await;
        let (mut first, mut second) = (client.listen().await, client.listen().await);

        assert_eq!(first.next_raw().await, None);
        client.call("add_tool", json!({"name": "new"})).await;
        assert_eq!(
            second.next().await["method"],
            "notifications/tools/list_changed"
        );
    }
}

#[tokio::test]
async fn quiet_streams_and_quiet_calls_get_heartbeats() {
    let (upstream, gateway) = serving(json!({})).await;
    let client = gateway.client("web").await;
    let mut stream = client.listen().await;

    let mut call = client
        .open(
            "tools/call",
            json!({"name": "hold", "arguments": {"key": "quiet"}}),
        )
        .await;

    assert_eq!(call.next_event().await.unwrap(), ":\n\n");
    for _opening_then_heartbeat in 0..2 {
        assert_eq!(stream.next_event().await.unwrap(), ":\n\n");
    }
    upstream.release("quiet").await;
    assert_eq!(
        call.reply().await["result"]["structuredContent"]["released"],
        "quiet"
    );
}

#[tokio::test]
async fn hanging_up_does_not_cancel_and_pings_are_served_meanwhile() {
    let (_upstream, gateway) = serving(json!({})).await;
    for server in ["web", "local"] {
        let client = gateway.client(server).await;
        drop(client.hold("left").await);

        assert_eq!(client.request("ping", json!({})).await, json!({}));
        client.call("release", json!({"key": "left"})).await;
    }
}

#[tokio::test]
async fn the_requests_of_gh_aws_scripts_succeed() {
    let pairs = Pairs::start().await;
    let paths = pairs.server_names().map(|name| format!("/mcp/{name}"));
    for path in paths.chain(["/mcp".into()]) {
        for accept in [
            "*/*",
            "application/json",
            "application/json, text/event-stream",
        ] {
            let post = async |session: &str, message: Value| {
                let mut request = pairs
                    .gateway
                    .http("POST", &path)
                    .body(&message)
                    .header("accept", accept);
                if !session.is_empty() {
                    request = request.header("mcp-session-id", session);
                }
                let mut response = request.send().await;
                let session = response
                    .header("mcp-session-id")
                    .unwrap_or_default()
                    .to_owned();
                (response.status, session, response.messages().await.pop())
            };
            let bare = |method: &str| json!({"jsonrpc": "2.0", "id": 1, "method": method});

            let (status, _, pong) = post("", bare("ping")).await;
            assert_eq!(
                (status, &pong.unwrap()["result"]),
                (200, &json!({})),
                "{path}"
            );

            let mut hello = bare("initialize");
            hello["params"] = json!({"protocolVersion": "2024-11-05", "capabilities": {}, "clientInfo": {"name": "check", "version": "1"}});
            let (_, session, greeting) = post("", hello).await;
            assert_eq!(
                greeting.unwrap()["result"]["protocolVersion"],
                "2024-11-05",
                "{path}"
            );

            for session in [&*session, ""] {
                let (status, _, listed) = post(session, bare("tools/list")).await;
                assert!(
                    status == 200 && listed.unwrap()["result"]["tools"][0].is_object(),
                    "{path}"
                );
            }
            let (status, _, body) = post(
                &session,
                json!({"jsonrpc": "2.0", "method": "notifications/initialized"}),
            )
            .await;
            assert_eq!((status, body), (202, None), "{path}");
        }
    }
}

#[tokio::test]
async fn a_client_may_discover_and_then_initialize() {
    let (_upstream, gateway) = serving(json!({})).await;
    for server in ["web", "local"] {
        let newer = gateway.client_in(Era::Stateless, server).await;
        newer.request("server/discover", json!({})).await;
        let older = gateway.client(server).await;

        assert_eq!(older.tool_names().await, newer.tool_names().await);
        newer.http("GET").send().await.assert_status(405).await;
    }
}
