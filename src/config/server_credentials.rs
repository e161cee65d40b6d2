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
use super::tree::{items, members};
use super::{Launch, Transport};
use crate::environment::variable;
use crate::secret::{self, Secrets, looks_random};

const SHORTEST_CREDENTIAL: usize = 8;
/// From this length on, letters alone or digits alone are no ordinary word or number.
const LONGER_THAN_A_WORD: usize = 16;
/// How deep values are taken apart, as in a password in a URL in JSON.
const MAX_DEPTH: u8 = 6;
/// A word of a secret's name ends in one of these, as in `PGPASSWORD` and `apiKey`.
const SECRET_ENDINGS: &str = "TOKEN SECRET APIKEY PASSWORD PASSWD PASSPHRASE CREDENTIAL WEBHOOK";
/// These count only as whole words, which `PATH` and `AUTHOR` show the need for.
const SECRET_WORDS: &str = "AUTH AUTHORIZATION BEARER COOKIE DSN JWT PASS PAT PWD SIG SIGNATURE";
/// A name whose last word is one of these says something about a secret, or names another thing.
const OTHER_ENDINGS: &str = "ID IDS NAME USER USERNAME EMAIL MODE TYPE METHOD REGION HOST DOMAIN \
    ENDPOINT FILE PATH DIR SCOPE SCOPES VERSION SHA COMMIT REF DIGEST ADDRESS MODEL BUCKET PROVIDER HEADER VAULT \
    DATABASE DB REPO REPOSITORY BASE AUDIENCE ISSUER";
/// After one of these words, `KEY` is no secret.
const PLAIN_KEYS: &str = "CACHE ISSUE PARTITION PRIMARY PROJECT PUBLIC ROUTING SORT SPACE";

/// How much a setting's name says that it is a credential.
#[derive(Clone, Copy, PartialEq)]
enum Naming {
    Secret,
    /// As in `LOOKUP_KEY` and `STRIPE_KEY` alike.
    Key,
    Silent,
    Other,
}

