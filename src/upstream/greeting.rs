//! Opening a connection, and finding out how the server speaks.
//!
//! `initialize` goes first, although the specification suggests probing with `server/discover`:
//! some older servers exit or stay silent when another request comes before it, while a newer one
//! has to answer it with an error.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ::http::StatusCode;

use super::backoff::pause_after;
use super::connection::{Carrier, Connection};
use super::http::{Cookies, HttpClient, HttpSender, SsePosts, Streamable};
use super::outgoing::WireError;
use super::router::Router;
use super::state::{Dialect, Reach};
use super::wire::Wire;
use super::{Call, Client, stdio};
use crate::rpc::protocol::{self, Era, HANDSHAKE_VERSIONS, STATELESS_VERSION, meta};
use crate::rpc::{Fault, FaultKind, Json, Message, Notification, Object, Request, Response, code};

/// How long an older server may ignore `server/discover` before that counts as its answer.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// How often `notifications/initialized` is sent again, before its refusal is taken for a habit.
const MAX_CONFIRMATION_RETRIES: u32 = 4;

/// A shared link offers everything, since it cannot know which clients will come.
const SHARED_CAPABILITIES: Json = Json::literal(
    r#"{"roots":{"listChanged":true},"sampling":{"context":{},"tools":{}},"elicitation":{"form":{},"url":{}}}"#,
);

pub(super) fn shared_hello() -> Object {
    Object::new()
        .with("protocolVersion", HANDSHAKE_VERSIONS[0])
        .with("capabilities", SHARED_CAPABILITIES)
        .with("clientInfo", protocol::gateway_info())
}

/// Greets a server for one link.
pub(super) struct Greeter {
    pub router: Arc<Router>,
    /// The `params` of `initialize`.
    pub hello: Object,
    /// The client of the gateway's own requests.
    pub gateway: Arc<Client>,
    pub cookies: Arc<Cookies>,
}

impl Greeter {
    pub(super) async fn open(&self) -> Result<Connection, Fault> {
        let upstream = &self.router.upstream;
        let timeout = upstream.startup_timeout;
        let late = || format!("it did not start within {timeout:?} (`startupTimeout`)");
        let (connection, dialect) = match &upstream.reach {
            Reach::Stdio(config) => {
                let mut config = config.clone();
                let variable = self.router.credential.as_ref().and_then(|it| it.variable());
                (config.env).extend(variable.map(|(name, value)| (name.to_owned(), value)));
                let process = stdio::spawn(&config, &self.router, &self.gateway.identity)?;
                let greeted =
                    self.greet(process.wire.clone(), Carrier::Stdio(process.outbox.clone()));
                let greeted = tokio::time::timeout(timeout, greeted).await;
                greeted
                    .map_err(|_| Fault::new(FaultKind::Timeout, process.with_stderr(late())))??
            }
            Reach::Http(client) => {
                let sender = HttpSender::new(
                    client.clone(),
                    self.router.credential.clone(),
                    self.cookies.clone(),
                );
                let greeted =
                    tokio::time::timeout(timeout, self.open_either_version(client, &sender)).await;
                if let Ok(Err(WireError::Unreachable(fault))) = &greeted {
                    upstream.mark_failed(fault);
                }
                greeted.map_err(|_| Fault::new(FaultKind::Timeout, late()))??
            }
        };
        let _ = upstream.dialect.set(dialect);
        Ok(connection)
    }

    /// Some servers choose HTTP/2 and then cannot serve it, as when they look for a `Host` header.
    async fn open_either_version(
        &self,
        client: &HttpClient,
        sender: &HttpSender,
    ) -> Result<(Connection, Dialect), WireError> {
        let upstream = &self.router.upstream;
        let error = match self.open_http(sender).await {
            Err(error) if upstream.dialect.get().is_none() => error,
            greeted => return greeted,
        };
        if let WireError::Refused(_, fault) | WireError::Failed(fault) = &error
            && fault.retry_after.is_none()
            && let Some(greeted) = (client
                .pool
                .retry_without_http2(Box::pin(self.open_http(sender))))
            .await
        {
            log::info!(
                "server `{}` is reached over HTTP/1.1, since over HTTP/2 {fault}",
                upstream.name
            );
            return Ok(greeted);
        }
        Err(error)
    }

