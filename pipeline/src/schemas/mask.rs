//! Which fields of a topic's records are masked, and the values that replace them in any format. No I/O.

use std::collections::BTreeMap;

use hmac::{Hmac, Mac};
use kampa_crds::shaping::{Disguise, Mask};
use kampa_kafka::HashKey;
use sha2::Sha256;

use crate::hex::hex;

/// The masked paths at and below one field. The root stands for the whole value.
#[derive(Default)]
pub struct MaskTree {
    /// How this field, with everything inside it, is masked. If this is set, `children` is not consulted.
    pub method: Option<Disguise>,
    /// By the name of a field or the key of a map.
    pub children: BTreeMap<String, MaskTree>,
}

/// All masks of one topic.
pub struct Masks {
    pub tree: MaskTree,
    /// The paths of the masks that are not `optional`, which a record's schema must have.
    required_paths: Vec<String>,
    /// Keyed with `spec.schemas.hashKey`.
    hmac: Hmac<Sha256>,
}

impl Masks {
    /// Where two masks have the same path, the first applies.
    pub fn new<'a>(masks: impl Iterator<Item = &'a Mask>, hash_key: Option<&HashKey>) -> Self {
        let mut tree = MaskTree::default();
        let mut required_paths = Vec::new();
        for mask in masks {
            for path in &mask.fields {
                let leaf = path.split('.').fold(&mut tree, |tree, name| tree.children.entry(name.into()).or_default());
                leaf.method.get_or_insert(mask.with);
                if !mask.optional {
                    required_paths.push(path.clone());
                }
            }
        }
        let key = hash_key.map_or(&[][..], |key| key.0.as_bytes());
        Self { tree, required_paths, hmac: Hmac::new_from_slice(key).expect("a key can have any length") }
    }

    /// Fails unless the schema has every required path. Otherwise a misspelt or renamed field would go unmasked.
    pub fn check_required_paths(&self, has_path: impl Fn(&[&str]) -> bool) -> Result<(), String> {
        match self.required_paths.iter().find(|path| !has_path(&path.split('.').collect::<Vec<_>>())) {
            Some(path) => {
                Err(format!("its schema has no field {path:?}; correct spec.schemas.mask, or set optional there"))
            }
            None => Ok(()),
        }
    }

    /// The HMAC-SHA-256 of the original for `Hash`, and otherwise zeros.
    pub fn digest(&self, method: Disguise, original: &[u8]) -> [u8; 32] {
        match method {
            Disguise::Hash => self.hmac.clone().chain_update(original).finalize().into_bytes().into(),
            Disguise::Redact | Disguise::Null => [0; 32],
        }
    }

    /// The replacement for a string.
    pub fn text(&self, method: Disguise, original: &[u8]) -> String {
        if method == Disguise::Hash { hex(&self.digest(method, original)) } else { "***".into() }
    }

    /// The replacement for bytes.
    pub fn bytes(&self, method: Disguise, original: &[u8]) -> Vec<u8> {
        if method == Disguise::Hash { self.digest(method, original).into() } else { Vec::new() }
    }

    /// The replacement for a number: not negative, and of at most `bits` bits. The original's decimal text is hashed.
    pub fn number(&self, method: Disguise, original: impl ToString, bits: u32) -> i64 {
        let digest = self.digest(method, original.to_string().as_bytes());
        (u64::from_be_bytes(std::array::from_fn(|index| digest[index])) >> (64 - bits)) as i64
    }

    /// A replacement with the length, the case and the punctuation of the original, and other letters and digits.
    /// Letters stay hexadecimal if they all are, as in a UUID.
    pub fn text_in_same_format(&self, method: Disguise, original: &str) -> String {
        let seed = self.digest(method, original.as_bytes());
        // Hashing the hash again gives as many bytes as the text needs.
        let noise = std::iter::successors(Some(seed), |last| Some(self.digest(method, last))).flatten();
        let letters = if original.chars().all(|c| !c.is_alphabetic() || c.is_ascii_hexdigit()) { 6 } else { 26 };
        let replace = |(c, noise): (char, u8)| match c {
            _ if c.is_numeric() => char::from(b'0' + noise % 10),
            _ if c.is_uppercase() => char::from(b'A' + noise % letters),
            _ if c.is_ascii() && !c.is_alphabetic() => c,
            _ => char::from(b'a' + noise % letters),
        };
        original.chars().zip(noise).map(replace).collect()
    }
}
