//! What a bridge's own spec refers to.

use std::{collections::BTreeSet, fmt, fs::File};

use kampa_crds::{
    Reason,
    bridge::KafkaBridgeSpec,
    limits::{FILE_BYTES, read_at_most},
    shaping::ModuleRef,
};

use super::{Reader, ReferencedObject, ResolveError, Resolver};

const MODULE: &str = "spec.transform.wasm.module";
const HASH_KEY: &str = "spec.schemas.hashKey";
/// A shorter key could be found by trying, and with it every hashed value that can be guessed.
const SHORTEST_KEY: usize = 16;

/// The key with which masked fields are hashed. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq)]
pub struct HashKey(pub String);

impl fmt::Debug for HashKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[hidden]")
    }
}

#[derive(Clone, Debug, Default)]
pub struct Attachments {
    pub module: Option<Vec<u8>>,
    pub hash_key: Option<HashKey>,
    /// Each Secret and key that was read.
    pub keys: BTreeSet<(String, String)>,
}

impl Resolver {
    pub fn attachments(&self, bridge: &KafkaBridgeSpec) -> Result<Attachments, ResolveError> {
        let module = bridge.transform.wasm.as_ref().map(|wasm| self.module(&wasm.module)).transpose()?;
        let mut reader = Reader { resolver: self, keys: BTreeSet::new(), on_behalf_of: None };
        let place = bridge.schemas.as_ref().and_then(|schemas| schemas.hash_key.as_ref());
        let hash_key = place.map(|place| reader.text(HASH_KEY, place)).transpose()?;
        if hash_key.as_ref().is_some_and(|key| key.expose().len() < SHORTEST_KEY) {
            let message = format!("it has under {SHORTEST_KEY} characters; make one with `openssl rand -hex 32`");
            return Err(ResolveError::new(Reason::InvalidSecret, HASH_KEY, message));
        }
        let hash_key = hash_key.map(|key| HashKey(key.expose().into()));
        Ok(Attachments { module, hash_key, keys: reader.keys })
    }

    fn module(&self, place: &ModuleRef) -> Result<Vec<u8>, ResolveError> {
        let absent = |message: String| ResolveError::new(Reason::ModuleNotFound, MODULE, message);
        match place {
            ModuleRef::Key { config_map, key } => {
                let keys = self.config_maps.get(config_map).ok_or_else(|| ResolveError {
                    missing: Some(ReferencedObject::ConfigMap(config_map.clone())),
                    ..absent(format!("there is no ConfigMap {config_map}; create it"))
                })?;
                keys.get(key).cloned().ok_or_else(|| absent(format!("ConfigMap {config_map} has no key {key}; add it")))
            }
            ModuleRef::File { .. } if !self.local => Err(absent("cannot read a file here; name a ConfigMap".into())),
            ModuleRef::File { file } => {
                let read = File::open(file).and_then(|it| read_at_most(it, FILE_BYTES));
                read.map_err(|error| absent(format!("cannot read {file}: {error}; give its path")))?.ok_or_else(|| {
                    let message = format!("{file} is larger than {} MiB; strip it", FILE_BYTES >> 20);
                    ResolveError::new(Reason::InvalidSpec, MODULE, message)
                })
            }
        }
    }
}
