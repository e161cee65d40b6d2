//! A REST request's path and query, decoded as GitHub would and then written anew, so that what is
//! sent is what was judged.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Map, Value};
use url::form_urlencoded;

use super::Refusal;
use super::routes::{Judged, ROUTES};
use crate::github::Repo;
use crate::guard::rules::{self, Rule};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b':')
    .remove(b'@');
/// The query's parameters that a verdict depends on, and the arguments that they become.
const JUDGED: [(&str, &str); 3] = [("q", "query"), ("sha", "sha"), ("ref", "ref")];

const FILES_TOOL: &str = "get_file_contents";

pub(crate) struct Route {
    segments: Vec<String>,
    query: Vec<(String, String)>,
    /// `None` for a route that is not in the table.
    judged: Option<Judged>,
    captured: Map<String, Value>,
}

fn malformed(reason: &str) -> Refusal {
    Refusal::Malformed(reason.into())
}

impl Route {
    /// `path` is within the API.
    pub fn find(path: &str, query: &str) -> Result<Self, Refusal> {
        let inner = path.strip_prefix('/').unwrap_or(path);
        let decode = |segment| Some(percent_decode_str(segment).decode_utf8().ok()?.into_owned());
        let as_sent = inner
            .split_terminator('/')
            .map(decode)
            .collect::<Option<Vec<_>>>();
        let as_sent = as_sent.ok_or_else(|| malformed("the path is not UTF-8"))?;
        let split = as_sent.iter().flat_map(|segment| segment.split('/'));
        let segments = Vec::from_iter(split.map(String::from));
        let is_odd = |segment: &String| {
            matches!(segment.as_str(), "" | "." | "..") || segment.contains(char::is_control)
        };
        if segments.iter().any(is_odd) {
            return Err(malformed(
                "the path has an empty, `.` or `..` segment, or a control character",
            ));
        }
        let query = form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        let found = find_in_table(&segments);
        // A name may need its encoded slash, which stays if the route is the same either way.
        let is_unambiguous = found.is_some() && found == find_in_table(&as_sent);
        let (row, captured) = found.unzip();
        Ok(Self {
            segments: if is_unambiguous { as_sent } else { segments },
            query,
            judged: row.map(|row| ROUTES[row].0),
            captured: captured.unwrap_or_default(),
        })
    }

    pub fn path(&self) -> String {
        let escaped = self
            .segments
            .iter()
            .map(|segment| utf8_percent_encode(segment, ESCAPED).to_string());
        format!("/{}", Vec::from_iter(escaped).join("/"))
    }

    /// The path and the query.
    pub fn target(&self) -> String {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(&self.query)
            .finish();
        [self.path(), query].join("?").trim_end_matches('?').into()
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        self.query.iter().any(|(key, _)| key == name)
    }

    pub fn is_known(&self) -> bool {
        self.judged.is_some()
    }

    pub fn is_open(&self) -> bool {
        matches!(self.judged, Some(Judged::Never))
    }

    pub(super) fn gives_files(&self) -> bool {
        matches!(self.judged, Some(Judged::Files))
    }

