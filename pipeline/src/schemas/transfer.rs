//! Copies a schema, and first all that it refers to, from the source's registry to the target's. It makes HTTP requests
//! to both, and keeps no state.
//!
//! In mode `Translate` the target assigns its own IDs and versions. In mode `PreserveIds` each schema is imported with
//! the source's.

use std::collections::BTreeMap;

use kampa_crds::{Reason, limits::SCHEMA_REFERENCES, shaping::SchemaMode};
use kampa_kafka::registry::{RegisteredSchema, Registry, RegistryError, Schema, SubjectVersion};
use serde_json::Value;

use crate::{
    error::Failure,
    lookup::{RecordPart, TopicNames},
};

/// How many of a subject's latest versions are checked before its topic is produced to.
const CHECKED_VERSIONS: usize = 100;
/// Stands for the ID and the version of a schema that the target's registry lacks.
const NOT_REGISTERED: i32 = -1;

pub struct Transfer {
    pub source: Registry,
    pub target: Registry,
    pub mode: SchemaMode,
    /// If true, schemas are only looked up on the target, and never registered.
    pub read_only: bool,
}

/// A schema from the source's registry, with all that it refers to.
pub struct SourceSchema {
    id: i32,
    pub schema: Schema,
    /// The direct and indirect references. Each comes after those that it refers to.
    dependencies: Vec<Dependency>,
}

/// A schema that another refers to.
struct Dependency {
    /// The subject and the version by which it is referred to.
    listing: SubjectVersion,
    listed: RegisteredSchema,
}

/// Where a subject of the target's registry has a schema.
struct Registration {
    id: i32,
    version: i32,
}

impl SourceSchema {
    /// The name and the text of each dependency, in order. One that is referred to by several names appears under each.
    pub fn reference_texts(&self) -> Vec<(&str, &str)> {
        let schemas = self.dependencies.iter().map(|dependency| &dependency.listed.schema).chain([&self.schema]);
        let references = schemas.flat_map(|schema| &schema.references);
        let mut texts = Vec::new();
        for Dependency { listing, listed } in &self.dependencies {
            for reference in references.clone().filter(|reference| reference.at == *listing) {
                texts.push((reference.name.as_str(), listed.schema.schema.as_str()));
            }
        }
        texts.dedup();
        texts
    }
}

impl From<RegistryError> for Failure {
    fn from(error: RegistryError) -> Self {
        let reason = if error.refused { Reason::SchemaRefused } else { Reason::RegistryUnavailable };
        Self { reason, message: error.to_string() }
    }
}

fn refused(message: String) -> Failure {
    Failure { reason: Reason::SchemaRefused, message }
}

/// `taken` is the ID or the version that an import needs.
fn id_clash(taken: String) -> Failure {
    let message = format!("the target's registry has another schema as {taken}; set spec.schemas.mode to Translate");
    Failure { reason: Reason::SchemaIdClash, message }
}

