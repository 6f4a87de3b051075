//! Records with a schema: a zero byte, the schema's ID in four bytes, and the payload.
//!
//! A line keeps what it knows of schemas on its [`Shelf`], and gets that from the `catalog`, which has `transfer` bring
//! them to the target. `avro`, `protobuf` and `json` read and mask payloads, with the replacements in `mask`.

mod avro;
mod json;
mod mask;
mod protobuf;
mod resolver;
mod transfer;

use std::{collections::HashMap, fmt, sync::Arc};

pub use json::pick as pick_json;
use kampa_crds::{
    Reason,
    limits::RECORD_VALUES,
    selector::{Patterns, TopicSelector},
    shaping::{Schemas, UnknownId},
    validation::Violation,
};
use kampa_kafka::{
    Attachments, Hidden,
    batch::Message,
    registry::{Format, Schema},
};
use mask::Masks;
pub use resolver::SchemaResolver;
use serde_json::Value;

use crate::{PartitionRoute, ProcessError, panics::catch_panic};

const FRAME: usize = 5;
/// For how many milliseconds an ID counts as unknown before the registry is asked again.
const UNKNOWN_FOR: i64 = 10_000;
const SHELF_SIZE: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Key,
    Value,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Key { "key" } else { "value" })
    }
}

/// A question for the [`SchemaResolver`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SchemaLookup {
    /// The source's and the target's.
    topics: [Arc<str>; 2],
    question: LookupKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum LookupKind {
    /// Whether the target can take all that the topic's subjects have for these parts.
    Subjects(Vec<Part>),
    Schema {
        part: Part,
        id: i32,
        decoded: bool,
    },
}

/// Its answer.
#[derive(Clone)]
pub struct ResolvedSchema {
    question: LookupKind,
    /// Absent for an ID that the source does not know.
    known: Option<Known>,
}

impl ResolvedSchema {
    /// The answer for a caller that has the schema at hand and no registries. The schema keeps its ID.
    pub fn from_schema(want: SchemaLookup, schema: &Schema) -> Self {
        let known = match want.question {
            LookupKind::Subjects(_) => None,
            LookupKind::Schema { id, .. } => {
                Some(Known { target_id: id, shape: Some(Arc::new(Shape::parse(schema, &[]))) })
            }
        };
        Self { question: want.question, known }
    }
}

#[derive(Clone)]
struct Known {
    target_id: i32,
    /// Present if payloads are to be decoded.
    shape: Option<Arc<Result<Shape, String>>>,
}

/// A schema, parsed.
enum Shape {
    Avro(avro::Shape),
    Protobuf(protobuf::Shape),
    Json(json::Shape),
}

impl Shape {
    /// Each of the `references` has its name, and comes after those that it refers to.
    fn parse(schema: &Schema, references: &[(&str, &str)]) -> Result<Self, String> {
        let parsed = catch_panic(|| match schema.schema_type {
            Format::Avro => avro::Shape::parse(&schema.schema, references).map(Self::Avro),
            Format::Protobuf => protobuf::Shape::parse(&schema.schema, references).map(Self::Protobuf),
            Format::Json => json::Shape::parse(&schema.schema, references).map(Self::Json),
        });
        parsed.unwrap_or_else(|| Err("its parser has failed".into()))
    }

    fn decode(&self, payload: &[u8]) -> Result<Value, String> {
        match self {
            Self::Avro(shape) => shape.decode(payload),
            Self::Protobuf(shape) => shape.decode(payload),
            Self::Json(_) => json::decode(payload),
        }
    }

    fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        match self {
            Self::Avro(shape) => shape.mask(payload, masks),
            Self::Protobuf(shape) => shape.mask(payload, masks),
            Self::Json(shape) => shape.mask(payload, masks),
        }
    }
}

fn too_many() -> String {
    format!("it has more than {RECORD_VALUES} values")
}

/// `spec.schemas`, compiled.
#[derive(Debug)]
pub struct Plan {
    spec: Schemas,
    topics: Patterns,
    masked: Patterns,
    hash_key: Option<Hidden>,
}

impl Plan {
    pub fn compile(spec: &Schemas, attachments: &Attachments) -> Result<Self, Violation> {
        Ok(Self {
            topics: Patterns::of_items("spec.schemas.topics", "pattern", spec.topics.iter().map(|it| &it.pattern))?,
            masked: Patterns::of_items("spec.schemas.mask", "topics", spec.mask.iter().map(|it| &it.topics))?,
            hash_key: attachments.hash_key.clone(),
            spec: spec.clone(),
        })
    }

    /// Finds the masks that could never apply to the bridge's exact names, which would leave those unmasked.
    pub fn check(&self, topics: &TopicSelector) -> Result<(), Violation> {
        let refuse = |index, message| Err(Violation { field: format!("spec.schemas.mask[{index}].topics"), message });
        if let Some(index) =
            self.unused_masks(topics.names.iter().map(String::as_str)).first().filter(|_| topics.patterns.is_empty())
        {
            return refuse(
                *index,
                "it matches none of spec.topics.names; match the whole name of a source topic".into(),
            );
        }
        for name in topics.names.iter().filter(|name| !self.parts(name).contains(&Part::Value)) {
            if let Some(index) = self.masked.matching(name).next() {
                return refuse(
                    index,
                    format!("the values of {name} are said to have no schema; set values to true for it"),
                );
            }
        }
        Ok(())
    }

