//! Lines do not depend on where chunks end, and an outline names no call but its message's.

#![no_main]

use bytes::Bytes;
use mcp_gateway::rpc::lines::{Line, Lines, outline};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [limit, chunk, stream @ ..] = input {
        check_lines(stream, usize::from(*limit), usize::from(*chunk) + 1);
    }
    check_outline(&[br#"{"id":7,"#, input, b"}"].concat());
    check_outline(&[b"{", input, br#","id":7}"#].concat());
});

fn check_lines(stream: &[u8], limit: usize, chunk_size: usize) {
    let (mut lines, mut found) = (Lines::new(limit), Vec::new());
    for chunk in stream.chunks(chunk_size) {
        let mut chunk = Bytes::copy_from_slice(chunk);
        found.extend(std::iter::from_fn(|| lines.next(&mut chunk)));
    }
    let expected = stream
        .split_inclusive(|byte| *byte == b'\n')
        .filter(|line| line.ends_with(b"\n"))
        .map(|line| match line.len() - 1 > limit {
            true => Line::TooLong(outline(line)),
            false => Line::Whole(Bytes::copy_from_slice(line)),
        });
    assert_eq!(found, expected.collect::<Vec<_>>());
    assert!(lines.rest().len() <= limit);
}

fn check_outline(message: &[u8]) {
    let short = outline(message);
    assert!(short.len() <= 4096);
    let Ok(whole) = serde_json::from_slice::<Value>(message) else {
        return;
    };
    if short.len() < 4096 {
        let short: Value = serde_json::from_slice(&short).unwrap();
        assert_eq!(short["id"].as_u64(), whole["id"].as_u64());
    }
}
