//! GitHub's reply as the client gets it: fewer headers, and links that lead back through the proxy.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use anyhow::Result;
use bytes::Bytes;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, LINK, LOCATION, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use http_body_util::Either;
use hyper::body::Frame;
use regex::bytes::Regex;

use crate::github::relay::{self, Relayed, Verbatim, is_json};
use crate::github::{Host, quota};

/// A member that holds a link, up to the link's first letter. Inside a string a quote is escaped,
/// so this never matches in what someone wrote.
const LINK_MEMBER: &str = r#""(?:[\w/]{0,64}(?:url|Url|href)|self|git)"\s{0,16}:\s{0,16}""#;
/// More than [`LINK_MEMBER`] can match.
const MAX_MEMBER_BYTES: usize = 128;

pub(crate) type Body = Either<relay::Body, Relinked>;

#[derive(Clone)]
pub struct Links {
    /// Where we reach the API, and where GitHub says that it is. Neither has a final slash.
    bases: [String; 2],
    /// Captures the member, and then what follows the base.
    in_json: Regex,
}

fn is_kept(name: &HeaderName) -> bool {
    [CONTENT_TYPE, CONTENT_DISPOSITION, LINK, LOCATION].contains(name)
        || name == "x-github-request-id"
        || name.as_str().starts_with("x-ratelimit-")
}

impl Links {
    pub fn to(host: &Host) -> Result<Self> {
        let usual = Host::parse(host.web.as_str())?.api;
        let bases = [&host.api, &usual].map(|api| api.as_str().trim_end_matches('/').to_owned());
        // JSON may escape a slash.
        let patterns = bases
            .each_ref()
            .map(|base| regex::escape(base).replace('/', r"\\?/"));
        let pattern = format!(
            r#"(?-u)({LINK_MEMBER})(?:{})(\\?/|["?{{])"#,
            patterns.join("|")
        );
        let in_json = Regex::new(&pattern)?;
        Ok(Self { bases, in_json })
    }

    fn rebased(&self, url: &str, own_base: &str) -> String {
        let mut rests = self.bases.iter().filter_map(|base| url.strip_prefix(base));
        match rests.find(|rest| rest.starts_with('/')) {
            Some(rest) => format!("{own_base}{rest}"),
            None => url.into(),
        }
    }

    /// `own_base` is where the API is for the client, without a final slash.
    pub fn for_client(&self, mut reply: Relayed, own_base: String) -> Response<Body> {
        let (all, mut kept) = (reply.headers(), HeaderMap::new());
        let rebased = |url| self.rebased(url, &own_base);
        for (name, value) in all.iter().filter(|(name, _)| is_kept(name)) {
            let rebased = value.to_str().ok().and_then(|text| match *name {
                LOCATION => Some(rebased(text)),
                LINK => Some(Vec::from_iter(text.split('<').map(rebased)).join("<")),
                _ => None,
            });
            let rebased = rebased.and_then(|text| HeaderValue::try_from(text).ok());
            kept.append(name, rebased.unwrap_or_else(|| value.clone()));
        }
        let is_limited = reply.status() == StatusCode::TOO_MANY_REQUESTS || quota::is_used_up(all);
        if let Some(pause) = quota::stated_pause(all).or(is_limited.then_some(quota::DEFAULT_PAUSE))
        {
            kept.insert(RETRY_AFTER, pause.as_secs().max(1).into());
        }
        let has_links = is_json(&kept) && reply.extensions().get::<Verbatim>().is_none();
        *reply.headers_mut() = kept;
        reply.extensions_mut().clear();
        reply.map(|body| match has_links {
            false => Either::Left(body),
            true => Either::Right(Relinked {
                source: Some(body),
                links: self.clone(),
                own_base,
                held: Vec::new(),
            }),
        })
    }
}

/// JSON whose links are changed as it passes, so that it may have any size.
pub(crate) struct Relinked {
    /// `None` once it has ended.
    source: Option<relay::Body>,
    links: Links,
    own_base: String,
    /// The end of what has come, where a link may have begun.
    held: Vec<u8>,
}

impl Relinked {
    /// All that is held, but for a tail that the next chunk could complete to a link.
    fn release(&mut self) -> Bytes {
        let (mut released, mut copied) = (Vec::with_capacity(self.held.len()), 0);
        for found in self.links.in_json.captures_iter(&self.held) {
            let (Some(member), Some(rest)) = (found.get(1), found.get(2)) else {
                continue;
            };
            released.extend(&self.held[copied..member.end()]);
            released.extend(self.own_base.as_bytes());
            copied = rest.start();
        }
        let longest_base = self.links.bases.iter().map(String::len).max();
        let tail = match self.source {
            Some(_) => MAX_MEMBER_BYTES + 2 * longest_base.unwrap_or(0),
            None => 0,
        };
        let end = self.held.len().saturating_sub(tail).max(copied);
        released.extend(&self.held[copied..end]);
        self.held.drain(..end);
        released.into()
    }
}

impl hyper::body::Body for Relinked {
    type Data = Bytes;
    type Error = <relay::Body as hyper::body::Body>::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        while let Some(source) = &mut self.source {
            match ready!(Pin::new(source).poll_frame(cx)).transpose()? {
                Some(frame) => self.held.extend(frame.into_data().unwrap_or_default()),
                None => self.source = None,
            }
            let released = self.release();
            if !released.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(released))));
            }
        }
        Poll::Ready(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::github::relay::whole;

    #[test]
    fn a_link_leads_back_wherever_its_chunks_end() {
        let text = |base: &str| {
            let member = format!(
                r#""{}_url" : "{base}/a","body":"https://api.github.com/b""#,
                "x".repeat(63)
            );
            format!("{{{}}}", vec![member; 9].join(","))
        };
        for size in 1..400 {
            let mut body = Relinked {
                source: Some(whole(Response::new("")).into_body()),
                links: Links::to(&Host::parse(Host::DEFAULT).unwrap()).unwrap(),
                own_base: "http://localhost".into(),
                held: Vec::new(),
            };
            let mut passed = Vec::new();
            for chunk in text(r"https:\/\/api.github.com").as_bytes().chunks(size) {
                body.held.extend(chunk);
                passed.extend(body.release());
            }
            body.source = None;
            passed.extend(body.release());
            assert_eq!(String::from_utf8(passed).unwrap(), text("http://localhost"));
        }
    }
}
