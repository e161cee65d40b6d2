//! Where a token goes, and where it must not.

use crate::oidc_tokens::{authorization, bearer, protected, revoke};
use crate::support::token_endpoint::{Answer, ISSUER, REQUEST_TOKEN, SUBJECT};
use crate::support::*;

#[tokio::test]
async fn the_token_replaces_a_static_authorization_in_any_case() {
    let endpoint = TokenEndpoint::start().await;
    for name in [
        "Authorization",
        "authorization",
        "AUTHORIZATION",
        "aUtHoRiZaTiOn",
    ] {
        let upstream = Upstream::start().await;
        let mut server = protected(&upstream);
        server["headers"] =
            json!({name: "Bearer static-secret", "X-Custom-Header": "custom-value"});
        let gateway = endpoint.gateway(json!({"docs": server})).start().await;
        gateway.client("docs").await.call("echo", json!({})).await;
        let token = format!("Bearer {}", endpoint.issued().last().unwrap());
        for request in upstream.received() {
            assert_eq!(
                request
                    .headers
                    .get_all("authorization")
                    .iter()
                    .collect::<Vec<_>>(),
                [&token]
            );
            assert_eq!(request.header("x-custom-header"), Some("custom-value"));
        }
    }
}

#[tokio::test]
async fn every_request_of_every_transport_has_the_token() {
    let kinds = [
        (Era::Handshake, Flavour::Json),
        (Era::Handshake, Flavour::Sse),
        (Era::Handshake, Flavour::LegacySse),
        (Era::Stateless, Flavour::Json),
    ];
    for (era, flavour) in kinds {
        let endpoint = TokenEndpoint::start().await;
        let upstream = Upstream::with(Options {
            era,
            flavour,
            ..Options::default()
        })
        .await;
        let mut gateway = endpoint
            .gateway(json!({"docs": protected(&upstream)}))
            .start()
            .await;
        gateway.client("docs").await.call("echo", json!({})).await;
        gateway.terminate().await;
        let token = bearer(&endpoint, 0);
        for request in upstream.received() {
            assert_eq!(
                request.header("authorization"),
                Some(token.as_str()),
                "{flavour:?} {}",
                request.verb
            );
        }
    }
}

#[tokio::test]
async fn a_server_without_auth_gets_no_token() {
    let endpoint = TokenEndpoint::start().await;
    let (private, public) = (Upstream::start().await, Upstream::start().await);
    let servers = json!({"private": protected(&private), "public": public.config(), "local": stdio_server(&[])});
    let gateway = endpoint.gateway(servers).start().await;
    let headers = gateway.client("public").await.given("headers").await;
    assert!(
        headers["host"].is_string() && headers["authorization"].is_null(),
        "{headers}"
    );
    let environment = gateway.client("local").await.given("env").await;
    assert!(environment.is_object());
    assert_lacks(environment.to_string(), "ACTIONS_ID_TOKEN");
}

#[tokio::test]
async fn a_401_gets_one_fresh_token_and_one_retry() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    revoke(&upstream, bearer(&endpoint, 0));
    assert_eq!(authorization(&client).await, bearer(&endpoint, 1));
    assert_eq!(
        (
            upstream.messages("tools/call").len(),
            endpoint.asked().len()
        ),
        (2, 2)
    );
}

#[tokio::test]
async fn a_second_401_is_an_error_that_shows_the_claims() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    upstream.intercept(|request| request.is("tools/call").then(|| status(401, &[])));
    let error = client.try_call("echo", json!({})).await.unwrap_err().text();
    for part in ["401", ISSUER, SUBJECT, &upstream.url, "repository="] {
        assert_contains(&error, part);
    }
    assert_lacks(&error, "eyJ");
    assert_eq!(
        (
            upstream.messages("tools/call").len(),
            endpoint.asked().len()
        ),
        (2, 2)
    );
}

