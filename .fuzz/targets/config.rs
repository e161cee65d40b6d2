//! Any bytes give a config or diagnostics, in JSON, TOML and YAML, and the diagnostics can be shown.

#![no_main]

mod fixed_randomness;

use mcp_gateway::config::{Options, Source, load};

/// What goes around the input, to take it past the first checks of each syntax.
const SURROUNDINGS: [(&str, &str); 8] = [
    ("", ""),
    (r#"{"mcpServers":{"a":{"url":"https://a.test/","#, "}}}"),
    (r#"{"mcpServers":{"a":{"container":"i","#, "}}}"),
    (r#"{"mcpServers":{"a":{"container":"i"}},"gateway":{"#, "}}"),
    ("[servers.a]\n", ""),
    ("[servers.a]\nurl='https://a.test/'\n[gateway]\n", ""),
    ("mcpServers:\n a:\n  ", ""),
    ("mcpServers: {a: {container: i}}\ngateway:\n ", ""),
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, text @ ..] = input else { return };
    // The gateway would fetch what `customSchemas` names.
    if String::from_utf8_lossy(text)
        .to_lowercase()
        .contains("schemas")
    {
        return;
    }
    let (before, after) = SURROUNDINGS[usize::from(*choice) % SURROUNDINGS.len()];
    let source = Source {
        name: "config".into(),
        bytes: [before.as_bytes(), text, after.as_bytes()].concat(),
    };
    let diagnostics = match load(&source, &Options::default()) {
        Ok(loaded) => loaded.warnings,
        Err(errors) => {
            assert!(!errors.is_empty());
            errors
        }
    };
    assert!(!diagnostics.to_text().contains('\x1b'));
    let _ = (diagnostics.to_json(), diagnostics.to_github());
});
