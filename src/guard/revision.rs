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
    /// Hex digits.
    Commit(String),
    /// A branch or tag if one has this name, and otherwise any commit.
    PerhapsNamed(String),
    /// An expression, or a ref outside branches and tags.
    Unknown,
}

fn is_hex(text: &str) -> bool {
    (4..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The rules of `git check-ref-format`. Other white space is out too, since a server may trim it.
fn is_ref_name(text: &str) -> bool {
    let is_banned =
        |letter: char| letter.is_control() || letter.is_whitespace() || "~^:?*[\\".contains(letter);
    let is_fit =
        |part: &str| !part.is_empty() && !part.starts_with('.') && !part.ends_with(".lock");
    text.split('/').all(is_fit)
        && !text.contains(is_banned)
        && !text.contains("..")
        && !text.contains("@{")
        && !text.ends_with('.')
        && text != "@"
}

impl Revision {
    /// A server that puts `text` in a URL unescaped ends it at a `#`, and GitHub decodes the rest
    /// and may take its ending for a format.
    pub fn readings(text: &str) -> Vec<Self> {
        let cut = text.split('#').next().unwrap_or_default();
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
        let bare = [".diff", ".patch", ".json"]
            .iter()
            .find_map(|format| text.strip_suffix(format));
        let mut readings: Vec<_> = [
            text,
            cut,
            &decoded(text),
            &decoded(cut),
            bare.unwrap_or(text),
        ]
        .into_iter()
        .filter(|reading| !reading.is_empty())
        .map(Self::parse)
        .collect();
        readings.dedup();
        readings
    }

    fn parse(text: &str) -> Self {
        if !is_ref_name(text) {
            return Self::Unknown;
        }
        if is_hex(text) {
            return Self::Commit(text.into());
        }
        // Unless a ref has the name, Git reads `anything-g1a2b3c4` as that commit. And in the URL of
        // a file, whatever follows a commit is part of the file's path.
        let ends_in_hash = |part: &str| part.rsplit_once("-g").is_some_and(|(_, end)| is_hex(end));
        let may_be_commit =
            text.split('/').any(ends_in_hash) || text.split('/').next().is_some_and(is_hex);
        let name = text.strip_prefix("refs/").unwrap_or(text);
        let segments: Vec<_> = name.split('/').collect();
        let is_elsewhere = |first: &str| {
            ["pull", "remotes", "refs"].contains(&first.to_ascii_lowercase().as_str())
        };
        match segments[..] {
            ["HEAD" | "main" | "master"] | ["heads", "main" | "master"] => Self::DefaultBranch,
            ["pull", number, "head" | "merge"] => number.parse().map_or(Self::Unknown, Self::Pull),
            ["heads" | "tags", _, ..] if !may_be_commit => Self::Named,
            ["heads" | "tags", _, ..] => Self::PerhapsNamed(name.into()),
            _ if name != text => Self::Unknown,
            [first, ..] if may_be_commit || is_elsewhere(first) => Self::PerhapsNamed(name.into()),
            _ => Self::Named,
        }
    }
}

/// A file, as the server's `repo://` resource templates name it.
pub struct FileUri {
    pub repo: Repo,
    pub revision: String,
}

impl FileUri {
    pub fn parse(uri: &str) -> Option<Self> {
        let rest = uri.strip_prefix("repo://").filter(|rest| !climbs(rest))?;
        let segments: Vec<_> = rest.split('/').collect();
        let [owner, name, rest @ ..] = &segments[..] else {
            return None;
        };
        let revision = match rest {
            ["contents", ..] => "HEAD".into(),
            ["sha", sha, "contents", ..] => (*sha).into(),
            ["refs", kind @ ("heads" | "tags"), name, "contents", ..] => {
                format!("refs/{kind}/{name}")
            }
            ["refs", "pull", number, "head", "contents", ..] => format!("refs/pull/{number}/head"),
            _ => return None,
        };
        Some(Self {
            repo: Repo::new(owner, name)?,
            revision: percent_decode_str(&revision).decode_utf8_lossy().into(),
        })
    }
}
