//! The handshake era's requests that set up or change a session. A shared server has one session
//! and a 2026-07-28 server has none, so the gateway keeps each client's part.

use std::sync::Arc;

use crate::rpc::protocol::{self, Era, HANDSHAKE_VERSIONS, LogLevel, meta};
use crate::rpc::{Fault, Json, Object, Outcome, Response};
use crate::upstream::audience::Audience;
use crate::upstream::connection::Connection;
use crate::upstream::{Call, Client, Link};

pub(super) fn concerns(method: &str) -> bool {
    matches!(
        method,
        "initialize" | "logging/setLevel" | "resources/subscribe" | "resources/unsubscribe"
    )
}

pub(super) async fn call(link: &Arc<Link>, connection: &Connection, call: Call) -> Outcome {
    match &*call.request.method {
        "initialize" => Ok(Response::ok(greeting(
            link,
            connection,
            &call.request.params,
        ))),
        "logging/setLevel" => set_level(link, connection, call).await,
        _ => change_subscription(link, connection, call).await,
    }
}

fn greeting(link: &Link, connection: &Connection, hello: &Object) -> Object {
    let mut greeting = connection.introduction().cloned().unwrap_or_default();
    if link.router.owner.is_some() {
        return greeting;
    }
    if connection.greeting.is_none() {
        for stateless_only in ["resultType", "supportedVersions", "ttlMs", "cacheScope"] {
            greeting.remove(stateless_only);
        }
        let info = greeting.edit_meta(|fields| fields.remove(meta::SERVER_INFO));
        greeting.set_default("serverInfo", info.unwrap_or_else(protocol::gateway_info));
    }
    let newest = greeting
        .string("protocolVersion")
        .unwrap_or(HANDSHAKE_VERSIONS[0].into());
    let requested = hello.string("protocolVersion").unwrap_or_default();
    let agreed = Json::from(protocol::negotiate(&requested, &newest));
    greeting.with("protocolVersion", agreed)
}

async fn set_level(link: &Arc<Link>, connection: &Connection, mut call: Call) -> Outcome {
    let level = LogLevel::required(call.request.params.get("level"))?;
    call.client.set_log_level(Some(level));
    let for_everyone = link.router.audience.want_logs(level);
    if connection.greeting.is_none() {
        return Ok(Response::ok(Json::EMPTY));
    }
    if link.router.owner.is_none() {
        call.request.params.set("level", for_everyone.name());
    }
    link.send(&call, Era::Handshake).await
}

async fn change_subscription(link: &Arc<Link>, connection: &Connection, call: Call) -> Outcome {
    let (audience, client) = (&link.router.audience, call.client.clone());
    let uri = call.request.params.string("uri").map(String::from);
    let uri = uri.ok_or_else(|| Fault::invalid_params("`uri` must be a string"))?;
    let subscribing = call.request.method == "resources/subscribe";
    if subscribing {
        audience.subscribe(&client, &uri)?;
    } else if audience.unsubscribe(&client, &uri) {
        return Ok(Response::ok(Json::EMPTY));
    }
    let mut tentative = Tentative {
        audience,
        client: &client,
        uri: &uri,
        is_agreed: !subscribing,
    };
    let response = match connection.greeting {
        Some(_) => link.send(&call, Era::Handshake).await?,
        None => {
            link.feed.renew(link).await;
            Response::ok(Json::EMPTY)
        }
    };
    tentative.is_agreed |= response.body.is_ok();
    Ok(response)
}

/// A subscription that is forgotten unless the server agrees, also when its call is dropped.
struct Tentative<'call> {
    audience: &'call Audience,
    client: &'call Client,
    uri: &'call str,
    is_agreed: bool,
}

impl Drop for Tentative<'_> {
    fn drop(&mut self) {
        if !self.is_agreed {
            self.audience.unsubscribe(self.client, self.uri);
        }
    }
}
