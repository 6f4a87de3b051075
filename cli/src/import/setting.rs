//! Typed access to the settings of another tool's file.
//!
//! An accessor of [`Setting`] records a finding when the value is invalid and returns `None`, so a tool's reader has no
//! error handling of its own and one run reports every error. The accessors also record which keys were asked for, so
//! that all other keys can be reported as unknown. The only I/O is to read a file that a setting names.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashMap, HashSet},
    fs::File,
    io,
    ops::RangeInclusive,
    path::Path,
};

use kampa_crds::{
    limits::{FILE_BYTES, read_at_most},
    validation::nearest,
};
use serde_json::Value;

use super::finding::{Finding, Severity};
use crate::document::{
    diagnostic::Diagnostic,
    node::{Node, NodeValue},
};

const MISSING: &str = "missing; add it";

/// Reads a file that a setting names. Without `local_access`, every file counts as not found.
pub fn read_file(path: &Path, local_access: bool) -> io::Result<Vec<u8>> {
    if !local_access {
        return Err(io::ErrorKind::NotFound.into());
    }
    read_at_most(File::open(path)?, FILE_BYTES)?.ok_or(io::ErrorKind::FileTooLarge.into())
}

/// What has been read of one document so far, and what was found. All of its [`Setting`]s share this state.
#[derive(Default)]
pub struct DocumentReader {
    /// Whether a setting may refer to a local file.
    pub local_access: bool,
    findings: RefCell<Vec<Finding>>,
    /// The keys that each mapping was asked for. A node is identified by its address, which is never dereferenced.
    asked: RefCell<HashMap<*const Node, BTreeSet<String>>>,
    /// The nodes that were read or reported as a whole, and need no check for unknown keys.
    handled: RefCell<HashSet<*const Node>>,
    /// The name of every Java property that was asked for, to tell a misspelt property from an unknown one.
    pub known_properties: RefCell<BTreeSet<String>>,
}

impl DocumentReader {
    pub fn new(local_access: bool) -> Self {
        Self { local_access, ..Self::default() }
    }

    pub fn root<'a>(&'a self, node: &'a Node) -> Setting<'a> {
        Setting { reader: self, node, given: true, path: String::new() }
    }

    /// Runs `read`, and returns the errors that it found instead of recording them. Lesser findings are recorded.
    pub fn capture_errors(&self, read: impl FnOnce()) -> Vec<Diagnostic> {
        let earlier = self.findings.take();
        read();
        let mut errors = Vec::new();
        for finding in self.findings.replace(earlier) {
            if finding.severity == Severity::Error {
                errors.push(finding.diagnostic);
            } else {
                self.findings.borrow_mut().push(finding);
            }
        }
        errors
    }

    pub fn finish(self) -> Vec<Finding> {
        self.findings.into_inner()
    }
}

/// One key or list item of a document, which the file may or may not give.
#[derive(Clone)]
pub struct Setting<'a> {
    pub reader: &'a DocumentReader,
    /// The setting's node. For a key that is absent, the node of its nearest parent, which gives a finding its line.
    node: &'a Node,
    /// False if the key is absent or its value is null.
    given: bool,
    /// The path that findings show, such as `routes[0].compression`.
    path: String,
}

impl<'a> Setting<'a> {
    pub fn is_given(&self) -> bool {
        self.given
    }

