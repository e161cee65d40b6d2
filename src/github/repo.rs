//! Names of repositories and accounts, checked so that they are safe in a path or a query.

use std::fmt;

const MAX_NAME_BYTES: usize = 100;

/// `owner/name`, in lower case.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Repo(String);

fn is_name(text: &str, punctuation: &[u8]) -> bool {
    let fits = |byte: u8| byte.is_ascii_alphanumeric() || punctuation.contains(&byte);
    (1..=MAX_NAME_BYTES).contains(&text.len()) && text.bytes().all(fits)
}

/// Whether `text` could name a user or an organisation.
pub fn is_login(text: &str) -> bool {
    is_name(text, b"-_")
}

impl Repo {
    pub fn new(owner: &str, name: &str) -> Option<Self> {
        let is_valid = is_login(owner) && is_name(name, b"-_.") && !matches!(name, "." | "..");
        is_valid.then(|| Self(format!("{owner}/{name}").to_ascii_lowercase()))
    }

    pub fn parse(full_name: &str) -> Option<Self> {
        let (owner, name) = full_name.split_once('/')?;
        Self::new(owner, name)
    }

    pub fn full_name(&self) -> &str {
        &self.0
    }

    pub(crate) fn has_same_owner(&self, other: &Self) -> bool {
        self.owner_and_name().0 == other.owner_and_name().0
    }

    pub fn owner_and_name(&self) -> (&str, &str) {
        self.0.split_once('/').unwrap_or_default()
    }
}

impl fmt::Display for Repo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
