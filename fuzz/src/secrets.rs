//! Fuzzes the reading of Heroku's Kafka variables from a Secret, and of the PEM in them. An input is the variables'
//! values, separated by NUL bytes. Nothing here connects.

use kampa_kafka::Resolver;
use openssl::{
    asn1::Asn1Time,
    error::ErrorStack,
    hash::MessageDigest,
    pkey::{Id, PKey},
    x509::{X509, X509Name},
};
use serde_json::{from_value, json};

const VARIABLES: [&str; 5] = ["URL", "PREFIX", "TRUSTED_CERT", "CLIENT_CERT", "CLIENT_CERT_KEY"];

pub fn run(input: &[u8]) -> bool {
    let values = input.splitn(VARIABLES.len(), |byte| *byte == 0).map(Vec::from);
    let secret = VARIABLES.iter().map(|name| format!("KAFKA_{name}")).zip(values).collect();
    let surroundings = Resolver { secrets: [("add-on".into(), secret)].into(), ..Resolver::default() };
    let resolved = surroundings.resolve(&from_value(json!({"heroku": {"secret": "add-on"}})).unwrap());
    // An error message must fit on one line of a log.
    resolved.inspect_err(|unusable| assert!(!unusable.message.contains(char::is_control))).is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let [certificate, key] = certificate_and_key().unwrap();
    let secured: [&[u8]; 5] =
        [b"kafka+ssl://a.test:9096,kafka+ssl://[::1]:9096", b"tenant.", &certificate, &certificate, &key];
    vec![secured.join(&0), b"kafka://127.0.0.1:9092\r\n".into()]
}

/// A self-signed certificate and its key, in PEM. They are the same on every call, so that the seeds are too.
pub fn certificate_and_key() -> Result<[Vec<u8>; 2], ErrorStack> {
    let key = PKey::private_key_from_raw_bytes(&[1; 32], Id::ED25519)?;
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", "a.test")?;
    let name = name.build();
    let mut certificate = X509::builder()?;
    certificate.set_subject_name(&name)?;
    certificate.set_issuer_name(&name)?;
    certificate.set_not_before(&*Asn1Time::from_unix(0)?)?;
    certificate.set_not_after(&*Asn1Time::from_unix(1 << 32)?)?;
    certificate.set_pubkey(&key)?;
    certificate.sign(&key, MessageDigest::null())?;
    Ok([certificate.build().to_pem()?, key.private_key_to_pem_pkcs8()?])
}
