//! What an expression can name: CEL's functions, and the variables of a record. No I/O.

use std::sync::{Arc, LazyLock};

use cel::{Env, extensions};

/// CEL's standard library, with its extensions for strings, lists, math and encoders.
pub static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    for extension in [extensions::strings, extensions::lists, extensions::math, extensions::encoders] {
        env.add_extension(extension).expect("the library's extensions fit together");
    }
    Arc::new(env)
});

/// Which field of the spec an expression comes from. That decides its variables and the type of its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpressionKind {
    Filter,
    Key,
    Value,
    Partition,
}

impl ExpressionKind {
    pub fn field(self) -> &'static str {
        match self {
            Self::Filter => "spec.filter",
            Self::Key => "spec.transform.key",
            Self::Value => "spec.transform.value",
            Self::Partition => "spec.partitioning.expression",
        }
    }

    /// The variables that an expression of this kind can use. Only a partitioner has `partitions`.
    pub fn variables(self) -> impl Iterator<Item = Variable> + Clone {
        Variable::ALL.into_iter().filter(move |variable| self == Self::Partition || *variable != Variable::Partitions)
    }
}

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

impl Variable {
    const ALL: [Self; 12] = [
        Self::Topic,
        Self::Partition,
        Self::Offset,
        Self::Timestamp,
        Self::Key,
        Self::KeyBytes,
        Self::KeyJson,
        Self::Value,
        Self::ValueBytes,
        Self::ValueJson,
        Self::Headers,
        Self::Partitions,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Topic => "topic",
            Self::Partition => "partition",
            Self::Offset => "offset",
            Self::Timestamp => "timestamp",
            Self::Key => "key",
            Self::KeyBytes => "keyBytes",
            Self::KeyJson => "keyJson",
            Self::Value => "value",
            Self::ValueBytes => "valueBytes",
            Self::ValueJson => "valueJson",
            Self::Headers => "headers",
            Self::Partitions => "partitions",
        }
    }
}
