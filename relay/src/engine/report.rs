//! What the engine tells a shard about one copy. Plain data.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use kampa_kafka::{
    Error, TopicPartition,
    batch::{Batch, ProducerId},
};

use crate::model::{
    clock::Now,
    offsets::{Position, Run, SourceOffset, TargetOffset},
    problem::Problem,
    producer::ProducerSequence,
};

#[derive(Debug)]
pub struct Report {
    pub source: TopicPartition,
    pub progress: Progress,
    /// The oldest write that the target has yet to acknowledge.
    pub oldest_unacked: Option<UnackedWrite>,
    pub failures: Failures,
    /// Why the copy has ended. Only its last report has this.
    pub ending: Option<Ending>,
}

/// The last error of a copy's reads and of its writes. Each names its broker, and stays until the next success.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Failures {
    pub read: Option<Error>,
    pub write: Option<Error>,
}

/// What a copy has done since its last report.
///
/// It covers only the unbroken prefix of the source partition that the target has acknowledged, so the shard can put
/// all of it in a checkpoint.
#[derive(Debug, Default, PartialEq)]
pub struct Progress {
    /// Where the prefix now ends, if it grew or the source confirmed that there is nothing more to copy.
    pub position: Option<Position>,
    /// The target offsets that the newly copied records got, for the offset map.
    pub runs: Vec<Run>,
    /// How many records were written.
    pub records: u64,
    /// How many of those a plug-in made beyond one for each source record.
    pub extra: i64,
    /// How many markers that fill the source's gaps lie among the runs.
    pub gap_markers: i64,
    /// How many source records the pipeline filtered out.
    pub filtered: u64,
    /// The size of the written batches, as they were sent.
    pub bytes: u64,
    /// The latest timestamp in the last written batch.
    pub timestamp: Option<i64>,
    /// The longest time from a batch's first timestamp to its acknowledgement.
    pub latency: Option<Duration>,
    /// How many refused records were left out.
    pub skipped: u64,
    /// How many refused records were written to the dead letter topic.
    pub dead_letters: u64,
    /// The warning about the last record that was left out or became a dead letter.
    pub last_refused: Option<Problem>,
    /// The source's leader epochs that have begun, each with its first offset. They can lie ahead of the position.
    pub epochs: Vec<(i32, SourceOffset)>,
    /// How many of the shard's own commit markers lie in the target partition between the last report's runs and these.
    pub markers: i64,
    /// A producer ID and epoch that the copy is about to write with.
    pub producer: Option<ProducerId>,
    /// The producer's sequence number at the copy's position, if it is known. It comes with each `position` and `producer`.
    pub sequence: Option<ProducerSequence>,
    /// How many records were found in the target's log, and so were not written.
    pub recognised: u64,
    /// The offsets of records that a relay has written to the target, and that matched no source record.
    pub unrecognised: Vec<Range<TargetOffset>>,
    /// Why the copy has begun without reading what followed its checkpoint in the target's log.
    pub unread_tail: Option<Error>,
}

impl Progress {
    /// Whether this is worth a report by itself. The counts travel with the next position.
    pub(super) fn is_reportable(&self) -> bool {
        self.position.is_some() || self.markers > 0 || self.producer.is_some() || !self.unrecognised.is_empty()
    }

    /// Appends a run, or extends the last one if the two are consecutive on both sides.
    pub(super) fn add_run(&mut self, next: Run) {
        match self.runs.last_mut() {
            Some(run) if run.source + run.length == next.source && run.target + run.length == next.target => {
                run.length += next.length;
            }
            _ => self.runs.push(next),
        }
    }

    /// Adds the runs, counts and times of later writes. The position and the producer stay as they are.
    pub(super) fn add_writes(&mut self, written: Self) {
        for run in written.runs {
            self.add_run(run);
        }
        self.records += written.records;
        self.recognised += written.recognised;
        self.extra += written.extra;
        self.gap_markers += written.gap_markers;
        self.bytes += written.bytes;
        self.timestamp = written.timestamp.or(self.timestamp);
        self.latency = self.latency.max(written.latency);
    }

    /// Counts a batch that the target has just acknowledged. A timestamp of -1 or 0 stands for none.
    pub(super) fn count_batch(&mut self, batch: &Batch, now: Now) {
        self.records += batch.count() as u64;
        self.bytes += batch.size() as u64;
        if batch.max_timestamp() > 0 {
            self.timestamp = Some(batch.max_timestamp());
        }
        if batch.first_timestamp() > 0 {
            self.latency = self.latency.max(Some(now.age(batch.first_timestamp())));
        }
    }

    pub(super) fn count_skipped(&mut self, refusal: Problem) {
        self.skipped += 1;
        self.last_refused =
            Some(Problem { message: format!("skipped, as {}", refusal.message), ..refusal.into_warning() });
    }

    pub(super) fn count_dead_letter(&mut self, refusal: Problem, topic: &str) {
        self.dead_letters += 1;
        let message = format!("sent to {topic}, as {}", refusal.message);
        self.last_refused = Some(Problem { message, ..refusal.into_warning() });
    }
}

/// The oldest batch of a copy that waits for the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnackedWrite {
    /// The timestamp of the batch's first record.
    pub timestamp: i64,
    /// Since when the target has acknowledged nothing.
    pub since: Instant,
    /// The broker that leads the target partition, if one is known to.
    pub leader: Option<i32>,
}

/// Why a copy has ended. All that the target acknowledged before is reported with it, or earlier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The shard asked it to stop.
    Stopped,
    /// The target or the pipeline refuses the next record, and `onError.refusedRecord` is `Hold`.
    Refused(Problem),
    /// The next record is too large for the target topic, and the source holds a batch of this size.
    LimitTooLow(usize),
    /// The copy cannot go on until someone acts. The problem says what to do.
    Held(Problem),
    /// The source's leader answered OFFSET_OUT_OF_RANGE for the position.
    OutOfRange,
    /// The source's log was truncated after records were copied from it, at this offset if that is known (KIP-320).
    Diverged(Option<SourceOffset>),
    /// The source's leader never had the leader epoch of the last copied record. The fields are its latest epoch before
    /// that one, and the offset at which that epoch ends in its log.
    EpochMissing(i32, SourceOffset),
    /// Reading failed with an error that a retry would not cure, such as a missing ACL.
    SourceFailed(Error),
    /// Writing failed with an error that a retry would not cure.
    TargetFailed(Error),
}
