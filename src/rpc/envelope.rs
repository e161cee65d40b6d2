//! A message's outer members, and those of its `params`, read in one pass.

use std::ops::Range;

use bytestring::ByteString;

use super::census::Census;
use super::json::MAX_MEMBERS;
use super::scan::{self, Scanner};
use super::{Json, Object};

const NAMES: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];

/// The last of a repeated member counts.
#[derive(Default)]
pub(super) struct Envelope {
    pub is_version_2: bool,
    pub id: Option<Json>,
    pub method: Option<Json>,
    pub params: Option<Params>,
    pub result: Option<Json>,
    pub error: Option<Json>,
    pub unknown: Object,
    /// The first member that is repeated, or spelt in another case.
    pub ambiguous: Option<&'static str>,
}

pub(super) enum Params {
    Object(Object),
    TooManyMembers,
    Other(Json),
}

impl Envelope {
    /// `None` unless `text` is a valid object of no more members than the limit.
    pub fn read(text: &ByteString) -> Option<Self> {
        let part = |range: Range<usize>| Json::part_of(text, range);
        let (mut envelope, mut census) = (Self::default(), Census::default());
        let mut count = 0;
        scan::object(text, |scanner, key| {
            count += 1;
            (count <= MAX_MEMBERS).then_some(())?;
            let name = Json::string_in(&text[key.clone()]).unwrap_or_default();
            let is_known = census.count(&name, &NAMES).is_some();
            if name == "params" {
                envelope.params = Some(Params::read(text, scanner)?);
                return Some(());
            }
            let value = scanner.value()?;
            match &*name {
                "jsonrpc" => {
                    envelope.is_version_2 = Json::string_in(&text[value]).as_deref() == Some("2.0");
                }
                "id" => envelope.id = Some(part(value)),
                "method" => envelope.method = Some(part(value)),
                "result" => envelope.result = Some(part(value)),
                "error" => envelope.error = Some(part(value)),
                _ if is_known => {}
                _ => envelope.unknown.members.push((part(key), part(value))),
            }
            Some(())
        })?;
        envelope.ambiguous = census.ambiguous;
        Some(envelope)
    }
}

impl Params {
    fn read(text: &ByteString, scanner: &mut Scanner<'_>) -> Option<Self> {
        let part = |range: Range<usize>| Json::part_of(text, range);
        if scanner.peek()? != b'{' {
            return Some(Self::Other(part(scanner.value()?)));
        }
        let mut members = Vec::with_capacity(4);
        let whole = scanner.object(|scanner, key| {
            let value = scanner.value()?;
            if members.len() <= MAX_MEMBERS {
                members.push((part(key), part(value)));
            }
            Some(())
        })?;
        Some(match members.len() <= MAX_MEMBERS {
            true => Self::Object(Object {
                members,
                original: Some(part(whole)),
            }),
            false => Self::TooManyMembers,
        })
    }
}
