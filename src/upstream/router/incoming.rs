//! Delivering a server's responses and notifications.

use std::sync::Arc;

use bytes::Bytes;

use super::{Cause, Pending, Recipient, Router, number_of};
use crate::rpc::lines::outline;
use crate::rpc::protocol::{Era, meta};
use crate::rpc::{Event, Fault, Message, Notification, Undelivered, let_readers_catch_up};
use crate::upstream::wire::Wire;

impl Router {
    /// Takes one message off a wire. `origin` is the call whose own stream it came on.
    pub async fn receive(
        self: &Arc<Self>,
        wire: &Arc<Wire>,
        mut message: Message,
        origin: Option<u64>,
    ) {
        self.redact(&mut message);
        match message {
            Message::Response(response) => match number_of(&response.id) {
                Some(number) => self.settle(number, Ok(response)),
                None => {
                    let said = response.error_message().unwrap_or_default();
                    log::warn!(
                        "server `{}` answered no known call: {said}",
                        self.upstream.name
                    );
                }
            },
            Message::Request(request) if self.upstream.is_guarded && request.method != "ping" => {
                let fault = Fault::denied("a guarded server may not ask a client");
                super::asks::refuse(wire, request, &fault);
            }
            Message::Notification(notification) if self.upstream.is_guarded => {
                if let Some(notification) = super::muted::without_text(notification) {
                    self.notify(wire, notification, origin).await;
                }
            }
            Message::Request(request) => {
                let cause = self.cause_on(wire, origin, |call| call.era == Era::Handshake);
                self.ask(wire, request, cause, origin);
            }
            Message::Notification(notification) => self.notify(wire, notification, origin).await,
        }
    }

    fn redact(&self, message: &mut Message) {
        let params = match message {
            Message::Request(request) => &mut request.params,
            Message::Notification(notification) => &mut notification.params,
            // The connection sees to these, since not all of them come this way.
            Message::Response(_) => return,
        };
        if (self.credential.is_some() || !self.upstream.secrets.is_empty())
            && let Some(redacted) = self.conceal(&params.to_json())
        {
            *params = redacted.object().unwrap_or_default();
        }
    }

    /// Like [`Self::receive`], for bytes that may be no message. Says whether they were.
    pub async fn receive_bytes(self: &Arc<Self>, wire: &Arc<Wire>, bytes: Bytes) -> bool {
        for message in Message::parse_each(bytes.clone()) {
            match message {
                Ok(message @ Message::Response(_)) => self.receive(wire, message, None).await,
                Ok(message) => {
                    self.receive(wire, message, None).await;
                    let_readers_catch_up().await;
                }
                Err(malformed) => {
                    let fault =
                        Fault::unavailable(format!("it sent a bad message: {}", malformed.fault));
                    return self.lose(wire, outline(&bytes), fault);
                }
            }
        }
        true
    }

    pub fn offer_resumption(&self, number: u64) {
        if let Some(call) = self
            .recipient(number)
            .filter(|call| call.client.era == Era::Handshake)
        {
            let _ = call.sink.offer(Event::Resumable);
        }
    }

    /// Fails whoever waits on a message that cannot be carried, if its outline tells who.
    pub fn lose(&self, wire: &Arc<Wire>, outline: Bytes, fault: Fault) -> bool {
        let Ok(message) = Message::parse(outline) else {
            return false;
        };
        log::warn!("server `{}`: {fault}", self.upstream.name);
        match message {
            Message::Response(response) => {
                number_of(&response.id)
                    .into_iter()
                    .for_each(|call| self.settle(call, Err(fault.clone())));
            }
            Message::Request(request) => super::asks::refuse(wire, request, &fault),
            Message::Notification(_) => {}
        }
        true
    }

    fn cause_on(
        &self,
        wire: &Wire,
        origin: Option<u64>,
        could: impl Fn(&Pending) -> bool,
    ) -> Cause {
        match origin {
            Some(number) => self
                .recipient(number)
                .map_or(Cause::Unknowable, Cause::Call),
            // Streamable HTTP tells: what comes on the GET stream belongs on the client's.
            None if self.owner.is_some() && wire.is_streamable() => Cause::NoCall,
            None => self.cause(could),
        }
    }

