//! A reverse proxy of hyper and tokio that checks and changes nothing. It shows what those two cost.

use std::cell::RefCell;

use anyhow::Result;
use hyper::service::service_fn;
use hyper::{client, server};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{LocalSet, spawn_local};

pub async fn serve(port: u16, server_port: u16) -> Result<()> {
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    let accepting = async {
        loop {
            spawn_local(forward(listener.accept().await?.0, server_port));
        }
    };
    LocalSet::new().run_until(accepting).await
}

/// Each client has its own connection to the server, so there is not even a pool.
async fn forward(client: TcpStream, server_port: u16) -> Result<()> {
    let server = TcpStream::connect(("127.0.0.1", server_port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (sender, driver) = client::conn::http1::handshake(TokioIo::new(server)).await?;
    spawn_local(driver);
    let sender = RefCell::new(sender);
    let service = service_fn(|request| sender.borrow_mut().send_request(request));
    let serving =
        server::conn::http1::Builder::new().serve_connection(TokioIo::new(client), service);
    Ok(serving.await?)
}
