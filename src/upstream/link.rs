//! One conversation with a server, reconnected when its process or session ends.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::backoff::Failures;
use super::bridge::{self, Parked};
use super::connection::Connection;
use super::feed::{Feed, OPENING_WAIT};
use super::greeting::Greeter;
use super::outgoing::WireError;
use super::router::Router;
use super::state::UpstreamState;
use super::{Call, Catalog, Client, Identity, later_page};
use crate::net::single_flight::{Flight, SingleFlight};
use crate::rpc::protocol::{Era, LIST_CHANGES, LogLevel};
use crate::rpc::{Fault, FaultKind, Notification, Object, Outcome, Request};

pub struct Link {
    pub(super) router: Arc<Router>,
    pub(super) greeter: Greeter,
    /// The client of the gateway's own requests.
    pub(super) gateway: Arc<Client>,
    pub(super) feed: Feed,
    pub(super) parked: Parked,
    state: Mutex<Connecting>,
}

type Opened = Result<Arc<Connection>, Fault>;

#[derive(Default)]
struct Connecting {
    live: Option<Arc<Connection>>,
    attempt: SingleFlight<Opened>,
    /// The attempt began with a credential that has changed since.
    attempt_is_outdated: bool,
    failures: Failures,
}

impl Link {
    pub(super) fn new(
        upstream: Arc<UpstreamState>,
        identity: &Identity,
        owner: Option<Arc<Client>>,
        hello: Object,
    ) -> Arc<Self> {
        let credential = (upstream.credentials)(identity);
        let router = Router::new(upstream, owner, credential);
        let gateway = Client::gateway(identity.clone());
        Arc::new(Self {
            greeter: Greeter {
                router: router.clone(),
                hello,
                gateway: gateway.clone(),
                cookies: Arc::default(),
            },
            router,
            gateway,
            feed: Feed::default(),
            parked: Parked::default(),
            state: Mutex::default(),
        })
    }

    pub fn server(&self) -> &str {
        &self.router.upstream.name
    }

    pub(super) fn live(&self) -> Option<Arc<Connection>> {
        self.state
            .lock()
            .live
            .clone()
            .filter(|connection| !connection.is_broken())
    }

    /// What a running server tells clients about its use.
    pub fn instructions(&self) -> Option<String> {
        let connection = self.live()?;
        Some(
            connection
                .introduction()?
                .string("instructions")?
                .into_owned(),
        )
    }

    /// Gives the answer in the client's era. Its id is not yet the client's.
    pub async fn call(self: &Arc<Self>, call: impl Into<Box<Call>>) -> Outcome {
        let call = call.into();
        if later_page::is_asked_by(&call.request) {
            return Box::pin(later_page::get(call, |call| bridge::call(self, call))).await;
        }
        bridge::call(self, call).await
    }

    /// Passes on a client's notification. A server that is not running is not started for it.
    pub async fn notify(&self, client: &Arc<Client>, notification: Notification) {
        bridge::notify(self, client, notification).await;
    }

    pub async fn catalog(self: &Arc<Self>) -> Result<Arc<Catalog>, Fault> {
        let cache = &self.router.catalog;
        match cache.get() {
            Some(catalog) => Ok(catalog),
            None => Box::pin(cache.load(|request| self.errand(request))).await,
        }
    }

    /// Sends the server's unprompted messages to `client`'s stream.
    pub async fn join(self: &Arc<Self>, client: &Arc<Client>) {
        self.router.audience.join(client);
        self.feed.open(self).await;
        if self.router.owner.is_none() && client.supports("roots") {
            // A shared server asked for roots before this client came, and got none.
            let changed = Notification::new("notifications/roots/list_changed", Object::new());
            let _ = tokio::time::timeout(OPENING_WAIT, self.notify(client, changed)).await;
        }
    }

    /// Puts `prefix` before the URI in `client`'s updates of that resource.
    pub fn prefix_updates(&self, client: &Client, uri: &str, prefix: &str) {
        self.router.audience.prefix_updates(client, uri, prefix);
    }

    /// Lets go of the server's stream if no client has one open.
    pub fn stream_closed(&self) {
        if !self.router.audience.is_listening() {
            self.feed.close_unless_kept();
        }
    }

