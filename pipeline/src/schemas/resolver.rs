//! Answers the schema lookups of all of a relay's partitions, and caches the answers so that the registries are asked
//! only once for each. It calls the registries through `transfer`.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::shaping::SchemaMode;
use kampa_kafka::registry::Registry;
use tokio::sync::Mutex;

use super::{
    cache::{KnownSchema, ResolvedSchema},
    parsed::ParsedSchema,
    transfer::Transfer,
};
use crate::{
    error::Failure,
    lookup::{LookupKind, SchemaLookup},
};

/// For how long an answer without a schema is reused: a failure, an unknown ID, or a check of subjects. A schema that
/// was found does not expire.
const SHORT_TTL: Duration = Duration::from_millis(500);
/// The cache is cleared when it has this many lookups.
const MAX_ENTRIES: usize = 10_000;

type Answer = Result<Option<KnownSchema>, Failure>;

struct CachedAnswer {
    answered_at: Instant,
    answer: Answer,
}

impl CachedAnswer {
    fn has_expired(&self) -> bool {
        !matches!(self.answer, Ok(Some(_))) && self.answered_at.elapsed() > SHORT_TTL
    }
}

/// The answer to one lookup. The task that asks the registries holds the lock, so the others wait for its answer.
type Entry = Arc<Mutex<Option<CachedAnswer>>>;

/// Answers [`SchemaLookup`]s from the source's and the target's schema registry. Clones share one cache.
#[derive(Clone)]
pub struct SchemaResolver {
    transfer: Arc<Transfer>,
    entries: Arc<Mutex<HashMap<SchemaLookup, Entry>>>,
    /// Held while a schema is copied to the target, since two schemas could both register the same reference.
    copy_lock: Arc<Mutex<()>>,
}

impl SchemaResolver {
    /// A resolver that copies each schema that it is asked for to the target's registry. `registries` has the source's
    /// first, then the target's.
    pub fn new([source, target]: [Registry; 2], mode: SchemaMode) -> Self {
        Self::with(Transfer { source, target, mode, read_only: false })
    }

    /// A resolver that registers nothing. In mode `Translate`, a schema that the target lacks gets the target ID -1.
    pub fn read_only([source, target]: [Registry; 2], mode: SchemaMode) -> Self {
        Self::with(Transfer { source, target, mode, read_only: true })
    }

    fn with(transfer: Transfer) -> Self {
        Self { transfer: Arc::new(transfer), entries: Arc::default(), copy_lock: Arc::default() }
    }

    /// Answers a lookup, from the cache or from the registries.
    pub async fn resolve(self, lookup: SchemaLookup) -> Result<ResolvedSchema, Failure> {
        let entry = self.entry(&lookup).await;
        let mut entry = entry.lock().await;
        entry.take_if(|cached| cached.has_expired());
        let cached = match &*entry {
            Some(cached) => cached,
            None => {
                let answer = self.ask_registries(&lookup).await;
                entry.insert(CachedAnswer { answered_at: Instant::now(), answer })
            }
        };
        cached.answer.clone().map(|schema| ResolvedSchema { kind: lookup.kind, schema })
    }

    async fn entry(&self, lookup: &SchemaLookup) -> Entry {
        let mut entries = self.entries.lock().await;
        if entries.len() >= MAX_ENTRIES {
            entries.clear();
        }
        entries.entry(lookup.clone()).or_default().clone()
    }

    async fn ask_registries(&self, lookup: &SchemaLookup) -> Answer {
        match &lookup.kind {
            LookupKind::Subjects(parts) => {
                self.transfer.check_subjects(&lookup.topics, parts).await?;
                Ok(None)
            }
            LookupKind::Schema { part, id, parse } => {
                let Some(source) = self.transfer.read_source(*id).await? else { return Ok(None) };
                let _copying = self.copy_lock.lock().await;
                let target_id = self.transfer.copy_to_target(&source, &lookup.topics, *part).await?;
                let parsed = parse.then(|| Arc::new(ParsedSchema::parse(&source.schema, &source.reference_texts())));
                Ok(Some(KnownSchema { target_id, parsed }))
            }
        }
    }
}
