//! Compiles CEL expressions, and evaluates them on one record at a time. No I/O.
//!
//! - `environment` lists the functions and variables that exist.
//! - `analysis` checks an expression's names, and finds which variables it uses.
//! - `values` computes only those variables for each record.
//! - `filter_cache` skips the evaluation of a filter on headers that it has seen before.

mod analysis;
mod environment;
mod filter_cache;
mod values;

use std::{fmt, sync::Arc, thread};

use analysis::{Analysis, CheckError};
use cel::{Context, ExecutionError, Program, Value};
pub use environment::ExpressionKind;
use environment::{ENV, Variable};
pub use filter_cache::FilterCache;
use kampa_crds::{Reason, validation::Violation};
use kampa_kafka::batch::{Field, Message};
pub use values::RecordContext;

use crate::{error::ProcessError, panics::catch_panic};

/// The parser recurses for each operator in a chain such as `1+1+1`, so it runs on a thread with a stack of this size.
const PARSER_STACK_BYTES: usize = 256 << 20;

const NOT_A_BOOLEAN: &str = "the result is neither true nor false";
const NOT_AN_INTEGER: &str = "the result is not an integer";

/// A compiled expression.
pub struct Expression {
    kind: ExpressionKind,
    text: String,
    program: Program,
    analysis: Analysis,
    /// The headers that decide the result within a partition, if nothing else does. See [`FilterCache`].
    deciding_headers: Option<Vec<String>>,
}

impl Expression {
    pub fn compile(kind: ExpressionKind, text: &str) -> Result<Self, Violation> {
        let compiled = thread::scope(|scope| {
            let builder = thread::Builder::new().stack_size(PARSER_STACK_BYTES);
            let parser = builder.spawn_scoped(scope, || catch_panic(|| Self::parse_and_check(kind, text))).ok()?;
            parser.join().ok()?
        });
        let compiled = compiled.unwrap_or_else(|| Err("it cannot be compiled".into()));
        compiled.map_err(|message| Violation { field: kind.field().into(), message })
    }

    fn parse_and_check(kind: ExpressionKind, text: &str) -> Result<Self, String> {
        let program = ENV.compile(text).map_err(|errors| match errors.errors.first() {
            // The library's message for this error is a dump of its own data.
            Some(error) if error.msg.contains("Recursion limit") => "it nests too deeply; simplify it".into(),
            Some(error) if error.pos.0 > 0 => with_position(error.pos.0 as usize, error.pos.1 as usize, &error.msg),
            _ => "it nests too deeply, or is not CEL; simplify it".into(),
        })?;
        let analysis = Analysis::of(&program, kind).map_err(|CheckError { offset, message }| {
            let before = &text[..text.floor_char_boundary(offset)];
            let line = before.matches('\n').count() + 1;
            let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
            with_position(line, column, &message)
        })?;
        let expression =
            Self { kind, text: text.into(), program, deciding_headers: analysis.deciding_headers(), analysis };
        expression.check_constant()?;
        Ok(expression)
    }

    /// Evaluates an expression that uses no variable. If that fails, it would fail on every record, so the spec is
    /// refused.
    fn check_constant(&self) -> Result<(), String> {
        // The operator compiles expressions too, so nothing is run that could take much time or memory.
        if !self.analysis.variables.is_empty() || self.analysis.may_be_expensive {
            return Ok(());
        }
        let result = self.program.execute(&Context::with_env(ENV.clone())).map_err(|error| self.describe(&error))?;
        match (self.kind, result) {
            (ExpressionKind::Filter, Value::Bool(_)) => Ok(()),
            (ExpressionKind::Filter, _) => Err(NOT_A_BOOLEAN.into()),
            (ExpressionKind::Partition, Value::Int(_) | Value::UInt(_)) => Ok(()),
            (ExpressionKind::Partition, _) => Err(NOT_AN_INTEGER.into()),
            (ExpressionKind::Key | ExpressionKind::Value, _) => Ok(()),
        }
    }

    pub fn reads_key(&self) -> bool {
        use Variable::*;
        self.analysis.variables.iter().any(|variable| matches!(variable, Key | KeyBytes | KeyJson))
    }

    /// Whether the expression reads fields of the key or the value, which may take a schema to decode.
    pub fn decodes_payloads(&self) -> bool {
        self.analysis.variables.iter().any(|variable| matches!(variable, Variable::KeyJson | Variable::ValueJson))
    }

