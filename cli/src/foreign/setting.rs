//! One setting of another tool's file. It notes what is wrong as it is read, so that a reader only says what it wants,
//! and it remembers what was asked for, so that no key goes unnoticed.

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

use crate::files::{
    Mistake,
    node::{Node, Shape},
};

const MISSING: &str = "missing; add it";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gravity {
    Note,
    /// One route is left out, and the others can run.
    Discard,
    /// A file that is named is not here.
    Absence,
    /// It is not known where the copy starts.
    Unplaced,
    Mistake,
}

pub type Remark = (Mistake, Gravity);

/// Unless it is `local`, a reading has no files.
pub fn read_file(path: &Path, local: bool) -> io::Result<Vec<u8>> {
    let file = if local { File::open(path) } else { Err(io::ErrorKind::NotFound.into()) };
    read_at_most(file?, FILE_BYTES)?.ok_or(io::ErrorKind::FileTooLarge.into())
}

/// The reading of one document.
#[derive(Default)]
pub struct Reading {
    pub local: bool,
    remarks: RefCell<Vec<Remark>>,
    /// The keys that each mapping was asked for.
    asked: RefCell<HashMap<*const Node, BTreeSet<String>>>,
    /// What needs no further look.
    settled: RefCell<HashSet<*const Node>>,
    /// Every Java property that was asked for.
    pub vocabulary: RefCell<BTreeSet<String>>,
}

impl Reading {
    pub fn new(local: bool) -> Self {
        Self { local, ..Self::default() }
    }

    pub fn root<'a>(&'a self, node: &'a Node) -> Setting<'a> {
        Setting { reading: self, place: node, given: true, path: String::new() }
    }

    /// Runs `read`, and takes the mistakes that it found out of the reading.
    pub fn apart(&self, read: impl FnOnce()) -> Vec<Mistake> {
        let before = self.remarks.take();
        read();
        let (mistakes, rest): (Vec<_>, _) =
            self.remarks.replace(before).into_iter().partition(|it| it.1 == Gravity::Mistake);
        self.remarks.borrow_mut().extend::<Vec<_>>(rest);
        mistakes.into_iter().map(|(mistake, _)| mistake).collect()
    }

    pub fn finish(self) -> Vec<Remark> {
        self.remarks.into_inner()
    }
}

#[derive(Clone)]
pub struct Setting<'a> {
    pub reading: &'a Reading,
    /// Its node or, if it has none, the nearest around it.
    place: &'a Node,
    given: bool,
    path: String,
}

impl<'a> Setting<'a> {
    pub fn is_given(&self) -> bool {
        self.given
    }

