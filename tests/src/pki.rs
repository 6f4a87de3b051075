//! Makes certificate authorities and the certificates that they issue, in memory.

use openssl::{
    asn1::Asn1Time,
    bn::BigNum,
    ec::{EcGroup, EcKey},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    rsa::Rsa,
    x509::{
        X509, X509Builder, X509Name,
        extension::{BasicConstraints, SubjectAlternativeName},
    },
};

/// A certificate and its private key.
#[derive(Clone)]
pub struct Pair {
    certificate: X509,
    key: PKey<Private>,
}

/// How a certificate differs from the default, which has a P-256 key, names the test bed's address and `localhost`, and is valid for
/// 30 more days.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trait {
    /// The key is RSA.
    Rsa,
    /// The certificate expired a day ago.
    Expired,
    /// The certificate names only `other.invalid`.
    OtherHost,
    /// The certificate is a CA's.
    Authority,
}

impl Pair {
    /// A self-signed CA with this common name.
    pub fn authority(name: &str) -> Self {
        Self::make(name, &[Trait::Authority], None).unwrap()
    }

    /// A certificate with this common name, signed by `self`.
    pub fn issue(&self, name: &str, traits: &[Trait]) -> Self {
        Self::make(name, traits, Some(self)).unwrap()
    }

    fn make(name: &str, traits: &[Trait], issuer: Option<&Self>) -> Result<Self, ErrorStack> {
        let key = match traits.contains(&Trait::Rsa) {
            true => PKey::from_rsa(Rsa::generate(2048)?)?,
            false => PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?,
        };
        let mut builder = X509Builder::new()?;
        let mut subject = X509Name::builder()?;
        let now = jiff::Timestamp::now();
        subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
        let subject = subject.build();
        let days = |days: i64| Asn1Time::from_unix(now.as_second() + days * 86_400);
        builder.set_version(2)?;
        builder.set_serial_number(&*BigNum::from_u32(fastrand::u32(1..))?.to_asn1_integer()?)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        builder.set_not_before(&*days(-2)?)?;
        builder.set_not_after(&*days(if traits.contains(&Trait::Expired) { -1 } else { 30 })?)?;
        builder.set_pubkey(&key)?;
        let context = builder.x509v3_context(None, None);
        builder.append_extension(match traits {
            _ if traits.contains(&Trait::Authority) => BasicConstraints::new().critical().ca().build()?,
            _ if traits.contains(&Trait::OtherHost) => {
                SubjectAlternativeName::new().dns("other.invalid").build(&context)?
            }
            _ => SubjectAlternativeName::new().ip(&crate::host().to_string()).dns("localhost").build(&context)?,
        })?;
        builder.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        Ok(Self { certificate: builder.build(), key })
    }

    /// The certificate, in PEM.
    pub fn certificate(&self) -> String {
        String::from_utf8(self.certificate.to_pem().unwrap()).unwrap()
    }

    /// The private key as PKCS#8, in PEM.
    pub fn key(&self) -> String {
        String::from_utf8(self.key.private_key_to_pem_pkcs8().unwrap()).unwrap()
    }

    /// The private key as PKCS#1 (RSA) or SEC1 (EC), in PEM.
    pub fn traditional_key(&self) -> String {
        let pem = self.key.rsa().and_then(|key| key.private_key_to_pem());
        String::from_utf8(pem.or_else(|_| self.key.ec_key()?.private_key_to_pem()).unwrap()).unwrap()
    }
}
