//! `gateway.trust`: which tokens are let in, and to what.

mod callers;
mod chained;
mod forgeries;
mod issuer;
mod key_sets;
mod published;

use crate::support::token_endpoint::now;
use crate::support::*;
use issuer::{AUDIENCE, Issuer};

/// A gateway with the stdio servers `a` and `b`, and these fields under `gateway`.
async fn gateway_with(settings: Value) -> Gateway {
    let servers = json!({"a": stdio_server(&[]), "b": stdio_server(&[])});
    Gateway::serving_with(servers, settings).await
}

async fn trusting(issuer: &Issuer) -> Gateway {
    gateway_with(json!({"trust": [issuer.rule(json!({}))]})).await
}

fn bearer(gateway: &Gateway, path: &str, token: &str) -> Client {
    let mut client = gateway.client_at(Era::Handshake, path);
    client.key = Some(format!("Bearer {token}"));
    client
}

async fn knock(gateway: &Gateway, path: &str, token: &str) -> Response {
    bearer(gateway, path, token).open("ping", json!({})).await
}

async fn status_of(gateway: &Gateway, token: &str) -> u16 {
    knock(gateway, "/mcp/a", token).await.status
}

/// Checks that `token` gets a 401 with `reason`.
async fn assert_invalid(gateway: &Gateway, token: &str, reason: &str) {
    let mut response = knock(gateway, "/mcp/a", token).await;
    assert_eq!(response.status, 401, "{reason}");
    assert_eq!(
        response.header("www-authenticate"),
        Some(r#"Bearer error="invalid_token""#)
    );
    assert_contains(response.text().await, reason);
}

#[tokio::test]
async fn a_trusted_token_calls_a_tool_and_goes_no_further() {
    let (issuer, upstream) = (Issuer::start().await, Upstream::start().await);
    let settings = json!({"trust": [issuer.rule(json!({}))]});
    let mut gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
    let token = issuer.token(json!({}));
    for era in CLIENT_ERAS {
        let url = format!("{}/mcp/web", gateway.url);
        let client = Client::new(&url, Some(&format!("bearer {token}")), era);
        let headers = client.connect().await.given("headers").await;
        assert!(headers["host"].is_string() && headers["authorization"].is_null());
    }
    let log = gateway.terminate().await.stderr;
    assert_lacks(&log, token.rsplit('.').next().unwrap());
    // Said when the signature is checked, which is once.
    assert_eq!(
        log.matches("admitted \"repo:acme/tools").count(),
        1,
        "{log}"
    );
}

#[tokio::test]
async fn the_key_works_beside_tokens_and_only_it_closes_the_gateway() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    gateway.client("a").await.call("count", json!({})).await;
    assert_eq!(issuer.fetches(), 0);

    let with_token = bearer(&gateway, "/close", &issuer.token(json!({})));
    assert_eq!(with_token.http("POST").send().await.status, 401);
    let mut closed = gateway.http("POST", "/close").send().await;
    assert_eq!(closed.json().await["status"], "closed");
}

#[tokio::test]
async fn without_an_authorization_server_nothing_points_a_client_at_oauth() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let anonymous = |path| gateway.http("GET", path).without("authorization").send();
    let refusal = anonymous("/mcp/a").await;
    assert_eq!(refusal.status, 401);
    assert_eq!(refusal.header("www-authenticate"), Some("Bearer"));
    for path in [
        "/.well-known/oauth-protected-resource",
        "/.well-known/oauth-protected-resource/mcp",
        "/.well-known/oauth-protected-resource/mcp/a",
        "/.well-known/oauth-authorization-server",
        "/.well-known/openid-configuration",
    ] {
        assert_eq!(anonymous(path).await.status, 404, "{path}");
    }
}

#[tokio::test]
async fn every_claim_of_a_rule_must_match() {
    let issuer = Issuer::start().await;
    let claims =
        json!({"repository": "acme/*", "ref": "refs/heads/*", "groups": "ops", "verified": "true"});
    let gateway = gateway_with(json!({"trust": [issuer.rule(json!({"claims": claims}))]})).await;
    for (name, value, expected) in [
        ("ref", json!("refs/heads/feature/x"), 200),
        ("groups", json!("ops"), 200),
        ("sub", json!("any form at all"), 200),
        ("aud", json!(["another", AUDIENCE]), 200),
        ("ref", json!("refs/pull/1/merge"), 403),
        ("ref", Value::Null, 403),
        ("repository", json!("acme-evil/tools"), 403),
        ("repository", json!("evil/acme/tools"), 403),
        ("repository", json!("ACME/tools"), 403),
        ("groups", json!(["dev", "devops"]), 403),
        ("groups", json!({"ops": "ops"}), 403),
        ("verified", json!(false), 403),
    ] {
        let mut claims = json!({"groups": ["dev", "ops"], "verified": true});
        claims[name] = value;
        let status = status_of(&gateway, &issuer.token(claims.clone())).await;
        assert_eq!(status, expected, "{claims}");
    }
}

