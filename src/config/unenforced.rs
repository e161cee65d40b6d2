//! Settings that are valid but that the gateway would not honour. Ignoring one is a silent hole.

use serde_json::Value;

use super::report::{Report, Target};
use super::tree::members;
use super::{Config, Launch, Transport};

pub fn find(document: &Value, report: &mut Report<'_>) {
    super::rules::guard::find_unenforced(document, report);
    for (name, server) in members(&document["mcpServers"]) {
        // With `github-oidc`, the provider is Azure.
        let auth = &server["auth"];
        if auth["type"] != "upstream-token" && auth.get("provider").is_some() {
            report.unenforced(
                Target::Key(&["mcpServers", name, "auth", "provider"]),
                "`provider` is valid, but this gateway does not enforce it",
                "the gateway refuses to start rather than ignore it; remove it to run without it",
            );
        }
    }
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
