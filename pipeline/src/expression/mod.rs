//! CEL over one record. `reading` finds what an expression uses, and `values` makes those values.

mod reading;
mod values;

use std::{
    fmt,
    sync::{Arc, LazyLock},
    thread,
};

use cel::{Context, Env, ExecutionError, Program, Value, extensions};
use kampa_crds::{Reason, validation::Violation};
use kampa_kafka::batch::{Field, Message};
use reading::{Reading, Variable};
pub use values::Scene;

use crate::{ProcessError, panics::catch_panic};

/// The parser recurses for each operator in a chain.
const PARSER_STACK: usize = 256 << 20;
/// The most verdicts that a line remembers, and the most bytes that it remembers one by.
const VERDICTS: usize = 64;
const SIGNATURE_BYTES: usize = 256;

const TOO_DEEP: &str = "it nests too deeply; simplify it";

static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    for extension in [extensions::strings, extensions::lists, extensions::math, extensions::encoders] {
        env.add_extension(extension).expect("the library's extensions fit together");
    }
    Arc::new(env)
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Filter,
    Key,
    Value,
    Partition,
}

impl Purpose {
    fn field(self) -> &'static str {
        match self {
            Self::Filter => "spec.filter",
            Self::Key => "spec.transform.key",
            Self::Value => "spec.transform.value",
            Self::Partition => "spec.partitioning.expression",
        }
    }
}

/// A filter's verdicts, by the values of the headers that it reads. Such a header mostly has few values, and looking
/// one up is many times quicker than evaluating.
#[derive(Default)]
pub struct Memo {
    signature: Vec<u8>,
    verdicts: Vec<(Vec<u8>, bool)>,
}

pub struct Expression {
    purpose: Purpose,
    text: String,
    program: Program,
    reading: Reading,
    only_headers: Option<Vec<String>>,
}

impl Expression {
    pub fn compile(purpose: Purpose, text: &str) -> Result<Self, Violation> {
        let compile = || {
            let program = ENV.compile(text).map_err(|errors| match errors.errors.first() {
                // The library gives this one as a dump of its own error.
                Some(error) if error.msg.contains("Recursion limit") => TOO_DEEP.into(),
                Some(error) if error.pos.0 > 0 => at(error.pos.0 as usize, error.pos.1 as usize, &error.msg),
                _ => "it nests too deeply, or is not CEL; simplify it".into(),
            })?;
            let reading = Reading::of(&program, purpose).map_err(|(offset, message)| {
                let before = &text[..text.floor_char_boundary(offset)];
                let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
                at(before.matches('\n').count() + 1, column, &message)
            })?;
            let expression =
                Self { purpose, text: text.into(), program, only_headers: reading.only_headers(), reading };
            expression.check_constant().map(|()| expression)
        };
        let compiled = thread::scope(|scope| {
            thread::Builder::new()
                .stack_size(PARSER_STACK)
                .spawn_scoped(scope, || catch_panic(compile))
                .ok()?
                .join()
                .ok()?
        });
        let compiled = compiled.unwrap_or_else(|| Err("it cannot be compiled".into()));
        compiled.map_err(|message: String| Violation { field: purpose.field().into(), message })
    }

    /// One that reads nothing of a record would fail on all alike.
    fn check_constant(&self) -> Result<(), String> {
        // The operator compiles it too, so no function is run that could take any time or memory.
        if !self.reading.variables.is_empty() || self.reading.computes {
            return Ok(());
        }
        match (
            self.program.execute(&Context::with_env(ENV.clone())).map_err(|error| self.explain(&error))?,
            self.purpose,
        ) {
            (Value::Bool(_), Purpose::Filter) | (Value::Int(_) | Value::UInt(_), Purpose::Partition) => Ok(()),
            (_, Purpose::Filter) => Err("it gives neither true nor false".into()),
            (_, Purpose::Partition) => Err("it gives no whole number".into()),
            _ => Ok(()),
        }
    }

    pub fn reads_key(&self) -> bool {
        self.reading.variables.iter().any(|it| matches!(it, Variable::Key | Variable::KeyBytes | Variable::KeyJson))
    }

    /// Whether it reads fields that a schema may have to tell.
    pub fn decodes(&self) -> bool {
        self.reading.variables.iter().any(|it| matches!(it, Variable::KeyJson | Variable::ValueJson))
    }

    /// Whether it gives the same for every record of a topic that has the same key.
    pub fn follows_key(&self) -> bool {
        use Variable::*;
        self.reading.variables.iter().all(|it| matches!(it, Key | KeyBytes | KeyJson | Topic | Partitions))
    }

