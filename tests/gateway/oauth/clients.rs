//! Registration, and the redirect rules.

use super::site::*;
use crate::support::*;

#[tokio::test]
async fn only_the_port_of_a_loopback_redirect_may_differ() {
    let site = Site::start().await;
    let registered = [
        "http://localhost/cb",
        "http://127.0.0.1:33418",
        "http://[::1]:1/cb?a=1",
        "https://app.test/cb",
    ];
    let id = site.register(&registered).await;
    for (uri, status) in [
        ("http://localhost:50123/cb", 200),
        ("http://127.0.0.1:50123/", 200),
        ("http://[::1]:50123/cb?a=1", 200),
        ("https://app.test/cb", 200),
        ("http://127.0.0.1:50123/cb", 400),
        ("http://localhost:50123/cb/", 400),
        ("http://localhost:50123/x/../cb", 400),
        ("http://localhost:50123/cb#f", 400),
        ("http://localhost:99999/cb", 400),
        ("http://localhost:1@app.test/cb", 400),
        ("http://localhost.app.test/cb", 400),
        ("http://[::1]:1/cb?a=2", 400),
        ("https://app.test:8443/cb", 400),
        ("https://app.test/cb?x", 400),
        ("https://APP.test/cb", 400),
    ] {
        let asked = [("client_id", &*id), ("redirect_uri", uri)];
        assert_eq!(site.authorize(&asked).await.status, status, "{uri}");
    }
}

#[tokio::test]
async fn a_client_that_lists_more_than_is_offered_registers_and_may_ask_for_offline_access() {
    let mut site = Site::start().await;
    let uris = [
        "https://insiders.vscode.dev/redirect",
        "https://vscode.dev/redirect",
        "http://127.0.0.1/callback",
        "http://127.0.0.1:33418/",
    ];
    let metadata = json!({
        "client_name": "Visual Studio Code", "client_uri": "https://code.visualstudio.com",
        "grant_types": ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"],
        "response_types": ["code"], "redirect_uris": uris, "scope": "mcp:invoke",
        "token_endpoint_auth_method": "none", "application_type": "native",
    });
    let mut response = site.try_register(metadata).await;
    let client = response.json().await;
    assert_eq!(response.status, 201);
    assert_eq!(client["redirect_uris"], json!(uris));
    let granted = json!(["authorization_code", "refresh_token"]);
    assert_eq!(client["grant_types"], granted);

    site.client_id = text(&client["client_id"]).into();
    let scope = [("scope", "openid offline_access")];
    let tokens = site.sign_in("octocat", &scope).await;
    assert_eq!(tokens["scope"], "mcp:invoke offline_access");
}

#[tokio::test]
async fn an_unsafe_redirect_is_never_registered() {
    let site = Site::start().await;
    for uri in [
        "http://app.test/cb",
        "https://app.test/cb#f",
        "https://user@app.test/cb",
        "https://app.test\\@other.test/",
        "javascript:alert(1)",
        "editor://callback",
        "/callback",
    ] {
        let alone = site.try_register(json!({ "redirect_uris": [uri] })).await;
        assert_refused(alone, 400, "invalid_redirect_uri").await;
        let mixed = json!({ "redirect_uris": [uri, REDIRECT] });
        let client = site.try_register(mixed).await.json().await;
        assert_eq!(client["redirect_uris"], json!([REDIRECT]));
    }
    let long = vec![format!("https://app.test/{}", "x".repeat(400)); 8];
    for metadata in [json!([]), json!({ "redirect_uris": long })] {
        let refused = site.try_register(metadata).await;
        assert_refused(refused, 400, "invalid_client_metadata").await;
    }
}

#[tokio::test]
async fn a_client_id_outlives_the_store_and_the_key() {
    let mut site = Site::with(|section| section["store"] = json!("memory")).await;
    site.config["gateway"]["authServer"]["signingKey"] = rsa_key().into();
    site.restart().await;
    let tokens = site.sign_in("octocat", &[]).await;
    let unknown = site.refresh(&tokens, &[("client_id", "unknown")]).await;
    assert_refused(unknown, 400, "invalid_client").await;
}
