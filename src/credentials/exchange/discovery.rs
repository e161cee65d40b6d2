//! Finding a server's authorization server, from its metadata (RFC 9728) and then the issuer's (RFC 8414).
//!
//! The server is not trusted to choose where a credential goes. It can name an issuer, but only
//! that issuer's own document names the endpoint, and the job's token is made for that issuer alone.

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{Request, request};
use serde_json::Value;
use url::{Position, Url};

use super::Exchange;
use super::service::Service;
use crate::config::HttpConfig;
use crate::credentials::attempts::{Failure, Outlook, Reply, quote};
use crate::net;

const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";
const SERVER_METADATA: &str = "/.well-known/oauth-authorization-server";
const OPENID_METADATA: &str = "/.well-known/openid-configuration";
const PING: &str = r#"{"jsonrpc":"2.0","id":0,"method":"ping"}"#;
const MAX_QUOTED_CHARACTERS: usize = 200;

/// Where a token for one server is asked for, and with what.
pub struct Authority {
    pub token_url: Url,
    /// For the job's token.
    pub audience: String,
    pub resource: String,
    pub scope: Option<String>,
    /// Otherwise a client's secret goes in the form.
    pub takes_basic: bool,
}

impl Authority {
    pub fn named(token_url: &Url, issuer: Option<&str>, server: &Url) -> Self {
        Self {
            token_url: token_url.clone(),
            audience: issuer.unwrap_or(token_url.as_str()).into(),
            resource: resource_of(server),
            scope: None,
            takes_basic: true,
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
                quote(first, MAX_QUOTED_CHARACTERS)
            )));
        }
        (Some(wanted), _) => wanted,
        (None, Some(first)) => reachable(first, server, "authorization server").map(|_| first)?,
        (None, None) => {
            return Err(Failure::lasting(
                "the server publishes no metadata that names its own URL and an authorization server; set `auth.issuer` or `auth.tokenUrl`",
            ));
        }
    };
    let (location, metadata) = metadata_of(exchange, issuer).await?;
    let token_url = reachable(
        metadata["token_endpoint"].as_str().unwrap_or_default(),
        &location,
        "token endpoint",
    )?;
    let methods = strings(&metadata["token_endpoint_auth_methods_supported"]);
    let has_method = |name| methods.iter().any(|method| method == name);
    let mut authority = Authority::named(&token_url, metadata["issuer"].as_str(), server);
    authority.takes_basic = has_method("client_secret_basic") || !has_method("client_secret_post");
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
            protection_at(exchange, reachable(&location, server, "metadata")?).await?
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
async fn document_at(service: &Service<'_>, request: request::Builder) -> Result<Value, Failure> {
    let reply = service
        .send(request.header(ACCEPT, "application/json"), String::new())
        .await;
    match reply.and_then(|reply| service.json_of(&reply)) {
        Err(failure) if failure.outlook == Outlook::Lasting => Ok(Value::Null),
        read => read,
    }
}

/// Where the issuer's document is, and the document.
async fn metadata_of(exchange: &Exchange, issuer: &str) -> Result<(Url, Value), Failure> {
    let shown = quote(issuer, MAX_QUOTED_CHARACTERS);
    let url = Url::parse(issuer).ok().filter(net::is_fit_for_secrets);
    let url =
        url.ok_or_else(|| Failure::lasting(format!("the issuer{shown} is not an https URL")))?;
    let path = path_of(&url);
    let mut locations = Vec::from(
        [
            [SERVER_METADATA, path],
            [OPENID_METADATA, path],
            [path, OPENID_METADATA],
        ]
        .map(|parts| at_path(&url, &parts)),
    );
    locations.dedup();
    let mut problem = "publishes no metadata".to_owned();
    for location in locations {
        let service = exchange.service("the authorization server", location.clone());
        let document = document_at(&service, Request::get("/")).await?;
        match document["issuer"].as_str() {
            Some(stated) if is_same_issuer(stated, issuer) => return Ok((location, document)),
            Some(stated) => {
                problem = format!(
                    "has metadata for another issuer{}",
                    quote(stated, MAX_QUOTED_CHARACTERS)
                )
            }
            None => {}
        }
    }
    Err(Failure::lasting(format!(
        "the authorization server{shown} {problem}; set `auth.tokenUrl`"
    )))
}

/// A URL that a document at `source` names as its `what`. Only this machine may point at this machine.
fn reachable(text: &str, source: &Url, what: &str) -> Result<Url, Failure> {
    let is_fit = |url: &Url| net::destination::may_name(source, url);
    Url::parse(text).ok().filter(is_fit).ok_or_else(|| {
        Failure::lasting(format!(
            "the {what} that {} names{} is not an https URL of another machine; set `auth.tokenUrl`",
            net::printable(source),
            quote(text, MAX_QUOTED_CHARACTERS)
        ))
    })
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

fn strings(list: &Value) -> Vec<String> {
    let all = list.as_array().into_iter().flatten();
    all.filter_map(|each| each.as_str().map(Into::into))
        .collect()
}

/// URL parsers add a final slash to a bare origin, in one document and not in the other.
fn is_same_issuer(one: &str, other: &str) -> bool {
    one.trim_end_matches('/') == other.trim_end_matches('/')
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

fn path_of(url: &Url) -> &str {
    url.path().trim_end_matches('/')
}

fn at_path(origin: &Url, parts: &[&str]) -> Url {
    let mut url = origin.clone();
    url.set_path(&parts.concat());
    url.set_query(None);
    url.set_fragment(None);
    url
}
