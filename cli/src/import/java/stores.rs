//! Decodes Java's key stores and trust stores (JKS, PKCS#12 and PEM) into PEM. No I/O.
//!
//! An error says what to do, and never contains any part of the store or its password.

use openssl::{
    error::ErrorStack,
    pkcs12::Pkcs12,
    pkey::{PKey, Private},
    provider::Provider,
    sha::sha1,
    x509::X509,
};

const JKS_MAGIC: [u8; 4] = [0xfe, 0xed, 0xfe, 0xed];
const DAMAGED: &str = "the store is damaged, or is not JKS, PKCS#12 or PEM; check it with `keytool -list`";
const WRONG_PASSWORD: &str = "the store's password is wrong or missing; correct it";
const WRONG_KEY_PASSWORD: &str = "the private key is damaged, or its password is wrong or missing; correct it";

/// The content of a store, in PEM.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Store {
    /// Every certificate in the store.
    pub certificates: String,
    /// The client's certificate chain and its unencrypted private key, in that order.
    pub identity: Option<[String; 2]>,
}

/// Decodes a store, whose type is detected from its content. The private key of a JKS or PEM store is read only if
/// `key_password` is given.
pub fn open(bytes: &[u8], password: Option<&str>, key_password: Option<&str>) -> Result<Store, &'static str> {
    let text = String::from_utf8_lossy(bytes);
    let store = if bytes.starts_with(&JKS_MAGIC) {
        open_jks(bytes, password, key_password)?
    } else if text.contains("-----BEGIN ") {
        open_pem(&text, key_password)?
    } else {
        open_pkcs12(bytes, password.unwrap_or_default())?
    };
    if store.certificates.is_empty() {
        Err("the store has no certificate; give a store that has one")
    } else {
        Ok(store)
    }
}

fn open_pem(text: &str, key_password: Option<&str>) -> Result<Store, &'static str> {
    let text = restore_line_breaks(text);
    let certificates = to_pem(&X509::stack_from_pem(text.as_bytes()).map_err(|_| DAMAGED)?);
    let mut identity = None;
    if key_password.is_some() && text.contains("PRIVATE KEY") {
        identity = Some([certificates.clone(), decrypt_key(&text, key_password)?]);
    }
    Ok(Store { certificates, identity })
}

/// Restores the line breaks of PEM, which a properties file holds on one line.
pub(crate) fn restore_line_breaks(text: &str) -> String {
    // A key with OpenSSL's traditional encryption has header lines, which rewrapping would destroy.
    if text.contains("Proc-Type") {
        return text.into();
    }
    let block = |rest: &str| {
        let (label, rest) = rest.split_once("-----")?;
        let body: Vec<char> =
            rest.split_once("-----END")?.0.replace(r"\n", "").chars().filter(|c| !c.is_whitespace()).collect();
        let lines: String = body.chunks(64).flat_map(|line| line.iter().chain(&['\n'])).collect();
        Some(format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n"))
    };
    text.split("-----BEGIN ").skip(1).filter_map(block).collect()
}

/// Removes the passphrase from a private key in PEM.
pub(crate) fn decrypt_key(pem: &str, password: Option<&str>) -> Result<String, &'static str> {
    // The openssl crate panics on a password with a NUL.
    let password = password.filter(|password| !password.contains('\0')).unwrap_or_default();
    key_to_pem(PKey::private_key_from_pem_passphrase(pem.as_bytes(), password.as_bytes()))
}

fn key_to_pem(key: Result<PKey<Private>, ErrorStack>) -> Result<String, &'static str> {
    let pem = key.and_then(|key| key.private_key_to_pem_pkcs8()).map_err(|_| WRONG_KEY_PASSWORD)?;
    Ok(String::from_utf8_lossy(&pem).into())
}

fn to_pem(certificates: &[X509]) -> String {
    let bytes = Vec::from_iter(certificates.iter().flat_map(|certificate| certificate.to_pem()).flatten());
    String::from_utf8_lossy(&bytes).into()
}

