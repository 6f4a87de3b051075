//! What an expression reads of a record, and whether it names anything that does not exist.

use std::collections::{BTreeMap, BTreeSet};

use cel::{
    Context, ExecutionError, IdedExpr, Program,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, operators},
};
use kampa_crds::{limits::EXPRESSION_DEPTH, validation::nearest};

use super::{ENV, Purpose};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variable {
    Topic,
    Partition,
    Offset,
    Timestamp,
    Key,
    KeyBytes,
    KeyJson,
    Value,
    ValueBytes,
    ValueJson,
    Headers,
    Partitions,
}

const VARIABLES: [(Variable, &str); 12] = [
    (Variable::Topic, "topic"),
    (Variable::Partition, "partition"),
    (Variable::Offset, "offset"),
    (Variable::Timestamp, "timestamp"),
    (Variable::Key, "key"),
    (Variable::KeyBytes, "keyBytes"),
    (Variable::KeyJson, "keyJson"),
    (Variable::Value, "value"),
    (Variable::ValueBytes, "valueBytes"),
    (Variable::ValueJson, "valueJson"),
    (Variable::Headers, "headers"),
    (Variable::Partitions, "partitions"),
];

impl Variable {
    pub fn name(self) -> &'static str {
        VARIABLES[self as usize].1
    }
}

/// Where in the text something is wrong, and what.
type Mistake = (usize, String);

pub struct Reading {
    pub variables: BTreeSet<Variable>,
    /// For each map, the entries that it reads, if it spells out the name of each.
    names: BTreeMap<Variable, Vec<String>>,
    /// Whether it has a loop, or calls a function that is no operator.
    pub computes: bool,
}

impl Reading {
    pub fn of(program: &Program, purpose: Purpose) -> Result<Self, Mistake> {
        let names = [Variable::Headers, Variable::KeyJson, Variable::ValueJson].map(|map| (map, Vec::new())).into();
        let reading = Self { variables: BTreeSet::new(), names, computes: false };
        let mut walk = Walk { program, purpose, reading, locals: Vec::new() };
        walk.visit(program.expression(), 0).map(|()| walk.reading)
    }

    /// The only entries of a map that need to be there, unless all do.
    pub fn names(&self, map: Variable) -> Option<&[String]> {
        self.names.get(&map).map(Vec::as_slice)
    }

    /// The headers that it reads, if nothing else that it reads differs within a partition.
    pub fn only_headers(&self) -> Option<Vec<String>> {
        let steady = |it: &Variable| matches!(it, Variable::Topic | Variable::Partition | Variable::Headers);
        self.names(Variable::Headers).filter(|_| self.variables.iter().all(steady)).map(Vec::from)
    }
}

struct Walk<'a> {
    program: &'a Program,
    purpose: Purpose,
    reading: Reading,
    /// The variables of the macros that the walk is in.
    locals: Vec<&'a str>,
}

impl<'a> Walk<'a> {
    fn known(&self) -> impl Iterator<Item = (Variable, &'static str)> + Clone + use<> {
        let placing = self.purpose == Purpose::Partition;
        VARIABLES.into_iter().filter(move |(variable, _)| placing || *variable != Variable::Partitions)
    }

