//! Finding a server's authorization server, from its metadata (RFC 9728) and then the issuer's (RFC 8414).
//!
//! The server is not trusted to choose where a credential goes. It can name an issuer, but only
//! that issuer's own document names the endpoint, and the job's token is made for that issuer alone.

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{Request, request};
use serde_json::Value;
use tokio::time::Instant;
use url::{Position, Url};

use super::Exchange;
use crate::config::HttpConfig;
use crate::net::retry::{Failure, Outlook};
use crate::net::{self, one_shot::Reply};
use crate::oidc::{
    METADATA_LIFETIME, Metadata, Service, at_path, is_same_issuer, named_url, path_of, quote,
    strings,
};

const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";
const PING: &str = r#"{"jsonrpc":"2.0","id":0,"method":"ping"}"#;

/// Where a token for one server is asked for, and with what.
#[derive(Clone)]
pub struct Authority {
    pub token_url: Url,
    /// For the job's token.
    pub audience: String,
    pub resource: String,
    pub scope: Option<String>,
    /// Otherwise a client's secret goes in the form.
    pub takes_basic: bool,
    pub stale_at: Instant,
}

impl Authority {
    pub fn named(token_url: &Url, issuer: Option<&str>, server: &Url) -> Self {
        Self {
            token_url: token_url.clone(),
            audience: issuer.unwrap_or(token_url.as_str()).into(),
            resource: resource_of(server),
            scope: None,
            takes_basic: true,
            stale_at: Instant::now() + METADATA_LIFETIME,
        }
    }
}

/// What a server says of itself.
struct Protection {
    resource: String,
    issuers: Vec<String>,
    scopes: Vec<String>,
}

/// With a `wanted` issuer, no other is used.
pub async fn discover(exchange: &Exchange, wanted: Option<&str>) -> Result<Authority, Failure> {
    let server = &exchange.server.url;
    let protection = protection(exchange).await?;
    let named = protection.as_ref().map_or(&[][..], |found| &found.issuers);
    let issuer = match (wanted, named.first()) {
        (Some(wanted), Some(first)) if !named.iter().any(|each| is_same_issuer(each, wanted)) => {
            return Err(Failure::lasting(format!(
                "the server names another authorization server{} than `{wanted}`; if you trust that one, make it `auth.issuer`",
                quote(first)
            )));
        }
        (Some(wanted), _) => wanted,
        (None, Some(first)) => {
            named_url(server, "authorization server", first).map_err(advised)?;
            first
        }
        (None, None) => {
            return Err(Failure::lasting(
                "the server publishes no metadata that names its own URL and an authorization server; set `auth.issuer` or `auth.tokenUrl`",
            ));
        }
    };
    let metadata = Metadata::of_authorization_server(issuer, &exchange.call()).await;
    let metadata = metadata.map_err(advised)?;
    let token_url = metadata.endpoint("token_endpoint").map_err(advised)?;
    let mut authority = Authority::named(&token_url, Some(metadata.issuer()), server);
    authority.takes_basic = metadata.takes_basic();
    if let Some(max_age) = metadata.max_age {
        authority.stale_at = Instant::now() + max_age.min(METADATA_LIFETIME);
    }
    if let Some(protection) = protection {
        // At Entra, Google and Cognito, a scope with a slash names the resource that the token is good for.
        let own = format!("{}/", net::printable(server));
        let scopes = protection
            .scopes
            .into_iter()
            .filter(|scope| !scope.contains('/') || scope.starts_with(&own));
        (authority.resource, authority.scope) =
            (protection.resource, Some(Vec::from_iter(scopes).join(" ")));
    }
    Ok(authority)
}

/// From the place that its challenge names, or else from the well-known ones.
async fn protection(exchange: &Exchange) -> Result<Option<Protection>, Failure> {
    let server = &exchange.server.url;
    let challenge = challenge(exchange).await?;
    let mut found = match challenge_parameter(&challenge, "resource_metadata") {
        Some(location) => {
            let location = named_url(server, "metadata", &location).map_err(advised)?;
            protection_at(exchange, location).await?
        }
        None => None,
    };
    for path in [path_of(server), ""] {
        if found.is_none() {
            // A site may answer an unknown path in any way.
            let location = at_path(server, &[RESOURCE_METADATA, path]);
            found = protection_at(exchange, location).await.unwrap_or_default();
        }
    }
    if let Some((found, scopes)) = found.as_mut().zip(challenge_parameter(&challenge, "scope")) {
        found.scopes = scopes.split_whitespace().map(Into::into).collect();
    }
    Ok(found)
}

