//! Text that looks like a variable, and would be sent as it is.

use std::sync::LazyLock;

use indexmap::IndexSet;
use regex::Regex;

use super::placeholder::Placeholder;
use super::{Forms, ReadBy, is_name};
use crate::config::secrets::is_named_secret;

/// The Copilot coding agent once took a value with this prefix for the name of a secret.
const COPILOT_PREFIX: &str = "COPILOT_MCP_";
const ONLY_PLAIN: &str = "gh-aw's config can hold anyone's text, so only ${NAME} is expanded; \
    if you wrote this, set a variable and write ${NAME}";

/// `$NAME`, Windows's `%NAME%`, and the `{env:NAME}` and `{{NAME}}` of other templates.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static UNBRACED: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)\$(?:env:)?([A-Za-z_]\w*)|%([A-Za-z_]\w{2,})%|\{env:(\w+)\}|\{\{ *([A-Z][A-Z0-9_]+) *\}\}")
        .expect("a valid pattern")
});

/// The warning and its help. Neither quotes `text`, which may be a secret that holds a `$`.
pub(super) fn find(text: &str, reader: ReadBy, forms: Forms) -> Option<(String, String)> {
    let not_expanded =
        |form: &str, help: &str| Some((format!("`{form}` is not expanded"), help.into()));
    if text.contains("${{") {
        let help =
            "Actions expands ${{ }} only in workflow files; set a variable and write ${NAME}";
        return not_expanded("${{", help);
    }
    if text.contains("${input:") {
        let help = "only VS Code asks for inputs; set a variable and write ${NAME}";
        return not_expanded("${input:", help);
    }
    match reader {
        ReadBy::Shell if text.contains("${env:") => {
            let help = "a shell reads this script; add the variable to `env`, and write $NAME here";
            not_expanded("${env:", help)
        }
        ReadBy::Shell
            if text
                .split('\'')
                .skip(1)
                .step_by(2)
                .any(|quoted| quoted.contains("${workspaceFolder")) =>
        {
            let help =
                "a shell reads this script, and expands nothing in single quotes; use double ones";
            not_expanded("${workspaceFolder}", help)
        }
        ReadBy::Shell | ReadBy::Other => None,
        ReadBy::Program if text.contains("${") => {
            let help = match forms {
                Forms::All => {
                    "the forms are ${NAME}, ${NAME:-default}, ${env:NAME} and ${workspaceFolder}"
                }
                Forms::Plain => ONLY_PLAIN,
            };
            Some((
                "this `${` begins no variable, and is sent as it is".into(),
                help.into(),
            ))
        }
        ReadBy::Program => {
            let name = bare_name(text)?;
            let is_plainly_a_name = std::env::var_os(name).is_some()
                || name.starts_with(COPILOT_PREFIX)
                || (name.contains('_') && is_named_secret(name));
            let shown = if is_plainly_a_name { name } else { "NAME" };
            Some((
                "this looks like a variable, and is sent as it is".into(),
                format!("for the variable's value, write ${{{shown}}}"),
            ))
        }
    }
}

/// The same for the forms in `text` that only [`Forms::All`] would expand.
pub(super) fn beyond_plain(text: &str) -> Option<(String, &'static str)> {
    let starts = text.match_indices("${");
    let found = starts.filter_map(|(start, _)| Placeholder::leading(&text[start..]));
    let beyond = found.filter(|found| found.plain_name().is_none());
    let forms = IndexSet::<_>::from_iter(beyond.map(|found| found.form()));
    let listed = (!forms.is_empty()).then(|| Vec::from_iter(forms).join("`, `"))?;
    Some((format!("left as written: `{listed}`"), ONLY_PLAIN))
}

pub fn is_copilot_name(text: &str) -> bool {
    text.starts_with(COPILOT_PREFIX) && is_name(text)
}

fn bare_name(text: &str) -> Option<&str> {
    let last_word = text.rsplit(' ').next()?;
    if is_copilot_name(last_word) {
        return Some(last_word);
    }
    // Most configs have none, and need not pay for compiling the pattern.
    if !text.contains(['$', '%', '{']) {
        return None;
    }
    // OData's `$filter` and JSON Schema's `$ref` are no variables.
    let is_likely = |name: &&str| {
        (name.len() > 1 && !name.contains(char::is_lowercase)) || std::env::var_os(name).is_some()
    };
    let mut names = UNBRACED
        .captures_iter(text)
        .map(|found| found.extract::<1>().1[0]);
    names.find(is_likely)
}
