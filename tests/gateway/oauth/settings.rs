//! `gateway.authServer` in the config.

use super::site::*;
use crate::support::*;

fn config(change: impl FnOnce(&mut Value)) -> Value {
    let github = json!({
        "name": "github", "type": "github", "clientId": "c", "clientSecret": "s", "allowedOrgs": ["acme"],
    });
    let mut gateway = json!({ "authServer": { "providers": [github] } });
    change(&mut gateway);
    json!({ "mcpServers": { "local": stdio_server(&[]) }, "gateway": gateway })
}

#[tokio::test]
async fn without_the_section_there_is_no_authorization_server() {
    let gateway = Gateway::serving(json!({ "local": stdio_server(&[]) })).await;
    for path in ["/.well-known/oauth-authorization-server", "/oauth/jwks"] {
        assert_eq!(gateway.http("GET", path).send().await.status, 404);
    }
}

#[tokio::test]
async fn on_loopback_a_temporary_key_is_used_with_a_warning() {
    let gateway = Gateway::with(config(|_| {})).start().await;
    gateway.wait_for_stderr("a temporary one is used").await;
    let metadata = gateway.http("GET", "/.well-known/oauth-authorization-server");
    assert_eq!(metadata.send().await.json().await["issuer"], gateway.url);
}

#[tokio::test]
async fn off_loopback_a_public_url_and_a_key_are_required() {
    let changes: [fn(&mut Value); 2] = [
        |gateway| gateway["authServer"]["signingKey"] = json!(*KEY),
        |gateway| gateway["publicUrl"] = json!("http://localhost:8080"),
    ];
    for change in changes {
        let launch = Gateway::with(config(change)).listen("0.0.0.0:0");
        let stderr = launch.refused().await.stderr;
        assert_contains(&stderr, "off loopback");
        assert_contains(&stderr, "tokens cross the network unencrypted");
    }
}

#[tokio::test]
async fn a_key_is_the_same_however_it_is_written() {
    let bare: String = KEY.lines().filter(|line| !line.starts_with('-')).collect();
    let mut published = Vec::new();
    for key in [KEY.clone(), KEY.replace('\n', "\\n"), bare] {
        let config = config(|gateway| gateway["authServer"]["signingKey"] = key.into());
        let gateway = Gateway::with(config).start().await;
        published.push(gateway.http("GET", "/oauth/jwks").send().await.json().await);
    }
    assert!(published.iter().all(|jwks| *jwks == published[0]));
}

#[tokio::test]
async fn an_unsafe_or_mistaken_setting_is_explained() {
    let elliptic = rcgen::KeyPair::generate().unwrap().serialize_pem();
    let provider = "/authServer/providers/0";
    let original = config(|_| {})["gateway"].pointer(provider).unwrap().clone();
    let (section, twice) = ("/authServer", json!([original, original]));
    for (parent, key, value, said) in [
        ("", "publicUrl", json!(ORIGIN), "missing `signingKey`"),
        (
            "",
            "publicUrl",
            json!("http://host.docker.internal"),
            "plain HTTP",
        ),
        (section, "signingKey", json!(elliptic), "not an RSA"),
        (
            section,
            "signingKey",
            json!(["key.pem"]),
            "in PEM or base64",
        ),
        (section, "store", json!("redis://h/x"), "database number"),
        (section, "store", json!("sqlite:no/such"), "cannot use no/"),
        (section, "providers", twice, "another provider has this"),
        (provider, "allowedOrgs", Value::Null, "everyone on GitHub"),
        (provider, "allowedOrgs", json!(["a/b"]), "organisation's"),
        (provider, "clientSecret", Value::Null, "`clientSecret`"),
        (provider, "host", json!("http://g.test"), "an https URL"),
        (provider, "issuer", json!(ORIGIN), "does not apply"),
        (provider, "name", json!("a/b"), "letters, digits"),
    ] {
        let config = config(|gateway| {
            let members = gateway.pointer_mut(parent).unwrap();
            members[key] = value;
            let members = members.as_object_mut().unwrap();
            members.retain(|_, value| !value.is_null());
        });
        let stderr = Gateway::with(config).refused().await.stderr;
        assert_contains(&stderr, said);
        assert_lacks(&stderr, elliptic.lines().nth(1).unwrap());
    }
}

#[tokio::test]
async fn no_auth_is_refused_beside_it() {
    let launch = Gateway::with(config(|_| {})).arg("--no-auth");
    assert_contains(launch.refused().await.stderr, "would admit everyone");
}