impl Transfer {
    /// Finds, before a topic's first record is produced, what would stop its copy halfway: a wrong registry mode, or an
    /// ID or a version that is taken. Only the subjects `TOPIC-key` and `TOPIC-value` can be checked so early.
    pub async fn check_subjects(&self, topics: &TopicNames, parts: &[RecordPart]) -> Result<(), Failure> {
        if self.read_only {
            return Ok(());
        }
        for part in parts {
            let source_subject = format!("{}-{part}", topics.source);
            let target_subject = format!("{}-{part}", topics.target);
            let versions = self.source.versions(&source_subject).await?;
            match self.mode {
                SchemaMode::Translate => {
                    if self.target.versions(&target_subject).await?.is_empty() && !versions.is_empty() {
                        self.check_target_mode(&target_subject).await?;
                    }
                }
                SchemaMode::PreserveIds => {
                    for version in versions.into_iter().rev().take(CHECKED_VERSIONS) {
                        let listing = SubjectVersion { subject: source_subject.clone(), version };
                        if let Some(listed) = self.source.registered(&listing).await? {
                            self.needs_import(&target_subject, &listed).await?;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Reads a schema and, depth first, all that it refers to. Returns `None` if the source's registry lacks the ID.
    pub async fn read_source(&self, id: i32) -> Result<Option<SourceSchema>, Failure> {
        let Some(schema) = self.source.schema(id).await? else { return Ok(None) };
        // A dependency moves from the stack to `done` once all of its own references are there.
        let mut done: Vec<Dependency> = Vec::new();
        let mut stack: Vec<Dependency> = Vec::new();
        loop {
            let current = stack.last().map_or(&schema, |dependency| &dependency.listed.schema);
            let mut references = current.references.iter().map(|reference| &reference.at);
            let unread = references.find(|listing| done.iter().all(|dependency| dependency.listing != **listing));
            let Some(listing) = unread.cloned() else {
                match stack.pop() {
                    Some(dependency) => done.push(dependency),
                    None => return Ok(Some(SourceSchema { id, schema, dependencies: done })),
                }
                continue;
            };
            // A cycle of references makes the stack grow until it reaches this limit.
            if done.len() + stack.len() >= SCHEMA_REFERENCES {
                return Err(refused(format!(
                    "schema {id} refers to itself, or to more than {SCHEMA_REFERENCES} others"
                )));
            }
            let Some(listed) = self.source.registered(&listing).await? else {
                let SubjectVersion { subject, version } = listing;
                return Err(refused(format!("schema {id} refers to version {version} of {subject:?}, which is gone")));
            };
            stack.push(Dependency { listing, listed });
        }
    }

    /// Makes sure that the target has a schema and its dependencies. Returns the schema's ID on the target.
    pub async fn copy_to_target(
        &self,
        source: &SourceSchema,
        topics: &TopicNames,
        part: RecordPart,
    ) -> Result<i32, Failure> {
        let mut target_versions = BTreeMap::new();
        for Dependency { listing, listed } in &source.dependencies {
            let listed = with_target_versions(listed.clone(), &target_versions);
            target_versions.insert(listing, self.ensure_registered(&listing.subject, &listed).await?.version);
        }
        let source_listings = self.source.subject_versions(source.id).await?;
        let mut target_id = None;
        for SubjectVersion { subject, version } in target_subjects(source_listings, topics, part, self.mode) {
            let listed = RegisteredSchema { id: source.id, version, schema: source.schema.clone() };
            let registered = self.ensure_registered(&subject, &with_target_versions(listed, &target_versions)).await?;
            target_id.get_or_insert(registered.id);
        }
        Ok(target_id.unwrap_or(NOT_REGISTERED))
    }

    /// Registers a schema under a subject of the target, unless it is there already or this transfer is read-only.
    async fn ensure_registered(&self, subject: &str, listed: &RegisteredSchema) -> Result<Registration, Failure> {
        let RegisteredSchema { id, version, schema } = listed;
        let cannot_register = |error: RegistryError| {
            let Failure { reason, message } = error.into();
            Failure { reason, message: format!("cannot register the source's schema {id} as {subject:?}: {message}") }
        };
        if self.mode == SchemaMode::PreserveIds {
            if !self.read_only && self.needs_import(subject, listed).await? {
                let given =
                    self.target.register(subject, schema, Some((*id, *version))).await.map_err(cannot_register)?;
                if given != *id {
                    return Err(refused(format!(
                        "the target's registry has given schema {id} the ID {given}; use Translate"
                    )));
                }
            }
            return Ok(Registration { id: *id, version: *version });
        }
        if let Some(found) = self.target.find(subject, schema).await? {
            return Ok(Registration { id: found.id, version: found.version });
        }
        if self.read_only {
            return Ok(Registration { id: NOT_REGISTERED, version: NOT_REGISTERED });
        }
        self.check_target_mode(subject).await?;
        // A registration is answered with the ID alone, so the version takes another request.
        let id = self.target.register(subject, schema, None).await.map_err(cannot_register)?;
        let listings = self.target.subject_versions(id).await?;
        match listings.iter().filter(|listing| listing.subject == subject).map(|listing| listing.version).max() {
            Some(version) => Ok(Registration { id, version }),
            None => Err(Failure {
                reason: Reason::RegistryUnavailable,
                message: format!("the target's registry does not list its new schema {id} yet"),
            }),
        }
    }

    /// Whether the target lacks this version of a subject. Fails if the target could not import it.
    async fn needs_import(&self, subject: &str, listed: &RegisteredSchema) -> Result<bool, Failure> {
        let RegisteredSchema { id, version, schema } = listed;
        if self.target.schema(*id).await?.is_some_and(|existing| !is_same_schema(&existing, schema)) {
            return Err(id_clash(format!("ID {id}")));
        }
        match self.target.registered(&SubjectVersion { subject: subject.into(), version: *version }).await? {
            Some(existing) if existing.id != *id => Err(id_clash(format!("version {version} of {subject:?}"))),
            Some(_) => Ok(false),
            None => {
                self.check_target_mode(subject).await?;
                Ok(true)
            }
        }
    }

    /// Fails if the target reports a mode for the subject that does not allow this kind of registration.
    async fn check_target_mode(&self, subject: &str) -> Result<(), Failure> {
        let needed = match self.mode {
            SchemaMode::Translate => "READWRITE",
            SchemaMode::PreserveIds => "IMPORT",
        };
        match self.target.mode(subject).await {
            Some(mode) if mode != needed => Err(refused(format!(
                "the target's registry has {subject:?} in mode {mode}, and spec.schemas.mode {:?} needs {needed}; change either",
                self.mode
            ))),
            _ => Ok(()),
        }
    }
}

/// Points a schema's references at the versions that their schemas have on the target.
fn with_target_versions(
    mut listed: RegisteredSchema,
    target_versions: &BTreeMap<&SubjectVersion, i32>,
) -> RegisteredSchema {
    for reference in &mut listed.schema.references {
        if let Some(version) = target_versions.get(&reference.at) {
            reference.at.version = *version;
        }
    }
    listed
}

/// The target's subjects for a schema that a topic's records use, given the source's subjects that have it.
fn target_subjects(
    listings: Vec<SubjectVersion>,
    topics: &TopicNames,
    part: RecordPart,
    mode: SchemaMode,
) -> Vec<SubjectVersion> {
    let rename = |listing: &SubjectVersion| {
        Some(SubjectVersion { subject: target_subject(&listing.subject, topics, part)?, ..*listing })
    };
    let renamed: Vec<SubjectVersion> = listings.iter().filter_map(rename).collect();
    if !renamed.is_empty() {
        renamed
    } else if mode == SchemaMode::PreserveIds && !listings.is_empty() {
        listings
    } else {
        vec![SubjectVersion { subject: format!("{}-{part}", topics.target), version: 1 }]
    }
}

/// A subject that is named after the topic (TopicNameStrategy, TopicRecordNameStrategy) is renamed with it, and one
/// that is named after a record type (RecordNameStrategy) keeps its name. Returns `None` for a subject of another topic
/// or part, which is copied when a record there uses it.
fn target_subject(subject: &str, topics: &TopicNames, part: RecordPart) -> Option<String> {
    // The name of a record type cannot contain a hyphen.
    let Some(suffix) = subject.strip_prefix(&format!("{}-", topics.source)) else {
        return (!subject.contains('-')).then(|| subject.into());
    };
    let is_record_type = !suffix.contains('-') && !["key", "value"].contains(&suffix);
    (suffix == part.to_string() || is_record_type).then(|| format!("{}-{suffix}", topics.target))
}

/// Compares two schemas apart from their layout, since registries format the same text in different ways.
fn is_same_schema(one: &Schema, other: &Schema) -> bool {
    if one.schema_type != other.schema_type || one.references != other.references {
        return false;
    }
    let as_json = |schema: &Schema| serde_json::from_str::<Value>(&schema.schema).ok();
    let without_spaces = |schema: &Schema| schema.schema.split_whitespace().collect::<String>();
    match as_json(one) {
        Some(json) => Some(json) == as_json(other),
        None => without_spaces(one) == without_spaces(other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subject_follows_its_topic_or_its_record_and_not_another_topic() {
        let topics = TopicNames { source: "orders".into(), target: "eu.orders".into() };
        let on_target = |names: &[&str]| {
            let listings = names.iter().map(|name| SubjectVersion { subject: name.to_string(), version: 3 }).collect();
            let found = target_subjects(listings, &topics, RecordPart::Value, SchemaMode::Translate);
            found.into_iter().map(|listing| listing.subject).collect::<Vec<_>>()
        };
        let all = ["orders-value", "orders-key", "orders-old-value", "orders-shop.Order", "shop.Order", "other-value"];
        assert_eq!(on_target(&all), ["eu.orders-value", "eu.orders-shop.Order", "shop.Order"]);
        assert_eq!(on_target(&["other-value"]), ["eu.orders-value"]);
    }
}
