//! Java's key stores and trust stores, as PEM. An error says what to do, and has nothing of the store or its password.

use openssl::{
    error::ErrorStack,
    pkcs12::Pkcs12,
    pkey::{PKey, Private},
    provider::Provider,
    sha::sha1,
    x509::X509,
};

const JKS: [u8; 4] = [0xfe, 0xed, 0xfe, 0xed];
const DAMAGED: &str = "the store is damaged, or is not JKS, PKCS#12 or PEM; check it with `keytool -list`";
const WRONG_PASSWORD: &str = "the store's password is wrong or missing; correct it";
const WRONG_KEY_PASSWORD: &str = "the private key is damaged, or its password is wrong or missing; correct it";

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Store {
    /// All that it has.
    pub certificates: String,
    /// A chain, and its key.
    pub identity: Option<[String; 2]>,
}

/// Tells the kind of store by its content, as Java does. Its key is read only with a `key_password`.
pub fn open(bytes: &[u8], password: Option<&str>, key_password: Option<&str>) -> Result<Store, &'static str> {
    let text = String::from_utf8_lossy(bytes);
    let store = match () {
        () if bytes.starts_with(&JKS) => jks(bytes, password, key_password)?,
        () if text.contains("-----BEGIN ") => {
            let text = unfold(&text);
            let certificates = pem(&X509::stack_from_pem(text.as_bytes()).map_err(|_| DAMAGED)?);
            let key =
                key_password.filter(|_| text.contains("PRIVATE KEY")).map(|it| decrypt(&text, Some(it))).transpose()?;
            Store { identity: key.map(|key| [certificates.clone(), key]), certificates }
        }
        () => pkcs12(bytes, password.unwrap_or_default())?,
    };
    if store.certificates.is_empty() { Err("the store has no certificate; give one that has") } else { Ok(store) }
}

/// Gives PEM its lines back. In a properties file it is written on one.
pub fn unfold(text: &str) -> String {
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

/// A private key in PEM, without its passphrase.
pub fn decrypt(pem: &str, password: Option<&str>) -> Result<String, &'static str> {
    let password = password.filter(|it| !it.contains('\0')).unwrap_or_default();
    key_pem(PKey::private_key_from_pem_passphrase(pem.as_bytes(), password.as_bytes()))
}

fn key_pem(key: Result<PKey<Private>, ErrorStack>) -> Result<String, &'static str> {
    let pem = key.and_then(|key| key.private_key_to_pem_pkcs8()).map_err(|_| WRONG_KEY_PASSWORD)?;
    Ok(String::from_utf8_lossy(&pem).into())
}

fn pem(certificates: &[X509]) -> String {
    String::from_utf8_lossy(&Vec::from_iter(certificates.iter().flat_map(|it| it.to_pem()).flatten())).into()
}

fn pkcs12(bytes: &[u8], password: &str) -> Result<Store, &'static str> {
    let store = Pkcs12::from_der(bytes).map_err(|_| DAMAGED)?;
    if password.contains('\0') {
        return Err(WRONG_PASSWORD);
    }
    // Until 2021 Java encrypted certificates with RC2, which OpenSSL keeps apart.
    let legacy = |_| Provider::try_load(None, "legacy", true).and_then(|_loaded| store.parse2(password));
    let parsed = store.parse2(password).or_else(legacy).map_err(|_| WRONG_PASSWORD)?;
    let all = Vec::from_iter(parsed.cert.into_iter().chain(parsed.ca.into_iter().flatten()));
    let identity = parsed.pkey.map(|key| key_pem(Ok(key)).map(|key| [pem(&all), key])).transpose()?;
    Ok(Store { certificates: pem(&all), identity })
}

/// What is left to read of a JKS. Every length in it is checked against that.
struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8], &'static str> {
        self.0.split_off(..count).ok_or(DAMAGED)
    }

    fn number(&mut self, width: usize) -> Result<usize, &'static str> {
        Ok(self.bytes(width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    /// Bytes after their count, which has this width.
    fn counted(&mut self, width: usize) -> Result<&'a [u8], &'static str> {
        self.number(width).and_then(|count| self.bytes(count))
    }

    /// The content of a DER element.
    fn element(&mut self) -> Result<&'a [u8], &'static str> {
        self.bytes(1)?;
        match self.number(1)? {
            count @ ..=0x7f => self.bytes(count),
            long @ 0x81..=0x84 => self.counted(long - 0x80),
            _ => Err(DAMAGED),
        }
    }
}

fn utf16(password: &str) -> Vec<u8> {
    password.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

fn jks(bytes: &[u8], password: Option<&str>, key_password: Option<&str>) -> Result<Store, &'static str> {
    let (body, digest) = bytes.split_last_chunk().ok_or(DAMAGED)?;
    // Without a password, Java does not check the store either.
    if password.is_some_and(|password| sha1(&[&utf16(password), &b"Mighty Aphrodite"[..], body].concat()) != *digest) {
        return Err(WRONG_PASSWORD);
    }
    let (mut rest, mut store) = (Rest(body), Store::default());
    let version = rest.bytes(JKS.len()).and_then(|_| rest.number(4))?;
    for _ in 0..rest.number(4)? {
        let has_key = rest.number(4)? == 1;
        let (_alias, _time) = (rest.counted(2)?, rest.bytes(8)?);
        let key = has_key.then(|| rest.counted(4)).transpose()?;
        let mut chain = Vec::new();
        for _ in 0..if has_key { rest.number(4)? } else { 1 } {
            let _kind = (version > 1).then(|| rest.counted(2)).transpose()?;
            chain.push(X509::from_der(rest.counted(4)?).map_err(|_| DAMAGED)?);
        }
        store.certificates += &pem(&chain);
        if let Some((key, password)) = key.zip(key_password)
            && store.identity.replace([pem(&chain), unprotect(key, password)?]).is_some()
        {
            return Err("the store has several private keys; give one with only the client's");
        }
    }
    Ok(store)
}

/// Sun's own cipher: a salt, the key under a stream of SHA-1 digests, and a digest of the key.
fn unprotect(protected: &[u8], password: &str) -> Result<String, &'static str> {
    let (mut info, password) = (Rest(Rest(protected).element()?), utf16(password));
    let sealed = info.element().and_then(|_algorithm| info.element())?;
    let (salt, rest) = sealed.split_first_chunk::<20>().ok_or(DAMAGED)?;
    let (cipher, check) = rest.split_last_chunk().ok_or(DAMAGED)?;
    let stream =
        std::iter::successors(Some(*salt), |last| Some(sha1(&[&password, &last[..]].concat()))).skip(1).flatten();
    let plain = Vec::from_iter(cipher.iter().zip(stream).map(|(byte, mask)| byte ^ mask));
    if sha1(&[&password[..], &plain].concat()) != *check {
        return Err(WRONG_KEY_PASSWORD);
    }
    key_pem(PKey::private_key_from_pkcs8(&plain))
}
