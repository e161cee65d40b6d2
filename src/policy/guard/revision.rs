//! What a `ref` or `sha` names. A repository also serves the commits of its forks and pull requests.

use percent_encoding::percent_decode_str;

use super::arguments::climbs;
use crate::github::Repo;

#[derive(Debug, PartialEq)]
pub enum Revision {
    DefaultBranch,
    /// A branch or tag, which only someone with write access can push.
    Named,
    Pull(u32),
    /// Hex digits, in lower case.
    Commit(String),
    /// An expression, or a ref outside branches and tags.
    Unknown,
}

fn is_hex(text: &str) -> bool {
    (4..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

impl Revision {
    pub fn parse(text: &str) -> Self {
        let is_plain = |letter: char| letter.is_alphanumeric() || "-_./+".contains(letter);
        if !text.chars().all(is_plain) || text.contains("..") {
            return Self::Unknown;
        }
        if is_hex(text) {
            return Self::Commit(text.to_ascii_lowercase());
        }
        // Git reads `anything-g1a2b3c4` as that commit.
        if text.rsplit_once("-g").is_some_and(|(_, end)| is_hex(end)) {
            return Self::Unknown;
        }
        let name = text.strip_prefix("refs/").unwrap_or(text);
        let segments: Vec<_> = name.split('/').collect();
        let is_elsewhere = |first: &str| {
            ["pull", "remotes", "refs"].contains(&first.to_ascii_lowercase().as_str())
        };
        match segments[..] {
            ["HEAD" | "main" | "master"] | ["heads", "main" | "master"] => Self::DefaultBranch,
            ["pull", number, "head" | "merge"] => number.parse().map_or(Self::Unknown, Self::Pull),
            _ if segments.iter().any(|part| matches!(*part, "" | ".")) => Self::Unknown,
            ["heads" | "tags", _, ..] => Self::Named,
            [first, ..] if name == text && !is_elsewhere(first) => Self::Named,
            _ => Self::Unknown,
        }
    }
}

/// A file, as the server's `repo://` resource templates name it.
pub struct FileUri {
    pub repo: Repo,
    pub revision: Revision,
    pub path: String,
}

impl FileUri {
    pub fn parse(uri: &str) -> Option<Self> {
        let rest = uri.strip_prefix("repo://").filter(|rest| !climbs(rest))?;
        let segments: Vec<_> = rest.split('/').collect();
        let [owner, name, rest @ ..] = &segments[..] else {
            return None;
        };
        let named = |text: &str| Revision::parse(&percent_decode_str(text).decode_utf8_lossy());
        let (revision, path) = match rest {
            ["contents", path @ ..] => (Revision::DefaultBranch, path),
            ["sha", sha, "contents", path @ ..] => (named(sha), path),
            [
                "refs",
                kind @ ("heads" | "tags"),
                name,
                "contents",
                path @ ..,
            ] => (named(&format!("refs/{kind}/{name}")), path),
            ["refs", "pull", number, "head", "contents", path @ ..] => {
                (Revision::Pull(number.parse().ok()?), path)
            }
            _ => return None,
        };
        Some(Self {
            repo: Repo::new(owner, name)?,
            revision,
            path: path.join("/"),
        })
    }
}
