//! Who wrote an item. REST calls a bot `name[bot]`; GraphQL calls it `name`, as it would a person.

use std::fmt;

use serde_json::Value;

use crate::github::is_login;

const BOT_SUFFIX: &str = "[bot]";
/// REST shows both of the others as the first, which is GitHub's own login.
const COPILOT: [&str; 3] = [
    "copilot",
    "copilot-swe-agent",
    "copilot-pull-request-reviewer",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Nature {
    Person,
    Bot,
    Unstated,
}

#[derive(Debug, Clone)]
pub struct Author {
    /// In lower case, and without `[bot]`.
    pub login: String,
    pub nature: Nature,
}

impl Author {
    /// From an account, or from a bare login.
    pub fn read(account: &Value) -> Option<Self> {
        let written = account.as_str().or(account["login"].as_str())?;
        let written = Some(written.to_lowercase()).filter(|login| !login.is_empty())?;
        let login = written.strip_suffix(BOT_SUFFIX).unwrap_or(&written);
        let nature = match account["__typename"].as_str().or(account["type"].as_str()) {
            _ if login != written || login == COPILOT[0] => Nature::Bot,
            Some("Bot") => Nature::Bot,
            Some(_) => Nature::Person,
            None => Nature::Unstated,
        };
        let login = login.to_owned();
        Some(Self { login, nature })
    }

    /// Takes the author for `nature`, unless the item said otherwise.
    pub fn assumed(&self, nature: Nature) -> Self {
        Self {
            login: self.login.clone(),
            nature: match self.nature {
                Nature::Unstated => nature,
                stated => stated,
            },
        }
    }

    /// Whether `is_listed` holds for a name of this author. A bot also goes by its bare login,
    /// since only the owner of an account can give an app that account's name.
    pub fn is_among(&self, is_listed: impl Fn(&str) -> bool) -> bool {
        let is_listed_bot = |login: &&str| {
            is_listed(login)
                || is_listed(&format!("{login}{BOT_SUFFIX}"))
                || is_listed(&format!("app/{login}"))
        };
        match self.nature {
            Nature::Bot if COPILOT.contains(&&*self.login) => COPILOT.iter().any(is_listed_bot),
            Nature::Bot => is_listed_bot(&&*self.login),
            Nature::Person | Nature::Unstated => is_listed(&self.login),
        }
    }

    /// Whether the login is safe in a path, a query or a log.
    pub fn is_well_formed(&self) -> bool {
        is_login(&self.login)
    }
}

impl fmt::Display for Author {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_suffix = self.nature == Nature::Bot && self.login != COPILOT[0];
        write!(
            f,
            "{}{}",
            self.login,
            if has_suffix { BOT_SUFFIX } else { "" }
        )
    }
}