/// The server's answer to the one request that it gets without a credential.
async fn challenge(exchange: &Exchange) -> Result<Reply, Failure> {
    let server = exchange.service("the server", exchange.server.url.clone());
    let ping = to_server(exchange, &server.url, Request::post("/"))
        .header(CONTENT_TYPE, "application/json")
        .header(ACCEPT, "application/json, text/event-stream");
    let failure = match server.send(ping, PING.into()).await {
        Ok(reply) if matches!(reply.status().as_u16(), 429 | 502..=504) => {
            server.refusal(&reply, &[])
        }
        Err(failure) if failure.outlook == Outlook::Down => failure,
        answer => return answer,
    };
    Err(Failure {
        outlook: Outlook::ServerDown,
        ..failure
    })
}

/// A document about another resource is ignored, or the server could get a token for that one.
async fn protection_at(exchange: &Exchange, location: Url) -> Result<Option<Protection>, Failure> {
    let request = to_server(exchange, &location, Request::get("/"));
    let document = document_at(&exchange.service("the server", location), request).await?;
    let resource = document["resource"]
        .as_str()
        .filter(|resource| covers(resource, &exchange.server.url));
    Ok(resource.map(|resource| Protection {
        resource: resource.into(),
        issuers: strings(&document["authorization_servers"]),
        scopes: strings(&document["scopes_supported"]),
    }))
}

/// The server's own origin gets the configured headers, which a proxy in front of it may need.
fn to_server(exchange: &Exchange, url: &Url, request: request::Builder) -> request::Builder {
    let HttpConfig {
        url: server,
        headers,
        ..
    } = &exchange.server;
    let passed = headers.iter().filter(|(name, _)| {
        url.origin() == server.origin() && ![AUTHORIZATION, ACCEPT, CONTENT_TYPE].contains(name)
    });
    passed.fold(request, |request, (name, value)| {
        request.header(name, value)
    })
}

/// Null where there is none. Only a status that may pass is a failure.
async fn document_at(service: &Service, request: request::Builder) -> Result<Value, Failure> {
    let reply = service.get(request).await;
    match reply.and_then(|reply| service.json_of(&reply)) {
        Err(failure) if failure.outlook == Outlook::Lasting => Ok(Value::Null),
        read => read,
    }
}

/// Adds the way around a discovery that cannot succeed.
fn advised(mut failure: Failure) -> Failure {
    if failure.outlook == Outlook::Lasting {
        failure.reason += "; set `auth.tokenUrl`";
    }
    failure
}

fn challenge_parameter(reply: &Reply, name: &str) -> Option<String> {
    let headers = reply.headers().get_all(WWW_AUTHENTICATE).iter();
    let challenges = headers
        .filter_map(|header| header.to_str().ok())
        .flat_map(http_auth::ChallengeParser::new)
        .flatten();
    let mut parameters = challenges
        .filter(|challenge| challenge.scheme.eq_ignore_ascii_case("bearer"))
        .flat_map(|challenge| challenge.params);
    let (_, value) = parameters.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
    Some(value.to_unescaped())
}

/// Whether `resource` is the server's URL, or one above it on its origin.
fn covers(resource: &str, server: &Url) -> bool {
    Url::parse(resource).is_ok_and(|resource| {
        let below = path_of(server).strip_prefix(path_of(&resource));
        resource.origin() == server.origin()
            && resource
                .query()
                .is_none_or(|query| Some(query) == server.query())
            && below.is_some_and(|below| below.is_empty() || below.starts_with('/'))
    })
}

/// RFC 8707 §2. The query is left out, since it can hold a key.
fn resource_of(server: &Url) -> String {
    let resource = &server[..Position::AfterPath];
    resource
        .strip_suffix('/')
        .filter(|_| server.path() == "/")
        .unwrap_or(resource)
        .into()
}
