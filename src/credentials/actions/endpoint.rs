//! Asking the runner's token endpoint for a token.

use std::sync::atomic::{AtomicBool, Ordering};

use http::{Request, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

use crate::credentials::attempts::{Attempts, Unobtained, retrying};
use crate::credentials::token::Token;
use crate::net::{self, one_shot::Reply, retry::Failure};
use crate::oidc::quote;
use crate::secret::Secret;

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub struct TokenEndpoint {
    url: Url,
    request_token: Secret,
    attempts: Attempts,
    has_issued: AtomicBool,
}

#[derive(serde::Deserialize)]
struct Issued {
    value: Secret,
}

impl TokenEndpoint {
    pub fn new(url: Url, request_token: Secret) -> Self {
        Self {
            url,
            request_token,
            attempts: Attempts::new("github-oidc"),
            has_issued: AtomicBool::new(false),
        }
    }

    pub async fn fetch(&self, audience: &str) -> Result<Token, Unobtained> {
        retrying(&wanted(audience), || self.attempt(audience)).await
    }

    pub async fn attempt(&self, audience: &str) -> Result<Token, Failure> {
        let who = format!("the token endpoint at {}", net::printable(&self.url));
        let asked = self.attempts.once(self.ask(audience)).await;
        asked.map_err(|failure| failure.by(&who))
    }

    async fn ask(&self, audience: &str) -> Result<Token, Failure> {
        let request = Request::get(with_audience(&self.url, audience).as_str())
            .header(
                header::AUTHORIZATION,
                format!("Bearer {}", self.request_token.expose()),
            )
            .header(header::ACCEPT, "application/json");
        let reply = self
            .attempts
            .call()
            .send(request.body(String::new()))
            .await?;
        if !reply.status().is_success() {
            return Err(self.refusal(&reply));
        }
        // The parser's own message could quote the token.
        let issued: Issued = serde_json::from_slice(reply.body()).map_err(|_| {
            Failure::unclear(r#"answered with something other than {"value": "<token>"}"#)
        })?;
        let token = Token::of_jwt(issued.value.expose())
            .map_err(|error| Failure::lasting(format!("answered, but {error}")))?;
        self.has_issued.store(true, Ordering::Relaxed);
        Ok(token)
    }

    fn refusal(&self, reply: &Reply) -> Failure {
        let (status, said) = (reply.status(), String::from_utf8_lossy(reply.body()));
        let mut reason = format!("answered {status}{}", quote(&said));
        if matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            reason += "; check that the job has `id-token: write` and is still running";
        }
        match status {
            // GitHub sometimes refuses a job in its first moments.
            StatusCode::FORBIDDEN if !self.has_issued.load(Ordering::Relaxed) => {
                Failure::unclear(reason)
            }
            _ => Failure::of_reply(reason, reply),
        }
    }
}

pub fn wanted(audience: &str) -> String {
    format!("an OIDC token for audience `{audience}`")
}

/// The endpoint's own query is kept byte for byte, except for an audience already in it.
fn with_audience(endpoint: &Url, audience: &str) -> Url {
    let audience = format!("audience={}", utf8_percent_encode(audience, ESCAPED));
    let own = endpoint.query().unwrap_or_default().split('&');
    let kept = own.filter(|pair| !pair.is_empty() && !pair.starts_with("audience="));
    let query = kept
        .chain([audience.as_str()])
        .collect::<Vec<_>>()
        .join("&");
    let mut url = endpoint.clone();
    url.set_query(Some(&query));
    url.set_fragment(None);
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_audience_is_encoded_and_joins_the_endpoints_own_query() {
        for (own, kept) in [
            ("", ""),
            ("?", ""),
            ("?v=2.0&x=a%20b", "v=2.0&x=a%20b&"),
            ("?audience=old&v=2", "v=2&"),
        ] {
            let endpoint = Url::parse(&format!("https://tokens.test//id{own}")).unwrap();
            assert_eq!(
                with_audience(&endpoint, "api://a b+c&d=#é").as_str(),
                format!(
                    "https://tokens.test//id?{kept}audience=api%3A%2F%2Fa%20b%2Bc%26d%3D%23%C3%A9"
                )
            );
        }
    }
}