    /// The indexes of the masks that match none of these topics.
    pub fn unused_masks<'a>(&self, topics: impl Iterator<Item = &'a str>) -> Vec<usize> {
        let mut unused: Vec<usize> = (0..self.spec.mask.len()).collect();
        topics.flat_map(|topic| self.masked.matching(topic)).for_each(|used| unused.retain(|index| *index != used));
        unused
    }

    /// The parts of a topic's records that have schemas.
    fn parts(&self, topic: &str) -> Vec<Part> {
        let own = self.topics.matching(topic).next().map(|index| &self.spec.topics[index]);
        let parts = [
            (Part::Key, own.and_then(|it| it.keys).unwrap_or(self.spec.keys)),
            (Part::Value, own.and_then(|it| it.values).unwrap_or(self.spec.values)),
        ];
        parts.into_iter().filter(|(_, on)| *on).map(|(part, _)| part).collect()
    }

    pub fn masks(&self, topic: &str) -> bool {
        self.masked.matches(topic)
    }

    pub fn shelf(&self, course: &PartitionRoute, decodes: bool) -> Shelf {
        let (spec, topic) = (&self.spec, &course.source.topic);
        let masks = self.masked.matching(topic).map(|index| &spec.mask[index]);
        Shelf {
            topics: Some([topic.clone(), course.target.topic.clone()]),
            parts: self.parts(topic),
            masks: self.masks(topic).then(|| Masks::new(masks, self.hash_key.as_ref())),
            copies_unknown: spec.unknown_id == UnknownId::Copy,
            decodes,
            ..Shelf::default()
        }
    }
}

/// What one line knows of schemas. By default nothing has one.
#[derive(Default)]
pub struct Shelf {
    topics: Option<[Arc<str>; 2]>,
    /// Those that have schemas.
    parts: Vec<Part>,
    masks: Option<Masks>,
    copies_unknown: bool,
    decodes: bool,
    /// Whether the topic's subjects have been looked at.
    cleared: bool,
    /// With when each was learnt.
    schemas: HashMap<(Part, i32), (i64, Option<Known>)>,
}

impl Shelf {
    pub fn add_schema(&mut self, lesson: ResolvedSchema, now: i64) {
        match lesson.question {
            LookupKind::Subjects(_) => self.cleared = true,
            LookupKind::Schema { part, id, .. } => {
                if self.schemas.len() >= SHELF_SIZE {
                    self.schemas.clear();
                }
                self.schemas.insert((part, id), (now, lesson.known));
            }
        }
    }

    fn want(&self, question: LookupKind) -> ProcessError {
        ProcessError::Wants(SchemaLookup { topics: self.topics.clone().unwrap_or_default(), question })
    }

    fn clearance(&self) -> Result<(), ProcessError> {
        if self.cleared || self.parts.is_empty() {
            Ok(())
        } else {
            Err(self.want(LookupKind::Subjects(self.parts.clone())))
        }
    }

    /// The schema of these bytes, if they have one.
    fn find(&self, part: Part, bytes: &[u8], now: i64) -> Result<Option<&Known>, ProcessError> {
        let Some([0, id @ ..]) = bytes.first_chunk::<FRAME>().filter(|_| self.parts.contains(&part)) else {
            return Ok(None);
        };
        self.clearance()?;
        let id = i32::from_be_bytes(*id);
        match self.schemas.get(&(part, id)).map(|(at, known)| (now - at < UNKNOWN_FOR, known)) {
            Some((_, Some(known))) => return Ok(Some(known)),
            Some((true, None)) => {}
            _ if id < 0 => {}
            _ => return Err(self.want(LookupKind::Schema { part, id, decoded: self.decodes || self.masks.is_some() })),
        }
        let message = format!(
            "the {part} begins with schema ID {id}, which the source's registry does not know; if it has no schema, say \
             so in spec.schemas.topics or with spec.schemas.unknownId"
        );
        if self.copies_unknown { Ok(None) } else { Err(ProcessError::refused(Reason::UnknownSchema, message)) }
    }

    fn shape(&self, part: Part, bytes: &[u8], now: i64) -> Result<Option<Result<&Shape, String>>, ProcessError> {
        let shape = self.find(part, bytes, now)?.and_then(|known| known.shape.as_deref());
        Ok(shape.map(|shape| shape.as_ref().map_err(|why| format!("its schema cannot be read: {why:.200}"))))
    }

    /// The fields of bytes that have a schema, or why they cannot be read.
    pub fn decode(&self, part: Part, bytes: &[u8], now: i64) -> Result<Option<Result<Value, String>>, ProcessError> {
        Ok(self.shape(part, bytes, now)?.map(|shape| shape?.decode(&bytes[FRAME..])))
    }

    pub fn mask(&self, message: &mut Message<'_>, now: i64) -> Result<(), ProcessError> {
        let (Some(masks), Some(value)) = (&self.masks, &mut message.value) else { return Ok(()) };
        let shape = self.shape(Part::Value, value, now)?.unwrap_or(Err("its value has no schema".into()));
        let masked = shape.and_then(|shape| shape.mask(&value[FRAME..], masks));
        let masked = masked.map_err(|why| {
            ProcessError::refused(Reason::MaskFailed, format!("the record cannot be masked, as {why}"))
        })?;
        *value = [&value[..FRAME], &masked].concat().into();
        Ok(())
    }

    /// Gives the key and the value the IDs that their schemas have on the target.
    pub fn translate(&self, message: &mut Message<'_>, now: i64) -> Result<(), ProcessError> {
        self.clearance()?;
        for (part, bytes) in [(Part::Key, &mut message.key), (Part::Value, &mut message.value)] {
            let Some(bytes) = bytes else { continue };
            let id = self.find(part, bytes, now)?.map(|known| known.target_id.to_be_bytes());
            if let Some(id) = id.filter(|id| bytes[1..FRAME] != *id) {
                bytes.to_mut()[1..FRAME].copy_from_slice(&id);
            }
        }
        Ok(())
    }
}
