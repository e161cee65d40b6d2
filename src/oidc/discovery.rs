//! What an issuer says of itself, by OpenID Connect Discovery or by RFC 8414.

use std::time::Duration;

use http::Request;
use serde_json::Value;
use url::Url;

use super::service::{Service, quote, text};
use crate::net::one_shot::{OneShot, max_age};
use crate::net::retry::{Failure, Outlook};
use crate::net::{self, destination};

const SERVER_METADATA: &str = "/.well-known/oauth-authorization-server";
const OPENID_METADATA: &str = "/.well-known/openid-configuration";

/// No metadata is kept for longer.
pub const METADATA_LIFETIME: Duration = Duration::from_secs(3600);

pub struct Metadata {
    location: Url,
    pub document: Value,
    /// How long its server lets it be kept, if it says.
    pub max_age: Option<Duration>,
}

impl Metadata {
    /// OpenID Connect Discovery §4.3: the document must name `issuer` exactly, as its tokens will.
    pub async fn of_openid_provider(issuer: &str, call: &OneShot) -> Result<Self, Failure> {
        let url = issuer_url(issuer)?;
        let found = Self::at(at_path(&url, &[path_of(&url), OPENID_METADATA]), call).await?;
        match found.issuer() {
            stated if stated == issuer => Ok(found),
            stated => Err(Failure::lasting(format!(
                "its discovery document names another issuer{}; set `issuer` to exactly that",
                quote(stated)
            ))),
        }
    }

    /// From the first of the places that MCP lists whose document is about `issuer`.
    pub async fn of_authorization_server(issuer: &str, call: &OneShot) -> Result<Self, Failure> {
        let url = issuer_url(issuer)?;
        let path = path_of(&url);
        let places = [
            [SERVER_METADATA, path],
            [OPENID_METADATA, path],
            [path, OPENID_METADATA],
        ];
        let mut locations = Vec::from(places.map(|parts| at_path(&url, &parts)));
        locations.dedup();
        let mut problem = "publishes no metadata".to_owned();
        for location in locations {
            match Self::at(location, call).await {
                Ok(found) if is_same_issuer(found.issuer(), issuer) => return Ok(found),
                Ok(found) => {
                    problem = format!("has metadata for another issuer{}", quote(found.issuer()));
                }
                Err(failure) if failure.outlook == Outlook::Lasting => {}
                Err(failure) => return Err(failure),
            }
        }
        Err(Failure::lasting(format!(
            "the authorization server{} {problem}",
            quote(issuer)
        )))
    }

    async fn at(location: Url, call: &OneShot) -> Result<Self, Failure> {
        let service = Service::new("the authorization server", location.clone(), call.clone());
        let reply = service.get(Request::builder()).await?;
        let document = service.json_of(&reply)?;
        text(&document, "issuer").map_err(|error| service.unusable(&error))?;
        Ok(Self {
            location,
            document,
            max_age: max_age(&reply),
        })
    }

    pub fn issuer(&self) -> &str {
        self.document["issuer"].as_str().unwrap_or_default()
    }

    pub fn endpoint(&self, name: &str) -> Result<Url, Failure> {
        let stated = self.document[name].as_str().unwrap_or_default();
        named_url(&self.location, &format!("`{name}`"), stated)
    }

    pub fn lists(&self, name: &str, item: &str) -> bool {
        strings(&self.document[name])
            .iter()
            .any(|each| each == item)
    }

    /// Otherwise a client's secret goes in the form.
    pub fn takes_basic(&self) -> bool {
        let offers = |method| self.lists("token_endpoint_auth_methods_supported", method);
        offers("client_secret_basic") || !offers("client_secret_post")
    }
}

fn issuer_url(issuer: &str) -> Result<Url, Failure> {
    let url = Url::parse(issuer).ok().filter(net::is_fit_for_secrets);
    url.ok_or_else(|| Failure::lasting(format!("the issuer{} is not an https URL", quote(issuer))))
}

/// The URL that a document at `source` has `stated` as its `what`, if it may be followed.
pub fn named_url(source: &Url, what: &str, stated: &str) -> Result<Url, Failure> {
    let url = Url::parse(stated).ok();
    url.filter(|url| destination::may_name(source, url))
        .ok_or_else(|| {
            Failure::lasting(format!(
                "the {what} that {} names{} is not an https URL of another machine",
                net::printable(source),
                quote(stated)
            ))
        })
}

pub fn strings(list: &Value) -> Vec<String> {
    let all = list.as_array().into_iter().flatten();
    all.filter_map(|each| each.as_str().map(Into::into))
        .collect()
}

/// URL parsers add a final slash to a bare origin, in one document and not in the other.
pub fn is_same_issuer(one: &str, other: &str) -> bool {
    one.trim_end_matches('/') == other.trim_end_matches('/')
}

pub fn path_of(url: &Url) -> &str {
    url.path().trim_end_matches('/')
}

pub fn at_path(origin: &Url, parts: &[&str]) -> Url {
    let mut url = origin.clone();
    url.set_path(&parts.concat());
    url.set_query(None);
    url.set_fragment(None);
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_issuer_on_this_machine_has_endpoints_there() {
        for (issuer, is_followed) in [("https://id.test/", false), ("http://127.0.0.1:1/", true)] {
            let metadata = Metadata {
                location: issuer.parse().unwrap(),
                document: serde_json::json!({"token_endpoint": "http://127.0.0.1:2/token"}),
                max_age: None,
            };
            assert_eq!(metadata.endpoint("token_endpoint").is_ok(), is_followed);
        }
    }
}
