//! Any text survives a header, and a mirrored argument is accepted as the gateway wrote it.

#![no_main]

use http::{HeaderMap, HeaderValue};
use mcp_gateway::rpc::headers::{self, Mirror, NAME};
use mcp_gateway::rpc::{Json, Object};

const SCHEMA: Json = Json::literal(r#"{"properties":{"a":{"x-mcp-header":"A"}}}"#);

libfuzzer_sys::fuzz_target!(|text: &str| {
    let encoded = headers::encode(text);
    assert!(encoded.to_str().is_ok_and(|sent| sent.trim() == sent));
    let sent = HeaderMap::from_iter([(NAME, encoded)]);
    headers::check(&sent, &NAME, true, |decoded| decoded == text).unwrap();

    if let Ok(raw) = HeaderValue::from_bytes(text.as_bytes()) {
        let sent = HeaderMap::from_iter([(NAME, raw)]);
        headers::check(&sent, &NAME, true, |_| false).unwrap_err();
    }

    let value = Json::new(text).unwrap_or_else(|_| text.into());
    let params = Object::new().with("arguments", Object::new().with("a", value.clone()));
    for mirror in [SCHEMA, value].iter().flat_map(Mirror::all_in) {
        let mut sent = HeaderMap::new();
        mirror.write(&params, &mut sent);
        mirror.check(&params, &sent).unwrap();
    }
});
