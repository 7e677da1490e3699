//! Whom a TLS connection trusts: Node's roots, the system's, and the certificates that the user adds.

use std::sync::{Arc, Mutex, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, OtherError, RootCertStore, SignatureScheme,
};
use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;

use super::lock;
use super::signatures::{ALGORITHMS, provider, verify_tls12};
use crate::failure::{Failure, code_of};

type Certificates = Vec<CertificateDer<'static>>;
type Certificate = CertificateInner<Raw>;

#[derive(Clone, PartialEq, Eq)]
pub struct Trust {
    /// From `register_roots`.
    pub roots: Option<usize>,
    /// Further certificates, as PEM.
    pub ca: String,
    /// False only under `NODE_TLS_REJECT_UNAUTHORIZED=0`.
    pub verifies: bool,
}

static ROOT_SETS: Mutex<Vec<Certificates>> = Mutex::new(Vec::new());

/// Gives a number for these roots, so that each request need not bring them.
pub fn register_roots(roots: Certificates) -> usize {
    let mut sets = lock(&ROOT_SETS);
    sets.iter().position(|set| *set == roots).unwrap_or_else(|| {
        sets.push(roots);
        sets.len() - 1
    })
}

#[derive(Debug)]
struct Verifier {
    verifies: bool,
    given: Certificates,
    /// With the system's, which are read at the first handshake so that plain HTTP does not pay for them.
    trusted: OnceLock<(Certificates, RootCertStore)>,
}

fn parse(certificate: &[u8]) -> Result<Certificate, Error> {
    Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding.into())
}

fn is_self_issued(certificate: &Certificate) -> bool {
    certificate.tbs_certificate().issuer() == certificate.tbs_certificate().subject()
}

fn untrusted(code: &'static str, what: &str) -> Error {
    let failure = Failure::new(code, format!("{what}. To trust it, pass it as 'ca', or set NODE_EXTRA_CA_CERTS."));
    CertificateError::Other(OtherError(Arc::new(failure))).into()
}

/// Node takes a trusted self-signed certificate even if it is a CA, is of version 1, or has only a common name.
fn verify_self_signed(leaf: &CertificateDer, name: &ServerName, now: UnixTime) -> Result<(), Error> {
    let certificate = parse(leaf)?;
    let content = certificate.tbs_certificate();
    if now.as_secs() < content.validity().not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet.into());
    }
    if now.as_secs() > content.validity().not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired.into());
    }
    if !matches!(content.get_extension::<SubjectAltName>(), Ok(None)) {
        return verify_server_name(&ParsedCertificate::try_from(leaf)?, name);
    }
    let (ServerName::DnsName(host), Ok(Some(common))) = (name, content.subject().common_name()) else {
        return Err(CertificateError::NotValidForName.into());
    };
    let is_named = common.value().eq_ignore_ascii_case(host.as_ref());
    if is_named { Ok(()) } else { Err(CertificateError::NotValidForName.into()) }
}

impl Verifier {
    fn trusted(&self) -> Result<&(Certificates, RootCertStore), Error> {
        if let Some(trusted) = self.trusted.get() {
            return Ok(trusted);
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
        let (all, mut roots) = ([&system.certs[..], &self.given].concat(), RootCertStore::empty());
        roots.add_parsable_certificates(all.iter().cloned());
        Ok(self.trusted.get_or_init(|| (all, roots)))
    }

    fn verify(
        &self,
        leaf: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        now: UnixTime,
    ) -> Result<(), Error> {
        let (all, roots) = self.trusted()?;
        let is_self_signed =
            |certificate: &CertificateDer| parse(certificate).is_ok_and(|parsed| is_self_issued(&parsed));
        if all.contains(leaf) && is_self_signed(leaf) {
            return verify_self_signed(leaf, name, now);
        }
        let chained = ParsedCertificate::try_from(leaf).and_then(|parsed| {
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, chain, now, ALGORITHMS.all).map(|()| parsed)
        });
        match chained {
            Ok(parsed) => verify_server_name(&parsed, name),
            Err(_) if is_self_signed(leaf) => {
                Err(untrusted("DEPTH_ZERO_SELF_SIGNED_CERT", "The certificate is self-signed"))
            }
            Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) if chain.iter().any(is_self_signed) => {
                Err(untrusted("SELF_SIGNED_CERT_IN_CHAIN", "The certificate's root is unknown"))
            }
            Err(error) => Err(error),
        }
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
        if self.verifies {
            self.verify(leaf, chain, name, now)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    // webpki cannot read a certificate of version 1, so these two take the key out of one themselves.

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if ParsedCertificate::try_from(leaf).is_ok() {
            return verify_tls12_signature(message, leaf, signature, &ALGORITHMS);
        }
        verify_tls12(message, parse(leaf)?.tbs_certificate().subject_public_key_info(), signature)
            .map(|()| HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if ParsedCertificate::try_from(leaf).is_ok() {
            return verify_tls13_signature(message, leaf, signature, &ALGORITHMS);
        }
        let key = parse(leaf)?.tbs_certificate().subject_public_key_info().to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signature, &ALGORITHMS)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        ALGORITHMS.supported_schemes()
    }
}

pub fn config(trust: &Trust) -> Result<ClientConfig, Failure> {
    let mut given = CertificateDer::pem_slice_iter(trust.ca.as_bytes())
        .collect::<Result<Certificates, _>>()
        .map_err(|error| Failure::new("ERR_INVALID_ARG_VALUE", format!("A CA certificate is invalid: {error}")))?;
    given.extend(trust.roots.and_then(|number| lock(&ROOT_SETS).get(number).cloned()).unwrap_or_default());
    let verifier = Verifier { verifies: trust.verifies, given, trusted: OnceLock::new() };
    let builder = ClientConfig::builder_with_provider(Arc::new(provider())).with_safe_default_protocol_versions();
    Ok(builder
        .expect("ring has the default versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}
