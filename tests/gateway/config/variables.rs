//! The forms of a variable, and text that only looks like one.

use serde_json::{Value, json};

use super::{assert_findings, findings, findings_with, http, validate, with_gateway, with_server};
use crate::support::*;

async fn environment_of(server: Value, variables: &[(&str, &str)]) -> Value {
    let job = variables
        .iter()
        .fold(Job::new(), |job, (name, value)| job.env(name, value));
    job.write("token.txt", "from-a-file\n");
    job.start_with(json!({"mcpServers": {"local": server}}))
        .await;
    job.client("local").await.given("env").await
}

#[tokio::test]
async fn each_form_is_expanded_once() {
    let cases = [
        ("${SET:-other}", "${env:SET}"),
        ("${UNSET:-eu} ${EMPTY:-eu}", "eu eu"),
        ("${UNSET:-${UNSET:-{a}}}/${env:WORD}", "{a}/word"),
        ("${UNSET:-}", ""),
        ("$WORD ${WORD#w}", "$WORD ${WORD#w}"),
    ];
    let mut server = stdio_server(&[]);
    server["env"] = (0..)
        .zip(cases)
        .map(|(index, (written, _))| (format!("V{index}"), written))
        .collect();
    let variables = [
        ("SET", "${env:SET}"),
        ("EMPTY", ""),
        ("WORD", "word"),
        ("V3", "the job's"),
    ];
    let env = environment_of(server, &variables).await;
    for (index, (written, value)) in (0..).zip(cases) {
        assert_eq!(env[format!("V{index}")], value, "{written}");
    }
}

#[tokio::test]
async fn editors_variables_describe_the_workspace() {
    let mut server = stdio_server(&[]);
    server["env"] = json!({"A": "${workspaceFolder}${/}x", "B": "${workspaceFolderBasename}",
        "C": "${CLAUDE_PROJECT_DIR:-.}", "D": "${userHome}", "E": "${file:~/token.txt}"});
    let env = environment_of(server, &[("GITHUB_WORKSPACE", "/work/repo")]).await;
    assert_eq!(
        [&env["A"], &env["B"], &env["C"], &env["E"]],
        ["/work/repo/x", "repo", "/work/repo", "from-a-file"]
    );
    assert_eq!(env["D"], env["HOME"]);
}

#[tokio::test]
async fn a_script_keeps_what_its_shell_expands() {
    let script = r#"N=shell; export A="${N:-no}" B=${PLAIN} C="${OWN}" D="${workspaceFolder}" E="$1"; exec "$0" stdio"#;
    for (command, options) in [
        ("sh", &["-c"][..]),
        ("/bin/bash", &["-euo", "pipefail", "-c"]),
        ("bash", &["-Ecf", "--"]),
        ("env", &["X=1", "sh", "-ec"]),
    ] {
        let args = [
            options,
            &[script, test_server().to_str().unwrap(), "${N:-no}"],
        ]
        .concat();
        let server = json!({"command": command, "args": args, "env": {"OWN": "$(exit 1)"}});
        let variables = [
            ("N", "job"),
            ("PLAIN", "plain"),
            ("GITHUB_WORKSPACE", "/a \"b\""),
        ];
        let env = environment_of(server, &variables).await;
        let got = ["A", "B", "C", "D", "E"].map(|name| env[name].clone());
        assert_eq!(
            got,
            ["shell", "plain", "$(exit 1)", "/a \"b\"", "job"],
            "{options:?}"
        );
    }
}

#[test]
fn a_script_is_known_in_a_container_and_an_option_named_c_is_not_one() {
    // Unset, so expanding it is an error.
    let word = "${env:UNSET}";
    for (server, said) in [
        (
            json!({"container": "i", "entrypoint": "/bin/sh", "entrypointArgs": ["-c", word]}),
            "warning",
        ),
        (
            json!({"container": "i", "entrypointArgs": ["-c", format!("run {word}")]}),
            "warning",
        ),
        (
            json!({"command": "docker", "args": ["run", "--entrypoint=sh", "i", "-c", word]}),
            "warning",
        ),
        (
            json!({"command": "ssh", "args": ["-p", "22", "host", "run", word]}),
            "warning",
        ),
        (json!({"command": "server", "args": ["-c", word]}), "error"),
        (json!({"command": "sh", "args": ["run.sh", word]}), "error"),
        (
            json!({"command": "python3", "args": ["-c", format!("print('{word}' )")]}),
            "error",
        ),
        (
            json!({"command": "sh", "args": ["-c", "run '${workspaceFolder}'"]}),
            "single quotes",
        ),
    ] {
        assert_findings(
            findings_with(with_server(server), &["--allow-command"], &[]),
            &[said],
        );
    }
}

#[tokio::test]
async fn an_argument_may_refer_to_the_servers_own_env() {
    let mut server = stdio_server(&["--pid-file", "${NAME}"]);
    server["env"] = json!({"NAME": "pids"});
    let gateway = Gateway::serving(json!({"local": server})).await;
    assert!(gateway.home().join("pids").exists());
}

#[test]
fn what_looks_like_a_variable_gets_a_warning() {
    let header = |value: &str| http(json!({"headers": {"X": value}}));
    for (written, warning) in [
        ("Bearer $NOTES_TOKEN", "write ${NOTES_TOKEN}"),
        ("COPILOT_MCP_NOTES", "write ${COPILOT_MCP_NOTES}"),
        ("%API_KEY%", "write ${API_KEY}"),
        ("{env:API_KEY}", "write ${API_KEY}"),
        ("${input:token}", "only VS Code asks"),
        ("${{ secrets.A }}", "only in workflow files"),
        ("${config:a.b}", "begins no variable"),
        ("${OPEN", "begins no variable"),
    ] {
        assert_findings(findings(header(written)), &[warning]);
    }
    for text in ["5$", "a=$filter", "100%25", "{}"] {
        assert_findings(findings(header(text)), &[]);
    }
    assert_lacks(validate(header("pa$SWORD123"), &[], &[]).stderr, "SWORD");
}

#[test]
fn an_empty_secret_gets_one_warning() {
    for (config, warning) in [
        (
            http(json!({"headers": {"Authorization": "Bearer ${API_TOKEN}"}})),
            "the secret in API_TOKEN is empty",
        ),
        (
            http(json!({"headers": {"Authorization": "Bearer ${PAT}"}})),
            "this secret is empty",
        ),
        (
            http(json!({"url": "https://e/?k=${API_KEY:-}"})),
            "the secret in API_KEY is empty",
        ),
        (
            with_server(json!({"container": "i", "env": {"API_KEY": "", "LEVEL": ""}})),
            "env.API_KEY: this secret is empty",
        ),
    ] {
        assert_findings(
            findings_with(config, &[], &[("API_TOKEN", ""), ("PAT", "")]),
            &[warning],
        );
    }
}

#[test]
fn a_number_may_be_quoted_and_is_still_checked() {
    assert_findings(
        findings(with_gateway(
            json!({"port": "8080", "maxSessions": "${N:-5}"}),
        )),
        &[],
    );
    assert_findings(
        findings(with_gateway(json!({"port": "80800"}))),
        &["at most 65535"],
    );
}

#[tokio::test]
async fn mcp_remote_is_left_to_expand_its_own_variables() {
    let mut server = stdio_server(&["--pid-file", "mcp-remote ${HEADER}"]);
    server["env"] = json!({"HEADER": "Bearer a-token"});
    let gateway = Gateway::serving(json!({"local": server})).await;
    assert!(gateway.home().join("mcp-remote ${HEADER}").exists());
}
