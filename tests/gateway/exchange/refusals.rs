//! What happens, and what is said, when a provider gives no credential.

use super::*;
use crate::support::token_endpoint::{Asked, ISSUER, SUBJECT};

fn respond(status: u16, body: &str) -> Override {
    Override::Respond(
        hyper::Response::builder()
            .status(status)
            .body(body.into())
            .unwrap(),
    )
}

fn aws_error(code: &str, message: &str) -> String {
    format!(
        "<ErrorResponse><Error><Type>Sender</Type><Code>{code}</Code><Message>{message}</Message></Error></ErrorResponse>"
    )
}

#[tokio::test]
async fn a_refusal_is_not_tried_again_and_has_its_reason_beside_the_claims() {
    let reason = format!("{}that's why", "It goes on. ".repeat(25));
    let oauth = json!({"error": "invalid_grant", "error_description": reason}).to_string();
    let iam = json!({"error": {"code": 403, "status": "PERMISSION_DENIED", "message": reason}})
        .to_string();
    let aws = aws_error("AccessDenied", &reason.replace('\'', "&apos;"));
    let refusals = [
        (400, oauth.clone(), "invalid_grant"),
        (401, oauth.clone(), "invalid_grant"),
        (403, aws, "AccessDenied"),
        (200, oauth.clone(), "invalid_grant"),
        (403, iam, "PERMISSION_DENIED"),
        (401, oauth, "invalid_grant"),
    ];
    for (auth, (status, body, code)) in kinds().into_iter().zip(refusals) {
        let parties = Parties::start().await;
        let impersonates = auth["serviceAccount"].is_string();
        parties.provider.intercept(move |request| {
            match impersonates && request.target == "/token" {
                true => Some(issue(request, 1, 300)),
                false => Some(respond(status, &body)),
            }
        });
        let job = Job::with_id_token(&parties.job).env("GITHUB_STEP_SUMMARY", "summary.md");
        let error = job.fail_to_start(parties.servers(auth), &[]).await;
        let summary = std::fs::read_to_string(job.path("summary.md")).unwrap();
        for said in [&error, &summary] {
            assert_contains(said, &format!("({code}: {reason})"));
        }
        // A client's secret needs none.
        for Asked { audience, .. } in parties.job.asked() {
            for said in [&error, &summary] {
                assert_contains(
                    said,
                    &format!(r#"iss="{ISSUER}", aud="{audience}", sub="{SUBJECT}""#),
                );
            }
            assert_contains(
                &summary,
                &format!("| `docs` | `{ISSUER}` | `{audience}` | `{SUBJECT}` |"),
            );
        }
        assert_eq!(parties.token_requests().len(), 1);
        assert!(parties.server.received().is_empty());
    }
}

#[tokio::test]
async fn a_passing_failure_is_waited_out_until_the_startup_timeout() {
    let [oauth, _, aws, ..] = kinds();
    let cases = [
        (oauth, 503, "try later".to_owned()),
        (
            aws.clone(),
            400,
            aws_error("IDPCommunicationError", "try later"),
        ),
        (aws, 400, aws_error("InvalidIdentityToken", "try later")),
    ];
    futures_util::future::join_all(cases.map(async |(auth, status, body)| {
        let parties = Parties::start().await;
        (parties.provider).intercept(move |_| Some(respond(status, &body)));
        let config = json!({"mcpServers": parties.servers(auth), "gateway": {"startupTimeout": 5}});
        let job = Job::with_id_token(&parties.job);
        job.write("config.json", config);
        let exit = job.run(&["start", "--config=config.json"]).await;
        assert_eq!(exit.code, Some(1));
        let error = exit.stderr;
        for part in ["not ready within 5s", "after 4 tries", "try later"] {
            assert_contains(&error, part);
        }
        assert_lacks(&error, "trust policy");
        assert_eq!(error.contains("aud=\"sts.amazonaws.com\""), status == 400);
        assert!(parties.token_requests().len() > 4);
    }))
    .await;
}

#[tokio::test]
async fn retry_after_holds_for_all_calls() {
    let parties = Parties::start().await;
    let [oauth, ..] = kinds();
    let gateway = parties.gateway(oauth).await;
    let client = gateway.client("docs").await;
    (parties.provider).intercept(|_| Some(status(429, &[("retry-after", "600")])));
    parties.server.intercept(|_| Some(status(401, &[])));
    for _ in 0..10 {
        let error = client.try_call("echo", json!({})).await.unwrap_err();
        assert_contains(error.text(), "429 Too Many Requests (retry after ");
        assert!(error.data["retryAfter"].as_u64() > Some(500), "{error:?}");
    }
    assert_eq!(
        (parties.token_requests().len(), parties.job.asked().len()),
        (2, 2)
    );
}

#[tokio::test]
async fn a_provider_that_keeps_refusing_is_not_asked_for_every_call() {
    let parties = Parties::start().await;
    let [oauth, ..] = kinds();
    let gateway = parties.gateway(oauth).await;
    let client = gateway.client("docs").await;
    parties.provider.intercept(|_| Some(status(400, &[])));
    parties.server.intercept(|_| Some(status(401, &[])));
    for _ in 0..50 {
        let error = client.try_call("echo", json!({})).await.unwrap_err();
        assert_contains(error.text(), "400 Bad Request");
    }
    assert!(parties.token_requests().len() < 15);
}

#[tokio::test]
async fn a_reply_without_a_usable_token_fails_and_is_not_quoted() {
    let long = format!(r#"{{"access_token":"issued{}"}}"#, "x".repeat(64 << 10));
    for (body, said) in [
        ("access_token=issued/1", "no `access_token`"),
        (
            r#"{"access_token":"issued/1","token_type":"DPoP"}"#,
            "not Bearer",
        ),
        (
            r#"{"access_token":"issued/1","expires_in":-5}"#,
            "expired already",
        ),
        (
            r#"{"access_token":"issued\r\nx: y"}"#,
            "cannot be sent in a header",
        ),
        // Its `exp` is 1.
        (r#"{"access_token":"issued.eyJleHAiOjF9.c2ln"}"#, "expired"),
        (&long, "more than 65536 bytes"),
    ] {
        let (parties, body) = (Parties::start().await, body.to_owned());
        parties
            .provider
            .intercept(move |_| Some(respond(200, &body)));
        let error = Job::with_id_token(&parties.job)
            .fail_to_start(parties.servers(kinds()[0].clone()), &[])
            .await;
        assert_contains(&error, said);
        assert_lacks(&error, "issued");
    }
}

#[tokio::test]
async fn a_provider_that_quotes_the_request_or_redirects_it_gives_nothing_away() {
    for auth in kinds() {
        let (parties, elsewhere) = (Parties::start().await, Upstream::start().await);
        let (location, secret) = (elsewhere.url.clone(), auth["clientSecret"].clone());
        parties.provider.intercept(move |request| {
            let basic = request.header("authorization").unwrap_or_default();
            let echo = format!("{basic} {:?} {secret}", form(request));
            let response = hyper::Response::builder()
                .status(307)
                .header("location", &location);
            Some(Override::Respond(response.body(echo).unwrap()))
        });
        let error = Job::with_id_token(&parties.job)
            .fail_to_start(parties.servers(auth), &[])
            .await;
        assert_contains(&error, "307 Temporary Redirect");
        for secret in ["eyJ", "Yzp", SECRET] {
            assert_lacks(&error, secret);
        }
        assert!(elsewhere.received().is_empty());
    }
}
