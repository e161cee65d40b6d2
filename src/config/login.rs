//! A server's `login`: getting its GitHub token from a person, by the device flow.

use anyhow::{Context, Result};
use http::HeaderValue;
use http::header::AUTHORIZATION;
use serde::Deserialize;

use super::{Launch, StdioConfig, Transport};
use crate::github::Host;
use crate::secret::{self, Secret};

const DEFAULT_VARIABLE: &str = "GITHUB_PERSONAL_ACCESS_TOKEN";
const DEFAULT_SCOPES: [&str; 3] = ["repo", "read:org", "gist"];

#[derive(Debug, Clone)]
pub struct LoginConfig {
    pub client_id: String,
    pub host: Host,
    pub scopes: Vec<String>,
    /// Where a stdio server reads its token.
    pub variable: String,
}

impl LoginConfig {
    /// How to get a `clientId` that works.
    pub fn app_setup(host: &Host) -> String {
        format!(
            "register an OAuth app at {}settings/applications/new, tick \"Enable Device Flow\", and put its client ID in `login.clientId`",
            host.web
        )
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LoginSection {
    client_id: String,
    host: Option<String>,
    scopes: Option<Vec<String>>,
    env: Option<String>,
}

impl LoginSection {
    /// `None` when the variable is set already. `transport` then carries that token.
    pub fn build(self, transport: &mut Transport) -> Result<Option<LoginConfig>> {
        let variable = self.env.unwrap_or(DEFAULT_VARIABLE.into());
        let inherited = std::env::var(&variable).unwrap_or_default();
        let inherited = Some(inherited.trim()).filter(|token| !token.is_empty());
        inherited.inspect(|token| secret::hide(token));
        let has_token = match (transport, inherited) {
            (Transport::Stdio(stdio), _) => pass_variable(stdio, &variable, inherited),
            (Transport::Http(http), Some(token)) => {
                let mut value = HeaderValue::try_from(format!("Bearer {token}"))
                    .with_context(|| format!("{variable} does not hold a token"))?;
                value.set_sensitive(true);
                http.headers.insert(AUTHORIZATION, value);
                true
            }
            (Transport::Http(_), None) => false,
        };
        let login = LoginConfig {
            client_id: self.client_id,
            host: Host::parse(self.host.as_deref().unwrap_or(Host::DEFAULT))?,
            scopes: (self.scopes).unwrap_or(DEFAULT_SCOPES.map(String::from).into()),
            variable,
        };
        Ok((!has_token).then_some(login))
    }
}

/// Makes `variable` reach the server, and says whether it has a value yet.
fn pass_variable(stdio: &mut StdioConfig, variable: &str, inherited: Option<&str>) -> bool {
    let options = match &mut stdio.launch {
        Launch::ContainerRun { args, .. } => {
            args.splice(..0, ["-e".into(), variable.into()]);
            &mut args[..]
        }
        Launch::Image(image) => &mut image.run_args[..],
        Launch::Command { .. } => &mut [],
    };
    let is_assigned = fill_blanks(options, variable);
    let configured = stdio.env.get(variable).map(Secret::expose);
    if is_assigned || configured.is_some_and(|token| !token.trim().is_empty()) {
        return true;
    }
    let inherited = inherited.map(|token| stdio.env.insert(variable.into(), Secret::new(token)));
    inherited.is_some()
}

/// Turns each `-e NAME=`, which would erase the token, into `-e NAME`, which passes it on.
/// Says whether any option gives `variable` a value.
fn fill_blanks(options: &mut [String], variable: &str) -> bool {
    let (mut is_assigned, mut follows_flag) = (false, false);
    for option in options {
        let prefixes: &[&str] = match follows_flag {
            true => &[""],
            false => &["--env=", "-e=", "-e"],
        };
        let value = prefixes.iter().find_map(|prefix| {
            let assignment = option.strip_prefix(prefix)?;
            assignment.strip_prefix(variable)?.strip_prefix('=')
        });
        match value.map(str::trim) {
            Some("") if follows_flag => *option = variable.into(),
            Some("") => *option = format!("--env={variable}"),
            other => is_assigned |= other.is_some(),
        }
        follows_flag = matches!(option.as_str(), "-e" | "--env");
    }
    is_assigned
}
