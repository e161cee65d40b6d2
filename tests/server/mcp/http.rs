//! The four flavours of MCP over HTTP.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::mpsc;

use super::call::Call;
use super::chunks::Chunker;
use super::message::{Fault, METHOD_NOT_FOUND, Message};
use super::session::{self, Session};
use super::{Era, Flavour, HANDSHAKE_VERSIONS, Received, Server, dispatch, headers, message};

type Body = UnsyncBoxBody<Bytes, std::convert::Infallible>;
type Response = hyper::Response<Body>;

/// Sees each request first, and may answer in the server's place.
pub type Hook = Box<dyn FnMut(&Received) -> Option<Override> + Send>;

pub enum Override {
    Respond(hyper::Response<String>),
    /// Close the connection with no response.
    HangUp,
    /// Keep the connection and never respond.
    Stall,
}

/// The code that the official SDKs give a refusal by the transport.
const TRANSPORT_ERROR: i64 = -32000;

pub async fn serve(server: Arc<Server>, io: impl AsyncRead + AsyncWrite + Unpin + Send) {
    let service = hyper::service::service_fn(move |request| handle(server.clone(), request));
    let _ = hyper::server::conn::http1::Builder::new()
        .serve_connection(TokioIo::new(io), service)
        .await;
}

async fn handle(server: Arc<Server>, request: Request<Incoming>) -> std::io::Result<Response> {
    let (head, body) = request.into_parts();
    let body = body
        .collect()
        .await
        .map_err(std::io::Error::other)?
        .to_bytes();
    let request = Received {
        verb: head.method,
        target: head
            .uri
            .path_and_query()
            .map(ToString::to_string)
            .unwrap_or_default(),
        headers: head.headers,
        body,
    };
    server.journal.record(request.clone());
    let replaced = server.hook.lock().as_mut().and_then(|hook| hook(&request));
    match replaced {
        Some(Override::Respond(response)) => {
            Ok(response.map(|body| Full::from(body).boxed_unsync()))
        }
        Some(Override::HangUp) => Err(std::io::ErrorKind::ConnectionAborted.into()),
        Some(Override::Stall) => std::future::pending().await,
        None if server.options.silent => std::future::pending().await,
        None => Ok(route(server, request)
            .await
            .unwrap_or_else(|(status, reason)| {
                json(status, Fault::new(TRANSPORT_ERROR, reason).without_id())
            })),
    }
}

