//! Other tools' files, and Java's key stores.

use openssl::x509::X509;

use crate::secrets::pair;

/// Those without variables, which cannot be read here.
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

/// It has no password, so that damage gets past the store's digest.
pub fn run_store(input: &[u8]) -> bool {
    kampa::foreign::open_store(input, None, Some("")).ok();
    kampa::foreign::open_store(input, None, None).is_ok()
}

pub fn store_seeds() -> Vec<Vec<u8>> {
    let [certificate, key] = pair().unwrap();
    let der = X509::from_pem(&certificate).and_then(|it| it.to_der()).unwrap();
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let (name, link) = (&b"\0\x01a\0\0\0\0\0\0\0\0"[..], [&b"\0\x05X.509"[..], &counted(&der)].concat());
    let sealed = counted(&[&b"\x30\x81\x36\x30\0\x04\x32"[..], &[7; 50]].concat());
    let header = b"\xfe\xed\xfe\xed\0\0\0\x02\0\0\0\x02";
    let jks = [header, &b"\0\0\0\x02"[..], name, &link, b"\0\0\0\x01", name, &sealed, b"\0\0\0\x01", &link, &[0; 20]];
    vec![jks.concat(), [certificate, key].concat()]
}