    async fn notify(&self, wire: &Arc<Wire>, mut notification: Notification, origin: Option<u64>) {
        let params = &mut notification.params;
        if notification.method == "notifications/tools/list_changed" {
            self.catalog.invalidate();
        }
        if notification.method == "notifications/progress"
            && self.upstream.progress_renews
            && let Some(token) = params.get(meta::PROGRESS_TOKEN)
        {
            self.renew_deadline(token);
        }
        let subscription = params
            .object("_meta")
            .and_then(|fields| fields.get(meta::SUBSCRIPTION).cloned());
        if let Some(subscription) = subscription {
            if let Some(call) = number_of(&subscription).and_then(|number| self.recipient(number)) {
                params.edit_meta(|fields| fields.set(meta::SUBSCRIPTION, call.id.clone()));
                self.deliver(wire, &call, notification, origin).await;
            }
            return;
        }
        match &*notification.method {
            "notifications/cancelled" => self.withdraw(notification),
            "notifications/progress" if self.owner.is_none() => {
                let call = params.get(meta::PROGRESS_TOKEN).and_then(number_of);
                if let Some(call) = call.and_then(|number| self.progress_recipient(number))
                    && let Some(token) = &call.progress_token
                {
                    params.set(meta::PROGRESS_TOKEN, token.clone());
                    self.deliver(wire, &call, notification, origin).await;
                }
            }
            _ if origin.is_none()
                && let Some(owner) = &self.owner
                && wire.is_streamable() =>
            {
                // The stream is this client's alone.
                let _ = owner.stream().send(notification).await;
            }
            method if method.ends_with("/list_changed") || method.ends_with("/updated") => {
                // On a call's own stream it stays there, for a client that has no other.
                let on_call = origin.and_then(|number| self.recipient(number));
                let on_call = on_call.filter(|call| call.client.era == Era::Handshake);
                if let Some(call) = &on_call {
                    self.deliver(wire, call, notification.clone(), origin).await;
                }
                self.audience
                    .tell(notification, on_call.map(|call| call.client.id));
            }
            method => {
                let is_log = method == "notifications/message";
                // In 2026-07-28 a server logs only for a request that names a level.
                let could_have = |call: &Pending| {
                    !is_log
                        || call.era == Era::Handshake
                        || call.recipient.client.log_level().is_some()
                };
                match self.cause_on(wire, origin, could_have) {
                    Cause::Call(call) if is_log && !call.client.wants_log(params) => {}
                    Cause::Call(call) => self.deliver(wire, &call, notification, origin).await,
                    Cause::NoCall => self.audience.tell(notification, None),
                    Cause::Unknowable => log::info!(
                        "server `{}` sent `{method}` while several clients had calls in progress, so none got it",
                        self.upstream.name
                    ),
                }
            }
        }
    }

    async fn deliver(
        &self,
        wire: &Arc<Wire>,
        call: &Recipient,
        notification: Notification,
        origin: Option<u64>,
    ) {
        let sent = match call.sink.is_open() {
            // The stream is this call's alone, so waiting holds up nobody else.
            true if origin == Some(call.number) => call.sink.send(notification).await,
            true => call.sink.offer(notification),
            false => call.client.stream().offer(notification),
        };
        if sent == Err(Undelivered::Stalled) && self.recipient(call.number).is_some() {
            let reason = "the client read too slowly to be waited for without holding up others";
            self.settle(call.number, Err(Fault::unavailable(reason)));
            wire.abandon(call.number);
        }
    }

    /// The server takes back a request of its own, or ends a subscription.
    fn withdraw(&self, notification: Notification) {
        let Some(id) = notification.params.get("requestId").cloned() else {
            return;
        };
        if self.asks.withdraw(&id, notification) {
            return;
        }
        let is_subscription = |call: &Pending| call.era == Era::Stateless && !call.does_work;
        let number = number_of(&id).filter(|number| {
            self.calls
                .lock()
                .pending
                .get(number)
                .is_some_and(is_subscription)
        });
        if let Some(number) = number {
            self.settle(number, Err(Fault::unavailable("it ended the subscription")));
        }
    }
}
