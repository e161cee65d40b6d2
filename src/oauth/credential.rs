//! `auth.type: upstream-token`: each user's own token from a provider, sent to a server.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use futures_util::future::BoxFuture;
use http::HeaderValue;
use parking_lot::Mutex;

use super::AuthServer;
use super::accounts::Accounts;
use super::providers::USER_PREFIX;
use crate::credentials::Credential;
use crate::rpc::Json;

impl AuthServer {
    /// `None` for a caller who has no token from `provider`.
    pub fn credential(&self, provider: &str, identity: &str) -> Option<Arc<dyn Credential>> {
        let mut providers = self.providers.iter();
        let index = providers.position(|each| each.name == provider)?;
        identity.starts_with(USER_PREFIX).then(|| {
            Arc::new(UserToken {
                accounts: self.accounts.clone(),
                user: identity.to_owned(),
                provider: provider.to_owned(),
                index,
                refused: Mutex::default(),
            }) as _
        })
    }
}

struct UserToken {
    accounts: Arc<Accounts>,
    user: String,
    provider: String,
    index: usize,
    refused: Mutex<Option<String>>,
}

impl Credential for UserToken {
    fn authorization(&self) -> BoxFuture<'_, anyhow::Result<HeaderValue>> {
        Box::pin(async {
            let refused = self.refused.lock().take();
            let link = self
                .accounts
                .fresh_link(&self.user, self.index, refused.as_deref())
                .await
                .map_err(|refusal| anyhow!("no token from `{}`: {refusal}", self.provider))?;
            (self.accounts.sent_tokens)
                .add_token(&link.tokens.access, link.tokens.time_to_renewal());
            let mut value = HeaderValue::try_from(format!("Bearer {}", link.tokens.access))
                .context("the provider's token does not fit in a header")?;
            value.set_sensitive(true);
            Ok(value)
        })
    }

    fn reject(&self, used: &HeaderValue) {
        let token = used.to_str().unwrap_or_default().strip_prefix("Bearer ");
        *self.refused.lock() = token.map(String::from);
    }

    fn conceal(&self, said: &Json) -> Option<Json> {
        said.without(&self.accounts.sent_tokens)
    }

    fn explain(&self, _: &HeaderValue) -> String {
        format!(
            "it was sent your token from `{}`; sign in again, or have that provider's `scopes` checked",
            self.provider
        )
    }
}
