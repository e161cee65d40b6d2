//! A certificate authority of the test's own.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use tempfile::NamedTempFile;
use tokio_rustls::TlsAcceptor;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    file: NamedTempFile,
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(
            DnType::CommonName,
            format!("Test authority {}", fastrand::u32(..)),
        );
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, issuer.pem()).unwrap();
        Self { issuer, file }
    }

    /// The authority's certificate as PEM, for `SSL_CERT_FILE` or `caCertFile`.
    pub fn file(&self) -> &Path {
        self.file.path()
    }

    /// Writes a certificate for `name`, and its key, as PEM.
    pub fn issue(&self, name: &str) -> [NamedTempFile; 2] {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([name.to_owned()]).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        [certificate.pem(), key.serialize_pem()].map(|pem| {
            let file = NamedTempFile::new().unwrap();
            std::fs::write(&file, pem).unwrap();
            file
        })
    }

    /// The server's side of TLS, with a certificate for `name`.
    pub fn acceptor(&self, name: &str) -> TlsAcceptor {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()])
            .unwrap()
            .signed_by(&key, &self.issuer)
            .unwrap();
        let config = rustls::ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![certificate.der().clone()],
            PrivateKeyDer::Pkcs8(key.serialize_der().into()),
        )
        .unwrap();
        Arc::new(config).into()
    }
}

/// A new RSA private key, as PEM.
pub fn new_rsa_key() -> String {
    let key = KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    key.serialize_pem()
}

/// An RSA private key, as PEM, that this test has not had yet. Tests share them, since each is slow to make.
pub fn rsa_key() -> String {
    static MADE: Mutex<Vec<String>> = Mutex::new(Vec::new());
    thread_local!(static HANDED_OUT: Cell<usize> = const { Cell::new(0) });
    let (mut made, next) = (MADE.lock(), HANDED_OUT.replace(HANDED_OUT.get() + 1));
    if next == made.len() {
        made.push(new_rsa_key());
    }
    made[next].clone()
}
