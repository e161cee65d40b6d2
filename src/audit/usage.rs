//! Calls, errors, denials and latency for each tool.

use std::collections::BTreeMap;
use std::time::Duration;

use super::markdown::{cell, table};
use super::{Ending, Finished};

/// Callers choose the names, so further ones are counted together.
pub(super) const MAX_TOOLS_PER_SERVER: usize = 500;
pub(super) const MAX_NAME_BYTES: usize = 128;
pub(super) const OTHERS: &str = "(others)";

#[derive(Default)]
pub(super) struct Usage {
    servers: BTreeMap<String, BTreeMap<String, Tally>>,
}

#[derive(Default)]
struct Tally {
    calls: u32,
    errors: u32,
    denials: u32,
    total: Duration,
    longest: Duration,
}

fn entry<'map, T: Default>(map: &'map mut BTreeMap<String, T>, key: &str) -> Option<&'map mut T> {
    if !map.contains_key(key) {
        map.insert(key.to_owned(), T::default());
    }
    map.get_mut(key)
}

impl Usage {
    pub fn count(&mut self, call: &Finished<'_>) -> Option<()> {
        let tool = call.tool?;
        let tools = entry(&mut self.servers, call.server)?;
        let has_room = tool.len() <= MAX_NAME_BYTES
            && (tools.len() < MAX_TOOLS_PER_SERVER || tools.contains_key(tool));
        let tally = entry(tools, if has_room { tool } else { OTHERS })?;
        tally.calls = tally.calls.saturating_add(1);
        tally.errors = tally
            .errors
            .saturating_add((call.ending == Ending::Failed).into());
        tally.denials = tally
            .denials
            .saturating_add((call.ending == Ending::Denied).into());
        tally.total += call.took;
        tally.longest = tally.longest.max(call.took);
        Some(())
    }

    /// gh-aw, and `stop`, put this in the job's summary as it is.
    pub fn to_markdown(&self) -> String {
        let milliseconds = |time: Duration| format!("{:.1} ms", time.as_secs_f64() * 1000.0);
        let tools = self
            .servers
            .iter()
            .flat_map(|(server, tools)| tools.iter().map(move |tool| (server, tool)));
        let rows = tools.map(|(server, (tool, tally))| {
            [
                cell(server),
                cell(tool),
                tally.calls.to_string(),
                tally.errors.to_string(),
                tally.denials.to_string(),
                milliseconds(tally.total / tally.calls.max(1)),
                milliseconds(tally.longest),
            ]
        });
        let body = match self.servers.is_empty() {
            true => "No tool was called.\n".into(),
            false => table(
                [
                    "Server", "Tool", "Calls", "Errors", "Denials", "Mean", "Longest",
                ],
                rows,
            ),
        };
        format!("<details>\n<summary>MCP Gateway: tool calls</summary>\n\n{body}\n</details>\n")
    }
}