#[tokio::test]
async fn why_a_rule_failed_is_told_to_the_log_and_not_to_the_caller() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let token = issuer.token(json!({"repository": "evil/tools", "sub": "one\n::error::two"}));
    let mut refusal = knock(&gateway, "/mcp/a", &token).await;
    assert_eq!(
        (refusal.status, refusal.header("www-authenticate")),
        (403, Some(r#"Bearer error="insufficient_scope""#))
    );
    assert_lacks(refusal.text().await, "acme");
    let said = r#"trust[0] does not take "evil/tools" for `repository`"#;
    gateway.wait_for_stderr(said).await;
    assert_lacks(gateway.stderr(), "\n::error::");
}

#[tokio::test]
async fn a_token_opens_the_servers_of_all_its_rules_and_no_others() {
    let issuer = Issuer::start().await;
    let gateway = gateway_with(json!({"trust": [
        issuer.rule(json!({"servers": ["a"]})),
        issuer.rule(json!({"servers": ["b"], "claims": {"repository": "acme/*", "environment": "live"}})),
        issuer.rule(json!({"audience": "another"})),
    ]}))
    .await;
    let narrow = issuer.token(json!({}));
    let wide = issuer.token(json!({"environment": "live"}));
    for (token, path, expected) in [
        (&narrow, "/mcp/a", 200),
        (&narrow, "/mcp/b", 403),
        (&narrow, "/mcp/absent", 403),
        (&wide, "/mcp/a", 200),
        (&wide, "/mcp/b", 200),
    ] {
        assert_eq!(
            knock(&gateway, path, token).await.status,
            expected,
            "{path}"
        );
    }
    let all = bearer(&gateway, "/mcp", &narrow).connect().await;
    let names = all.tool_names().await;
    assert!(!names.is_empty() && names.iter().all(|name| name.starts_with("a___")));
    assert!(all.try_call("b___pid", json!({})).await.is_err());

    // The two tokens have one identity, but the wider one's session hears from `b`.
    let mut session = bearer(&gateway, "/mcp", &wide).connect().await;
    session.key = all.key;
    assert_eq!(session.http("GET").send().await.status, 404);
}

#[tokio::test]
async fn one_issuers_token_is_not_judged_by_anothers_rules() {
    let (first, second) = (Issuer::start().await, Issuer::start().await);
    let rules = [
        first.rule(json!({"servers": ["a"]})),
        second.rule(json!({"servers": ["b"]})),
    ];
    let gateway = gateway_with(json!({"trust": rules})).await;
    let token = second.token(json!({}));
    assert_eq!(knock(&gateway, "/mcp/b", &token).await.status, 200);
    assert_eq!(status_of(&gateway, &token).await, 403);
    let posing = second.token(json!({"iss": first.url}));
    assert_invalid(&gateway, &posing, "signature").await;
}

#[tokio::test]
async fn streams_end_when_their_token_expires_and_the_session_lives_on() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let lasting = issuer.token(json!({}));
    let session = bearer(&gateway, "/mcp/a", &lasting).connect().await;

    let expires = now() + 3.0;
    let token = issuer.token(json!({"exp": expires}));
    let mut brief = session.clone();
    brief.key = Some(format!("Bearer {token}"));
    let stateless = Client::new(&brief.url, brief.key.as_deref(), Era::Stateless);
    let wanted = json!({"notifications": {"toolsListChanged": true}});
    let streams = [
        brief.listen().await,
        stateless.open("subscriptions/listen", wanted).await,
    ];
    for mut stream in streams {
        assert!(stream.is_stream());
        assert_lacks(stream.text().await, "\"result\"");
        assert!(now() >= expires - 0.1);
    }
    assert_invalid(&gateway, &token, "expired").await;
    session.call("count", json!({})).await;
}

#[tokio::test]
async fn no_auth_cannot_switch_the_rules_off() {
    let rule = Issuer::start().await.rule(json!({}));
    let config = json!({"mcpServers": {"a": stdio_server(&[])}, "gateway": {"trust": [rule]}});
    let exit = Gateway::with(config).arg("--no-auth").refused().await;
    assert_contains(exit.stderr, "--no-auth would admit everyone");
}
