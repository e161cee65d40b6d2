//! Which of a server's settings are credentials, to be taken out of all that it sends.
//!
//! Logs hide nearly every setting. Here a mistake corrupts a result, so an ordinary word never counts.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use url::Url;

use super::secrets::{is_fact_of_the_job, is_plain_path, is_public_name};
use super::tree::members;
use super::{Launch, Transport};
use crate::environment::variable;
use crate::secret::{self, Secrets, looks_random};

const SHORTEST_CREDENTIAL: usize = 8;
/// From this length on, letters alone or digits alone are no ordinary word or number.
const LONGER_THAN_A_WORD: usize = 16;
/// How deep values are taken apart, as in a password in a URL in JSON.
const MAX_DEPTH: u8 = 4;
/// A word of a secret's name ends in one of these, as in `PGPASSWORD` and `apiKey`.
const SECRET_ENDINGS: &str =
    "TOKEN SECRET APIKEY PASSWORD PASSWD PASSPHRASE CREDENTIAL CREDENTIALS WEBHOOK";
/// These count only as whole words, which `PATH` and `AUTHOR` show the need for.
const SECRET_WORDS: &str = "AUTH AUTHORIZATION BEARER COOKIE DSN JWT PASS PAT PWD SIG SIGNATURE";
/// A name whose last word is one of these says something about a secret, or names another thing.
const OTHER_ENDINGS: &str = "ID IDS NAME USER USERNAME EMAIL MODE TYPE METHOD REGION HOST DOMAIN \
    ENDPOINT FILE PATH DIR SCOPE SCOPES VERSION SHA COMMIT REF DIGEST ADDRESS MODEL BUCKET";

/// How much a setting's name says that it is a credential.
#[derive(Clone, Copy, PartialEq)]
enum Naming {
    Secret,
    /// As in `SORT_KEY` and `STRIPE_KEY` alike.
    Key,
    Silent,
    Other,
}

impl Naming {
    fn of(name: &str) -> Self {
        let upper = name.to_ascii_uppercase();
        let words = upper.split(|c: char| !c.is_ascii_alphanumeric());
        let is_in = |list: &str, word: &str| list.split_whitespace().any(|each| each == word);
        let is_secret = |word: &str| {
            is_in(SECRET_WORDS, word) || SECRET_ENDINGS.split(' ').any(|it| word.ends_with(it))
        };
        let last = words.clone().next_back().unwrap_or_default();
        let has_key = words.clone().any(|word| word.ends_with("KEY"));
        if is_public_name(name) || is_in(OTHER_ENDINGS, last) || name.ends_with("Id") {
            Self::Other
        } else if words.clone().any(is_secret) || (has_key && upper.contains("API")) {
            Self::Secret
        } else if has_key {
            Self::Key
        } else {
            Self::Silent
        }
    }

    fn is_credential(self, value: &str) -> bool {
        let is_short = value.len() < LONGER_THAN_A_WORD;
        let could_be_word = |joiners: &str| {
            value.len() < SHORTEST_CREDENTIAL
                || (is_short
                    && value
                        .chars()
                        .all(|c| c.is_alphabetic() || joiners.contains(c)))
                || (is_short && value.chars().all(|c| c.is_ascii_digit()))
        };
        // Base64 can start with `/` too.
        let is_path = is_plain_path(value) && (self == Self::Silent || !looks_random(value));
        let is_named_so = match self {
            Self::Secret => !could_be_word(""),
            Self::Key => !could_be_word("_-. "),
            Self::Silent => looks_random(value),
            Self::Other => false,
        };
        is_named_so && !is_path && !is_fact_of_the_job(value)
    }
}

#[derive(Default)]
struct Found(BTreeSet<String>);

