//! Walks an expression's syntax tree once, at compile time. It finds which parts of a record the expression reads, and
//! refuses unknown variables and functions, since the CEL library has no checker. No I/O.

use std::collections::{BTreeMap, BTreeSet};

use cel::{
    Context, ExecutionError, IdedExpr, Program,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, operators},
};
use kampa_crds::{limits::EXPRESSION_DEPTH, validation::nearest};

use super::environment::{ENV, ExpressionKind, Variable};

/// A mistake in an expression.
pub struct CheckError {
    /// Where the mistake is, in bytes from the start of the text.
    pub offset: usize,
    pub message: String,
}

/// What an expression reads of a record.
pub struct Analysis {
    pub variables: BTreeSet<Variable>,
    /// For `headers`, `keyJson` and `valueJson`, the entries that are read by a literal name. A map that is used in any
    /// other way, as in `size(headers)`, is removed from here, because all of its entries are needed.
    entries_read: BTreeMap<Variable, Vec<String>>,
    /// True if the expression has a loop, or calls a function that is not an operator.
    pub may_be_expensive: bool,
}

impl Analysis {
    pub fn of(program: &Program, kind: ExpressionKind) -> Result<Self, CheckError> {
        let maps = [Variable::Headers, Variable::KeyJson, Variable::ValueJson];
        let entries_read = maps.map(|map| (map, Vec::new())).into();
        let analysis = Self { variables: BTreeSet::new(), entries_read, may_be_expensive: false };
        let mut visitor = Visitor { program, kind, analysis, locals: Vec::new() };
        visitor.visit(program.expression(), 0)?;
        Ok(visitor.analysis)
    }

    /// The only entries of a map that the expression needs, or `None` if it needs all.
    pub fn entries_read(&self, map: Variable) -> Option<&[String]> {
        self.entries_read.get(&map).map(Vec::as_slice)
    }

    /// The headers that the expression reads, if everything else that it reads is constant within a partition.
    pub fn deciding_headers(&self) -> Option<Vec<String>> {
        use Variable::*;
        if !self.variables.iter().all(|variable| matches!(variable, Topic | Partition | Headers)) {
            return None;
        }
        self.entries_read(Headers).map(Vec::from)
    }
}

struct Visitor<'a> {
    program: &'a Program,
    kind: ExpressionKind,
    analysis: Analysis,
    /// The variables bound by the enclosing macros, such as `tag` in `tags.exists(tag, ...)`. They shadow a record's.
    locals: Vec<&'a str>,
}

