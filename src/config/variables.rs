//! `${NAME}`, expanded once and after parsing: a value may hold quotes, newlines or `${`.

use std::env::{self, VarError};

use super::report::{Finding, Findings, Trail};
use super::tree::{Kind, Node, Span};
use super::{MAX_BYTES, secrets};

/// Other tools' placeholders, which stay as they are, and what to do about each.
const FOREIGN: [(&str, &str); 3] = [
    (
        "${{",
        "Actions expands ${{ }} only in workflow files; set a variable and write ${NAME}",
    ),
    (
        "${input:",
        "only VS Code asks for inputs; set a variable and write ${NAME}",
    ),
    ("${env:", "write ${NAME} instead of ${env:NAME}"),
];

pub fn expand(root: &mut Node, findings: &mut Findings) {
    Expander { findings, added: 0 }.node(root, &Trail::default());
}

/// The name in the `${NAME}` that `text` starts with.
pub fn leading_name(text: &str) -> Option<&str> {
    let rest = text.strip_prefix("${")?;
    let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_')?;
    let (name, after) = rest.split_at(end);
    (after.starts_with('}') && name.starts_with(|c: char| !c.is_ascii_digit())).then_some(name)
}

struct Expander<'a> {
    findings: &'a mut Findings,
    added: usize,
}

impl Expander<'_> {
    fn node(&mut self, node: &mut Node, trail: &Trail) {
        match &mut node.kind {
            Kind::Scalar(value) => {
                if let Some(text) = value.as_str().and_then(|t| self.text(t, &node.span, trail)) {
                    node.kind = Kind::Expanded(text);
                }
            }
            Kind::Expanded(_) => {}
            Kind::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.node(item, &trail.index(index));
                }
            }
            Kind::Map(entries) => {
                for entry in entries {
                    let trail = trail.key(&entry.written);
                    if let Some(key) = self.text(&entry.key, &entry.key_span, &trail) {
                        entry.key = key;
                    }
                    self.node(&mut entry.value, &trail);
                }
            }
        }
    }

    /// `None` when `text` stays as it is.
    fn text(&mut self, text: &str, span: &Span, trail: &Trail) -> Option<String> {
        if let Some((opening, help)) = FOREIGN.iter().find(|(opening, _)| text.contains(opening)) {
            let message = format!("`{opening}` is not expanded");
            self.findings.warn(Finding::at(span, trail, message, help));
        }
        let mut expanded = String::new();
        let mut copied = 0;
        let mut is_complete = true;
        for (start, _) in text.match_indices("${") {
            let Some(name) = leading_name(&text[start..]) else {
                continue;
            };
            match self.value(name) {
                Ok(value) => expanded.extend([&text[copied..start], &value]),
                Err((message, help)) => {
                    self.findings.error(Finding::at(span, trail, message, help));
                    is_complete = false;
                }
            }
            copied = start + "${}".len() + name.len();
        }
        if !is_complete {
            self.findings.settle(span);
        }
        (is_complete && copied > 0).then(|| expanded + &text[copied..])
    }

    fn value(&mut self, name: &str) -> Result<String, (String, &'static str)> {
        if self.added > MAX_BYTES {
            let message = format!("variables expand to more than {} MiB", MAX_BYTES >> 20);
            return Err((message, "pass large values to a server in a mounted file"));
        }
        let value = env::var(name).map_err(|error| match error {
            VarError::NotPresent => (
                format!("the environment variable {name} is not set"),
                "export it, or in a workflow add it to the step's `env:`",
            ),
            VarError::NotUnicode(_) => (
                format!("the environment variable {name} is not UTF-8"),
                "set it to text",
            ),
        })?;
        self.added += value.len();
        secrets::hide_if_named_secret(name, &value);
        Ok(value)
    }
}
