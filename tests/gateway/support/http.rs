//! An HTTP client that sends exactly what it is told to, and reads JSON or event streams.

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::header::{HeaderName, HeaderValue};
use hyper::{HeaderMap, Method, Uri};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use super::server::chunks::Chunker;
use super::soon;

type Pieces = futures_util::stream::Iter<std::vec::IntoIter<Result<Frame<Bytes>, Infallible>>>;
type Sender = hyper::client::conn::http1::SendRequest<Either<Full<Bytes>, StreamBody<Pieces>>>;

#[derive(Clone)]
pub struct Request {
    verb: Method,
    url: Uri,
    headers: HeaderMap,
    body: Bytes,
    chunk_seed: Option<u64>,
}

impl Request {
    pub fn new(verb: &str, url: &str) -> Self {
        let url: Uri = url.parse().unwrap();
        let host = url.authority().unwrap().to_string();
        Self {
            verb: verb.parse().unwrap(),
            url,
            headers: HeaderMap::new(),
            body: Bytes::new(),
            chunk_seed: None,
        }
        .header("host", host)
    }

    /// Replaces any header of that name.
    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.insert(
            name.parse::<HeaderName>().unwrap(),
            HeaderValue::from_bytes(value.as_ref()).unwrap(),
        );
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.remove(name);
        self
    }

    /// Takes JSON or any text, and sets the two headers that an MCP POST has.
    pub fn body(mut self, body: impl ToString) -> Self {
        self.body = body.to_string().into();
        self.header("content-type", "application/json")
            .header("accept", "application/json, text/event-stream")
    }

    /// Sends the body in chunks of seeded random sizes.
    pub fn in_pieces(self, seed: u64) -> Self {
        Self {
            chunk_seed: Some(seed),
            ..self
        }
    }

    pub async fn send(self) -> Response {
        self.try_send().await.unwrap()
    }

    /// Resolves once the response's head is in. Each request has its own connection.
    pub async fn try_send(self) -> anyhow::Result<Response> {
        let stream = TcpStream::connect(self.url.authority().unwrap().as_str()).await?;
        stream.set_nodelay(true)?;
        let (sender, driver) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        let mut connection = JoinSet::new();
        connection.spawn(driver);
        self.send_on(sender, connection).await
    }

    /// Uses the connection of a response that has been read to its end.
    pub async fn send_after(self, mut earlier: Response) -> Response {
        earlier.sender.ready().await.unwrap();
        self.send_on(earlier.sender, earlier.connection)
            .await
            .unwrap()
    }

    async fn send_on(
        self,
        mut sender: Sender,
        connection: JoinSet<hyper::Result<()>>,
    ) -> anyhow::Result<Response> {
        let target = self.url.path_and_query().unwrap().as_str();
        let body = match self.chunk_seed {
            None => Either::Left(Full::new(self.body)),
            seed => {
                let pieces = Chunker::new(seed).cut(self.body).into_iter();
                let frames = pieces.map(|piece| Ok::<_, Infallible>(Frame::data(piece)));
                Either::Right(StreamBody::new(futures_util::stream::iter(
                    frames.collect::<Vec<_>>(),
                )))
            }
        };
        let mut request = hyper::Request::builder()
            .method(self.verb)
            .uri(target)
            .body(body)?;
        *request.headers_mut() = self.headers;
        let (head, body) = soon(
            &format!("a response from {target}"),
            sender.send_request(request),
        )
        .await?
        .into_parts();
        Ok(Response {
            status: head.status.as_u16(),
            headers: head.headers,
            body,
            unread: Vec::new(),
            sender,
            connection,
        })
    }
}

/// Dropping it closes the connection.
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    body: Incoming,
    unread: Vec<u8>,
    sender: Sender,
    connection: JoinSet<hyper::Result<()>>,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// Shows the body if the status is another.
    pub async fn assert_status(&mut self, expected: u16) {
        let status = self.status;
        assert_eq!(status, expected, "{}", self.text().await);
    }

    pub fn is_stream(&self) -> bool {
        self.header("content-type")
            .is_some_and(|kind| kind.starts_with("text/event-stream"))
    }

    pub async fn text(&mut self) -> String {
        while self.read_more().await {}
        String::from_utf8(std::mem::take(&mut self.unread)).unwrap()
    }

    pub async fn json(&mut self) -> Value {
        parse(&self.text().await)
    }

    /// The next block of an event stream as it was sent, comments too.
    pub async fn next_event(&mut self) -> Option<String> {
        let mut searched = 0;
        loop {
            if let Some(end) = memchr::memmem::find(&self.unread[searched..], b"\n\n") {
                let rest = self.unread.split_off(searched + end + 2);
                return Some(String::from_utf8(std::mem::replace(&mut self.unread, rest)).unwrap());
            }
            searched = self.unread.len().saturating_sub(1);
            if !self.read_more().await {
                return None;
            }
        }
    }

    /// The text of the next message, whether the body is JSON or an event stream.
    pub async fn next_raw(&mut self) -> Option<String> {
        if !self.is_stream() {
            return Some(self.text().await).filter(|text| !text.is_empty());
        }
        loop {
            let event = self.next_event().await?;
            let lines = event.lines().filter_map(|line| line.strip_prefix("data:"));
            let data = lines
                .map(|line| line.strip_prefix(' ').unwrap_or(line))
                .collect::<Vec<_>>()
                .join("\n");
            if !data.is_empty() {
                return Some(data);
            }
        }
    }

    pub async fn next(&mut self) -> Value {
        parse(
            &self
                .next_raw()
                .await
                .unwrap_or_else(|| panic!("the response ({}) has no more messages", self.status)),
        )
    }

    /// Every message up to the end of the body.
    pub async fn messages(&mut self) -> Vec<Value> {
        let mut messages = Vec::new();
        while let Some(message) = self.next_raw().await {
            messages.push(parse(&message));
        }
        messages
    }

    /// The JSON-RPC response, past any notifications.
    pub async fn reply(&mut self) -> Value {
        loop {
            let message = self.next().await;
            if message.get("method").is_none() {
                return message;
            }
        }
    }

    async fn read_more(&mut self) -> bool {
        let Some(frame) = soon("more of the response", self.body.frame()).await else {
            return false;
        };
        self.unread.extend_from_slice(
            &frame
                .expect("the response broke off")
                .into_data()
                .unwrap_or_default(),
        );
        true
    }
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in {text:?}"))
}