    pub fn test(&self, scene: &Scene<'_>, message: &Message<'_>, memo: &mut Memo) -> Result<bool, ProcessError> {
        let signed = self.sign(message, &mut memo.signature);
        if let Some((_, verdict)) = memo.verdicts.iter().find(|(known, _)| signed && *known == memo.signature) {
            return Ok(*verdict);
        }
        let Value::Bool(verdict) = self.evaluate(scene, message)? else {
            return Err(self.failure("it gives neither true nor false"));
        };
        if signed {
            if memo.verdicts.len() >= VERDICTS {
                memo.verdicts.clear();
            }
            memo.verdicts.push((memo.signature.clone(), verdict));
        }
        Ok(verdict)
    }

    /// Writes all that the result depends on within one partition, if that is only a few headers.
    fn sign(&self, message: &Message<'_>, signature: &mut Vec<u8>) -> bool {
        let Some(names) = &self.only_headers else { return false };
        signature.clear();
        names.iter().all(|name| {
            match message.headers.iter().rfind(|(found, _)| **found == *name.as_bytes()).map(|(_, it)| it.as_deref()) {
                None => signature.push(0),
                Some(None) => signature.push(1),
                Some(Some(value)) if signature.len() + value.len() > SIGNATURE_BYTES => return false,
                Some(Some(value)) => {
                    signature.extend([2, (value.len() >> 8) as u8, value.len() as u8]);
                    signature.extend_from_slice(value);
                }
            }
            true
        })
    }

    pub fn bytes(&self, scene: &Scene<'_>, message: &Message<'_>) -> Result<Field<'static>, ProcessError> {
        let bytes = match self.evaluate(scene, message)? {
            Value::Null => return Ok(None),
            Value::String(text) => Arc::unwrap_or_clone(text).into_bytes(),
            Value::Bytes(bytes) => Arc::unwrap_or_clone(bytes),
            other => {
                let mut json = other.json().map_err(|_| self.failure("it gives what JSON cannot hold"))?;
                // CEL's maps have no order, and a key must come out the same each time.
                json.sort_all_objects();
                json.to_string().into_bytes()
            }
        };
        Ok(Some(bytes.into()))
    }

    pub fn partition(&self, scene: &Scene<'_>, message: &Message<'_>) -> Result<i32, ProcessError> {
        let (count, number) = match self.evaluate(scene, message)? {
            Value::Int(number) => (scene.course.partitions, i32::try_from(number)),
            Value::UInt(number) => (scene.course.partitions, i32::try_from(number)),
            _ => return Err(self.failure("it gives no whole number")),
        };
        let number = number.ok().filter(|number| (0..count).contains(number));
        number.ok_or_else(|| self.failure(&format!("it gives no partition from 0 to {}", count - 1)))
    }

    fn evaluate(&self, scene: &Scene<'_>, message: &Message<'_>) -> Result<Value, ProcessError> {
        let mut context = Context::with_env(ENV.clone());
        let mut unreadable = None;
        for variable in &self.reading.variables {
            // One that cannot be made is an error only if it is reached.
            match scene.value(*variable, message, self.reading.names(*variable))? {
                Ok(value) => context.add_variable_from_value(variable.name(), value),
                Err(why) => unreadable = Some(format!("there is no {}, as {why}", variable.name())),
            }
        }
        self.program.execute(&context).map_err(|error| match (&error, unreadable) {
            (ExecutionError::UndeclaredReference(_), Some(why)) => self.failure(&why),
            _ => self.failure(&self.explain(&error)),
        })
    }

    /// The library's own words can hold a record's content.
    fn explain(&self, error: &ExecutionError) -> String {
        use ExecutionError::*;
        match error {
            NoSuchKey(name) if self.text.contains(name.as_str()) => {
                format!("there is no {name:?}, which `in` or has() can test for")
            }
            NoSuchKey(_) => "it looks up a name that is not there".into(),
            NoSuchOverload(overload) => overload.to_string(),
            UnexpectedType { got, want } => format!("it has {got} where it needs {want}"),
            FunctionError { function, .. } => format!("{function}() cannot take what it is given"),
            DivisionByZero(_) | RemainderByZero(_) => "it divides by zero".into(),
            Overflow(..) => "a number overflows".into(),
            IndexOutOfBounds(_) => "an index is out of range".into(),
            _ => "an operator or a function is given a value of the wrong type".into(),
        }
    }

    fn failure(&self, why: &str) -> ProcessError {
        ProcessError::refused(Reason::ExpressionFailed, format!("{} fails on the record: {why}", self.purpose.field()))
    }
}

fn at(line: usize, column: usize, message: &str) -> String {
    // The parser goes on to list every token that it would have taken.
    let message = message.split(" expecting {").next().unwrap_or_default();
    format!("line {line}, column {column}: {message:.200}")
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}
