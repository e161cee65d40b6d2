//! The command line of gh-aw's default gateway, and the image's entry point.

use crate::support::*;

pub fn config(servers: Value) -> Value {
    json!({
        "mcpServers": servers,
        "gateway": {"port": 8080, "domain": "awmg-mcpg", "agentId": Gateway::KEY},
    })
}

/// Reads `config` from stdin, which then ends, and logs under its own home.
pub fn incumbent(config: impl ToString) -> Launch {
    Gateway::with(config)
        .command_line(&["--config-stdin", "--listen", "127.0.0.1:0"])
        .env("MCP_GATEWAY_LOG_DIR", "logs")
}

fn entrypoint(config: Value) -> Launch {
    incumbent(config)
        .command_line(&["entrypoint"])
        .env("MCP_GATEWAY_HOST", "127.0.0.1")
        .env("MCP_GATEWAY_PORT", "0")
        .env("MCP_GATEWAY_DOMAIN", "awmg-mcpg")
        .env("MCP_GATEWAY_AGENT_ID", Gateway::KEY)
}

/// The `error` of the payload that must be the whole of stdout.
pub async fn failure(launch: Launch) -> Value {
    let exit = launch.refused().await;
    assert_eq!(exit.code, Some(1), "{exit:?}");
    assert_lacks(format!("{exit:?}"), Gateway::KEY);
    let payload: Value = serde_json::from_str(&exit.stdout).unwrap();
    assert_eq!(payload["error"]["code"], -32000);
    payload["error"].clone()
}

pub async fn failure_message(launch: Launch) -> String {
    failure(launch).await["message"].as_str().unwrap().into()
}

#[tokio::test]
async fn stdout_is_one_document_with_the_listen_host_and_every_server() {
    let upstream = Upstream::start().await;
    let broken = Upstream::start().await;
    broken.intercept(|_| Some(status(403, &[])));
    let servers =
        json!({"web": upstream.config_with(json!({"tools": ["echo"]})), "broken": broken.config()});
    let mut gateway = incumbent(config(servers)).arg("-vv").start().await;

    let (url, headers) = (gateway.url.clone(), json!({"Authorization": Gateway::KEY}));
    assert_lacks(&url, ":8080");
    let exit = gateway.terminate().await;
    assert_eq!(
        serde_json::from_str::<Value>(&exit.stdout).unwrap(),
        json!({"mcpServers": {
            "web": {"type": "http", "url": format!("{url}/mcp/web"), "headers": headers, "tools": ["echo"]},
            "broken": {"type": "http", "url": format!("{url}/mcp/broken"), "headers": headers},
        }})
    );
    assert_lacks(exit.stderr, Gateway::KEY);
}

#[tokio::test]
async fn the_end_of_stdin_is_no_shutdown_but_close_is() {
    let upstream = Upstream::start().await;
    let mut gateway = incumbent(config(json!({"web": upstream.config()})))
        .start()
        .await;
    let client = gateway.client("web").await;
    assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
    gateway
        .http("POST", "/close")
        .send()
        .await
        .assert_status(200)
        .await;
    assert_eq!(gateway.exited().await.code, Some(0));
}

#[tokio::test]
async fn the_default_address_is_loopback_port_3000() {
    let exit = Job::outside_actions().run(&["--help"]).await;
    assert_contains(exit.stdout, "127.0.0.1:3000]");
}

#[tokio::test]
async fn the_last_of_routed_and_unified_decides() {
    let upstream = Upstream::start().await;
    for (first, last, path) in [
        ("--routed", "--unified", "/mcp"),
        ("--unified", "--routed", "/mcp/web"),
    ] {
        let launch = incumbent(config(json!({"web": upstream.config()})));
        let gateway = launch.arg(first).arg(last).start().await;
        assert_eq!(
            gateway.document["mcpServers"]["web"]["url"],
            format!("{}{path}", gateway.url)
        );
    }
}

#[tokio::test]
async fn a_toml_file_needs_no_gateway_section() {
    let upstream = Upstream::start().await;
    let gateway = incumbent(format!(
        "[servers.web]\ntype = 'http'\nurl = '{}'",
        upstream.url
    ))
    .file_name("config.toml")
    .command_line(&["-c", "config.toml", "-l", "127.0.0.1:0"])
    .start()
    .await;
    assert_eq!(gateway.key.as_ref().unwrap().len(), 64);
}