impl Transport {
    /// Also hides them from logs.
    pub(crate) fn credentials(&self) -> Secrets {
        let settings = self.settings();
        let mut found = Found::default();
        for (name, value) in &settings {
            found.search(name, value, MAX_DEPTH);
        }
        // As in `X-Partner: ${PARTNER_TOKEN}`, where only the variable's name tells.
        for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
            if let (naming @ (Naming::Secret | Naming::Key), Some(value)) =
                (Naming::of(&name), variable(&name))
                && !value.contains("://")
                && settings
                    .iter()
                    .any(|(_, given)| given.contains(value.trim()))
            {
                found.judge(naming, value.trim());
            }
        }
        let secrets = Secrets::default();
        for value in &found.0 {
            secrets.add(value);
            secret::hide(value);
        }
        secrets
    }

    /// All that the server is given, by name. An argument's name is the option before it.
    fn settings(&self) -> Vec<(String, String)> {
        let stdio = match self {
            Self::Stdio(stdio) => stdio,
            Self::Http(http) => {
                let headers = http.headers.iter().map(|(name, value)| {
                    (
                        name.to_string(),
                        String::from_utf8_lossy(value.as_bytes()).into(),
                    )
                });
                return headers
                    .chain([(String::new(), http.url.to_string())])
                    .collect();
            }
        };
        let arguments = match &stdio.launch {
            Launch::Image(image) => [&image.run_args[..], &image.entrypoint_args].concat(),
            Launch::ContainerRun { args, .. } | Launch::Command { args, .. } => args.clone(),
        };
        let variables =
            (stdio.env.iter()).map(|(name, value)| (name.clone(), value.expose().into()));
        let mut settings = Vec::from_iter(variables);
        // It inherits these, and they may hold a password.
        let proxies = ["HTTP_PROXY", "HTTPS_PROXY"].into_iter();
        settings.extend(proxies.filter_map(|name| Some((name.into(), variable(name)?))));
        let mut option = "";
        for argument in &arguments {
            let is_option = argument.starts_with('-');
            // `-e NAME` passes on the gateway's own variable.
            let passed_on = argument.strip_prefix("--env=").unwrap_or(argument);
            if matches!(option, "-e" | "--env") || passed_on != argument {
                settings.extend(variable(passed_on).map(|value| (passed_on.into(), value)));
            }
            settings.push((if is_option { "" } else { option }.into(), argument.clone()));
            option = if is_option && !argument.contains('=') {
                argument
            } else {
                ""
            };
        }
        settings
    }
}

impl Found {
    /// Finds the credentials that `value` is or holds.
    fn search(&mut self, name: &str, value: &str, depth: u8) {
        let (value, naming) = (value.trim(), Naming::of(name));
        let Some(depth) = depth.checked_sub(1) else {
            return;
        };
        let has_scheme = |(scheme, _): &(&str, &str)| {
            ["bearer", "basic", "token"].contains(&&*scheme.to_ascii_lowercase())
        };
        if let Some((_, token)) = value.split_once(' ').filter(has_scheme) {
            self.judge(Naming::Secret, token.trim());
            let pair = STANDARD
                .decode(token)
                .ok()
                .and_then(|it| String::from_utf8(it).ok());
            if let Some((user, password)) = pair.as_deref().and_then(|it| it.split_once(':')) {
                self.judge_pair(user, password);
            }
        } else if let Some(url) = Url::parse(value).ok().filter(Url::has_host) {
            self.search_url(name, value, &url, depth);
        } else if let Ok(object @ Value::Object(_)) = serde_json::from_str(value) {
            for (name, member) in members(&object) {
                self.search(name, member.as_str().unwrap_or(&member.to_string()), depth);
            }
        } else if value.contains('\n') {
            // A key in PEM, whose first and last lines are no secret.
            self.judge(naming, value);
            let lines = value.lines().filter(|_| naming != Naming::Other);
            lines.for_each(|line| self.judge(Naming::Silent, line.trim()));
        } else {
            let pairs = value
                .split([';', ','])
                .filter_map(|it| it.split_once('=').or(it.split_once(": ")));
            let pairs =
                Vec::from_iter(pairs.filter(|(_, rest)| !rest.trim_matches('=').is_empty()));
            // The names of cookies do not say which one signs in.
            let is_cookie = name.to_ascii_lowercase().contains("cookie");
            if pairs.is_empty() || !(naming == Naming::Silent || is_cookie) {
                self.judge(naming, value);
            }
            for (inner, rest) in pairs {
                self.search(if is_cookie { name } else { inner.trim() }, rest, depth);
            }
        }
    }

