//! Finding the authorization server, which the MCP server must not be able to choose freely.

use tokio::net::TcpSocket;

use super::*;
use crate::support::token_endpoint::claims_in;

const RESOURCE: &str = "/.well-known/oauth-protected-resource";
const METADATA: &str = "/.well-known/oauth-authorization-server";

fn oauth(mut more: Value) -> Value {
    (more["type"], more["provider"]) = ("github-oidc".into(), "oauth".into());
    more
}

impl Parties {
    /// The server has `document` at `path`. Its challenge points there unless that is a well-known place.
    fn server_publishes(&self, path: &str, document: Value) {
        let challenge = match path.starts_with(RESOURCE) {
            true => "Bearer".into(),
            false => format!(
                r#"Basic realm="a, b", Bearer scope="challenged", resource_metadata="{}{path}""#,
                origin(&self.server)
            ),
        };
        let path = path.to_owned();
        self.server
            .intercept(move |request| match &*request.target {
                target if target == path => Some(json_reply(200, &[], &document)),
                "/mcp" => request
                    .header("authorization")
                    .is_none()
                    .then(|| status(401, &[("www-authenticate", &challenge)])),
                // As a site does that has one page for every other path.
                _ => Some(Override::Respond(hyper::Response::new(
                    "<p>".repeat(30_000),
                ))),
            });
    }

    fn provider_publishes(&self, path: &str, mut document: Value) {
        if document["token_endpoint"].is_null() {
            document["token_endpoint"] = format!("{}/token", origin(&self.provider)).into();
        }
        let path = path.to_owned();
        self.provider
            .intercept(move |request| match &*request.target {
                target if target == path => Some(json_reply(200, &[], &document)),
                "/token" => Some(issue(request, 1, 300)),
                _ => Some(status(404, &[])),
            });
    }

    /// The server names the provider, and each has its document in the usual place.
    async fn publishing() -> Self {
        let parties = Self::start().await;
        let issuer = origin(&parties.provider);
        parties.server_publishes(
            &format!("{RESOURCE}/mcp"),
            json!({"resource": parties.server.url, "authorization_servers": [issuer]}),
        );
        parties.provider_publishes(METADATA, json!({"issuer": issuer}));
        parties
    }

    fn discovering(&self, auth: Value) -> Value {
        json!({"docs": self.server.config_with(json!({"auth": auth}))})
    }

    /// Also checks that no token was fetched or sent.
    async fn refusal(&self, auth: Value) -> String {
        let error = Job::with_id_token(&self.job)
            .fail_to_start(self.discovering(auth), &[])
            .await;
        assert!(self.job.asked().is_empty() && self.token_requests().is_empty());
        error
    }
}

#[tokio::test]
async fn metadata_is_found_in_each_place_that_the_specification_allows() {
    for (resource_at, resource_path, issuer_path, metadata_at, scope) in [
        (
            &*format!("{RESOURCE}/mcp"),
            "/mcp",
            "",
            METADATA,
            "read write",
        ),
        (
            RESOURCE,
            "",
            "/",
            "/.well-known/openid-configuration",
            "read write",
        ),
        (
            RESOURCE,
            "/mcp",
            "/realm",
            &format!("{METADATA}/realm"),
            "read write",
        ),
        (
            RESOURCE,
            "/",
            "/realm",
            "/.well-known/openid-configuration/realm",
            "read write",
        ),
        (
            "/elsewhere",
            "/mcp",
            "/realm/",
            "/realm/.well-known/openid-configuration",
            "challenged",
        ),
    ] {
        let parties = Parties::start().await;
        let (resource, issuer) = (
            origin(&parties.server) + resource_path,
            origin(&parties.provider) + issuer_path,
        );
        let document = json!({"resource": resource, "authorization_servers": [issuer], "scopes_supported": ["read", "api://other/.default", "write"]});
        parties.server_publishes(resource_at, document);
        parties.provider_publishes(metadata_at, json!({"issuer": issuer}));
        let gateway = parties
            .job
            .gateway(parties.discovering(oauth(json!({}))))
            .start()
            .await;
        gateway.client("docs").await.call("echo", json!({})).await;
        let sent = form(&parties.token_requests()[0]);
        assert_eq!((&sent["resource"], &*sent["scope"]), (&resource, scope));
        assert_eq!(claims_in(&sent["assertion"])["aud"], issuer);
        let is_bare = |request: &&Received| {
            request.target == "/mcp" && request.header("authorization").is_none()
        };
        assert_eq!(parties.server.received().iter().filter(is_bare).count(), 1);
    }
}

#[tokio::test]
async fn a_server_cannot_steer_a_credential_that_is_good_elsewhere() {
    let (parties, trusted) = (Parties::publishing().await, Upstream::start().await);
    let trusted = origin(&trusted);
    for auth in [
        oauth(json!({"audience": trusted})),
        oauth(json!({"issuer": trusted})),
        json!({"type": "client-credentials", "issuer": trusted, "clientId": "c", "clientSecret": SECRET}),
    ] {
        assert_contains(
            parties.refusal(auth).await,
            "names another authorization server",
        );
    }

    parties.provider_publishes(METADATA, json!({"issuer": trusted}));
    assert_contains(
        parties.refusal(oauth(json!({}))).await,
        "metadata for another issuer",
    );

    let issuer = origin(&parties.provider);
    parties.provider_publishes(
        METADATA,
        json!({"issuer": issuer, "token_endpoint": "ftp://127.0.0.1/token"}),
    );
    assert_contains(parties.refusal(oauth(json!({}))).await, "not an https URL");

    parties.provider_publishes(METADATA, json!({"issuer": issuer}));
    for resource in [
        trusted,
        origin(&parties.server) + "/mc",
        origin(&parties.server) + "/mcp/other",
    ] {
        parties.server_publishes(
            RESOURCE,
            json!({"resource": resource, "authorization_servers": [issuer]}),
        );
        assert_contains(
            parties.refusal(oauth(json!({}))).await,
            "set `auth.issuer` or `auth.tokenUrl`",
        );
    }
}