type Refusal = (StatusCode, &'static str);

async fn route(server: Arc<Server>, request: Received) -> Result<Response, Refusal> {
    if !headers::are_local(&request) {
        return Err((StatusCode::FORBIDDEN, "foreign Host or Origin"));
    }
    let flavour = server.options.flavour;
    let streamable = matches!(flavour, Flavour::Json | Flavour::Sse);
    let has_sessions = streamable && server.options.era != Era::Stateless;
    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((&request.target, ""));
    let posts_to = if flavour == Flavour::LegacySse {
        "/messages"
    } else {
        "/mcp"
    };
    match request.verb {
        Method::POST if path == posts_to => match Message::parse(&request.body) {
            Err(fault) => Ok(json(StatusCode::BAD_REQUEST, fault.without_id())),
            Ok(message) if flavour == Flavour::LegacySse => {
                let session = find(&server, query.strip_prefix("session="))?;
                Ok(post_legacy(server, session, request, message))
            }
            Ok(message) => post(server, request, message).await,
        },
        _ if path != flavour.path() => Err((StatusCode::NOT_FOUND, "no such path")),
        Method::GET if flavour == Flavour::LegacySse => {
            let session = server.open_session();
            let endpoint = format!(
                "event: endpoint\ndata: /messages?session={}\n\n",
                session.id
            );
            Ok(standalone_stream(&server, &session, endpoint))
        }
        Method::GET if has_sessions => {
            let session = find(&server, request.header("mcp-session-id"))?;
            Ok(standalone_stream(&server, &session, ": open\n\n".into()))
        }
        Method::DELETE if has_sessions => {
            let session = find(&server, request.header("mcp-session-id"))?;
            server.sessions.lock().remove(&session.id);
            session.stream.lock().take();
            Ok(empty(StatusCode::OK))
        }
        _ => Err((StatusCode::METHOD_NOT_ALLOWED, "method not allowed")),
    }
}

fn find(server: &Server, id: Option<&str>) -> Result<Arc<Session>, Refusal> {
    let id = id.ok_or((StatusCode::BAD_REQUEST, "no session id"))?;
    server
        .sessions
        .lock()
        .get(id)
        .cloned()
        .ok_or((StatusCode::NOT_FOUND, "no such session"))
}

fn post_legacy(
    server: Arc<Server>,
    session: Arc<Session>,
    request: Received,
    message: Message,
) -> Response {
    if message.is_request() {
        let sink = session.stream.lock().clone();
        let call = Call {
            server,
            session,
            message,
            headers: request.headers,
            stateless: false,
            sink: sink.clone(),
        };
        let response = dispatch::start(call);
        tokio::spawn(async move { sink?.send(response.await?.text).await.ok() });
    } else {
        session.accept(&message);
    }
    empty(StatusCode::ACCEPTED)
}

async fn post(
    server: Arc<Server>,
    request: Received,
    message: Message,
) -> Result<Response, Refusal> {
    let plain = server.options.flavour == Flavour::Plain;
    let accepts = |kind| {
        request
            .header("accept")
            .is_some_and(|accept| accept.contains(kind) || accept == "*/*")
    };
    if !(plain || accepts("application/json") && accepts("text/event-stream")) {
        return Err((
            StatusCode::NOT_ACCEPTABLE,
            "accept both JSON and event streams",
        ));
    }
    let older_version = request
        .header("mcp-protocol-version")
        .is_none_or(|named| HANDSHAKE_VERSIONS.contains(&named));
    let stateless = dispatch::is_stateless(&server, &message)
        || (server.options.era == Era::Both && !older_version);
    let opens_session = !stateless && !plain && message.method == "initialize";
    let session = if stateless {
        if let Err(fault) = headers::match_body(&request, &message) {
            return Ok(json(
                StatusCode::BAD_REQUEST,
                message.respond("error", fault.0),
            ));
        }
        Arc::new(Session::new())
    } else if plain {
        let session = Session::new();
        *session.client.lock() = Some(serde_json::json!({}));
        Arc::new(session)
    } else if opens_session {
        server.open_session()
    } else if older_version {
        find(&server, request.header("mcp-session-id"))?
    } else {
        return Err((StatusCode::BAD_REQUEST, "unsupported protocol version"));
    };
    if !message.is_request() {
        session.accept(&message);
        return Ok(empty(StatusCode::ACCEPTED));
    }
    let id = HeaderValue::from_str(&session.id)
        .ok()
        .filter(|_| opens_session);
    let mut response = answer(Call {
        server,
        session,
        message,
        headers: request.headers,
        stateless,
        sink: None,
    })
    .await;
    response
        .headers_mut()
        .extend(id.map(|id| (hyper::header::HeaderName::from_static("mcp-session-id"), id)));
    Ok(response)
}

/// Runs the call, and picks JSON or an event stream by what it sends first.
async fn answer(mut call: Call) -> Response {
    let (server, stateless) = (call.server.clone(), call.stateless);
    let flavour = server.options.flavour;
    let (sink, mut outgoing) = session::channel();
    call.sink = Some(sink.clone()).filter(|_| flavour != Flavour::Plain);
    let running = dispatch::start(call);
    let mut finished = tokio::spawn(async move {
        tokio::select! {
            response = running => response,
            // Only in 2026-07-28 does a closed stream cancel its request.
            () = sink.closed(), if stateless => None,
        }
    });
    let mut first = None;
    // A stateless error has its own status, so even the streaming flavour waits for the first message.
    if flavour != Flavour::Sse || stateless {
        first = outgoing.recv().await;
        if first.is_none() {
            let Ok(Some(response)) = (&mut finished).await else {
                return events(&server, stream::empty());
            };
            let status = if stateless {
                stateless_status(response.error_code)
            } else {
                StatusCode::OK
            };
            return match (flavour, status) {
                (Flavour::Sse, StatusCode::OK) => {
                    events(&server, stream::iter([event(response.text)]))
                }
                _ if server.options.chunk_seed.is_none() => json(status, response.text),
                _ => json(status, String::new())
                    .map(|_| body(&server, stream::iter([response.text]))),
            };
        }
    }
    let last = stream::once(finished).filter_map(async |response| Some(response.ok()??.text));
    events(
        &server,
        stream::iter(first)
            .chain(drain(outgoing))
            .chain(last)
            .map(event),
    )
}

fn stateless_status(error_code: Option<i64>) -> StatusCode {
    match error_code {
        Some(METHOD_NOT_FOUND) => StatusCode::NOT_FOUND,
        Some(
            message::INVALID_PARAMS | message::MISSING_CAPABILITY | message::UNSUPPORTED_VERSION,
        ) => StatusCode::BAD_REQUEST,
        _ => StatusCode::OK,
    }
}

fn standalone_stream(server: &Server, session: &Session, opening: String) -> Response {
    let (sink, outgoing) = session::channel();
    *session.stream.lock() = Some(sink);
    events(
        server,
        stream::iter([opening]).chain(drain(outgoing).map(event)),
    )
}

fn drain(mut outgoing: mpsc::Receiver<String>) -> impl Stream<Item = String> {
    stream::poll_fn(move |context| outgoing.poll_recv(context))
}

fn event(message: String) -> String {
    format!(
        "event: message\ndata: {}\n\n",
        message
            .replace("\r\n", "\n")
            .replace(['\r', '\n'], "\ndata: ")
    )
}

fn events(server: &Server, texts: impl Stream<Item = String> + Send + 'static) -> Response {
    let mut response = Response::new(body(server, texts));
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    response
}

fn body(server: &Server, texts: impl Stream<Item = String> + Send + 'static) -> Body {
    let mut chunker = Chunker::new(server.options.chunk_seed);
    let pieces = texts.flat_map(move |text| stream::iter(chunker.cut(text)));
    StreamBody::new(pieces.map(|piece| Ok(Frame::data(piece)))).boxed_unsync()
}

fn json(status: StatusCode, text: String) -> Response {
    let mut response = empty(status).map(|_| Full::from(text).boxed_unsync());
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}
