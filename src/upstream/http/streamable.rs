//! Streamable HTTP in both eras. Plain JSON-RPC over POST is the case with no session or stream.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use hyper::body::Body;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit};

use super::events::{EventReader, Item};
use super::json_lines;
use super::refusal::Refusal;
use super::sender::{HttpSender, is_event_stream};
use crate::net::body::{self, BodyError};
use crate::net::pool::{PooledResponse, Purpose};
use crate::rpc::protocol::{Era, STATELESS_VERSION};
use crate::rpc::{Fault, Frame, Json, Message, Response, headers};
use crate::upstream::outgoing::{Outgoing, WireError};
use crate::upstream::router::{Router, number_of};
use crate::upstream::wire::{Outlet, Wire};

const ACCEPT_BOTH: HeaderValue = HeaderValue::from_static("application/json, text/event-stream");
const DEFAULT_RETRY: Duration = Duration::from_millis(250);
/// How often in a row a call's stream is resumed without a new event.
const MAX_FRUITLESS_RESUMPTIONS: usize = 100;
const GOODBYE_WAIT: Duration = Duration::from_secs(2);

pub struct Streamable {
    router: Arc<Router>,
    sender: HttpSender,
    session: OnceLock<HeaderValue>,
    version: OnceLock<HeaderValue>,
    /// Of every POST in the session, once the greeting has settled them.
    settled_headers: OnceLock<HeaderMap>,
    get_stream: Mutex<GetStream>,
    get_stream_doubted: Notify,
}

/// What is known of the session's GET stream.
#[derive(Default)]
struct GetStream {
    has_opened: bool,
    last_id: Option<Arc<str>>,
}

impl Streamable {
    pub(in crate::upstream) fn open(
        sender: HttpSender,
        router: Arc<Router>,
    ) -> (Arc<Wire>, Arc<Self>) {
        let streamable = Arc::new(Self {
            router: router.clone(),
            sender,
            session: OnceLock::new(),
            version: OnceLock::new(),
            settled_headers: OnceLock::new(),
            get_stream: Mutex::default(),
            get_stream_doubted: Notify::new(),
        });
        let wire = Wire::new(streamable.clone(), &router.upstream);
        let (session, ending) = (streamable.clone(), wire.clone());
        router.upstream.cleanup.spawn(async move {
            session.router.until_released(&ending).await;
            let _ = tokio::time::timeout(GOODBYE_WAIT, Box::pin(session.end_session())).await;
        });
        (wire, streamable)
    }

    pub fn agree_on(&self, version: &str) {
        let _ = self.version.set(headers::encode(version));
        let _ = self.settled_headers.set(self.post_headers());
    }

    pub fn has_session(&self) -> bool {
        self.session.get().is_some()
    }

    fn add_session(&self, all: &mut HeaderMap) {
        for (name, value) in [
            (headers::SESSION_ID, &self.session),
            (headers::PROTOCOL_VERSION, &self.version),
        ] {
            if let Some(value) = value.get() {
                all.insert(name, value.clone());
            }
        }
    }

    /// In the handshake era.
    fn post_headers(&self) -> HeaderMap {
        self.settled_headers.get().cloned().unwrap_or_else(|| {
            self.sender.headers_with(|all| {
                add_media_types(all);
                self.add_session(all);
            })
        })
    }

    async fn end_session(&self) {
        if self.has_session() {
            let target = &self.sender.client.target;
            let headers = || self.sender.headers_with(|all| self.add_session(all));
            let contents = || (headers(), Frame::default());
            let _ = self
                .sender
                .send(Method::DELETE, Purpose::Upkeep, target, contents)
                .await;
        }
    }

