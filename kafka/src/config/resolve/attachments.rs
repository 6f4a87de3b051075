//! Reads what a bridge's own spec refers to: its WebAssembly module and its hash key. It may read files and variables.

use std::{collections::BTreeSet, fmt, fs::File};

use kampa_crds::{
    Reason,
    bridge::KafkaBridgeSpec,
    limits::{FILE_BYTES, read_at_most},
    shaping::ModuleRef,
};

use super::{
    reader::SecretReader,
    sources::{ReferencedObject, ResolveError, Resolver},
};

const MODULE_FIELD: &str = "spec.transform.wasm.module";
const HASH_KEY_FIELD: &str = "spec.schemas.hashKey";
/// A shorter key could be found by brute force, and with it every hashed value that can be guessed.
const SHORTEST_KEY: usize = 16;

/// The key with which masked fields are hashed. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq)]
pub struct HashKey(pub String);

impl fmt::Debug for HashKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[hidden]")
    }
}

/// What a bridge's spec refers to.
#[derive(Clone, Debug, Default)]
pub struct Attachments {
    /// The WebAssembly module of `spec.transform.wasm`.
    pub module: Option<Vec<u8>>,
    pub hash_key: Option<HashKey>,
    /// Each Secret and key that was read.
    pub keys: BTreeSet<(String, String)>,
}

impl Resolver {
    pub fn attachments(&self, bridge: &KafkaBridgeSpec) -> Result<Attachments, ResolveError> {
        let module = bridge.transform.wasm.as_ref().map(|wasm| self.module(&wasm.module)).transpose()?;
        let mut reader = SecretReader::new(self);
        let reference = bridge.schemas.as_ref().and_then(|schemas| schemas.hash_key.as_ref());
        let hash_key = reference.map(|reference| reader.text(HASH_KEY_FIELD, reference)).transpose()?;
        if hash_key.as_ref().is_some_and(|key| key.expose().len() < SHORTEST_KEY) {
            let message = format!("it has under {SHORTEST_KEY} characters; make one with `openssl rand -hex 32`");
            return Err(ResolveError::new(Reason::InvalidSecret, HASH_KEY_FIELD, message));
        }
        let hash_key = hash_key.map(|key| HashKey(key.expose().into()));
        Ok(Attachments { module, hash_key, keys: reader.keys })
    }

    fn module(&self, reference: &ModuleRef) -> Result<Vec<u8>, ResolveError> {
        let absent = |message: String| ResolveError::new(Reason::ModuleNotFound, MODULE_FIELD, message);
        match reference {
            ModuleRef::Key { config_map, key } => {
                let keys = self.config_maps.get(config_map).ok_or_else(|| ResolveError {
                    missing: Some(ReferencedObject::ConfigMap(config_map.clone())),
                    ..absent(format!("there is no ConfigMap {config_map}; create it"))
                })?;
                keys.get(key).cloned().ok_or_else(|| absent(format!("ConfigMap {config_map} has no key {key}; add it")))
            }
            ModuleRef::File { .. } if !self.local => Err(absent("cannot read a file here; name a ConfigMap".into())),
            ModuleRef::File { file } => {
                let read = File::open(file).and_then(|opened| read_at_most(opened, FILE_BYTES));
                read.map_err(|error| absent(format!("cannot read {file}: {error}; give its path")))?.ok_or_else(|| {
                    let message = format!("{file} is larger than {} MiB; strip it", FILE_BYTES >> 20);
                    ResolveError::new(Reason::InvalidSpec, MODULE_FIELD, message)
                })
            }
        }
    }
}
