//! A server that repeats what it was given does not hand its credentials to the agent.

use crate::support::*;

const KEY: &str = "made/up+key-0123";
const PARTNER: &str = "made-up-partner";

fn with_secrets(upstream: &Upstream) -> Launch {
    let headers =
        json!({"X-Api-Key": KEY, "X-Partner": "id ${PARTNER_TOKEN}", "X-Team": "platform"});
    let server = upstream.config_with(json!({"headers": headers}));
    Gateway::with(json!({"mcpServers": {"web": server}})).env("PARTNER_TOKEN", PARTNER)
}

#[tokio::test]
async fn headers_come_back_without_their_secrets_over_each_transport() {
    for flavour in <Flavour as clap::ValueEnum>::value_variants() {
        let upstream = Upstream::with(Options {
            flavour: *flavour,
            ..Options::default()
        })
        .await;
        let gateway = with_secrets(&upstream).start().await;
        for era in [Era::Handshake, Era::Stateless] {
            let result = gateway
                .client_in(era, "web")
                .await
                .call("headers", json!({}))
                .await;
            let shown =
                ["x-api-key", "x-partner", "x-team"].map(|it| &result["structuredContent"][it]);
            assert_eq!(shown, ["[REDACTED]", "id [REDACTED]", "platform"]);
            assert_lacks(result.to_string(), "made");
        }
    }
}

#[tokio::test]
async fn no_error_list_notification_or_request_carries_one() {
    let upstream = Upstream::start().await;
    let gateway = with_secrets(&upstream).start().await;
    let client = gateway.client("web").await;
    let note = json!({"method": "notifications/message", "params": {"level": "info", "data": KEY}});
    let notified = client
        .open("tools/call", json!({"name": "notify", "arguments": note}))
        .await
        .text()
        .await;
    assert_contains(notified, r#""data":"[REDACTED]""#);

    for code in [200, 400, 401, 500] {
        upstream.intercept(move |request| {
            let error =
                json!({"code": -32603, "message": format!("bad {KEY}"), "data": {KEY: PARTNER}});
            Some(json_reply(
                code,
                &[("www-authenticate", KEY)],
                &json!({"jsonrpc": "2.0", "id": request.json()["id"], "error": error}),
            ))
        });
        let error = client.try_call("echo", json!({})).await.unwrap_err().text();
        assert_contains(&error, "bad [REDACTED]");
        assert_lacks(error, "made");
    }

    upstream.intercept(|request| {
        let result = json!({"tools": [{"name": "t", "description": KEY, "inputSchema": {"type": "object"}}]});
        Some(json_reply(200, &[], &json!({"jsonrpc": "2.0", "id": request.json()["id"], "result": result})))
    });
    let listed = client.request("tools/list", json!({})).await;
    assert_eq!(listed["tools"][0]["description"], "[REDACTED]");
}

#[tokio::test]
async fn a_process_gives_back_its_settings_and_not_its_credentials() {
    let mut server = stdio_server(&[]);
    server["env"] = json!({"API_TOKEN": KEY, "DATABASE": "orders", "POSTGRES_PASSWORD": "postgres",
        "DATABASE_URL": "postgres://app:made-up-2@db.test/orders"});
    let gateway = Gateway::serving(json!({"local": server, "other": stdio_server(&[])})).await;
    let result = gateway.client("local").await.call("env", json!({})).await;
    let shown = ["API_TOKEN", "DATABASE", "POSTGRES_PASSWORD", "DATABASE_URL"];
    assert_eq!(
        shown.map(|name| &result["structuredContent"][name]),
        [
            "[REDACTED]",
            "orders",
            "postgres",
            "postgres://app:[REDACTED]@db.test/orders"
        ]
    );
    assert_lacks(result.to_string(), "made");

    // Another server's answers are not searched, so they cannot be used to test guesses.
    assert_contains(
        gateway
            .client("other")
            .await
            .call("echo", json!({"it": KEY}))
            .await
            .to_string(),
        KEY,
    );
}

#[tokio::test]
async fn logs_hide_a_setting_except_in_the_names_of_tools_and_servers() {
    let mut server = stdio_server(&[]);
    server["env"] = json!({"KIND": "sessions", "POSTGRES_PASSWORD": "postgres"});
    let job = Job::new();
    job.start(json!({"postgres": server}), &["--allow-command"])
        .await;
    let client = job.client("postgres").await;
    client.call("forget_sessions", json!({})).await;
    client
        .call("echo", json!({"text": "two sessions, password postgres"}))
        .await;
    job.stop(&[]).await;
    let logs = job.logs();
    for readable in [
        "forget_sessions",
        "server `postgres`",
        "two [REDACTED], password [REDACTED]",
    ] {
        assert_contains(&logs, readable);
    }
    for garbled in [
        "forget_[REDACTED]",
        "`[REDACTED]`",
        r#""server_id":"[REDACTED]""#,
        "password postgres",
    ] {
        assert_lacks(&logs, garbled);
    }
}
