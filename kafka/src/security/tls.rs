//! TLS settings, for brokers and for HTTPS. The only I/O is OpenSSL's reading of the system's CAs.
//!
//! `wire` and librdkafka both use OpenSSL, so a certificate that works for one works for the other.

use std::{env, fmt, net::IpAddr, path::Path, sync::Arc};

use jiff::Timestamp;
use openssl::{
    asn1::{Asn1Time, Asn1TimeRef},
    error::ErrorStack,
    nid::Nid,
    pkey::{PKey, Private},
    ssl::{Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslVerifyMode, SslVersion},
    x509::X509,
};

use super::pem;

/// The public CAs of macOS. The OpenSSL that is built into a binary for macOS knows no path of that system. librdkafka
/// looks for this file by itself, and HTTPS clients use the keychain.
const MACOS_CAS: &str = "/etc/ssl/cert.pem";

/// A client's certificate, the intermediate ones behind it, and its key.
pub struct Identity {
    chain: Vec<X509>,
    key: PKey<Private>,
}

impl Identity {
    /// `None` unless the key is the first certificate's.
    pub fn new(chain: Vec<X509>, key: PKey<Private>) -> Option<Self> {
        chain.first()?.public_key().ok()?.public_eq(&key).then_some(Self { chain, key })
    }
}

#[derive(Clone)]
pub struct Tls(Arc<Inner>);

struct Inner {
    context: SslContext,
    /// The CAs to trust. If there are none, the system's are trusted.
    roots: Vec<X509>,
    identity: Option<Identity>,
    verify_hostname: bool,
}

/// What is public about a certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    /// `true` for the client's own chain, which it presents to brokers, and `false` for a CA that it trusts.
    pub presented: bool,
    pub common_name: String,
    pub serial: String,
    pub starts: Timestamp,
    pub expires: Timestamp,
}

impl Tls {
    pub fn new(roots: Vec<X509>, identity: Option<Identity>, verify_hostname: bool) -> Result<Self, ErrorStack> {
        let mut context = SslContext::builder(SslMethod::tls_client())?;
        context.set_verify(SslVerifyMode::PEER);
        context.set_min_proto_version(Some(SslVersion::TLS1_2))?;
        // A non-blocking socket needs these two modes.
        context.set_mode(SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::ENABLE_PARTIAL_WRITE);
        if roots.is_empty() {
            let is_overridden = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().any(|name| env::var_os(name).is_some());
            let bundle = (cfg!(target_os = "macos") && !is_overridden).then_some(Path::new(MACOS_CAS));
            trust_system_cas(&mut context, bundle)?;
        }
        roots.iter().try_for_each(|root| context.cert_store_mut().add_cert(root.clone()))?;
        if let Some(Identity { chain, key }) = &identity {
            context.set_certificate(&chain[0])?;
            chain[1..].iter().try_for_each(|link| context.add_extra_chain_cert(link.clone()))?;
            context.set_private_key(key)?;
        }
        Ok(Self(Arc::new(Inner { context: context.build(), roots, identity, verify_hostname })))
    }

    /// The client's end of a session with this host.
    pub fn session(&self, host: &str) -> Result<Ssl, ErrorStack> {
        let mut session = Ssl::new(&self.0.context)?;
        let address = host.parse::<IpAddr>();
        // An ingress routes by this name (SNI), whether or not it is verified.
        if address.is_err() {
            session.set_hostname(host)?;
        }
        match address {
            _ if !self.0.verify_hostname => {}
            Ok(address) => session.param_mut().set_ip(address)?,
            Err(_) => session.param_mut().set_host(host)?,
        }
        Ok(session)
    }

    /// These settings as librdkafka's properties. One of them holds the private key.
    pub fn librdkafka_properties(&self) -> Vec<(&'static str, String)> {
        let Inner { roots, identity, verify_hostname, .. } = &*self.0;
        let algorithm = if *verify_hostname { "https" } else { "none" };
        let mut properties = vec![("ssl.endpoint.identification.algorithm", algorithm.to_owned())];
        if !roots.is_empty() {
            properties.push(("ssl.ca.pem", pem::write(roots)));
        }
        if let Some(Identity { chain, key }) = identity {
            properties.extend([("ssl.certificate.pem", pem::write(chain)), ("ssl.key.pem", key_pem(key))]);
        }
        properties
    }

