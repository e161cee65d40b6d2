//! What can be told of a secret from its text alone.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

use super::REDACTED;

const SHORTEST_RANDOM_RUN: usize = 16;
/// Between digits and other characters. Names such as `AdventureWorks2019` have fewer.
const FEWEST_SWITCHES: usize = 4;

/// JWTs and GitHub's tokens are found by shape: they rotate, and a list of them would only grow.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static TOKEN_SHAPES: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)eyJ[\w-]{4,}\.[\w-]{4,}\.[\w-]*|gh[pousr]_\w{16,}|github_pat_\w{16,}|Bearer [\w.~+/=-]{16,}")
        .expect("a valid pattern")
});

pub(super) fn without_tokens(text: &str) -> Cow<'_, str> {
    TOKEN_SHAPES.replace_all(text, REDACTED)
}

/// Whether `value` is a token by its shape, or one word with a long run of mixed letters and digits.
/// A UUID is not, since that is more often an ID.
pub(crate) fn looks_random(value: &str) -> bool {
    let is_mixed = |run: &str| {
        let switches = (run.as_bytes().windows(2))
            .filter(|it| it[0].is_ascii_digit() != it[1].is_ascii_digit());
        run.len() >= SHORTEST_RANDOM_RUN && switches.count() >= FEWEST_SWITCHES
    };
    let is_one_word = (value.chars()).all(|c| c.is_ascii_alphanumeric() || "-_.~+/=".contains(c));
    is_one_word && (value.split(['-', '_', '.', '/']).any(is_mixed) || TOKEN_SHAPES.is_match(value))
}
