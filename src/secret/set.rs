//! A set of secret values, and finding them in text in each form that a server may give them.

use std::borrow::Cow;
use std::collections::{BTreeSet, VecDeque};
use std::fmt::Write;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use aho_corasick::{AhoCorasick, AhoCorasickKind, MatchKind};
use parking_lot::RwLock;
use regex::Regex;

use super::REDACTED;
use super::beginnings::Beginnings;

/// Hiding shorter values, such as `1` or `true`, would garble every log line.
const SHORTEST_HIDDEN: usize = 6;
/// Past this, the oldest token is forgotten even if it is still valid.
const MAX_TOKENS: usize = 1024;
/// A server's clock may be behind ours, and verifiers allow for that on top.
const GRACE_AFTER_EXPIRY: Duration = Duration::from_secs(600);
/// Past this, the quickest kind of automaton would take megabytes.
const MAX_BYTES_FOR_DFA: usize = 2048;

/// The strings and the numbers of valid JSON.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static JSON_SCALARS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#""(?:[^"\\]|\\.)*"|-?[0-9][0-9.eE+-]*"#).expect("a valid pattern")
});

#[derive(Default)]
pub(crate) struct Secrets(RwLock<Members>);

#[derive(Default)]
struct Members {
    lasting_forms: BTreeSet<String>,
    /// The oldest first, each with when it stops being worth hiding.
    tokens: VecDeque<(String, Option<Instant>)>,
    /// Built on first use, so that adding many values stays linear.
    searcher: OnceLock<Arc<Searcher>>,
}

struct Searcher {
    forms: BTreeSet<String>,
    beginnings: Option<Beginnings>,
    whole: OnceLock<Option<AhoCorasick>>,
}

impl Secrets {
    pub fn add(&self, value: &str) {
        self.add_forms(forms_of(value).iter().map(String::as_str));
    }

    /// Only these very texts.
    pub fn add_forms<'text>(&self, forms: impl Iterator<Item = &'text str>) {
        let mut members = self.0.write();
        for form in forms
            .map(str::trim)
            .filter(|it| it.len() >= SHORTEST_HIDDEN)
        {
            if members.lasting_forms.insert(form.to_owned()) {
                members.searcher.take();
            }
        }
    }

    /// For a secret that rotates. `valid_for` is `None` if its issuer did not say.
    pub fn add_token(&self, token: &str, valid_for: Option<Duration>) {
        if (self.0.read().tokens.iter().rev()).any(|(known, _)| known == token) {
            return;
        }
        let (mut members, now) = (self.0.write(), Instant::now());
        (members.tokens).retain(|(_, until)| until.is_none_or(|until| now < until));
        if members.tokens.len() == MAX_TOKENS {
            members.tokens.pop_front();
        }
        let until =
            valid_for.and_then(|life| now.checked_add(life.checked_add(GRACE_AFTER_EXPIRY)?));
        members.tokens.push_back((token.into(), until));
        members.searcher.take();
    }

    pub fn is_empty(&self) -> bool {
        self.0.read().is_empty()
    }

    pub fn lasting_forms(&self) -> Vec<String> {
        self.0.read().lasting_forms.iter().cloned().collect()
    }

    /// `text` without the secrets in it, but for those at a place that `is_spared`.
    pub fn without<'text>(
        &self,
        text: &'text str,
        is_spared: impl Fn(&Range<usize>) -> bool,
    ) -> Cow<'text, str> {
        let Some(searcher) = self.searcher_if_needed(text) else {
            return text.into();
        };
        let found = searcher.find_in(text).into_iter();
        replaced(
            text,
            found.filter(|at| !is_spared(at)).map(|at| (at, REDACTED)),
        )
    }

    /// A copy of the valid `json` if a secret is in it. Only strings and numbers change, so it stays valid.
    pub fn without_in_json(&self, json: &str) -> Option<String> {
        let searcher = self.searcher_if_needed(json)?;
        let mut changes = Vec::new();
        for scalar in JSON_SCALARS.find_iter(json) {
            let (start, text) = (scalar.start() + 1, scalar.as_str());
            let Some(inside) = text.strip_prefix('"').and_then(|it| it.strip_suffix('"')) else {
                let is_secret = !searcher.find_in(text).is_empty();
                changes.extend(is_secret.then(|| (scalar.range(), "\"[REDACTED]\"")));
                continue;
            };
            let mut done = 0;
            for found in searcher.find_in(inside) {
                if found.end > done {
                    let from = escape_around(inside, done, found.start.max(done)).start;
                    done = escape_around(inside, from, found.end).end;
                    changes.push((start + from..start + done, REDACTED));
                }
            }
        }
        (!changes.is_empty()).then(|| replaced(json, changes.into_iter()).into())
    }

    fn searcher_if_needed(&self, text: &str) -> Option<Arc<Searcher>> {
        let members = self.0.read();
        if members.is_empty() {
            return None;
        }
        let searcher = members
            .searcher
            .get_or_init(|| Searcher::of(&members).into());
        let may_have_one =
            (searcher.beginnings.as_ref()).is_none_or(|it| it.are_in(text.as_bytes()));
        may_have_one.then(|| searcher.clone())
    }
}

impl Members {
    fn is_empty(&self) -> bool {
        self.lasting_forms.is_empty() && self.tokens.is_empty()
    }
}

impl Searcher {
    fn of(members: &Members) -> Self {
        let mut forms = members.lasting_forms.clone();
        forms.extend(members.tokens.iter().flat_map(|(token, _)| forms_of(token)));
        Self {
            beginnings: Beginnings::of(forms.iter().map(String::as_str)),
            whole: OnceLock::new(),
            forms,
        }
    }

