//! `start --engine` writes an agent's config, and `stop` takes it back.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

const CODEX: &str = ".codex/config.toml";
const GEMINI: &str = ".gemini/settings.json";
const USERS_TOML: &str = "# My model\nmodel = 'o3'   # fast\n\n[mcp_servers.mine]\ncommand = \"x\"\n\n# Last\n[tui]\nanimations = false\n";
const USERS_JSON: &str = "{\n\t// My theme\n\t\"ui\": { \"theme\": \"dark\" },\n\t\"mcpServers\": {\n\t\t\"mine\": { \"command\": \"x\" } /* keep */\n\t},\n\t\"big\": 1.10000000000000000001\n}\n";
const USERS_FILES: [(&str, &str, &str); 3] = [
    ("codex", CODEX, USERS_TOML),
    ("gemini", GEMINI, USERS_JSON),
    ("copilot", ".copilot/mcp-config.json", USERS_JSON),
];

fn put(job: &Job, file: &str, content: impl AsRef<[u8]>) -> PathBuf {
    let path = job.path(file);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, content).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
    path
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

fn servers_in(path: &Path) -> Value {
    if path.extension().unwrap() == "toml" {
        return toml::from_str::<Value>(&read(path)).unwrap()["mcp_servers"].take();
    }
    let root = jsonc_parser::cst::CstRootNode::parse(&read(path), &Default::default());
    root.unwrap().to_serde_value().unwrap()["mcpServers"].take()
}

fn names_in(path: &Path) -> Vec<String> {
    let servers = servers_in(path);
    let mut names: Vec<_> = servers.as_object().unwrap().keys().cloned().collect();
    names.sort();
    names
}

async fn kill_gateway(job: &Job) {
    let pid = job.gateway_pid();
    kill_process(Pid::from_raw(pid as i32).unwrap(), Signal::KILL).unwrap();
    eventually("the gateway to die", async || !is_running(pid)).await;
}

#[tokio::test]
async fn each_engine_gets_a_private_file_that_reaches_the_gateway_until_stop() {
    let upstream = Upstream::start().await;
    for (engine, file, members) in [
        (
            "claude",
            "temp/mcp-gateway/default/mcp-config.json",
            "type url headers",
        ),
        ("codex", CODEX, "url http_headers"),
        (
            "copilot",
            ".copilot/mcp-config.json",
            "type url headers tools",
        ),
        ("gemini", GEMINI, "url headers"),
    ] {
        let job = Job::new();
        let server = upstream.config_with(json!({"tools": ["echo"]}));
        job.start(json!({"a.b": server}), &["--engine", engine])
            .await;
        let path = job.path(file);
        assert_eq!(Path::new(&job.outputs()["config-file"]), path);
        assert_eq!(Path::new(&job.exported()["MCP_GATEWAY_CONFIG"]), path);
        assert_eq!(mode(&path), 0o600);
        let entry = &servers_in(&path)["a.b"];
        let mut found: Vec<_> = entry.as_object().unwrap().keys().collect();
        let mut members: Vec<_> = members.split(' ').collect();
        found.sort();
        members.sort();
        assert_eq!(found, members);
        let headers = entry.get("headers").unwrap_or(&entry["http_headers"]);
        let (url, key) = (
            entry["url"].as_str().unwrap(),
            headers["Authorization"].as_str(),
        );
        let client = Client::new(url, key, Era::Handshake).connect().await;
        assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
        assert_contains(job.run(&["tools"]).await.stdout, "a.b");
        job.stop(&[]).await;
        assert!(!path.exists(), "{engine}");
    }
}

