//! Brings a schema, and first all that it refers to, from the source's registry to the target's.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{Reason, limits::SCHEMA_REFERENCES, shaping::SchemaMode};
use kampa_kafka::registry::{Listed, Listing, Registry, RegistryError, Schema};
use serde_json::Value;

use super::Part;
use crate::Failure;

/// How many of a subject's latest versions are looked at before its topic is written to.
const INSPECTED: usize = 100;

pub struct Transfer {
    /// The source's and the target's.
    pub registries: [Registry; 2],
    pub mode: SchemaMode,
    pub writes: bool,
}

/// A schema of the source, and all that it refers to.
pub struct Family {
    id: i32,
    pub schema: Schema,
    /// Each comes after those that it refers to.
    ancestors: Vec<(Listing, Listed)>,
}

impl Family {
    /// The ancestors' texts in their order, under each name by which they are referred to.
    pub fn texts(&self) -> Vec<(&str, &str)> {
        let schemas = self.ancestors.iter().map(|(_, listed)| &listed.schema).chain([&self.schema]);
        let references = schemas.flat_map(|schema| &schema.references);
        let named = self.ancestors.iter().flat_map(|(at, listed)| {
            references
                .clone()
                .filter(move |it| it.at == *at)
                .map(|it| (it.name.as_str(), listed.schema.schema.as_str()))
        });
        let mut texts: Vec<_> = named.collect();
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

fn clash(what: String) -> Failure {
    let message = format!("the target's registry has another schema as {what}; set spec.schemas.mode to Translate");
    Failure { reason: Reason::SchemaIdClash, message }
}

impl Transfer {
    /// Finds what would stop a topic halfway, as far as the subjects that are named after it can tell.
    pub async fn inspect(&self, [from, to]: &[Arc<str>; 2], parts: &[Part]) -> Result<(), Failure> {
        let [source, target] = &self.registries;
        for part in parts.iter().filter(|_| self.writes) {
            let (subject, renamed) = (format!("{from}-{part}"), format!("{to}-{part}"));
            let versions = source.versions(&subject).await?;
            if self.mode == SchemaMode::Translate {
                if target.versions(&renamed).await?.is_empty() && !versions.is_empty() {
                    self.check_mode(&renamed).await?;
                }
                continue;
            }
            for version in versions.into_iter().rev().take(INSPECTED) {
                if let Some(listed) = source.listed(&Listing { subject: subject.clone(), version }).await? {
                    self.needs_import(&renamed, &listed).await?;
                }
            }
        }
        Ok(())
    }

    pub async fn gather(&self, id: i32) -> Result<Option<Family>, Failure> {
        let source = &self.registries[0];
        let Some(schema) = source.schema(id).await? else { return Ok(None) };
        let [mut ancestors, mut path]: [Vec<(Listing, Listed)>; 2] = Default::default();
        loop {
            let current = path.last().map_or(&schema, |(_, listed)| &listed.schema);
            let next =
                current.references.iter().map(|it| &it.at).find(|at| ancestors.iter().all(|(done, _)| done != *at));
            match next.cloned() {
                Some(_) if ancestors.len() + path.len() >= SCHEMA_REFERENCES => {
                    return Err(refused(format!(
                        "schema {id} refers to itself, or to more than {SCHEMA_REFERENCES} others"
                    )));
                }
                Some(at) => {
                    let missing = || {
                        refused(format!(
                            "schema {id} refers to version {} of {:?}, which is gone",
                            at.version, at.subject
                        ))
                    };
                    let listed = source.listed(&at).await?.ok_or_else(missing)?;
                    path.push((at, listed));
                }
                None if path.is_empty() => return Ok(Some(Family { id, schema, ancestors })),
                None => ancestors.extend(path.pop()),
            }
        }
    }

    /// Returns the schema's ID on the target.
    pub async fn bring(&self, family: &Family, topics: &[Arc<str>; 2], part: Part) -> Result<i32, Failure> {
        let mut versions = BTreeMap::new();
        let rewritten = |listed: &Listed, versions: &BTreeMap<&Listing, i32>| {
            let mut listed = listed.clone();
            for reference in &mut listed.schema.references {
                reference.at.version = versions.get(&reference.at).copied().unwrap_or(reference.at.version);
            }
            listed
        };
        for (at, listed) in &family.ancestors {
            let (_, version) = self.place(&at.subject, &rewritten(listed, &versions)).await?;
            versions.insert(at, version);
        }
        let mut target_id = None;
        for Listing { subject, version } in
            subjects(self.registries[0].listings(family.id).await?, topics, part, self.mode)
        {
            let listed = Listed { id: family.id, version, schema: family.schema.clone() };
            let (id, _) = self.place(&subject, &rewritten(&listed, &versions)).await?;
            target_id.get_or_insert(id);
        }
        Ok(target_id.unwrap_or(-1))
    }

    /// Has a subject on the target hold a schema. Returns its ID and its version there.
    async fn place(&self, subject: &str, listed: &Listed) -> Result<(i32, i32), Failure> {
        let (target, Listed { id, version, schema }) = (&self.registries[1], listed);
        let about = |error: RegistryError| {
            let Failure { reason, message } = error.into();
            Failure { reason, message: format!("cannot register the source's schema {id} as {subject:?}: {message}") }
        };
        if self.mode == SchemaMode::PreserveIds {
            if self.writes && self.needs_import(subject, listed).await? {
                let given = target.register(subject, schema, Some((*id, *version))).await.map_err(about)?;
                if given != *id {
                    return Err(refused(format!(
                        "the target's registry has given schema {id} the ID {given}; use Translate"
                    )));
                }
            }
            return Ok((*id, *version));
        }
        match target.find(subject, schema).await? {
            Some(found) => Ok((found.id, found.version)),
            None if !self.writes => Ok((-1, -1)),
            None => {
                self.check_mode(subject).await?;
                let id = target.register(subject, schema, None).await.map_err(about)?;
                let versions =
                    target.listings(id).await?.into_iter().filter(|it| it.subject == subject).map(|it| it.version);
                let unlisted = format!("the target's registry does not list its new schema {id} yet");
                Ok((id, versions.max().ok_or(Failure { reason: Reason::RegistryUnavailable, message: unlisted })?))
            }
        }
    }

    /// Whether the target lacks this version of a subject. It fails if the target could not take it.
    async fn needs_import(&self, subject: &str, listed: &Listed) -> Result<bool, Failure> {
        let (target, Listed { id, version, schema }) = (&self.registries[1], listed);
        if target.schema(*id).await?.is_some_and(|theirs| !is_alike(&theirs, schema)) {
            return Err(clash(format!("ID {id}")));
        }
        match target.listed(&Listing { subject: subject.into(), version: *version }).await? {
            Some(theirs) if theirs.id != *id => Err(clash(format!("version {version} of {subject:?}"))),
            Some(_) => Ok(false),
            None => self.check_mode(subject).await.map(|()| true),
        }
    }

    async fn check_mode(&self, subject: &str) -> Result<(), Failure> {
        let needed = if self.mode == SchemaMode::Translate { "READWRITE" } else { "IMPORT" };
        match self.registries[1].mode(subject).await {
            Some(mode) if mode != needed => Err(refused(format!(
                "the target's registry has {subject:?} in mode {mode}, and spec.schemas.mode {:?} needs {needed}; change either",
                self.mode
            ))),
            _ => Ok(()),
        }
    }
}

/// Where on the target a schema belongs that a topic's records use. A subject that is named after the topic is renamed
/// with it, one that is named after a record keeps its name, and those of other topics wait for those topics.
fn subjects(listings: Vec<Listing>, [from, to]: &[Arc<str>; 2], part: Part, mode: SchemaMode) -> Vec<Listing> {
    let own = |listing: &Listing| {
        let subject = match listing.subject.strip_prefix(&format!("{from}-")) {
            Some(rest) if rest == part.to_string() || !(rest.contains('-') || ["key", "value"].contains(&rest)) => {
                format!("{to}-{rest}")
            }
            _ if !listing.subject.contains('-') => listing.subject.clone(),
            _ => return None,
        };
        Some(Listing { subject, ..*listing })
    };
    let own: Vec<Listing> = listings.iter().filter_map(own).collect();
    match () {
        () if !own.is_empty() => own,
        () if mode == SchemaMode::PreserveIds && !listings.is_empty() => listings,
        () => vec![Listing { subject: format!("{to}-{part}"), version: 1 }],
    }
}

/// Registries lay the same text out in different ways.
fn is_alike(one: &Schema, other: &Schema) -> bool {
    let json = |schema: &Schema| serde_json::from_str::<Value>(&schema.schema).ok();
    let dense = |schema: &Schema| schema.schema.split_whitespace().collect::<String>();
    (one.schema_type, &one.references) == (other.schema_type, &other.references)
        && json(one).map_or_else(|| dense(one) == dense(other), |parsed| Some(parsed) == json(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subject_follows_its_topic_or_its_record_and_not_another_topic() {
        let placed = |names: &[&str]| {
            let listings = names.iter().map(|name| Listing { subject: name.to_string(), version: 3 }).collect();
            let found = subjects(listings, &["orders".into(), "eu.orders".into()], Part::Value, SchemaMode::Translate);
            found.into_iter().map(|it| it.subject).collect::<Vec<_>>()
        };
        let all = ["orders-value", "orders-key", "orders-old-value", "orders-shop.Order", "shop.Order", "other-value"];
        assert_eq!(placed(&all), ["eu.orders-value", "eu.orders-shop.Order", "shop.Order"]);
        assert_eq!(placed(&["other-value"]), ["eu.orders-value"]);
    }
}
