//! `start`: what it hands to later steps, and how it fails.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::*;

fn mode(path: impl AsRef<Path>) -> u32 {
    path.as_ref().metadata().unwrap().permissions().mode() & 0o777
}

#[tokio::test]
async fn a_later_step_reaches_the_gateway_through_the_outputs() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let started = job.start(json!({"web": upstream.config()}), &[]).await;
    assert_eq!(
        job.client("web").await.data("echo", json!({"a": 1})).await,
        json!({"a": 1})
    );

    let outputs = job.outputs();
    assert!(outputs["url"].ends_with(&format!(":{}", outputs["gateway-port"])));
    assert_eq!(outputs["gateway-domain"], "localhost");
    assert_eq!(outputs["gateway-agent-id"], outputs["gateway-api-key"]);
    assert_eq!(outputs["local-oidc-issuer"], "");
    assert!(is_running(job.gateway_pid()));
    assert!(
        Path::new(&outputs["log-dir"])
            .join("mcp-gateway.log")
            .is_file()
    );
    let route = format!("{}/mcp/web", outputs["url"]);
    Client::new(&route, Some(&outputs["gateway-api-key"]), Era::Handshake)
        .connect()
        .await;

    let exported = [
        ("MCP_GATEWAY_URL", "url"),
        ("MCP_GATEWAY_CONFIG", "config-file"),
    ];
    assert_eq!(
        job.exported(),
        exported
            .map(|(name, output)| (name.into(), outputs[output].clone()))
            .into()
    );
    assert_contains(&started.stdout, "web: ready with ");
    assert_contains(&started.stdout, &format!("is ready at {}", outputs["url"]));
    assert_eq!(started.stderr, "");
}

#[tokio::test]
async fn the_key_is_masked_and_kept_in_private_files() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let started = job.start(json!({"web": upstream.config()}), &[]).await;
    let outputs = job.outputs();
    let key = &outputs["gateway-api-key"];
    let showing: Vec<_> = started
        .stdout
        .lines()
        .filter(|line| line.contains(key))
        .collect();
    assert_eq!(showing, [format!("::add-mask::{key}")]);
    assert_lacks(job.logs(), key);
    assert_eq!(mode(job.state_dir("default")), 0o700);
    assert_eq!(mode(job.state_dir("default").join("state.json")), 0o600);
    assert_eq!(mode(&outputs["config-file"]), 0o600);
}

#[tokio::test]
async fn every_configured_key_is_masked() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let settings =
        json!({"port": 8080, "domain": "localhost", "agentIds": ["first-key-1", "second%0Akey"]});
    let config = json!({"mcpServers": {"web": upstream.config()}, "gateway": settings});
    std::fs::write(job.path("config.json"), config.to_string()).unwrap();
    let started = job
        .run(&["start", "--config", "config.json", "--port", "0"])
        .await;
    assert_eq!(started.code, Some(0), "{started:#?}");
    assert_contains(
        started.stdout,
        "::add-mask::first-key-1\n::add-mask::second%250Akey\n",
    );
}

#[tokio::test]
async fn outside_actions_the_key_is_not_printed() {
    let (job, upstream) = (Job::outside_actions(), Upstream::start().await);
    let started = job.start(json!({"web": upstream.config()}), &[]).await;
    let path = job.path(".local/state/mcp-gateway/default/mcp-config.json");
    assert_contains(&started.stdout, path.to_str().unwrap());
    let config: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let key = config["mcpServers"]["web"]["headers"]["Authorization"]
        .as_str()
        .unwrap();
    assert_lacks(started.stdout + &started.stderr, key);
    assert_contains(job.stop(&[]).await, "stopped");
}

#[tokio::test]
async fn the_gateway_has_a_session_of_its_own() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &[]).await;
    let pid = rustix::process::Pid::from_raw(job.gateway_pid() as i32).unwrap();
    assert_eq!(rustix::process::getsid(Some(pid)).unwrap(), pid);
}

#[tokio::test]
async fn toml_and_yaml_reach_the_gateway_too() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let url = &upstream.url;
    let configs = [
        (
            "config.toml",
            format!("[servers.web]\ntype = \"http\"\nurl = \"{url}\"\n"),
        ),
        (
            "config.yml",
            format!("mcpServers:\n  web:\n    type: http\n    url: {url}\n"),
        ),
    ];
    for (file, text) in configs {
        std::fs::write(job.path(file), text).unwrap();
        let started = job
            .run(&["start", "--config", file, "--name", file, "--port", "0"])
            .await;
        assert_eq!(started.code, Some(0), "{started:#?}");
        job.client("web").await.call("echo", json!({})).await;
    }
}

