//! Large results, saved to the payload directory.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use tempfile::TempDir;

use crate::support::*;

const THRESHOLD: usize = 1000;

struct Setup {
    gateway: Gateway,
    client: Client,
    dir: TempDir,
    _upstream: Upstream,
}

async fn setup(mut settings: Value) -> Setup {
    let (upstream, dir) = (Upstream::scripted().await, TempDir::new().unwrap());
    settings["payloadDir"] = json!(dir.path());
    settings["payloadSizeThreshold"] = json!(THRESHOLD);
    let gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
    let client = gateway.client("web").await;
    Setup {
        gateway,
        client,
        dir,
        _upstream: upstream,
    }
}

impl Setup {
    async fn given(&self, result: &Value) -> Value {
        self.client.call("echo", json!({"result": result})).await
    }
}

fn of_size(bytes: usize) -> Value {
    text_result("x".repeat(bytes - text_result("").to_string().len()))
}

fn path_in(reply: &Value) -> String {
    json_in(reply)["payloadPath"].as_str().unwrap().into()
}

#[tokio::test]
async fn only_a_result_over_the_threshold_is_saved() {
    let setup = setup(json!({})).await;
    assert_eq!(setup.given(&of_size(THRESHOLD)).await, of_size(THRESHOLD));

    let large = of_size(THRESHOLD + 1);
    let reply = setup.given(&large).await;

    let (reference, path, text) = (json_in(&reply), path_in(&reply), large.to_string());
    assert_eq!(fs::read_to_string(&path).unwrap(), text);
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(path.starts_with(&format!("{}/agent-1/", setup.dir.path().display())));
    assert_lacks(&path, Gateway::KEY);
    assert_eq!(reference["originalSize"], THRESHOLD + 1);
    assert_eq!(reference["payloadPreview"], format!("{}...", &text[..500]));
    assert_contains(reference["agentInstructions"].to_string(), "payloadPath");
    assert_eq!(reply.get("structuredContent"), None);
}

#[tokio::test]
async fn nothing_is_saved_without_a_directory() {
    let upstream = Upstream::start().await;
    let settings = json!({"payloadSizeThreshold": 1});
    let gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
    let reply = gateway
        .client("web")
        .await
        .call("large", json!({"bytes": 600_000}))
        .await;
    assert_eq!(reply, text_result("x".repeat(600_000)));
}

#[tokio::test]
async fn the_reference_outlines_the_result_and_replaces_every_copy() {
    let setup = setup(json!({})).await;
    let mut large = text_result(format!("x{}", "€".repeat(THRESHOLD)));
    large["structuredContent"] =
        json!({"rows": [{"n": -1, "ok": true, "by": null}, 2], "none": []});
    large["_meta"] = json!({"page": 2});

    let reply = setup.given(&large).await;

    let reference = json_in(&reply);
    assert_eq!(reply["structuredContent"], reference);
    assert_eq!(reply["_meta"], large["_meta"]);
    assert_eq!(
        reference["payloadSchema"]["structuredContent"],
        json!({"rows": [{"n": "number", "ok": "boolean", "by": "null"}], "none": []})
    );
    assert!(
        reference["payloadPreview"]
            .as_str()
            .unwrap()
            .ends_with("€...")
    );
}

#[tokio::test]
async fn a_result_keyed_by_its_data_still_has_a_small_reference() {
    let setup = setup(json!({})).await;
    let keyed: Value = (0..20_000).map(|n| (format!("key-{n}"), n)).collect();
    let reply = setup
        .given(&json!({"content": [], "structuredContent": keyed}))
        .await;
    assert!(json_in(&reply).to_string().len() < 8192);
}

#[tokio::test]
async fn the_prefix_changes_the_reported_path_only() {
    let setup = setup(json!({"payloadPathPrefix": "/workspace/payloads/"})).await;
    let path = path_in(&setup.given(&of_size(2000)).await);
    let within = path.strip_prefix("/workspace/payloads/").unwrap();
    assert_eq!(fs::read(setup.dir.path().join(within)).unwrap().len(), 2000);
}

#[tokio::test]
async fn errors_and_task_handles_stay_inline() {
    let setup = setup(json!({})).await;
    let padding = "x".repeat(2000);
    for result in [
        error_result(&padding),
        json!({"task": {"taskId": "t", "statusMessage": padding}}),
    ] {
        assert_eq!(setup.given(&result).await, result);
    }
}

