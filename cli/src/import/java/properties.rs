//! Parses Java properties, and looks them up across the layers in which a tool lets one override another. No I/O.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use java_properties::{LineContent, PropertiesIter};

use super::ignored::{IGNORED_CLIENT_PROPERTIES, IgnoredProperties};
use crate::{
    document::{
        diagnostic::Diagnostic,
        node::{Node, NodeValue},
    },
    import::setting::Setting,
};

/// The prefixes that say which client a property is for.
const CLIENT_PREFIXES: [&str; 7] = ["source.", "target.", "cluster.", "consumer.", "producer.", "admin.", "override."];

/// Parses a `.properties` file into one flat mapping. A key that is repeated gets an entry for each line, and
/// [`Properties`] lets the last one win.
pub fn parse(file: &str, text: &str) -> Result<Node, Diagnostic> {
    let file = Arc::<str>::from(file);
    let mut entries = Vec::new();
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
        let line = line.map_err(|error| Diagnostic {
            line: error.line_number(),
            ..Diagnostic::in_file(&file, r"a \u is not followed by four hex digits; write \\ for a backslash")
        })?;
        let number = line.line_number();
        if let LineContent::KVPair(key, text) = line.consume_content() {
            let value = NodeValue::Scalar(text.clone().into(), text);
            entries.push((key, Node { file: file.clone(), line: number, value }));
        }
    }
    Ok(Node { file, line: 1, value: NodeValue::Map(entries) })
}

/// A set of properties, each of which may be given in several layers.
#[derive(Clone)]
pub struct Properties<'a> {
    /// Every place where each property is given. The last one wins.
    entries: BTreeMap<String, Vec<Setting<'a>>>,
    /// The mapping at which a missing property is reported.
    parent: Setting<'a>,
    /// The prefix that a missing property would have in `parent`.
    prefix: String,
}

impl<'a> Properties<'a> {
    /// The properties in a mapping. The keys of nested mappings are joined with dots.
    pub fn of(map: &Setting<'a>) -> Self {
        let mut properties = Self { entries: BTreeMap::new(), parent: map.clone(), prefix: String::new() };
        properties.add_nested("", map);
        properties
    }

    fn add_nested(&mut self, prefix: &str, map: &Setting<'a>) {
        for (key, value) in map.entries() {
            if value.is_map() {
                self.add_nested(&format!("{prefix}{key}."), &value);
            } else {
                self.put(&format!("{prefix}{key}"), value);
            }
        }
    }

    /// Overrides one property, if `value` is given.
    pub fn put(&mut self, key: &str, value: Setting<'a>) {
        if value.is_given() {
            self.entries.entry(key.into()).or_default().push(value);
        }
    }

    /// The properties that begin with `prefix`, with that prefix removed.
    pub fn under(&self, prefix: &str) -> Self {
        let from_prefix = self.entries.range(prefix.to_owned()..);
        let entries =
            from_prefix.map_while(|(key, layers)| Some((key.strip_prefix(prefix)?.to_owned(), layers.clone())));
        Self { entries: entries.collect(), parent: self.parent.clone(), prefix: format!("{}{prefix}", self.prefix) }
    }

    /// The properties whose names pass `wanted`.
    pub fn only(&self, wanted: impl Fn(&str) -> bool) -> Self {
        let entries =
            self.entries.iter().filter(|(key, _)| wanted(key)).map(|(key, layers)| (key.clone(), layers.clone()));
        Self { entries: entries.collect(), parent: self.parent.clone(), prefix: self.prefix.clone() }
    }

    /// Adds the properties of `defaults`, as layers that these override.
    pub fn with_defaults(mut self, defaults: &Self) -> Self {
        for (key, layers) in &defaults.entries {
            self.entries.entry(key.clone()).or_default().splice(..0, layers.iter().cloned());
        }
        self
    }

    /// Adds the properties of `overrides`, as layers that override these.
    pub fn with_overrides(self, overrides: &Self) -> Self {
        let entries = overrides.clone().with_defaults(&self).entries;
        Self { entries, ..self }
    }

