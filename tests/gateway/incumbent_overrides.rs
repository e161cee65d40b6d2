//! Which of a flag, a variable and the config decides a payload or tracing setting.

use tempfile::TempDir;

use crate::incumbent::{config, incumbent};
use crate::support::*;

fn launch(upstream: &Upstream, settings: &Value) -> Launch {
    let mut config = config(json!({"web": upstream.config()}));
    for (key, value) in settings.as_object().unwrap() {
        config["gateway"][key] = value.clone();
    }
    incumbent(config)
}

/// Where a result of 2,000 bytes is said to be, if it is offloaded.
async fn payload_path(launch: Launch) -> Option<String> {
    let gateway = launch.start().await;
    let result = gateway
        .client("web")
        .await
        .call("large", json!({"bytes": 2000}))
        .await;
    let notice: Value =
        serde_json::from_str(result["content"][0]["text"].as_str().unwrap()).ok()?;
    Some(notice["payloadPath"].as_str().unwrap().into())
}

#[tokio::test]
async fn a_payload_flag_beats_its_variable_which_beats_the_config() {
    let (upstream, dir) = (Upstream::start().await, TempDir::new().unwrap());
    let path = |name| format!("{}/{name}", dir.path().display());
    for (key, variable, flag) in [
        ("payloadDir", "MCP_GATEWAY_PAYLOAD_DIR", "--payload-dir"),
        (
            "payloadPathPrefix",
            "MCP_GATEWAY_PAYLOAD_PATH_PREFIX",
            "--payload-path-prefix",
        ),
    ] {
        let mut settings = json!({"payloadDir": path("real"), "payloadSizeThreshold": 1000});
        settings[key] = path("config").into();
        let by_variable = || launch(&upstream, &settings).env(variable, path("variable"));
        for (launch, winner) in [
            (launch(&upstream, &settings), "config/"),
            (by_variable(), "variable/"),
            (by_variable().arg(flag).arg(path("flag")), "flag/"),
        ] {
            assert_contains(payload_path(launch).await.unwrap(), &path(winner));
        }
    }
}

#[tokio::test]
async fn a_variable_that_holds_the_default_yields_to_the_config_but_a_flag_does_not() {
    let (upstream, dir) = (Upstream::start().await, TempDir::new().unwrap());
    let settings = json!({"payloadDir": dir.path(), "payloadSizeThreshold": 1000});
    let with =
        |bytes| launch(&upstream, &settings).env("MCP_GATEWAY_PAYLOAD_SIZE_THRESHOLD", bytes);
    assert!(payload_path(with("524288")).await.is_some());
    assert_eq!(payload_path(with("524287")).await, None);
    assert_eq!(
        payload_path(with("1").arg("--payload-size-threshold=524288")).await,
        None
    );
}

/// The exports of a gateway that serves one call.
async fn exports(collector: &Upstream, launch: Launch) -> Vec<Received> {
    let before = collector.received().len();
    let mut gateway = launch.start().await;
    gateway.client("web").await.call("echo", json!({})).await;
    gateway.terminate().await;
    collector.received().split_off(before)
}

#[tokio::test]
async fn an_otlp_flag_beats_its_variable_which_beats_the_config() {
    let (upstream, collector) = (Upstream::start().await, Upstream::start().await);
    collector.intercept(|_| Some(status(200, &[])));
    let url = |name| format!("{}/{name}/v1/traces", collector.url);
    let settings =
        json!({"opentelemetry": {"endpoint": url("config"), "serviceName": "by-config"}});
    let by_variable = || {
        launch(&upstream, &settings)
            .env("OTEL_EXPORTER_OTLP_ENDPOINT", url("variable"))
            .env("OTEL_SERVICE_NAME", "by-variable")
    };
    let by_flag = by_variable()
        .arg("--otlp-endpoint")
        .arg(url("flag"))
        .arg("--otlp-service-name=by-flag");
    for (launch, winner) in [
        (launch(&upstream, &settings), "config"),
        (by_variable(), "variable"),
        (by_flag, "flag"),
    ] {
        let sent = exports(&collector, launch).await;
        assert_contains(&sent[0].target, &format!("/{winner}/"));
        assert_contains(sent[0].json().to_string(), &format!("by-{winner}"));
    }
    for (rate, is_kept) in [("1", true), ("0", false)] {
        let sent = exports(
            &collector,
            by_variable().arg("--otlp-sample-rate").arg(rate),
        )
        .await;
        let has_call = |export: &Received| export.json().to_string().contains("tools/call");
        assert_eq!(sent.iter().any(has_call), is_kept);
    }
}
