//! The TLS handshake with a broker, and what its failures mean to a user. It does I/O on the socket that it is given.

use std::{io, pin::Pin};

use jiff::Timestamp;
use kampa_crds::Reason;
use openssl::x509::X509VerifyResult;
use tokio::{io::BufStream, net::TcpStream};
use tokio_openssl::SslStream;

use super::socket::ConnectError;
use crate::security::{Certificate, Tls};

/// The buffer under TLS, which would otherwise make a system call or two for every 16 KiB.
const BUFFER_BYTES: usize = 128 << 10;

// OpenSSL's X509_V_ERR numbers.
const CERT_NOT_YET_VALID: i32 = 9;
const CERT_HAS_EXPIRED: i32 = 10;
const HOSTNAME_MISMATCH: i32 = 62;
const IP_ADDRESS_MISMATCH: i32 = 64;

pub async fn handshake(tcp: TcpStream, host: &str, tls: &Tls) -> Result<SslStream<BufStream<TcpStream>>, ConnectError> {
    let buffered = BufStream::with_capacity(BUFFER_BYTES, BUFFER_BYTES, tcp);
    let stream = tls.session(host).and_then(|session| SslStream::new(session, buffered));
    let mut stream = stream.map_err(io::Error::other)?;
    let Err(error) = Pin::new(&mut stream).connect().await else { return Ok(stream) };

    let verdict = stream.ssl().verify_result();
    if verdict == X509VerifyResult::OK {
        if let Some(refusal) = client_certificate_refusal(&error.to_string(), tls) {
            return Err(refusal);
        }
        let why = error.ssl_error().and_then(|stack| stack.errors().first()?.reason()).unwrap_or("it hangs up");
        let what = format!("does not complete a TLS handshake ({why}); give a TLS listener, or remove spec.tls");
        return Err(ConnectError::Refused(Reason::TlsFailed, what));
    }
    let (reason, fix) = match verdict.as_raw() {
        CERT_NOT_YET_VALID | CERT_HAS_EXPIRED => {
            (Reason::CertificateExpired, "renew it or its CA's, and check the clock")
        }
        HOSTNAME_MISMATCH | IP_ADDRESS_MISMATCH => {
            (Reason::HostnameMismatch, "use a name that it has, or set spec.tls.verifyHostname to false")
        }
        _ => (Reason::UntrustedCertificate, "add the CA that signed it to spec.tls.trust"),
    };
    Err(ConnectError::Refused(reason, format!("has a certificate that cannot be accepted ({verdict}); {fix}")))
}

/// Explains a TLS error, if that is the broker's alert about the client's certificate.
pub fn client_certificate_refusal(error: &str, tls: &Tls) -> Option<ConnectError> {
    let alerts = ["alert certificate", "alert bad certificate", "alert unknown ca", "alert unsupported certificate"];
    if !alerts.iter().any(|alert| error.contains(alert)) {
        return None;
    }
    let chain: Vec<Certificate> = tls.certificates().into_iter().filter(|certificate| certificate.presented).collect();
    let now = Timestamp::now();
    Some(match chain.iter().find(|certificate| !(certificate.starts..certificate.expires).contains(&now)) {
        Some(Certificate { starts, expires, .. }) => ConnectError::Refused(
            Reason::CertificateExpired,
            format!("refuses the client's certificate, which is valid from {starts} to {expires}; renew it"),
        ),
        None if chain.is_empty() => ConnectError::Refused(
            Reason::CertificateRefused,
            "wants a client certificate; add certificate and key to spec.tls".into(),
        ),
        None => ConnectError::Refused(
            Reason::CertificateRefused,
            "refuses the client's certificate; give one from a CA that the brokers trust, with its chain".into(),
        ),
    })
}
