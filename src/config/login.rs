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
            &args[..]
        }
        Launch::Image(image) => &image.run_args[..],
        Launch::Command { .. } => &[],
    };
    let assignment = format!("{variable}=");
    let assigns = |option: &String| {
        let option = option
            .trim_start_matches("--env=")
            .trim_start_matches("-e=");
        option.starts_with(&assignment) && *option != assignment
    };
    let configured = stdio.env.get(variable).map(Secret::expose);
    if options.iter().any(assigns) || configured.is_some_and(|token| !token.trim().is_empty()) {
        return true;
    }
    let inherited = inherited.map(|token| stdio.env.insert(variable.into(), Secret::new(token)));
    inherited.is_some()
}