    fn search_url(&mut self, name: &str, written: &str, url: &Url, depth: u8) {
        let (user, password) = (url.username(), url.password().unwrap_or_default());
        self.judge_pair(user, password);
        self.judge_pair("", &percent_decode_str(password).decode_utf8_lossy());
        if name.to_ascii_uppercase().contains("WEBHOOK") {
            self.judge(Naming::Secret, written);
        }
        (url.path().split('/')).for_each(|segment| self.judge(Naming::Silent, segment));
        (url.query_pairs()).for_each(|(name, value)| self.search(&name, &value, depth));
    }

    /// A token may stand in either place.
    fn judge_pair(&mut self, user: &str, password: &str) {
        self.judge(Naming::Silent, user);
        self.judge(Naming::Secret, password);
    }

    fn judge(&mut self, naming: Naming, value: &str) {
        if naming.is_credential(value) {
            self.0.insert(value.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(name: &str, value: &str) -> Vec<String> {
        let mut found = Found::default();
        found.search(name, value, MAX_DEPTH);
        found.0.into_iter().collect()
    }

    #[test]
    fn a_credential_is_known_by_its_name_or_by_its_look() {
        for (name, value) in [
            ("X-Api-Key", "made-up-key"),
            ("PGPASSWORD", "hunter22"),
            ("apiKey", "123e4567-e89b-12d3-a456-426614174000"),
            ("STRIPE_KEY", "sk-made-up-1"),
            ("AZURE_DEVOPS_PAT", "onlylettersbutverylong"),
            ("AWS_SECRET_ACCESS_KEY", "/a1b2c3d4e5f6g7h8i9j0/k1"),
            ("SLACK_WEBHOOK_URL", "https://hooks.test/made/up"),
            ("ANYTHING", "xy_a1b2c3d4e5f6g7h8i9j0=="),
        ] {
            assert_eq!(found(name, value), [value], "{name}");
        }
    }

    #[test]
    fn a_credential_is_found_inside_another_value() {
        for (name, value) in [
            ("X-Anything", "Bearer made-up-1"),
            ("Authorization", "Basic bWU6bWFkZS11cC0x"),
            ("DATABASE_URL", "postgres://me:made%2Dup-1@db.test/orders"),
            ("", "https://mcp.test/mcp?team=platform&api_key=made-up-1"),
            (
                "CONNECTION",
                "Server=db.test;Password=made-up-1;Database=orders",
            ),
            ("Cookie", "theme=dark; sid=made-up-1"),
            (
                "HEADERS",
                r#"{"inner": {"Authorization": "Bearer made-up-1"}}"#,
            ),
            ("--header", "X-Api-Key: made-up-1"),
            ("-e", "API_TOKEN=made-up-1"),
            ("", "--token=made-up-1"),
        ] {
            assert!(found(name, value).contains(&"made-up-1".into()), "{value}");
        }
    }

    #[test]
    fn an_ordinary_setting_is_no_credential() {
        for (name, value) in [
            ("DATABASE", "orders_2024_archive"),
            ("POSTGRES_PASSWORD", "postgres"),
            (
                "DATABASE_URL",
                "postgres://postgres:postgres@db.test:5432/orders",
            ),
            ("Authorization", "Bearer none"),
            ("SORT_KEY", "created_at"),
            ("MAX_TOKEN", "100000000"),
            ("TOKENIZER", "cl100k_base"),
            ("AUTHOR_EMAIL", "me@example.test"),
            ("AUTH_MODE", "client_credentials"),
            ("TOKEN_URL", "https://as.test/oauth2/token"),
            ("GOOGLE_APPLICATION_CREDENTIALS", "/run/keys/account-1.json"),
            ("X-Tenant", "123e4567-e89b-12d3-a456-426614174000"),
            ("BASE_SHA", "e72e16c7e42f292c6912e7710c838347ae178b4a"),
        ] {
            assert_eq!(found(name, value), [""; 0], "{name}");
        }
    }
}
