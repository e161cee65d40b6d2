//! What the checks find, and how it is shown.

mod diagnostics;
mod excerpt;
mod trail;

use std::collections::HashSet;

pub use diagnostics::Diagnostics;
pub use trail::Trail;

use super::schema::is_known_word;
use super::syntax::{Fault, Format};
use super::tree::{Kind, Lookup, Node, Span};
use super::variables::Forms;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Severity {
    Error,
    Warning,
    /// How the config was read, where that is not obvious. Nothing needs to change.
    Note,
}

pub struct Finding {
    severity: Severity,
    span: Option<Span>,
    path: String,
    message: String,
    help: Option<String>,
}

impl Finding {
    pub fn at(span: &Span, trail: &Trail, message: String, help: &str) -> Self {
        let (span, path, help) = (Some(span.clone()), trail.to_string(), Some(help.into()));
        Self {
            severity: Severity::Error,
            span,
            path,
            message,
            help,
        }
    }

    pub fn about_the_file(message: String) -> Self {
        Self {
            severity: Severity::Error,
            span: None,
            path: String::new(),
            message,
            help: None,
        }
    }
}

impl From<Fault> for Finding {
    fn from(
        Fault {
            span,
            message,
            help,
        }: Fault,
    ) -> Self {
        Self {
            severity: Severity::Error,
            span,
            path: String::new(),
            message,
            help: Some(help.into()),
        }
    }
}

pub struct Findings {
    pub format: Format,
    pub forms: Forms,
    pub errors: Vec<Finding>,
    pub warnings: Vec<Finding>,
    pub notes: Vec<Finding>,
    pub unenforced: Vec<Finding>,
    /// Places that have their error. Another one there would only be its echo.
    settled: HashSet<Span>,
    said: HashSet<(Option<Span>, String)>,
    /// Places that have a warning. One is enough to make the user look.
    warned: HashSet<Span>,
}

impl Findings {
    pub fn new(format: Format) -> Self {
        let (errors, warnings, notes, unenforced, settled, said, warned) = Default::default();
        Self {
            format,
            forms: Forms::All,
            errors,
            warnings,
            notes,
            unenforced,
            settled,
            said,
            warned,
        }
    }

    pub fn error(&mut self, finding: Finding) {
        let is_echo = finding
            .span
            .as_ref()
            .is_some_and(|span| self.settled.contains(span));
        if !is_echo
            && self
                .said
                .insert((finding.span.clone(), finding.message.clone()))
        {
            self.errors.push(finding);
        }
    }

    pub fn warn(&mut self, finding: Finding) {
        if (finding.span.clone()).is_none_or(|span| self.warned.insert(span)) {
            self.warnings.push(Finding {
                severity: Severity::Warning,
                ..finding
            });
        }
    }

    pub fn note(&mut self, finding: Finding) {
        self.notes.push(Finding {
            severity: Severity::Note,
            ..finding
        });
    }

    pub fn settle(&mut self, span: &Span) {
        self.settled.insert(span.clone());
    }

    pub fn about<'a>(&'a mut self, root: &'a Node) -> Report<'a> {
        Report {
            findings: self,
            root,
            lookup: Lookup::default(),
        }
    }
}

/// What to underline, by its path in the canonical document.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Key(&'a [&'a str]),
    Value(&'a [&'a str]),
    Nowhere,
}

/// Takes findings by path, and places them where the user wrote that part.
pub struct Report<'a> {
    findings: &'a mut Findings,
    root: &'a Node,
    lookup: Lookup<'a>,
}

impl Report<'_> {
    pub fn format(&self) -> Format {
        self.findings.format
    }

    pub fn has_errors(&self) -> bool {
        !self.findings.errors.is_empty()
    }

    pub fn error<'h>(
        &mut self,
        at: Target<'_>,
        message: impl AsRef<str>,
        help: impl Into<Option<&'h str>>,
    ) {
        let finding = self.finding(at, message.as_ref(), help.into());
        let span = finding.span.clone();
        self.findings.error(finding);
        if let (Target::Value(_), Some(span)) = (at, span) {
            self.findings.settle(&span);
        }
    }

    pub fn warn(&mut self, at: Target<'_>, message: &str, help: &str) {
        let finding = self.finding(at, message, Some(help));
        self.findings.warn(finding);
    }

    pub fn unenforced(&mut self, at: Target<'_>, message: impl AsRef<str>, help: &str) {
        let finding = self.finding(at, message.as_ref(), Some(help));
        self.findings.unenforced.push(finding);
    }

    /// The last key of `path` as it was written, unless it may be a secret.
    pub fn shown_key(&mut self, path: &[&str]) -> String {
        self.follow(path).0.last().to_owned()
    }

    fn finding(&mut self, at: Target<'_>, message: &str, help: Option<&str>) -> Finding {
        let (trail, span) = match at {
            Target::Nowhere => (Trail::default(), None),
            Target::Key(path) | Target::Value(path) => {
                let (trail, key, value) = self.follow(path);
                (
                    trail,
                    Some(if matches!(at, Target::Key(_)) {
                        key
                    } else {
                        value
                    }),
                )
            }
        };
        let (message, help) = (self.spell(message), help.map(|help| self.spell(help)));
        Finding {
            severity: Severity::Error,
            span,
            path: trail.to_string(),
            message,
            help,
        }
    }

    /// Goes as far along `path` as the user wrote it, and returns the spans of that key and value.
    fn follow(&mut self, path: &[&str]) -> (Trail, Span, Span) {
        let mut node = self.root;
        let mut trail = Trail::default();
        let mut key_span = node.span.start..node.span.start;
        for segment in path {
            (trail, key_span, node) = match &node.kind {
                Kind::Map(entries) => match self.lookup.find(entries, segment) {
                    Some(entry) => (
                        trail.key(&entry.written),
                        entry.key_span.clone(),
                        &entry.value,
                    ),
                    None => break,
                },
                Kind::List(items) => {
                    match segment.parse().ok().filter(|index| *index < items.len()) {
                        Some(index) => {
                            (trail.index(index), items[index].span.clone(), &items[index])
                        }
                        None => break,
                    }
                }
                _ => break,
            };
        }
        (trail, key_span, node.span.clone())
    }

    /// Writes the keys that `text` has in backticks the way that the config's format spells them.
    fn spell(&self, text: &str) -> String {
        if self.format() != Format::Toml {
            return text.into();
        }
        let parts = text.split('`').map(|part| {
            if is_known_word(part) {
                in_toml(part)
            } else {
                part.into()
            }
        });
        parts.collect::<Vec<_>>().join("`")
    }
}

fn in_toml(key: &str) -> String {
    match key {
        "mcpServers" => "servers".into(),
        "guard-policies" => "guard_policies".into(),
        _ => key.chars().fold(String::new(), |mut snake, character| {
            snake.extend(character.is_ascii_uppercase().then_some('_'));
            snake.push(character.to_ascii_lowercase());
            snake
        }),
    }
}