    pub fn name(&self) -> &'static str {
        match self.judged {
            Some(Judged::As(name) | Judged::By(name, _)) => name.split('.').next().unwrap_or(name),
            Some(Judged::Files) => FILES_TOOL,
            Some(Judged::Never) => "metadata",
            None => "unknown_route",
        }
    }

    /// With `wants_text`, GitHub gives a pull request or a commit as text.
    pub(super) fn rule(&self, wants_text: bool) -> Option<Rule> {
        let name = match self.judged? {
            Judged::As("pull_request_read.get") if wants_text => "pull_request_read.get_diff",
            Judged::As("get_commit") if wants_text => FILES_TOOL,
            Judged::Files => FILES_TOOL,
            Judged::As(name) => name,
            Judged::By(_, rule) => return Some(rule),
            Judged::Never => return None,
        };
        let (tool, method) = name.split_once('.').unzip();
        rules::find(tool.unwrap_or(name), method)
    }

    /// GitHub's own links to a next page, or to a renamed repository, name it by this.
    pub(super) fn repo_id(&self) -> Option<u64> {
        match &self.segments[..] {
            [first, id, ..] if first == "repositories" => id.parse().ok(),
            _ => None,
        }
    }

    /// `by_id` is the repository that [`Self::repo_id`] names.
    pub(super) fn arguments(&self, by_id: Option<Repo>) -> Result<Map<String, Value>, Refusal> {
        let mut arguments = self.captured.clone();
        let place = match &self.segments[..] {
            [first, owner, name, ..] if first == "repos" => Some((owner.as_str(), name.as_str())),
            _ => by_id.as_ref().map(Repo::owner_and_name),
        };
        if let Some((owner, name)) = place {
            arguments.extend([("owner".into(), owner.into()), ("repo".into(), name.into())]);
        }
        // A rule that holds at more than one level is told which by this.
        let level = if place.is_some() {
            "repository"
        } else {
            "organization"
        };
        arguments.insert("level".into(), level.into());
        if let Some(Value::String(range)) = arguments.remove("range") {
            let ends = range.split_once("...").or(range.split_once(".."));
            let (base, head) = ends.unwrap_or((&range, &range));
            arguments.extend([
                ("tree_sha".into(), base.into()),
                ("sha".into(), head.into()),
            ]);
        }
        for (key, value) in &self.query {
            // GitHub reads `ref[]` and `[ref]` as forms of `ref`.
            let bare = key.split(['[', ']']).find(|part| !part.is_empty());
            let Some((plain, name)) = JUDGED.iter().find(|(plain, _)| Some(*plain) == bare) else {
                continue;
            };
            if key != plain
                || arguments
                    .insert((*name).into(), value.as_str().into())
                    .is_some()
            {
                return Err(malformed(&format!(
                    "`{plain}` must be given once, and plainly"
                )));
            }
        }
        Ok(arguments)
    }
}

/// The row, and what its pattern captures.
fn find_in_table(segments: &[String]) -> Option<(usize, Map<String, Value>)> {
    let in_repo = match segments {
        [first, _, _, rest @ ..] if first == "repos" => Some(rest),
        [first, id, rest @ ..] if first == "repositories" && is_number(id) => Some(rest),
        _ => None,
    };
    ROUTES.iter().enumerate().find_map(|(row, (_, patterns))| {
        let mut found = patterns.split_whitespace().filter_map(|pattern| {
            match &Vec::from_iter(pattern.split('/'))[..] {
                ["~", steps @ ..] => captures(steps, in_repo?),
                ["", ""] => captures(&[], segments),
                steps => captures(steps, segments),
            }
        });
        Some((row, found.next()?))
    })
}

fn is_number(segment: &str) -> bool {
    segment.bytes().all(|byte| byte.is_ascii_digit())
}

/// A pattern has at most one `*`, which takes the segments that the other steps leave.
fn captures(steps: &[&str], mut segments: &[String]) -> Option<Map<String, Value>> {
    let spare = segments.len().checked_sub(steps.len())?;
    let mut captured = Map::new();
    for step in steps {
        let (sigil, name) = step.split_at(1);
        let (taken, rest) = segments.split_at_checked(if sigil == "*" { 1 + spare } else { 1 })?;
        match sigil {
            "#" if !is_number(&taken[0]) => return None,
            ":" | "#" | "*" if name.is_empty() => {}
            ":" | "#" | "*" => _ = captured.insert(name.into(), taken.join("/").into()),
            _ if taken[0] != *step => return None,
            _ => {}
        }
        segments = rest;
    }
    segments.is_empty().then_some(captured)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pattern_is_reachable_and_has_a_rule_for_reading() {
        for (place, (judged, patterns)) in ROUTES.iter().enumerate() {
            for pattern in patterns.split_whitespace() {
                let example =
                    pattern
                        .split('/')
                        .map(|step| match step.get(..1).unwrap_or_default() {
                            "~" => "repos/o/r",
                            "#" => "1",
                            ":" => "x",
                            "*" => "x/y",
                            _ => step,
                        });
                let Ok(route) = Route::find(&Vec::from_iter(example).join("/"), "") else {
                    panic!("{pattern}");
                };
                let own = Route {
                    judged: Some(*judged),
                    ..Route::find("", "").ok().unwrap()
                };
                assert_eq!(route.name(), own.name(), "row {place}: {pattern}");
                assert!(
                    route.is_open() || matches!(route.rule(false), Some(Rule::Read(..))),
                    "{pattern}"
                );
            }
        }
    }
}
