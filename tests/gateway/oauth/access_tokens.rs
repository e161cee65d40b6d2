//! Discovery, and what an access token holds and opens.

use aws_lc_rs::{digest, hmac};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use rcgen::PublicKeyData;

use super::site::*;
use crate::support::*;

#[tokio::test]
async fn a_challenge_leads_to_metadata_for_the_endpoint_and_a_path_free_issuer() {
    let site = Site::start().await;
    let refused = site.request("POST", "/mcp/own").body("{}").send().await;
    let location = format!("{ORIGIN}/.well-known/oauth-protected-resource/mcp/own");
    assert_contains(refused.header("www-authenticate").unwrap(), &location);
    let resource = site.get(&location).await;
    assert_eq!(resource["resource"], format!("{ORIGIN}/mcp/own"));
    assert_eq!(resource["authorization_servers"], json!([ORIGIN]));

    for name in ["oauth-authorization-server", "openid-configuration"] {
        let metadata = site.get(&format!("/.well-known/{name}")).await;
        assert_eq!(metadata["issuer"], ORIGIN);
        assert_eq!(metadata["token_endpoint"], format!("{ORIGIN}/oauth/token"));
        assert_eq!(
            metadata["code_challenge_methods_supported"],
            json!(["S256"])
        );
    }
}

#[tokio::test]
async fn a_token_verifies_with_the_published_key_and_has_the_listed_claims() {
    let site = Site::start().await;
    let tokens = site.sign_in("octocat", &[]).await;
    assert_eq!(tokens["token_type"], "Bearer");
    assert_eq!(tokens["expires_in"], 900);

    let jwk = &site.get("/oauth/jwks").await["keys"][0];
    let members = format!(r#"{{"e":{},"kty":"RSA","n":{}}}"#, jwk["e"], jwk["n"]);
    let thumbprint = URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, members.as_bytes()));
    assert_eq!(jwk["kid"], thumbprint);
    assert_eq!(part(&tokens, 0)["kid"], thumbprint);
    assert_eq!(jwk.get("d"), None);

    let key = DecodingKey::from_rsa_components(text(&jwk["n"]), text(&jwk["e"])).unwrap();
    let mut rules = Validation::new(Algorithm::RS256);
    rules.set_audience(&[format!("{ORIGIN}/mcp")]);
    let verified = jsonwebtoken::decode::<Value>(text(&tokens["access_token"]), &key, &rules);
    let claims = verified.unwrap().claims;
    let issued = claims["iat"].as_u64().unwrap();
    let expected = json!({
        "iss": ORIGIN, "aud": format!("{ORIGIN}/mcp"), "sub": "octocat", "gh_login": "octocat",
        "scope": "mcp:invoke", "org": "Acme", "iat": issued, "nbf": issued, "exp": issued + 900,
        "jti": text(&claims["jti"]), "sid": text(&claims["sid"]),
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn a_token_opens_the_endpoint_that_it_is_for() {
    let site = Site::start().await;
    let all = site.sign_in("octocat", &[]).await;
    let resource = [("resource", "HTTPS://Gateway.test/mcp/plain/")];
    let one = site.sign_in("octocat", &resource).await;
    for (path, for_one) in [("/mcp/plain", 200), ("/mcp/own", 401), ("/mcp", 401)] {
        assert_eq!(site.status(&all, path).await, 200, "{path}");
        assert_eq!(site.status(&one, path).await, for_one, "{path}");
    }
    assert_eq!(site.status(&all, "/close").await, 401);
}

#[tokio::test]
async fn forged_and_stale_tokens_are_refused() {
    let site = Site::start().await;
    let real = site.sign_in("octocat", &[]).await;
    let (header, claims) = (part(&real, 0), claims(&real));
    let now = claims["iat"].as_u64().unwrap();
    let with = |original: &Value, name: &str, value: Value| {
        let mut changed = original.clone();
        changed[name] = value;
        changed
    };
    let resigned = |name, value| sign(&KEY, &header, &with(&claims, name, value));
    let status = async |token| site.status(&json!({ "access_token": token }), "/mcp").await;
    assert_eq!(status(resigned("jti", json!("control"))).await, 200);

    let hs256 = |secret: &[u8]| {
        let signed = unsigned(&with(&header, "alg", json!("HS256")), &claims);
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, secret),
            signed.as_bytes(),
        );
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(tag))
    };
    let public = rcgen::KeyPair::from_pem(&KEY).unwrap();
    let none = unsigned(&with(&header, "alg", json!("none")), &claims) + ".";
    for (fault, token) in [
        ("alg none", none),
        ("HS256, PEM", hs256(public.public_key_pem().as_bytes())),
        ("HS256, DER", hs256(public.der_bytes())),
        ("another key", sign(&rsa_key(), &header, &claims)),
        ("expired", resigned("exp", json!(now - 30))),
        ("no expiry", resigned("exp", Value::Null)),
        ("not yet valid", resigned("nbf", json!(now + 600))),
        ("issuer", resigned("iss", json!("https://other.test"))),
        ("audience", resigned("aud", json!("https://other.test/mcp"))),
        ("no grant", resigned("sid", json!("unknown"))),
        ("a refresh token", text(&real["refresh_token"]).into()),
    ] {
        assert_eq!(status(token).await, 401, "{fault}");
    }
}

#[tokio::test]
async fn revoking_either_token_ends_both_and_no_other_grant() {
    let site = Site::start().await;
    let bystander = site.sign_in("octocat", &[]).await;
    let stranger = site.register(&[REDIRECT]).await;
    for kind in ["access_token", "refresh_token"] {
        let tokens = site.sign_in("octocat", &[]).await;
        let revoke = |client| {
            let fields = [("token", text(&tokens[kind])), ("client_id", client)];
            site.form("/oauth/revoke", &fields).send()
        };
        assert_refused(revoke(&stranger).await, 400, "invalid_grant").await;
        assert_eq!(site.status(&tokens, "/mcp").await, 200);

        for _again in 0..2 {
            assert_eq!(revoke(&site.client_id).await.status, 200);
        }
        assert_eq!(site.status(&tokens, "/mcp").await, 401);
        assert_refused(site.refresh(&tokens, &[]).await, 400, "invalid_grant").await;
    }
    assert_eq!(site.status(&bystander, "/mcp").await, 200);
}
