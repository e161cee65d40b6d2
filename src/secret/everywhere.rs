//! The secrets of the whole process, which no log, error or summary may show.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use parking_lot::RwLock;

use super::shape::{looks_random, without_tokens};
use super::{REDACTED, Secrets};

const MAX_SPARED_NAMES: usize = 4096;
/// Of a server's name and its tool's, joined as on `/mcp`.
const MAX_NAME_BYTES: usize = 256;

static HIDDEN: LazyLock<Secrets> = LazyLock::new(Secrets::default);
static SPARED_NAMES: RwLock<BTreeSet<String>> = RwLock::new(BTreeSet::new());

/// Makes [`redact`] hide `value` from now on: as it is, JSON-escaped, URL-encoded, and line by line.
pub fn hide(value: &str) {
    let without_scheme = ["Bearer ", "Basic ", "token "].map(|scheme| value.strip_prefix(scheme));
    HIDDEN.add(value);
    HIDDEN.add_forms(value.lines().chain(without_scheme.into_iter().flatten()));
}

/// Like [`hide`], for as long as a token is valid.
pub(crate) fn hide_token(token: &str, valid_for: Option<Duration>) {
    if without_tokens(token) != REDACTED {
        HIDDEN.add_token(token, valid_for);
    }
}

/// Every text that is hidden for good, for another process of ours to [`hide_forms`].
pub(crate) fn hidden_forms() -> Vec<String> {
    HIDDEN.lasting_forms()
}

pub(crate) fn hide_forms<'text>(forms: impl Iterator<Item = &'text str>) {
    HIDDEN.add_forms(forms);
}

/// Keeps the name of a server or a tool readable, where a hidden value is an ordinary word in it.
pub(crate) fn spare_name(name: &str) {
    let mut names = SPARED_NAMES.write();
    if names.len() < MAX_SPARED_NAMES && name.len() <= MAX_NAME_BYTES {
        names.insert(name.into());
    }
}

/// `text` without registered secrets or anything shaped like a token.
pub fn redact(text: &str) -> Cow<'_, str> {
    match HIDDEN.without(text, |found| is_in_a_name(text, found)) {
        Cow::Borrowed(text) => without_tokens(text),
        Cow::Owned(text) => without_tokens(&text).into_owned().into(),
    }
}

/// The start of `text`. It is redacted before it is cut, since half a secret would not be recognised.
pub(crate) fn excerpt(text: &str, max_characters: usize) -> String {
    redact(text).trim().chars().take(max_characters).collect()
}

fn is_in_a_name(text: &str, found: &Range<usize>) -> bool {
    let is_of_a_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_-.".contains(byte);
    let (before, after) = (
        &text.as_bytes()[..found.start],
        &text.as_bytes()[found.end..],
    );
    let start = found.start
        - (before.iter().rev().take(MAX_NAME_BYTES))
            .take_while(is_of_a_name)
            .count();
    let end = found.end
        + (after.iter().take(MAX_NAME_BYTES))
            .take_while(is_of_a_name)
            .count();
    let (before, word, after) = (&text[..start], &text[start..end], &text[end..]);
    let names = SPARED_NAMES.read();
    let is_name = names.contains(word.trim_end_matches('.'))
        || word.split_once("___").is_some_and(|(server, tool)| {
            let is_fine =
                |part: &str| names.contains(part) || HIDDEN.without(part, |_| false) == part;
            names.contains(server) && is_fine(tool)
        });
    // A password may be the same word as a name, so the whole word passes only where a name stands.
    let stands_as_name = word.trim_end_matches('.').len() > found.len()
        || (before.is_empty() && (after.is_empty() || after.starts_with(": ")))
        || (before.ends_with('`') && after.starts_with('`'))
        || (before.ends_with(r#""name":""#) && after.starts_with('"'))
        || before.ends_with("/mcp/");
    is_name && stands_as_name && !looks_random(&text[found.clone()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_registered_secret_is_hidden_in_each_form() {
        hide("Bearer quo\"ted-value");
        hide("first-line\nsecond-line");
        hide("a&b/c-secret");
        hide("base+64/key==");
        for form in [
            r"base\u002B64/key==",
            r"base+64/key\u003d\u003d",
            "base%2B64%2Fkey%3D%3D",
        ] {
            assert_eq!(redact(form), REDACTED);
        }
        assert_eq!(
            redact(r"a\u0026b/c-secret a&b\/c-secret"),
            "[REDACTED] [REDACTED]"
        );
        assert_eq!(redact("a quo\"ted-value b"), "a [REDACTED] b");
        assert_eq!(redact(r#""Bearer quo\"ted-value""#), r#""[REDACTED]""#);
        assert_eq!(redact("saw second-line"), "saw [REDACTED]");
    }

    #[test]
    fn a_hidden_word_shows_only_in_the_names_of_servers_and_tools() {
        ["invoices", "mariadb", "a1b2c3d4e5f6a7b8c9"]
            .into_iter()
            .for_each(hide);
        ["list_invoices", "mariadb", "get_a1b2c3d4e5f6a7b8c9"]
            .into_iter()
            .for_each(spare_name);
        for (text, expected) in [
            (
                "list_invoices read invoices",
                "list_invoices read [REDACTED]",
            ),
            (
                "mariadb___list_invoices mariadb___x mariadb___invoices",
                "mariadb___list_invoices mariadb___x [REDACTED]___[REDACTED]",
            ),
            ("drop_invoices", "drop_[REDACTED]"),
            (
                "server `mariadb`: PASSWORD=mariadb",
                "server `mariadb`: PASSWORD=[REDACTED]",
            ),
            (
                r#"{"name":"mariadb","password":"mariadb"}"#,
                r#"{"name":"mariadb","password":"[REDACTED]"}"#,
            ),
            ("get_a1b2c3d4e5f6a7b8c9", "get_[REDACTED]"),
        ] {
            assert_eq!(redact(text), expected);
        }
    }

    #[test]
    fn a_secret_at_the_edge_of_an_excerpt_is_not_left_in_part() {
        hide("request-token-at-the-edge");
        assert_eq!(excerpt("x request-token-at-the-edge", 13), "x [REDACTED]");
    }

    #[test]
    fn tokens_are_hidden_by_shape() {
        assert_eq!(redact("t=eyJhbGci.eyJzdWIi.c2ln."), "t=[REDACTED].");
        assert_eq!(redact("ghs_0123456789abcdefXYZ!"), "[REDACTED]!");
    }
}
