//! The MCP client of `tools`, `call` and `demo`. Payloads keep their bytes.
//!
//! It opens no session, so each command reaches the one that the gateway keeps with the server, and
//! finds the state that the last command left there.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use http::{Request, StatusCode, header, request};
use url::Url;

use crate::net::one_shot::{OneShot, Route};
use crate::rpc::paging::Pager;
use crate::rpc::{Json, Object};

pub const MAX_MESSAGE_BYTES: u64 = 256 << 20;

pub struct ToolClient {
    url: Url,
    patience: Duration,
    key: Option<String>,
}

impl ToolClient {
    /// `key` is the whole `Authorization` header.
    pub fn new(url: Url, patience: Duration, key: Option<String>) -> Self {
        Self { url, patience, key }
    }

    pub fn tools(&self) -> Result<Vec<Json>> {
        let mut pager = Pager::new("tools", MAX_MESSAGE_BYTES as usize);
        let mut next = Some(Object::new());
        while let Some(params) = next {
            let page = self.request("tools/list", params.into())?;
            next = pager.add(&page.object().unwrap_or_default())?;
        }
        Ok(pager.into_items())
    }

    pub fn call(&self, tool: &str, arguments: Json) -> Result<Json> {
        let params = Object::new().with("name", tool);
        self.request("tools/call", params.with("arguments", arguments).to_json())
    }

    fn request(&self, method: &str, params: Json) -> Result<Json> {
        let (status, answer) = self.post(method, &params)?;
        if let Some(result) = answer.get("result") {
            return Ok(result);
        }
        match answer.get("error").and_then(|error| error.get("message")) {
            Some(message) => bail!("{}", message.string().unwrap_or_default()),
            None => bail!("the gateway answered {status}: {}", answer.text()),
        }
    }

    /// The status and the body of the reply, whatever they are.
    pub fn post(&self, method: &str, params: &Json) -> Result<(StatusCode, Json)> {
        let params = params.text();
        let message =
            format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#);
        let request = Request::post(self.url.as_str())
            .header(header::CONTENT_TYPE, "application/json")
            // With no stream, the gateway itself refuses a server's questions: a shell answers none.
            .header(header::ACCEPT, "application/json");
        self.send(request, message)
    }

    /// As [`Self::post`], for a route that is not MCP's.
    pub fn get(&self) -> Result<(StatusCode, Json)> {
        self.send(Request::get(self.url.as_str()), String::new())
    }

    fn send(&self, mut request: request::Builder, body: String) -> Result<(StatusCode, Json)> {
        if let Some(key) = &self.key {
            request = request.header(header::AUTHORIZATION, key);
        }
        let call = OneShot {
            // The gateway is on this machine even when it listens on another address than loopback.
            route: Route::Direct,
            ..OneShot::new(self.patience, MAX_MESSAGE_BYTES)
        };
        let reply = call.send_blocking(request.body(body));
        let (head, body) = reply.map_err(|it| it.by(self.url.as_str()))?.into_parts();
        let answer = String::from_utf8(body)
            .ok()
            .and_then(|it| Json::new(it).ok());
        Ok((
            head.status,
            answer.context("the gateway's answer is not JSON")?,
        ))
    }
}

/// Empty unless the member is a string.
pub fn text(object: &Json, name: &str) -> String {
    let member = object.get(name);
    member.and_then(|text| text.decode()).unwrap_or_default()
}

/// Empty unless the member is an array.
pub fn items(object: &Json, name: &str) -> Vec<Json> {
    let member = object.get(name);
    member.and_then(|list| list.items()).unwrap_or_default()
}
