//! A wire that has been greeted, and one request over it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::OnceCell;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::http::{SsePosts, Streamable};
use super::outgoing::{Outgoing, WireError};
use super::router::{Registered, Router};
use super::stdio::Outbox;
use super::wire::Wire;
use super::{Call, Deadline, Expired};
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Json, Object, Response};
use crate::secret;

/// A process that lasted this long was not in a crash loop.
const STABLE_AFTER: Duration = Duration::from_secs(10);

pub(super) struct Connection {
    pub router: Arc<Router>,
    pub wire: Arc<Wire>,
    pub carrier: Carrier,
    /// The result of `initialize`. `None` for a server that speaks only 2026-07-28.
    pub greeting: Option<Object>,
    /// The result of `server/discover`, asked for when it first matters. `None` for an older server.
    pub discovery: OnceCell<Option<Object>>,
    /// Tells the feed to let go, so that the connection ends with its last call.
    pub retired: CancellationToken,
    opened: Instant,
    ran_a_tool: AtomicBool,
}

pub(super) enum Carrier {
    Streamable(Arc<Streamable>),
    Sse(Arc<SsePosts>),
    Stdio(Arc<Outbox>),
}

impl Connection {
    pub fn new(router: &Arc<Router>, wire: Arc<Wire>, carrier: Carrier) -> Self {
        Self {
            router: router.clone(),
            wire,
            carrier,
            greeting: None,
            discovery: OnceCell::new(),
            retired: CancellationToken::new(),
            opened: Instant::now(),
            ran_a_tool: AtomicBool::new(false),
        }
    }

    pub fn is_broken(&self) -> bool {
        self.wire.broken.initialized()
    }

    /// Whether the server keeps something that would expire in silence.
    pub fn has_session(&self) -> bool {
        match &self.carrier {
            Carrier::Streamable(streamable) => streamable.has_session(),
            Carrier::Sse(_) => true,
            Carrier::Stdio(_) => false,
        }
    }

    /// For a stream that a router on its way may have forgotten.
    pub fn end_stream(&self) {
        match &self.carrier {
            Carrier::Streamable(streamable) => streamable.end_get_stream(),
            Carrier::Sse(_) => {
                let reason = "its event stream went silent, and a ping got no answer";
                self.wire.fail(Fault::unavailable(reason));
                self.wire.released.cancel();
            }
            Carrier::Stdio(_) => {}
        }
    }

    pub fn was_stable(&self) -> bool {
        self.ran_a_tool.load(Ordering::Relaxed) || self.opened.elapsed() > STABLE_AFTER
    }

    /// The greeting or the discovery: both have `capabilities` and `instructions`.
    pub fn introduction(&self) -> Option<&Object> {
        self.greeting
            .as_ref()
            .or_else(|| self.discovery.get()?.as_ref())
    }

    pub fn capability(&self, name: &str) -> Option<Object> {
        self.introduction()?.object("capabilities")?.object(name)
    }

    /// Sends one request as it is, in `era`, and waits for its answer.
    pub async fn exchange(
        &self,
        call: &Call,
        era: Era,
        timeout: Option<Duration>,
    ) -> Result<Response, WireError> {
        let router = &self.router;
        let deadline = timeout.map(|timeout| Deadline::new(Instant::now(), timeout, timeout));
        let Registered {
            number,
            rewritten,
            answered,
        } = router.register(call, deadline.as_ref().or(call.deadline.as_ref()), era);
        let mut in_flight = InFlight {
            connection: self,
            number,
            cancel: self.cancels(call, era),
            is_over: false,
        };
        let outgoing = Outgoing {
            number,
            request: rewritten.as_deref().unwrap_or(&call.request),
            era,
            mirrored: &call.mirrored,
            is_opening: call.client.is_gateway
                && matches!(
                    &*call.request.method,
                    "initialize" | "server/discover" | "tools/list"
                ),
        };
        let answering = std::pin::pin!(async {
            tokio::select! {
                biased;
                Ok(outcome) = answered => outcome.map_err(WireError::from),
                outcome = self.request(outgoing) => outcome,
            }
        });
        let mut outcome = match &deadline {
            None => answering.await,
            Some(deadline) => deadline.within(answering).await.map_err(|Expired(had)| {
                let fault = Fault::timed_out(&call.request.method, had, "toolTimeout");
                log::warn!("server `{}`: {fault}", router.upstream.name);
                fault
            })?,
        };
        in_flight.is_over = true;
        if let Ok(Response {
            body: Ok(said) | Err(said),
            ..
        }) = &mut outcome
            && let Some(concealed) = router.conceal(said)
        {
            *said = concealed;
        }
        match (&outcome, &*call.request.method) {
            (Ok(_), "tools/call") => self.ran_a_tool.store(true, Ordering::Relaxed),
            (Ok(Response { body: Ok(page), .. }), "tools/list") => spare_names_in(page),
            _ => {}
        }
        outcome
    }

    /// Where answers come on a shared stream the router gets this one, and the future ends only if
    /// the wire breaks.
    async fn request(&self, outgoing: Outgoing<'_>) -> Result<Response, WireError> {
        let wire = &self.wire;
        let frame = || wire.check_open().map(|()| outgoing.encode());
        let _posted = match &self.carrier {
            Carrier::Streamable(streamable) => return streamable.request(wire, outgoing).await,
            Carrier::Sse(posts) => Box::pin(posts.send(outgoing.purpose(), frame()?))
                .await
                .map(|()| None)?,
            Carrier::Stdio(outbox) => match outbox.post_request(frame()?) {
                None => return Err(wire.stale().await),
                posted => posted,
            },
        };
        Err(wire.broken.wait().await.clone().into())
    }

    /// Whether giving up on `call` takes a notification. Over HTTP, 2026-07-28 just hangs up.
    fn cancels(&self, call: &Call, era: Era) -> bool {
        let hangs_up = era == Era::Stateless && matches!(self.carrier, Carrier::Streamable(_));
        !hangs_up && !matches!(&*call.request.method, "initialize" | "server/discover")
    }
}

/// Keeps a log readable where a tool's name holds a word that is also the value of a setting.
fn spare_names_in(page: &Json) {
    let has_hidden = |text: &str| matches!(secret::redact(text), Cow::Owned(_));
    let tools = has_hidden(page.text()).then(|| page.get("tools")?.items());
    for name in tools
        .flatten()
        .iter()
        .flatten()
        .filter_map(|it| it.get("name"))
    {
        (name.string().filter(|name| has_hidden(name))).inspect(|name| secret::spare_name(name));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.wire.released.cancel();
    }
}

struct InFlight<'connection> {
    connection: &'connection Connection,
    number: u64,
    cancel: bool,
    is_over: bool,
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        let Connection { router, wire, .. } = self.connection;
        if self.is_over {
            router.forget(self.number);
        } else if router.abandon(self.number) && self.cancel && !wire.broken.initialized() {
            wire.abandon(self.number);
        }
    }
}
