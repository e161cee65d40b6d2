//! Splitting a byte stream into lines of bounded size.

use bytes::{Bytes, BytesMut};
use serde_json::value::RawValue;

/// Enough of a message's outer level to hold its id.
const MAX_OUTLINE_BYTES: usize = 4096;
const MAX_OUTLINE_STRING: usize = 256;
const LONG_LINE_BYTES: usize = 1 << 20;
const LONG_LINE_GROWTH: usize = 16;

#[derive(Debug, PartialEq)]
pub enum Line {
    /// With its terminator.
    Whole(Bytes),
    /// The [`outline`] of a line that was over the limit.
    TooLong(Bytes),
}

pub struct Lines {
    limit: usize,
    /// SSE also ends a line with a carriage return.
    terminators: (u8, u8),
    partial: BytesMut,
    skipping: Option<Outline>,
}

impl Lines {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            terminators: (b'\n', b'\n'),
            partial: BytesMut::new(),
            skipping: None,
        }
    }

    pub fn for_sse(limit: usize) -> Self {
        Self {
            terminators: (b'\n', b'\r'),
            ..Self::new(limit)
        }
    }

    /// Takes the next line from `input`, or all of `input` if it ends no line.
    pub fn next(&mut self, input: &mut Bytes) -> Option<Line> {
        let end = memchr::memchr2(self.terminators.0, self.terminators.1, input);
        let piece = input.split_to(end.map_or(input.len(), |end| end + 1));
        let length = self.partial.len() + end.unwrap_or(piece.len());
        if self.skipping.is_none() && length > self.limit {
            self.skipping
                .insert(Outline::default())
                .read(&std::mem::take(&mut self.partial));
        }
        if let Some(outline) = &mut self.skipping {
            outline.read(&piece);
            end?;
            return self
                .skipping
                .take()
                .map(|outline| Line::TooLong(outline.into_bytes()));
        }
        if end.is_some() && self.partial.is_empty() {
            return Some(Line::Whole(piece));
        }
        self.make_room(piece.len());
        self.partial.extend_from_slice(&piece);
        end.map(|_| Line::Whole(std::mem::take(&mut self.partial).freeze()))
    }

    /// Each growth copies the line, while room that is never touched takes no memory.
    fn make_room(&mut self, more: usize) {
        let length = self.partial.len();
        if length >= LONG_LINE_BYTES && self.partial.capacity() < length + more {
            let wanted = length.saturating_mul(LONG_LINE_GROWTH).min(self.limit);
            self.partial.reserve(wanted.saturating_sub(length));
        }
    }

    /// What followed the last terminator.
    pub fn rest(&mut self) -> Bytes {
        std::mem::take(&mut self.partial).freeze()
    }
}

/// A message with its nested values and its long or broken strings emptied. That still tells which
/// call it answers when the message itself cannot be carried.
pub fn outline(message: &[u8]) -> Bytes {
    let mut outline = Outline::default();
    outline.read(message);
    outline.into_bytes()
}

#[derive(Default)]
pub struct Outline {
    text: Vec<u8>,
    depth: usize,
    /// Where in `text` the string being read begins, after its quote.
    string: Option<usize>,
    escaped: bool,
}

impl Outline {
    pub fn into_bytes(self) -> Bytes {
        self.text.into()
    }

    pub fn read(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if self.advance(byte) && self.text.len() < MAX_OUTLINE_BYTES {
                self.text.push(byte);
            }
        }
    }

    /// Whether `byte` belongs in the outline.
    fn advance(&mut self, byte: u8) -> bool {
        let outer = self.depth <= 1;
        let Some(start) = self.string else {
            match byte {
                b'"' => self.string = Some(self.text.len() + 1),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            return outer || self.depth <= 1;
        };
        let escaped = std::mem::take(&mut self.escaped);
        if byte == b'"' && !escaped {
            self.string = None;
            self.empty_unless_whole(start);
            return outer;
        }
        self.escaped = byte == b'\\' && !escaped;
        outer && self.text.len() <= start + MAX_OUTLINE_STRING
    }

    /// With a part left out, a string could pass for another id, or for the key `id`.
    fn empty_unless_whole(&mut self, start: usize) {
        let is_whole = |kept: &[u8]| {
            kept.len() <= MAX_OUTLINE_STRING
                && serde_json::from_slice::<&RawValue>(&[b"\"", kept, b"\""].concat()).is_ok()
        };
        if !self.text.get(start..).is_none_or(is_whole) {
            self.text.truncate(start);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_of_an_outline_is_whole_or_empty() {
        for intact in [
            r#"{"id":7,"idé":8}"#,
            r#"{"\u0069d":"é\"\\1"}"#,
            "{\"id\u{7f}\":[]}",
        ] {
            assert_eq!(outline(intact.as_bytes()), intact);
        }
        let long = "x".repeat(MAX_OUTLINE_STRING + 1);
        for unfit in [long.as_bytes(), b"id\xff", b"id\n", br"id\q"] {
            let message = [b"{\"", unfit, br#"":1,"id":7}"#].concat();
            assert_eq!(outline(&message), r#"{"":1,"id":7}"#);
        }
    }

    #[test]
    fn a_long_line_leaves_its_id_wherever_the_chunks_end() {
        let stream = br#"{"result":{"id":1,"s":"}\"\\"},"jsonrpc":"2.0","id":7}
{"id":8}
"#;
        for size in 1..stream.len() {
            let mut lines = Lines::new(10);
            let mut seen = Vec::new();
            for chunk in stream.chunks(size) {
                let mut chunk = Bytes::copy_from_slice(chunk);
                seen.extend(std::iter::from_fn(|| lines.next(&mut chunk)));
            }
            let outline = "{\"result\":{},\"jsonrpc\":\"2.0\",\"id\":7}\n";
            assert_eq!(
                seen,
                [
                    Line::TooLong(outline.into()),
                    Line::Whole("{\"id\":8}\n".into())
                ]
            );
        }
    }
}
