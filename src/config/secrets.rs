//! Which parts of a config are secret.

use std::sync::LazyLock;

use serde_json::Value;
use url::Url;

use super::tree::{items, members};
use super::variables::{is_copilot_name, leading_name};
use crate::environment::variable;
use crate::secret;

/// The runner's public facts, and the GitHub server's switches. Hiding `owner/repo` would garble logs.
const PUBLIC_GITHUB_NAMES: &str = "ACTION ACTIONS ACTOR ACTOR_ID BASE_REF EVENT_NAME FEATURES \
    HEAD_REF HOST JOB LOCKDOWN_MODE READ_ONLY REF REF_NAME REF_TYPE REPOSITORY REPOSITORY_ID \
    REPOSITORY_OWNER REPOSITORY_OWNER_ID RUN_ATTEMPT RUN_ID RUN_NUMBER SHA TOOLS TOOLSETS \
    TRIGGERING_ACTOR WORKFLOW WORKFLOW_REF WORKFLOW_SHA";
const PUBLIC_NAMES: [&str; 5] = [
    "DEFAULT_BRANCH",
    "RUNNER_ARCH",
    "RUNNER_ENVIRONMENT",
    "RUNNER_NAME",
    "RUNNER_OS",
];
/// How the names of other such facts end, and those of gh-aw's limits.
const PUBLIC_ENDINGS: &str = "_REPO _REPOSITORY _REPO_SLUG _BRANCH _REF _SHA _PR_NUMBER _ALLOWED_EXTS \
    _MAX_BYTES _MAX_OBJECTS _KB _TIMEOUT_MS _FETCH_DEPTHS _QUEUE_ROLE";
const SECRET_WORDS: [&str; 6] = ["TOKEN", "SECRET", "KEY", "PASS", "CREDENTIAL", "WEBHOOK"];

pub const WHY_EMPTY: &str =
    "check the secret's name; a secret is also empty in a run from a fork or by Dependabot";

/// Runs before any check, so `document` may have any shape.
pub fn hide_all(document: &Value) {
    let gateway = &document["gateway"];
    for key in ["agentId", "agentIds", "apiKey"] {
        hide_strings(&gateway[key]);
    }
    members(&gateway["agentPolicies"]).for_each(|(key, _)| hide(key));
    hide_strings(&gateway["opentelemetry"]["headers"]);
    hide_url_parts(&gateway["opentelemetry"]["endpoint"]);
    hide_strings(&gateway["authServer"]["signingKey"]);
    hide_url_parts(&gateway["authServer"]["store"]);
    for (_, provider) in items(&gateway["authServer"]["providers"]) {
        hide_strings(&provider["clientSecret"]);
    }
    for (name, server) in members(&document["mcpServers"]) {
        secret::spare_name(name);
        hide_strings(&server["headers"]);
        hide_url_parts(&server["url"]);
        hide_strings(&server["auth"]["clientSecret"]);
        for (name, value) in members(&server["auth"]["parameters"]) {
            if is_secret_parameter(name) {
                hide_strings(value);
            }
        }
        for (name, value) in members(&server["env"]) {
            hide_env(name, value.as_str().unwrap_or_default());
        }
        // As in `-e TOKEN=…` and `--api-key=…`.
        let arguments = items(&server["args"]).chain(items(&server["entrypointArgs"]));
        for (name, value) in arguments.filter_map(|(_, each)| each.as_str()?.split_once('=')) {
            hide_if_named_secret(name, value);
        }
    }
}

/// A server's variable is secret unless it is plainly public.
pub fn hide_env(name: &str, value: &str) {
    // Base64 can start with `/`, and a webhook's URL is its password.
    let is_location = is_plain_path(value) || is_plain_url(value);
    // A repository can also be given as a URL, with a token in it.
    let is_fact = PUBLIC_ENDINGS
        .split_whitespace()
        .any(|ending| name.ends_with(ending))
        && !value.contains([':', '\n']);
    if !is_public_name(name) && (is_named_secret(name) || !(is_location || is_fact)) {
        hide(value);
    }
}

pub fn is_public_name(name: &str) -> bool {
    let is_public = |rest| PUBLIC_GITHUB_NAMES.split(' ').any(|public| public == rest);
    PUBLIC_NAMES.contains(&name) || name.strip_prefix("GITHUB_").is_some_and(is_public)
}

/// Whether the runner gives `value` as a public fact of the job, or as the name within its repository's.
pub fn is_fact_of_the_job(value: &str) -> bool {
    static FACTS: LazyLock<Vec<String>> = LazyLock::new(|| {
        let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        let mut facts = Vec::from_iter(
            names
                .filter(|name| is_public_name(name))
                .filter_map(|name| variable(&name)),
        );
        facts.extend(
            variable("GITHUB_REPOSITORY")
                .iter()
                .flat_map(|repo| repo.split('/'))
                .map(String::from),
        );
        facts
    });
    FACTS
        .iter()
        .any(|fact| fact.eq_ignore_ascii_case(value.trim()))
}

pub fn hide_if_named_secret(name: &str, value: &str) {
    if is_named_secret(name) {
        hide(value);
    }
}

pub fn is_named_secret(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    SECRET_WORDS.iter().any(|word| name.contains(word))
        && !["FILE", "PATH", "DIR"]
            .iter()
            .any(|ending| name.ends_with(ending))
}

/// `subject_token_type` and its like only say what a token is, and a refusal may quote them.
pub fn is_secret_parameter(name: &str) -> bool {
    is_named_secret(name) && !name.ends_with("_type")
}

pub fn is_plain_path(value: &str) -> bool {
    value.starts_with('/') && !value.contains(['\n', '+', '='])
}

fn is_plain_url(value: &str) -> bool {
    (value.starts_with("https://") || value.starts_with("http://"))
        && !value.contains(|c: char| matches!(c, '@' | '?' | '#' | ';') || c.is_whitespace())
}

/// A placeholder that was not expanded is no secret, and its error or warning needs to show it. Nor is
/// a fact of the job, under any name.
fn hide(value: &str) {
    let token = value.strip_prefix("Bearer ").unwrap_or(value);
    let is_placeholder =
        leading_name(token).is_some_and(|name| name.len() + "${}".len() == token.len());
    if !is_placeholder && !is_copilot_name(token) && !is_fact_of_the_job(value) {
        secret::hide(value);
    }
}

fn hide_strings(value: &Value) {
    match value {
        Value::String(text) => hide(text),
        Value::Array(items) => items.iter().for_each(hide_strings),
        Value::Object(members) => members.values().for_each(hide_strings),
        _ => {}
    }
}

fn hide_url_parts(value: &Value) {
    let Some(url) = value.as_str().and_then(|text| Url::parse(text).ok()) else {
        return;
    };
    url.password().into_iter().for_each(hide);
    // Some services put the key in the path, which is also the default OIDC audience.
    let may_be_key =
        |segment: &&str| segment.len() >= 12 && segment.contains(|c: char| c.is_ascii_digit());
    url.path().split('/').filter(may_be_key).for_each(hide);
    for pair in url.query().unwrap_or_default().split('&') {
        hide(pair.split_once('=').map_or(pair, |(_, encoded)| encoded));
    }
    url.query_pairs().for_each(|(_, decoded)| hide(&decoded));
}
