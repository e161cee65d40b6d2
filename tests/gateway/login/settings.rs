//! The config, a token from the environment, Actions, and `--login`.

use super::*;

const COMMAND: &str = "--allow-command";

async fn servers(mut server: Value) -> (GitHubLogin, Value) {
    let github = GitHubLogin::start().await;
    server["login"] = login_at(&github);
    (github, json!({"gh": server}))
}

#[tokio::test]
async fn with_the_variable_set_no_login_is_asked_for() {
    let upstream = Upstream::start().await;
    let mut in_config = stdio_server(&[]);
    in_config["env"] = json!({VARIABLE: "from-the-config"});
    for (server, tool, field, expected) in [
        (stdio_server(&[]), "env", VARIABLE, "from-the-job"),
        (in_config, "env", VARIABLE, "from-the-config"),
        (
            upstream.config(),
            "headers",
            "authorization",
            "Bearer from-the-job",
        ),
    ] {
        let job = Job::new().env(VARIABLE, "from-the-job");
        job.start(servers(server).await.1, &[COMMAND]).await;
        let seen = job.client("gh").await.given(tool).await;
        assert_eq!(seen[field], expected);
    }
}

#[tokio::test]
async fn in_actions_start_fails_rather_than_wait_for_a_person() {
    let (github, servers) = servers(stdio_server(&[])).await;
    for flags in [&[COMMAND][..], &[COMMAND, "--login"]] {
        let job = Job::new().env(VARIABLE, "");
        let reason = job.fail_to_start(servers.clone(), flags).await;
        assert_contains(&reason, "nobody to log in");
        assert_contains(&reason, VARIABLE);
    }
    assert!(github.state().device.codes.is_empty());
}

#[tokio::test]
async fn start_leaves_the_login_to_the_agent_unless_asked() {
    let (github, servers) = servers(stdio_server(&[])).await;
    github.state().device.approves_at_once = true;
    let later = Job::outside_actions();
    let started = later.start(servers.clone(), &[COMMAND]).await;
    assert_contains(started.stdout, "gh: ready for a login");

    let now = Job::outside_actions();
    let said = now.start(servers, &[COMMAND, "--login"]).await.stdout;
    let code = github.state().device.codes[0].user_code.clone();
    assert_contains(&said, &format!("gh: enter {code} at {}/login", github.url));
    assert_contains(&said, "gh: authenticated as @octocat");
    assert_contains(now.run(&["tools"]).await.stdout, "get_me");
}

#[tokio::test]
async fn serve_logs_in_before_it_is_ready_and_fails_on_a_denial() {
    for answer in [Ok("octocat"), Err("access_denied")] {
        let (github, servers) = servers(stdio_server(&[])).await;
        let launch = Gateway::with(json!({"mcpServers": servers}));
        let gateway = launch.arg("--login").spawn();
        let mut desk = Desk { github, gateway };
        desk.gateway.wait_for_stderr("gh: enter ").await;
        assert_contains(desk.gateway.stderr(), &desk.newest_code());
        desk.answer(answer);
        if answer.is_ok() {
            desk.gateway.ready().await;
            assert_eq!(desk.get_me(&desk.client().await).await, "octocat");
        } else {
            let exit = desk.gateway.exited().await;
            assert_eq!((exit.code, &*exit.stdout), (Some(1), ""));
            assert_contains(exit.stderr, "the user denied");
        }
    }
}

#[tokio::test]
async fn a_login_that_cannot_work_or_would_leak_is_a_config_error() {
    let with = |key: &str, value: Value| {
        let login = json!({"type": "github-device", "clientId": "c"});
        let mut server = json!({"type": "http", "url": "https://mcp.example", "login": login});
        match key.strip_prefix("login.") {
            Some(key) => server["login"][key] = value,
            None => server[key] = value,
        }
        json!({"mcpServers": {"gh": server}}).to_string()
    };
    let no_client = json!({"type": "github-device", "host": "https://acme.ghe.com"});
    for (config, expected) in [
        (
            with("login", no_client),
            "https://acme.ghe.com/settings/applications/new",
        ),
        (
            with("login.host", json!("http://git.example")),
            "plain HTTP",
        ),
        (
            with("login.env", json!("A=b")),
            "not the name of a variable",
        ),
        (with("url", json!("http://mcp.example")), "unencrypted"),
        (
            with("headers", json!({"authorization": "x"})),
            "keep one of the two",
        ),
        (
            with("auth", json!({"type": "github-oidc"})),
            "keep one of the two",
        ),
    ] {
        let job = Job::outside_actions();
        let exit = job.pipe(&config, &["validate", "--config", "-"]).await;
        assert_eq!(exit.code, Some(1), "{config}");
        assert_contains(exit.stderr, expected);
    }
}

#[tokio::test]
async fn in_actions_an_optional_server_without_a_token_fails_only_an_up_front_login() {
    let (_github, mut servers) = servers(stdio_server(&[])).await;
    servers["gh"]["required"] = false.into();
    let job = Job::new().env(VARIABLE, "");
    job.start(servers.clone(), &[COMMAND]).await;
    assert_eq!(job.client("gh").await.tool_names().await, TWO_TOOLS);

    let job = Job::new().env(VARIABLE, "");
    let reason = job.fail_to_start(servers, &[COMMAND, "--login"]).await;
    assert_contains(reason, "nobody to log in");
}

#[tokio::test]
async fn an_empty_variable_in_a_containers_args_does_not_erase_the_token() {
    use std::os::unix::fs::PermissionsExt;

    // A runtime whose containers are the test server, with the client's environment.
    let bin = tempfile::tempdir().unwrap();
    let runtime = bin.path().join("docker");
    let server = test_server().display();
    let script = format!("#!/bin/sh\n[ \"$1\" != run ] || exec '{server}' stdio\n");
    std::fs::write(&runtime, script).unwrap();
    std::fs::set_permissions(&runtime, PermissionsExt::from_mode(0o755)).unwrap();

    let (blank, joined) = (format!("{VARIABLE}="), format!("--env={VARIABLE}="));
    let cases = [
        json!({"command": "docker", "args": ["run", "-e", blank, "image"]}),
        json!({"command": "docker", "args": ["run", joined, "image"]}),
        json!({"container": "image", "args": ["-e", blank]}),
    ];
    let cases = cases.map(async |server| {
        let (github, servers) = servers(server).await;
        let launch = Gateway::with(json!({"mcpServers": servers}));
        let gateway = launch.env("PATH", bin.path()).start().await;
        let desk = Desk { github, gateway };
        let client = desk.client().await;
        desk.log_in(&client, "octocat").await;
        assert_eq!(desk.get_me(&client).await, "octocat");
    });
    futures_util::future::join_all(cases).await;
}
