//! Workflows that are shown use the action as `action.yml` defines it. `tests/e2e/manual.test.mjs` checks the rest of them.

use regex::Regex;

use super::{in_repository, our_steps, parse_yaml, read, snippets};
use crate::support::*;

fn definition(uses: &str) -> Value {
    let file = match uses {
        "org/mcp-gateway-action@v1" => "action.yml",
        "org/mcp-gateway-action/stop@v1" => "stop/action.yml",
        other => panic!("there is no action {other}"),
    };
    parse_yaml(&read(&in_repository(file)))
}

fn keys(mapping: &Value) -> impl Iterator<Item = &String> {
    mapping.as_object().into_iter().flat_map(|all| all.keys())
}

#[test]
fn every_workflow_uses_only_inputs_and_outputs_that_exist_and_asks_for_its_token() {
    let outputs = &definition("org/mcp-gateway-action@v1")["outputs"];
    let output = Regex::new(r"steps\.gateway\.outputs\.([\w-]+)").unwrap();
    let mut steps = 0;
    for snippet in snippets().iter().filter(|it| it.language == "yaml") {
        let (yaml, text, file) = (parse_yaml(&snippet.text), &snippet.text, &snippet.file);
        for step in our_steps(&yaml) {
            let inputs = &definition(step["uses"].as_str().unwrap())["inputs"];
            for name in keys(&step["with"]) {
                assert!(inputs.get(name).is_some(), "{file:?}: no input {name}");
            }
            let needs_token = step["with"]["config"].to_string().contains("github-oidc")
                && step["with"].get("local-oidc").is_none();
            let lacks_token = yaml.get("on").is_some() && !text.contains("id-token: write");
            assert!(!(needs_token && lacks_token), "{file:?}: no `id-token`");
            steps += 1;
        }
        for used in output.captures_iter(text) {
            assert!(outputs.get(&used[1]).is_some(), "{file:?}: no {}", &used[0]);
        }
    }
    assert!(steps > 30, "only {steps} steps were found");
}

#[test]
fn the_reference_has_every_input_and_output() {
    let action = definition("org/mcp-gateway-action@v1");
    let page = read(&in_repository("docs/reference/inputs.md"));
    let first_cells: String = page
        .lines()
        .filter_map(|row| row.split('|').nth(1))
        .collect();
    for name in keys(&action["inputs"]).chain(keys(&action["outputs"])) {
        assert_contains(&first_cells, &format!("`{name}`"));
    }
}

#[test]
fn the_lines_for_gh_aw_name_this_version_of_the_image() {
    let image = json!({
        "container": "ghcr.io/org/mcp-gateway-action",
        "version": concat!("v", env!("CARGO_PKG_VERSION")),
    });
    let yaml = snippets().into_iter().filter(|it| it.language == "yaml");
    let shown: Vec<_> = yaml
        .map(|snippet| parse_yaml(&snippet.text))
        .filter(|yaml| yaml.get("sandbox").is_some())
        .map(|yaml| json!([yaml["strict"], yaml["sandbox"]["mcp"]]))
        .collect();
    assert_eq!(shown, vec![json!(["false", image]); 2]);
}
