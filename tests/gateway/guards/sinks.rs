//! Where an agent may write once it has read.

use super::*;

const LISTED: [&str; 2] = ["acme/app", "acme/vault"];

struct Flow {
    github: Github,
    output: Upstream,
}

impl Flow {
    async fn new() -> Self {
        let repos = json!({"acme/app": {}, "acme/site": {}, "acme/vault": {"private": true}});
        Self {
            github: Github::with(json!({"repos": repos})).await,
            output: Upstream::start().await,
        }
    }

    /// `workflow` is the repository that the job runs in.
    fn launch(
        &self,
        workflow: &str,
        repos: Value,
        name: &str,
        sink: Value,
        settings: Value,
    ) -> Launch {
        let policies = if sink.is_null() {
            json!({})
        } else {
            json!({"write-sink": sink})
        };
        let config = json!({
            "mcpServers": {
                "source": self.github.guarded(policy(repos, "approved")),
                name: self.output.config_with(json!({"guard-policies": policies})),
            },
            "gateway": merged(json!({"port": 8080, "domain": "localhost", "agentId": Gateway::KEY}), settings),
        });
        self.github
            .launch(config)
            .env("GITHUB_REPOSITORY", workflow)
    }

    /// Whether an agent may write after reading. Before, it always may.
    async fn may_write(&self, launch: Launch, name: &str) -> bool {
        let agent = Agent::of(launch).await;
        let sink = agent.gateway.client(name).await;
        sink.call("echo", json!({})).await;
        agent.issues().await;
        let before = self.output.messages("tools/call").len();
        let outcome = sink.try_call("echo", json!({})).await;
        assert_eq!(
            self.output.messages("tools/call").len() - before,
            usize::from(outcome.is_ok())
        );
        outcome
            .inspect_err(|error| {
                assert_contains(error.text(), "DIFC Violation:");
                assert_contains(error.text(), "To allow it, the workflow's owner can");
            })
            .is_ok()
    }
}

fn sink(accept: &[&str], visibility: Option<&str>) -> Value {
    let stated = visibility.map_or(
        json!({}),
        |visibility| json!({"sink-visibility": visibility}),
    );
    merged(json!({"accept": accept}), stated)
}

// T-WS-001, T-WS-002, T-WS-003, T-WS-008
#[tokio::test]
async fn a_public_sink_takes_no_secret_and_any_other_those_that_it_accepts() {
    let flow = Flow::new().await;
    let both = ["private:acme/app", "private:ACME/vault"];
    for (repos, sink, expected) in [
        (json!(LISTED), sink(&["*"], Some("public")), false),
        (
            json!("public"),
            sink(&["private:other"], Some("public")),
            true,
        ),
        (json!("all"), sink(&["*"], Some("public")), true),
        (json!(LISTED), sink(&both, Some("private")), true),
        (json!(LISTED), sink(&both, Some("internal")), true),
        (json!(LISTED), sink(&both, None), true),
        (json!(LISTED), sink(&["*"], None), true),
        (json!(LISTED), sink(&both[..1], Some("private")), false),
        (json!(["acme/*"]), sink(&["private:acme"], None), true),
        (json!(["acme/*"]), sink(&both, None), false),
        (json!("all"), Value::Null, false),
    ] {
        let launch = flow.launch(
            "acme/vault",
            repos.clone(),
            "safeoutputs",
            sink.clone(),
            json!({}),
        );
        assert_eq!(
            flow.may_write(launch, "safeoutputs").await,
            expected,
            "{repos} {sink}"
        );
    }
}

#[tokio::test]
async fn another_sink_is_public_by_default_unless_it_is_exempt() {
    let flow = Flow::new().await;
    for (settings, expected) in [
        (json!({}), false),
        (json!({"sinkVisibilityExemptServers": ["other"]}), false),
        (json!({"sinkVisibilityExemptServers": ["chat"]}), true),
        (json!({"sinkVisibilityExemptServers": ["*"]}), true),
        (json!({"forcePublicRepos": false}), true),
    ] {
        let launch = flow.launch(
            "acme/vault",
            json!(LISTED),
            "chat",
            sink(&["*"], None),
            settings.clone(),
        );
        assert_eq!(flow.may_write(launch, "chat").await, expected, "{settings}");
    }
}

