//! Blocking one-shot calls. Async code makes them through `spawn_blocking`.

use std::time::Duration;

use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::typestate::AgentScope;
use url::Url;

use super::tls;

/// An agent for calls to `url`. It follows no redirect, and an error status is a response.
pub fn agent(url: &Url, timeout: Duration) -> ureq::Agent {
    settings(url, timeout).build().into()
}

pub fn settings(url: &Url, timeout: Duration) -> ConfigBuilder<AgentScope> {
    let mut settings = ureq::Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent(format!("mcp-gateway/{}", crate::VERSION));
    if super::is_this_machine(url) {
        settings = settings.proxy(None);
    }
    if url.scheme() == "https" {
        let roots = tls::SYSTEM_ROOTS
            .iter()
            .map(|root| Certificate::from_der(root));
        settings = settings.tls_config(
            TlsConfig::builder()
                .root_certs(RootCerts::from(roots))
                .unversioned_rustls_crypto_provider(tls::provider())
                .build(),
        );
    }
    settings
}
