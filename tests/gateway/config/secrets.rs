//! No secret appears in a diagnostic or a later log line.

use mcp_gateway::secret::redact;

use super::*;
use crate::support::assert_lacks;

#[test]
fn no_diagnostic_shows_a_secret() {
    for config in [
        r#"{"mcpServers":{"s":{"container":"i","env":{"port":"hush1","T=hush2":1},"args":["-p","hush3"],"x":"hush4"}}}"#,
        r#"{"mcpServers":{"s":{"type":"http","url":"https://u:hush@e/hush?k=hush","headers":"hush"}}} // hush"#,
        r#"{"mcpServers":{"s":{"type":"http","url":"https://e","headers":{"Authorization: hush":""}}}}"#,
        r#"{"gateway":{"agentPolicies":{"hush":{"x":1},"hush":{}},"agentPolicy":{"hush":{"y":"${NO}"}}}}"#,
        r#"{"gateway":{"agentIds":["hush","hush"],"apiKey":["hush"],"agentId":31337}}"#,
        r#"{"gateway":{"apiKey":"hush" "port":hush}}"#,
        r#"{"gateway":{"apiKey":"a\"hush"#,
        r#"{"gateway":{"port":"${SECRET}","domain":"${SECRET}!","agentPolicies":{"${SECRET}":7},"${SECRET}":1}}"#,
        "[gateway.agent_policies.hush]\nx = 'hush'\n[gateway.agent_policies.hush]",
        "[gateway.agent_policies.hush]\nx = 'hush' # hush",
        "[gateway]\napi_key = hush",
        "gateway:\n  apiKey: hush: hush",
        "gateway:\n  apiKey: *hush",
        "gateway:\n  apiKy: |\n    hush\n  port: |\n    hush hush\n",
        "hush",
    ] {
        for format in ["text", "json", "github"] {
            let said = validate(config, &["--format", format], &[("SECRET", "hush")]);
            assert_eq!(said.code, Some(1), "{config}");
            let output = said.stdout + &said.stderr;
            assert_lacks(&output, "hush");
            assert_lacks(&output, "31337");
        }
    }
}

#[test]
fn a_config_given_as_the_file_name_is_not_repeated() {
    let said = run(
        "",
        &["validate", "--config", r#"{"gateway":{"apiKey":"hush"}}"#],
        &[],
    );
    assert_eq!(said.code, Some(1));
    assert_lacks(said.stderr, "hush");
}

#[test]
fn loading_hides_secrets_and_leaves_public_facts() {
    let config = json!({
        "mcpServers": {
            "a": { "type": "http", "url": "https://e/?k=in%2Fquery", "headers": { "X": "Bearer in-header" } },
            "b": { "container": "i", "args": ["-e", "API_TOKEN=in-argument"], "env": {
                "UNKNOWN": "in-variable", "AWS_SECRET_ACCESS_KEY": "/starts/like/a/path", "DB": "https://u:p@db/",
                "GITHUB_REPOSITORY": "octo/public", "DATA": "/srv/public", "API": "https://public.example/v1",
            } },
        },
        "gateway": { "agentIds": ["first-agent-key"] },
    });
    model::model(&config.to_string());
    for secret in [
        "in%2Fquery",
        "in/query",
        "in-header",
        "in-argument",
        "in-variable",
        "/starts/like/a/path",
        "https://u:p@db/",
        "first-agent-key",
    ] {
        assert_eq!(redact(secret), "[REDACTED]");
    }
    let public = "octo/public /srv/public https://public.example/v1";
    assert_eq!(redact(public), public);
}
