//! A reply's JSON: finding its items, and taking out those that fail while keeping its shape.

use serde_json::Value;

use super::item::{Item, Kind, is_reference, is_set_off_by_issue};
use super::rules::Shape;

/// Text in a wrapper that belongs to no item. Any other is dropped, since it could copy one.
const WRAPPER_TEXT: [&str; 6] = [
    "id",
    "startCursor",
    "endCursor",
    "nextCursor",
    "prevCursor",
    "search_type",
];

pub struct Entry {
    pub item: Item,
    /// Other people's items that it holds.
    pub nested: Vec<Item>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Keep,
    /// Keeps a workflow run, job or artifact without the text that it took from its trigger.
    Trim,
    Drop,
}

/// For an [`Entry`], and for each of its nested items whether it stays.
pub type Fates = (Fate, Vec<bool>);

pub fn entries(document: &mut Value, shape: Shape) -> Vec<Entry> {
    let mut entries = Vec::new();
    retain_items(document, shape, &mut |kind, value| {
        let mut nested = Vec::new();
        retain_nested(value, &mut |kind, value| {
            nested.push(Item::read(kind, value));
            true
        });
        let item = Item::read(kind, value);
        entries.push(Entry { item, nested });
        true
    });
    entries
}

/// Applies `fates`, which follow the order of [`entries`], and leaves each item only its `fields`,
/// if any are named. Says whether anything is left.
pub fn prune(document: &mut Value, shape: Shape, fates: Vec<Fates>, fields: &[String]) -> bool {
    let mut fates = fates.into_iter();
    retain_items(document, shape, &mut |kind, value| {
        let Some((fate, nested)) = fates.next().filter(|(fate, _)| *fate != Fate::Drop) else {
            return false;
        };
        let mut nested = nested.into_iter();
        retain_nested(value, &mut |_, _| nested.next().unwrap_or(false));
        match (fate, kind) {
            (Fate::Trim, Kind::RunPart) => trim_run_part(value),
            (Fate::Trim, _) => trim_run(value),
            _ => {}
        }
        if let Some(members) = value.as_object_mut().filter(|_| !fields.is_empty()) {
            members.retain(|name, _| fields.contains(name));
        }
        true
    })
}

type Keep<'keep> = &'keep mut dyn FnMut(Kind, &mut Value) -> bool;

fn retain_items(document: &mut Value, shape: Shape, keep: Keep<'_>) -> bool {
    match shape {
        Shape::Whole => true,
        Shape::One(kind) => keep(kind, document),
        Shape::Each(kind) => retain_listed(document, &mut |item| keep(kind, item)),
        Shape::Grouped(kind) => retain_listed(document, &mut |group| {
            retain_listed(group, &mut |item| keep(kind, item))
        }),
    }
}

/// Every list in a wrapper is taken for a list of items, so a shape that we do not know hides none.
fn retain_listed(value: &mut Value, keep: &mut dyn FnMut(&mut Value) -> bool) -> bool {
    match value {
        Value::Array(items) => items.retain_mut(keep),
        Value::Object(members) => members.retain(|name, member| match member {
            Value::String(_) => WRAPPER_TEXT.contains(&name.as_str()),
            _ => retain_listed(member, keep),
        }),
        Value::String(_) => return false,
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
    true
}

/// A failing member becomes null, and a failing element goes. The parser bounds the depth.
fn retain_nested(value: &mut Value, keep: Keep<'_>) {
    // Children come first, so that both walks visit the same values whatever is dropped.
    fn stays(value: &mut Value, is_reply: bool, keep: Keep<'_>) -> bool {
        retain_nested(value, keep);
        match is_reply {
            true => keep(Kind::Remark, value),
            false => !is_reference(value) || keep(Kind::Reference, value),
        }
    }
    match value {
        Value::Array(elements) => elements.retain_mut(|element| stays(element, false, keep)),
        Value::Object(members) => {
            for (name, member) in members {
                match (name.as_str(), member) {
                    // Only maintainers write these, and they have a title and a number too.
                    ("milestone", _) => {}
                    ("replies", Value::Array(replies)) => {
                        replies.retain_mut(|reply| stays(reply, true, keep));
                    }
                    (_, member) => {
                        if !stays(member, false, keep) {
                            *member = Value::Null;
                        }
                    }
                }
            }
        }
        _ => {}
    }
}

/// A run's title is that of the issue or pull request behind it, and a fork chooses the rest.
fn trim_run(run: &mut Value) {
    const FROM_A_FORK: [&str; 6] = [
        "name",
        "path",
        "head_branch",
        "head_commit",
        "head_repository",
        "referenced_workflows",
    ];
    let is_of_issue = is_set_off_by_issue(run);
    let is_named_by_title = run["name"] == run["display_title"];
    if let Some(members) = run.as_object_mut() {
        members.retain(|name, _| match name.as_str() {
            "display_title" => false,
            "name" if is_named_by_title => false,
            name => is_of_issue || !FROM_A_FORK.contains(&name),
        });
    }
}

/// A fork's workflow file chooses the names of jobs, steps and artifacts, and the runner's labels.
fn trim_run_part(value: &mut Value) {
    const FROM_A_FORK: [&str; 4] = ["name", "workflow_name", "head_branch", "labels"];
    match value {
        Value::Array(elements) => elements.iter_mut().for_each(trim_run_part),
        Value::Object(members) => {
            members.retain(|name, _| !FROM_A_FORK.contains(&name.as_str()));
            members.values_mut().for_each(trim_run_part);
        }
        _ => {}
    }
}
