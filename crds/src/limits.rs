//! The limits on the size of a bridge and of its input. `docs/reference/limits.md` has the same figures, and says what
//! happens beyond each. The only I/O is [`read_at_most`], on a reader that the caller provides.

use std::io::{self, Read};

/// The most topics that one bridge copies.
pub const TOPICS: usize = 50_000;
/// The most source partitions that one bridge copies.
pub const PARTITIONS: usize = 100_000;
/// The most consumer groups that one bridge follows.
pub const GROUPS: usize = 100_000;

/// Once the groups of a partition take this many bytes of its checkpoint, no further group is followed in that
/// partition.
pub const GROUP_BYTES: usize = 768 << 10;
/// The size to which the groups that are already followed in a partition may grow. A checkpoint is one record, a broker
/// accepts records of 1 MiB by default, and the rest of a checkpoint takes less than 100 KiB.
pub const GROWN_GROUP_BYTES: usize = 896 << 10;

/// The largest size of one record after decompression, unless `tuning.buffer` is larger.
pub const RECORD_BYTES: usize = 64 << 20;

/// The highest offset to which a target partition is padded.
pub const PADDING_OFFSETS: i64 = 10_000_000_000_000;
/// The longest gap that is filled through WriteTxnMarkers.
pub const MARKER_GAP: i64 = 100_000_000;
/// The longest gap that is filled with empty transactions.
pub const TRANSACTION_GAP: i64 = 1_000_000;

/// The most names in one list of the spec.
pub const NAMES: usize = 5000;
/// The most patterns in one list of topics or of groups.
pub const PATTERNS: usize = 256;
/// The longest pattern, in characters.
pub const PATTERN_LENGTH: usize = 4096;
/// The most memory that one compiled pattern may take.
pub const PATTERN_BYTES: usize = 4 << 20;
/// The most memory that one list of compiled patterns may take.
pub const PATTERN_LIST_BYTES: usize = 64 << 20;

/// The longest CEL expression, in characters.
pub const EXPRESSION_LENGTH: usize = 4096;
/// The deepest nesting in a CEL expression.
pub const EXPRESSION_DEPTH: usize = 64;
/// The most records that a plug-in may make from one input record.
pub const PLUGIN_RECORDS: usize = 65_536;
/// The largest response of a schema registry.
pub const SCHEMA_BYTES: usize = 4 << 20;
/// The most schemas that one schema may refer to, directly or indirectly.
pub const SCHEMA_REFERENCES: usize = 256;
/// The deepest nesting in a record whose fields are read or masked.
pub const RECORD_DEPTH: usize = 100;
/// The most values in a record whose fields are read, or in a JSON record that is masked.
pub const RECORD_VALUES: usize = 100_000;
/// The largest Protobuf record whose fields are read or masked.
pub const PROTOBUF_BYTES: usize = 2 << 20;
/// The most bytes that the start offsets of `startFrom` may take in the state topic, where they are all in one record.
pub const START_BYTES: usize = 960 << 10;

/// The most bytes of certificates, keys and passwords that one KafkaCluster may refer to in Kubernetes.
pub const CREDENTIAL_BYTES: usize = 1 << 20;

/// The largest file that a command reads.
pub const FILE_BYTES: usize = 16 << 20;
/// The most YAML documents in one file.
pub const FILE_DOCUMENTS: usize = 50_000;
/// The most keys, values, lists and mappings in one file, with its aliases expanded.
pub const FILE_NODES: usize = 1_000_000;
/// The most text in one file, with its aliases expanded.
pub const FILE_TEXT_BYTES: usize = 64 << 20;
/// The deepest nesting of lists and mappings in a file.
pub const FILE_DEPTH: usize = 64;

/// Reads `source` to its end, or returns `None` if it has more than `most` bytes. An endless reader is therefore safe.
pub fn read_at_most(source: impl Read, most: usize) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    source.take(most as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= most).then_some(bytes))
}