    /// Whether the result is the same for all records of a topic that have the same key.
    pub fn depends_only_on_key(&self) -> bool {
        use Variable::*;
        self.analysis.variables.iter().all(|variable| matches!(variable, Key | KeyBytes | KeyJson | Topic | Partitions))
    }

    /// Evaluates a filter, and returns whether the record is kept.
    pub fn evaluate_filter(
        &self,
        context: &RecordContext<'_>,
        message: &Message<'_>,
        cache: &mut FilterCache,
    ) -> Result<bool, ProcessError> {
        let evaluate = || match self.evaluate(context, message)? {
            Value::Bool(kept) => Ok(kept),
            _ => Err(self.refuse(NOT_A_BOOLEAN)),
        };
        match &self.deciding_headers {
            Some(names) => cache.get_or_evaluate(names, message, evaluate),
            None => evaluate(),
        }
    }

    /// Evaluates a new key or value. Null, a string and bytes are used as they are, and any other result as JSON.
    pub fn evaluate_bytes(
        &self,
        context: &RecordContext<'_>,
        message: &Message<'_>,
    ) -> Result<Field<'static>, ProcessError> {
        let bytes = match self.evaluate(context, message)? {
            Value::Null => return Ok(None),
            Value::String(text) => Arc::unwrap_or_clone(text).into_bytes(),
            Value::Bytes(bytes) => Arc::unwrap_or_clone(bytes),
            other => {
                let mut json = other.json().map_err(|_| self.refuse("the result cannot be written as JSON"))?;
                // CEL's maps have no order, and a key must come out the same each time.
                json.sort_all_objects();
                json.to_string().into_bytes()
            }
        };
        Ok(Some(bytes.into()))
    }

    /// Evaluates a target partition, and checks that the target topic has it.
    pub fn evaluate_partition(&self, context: &RecordContext<'_>, message: &Message<'_>) -> Result<i32, ProcessError> {
        let count = context.route.partitions;
        let partition = match self.evaluate(context, message)? {
            Value::Int(number) => i32::try_from(number),
            Value::UInt(number) => i32::try_from(number),
            _ => return Err(self.refuse(NOT_AN_INTEGER)),
        };
        match partition {
            Ok(partition) if (0..count).contains(&partition) => Ok(partition),
            _ => Err(self.refuse(&format!("the result matches no partition from 0 to {}", count - 1))),
        }
    }

    fn evaluate(&self, context: &RecordContext<'_>, message: &Message<'_>) -> Result<Value, ProcessError> {
        let mut scope = Context::with_env(ENV.clone());
        let mut unavailable = None;
        for variable in &self.analysis.variables {
            // A variable that this record has no value for stays undeclared, and so is an error only if it is reached.
            match context.value(*variable, message, self.analysis.entries_read(*variable))? {
                Ok(value) => scope.add_variable_from_value(variable.name(), value),
                Err(cause) => unavailable = Some(format!("there is no {}, as {cause}", variable.name())),
            }
        }
        self.program.execute(&scope).map_err(|error| match (&error, unavailable) {
            (ExecutionError::UndeclaredReference(_), Some(cause)) => self.refuse(&cause),
            _ => self.refuse(&self.describe(&error)),
        })
    }

    /// Describes an error without the library's own message, which can contain a record's content.
    fn describe(&self, error: &ExecutionError) -> String {
        use ExecutionError::*;
        match error {
            // A name that is in the expression's text did not come from the record, and is safe to show.
            NoSuchKey(name) if self.text.contains(name.as_str()) => {
                format!("there is no {name:?}, which `in` or has() can test for")
            }
            NoSuchKey(_) => "it looks up a name that is not there".into(),
            NoSuchOverload(overload) => overload.to_string(),
            UnexpectedType { got, want } => format!("it has {got} where it needs {want}"),
            FunctionError { function, .. } => format!("{function}() is given an invalid argument"),
            DivisionByZero(_) | RemainderByZero(_) => "it divides by zero".into(),
            Overflow(..) => "a number overflows".into(),
            IndexOutOfBounds(_) => "an index is out of range".into(),
            _ => "an operator or a function is given a value of the wrong type".into(),
        }
    }

    fn refuse(&self, cause: &str) -> ProcessError {
        ProcessError::refused(Reason::ExpressionFailed, format!("{} fails on the record: {cause}", self.kind.field()))
    }
}

fn with_position(line: usize, column: usize, message: &str) -> String {
    // The parser goes on to list every token that it would have accepted.
    let message = message.split(" expecting {").next().unwrap_or_default();
    format!("line {line}, column {column}: {message:.200}")
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}
