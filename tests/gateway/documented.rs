//! What the README, docs/ and examples/ show is valid, and what they point to exists.

mod configs;
mod errors;
mod links;
mod workflows;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;
use saphyr_parser::{Event, Parser};

use crate::support::*;

pub fn files_under(path: PathBuf) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries
            .flat_map(|entry| files_under(entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path],
    }
}

fn in_repository(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(file: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}

/// Each file of these folders, with its text.
fn texts_in(places: &[&str]) -> Vec<(PathBuf, String)> {
    let files = (places.iter()).flat_map(|place| files_under(in_repository(place)));
    files.map(|file| (file.clone(), read(&file))).collect()
}

fn manual() -> Vec<(PathBuf, String)> {
    texts_in(&["README.md", "CONTRIBUTING.md", "docs", "examples"])
}

/// A whole example file, or a page's front matter or fenced block.
struct Snippet {
    file: PathBuf,
    language: String,
    text: String,
}

static FENCE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?ms)^ *```(\w*)\n(.*?)^ *```$").unwrap());

fn snippets() -> Vec<Snippet> {
    let mut all = Vec::new();
    for (file, text) in manual() {
        let mut add = |language: &str, text: &str| {
            all.push(Snippet {
                file: file.clone(),
                language: language.replace("yml", "yaml"),
                text: text.into(),
            });
        };
        match file.extension().unwrap().to_str().unwrap() {
            "md" => {
                (FENCE.captures_iter(&text)).for_each(|block| add(&block[1], &block[2]));
                let rest = text.strip_prefix("---\n").unwrap_or_default();
                if let Some((front_matter, _)) = rest.split_once("\n---\n") {
                    add("yaml", front_matter);
                }
            }
            language => add(language, &text),
        }
    }
    all
}

/// Every scalar becomes a string.
fn parse_yaml(text: &str) -> Value {
    fn next<'text>(events: &mut impl Iterator<Item = Event<'text>>) -> Option<Value> {
        match events.next()? {
            Event::Scalar(text, ..) => Some(text.into()),
            Event::SequenceStart(..) => Some(std::iter::from_fn(|| next(events)).collect()),
            Event::MappingStart(..) => {
                let member = || Some((next(events)?.as_str()?.to_owned(), next(events)?));
                Some(std::iter::from_fn(member).collect())
            }
            Event::StreamStart | Event::DocumentStart(_) => next(events),
            _ => None,
        }
    }
    let mut events = Parser::new_from_str(text)
        .map(|event| event.unwrap_or_else(|error| panic!("{error}\n{text}")).0);
    next(&mut events).unwrap()
}

/// Those at any depth of a workflow that use this action, or its stop step.
fn our_steps(yaml: &Value) -> Vec<&Value> {
    let is_ours = |uses: &str| uses.starts_with("org/mcp-gateway-action");
    match yaml {
        _ if yaml["uses"].as_str().is_some_and(is_ours) => vec![yaml],
        Value::Array(items) => items.iter().flat_map(our_steps).collect(),
        Value::Object(members) => members.values().flat_map(our_steps).collect(),
        _ => Vec::new(),
    }
}
