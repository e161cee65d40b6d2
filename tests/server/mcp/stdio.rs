//! One message a line, on stdin and stdout.

use std::sync::Arc;

use hyper::HeaderMap;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::sync::mpsc;

use super::call::Call;
use super::chunks::Chunker;
use super::message::Message;
use super::{Received, Server, dispatch, session};

const NOISE: &str = "Server listening on stdio\n\n{\"level\":\"info\",\"msg\":\"a log line\"}\n";

/// Returns when stdin closes.
pub async fn serve(server: Arc<Server>, noise: bool) -> std::io::Result<()> {
    let (sink, outgoing) = session::channel();
    let session = server.open_session();
    *session.stream.lock() = Some(sink.clone());
    tokio::spawn(write(
        outgoing,
        Chunker::new(server.options.chunk_seed),
        noise,
    ));

    let mut lines = BufReader::with_capacity(1 << 16, tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let parsed = Message::parse(line.as_bytes());
        server.journal.record(Received {
            body: line.into(),
            ..Received::default()
        });
        match parsed {
            Ok(message) if message.is_request() => {
                let response = dispatch::start(Call {
                    stateless: dispatch::is_stateless(&server, &message),
                    server: server.clone(),
                    session: session.clone(),
                    message,
                    headers: HeaderMap::new(),
                    sink: Some(sink.clone()),
                });
                let sink = sink.clone();
                tokio::spawn(async move { sink.send(response.await?.text).await.ok() });
            }
            Ok(message) => session.accept(&message),
            Err(fault) => drop(sink.send(fault.without_id()).await),
        }
    }
    Ok(())
}

async fn write(
    mut outgoing: mpsc::Receiver<String>,
    mut chunker: Chunker,
    noise: bool,
) -> std::io::Result<()> {
    let mut stdout = tokio::io::stdout();
    while let Some(mut message) = outgoing.recv().await {
        if noise {
            message.insert_str(0, NOISE);
        }
        for piece in chunker.cut(message + "\n") {
            stdout.write_all(&piece).await?;
            stdout.flush().await?;
        }
    }
    Ok(())
}