    fn visit(&mut self, node: &'a IdedExpr, depth: usize) -> Result<(), Mistake> {
        if depth > EXPRESSION_DEPTH {
            return Err(self.mistake(node, format!("it nests more than {EXPRESSION_DEPTH} deep; simplify it")));
        }
        if let Some((map, name)) = self.entry(&node.expr) {
            self.reading.variables.insert(map);
            self.reading.names.entry(map).and_modify(|names| names.push(name.into()));
            return Ok(());
        }
        let entry = |entry: &'a EntryExpr| match entry {
            EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
            EntryExpr::StructField(field) => vec![&field.value],
        };
        let parts: Vec<&'a IdedExpr> = match &node.expr {
            Expr::Ident(name) => return self.name(node, name),
            Expr::Unspecified | Expr::Literal(_) => Vec::new(),
            Expr::Select(select) => vec![&select.operand],
            Expr::List(list) => list.elements.iter().collect(),
            Expr::Map(map) => map.entries.iter().flat_map(|it| entry(&it.expr)).collect(),
            Expr::Struct(_) => return Err(self.mistake(node, "there are no message types; write a map".into())),
            Expr::Call(call) => self.function(node, call)?.into_iter().chain(&call.args).collect(),
            Expr::Comprehension(it) => {
                self.reading.computes = true;
                [&it.iter_range, &it.accu_init].into_iter().try_for_each(|part| self.visit(part, depth + 1))?;
                let outer = self.locals.len();
                self.locals.extend([&it.iter_var, &it.accu_var].into_iter().chain(&it.iter_var2).map(String::as_str));
                [&it.loop_cond, &it.loop_step, &it.result].into_iter().try_for_each(|it| self.visit(it, depth + 1))?;
                self.locals.truncate(outer);
                return Ok(());
            }
        };
        parts.into_iter().try_for_each(|part| self.visit(part, depth + 1))
    }

    /// The variable and the name in `map.name`, `map["name"]` or `"name" in map`.
    fn entry(&self, expr: &'a Expr) -> Option<(Variable, &'a str)> {
        let (map, name) = match expr {
            Expr::Select(select) => (&*select.operand, select.field.as_str()),
            Expr::Call(CallExpr { func_name, target: None, args }) => match (func_name.as_str(), &args[..]) {
                (operators::INDEX, [map, name]) | (operators::IN, [name, map]) => {
                    let Expr::Literal(LiteralValue::String(name)) = &name.expr else { return None };
                    (map, name.inner())
                }
                _ => return None,
            },
            _ => return None,
        };
        let is_map = |known: &str| matches!(&map.expr, Expr::Ident(it) if it == known) && !self.locals.contains(&known);
        self.known().find(|(_, known)| is_map(known)).map(|(variable, _)| (variable, name))
    }

    fn name(&mut self, node: &IdedExpr, name: &str) -> Result<(), Mistake> {
        match self.known().find(|(_, known)| *known == name) {
            _ if self.locals.contains(&name) => {}
            Some((variable, _)) => {
                self.reading.variables.insert(variable);
                self.reading.names.remove(&variable);
            }
            // A type.
            None if is_declared(node) => {}
            None => {
                let names = self.known().map(|(_, name)| name);
                let fix = match nearest(name, names.clone()) {
                    Some(meant) => format!("did you mean {meant}?"),
                    None => format!("put text in quotes, or use one of {}", names.collect::<Vec<_>>().join(", ")),
                };
                return Err(self.mistake(node, format!("there is no variable {name}; {fix}")));
            }
        }
        Ok(())
    }

    /// Returns what the function is called on, unless that is a namespace such as `base64`.
    fn function(&mut self, node: &IdedExpr, call: &'a CallExpr) -> Result<Option<&'a IdedExpr>, Mistake> {
        self.reading.computes |= call.func_name.starts_with(char::is_alphabetic);
        if let ("matches", Some(last @ IdedExpr { expr: Expr::Literal(LiteralValue::String(pattern)), .. })) =
            (&*call.func_name, call.args.last())
            && regex::Regex::new(pattern.inner()).is_err()
        {
            return Err(self.mistake(last, "it is not a regular expression in RE2 syntax".into()));
        }
        let null = IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Null) };
        let exists = |target: Option<&IdedExpr>| {
            let (target, args) = (target.cloned().map(Box::new), vec![null.clone(); call.args.len()]);
            is_declared(&IdedExpr {
                id: 0,
                expr: Expr::Call(CallExpr { func_name: call.func_name.clone(), target, args }),
            })
        };
        match call.target.as_deref() {
            target if !call.func_name.starts_with(char::is_alphabetic) => Ok(target),
            Some(target) if matches!(target.expr, Expr::Ident(_)) && exists(Some(target)) => Ok(None),
            target if exists(target.map(|_| &null)) => Ok(target),
            _ => Err(self.mistake(node, format!("CEL has no function {} that is called like this", call.func_name))),
        }
    }

    fn mistake(&self, node: &IdedExpr, message: String) -> Mistake {
        (self.program.source_info().offset_for(node.id).map_or(0, |(start, _)| start as usize), message)
    }
}

/// The library has no checker, but tells an unknown name from other failures when it evaluates.
fn is_declared(probe: &IdedExpr) -> bool {
    !matches!(Context::with_env(ENV.clone()).resolve(probe), Err(ExecutionError::UndeclaredReference(_)))
}
