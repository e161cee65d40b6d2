//! Why a request is refused: an OAuth error code, and what the user or developer can do.

use http::StatusCode;

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error("{advice}")]
pub struct Refusal {
    pub status: StatusCode,
    pub code: &'static str,
    pub advice: String,
}

impl Refusal {
    pub fn new(code: &'static str, advice: impl Into<String>) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            code,
            advice: advice.into(),
        }
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn request(advice: impl Into<String>) -> Self {
        Self::new("invalid_request", advice)
    }

    pub fn client(advice: impl Into<String>) -> Self {
        Self::new("invalid_client", advice)
    }

    pub fn grant(advice: impl Into<String>) -> Self {
        Self::new("invalid_grant", advice)
    }

    pub fn denied(advice: impl Into<String>) -> Self {
        Self::new("access_denied", advice).with_status(StatusCode::FORBIDDEN)
    }

    pub fn too_many() -> Self {
        let advice = "There have been too many requests. Try again in a minute.";
        Self::new("temporarily_unavailable", advice).with_status(StatusCode::TOO_MANY_REQUESTS)
    }

    /// Whether the user is no longer welcome, rather than something being out of order.
    pub fn is_denial(&self) -> bool {
        self.status == StatusCode::FORBIDDEN
    }
}

/// The store or a provider failed. The cause is for the operator alone.
impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        log::error!("sign-in: {error:#}");
        let advice = "Sign-in is unavailable at the moment. Try again shortly; \
                      if it lasts, the gateway's operator will find the reason in its log.";
        Self::new("temporarily_unavailable", advice).with_status(StatusCode::SERVICE_UNAVAILABLE)
    }
}