    /// Forgets `client`, and ends the subscriptions that were only its.
    pub fn leave(self: &Arc<Self>, client: &Client) {
        let unwanted = self.router.audience.leave(client);
        self.stream_closed();
        if unwanted.is_empty() || self.router.owner.is_some() || self.live().is_none() {
            return;
        }
        let link = self.clone();
        tokio::spawn(async move {
            for uri in unwanted {
                let request =
                    Request::new("resources/unsubscribe", Object::new().with("uri", &*uri));
                let _ = link.errand(request).await;
            }
        });
    }

    pub(super) fn awaits_login(&self) -> bool {
        (self.router.credential.as_ref()).is_some_and(|it| it.awaited().is_some())
    }

    pub(super) async fn connection(self: &Arc<Self>) -> Result<Arc<Connection>, Fault> {
        match self.live() {
            Some(connection) => Ok(connection),
            None => (self.attempt()?.await).unwrap_or_else(|_| {
                Err(Fault::unavailable("the attempt to connect was abandoned"))
            }),
        }
    }

    /// The attempt that all waiting callers share. It goes on even if they all leave.
    fn attempt(self: &Arc<Self>) -> Result<Flight<Opened>, Fault> {
        let upstream = &self.router.upstream;
        if upstream.closing.is_cancelled() {
            return Err(Fault::unavailable("the gateway is shutting down"));
        }
        if self.awaits_login() {
            return Err(Fault::unavailable("it waits for a login"));
        }
        let mut state = self.state.lock();
        if let Some(attempt) = state.attempt.under_way() {
            return Ok(attempt);
        }
        let ended = state.live.take();
        let is_reconnection = ended.is_some() || state.failures.any();
        if let Some(ended) = ended {
            state
                .failures
                .note_end(ended.was_stable(), ended.wire.broken.get());
        }
        // Another HTTP request costs little; another process does not.
        let wait = match upstream.is_http() {
            true => Duration::ZERO,
            false => state.failures.wait_before_restart()?,
        };
        state.attempt_is_outdated = false;
        Ok((state.attempt).join(|| self.clone().connect(wait, is_reconnection)))
    }

    async fn connect(
        self: Arc<Self>,
        wait: Duration,
        is_reconnection: bool,
    ) -> Result<Arc<Connection>, Fault> {
        let upstream = &self.router.upstream;
        let opening = async {
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            let connection = Arc::new(self.greeter.open().await?);
            self.restore(&connection).await;
            Ok(connection)
        };
        let opened = upstream.closing.run_until_cancelled(opening).await;
        let opened =
            opened.unwrap_or_else(|| Err(Fault::unavailable("the gateway is shutting down")));
        let mut state = self.state.lock();
        match &opened {
            Ok(connection) if state.attempt_is_outdated => connection.retired.cancel(),
            Ok(connection) => {
                state.live = Some(connection.clone());
                self.router.forget_abandoned();
                self.router.catalog.invalidate();
                upstream.mark_running();
                if let Some(interval) = upstream
                    .keepalive_interval
                    .filter(|_| connection.has_session())
                {
                    tokio::spawn(keep_alive(
                        Arc::downgrade(&self),
                        Arc::downgrade(connection),
                        interval,
                    ));
                }
                // A renewed session is the same server; a restarted or late one may offer other things.
                if is_reconnection && (self.router.owner.is_none() || !upstream.is_http()) {
                    tokio::spawn(self.clone().announce_changes());
                }
            }
            Err(fault) => state.failures.note_failed_start(fault),
        }
        opened
    }

