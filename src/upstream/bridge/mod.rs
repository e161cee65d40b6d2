//! A client's message on its way to a server of either era.

mod listen;
mod session;
mod to_handshake;
mod to_stateless;

use std::sync::Arc;

pub(crate) use listen::listen_through;
pub use listen::{Watched, listen, requested_uris};
pub(super) use to_handshake::Parked;
pub(super) use to_stateless::add_request_meta;

use super::{Call, Client, Link};
use crate::rpc::protocol::{self, Era, meta};
use crate::rpc::{Fault, Message, Notification, Outcome, Request};

pub(super) async fn call(link: &Arc<Link>, call: Box<Call>) -> Outcome {
    let connection = link.connection().await?;
    match call.client.era {
        Era::Handshake if session::concerns(&call.request.method) => {
            Box::pin(session::call(link, &connection, *call)).await
        }
        Era::Handshake if connection.greeting.is_some() => {
            drop(connection);
            link.send(&call, Era::Handshake).await
        }
        Era::Handshake => Box::pin(to_stateless::call(link, *call)).await,
        Era::Stateless => {
            let is_native = link.greeter.discovery(&connection).await?.is_some();
            // The probe may have been the end of it.
            let connection = if connection.is_broken() {
                link.connection().await?
            } else {
                connection
            };
            // A server that gets the headers checks them itself.
            if !(is_native && link.router.upstream.is_http()) {
                check_mirrors(link, &call).await?;
            }
            if is_native {
                drop(connection);
                return pass_stateless(link, &call).await;
            }
            Box::pin(to_handshake::call(link, &connection, *call)).await
        }
    }
}

async fn pass_stateless(link: &Arc<Link>, call: &Call) -> Outcome {
    let Request { method, id, .. } = &call.request;
    let response = link.send(call, Era::Stateless).await?;
    Ok(match &**method {
        "server/discover" => response
            .edit_result(|result| result.set("supportedVersions", protocol::supported_versions())),
        "subscriptions/listen" => response.edit_result(|result| {
            result.edit_meta(|fields| fields.set(meta::SUBSCRIPTION, id.clone()))
        }),
        _ => response,
    })
}

async fn check_mirrors(link: &Arc<Link>, call: &Call) -> Result<(), Fault> {
    let Some(tool) = call.request.tool() else {
        return Ok(());
    };
    let check = async || {
        let catalog = link.catalog().await?;
        catalog
            .mirrors(&tool)
            .iter()
            .try_for_each(|mirror| mirror.check(&call.request.params, &call.mirrored))
    };
    if check().await.is_ok() {
        return Ok(());
    }
    // The tool may have changed without a word.
    link.router.catalog.invalidate();
    check().await
}

pub(super) async fn notify(link: &Link, client: &Arc<Client>, mut notification: Notification) {
    let Some(connection) = link.live() else {
        return;
    };
    let wire = &connection.wire;
    match &*notification.method {
        // The link sent its own when it connected.
        "notifications/initialized" => return,
        "notifications/cancelled" => {
            let id = notification.params.get("requestId");
            let Some(number) = id.and_then(|id| link.router.cancel(client, id)) else {
                return;
            };
            notification.params.set("requestId", number);
        }
        "notifications/roots/list_changed" if connection.greeting.is_none() => return,
        "notifications/roots/list_changed" => link.router.audience.roots_changed(client),
        _ => {}
    }
    // Over HTTP, 2026-07-28 has no notifications from clients: a cancelled call just hangs up.
    if connection.greeting.is_some() || !wire.is_streamable() {
        wire.send_or_log(Message::Notification(notification)).await;
    }
}