#[tokio::test]
async fn a_stateless_client_keeps_its_result_type_and_its_questions() {
    let upstream = Upstream::with(Options {
        era: Era::Stateless,
        ..Options::default()
    })
    .await;
    let dir = TempDir::new().unwrap();
    let settings = json!({"payloadDir": dir.path(), "payloadSizeThreshold": 1});
    let gateway = Gateway::serving_with(json!({"web": upstream.config()}), settings).await;
    let client = gateway.client_at(Era::Stateless, "/mcp");

    let saved = client.call("web___large", json!({"bytes": 10})).await;
    let question = client
        .call("web___ask", json!({"method": "roots/list"}))
        .await;

    assert_eq!(saved["resultType"], "complete");
    assert!(fs::exists(path_in(&saved)).unwrap());
    assert_eq!(question["resultType"], "input_required");
    assert_eq!(
        question["inputRequests"]["question"]["method"],
        "roots/list"
    );
}

#[tokio::test]
async fn a_link_in_the_directory_is_not_followed_and_the_result_is_inline() {
    let setup = setup(json!({})).await;
    let (dir, elsewhere) = (setup.dir.path(), TempDir::new().unwrap());
    let large = of_size(2000);

    symlink(&elsewhere, dir.join("agent-1")).unwrap();
    assert_eq!(setup.given(&large).await, large);
    fs::remove_dir_all(dir).unwrap();
    symlink(&elsewhere, dir).unwrap();
    assert_eq!(setup.given(&large).await, large);

    assert_eq!(fs::read_dir(&elsewhere).unwrap().count(), 0);
    setup.gateway.wait_for_stderr("returned inline").await;
    fs::remove_file(dir).unwrap();
    assert!(fs::exists(path_in(&setup.given(&large).await)).unwrap());
}

#[tokio::test]
async fn each_agent_has_a_folder_and_an_enclave_has_none() {
    let (upstream, dir) = (Upstream::start().await, TempDir::new().unwrap());
    let policy = |enclave| json!({"servers": ["web"], "enclave": enclave});
    let config = json!({"mcpServers": {"web": upstream.config()}, "gateway": {
        "agentIds": ["first-key", "second-key", "enclave-key"],
        "agentPolicies": {"first-key": policy(false), "second-key": policy(false), "enclave-key": policy(true)},
        "payloadDir": dir.path(), "payloadSizeThreshold": 1,
    }});
    let gateway = Gateway::with(config).start().await;
    let call_as = async |key| {
        let client = Client::new(
            &format!("{}/mcp/web", gateway.url),
            Some(key),
            Era::Stateless,
        );
        client.call("large", json!({"bytes": 3})).await
    };

    assert_eq!(call_as("enclave-key").await["content"][0]["text"], "xxx");
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
    assert_contains(path_in(&call_as("first-key").await), "/agent-1/");
    assert_contains(path_in(&call_as("second-key").await), "/agent-2/");
}

#[tokio::test]
async fn a_listed_output_schema_admits_the_reference_and_what_it_did_before() {
    let setup = setup(json!({})).await;
    let schema = json!({
        "type": "object", "required": ["n"], "additionalProperties": false,
        "properties": {"n": {"$ref": "#/$defs/count"}}, "$defs": {"count": {"type": "integer"}},
    });
    let recursive = json!({"type": "object", "properties": {"child": {"$ref": "#"}}});
    let tools =
        json!([{"name": "a", "outputSchema": schema}, {"name": "b", "outputSchema": recursive}]);
    let script = json!({"arguments": {"result": {"tools": tools}}});

    let listed = setup.client.request("tools/list", script).await;

    let widened = jsonschema::validator_for(&listed["tools"][0]["outputSchema"]).unwrap();
    let saved = setup
        .client
        .data("echo", json!({"n": "x".repeat(2000)}))
        .await;
    assert!(widened.is_valid(&saved) && widened.is_valid(&json!({"n": 1})));
    assert!(!widened.is_valid(&json!({"n": "one"})));
    assert_eq!(listed["tools"][1], json!({"name": "b"}));
}
