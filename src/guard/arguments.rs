//! A call's arguments, read the one way that a server can read them.

use std::str::FromStr;

use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::github::{Repo, is_login};
use crate::rpc::{Fault, Json, Object};

/// The arguments that a verdict depends on.
const JUDGED: [&str; 22] = [
    "owner",
    "repo",
    "org",
    "level",
    "method",
    "sha",
    "ref",
    "tree_sha",
    "query",
    "fields",
    "pullNumber",
    "related_owner",
    "related_repo",
    "parent_owner",
    "parent_repo",
    "resource_id",
    "run_id",
    "job_id",
    "artifact_id",
    "project_number",
    "view_id",
    "status_update_id",
];
/// Prose. Any other string may end up in the path of a request to GitHub.
const FREE_TEXT: [&str; 8] = [
    "body",
    "content",
    "title",
    "message",
    "description",
    "query",
    "commit_title",
    "commit_message",
];

const MAX_DIGITS: usize = 15;

pub struct Arguments(Object);

/// A place that a search is limited to.
pub enum Qualifier {
    Repo(Repo),
    Owner(String),
}

pub fn missing(name: &str) -> Fault {
    refuse(format!("`{name}` is missing"))
}

pub fn refuse(reason: impl std::fmt::Display) -> Fault {
    Fault::denied(format!("the guard cannot judge this call: {reason}"))
}

impl Arguments {
    pub fn read(sent: Option<&Json>) -> Result<Self, Fault> {
        let arguments = match sent.filter(|sent| **sent != Json::NULL) {
            Some(sent) => (sent.object()).ok_or_else(|| refuse("`arguments` must be an object"))?,
            None => Object::new(),
        };
        if let Some(name) = arguments.ambiguous(&JUDGED) {
            return Err(refuse(format!("`{name}` must appear once, spelt so")));
        }
        for (name, value) in arguments.iter() {
            let is_string = value.text().starts_with('"');
            if is_string
                && !FREE_TEXT.contains(&&*name)
                && value.string().is_none_or(|text| climbs(&text))
            {
                return Err(refuse("an argument has a `..` segment, or is not Unicode"));
            }
        }
        Ok(Self(arguments))
    }

    pub fn to_json(&self) -> Json {
        self.0.to_json()
    }

    /// Every value that is a string.
    pub fn texts(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter_map(|(_, value)| value.decode())
    }

    /// An empty string counts as absent, as it does to the server.
    pub fn text(&self, name: &str) -> Result<Option<String>, Fault> {
        let Some(value) = self.0.get(name).filter(|value| **value != Json::NULL) else {
            return Ok(None);
        };
        let text = value.string();
        let text = text.ok_or_else(|| refuse(format!("`{name}` must be a string")))?;
        Ok(Some(text.into_owned()).filter(|text| !text.is_empty()))
    }

    /// Zero counts as absent, as it does to the server.
    pub fn number<Number: FromStr>(&self, name: &str) -> Result<Option<Number>, Fault> {
        let digits = self.0.get(name).map_or("", |value| value.text());
        let digits = digits.trim_matches('"');
        let digits = digits.strip_suffix(".0").unwrap_or(digits);
        if matches!(digits, "" | "0" | "null") {
            return Ok(None);
        }
        // Some decoders read a leading zero as octal, and the server rounds what is longer.
        let is_plain = !digits.starts_with(['0', '+']) && digits.len() <= MAX_DIGITS;
        let number = digits.parse().ok().filter(|_| is_plain);
        let number =
            number.ok_or_else(|| refuse(format!("`{name}` must be a positive whole number")))?;
        Ok(Some(number))
    }

    pub fn login(&self, name: &str) -> Result<String, Fault> {
        let login = self.text(name)?.filter(|login| is_login(login));
        let login = login.ok_or_else(|| refuse(format!("`{name}` must be an account's name")))?;
        Ok(login.to_ascii_lowercase())
    }

