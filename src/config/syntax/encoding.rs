//! Text as editors and shells save it.

use super::Fault;
use crate::config::MAX_BYTES;

/// Decodes UTF-8 or UTF-16. A failure comes with the text before it, which locates it.
pub fn decode(bytes: &[u8]) -> Result<String, (String, Fault)> {
    if bytes.len() > MAX_BYTES {
        let message = format!("the config is larger than {} MiB", MAX_BYTES >> 20);
        let help = "check that this is the right file";
        return Err((
            String::new(),
            Fault {
                span: None,
                message,
                help,
            },
        ));
    }
    let (text, is_whole) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => (String::new(), false),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (valid.to_owned(), valid.len() == bytes.len())
        }
    };
    let text = text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    if is_whole {
        return Ok(text);
    }
    let message = "the config is not valid UTF-8 or UTF-16 from here on";
    let fault = Fault::at(text.len()..text.len(), message, "save the file as UTF-8");
    Err((text, fault))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let (pairs, odd) = bytes.as_chunks();
    let units = pairs.iter().copied().map(unit);
    let text: String = char::decode_utf16(units).map_while(Result::ok).collect();
    let is_whole = odd.is_empty() && text.encode_utf16().count() == pairs.len();
    (text, is_whole)
}
