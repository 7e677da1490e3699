//! The signatures of a handshake: those of ring, and P-521, which ring lacks and Node has.

use std::sync::LazyLock;

use p521::ecdsa::signature::Verifier;
use p521::ecdsa::{Signature, VerifyingKey};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id};
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};
use x509_cert::der::Encode;
use x509_cert::spki::SubjectPublicKeyInfoOwned;

#[derive(Debug)]
struct P521;

impl SignatureVerificationAlgorithm for P521 {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        let check = || VerifyingKey::from_sec1_bytes(key)?.verify(message, &Signature::from_der(signature)?);
        check().map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ECDSA_P521
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ECDSA_SHA512
    }
}

#[allow(deprecated, reason = "it lacks post-quantum key exchange, but the other provider is a far larger C build")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub static ALGORITHMS: LazyLock<WebPkiSupportedAlgorithms> = LazyLock::new(|| {
    const ADDED: &[&dyn SignatureVerificationAlgorithm] = &[&P521];
    let WebPkiSupportedAlgorithms { all, mapping } = provider().signature_verification_algorithms;
    let mapping = [mapping, &[(SignatureScheme::ECDSA_NISTP521_SHA512, ADDED)]].concat();
    WebPkiSupportedAlgorithms { all: [all, ADDED].concat().leak(), mapping: mapping.leak() }
});

/// rustls has this check for a bare key only in TLS 1.3. In 1.2 a scheme may stand for several curves.
pub fn verify_tls12(
    message: &[u8],
    key: &SubjectPublicKeyInfoOwned,
    signed: &DigitallySignedStruct,
) -> Result<(), Error> {
    let of_scheme = ALGORITHMS.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
    let kind = key.algorithm.to_der().map_err(|_| CertificateError::BadEncoding)?;
    let is_valid = of_scheme.flat_map(|(_, algorithms)| *algorithms).any(|algorithm| {
        // The encoding starts with a tag and a length, which the identifier lacks.
        kind.get(2..) == Some(algorithm.public_key_alg_id().as_ref())
            && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signed.signature()).is_ok()
    });
    if is_valid { Ok(()) } else { Err(CertificateError::BadSignature.into()) }
}
