//! Reading an HTTP body whole, up to a limit.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};

/// A chunk is part of its connection's buffer, all of which it would keep alive.
const ALWAYS_COPIED_BYTES: usize = 64 * 1024;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    /// With what had been read by then.
    #[error("the body is too large")]
    TooLarge(Vec<u8>),
    #[error("the body was cut short: {0}")]
    Broken(#[from] hyper::Error),
}

pub async fn next_chunk(body: &mut Incoming) -> hyper::Result<Option<Bytes>> {
    while let Some(frame) = body.frame().await {
        if let Ok(chunk) = frame?.into_data() {
            return Ok(Some(chunk));
        }
    }
    Ok(None)
}

pub async fn read(body: &mut Incoming, limit: usize) -> Result<Bytes, BodyError> {
    read_while(body, |size| size <= limit).await
}

/// `fits` is asked about the size that the body announces, and then about each that it reaches.
pub async fn read_while(
    body: &mut Incoming,
    mut fits: impl FnMut(usize) -> bool,
) -> Result<Bytes, BodyError> {
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    if !fits(announced) {
        return Err(BodyError::TooLarge(Vec::new()));
    }
    let mut whole = Vec::new();
    while let Some(chunk) = next_chunk(body).await? {
        if !fits(whole.len() + chunk.len()) {
            whole.extend_from_slice(&chunk);
            return Err(BodyError::TooLarge(whole));
        }
        let is_last = body.is_end_stream();
        if whole.is_empty() {
            if is_last && chunk.len() > ALWAYS_COPIED_BYTES {
                return Ok(chunk);
            }
            whole.reserve(announced);
        }
        whole.extend_from_slice(&chunk);
        if is_last {
            break;
        }
    }
    Ok(whole.into())
}
