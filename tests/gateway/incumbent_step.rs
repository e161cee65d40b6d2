//! `start --gh-aw`, in place of a compiled workflow's "Start MCP Gateway" step.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::*;

fn job() -> Job {
    let job = Job::new();
    let paths = ["marker", "logs", "workspace"].map(|name| job.path(name));
    job.env("MCP_GATEWAY_STARTUP_MARKER", &paths[0])
        .env("MCP_GATEWAY_LOG_DIR", &paths[1])
        .env("GITHUB_WORKSPACE", &paths[2])
        .env("GH_AW_MCP_CLI_SERVERS", r#"["safeoutputs"]"#)
}

async fn start(job: &Job, engine: &str, domain: &str, web: Value, safeoutputs: &Upstream) -> Exit {
    let config = json!({
        "mcpServers": {"web": web, "safeoutputs": safeoutputs.config()},
        "gateway": {"domain": domain, "agentId": Gateway::KEY},
    });
    std::fs::write(job.path("config.json"), config.to_string()).unwrap();
    job.run(&["start", "--config=config.json", "--gh-aw", engine])
        .await
}

fn read_private(job: &Job, name: &str) -> Value {
    let path = job.path(name);
    assert_eq!(
        path.symlink_metadata().unwrap().permissions().mode() & 0o777,
        0o600,
        "{name}"
    );
    let text = std::fs::read_to_string(path).unwrap();
    match name.ends_with(".toml") {
        true => toml::from_str(&text).unwrap(),
        false => serde_json::from_str(&text).unwrap(),
    }
}

#[tokio::test]
async fn the_step_leaves_its_outputs_marker_manifest_and_logs() {
    let (job, upstream) = (job(), Upstream::start().await);
    let exit = start(&job, "claude", "localhost", upstream.config(), &upstream).await;
    assert_eq!((exit.code, exit.stderr.as_str()), (Some(0), ""));

    let outputs = job.outputs();
    assert_eq!(outputs["gateway-agent-id"], Gateway::KEY);
    assert_eq!(outputs["gateway-domain"], "localhost");
    let entry = |name| json!({"name": name, "url": format!("{}/mcp/{name}", outputs["url"])});
    assert_eq!(
        read_private(&job, "temp/gh-aw/mcp-cli/manifest.json"),
        json!({"servers": [entry("web"), entry("safeoutputs")]})
    );
    assert!(job.path("marker").exists());
    assert!(job.path("logs/tools.json").exists());
}

#[tokio::test]
async fn each_engine_finds_its_own_shape_of_config_without_the_cli_servers() {
    let upstream = Upstream::start().await;
    let headers = json!({"Authorization": Gateway::KEY});
    for (engine, file, expected) in [
        (
            "copilot",
            ".copilot/mcp-config.json",
            json!({"mcpServers": {"web": {
                "type": "http", "url": "http://host.docker.internal:PORT/mcp/web", "headers": headers, "tools": ["echo"],
            }}}),
        ),
        (
            "claude",
            "temp/gh-aw/mcp-config/mcp-servers.json",
            json!({"mcpServers": {"web": {
                "type": "http", "url": "http://host.docker.internal:PORT/mcp/web", "headers": headers,
            }}}),
        ),
        (
            "codex",
            "temp/gh-aw/mcp-config/config.toml",
            json!({
                "history": {"persistence": "none"},
                "mcp_servers": {"web": {"url": "http://172.30.0.1:PORT/mcp/web", "http_headers": headers}},
            }),
        ),
        (
            "gemini",
            "workspace/.gemini/settings.json",
            json!({
                "mcpServers": {"web": {"url": "http://localhost:PORT/mcp/web", "headers": headers}},
                "context": {"includeDirectories": ["/tmp/"]},
            }),
        ),
    ] {
        let job = job();
        let web = upstream.config_with(json!({"tools": ["echo"]}));
        let exit = start(&job, engine, "host.docker.internal", web, &upstream).await;
        assert_eq!(exit.code, Some(0), "{exit:?}");
        assert_contains(exit.stderr, "listens on loopback");
        let expected = expected
            .to_string()
            .replace("PORT", &job.outputs()["gateway-port"]);
        assert_eq!(
            read_private(&job, file),
            serde_json::from_str::<Value>(&expected).unwrap()
        );
    }
}

#[tokio::test]
async fn the_key_is_not_written_through_a_link_in_the_checkout() {
    let (job, upstream) = (job(), Upstream::start().await);
    std::fs::create_dir_all(job.path("workspace/.gemini")).unwrap();
    symlink(
        job.path("elsewhere"),
        job.path("workspace/.gemini/settings.json"),
    )
    .unwrap();
    start(&job, "gemini", "localhost", upstream.config(), &upstream).await;
    assert!(read_private(&job, "workspace/.gemini/settings.json")["mcpServers"].is_object());
    assert!(!job.path("elsewhere").exists());

    job.stop(&[]).await;
    std::fs::rename(job.path("workspace/.gemini"), job.path("elsewhere")).unwrap();
    symlink(job.path("elsewhere"), job.path("workspace/.gemini")).unwrap();
    let exit = start(&job, "gemini", "localhost", upstream.config(), &upstream).await;
    assert_contains(exit.stderr, "its directory is a link");
}

#[tokio::test]
async fn a_failed_start_leaves_no_marker_not_even_an_earlier_one() {
    let (job, upstream) = (job(), Upstream::start().await);
    std::fs::write(job.path("marker"), "").unwrap();
    upstream.intercept(|_| Some(status(403, &[])));
    let exit = start(&job, "claude", "localhost", upstream.config(), &upstream).await;
    assert_eq!(exit.code, Some(1));
    assert!(!job.path("marker").exists());
}

#[tokio::test]
async fn what_the_step_cannot_honour_is_refused_before_any_server_is_called() {
    let upstream = Upstream::start().await;
    for (job, domain, expected) in [
        (job(), "awmg-mcpg", "isolated network"),
        (
            job().env("GH_AW_MCP_CLI_SERVERS", "web"),
            "localhost",
            "expected a JSON array",
        ),
        (
            job().env("MCP_GATEWAY_DELEGATION_ENVELOPE", "{}"),
            "localhost",
            "ENVELOPE is not supported",
        ),
    ] {
        let exit = start(&job, "claude", domain, upstream.config(), &upstream).await;
        assert_eq!(exit.code, Some(1));
        assert_contains(exit.stderr, expected);
    }
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn data_in_the_steps_inline_config_is_not_expanded() {
    let (job, upstream) = (job().env("OF_THE_JOB", "private"), Upstream::start().await);
    let web = upstream.config_with(json!({"headers": {"x-title": "${env:OF_THE_JOB}"}}));
    let config = json!({"mcpServers": {"web": web}}).to_string();
    let exit = job
        .pipe(&config, &["start", "--config=-", "--gh-aw=claude"])
        .await;
    assert_contains(exit.stderr, "left as written: `${env:NAME}`");
    assert_eq!(
        upstream.received()[0].header("x-title"),
        Some("${env:OF_THE_JOB}")
    );
}

#[tokio::test]
async fn plain_serve_and_start_warn_once_of_a_policy_that_they_do_not_read() {
    const NAME: &str = "MCP_GATEWAY_GUARD_POLICY_JSON";
    let upstream = Upstream::start().await;
    let servers = json!({"web": upstream.config()});
    let launch = Gateway::with(json!({"mcpServers": servers})).env(NAME, "{}");
    let of_serve = launch.start().await.terminate().await.stderr;
    let job = Job::outside_actions().env(NAME, "{}");
    for said in [of_serve, job.start(servers, &[]).await.stderr] {
        let warning = format!("warning: {NAME} is not supported");
        assert_eq!(said.matches(&warning).count(), 1, "{said}");
        assert_contains(said, "`guard-policies`");
    }
}
