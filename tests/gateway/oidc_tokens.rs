//! How tokens are fetched, cached and renewed.

use futures_util::future::join_all;

use crate::support::token_endpoint::{Answer, claims_sent, now};
use crate::support::*;

pub fn protected(upstream: &Upstream) -> Value {
    upstream.config_with(json!({"auth": {"type": "github-oidc"}}))
}

fn for_audience(upstream: &Upstream, audience: &str) -> Value {
    upstream.config_with(json!({"auth": {"type": "github-oidc", "audience": audience}}))
}

/// The `Authorization` that a call arrives with.
pub async fn authorization(client: &Client) -> String {
    client.given("headers").await["authorization"]
        .as_str()
        .unwrap()
        .into()
}

pub fn bearer(endpoint: &TokenEndpoint, index: usize) -> String {
    format!("Bearer {}", endpoint.issued()[index])
}

/// From now on the server answers 401 to this value.
pub fn revoke(upstream: &Upstream, revoked: String) {
    upstream.intercept(move |request| {
        (request.header("authorization") == Some(&revoked)).then(|| status(401, &[]))
    });
}

#[tokio::test]
async fn the_audience_defaults_to_the_url() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    assert_eq!(
        authorization(&gateway.client("docs").await).await,
        bearer(&endpoint, 0)
    );
    assert_eq!(endpoint.asked()[0].audience, upstream.url);
}

#[tokio::test]
async fn the_audience_is_encoded_after_the_endpoints_own_query() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let servers = json!({"docs": for_audience(&upstream, "api://docs/a%20b?c=d&e=f+g#h")});
    let _gateway = endpoint.gateway(servers).start().await;
    assert_eq!(
        endpoint.asked()[0].target,
        "/jobs/7/idtoken?api-version=2.0&audience=api%3A%2F%2Fdocs%2Fa%2520b%3Fc%3Dd%26e%3Df%2Bg%23h"
    );
}

#[tokio::test]
async fn one_token_serves_every_server_and_call_of_an_audience() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let shared = for_audience(&upstream, "api://shared");
    let servers = json!({"a": shared, "b": shared, "c": for_audience(&upstream, "api://own")});
    let gateway = endpoint.gateway(servers).start().await;
    for (server, audience) in [
        ("a", "api://shared"),
        ("c", "api://own"),
        ("b", "api://shared"),
    ] {
        gateway.client(server).await.call("echo", json!({})).await;
        assert_eq!(
            claims_sent(upstream.messages("tools/call").last().unwrap())["aud"],
            audience
        );
    }
    assert_eq!(endpoint.asked().len(), 2);
}

#[tokio::test]
async fn many_waiting_callers_cause_one_fetch() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    revoke(&upstream, bearer(&endpoint, 0));
    endpoint.hold(&upstream.url);
    let release = async {
        endpoint.wait_for_requests(2).await;
        gateway.health().await;
        endpoint.release(&upstream.url);
    };
    let (used, ()) = tokio::join!(join_all((0..30).map(|_| authorization(&client))), release);
    assert_eq!(used, vec![bearer(&endpoint, 1); 30]);
    assert_eq!(endpoint.asked().len(), 2);
}

#[tokio::test]
async fn a_fetch_outlives_the_caller_that_began_it() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let (leaving, staying) = (gateway.client("docs").await, gateway.client("docs").await);
    revoke(&upstream, bearer(&endpoint, 0));
    endpoint.hold(&upstream.url);
    tokio::select! {
        _ = authorization(&leaving) => panic!("the call went through without a token"),
        () = endpoint.wait_for_requests(2) => {}
    }
    gateway.health().await;
    endpoint.release(&upstream.url);
    assert_eq!(authorization(&staying).await, bearer(&endpoint, 1));
    assert_eq!(endpoint.asked().len(), 2);
}

#[tokio::test]
async fn one_audience_never_waits_for_another() {
    let endpoint = TokenEndpoint::start().await;
    let (slow, quick) = (Upstream::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"slow": protected(&slow), "quick": protected(&quick)}))
        .start()
        .await;
    let (slow_client, quick_client) = (gateway.client("slow").await, gateway.client("quick").await);
    revoke(&slow, authorization(&slow_client).await);
    revoke(&quick, authorization(&quick_client).await);
    endpoint.hold(&slow.url);
    let meanwhile = async {
        endpoint.wait_for_requests(3).await;
        assert_eq!(authorization(&quick_client).await, bearer(&endpoint, 2));
        endpoint.release(&slow.url);
    };
    let (used, ()) = tokio::join!(authorization(&slow_client), meanwhile);
    assert_eq!(used, bearer(&endpoint, 3));
}