#[tokio::test]
async fn an_agents_own_variable_moves_its_file() {
    let upstream = Upstream::start().await;
    for (engine, variable, file) in [
        ("codex", "CODEX_HOME", "other/config.toml"),
        ("copilot", "COPILOT_HOME", "other/mcp-config.json"),
        ("gemini", "GEMINI_CLI_HOME", "other/.gemini/settings.json"),
    ] {
        let job = Job::new().env(variable, "other");
        job.start(json!({"web": upstream.config()}), &["--engine", engine])
            .await;
        assert_eq!(names_in(&job.path(file)), ["web"]);
    }
}

#[tokio::test]
async fn the_users_settings_and_comments_stay_and_stop_restores_every_byte() {
    let upstream = Upstream::start().await;
    let odd = [
        (
            "codex",
            CODEX,
            "mcp_servers = { mine = { command = \"x\" } } # inline\n",
        ),
        (
            "codex",
            CODEX,
            "mcp_servers.mine.command = \"x\"\r\n# no line break",
        ),
        (
            "gemini",
            GEMINI,
            r#"{"mcpServers":{"mine":{"command":"x"}}}"#,
        ),
    ];
    for (index, (engine, file, text)) in USERS_FILES.into_iter().chain(odd).enumerate() {
        let job = Job::new();
        let path = put(&job, file, text);
        job.start(json!({"web": upstream.config()}), &["--engine", engine])
            .await;
        assert_eq!(names_in(&path), ["mine", "web"], "{}", read(&path));
        assert_eq!(mode(&path), 0o600);
        if index < USERS_FILES.len() {
            let merged = read(&path).replace(',', "");
            text.replace(',', "")
                .lines()
                .for_each(|line| assert_contains(&merged, line));
        }
        job.stop(&[]).await;
        assert_eq!((read(&path).as_str(), mode(&path)), (text, 0o644));
    }
}

#[tokio::test]
async fn stop_keeps_what_changed_while_the_gateway_ran() {
    let upstream = Upstream::start().await;
    for (engine, file, text) in USERS_FILES {
        let job = Job::new();
        let path = put(&job, file, text);
        job.start(json!({"web": upstream.config()}), &["--engine", engine])
            .await;
        fs::write(&path, read(&path).replace("My ", "Our ")).unwrap();
        job.stop(&[]).await;
        assert_eq!(read(&path), text.replace("My ", "Our "));
    }
}

#[tokio::test]
async fn stop_leaves_an_entry_that_the_user_put_in_place_of_ours() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"mine": upstream.config()}), &["--engine=codex"])
        .await;
    let path = put(&job, CODEX, USERS_TOML);
    job.stop(&[]).await;
    assert_eq!(read(&path), USERS_TOML);
}

#[tokio::test]
async fn a_users_server_of_the_same_name_is_refused_before_anything_starts() {
    let upstream = Upstream::start().await;
    for (engine, file, text) in USERS_FILES {
        let job = Job::new();
        let path = put(&job, file, text);
        let servers = json!({"mine": upstream.config()});
        let error = job.fail_to_start(servers, &["--engine", engine]).await;
        assert_contains(error, "already has a server named `mine`");
        assert_eq!(read(&path), text);
    }
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn an_unreadable_file_is_an_error_that_quotes_nothing_and_is_left_as_it_was() {
    let upstream = Upstream::start().await;
    let (deep, large) = ("[".repeat(100_000), " ".repeat((4 << 20) + 1));
    let cases: [(&str, &str, &[u8], &str); 9] = [
        (
            "codex",
            CODEX,
            b"a = 1\nkey = \"hunter22",
            "not TOML at line 2",
        ),
        (
            "codex",
            CODEX,
            b"mcp_servers = 1",
            "`mcp_servers` is not a table",
        ),
        ("codex", CODEX, b"\xff\xfe", "UTF-8"),
        (
            "gemini",
            GEMINI,
            b"{\n\"key\": hunter22}",
            "not JSON at line 2",
        ),
        ("gemini", GEMINI, b"[]", "not a JSON object"),
        (
            "gemini",
            GEMINI,
            br#"{"mcpServers": []}"#,
            "`mcpServers` is not an object",
        ),
        (
            "gemini",
            GEMINI,
            br#"{"mcpServers": {}, "mcpServers": {}}"#,
            "more than once",
        ),
        ("gemini", GEMINI, deep.as_bytes(), "not JSON"),
        ("gemini", GEMINI, large.as_bytes(), "larger than"),
    ];
    for (engine, file, bytes, reason) in cases {
        let job = Job::new();
        let path = put(&job, file, bytes);
        let servers = json!({"web": upstream.config()});
        let error = job.fail_to_start(servers, &["--engine", engine]).await;
        assert_contains(&error, file);
        assert_contains(&error, reason);
        assert_lacks(&error, "hunter22");
        assert!(fs::read(&path).unwrap() == bytes && mode(&path) == 0o644);
    }
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn a_file_broken_meanwhile_is_left_and_the_gateway_still_stops() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &["--engine=gemini"])
        .await;
    let path = put(&job, GEMINI, "{ broken");
    let stopped = job.run(&["stop"]).await;
    assert_eq!(stopped.code, Some(0));
    assert_contains(stopped.stderr, "still in the agent's settings");
    assert!(!is_running(job.gateway_pid()) && read(&path) == "{ broken");
}

