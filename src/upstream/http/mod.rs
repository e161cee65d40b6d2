//! Servers over HTTP.

mod cookies;
mod events;
mod json_lines;
mod oversize;
mod refusal;
mod sender;
mod sse;
mod streamable;

pub(super) use cookies::Cookies;
pub(super) use sender::{HttpClient, HttpSender};
pub(super) use sse::SsePosts;
pub(super) use streamable::Streamable;