    /// `None` if there is no `repo` and no `default` for it.
    pub fn repo(&self, default: Option<&str>) -> Result<Option<Repo>, Fault> {
        let name = self.text("repo")?;
        let Some(name) = name.as_deref().or(default) else {
            return Ok(None);
        };
        let repo = Repo::new(&self.login("owner")?, name).map(Some);
        repo.ok_or_else(|| refuse("`repo` must be a repository's name, without its owner"))
    }

    /// The other repositories that a write changes, through a dependency or a parent issue.
    pub fn other_repos(&self) -> Result<Vec<Repo>, Fault> {
        let mut repos = Vec::new();
        for [owner_key, name_key] in [
            ["related_owner", "related_repo"],
            ["parent_owner", "parent_repo"],
        ] {
            let (owner, name) = (self.text(owner_key)?, self.text(name_key)?);
            if owner.is_none() && name.is_none() {
                continue;
            }
            let owner = owner.or(self.text("owner")?).unwrap_or_default();
            let name = name.or(self.text("repo")?).unwrap_or_default();
            let repo = Repo::new(&owner, &name);
            repos.push(repo.ok_or_else(|| {
                refuse(format!(
                    "`{owner_key}` and `{name_key}` must name a repository"
                ))
            })?);
        }
        let own = self.repo(None).ok().flatten();
        repos.retain(|repo| Some(repo) != own.as_ref());
        Ok(repos)
    }

    /// Takes `fields` out, since the server would leave out what an item is judged by.
    pub fn take_fields(&mut self) -> Result<Vec<String>, Fault> {
        match self.0.remove("fields").map(|fields| fields.decode()) {
            None | Some(Some(Value::Null)) => Ok(Vec::new()),
            Some(fields) => fields
                .and_then(|fields| serde_json::from_value(fields).ok())
                .ok_or_else(|| refuse("`fields` must be a list of strings")),
        }
    }

    pub fn of_search(query: Option<&str>) -> Result<Self, Fault> {
        Self::read(Some(&serde_json::json!({ "query": query }).into()))
    }

    /// Whether a search plainly keeps to the repositories that it names.
    pub fn searches_only_named_repos(&self) -> bool {
        let query = self.text("query").ok().flatten().unwrap_or_default();
        let query = query.to_lowercase();
        let could_widen = ["org:", "user:", "owner:", ",", "\\"]
            .iter()
            .any(|sign| query.contains(sign))
            || query
                .split(|letter: char| !letter.is_alphanumeric())
                .any(|word| word == "or");
        let named = self.qualifiers().map_or(0, |all| all.len());
        !could_widen && named > 0 && named == query.matches("repo:").count()
    }

    /// The places that a search asks for. This only spares the server a hopeless search: whatever
    /// the query's operators make of them, each item is judged by the repository that it names.
    pub fn qualifiers(&self) -> Result<Vec<Qualifier>, Fault> {
        let query = self.text("query")?.unwrap_or_default().to_lowercase();
        let words = query.split(|letter: char| letter.is_whitespace() || "()".contains(letter));
        let (mut found, mut is_negated, mut is_quoted) = (Vec::new(), false, false);
        for word in words.filter(|word| !word.is_empty()) {
            if let Some((key, values)) = word.split_once(':').filter(|_| !is_negated && !is_quoted)
            {
                let values = values.split(',').map(|value| value.trim_matches('"'));
                found.extend(values.filter_map(|value| match key {
                    "repo" => Repo::parse(value).map(Qualifier::Repo),
                    "org" | "user" | "owner" if is_login(value) => {
                        Some(Qualifier::Owner(value.into()))
                    }
                    _ => None,
                }));
            }
            is_negated = word == "not";
            is_quoted ^= word.matches('"').count() % 2 == 1;
        }
        if self.text("owner")?.is_some() {
            found.extend(self.repo(None)?.map(Qualifier::Repo));
        }
        Ok(found)
    }
}

/// Whether `text` could lead out of the repository that a URL starts in.
pub fn climbs(text: &str) -> bool {
    let once = percent_decode_str(text).decode_utf8_lossy();
    let twice = percent_decode_str(&once).decode_utf8_lossy();
    let mut segments = twice.split(['/', '\\', '?', '#']);
    segments.any(|segment| segment.trim() == "..")
}
