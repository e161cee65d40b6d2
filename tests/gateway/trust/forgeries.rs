//! Tokens that are not what they claim to be.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::hmac;
use aws_lc_rs::signature::KeyPair;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::issuer::{Key, encoded, jwt};
use super::*;

fn hs256(secret: &[u8], claims: &Value) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
    let header = json!({"alg": "HS256", "kid": "first"});
    jwt(&header, claims, |message| {
        hmac::sign(&key, message).as_ref().into()
    })
}

#[tokio::test]
async fn an_unsigned_token_is_refused() {
    let issuer = Issuer::start().await;
    let (gateway, claims) = (trusting(&issuer).await, issuer.claims(json!({})));
    for algorithm in [json!("none"), json!("None"), json!("NONE"), Value::Null] {
        let token = jwt(&json!({"alg": algorithm, "kid": "first"}), &claims, |_| {
            Vec::new()
        });
        assert_invalid(&gateway, &token, "must be signed with").await;
    }
    let token = jwt(&json!({"alg": "RS256", "kid": "first"}), &claims, |_| {
        Vec::new()
    });
    assert_invalid(&gateway, &token, "signature").await;
}

#[tokio::test]
async fn hs256_signed_with_the_public_key_is_refused() {
    let issuer = Issuer::start().await;
    let (gateway, claims) = (trusting(&issuer).await, issuer.claims(json!({})));
    let public = issuer.key.pair.public_key();
    let info = public.as_der().unwrap();
    let lines: Vec<_> = info
        .as_ref()
        .chunks(48)
        .map(|line| BASE64_STANDARD.encode(line))
        .collect();
    let pem = format!(
        "-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n",
        lines.join("\n")
    );
    let jwk = issuer.key.jwk().to_string();
    for secret in [
        public.as_ref(),
        info.as_ref(),
        pem.as_bytes(),
        jwk.as_bytes(),
    ] {
        assert_invalid(&gateway, &hs256(secret, &claims), "must be signed with").await;
    }
    // Nor does it help that the issuer publishes the secret as a key.
    let shared = json!({"kty": "oct", "kid": "first", "k": encoded("secret")});
    issuer.publish(|published| published.keys = vec![shared]);
    assert_invalid(&gateway, &hs256(b"secret", &claims), "must be signed with").await;
}

#[tokio::test]
async fn only_the_issuers_own_signature_over_these_claims_counts() {
    let issuer = Issuer::start().await;
    let (gateway, claims) = (trusting(&issuer).await, issuer.claims(json!({})));
    let (forger, elsewhere) = (Key::new("first"), Issuer::start().await);
    for header in [
        json!({}),
        json!({"jwk": forger.jwk()}),
        json!({"jku": elsewhere.url}),
    ] {
        assert_invalid(&gateway, &forger.sign(header, &claims), "signature").await;
    }
    // The genuine token goes first, so that its verdict is there to be confused.
    let genuine = issuer.token(json!({"run_id": "2"}));
    assert_eq!(status_of(&gateway, &genuine).await, 200);
    let parts: Vec<_> = genuine.split('.').collect();
    let altered = [parts[0], &encoded(claims.to_string()), parts[2]].join(".");
    assert_invalid(&gateway, &altered, "signature").await;

    assert_invalid(
        &gateway,
        &elsewhere.token(json!({})),
        "not one that the gateway trusts",
    )
    .await;
    assert_eq!(elsewhere.fetches(), 0);
}

#[tokio::test]
async fn a_genuine_token_needs_the_right_issuer_audience_times_and_subject() {
    let issuer = Issuer::start().await;
    let gateway = trusting(&issuer).await;
    for (changes, reason) in [
        (json!({"iss": format!("{}/", issuer.url)}), "not one that"),
        (json!({"iss": [issuer.url]}), "does not hold a token"),
        (json!({"aud": format!("{AUDIENCE}/")}), "another audience"),
        (json!({"aud": []}), "another audience"),
        (json!({"aud": null}), "`aud`"),
        (json!({"exp": now() as u64 - 1}), "expired"),
        (json!({"exp": 0}), "expired"),
        (json!({"exp": null}), "`exp`"),
        (json!({"exp": "never"}), "`exp`"),
        (json!({"exp": u64::MAX}), "`exp`"),
        (json!({"nbf": now() as u64 + 200}), "not valid yet"),
        (json!({"nbf": "now"}), "`nbf`"),
        (json!({"sub": null}), "`sub`"),
        (json!({"sub": ""}), "`sub`"),
        (json!({"run_id": null}), "`run_id`"),
        (json!({"padding": "x".repeat(16 << 10)}), "longer than"),
    ] {
        assert_invalid(&gateway, &issuer.token(changes), reason).await;
    }
    let critical = issuer
        .key
        .sign(json!({"crit": ["b64"]}), &issuer.claims(json!({})));
    assert_invalid(&gateway, &critical, "`crit`").await;
    let slightly_early = issuer.token(json!({"nbf": now() as u64 + 30}));
    assert_eq!(status_of(&gateway, &slightly_early).await, 200);
}

#[tokio::test]
async fn no_cut_or_lengthened_token_is_admitted() {
    let issuer = Issuer::start().await;
    let (gateway, token) = (trusting(&issuer).await, issuer.token(json!({})));
    let mut random = fastrand::Rng::with_seed(6);
    let cut = (0..40).map(|_| token[..random.usize(1..token.len())].to_owned());
    let lengthened = [".", "=", "A", ".e30", "é"].map(|ending| format!("{token}{ending}"));
    for broken in cut.chain(lengthened) {
        assert_eq!(status_of(&gateway, &broken).await, 401, "{broken}");
    }
}
