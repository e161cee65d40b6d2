//! docs/contributing/compliance.md, and the specification's cases that no other test covers.

use std::path::Path;

use crate::incumbent::{config, failure, incumbent};
use crate::support::*;

const PAGE: &str = include_str!("../../docs/contributing/compliance.md");
/// Gateway specification 1.18.0, §11.1: each group and its number of tests.
const GROUPS: [(&str, usize); 12] = [
    ("CFG", 19),
    ("PTL", 8),
    ("ISO", 8),
    ("AUTH", 6),
    ("TMO", 5),
    ("HLT", 9),
    ("OUT", 7),
    ("ERR", 5),
    ("LIFE", 7),
    ("OTEL", 10),
    ("GP", 10),
    ("WS", 8),
];

/// Each row's id and evidence.
fn rows() -> impl Iterator<Item = (&'static str, &'static str)> {
    PAGE.lines()
        .filter(|line| line.starts_with("| T-"))
        .map(|line| {
            let cells: Vec<_> = line.split('|').map(str::trim).collect();
            (cells[1], cells[3])
        })
}

/// For `module::function` or `e2e/file: title`, the file and what must be in it.
fn declaration(name: &str) -> Option<(String, String)> {
    if let Some((file, title)) = name
        .strip_prefix("e2e/")
        .and_then(|name| name.split_once(": "))
    {
        return Some((
            format!("e2e/{file}.test.mjs"),
            format!("\ntest(\"{title}\""),
        ));
    }
    let (module, function) = name.rsplit_once("::")?;
    Some((
        format!("gateway/{}.rs", module.replace("::", "/")),
        format!("test]\nfn {function}("),
    ))
}

#[test]
fn the_page_has_one_row_for_each_id() {
    let ids = GROUPS
        .map(|(group, count)| (1..=count).map(move |number| format!("T-{group}-{number:03}")));
    assert_eq!(
        rows().map(|(id, _)| id).collect::<Vec<_>>(),
        ids.into_iter().flatten().collect::<Vec<_>>()
    );
}

#[test]
fn each_row_names_tests_that_exist_or_states_a_difference() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    for (id, evidence) in rows() {
        let named: Vec<_> = evidence
            .split('`')
            .skip(1)
            .step_by(2)
            .filter_map(declaration)
            .collect();
        assert!(
            !named.is_empty() || evidence.contains("**Differs:**"),
            "{id} has no evidence"
        );
        for (file, declaration) in named {
            let source = std::fs::read_to_string(tests.join(&file)).unwrap_or_default();
            assert!(
                source.replace("async fn", "fn").contains(&declaration),
                "{id}: {file} lacks {declaration:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_config_error_gives_its_path_on_stdout_and_starts_no_server() {
    let upstream = Upstream::start().await;
    let valid = config(json!({"web": upstream.config()}));
    let with = |section: &str, key: &str, value: Value| {
        let mut config = valid.clone();
        config.pointer_mut(section).unwrap()[key] = value;
        config
    };
    let mounting = |mount| {
        with(
            "/mcpServers",
            "boxed",
            json!({"container": "image", "mounts": [mount]}),
        )
    };
    for (config, path, message) in [
        (
            with("/gateway", "agentId", json!("${ABSENT}")),
            "gateway.agentId",
            "ABSENT is not set",
        ),
        (with("", "extra", json!(1)), "extra", "unknown key"),
        (
            with("/gateway", "port", json!(0)),
            "gateway.port",
            "at least 1",
        ),
        (
            with("/gateway", "port", json!(65536)),
            "gateway.port",
            "at most 65535",
        ),
        (
            mounting("/a:/b:rx"),
            "mcpServers.boxed.mounts[0]",
            "expected a mount",
        ),
    ] {
        let error = failure(incumbent(config)).await;
        let found = &error["data"]["diagnostics"][0];
        assert_eq!(found["path"], path);
        assert_contains(found["message"].to_string(), message);
    }
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn a_key_is_rotated_by_overlapping_it_with_the_next_across_restarts() {
    let upstream = Upstream::start().await;
    let keys = ["the-old-key-1f2e", "the-new-key-9a8b"];
    for configured in [&keys[..1], &keys[..], &keys[1..]] {
        let policies: Value = configured
            .iter()
            .map(|key| (*key, json!({"servers": ["web"]})))
            .collect();
        let settings = json!({"agentIds": configured, "agentPolicies": policies});
        let config = json!({"mcpServers": {"web": upstream.config()}, "gateway": settings});
        let gateway = Gateway::with(config).start().await;
        for key in keys {
            let client = Client::new(
                &format!("{}/mcp/web", gateway.url),
                Some(key),
                Era::Handshake,
            );
            let expected = if configured.contains(&key) { 200 } else { 401 };
            client
                .initialize()
                .send()
                .await
                .assert_status(expected)
                .await;
        }
    }
}

#[tokio::test]
async fn both_versions_in_health_are_semantic() {
    let health = Gateway::serving(json!({"local": stdio_server(&[])}))
        .await
        .health()
        .await;
    let semantic = regex::Regex::new(r"^\d+\.\d+\.\d+(-[\w.-]+)?$").unwrap();
    for field in ["specVersion", "gatewayVersion"] {
        assert!(
            semantic.is_match(health[field].as_str().unwrap()),
            "{health}"
        );
    }
}
