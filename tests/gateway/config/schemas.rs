//! The built-in schema, `--schema`, and the `schema` command.

use super::*;

const PINNED: &str = include_str!("../../../schemas/gateway.schema.json");

fn against(schema: &Value, config: &str) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, schema.to_string()).unwrap();
    findings_with(config, &["--schema", file.path().to_str().unwrap()], &[])
}

/// As published before `auth`, with a `oneOf` of server types.
fn older_schema() -> Value {
    let mut schema: Value = serde_json::from_str(PINNED).unwrap();
    let definitions = &mut schema["definitions"];
    definitions["httpServer"]["properties"]
        .as_object_mut()
        .unwrap()
        .remove("auth")
        .unwrap();
    definitions["server"] = json!({ "oneOf": [{ "$ref": "#/definitions/stdioServer" }, { "$ref": "#/definitions/httpServer" }] });
    schema
}

#[test]
fn a_schema_without_auth_passes_a_good_auth_and_fails_a_bad_one() {
    let check = |fields| against(&older_schema(), &http(fields));
    assert_findings(
        check(json!({ "auth": { "type": "github-oidc" }, "required": false })),
        &[],
    );
    assert_findings(
        check(json!({ "auth": { "type": "basic" } })),
        &["auth.type: expected"],
    );
    assert_findings(
        check(json!({ "auht": {} })),
        &["unknown key `auht` (did you mean `auth`?)"],
    );
}

#[test]
fn a_field_that_the_schema_defines_is_not_stripped() {
    let mut schema = older_schema();
    schema["definitions"]["httpServer"]["properties"]["auth"] = json!({ "required": ["audience"] });
    let found = against(&schema, &http(json!({ "auth": { "type": "github-oidc" } })));
    assert_findings(found, &["mcpServers.s.auth: missing `audience`"]);
}

#[test]
fn other_extensions_pass_the_pinned_schema() {
    let config =
        "[servers.s]\ncommand='docker'\nargs=['run','i']\n[gateway]\napi_key='k'\nmax_sessions=5";
    assert_findings(against(&serde_json::from_str(PINNED).unwrap(), config), &[]);
}

#[test]
fn an_unusable_schema_is_an_error() {
    for schema in [json!({ "type": 7 }), json!({ "$ref": "other.json" })] {
        assert_findings(
            against(&schema, &http(json!({}))),
            &["cannot use the schema"],
        );
    }
}

#[test]
fn every_documented_setting_validates_here_and_in_an_editor() {
    let config = json!({
        "servers": {
            "a": {
                "container": "${IMAGE}", "registry": "https://r", "guard": "g", "tool_response_filters": { "t": "." },
                "rate_limit_threshold": 3, "rate_limit_cooldown": 60,
                "login": { "type": "github-device", "clientId": "c", "scopes": ["repo"], "env": "T" },
                "guard-policies": { "allow-only": { "repos": ["o/*", "o/r.js"], "min-integrity": "approved", "tool-call-limits": { "t": 1 } } },
            },
            "b": {
                "type": "http", "url": "https://e", "auth": { "type": "upstream-token", "provider": "github" },
                "guard-policies": { "write-sink": { "accept": ["private:o/r*"], "sink-visibility": "public" } },
            },
        },
        "guards": { "g": { "type": "noop" } }, "guards_mode": "filter", "sequential_launch": true,
        "gateway": {
            "port": "${PORT}", "agentIds": ["${KEY}"], "publicUrl": "https://g", "allowedHosts": ["g"],
            "agentPolicies": { "${KEY}": { "servers": ["a"], "tools": { "a": ["t"] }, "enclave": true } },
            "trust": [{ "issuer": "https://i", "audience": "a", "claims": { "ref": "refs/*" }, "servers": ["a"] }],
            "authServer": { "signingKey": "${PEM}", "store": "sqlite:/db", "providers": [
                { "name": "github", "type": "github", "clientId": "c", "clientSecret": "s", "allowedOrgs": ["o"] }] },
        },
    });
    let said = validate(
        config.to_string(),
        &[],
        &[
            ("IMAGE", "i"),
            ("PORT", "80"),
            ("KEY", "k"),
            ("PEM", &crate::support::rsa_key()),
        ],
    );
    assert_eq!(said.code, Some(0), "{}", said.stderr);

    let schema = serde_json::from_str(&run("", &["schema"], &[]).stdout).unwrap();
    let editor = jsonschema::validator_for(&schema).unwrap();
    editor.validate(&config).unwrap();
    assert!(!editor.is_valid(&json!({ "mcpServers": { "s": { "container": "i", "auth": {} } } })));
}

#[test]
fn guard_policies_take_their_older_spellings() {
    let bare = json!({ "repos": "all", "integrity": "none" });
    for policies in [
        json!({ "allowonly": bare }),
        json!({ "github": { "allow-only": bare } }),
        json!({ "writesink": { "accept": ["*"] } }),
        bare,
    ] {
        let said = validate(http(json!({ "guard-policies": policies })), &[], &[]);
        assert_eq!(said.code, Some(0), "{}", said.stderr);
    }
}