    async fn open_http(&self, sender: &HttpSender) -> Result<(Connection, Dialect), WireError> {
        let known = self.router.upstream.dialect.get();
        let over_sse = async || {
            let (wire, posts) = SsePosts::open(sender.clone(), self.router.clone()).await?;
            let (connection, _) = self.greet(wire, Carrier::Sse(posts)).await?;
            Ok((connection, Dialect::HandshakeOverSse))
        };
        if known == Some(&Dialect::HandshakeOverSse) {
            return over_sse().await;
        }
        let (wire, streamable) = Streamable::open(sender.clone(), self.router.clone());
        match self.greet(wire, Carrier::Streamable(streamable)).await {
            Err(WireError::Refused(status, fault)) if known.is_none() && may_be_dialect(status) => {
                // The first refusal says more about a server that speaks neither transport.
                over_sse().await.map_err(|error| match Fault::from(error) {
                    mut second if second.is_passing => {
                        second.message = format!("to a POST, {fault}; to a GET, {second}");
                        second.into()
                    }
                    _ => fault.into(),
                })
            }
            greeted => greeted,
        }
    }

    async fn greet(
        &self,
        wire: Arc<Wire>,
        carrier: Carrier,
    ) -> Result<(Connection, Dialect), WireError> {
        let mut connection = Connection::new(&self.router, wire, carrier);
        let known = self.router.upstream.dialect.get().copied();
        let initialize = Request::new("initialize", self.hello.clone());
        let (status, mut refusal) = match self
            .ask(&connection, initialize, Era::Handshake, None)
            .await
        {
            Ok(response) => match response.into_result() {
                Ok(greeting) => return self.conclude(connection, greeting).await,
                Err(fault) => (StatusCode::BAD_REQUEST, fault),
            },
            Err(WireError::Refused(status, fault)) if may_be_dialect(status) => (status, fault),
            Err(error) => return Err(error),
        };
        if matches!(known, Some(Dialect::Handshake | Dialect::HandshakeOverSse)) {
            return Err(WireError::Refused(status, refusal));
        }
        let may_be_bare = refusal.code() == code::METHOD_NOT_FOUND;
        match self.discovery(&connection).await {
            Ok(Some(_)) => return Ok((connection, Dialect::StatelessOnly)),
            Err(fault) if fault.is_passing => refusal = fault,
            _ => {}
        }
        if may_be_bare {
            let list = Request::new("tools/list", Object::new());
            let listed = self.ask(&connection, list, Era::Handshake, None).await;
            match listed.map_err(Fault::from) {
                Ok(response) if response.body.is_ok() => {
                    connection.greeting = Some(
                        Object::new()
                            .with("protocolVersion", HANDSHAKE_VERSIONS[0])
                            .with("capabilities", Json::literal(r#"{"tools":{}}"#))
                            .with("serverInfo", protocol::gateway_info()),
                    );
                    return Ok((connection, Dialect::Bare));
                }
                Err(fault) if fault.is_passing => refusal = fault,
                _ => {}
            }
        }
        Err(WireError::Refused(status, refusal))
    }

    async fn conclude(
        &self,
        mut connection: Connection,
        greeting: Object,
    ) -> Result<(Connection, Dialect), WireError> {
        let wire = &connection.wire;
        if let (Carrier::Streamable(streamable), Some(version)) =
            (&connection.carrier, greeting.string("protocolVersion"))
        {
            streamable.agree_on(&version);
        }
        self.confirm(wire).await?;
        connection.greeting = Some(greeting);
        Ok((connection, Dialect::Handshake))
    }

    /// Plain JSON-RPC servers refuse notifications, with any status, and work all the same.
    async fn confirm(&self, wire: &Wire) -> Result<(), WireError> {
        let initialized = Notification::new("notifications/initialized", Object::new());
        for failures in 0.. {
            let refusal = match wire.send(Message::Notification(initialized.clone())).await {
                Err(WireError::Refused(_, refusal)) => refusal,
                sent => return sent,
            };
            let may_retry =
                self.router.upstream.is_awaited() && failures < MAX_CONFIRMATION_RETRIES;
            match pause_after(&refusal, failures).filter(|_| may_retry) {
                Some(pause) => tokio::time::sleep(pause).await,
                None => break,
            }
        }
        Ok(())
    }

    /// What the server says of itself in 2026-07-28, if it speaks that.
    pub(super) async fn discovery<'c>(
        &self,
        connection: &'c Connection,
    ) -> Result<Option<&'c Object>, Fault> {
        let probe = || Box::pin(self.probe(connection));
        Ok(connection.discovery.get_or_try_init(probe).await?.as_ref())
    }

