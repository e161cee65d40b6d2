//! Settings that are valid but that the gateway would not honour. Ignoring one is a silent hole.

use serde_json::Value;

use super::report::{Report, Target};
use super::tree::members;
use super::{Config, Launch, Transport};

/// With `github-oidc`, the provider is Azure.
const IN_AUTH: [&str; 1] = ["provider"];

pub fn find(document: &Value, report: &mut Report<'_>) {
    super::rules::guard::find_unenforced(document, report);
    for (name, server) in members(&document["mcpServers"]) {
        if server["auth"]["type"] != "upstream-token" {
            find_in(
                &server["auth"],
                &["mcpServers", name, "auth"],
                &IN_AUTH,
                report,
            );
        }
    }
}

fn find_in(section: &Value, path: &[&str], keys: &[&str], report: &mut Report<'_>) {
    for (key, _) in members(section).filter(|(key, value)| keys.contains(key) && !is_off(value)) {
        report.unenforced(
            Target::Key(&[path, &[key]].concat()),
            format!("`{key}` is valid, but this gateway does not enforce it"),
            "the gateway refuses to start rather than ignore it; remove it to run without it",
        );
    }
}

fn is_off(value: &Value) -> bool {
    *value == false
        || value.as_object().is_some_and(|members| members.is_empty())
        || value.as_array().is_some_and(Vec::is_empty)
}

pub fn find_commands(config: &Config, report: &mut Report<'_>) {
    for (name, server) in &config.servers {
        if let Transport::Stdio(stdio) = &server.transport
            && matches!(stdio.launch, Launch::Command { .. })
        {
            report.unenforced(
                Target::Key(&["mcpServers", name, "command"]),
                "`command` runs a program outside a container, which needs --allow-command",
                "use `container`, or pass --allow-command (in the action, `allow-command: true`)",
            );
        }
    }
}
