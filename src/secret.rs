//! Secrets, and keeping them out of text that leaves the process.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, AhoCorasickKind, MatchKind};
use parking_lot::RwLock;
use regex::Regex;

pub const REDACTED: &str = "[REDACTED]";

/// Hiding shorter values, such as `1` or `true`, would garble every log line.
const SHORTEST_HIDDEN: usize = 6;

/// A value that must not be printed. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Hash, serde::Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(value: impl Into<String>) -> Self {
        Self(value.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(REDACTED)
    }
}

/// Takes as long wherever the two differ.
pub fn are_equal(one: &[u8], other: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(one, other).is_ok()
}

/// `bytes` bytes from the kernel's generator, in hex.
#[expect(clippy::expect_used, reason = "no key is safe without randomness")]
pub fn random_hex(bytes: usize) -> String {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).expect("the system's random generator failed");
    hex(&random)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Default)]
struct Hidden {
    values: BTreeSet<String>,
    /// The forms of each [`Hiding`], and how many hold them.
    held: BTreeMap<String, usize>,
    /// Built on first use, so that registering many values stays linear.
    searcher: Option<AhoCorasick>,
}

static HIDDEN: LazyLock<RwLock<Hidden>> = LazyLock::new(RwLock::default);

/// JWTs and GitHub's tokens are found by shape: they rotate, and a list of them would only grow.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static TOKEN_SHAPES: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)eyJ[\w-]{4,}\.[\w-]{4,}\.[\w-]*|gh[pousr]_\w{16,}|github_pat_\w{16,}|Bearer [\w.~+/=-]{16,}")
        .expect("a valid pattern")
});

/// Makes [`redact`] hide `value` from now on: as it is, JSON-escaped, URL-encoded, and line by line.
pub fn hide(value: &str) {
    hide_forms(forms_of(value).iter().map(String::as_str));
}

/// Like [`hide`], until it is dropped. It is for secrets that rotate, whose list would only grow.
pub(crate) struct Hiding(Vec<Secret>);

impl Hiding {
    pub fn new(value: &str) -> Self {
        let forms = forms_of(value);
        let mut hidden = HIDDEN.write();
        for form in &forms {
            *hidden.held.entry(form.clone()).or_default() += 1;
        }
        hidden.searcher = None;
        Self(forms.into_iter().map(Secret).collect())
    }

    pub fn forms(&self) -> &[Secret] {
        &self.0
    }
}

impl Drop for Hiding {
    fn drop(&mut self) {
        let mut hidden = HIDDEN.write();
        for form in &self.0 {
            hidden
                .held
                .entry(form.0.clone())
                .and_modify(|holders| *holders -= 1);
        }
        hidden.held.retain(|_, holders| *holders > 0);
        hidden.searcher = None;
    }
}

fn forms_of(value: &str) -> BTreeSet<String> {
    let escape = |text: &str| {
        let quoted = serde_json::Value::from(text).to_string();
        quoted[1..quoted.len() - 1].to_owned()
    };
    // A tool's result is often JSON inside a JSON string.
    let once = escape(value);
    // Go also escapes HTML's characters, and PHP the slash.
    let by_go = once
        .replace('&', "\\u0026")
        .replace('<', "\\u003c")
        .replace('>', "\\u003e");
    // .NET and Gson escape what base64 has.
    let (by_dotnet, by_gson) = (once.replace('+', "\\u002B"), by_go.replace('=', "\\u003d"));
    let in_a_url = String::from_iter(url::form_urlencoded::byte_serialize(value.as_bytes()));
    let escaped = [once.replace('/', "\\/"), by_dotnet, by_gson, by_go, once];
    let twice = escaped.each_ref().map(|form| escape(form));
    let without_scheme = ["Bearer ", "Basic ", "token "]
        .iter()
        .filter_map(|scheme| value.strip_prefix(scheme));
    let forms = escaped
        .iter()
        .chain(&twice)
        .map(String::as_str)
        .chain([value, &in_a_url])
        .chain(value.lines())
        .chain(without_scheme);
    worth_hiding(forms).map(String::from).collect()
}

fn worth_hiding<'text>(
    forms: impl Iterator<Item = &'text str>,
) -> impl Iterator<Item = &'text str> {
    forms
        .map(str::trim)
        .filter(|form| form.len() >= SHORTEST_HIDDEN)
}

/// Every text that is hidden, for another process of ours to [`hide_forms`].
pub(crate) fn hidden_forms() -> Vec<String> {
    HIDDEN.read().values.iter().cloned().collect()
}

pub(crate) fn hide_forms<'text>(forms: impl Iterator<Item = &'text str>) {
    let mut hidden = HIDDEN.write();
    for form in worth_hiding(forms) {
        if hidden.values.insert(form.to_owned()) {
            hidden.searcher = None;
        }
    }
}

/// `text` without registered secrets or anything shaped like a token.
pub fn redact(text: &str) -> Cow<'_, str> {
    match redact_registered(text) {
        Cow::Borrowed(text) => TOKEN_SHAPES.replace_all(text, REDACTED),
        Cow::Owned(text) => TOKEN_SHAPES
            .replace_all(&text, REDACTED)
            .into_owned()
            .into(),
    }
}

/// The start of `text`. It is redacted before it is cut, since half a secret would not be recognised.
pub(crate) fn excerpt(text: &str, max_characters: usize) -> String {
    redact(text).trim().chars().take(max_characters).collect()
}

fn redact_registered(text: &str) -> Cow<'_, str> {
    let built = HIDDEN.read().searcher.clone();
    let Some(searcher) = built.or_else(build_searcher) else {
        return REDACTED.into();
    };
    let mut redacted = String::new();
    let mut copied = 0;
    for found in searcher.find_iter(text) {
        redacted.push_str(&text[copied..found.start()]);
        redacted.push_str(REDACTED);
        copied = found.end();
    }
    if copied == 0 {
        return text.into();
    }
    (redacted + &text[copied..]).into()
}

fn build_searcher() -> Option<AhoCorasick> {
    let mut hidden = HIDDEN.write();
    hidden.searcher = AhoCorasick::builder()
        .match_kind(MatchKind::LeftmostLongest)
        // Its "rare" bytes are common in JSON, so it costs more than it saves.
        .prefilter(false)
        // The default would take megabytes for a few tokens of a kilobyte each.
        .kind((!hidden.held.is_empty()).then_some(AhoCorasickKind::ContiguousNFA))
        .build(hidden.values.iter().chain(hidden.held.keys()))
        .ok();
    hidden.searcher.clone()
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
    fn a_rotating_secret_is_hidden_while_anyone_holds_it() {
        let [first, second] = ["rotating/secret"; 2].map(Hiding::new);
        drop(first);
        assert_eq!(redact(r"rotating\/secret"), REDACTED);
        drop(second);
        assert_eq!(redact("rotating/secret"), "rotating/secret");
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
