//! Finding an issuer's keys, and keeping up with them.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
};
use futures_util::future::join_all;
use http::StatusCode;

use super::issuer::{Key, Published, changed, encoded, jwt};
use super::*;

#[tokio::test]
async fn callers_who_come_at_once_share_one_fetch() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    let tokens: Vec<_> = (0..20).map(|id| issuer.token(json!({"jti": id}))).collect();
    let statuses = join_all(tokens.iter().map(|token| status_of(&gateway, token))).await;
    assert_eq!((statuses, issuer.fetches()), (vec![200; 20], 1));
}

#[tokio::test]
async fn a_new_key_is_taken_up_amid_made_up_ones_and_a_withdrawn_key_stops_its_tokens() {
    let (issuer, next) = (Issuer::start().await, Key::new("second"));
    let (gateway, claims) = (trusting(&issuer).await, issuer.claims(json!({})));
    let made_up = (0..20).map(|id| next.sign(json!({"kid": id.to_string()}), &claims));
    let tokens: Vec<_> = made_up.chain([next.sign(json!({}), &claims)]).collect();
    let old = issuer.token(json!({}));
    assert_eq!(status_of(&gateway, &old).await, 200);

    issuer.publish(|published| published.keys = vec![next.jwk()]);
    let statuses = join_all(tokens.iter().map(|token| status_of(&gateway, token))).await;
    assert_eq!(statuses, [vec![401; 20], vec![200]].concat());
    assert_eq!(issuer.fetches(), 2);
    assert_invalid(&gateway, &old, "publishes no key").await;
}

#[tokio::test]
async fn while_the_issuer_is_down_nobody_new_is_admitted() {
    let issuer = Issuer::start().await;
    issuer.publish(|published| published.status = StatusCode::BAD_GATEWAY);
    let (gateway, token) = (trusting(&issuer).await, issuer.token(json!({})));
    let refusal = knock(&gateway, "/mcp/a", &token).await;
    assert_eq!(
        (refusal.status, refusal.header("retry-after")),
        (503, Some("5"))
    );
    gateway.wait_for_stderr("answered 502").await;
    gateway.client("a").await.call("count", json!({})).await;

    issuer.publish(|published| published.status = StatusCode::OK);
    eventually("the keys to be fetched", async || {
        status_of(&gateway, &token).await == 200
    })
    .await;
    assert_eq!(issuer.fetches(), 2);
}

#[tokio::test]
async fn an_unsound_discovery_document_or_key_set_admits_nobody() {
    type Edit = fn(&mut Published);
    let cases: [(Edit, _); 5] = [
        (
            |it| it.discovery["issuer"] = "https://id.example.com".into(),
            "names another issuer (https://id.example.com)",
        ),
        (
            |it| it.discovery["jwks_uri"] = Value::Null,
            "`jwks_uri` that",
        ),
        (|it| it.status = StatusCode::FOUND, "answered 302"),
        (
            |it| it.keys = vec![it.keys[0].clone(); 101],
            "more than 100 keys",
        ),
        (
            |it| it.keys.push("x".repeat(512 << 10).into()),
            "more than 524288 bytes",
        ),
    ];
    for (edit, reason) in cases {
        let issuer = Issuer::start().await;
        issuer.publish(edit);
        let gateway = trusting(&issuer).await;
        assert_eq!(status_of(&gateway, &issuer.token(json!({}))).await, 503);
        gateway.wait_for_stderr(reason).await;
    }
}

#[tokio::test]
async fn a_key_is_used_only_as_its_issuer_says() {
    for changes in [json!({"use": "enc"}), json!({"alg": "PS256"})] {
        let issuer = Issuer::start().await;
        issuer.publish(|published| published.keys = vec![changed(issuer.key.jwk(), changes)]);
        let gateway = trusting(&issuer).await;
        assert_invalid(&gateway, &issuer.token(json!({})), "publishes no key").await;
    }
}

#[tokio::test]
async fn another_provider_may_use_curves_a_trailing_slash_and_no_key_id() {
    let issuer = Issuer::at("/tenant/").await;
    let curve = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    let edwards = Ed25519KeyPair::generate().unwrap();
    let (x, y) = curve.public_key().as_ref()[1..].split_at(32);
    issuer.publish(|published| {
        published.keys.extend([
            json!({"kty": "of the future"}),
            json!({"kty": "EC", "crv": "P-256", "x": encoded(x), "y": encoded(y)}),
            json!({"kty": "OKP", "crv": "Ed25519", "x": encoded(edwards.public_key())}),
        ]);
    });
    let gateway = trusting(&issuer).await;
    let claims = issuer.claims(json!({"run_id": null}));
    for token in [
        issuer.key.sign(json!({"kid": null}), &claims),
        jwt(&json!({"alg": "ES256"}), &claims, |message| {
            curve
                .sign(&SystemRandom::new(), message)
                .unwrap()
                .as_ref()
                .into()
        }),
        jwt(&json!({"alg": "EdDSA"}), &claims, |message| {
            edwards.sign(message).as_ref().into()
        }),
    ] {
        knock(&gateway, "/mcp/a", &token)
            .await
            .assert_status(200)
            .await;
    }
}
