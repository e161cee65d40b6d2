//! A call's arguments, read the one way that a server can read them.

use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::github::{Repo, is_login};
use crate::rpc::{Fault, Json, Object};

/// The arguments that a verdict depends on.
const JUDGED: [&str; 13] = [
    "owner",
    "repo",
    "org",
    "method",
    "sha",
    "ref",
    "tree_sha",
    "path",
    "query",
    "fields",
    "pullNumber",
    "related_owner",
    "related_repo",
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

pub struct Arguments(Object);

/// A place that a search is limited to.
pub enum Qualifier {
    Repo(Repo),
    Owner(String),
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

    pub fn into_json(self) -> Json {
        self.0.into()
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

    pub fn number(&self, name: &str) -> Result<u32, Fault> {
        let digits = self.0.get(name).map_or("", |value| value.text());
        let digits = digits.trim_matches('"').trim_end_matches(".0");
        // Some decoders read a leading zero as octal.
        let number = digits
            .parse()
            .ok()
            .filter(|_| !digits.starts_with(['0', '+']));
        number.ok_or_else(|| refuse(format!("`{name}` must be a positive whole number")))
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

    /// The other repository that a dependency between issues changes, if the call names one.
    pub fn related_repo(&self) -> Result<Option<Repo>, Fault> {
        let (owner, name) = (self.text("related_owner")?, self.text("related_repo")?);
        if owner.is_none() && name.is_none() {
            return Ok(None);
        }
        let owner = owner.or(self.text("owner")?).unwrap_or_default();
        let name = name.or(self.text("repo")?).unwrap_or_default();
        let repo = Repo::new(&owner, &name).map(Some);
        repo.ok_or_else(|| refuse("`related_owner` and `related_repo` must name a repository"))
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

/// Whether a file is of a kind that tends to hold secrets.
pub fn is_sensitive(path: &str) -> bool {
    const MARKS: [&str; 9] = [
        ".env",
        ".key",
        ".pem",
        ".p12",
        ".pfx",
        "id_rsa",
        "id_dsa",
        "id_ecdsa",
        "id_ed25519",
    ];
    const WORDS: [&str; 4] = ["secret", "credential", "password", "token"];
    let path = percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let segments = path.split('/').filter(|part| !matches!(*part, "" | "."));
    let segments: Vec<_> = segments.collect();
    let file = segments.last().copied().unwrap_or_default();
    let is_marked =
        |mark: &&str| file.ends_with(mark) || segments.iter().any(|part| part.starts_with(mark));
    matches!(segments[..], [".github", "workflows", _, ..])
        || MARKS.iter().any(is_marked)
        || WORDS.iter().any(|word| file.contains(word))
}
