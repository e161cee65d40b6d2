//! Other tools' MCP configs: what is honoured, what is ignored, and what is refused.

use serde_json::{Value, json};

use super::{assert_findings, findings, findings_with, with_server};
use crate::support::*;

/// The tools that each server offers.
async fn offered(config: impl ToString) -> Value {
    let job = Job::new();
    job.start_with(config).await;
    let listed: Value = serde_json::from_str(&job.run(&["tools", "--json"]).await.stdout).unwrap();
    let names = |tools: &Value| -> Value {
        let names = tools
            .as_array()
            .unwrap()
            .iter()
            .map(|tool| tool["name"].clone());
        names
            .filter(|name| ["echo", "env", "pid"].iter().any(|known| name == known))
            .collect()
    };
    let servers = listed.as_object().unwrap().iter();
    servers
        .map(|(name, tools)| (name.clone(), names(tools)))
        .collect()
}

fn sorted(mut offered: Value) -> Value {
    for tools in offered.as_object_mut().unwrap().values_mut() {
        tools.as_array_mut().unwrap().sort_by_key(Value::to_string);
    }
    offered
}

fn model(config: impl ToString) -> mcp_gateway::config::Config {
    let source = mcp_gateway::config::Source {
        name: "config".into(),
        bytes: config.to_string().into(),
    };
    mcp_gateway::config::load(&source, &Default::default())
        .unwrap()
        .config
}

#[tokio::test]
async fn every_way_to_name_an_http_server_reaches_it() {
    let upstream = Upstream::start().await;
    let legacy = Upstream::with(Options {
        flavour: Flavour::LegacySse,
        ..Options::default()
    })
    .await;
    let url = &upstream.url;
    let servers = json!({
        "bare": {"url": url},
        "gemini": {"httpUrl": url, "url": "http://127.0.0.1:1/unused"},
        "windsurf": {"serverUrl": url},
        "sse": {"type": "sse", "url": legacy.url},
        "claude": {"type": "streamable-http", "url": url, "args": []},
        "cline": {"type": "streamableHttp", "url": url},
        "older-cline": {"transportType": "sse", "url": legacy.url},
        "cline-cli": {"transport": {"type": "streamableHttp", "url": url}},
    });
    let job = Job::new();
    job.start(servers.clone(), &[]).await;
    for name in servers.as_object().unwrap().keys() {
        job.client(name).await.call("echo", json!({})).await;
    }
}

#[test]
fn the_servers_are_found_wherever_the_tool_keeps_them() {
    let servers = json!({"s": {"url": "https://example.com/mcp"}});
    for config in [
        json!({"servers": servers, "inputs": []}).to_string(),
        json!({"editor.tabSize": 2, "mcp": {"inputs": [], "servers": servers}}).to_string(),
        json!({"mcp.servers": servers}).to_string(),
        servers.to_string(),
        "model = 'x'\n[mcp_servers.s]\nurl = 'https://example.com/mcp'".into(),
    ] {
        assert_eq!(
            model(&config).servers.keys().collect::<Vec<_>>(),
            ["s"],
            "{config}"
        );
    }
}

#[tokio::test]
async fn claude_codes_own_file_adds_and_disables_servers_for_the_workspace() {
    let (job, upstream) = (
        Job::new().env("GITHUB_WORKSPACE", "/here"),
        Upstream::start().await,
    );
    let server = upstream.config();
    let config = json!({"numStartups": 3, "mcpServers": {"all": server, "off": server}, "projects": {
        "/here": {"mcpServers": {"mine": server}, "disabledMcpServers": ["off"]},
        "/there": {"mcpServers": {"theirs": server}},
    }});
    job.start_with(config).await;
    let client: Value = serde_json::from_str(&job.outputs()["config-json"]).unwrap();
    assert_eq!(
        client["mcpServers"]
            .as_object()
            .unwrap()
            .keys()
            .collect::<Vec<_>>(),
        ["all", "mine"]
    );
}