#[tokio::test]
async fn no_credential_follows_a_redirect_to_another_origin() {
    let endpoint = TokenEndpoint::start().await;
    let (upstream, elsewhere) = (Upstream::start().await, Upstream::start().await);
    let mut server = protected(&upstream);
    server["headers"] = json!({"X-Api-Key": "static-secret"});
    let gateway = endpoint.gateway(json!({"docs": server})).start().await;
    let client = gateway.client("docs").await;
    for code in [301, 302, 303, 307, 308] {
        upstream.intercept_next("tools/call", status(code, &[("location", &elsewhere.url)]));
        let error = client.try_call("echo", json!({})).await.unwrap_err();
        assert_contains(error.text(), "redirect");
    }
    assert!(elsewhere.received().is_empty());
}

#[tokio::test]
async fn the_token_follows_a_redirect_within_the_origin() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    upstream.intercept_next("tools/call", status(307, &[("location", "/mcp?moved")]));
    assert_eq!(authorization(&client).await, bearer(&endpoint, 0));
    assert_eq!(upstream.messages("tools/call")[1].target, "/mcp?moved");
}

#[tokio::test]
async fn the_request_token_follows_no_redirect() {
    let (endpoint, elsewhere) = (TokenEndpoint::start().await, TokenEndpoint::start().await);
    let upstream = Upstream::start().await;
    endpoint.always(Answer::Redirect(elsewhere.url.clone()));
    let error = Job::with_id_token(&endpoint)
        .fail_to_start(json!({"docs": protected(&upstream)}), &[])
        .await;
    assert_contains(error, "302 Found");
    assert!(elsewhere.asked().is_empty());
}

#[tokio::test]
async fn plain_http_is_for_this_machine_only() {
    let job = Job::outside_actions();
    let verdicts = [
        ("http://docs.test/mcp", 1),
        ("http://localhost.docs.test/mcp", 1),
        ("https://docs.test/mcp", 0),
        ("http://localhost:8080/mcp", 0),
        ("http://[::1]:8080/mcp", 0),
        ("http://host.docker.internal:8080/mcp", 0),
    ];
    for (url, code) in verdicts {
        let server = json!({"type": "http", "url": url, "auth": {"type": "github-oidc"}});
        std::fs::write(
            job.path("config.json"),
            json!({"mcpServers": {"docs": server}}).to_string(),
        )
        .unwrap();
        let exit = job.run(&["validate", "--config", "config.json"]).await;
        assert_eq!(exit.code, Some(code), "{url}: {exit:#?}");
    }
}

#[tokio::test]
async fn no_log_or_error_holds_a_secret_even_when_a_server_repeats_it() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([Answer::Status(
        503,
        format!("no capacity for {REQUEST_TOKEN}"),
    )]);
    let job = Job::with_id_token(&endpoint);
    let started = job.start(json!({"docs": protected(&upstream)}), &[]).await;
    let client = job.client("docs").await;
    let mut shown = String::new();
    for code in [401, 500] {
        upstream.intercept(move |request| {
            let body = format!("refused {}", request.header("authorization")?);
            Some(Override::Respond(
                hyper::Response::builder().status(code).body(body).unwrap(),
            ))
        });
        shown += &client.try_call("echo", json!({})).await.unwrap_err().text();
    }
    upstream.stop_intercepting();
    shown += &std::fs::read_to_string(&job.outputs()["config-file"]).unwrap();
    job.stop(&[]).await;

    let logs = job.logs();
    assert_contains(&logs, "no capacity for [REDACTED]");
    assert_lacks(&logs, &job.outputs()["gateway-api-key"]);
    let all = [
        shown,
        logs,
        started.stdout,
        started.stderr,
        format!("{:?}", (job.outputs(), job.exported())),
    ]
    .concat();
    assert_lacks(&all, REQUEST_TOKEN);
    for token in endpoint.issued() {
        assert_lacks(&all, token.split('.').nth(1).unwrap());
    }
}
