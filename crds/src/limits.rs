//! How much Kampa takes. `docs/reference/limits.md` has the same figures, and what happens past each.

use std::io::{self, Read};

/// The most topics that one bridge copies.
pub const TOPICS: usize = 50_000;
/// The most source partitions that one bridge copies.
pub const PARTITIONS: usize = 100_000;
/// The most groups that one bridge follows.
pub const GROUPS: usize = 100_000;

/// No further group is followed in a partition once its groups take this much of its checkpoint.
pub const GROUP_BYTES: usize = 768 << 10;
/// What those groups may grow to. A checkpoint is one record, of which a broker takes 1 MiB by default, and the rest of
/// it is under 100 KiB.
pub const GROWN_GROUP_BYTES: usize = 896 << 10;

/// The most that one record may expand to, unless `tuning.buffer` is larger.
pub const RECORD_BYTES: usize = 64 << 20;

/// The most names in one list of the spec.
pub const NAMES: usize = 5000;
/// The most patterns in one list of topics or of groups.
pub const PATTERNS: usize = 256;
/// The longest pattern, in characters.
pub const PATTERN_LENGTH: usize = 4096;
/// The most that one pattern compiles to.
pub const PATTERN_BYTES: usize = 4 << 20;
/// The most that one list of patterns compiles to.
pub const PATTERN_LIST_BYTES: usize = 64 << 20;

/// The longest CEL expression, in characters, and how deep its parts may nest.
pub const EXPRESSION_LENGTH: usize = 4096;
pub const EXPRESSION_DEPTH: usize = 64;
/// The most records that a plug-in may make of one.
pub const PLUGIN_RECORDS: usize = 65_536;
/// The largest answer of a schema registry.
pub const SCHEMA_BYTES: usize = 4 << 20;
/// The most schemas that one schema refers to, through all its references.
pub const SCHEMA_REFERENCES: usize = 256;
/// How deep a record may nest whose fields are read or masked.
pub const RECORD_DEPTH: usize = 100;
/// The most values in a record whose fields are read, or that is masked JSON.
pub const RECORD_VALUES: usize = 100_000;
/// The largest Protobuf record whose fields are read or masked.
pub const PROTOBUF_BYTES: usize = 2 << 20;
/// The most that the places of `startFrom` take in the state topic, where they are one record.
pub const START_BYTES: usize = 960 << 10;

/// The largest file that a command reads.
pub const FILE_BYTES: usize = 16 << 20;
/// The most YAML documents in one file.
pub const FILE_DOCUMENTS: usize = 50_000;
/// The most keys, values, lists and mappings in one file, with its aliases expanded.
pub const FILE_NODES: usize = 1_000_000;
/// The most text in one file, with its aliases expanded.
pub const FILE_TEXT_BYTES: usize = 64 << 20;
/// How deep lists and mappings may nest.
pub const FILE_DEPTH: usize = 64;

/// All of `source`, unless that is more than `most` bytes. It need not have an end.
pub fn read_at_most(source: impl Read, most: usize) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    source.take(most as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= most).then_some(bytes))
}
