//! Seeds for the target `foreign`, which runs `files` on other tools' files, and the target `stores`, which fuzzes the
//! decoding of Java's key stores.

use kampa::import::java::stores;
use openssl::x509::X509;

use crate::secrets::certificate_and_key;

/// The sample file of each tool, without the variables that refer to files or the environment, which are not read here.
pub fn seeds() -> Vec<Vec<u8>> {
    let k2k = include_str!("../../tests/foreign/k2k.yml").replace("${file:raw:password.txt}", "$${p}");
    let k2k = k2k.replace("${env:string:JAAS}", "a.Plain required username=u password='p';");
    let properties = include_str!("../../tests/foreign/mm2.properties").replace("${file:", "${none:");
    let others = [
        include_str!("../../tests/foreign/bifrost.yaml"),
        include_str!("../../tests/foreign/brucke.yml"),
        include_str!("../../tests/foreign/k2k-early.yml"),
        include_str!("../../tests/foreign/strimzi.yaml"),
    ];
    others.map(Vec::from).into_iter().chain([k2k.into(), properties.into()]).collect()
}

/// Opens the input as a key store and as a trust store. There is no store password, because with one the store's digest
/// would reject almost every mutation before it is parsed.
pub fn run_store(input: &[u8]) -> bool {
    stores::open(input, None, Some("")).ok();
    stores::open(input, None, None).is_ok()
}

/// A JKS store with a trusted certificate and a private key, and a PEM store.
pub fn store_seeds() -> Vec<Vec<u8>> {
    let [certificate, key] = certificate_and_key().unwrap();
    let der = X509::from_pem(&certificate).and_then(|parsed| parsed.to_der()).unwrap();
    let with_length = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let alias_and_time = &b"\0\x01a\0\0\0\0\0\0\0\0"[..];
    let typed_certificate = [&b"\0\x05X.509"[..], &with_length(&der)].concat();
    let encrypted_key = with_length(&[&b"\x30\x81\x36\x30\0\x04\x32"[..], &[7; 50]].concat());
    // The magic number, version 2, and a count of two entries.
    let header = &b"\xfe\xed\xfe\xed\0\0\0\x02\0\0\0\x02"[..];
    // Tag 2 is a trusted certificate. Tag 1 is a key, here with a chain of one certificate.
    let trusted_entry = [b"\0\0\0\x02", alias_and_time, &typed_certificate].concat();
    let key_entry = [b"\0\0\0\x01", alias_and_time, &encrypted_key, b"\0\0\0\x01", &typed_certificate].concat();
    let digest = [0; 20];
    vec![[header, &trusted_entry, &key_entry, &digest].concat(), [certificate, key].concat()]
}