    /// If it cannot search, all of `text` counts as a secret.
    fn find_in(&self, text: &str) -> Vec<Range<usize>> {
        let whole = self.whole.get_or_init(|| {
            let bytes: usize = self.forms.iter().map(String::len).sum();
            AhoCorasick::builder()
                .match_kind(MatchKind::LeftmostLongest)
                // Its "rare" bytes are common in JSON, so it costs more than it saves.
                .prefilter(false)
                .kind((bytes > MAX_BYTES_FOR_DFA).then_some(AhoCorasickKind::ContiguousNFA))
                .build(&self.forms)
                .ok()
        });
        match whole {
            Some(whole) => whole.find_iter(text).map(|found| found.range()).collect(),
            None => std::iter::once(0..text.len()).collect(),
        }
    }
}

/// `changes` are in order, and do not overlap.
fn replaced<'text>(
    text: &'text str,
    changes: impl Iterator<Item = (Range<usize>, &'static str)>,
) -> Cow<'text, str> {
    let (mut copy, mut copied) = (String::new(), 0);
    for (range, replacement) in changes {
        copy.extend([&text[copied..range.start], replacement]);
        copied = range.end;
    }
    match copy.is_empty() {
        true => text.into(),
        false => (copy + &text[copied..]).into(),
    }
}

/// The escape of a JSON string that a cut `at` would split, or else the empty range there. No escape
/// is split at `from`.
fn escape_around(inside: &str, mut from: usize, at: usize) -> Range<usize> {
    let bytes = inside.as_bytes();
    while let Some(distance) = memchr::memchr(b'\\', &bytes[from..at]) {
        let start = from + distance;
        from = start
            + if bytes.get(start + 1) == Some(&b'u') {
                6
            } else {
                2
            };
        if from > at {
            return start..from;
        }
    }
    at..at
}

/// `value` as it is, URL-encoded, and as JSON libraries escape it.
fn forms_of(value: &str) -> BTreeSet<String> {
    // Nothing escapes most tokens, and there may be a thousand.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if value.len() >= SHORTEST_HIDDEN && value.bytes().all(is_plain) {
        return [value.into()].into();
    }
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
    // Python escapes all that is not ASCII.
    let by_python = once.encode_utf16().fold(String::new(), |mut text, unit| {
        match u8::try_from(unit).ok().filter(u8::is_ascii) {
            Some(ascii) => text.push(ascii.into()),
            None => _ = write!(text, "\\u{unit:04x}"),
        }
        text
    });
    let in_a_url = String::from_iter(url::form_urlencoded::byte_serialize(value.as_bytes()));
    let escaped = [
        once.replace('/', "\\/"),
        by_dotnet,
        by_gson,
        by_go,
        by_python,
        once,
    ];
    let twice = escaped.each_ref().map(|form| escape(form));
    let forms = escaped.iter().chain(&twice).map(String::as_str);
    let forms = forms.chain([value, &in_a_url]).map(str::trim);
    forms
        .filter(|it| it.len() >= SHORTEST_HIDDEN)
        .map(String::from)
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn without(secret: &str, json: &str) -> Option<String> {
        let secrets = Secrets::default();
        secrets.add(secret);
        secrets.without_in_json(json)
    }

    #[test]
    fn only_the_secret_changes_and_the_json_stays_whole() {
        for (secret, json, expected) in [
            (
                "key-0123",
                r#"{"a": 1.50, "b":"\u00e9 key-0123\n"}"#,
                Some(r#"{"a": 1.50, "b":"\u00e9 [REDACTED]\n"}"#),
            ),
            (
                "pässwort-1",
                r#""p\u00e4sswort-1""#,
                Some(r#""[REDACTED]""#),
            ),
            (
                "1234567890123456",
                "[1234567890123456]",
                Some(r#"["[REDACTED]"]"#),
            ),
            ("n-secret-1", r#""a\n-secret-1""#, Some(r#""a[REDACTED]""#)),
            ("secret-1\\", r#""secret-1\"b""#, Some(r#""[REDACTED]b""#)),
            (r#"one","two"#, r#"["one","two"]"#, None),
        ] {
            assert_eq!(without(secret, json).as_deref(), expected, "{secret}");
        }
    }

    #[test]
    fn any_secret_leaves_any_json_valid_and_without_it() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = |length| {
            let letters = [
                'a', 'n', 'u', '0', '"', '\\', '/', '\n', '\u{1}', 'é', ',', '😀',
            ];
            String::from_iter((0..length).map(|_| letters[random.usize(..letters.len())]))
        };
        for _ in 0..200 {
            let secret = format!("{}k{}", text(3), text(4)).replace('\n', "n");
            let said = format!("{}{secret}{secret}{}", text(5), text(5));
            let json = json!({ "once": said, "twice": json!([said]).to_string() }).to_string();
            let left: Value = serde_json::from_str(&without(&secret, &json).unwrap()).unwrap();
            assert!(!left.to_string().contains('k'), "{secret:?} in {left}");
        }
    }

    #[test]
    fn a_token_is_hidden_until_it_has_expired_or_too_many_have_followed() {
        let secrets = Secrets::default();
        let is_hidden = |token: &str| secrets.without(token, |_| false) == REDACTED;
        secrets.add_token("expired-token", Some(Duration::ZERO));
        secrets.add_token("lasting-token", None);
        assert!(is_hidden("expired-token"));
        secrets.0.write().tokens[0].1 = Some(Instant::now());
        (1..MAX_TOKENS).for_each(|n| secrets.add_token(&format!("later-{n}"), Some(Duration::MAX)));
        assert!(!is_hidden("expired-token") && is_hidden("lasting-token"));
        secrets.add_token("one-too-many", None);
        assert!(!is_hidden("lasting-token"));
    }
}
