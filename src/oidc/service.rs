//! One of a provider's endpoints, and the error replies that most of them share: those of RFC 6749 §5.2.

use anyhow::Context;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::request::Builder;
use serde_json::Value;
use url::{Url, form_urlencoded};

use crate::net::one_shot::{OneShot, Reply, json_in};
use crate::net::{self, retry::Failure};
use crate::secret;

/// Entra's reasons are this long.
pub(super) const MAX_REASON_CHARACTERS: usize = 600;
const MAX_QUOTED_CHARACTERS: usize = 200;

pub struct Service {
    pub url: Url,
    /// What errors call it.
    who: String,
    call: OneShot,
}

impl Service {
    pub fn new(name: &str, url: Url, call: OneShot) -> Self {
        Self {
            who: format!("{name} at {}", net::printable(&url)),
            url,
            call,
        }
    }

    /// `request` needs no URL. Any status is a reply.
    pub async fn send(&self, request: Builder, body: String) -> Result<Reply, Failure> {
        let sending = self.call.send(request.uri(self.url.as_str()).body(body));
        sending.await.map_err(|failure| failure.by(&self.who))
    }

    pub async fn get(&self, request: Builder) -> Result<Reply, Failure> {
        let request = request.header(ACCEPT, "application/json");
        self.send(request, String::new()).await
    }

    pub async fn post_form(
        &self,
        request: Builder,
        fields: &[(&str, &str)],
    ) -> Result<Reply, Failure> {
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .finish();
        let request = request
            .method("POST")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        self.send(request, form).await
    }

    /// The body of a `reply` that is no error.
    pub fn json_of(&self, reply: &Reply) -> Result<Value, Failure> {
        let body = json_in(reply);
        // Google's APIs nest theirs.
        let said = match &body["error"] {
            Value::Null if reply.status().is_success() => return Ok(body),
            Value::Object(_) => [&body["error"]["status"], &body["error"]["message"]],
            code => [code, &body["error_description"]],
        };
        Err(self.refusal(reply, &said.map(Value::as_str)))
    }

    /// Quotes the parts of the provider's own reason that were found, or else its body.
    pub fn refusal(&self, reply: &Reply, parts: &[Option<&str>]) -> Failure {
        let mut said = Vec::from_iter(parts.iter().flatten().copied()).join(": ");
        // The body of any other reply could hold a token.
        if said.is_empty() && !reply.status().is_success() {
            said = String::from_utf8_lossy(reply.body()).into();
        }
        let reason = format!(
            "answered {}{}",
            reply.status(),
            quote_up_to(&said, MAX_REASON_CHARACTERS)
        );
        Failure::of_reply(reason, reply).by(&self.who)
    }

    pub fn unusable(&self, error: &anyhow::Error) -> Failure {
        Failure::lasting(format!("answered, but {error}")).by(&self.who)
    }
}

/// The member `name` of a reply.
pub fn text<'reply>(reply: &'reply Value, name: &str) -> anyhow::Result<&'reply str> {
    let text = reply[name].as_str().filter(|text| !text.is_empty());
    text.with_context(|| format!("its reply has no `{name}`"))
}

/// The start of what a service `said`, in parentheses and after a space.
pub fn quote(said: &str) -> String {
    quote_up_to(said, MAX_QUOTED_CHARACTERS)
}

fn quote_up_to(said: &str, max_characters: usize) -> String {
    let said = secret::excerpt(said, max_characters);
    match Vec::from_iter(said.split_whitespace()).join(" ") {
        nothing if nothing.is_empty() => nothing,
        words => format!(" ({words})"),
    }
}
