//! The schemas that one partition has met, and the stages that use them: decoding, masking and translating IDs.
//!
//! No I/O. A schema that is not cached is asked for with [`ProcessError::Wants`].

use std::{collections::HashMap, sync::Arc};

use kampa_crds::Reason;
use kampa_kafka::{batch::Message, registry::Schema};
use serde_json::Value;

use super::{mask::Masks, parsed::ParsedSchema};
use crate::{
    error::ProcessError,
    lookup::{LookupKind, RecordPart, SchemaLookup, TopicNames},
};

/// The zero byte and the schema's ID, which come before the payload.
const PREFIX_BYTES: usize = 5;
/// For how long an ID counts as unknown before the registry is asked again.
const UNKNOWN_ID_TTL_MILLIS: i64 = 10_000;
/// The cache is cleared when it has this many entries.
const MAX_ENTRIES: usize = 1024;

/// The answer to a [`SchemaLookup`], for [`PartitionPipeline::add_schema`](crate::PartitionPipeline::add_schema).
#[derive(Clone)]
pub struct ResolvedSchema {
    pub(super) kind: LookupKind,
    /// `None` for an ID that the source's registry does not know, and for a check of subjects.
    pub(super) schema: Option<KnownSchema>,
}

impl ResolvedSchema {
    /// Answers a lookup without any registry, for a caller that has the schema at hand. The schema keeps its ID.
    pub fn from_schema(lookup: SchemaLookup, schema: &Schema) -> Self {
        let schema = match lookup.kind {
            LookupKind::Subjects(_) => None,
            LookupKind::Schema { id, .. } => {
                Some(KnownSchema { target_id: id, parsed: Some(Arc::new(ParsedSchema::parse(schema, &[]))) })
            }
        };
        Self { kind: lookup.kind, schema }
    }
}

/// A schema that the source's registry has.
#[derive(Clone)]
pub struct KnownSchema {
    pub target_id: i32,
    /// Present if the lookup asked for it. A schema that cannot be parsed fails only the records that must be decoded.
    pub parsed: Option<Arc<Result<ParsedSchema, String>>>,
}

/// `spec.schemas` as it applies to one topic. By default, no part of a record has a schema.
#[derive(Default)]
pub struct TopicSettings {
    /// `None` only in the default, which is built for each record and makes no lookups.
    pub names: Option<TopicNames>,
    pub parts_with_schemas: Vec<RecordPart>,
    pub masks: Option<Masks>,
    /// True for `unknownId: Copy`.
    pub copies_unknown_ids: bool,
    /// True if an expression reads `keyJson` or `valueJson`.
    pub decodes_payloads: bool,
}

#[derive(Default)]
pub struct SchemaCache {
    topic: TopicSettings,
    /// True once [`LookupKind::Subjects`] has been answered.
    subjects_checked: bool,
    /// By the source's schema ID. The part is in the key because it decides the schema's subject on the target.
    entries: HashMap<(RecordPart, i32), Entry>,
}

struct Entry {
    /// In milliseconds since the Unix epoch.
    resolved_at: i64,
    /// `None` if the source's registry did not know the ID.
    schema: Option<KnownSchema>,
}

impl SchemaCache {
    pub(super) fn new(topic: TopicSettings) -> Self {
        Self { topic, ..Self::default() }
    }

    pub fn insert(&mut self, resolved: ResolvedSchema, now: i64) {
        match resolved.kind {
            LookupKind::Subjects(_) => self.subjects_checked = true,
            LookupKind::Schema { part, id, .. } => {
                if self.entries.len() >= MAX_ENTRIES {
                    self.entries.clear();
                }
                self.entries.insert((part, id), Entry { resolved_at: now, schema: resolved.schema });
            }
        }
    }

    /// The fields of a key or a value, or why they cannot be decoded. Returns `None` if the bytes have no schema.
    pub fn decode(
        &self,
        part: RecordPart,
        bytes: &[u8],
        now: i64,
    ) -> Result<Option<Result<Value, String>>, ProcessError> {
        Ok(self.parsed_schema(part, bytes, now)?.map(|schema| schema?.decode(&bytes[PREFIX_BYTES..])))
    }