    pub fn value(&self) -> Option<&'a NodeValue> {
        self.given.then_some(&self.node.value)
    }

    pub fn is_map(&self) -> bool {
        matches!(self.value(), Some(NodeValue::Map(_)))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value(), Some(NodeValue::List(_)))
    }

    pub fn json(&self) -> Value {
        if self.given { self.node.to_json() } else { Value::Null }
    }

    /// Chooses between two names for one setting. This one wins if it is given, and `other` is then reported as
    /// ignored.
    pub fn or(self, other: Self) -> Self {
        if self.given {
            other.ignore(&format!("{} is given too", self.path));
        }
        if self.given || !other.given { self } else { other }
    }

    /// A child of this setting that is not given.
    pub fn absent(&self, key: &str) -> Self {
        let path = if self.path.is_empty() { key.into() } else { format!("{}.{key}", self.path) };
        Self { given: false, path, ..*self }
    }

    fn child(&self, key: &str, node: &'a Node) -> Self {
        Self { node, given: !node.is_null(), ..self.absent(key) }
    }

    /// The entries of a mapping. An empty list counts as an empty mapping, because Erlang writes one as `[]`.
    fn map_entries(&self) -> &'a [(String, Node)] {
        match self.value() {
            Some(NodeValue::Map(entries)) => return entries,
            Some(NodeValue::List(items)) if items.is_empty() => {}
            _ => self.invalid("give a mapping of names to values"),
        }
        &[]
    }

    /// The child at `key`, which from now on counts as a known key of this mapping.
    pub fn get(&self, key: &str) -> Self {
        if self.given {
            self.reader.asked.borrow_mut().entry(self.node).or_default().insert(key.into());
        }
        let found = self.map_entries().iter().find(|(name, _)| name == key);
        found.map_or_else(|| self.absent(key), |(_, node)| self.child(key, node))
    }

    /// The entries of a mapping whose keys the user chooses, such as the names of clusters.
    pub fn entries(&self) -> Vec<(&'a str, Self)> {
        self.map_entries().iter().map(|(key, node)| (key.as_str(), self.child(key, node))).collect()
    }

    /// The items of a list.
    pub fn items(&self) -> Vec<Self> {
        let Some(NodeValue::List(items)) = self.value() else {
            self.invalid("give a list, such as [a, b]");
            return Vec::new();
        };
        let item = |(index, node): (usize, &'a Node)| Self {
            node,
            given: !node.is_null(),
            path: format!("{}[{index}]", self.path),
            ..*self
        };
        items.iter().enumerate().map(item).collect()
    }

    /// Reports an error if the setting is missing, empty or blank.
    pub fn required(&self) -> &Self {
        match self.value() {
            None => self.report(Severity::Error, MISSING),
            Some(NodeValue::List(items)) if items.is_empty() => {
                self.invalid("the list is empty; give at least one item")
            }
            Some(NodeValue::Map(entries)) if entries.is_empty() => {
                self.invalid("the mapping is empty; give at least one entry")
            }
            Some(NodeValue::Scalar(_, text)) if text.trim().is_empty() => {
                self.invalid("the value is blank; give a value")
            }
            _ => {}
        }
        self
    }

    /// A scalar, exactly as it was written.
    pub fn text(&self) -> Option<&'a str> {
        if let NodeValue::Scalar(_, text) = self.value()? {
            return Some(text);
        }
        self.invalid("give a single value, in quotes if it has brackets or a colon");
        None
    }

    /// A scalar without the white space around it, or `None` if it is blank.
    pub fn trimmed(&self) -> Option<&'a str> {
        self.text().map(str::trim).filter(|text| !text.is_empty())
    }

    /// Parses the trimmed text. If `parse` fails, reports an error that asks for `expected`.
    pub fn parse<T>(&self, expected: &str, parse: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let parsed = parse(self.trimmed()?);
        if parsed.is_none() {
            self.invalid(&format!("give {expected}"));
        }
        parsed
    }

    pub fn boolean(&self) -> Option<bool> {
        self.parse("true or false", |text| self.json().as_bool().or(text.to_lowercase().parse().ok()))
    }

    pub fn integer(&self, range: RangeInclusive<i64>) -> Option<i64> {
        let upper = if *range.end() < i64::MAX { format!("to {}", range.end()) } else { "on".into() };
        let number = |text: &str| text.parse().ok().or(self.json().as_i64()).filter(|number| range.contains(number));
        self.parse(&format!("a whole number from {} {upper}", range.start()), number)
    }

    /// The value that `choices` pairs with the text, ignoring case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let find =
            |text: &str| choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, value)| *value);
        self.parse(&format!("one of {}", names.join(", ")), find)
    }

    /// A topic name that Kafka would accept.
    pub fn topic(&self) -> Option<&'a str> {
        let is_legal = |name: &&str| {
            name.len() <= 249 && ![".", ".."].contains(name) && name.chars().all(kampa_crds::routing::is_legal)
        };
        self.parse("a topic's name, of up to 249 letters, digits, '.', '_' and '-'", |text| Some(text).filter(is_legal))
    }

    /// Resolves a reference to something that the file defines elsewhere, such as a cluster, by its exact name.
    pub fn lookup<'k, T>(&self, known: &'k [(&str, T)]) -> Option<&'k T> {
        let wanted = self.trimmed()?;
        if let Some((_, value)) = known.iter().find(|(name, _)| *name == wanted) {
            return Some(value);
        }
        let names = Vec::from_iter(known.iter().map(|(name, _)| *name));
        let fix = match nearest(wanted, names.iter().copied()) {
            Some(meant) => format!("did you mean {meant}?"),
            None => format!("give one of {}", names.join(", ")),
        };
        self.invalid(&format!("{wanted} is not defined; {fix}"));
        None
    }

    /// Reads the file at `path`, which this setting names. A failure is reported at this setting.
    pub fn file(&self, path: &Path) -> Option<Vec<u8>> {
        read_file(path, self.reader.local_access)
            .inspect_err(|error| {
                self.report(Severity::MissingFile, &format!("cannot read the file that it names: {error}"))
            })
            .ok()
    }

    /// The position of this setting, as a diagnostic with an empty message.
    pub fn location(&self) -> Diagnostic {
        self.diagnostic("")
    }

    fn diagnostic(&self, message: &str) -> Diagnostic {
        Diagnostic {
            field: Some(self.path.clone()).filter(|path| !path.is_empty()),
            ..Diagnostic::at(self.node, message)
        }
    }

    /// Records a finding, whether or not the setting is given.
    pub fn report(&self, severity: Severity, message: &str) {
        self.reader.findings.borrow_mut().push(Finding { diagnostic: self.diagnostic(message), severity });
    }

    pub fn note(&self, message: &str) {
        self.report(Severity::Note, message);
    }

    /// Exempts the setting and all below it from the checks for unknown keys and unread properties.
    pub fn mark_handled(&self) {
        if self.given {
            self.reader.handled.borrow_mut().insert(self.node);
        }
    }

    pub fn is_handled(&self) -> bool {
        !self.given || self.reader.handled.borrow().contains(&(self.node as *const Node))
    }

    /// If the setting is given, reports it as an error.
    pub fn invalid(&self, message: &str) {
        if self.given {
            self.mark_handled();
            self.report(Severity::Error, message);
        }
    }

    /// If the setting is given, reports that Kampa has no equivalent. That is an error, for a setting that cannot be
    /// ignored without changing the data or weakening security.
    pub fn unsupported(&self, why: &str) {
        self.invalid(&format!("it cannot be carried over, as {why}"));
    }

    /// If the setting is given, notes that it has no effect.
    pub fn ignore(&self, why: &str) {
        if self.given {
            self.mark_handled();
            self.note(&format!("it has no effect, as {why}"));
        }
    }

    /// Like [`Self::ignore`], but leaves the key out of the note, because the key could be a piece of a secret.
    pub fn ignore_without_key(&self, why: &str) {
        Self { path: String::new(), ..*self }.ignore(why);
    }

    /// Calls [`Self::ignore`] on the child at each of `keys`, which are separated by white space.
    pub fn ignore_all(&self, keys: &str, why: &str) {
        for key in keys.split_whitespace() {
            self.get(key).ignore(why);
        }
    }

    /// Reports each key of this mapping that was never asked for. Does not look into the values.
    pub fn check_own_keys(&self, severity: Severity) {
        let Some(asked) = self.reader.asked.borrow().get(&(self.node as *const Node)).cloned() else { return };
        for (key, node) in self.node.entries().iter().filter(|(key, _)| !asked.contains(key)) {
            let unknown = self.child(key, node);
            let known = Vec::from_iter(asked.iter().map(String::as_str));
            let meant = nearest(key, known.iter().copied());
            if severity == Severity::Error
                && let Some(meant) = meant
            {
                // A misspelt key is one error. Withdraw the report that the right key is missing.
                let missing = Finding { diagnostic: self.absent(meant).diagnostic(MISSING), severity };
                self.reader.findings.borrow_mut().retain(|finding| *finding != missing);
            }
            let fix = match meant {
                Some(meant) => format!("did you mean {meant}?"),
                None => format!("remove it, or use one of {}", known.join(", ")),
            };
            let effect = if severity == Severity::Note { ", which has no effect" } else { "" };
            unknown.report(severity, &format!("unknown key{effect}; {fix}"));
            unknown.mark_handled();
        }
        self.reader.asked.borrow_mut().remove(&(self.node as *const Node));
    }

    /// Reports an error for each key, at any depth, that was never asked for.
    pub fn check_keys(&self) {
        match self.value().filter(|_| !self.is_handled()) {
            Some(NodeValue::List(_)) => self.items().iter().for_each(Self::check_keys),
            Some(NodeValue::Map(_)) => {
                self.check_own_keys(Severity::Error);
                for (_, child) in self.entries() {
                    child.check_keys();
                }
            }
            _ => {}
        }
    }
}
