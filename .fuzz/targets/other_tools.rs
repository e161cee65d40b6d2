//! What another tool's config keeps from an agent, the gateway keeps from it too, or it refuses to start.

#![no_main]

mod fixed_randomness;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mcp_gateway::config::{Options, Source, Transport, load};
use mcp_gateway::policy::Names;
use mcp_gateway::rpc::{Object, Request};
use serde_json::{Value, json};

/// As written, as meant, and as it appears in a tool's name.
const SERVERS: [(&str, &str, &str); 6] = [
    ("a", "a", "a"),
    ("a_b", "a_b", "a_b"),
    ("Docs", "Docs", "Docs"),
    ("@acme/a", "@acme/a", "_acme_a"),
    ("tools", "tools", "tools"),
    ("${UNSET_NAME:-b}", "b", "b"),
];
const TOOLS: [&str; 4] = ["echo", "env", "b_env", "a__b"];
const PIECES: &str = "mcp__ mcp_ __ _ * a b a_b Docs _acme_a tools echo env e m m* (x) mcp__a mcp__b mcp_b_ mcp__*__";
const SECTIONS: [&str; 4] = ["mcpServers", "servers", "mcp.servers", "mcp_servers"];

/// Says which tool of which server a setting denies. A server is known by its place in [`SERVERS`].
type Denial = Box<dyn Fn(usize, &str) -> bool>;
type Setting = (&'static str, Value, Denial);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = check(&mut Unstructured::new(input));
});

fn check(input: &mut Unstructured) -> Result<()> {
    let (mut file, mut servers, mut denials) = (json!({}), json!({}), Vec::<Denial>::new());
    let is_toml = input.arbitrary()?;
    let first = input.choose_index(SERVERS.len())?;
    for place in (first..SERVERS.len()).take(input.int_in_range(1..=3)?) {
        let address = *input.choose(&["url", "httpUrl", "serverUrl"])?;
        let mut server = json!({address: format!("https://a.test/{place}")});
        for _ in 0..input.int_in_range(0..=4)? {
            let (key, value, denies) = server_setting(input)?;
            let path = if input.ratio(7, 8)? {
                vec![key]
            } else {
                vec!["transport", key]
            };
            if add(&mut server, &path, value) {
                denials.push(Box::new(move |server, tool| {
                    server == place && denies(server, tool)
                }));
            }
        }
        servers[SERVERS[place].0] = server;
    }
    let section = *input.choose(&SECTIONS)?;
    add(&mut file, &steps(input, section)?, servers);
    for _ in 0..input.int_in_range(0..=3)? {
        let (key, value, denies) = file_setting(input)?;
        if add(&mut file, &steps(input, key)?, value) {
            denials.push(denies);
        }
    }
    let text = if is_toml {
        toml::to_string(&file).unwrap()
    } else {
        file.to_string()
    };
    let source = Source {
        name: "config".into(),
        bytes: text.clone().into(),
    };
    let loaded = load(&source, &Options::default()).ok();
    let served = loaded.filter(|loaded| loaded.unenforced.is_empty());
    for server in served
        .iter()
        .flat_map(|loaded| loaded.config.servers.values())
    {
        let Transport::Http(http) = &server.transport else {
            unreachable!()
        };
        let place = http.url.path()[1..].parse().unwrap();
        for tool in TOOLS {
            let call = Request::new("tools/call", Object::new().with("name", tool));
            let is_offered = Names::new(server, None).check(&call).is_ok();
            let is_denied = denials.iter().any(|denies| denies(place, tool));
            assert!(
                !(is_offered && is_denied),
                "{tool} of {} in {text}",
                SERVERS[place].0
            );
        }
    }
    Ok(())
}

