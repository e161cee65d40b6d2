//! A job's gateway, with `github-oidc`, in front of a team's, with `trust`.

use std::sync::Arc;

use http::StatusCode;
use mcp_gateway::net::loopback::{self, Listener};

use super::*;

/// The gateway of a job in `repository`, whose runner hands out `issuer`'s tokens.
async fn job(issuer: &Arc<Issuer>, repository: &'static str, server: Value) -> Gateway {
    let runner = Listener::bind(0).await.unwrap();
    let (url, issuer) = (
        format!("{}/token?api-version=2.0", runner.url),
        issuer.clone(),
    );
    runner.serve(move |request| {
        let query = url::form_urlencoded::parse(request.uri().query().unwrap().as_bytes());
        let (_, audience) = query
            .into_iter()
            .find(|(name, _)| name == "audience")
            .unwrap();
        let token = issuer.token(json!({"aud": audience, "repository": repository}));
        std::future::ready(loopback::json(StatusCode::OK, &json!({"value": token})))
    });
    Gateway::with(json!({"mcpServers": {"team": server}}))
        .env("ACTIONS_ID_TOKEN_REQUEST_URL", url)
        .env("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "request-token-of-the-job")
        .start()
        .await
}

#[tokio::test]
async fn a_job_reaches_the_teams_gateway_unless_its_repository_or_audience_is_another() {
    let issuer = Arc::new(Issuer::start().await);
    let team = trusting(&issuer).await;
    let server = |audience| {
        let auth = json!({"type": "github-oidc", "audience": audience});
        json!({"type": "http", "url": format!("{}/mcp/a", team.url), "auth": auth})
    };
    let ours = job(&issuer, "acme/tools", server(AUDIENCE)).await;
    for era in CLIENT_ERAS {
        let client = ours.client_in(era, "team").await;
        assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
    }
    for (repository, audience, status, reason) in [
        (
            "evil/tools",
            AUDIENCE,
            "HTTP 403",
            "no rule of `gateway.trust`",
        ),
        (
            "acme/tools",
            "https://other.example.com",
            "HTTP 401",
            "another audience",
        ),
    ] {
        let theirs = job(&issuer, repository, server(audience)).await;
        let client = theirs.client_at(Era::Handshake, "/mcp/team");
        let refusal = client.try_call("echo", json!({})).await.unwrap_err();
        assert_contains(refusal.text(), status);
        assert_contains(refusal.text(), reason);
    }
}
