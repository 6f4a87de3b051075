//! Reads and writes PEM, with no I/O. An error completes a sentence that begins with where the text is from.

use openssl::{
    pkey::{PKey, Private},
    x509::X509,
};

/// The text without the byte-order mark, the zeros of UTF-16, and the indentation and carriage returns that
/// editors and YAML leave.
fn tidy(bytes: &[u8]) -> String {
    let text: String = bytes.iter().copied().filter(|byte| (1..0x80).contains(byte)).map(char::from).collect();
    text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
}

pub fn certificates(bytes: &[u8]) -> Result<Vec<X509>, &'static str> {
    let text = tidy(bytes);
    match (X509::stack_from_pem(text.as_bytes()), text.matches("BEGIN CERTIFICATE").count()) {
        (_, 0) => Err("has no certificate in PEM; give text that begins with -----BEGIN CERTIFICATE-----"),
        (Ok(certificates), begun) if certificates.len() == begun => Ok(certificates),
        _ => Err("has a damaged certificate; copy it again, whole and with its line breaks"),
    }
}

pub fn private_key(bytes: &[u8]) -> Result<PKey<Private>, &'static str> {
    let text = tidy(bytes);
    // Without a passphrase of ours, OpenSSL would ask for one on the terminal.
    PKey::private_key_from_pem_passphrase(text.as_bytes(), b"").map_err(|_| match text {
        _ if text.contains("ENCRYPTED") => "has a passphrase; remove it with `openssl pkey`",
        _ if text.contains("PRIVATE KEY") => "has a damaged private key; copy it again, whole and with its line breaks",
        _ => "has no private key in PEM; give one as PKCS#1, PKCS#8 or SEC1",
    })
}

pub fn write(certificates: &[X509]) -> String {
    let bytes: Vec<u8> = certificates.iter().flat_map(|certificate| certificate.to_pem()).flatten().collect();
    String::from_utf8_lossy(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_read_however_it_was_saved() {
        let key = PKey::generate_ed25519().unwrap();
        let text = format!("\u{feff}{}", String::from_utf8(key.private_key_to_pem_pkcs8().unwrap()).unwrap());
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [text.replace('\n', "\r\n  ").into_bytes(), text.trim_end().into(), utf16] {
            assert!(private_key(&saved).unwrap().public_eq(&key));
        }
    }
}
