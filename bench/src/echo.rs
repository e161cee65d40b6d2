//! An MCP server that does next to nothing, and a token endpoint beside it.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::sync::LazyLock;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::http::Connection;

/// A line of the text that large results repeat. Like real text, it needs an escape now and then.
pub const PROSE: &str =
    r#"A line of a large result, with a \"quoted\" word in it, of about the usual length.\n"#;

static TOOL_COUNT: LazyLock<u64> = LazyLock::new(|| crate::setting("ECHO_TOOLS", 0));

#[derive(Deserialize)]
struct Request<'json> {
    #[serde(borrow)]
    id: Option<&'json RawValue>,
    method: &'json str,
    #[serde(default)]
    params: Params<'json>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Params<'json> {
    name: &'json str,
    #[serde(rename = "protocolVersion")]
    version: &'json str,
    arguments: Arguments<'json>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Arguments<'json> {
    text: &'json str,
    /// Lines of `PROSE` after the text.
    lines: usize,
    #[serde(rename = "perPage")]
    issues: usize,
}

/// Writes nothing for a notification.
fn answer(request: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let Request {
        id: Some(id),
        method,
        params,
    } = serde_json::from_slice(request)?
    else {
        return Ok(());
    };
    write!(out, r#"{{"jsonrpc":"2.0","id":{id},"#)?;
    let as_text = |data: Value| json!({"content": [{"type": "text", "text": data.to_string()}]});
    let result = match (method, params.name) {
        ("tools/call", "echo") => {
            write!(
                out,
                r#""result":{{"content":[{{"type":"text","text":"{}"#,
                params.arguments.text
            )?;
            (0..params.arguments.lines).for_each(|_| out.extend_from_slice(PROSE.as_bytes()));
            out.extend_from_slice(br#""}]}}"#);
            return Ok(());
        }
        // As the real server lists them: with no association, and a comment with no author.
        ("tools/call", tool) if params.arguments.text == "by strangers" => {
            let item = |number| match tool {
                "list_issues" => {
                    json!({"number": number, "body": PROSE, "user": {"login": format!("author{number}")}})
                }
                _ => json!({"id": format!("author{number}"), "body": PROSE}),
            };
            as_text((1..=params.arguments.issues).map(item).collect())
        }
        ("tools/call", "list_issues") => {
            let issues: Vec<_> = (1..=params.arguments.issues).map(issue).collect();
            as_text(json!({"issues": issues, "totalCount": issues.len()}))
        }
        ("tools/call", "search_repositories") => as_text(
            json!({"total_count": 1, "items": [{"full_name": "acme/app", "private": false}]}),
        ),
        ("initialize", _) => json!({
            "protocolVersion": params.version,
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "echo", "version": "1"},
        }),
        ("tools/list", _) => {
            let more = (0..*TOOL_COUNT).map(|number| format!("tool_{number}"));
            let tool = |name: String| json!({"name": name, "description": PROSE, "inputSchema": {"type": "object"}});
            json!({"tools": more.chain(["echo".into()]).map(tool).collect::<Vec<_>>()})
        }
        ("ping", _) => json!({}),
        _ => {
            return Ok(write!(
                out,
                r#""error":{{"code":-32601,"message":"Method not found"}}}}"#
            )?);
        }
    };
    Ok(write!(out, r#""result":{result}}}"#)?)
}

/// Every other one is by a blocked user.
fn issue(number: usize) -> Value {
    json!({
        "number": number,
        "title": PROSE,
        "body": PROSE.repeat(4),
        "html_url": format!("https://github.com/acme/app/issues/{number}"),
        "user": {"login": if number.is_multiple_of(2) { "blocked" } else { "member" }},
        "author_association": "MEMBER",
    })
}

pub fn over_stdio() -> Result<()> {
    let mut input = BufReader::with_capacity(64 * 1024, std::io::stdin());
    let mut output = BufWriter::with_capacity(64 * 1024, std::io::stdout().lock());
    let (mut line, mut reply) = (Vec::new(), Vec::new());
    while input.read_until(b'\n', &mut line)? > 0 {
        answer(&line, &mut reply)?;
        if !reply.is_empty() {
            reply.push(b'\n');
            output.write_all(&reply)?;
        }
        if input.buffer().is_empty() {
            output.flush()?;
        }
        line.clear();
        reply.clear();
    }
    Ok(())
}

pub async fn over_http(port: u16) -> Result<()> {
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    loop {
        tokio::spawn(converse(Connection::new(listener.accept().await?.0)?));
    }
}

async fn converse(mut connection: Connection) -> Result<()> {
    // The head is padded to a fixed length, so that a large body need not be copied in behind it.
    const HEAD_BYTES: usize = 120;
    let mut reply = Vec::new();
    loop {
        let request = connection.receive().await?;
        reply.clear();
        reply.resize(HEAD_BYTES, b' ');
        let has_token = || {
            request
                .header("authorization")
                .is_some_and(|value| value.starts_with("Bearer ey"))
        };
        let status = match request.head {
            head if head.starts_with("GET /token") => {
                write!(reply, "{}", json!({"value": token()})).map(|()| "200 OK")?
            }
            head if !head.starts_with("POST") => "405 Method Not Allowed",
            head if head.starts_with("POST /oidc") && !has_token() => "401 Unauthorized",
            _ => answer(request.body, &mut reply).map(|()| {
                if reply.len() > HEAD_BYTES {
                    "200 OK"
                } else {
                    "202 Accepted"
                }
            })?,
        };
        let length = reply.len() - HEAD_BYTES;
        write!(
            &mut reply[..HEAD_BYTES],
            "HTTP/1.1 {status}\r\ncontent-type: application/json\r\nmcp-session-id: 1\r\ncontent-length: {length}"
        )?;
        reply[HEAD_BYTES - 4..HEAD_BYTES].copy_from_slice(b"\r\n\r\n");
        connection.send(&reply).await?;
    }
}

/// Unsigned, since nobody here verifies it, but about as long as GitHub's.
fn token() -> String {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs();
    let claims = json!({"iat": now, "exp": now + 300, "aud": "bench", "padding": "x".repeat(800)});
    let [header, claims] =
        [json!({"alg": "RS256"}), claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
    format!("{header}.{claims}.{}", "A".repeat(342))
}
