//! Whom a TLS connection trusts: the system's roots, and the certificates that the user adds.

use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, OtherError, RootCertStore, SignatureScheme,
};

use crate::failure::{Failure, code_of};

#[derive(Debug)]
struct Verifier {
    added: Vec<CertificateDer<'static>>,
    /// Read at the first handshake, so that plain HTTP does not pay for them.
    roots: OnceLock<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn roots(&self) -> Result<&RootCertStore, Error> {
        if let Some(roots) = self.roots.get() {
            return Ok(roots);
        }
        let system = rustls_native_certs::load_native_certs();
        // A list that is short for want of descriptors must not be kept.
        for error in system.errors {
            if let rustls_native_certs::ErrorKind::Io { inner, .. } = error.kind
                && matches!(code_of(&inner), Some("EMFILE" | "ENFILE" | "ENOMEM"))
            {
                return Err(Error::Other(OtherError(Arc::new(inner))));
            }
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(system.certs);
        roots.add_parsable_certificates(self.added.iter().cloned());
        Ok(self.roots.get_or_init(|| roots))
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(leaf)?;
        match verify_server_cert_signed_by_trust_anchor(&parsed, self.roots()?, chain, now, self.algorithms.all) {
            // OpenSSL marks a self-signed certificate as a CA, and Node lets a server present one that
            // the user trusts. webpki refuses that, but only after it has checked the dates.
            Err(Error::InvalidCertificate(CertificateError::Other(reason)))
                if format!("{reason:?}").contains("CaUsedAsEndEntity")
                    && self.added.iter().any(|added| added == leaf) => {}
            verdict => verdict?,
        }
        verify_server_name(&parsed, name).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, leaf, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, leaf, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

pub fn config(pem: &str, protocols: &[&str]) -> Result<ClientConfig, Failure> {
    let invalid = |error: &dyn std::fmt::Display| {
        Failure::new("ERR_INVALID_ARG_VALUE", format!("A CA certificate is invalid: {error}"))
    };
    let added =
        CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>().map_err(|error| invalid(&error))?;
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, but the other provider is a far larger C build")]
    let provider = rustls::crypto::ring::default_provider();
    let verifier = Verifier { added, roots: OnceLock::new(), algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(Arc::new(provider)).with_safe_default_protocol_versions();
    let mut config = builder
        .expect("ring has the default versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = protocols.iter().map(|protocol| protocol.as_bytes().to_vec()).collect();
    Ok(config)
}
