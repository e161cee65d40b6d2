//! Credentials from a provider, which answers as each test says. The end-to-end tests hold the same
//! requests to the providers' own SDKs and servers.

mod discovery;
mod providers;
mod refusals;
mod renewal;

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use crate::support::*;

const SECRET: &str = "client secret/7c1e";

/// An `auth` of each kind, without its endpoint.
fn kinds() -> [Value; 6] {
    let pool = "projects/1/locations/global/workloadIdentityPools/p/providers/g";
    [
        json!({"type": "github-oidc", "provider": "oauth"}),
        json!({"type": "github-oidc", "provider": "azure", "azureTenantId": "t", "azureClientId": "c"}),
        json!({"type": "github-oidc", "provider": "aws", "roleArn": "arn:aws:iam::123456789012:role/r", "region": "eu-west-1", "service": "lambda"}),
        json!({"type": "github-oidc", "provider": "google", "workloadIdentityProvider": pool}),
        json!({"type": "github-oidc", "provider": "google", "workloadIdentityProvider": pool, "serviceAccount": "a@p.iam.gserviceaccount.com"}),
        json!({"type": "client-credentials", "clientId": "c", "clientSecret": SECRET}),
    ]
}

fn origin(server: &Upstream) -> String {
    server.url.trim_end_matches("/mcp").into()
}

fn form(request: &Received) -> HashMap<String, String> {
    url::form_urlencoded::parse(&request.body)
        .into_owned()
        .collect()
}

/// The `count`th credential, in the form that `request` asks for. It has no token's shape.
fn issue(request: &Received, count: usize, lifetime: u64) -> Override {
    let token = format!("issued/{count}.");
    let expiry =
        humantime::format_rfc3339_millis(SystemTime::now() + Duration::from_secs(lifetime));
    if form(request).contains_key("RoleArn") {
        let keys = format!(
            "<Credentials><AccessKeyId>ASIAEXAMPLE</AccessKeyId><SecretAccessKey>issued/key</SecretAccessKey>\
             <SessionToken>{token}</SessionToken><Expiration>{expiry}</Expiration></Credentials>"
        );
        return Override::Respond(hyper::Response::new(keys));
    }
    let reply = match request.target.ends_with(":generateAccessToken") {
        true => json!({"accessToken": token, "expireTime": expiry.to_string()}),
        false => json!({"access_token": token, "token_type": "bearer", "expires_in": lifetime}),
    };
    json_reply(200, &[], &reply)
}

/// A job, a provider whose credentials live five minutes, and a server.
struct Parties {
    job: TokenEndpoint,
    provider: Upstream,
    server: Upstream,
}

impl Parties {
    async fn start() -> Self {
        let parties = Self {
            job: TokenEndpoint::start().await,
            provider: Upstream::start().await,
            server: Upstream::start().await,
        };
        parties.issue_for(300);
        parties
    }

    fn issue_for(&self, lifetime: u64) {
        let mut count = self.provider.received().len();
        self.provider.intercept(move |request| {
            count += 1;
            Some(issue(request, count, lifetime))
        });
    }

    fn servers(&self, mut auth: Value) -> Value {
        auth["tokenUrl"] = format!("{}/token", origin(&self.provider)).into();
        json!({"docs": self.server.config_with(json!({"auth": auth}))})
    }

    async fn gateway(&self, auth: Value) -> Gateway {
        self.job.gateway(self.servers(auth)).start().await
    }

    /// Google's second request is not counted.
    fn token_requests(&self) -> Vec<Received> {
        let mut all = self.provider.received();
        all.retain(|request| request.target == "/token");
        all
    }
}

/// The token that a request to the server carries.
fn credential(request: &Received) -> String {
    let bearer = || request.header("authorization")?.strip_prefix("Bearer ");
    request
        .header("x-amz-security-token")
        .or_else(bearer)
        .unwrap()
        .into()
}

