//! Java's properties, and what those of a Kafka `client` become: its `security`, with its key `stores`.

pub mod client;
pub mod security;
pub mod stores;

use std::{collections::BTreeMap, sync::Arc};

use java_properties::{LineContent, PropertiesIter};

use super::Setting;
use crate::files::{
    Mistake,
    node::{Node, Shape},
};

/// Properties that have no effect, and why. One that ends in a dot stands for all that begin so.
pub type Idle = [(&'static str, &'static str)];

/// What comes before a property to say which client it is for.
const ROLES: [&str; 7] = ["source.", "target.", "cluster.", "consumer.", "producer.", "admin.", "override."];

/// Reads a `.properties` file as one mapping. Of two lines with one key, the later counts.
pub fn parse(file: &str, text: &str) -> Result<Node, Mistake> {
    let (file, mut entries) = (Arc::<str>::from(file), Vec::new());
    for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
        let line = line.map_err(|error| Mistake {
            line: error.line_number(),
            ..Mistake::in_file(&file, r"it has a \u without the four digits of a character; write \\ for a backslash")
        })?;
        let number = line.line_number();
        if let LineContent::KVPair(key, value) = line.consume_content() {
            entries.push((
                key,
                Node { file: file.clone(), line: number, shape: Shape::Scalar(value.clone().into(), value) },
            ));
        }
    }
    Ok(Node { file, line: 1, shape: Shape::Map(entries) })
}

/// Layers of properties.
#[derive(Clone)]
pub struct Properties<'a> {
    /// The last of each counts.
    entries: BTreeMap<String, Vec<Setting<'a>>>,
    /// Where one that is missing belongs, and what its name begins with there.
    home: (Setting<'a>, String),
}

impl<'a> Properties<'a> {
    /// Those of a mapping. One that is nested in it stands for names with dots.
    pub fn of(map: &Setting<'a>) -> Self {
        let mut all = Self { entries: BTreeMap::new(), home: (map.clone(), String::new()) };
        all.add("", map);
        all
    }

    fn add(&mut self, prefix: &str, map: &Setting<'a>) {
        for (key, value) in map.entries() {
            match value.is_map() {
                true => self.add(&format!("{prefix}{key}."), &value),
                false => self.put(&format!("{prefix}{key}"), value),
            }
        }
    }

    pub fn put(&mut self, key: &str, value: Setting<'a>) {
        if value.is_given() {
            self.entries.entry(key.into()).or_default().push(value);
        }
    }

    /// Those that begin with `prefix`, without it.
    pub fn under(&self, prefix: &str) -> Self {
        let begun = self.entries.range(prefix.to_owned()..);
        let entries = begun.map_while(|(key, layers)| Some((key.strip_prefix(prefix)?.to_owned(), layers.clone())));
        Self { entries: entries.collect(), home: (self.home.0.clone(), format!("{}{prefix}", self.home.1)) }
    }

    pub fn only(&self, wanted: impl Fn(&str) -> bool) -> Self {
        let entries = self.entries.iter().filter(|(key, _)| wanted(key)).map(|(key, it)| (key.clone(), it.clone()));
        Self { entries: entries.collect(), home: self.home.clone() }
    }

    /// These, over the `lower` ones.
    pub fn over(mut self, lower: &Self) -> Self {
        for (key, layers) in &lower.entries {
            self.entries.entry(key.clone()).or_default().splice(..0, layers.iter().cloned());
        }
        self
    }

    /// These, under the `upper` ones.
    pub fn below(self, upper: &Self) -> Self {
        Self { home: self.home.clone(), ..upper.clone().over(&self) }
    }

    pub fn get(&self, key: &str) -> Setting<'a> {
        self.home.0.reading.vocabulary.borrow_mut().insert(key.into());
        let layers = self.entries.get(key).map_or(&[][..], Vec::as_slice);
        layers.iter().for_each(Setting::settle);
        layers.last().cloned().unwrap_or_else(|| self.home.0.absent(&format!("{}{key}", self.home.1)))
    }

    /// Those that nothing has read or remarked on.
    pub fn rest(&self) -> impl Iterator<Item = (&str, &Setting<'a>)> {
        let all = self.entries.iter().flat_map(|(key, layers)| layers.iter().map(move |it| (key.as_str(), it)));
        all.filter(|(_, setting)| !setting.is_settled())
    }

    /// Says of each of the rest why it has no effect. Java passes over a name that it does not know, and so does this,
    /// unless it is nearly one that matters.
    pub fn explain_rest(&self, idle: &Idle) {
        let vocabulary = self.home.0.reading.vocabulary.borrow().clone();
        let reasons = || {
            idle.iter().chain(client::IDLE).flat_map(|(keys, why)| keys.split_whitespace().map(move |it| (it, *why)))
        };
        for (key, setting) in self.rest() {
            let strip = |key: &&'_ str| ROLES.iter().find_map(|role| key.starts_with(role).then_some(role.len()));
            let names = Vec::from_iter(std::iter::successors(Some(key), |key| Some(&key[strip(key)?..])));
            let is_near = |known: &&String| {
                let slips = if known.len() < 12 { 1 } else { 2 };
                names
                    .iter()
                    .any(|name| name.len() < 100 && strsim::damerau_levenshtein(&name.to_lowercase(), known) <= slips)
            };
            let of_family =
                |(family, _): &(&str, _)| family.ends_with('.') && names.iter().any(|it| it.starts_with(family));
            if let Some((_, why)) = reasons().find(|(idle, _)| names.contains(idle)) {
                setting.ignore(why);
            } else if names.iter().any(|name| vocabulary.contains(*name)) {
                setting.ignore("it is not read in this place; give it to the source's consumer or the target's producer, in whose place Kampa connects");
            } else if let Some(meant) = vocabulary.iter().find(is_near) {
                setting.wrong(&format!("unknown property; did you mean {meant}?"));
            } else if !key.contains('.') || setting.json().as_str().is_some_and(|value| value.trim().is_empty()) {
                setting
                    .ignore_nameless("it is no property; if it continues the line above, end that one in a backslash");
            } else {
                setting.ignore(reasons().find(of_family).map_or("Kampa does not know it", |(_, why)| why));
            }
        }
    }
}

/// The parts of a list with commas between them.
pub fn list<'a>(at: &Setting<'a>) -> Option<Vec<&'a str>> {
    if at.is_list() {
        return Some(at.items().iter().filter_map(Setting::word).collect());
    }
    Some(at.text()?.split(',').map(str::trim).filter(|part| !part.is_empty()).collect())
}

/// Refuses a class of the user's own. Those of these `known` names, in any package, do what Kampa does anyway.
pub fn refuse_class(at: &Setting<'_>, known: &[&str], why: &str) {
    let is_known = |class: &&str| known.contains(&class.rsplit('.').next().unwrap_or_default());
    if !list(at).unwrap_or_default().iter().all(is_known) {
        at.refuse(&format!("Kampa runs no Java; {why}"));
    }
}
