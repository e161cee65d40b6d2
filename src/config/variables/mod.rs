//! Variables, expanded once and after parsing: a value may hold quotes, newlines or `${`.

mod lookalikes;
mod placeholder;
mod scripts;

use std::collections::HashMap;
use std::env::{self, VarError};

use indexmap::IndexMap;

pub use lookalikes::is_copilot_name;
pub use placeholder::{is_name, leading_name};
pub use scripts::positions as script_positions;

use super::report::{Finding, Findings, Trail};
use super::tree::{Entry, Kind, Node, Span};
use super::{MAX_BYTES, named_file, secrets};
use placeholder::{Placeholder, ValueFrom};

/// What is wrong, and how to fix it.
type Problem = (String, &'static str);

pub const SET_IT: &str = "export it, or in a workflow add it to the step's `env:`";

const HOLD_NAMES: [&str; 4] = [
    "tool_response_filters",
    "bearer_token_env_var",
    "env_http_headers",
    "env_vars",
];

/// Which forms of `${…}` a config may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Forms {
    All,
    /// Only `${NAME}`, from the gateway's environment. gh-aw pastes run-time data into its config,
    /// and checks that data for this form alone.
    Plain,
}

pub fn expand(root: &mut Node, findings: &mut Findings) {
    let mut expander = Expander::new(findings);
    for section in root.entries_mut() {
        let trail = expander.key(section, &Trail::default());
        if section.key != "mcpServers" {
            expander.node(&mut section.value, &trail, ReadBy::Program);
            continue;
        }
        for server in section.value.entries_mut() {
            let trail = expander.key(server, &trail);
            expander.server(&mut server.value, &trail);
        }
    }
}

/// For a value that is needed before the others.
pub fn expand_early(node: &mut Node, trail: &Trail, findings: &mut Findings) {
    Expander::new(findings).node(node, trail, ReadBy::Program);
}

/// Who reads a text after the gateway.
#[derive(Clone, Copy, PartialEq)]
enum ReadBy {
    Program,
    /// It has variables of its own, so only `${NAME}` is expanded, from the gateway's environment.
    Shell,
    /// A key, a jq program or a list of variables, in which a bare name is no mistake.
    Other,
}

struct Expander<'a> {
    findings: &'a mut Findings,
    added: usize,
    /// The `env` of the server at hand, to which its other settings may refer.
    server_env: HashMap<String, String>,
    /// What its scripts refer to, and their shell would not know.
    for_shell: IndexMap<String, Entry>,
}

impl<'a> Expander<'a> {
    fn new(findings: &'a mut Findings) -> Self {
        Self {
            findings,
            added: 0,
            server_env: HashMap::new(),
            for_shell: IndexMap::new(),
        }
    }

    fn server(&mut self, server: &mut Node, trail: &Trail) {
        if let Some(env) = server.get_mut("env") {
            self.node(env, &trail.key("env"), ReadBy::Program);
            let set = env.entries().iter().filter(|each| !each.value.is_unset());
            let pairs = set.filter_map(|each| Some((each.key.clone(), each.value.text()?.into())));
            self.server_env = pairs.collect();
        }
        // It expands its own variables, which keeps a token out of its command line.
        let args = server.get("args").map_or(&[][..], Node::items);
        if args
            .iter()
            .chain(server.get("command"))
            .filter_map(Node::text)
            .any(|word| word.contains("mcp-remote"))
        {
            for (name, value) in &mut self.server_env {
                *value = format!("${{{name}}}");
            }
        }
        let scripts = ["args", "entrypointArgs"].map(|key| (key, scripts::positions(server, key)));
        for entry in server
            .entries_mut()
            .iter_mut()
            .filter(|each| each.key != "env")
        {
            let trail = self.key(entry, trail);
            match scripts.iter().find(|(key, _)| *key == entry.key) {
                Some((_, scripts)) if entry.value.is_list() => {
                    for (index, arg) in entry.value.items_mut().iter_mut().enumerate() {
                        let reader = match arg.text() {
                            _ if scripts.binary_search(&index).is_ok() => ReadBy::Shell,
                            Some(name) if is_name(name) => ReadBy::Other, // As after `-e`.
                            _ => ReadBy::Program,
                        };
                        self.node(arg, &trail.index(index), reader);
                    }
                }
                _ if HOLD_NAMES.contains(&&*entry.key) => {
                    self.node(&mut entry.value, &trail, ReadBy::Other)
                }
                _ => self.node(&mut entry.value, &trail, ReadBy::Program),
            }
        }
        for variable in std::mem::take(&mut self.for_shell).into_values() {
            let origin = Entry::new(
                "env".into(),
                variable.key_span.clone(),
                variable.value.clone(),
            );
            if let Some(env) = server.get_or_add("env", &origin, Kind::Map(Vec::new())) {
                env.take(|each| each.key == variable.key);
                env.add(&variable.written.clone(), variable);
            }
        }
        self.server_env.clear();
    }

    /// Returns the trail to the entry's value.
    fn key(&mut self, entry: &mut Entry, parent: &Trail) -> Trail {
        let trail = parent.key(&entry.written);
        if let Some(key) = self.text(&entry.key, &entry.key_span, &trail, ReadBy::Other) {
            entry.key = key;
        }
        trail
    }