#[tokio::test]
async fn a_servers_lists_of_tools_are_enforced_under_each_name() {
    let upstream = Upstream::start().await;
    let cases = [
        (
            json!({"includeTools": ["echo", "env(a)"]}),
            json!(["echo", "env"]),
        ),
        (json!({"includeTools": []}), json!([])),
        (
            json!({"includeTools": ["echo", "pid"], "tools": ["pid", "env"]}),
            json!(["pid"]),
        ),
        (
            json!({"includeTools": ["echo"], "tools": ["pid"]}),
            json!([]),
        ),
        (
            json!({"enabled_tools": ["echo", "pid"], "disabled_tools": ["pid"]}),
            json!(["echo"]),
        ),
        (
            json!({"excludeTools": ["pid"], "disabledTools": ["env"]}),
            json!(["echo"]),
        ),
        (
            json!({"excludeTools": ["e*"], "tools": ["*"]}),
            json!(["pid"]),
        ),
        (json!({"tools": []}), json!(["echo", "env", "pid"])),
    ];
    let named = |index| format!("s{index}");
    let servers: Value = (0..)
        .zip(&cases)
        .map(|(index, (keys, _))| (named(index), upstream.config_with(keys.clone())))
        .collect();
    let expected: Value = (0..)
        .zip(cases)
        .map(|(index, (_, tools))| (named(index), tools))
        .collect();
    assert_eq!(
        sorted(offered(json!({"mcpServers": servers})).await),
        expected
    );
}

#[tokio::test]
async fn an_excluded_tool_cannot_be_called_on_either_route() {
    let upstream = Upstream::start().await;
    let server = upstream.config_with(json!({"excludeTools": ["pid"]}));
    let gateway = Gateway::serving(json!({"web": server})).await;
    for (path, name) in [
        ("/mcp/web", json!("pid")),
        ("/mcp/web", json!(["pid"])),
        ("/mcp", json!("web___pid")),
    ] {
        let client = gateway.client_at(Era::Handshake, path).connect().await;
        let refusal = client
            .try_request("tools/call", json!({"name": name}))
            .await;
        assert_contains(refusal.unwrap_err().text(), "excludeTools");
    }
    assert!(upstream.messages("tools/call").is_empty());
}

#[tokio::test]
async fn a_files_own_limits_on_servers_and_tools_are_enforced() {
    let upstream = Upstream::start().await;
    let all = json!(["echo", "env", "pid"]);
    for (mut config, expected) in [
        (json!({"mcp": {"allowed": ["a"]}}), json!({"a": all})),
        (
            json!({"mcp": {"allowed": [], "excluded": ["a"]}}),
            json!({"b": all}),
        ),
        (
            json!({"chat.mcp.allowedServers": [{"serverName": "b"}]}),
            json!({"b": all}),
        ),
        (json!({"disabledMcpjsonServers": ["b"]}), json!({"a": all})),
        (json!({"chat.mcp.access": "none"}), json!({})),
        (
            json!({"tools": {"exclude": ["pid", "mcp_a_env", "run_shell_command(rm)"]}}),
            json!({"a": ["echo"], "b": ["echo", "env"]}),
        ),
        (
            json!({"permissions": {"deny": ["Bash(rm:*)", "mcp__a", "mcp__*__e*o"]}}),
            json!({"a": [], "b": ["env", "pid"]}),
        ),
        (
            json!({"permissions": {"deny": ["m*pid", "mc*a__e*"]}}),
            json!({"a": [], "b": ["echo", "env"]}),
        ),
    ] {
        config["mcpServers"] = json!({"a": upstream.config(), "b": upstream.config()});
        assert_eq!(sorted(offered(&config).await), expected, "{config}");
    }
}

#[test]
fn a_rule_on_tools_is_refused_if_a_variable_names_a_server() {
    for mut config in [
        json!({"permissions": {"deny": ["mcp__a__pid"]}}),
        json!({"tools": {"exclude": ["mcp_a_pid"]}}),
    ] {
        config["mcpServers"] = json!({"${UNSET:-a}": {"container": "i"}});
        assert_findings(findings(config.to_string()), &["cannot enforce"]);
    }
}

#[test]
fn a_disabled_server_needs_no_variable_and_may_still_be_named() {
    let off =
        |flag: &str, value: Value| json!({"command": "${UNSET}", "envFile": "absent", flag: value});
    let config = json!({
        "mcpServers": {"on": {"container": "i", "disabled": false}, "a": off("disabled", true.into()),
            "b": off("enabled", false.into()), "c": off("disabled", "${OFF:-true}".into())},
        "gateway": {"agentId": "key", "agentPolicies": {"key": {"servers": ["on", "a"]}}},
    });
    assert_findings(findings(config.to_string()), &[]);
    assert_eq!(model(config).servers.keys().collect::<Vec<_>>(), ["on"]);
}

