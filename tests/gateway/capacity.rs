//! Each serving limit, at its value and far over it, with the gateway's memory and time capped.

mod crowds;
mod sizes;
mod slowness;

use std::ops::Deref;

use rustix::process::Resource;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const CPU_SECONDS: u64 = 60;

/// A gateway with the stdio server `local`, which the kernel ends if it passes a cap.
struct Capped {
    gateway: Gateway,
    ledger: tempfile::NamedTempFile,
}

impl Deref for Capped {
    type Target = Gateway;

    fn deref(&self) -> &Gateway {
        &self.gateway
    }
}

impl Capped {
    /// It may allocate `mebibytes` more than it has when idle.
    async fn start(mebibytes: u64, settings: Value) -> Self {
        Self::with(mebibytes, json!({}), settings).await
    }

    async fn with(mebibytes: u64, mut servers: Value, settings: Value) -> Self {
        let ledger = tempfile::NamedTempFile::new().unwrap();
        servers["local"] = stdio_server(&["--ledger", ledger.path().to_str().unwrap()]);
        let gateway = Gateway::serving_with(servers, settings).await;
        let idle = gateway.memory("VmData") << 10;
        gateway.cap(Resource::Data, Some(idle + (mebibytes << 20)));
        gateway.cap(Resource::Cpu, Some(CPU_SECONDS));
        Self { gateway, ledger }
    }

    /// How many calls of `echo` the server has begun.
    fn runs(&self) -> usize {
        std::fs::read_to_string(&self.ledger)
            .unwrap()
            .lines()
            .count()
    }

    async fn assert_serving(&self) {
        let client = self.client("local").await;
        assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
    }

    /// A connection on which `text` has been sent, or as much of it as the gateway took.
    async fn raw(&self, text: &str) -> TcpStream {
        let address = self.url.strip_prefix("http://").unwrap();
        let mut stream = soon("a connection", TcpStream::connect(address))
            .await
            .unwrap();
        let _ = soon("the gateway to read", stream.write_all(text.as_bytes())).await;
        stream
    }
}

fn head_of_post(length: usize) -> String {
    let key = Gateway::KEY;
    format!(
        "POST /mcp/local HTTP/1.1\r\nhost: localhost\r\nauthorization: {key}\r\ncontent-length: {length}\r\n\r\n"
    )
}

/// `None` if the connection ends with no response.
async fn status_on(stream: &mut TcpStream) -> Option<u16> {
    let mut start = [0; "HTTP/1.1 200".len()];
    soon("a status", stream.read_exact(&mut start)).await.ok()?;
    str::from_utf8(&start[9..]).unwrap().parse().ok()
}

fn call_of(tool: &str, arguments: &str) -> String {
    format!(
        r#"{{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{{"name":"{tool}","arguments":{arguments}}}}}"#
    )
}

/// A call of `echo` that takes `millis`, padded to exactly `bytes`.
fn call_of_size(bytes: usize, millis: u32) -> String {
    let with = |padding: &str| {
        call_of(
            "echo",
            &format!(r#"{{"millis":{millis},"padding":"{padding}"}}"#),
        )
    };
    with(&"x".repeat(bytes - with("").len()))
}