#[tokio::test]
async fn each_grant_sends_its_own_fields_with_the_resource() {
    let jwt = "urn:ietf:params:oauth:token-type:jwt";
    for (grant, carrier, own) in [
        (
            "jwt-bearer",
            "assertion",
            json!({"grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer"}),
        ),
        (
            "token-exchange",
            "subject_token",
            json!({"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token_type": jwt,
                "requested_token_type": "urn:ietf:params:oauth:token-type:access_token"}),
        ),
        (
            "client-assertion",
            "client_assertion",
            json!({"grant_type": "client_credentials",
                "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}),
        ),
    ] {
        let parties = Parties::start().await;
        let auth = json!({"type": "github-oidc", "provider": "oauth", "grant": grant, "clientId": "c", "scope": "a b"});
        let _gateway = parties.gateway(auth).await;
        let mut expected = own;
        expected[carrier] = parties.job.issued()[0].clone().into();
        (expected["client_id"], expected["scope"]) = ("c".into(), "a b".into());
        expected["resource"] = parties.server.url.clone().into();
        assert_eq!(json!(form(&parties.token_requests()[0])), expected);
        assert_eq!(credential(&parties.server.received()[0]), "issued/1.");
    }
}

#[tokio::test]
async fn the_jobs_token_has_the_providers_usual_audience_unless_one_is_given() {
    let google = "https://iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/p/providers/g";
    for (mut auth, usual) in kinds().into_iter().zip([
        "",
        "api://AzureADTokenExchange",
        "sts.amazonaws.com",
        google,
    ]) {
        let parties = Parties::start().await;
        drop(parties.gateway(auth.clone()).await);
        auth["audience"] = "chosen".into();
        drop(parties.gateway(auth).await);
        let token_url = format!("{}/token", origin(&parties.provider));
        let audiences = Vec::from_iter(parties.job.asked().into_iter().map(|asked| asked.audience));
        assert_eq!(
            audiences,
            [if usual.is_empty() { &token_url } else { usual }, "chosen"]
        );
    }
}

#[tokio::test]
async fn client_credentials_need_no_job_and_the_others_say_that_they_do() {
    let parties = Parties::start().await;
    let [by_job, .., mut by_secret] = kinds();
    let error = Job::new().fail_to_start(parties.servers(by_job), &[]).await;
    assert_contains(error, "id-token: write");

    by_secret["resource"] = "".into();
    let job = Job::outside_actions();
    job.start(parties.servers(by_secret), &[]).await;
    let [request] = &parties.token_requests()[..] else {
        panic!("not one request");
    };
    assert_eq!(
        json!(form(request)),
        json!({"grant_type": "client_credentials"})
    );
    // `c:client+secret%2F7c1e`
    assert_eq!(
        request.header("authorization"),
        Some("Basic YzpjbGllbnQrc2VjcmV0JTJGN2MxZQ==")
    );
}

#[tokio::test]
async fn an_aws_session_is_named_for_the_repository_and_the_run() {
    let parties = Parties::start().await;
    let [_, _, aws, ..] = kinds();
    let launch = parties.job.gateway(parties.servers(aws));
    let _gateway = launch.env("GITHUB_RUN_ID", "4242").start().await;
    assert_eq!(
        form(&parties.token_requests()[0])["RoleSessionName"],
        "octo-org.octo-repo@4242"
    );
}

#[tokio::test]
async fn a_server_that_quotes_its_credential_shows_it_to_no_client_and_no_log() {
    for auth in kinds() {
        let parties = Parties::start().await;
        let job = Job::with_id_token(&parties.job);
        job.start(parties.servers(auth), &[]).await;
        let client = job.client("docs").await;
        let token = credential(&parties.server.received()[0]);
        let mut seen = client.call("headers", json!({})).await.to_string();

        let note =
            json!({"method": "notifications/message", "params": {"level": "info", "data": token}});
        seen += &client
            .open("tools/call", json!({"name": "notify", "arguments": note}))
            .await
            .text()
            .await;
        for status in [200, 400, 403, 500] {
            let said = token.replace('/', "\\/");
            parties.server.intercept(move |request| {
                let id = &request.json()["id"];
                let body = format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{{"code":-32000,"message":"bad {said}"}}}}"#);
                let response = hyper::Response::builder().status(status).header("content-type", "application/json");
                Some(Override::Respond(response.body(body).unwrap()))
            });
            let error = client.try_call("echo", json!({})).await.unwrap_err().text();
            assert_contains(&error, "bad [REDACTED]");
            seen += &error;
        }
        assert_contains(&seen, r#""data":"[REDACTED]""#);
        job.stop(&[]).await;
        let shown = (seen + &job.logs()).replace('\\', "");
        assert_lacks(shown, "issued/");
    }
}

#[tokio::test]
async fn a_servers_own_authority_is_trusted_for_its_provider_too() {
    let (parties, authority) = (Parties::start().await, Authority::new());
    let provider = Upstream::with_tls(Options::default(), authority.acceptor("127.0.0.1")).await;
    let parties = Parties {
        provider,
        ..parties
    };
    parties.issue_for(300);
    let mut servers = parties.servers(kinds()[0].clone());
    let error = Job::with_id_token(&parties.job)
        .fail_to_start(servers.clone(), &[])
        .await;
    assert_contains(error, "certificate");
    servers["docs"]["caCertFile"] = json!(authority.file());
    Job::with_id_token(&parties.job).start(servers, &[]).await;
}
