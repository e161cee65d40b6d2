//! Top-level settings that limit servers or tools. Each is enforced, or stops the gateway.

use std::collections::HashSet;

use super::convert::exclude;
use super::ignored::Ignored;
use super::sections::take_at;
use super::select::{ASKS_NOBODY, EXCLUDE_INSTEAD, disable};
use super::table::{RESTRICTIONS, Restriction};
use crate::config::deny_list::matches;
use crate::config::report::{Finding, Findings, Trail};
use crate::config::tree::{Entry, Kind, Node};

/// Each rule is tried on each server. This is the most bytes of rules, times the number of servers.
const MAX_RULE_WORK: usize = 1 << 20;
const LONGEST_RULE: usize = 256;

pub fn apply(root: &mut Node, ignored: &mut Ignored, findings: &mut Findings) {
    for (paths, restriction) in RESTRICTIONS {
        for setting in paths
            .split(' ')
            .flat_map(|path| take_at(root, path))
            .collect::<Vec<_>>()
        {
            let servers = root
                .get_mut("mcpServers")
                .map_or(&mut [][..], Node::entries_mut);
            let trail = Trail::default().key(&setting.written);
            let finding =
                |message: &str, help| Finding::at(&setting.key_span, &trail, message.into(), help);
            match enforce(*restriction, &setting, servers) {
                Some(Effect::Enforced) => {}
                Some(Effect::HostOnly) => ignored.add(&Trail::default(), &setting),
                Some(Effect::Warning(message)) => findings.warn(finding(message, EXCLUDE_INSTEAD)),
                None => findings.unenforced.push(finding(
                    "this limits servers or tools in a way that the gateway cannot enforce",
                    "remove it, and set `disabled`, `tools` or `excludeTools` on the servers",
                )),
            }
        }
    }
}