    pub fn shape(&self) -> Option<&'a Shape> {
        self.given.then_some(&self.place.shape)
    }

    pub fn is_map(&self) -> bool {
        matches!(self.shape(), Some(Shape::Map(_)))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.shape(), Some(Shape::List(_)))
    }

    pub fn json(&self) -> Value {
        if self.given { self.place.to_json() } else { Value::Null }
    }

    /// This one or, unless it is given, the other, which has no effect beside it.
    pub fn or(self, other: Self) -> Self {
        if self.given {
            other.ignore(&format!("{} is given too", self.path));
        }
        if self.given || !other.given { self } else { other }
    }

    /// A setting in this one that is not given.
    pub fn absent(&self, key: &str) -> Self {
        let path = if self.path.is_empty() { key.into() } else { format!("{}.{key}", self.path) };
        Self { given: false, path, ..*self }
    }

    fn child(&self, key: &str, node: &'a Node) -> Self {
        Self { place: node, given: !node.is_null(), ..self.absent(key) }
    }

    /// A mapping's entries. Erlang writes an empty one as `[]`.
    fn map(&self) -> &'a [(String, Node)] {
        match self.shape() {
            Some(Shape::Map(entries)) => return entries,
            Some(Shape::List(items)) if items.is_empty() => {}
            _ => self.wrong("give a mapping of names to values"),
        }
        &[]
    }

    pub fn get(&self, key: &str) -> Self {
        if self.given {
            self.reading.asked.borrow_mut().entry(self.place).or_default().insert(key.into());
        }
        let found = self.map().iter().find(|(name, _)| name == key);
        found.map_or_else(|| self.absent(key), |(_, node)| self.child(key, node))
    }

    /// The entries of a mapping whose keys are the user's to choose.
    pub fn entries(&self) -> Vec<(&'a str, Self)> {
        self.map().iter().map(|(key, node)| (key.as_str(), self.child(key, node))).collect()
    }

    pub fn items(&self) -> Vec<Self> {
        let Some(Shape::List(items)) = self.shape() else {
            self.wrong("give a list, such as [a, b]");
            return Vec::new();
        };
        let item = |(index, node): (usize, &'a Node)| Self {
            place: node,
            given: !node.is_null(),
            path: format!("{}[{index}]", self.path),
            ..*self
        };
        items.iter().enumerate().map(item).collect()
    }

    /// Says so if it is not given, or is empty.
    pub fn need(&self) -> &Self {
        match self.shape() {
            None => self.remark(Gravity::Mistake, MISSING),
            Some(Shape::List(items)) if items.is_empty() => self.wrong("it is empty; give at least one"),
            Some(Shape::Map(entries)) if entries.is_empty() => self.wrong("it is empty; give at least one entry"),
            Some(Shape::Scalar(_, text)) if text.trim().is_empty() => self.wrong("it is blank; give a value"),
            _ => {}
        }
        self
    }

    /// Just as it was written.
    pub fn text(&self) -> Option<&'a str> {
        if let Shape::Scalar(_, text) = self.shape()? {
            return Some(text);
        }
        self.wrong("give a single value, in quotes if it has brackets or a colon");
        None
    }

    /// Without the space around it. A blank one is not given.
    pub fn word(&self) -> Option<&'a str> {
        self.text().map(str::trim).filter(|word| !word.is_empty())
    }

    /// What `parse` makes of the word, which must be `expected`.
    pub fn parse<T>(&self, expected: &str, parse: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let parsed = parse(self.word()?);
        if parsed.is_none() {
            self.wrong(&format!("give {expected}"));
        }
        parsed
    }

    pub fn boolean(&self) -> Option<bool> {
        self.parse("true or false", |word| self.json().as_bool().or(word.to_lowercase().parse().ok()))
    }

    pub fn integer(&self, range: RangeInclusive<i64>) -> Option<i64> {
        let most = if *range.end() < i64::MAX { format!("to {}", range.end()) } else { "on".into() };
        let number = |word: &str| word.parse().ok().or(self.json().as_i64()).filter(|number| range.contains(number));
        self.parse(&format!("a whole number from {} {most}", range.start()), number)
    }

    /// What goes with the word, whose case does not matter.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let find = |word: &str| choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, it)| *it);
        self.parse(&format!("one of {}", names.join(", ")), find)
    }

    pub fn topic(&self) -> Option<&'a str> {
        let is_legal = |name: &&str| {
            name.len() <= 249 && ![".", ".."].contains(name) && name.chars().all(kampa_crds::routing::is_legal)
        };
        self.parse("a topic's name, of up to 249 letters, digits, '.', '_' and '-'", |word| Some(word).filter(is_legal))
    }

    /// Which of the `known` names this is.
    pub fn among<'k, T>(&self, known: &'k [(&str, T)]) -> Option<&'k T> {
        let (word, names) = (self.word()?, Vec::from_iter(known.iter().map(|(name, _)| *name)));
        let found = known.iter().find(|(name, _)| *name == word);
        if found.is_none() {
            let fix = nearest(word, names.iter().copied()).map(|meant| format!("did you mean {meant}?"));
            self.wrong(&format!(
                "{word} is not defined; {}",
                fix.unwrap_or(format!("give one of {}", names.join(", ")))
            ));
        }
        found.map(|(_, it)| it)
    }

    /// The content of the file at `path`, which this names.
    pub fn file(&self, path: &Path) -> Option<Vec<u8>> {
        read_file(path, self.reading.local)
            .inspect_err(|error| self.remark(Gravity::Absence, &format!("cannot read the file that it names: {error}")))
            .ok()
    }

    pub fn spot(&self, message: &str) -> Mistake {
        Mistake { field: Some(self.path.clone()).filter(|path| !path.is_empty()), ..Mistake::at(self.place, message) }
    }

    pub fn remark(&self, gravity: Gravity, message: &str) {
        self.reading.remarks.borrow_mut().push((self.spot(message), gravity));
    }

    pub fn note(&self, message: &str) {
        self.remark(Gravity::Note, message);
    }

    pub fn settle(&self) {
        if self.given {
            self.reading.settled.borrow_mut().insert(self.place);
        }
    }

    pub fn is_settled(&self) -> bool {
        !self.given || self.reading.settled.borrow().contains(&(self.place as *const Node))
    }

    /// If it is given, it is a mistake.
    pub fn wrong(&self, message: &str) {
        if self.given {
            self.settle();
            self.remark(Gravity::Mistake, message);
        }
    }

    /// If it is given, ignoring it would change the data or weaken security.
    pub fn refuse(&self, why: &str) {
        self.wrong(&format!("it cannot be carried over, as {why}"));
    }

    /// If it is given, it has no effect.
    pub fn ignore(&self, why: &str) {
        if self.given {
            self.settle();
            self.note(&format!("it has no effect, as {why}"));
        }
    }

    /// The same without its name, which could be a secret.
    pub fn ignore_nameless(&self, why: &str) {
        Self { path: String::new(), ..*self }.ignore(why);
    }

    /// The same for each of the `keys`, which have spaces between them.
    pub fn ignore_all(&self, keys: &str, why: &str) {
        keys.split_whitespace().for_each(|key| self.get(key).ignore(why));
    }

    /// Remarks on each key in this mapping that was never asked for.
    pub fn check_own_keys(&self, gravity: Gravity) {
        let Some(asked) = self.reading.asked.borrow().get(&(self.place as *const Node)).cloned() else { return };
        for (key, node) in self.place.entries().iter().filter(|(key, _)| !asked.contains(key)) {
            let (stranger, known) = (self.child(key, node), Vec::from_iter(asked.iter().map(String::as_str)));
            let meant = nearest(key, known.iter().copied());
            let lacking = meant.map(|meant| (self.absent(meant).spot(MISSING), Gravity::Mistake));
            if gravity == Gravity::Mistake {
                self.reading.remarks.borrow_mut().retain(|remark| Some(remark) != lacking.as_ref());
            }
            let fix = meant
                .map_or(format!("remove it, or use one of {}", known.join(", ")), |it| format!("did you mean {it}?"));
            let effect = if gravity == Gravity::Note { ", which has no effect" } else { "" };
            stranger.remark(gravity, &format!("unknown key{effect}; {fix}"));
            stranger.settle();
        }
        self.reading.asked.borrow_mut().remove(&(self.place as *const Node));
    }

    /// Each key that was never asked for, at any depth, is a mistake.
    pub fn check_keys(&self) {
        match self.shape().filter(|_| !self.is_settled()) {
            Some(Shape::List(_)) => self.items().iter().for_each(Self::check_keys),
            Some(Shape::Map(_)) => {
                self.check_own_keys(Gravity::Mistake);
                self.entries().iter().for_each(|(_, inner)| inner.check_keys());
            }
            _ => {}
        }
    }
}