#[tokio::test]
async fn a_named_issuer_takes_any_audience_and_needs_no_metadata_of_the_server() {
    let parties = Parties::publishing().await;
    parties
        .server
        .intercept(|request| (request.target != "/mcp").then(|| status(404, &[])));
    let auth = oauth(json!({"issuer": origin(&parties.provider), "audience": "api://chosen"}));
    let _gateway = parties.job.gateway(parties.discovering(auth)).start().await;
    let sent = form(&parties.token_requests()[0]);
    assert_eq!(claims_in(&sent["assertion"])["aud"], "api://chosen");
    assert_eq!(sent["resource"], parties.server.url);
}

#[tokio::test]
async fn a_secret_goes_in_the_form_if_the_issuer_takes_it_only_there() {
    let parties = Parties::publishing().await;
    let issuer = origin(&parties.provider);
    parties.provider_publishes(
        METADATA,
        json!({"issuer": issuer, "token_endpoint_auth_methods_supported": ["client_secret_post"]}),
    );
    let auth = json!({"type": "client-credentials", "issuer": issuer, "clientId": "c", "clientSecret": SECRET});
    let _gateway = Gateway::serving(parties.discovering(auth)).await;
    let request = &parties.token_requests()[0];
    assert_eq!(
        (
            &*form(request)["client_secret"],
            request.header("authorization")
        ),
        (SECRET, None)
    );
}

#[tokio::test]
async fn start_waits_for_a_server_that_is_not_up_yet() {
    let parties = Parties::publishing().await;
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}/mcp", socket.local_addr().unwrap());
    let auth = oauth(json!({"issuer": origin(&parties.provider)}));
    let job = Job::with_id_token(&parties.job);
    let mut step = job.spawn_start(json!({"late": {"url": url, "auth": auth}}), &[]);
    step.read_until("late: waiting up to").await;
    let server = Upstream::on(socket.listen(16).unwrap(), Options::default(), None);
    // More often than a provider would be tried.
    let mut refusals = 0..5;
    server.intercept(move |_| {
        refusals
            .next()
            .map(|_| status(503, &[("retry-after", "0")]))
    });
    let exit = step.finish().await;
    assert_eq!(exit.code, Some(0), "{exit:#?}");
}

#[tokio::test]
async fn metadata_is_read_again_when_it_is_stale_and_not_before() {
    for (cache_control, path) in [("max-age=0", "/moved"), ("max-age=600", "/token")] {
        let parties = Parties::publishing().await;
        let (issuer, mut reads) = (origin(&parties.provider), 0);
        parties.provider.intercept(move |request| {
            if request.target != METADATA {
                return Some(issue(request, 1, 2));
            }
            reads += 1;
            let endpoint = if reads == 1 { "token" } else { "moved" };
            let document =
                json!({"issuer": issuer, "token_endpoint": format!("{issuer}/{endpoint}")});
            Some(json_reply(
                200,
                &[("cache-control", cache_control)],
                &document,
            ))
        });
        let _gateway = parties
            .job
            .gateway(parties.discovering(oauth(json!({}))))
            .start()
            .await;
        let posts = || {
            Vec::from_iter(
                parties
                    .provider
                    .received()
                    .into_iter()
                    .filter(|it| it.verb == "POST"),
            )
        };
        eventually("a renewal", async || posts().len() > 1).await;
        assert_eq!(posts()[1].target, path);
    }
}

#[tokio::test]
async fn a_token_endpoint_that_has_moved_is_found_again() {
    let parties = Parties::publishing().await;
    let gateway = parties
        .job
        .gateway(parties.discovering(oauth(json!({"issuer": origin(&parties.provider)}))))
        .start()
        .await;
    let client = gateway.client("docs").await;
    let issuer = origin(&parties.provider);
    let moved = json!({"issuer": issuer, "token_endpoint": format!("{issuer}/moved")});
    parties
        .provider
        .intercept(move |request| match &*request.target {
            METADATA => Some(json_reply(200, &[], &moved)),
            "/moved" => Some(issue(request, 2, 300)),
            _ => Some(status(404, &[])),
        });
    parties
        .server
        .intercept_next("tools/call", status(401, &[]));
    client.call("echo", json!({})).await;
}

#[tokio::test]
async fn stale_metadata_serves_while_its_page_is_down() {
    let parties = Parties::publishing().await;
    let auth = oauth(json!({"issuer": origin(&parties.provider)}));
    let gateway = parties.job.gateway(parties.discovering(auth)).start().await;
    let client = gateway.client("docs").await;
    parties
        .provider
        .intercept(|request| match &*request.target {
            "/token" => Some(issue(request, 2, 300)),
            _ => Some(status(503, &[])),
        });
    parties
        .server
        .intercept_next("tools/call", status(401, &[]));
    client.call("echo", json!({})).await;
}
