//! What is refused from an OpenID Connect provider. A real one, in tests/e2e, never sends these.

use std::sync::Arc;

use hyper::StatusCode;
use mcp_gateway::github::unix_time;
use mcp_gateway::net::loopback::{self, Listener};
use parking_lot::Mutex;

use super::site::*;
use crate::support::*;

/// Answers each path with what the test has put there.
struct Scripted {
    url: String,
    documents: Arc<Mutex<Value>>,
    site: Site,
    refresh_token: Option<&'static str>,
    expires_in: Option<u64>,
}

impl Scripted {
    async fn start() -> Self {
        let listener = Listener::bind(0).await.unwrap();
        let url = listener.url.clone();
        let corp = json!({ "name": "corp", "type": "oidc", "issuer": url, "clientId": "gateway" });
        let chain =
            |section: &mut Value| section["providers"] = json!([corp, section["providers"][0]]);
        let site = Site::with(chain).await;
        let documents = Arc::new(Mutex::new(json!({
            "/.well-known/openid-configuration": {
                "issuer": url, "authorization_endpoint": format!("{url}/auth"),
                "token_endpoint": format!("{url}/token"), "jwks_uri": format!("{url}/jwks"),
            },
            // It signs with the tests' one key, which the gateway has already put in a JWK.
            "/jwks": site.get("/oauth/jwks").await,
        })));
        let shared = documents.clone();
        listener.serve(move |request| {
            let document = &shared.lock()[request.uri().path()];
            std::future::ready(loopback::json(StatusCode::OK, document))
        });
        Self {
            url,
            documents,
            site,
            refresh_token: Some("r"),
            expires_in: Some(0),
        }
    }

    /// `issue` makes the ID token from the right claims.
    async fn sign_in(&self, iss: &str, issue: impl FnOnce(Value) -> String) -> Response {
        let mut browser = self.site.browser("octocat");
        let away = browser.allow(&[]).await;
        let id_token = issue(json!({
            "iss": self.url, "aud": "gateway", "sub": "../ada", "exp": unix_time().as_secs() + 300,
            "nonce": parameter(&away, "nonce"),
        }));
        self.documents.lock()["/token"] = json!({ "access_token": "a", "refresh_token": self.refresh_token, "expires_in": self.expires_in, "id_token": id_token });
        let state = parameter(&away, "state").unwrap();
        let query = encode(&[("code", "c"), ("state", &state), ("iss", iss)]);
        let next = browser.open(&format!("/oauth/callback/corp?{query}")).await;
        browser.follow(next).await
    }
}

fn signed(claims: Value) -> String {
    sign(&KEY, &json!({ "alg": "RS256" }), &claims)
}

#[tokio::test]
async fn only_a_sound_id_token_signs_a_user_in() {
    let corp = Scripted::start().await;
    assert!(parameter(&corp.sign_in(&corp.url, signed).await, "code").is_some());

    for (name, value) in [
        ("iss", json!("https://other.test")),
        ("aud", json!("other")),
        ("azp", json!("other")),
        ("nonce", json!("other")),
        ("exp", json!(1)),
        ("sub", json!("")),
    ] {
        let changed = |mut claims: Value| {
            claims[name] = value;
            signed(claims)
        };
        assert_eq!(corp.sign_in("", changed).await.status, 503, "{name}");
    }
    let forgeries: [fn(Value) -> String; 2] = [
        |claims| unsigned(&json!({ "alg": "none" }), &claims) + ".",
        |claims| sign(&rsa_key(), &json!({ "alg": "RS256" }), &claims),
    ];
    for forge in forgeries {
        assert_eq!(corp.sign_in("", forge).await.status, 503);
    }
    assert_eq!(corp.sign_in("https://other.test", signed).await.status, 503);
}

#[tokio::test]
async fn a_user_whom_the_provider_no_longer_renews_is_signed_out() {
    let corp = Scripted::start().await;
    let code = parameter(&corp.sign_in("", signed).await, "code").unwrap();
    let first = tokens(corp.site.redeem(&code, &[]).await).await;
    let second = tokens(corp.site.refresh(&first, &[]).await).await;
    assert_eq!(claims(&second)["sub"], "../ada");
    assert_eq!(claims(&second)["gh_login"], "octocat");

    corp.documents.lock()["/token"] = json!({ "error": "invalid_grant" });
    assert_refused(corp.site.refresh(&second, &[]).await, 400, "invalid_grant").await;
    assert_eq!(corp.site.status(&second, "/mcp").await, 401);
}

#[tokio::test]
async fn a_provider_whose_tokens_state_no_expiry_is_asked_at_every_refresh() {
    let mut corp = Scripted::start().await;
    corp.expires_in = None;
    let code = parameter(&corp.sign_in("", signed).await, "code").unwrap();
    let first = tokens(corp.site.redeem(&code, &[]).await).await;
    let second = tokens(corp.site.refresh(&first, &[]).await).await;

    corp.documents.lock()["/token"] = json!({ "error": "invalid_grant" });
    assert_refused(corp.site.refresh(&second, &[]).await, 400, "invalid_grant").await;
    assert_eq!(corp.site.status(&second, "/mcp").await, 401);
}

#[tokio::test]
async fn a_token_that_cannot_be_renewed_ends_the_sign_in_once_a_server_needs_it() {
    let mut corp = Scripted::start().await;
    corp.refresh_token = None;
    let code = parameter(&corp.sign_in("", signed).await, "code").unwrap();
    let first = tokens(corp.site.redeem(&code, &[]).await).await;
    let second = tokens(corp.site.refresh(&first, &[]).await).await;

    corp.site.config["mcpServers"]["own"]["auth"]["provider"] = json!("corp");
    corp.site.restart().await;
    assert_refused(corp.site.refresh(&second, &[]).await, 400, "invalid_grant").await;
}

#[tokio::test]
async fn a_provider_that_calls_itself_something_else_is_not_used() {
    let corp = Scripted::start().await;
    corp.documents.lock()["/.well-known/openid-configuration"]["issuer"] = json!("https://x.test");
    assert_page(corp.site.browser("octocat").allow(&[]).await, 503, "log").await;
    let gateway = &corp.site.gateway;
    gateway.wait_for_stderr("set `issuer` to exactly").await;
}
