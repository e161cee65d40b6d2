//! Rules for a server's `auth`, where its credential comes from a provider.

use serde_json::Value;
use url::Url;

use crate::config::AwsHost;
use crate::config::report::{Report, Target};
use crate::config::secrets::is_secret_parameter;
use crate::config::tree::members;
use crate::net;

pub fn check(name: &str, server: &Value, report: &mut Report<'_>) {
    let auth = &server["auth"];
    if server["disabled"] == true {
        return;
    }
    let at = |key| ["mcpServers", name, "auth", key];
    for key in ["issuer", "tokenUrl"] {
        if auth[key]
            .as_str()
            .is_some_and(|text| !is_fit_for_secrets(text))
        {
            let help = "plain HTTP is allowed only to loopback and host.docker.internal";
            report.error(
                Target::Value(&at(key)),
                "expected an https URL with no user or password",
                help,
            );
        }
    }
    for (parameter, _) in members(&auth["parameters"]) {
        let help = match parameter {
            "client_id" => "set `clientId` instead",
            "client_secret" => "set `clientSecret` instead",
            "assertion" | "client_assertion" | "subject_token" => {
                "remove it; `grant` chooses the field that carries the job's token"
            }
            _ => continue,
        };
        let path = ["mcpServers", name, "auth", "parameters", parameter];
        report.error(
            Target::Key(&path),
            "the gateway sets this field itself",
            help,
        );
    }
    let server_chooses = auth.get("issuer").is_none() && auth.get("tokenUrl").is_none();
    let is_good_elsewhere = |audience: &str| !audience.is_empty() && !is_fit_for_secrets(audience);
    let steered = match auth["audience"].as_str() {
        _ if auth.get("clientSecret").is_some() => Some("clientSecret"),
        _ if members(&auth["parameters"]).any(|(name, _)| is_secret_parameter(name)) => {
            Some("parameters")
        }
        Some(audience) if auth["provider"] == "oauth" && is_good_elsewhere(audience) => {
            Some("audience")
        }
        _ => None,
    };
    if let Some(key) = steered.filter(|_| server_chooses) {
        let help =
            "add one, or the server could choose who gets a credential that is good elsewhere";
        report.error(
            Target::Key(&at(key)),
            format!("`{key}` needs `issuer` or `tokenUrl`"),
            help,
        );
    }
    let url = server["url"].as_str().and_then(|url| Url::parse(url).ok());
    if auth["type"] == "github-oidc"
        && auth["provider"] == "aws"
        && url.is_some_and(|url| AwsHost::of(&url).is_none())
    {
        for (key, example) in [("region", "us-east-1"), ("service", "execute-api")] {
            if auth.get(key).is_none() {
                let help =
                    format!("the server's URL does not say it; add it, such as \"{example}\"");
                report.error(
                    Target::Key(&["mcpServers", name, "auth"]),
                    format!("missing `{key}`"),
                    &*help,
                );
            }
        }
    }
}

fn is_fit_for_secrets(text: &str) -> bool {
    Url::parse(text).is_ok_and(|url| net::is_fit_for_secrets(&url))
}