enum Effect {
    Enforced,
    HostOnly,
    Warning(&'static str),
}

/// `None` when the setting cannot be enforced.
fn enforce(restriction: Restriction, setting: &Entry, servers: &mut [Entry]) -> Option<Effect> {
    if setting.value.to_value().to_string().len() * servers.len() > MAX_RULE_WORK {
        return None;
    }
    let mut disable_if = |is_off: &dyn Fn(&str) -> bool| {
        if has_variable_names(servers) {
            return None;
        }
        let off = servers.iter_mut().filter(|server| is_off(&server.key));
        off.for_each(|server| disable(&mut server.value, setting));
        Some(Effect::Enforced)
    };
    let value = &setting.value;
    match restriction {
        Restriction::OnlyServers { empty_allows_all } => {
            let names: HashSet<_> = names_in(value)?.into_iter().collect();
            disable_if(&|server| {
                !(names.contains(server) || (names.is_empty() && empty_allows_all))
            })
        }
        Restriction::NotServers => {
            let names = names_in(value)?;
            disable_if(&|server| {
                names
                    .iter()
                    .any(|name| matches(&name.to_lowercase(), &server.to_lowercase()))
            })
        }
        Restriction::Switch if value.to_value() == true || value.text() == Some("all") => {
            Some(Effect::HostOnly)
        }
        Restriction::Switch => disable_if(&|_| true),
        Restriction::NotClaudeTools => {
            let mut rules = texts_in(value)?;
            rules.retain(|rule| may_name_mcp_tool(rule));
            exclude_by(&rules, claude_tools, setting, servers)
        }
        Restriction::NotGeminiTools => {
            exclude_by(&texts_in(value)?, gemini_tools, setting, servers)
        }
        Restriction::OnlyGeminiTools => {
            let names_ours = texts_in(value)?.iter().any(|name| name.starts_with("mcp_"));
            let message =
                "this lists Gemini's own tools, and the gateway does not apply it to a server's";
            (!names_ours).then_some(Effect::Warning(message))
        }
        Restriction::Approval if texts_in(value)?.into_iter().any(may_name_mcp_tool) => {
            Some(Effect::Warning(ASKS_NOBODY))
        }
        Restriction::Approval => Some(Effect::HostOnly),
        Restriction::Unenforceable => value.is_unset().then_some(Effect::HostOnly),
    }
}

/// Names, or `{"serverName": …}`. `None` for a rule by URL or by command.
fn names_in(list: &Node) -> Option<Vec<&str>> {
    let names = list
        .items()
        .iter()
        .map(|item| literal(item.get("serverName").unwrap_or(item)));
    list.is_list().then(|| names.collect())?
}

fn texts_in(list: &Node) -> Option<Vec<&str>> {
    let texts = list.items().iter().map(Node::text);
    list.is_list().then(|| texts.collect())?
}

/// These settings are read before the variables are.
fn literal(node: &Node) -> Option<&str> {
    node.text().filter(|text| !text.contains('$'))
}

/// For the same reason, no rule can be matched against such a name.
fn has_variable_names(servers: &[Entry]) -> bool {
    servers.iter().any(|server| server.key.contains("${"))
}

fn may_name_mcp_tool(rule: &str) -> bool {
    let before_star = rule.split_once('*').map(|(start, _)| start);
    rule.starts_with("mcp") || before_star.is_some_and(|start| "mcp".starts_with(start))
}

/// `tools_of` gives the patterns of a server's tools that a rule denies.
fn exclude_by(
    rules: &[&str],
    tools_of: fn(&str, &str) -> Vec<String>,
    setting: &Entry,
    servers: &mut [Entry],
) -> Option<Effect> {
    if rules.is_empty() {
        return Some(Effect::HostOnly);
    }
    let mut names = rules.iter().map(|rule| without_arguments(rule));
    if names.any(|name| name.contains('$') || name.len() > LONGEST_RULE)
        || has_variable_names(servers)
    {
        return None;
    }
    for server in servers {
        let tools = rules.iter().flat_map(|rule| tools_of(rule, &server.key));
        let tools = tools.map(|tool| setting.value.with(Kind::Scalar(tool.into())));
        exclude(&mut server.value, setting.with(Kind::List(tools.collect())));
    }
    Some(Effect::Enforced)
}

fn claude_tools(rule: &str, server: &str) -> Vec<String> {
    let whole_server = format!("mcp__{}", as_in_tool_names(server, "_-"));
    match without_arguments(rule) {
        rule if rule == whole_server => vec!["*".into()],
        rule => after_prefix(rule, &format!("{whole_server}__")),
    }
}

fn gemini_tools(rule: &str, server: &str) -> Vec<String> {
    let (rule, server) = (without_arguments(rule), as_in_tool_names(server, "_-.:"));
    let prefixes = [
        format!("mcp_{server}_"),
        format!("{server}_"),
        format!("{server}__"),
        String::new(),
    ];
    prefixes
        .iter()
        .flat_map(|prefix| after_prefix(rule, prefix))
        .collect()
}

/// A rule on some of a tool's calls denies them all, since the gateway does not judge arguments.
fn without_arguments(rule: &str) -> &str {
    rule.split('(').next().unwrap_or(rule)
}

fn as_in_tool_names(server: &str, kept: &str) -> String {
    let is_kept = |each: char| each.is_ascii_alphanumeric() || kept.contains(each);
    server.replace(|each| !is_kept(each), "_")
}

/// The patterns of which a tool's name must match one, for `prefix` and that name to match `rule`.
fn after_prefix(rule: &str, prefix: &str) -> Vec<String> {
    let ends = rule.char_indices().map(|(at, _)| at).chain([rule.len()]);
    let splits = ends.map(|at| rule.split_at(at));
    let rests = splits
        .filter(|(start, _)| matches(start, prefix))
        .map(|(start, rest)| {
            // A `*` may cover the end of the prefix and the start of the name.
            let star = if start.ends_with('*') { "*" } else { "" };
            format!("{star}{rest}")
        });
    rests.collect()
}
