//! What must be in no log.

use super::*;

/// The name and text of every file, and stderr.
async fn everything_after_exit(gateway: &mut Gateway) -> String {
    let mut all = gateway.terminate().await.stderr;
    for entry in fs::read_dir(gateway.home().join("logs")).unwrap() {
        let path = entry.unwrap().path();
        all += &format!(
            "\n{}\n{}",
            path.display(),
            fs::read_to_string(&path).unwrap()
        );
    }
    all
}

#[tokio::test]
async fn no_key_token_or_secret_is_in_any_file() {
    let secrets = [
        Gateway::KEY,
        "value-of-env",
        "value-of-header",
        "value-for-collector",
        "ghs_0123456789abcdefXYZ",
        "eyJhbGci.eyJzdWIi.c2ln",
    ];
    let upstream = Upstream::scripted().await;
    let mut local = stdio_server(&[]);
    local["env"] = json!({"API_TOKEN": secrets[1]});
    let web = upstream.config_with(json!({"headers": {"x-api-key": secrets[2]}}));
    let config =
        json!({"mcpServers": {"local": local, "web": web}, "gateway": {"agentId": secrets[0]}});
    let mut gateway = logging(config)
        .env(
            "OTEL_EXPORTER_OTLP_HEADERS",
            format!("x-key={}", secrets[3]),
        )
        .start()
        .await;
    let (local, web) = (gateway.client("local").await, gateway.client("web").await);

    local.call("env", json!({})).await;
    web.call("headers", json!({})).await;
    for secret in secrets {
        local.call("stderr", json!({"text": secret})).await;
        web.try_call(secret, json!({secret: secret}))
            .await
            .unwrap_err();
        web.try_request(secret, json!({})).await.unwrap_err();
        let large = format!("{secret} {}", "x".repeat(20_000));
        web.call("echo", json!({"result": text_result(large)}))
            .await;
    }
    local.call("stderr", json!({"text": "the end"})).await;
    wait_for(&gateway, "local.log", "the end").await;

    let all = everything_after_exit(&mut gateway).await;
    secrets.iter().for_each(|secret| assert_lacks(&all, secret));
    assert_contains(
        records(&gateway)[1].to_string(),
        r#""API_TOKEN":"[REDACTED]""#,
    );
}

#[tokio::test]
async fn a_secret_across_a_cut_leaves_no_half() {
    let (mut gateway, client, _upstream) = scripted().await;
    let key = gateway.key.clone().unwrap();
    let lead = r#"{"name":"echo","arguments":{"text":""#.len();
    // Redaction shrinks the long token, which brings the far cut into the preview.
    for (start, cut) in [("xxxx", 1024), ("ghs_", 16 * 1024)] {
        let padding = "a".repeat(cut - lead - start.len() - 1 - 20);
        let text = format!("{start}{padding} {key} {}", "x".repeat(20_000));
        client.call("echo", json!({"text": text})).await;
    }
    assert_lacks(everything_after_exit(&mut gateway).await, &key[..12]);
}

#[tokio::test]
async fn an_enclaves_arguments_results_and_stderr_are_in_no_file() {
    let upstream = Upstream::scripted().await;
    let servers = json!({"local": stdio_server(&[]), "web": upstream.config()});
    let policies = json!({"enclave-key": {"servers": ["local", "web"], "enclave": true}});
    let settings = json!({"agentIds": ["enclave-key"], "agentPolicies": policies});
    let mut gateway = logging(json!({"mcpServers": servers, "gateway": settings}))
        .start()
        .await;
    let (local, web) = (gateway.client("local").await, gateway.client("web").await);
    let words = "confidential";

    let error = json!({"error": {"code": -32000, "message": words}});
    web.try_call("echo", error).await.unwrap_err();
    web.call("echo", json!({"text": words})).await;
    web.try_request("resources/read", json!({"uri": words}))
        .await
        .unwrap_err();
    local.call("stderr", json!({"text": words})).await;
    local
        .try_call("crash", json!({"stderr": words}))
        .await
        .unwrap_err();

    assert_lacks(everything_after_exit(&mut gateway).await, words);
    let records = records(&gateway);
    assert_eq!(records[0]["payload"]["params"]["name"], "echo");
    assert_eq!(
        records[1]["payload"]["error"],
        json!({"code": -32000, "message": "withheld"})
    );
}