#[tokio::test]
async fn a_config_error_exits_1_with_an_error_payload() {
    let upstream = Upstream::start().await;
    for key in ["port", "domain", "agentId"] {
        let mut config = config(json!({"web": upstream.config()}));
        config["gateway"].as_object_mut().unwrap().remove(key);
        let error = failure(incumbent(config)).await;
        let found = &error["data"]["diagnostics"][0];
        assert_eq!(found["path"], "gateway");
        assert_eq!(found["message"], format!("missing `{key}`"));
    }
    for text in ["", "{", r#"{"mcpServers": {}}"#] {
        assert_contains(failure_message(incumbent(text)).await, "is not valid");
    }
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn a_command_outside_a_container_is_refused() {
    let launch = incumbent(config(json!({"local": stdio_server(&[])})));
    assert_contains(failure_message(launch).await, "mcpServers.local.command");
}

#[tokio::test]
async fn an_unsupported_flag_or_command_is_refused_by_name() {
    let job = Job::outside_actions();
    for args in [
        &["completion", "bash"][..],
        &["--guards-mode", "strict", "--config-stdin"],
        &["--guard-policy-json={}"],
        &["--allowonly-scope-public"],
        &["--wasm-cache-dir", "cache"],
        &["--tls-ca", "ca.pem"],
        &["--hmac-secret=signing-secret"],
        &["--url-domain-audit"],
    ] {
        let name = args[0].split('=').next().unwrap();
        let exit = job.run(args).await;
        assert_eq!(exit.code, Some(2), "{exit:?}");
        assert_contains(&exit.stderr, &format!("`{name}` is not supported"));
        assert_lacks(exit.stderr, "signing-secret");
    }
    let exit = job
        .run(&["entrypoint", "proxy", "--guard-wasm", "g.wasm"])
        .await;
    assert_contains(exit.stderr, "`--guard-wasm` is not supported");
}

#[tokio::test]
async fn a_variable_that_sets_an_unsupported_policy_is_refused_by_name() {
    let upstream = Upstream::start().await;
    for ending in [
        "GUARDS_MODE",
        "GUARD_POLICY_JSON",
        "GUARDS_SINK_SERVER_IDS",
        "ALLOWONLY_MIN_INTEGRITY",
        "WASM_GUARDS_DIR",
        "CA_CERT",
        "HMAC_SECRET",
        "URL_DOMAIN_AUDIT",
        "DELEGATION_ENVELOPE",
    ] {
        let name = format!("MCP_GATEWAY_{ending}");
        let launch = incumbent(config(json!({"web": upstream.config()})));
        let message = failure_message(launch.env(&name, "private-value")).await;
        assert_contains(&message, &format!("{name} is not supported"));
        assert_lacks(message, "private-value");
    }
}

#[tokio::test]
async fn harmless_empty_and_switched_off_variables_do_not_stop_a_start() {
    let upstream = Upstream::start().await;
    let gateway = entrypoint(config(json!({"web": upstream.config()})))
        .env("DEBUG", "*")
        .env("MCP_GATEWAY_HOST_DOMAIN", "localhost")
        .env("MCP_GATEWAY_PAYLOAD_SIZE_THRESHOLD", "524288")
        .env("MCP_GATEWAY_ALLOWED_MOUNT_ROOTS", ":rw,/opt:ro")
        .env("MCP_GATEWAY_WASM_CACHE_DIR", "/cache")
        .env("MCP_GATEWAY_HMAC_SECRET", "")
        .env("MCP_GATEWAY_URL_DOMAIN_AUDIT", "false")
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", "")
        .start()
        .await;
    assert_eq!(gateway.health().await["status"], "healthy");
}

#[tokio::test]
async fn a_bad_value_in_a_variable_is_named() {
    let upstream = Upstream::start().await;
    for (name, value) in [
        ("MCP_GATEWAY_PORT", "http"),
        ("MCP_GATEWAY_MODE", "--both"),
        ("MCP_GATEWAY_SHUTDOWN_TIMEOUT", "soon"),
        ("MCP_GATEWAY_PAYLOAD_DIR", "relative"),
        ("MCP_GATEWAY_PAYLOAD_SIZE_THRESHOLD", "0"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "localhost:4317"),
    ] {
        let launch = entrypoint(config(json!({"web": upstream.config()})));
        assert_contains(
            failure_message(launch.env(name, value)).await,
            &format!("{name}: expected"),
        );
    }
}

#[tokio::test]
async fn the_log_dir_flag_beats_its_variable() {
    let upstream = Upstream::start().await;
    let launch = || incumbent(config(json!({"web": upstream.config()})));
    let by_variable = launch().start().await;
    assert!(by_variable.home().join("logs/mcp-gateway.log").exists());
    let by_flag = launch().arg("--log-dir=chosen").start().await;
    assert!(by_flag.home().join("chosen/mcp-gateway.log").exists());
    assert!(!by_flag.home().join("logs").exists());
}

#[tokio::test]
async fn the_shutdown_timeout_ends_calls_and_its_flag_beats_its_variable() {
    let upstream = Upstream::start().await;
    let launch = || {
        incumbent(config(json!({"web": upstream.config()})))
            .env("MCP_GATEWAY_SHUTDOWN_TIMEOUT", "20ms")
    };
    for (launch, timeout) in [
        (launch(), "20ms"),
        (launch().arg("--shutdown-timeout=30ms"), "30ms"),
    ] {
        let mut gateway = launch.start().await;
        let _call = gateway.client("web").await.hold(timeout).await;
        assert_contains(
            gateway.terminate().await.stderr,
            &format!("still running after {timeout}"),
        );
    }
}

#[tokio::test]
async fn sequential_launch_finishes_one_server_before_the_next() {
    let upstream = Upstream::start().await;
    let server = |name| upstream.config_with(json!({"headers": {"x-name": name}}));
    let launch = incumbent(config(
        json!({"a": server("a"), "b": server("b"), "c": server("c")}),
    ));
    let _gateway = launch.arg("--sequential-launch").start().await;
    let calls = upstream.received().into_iter();
    let mut order: Vec<_> = calls
        .filter(|call| {
            ["server/discover", "initialize", "tools/list"]
                .iter()
                .any(|method| call.is(method))
        })
        .map(|call| call.headers["x-name"].clone())
        .collect();
    order.dedup();
    assert_eq!(order, ["a", "b", "c"]);
}

#[tokio::test]
async fn an_env_file_sets_variables_before_anything_reads_them() {
    let (upstream, job) = (Upstream::start().await, Job::outside_actions());
    let text = "# Comment\n\nFIRST = a=b\r\nTOKEN=\"$FIRST\" ${GIVEN}$UNSET\nMCP_GATEWAY_LOG_DIR=from-file\n";
    std::fs::write(job.path("env"), text).unwrap();
    let server = upstream.config_with(json!({"headers": {"x-token": "${TOKEN}"}}));
    let launch = incumbent(config(json!({"web": server}))).env("GIVEN", "c");
    let gateway = launch.arg("--env").arg(job.path("env")).start().await;
    assert_eq!(upstream.received()[0].headers["x-token"], "\"a=b\" c");
    assert!(gateway.home().join("from-file").exists());
}

#[tokio::test]
async fn a_bad_env_file_is_refused_without_being_quoted() {
    let (upstream, job) = (Upstream::start().await, Job::outside_actions());
    let doubling = format!("A=private-value\n{}", "A=$A$A\n".repeat(64));
    for (text, expected) in [
        ("A=1\nprivate-value", "line 2 is not NAME=value"),
        (
            "MCP_GATEWAY_HMAC_SECRET=private-value",
            "HMAC_SECRET is not supported",
        ),
        (&doubling, "expand to over 1 MiB"),
    ] {
        std::fs::write(job.path("env"), text).unwrap();
        let launch = incumbent(config(json!({"web": upstream.config()})));
        let message =
            failure_message(launch.arg(format!("--env={}", job.path("env").display()))).await;
        assert_contains(&message, expected);
        assert_lacks(message, "private-value");
    }
}

#[tokio::test]
async fn validate_env_needs_the_variables_and_an_engine_that_answers() {
    let with_client = |program: &str| {
        let mut config = config(json!({"boxed": {"container": "image"}}));
        config["gateway"]["containerRuntimeCommand"] = program.into();
        config
    };
    let launch = incumbent(with_client("true")).arg("--validate-env");
    assert_contains(failure_message(launch).await, "not set: MCP_GATEWAY_PORT");
    let launch = entrypoint(with_client("false")).arg("--validate-env");
    assert_contains(failure_message(launch).await, "`false info` failed");
    entrypoint(with_client("true"))
        .arg("--validate-env")
        .start()
        .await;
}

#[tokio::test]
async fn the_entry_point_needs_a_port_a_domain_and_either_name_of_the_key() {
    let upstream = Upstream::start().await;
    let launch = || entrypoint(config(json!({"web": upstream.config()})));
    for name in [
        "MCP_GATEWAY_PORT",
        "MCP_GATEWAY_DOMAIN",
        "MCP_GATEWAY_AGENT_ID",
    ] {
        assert_contains(
            failure_message(launch().env(name, "")).await,
            &format!("not set: {name}"),
        );
    }
    let gateway = launch()
        .env("MCP_GATEWAY_AGENT_ID", "")
        .env("MCP_GATEWAY_API_KEY", "only-the-config-decides")
        .env("MCP_GATEWAY_MODE", "--unified")
        .start()
        .await;
    assert_eq!(gateway.key.as_deref(), Some(Gateway::KEY));
    assert_eq!(
        gateway.document["mcpServers"]["web"]["url"],
        format!("{}/mcp", gateway.url)
    );
}

#[tokio::test]
async fn the_entry_point_runs_a_command_without_its_variables() {
    let exit = Job::outside_actions()
        .run(&["entrypoint", "--version"])
        .await;
    assert_eq!(
        exit.stdout,
        format!("mcp-gateway {}\n", mcp_gateway::VERSION)
    );
}

/// The headers that a server gets for these values, and what the gateway said of them.
async fn headers_for(values: &[&str], launch: fn(Value) -> Launch) -> (Vec<String>, String) {
    let upstream = Upstream::start().await;
    let names = (0..values.len()).map(|place| format!("x-data-{place}"));
    let headers = Value::from_iter(names.clone().zip(values.iter().copied()));
    let servers = json!({"web": upstream.config_with(json!({"headers": headers}))});
    let launch = launch(config(servers)).env("OF_THE_JOB", "private");
    let gateway = launch.start().await;
    let request = upstream.received().remove(0);
    let sent = names.map(|name| request.header(&name).unwrap().to_owned());
    (sent.collect(), gateway.stderr())
}

#[tokio::test]
async fn data_in_gh_aws_config_is_expanded_only_as_the_incumbent_would() {
    let file = concat!("${file:", env!("CARGO_MANIFEST_DIR"), "/action/version}");
    let both = format!("${{env:OF_THE_JOB}} ${{OF_THE_JOB:-x}} {file} ${{/}}");
    let (sent, said) = headers_for(&[&both, "${A:-${OF_THE_JOB}}"], entrypoint).await;
    assert_eq!(sent, [&both, "${A:-private}"]);
    assert_contains(
        said,
        "left as written: `${env:NAME}`, `${NAME:-default}`, `${file:PATH}`, `${/}`",
    );

    let from_a_file = |config| Gateway::with(config);
    let (sent, _) = headers_for(&["${env:OF_THE_JOB}"], from_a_file).await;
    assert_eq!(sent, ["private"]);
}

#[tokio::test]
async fn only_the_gateways_environment_answers_for_a_name_in_gh_aws_config() {
    for name in ["userHome", "OF_THE_SERVER"] {
        let args = [format!("${{{name}}}")];
        let server =
            json!({"container": "a", "env": {"OF_THE_SERVER": "b"}, "entrypointArgs": args});
        let error = failure(incumbent(config(json!({"one": server})))).await;
        assert_contains(error.to_string(), &format!("variable {name} is not set"));
    }
}
