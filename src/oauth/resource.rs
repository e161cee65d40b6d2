//! Audiences (RFC 8707), which are the gateway's own endpoints.

use serde::{Deserialize, Serialize};
use url::Url;

use super::error::{Refusal, Result};

/// `/mcp/{server}`, or with `None` `/mcp`, which opens every server.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resource(pub Option<String>);

impl Resource {
    pub fn covers(&self, other: &Self) -> bool {
        self.0.is_none() || self == other
    }
}

pub struct Resources {
    issuer: String,
    servers: Vec<String>,
}

impl Resources {
    pub fn new(issuer: &str, servers: Vec<String>) -> Self {
        Self {
            issuer: issuer.to_owned(),
            servers,
        }
    }

    pub fn url(&self, resource: &Resource) -> String {
        match &resource.0 {
            Some(server) => format!("{}/mcp/{server}", self.issuer),
            None => format!("{}/mcp", self.issuer),
        }
    }

    pub fn parse(&self, text: &str) -> Result<Resource> {
        self.find(text).ok_or_else(|| {
            let issuer = &self.issuer;
            let advice = format!(
                "The resource is not one of this gateway's. Give the application the address {issuer}/mcp, \
                 or {issuer}/mcp/ followed by a server's name."
            );
            Refusal::new("invalid_target", advice)
        })
    }

    fn find(&self, text: &str) -> Option<Resource> {
        // Parsing folds the case of the scheme and the host.
        let url = Url::parse(text).ok()?;
        let path = url.as_str().strip_prefix(&self.issuer)?;
        match path.strip_suffix('/').unwrap_or(path) {
            "" | "/mcp" => Some(Resource(None)),
            path => {
                let name = path.strip_prefix("/mcp/")?;
                let server = self.servers.iter().find(|server| *server == name)?;
                Some(Resource(Some(server.clone())))
            }
        }
    }
}
