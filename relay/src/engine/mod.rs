//! The seam between deciding and copying.
//!
//! A lane takes partitions with start positions and yields acknowledged runs. It knows nothing of shards, checkpoints
//! or status, and they know nothing of how it copies.

mod budget;
mod outbox;
mod parts;

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

use kampa_kafka::{Error, TopicPartition, wire::Place};
pub use parts::EngineHandle;

use crate::model::{
    clock::Now,
    offsets::{Position, Run, SourceOffset, TargetOffset},
    problem::Problem,
    side::Side,
    topic_limits::TopicLimits,
    topology::Routing,
};

/// How often jobs report.
const TICK: Duration = Duration::from_millis(50);
/// A job whose target is silent for this long gives up the records that it has fetched, to make room for others.
const PATIENCE: Duration = Duration::from_secs(1);
/// After standing still for this long, the relay may have lost its shards without knowing. A lane then waits, so that
/// the owners can read any later claim before it writes the backlog a second time.
const FROZEN: Duration = Duration::from_secs(3);
const THAW: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CopyId(pub u64);

impl CopyId {
    pub fn issue() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    pub source: Place,
    /// If the records are scattered, its partition means nothing.
    pub target: Place,
    /// How many partitions the target topic has.
    pub partitions: i32,
    pub routing: Routing,
    pub position: Position,
    pub limits: TopicLimits,
    /// No copy will lie before this.
    pub target_end: TargetOffset,
    /// Whether each producer ID is to be reported and, outside transactions, used only once it is stored.
    pub stores_producers: bool,
    /// Whether a record that is too large ends the job with [`Ending::LimitTooLow`], if the source holds larger batches too.
    pub may_raise_limit: bool,
}

impl Assignment {
    fn place(&self, side: Side) -> &Place {
        if side == Side::Source { &self.source } else { &self.target }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StopMode {
    /// Send nothing new, and wait for the target's answer to all that was sent.
    Drain,
    /// Also take back what has not left the process.
    Purge,
}

#[derive(Debug)]
pub struct Report {
    pub source: TopicPartition,
    pub progress: Progress,
    /// The oldest record that the target has yet to acknowledge.
    pub waiting: Option<UnackedWrite>,
    pub failures: Failures,
    pub ending: Option<Ending>,
}

/// The last error of a job's reads and of its writes, with the broker that gave it, until the next success.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Failures {
    pub read: Option<Error>,
    pub write: Option<Error>,
}

/// What was added to the unbroken acknowledged prefix since the last report.
#[derive(Debug, Default, PartialEq)]
pub struct Progress {
    /// Where that prefix ends, if it grew or the source confirmed that there is no more.
    pub position: Option<Position>,
    pub runs: Vec<Run>,
    /// How many records were written, how many of those a plug-in made beyond one of each, and how many were filtered out.
    pub records: u64,
    pub extra: i64,
    pub dropped: u64,
    /// Of batches as they were sent.
    pub bytes: u64,
    /// The timestamp of the last record.
    pub timestamp: Option<i64>,
    /// The longest time from a record's timestamp to its acknowledgement.
    pub latency: Option<Duration>,
    /// How many refused records were left out, how many became dead letters, and what to say of the last.
    pub skipped: u64,
    pub dead_letters: u64,
    pub last_refused: Option<Problem>,
    /// The source's leader epochs that have begun, each with its first offset. They can lie ahead of the position.
    pub epochs: Vec<(i32, SourceOffset)>,
    /// How many markers of commits lie on the target between the last report's runs and these.
    pub markers: i64,
    /// A producer ID that the job is about to write with.
    pub producer: Option<i64>,
}

impl Progress {
    fn add(&mut self, next: Run) {
        match self.runs.last_mut() {
            Some(run) if run.source + run.length == next.source && run.target + run.length == next.target => {
                run.length += next.length;
            }
            _ => self.runs.push(next),
        }
    }

    /// Adds what a sink has written. The position is not its to move.
    fn absorb(&mut self, written: Self) {
        written.runs.into_iter().for_each(|run| self.add(run));
        (self.records, self.extra) = (self.records + written.records, self.extra + written.extra);
        self.bytes += written.bytes;
        (self.timestamp, self.latency) = (written.timestamp.or(self.timestamp), self.latency.max(written.latency));
    }

    /// Notes the timestamps of the first and the last of some records that have just been acknowledged.
    fn date(&mut self, first: i64, last: i64, now: Now) {
        self.timestamp = Some(last).filter(|last| *last > 0).or(self.timestamp);
        self.latency = self.latency.max((first > 0).then(|| now.age(first)));
    }

    fn skip(&mut self, refusal: Problem) {
        self.skipped += 1;
        self.last_refused = Some(Problem { message: format!("skipped, as {}", refusal.message), ..refusal.aside() });
    }

    fn dead_letter(&mut self, refusal: Problem, topic: &str) {
        self.dead_letters += 1;
        self.last_refused =
            Some(Problem { message: format!("sent to {topic}, as {}", refusal.message), ..refusal.aside() });
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnackedWrite {
    pub timestamp: i64,
    /// Since when the target has acknowledged nothing.
    pub since: Instant,
    /// The broker that leads the target partition, if one is known to.
    pub leader: Option<i32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// As asked.
    Stopped,
    /// The next record cannot be copied.
    Refused(Problem),
    /// The next record is too large for the target topic, and the source holds a batch of this size.
    LimitTooLow(usize),
    /// The lane cannot go on, for a reason that says what to do.
    Held(Problem),
    /// The source's log does not hold the position.
    OutOfRange,
    /// The source's log differs from what was copied, from this offset on if that is known.
    Diverged(Option<SourceOffset>),
    /// The source's leader never had the last record's epoch. This is its latest before that, and where it ends there.
    Forked(i32, SourceOffset),
    SourceFailed(Error),
    TargetFailed(Error),
}