#[tokio::test]
async fn two_gateways_share_a_file_and_each_takes_out_its_own() {
    let upstream = Upstream::start().await;
    for (engine, file, text) in USERS_FILES {
        let job = Job::new();
        let path = put(&job, file, text);
        job.start(json!({"a": upstream.config()}), &["--engine", engine])
            .await;
        let second = ["--engine", engine, "--name=second"];
        let error = job
            .fail_to_start(json!({"a": upstream.config()}), &second)
            .await;
        assert_contains(error, "from another gateway");
        job.start(json!({"b": upstream.config()}), &second).await;
        assert_eq!(names_in(&path), ["a", "b", "mine"]);
        job.stop(&[]).await;
        assert_eq!(names_in(&path), ["b", "mine"]);
        assert_eq!(mode(&path), 0o600);
        job.stop(&["--name=second"]).await;
        assert_eq!(read(&path), text);
    }
}

#[tokio::test]
async fn stop_takes_out_a_dead_gateways_entries() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let path = put(&job, CODEX, USERS_TOML);
    job.start(json!({"web": upstream.config()}), &["--engine=codex"])
        .await;
    kill_gateway(&job).await;
    assert_contains(job.stop(&[]).await, "had already exited");
    assert_eq!(read(&path), USERS_TOML);
}

#[tokio::test]
async fn the_next_job_replaces_what_one_without_stop_left() {
    let upstream = Upstream::start().await;
    for (engine, file, text) in USERS_FILES {
        let job = Job::new();
        let path = put(&job, file, text);
        let servers = json!({"web": upstream.config(), "old": upstream.config()});
        job.start(servers, &["--engine", engine]).await;
        kill_gateway(&job).await;
        fs::remove_dir_all(job.path("temp")).unwrap();
        job.start(json!({"web": upstream.config()}), &["--engine", engine])
            .await;
        assert_eq!(names_in(&path), ["mine", "web"]);
        job.stop(&[]).await;
        assert_eq!(read(&path), text);
    }
}

#[tokio::test]
async fn a_start_that_fails_after_merging_takes_its_entries_back() {
    let (job, upstream) = (
        Job::new().env("GITHUB_ENV", "no/such/file"),
        Upstream::start().await,
    );
    let path = put(&job, CODEX, USERS_TOML);
    let error = job
        .fail_to_start(json!({"web": upstream.config()}), &["--engine=codex"])
        .await;
    assert_contains(error, "cannot write GITHUB_ENV");
    assert_eq!(read(&path), USERS_TOML);
}