    async fn probe(&self, connection: &Connection) -> Result<Option<Object>, Fault> {
        let exits_on_probe = &self.router.upstream.exits_on_probe;
        let tool_timeout = self.router.upstream.tool_timeout;
        // After a greeting, a call waits for this, and needs time of its own.
        let at_most = connection.greeting.as_ref().map(|_| tool_timeout / 2);
        let timeout = match connection.carrier {
            Carrier::Sse(_) => return Ok(None),
            Carrier::Stdio(_) if exits_on_probe.load(Ordering::Relaxed) => return Ok(None),
            Carrier::Stdio(_) => PROBE_TIMEOUT.min(at_most.unwrap_or(PROBE_TIMEOUT)),
            Carrier::Streamable(_) => at_most.unwrap_or(tool_timeout),
        };
        let fields = Object::new()
            .with(meta::VERSION, STATELESS_VERSION)
            .with(meta::CLIENT_INFO, protocol::gateway_info())
            .with(meta::CAPABILITIES, Json::EMPTY);
        let discover = Request::new("server/discover", Object::new().with("_meta", fields));
        let speaks_ours = |result: &Object| {
            let versions = result
                .get("supportedVersions")
                .and_then(Json::decode::<Vec<String>>);
            versions.is_some_and(|versions| versions.iter().any(|known| known == STATELESS_VERSION))
        };
        match self
            .ask(connection, discover, Era::Stateless, Some(timeout))
            .await
        {
            Ok(response) => Ok(response.result().filter(speaks_ours)),
            Err(WireError::Refused(status, _)) if may_be_dialect(status) => Ok(None),
            // An older server may fail in any way on a method that it does not know.
            Err(WireError::Refused(StatusCode::INTERNAL_SERVER_ERROR, _))
                if connection.greeting.is_some() =>
            {
                Ok(None)
            }
            Err(WireError::Failed(_))
                if connection.is_broken() && connection.greeting.is_some() =>
            {
                exits_on_probe.store(true, Ordering::Relaxed);
                Ok(None)
            }
            Err(WireError::Failed(fault)) if fault.kind == FaultKind::Timeout => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) async fn ask(
        &self,
        connection: &Connection,
        request: Request,
        era: Era,
        timeout: Option<Duration>,
    ) -> Result<Response, WireError> {
        connection
            .exchange(
                &Call::quiet(Arc::clone(&self.gateway), request),
                era,
                timeout,
            )
            .await
    }
}

/// Whether `status` may mean "not spoken here", rather than "not you" or "not now".
fn may_be_dialect(status: StatusCode) -> bool {
    matches!(status.as_u16(), 400 | 404 | 405 | 406 | 415 | 422 | 501)
}
