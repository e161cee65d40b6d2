//! `tool_response_filters`.

use serde_json::Value;

use crate::config::report::{Report, Target};
use crate::config::tree::members;

const KEY: &str = "tool_response_filters";

pub fn check(name: &str, server: &Value, report: &mut Report<'_>) {
    for (tool, program) in members(&server[KEY]) {
        if let Some(Err(reason)) = program.as_str().map(crate::jq::check) {
            report.error(
                Target::Value(&["mcpServers", name, KEY, tool]),
                format!("this jq program does not compile: {reason}"),
                "write one jq expression with one output, such as `map({number, title})`",
            );
        }
    }
}