#[tokio::test]
async fn a_token_is_renewed_at_half_its_short_life_with_no_caller_waiting() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([Answer::Token(8)]);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    let expires = claims_sent(&upstream.received()[0])["exp"]
        .as_f64()
        .unwrap();
    endpoint.wait_for_requests(2).await;
    let left = expires - now();
    assert!((0.0..4.5).contains(&left), "renewed with {left} s left");
    let first = bearer(&endpoint, 0);
    eventually("the new token", async || {
        authorization(&client).await != first
    })
    .await;
    assert_eq!(endpoint.asked().len(), 2);
}

#[tokio::test]
async fn calls_go_on_while_renewal_fails_and_renewal_is_tried_again() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([Answer::Token(20)]);
    endpoint.always(Answer::status(400));
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    gateway.wait_for_stderr("400 Bad Request").await;
    let first = bearer(&endpoint, 0);
    assert_eq!(authorization(&client).await, first);
    endpoint.always(Answer::Token(300));
    eventually("another renewal", async || endpoint.issued().len() == 2).await;
    eventually("the new token", async || {
        authorization(&client).await != first
    })
    .await;
}

#[tokio::test]
async fn a_server_never_sees_an_expired_token_or_none() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.always(Answer::Token(3));
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    let call = async || {
        let began = now();
        let outcome = client.try_call("echo", json!({})).await;
        let sent = claims_sent(upstream.messages("tools/call").last().unwrap());
        assert!(
            outcome.is_err() || sent["exp"].as_f64().unwrap() > began,
            "{sent}"
        );
        outcome
    };
    eventually("two renewals", async || {
        call().await.map(|_| endpoint.issued().len() > 2).unwrap()
    })
    .await;

    endpoint.always(Answer::status(400));
    eventually("the last token to run out", async || call().await.is_err()).await;
    let reached = upstream.messages("tools/call").len();
    assert_contains(call().await.unwrap_err().text(), "400 Bad Request");
    assert_eq!(upstream.messages("tools/call").len(), reached);

    endpoint.always(Answer::Token(300));
    call().await.unwrap();
    assert!(
        upstream
            .received()
            .iter()
            .all(|request| request.header("authorization").is_some())
    );
}

#[tokio::test]
async fn a_server_that_refuses_every_call_has_its_token_replaced_once() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    upstream.intercept(|request| request.is("tools/call").then(|| status(401, &[])));
    for _ in 0..10 {
        assert_contains(
            client.try_call("echo", json!({})).await.unwrap_err().text(),
            "401",
        );
    }
    assert_eq!(endpoint.asked().len(), 2);

    upstream.stop_intercepting();
    let older = &endpoint.issued()[0];
    let echoed = client
        .call("echo", json!({"older": older}))
        .await
        .to_string();
    assert_contains(&echoed, "[REDACTED]");
    assert_lacks(echoed, older);
}

#[tokio::test]
async fn the_start_waits_out_more_passing_faults_than_one_fetch_tries_through() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([503; 5].map(Answer::status));
    let job = Job::with_id_token(&endpoint);
    job.start(json!({"docs": protected(&upstream)}), &[]).await;
    assert_eq!(endpoint.asked().len(), 6);
}

#[tokio::test]
async fn an_early_403_a_429_and_a_503_are_retried() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([403, 429, 503].map(Answer::status));
    Job::with_id_token(&endpoint)
        .start(json!({"docs": protected(&upstream)}), &[])
        .await;
    assert_eq!(endpoint.asked().len(), 4);
}

#[tokio::test]
async fn a_request_that_hangs_is_retried() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    endpoint.next([Answer::Stall]);
    let job = Job::with_id_token(&endpoint);
    job.start(json!({"docs": protected(&upstream)}), &[]).await;
    assert_contains(job.logs(), "did not answer within 5 s");
}

#[tokio::test]
async fn a_403_after_the_first_token_is_final() {
    let (endpoint, upstream) = (TokenEndpoint::start().await, Upstream::start().await);
    let gateway = endpoint
        .gateway(json!({"docs": protected(&upstream)}))
        .start()
        .await;
    let client = gateway.client("docs").await;
    revoke(&upstream, bearer(&endpoint, 0));
    endpoint.next([Answer::status(403)]);
    assert_contains(
        client.try_call("echo", json!({})).await.unwrap_err().text(),
        "403 Forbidden",
    );
    assert_eq!(endpoint.asked().len(), 2);
}

#[tokio::test]
async fn the_token_endpoint_must_have_a_trusted_certificate() {
    let (authority, upstream) = (Authority::new(), Upstream::start().await);
    let endpoint = TokenEndpoint::with_tls(authority.acceptor("127.0.0.1")).await;
    let servers = json!({"docs": protected(&upstream)});
    let stranger = Authority::new();
    let job = Job::with_id_token(&endpoint).env("SSL_CERT_FILE", stranger.file());
    assert_contains(job.fail_to_start(servers.clone(), &[]).await, "certificate");
    assert!(endpoint.asked().is_empty());
    job.env("SSL_CERT_FILE", authority.file())
        .start(servers, &[])
        .await;
    assert_eq!(endpoint.issued().len(), 1);
}