impl<'a> Visitor<'a> {
    fn visit(&mut self, node: &'a IdedExpr, depth: usize) -> Result<(), CheckError> {
        if depth > EXPRESSION_DEPTH {
            return Err(self.error_at(node, format!("it nests more than {EXPRESSION_DEPTH} deep; simplify it")));
        }
        if let Some((map, name)) = self.literal_entry(&node.expr) {
            self.analysis.variables.insert(map);
            if let Some(names) = self.analysis.entries_read.get_mut(&map) {
                names.push(name.into());
            }
            return Ok(());
        }
        let parts_of = |entry: &'a EntryExpr| match entry {
            EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
            EntryExpr::StructField(field) => vec![&field.value],
        };
        let children: Vec<&'a IdedExpr> = match &node.expr {
            Expr::Ident(name) => return self.visit_identifier(node, name),
            Expr::Unspecified | Expr::Literal(_) => Vec::new(),
            Expr::Select(select) => vec![&select.operand],
            Expr::List(list) => list.elements.iter().collect(),
            Expr::Map(map) => map.entries.iter().flat_map(|entry| parts_of(&entry.expr)).collect(),
            Expr::Struct(_) => return Err(self.error_at(node, "there are no message types; write a map".into())),
            Expr::Call(call) => self.check_call(node, call)?.into_iter().chain(&call.args).collect(),
            // The parser expands a macro such as `exists` or `map` into a loop.
            Expr::Comprehension(expanded) => {
                self.analysis.may_be_expensive = true;
                self.visit(&expanded.iter_range, depth + 1)?;
                self.visit(&expanded.accu_init, depth + 1)?;
                let outer_locals = self.locals.len();
                self.locals.push(&expanded.iter_var);
                self.locals.push(&expanded.accu_var);
                if let Some(second) = &expanded.iter_var2 {
                    self.locals.push(second);
                }
                for part in [&expanded.loop_cond, &expanded.loop_step, &expanded.result] {
                    self.visit(part, depth + 1)?;
                }
                self.locals.truncate(outer_locals);
                return Ok(());
            }
        };
        children.into_iter().try_for_each(|child| self.visit(child, depth + 1))
    }

    /// The record's variable of this name, if expressions of this kind have one.
    fn variable(&self, name: &str) -> Option<Variable> {
        self.kind.variables().find(|variable| variable.name() == name)
    }

    /// The variable and the name in `map.name`, `map["name"]` or `"name" in map`.
    fn literal_entry(&self, expr: &'a Expr) -> Option<(Variable, &'a str)> {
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
        match &map.expr {
            Expr::Ident(map) if !self.locals.contains(&map.as_str()) => Some((self.variable(map)?, name)),
            _ => None,
        }
    }

    fn visit_identifier(&mut self, node: &IdedExpr, name: &str) -> Result<(), CheckError> {
        if self.locals.contains(&name) {
            return Ok(());
        }
        if let Some(variable) = self.variable(name) {
            self.analysis.variables.insert(variable);
            self.analysis.entries_read.remove(&variable);
            return Ok(());
        }
        // The name of a type, such as `int`.
        if is_declared(node) {
            return Ok(());
        }
        let names = self.kind.variables().map(Variable::name);
        let fix = match nearest(name, names.clone()) {
            Some(meant) => format!("did you mean {meant}?"),
            None => format!("put text in quotes, or use one of {}", names.collect::<Vec<_>>().join(", ")),
        };
        Err(self.error_at(node, format!("there is no variable {name}; {fix}")))
    }

    /// Checks that the called function exists, and that a literal pattern of `matches` is valid. Returns the receiver
    /// of the call, which has yet to be visited, unless it is a namespace such as `base64`.
    fn check_call(&mut self, node: &IdedExpr, call: &'a CallExpr) -> Result<Option<&'a IdedExpr>, CheckError> {
        let receiver = call.target.as_deref();
        // An operator is a call too, with a name such as `_+_`.
        if !call.func_name.starts_with(char::is_alphabetic) {
            return Ok(receiver);
        }
        self.analysis.may_be_expensive = true;
        if call.func_name == "matches"
            && let Some(argument) = call.args.last()
            && let Expr::Literal(LiteralValue::String(pattern)) = &argument.expr
            && regex::Regex::new(pattern.inner()).is_err()
        {
            return Err(self.error_at(argument, "it is not a regular expression in RE2 syntax".into()));
        }
        // Make the same call with null for each argument, and see whether the library knows the function.
        let null = IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Null) };
        let exists_on = |receiver: Option<&IdedExpr>| {
            let probe = CallExpr {
                func_name: call.func_name.clone(),
                target: receiver.cloned().map(Box::new),
                args: vec![null.clone(); call.args.len()],
            };
            is_declared(&IdedExpr { id: 0, expr: Expr::Call(probe) })
        };
        match receiver {
            Some(namespace) if matches!(namespace.expr, Expr::Ident(_)) && exists_on(Some(namespace)) => Ok(None),
            _ if exists_on(receiver.map(|_| &null)) => Ok(receiver),
            _ => Err(self.error_at(node, format!("CEL has no function {} that is called like this", call.func_name))),
        }
    }

    fn error_at(&self, node: &IdedExpr, message: String) -> CheckError {
        let offset = self.program.source_info().offset_for(node.id).map_or(0, |(start, _)| start as usize);
        CheckError { offset, message }
    }
}

/// Whether the library knows the names in `probe`. It tells an unknown name from other failures when it evaluates.
fn is_declared(probe: &IdedExpr) -> bool {
    !matches!(Context::with_env(ENV.clone()).resolve(probe), Err(ExecutionError::UndeclaredReference(_)))
}
