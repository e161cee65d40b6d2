//! Starting servers, and living with those that do not start.

use tokio::net::{TcpListener, TcpSocket};

use crate::support::*;

/// The error that a client meets, whether at the handshake or at the list.
async fn listing_error(gateway: &Gateway, server: &str) -> String {
    let error = match gateway
        .client_at(Era::Handshake, &format!("/mcp/{server}"))
        .try_connect()
        .await
    {
        Ok(client) => client
            .try_request("tools/list", json!({}))
            .await
            .unwrap_err(),
        Err(error) => error,
    };
    error.text()
}

#[tokio::test]
async fn a_program_that_is_missing_is_named_with_the_remedy() {
    let gateway = Gateway::serving(json!({"a": {"command": "no-such-program"}})).await;
    let error = listing_error(&gateway, "a").await;
    assert_contains(&error, "cannot run `no-such-program`");
    assert_contains(&error, "install it first");
}

#[tokio::test]
async fn servers_start_in_parallel() {
    let folder = tempfile::tempdir().unwrap();
    let [a, b] = ["a", "b"].map(|name| folder.path().join(name).display().to_string());
    // Neither answers until the other has started.
    let gateway = Gateway::serving(json!({
        "a": stdio_server(&["--pid-file", &a, "--await-file", &b]),
        "b": stdio_server(&["--pid-file", &b, "--await-file", &a]),
    }))
    .await;

    assert_eq!(gateway.health().await["status"], "healthy");
    for file in [a, b] {
        assert_eq!(started_pids(file).len(), 1);
    }
}

#[tokio::test]
async fn a_failed_server_shows_in_health_and_never_as_an_empty_list() {
    // Bound, so that it stays ours, but not listening.
    let closed = TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let broken = Upstream::start().await;
    broken.intercept(|_| Some(status(500, &[])));
    let gateway = Gateway::serving(json!({
        "good": stdio_server(&[]),
        "exits": stdio_server(&["--require-file", "absent"]),
        "missing": {"type": "stdio", "command": "./no-such-program"},
        "closed": {"type": "http", "url": format!("http://{}/mcp", closed.local_addr().unwrap()), "startupTimeout": 1},
        "broken": broken.config_with(json!({"startupTimeout": 1})),
    }))
    .await;

    let health = gateway.health().await;
    assert_eq!(health["status"], "unhealthy");
    assert_eq!(health["servers"]["good"]["status"], "running");
    for (name, reason) in [
        ("exits", "the required file is missing"),
        ("missing", "no-such-program"),
        ("closed", "refused"),
        ("broken", "500"),
    ] {
        assert_eq!(health["servers"][name]["status"], "error", "{name}");
        assert!(gateway.document["mcpServers"][name].is_object(), "{name}");
        let error = listing_error(&gateway, name).await;
        assert_contains(&error, name);
        assert_contains(&error, reason);
        gateway.wait_for_stderr(reason).await;
        // Anyone may read /health.
        assert_lacks(health.to_string(), "required file");
    }
    assert_eq!(
        gateway.client("good").await.data("count", json!({})).await["count"],
        1
    );
}

#[tokio::test]
async fn a_server_that_comes_up_late_is_picked_up() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ready").display().to_string();
    let upstream = Upstream::start().await;
    upstream.intercept(|_| Some(status(503, &[])));
    let servers = json!({"web": upstream.config_with(json!({"startupTimeout": 1})), "local": stdio_server(&["--require-file", &file])});
    let gateway = Gateway::serving(servers).await;
    assert_eq!(gateway.health().await["status"], "unhealthy");

    upstream.stop_intercepting();
    std::fs::write(file, "").unwrap();

    eventually("both servers to run", async || {
        gateway.health().await["status"] == "healthy"
    })
    .await;
    for name in ["web", "local"] {
        assert!(
            gateway
                .client(name)
                .await
                .tool_names()
                .await
                .contains(&"echo".into())
        );
    }
}

#[tokio::test]
async fn a_server_that_never_answers_is_given_up_at_the_startup_timeout() {
    let pids = tempfile::NamedTempFile::new().unwrap();
    let upstream = Upstream::with(Options {
        silent: true,
        ..Options::default()
    })
    .await;
    let servers = json!({
        "web": upstream.config(),
        "local": stdio_server(&["--silent", "--pid-file", pids.path().to_str().unwrap()]),
    });
    let gateway = Gateway::serving_with(servers, json!({"startupTimeout": 1})).await;

    let health = gateway.health().await;
    for name in ["web", "local"] {
        assert_eq!(health["servers"][name]["status"], "error", "{name}");
        assert_contains(listing_error(&gateway, name).await, "startupTimeout");
    }
    let first = started_pids(&pids)[0];
    eventually("the silent server to be ended", async || !is_running(first)).await;
}

#[tokio::test]
async fn a_busy_port_is_a_clear_error_and_starts_no_server() {
    let taken = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let pids = tempfile::NamedTempFile::new().unwrap();
    let server = stdio_server(&["--pid-file", pids.path().to_str().unwrap()]);

    let exit = Gateway::with(json!({"mcpServers": {"local": server}}))
        .listen(&address)
        .refused()
        .await;

    assert_eq!(exit.code, Some(1));
    assert_contains(&exit.stderr, &address);
    assert_contains(&exit.stderr, "in use");
    assert!(started_pids(&pids).is_empty());
}

#[tokio::test]
async fn a_command_runs_only_with_allow_command() {
    let pids = tempfile::NamedTempFile::new().unwrap();
    let server = stdio_server(&["--pid-file", pids.path().to_str().unwrap()]);
    let launch = Gateway::with(json!({"mcpServers": {"local": server}}));

    let exit = launch.without_allow_command().refused().await;

    assert_eq!(exit.code, Some(1));
    assert_contains(&exit.stderr, "allow-command");
    assert!(started_pids(&pids).is_empty());
}
