//! What single providers need that the RFCs do not say.

use super::*;

#[tokio::test]
async fn parameters_add_replace_and_remove_fields() {
    let parties = Parties::start().await;
    let id_token = "urn:ietf:params:oauth:token-type:id_token";
    let parameters = json!({"connector_id": "a&b", "subject_token_type": id_token, "requested_token_type": "", "resource": ""});
    let auth = json!({"type": "github-oidc", "provider": "oauth", "grant": "token-exchange", "parameters": parameters});
    let _gateway = parties.gateway(auth).await;
    assert_eq!(
        json!(form(&parties.token_requests()[0])),
        json!({"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "connector_id": "a&b",
            "subject_token": parties.job.issued()[0], "subject_token_type": id_token})
    );
}

#[tokio::test]
async fn the_names_of_parameters_stay_as_written_in_toml() {
    let parties = Parties::start().await;
    let config = format!(
        "[servers.docs]\ntype = 'http'\nurl = '{}'\n[servers.docs.auth]\ntype = 'github-oidc'\nprovider = 'oauth'\n\
         token_url = '{}/token'\nparameters = {{ role_arn = 'r' }}",
        parties.server.url,
        origin(&parties.provider)
    );
    let mut launch = Gateway::with(config).file_name("config.toml");
    for (name, value) in parties.job.variables() {
        launch = launch.env(name, value);
    }
    let _gateway = launch.start().await;
    assert_eq!(form(&parties.token_requests()[0])["role_arn"], "r");
}

#[tokio::test]
async fn parameters_cannot_replace_a_credential_or_go_secretly_where_the_server_says() {
    for (parameters, said) in [
        (
            json!({"subject_token": "x"}),
            "the gateway sets this field itself",
        ),
        (json!({"client_id": "x"}), "set `clientId` instead"),
        (
            json!({"actor_token": "made-up-actor"}),
            "`parameters` needs `issuer` or `tokenUrl`",
        ),
        (json!({"nested": {}}), "expected a string"),
    ] {
        let auth = json!({"type": "github-oidc", "provider": "oauth", "parameters": parameters});
        let servers =
            json!({"docs": {"type": "http", "url": "http://127.0.0.1:1/mcp", "auth": auth}});
        let error = Job::new().fail_to_start(servers, &[]).await;
        assert_contains(&error, said);
        assert_lacks(&error, "made-up-actor");
    }
}

#[tokio::test]
async fn an_endpoint_that_takes_no_form_gets_the_same_fields_as_json() {
    let parties = Parties::start().await;
    parties.provider.intercept(|request| match request.json() {
        Value::Null => Some(status(415, &[])),
        _ => Some(issue(request, 1, 300)),
    });
    let [oauth, ..] = kinds();
    let _gateway = parties.gateway(oauth).await;
    let requests = parties.token_requests();
    assert_eq!(requests[1].json(), json!(form(&requests[0])));
}

#[tokio::test]
async fn entras_v2_endpoint_gets_a_resource_only_if_one_is_given() {
    for resource in [None, Some("api://docs")] {
        let parties = Parties::start().await;
        let [.., by_secret] = kinds();
        let mut servers = parties.servers(by_secret);
        let auth = &mut servers["docs"]["auth"];
        auth["tokenUrl"] = format!("{}/tenant/oauth2/v2.0/token", origin(&parties.provider)).into();
        if let Some(resource) = resource {
            auth["resource"] = resource.into();
        }
        let _gateway = Gateway::serving(servers).await;
        assert_eq!(
            form(&parties.provider.received()[0])
                .remove("resource")
                .as_deref(),
            resource
        );
    }
}

#[tokio::test]
async fn only_awss_managed_server_is_told_its_region_and_a_clients_own_wins() {
    for (service, meta, expected) in [
        ("aws-mcp", json!({}), json!("eu-west-1")),
        (
            "aws-mcp",
            json!({"AWS_REGION": "us-west-2"}),
            json!("us-west-2"),
        ),
        ("lambda", json!({}), Value::Null),
    ] {
        let parties = Parties::start().await;
        let [_, _, mut aws, ..] = kinds();
        aws["service"] = service.into();
        let gateway = parties.gateway(aws).await;
        let client = gateway.client("docs").await;
        client
            .request("tools/call", json!({"name": "count", "_meta": meta}))
            .await;
        let sent = parties.server.messages("tools/call")[0].json();
        assert_eq!(sent["params"]["_meta"]["AWS_REGION"], expected);
    }
}

/// The proxy leads every name to a stand-in on loopback.
#[tokio::test]
async fn the_servers_own_ca_cannot_vouch_for_a_cloud() {
    let (authority, parties) = (Authority::new(), Parties::start().await);
    let host = "login.microsoftonline.com";
    let impostor = Upstream::with_tls(Options::default(), authority.acceptor(host)).await;
    impostor.intercept(|request| Some(issue(request, 1, 300)));
    let proxy = Proxy::to(&impostor).await;
    let job =
        || Job::with_id_token(&parties.job).env("HTTPS_PROXY", format!("http://{}", proxy.address));
    let [_, azure, ..] = kinds();
    let mut server = parties
        .server
        .config_with(json!({"auth": azure, "caCertFile": authority.file()}));

    let error = job().fail_to_start(json!({"docs": server}), &[]).await;
    assert_contains(error, "certificate");
    assert!(impostor.received().is_empty());

    server["auth"]["tokenUrl"] = format!("https://{host}/token").into();
    job().start(json!({"docs": server}), &[]).await;
}

#[tokio::test]
async fn a_token_request_takes_the_proxy_that_an_mcp_request_would() {
    let (authority, parties) = (Authority::new(), Parties::start().await);
    let provider = Upstream::with_tls(Options::default(), authority.acceptor("as.invalid")).await;
    provider.intercept(|request| Some(issue(request, 1, 300)));
    let (right, wrong) = (Proxy::to(&provider).await, Proxy::to(&provider).await);
    let [.., mut auth] = kinds();
    auth["tokenUrl"] = "https://as.invalid/token".into();
    let server = parties
        .server
        .config_with(json!({"auth": auth, "caCertFile": authority.file()}));
    Job::new()
        .env(
            "HTTPS_PROXY",
            format!("http://user:w%40rd@{}", right.address),
        )
        .env("ALL_PROXY", format!("http://{}", wrong.address))
        .start(json!({"docs": server}), &[])
        .await;
    assert!(wrong.heads().is_empty());
    // `user:w@rd`
    assert_contains(&right.heads()[0], "Basic dXNlcjp3QHJk");
}
