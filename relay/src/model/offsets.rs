//! Offsets and positions. The source and the target have an offset type each, since mixing them up would lose data. No
//! I/O.

use std::{fmt, ops};

macro_rules! offset {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(pub i64);

        impl ops::Add<i64> for $name {
            type Output = Self;

            fn add(self, records: i64) -> Self {
                Self(self.0 + records)
            }
        }

        impl ops::Sub for $name {
            type Output = i64;

            fn sub(self, earlier: Self) -> i64 {
                self.0 - earlier.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

offset!(
    /// An offset in a source partition.
    SourceOffset
);
offset!(
    /// An offset in a target partition.
    TargetOffset
);

/// Consecutive source records that became consecutive target records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub source: SourceOffset,
    pub target: TargetOffset,
    pub length: i64,
}

/// How far a source partition is copied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The next offset to copy. Every record before it has been copied, skipped or sent to the dead letter topic.
    pub next: SourceOffset,
    /// The leader epoch of the last record that was read, if it is known.
    pub epoch: Option<Epoch>,
}

/// The leader epoch of the last record, by which a broker can tell whether that record is still in its log or was
/// truncated (KIP-320).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch {
    pub number: i32,
    /// The offset after that record. Only transaction markers and aborted records lie between it and the position.
    pub end: SourceOffset,
}

impl Position {
    /// A position without a leader epoch.
    pub fn at(next: SourceOffset) -> Self {
        Self { next, epoch: None }
    }

    /// The position after a record.
    pub fn after(record: SourceOffset, epoch: Option<i32>) -> Self {
        let next = record + 1;
        Self { next, epoch: epoch.map(|number| Epoch { number, end: next }) }
    }

    /// The offset at which fetching resumes: just after the last record, since only there can the broker check the
    /// leader epoch.
    pub fn resume_at(self) -> SourceOffset {
        self.epoch.map_or(self.next, |epoch| epoch.end)
    }
}
