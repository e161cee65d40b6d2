//! Custom server types, whose schemas come over real TLS.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::support::Authority;

struct SchemaHost {
    authority: Authority,
    origin: String,
    requests: Arc<AtomicUsize>,
}

impl SchemaHost {
    fn start() -> Self {
        let authority = Authority::new();
        let tls = authority.acceptor("localhost").config().clone();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let requests = Arc::new(AtomicUsize::new(0));
        let counter = requests.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming() {
                let session = rustls::ServerConnection::new(tls.clone()).unwrap();
                let mut stream = rustls::StreamOwned::new(session, socket.unwrap());
                let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else {
                    continue;
                };
                counter.fetch_add(1, Ordering::SeqCst);
                let (status, body) = answer(path, port);
                let reply = format!(
                    "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                    body.len()
                );
                let _ = stream.write_all(reply.as_bytes());
            }
        });
        Self {
            authority,
            origin: format!("https://localhost:{port}"),
            requests,
        }
    }

    fn check(&self, path: &str, servers: Value) -> Vec<String> {
        let config = config(&format!("{}{path}", self.origin), servers);
        findings_with(
            config,
            &[],
            &[("SSL_CERT_FILE", self.authority.file().to_str().unwrap())],
        )
    }
}

fn answer(path: &str, port: u16) -> (String, String) {
    let ok = |body: String| ("200 OK".into(), body);
    match path {
        "/schema" => ok(
            json!({ "required": ["level"], "properties": { "level": { "type": "integer" } } })
                .to_string(),
        ),
        "/old" => ok(json!({ "$schema": "http://json-schema.org/draft-04/schema#" }).to_string()),
        "/huge" => ok(" ".repeat(2 << 20) + "{}"),
        "/page" => ok("<html>".into()),
        "/moved" => ("302 Found\r\nlocation: /schema".into(), String::new()),
        "/plain" => (
            format!("302 Found\r\nlocation: http://localhost:{port}/schema"),
            String::new(),
        ),
        _ => ("404 Not Found".into(), String::new()),
    }
}

fn config(url: &str, servers: Value) -> String {
    json!({ "mcpServers": servers, "customSchemas": { "mine": url } }).to_string()
}

fn one_server() -> Value {
    json!({ "s": { "type": "mine", "container": "i", "level": 1 } })
}

#[test]
fn one_fetch_checks_every_server_of_the_type() {
    let host = SchemaHost::start();
    let mut servers = one_server();
    servers["bad"] = json!({ "type": "mine", "container": "i", "level": "high" });
    assert_findings(
        host.check("/schema", servers),
        &["bad.level: expected a whole number"],
    );
    assert_eq!(host.requests.load(Ordering::SeqCst), 1);
    assert_findings(host.check("/moved", one_server()), &[]);
}

#[test]
fn a_schema_that_cannot_be_had_is_an_error() {
    let host = SchemaHost::start();
    for (path, reason) in [
        ("/absent", "404"),
        ("/old", "older than"),
        ("/huge", "limit"),
        ("/page", "not JSON"),
        ("/plain", "redirects to plain HTTP"),
    ] {
        assert_findings(host.check(path, one_server()), &[reason]);
    }
    let untrusted = config(&format!("{}/schema", host.origin), one_server());
    assert_findings(
        findings(untrusted),
        &["customSchemas.mine: cannot use this schema"],
    );
    let plain = config(&host.origin.replace("https", "http"), one_server());
    assert_findings(findings(plain), &["expected an https:// URL"]);
}

#[test]
fn an_empty_url_skips_the_schema_but_not_the_built_in_rules() {
    let check = |server| findings(config("", json!({ "s": server })));
    assert_findings(
        check(json!({ "type": "mine", "url": "https://e", "own": 1 })),
        &[],
    );
    assert_findings(
        check(json!({ "type": "mine", "container": "-i" })),
        &["expected an image"],
    );
    assert_findings(
        check(json!({ "type": "mine", "tools": { "t": {} } })),
        &["cannot run a server"],
    );
    assert_findings(check(json!({ "type": "other" })), &["unknown server type"]);
}

#[test]
fn a_built_in_type_cannot_be_registered() {
    let config =
        json!({ "mcpServers": { "s": { "container": "i" } }, "customSchemas": { "http": "" } });
    assert_findings(
        findings(config.to_string()),
        &["customSchemas.http: expected a type name"],
    );
}
