//! A message means to the gateway what it means to serde_json, before and after it is encoded.

#![no_main]

use bytes::Bytes;
use mcp_gateway::rpc::{Frame, Message, code};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);
    // So that the fuzzer need not find the envelope first.
    check(&[br#"{"jsonrpc":"2.0","#, input, b"}"].concat());
});

fn check(input: &[u8]) {
    let bytes = Bytes::copy_from_slice(input);
    let reference = serde_json::from_slice::<Value>(input).ok();
    if let Some(Value::Array(items)) = &reference {
        let batch = Message::parse_batch(&bytes, usize::MAX).unwrap();
        assert_eq!(batch.len(), items.len());
    }
    let message = match Message::parse(bytes) {
        Ok(message) => message,
        Err(malformed) => {
            assert!(reference.is_none() || malformed.fault.code() != code::PARSE_ERROR);
            return;
        }
    };
    assert!(serde_json::from_slice::<&serde_json::value::RawValue>(input).is_ok());
    let encoded = encode(&message);
    assert!(!encoded.contains(&b'\n') && !encoded.contains(&b'\r'));
    assert_eq!(
        encode(&Message::parse(encoded.clone().into()).unwrap()),
        encoded
    );
    // serde_json refuses deep nesting, huge numbers and lone surrogates, which the gateway passes on.
    if let Some(sent) = reference {
        let received: Value = serde_json::from_slice(&encoded).unwrap();
        assert_eq!(received, normalized(sent, &message));
    }
}

/// Without the members that this kind of message does not have.
fn normalized(mut sent: Value, message: &Message) -> Value {
    let unused = match message {
        Message::Request(request) => {
            assert_eq!(sent["method"], *request.method);
            if let Some(key) = request.target_key() {
                assert_eq!(request.target().as_deref(), sent["params"][key].as_str());
            }
            ["result", "error"]
        }
        Message::Notification(_) => ["result", "error"],
        Message::Response(_) => {
            sent["id"] = sent["id"].take();
            match sent["error"] {
                Value::Null => ["params", "error"],
                _ => ["params", "result"],
            }
        }
    };
    let members = sent.as_object_mut().unwrap();
    members.retain(|name, _| !unused.contains(&name.as_str()));
    sent
}

fn encode(message: &Message) -> Vec<u8> {
    let mut frame = Frame::default();
    message.encode(&mut frame);
    std::iter::from_fn(|| frame.next_chunk())
        .flatten()
        .collect()
}
