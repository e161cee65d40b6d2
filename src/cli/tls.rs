//! `--tls-cert` and `--tls-key`, and the URL at which that certificate is valid.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::config::GatewayConfig;
use crate::server::Tls;

#[derive(clap::Args, Clone, Default)]
pub struct TlsArgs {
    /// Serve HTTPS with this PEM certificate, followed by its chain
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
}

impl TlsArgs {
    pub fn load(&self) -> Result<Option<Tls>> {
        match (&self.tls_cert, &self.tls_key) {
            (Some(certificate), Some(key)) => Tls::load(certificate, key).map(Some),
            (None, None) => Ok(None),
            _ => bail!("HTTPS needs both --tls-cert and --tls-key, and only one is given"),
        }
    }
}

/// The nearest base URL that a client can verify.
pub fn base_url(tls: &Tls, listener: SocketAddr, config: &GatewayConfig) -> Result<String> {
    let (address, domain) = (listener.ip().to_string(), &config.domain);
    if tls.is_valid_for(&address) {
        return Ok(format!("https://{listener}"));
    }
    if tls.is_valid_for(domain) {
        return Ok(format!("https://{domain}:{}", listener.port()));
    }
    let public_url = config.public_url.as_ref().with_context(|| {
        format!(
            "the certificate of --tls-cert is valid for neither {address} nor {domain}\n\
             help: set `gateway.publicUrl` to the URL at which clients reach the gateway"
        )
    })?;
    let host = public_url.host_str().unwrap_or_default();
    if !tls.is_valid_for(host) {
        log::warn!(
            "the certificate of --tls-cert is not valid for {host}, the host of `publicUrl`"
        );
    }
    Ok(public_url.origin().ascii_serialization())
}
