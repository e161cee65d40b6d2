//! YAML 1.2, with bounded aliases and `<<` merges.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput, Tag};
use serde_json::Value;

use super::{Fault, number};
use crate::config::tree::{Entry, Kind, Node, Span};
use crate::config::{MAX_BYTES, MAX_DEPTH};

/// What copying a node counts for beside its text, so that empty nodes are not free.
const BYTES_PER_NODE: usize = 16;

pub fn parse(text: &str) -> Result<Option<Node>, Fault> {
    let mut reader = Reader {
        text,
        events: Parser::new_from_str(text),
        offsets: text.char_indices().map(|(offset, _)| offset).collect(),
        anchors: HashMap::new(),
        copied: 0,
    };
    let mut root = None;
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => return Ok(root),
            (Event::DocumentStart(_), span) => {
                let first = reader.next()?;
                match reader.node(first, 0)? {
                    Node {
                        kind: Kind::Scalar(Value::Null),
                        ..
                    } => {}
                    _ if root.is_some() => {
                        let message = "the config holds a second YAML document";
                        return Err(Fault::at(span, message, "merge the documents into one"));
                    }
                    document => root = Some(document),
                }
            }
            _ => {}
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    events: Parser<'a, StrInput<'a>>,
    /// The byte offset of each character: the parser counts characters.
    offsets: Vec<usize>,
    anchors: HashMap<usize, Node>,
    copied: usize,
}

impl<'a> Reader<'a> {
    fn offset(&self, marker: &Marker) -> usize {
        self.offsets
            .get(marker.index())
            .copied()
            .unwrap_or(self.text.len())
    }

    fn next(&mut self) -> Result<(Event<'a>, Span), Fault> {
        match self.events.next() {
            Some(Ok((event, span))) => {
                Ok((event, self.offset(&span.start)..self.offset(&span.end)))
            }
            Some(Err(error)) => {
                let at = self.offset(error.marker());
                if error.info().contains("recursion") {
                    return Err(Fault::too_deep(at..at));
                }
                let help = "indent with spaces, and quote text that holds `: `, `*` or braces";
                Err(Fault::at(
                    at..at,
                    format!("invalid YAML: {}", error.info()),
                    help,
                ))
            }
            None => Ok((Event::StreamEnd, self.text.len()..self.text.len())),
        }
    }

    fn node(&mut self, (event, span): (Event<'a>, Span), depth: usize) -> Result<Node, Fault> {
        let (kind, anchor) = match event {
            Event::SequenceStart(..) | Event::MappingStart(..) if depth == MAX_DEPTH => {
                return Err(Fault::too_deep(span));
            }
            Event::Scalar(text, style, anchor, tag) => {
                let is_plain =
                    !is_tagged_as_text(tag.as_deref(), &span)? && style == ScalarStyle::Plain;
                (
                    Kind::Scalar(if is_plain { plain(&text) } else { text.into() }),
                    anchor,
                )
            }
            Event::SequenceStart(anchor, _) => (self.list(depth + 1)?, anchor),
            Event::MappingStart(anchor, _) => (self.map(depth + 1)?, anchor),
            Event::Alias(anchor) => {
                let Some(node) = self.anchors.get(&anchor) else {
                    return Err(Fault::at(
                        span,
                        "this alias is inside its own anchor",
                        "remove it",
                    ));
                };
                charge(node, depth, &mut self.copied, &span)?;
                return Ok(node.clone());
            }
            _ => return Err(Fault::at(span, "invalid YAML: expected a value", "add one")),
        };
        let node = Node { span, kind };
        if anchor != 0 {
            charge(&node, depth, &mut self.copied, &node.span)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<Kind, Fault> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Kind::List(items)),
                item => items.push(self.node(item, depth)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Kind, Fault> {
        let mut entries = Vec::new();
        let mut merged = Vec::new();
        loop {
            let (key, style, key_span) = match self.next()? {
                (Event::MappingEnd, _) => break,
                (Event::Scalar(key, style, ..), span) => (key.into_owned(), style, span),
                (_, span) => return Err(Fault::at(span, "a key must be text", "put it in quotes")),
            };
            let value = self.next()?;
            let value = self.node(value, depth)?;
            match value.kind {
                _ if key != "<<" || style != ScalarStyle::Plain => {
                    entries.push(Entry::new(key, key_span, value));
                }
                Kind::List(maps) => merged.extend(maps),
                _ => merged.push(value),
            }
        }
        let mut taken: HashSet<_> = entries.iter().map(|entry| entry.key.clone()).collect();
        for map in merged {
            let Kind::Map(defaults) = map.kind else {
                return Err(Fault::at(
                    map.span,
                    "`<<` merges only mappings",
                    "write `<<: *anchor`",
                ));
            };
            entries.extend(
                defaults
                    .into_iter()
                    .filter(|entry| taken.insert(entry.key.clone())),
            );
        }
        Ok(Kind::Map(entries))
    }
}

/// Dropping a tag such as `!secret` would turn a reference into a wrong value.
fn is_tagged_as_text(tag: Option<&Tag>, span: &Span) -> Result<bool, Fault> {
    match tag {
        None => Ok(false),
        Some(tag) if tag.is_yaml_core_schema() => Ok(tag.suffix == "str"),
        Some(_) => {
            let help = "quote text that starts with `!`";
            Err(Fault::at(
                span.clone(),
                "custom YAML tags are not supported",
                help,
            ))
        }
    }
}

/// Counts a copy of `node` against the limits before it is made.
fn charge(node: &Node, depth: usize, copied: &mut usize, at: &Span) -> Result<(), Fault> {
    *copied += BYTES_PER_NODE;
    match &node.kind {
        Kind::List(_) | Kind::Map(_) if depth == MAX_DEPTH => {
            return Err(Fault::too_deep(at.clone()));
        }
        Kind::Scalar(_) | Kind::Expanded(_) => *copied += node.span.len(),
        Kind::List(items) => items
            .iter()
            .try_for_each(|item| charge(item, depth + 1, copied, at))?,
        Kind::Map(entries) => entries.iter().try_for_each(|entry| {
            *copied += entry.key.len();
            charge(&entry.value, depth + 1, copied, at)
        })?,
    }
    if *copied > MAX_BYTES {
        let message = format!("aliases expand to more than {} MiB", MAX_BYTES >> 20);
        return Err(Fault::at(
            at.clone(),
            message,
            "use fewer aliases inside anchors",
        ));
    }
    Ok(())
}

fn plain(text: &str) -> Value {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ => number(text).unwrap_or_else(|| text.into()),
    }
}
