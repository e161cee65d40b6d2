//! Several agents on one gateway, each with its own policy and history.

use super::*;

const FIRST: &str = "key-of-the-first-agent";
const SECOND: &str = "key-of-the-second-agent";

fn config(servers: Value, first: Value, second: Value) -> Value {
    json!({"mcpServers": servers, "gateway": {
        "port": 8080, "domain": "localhost", "agentIds": [FIRST, SECOND], "agentPolicies": {FIRST: first, SECOND: second},
    }})
}

async fn client(gateway: &Gateway, key: &str, path: &str) -> Client {
    Client::new(&format!("{}{path}", gateway.url), Some(key), Era::Handshake)
        .connect()
        .await
}

#[tokio::test]
async fn an_agent_reaches_only_its_own_servers_and_tools() {
    let (a, b) = (Upstream::start().await, Upstream::start().await);
    let narrow = json!({"servers": ["a"], "tools": {"a": ["echo"]}});
    let servers = json!({"a": a.config(), "b": b.config()});
    let gateway = Gateway::with(config(servers, json!({"servers": ["a", "b"]}), narrow))
        .start()
        .await;
    let (first, second) = (
        client(&gateway, FIRST, "/mcp").await,
        client(&gateway, SECOND, "/mcp").await,
    );
    assert_eq!(second.tool_names().await, ["a___echo"]);
    second.call("a___echo", json!({})).await;
    for tool in ["a___count", "b___echo"] {
        assert!(second.try_call(tool, json!({})).await.is_err(), "{tool}");
        first.call(tool, json!({})).await;
    }
    let direct = Client::new(
        &format!("{}/mcp/b", gateway.url),
        Some(SECOND),
        Era::Handshake,
    );
    assert_eq!(direct.initialize().send().await.status, 404);
    assert_eq!(
        (
            a.messages("tools/call").len(),
            b.messages("tools/call").len()
        ),
        (2, 1)
    );
}

#[tokio::test]
async fn an_agents_own_policy_secrecy_and_counts_are_its_alone() {
    let github =
        Github::with(json!({"repos": {"acme/app": {}, "acme/vault": {"private": true}}})).await;
    let output = Upstream::start().await;
    let limit = json!({"tool-call-limits": {"list_issues": 2}});
    let servers = json!({
        "source": github.guarded(merged(policy("public", "none"), limit.clone())),
        "out": output.config_with(json!({"guard-policies": {"write-sink": {"accept": ["*"], "sink-visibility": "public"}}})),
    });
    let both = json!({"servers": ["source", "out"]});
    let own = merged(
        both.clone(),
        json!({"allow-only": merged(policy(["acme/vault"], "none"), limit)}),
    );
    let gateway = github.launch(config(servers, both, own)).start().await;
    for (key, readable) in [(SECOND, "vault"), (FIRST, "app")] {
        let agent = client(&gateway, key, "/mcp").await;
        for repo in ["app", "vault"] {
            let listed = agent
                .try_call("source___list_issues", app(json!({"repo": repo})))
                .await;
            assert_eq!(listed.is_ok(), repo == readable, "{key} {repo}");
        }
        assert_eq!(
            agent.try_call("out___echo", json!({})).await.is_ok(),
            key == FIRST
        );
    }
}

#[tokio::test]
async fn an_agents_policy_guards_a_server_named_github_and_must_guard_something() {
    let github = Github::with_app(json!({"issues": [issue(1, "stranger", "NONE")]})).await;
    let launch = |name: &str| {
        let own = json!({"servers": [name], "allow-only": policy("all", "approved")});
        github.launch(config(
            json!({name: github.mcp.config()}),
            json!({"servers": [name]}),
            own,
        ))
    };
    let gateway = launch("github").start().await;
    for key in [FIRST, SECOND] {
        let seen = client(&gateway, key, "/mcp/github")
            .await
            .call("list_issues", app(json!({})))
            .await;
        assert_eq!(seen.to_string().contains("title-1."), key == FIRST);
    }
    let refusal = launch("other").refused().await.stderr;
    assert_contains(&refusal, "holds on no server");
    assert_lacks(&refusal, SECOND);
}

#[tokio::test]
async fn an_enclaves_calls_and_withheld_items_stay_out_of_the_logs() {
    let github = Github::with(json!({"repos": {"acme/hush": {"issues": [issue(1, "owner", "OWNER"), issue(2, "stranger", "NONE")]}}})).await;
    let logs = github.dir.path().join("logs");
    let servers = json!({"source": github.guarded(policy("all", "approved"))});
    let config = config(
        servers,
        json!({"servers": ["source"]}),
        json!({"servers": ["source"], "enclave": true}),
    );
    let mut gateway = github
        .launch(config)
        .arg("--log-dir")
        .arg(&logs)
        .start()
        .await;
    let enclave = client(&gateway, SECOND, "/mcp/source").await;
    assert_contains(
        enclave
            .call("list_issues", app(json!({"repo": "hush"})))
            .await
            .to_string(),
        "title-1.",
    );
    gateway.terminate().await;
    let log = std::fs::read_to_string(logs.join("rpc-messages.jsonl")).unwrap();
    assert_contains(&log, "difc_filtered");
    ["hush", "title-", "stranger"]
        .iter()
        .for_each(|secret| assert_lacks(&log, secret));
}