impl Naming {
    fn of(name: &str) -> Self {
        let upper = name.to_ascii_uppercase();
        let words = upper.split(|c: char| !c.is_ascii_alphanumeric());
        let is_in = |list: &str, word: &str| list.split_whitespace().any(|each| each == word);
        let ends_in = |word: &str, ending| word.trim_end_matches('S').ends_with(ending);
        let is_secret = |word: &str| {
            is_in(SECRET_WORDS, word)
                || SECRET_ENDINGS.split(' ').any(|it| ends_in(word, it))
                || (ends_in(word, "KEY") && upper.contains("API"))
        };
        let says_secret = words.clone().any(is_secret);
        let mut backwards = words.rev();
        let [last, before] = [(); 2].map(|()| backwards.next().unwrap_or_default());
        if is_public_name(name) || last == "ID" || name.ends_with("Id") {
            Self::Other
        } else if is_in(OTHER_ENDINGS, last) {
            // `AUTH_HEADER` may hold a header's name, or its value.
            if says_secret {
                Self::Silent
            } else {
                Self::Other
            }
        } else if says_secret {
            Self::Secret
        } else if ends_in(last, "KEY") && !is_in(PLAIN_KEYS, before) {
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
        let is_file = [".json", ".pem", ".p12", ".txt", ".yaml", ".yml"]
            .iter()
            .any(|it| value.ends_with(it));
        let is_named_so = match self {
            Self::Secret => !could_be_word("_"),
            Self::Key => !could_be_word("_-. "),
            Self::Silent => looks_random(value),
            Self::Other => false,
        };
        is_named_so && !is_path && !is_file && !is_fact_of_the_job(value)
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
        let lower_name = name.to_ascii_lowercase();
        let has_scheme = |(scheme, _): &(&str, &str)| {
            lower_name.ends_with("authorization")
                || ["bearer", "basic", "token"].contains(&&*scheme.to_ascii_lowercase())
        };
        if let Some((_, token)) = value.split_once(' ').filter(has_scheme) {
            self.search("token", token, depth);
            let pair = STANDARD
                .decode(token)
                .ok()
                .and_then(|it| String::from_utf8(it).ok());
            if let Some((user, password)) = pair.as_deref().and_then(|it| it.split_once(':')) {
                self.judge_pair(user, password);
            }
        } else if let Some(url) = Url::parse(value).ok().filter(Url::has_host) {
            self.search_url(name, value, &url, depth);
        } else if let Ok(json @ (Value::Object(_) | Value::Array(_))) = serde_json::from_str(value)
        {
            for (inner, part) in members(&json).chain(items(&json).map(|(_, item)| ("", item))) {
                let name = if Naming::of(inner) == Naming::Silent {
                    name
                } else {
                    inner
                };
                self.search(name, part.as_str().unwrap_or(&part.to_string()), depth);
            }
        } else if value.contains('\n') {
            // Such as a key in PEM, whose first and last lines are no secret.
            self.judge(naming, value);
            value.lines().for_each(|line| self.search("", line, depth));
        } else {
            self.search_list(name, value, depth);
        }
    }

    /// For one value, or several as in a connection string, a cookie or `--token=…`.
    fn search_list(&mut self, name: &str, value: &str, depth: u8) {
        let (naming, lower_name) = (Naming::of(name), name.to_ascii_lowercase());
        // A database's address may be no URL, as with several hosts, or in Go's `user:password@tcp(…)`.
        if let Some((before, after)) = value.rsplit_once('@')
            && (before.contains("://") || after.starts_with("tcp("))
            && let Some((user, password)) = before
                .rsplit("://")
                .next()
                .and_then(|it| it.split_once(':'))
        {
            self.judge_pair(user, password);
        }
        let is_header = lower_name.contains("header") || name == "-H";
        let header = value.split_once(if is_header { ":" } else { ": " });
        let mut pairs = Vec::from_iter(header);
        for separators in [&[';', ','][..], &[' ', '&', '?']] {
            pairs.extend(value.split(separators).filter_map(|it| it.split_once('=')));
        }
        // Base64 ends in `=`.
        pairs.retain(|(_, rest)| !rest.trim_matches('=').is_empty());
        // The names of cookies do not say which one signs in.
        let is_cookie = lower_name.contains("cookie");
        if pairs.is_empty() || !(naming == Naming::Silent || is_cookie) {
            self.judge(naming, value);
        }
        if pairs.is_empty() {
            value
                .split(',')
                .for_each(|item| self.judge(naming, item.trim()));
        }
        for (inner, rest) in pairs {
            self.search(
                if is_cookie { name } else { inner.trim() },
                rest.trim_matches(['"', '\'']),
                depth,
            );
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
            ("--header", "X-Api-Key:made-up-1"),
            ("Authorization", "ApiKey made-up-1"),
            ("Authorization", r#"Token token="made-up-1""#),
            (
                "URI",
                "mongodb://app:made-up-1@a.test:27017,b.test:27017/db",
            ),
            (
                "URI",
                "jdbc:postgresql://db.test/x?user=me&password=made-up-1",
            ),
            ("MYSQL", "app:made-up-1@tcp(db.test:3306)/orders"),
            ("PG", "host=db.test port=5432 password=made-up-1 user=me"),
            ("API_KEYS", "made-up-0,made-up-1"),
            ("CREDENTIALS", r#"{"prod": ["made-up-1"]}"#),
            ("SETTINGS", "user: me\npassword: made-up-1"),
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
            ("LOOKUP_KEY", "created-at"),
            ("SONAR_PROJECT_KEY", "acme_billing-service"),
            ("AZURE_KEY_VAULT", "prod-vault-01"),
            ("API_KEY_HEADER", "X-Api-Key"),
            ("SCHEMA", "AdventureWorks2019"),
            ("POSTGRES_PASSWORD", "orders_db"),
            ("GOOGLE_APPLICATION_CREDENTIALS", "config/account.json"),
            ("", "example.test/server:1.2.3-alpine@sha256:0123"),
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
