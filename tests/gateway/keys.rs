//! The gateway's key: who gets in, and where the key never goes.

use crate::support::*;

const KEY: &str = Gateway::KEY;

async fn keyed(upstream: &Upstream) -> Gateway {
    Gateway::serving_with(json!({"web": upstream.config()}), json!({})).await
}

fn call(gateway: &Gateway) -> Request {
    let client = gateway.client_at(Era::Handshake, "/mcp/web");
    client.post(&client.message("tools/call", json!({"name": "count"})))
}

#[tokio::test]
async fn the_key_is_accepted_bare_or_after_bearer() {
    let upstream = Upstream::start().await;
    let gateway = keyed(&upstream).await;
    for value in [KEY.into(), format!("Bearer {KEY}"), format!("bearer {KEY}")] {
        let client = Client::new(
            &format!("{}/mcp/web", gateway.url),
            Some(&value),
            Era::Handshake,
        );
        client.connect().await.call("count", json!({})).await;
    }
    assert_eq!(upstream.messages("tools/call").len(), 3);
}

#[tokio::test]
async fn a_missing_or_wrong_key_is_401_and_reaches_no_server() {
    let upstream = Upstream::start().await;
    let gateway = keyed(&upstream).await;
    let wrong = [
        "wrong".into(),
        "Bearer wrong".into(),
        KEY[..KEY.len() - 1].into(),
        format!("{KEY}x"),
        KEY.to_uppercase(),
        format!("Basic {KEY}"),
    ];
    let requests = wrong
        .iter()
        .map(|value| call(&gateway).header("authorization", value))
        .chain([
            call(&gateway).without("authorization"),
            call(&gateway)
                .without("authorization")
                .header("x-agent-id", KEY),
        ]);

    for request in requests {
        let mut response = request.send().await;
        assert_eq!(response.status, 401);
        let body = response.json().await;
        assert_eq!(body["error"], "unauthorized");
        assert!(body["message"].is_string(), "{body}");
        assert_lacks(body.to_string(), KEY);
    }
    assert!(upstream.messages("tools/call").is_empty());
}

#[tokio::test]
async fn a_malformed_authorization_header_is_400() {
    let upstream = Upstream::start().await;
    let gateway = keyed(&upstream).await;
    let mut response = call(&gateway)
        .header("authorization", "two\tparts")
        .send()
        .await;
    assert_eq!(response.status, 400);
    assert_eq!(response.json().await["error"], "bad_request");
}

#[tokio::test]
async fn a_session_id_does_not_stand_in_for_the_key() {
    let upstream = Upstream::start().await;
    let gateway = keyed(&upstream).await;
    let client = gateway.client("web").await;
    let list = client.post(&client.message("tools/list", json!({})));
    for request in [list, client.http("GET"), client.http("DELETE")] {
        assert_eq!(request.without("authorization").send().await.status, 401);
    }
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn each_of_several_keys_works() {
    let upstream = Upstream::start().await;
    let settings =
        json!({"port": 8080, "domain": "localhost", "agentIds": ["first-key", "second-key"]});
    let config = json!({"mcpServers": {"web": upstream.config()}, "gateway": settings});
    let gateway = Gateway::with(config).start().await;
    for (key, status) in [("first-key", 200), ("second-key", 200), ("third-key", 401)] {
        assert_eq!(
            call(&gateway)
                .header("authorization", key)
                .send()
                .await
                .status,
            status,
            "{key}"
        );
    }
}

#[tokio::test]
async fn a_config_without_a_key_gets_a_random_one() {
    let upstream = Upstream::start().await;
    let servers = json!({"web": upstream.config()});
    let (one, other) = tokio::join!(Gateway::serving(servers.clone()), Gateway::serving(servers));
    let key = one.key.clone().unwrap();
    assert!(key.len() >= 22, "{key} is too short for 128 bits");
    assert_eq!(call(&one).send().await.status, 200);
    assert_eq!(call(&one).without("authorization").send().await.status, 401);
    assert_eq!(
        call(&other)
            .header("authorization", key)
            .send()
            .await
            .status,
        401
    );
}

#[tokio::test]
async fn a_server_gets_its_configured_headers_and_never_the_key() {
    let (open, guarded) = (Upstream::start().await, Upstream::start().await);
    let headers = json!({"Authorization": "Bearer of-the-server", "X-Team": "docs"});
    let servers =
        json!({"open": open.config(), "guarded": guarded.config_with(json!({"headers": headers}))});
    let gateway = Gateway::serving_with(servers, json!({})).await;

    let to_open = gateway.client("open").await.given("headers").await;
    let to_guarded = gateway.client("guarded").await.given("headers").await;

    assert_eq!(to_open.get("authorization"), None);
    assert_eq!(to_open.get("x-team"), None);
    assert_eq!(to_guarded["authorization"], "Bearer of-the-server");
    assert_eq!(to_guarded["x-team"], "docs");
    for request in [open.received(), guarded.received()].concat() {
        assert_lacks(format!("{request:?}"), KEY);
    }
}

#[tokio::test]
async fn no_key_is_logged() {
    let upstream = Upstream::start().await;
    let logs = tempfile::tempdir().unwrap();
    let settings = json!({"port": 8080, "domain": "localhost", "agentId": KEY});
    let servers = json!({"web": upstream.config(), "local": stdio_server(&[])});
    let launch = Gateway::with(json!({"mcpServers": servers, "gateway": settings}));
    let mut gateway = launch
        .arg("--log-dir")
        .arg(logs.path())
        .env("DEBUG", "*")
        .start()
        .await;

    call(&gateway).send().await.reply().await;
    call(&gateway)
        .header("authorization", "a-mistyped-key")
        .send()
        .await;
    gateway
        .client("local")
        .await
        .call("stderr", json!({"text": format!("I saw {KEY}")}))
        .await;
    let mut written = gateway.terminate().await.stderr;

    let mut paths = vec![logs.path().to_owned()];
    while let Some(path) = paths.pop() {
        written += path.to_str().unwrap();
        match path.read_dir() {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => written += &std::fs::read_to_string(path).unwrap(),
        }
    }
    assert_lacks(&written, KEY);
    assert_lacks(&written, "a-mistyped-key");
}

#[tokio::test]
async fn no_auth_serves_without_a_key_on_loopback() {
    let config = json!({"mcpServers": {"web": stdio_server(&[])}});
    let gateway = Gateway::with(config).arg("--no-auth").start().await;
    let reply = call(&gateway)
        .without("authorization")
        .send()
        .await
        .reply()
        .await;
    assert_eq!(reply["result"]["structuredContent"]["count"], 1);
}

#[tokio::test]
async fn no_auth_is_refused_beyond_loopback() {
    let upstream = Upstream::start().await;
    let launch = Gateway::with(json!({"mcpServers": {"web": upstream.config()}}));
    let exit = launch.arg("--no-auth").listen("0.0.0.0:0").refused().await;
    assert_contains(&exit.stderr, "--no-auth");
    assert_contains(&exit.stderr, "loopback");
    assert!(upstream.received().is_empty());
}