    /// Replaces the masked fields of a record's value. A value that cannot be masked is refused, and never passed on.
    pub fn mask(&self, message: &mut Message<'_>, now: i64) -> Result<(), ProcessError> {
        let Some(masks) = &self.topic.masks else { return Ok(()) };
        let Some(value) = &mut message.value else { return Ok(()) };
        let refuse = |cause: String| {
            ProcessError::refused(Reason::MaskFailed, format!("the record cannot be masked, as {cause}"))
        };
        let Some(schema) = self.parsed_schema(RecordPart::Value, value, now)? else {
            return Err(refuse("its value has no schema".into()));
        };
        let (prefix, payload) = value.split_at(PREFIX_BYTES);
        let masked = schema.and_then(|schema| schema.mask(payload, masks)).map_err(refuse)?;
        *value = [prefix, &masked].concat().into();
        Ok(())
    }

    /// Gives the key and the value the IDs that their schemas have in the target's registry.
    pub fn translate_ids(&self, message: &mut Message<'_>, now: i64) -> Result<(), ProcessError> {
        self.require_subjects_checked()?;
        for (part, bytes) in [(RecordPart::Key, &mut message.key), (RecordPart::Value, &mut message.value)] {
            let Some(bytes) = bytes else { continue };
            let Some(schema) = self.schema_of(part, bytes, now)? else { continue };
            let target_id = schema.target_id.to_be_bytes();
            // Writing makes a copy of the bytes, so it is skipped where the ID is the same.
            if bytes[1..PREFIX_BYTES] != target_id {
                bytes.to_mut()[1..PREFIX_BYTES].copy_from_slice(&target_id);
            }
        }
        Ok(())
    }

    fn lookup(&self, kind: LookupKind) -> ProcessError {
        ProcessError::Wants(SchemaLookup { topics: self.topic.names.clone().unwrap_or_default(), kind })
    }

    fn require_subjects_checked(&self) -> Result<(), ProcessError> {
        if self.subjects_checked || self.topic.parts_with_schemas.is_empty() {
            return Ok(());
        }
        Err(self.lookup(LookupKind::Subjects(self.topic.parts_with_schemas.clone())))
    }

    /// The schema whose ID these bytes begin with. Returns `None` if they are to be treated as having no schema.
    fn schema_of(&self, part: RecordPart, bytes: &[u8], now: i64) -> Result<Option<&KnownSchema>, ProcessError> {
        if !self.topic.parts_with_schemas.contains(&part) {
            return Ok(None);
        }
        let Some([0, id @ ..]) = bytes.first_chunk::<PREFIX_BYTES>() else { return Ok(None) };
        let id = i32::from_be_bytes(*id);
        self.require_subjects_checked()?;
        let entry = self.entries.get(&(part, id));
        if let Some(Entry { schema: Some(schema), .. }) = entry {
            return Ok(Some(schema));
        }
        // No registry assigns a negative ID, so that needs no lookup.
        let is_unknown = id < 0 || entry.is_some_and(|entry| now - entry.resolved_at < UNKNOWN_ID_TTL_MILLIS);
        if !is_unknown {
            let parse = self.topic.decodes_payloads || self.topic.masks.is_some();
            return Err(self.lookup(LookupKind::Schema { part, id, parse }));
        }
        if self.topic.copies_unknown_ids {
            return Ok(None);
        }
        let message = format!(
            "the {part} begins with schema ID {id}, which the source's registry does not know; if it has no schema, say \
             so in spec.schemas.topics or with spec.schemas.unknownId"
        );
        Err(ProcessError::refused(Reason::UnknownSchema, message))
    }

    /// The parsed schema of these bytes, or why it cannot be parsed. Returns `None` if they have no schema.
    fn parsed_schema(
        &self,
        part: RecordPart,
        bytes: &[u8],
        now: i64,
    ) -> Result<Option<Result<&ParsedSchema, String>>, ProcessError> {
        let parsed = self.schema_of(part, bytes, now)?.and_then(|schema| schema.parsed.as_deref());
        Ok(parsed.map(|parsed| parsed.as_ref().map_err(|cause| format!("its schema cannot be read: {cause:.200}"))))
    }
}
