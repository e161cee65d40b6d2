//! `gateway.trust` and `gateway.publicUrl`, as `validate` judges them. It contacts no issuer.

use super::*;
use crate::support::assert_contains;

const GITHUB: &str = "https://token.actions.githubusercontent.com";

fn judge(gateway: Value) -> Said {
    validate(with_gateway(gateway), &[], &[])
}

fn rule(issuer: &str, claims: &Value) -> Value {
    json!({"trust": [{"issuer": issuer, "audience": "a", "claims": claims}]})
}

#[track_caller]
fn assert_error(gateway: Value, message: &str) {
    let said = judge(gateway.clone());
    assert_eq!(said.code, Some(1), "{gateway}");
    assert_contains(said.stdout + &said.stderr, message);
}

#[test]
fn a_rule_for_any_of_githubs_issuers_must_name_an_owner() {
    for issuer in [
        GITHUB,
        "https://TOKEN.actions.githubusercontent.com./",
        "https://token.actions.githubusercontent.com/acme-inc",
        "https://token.actions.acme.ghe.com",
        "https://github.example.com/_services/token",
    ] {
        let gateway = json!({"trust": [{"issuer": issuer, "audience": "a"}]});
        assert_error(gateway, "would admit every workflow on GitHub");
    }
    for claims in [
        json!({"ref": "refs/heads/main", "environment": "live"}),
        json!({"sub": "repo:acme/tools:*"}),
        json!({"job_workflow_ref": "acme/tools/.github/workflows/x.yml@refs/heads/main"}),
    ] {
        assert_error(
            rule(GITHUB, &claims),
            "would admit every workflow on GitHub",
        );
    }
}

#[test]
fn a_wildcard_cannot_stand_for_any_part_of_the_owner() {
    for claims in [
        json!({"repository": "*"}),
        json!({"repository": "*/tools"}),
        json!({"repository": "acme*"}),
        json!({"repository": "acme*/tools"}),
        json!({"repository_owner": "acme-*"}),
        json!({"repository_owner_id": "1*", "repository_id": "**"}),
    ] {
        assert_error(rule(GITHUB, &claims), "this wildcard would admit strangers");
    }
    for claims in [
        json!({"repository": "acme/*"}),
        json!({"repository_owner": "acme"}),
        json!({"repository_id": "74"}),
        json!({"repository": "*/tools", "repository_owner_id": "65"}),
    ] {
        let said = judge(rule(GITHUB, &claims));
        assert_eq!(said.code, Some(0), "{}", said.stderr);
        assert!(!(said.stdout + &said.stderr).contains("warning"));
    }
}

#[test]
fn a_rule_with_no_claims_for_another_issuer_is_warned_of() {
    let said = judge(rule("https://id.example.com", &json!({})));
    assert_eq!(said.code, Some(0));
    assert_contains(said.stdout + &said.stderr, "this rule admits everyone");
}

#[test]
fn an_issuer_and_the_public_url_are_plain_https_urls() {
    for (url, message) in [
        (
            "http://id.example.com",
            "plain HTTP is only for this machine",
        ),
        ("https://", "this is not a URL"),
        ("https://*.example.com", "white space or `*`"),
        ("https://id.example.com ", "white space or `*`"),
        ("https://me@id.example.com", "a user, a query or a fragment"),
        ("https://id.example.com/?a", "a user, a query or a fragment"),
    ] {
        assert_error(rule(url, &json!({"sub": "me"})), message);
        assert_error(json!({"publicUrl": url}), message);
    }
    assert_error(
        json!({"publicUrl": "https://example.com/mcp"}),
        "cannot have a path",
    );
}

#[test]
fn a_rule_opens_servers_that_exist() {
    for (servers, message) in [
        (json!([]), "opens no server"),
        (json!(["b"]), "no server has this name"),
    ] {
        let mut gateway = rule(GITHUB, &json!({"repository_id": "74"}));
        gateway["trust"][0]["servers"] = servers;
        assert_error(gateway, message);
    }
}

#[test]
fn toml_keeps_the_spelling_of_claim_names() {
    let config = format!(
        "[servers.a]\ntype = 'http'\nurl = 'https://example.com/mcp'\n\
         [gateway]\nmax_callers = 5\ncaller_timeout = '5m'\npublic_url = 'https://example.com'\n\
         [[gateway.trust]]\nissuer = '{GITHUB}'\naudience = 'a'\nclaims.repository_owner_id = '65'\n"
    );
    let said = validate(config, &[], &[]);
    assert_eq!(said.code, Some(0), "{}{}", said.stdout, said.stderr);
}
