//! `gateway.trust`: whose tokens are accepted, and what they open.

use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;
use serde_json::{Map, Value};
use url::Url;

#[derive(Debug, Clone, Deserialize)]
pub struct TrustRule {
    /// As written: it is compared with `iss` byte for byte.
    pub issuer: String,
    pub audience: String,
    #[serde(default)]
    pub claims: IndexMap<String, Pattern>,
    /// `None` opens every server.
    pub servers: Option<IndexSet<String>>,
}

impl TrustRule {
    /// The name of the first claim that the rule asks for and does not get.
    pub fn unmet_by(&self, claims: &Map<String, Value>) -> Option<&str> {
        let is_met = |name, pattern: &Pattern| claims.get(name).is_some_and(|v| pattern.admits(v));
        self.claims
            .iter()
            .find(|(name, pattern)| !is_met(*name, pattern))
            .map(|(name, _)| name.as_str())
    }
}

/// Text in which `*` stands for any text, and nothing else is special.
#[derive(Debug, Clone, Deserialize)]
pub struct Pattern(String);

impl Pattern {
    fn admits(&self, claim: &Value) -> bool {
        match claim {
            Value::String(text) => self.matches(text),
            Value::Number(_) | Value::Bool(_) => self.matches(&claim.to_string()),
            Value::Array(items) => items.iter().any(|item| self.admits(item)),
            Value::Null | Value::Object(_) => false,
        }
    }

    fn matches(&self, text: &str) -> bool {
        let Some((first, rest)) = self.0.split_once('*') else {
            return self.0 == text;
        };
        let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
        let after = |text, part| Some(str::split_once(text, part)?.1);
        text.strip_prefix(first)
            .and_then(|text| text.strip_suffix(last))
            .and_then(|text| middle.split('*').try_fold(text, after))
            .is_some()
    }
}

/// GitHub Actions' issuer on github.com, with an enterprise's slug or without; on ghe.com; or on GHES.
pub fn is_github_issuer(issuer: &str) -> bool {
    Url::parse(issuer).is_ok_and(|url| {
        let host = url.host_str().unwrap_or_default().trim_end_matches('.');
        host.ends_with(".actions.githubusercontent.com")
            || host.ends_with(".ghe.com")
            || url.path().starts_with("/_services/token")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_means_what_the_same_regular_expression_means() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut word = |letters: &[char]| -> String {
            let length = random.usize(..6);
            (0..length)
                .map(|_| letters[random.usize(..letters.len())])
                .collect()
        };
        for _ in 0..200 {
            let pattern = word(&['a', '/', '?', '*', '*']);
            let parts: Vec<_> = pattern.split('*').map(regex::escape).collect();
            let expression = regex::Regex::new(&format!("^(?s){}$", parts.join(".*")));
            let pattern = Pattern(pattern);
            for _ in 0..100 {
                let text = word(&['a', 'a', 'A', '/', '?', '\n', 'é']);
                let expected = expression.as_ref().map(|regex| regex.is_match(&text));
                assert_eq!(Ok(pattern.matches(&text)), expected, "{pattern:?} {text:?}");
            }
        }
    }
}