#[tokio::test]
async fn codex_names_tokens_headers_and_variables_by_their_variable() {
    let upstream = Upstream::start().await;
    let config = format!(
        r#"
        [mcp_servers.web]
        url = "{}"
        bearer_token_env_var = "WEB_PAT"
        env_http_headers = {{ X-Team = "TEAM", X-Absent = "NOT_SET" }}
        http_headers = {{ X-Fixed = "fixed", x-team = "overridden" }}
        [mcp_servers.local]
        command = "{}"
        args = ["stdio"]
        env_vars = ["TEAM", {{ name = "WEB_PAT" }}]
        env = {{ WEB_PAT = "its-own" }}
        "#,
        upstream.url,
        test_server().display()
    );
    let job = Job::new().env("WEB_PAT", "the-token").env("TEAM", "blue");
    let started = job.start_with(config).await;
    assert_contains(
        started.stderr,
        "NOT_SET is not set, so this header is not sent",
    );
    let headers = &upstream.messages("initialize")[0].headers;
    let sent = ["authorization", "x-team", "x-fixed"].map(|name| headers[name].clone());
    assert_eq!(sent, ["Bearer the-token", "blue", "fixed"]);
    let env = job.client("local").await.given("env").await;
    assert_eq!([&env["TEAM"], &env["WEB_PAT"]], ["blue", "its-own"]);
}

#[test]
fn a_token_written_where_its_variable_belongs_is_not_shown() {
    let config = "[mcp_servers.s]\nurl = 'https://e'\nbearer_token_env_var = 'sk_live_secret'";
    let said = super::validate(config, &[], &[]);
    assert_contains(
        &said.stderr,
        "the environment variable that this names is not set",
    );
    assert_lacks(said.stderr, "sk_live");
}

#[tokio::test]
async fn a_server_runs_in_its_cwd_with_its_env_file() {
    let job = Job::new().env("EMPTY", "of the job");
    std::fs::create_dir(job.path("sub")).unwrap();
    let lines = "\u{feff}# a comment\r\nexport A = a b # another\r\nB='$A #1'\r\nC=\"one\\ntwo\r\nthree\"\r\nD=file\r\nE=x\r\nEMPTY=\r\nstray\r\n";
    job.write(".env", lines);
    let mut server = stdio_server(&["--pid-file", "pids"]);
    server["cwd"] = "sub".into();
    server["envFile"] = "${workspaceFolder}/.env".into();
    server["env"] = json!({"D": "config", "E": null, "PORT": 8080});
    let started = job.start_with(json!({"servers": {"local": server}})).await;
    assert_contains(started.stderr, "line 9 of this file is not NAME=value");
    assert!(job.path("sub/pids").exists());
    let env = job.client("local").await.given("env").await;
    let got = ["A", "B", "C", "D", "E", "EMPTY", "PORT"].map(|name| env[name].clone());
    assert_eq!(
        json!(got),
        json!([
            "a b",
            "$A #1",
            "one\ntwo\nthree",
            "config",
            null,
            "",
            "8080"
        ])
    );
}

#[tokio::test]
async fn a_missing_cwd_or_env_file_is_named() {
    let error = Job::new()
        .fail_to_start(
            json!({"s": {"command": "sh", "cwd": "/absent"}}),
            &["--allow-command"],
        )
        .await;
    assert_contains(error, "its `cwd`, /absent, is not a directory");
    let config = with_server(json!({"container": "i", "envFile": "/absent/.env"}));
    assert_findings(
        findings(config),
        &["error 1:47 mcpServers.s.envFile: cannot read /absent/.env"],
    );
}

#[test]
fn a_timeout_has_its_tools_unit_and_a_guess_is_said() {
    for (mut server, milliseconds, guess) in [
        (
            json!({"timeout": 15000}),
            15_000,
            Some("taken as milliseconds, which allows a call 15 s"),
        ),
        (json!({"timeout": "90"}), 90_000, Some("taken as seconds")),
        (json!({"timeout": 1800, "autoApprove": []}), 1_800_000, None),
        (
            json!({"timeout": 60000, "autoApprove": []}),
            60_000,
            Some("milliseconds"),
        ),
        (json!({"timeout": 500, "trust": true}), 500, None),
        (json!({"tool_timeout_sec": 1.5}), 1500, None),
    ] {
        server["url"] = "https://example.com".into();
        let config = with_server(server);
        assert_eq!(
            model(&config).servers["s"].tool_timeout.as_millis(),
            milliseconds,
            "{config}"
        );
        let mut said = findings(&config);
        said.retain(|line| line.contains("s.timeout"));
        assert_findings(said, guess.as_slice());
    }
}

#[tokio::test]
async fn codexs_startup_timeout_is_the_servers_own() {
    let mut server = stdio_server(&["--silent"]);
    server["startup_timeout_sec"] = 0.25.into();
    server["startup_timeout_ms"] = 3_600_000.into();
    let error = Job::new()
        .fail_to_start(json!({"s": server}), &["--allow-command"])
        .await;
    assert_contains(error, "did not start within 250ms");
}

