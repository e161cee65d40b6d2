//! A server's `auth`, where its credential comes from a provider.

use std::fmt;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

/// What all providers share. Each reads its own keys with [`Self::settings`].
#[derive(Clone)]
pub struct ExchangeConfig {
    /// `None` for `client-credentials`.
    pub(crate) provider: Option<String>,
    /// That of the job's token.
    pub(crate) audience: Option<String>,
    pub(crate) token_url: Option<Url>,
    section: Value,
}

impl ExchangeConfig {
    pub(super) fn new(section: &Value) -> Result<Self, url::ParseError> {
        let text = |key| section[key].as_str().filter(|text| !text.is_empty());
        Ok(Self {
            provider: text("provider").map(Into::into),
            audience: text("audience").map(Into::into),
            token_url: text("tokenUrl").map(Url::parse).transpose()?,
            section: section.clone(),
        })
    }

    pub(crate) fn uses_job_token(&self) -> bool {
        self.provider.is_some()
    }

    /// The region that AWS's managed MCP server is to act in, if that is what `url` is. It reads
    /// that from a request's `_meta`, and not from its signature.
    pub(crate) fn region_for_aws_mcp<'both>(&'both self, url: &'both Url) -> Option<&'both str> {
        let host = AwsHost::of(url);
        let service = (self.section["service"].as_str()).or(host.map(|host| host.service));
        let region = (self.section["region"].as_str()).or(host.map(|host| host.region));
        region.filter(|_| self.provider.as_deref() == Some("aws") && service == Some("aws-mcp"))
    }

    pub(crate) fn settings<Settings: DeserializeOwned>(&self) -> Option<Settings> {
        Deserialize::deserialize(&self.section).ok()
    }
}

/// The settings can hold a secret.
impl fmt::Debug for ExchangeConfig {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("ExchangeConfig")
            .field("provider", &self.provider)
            .finish_non_exhaustive()
    }
}

/// What the name of a host at AWS says that its requests are signed for.
#[derive(Clone, Copy)]
pub(crate) struct AwsHost<'url> {
    pub service: &'url str,
    pub region: &'url str,
}

impl<'url> AwsHost<'url> {
    pub fn of(url: &'url Url) -> Option<Self> {
        const DOMAINS: [&str; 5] = [
            ".amazonaws.com",
            ".amazonaws.com.cn",
            ".amazonaws.eu",
            ".api.aws",
            ".on.aws",
        ];
        let host = url.domain()?;
        let own = DOMAINS
            .iter()
            .find_map(|domain| host.strip_suffix(domain))?;
        let mut labels = own.rsplit('.').filter(|label| *label != "vpce");
        let is_region = |label: &&str| {
            label.matches('-').count() >= 2 && label.ends_with(|last: char| last.is_ascii_digit())
        };
        let region = labels.next().filter(is_region)?;
        let service = match labels.next()? {
            "lambda-url" => "lambda",
            name => name.strip_suffix("-fips").unwrap_or(name),
        };
        Some(Self { service, region })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_at_aws_says_its_service_and_region() {
        for (host, expected) in [
            (
                "id.gateway.bedrock-agentcore.eu-west-1.amazonaws.com",
                Some("bedrock-agentcore eu-west-1"),
            ),
            (
                "bedrock-agentcore.us-gov-west-1.amazonaws.com",
                Some("bedrock-agentcore us-gov-west-1"),
            ),
            ("aws-mcp.us-east-1.api.aws", Some("aws-mcp us-east-1")),
            ("id.lambda-url.ap-south-1.on.aws", Some("lambda ap-south-1")),
            (
                "id.execute-api.cn-north-1.amazonaws.com.cn",
                Some("execute-api cn-north-1"),
            ),
            (
                "vpce-1.execute-api.us-east-1.vpce.amazonaws.com",
                Some("execute-api us-east-1"),
            ),
            ("id.us-east-1.elb.amazonaws.com", None),
            ("execute-api.us-east-1.amazonaws.com.example.test", None),
        ] {
            let url = Url::parse(&format!("https://{host}/mcp")).unwrap();
            let found = AwsHost::of(&url).map(|host| format!("{} {}", host.service, host.region));
            assert_eq!(found.as_deref(), expected, "{host}");
        }
    }
}
