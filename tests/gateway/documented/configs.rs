//! Every config that is shown passes `validate`.

use regex::Regex;

use super::{Snippet, our_steps, parse_yaml, snippets};
use crate::support::*;

fn is_from_a_workflow(yaml: &Value) -> bool {
    yaml.is_array() || yaml.get("on").or(yaml.get("sandbox")).is_some()
}

fn configs_in(Snippet { language, text, .. }: &Snippet) -> Vec<String> {
    match &**language {
        "yaml" if is_from_a_workflow(&parse_yaml(text)) => our_steps(&parse_yaml(text))
            .iter()
            .filter_map(|step| step["with"]["config"].as_str().map(String::from))
            .collect(),
        "json" if !text.contains(r#""mcpServers""#) && !text.contains(r#""servers""#) => {
            let values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
            values.for_each(|value| assert!(value.is_ok(), "this is not JSON:\n{text}"));
            Vec::new()
        }
        "yaml" | "json" | "toml" => vec![text.clone()],
        _ => {
            let is_missed = text.contains("mcpServers:");
            assert!(!is_missed, "name this block's language:\n{text}");
            Vec::new()
        }
    }
}

#[tokio::test]
async fn every_config_that_is_shown_is_valid() {
    let expression = Regex::new(r"\$\{\{.*?\}\}").unwrap();
    let variable = Regex::new(r"\$\{(\w+)\}").unwrap();
    let (signing_key, mut found) = (rsa_key(), 0);
    for snippet in snippets() {
        for config in configs_in(&snippet) {
            // The runner fills in expressions, and the step's `env:` has the variables.
            let config = expression.replace_all(&config, "https://example.com/mcp");
            let names = variable.captures_iter(&config);
            let job = names.fold(Job::outside_actions(), |job, name| {
                let value = match name[1].rsplit('_').next() {
                    _ if &name[1] == "SIGNING_KEY" => &signing_key,
                    Some("PORT") => "8080",
                    Some("DOMAIN") => "localhost",
                    Some("URL") => "https://example.com/mcp",
                    _ => "/a-value-of-the-step",
                };
                job.env(&name[1], value)
            });
            let exit = job
                .pipe(&config, &["validate", "--config=-", "--allow-command"])
                .await;
            assert!(
                exit.code == Some(0) && !exit.stdout.contains("would refuse"),
                "{}:\n{config}\n{}",
                snippet.file.display(),
                exit.stderr
            );
            found += 1;
        }
    }
    assert!(found > 30, "only {found} configs were found");
}
