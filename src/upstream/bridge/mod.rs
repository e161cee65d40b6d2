//! A client's message on its way to a server of either era.

mod listen;
mod session;
mod to_handshake;
mod to_stateless;

use std::sync::Arc;

pub use listen::{Watched, listen, requested_uris};
pub(super) use to_handshake::Parked;
pub(super) use to_stateless::add_request_meta;

use super::wire::Carrier;
use super::{Call, Client, Link};
use crate::rpc::protocol::{self, Era, meta};
use crate::rpc::{Fault, Message, Notification, Outcome};

impl Link {
    /// Gives the answer in the client's era. Its id is not yet the client's.
    pub async fn call(self: &Arc<Self>, call: Call) -> Outcome {
        let connection = self.connection_for(&call).await?;
        match call.client.era {
            Era::Handshake if session::concerns(&call.request.method) => {
                Box::pin(session::call(self, &connection, call)).await
            }
            Era::Handshake if connection.greeting.is_some() => {
                drop(connection);
                self.send(call, Era::Handshake).await
            }
            Era::Handshake => Box::pin(to_stateless::call(self, call)).await,
            Era::Stateless => {
                let is_native = self.discovery(&connection).await?.is_some();
                // The probe may have been the end of it.
                let connection = if connection.is_broken() {
                    self.connection().await?
                } else {
                    connection
                };
                // A server that gets the headers checks them itself.
                if !(is_native && self.router.endpoint.is_http()) {
                    self.check_mirrors(&call).await?;
                }
                if is_native {
                    drop(connection);
                    return self.pass_stateless(call).await;
                }
                Box::pin(to_handshake::call(self, &connection, call)).await
            }
        }
    }

    async fn pass_stateless(self: &Arc<Self>, call: Call) -> Outcome {
        let (method, id) = (call.request.method.clone(), call.request.id.clone());
        let response = self.send(call, Era::Stateless).await?;
        Ok(match &*method {
            "server/discover" => response.edit_result(|result| {
                result.set("supportedVersions", protocol::supported_versions())
            }),
            "subscriptions/listen" => response.edit_result(|result| {
                result.edit_meta(|fields| fields.set(meta::SUBSCRIPTION, id))
            }),
            _ => response,
        })
    }

    async fn check_mirrors(self: &Arc<Self>, call: &Call) -> Result<(), Fault> {
        let Some(tool) = call.request.tool() else {
            return Ok(());
        };
        let check = async || {
            let catalog = self.catalog().await?;
            catalog
                .mirrors(&tool)
                .iter()
                .try_for_each(|mirror| mirror.check(&call.request.params, &call.mirrored))
        };
        if check().await.is_ok() {
            return Ok(());
        }
        // The tool may have changed without a word.
        self.router.catalog.invalidate();
        check().await
    }

    /// Passes on a client's notification. A server that is not running is not started for it.
    pub async fn notify(&self, client: &Arc<Client>, mut notification: Notification) {
        let Some(connection) = self.live() else {
            if let ("notifications/cancelled", Some(id)) =
                (&*notification.method, notification.params.get("requestId"))
            {
                client.note_cancelled(id);
            }
            return;
        };
        let wire = &connection.wire;
        match &*notification.method {
            // The link sent its own when it connected.
            "notifications/initialized" => return,
            "notifications/cancelled" => {
                let id = notification.params.get("requestId");
                let Some(number) = id.and_then(|id| self.router.cancel(client, id)) else {
                    return;
                };
                notification.params.set("requestId", number);
            }
            "notifications/roots/list_changed" if connection.greeting.is_none() => return,
            "notifications/roots/list_changed" => self.router.audience.roots_changed(client),
            _ => {}
        }
        // Over HTTP, 2026-07-28 has no notifications from clients: a cancelled call just hangs up.
        if connection.greeting.is_some() || !matches!(wire.carrier, Carrier::Streamable(_)) {
            wire.send_or_log(Message::Notification(notification)).await;
        }
    }
}