fn open_pkcs12(bytes: &[u8], password: &str) -> Result<Store, &'static str> {
    let store = Pkcs12::from_der(bytes).map_err(|_| DAMAGED)?;
    if password.contains('\0') {
        return Err(WRONG_PASSWORD);
    }
    // Until 2021 Java encrypted certificates with RC2, which OpenSSL 3 has only in its legacy provider.
    let legacy = |_| Provider::try_load(None, "legacy", true).and_then(|_loaded| store.parse2(password));
    let parsed = store.parse2(password).or_else(legacy).map_err(|_| WRONG_PASSWORD)?;
    let all = Vec::from_iter(parsed.cert.into_iter().chain(parsed.ca.into_iter().flatten()));
    let identity = parsed.pkey.map(|key| key_to_pem(Ok(key)).map(|key| [to_pem(&all), key])).transpose()?;
    Ok(Store { certificates: to_pem(&all), identity })
}

/// The unread bytes of a JKS file. Every length in the file is checked against what is left.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8], &'static str> {
        self.0.split_off(..count).ok_or(DAMAGED)
    }

    /// A big-endian number of `width` bytes.
    fn number(&mut self, width: usize) -> Result<usize, &'static str> {
        Ok(self.bytes(width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    /// A byte string, preceded by its length in `width` bytes.
    fn length_prefixed(&mut self, width: usize) -> Result<&'a [u8], &'static str> {
        self.number(width).and_then(|count| self.bytes(count))
    }

    /// The content of the next DER element, whose tag is skipped.
    fn der_element(&mut self) -> Result<&'a [u8], &'static str> {
        self.bytes(1)?;
        match self.number(1)? {
            count @ ..=0x7f => self.bytes(count),
            long @ 0x81..=0x84 => self.length_prefixed(long - 0x80),
            _ => Err(DAMAGED),
        }
    }
}

fn utf16(password: &str) -> Vec<u8> {
    password.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

/// Decodes a JKS file: a magic number, a version, the entries, and a SHA-1 digest of the password and all of those.
fn open_jks(bytes: &[u8], password: Option<&str>, key_password: Option<&str>) -> Result<Store, &'static str> {
    let (body, digest) = bytes.split_last_chunk().ok_or(DAMAGED)?;
    // Java also skips this check if it has no password. The odd phrase is a constant of the format.
    if password.is_some_and(|password| sha1(&[&utf16(password), &b"Mighty Aphrodite"[..], body].concat()) != *digest) {
        return Err(WRONG_PASSWORD);
    }
    let mut cursor = Cursor(body);
    cursor.bytes(JKS_MAGIC.len())?;
    let version = cursor.number(4)?;
    let entry_count = cursor.number(4)?;
    let mut store = Store::default();
    for _ in 0..entry_count {
        // Tag 1 is a private key with its chain. Any other entry is one trusted certificate.
        let has_key = cursor.number(4)? == 1;
        let _alias = cursor.length_prefixed(2)?;
        let _created_at = cursor.bytes(8)?;
        let key = if has_key { Some(cursor.length_prefixed(4)?) } else { None };
        let chain_length = if has_key { cursor.number(4)? } else { 1 };
        let mut chain = Vec::new();
        for _ in 0..chain_length {
            if version > 1 {
                let _certificate_type = cursor.length_prefixed(2)?;
            }
            chain.push(X509::from_der(cursor.length_prefixed(4)?).map_err(|_| DAMAGED)?);
        }
        store.certificates += &to_pem(&chain);
        if let Some(key) = key
            && let Some(password) = key_password
        {
            let key = decrypt_jks_key(key, password)?;
            if store.identity.is_some() {
                return Err("the store has several private keys; give a store with only the client's key");
            }
            store.identity = Some([to_pem(&chain), key]);
        }
    }
    Ok(store)
}

/// Decrypts a JKS private key. Sun's proprietary scheme stores a salt, the key XORed with a chain of SHA-1 digests of
/// the password, and a digest to check the result.
fn decrypt_jks_key(protected: &[u8], password: &str) -> Result<String, &'static str> {
    let password = utf16(password);
    let mut info = Cursor(Cursor(protected).der_element()?);
    let _algorithm = info.der_element()?;
    let encrypted = info.der_element()?;
    let (salt, rest) = encrypted.split_first_chunk::<20>().ok_or(DAMAGED)?;
    let (cipher, check) = rest.split_last_chunk().ok_or(DAMAGED)?;
    let stream =
        std::iter::successors(Some(*salt), |last| Some(sha1(&[&password, &last[..]].concat()))).skip(1).flatten();
    let plain = Vec::from_iter(cipher.iter().zip(stream).map(|(byte, mask)| byte ^ mask));
    if sha1(&[&password[..], &plain].concat()) != *check {
        return Err(WRONG_KEY_PASSWORD);
    }
    key_to_pem(PKey::private_key_from_pkcs8(&plain))
}
