//! Taking the text that others chose out of an item that stays.

use serde_json::Value;

use super::Contract;
use crate::guard::item::Kind;
use crate::guard::judge::Loss;

/// What a branch, its commit and its workflow file choose.
const OF_A_RUNS_CODE: [&str; 8] = [
    "display_title",
    "name",
    "path",
    "head_branch",
    "head_commit",
    "head_repository",
    "pull_requests",
    "referenced_workflows",
];
/// The names of jobs, steps and artifacts, and the runner's labels.
const OF_A_PARTS_CODE: [&str; 4] = ["name", "workflow_name", "head_branch", "labels"];

pub fn apply(item: &mut Value, kind: Kind, loss: Loss, contract: &Contract) {
    let names: &[&str] = match (kind, loss) {
        (Kind::RunPart, Loss::Code) => return everywhere(item, contract),
        (Kind::RunPart, Loss::Trigger) => &["workflow_name"],
        (Kind::Run, Loss::Code) => &OF_A_RUNS_CODE,
        (Kind::Run, Loss::Trigger) if item["name"] == item["display_title"] => {
            &["display_title", "name"]
        }
        (Kind::Run, Loss::Trigger) => &["display_title"],
        // A review comment can be read as another kind, as it is among `replies`.
        _ => &["diff_hunk"],
    };
    withhold(item, names, contract);
}

fn withhold(value: &mut Value, names: &[&str], contract: &Contract) {
    if let Some(members) = value.as_object_mut() {
        members.retain(|name, member| {
            !names.contains(&name.as_str()) || contract.withhold_text(name, member)
        });
    }
}

fn everywhere(value: &mut Value, contract: &Contract) {
    withhold(value, &OF_A_PARTS_CODE, contract);
    match value {
        Value::Array(elements) => elements
            .iter_mut()
            .for_each(|inner| everywhere(inner, contract)),
        Value::Object(members) => members
            .values_mut()
            .for_each(|inner| everywhere(inner, contract)),
        _ => {}
    }
}
