//! What a stdio server inherits.

use crate::support::*;

#[tokio::test]
async fn a_child_gets_its_own_variables_and_few_of_the_gateways() {
    let mut server = stdio_server(&[]);
    server["env"] = json!({"LITERAL": "a \"b\" $c", "EXPANDED": "${SOURCE}", "PASSED": ""});
    let settings =
        json!({"port": 8080, "domain": "localhost", "agentId": "${MCP_GATEWAY_AGENT_ID}"});
    let servers = json!({"given": server, "bare": stdio_server(&[])});
    let gateway = Gateway::with(json!({"mcpServers": servers, "gateway": settings}))
        .env("SOURCE", "expanded-value")
        .env("PASSED", "passed-value")
        .env("RUNNER_TRACKING_ID", "this-job")
        .env("MCP_GATEWAY_AGENT_ID", "private-key")
        .env("GITHUB_TOKEN", "private-token")
        .env("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "private-request-token")
        .env("ANYTHING_ELSE", "private-value")
        .start()
        .await;

    let given = gateway.client("given").await.given("env").await;
    let bare = gateway.client("bare").await.given("env").await;

    assert_eq!(given["LITERAL"], "a \"b\" $c");
    assert_eq!(given["EXPANDED"], "expanded-value");
    assert_eq!(given["PASSED"], "passed-value");
    for name in ["LITERAL", "EXPANDED", "PASSED", "SOURCE"] {
        assert_eq!(bare.get(name), None, "{name}");
    }
    for env in [given, bare] {
        // The runner finds a job's processes by this, to end them.
        assert_eq!(env["RUNNER_TRACKING_ID"], "this-job");
        assert_eq!(env["PATH"], std::env::var("PATH").unwrap());
        assert_eq!(env["HOME"], gateway.home().to_str().unwrap());
        assert_lacks(env.to_string(), "private-");
    }
}

#[tokio::test]
async fn arguments_reach_a_child_as_written_and_its_secrets_stay_out_of_them() {
    let name = "a b; $(c) 'd' *";
    let mut server = stdio_server(&["--pid-file", name]);
    server["env"] = json!({"TOKEN": "a-secret-value"});
    let gateway = Gateway::serving(json!({"local": server})).await;

    let argv = gateway.client("local").await.data("argv", json!({})).await["argv"].take();

    assert_eq!(argv, json!([test_server(), "stdio", "--pid-file", name]));
}

#[tokio::test]
async fn clients_share_one_process() {
    let pids = tempfile::NamedTempFile::new().unwrap();
    let server = stdio_server(&["--pid-file", pids.path().to_str().unwrap()]);
    let gateway = Gateway::serving(json!({"local": server})).await;
    for count in 1..=3 {
        assert_eq!(
            gateway.client("local").await.data("count", json!({})).await["count"],
            count
        );
    }
    assert_eq!(started_pids(&pids).len(), 1);
}
