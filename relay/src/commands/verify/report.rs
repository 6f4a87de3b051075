//! The result of the `verify` command, which is plain data. Its field names are those of the command's JSON output.

use serde::Serialize;

/// What a comparison of the two sides has found.
#[derive(Debug, Default, Serialize)]
pub struct Verification {
    /// How many partitions were compared.
    pub partitions: usize,
    /// Copies that equal their source records, after any changes that the spec makes.
    pub equal: u64,
    /// With `offsets.mode: Identical`, the copies that have the offsets of their originals.
    #[serde(rename = "atOwnOffset")]
    pub at_own_offset: u64,
    /// With that mode, the copies of a compacted history, which rightly have higher offsets.
    #[serde(rename = "inHistory")]
    pub in_history: u64,
    /// Source records that the spec leaves out, and that have no copy.
    pub filtered: u64,
    /// Source records that the target's compaction has rightly removed.
    pub compacted: u64,
    /// Source records for which the offset map no longer has an exact target offset.
    pub unchecked: u64,
    /// What the comparison has to leave out, in words.
    #[serde(rename = "notCompared")]
    pub not_compared: Vec<String>,
    /// A difference for each partition that differs.
    pub differences: Vec<Difference>,
}

/// A partition's first record that is missing or different, and how many such records it has.
#[derive(Debug, Serialize)]
pub struct Difference {
    pub topic: String,
    pub partition: i32,
    /// The first such record's source offset.
    pub offset: i64,
    /// What is wrong with that record.
    pub message: String,
    /// How many of the partition's records are missing or different.
    pub records: u64,
}