    pub(in crate::upstream) async fn request(
        &self,
        wire: &Arc<Wire>,
        outgoing: Outgoing<'_>,
    ) -> Result<Response, WireError> {
        let contents = || {
            let headers = match outgoing.era {
                Era::Handshake => self.post_headers(),
                Era::Stateless => self.sender.headers_with(|all| {
                    add_media_types(all);
                    add_mirrors(&outgoing, all);
                }),
            };
            (headers, outgoing.encode())
        };
        let mut response = self
            .sender
            .send(
                Method::POST,
                outgoing.purpose(),
                &self.sender.client.target,
                contents,
            )
            .await?;
        if !response.head.status.is_success() {
            return Box::pin(self.refused(wire, response, &outgoing)).await;
        }
        if outgoing.request.method == "initialize"
            && let Some(session) = response.head.headers.get(headers::SESSION_ID)
            && let Ok(own_copy) = HeaderValue::from_bytes(session.as_bytes())
        {
            let _ = self.session.set(own_copy);
        }
        let limit = self.router.upstream.max_message_bytes;
        if is_event_stream(&response) {
            return Ok(Box::pin(self.read_stream(
                wire,
                EventReader::new(response, limit),
                &outgoing,
            ))
            .await?);
        }
        let read = if outgoing.era == Era::Stateless && response.body.size_hint().exact().is_none()
        {
            Box::pin(json_lines::read(
                &mut response.body,
                &self.router,
                wire,
                outgoing.number,
            ))
            .await
        } else {
            body::read(&mut response.body, limit).await
        };
        let bytes = read.map_err(|error| match error {
            BodyError::TooLarge(_) => Fault::too_large("its answer", limit),
            BodyError::Broken(error) => {
                Fault::unavailable(format!("its answer was cut short: {error}"))
            }
        })?;
        match Message::parse(bytes) {
            Ok(Message::Response(answer)) => Ok(answer),
            Ok(_) => Err(Fault::unavailable("it sent a message that is not an answer").into()),
            Err(malformed) => Err(not_json_rpc(response.head.status, &malformed.fault).into()),
        }
    }

    async fn refused(
        &self,
        wire: &Wire,
        response: PooledResponse,
        outgoing: &Outgoing<'_>,
    ) -> Result<Response, WireError> {
        let refusal = self.sender.refusal(response).await;
        let has_session = outgoing.era == Era::Handshake && self.has_session();
        if has_session && refusal.lost_the_session() {
            return Err(WireError::Stale(refusal.fault()));
        }
        if has_session
            && refusal.may_have_lost_the_session()
            && let Some(of_ping) = self.refusal_of_a_ping().await
        {
            // In the same words, it is the session that was refused. In others, a tool may have run.
            if of_ping.words() == refusal.words() {
                return Err(WireError::Stale(refusal.fault()));
            }
            wire.fail(of_ping.fault());
        }
        match refusal.rpc_error() {
            Some(error) if !(outgoing.is_opening && refusal.may_pass()) => {
                Ok(refusal.with_wait(error))
            }
            _ => Err(WireError::Refused(refusal.status, refusal.fault())),
        }
    }

    /// `None` unless it too may be about the session.
    async fn refusal_of_a_ping(&self) -> Option<Refusal> {
        let ping = r#"{"jsonrpc":"2.0","id":"session-check","method":"ping"}"#;
        let contents = || (self.post_headers(), Frame::starting(ping));
        let target = &self.sender.client.target;
        let sent = self
            .sender
            .send(Method::POST, Purpose::Upkeep, target, contents)
            .await;
        let response = sent
            .ok()
            .filter(|it| it.head.status == StatusCode::BAD_REQUEST)?;
        Some(self.sender.refusal(response).await).filter(Refusal::may_have_lost_the_session)
    }

    /// Relays a call's stream up to its answer, resuming it if the server breaks it off.
    async fn read_stream(
        &self,
        wire: &Arc<Wire>,
        mut events: EventReader,
        outgoing: &Outgoing<'_>,
    ) -> Result<Response, Fault> {
        let limit = self.router.upstream.max_message_bytes;
        let is_ours = |id: &Json| *id == Json::NULL || number_of(id) == Some(outgoing.number);
        let (mut last_id, mut retry, mut fruitless) = (None, DEFAULT_RETRY, 0);
        loop {
            while let Some(item) = events.next().await {
                let bytes = match item {
                    Item::Message(bytes) => bytes,
                    Item::TooLarge(_) => return Err(Fault::too_large("its message", limit)),
                    Item::Endpoint(_) => continue,
                    Item::Priming => {
                        self.router.offer_resumption(outgoing.number);
                        continue;
                    }
                };
                for message in Message::parse_each(bytes) {
                    match message.map_err(|bad| not_json_rpc(StatusCode::OK, &bad.fault))? {
                        Message::Response(answer) if is_ours(&answer.id) => {
                            events.drain();
                            return Ok(answer);
                        }
                        message => {
                            self.router
                                .receive(wire, message, Some(outgoing.number))
                                .await
                        }
                    }
                }
            }
            retry = events.retry.unwrap_or(retry);
            match events.last_id.take() {
                Some(id) if Some(&id) != last_id.as_ref() => (last_id, fruitless) = (Some(id), 0),
                _ => fruitless += 1,
            }
            let ended = || {
                Fault::unavailable("its stream ended without an answer; the request may have run")
            };
            if last_id.is_none()
                || outgoing.era == Era::Stateless
                || fruitless > MAX_FRUITLESS_RESUMPTIONS
            {
                return Err(ended());
            }
            tokio::time::sleep(retry).await;
            // Never `Stale`: the request has been sent, so it must not be sent again.
            events = self
                .open_stream(last_id.as_deref(), limit)
                .await
                .map_err(|_| ended())?;
        }
    }