    /// The setting that wins for `key`. Marks the property as handled in every layer.
    pub fn get(&self, key: &str) -> Setting<'a> {
        self.parent.reader.known_properties.borrow_mut().insert(key.into());
        let layers = self.entries.get(key).map_or(&[][..], Vec::as_slice);
        layers.iter().for_each(Setting::mark_handled);
        layers.last().cloned().unwrap_or_else(|| self.parent.absent(&format!("{}{key}", self.prefix)))
    }

    /// The properties that nothing has read or reported yet, in every layer.
    pub fn unhandled(&self) -> impl Iterator<Item = (&str, &Setting<'a>)> {
        let all = self.entries.iter().flat_map(|(key, layers)| layers.iter().map(move |layer| (key.as_str(), layer)));
        all.filter(|(_, setting)| !setting.is_handled())
    }

    /// Notes why each unhandled property has no effect. `ignored` has the tool's own reasons.
    ///
    /// Java's clients ignore an unknown name, so such a name is no error here either, unless it looks like a
    /// misspelling of a property that Kampa reads.
    pub fn report_unhandled(&self, ignored: &IgnoredProperties) {
        let known = self.parent.reader.known_properties.borrow().clone();
        let reasons = || {
            let groups = ignored.iter().chain(IGNORED_CLIENT_PROPERTIES);
            groups.flat_map(|(names, why)| names.split_whitespace().map(move |name| (name, *why)))
        };
        for (key, setting) in self.unhandled() {
            let names = without_client_prefixes(key);
            if let Some((_, why)) = reasons().find(|(name, _)| names.contains(name)) {
                setting.ignore(why);
            } else if names.iter().any(|name| known.contains(*name)) {
                setting.ignore(
                    "Kampa does not read it in this place; set it for the source's consumer or the target's producer, \
                     whose settings Kampa connects with",
                );
            } else if let Some(meant) = misspelling_of(&names, &known) {
                setting.invalid(&format!("unknown property; did you mean {meant}?"));
            } else if !key.contains('.') || setting.json().as_str().is_some_and(|value| value.trim().is_empty()) {
                // Probably the rest of a value, such as a password or a key in PEM, whose line lacks its backslash.
                setting.ignore_without_key(
                    "this line is not a property; if it continues the line above, end that line with a backslash",
                );
            } else {
                let by_prefix = reasons()
                    .find(|(prefix, _)| prefix.ends_with('.') && names.iter().any(|name| name.starts_with(prefix)));
                setting.ignore(by_prefix.map_or("Kampa does not know it", |(_, why)| why));
            }
        }
    }
}

/// `key` itself, and what remains of it after each of its leading [`CLIENT_PREFIXES`].
fn without_client_prefixes(key: &str) -> Vec<&str> {
    let mut names = vec![key];
    let mut rest = key;
    while let Some(shorter) = CLIENT_PREFIXES.iter().find_map(|prefix| rest.strip_prefix(prefix)) {
        names.push(shorter);
        rest = shorter;
    }
    names
}

/// The known property that one of `names` is within one or two typing errors of.
fn misspelling_of<'k>(names: &[&str], known: &'k BTreeSet<String>) -> Option<&'k String> {
    known.iter().find(|property| {
        let max_distance = if property.len() < 12 { 1 } else { 2 };
        names
            .iter()
            .any(|name| name.len() < 100 && strsim::damerau_levenshtein(&name.to_lowercase(), property) <= max_distance)
    })
}

/// The items of a comma-separated list, or of a YAML list.
pub fn list<'a>(setting: &Setting<'a>) -> Option<Vec<&'a str>> {
    if setting.is_list() {
        return Some(setting.items().iter().filter_map(Setting::trimmed).collect());
    }
    Some(setting.text()?.split(',').map(str::trim).filter(|item| !item.is_empty()).collect())
}

/// Reports an error if the setting names a custom Java class. The classes in `known`, from any package, do what Kampa
/// does anyway. `fix` tells the user what to do instead.
pub fn reject_custom_class(setting: &Setting<'_>, known: &[&str], fix: &str) {
    let is_known = |class: &&str| known.contains(&class.rsplit('.').next().unwrap_or_default());
    if !list(setting).unwrap_or_default().iter().all(is_known) {
        setting.unsupported(&format!("Kampa runs no Java; {fix}"));
    }
}