#[tokio::test]
async fn a_linked_file_stays_a_link() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let real = put(&job, "dotfiles/codex.toml", USERS_TOML);
    fs::create_dir(job.path(".codex")).unwrap();
    symlink(&real, job.path(CODEX)).unwrap();
    job.start(json!({"web": upstream.config()}), &["--engine=codex"])
        .await;
    assert_eq!(names_in(&real), ["mine", "web"]);
    job.stop(&[]).await;
    assert!(job.path(CODEX).is_symlink() && read(&real) == USERS_TOML);
}

#[tokio::test]
async fn a_key_that_the_agent_would_expand_is_refused() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let config =
        json!({"mcpServers": {"web": upstream.config()}, "gateway": {"apiKey": "key-$HOME-1234"}});
    put(&job, "config.json", config.to_string());
    let exit = job
        .run(&["start", "--config=config.json", "--engine=gemini"])
        .await;
    assert_eq!(exit.code, Some(1));
    assert_contains(exit.stderr, "could read as a variable");
}

#[tokio::test]
async fn settings_and_comments_added_beside_our_entry_survive_stop() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let path = put(&job, CODEX, "model = 'x'\n");
    job.start(json!({"web": upstream.config()}), &["--engine=codex"])
        .await;
    let edit =
        |text: &str| text.replace("'x'\n", "'x'\n# A note\n") + "approval_policy = 'never'\n";
    fs::write(&path, edit(&read(&path))).unwrap();
    assert_eq!(
        toml::from_str::<Value>(&read(&path)).unwrap()["approval_policy"],
        "never"
    );
    job.stop(&[]).await;
    assert_eq!(read(&path), edit("model = 'x'\n"));
}

#[tokio::test]
async fn a_byte_order_mark_and_windows_line_ends_are_kept() {
    let upstream = Upstream::start().await;
    for (engine, file, text) in USERS_FILES {
        let (job, text) = (
            Job::new(),
            format!("\u{feff}{}", text.replace('\n', "\r\n")),
        );
        let path = put(&job, file, &text);
        job.start(json!({"web": upstream.config()}), &["--engine", engine])
            .await;
        fs::write(&path, read(&path).replace("My ", "Our ")).unwrap();
        job.stop(&[]).await;
        assert_eq!(read(&path), text.replace("My ", "Our "));
    }
}

#[tokio::test]
async fn the_key_leaves_a_links_target_even_if_the_link_was_replaced() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let (target, link) = (
        put(&job, "dotfiles/settings.json", USERS_JSON),
        put(&job, GEMINI, ""),
    );
    fs::remove_file(&link).unwrap();
    symlink(&target, &link).unwrap();
    job.start(json!({"web": upstream.config()}), &["--engine=gemini"])
        .await;
    fs::rename(
        put(&job, "draft", read(&link).replace("My ", "Our ")),
        &link,
    )
    .unwrap();
    job.stop(&[]).await;
    assert_eq!(
        (read(&target), names_in(&link)),
        (USERS_JSON.into(), vec!["mine".into()])
    );
}

#[tokio::test]
async fn a_long_tool_timeout_becomes_the_agents_too() {
    let upstream = Upstream::start().await;
    let limits = [
        ("tool_timeout_sec", 900),
        ("timeout", 900_000),
        ("timeout", 900_000),
    ];
    for ((engine, file, _), (member, value)) in USERS_FILES.into_iter().zip(limits) {
        let job = Job::new();
        job.start(
            json!({"web": upstream.config_with(json!({"toolTimeout": 900}))}),
            &["--engine", engine],
        )
        .await;
        assert_eq!(servers_in(&job.path(file))["web"][member], value);
    }
}

#[tokio::test]
async fn no_other_gateway_answers_for_a_dead_default_one() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &[]).await;
    kill_gateway(&job).await;
    job.start(json!({"web": upstream.config()}), &["--name=other"])
        .await;
    let status = job.run(&["status"]).await;
    assert_eq!(status.code, Some(1));
    assert_contains(status.stderr, "has exited");
}