    fn node(&mut self, node: &mut Node, trail: &Trail, reader: ReadBy) {
        match &mut node.kind {
            Kind::Scalar(value) => {
                let Some(written) = value.as_str() else {
                    return;
                };
                match self.text(written, &node.span, trail, reader) {
                    // As with the incumbent, this is as if "" had been written.
                    Some(text) if text.is_empty() && leading_name(written).is_some() => {
                        *value = "".into()
                    }
                    Some(text) => node.kind = Kind::Expanded(text),
                    None => {}
                }
            }
            Kind::Expanded(_) => {}
            Kind::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.node(item, &trail.index(index), reader);
                }
            }
            Kind::Map(entries) => {
                for entry in entries {
                    let trail = self.key(entry, trail);
                    self.node(&mut entry.value, &trail, reader);
                }
            }
        }
    }

    /// `None` when `text` stays as it is.
    fn text(&mut self, text: &str, span: &Span, trail: &Trail, reader: ReadBy) -> Option<String> {
        let mut expanded = String::new();
        let mut copied = 0;
        let mut is_complete = true;
        if self.findings.forms == Forms::Plain
            && let Some((message, help)) = lookalikes::beyond_plain(text)
        {
            self.findings.warn(Finding::at(span, trail, message, help));
        }
        for (start, _) in text.match_indices("${") {
            let found = Placeholder::leading(&text[start..]).filter(|_| start >= copied);
            let is_allowed = |found: &Placeholder| {
                self.findings.forms == Forms::All || found.plain_name().is_some()
            };
            let Some(found) = found.filter(is_allowed) else {
                continue;
            };
            let value = match reader {
                ReadBy::Shell => self.in_script(&found, span),
                _ => self.value(&found, span, trail).map(Some),
            };
            match value {
                Ok(None) => continue,
                Ok(Some(value)) => {
                    self.added += value.len();
                    self.check_literal(&text[copied..start], span, trail, reader);
                    self.check_secret(&found, &value, span, trail);
                    expanded.extend([&text[copied..start], &value]);
                }
                Err((message, help)) => {
                    self.findings.error(Finding::at(span, trail, message, help));
                    is_complete = false;
                }
            }
            copied = start + found.length;
        }
        self.check_literal(&text[copied..], span, trail, reader);
        if !is_complete {
            self.findings.settle(span);
        }
        (is_complete && copied > 0).then(|| expanded + &text[copied..])
    }

    fn check_literal(&mut self, text: &str, span: &Span, trail: &Trail, reader: ReadBy) {
        if let Some((message, help)) = lookalikes::find(text, reader, self.findings.forms) {
            self.findings.warn(Finding::at(span, trail, message, &help));
        }
    }

    fn check_secret(&mut self, found: &Placeholder<'_>, value: &str, span: &Span, trail: &Trail) {
        if let ValueFrom::Variable(name) = found.source
            && secrets::is_named_secret(name)
            && value.trim().is_empty()
        {
            let message = format!("the secret in {name} is empty");
            self.findings
                .warn(Finding::at(span, trail, message, secrets::WHY_EMPTY));
        }
    }

    /// `None` leaves the placeholder to the shell, which also keeps its value from being read as code.
    fn in_script(
        &mut self,
        found: &Placeholder<'_>,
        span: &Span,
    ) -> Result<Option<String>, Problem> {
        let Some(name) = found.plain_name() else {
            return Ok(None);
        };
        if let Some(value) = self.variable(name)? {
            return Ok(Some(value));
        }
        if !self.server_env.contains_key(name) {
            let value = self.predefined(name).ok_or_else(|| unset(name))?;
            let (span, kind) = (span.clone(), Kind::Expanded(value));
            let variable = Entry::new(name.into(), span.clone(), Node { span, kind });
            self.for_shell.insert(name.into(), variable);
        }
        Ok(None)
    }

    fn value(
        &mut self,
        found: &Placeholder<'_>,
        span: &Span,
        trail: &Trail,
    ) -> Result<String, Problem> {
        let name = match found.source {
            ValueFrom::Variable(name) => name,
            ValueFrom::File(path) => return self.file(path),
        };
        let value = match self.variable(name)? {
            None if self.findings.forms == Forms::All => {
                (self.server_env.get(name).cloned()).or_else(|| self.predefined(name))
            }
            value => value,
        };
        match (value, found.default) {
            (Some(value), None) => Ok(value),
            (Some(value), _) if !value.is_empty() => Ok(value),
            (_, Some(default)) => {
                let expanded = self.text(default, span, trail, ReadBy::Program);
                let value = expanded.unwrap_or_else(|| default.into());
                secrets::hide_if_named_secret(name, &value);
                Ok(value)
            }
            (None, None) => Err(unset(name)),
        }
    }

    fn predefined(&self, name: &str) -> Option<String> {
        placeholder::predefined(name).filter(|_| self.findings.forms == Forms::All)
    }

    fn variable(&mut self, name: &str) -> Result<Option<String>, Problem> {
        self.check_room()?;
        match env::var(name) {
            Ok(value) => {
                secrets::hide_if_named_secret(name, &value);
                Ok(Some(value))
            }
            Err(VarError::NotPresent) => Ok(None),
            Err(VarError::NotUnicode(_)) => Err((
                format!("the environment variable {name} is not UTF-8"),
                "set it to text",
            )),
        }
    }

    fn file(&mut self, path: &str) -> Result<String, Problem> {
        self.check_room()?;
        let help = "create it in an earlier step, or set a variable and write ${NAME}";
        let text = named_file::read(path).map_err(|message| (message, help))?;
        crate::secret::hide(text.trim());
        Ok(text.trim().into())
    }

    fn check_room(&self) -> Result<(), Problem> {
        if self.added <= MAX_BYTES {
            return Ok(());
        }
        let message = format!("variables expand to more than {} MiB", MAX_BYTES >> 20);
        Err((message, "pass large values to a server in a mounted file"))
    }
}

fn unset(name: &str) -> Problem {
    (
        format!("the environment variable {name} is not set"),
        SET_IT,
    )
}