#[test]
fn a_name_that_is_no_route_gets_one_that_is_safe_distinct_and_shown() {
    let names = [
        "io.example/notes",
        "@acme/tasks",
        "acme-tasks",
        "../x",
        "a___b",
        "笔记",
    ];
    let servers: Value = names
        .iter()
        .map(|name| (*name, json!({"container": "i"})))
        .collect();
    let config = json!({"servers": servers}).to_string();
    let routes = [
        "io-example-notes",
        "acme-tasks-2",
        "acme-tasks",
        "x",
        "a-b",
        "server",
    ];
    assert_eq!(model(&config).servers.keys().collect::<Vec<_>>(), routes);
    assert_contains(
        &findings(&config)[1],
        "servers.@acme/tasks: this server is named `acme-tasks-2` here",
    );
}

#[tokio::test]
async fn gh_aws_command_line_renames_no_server_and_ignores_no_top_level_key() {
    let gateway = json!({"port": 8080, "domain": "localhost", "agentId": Gateway::KEY});
    let servers = json!({"../x": {"container": "i"}, "a___b": {"container": "i"}});
    let config = json!({"mcpServers": servers, "gateway": gateway, "theme": "dark"});
    let exit = Gateway::with(config)
        .command_line(&["--config-stdin"])
        .refused()
        .await;
    for error in [
        "cannot be part of a URL",
        "cannot hold `___`",
        "unknown key `theme`",
    ] {
        assert_contains(&exit.stderr, error);
    }
}

#[test]
fn what_only_steers_the_host_is_in_one_note_and_needs_no_variable() {
    let server =
        json!({"container": "i", "trust": true, "_comment": "${UNSET}", "autoApprove": []});
    let config =
        json!({"mcpServers": {"a": server, "b": server}, "ui": {}, "anyNewSetting": "${UNSET}"});
    let note = "note null:null : these settings only steer another program, and are ignored: \
        `trust`, `_comment`, `autoApprove`, `ui`, `anyNewSetting` ()";
    assert_eq!(findings(config.to_string()), [note]);
    let said = super::validate(config.to_string(), &["--format=github"], &[]);
    assert!(said.stdout.starts_with("::notice "), "{}", said.stdout);
}

#[test]
fn a_top_level_key_that_may_be_ours_or_may_restrict_is_still_an_error() {
    for (key, value) in [
        ("gatway", json!({})),
        ("mcpSevers", json!({})),
        ("port", json!(8080)),
        ("apikey", json!("key")),
        ("allow-only", json!({})),
        ("agentPolicy", json!({})),
        ("gatway.port", json!(8080)),
        ("mcpServers.s.excludeTools", json!(["a"])),
        ("tools", json!({"s": ["a"]})),
        ("tools", json!(["a"])),
        ("blockedMcpTools", json!(["a"])),
        ("stray", json!({"command": "x"})),
    ] {
        let config = json!({"mcpServers": {"s": {"container": "i"}}, key: value});
        assert_findings(
            findings(config.to_string()),
            &[&format!("unknown key `{key}`")],
        );
    }
    let ours = json!({"mcpServers": {"s": {"container": "i"}}, "gateway": {}, "anyNewSetting": 1});
    assert_findings(findings(ours.to_string()), &["unknown key `anyNewSetting`"]);
}

#[test]
fn what_only_the_host_program_can_do_gets_a_warning() {
    for (mut server, warning) in [
        (json!({"headersHelper": "./token.sh"}), "none is sent"),
        (json!({"auth": {"CLIENT_ID": "${UNSET}"}}), "none is sent"),
        (
            json!({"tools": {"find": {"approval_mode": "prompt"}}}),
            "asks nobody",
        ),
    ] {
        server["url"] = "https://example.com".into();
        assert_findings(findings_with(with_server(server), &[], &[]), &[warning]);
    }
}

#[test]
fn a_top_level_setting_that_is_the_agents_to_apply_gets_a_warning() {
    for (mut config, warning) in [
        (
            json!({"permissions": {"ask": ["mcp__s__delete"]}}),
            "asks nobody",
        ),
        (
            json!({"tools": {"core": ["read_file"]}}),
            "Gemini's own tools",
        ),
        (json!({"tools": {"core": ["mcp_s_find"]}}), "cannot enforce"),
        (json!({"mcp": {"excluded": ["$OFF"]}}), "cannot enforce"),
        (json!({"excludeTools": ["*".repeat(257)]}), "cannot enforce"),
    ] {
        config["mcpServers"] = json!({"s": {"container": "i"}});
        assert_findings(findings(config.to_string()), &[warning]);
    }
}
