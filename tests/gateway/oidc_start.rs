//! What `start` and `serve` say when there is no token to be had.

use crate::oidc_tokens::protected;
use crate::support::token_endpoint::{Answer, REQUEST_TOKEN};
use crate::support::*;

/// Checks what every such refusal has in common, and returns it.
async fn refusal(job: Job) -> String {
    let upstream = Upstream::start().await;
    let servers =
        json!({"local": stdio_server(&["--pid-file", "pid"]), "docs": protected(&upstream)});
    let error = job.fail_to_start(servers, &["--allow-command"]).await;
    assert_contains(&error, "server `docs`");
    assert_contains(&error, "\n    permissions:\n      id-token: write\n");
    assert!(
        !job.path("pid").exists() && upstream.received().is_empty(),
        "something was launched"
    );
    error
}

fn pull_request(event: &str, head: Value) -> Job {
    let job = Job::new();
    let path = job.path("event.json");
    let payload = json!({"pull_request": {"head": {"repo": head}, "base": {"repo": {"full_name": "octo-org/octo-repo"}}}});
    std::fs::write(&path, payload.to_string()).unwrap();
    job.env("GITHUB_EVENT_NAME", event)
        .env("GITHUB_EVENT_PATH", path)
}

#[tokio::test]
async fn a_missing_permission_is_an_annotation_with_the_lines_to_add() {
    let error = refusal(Job::new()).await;
    let annotation = error
        .lines()
        .find(|line| line.starts_with("::error::"))
        .unwrap();
    assert_contains(
        annotation,
        "ACTIONS_ID_TOKEN_REQUEST_URL and ACTIONS_ID_TOKEN_REQUEST_TOKEN are not set",
    );
    assert_contains(annotation, "%0A    permissions:%0A      id-token: write");
}

#[tokio::test]
async fn a_forks_pull_request_is_told_apart() {
    let (fork, own) = (
        json!({"full_name": "someone/octo-repo"}),
        json!({"full_name": "octo-org/octo-repo"}),
    );
    assert_contains(
        refusal(pull_request("pull_request", fork.clone())).await,
        "from a fork",
    );
    assert_contains(
        refusal(pull_request("pull_request", Value::Null)).await,
        "from a fork",
    );
    assert_lacks(refusal(pull_request("pull_request", own)).await, "fork");
    assert_lacks(
        refusal(pull_request("pull_request_target", fork)).await,
        "fork",
    );
}

#[tokio::test]
async fn act_is_pointed_to_the_local_issuer() {
    let error = refusal(Job::new().env("ACT", "true")).await;
    assert_contains(&error, "under act");
    assert_contains(&error, "local-oidc: true");
}

#[tokio::test]
async fn a_shell_outside_actions_is_told_so_with_no_annotation() {
    let error = refusal(Job::outside_actions()).await;
    assert_contains(&error, "does not look like a GitHub Actions job");
    assert_lacks(&error, "::error");
}

#[tokio::test]
async fn one_empty_variable_is_named() {
    let endpoint = TokenEndpoint::start().await;
    for (name, _) in endpoint.variables() {
        let error = refusal(Job::with_id_token(&endpoint).env(name, "")).await;
        assert_contains(&error, &format!("but {name} is not set"));
        assert_lacks(&error, REQUEST_TOKEN);
    }
}

#[tokio::test]
async fn a_config_without_oidc_asks_for_no_token() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    Job::with_id_token(&endpoint)
        .start(json!({"web": upstream.config()}), &[])
        .await;
    assert!(endpoint.asked().is_empty());
}

#[tokio::test]
async fn start_has_a_token_for_each_audience_before_it_is_ready() {
    let endpoint = TokenEndpoint::start().await;
    let (first, second) = (Upstream::start().await, Upstream::start().await);
    let job = Job::with_id_token(&endpoint);
    endpoint.hold(&second.url);
    let step = job.spawn_start(
        json!({"first": protected(&first), "second": protected(&second)}),
        &[],
    );
    first.wait_for(|request| request.is("tools/list")).await;
    assert!(job.outputs().is_empty() && second.received().is_empty());
    endpoint.release(&second.url);
    assert_eq!(step.finish().await.code, Some(0));
    assert_eq!(endpoint.issued().len(), 2);
}

#[tokio::test]
async fn retries_end_with_the_endpoints_real_answer() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.always(Answer::Status(503, "try\nlater".into()));
    let error = Job::with_id_token(&endpoint)
        .fail_to_start(json!({"docs": protected(&upstream)}), &[])
        .await;
    let first_line = error.lines().next().unwrap();
    assert_contains(first_line, "server `docs` did not start");
    assert_contains(
        first_line,
        &format!(
            "cannot get an OIDC token for audience `{}` after 4 tries",
            upstream.url
        ),
    );
    assert_contains(first_line, "answered 503 Service Unavailable (try later)");
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn an_unusable_answer_is_named_and_nothing_is_sent() {
    let value = |token: &str| Answer::Status(200, json!({"value": token}).to_string());
    let answers = [
        (Answer::status(401), "`id-token: write`"),
        (Answer::Token(-30), "check this machine's clock"),
        (value("opaque"), "not a JWT"),
        (value("e30.e30.c2ln"), "no `exp` claim"),
        (value(&"x".repeat(100_000)), "more than 65536 bytes"),
        (Answer::Status(200, "<html>".into()), "something other than"),
    ];
    for (answer, reason) in answers {
        let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
        endpoint.always(answer);
        let error = Job::with_id_token(&endpoint)
            .fail_to_start(json!({"docs": protected(&upstream)}), &[])
            .await;
        assert_contains(error, reason);
        assert!(upstream.received().is_empty());
    }
}

#[tokio::test]
async fn serve_logs_the_error_returns_it_on_access_and_serves_the_rest() {
    let (private, public) = (Upstream::start().await, Upstream::start().await);
    let gateway =
        Gateway::serving(json!({"private": protected(&private), "public": public.config()})).await;
    gateway
        .wait_for_stderr("ACTIONS_ID_TOKEN_REQUEST_URL")
        .await;
    let access = async {
        let client = gateway
            .client_at(Era::Handshake, "/mcp/private")
            .try_connect()
            .await?;
        client.try_call("echo", json!({})).await
    };
    assert_contains(access.await.unwrap_err().text(), "id-token: write");
    assert!(private.received().is_empty());
    assert_eq!(
        gateway
            .client("public")
            .await
            .data("echo", json!({"a": 1}))
            .await,
        json!({"a": 1})
    );
}