    /// Applies these settings to an HTTPS client.
    pub fn apply_to(&self, mut http: reqwest::ClientBuilder) -> reqwest::Result<reqwest::ClientBuilder> {
        let Inner { roots, identity, verify_hostname, .. } = &*self.0;
        http = trusting(http, roots)?;
        if let Some(Identity { chain, key }) = identity {
            http = http
                .identity(reqwest::Identity::from_pkcs8_pem(pem::write(chain).as_bytes(), key_pem(key).as_bytes())?);
        }
        Ok(http.tls_danger_accept_invalid_hostnames(!verify_hostname))
    }

    /// The client's chain, and then the CAs that were given.
    pub fn certificates(&self) -> Vec<Certificate> {
        let chain =
            self.0.identity.iter().flat_map(|identity| &identity.chain).map(|x509| Certificate::describe(x509, true));
        chain.chain(self.0.roots.iter().map(|x509| Certificate::describe(x509, false))).flatten().collect()
    }
}

/// Trusts the CAs at OpenSSL's default paths, and those in `bundle` if that file exists.
fn trust_system_cas(context: &mut SslContextBuilder, bundle: Option<&Path>) -> Result<(), ErrorStack> {
    context.set_default_verify_paths()?;
    match bundle {
        Some(bundle) if bundle.is_file() => context.set_ca_file(bundle),
        _ => Ok(()),
    }
}

/// An HTTPS client that trusts these CAs alone or, with none, the system's.
pub(super) fn trusting(http: reqwest::ClientBuilder, roots: &[X509]) -> reqwest::Result<reqwest::ClientBuilder> {
    if roots.is_empty() {
        return Ok(http);
    }
    Ok(http.tls_certs_only(reqwest::Certificate::from_pem_bundle(pem::write(roots).as_bytes())?))
}

fn key_pem(key: &PKey<Private>) -> String {
    String::from_utf8_lossy(&key.private_key_to_pem_pkcs8().unwrap_or_default()).into()
}

impl Certificate {
    pub(crate) fn describe(certificate: &X509, presented: bool) -> Option<Self> {
        let time = |time: &Asn1TimeRef| {
            let since = Asn1Time::from_unix(0).ok()?.diff(time).ok()?;
            Some(
                Timestamp::from_second(i64::from(since.days) * 86_400 + i64::from(since.secs))
                    .unwrap_or(Timestamp::MAX),
            )
        };
        let name = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
        Some(Self {
            presented,
            common_name: name.map(|name| String::from_utf8_lossy(name.data().as_slice()).into()).unwrap_or_default(),
            serial: certificate.serial_number().to_bn().ok()?.to_hex_str().ok()?.to_string(),
            starts: time(certificate.not_before())?,
            expires: time(certificate.not_after())?,
        })
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tls").field(&self.certificates()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use openssl::{hash::MessageDigest, x509::X509Name};

    use super::*;

    #[test]
    fn a_systems_bundle_that_openssl_does_not_know_is_trusted_too() {
        let key = PKey::generate_ed25519().unwrap();
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_nid(Nid::COMMONNAME, "a public CA").unwrap();
        let name = name.build();
        let mut ca = X509::builder().unwrap();
        ca.set_subject_name(&name).and(ca.set_issuer_name(&name)).and(ca.set_pubkey(&key)).unwrap();
        let now = Asn1Time::days_from_now(0).unwrap();
        ca.set_not_before(&now).and(ca.set_not_after(&now)).and(ca.sign(&key, MessageDigest::null())).unwrap();
        let ca = ca.build();
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("cert.pem"), ca.to_pem().unwrap()).unwrap();

        let is_trusted = |file| {
            let mut context = SslContext::builder(SslMethod::tls_client()).unwrap();
            trust_system_cas(&mut context, Some(&folder.path().join(file))).unwrap();
            context.build().cert_store().all_certificates().iter().any(|trusted| *trusted == ca)
        };

        assert_eq!(["cert.pem", "missing.pem"].map(is_trusted), [true, false]);
    }
}