#[tokio::test]
async fn a_newline_in_a_value_adds_no_output() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let directory = "logs\nextra=1\n::error::no";
    let started = job
        .start(json!({"web": upstream.config()}), &["--log-dir", directory])
        .await;
    assert!(job.outputs()["log-dir"].ends_with(&format!("/{directory}")));
    assert!(!job.outputs().contains_key("extra"));
    assert_lacks(started.stdout, "\n::error");
}

#[tokio::test]
async fn a_log_directory_around_the_key_is_refused() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let error = job
        .fail_to_start(json!({"web": upstream.config()}), &["--log-dir", "temp"])
        .await;
    assert_contains(error, "would contain the gateway's key");
}

#[tokio::test]
async fn a_state_directory_that_others_could_replace_is_refused() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let root = job.path("chosen");
    std::fs::create_dir_all(root.join("real")).unwrap();
    std::os::unix::fs::symlink("real", root.join("link")).unwrap();
    let job = job.env("MCP_GATEWAY_STATE_DIR", &root);
    let servers = json!({"web": upstream.config()});
    assert_contains(
        job.fail_to_start(servers.clone(), &["--name", "link"])
            .await,
        "cannot hold the gateway's key",
    );
    std::fs::set_permissions(&root, PermissionsExt::from_mode(0o777)).unwrap();
    assert_contains(
        job.fail_to_start(servers, &["--name", "real"]).await,
        "cannot hold the gateway's key",
    );
}

#[tokio::test]
async fn a_name_is_one_safe_path_segment() {
    let job = Job::new();
    for name in ["", "..", "a/b", ".hidden", "a b", &"a".repeat(65)] {
        let exit = job.run(&["stop", "--name", name]).await;
        assert_eq!(exit.code, Some(2), "{name:?}");
        assert_contains(exit.stderr, "letters, digits");
    }
}

#[tokio::test]
async fn a_bad_config_launches_nothing() {
    let job = Job::new();
    let servers = json!({"local": stdio_server(&["--pid-file", "pid"]), "web": {"type": "http"}});
    assert_contains(
        job.fail_to_start(servers, &["--allow-command"]).await,
        "url",
    );
    assert!(!job.path("pid").exists() && !job.state_dir("default").exists());
}

#[tokio::test]
async fn a_busy_port_is_a_clear_error() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let error = job
        .fail_to_start(json!({"web": upstream.config()}), &["--port", &port])
        .await;
    let annotation = error
        .lines()
        .find(|line| line.starts_with("::error::"))
        .unwrap();
    assert_contains(annotation, &port);
    assert_contains(annotation, "in use");
    assert!(job.outputs().is_empty());
}

#[tokio::test]
async fn a_required_server_that_fails_leaves_no_gateway() {
    let job = Job::new();
    let pid_file = job.path("pid");
    let servers = json!({
        "good": stdio_server(&["--pid-file", pid_file.to_str().unwrap(), "--ignore-eof"]),
        "bad": stdio_server(&["--require-file", "absent"]),
    });
    let error = job.fail_to_start(servers, &["--allow-command"]).await;
    assert_contains(&error, "::error::server `bad` did not start");
    assert_contains(&error, "the required file is missing");
    assert!(!is_running(
        std::fs::read_to_string(pid_file)
            .unwrap()
            .trim()
            .parse()
            .unwrap()
    ));
    assert!(job.outputs().is_empty() && !job.state_dir("default").join("state.json").exists());
}

#[tokio::test]
async fn an_optional_server_that_fails_is_a_warning() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let mut bad = stdio_server(&["--require-file", "absent"]);
    bad["required"] = false.into();
    let started = job
        .start(
            json!({"web": upstream.config(), "bad": bad}),
            &["--allow-command"],
        )
        .await;
    assert_contains(
        started.stderr,
        "::warning::optional server `bad` did not start",
    );
    job.client("web").await.call("echo", json!({})).await;
}

#[tokio::test]
async fn a_servers_words_issue_no_workflow_command() {
    let script = "printf '::stop-commands::x\\n  ::add-mask::y\\n##[error]z\\n' >&2; exit 1";
    let servers = json!({"bad": {"command": "sh", "args": ["-c", script]}});
    let error = Job::new()
        .fail_to_start(servers, &["--allow-command"])
        .await;
    assert_contains(&error, "stop-commands");
    assert_lacks(&error, "##[");
    assert_eq!(
        error
            .lines()
            .filter(|line| line.trim_start().starts_with("::"))
            .count(),
        1,
        "{error}"
    );
}

#[tokio::test]
async fn outputs_that_cannot_be_written_leave_no_gateway() {
    let (job, upstream) = (
        Job::new().env("GITHUB_OUTPUT", "absent/output"),
        Upstream::start().await,
    );
    let error = job
        .fail_to_start(json!({"web": upstream.config()}), &[])
        .await;
    assert_contains(error, "cannot write GITHUB_OUTPUT");
    assert_contains(job.stop(&[]).await, "No gateway");
}
