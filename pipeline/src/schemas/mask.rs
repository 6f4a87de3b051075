//! Which fields of a topic are masked, and what takes their place.

use std::collections::BTreeMap;

use hmac::{Hmac, Mac};
use kampa_crds::shaping::{Disguise, Mask};
use kampa_kafka::Hidden;
use sha2::Sha256;

use crate::headers::hex;

/// The masks at and under one place in a record.
#[derive(Default)]
pub struct Paths {
    /// It covers all that is under this place.
    pub disguise: Option<Disguise>,
    pub under: BTreeMap<String, Paths>,
}

pub struct Masks {
    pub paths: Paths,
    /// Those that a schema must have.
    required: Vec<String>,
    keyed: Hmac<Sha256>,
}

impl Masks {
    pub fn new<'a>(masks: impl Iterator<Item = &'a Mask>, key: Option<&Hidden>) -> Self {
        let (mut paths, mut required) = (Paths::default(), Vec::new());
        for (mask, field) in masks.flat_map(|mask| mask.fields.iter().map(move |field| (mask, field))) {
            let end = field.split('.').fold(&mut paths, |paths, name| paths.under.entry(name.into()).or_default());
            end.disguise.get_or_insert(mask.with);
            required.extend((!mask.optional).then(|| field.clone()));
        }
        let keyed = Hmac::new_from_slice(key.map_or(&[], |key| key.0.as_bytes())).expect("a key can have any length");
        Self { paths, required, keyed }
    }

    /// Fails unless the schema `has` every path that it must.
    pub fn require(&self, has: impl Fn(&[&str]) -> bool) -> Result<(), String> {
        match self.required.iter().find(|path| !has(&path.split('.').collect::<Vec<_>>())) {
            Some(path) => {
                Err(format!("its schema has no field {path:?}; correct spec.schemas.mask, or set optional there"))
            }
            None => Ok(()),
        }
    }

    /// The keyed hash, or zeros.
    pub fn digest(&self, disguise: Disguise, original: &[u8]) -> [u8; 32] {
        match disguise {
            Disguise::Hash => self.keyed.clone().chain_update(original).finalize().into_bytes().into(),
            Disguise::Redact | Disguise::Null => [0; 32],
        }
    }

    pub fn text(&self, disguise: Disguise, original: &[u8]) -> String {
        if disguise == Disguise::Hash { hex(&self.digest(disguise, original)) } else { "***".into() }
    }

    pub fn bytes(&self, disguise: Disguise, original: &[u8]) -> Vec<u8> {
        if disguise == Disguise::Hash { self.digest(disguise, original).into() } else { Vec::new() }
    }

    /// A number that is not negative, of at most `bits` bits. Its decimal text is what is hashed.
    pub fn number(&self, disguise: Disguise, original: impl ToString, bits: u32) -> i64 {
        let digest = self.digest(disguise, original.to_string().as_bytes());
        (u64::from_be_bytes(std::array::from_fn(|index| digest[index])) >> (64 - bits)) as i64
    }

    /// Text in the form of the original, with other letters and digits. Letters stay hexadecimal if they all are.
    pub fn lookalike(&self, disguise: Disguise, original: &str) -> String {
        let seed = self.digest(disguise, original.as_bytes());
        let noise = std::iter::successors(Some(seed), |last| Some(self.digest(disguise, last))).flatten();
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
