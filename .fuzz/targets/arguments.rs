//! The guard reads a call's arguments as serde_json does, or refuses them.

#![no_main]

#[allow(dead_code, reason = "the guard uses the rest")]
#[path = "../../src/guard/arguments.rs"]
mod arguments;

use arguments::{Arguments, Qualifier};
use mcp_gateway::rpc::Json;
use mcp_gateway::{github, rpc};
use serde_json::{Value, json};

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(format!("{{{text}}}"));
    check(json!({"query": text}).to_string());
    check(json!({"owner": "o", "repo": text, "path": text, "pullNumber": text}).to_string());
});

fn check(text: String) {
    let Ok(sent) = Json::new(text) else { return };
    let (Ok(mut arguments), Some(sent)) = (Arguments::read(Some(&sent)), sent.decode::<Value>())
    else {
        return;
    };
    let text_of = |name| sent[name].as_str().unwrap_or_default().to_lowercase();
    assert!(!text_of("path").split('/').any(|segment| segment == ".."));
    if let Ok(Some(repo)) = arguments.repo(None) {
        let expected = format!("{}/{}", text_of("owner"), text_of("repo"));
        assert_eq!(repo.full_name(), expected);
        assert!(expected.is_ascii() && expected.matches(['/', '%', '?', '#', '\\']).count() == 1);
    }
    if let Ok(Some(number)) = arguments.number::<u32>("pullNumber") {
        let as_sent = sent["pullNumber"].as_f64();
        assert_eq!(
            as_sent.or(text_of("pullNumber").parse().ok()),
            Some(number.into())
        );
    }
    for qualifier in arguments.qualifiers().unwrap_or_default() {
        let place = match &qualifier {
            Qualifier::Repo(repo) => repo.full_name(),
            Qualifier::Owner(owner) => owner,
        };
        assert!(text_of("query").contains(place) || sent["owner"].is_string());
    }
    if arguments.take_fields().is_ok() {
        assert!(arguments.to_json().get("fields").is_none());
    }
}