    /// Tells a new connection what clients had asked of the last one.
    async fn restore(&self, connection: &Connection) {
        let audience = &self.router.audience;
        let owner = self.router.owner.as_ref();
        let level = owner
            .map_or_else(|| audience.log_level(), |owner| owner.log_level())
            .map(|level| ("logging/setLevel", "level", level.name().to_owned()));
        let subscriptions = audience
            .uris()
            .into_iter()
            .map(|uri| ("resources/subscribe", "uri", uri));
        let requests = level
            .into_iter()
            .chain(subscriptions)
            .filter(|_| connection.greeting.is_some());
        for (method, key, value) in requests.collect::<Vec<_>>() {
            let request = Request::new(method, Object::new().with(key, &*value));
            let timeout = Some(self.router.upstream.startup_timeout);
            if let Err(error) = self
                .greeter
                .ask(connection, request, Era::Handshake, timeout)
                .await
            {
                return log::warn!(
                    "server `{}`: {}",
                    self.router.upstream.name,
                    Fault::from(error)
                );
            }
        }
    }

    pub async fn announce_changes(self: Arc<Self>) {
        for (list, _, method) in LIST_CHANGES {
            if self
                .live()
                .is_none_or(|connection| connection.capability(list).is_some())
            {
                self.router
                    .audience
                    .tell(Notification::new(method, Object::new()), None);
            }
        }
    }

    /// Sends `call` as it is, in `era`. It goes to a new session or process only if the last provably
    /// did not run it.
    pub(super) async fn send(self: &Arc<Self>, call: &Call, era: Era) -> Outcome {
        let upstream = &self.router.upstream;
        let timeout =
            (call.deadline.is_none() && !call.request.is_listen()).then_some(upstream.tool_timeout);
        let mut may_retry = true;
        loop {
            let connection = self.connection().await?;
            match connection.exchange(call, era, timeout).await {
                Ok(response) => {
                    upstream.mark_running();
                    return Ok(response);
                }
                Err(WireError::Stale(fault)) => {
                    connection.wire.fail(fault.clone());
                    if !std::mem::take(&mut may_retry) {
                        return Err(fault);
                    }
                }
                Err(WireError::Unreachable(fault)) => {
                    upstream.mark_failed(&fault);
                    return Err(fault);
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// A request of the gateway's own, written for the handshake era and bridged if need be.
    pub fn errand(self: &Arc<Self>, request: Request) -> BoxFuture<'_, Outcome> {
        Box::pin(self.call(Call::quiet(self.gateway.clone(), request)))
    }

    /// Lets the process or session end once its calls have. The next call starts another.
    pub fn retire(&self) {
        let mut state = self.state.lock();
        state.failures = Failures::default();
        state.attempt_is_outdated = true;
        self.router.catalog.invalidate();
        if let Some(connection) = state.live.take() {
            connection.retired.cancel();
        }
    }

    /// A process got its credential when it started. An HTTP server gets it with each request.
    pub fn credential_changed(&self) {
        if !self.router.upstream.is_http() {
            self.retire();
        }
    }

    /// Notes a client's log level for the next connection.
    pub fn log_later(&self, client: &Client, level: LogLevel) {
        client.set_log_level(Some(level));
        self.router.audience.want_logs(level);
    }

    /// Ends the process or session. The next call starts another.
    pub fn disconnect(&self) {
        let mut state = self.state.lock();
        state.failures = Failures::default();
        if let Some(connection) = state.live.take() {
            connection
                .wire
                .fail(Fault::unavailable("the gateway closed the connection"));
            connection.wire.released.cancel();
        }
    }
}

async fn keep_alive(link: Weak<Link>, connection: Weak<Connection>, interval: Duration) {
    let Some(released) = connection
        .upgrade()
        .map(|connection| connection.wire.released.clone())
    else {
        return;
    };
    while released
        .run_until_cancelled(tokio::time::sleep(interval))
        .await
        .is_some()
    {
        let Some(link) = link.upgrade() else {
            return;
        };
        let heard = connection.upgrade().map(|it| it.wire.events_heard());
        let ping = Call::quiet(link.gateway.clone(), Request::new("ping", Object::new()));
        let Err(fault) = link.send(&ping, Era::Handshake).await else {
            continue;
        };
        log::warn!(
            "server `{}`: a keep-alive ping failed: {fault}",
            link.server()
        );
        // A stream that brought something else meanwhile is alive, and its server only busy.
        if let Some(connection) = connection.upgrade()
            && fault.kind == FaultKind::Timeout
            && heard == Some(connection.wire.events_heard())
        {
            connection.end_stream();
        }
    }
}