    async fn open_stream(
        &self,
        after: Option<&str>,
        limit: usize,
    ) -> Result<EventReader, WireError> {
        let add_headers = |all: &mut HeaderMap| {
            all.insert(ACCEPT, headers::EVENT_STREAM);
            self.add_session(all);
            if let Some(id) = after.and_then(|id| HeaderValue::from_str(id).ok()) {
                all.insert("last-event-id", id);
            }
        };
        let target = &self.sender.client.target;
        let contents = || (self.sender.headers_with(add_headers), Frame::default());
        let response = self
            .sender
            .send(Method::GET, Purpose::Upkeep, target, contents)
            .await?;
        if response.head.status.is_success() && is_event_stream(&response) {
            return Ok(EventReader::new(response, limit));
        }
        Err(self
            .sender
            .refusal(response)
            .await
            .into_error(self.has_session()))
    }

    /// Its listener opens another. The session stays.
    pub fn end_get_stream(&self) {
        self.get_stream_doubted.notify_waiters();
    }

    /// Relays the GET stream until it or the wire ends.
    pub(in crate::upstream) async fn listen(
        &self,
        wire: &Arc<Wire>,
        has_opened: impl Fn(),
    ) -> Result<(), WireError> {
        let limit = self.router.upstream.max_message_bytes;
        let last_id = self.get_stream.lock().last_id.take();
        let mut events = match Box::pin(self.open_stream(last_id.as_deref(), limit)).await {
            Err(WireError::Stale(fault)) if self.get_stream.lock().has_opened => {
                wire.fail(fault);
                return Ok(());
            }
            // Servers with no GET route say 404 too. A POST will tell if the session is really gone.
            Err(WireError::Stale(fault)) => {
                return Err(WireError::Refused(StatusCode::NOT_FOUND, fault));
            }
            opened => opened?,
        };
        self.get_stream.lock().has_opened = true;
        has_opened();
        tokio::select! {
            () = events.relay(&self.router, wire) => {}
            () = self.get_stream_doubted.notified() => events.note_last_id(),
            _ = wire.broken.wait() => {}
        }
        self.get_stream.lock().last_id = events.last_id.take();
        Ok(())
    }
}

impl Outlet for Streamable {
    fn post<'both>(
        &'both self,
        _: &'both Wire,
        frame: Frame,
        room: OwnedSemaphorePermit,
    ) -> BoxFuture<'both, Result<(), WireError>> {
        Box::pin(async move {
            let _room = room;
            let contents = || (self.post_headers(), frame.clone());
            let target = &self.sender.client.target;
            (self
                .sender
                .post_unanswered(Purpose::Act, target, contents, self.has_session()))
            .await
        })
    }

    fn is_streamable(&self) -> bool {
        true
    }
}

fn add_media_types(all: &mut HeaderMap) {
    all.insert(CONTENT_TYPE, headers::JSON);
    all.insert(ACCEPT, ACCEPT_BOTH);
}

fn add_mirrors(outgoing: &Outgoing<'_>, all: &mut HeaderMap) {
    all.insert(
        headers::PROTOCOL_VERSION,
        HeaderValue::from_static(STATELESS_VERSION),
    );
    all.insert(headers::METHOD, headers::encode(&outgoing.request.method));
    if let Some(target) = outgoing.request.target() {
        all.insert(headers::NAME, headers::encode(&target));
    }
    for (name, value) in outgoing.mirrored {
        all.append(name, value.clone());
    }
}

fn not_json_rpc(status: StatusCode, reason: &Fault) -> Fault {
    Fault::unavailable(format!(
        "it answered HTTP {status} with something that is not JSON-RPC ({reason})"
    ))
}