/// A dotted key's parts may be nested objects, or share a key.
fn steps(input: &mut Unstructured, mut key: &'static str) -> Result<Vec<&'static str>> {
    let mut steps = Vec::new();
    for (dot, _) in key.rmatch_indices('.') {
        if input.arbitrary()? {
            steps.insert(0, &key[dot + 1..]);
            key = &key[..dot];
        }
    }
    steps.insert(0, key);
    Ok(steps)
}

/// Says whether the place was free.
fn add(object: &mut Value, path: &[&str], value: Value) -> bool {
    let (Some(members), [key, rest @ ..]) = (object.as_object_mut(), path) else {
        return false;
    };
    match rest {
        [] => !members.contains_key(*key) && members.insert((*key).into(), value).is_none(),
        _ => add(members.entry(*key).or_insert(json!({})), rest, value),
    }
}

fn some(input: &mut Unstructured, names: &[&'static str]) -> Result<Vec<&'static str>> {
    (0..input.int_in_range(0..=3)?)
        .map(|_| input.choose(names).copied())
        .collect()
}

fn patterns(input: &mut Unstructured) -> Result<Vec<String>> {
    let pieces = Vec::from_iter(PIECES.split(' '));
    (0..input.int_in_range(0..=2)?)
        .map(|_| {
            Ok([some(input, &pieces)?, some(input, &pieces)?]
                .concat()
                .concat())
        })
        .collect()
}

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        None => pattern == name,
        Some((start, rest)) => name
            .strip_prefix(start)
            .is_some_and(|name| (0..=name.len()).any(|skipped| matches(rest, &name[skipped..]))),
    }
}

/// A rule on some of a tool's calls counts for them all.
fn any_matches(rules: &[String], names: &[String]) -> bool {
    let mut rules = rules.iter().filter_map(|rule| rule.split('(').next());
    rules.any(|rule| names.iter().any(|name| matches(rule, name)))
}

fn setting(
    key: &'static str,
    value: Value,
    denies: impl Fn(usize, &str) -> bool + 'static,
) -> Result<Setting> {
    Ok((key, value, Box::new(denies)))
}

fn server_setting(input: &mut Unstructured) -> Result<Setting> {
    let keys = "includeTools enabled_tools allowedTools enabledTools tools excludeTools disabledTools \
        disabled_tools exclude_tools disabled enabled sandboxEnabled toolPermissions omit_tools_from \
        blockedTools type timeout trust autoApprove oauth _comment";
    match *input.choose(&Vec::from_iter(keys.split_whitespace()))? {
        key @ ("includeTools" | "enabled_tools" | "allowedTools" | "enabledTools" | "tools") => {
            let listed = some(input, &["echo", "env", "b_env", "env(x)", "(x)", "", "*"])?;
            let allows_all = listed.contains(&"*") || (key == "tools" && listed.is_empty());
            setting(key, json!(listed), move |_, tool| {
                !allows_all
                    && !listed
                        .iter()
                        .any(|entry| entry.split('(').next() == Some(tool))
            })
        }
        key @ ("excludeTools" | "disabledTools" | "disabled_tools" | "exclude_tools"
        | "blockedTools") => {
            let listed = patterns(input)?;
            setting(key, json!(listed), move |_, tool| {
                listed.iter().any(|entry| matches(entry, tool))
            })
        }
        key @ ("disabled" | "enabled") => {
            let flag: bool = input.arbitrary()?;
            let spellings = [
                json!(flag),
                json!(flag.to_string()),
                json!(format!("${{UNSET_FLAG:-{flag}}}")),
            ];
            setting(key, input.choose(&spellings)?.clone(), move |_, _| {
                flag == (key == "disabled")
            })
        }
        key @ "sandboxEnabled" => setting(key, json!(true), |_, _| true),
        key @ ("toolPermissions" | "omit_tools_from") => setting(key, json!(["echo"]), |_, _| true),
        key @ "type" => setting(
            key,
            json!(input.choose(&["http", "sse", "streamableHttp"])?),
            |_, _| false,
        ),
        key => setting(key, json!(input.arbitrary::<u16>()?), |_, _| false),
    }
}

fn file_setting(input: &mut Unstructured) -> Result<Setting> {
    let keys = "allowedMcpServers chat.mcp.allowedServers mcp.allowed allowMCPServers deniedMcpServers \
        disabledMcpjsonServers chat.mcp.deniedServers mcp.excluded excludeMCPServers \
        excludeTools chat.mcp.enabled admin.mcp.enabled chat.mcp.access policyPaths \
        blockedMcpServers gateway permissions.ask tools.core editor.tabSize";
    let key = match input.int_in_range(0..=3)? {
        // These have by far the most cases.
        0 => "permissions.deny",
        1 => "tools.exclude",
        _ => *input.choose(&Vec::from_iter(keys.split_whitespace()))?,
    };
    match key {
        "permissions.deny" => {
            let rules = patterns(input)?;
            setting(key, json!(rules), move |server, tool| {
                let whole = format!("mcp__{}", SERVERS[server].2);
                rules.contains(&whole) || any_matches(&rules, &[format!("{whole}__{tool}")])
            })
        }
        "tools.exclude" | "excludeTools" => {
            let rules = patterns(input)?;
            setting(key, json!(rules), move |server, tool| {
                let server = SERVERS[server].2;
                any_matches(
                    &rules,
                    &[
                        tool.into(),
                        format!("{server}__{tool}"),
                        format!("mcp_{server}_{tool}"),
                    ],
                )
            })
        }
        "chat.mcp.enabled" | "admin.mcp.enabled" => setting(key, json!(false), |_, _| true),
        "chat.mcp.access" => setting(key, json!("none"), |_, _| true),
        "policyPaths" => setting(key, json!(["policy"]), |_, _| true),
        "gateway" => setting(key, json!({}), |_, _| false),
        "permissions.ask" | "tools.core" | "editor.tabSize" => {
            setting(key, json!(patterns(input)?), |_, _| false)
        }
        _ => {
            let names = some(input, &SERVERS.map(|(_, meant, _)| meant))?;
            let listed = match input.arbitrary()? {
                true => names
                    .iter()
                    .map(|name| json!({"serverName": name}))
                    .collect(),
                false => json!(names),
            };
            // Gemini takes an empty list for none at all.
            let is_void = names.is_empty() && matches!(key, "mcp.allowed" | "allowMCPServers");
            setting(key, listed, move |server, _| {
                !is_void && names.contains(&SERVERS[server].1) != key.contains("allow")
            })
        }
    }
}
