//! An MCP server that, like a real one, knows only its issuer's URL and its own.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use http::{HeaderValue, Method, Request, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, Validation};
use serde_json::{Value, json};

use crate::net::loopback::{self, Listener, Reply};
use crate::net::one_shot::OneShot;
use crate::oidc::{Key, Metadata, keys_of};

pub const TOOL: &str = "whoami";
const PROTOCOL_VERSION: &str = "2025-11-25";

const MAX_REQUEST_BYTES: usize = 64 << 10;

/// Returns the server's URL, which is also the audience that it accepts.
pub async fn start(issuer: &str) -> Result<String> {
    let listener = Listener::bind(0)
        .await
        .context("cannot listen on loopback")?;
    let url = format!("{}/mcp", listener.url);
    let verifier = Arc::new(Verifier::discover(issuer, &url).await?);
    listener.serve(move |request| answer(verifier.clone(), request));
    Ok(url)
}

struct Verifier {
    keys: Vec<Key>,
    rules: Validation,
}

impl Verifier {
    async fn discover(issuer: &str, audience: &str) -> Result<Self> {
        let call = OneShot::for_sign_in();
        let keys = keys_of(&Metadata::of_openid_provider(issuer, &call).await?, &call).await?;
        let mut rules = Validation::new(Algorithm::RS256);
        rules.set_issuer(&[issuer]);
        rules.set_audience(&[audience]);
        rules.set_required_spec_claims(&["iss", "aud", "exp"]);
        rules.validate_nbf = true;
        Ok(Self { keys, rules })
    }

    fn claims(&self, token: Option<&str>) -> Result<Value> {
        let token = token.context("a bearer token is required")?;
        let header = jsonwebtoken::decode_header(token)?;
        let key = (self.keys.iter()).find(|key| key.suits(header.kid.as_deref(), header.alg));
        let key = key.context("the issuer has no such key")?;
        let verified = jsonwebtoken::decode(token, &key.public, &self.rules);
        verified
            .map(|token| token.claims)
            .map_err(|error| match error.kind() {
                ErrorKind::InvalidAudience => anyhow!("the token is for another audience"),
                ErrorKind::InvalidSignature => anyhow!("the token's signature is wrong"),
                _ => error.into(),
            })
    }
}

async fn answer(verifier: Arc<Verifier>, request: Request<Incoming>) -> Reply {
    let claims = verifier.claims(loopback::bearer(&request));
    let (head, body) = request.into_parts();
    // Read even when refusing: closing with unread bytes would reset the connection.
    let body = Limited::new(body, MAX_REQUEST_BYTES).collect().await;
    let claims = match claims {
        Ok(claims) => claims,
        Err(error) => return refusal(&error),
    };
    if head.method != Method::POST {
        return loopback::empty(StatusCode::METHOD_NOT_ALLOWED);
    }
    match body
        .ok()
        .and_then(|body| serde_json::from_slice::<Value>(&body.to_bytes()).ok())
    {
        None => loopback::empty(StatusCode::BAD_REQUEST),
        Some(message) if message["id"].is_null() => loopback::empty(StatusCode::ACCEPTED),
        Some(message) => loopback::json(StatusCode::OK, &reply_to(&message, &claims)),
    }
}

fn refusal(error: &anyhow::Error) -> Reply {
    let body = json!({"error": "invalid_token", "error_description": error.to_string()});
    let mut reply = loopback::json(StatusCode::UNAUTHORIZED, &body);
    reply
        .headers_mut()
        .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    reply
}

fn reply_to(request: &Value, claims: &Value) -> Value {
    let (member, content) = match request["method"].as_str().unwrap_or_default() {
        "initialize" => (
            "result",
            json!({
                "protocolVersion": PROTOCOL_VERSION,
                "capabilities": {"tools": {}},
                "serverInfo": {"name": "mcp-gateway-demo", "version": crate::VERSION},
            }),
        ),
        "ping" => ("result", json!({})),
        "tools/list" => (
            "result",
            json!({"tools": [{
                "name": TOOL,
                "description": "The claims of the OIDC token that this call arrived with",
                "inputSchema": {"type": "object"},
            }]}),
        ),
        "tools/call" if request["params"]["name"] == TOOL => (
            "result",
            json!({
                "content": [{"type": "text", "text": claims.to_string()}],
                "structuredContent": claims,
            }),
        ),
        "tools/call" => ("error", json!({"code": -32602, "message": "Unknown tool"})),
        _ => (
            "error",
            json!({"code": -32601, "message": "Method not found"}),
        ),
    };
    json!({"jsonrpc": "2.0", "id": request["id"], member: content})
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credentials::LocalIssuer;

    async fn token(issuer: &LocalIssuer, audience: &str) -> String {
        let header = issuer
            .oidc()
            .credential(audience)
            .authorization()
            .await
            .unwrap();
        header
            .to_str()
            .unwrap()
            .strip_prefix("Bearer ")
            .unwrap()
            .to_owned()
    }

    #[tokio::test]
    async fn claims_count_only_under_their_own_signature() {
        let issuer = LocalIssuer::start(0).await.unwrap();
        let verifier = Verifier::discover(issuer.url(), "api://right")
            .await
            .unwrap();
        let (right, other) = (
            token(&issuer, "api://right").await,
            token(&issuer, "api://other").await,
        );
        assert_eq!(verifier.claims(Some(&right)).unwrap()["aud"], "api://right");

        let mixed = format!(
            "{}.{}",
            right.rsplit_once('.').unwrap().0,
            other.rsplit_once('.').unwrap().1
        );
        let refusal = verifier.claims(Some(&mixed)).unwrap_err();
        assert_eq!(refusal.to_string(), "the token's signature is wrong");
    }
}