// T-WS-004
#[tokio::test]
async fn in_a_public_repository_an_agent_reads_only_public_data_and_so_may_write() {
    let flow = Flow::new().await;
    for (repos, reads_unlisted) in [(json!(LISTED), false), (json!("all"), true)] {
        let launch = || {
            flow.launch(
                "acme/app",
                repos.clone(),
                "safeoutputs",
                sink(&["private:acme/app"], Some("public")),
                json!({}),
            )
        };
        assert!(flow.may_write(launch(), "safeoutputs").await);
        let agent = Agent::of(launch()).await;
        assert_contains(
            agent.refusal("list_issues", json!({"repo": "vault"})).await,
            "secrecy",
        );
        let unlisted = agent
            .client
            .try_call("list_issues", app(json!({"repo": "site"})))
            .await;
        assert_eq!(unlisted.is_ok(), reads_unlisted);
    }
}

// T-WS-005
#[tokio::test]
async fn the_policy_holds_as_written_if_forcing_is_off_or_github_cannot_say() {
    let flow = Flow::new().await;
    let launch = |workflow, settings| {
        flow.launch(workflow, json!("all"), "out", sink(&["*"], None), settings)
    };
    for launch in [
        launch("acme/app", json!({"forcePublicRepos": false})),
        launch("acme/app", json!({})).env("MCP_GATEWAY_FORCE_PUBLIC_REPOS", "false"),
        launch("acme/absent", json!({})),
    ] {
        Agent::of(launch)
            .await
            .sees("list_issues", json!({"repo": "vault"}))
            .await;
    }
    let unclear = launch("acme/app", json!({})).env("MCP_GATEWAY_FORCE_PUBLIC_REPOS", "maybe");
    assert_contains(
        unclear.refused().await.stderr,
        "MCP_GATEWAY_FORCE_PUBLIC_REPOS: expected true or false",
    );
}

// T-WS-006, T-WS-007
#[tokio::test]
async fn a_sink_declared_private_is_public_in_a_public_repository() {
    let flow = Flow::new().await;
    for (visibility, expected) in [
        (Some("private"), false),
        (Some("internal"), false),
        (None, true),
    ] {
        let settings = json!({"forcePublicRepos": false});
        let launch = flow.launch(
            "acme/app",
            json!(LISTED),
            "safeoutputs",
            sink(&["*"], visibility),
            settings,
        );
        assert_eq!(
            flow.may_write(launch, "safeoutputs").await,
            expected,
            "{visibility:?}"
        );
    }
}

#[tokio::test]
async fn whatever_carries_an_agents_data_is_a_write_on_any_route_and_session() {
    let flow = Flow::new().await;
    let agent = Agent::of(flow.launch(
        "acme/vault",
        json!(LISTED),
        "out",
        sink(&["*"], Some("public")),
        json!({}),
    ))
    .await;
    agent.issues().await;
    for (path, prefix) in [("/mcp/out", ""), ("/mcp", "out___")] {
        let client = agent
            .gateway
            .client_at(Era::Handshake, path)
            .connect()
            .await;
        assert!(client.tool_names().await.contains(&format!("{prefix}echo")));
        let prompt = json!({"type": "ref/prompt", "name": format!("{prefix}p")});
        for (method, params) in [
            (
                "tools/call",
                json!({"name": format!("{prefix}echo"), "arguments": {"a": "the-secret"}}),
            ),
            (
                "prompts/get",
                json!({"name": format!("{prefix}p"), "arguments": {"a": "the-secret"}}),
            ),
            (
                "completion/complete",
                json!({"ref": prompt, "argument": {"name": "a", "value": "the-secret"}}),
            ),
            (
                "resources/read",
                json!({"uri": "mcp-gateway:out:the-secret"}),
            ),
            (
                "resources/subscribe",
                json!({"uri": "mcp-gateway:out:the-secret"}),
            ),
            ("test/mirror", json!({"a": "the-secret"})),
        ] {
            assert!(
                client.try_request(method, params).await.is_err(),
                "{path} {method}"
            );
        }
        client
            .notify("notifications/novel", json!({"a": "the-secret"}))
            .await;
        client
            .notify(
                "notifications/roots/list_changed",
                json!({"a": "the-secret"}),
            )
            .await;
        let filter =
            json!({"notifications": {"resourceSubscriptions": ["mcp-gateway:out:the-secret"]}});
        let stateless = agent.gateway.client_at(Era::Stateless, path);
        let mut listening = stateless.open("subscriptions/listen", filter).await;
        match listening.is_stream() {
            true => assert_lacks(listening.next().await.to_string(), "the-secret"),
            false => assert_contains(listening.text().await, "DIFC Violation:"),
        }
    }
    for request in flow.output.received() {
        assert_lacks(String::from_utf8_lossy(&request.body), "the-secret");
    }
}
