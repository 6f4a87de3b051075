//! One copy's state, and its life from the start to the last report.

use kampa_kafka::{Error, TopicPartition, batch::ProducerId};
use kampa_pipeline::{Failure, PartitionRoute, ResolvedSchema, SchemaLookup};
use tokio::sync::mpsc;

use super::{gap_filler::GapFiller, reporter::Reporter};
use crate::{
    engine::{
        assignment::{Assignment, CopyId, StopMode},
        budget::MemoryUsage,
        encode::{Bisection, PartitionEncoder, pipeline_problem},
        fetch::{FetchCandidate, PartitionReader},
        halt::Halt,
        produce::{CopyWriter, DeadLetters, TxnPartition},
        report::{Ending, Report},
        request::{Leaders, Request},
        settings::EngineSettings,
        tail::TailCheck,
    },
    model::{clock::Now, problem::Problem, side::Side, topology::Routing},
};

/// A question for the schema registries, which must be answered before the next record can be encoded.
pub(super) enum PendingLookup {
    Unsent(SchemaLookup),
    InFlight,
}

pub struct PartitionCopy {
    pub(super) id: CopyId,
    pub(super) assignment: Assignment,
    pub(super) reader: PartitionReader,
    pub(super) encoder: PartitionEncoder,
    pub(super) writer: CopyWriter,
    pub(super) tail_check: Option<Box<TailCheck>>,
    /// There is none until a copy with identical offsets meets its first gap.
    pub(super) gap_filler: Option<Box<GapFiller>>,
    pub(super) reporter: Reporter,
    pub(super) lookup: Option<PendingLookup>,
    /// The first reason why the copy cannot go on.
    pub(super) halt: Option<Halt>,
    /// How a halted copy treats the batches that it has sent.
    pub(super) stop_mode: StopMode,
    /// Whether its target has been silent for so long that it has given up what it had fetched, to make room for others.
    is_stuck: bool,
    /// The memory that the budget knows it to hold.
    pub(super) charged: MemoryUsage,
}

impl PartitionCopy {
    /// `bisection` is what the partition's last copy had found out, if its transaction was given up.
    pub fn new(
        id: CopyId,
        assignment: Assignment,
        reports: mpsc::Sender<Report>,
        txn: Option<TxnPartition>,
        bisection: Option<Bisection>,
        settings: &EngineSettings,
        now: Now,
    ) -> Self {
        let pipeline = settings.encode.pipeline.as_ref().map(|pipeline| {
            pipeline.open(PartitionRoute {
                clusters: [settings.cluster_ids.source.clone(), settings.cluster_ids.target.clone()],
                source: assignment.source.name.clone(),
                target: assignment.target.name.clone(),
                partitions: assignment.target_partitions,
            })
        });
        // The first record may be one that the target refused in the partition's previous copy. If it went out with others,
        // their batches for the other partitions would be stored again at each start.
        let first_alone =
            (assignment.routing == Routing::Scattered).then(|| Bisection::isolate(assignment.position.next));
        Self {
            id,
            reader: PartitionReader::new(assignment.source.clone(), assignment.position, now),
            encoder: PartitionEncoder::new(pipeline, bisection.or(first_alone)),
            writer: CopyWriter::new(id, &assignment, txn, settings.is_idempotent(), now),
            reporter: Reporter::new(assignment.source.name.clone(), reports),
            tail_check: None,
            gap_filler: None,
            lookup: None,
            halt: None,
            stop_mode: StopMode::Drain,
            is_stuck: false,
            charged: MemoryUsage::default(),
            assignment,
        }
    }

    pub fn partition(&self, side: Side) -> &TopicPartition {
        match side {
            Side::Source => &self.assignment.source.name,
            Side::Target => &self.assignment.target.name,
        }
    }

    pub fn id(&self) -> CopyId {
        self.id
    }

    pub fn reader(&self) -> &PartitionReader {
        &self.reader
    }

    pub fn writer(&self) -> &CopyWriter {
        &self.writer
    }

    pub fn bisection(&self) -> Option<&Bisection> {
        self.encoder.bisection()
    }

    /// Whether it has batches queued or unacknowledged.
    pub fn is_busy(&self) -> bool {
        self.has_queued() || self.writer.has_batches()
    }

    pub fn lacks_leader(&self, side: Side) -> bool {
        match side {
            Side::Source => self.reader.leader().is_none(),
            Side::Target => self.writer.lacks_leader(),
        }
    }

    pub fn set_stuck(&mut self, is_stuck: bool) {
        self.is_stuck = is_stuck;
    }

    pub fn fetch_candidate(&mut self) -> FetchCandidate<'_> {
        let wants_records = self.wants_records();
        let queued_bytes = self.queued_bytes();
        FetchCandidate { copy: self.id, reader: &mut self.reader, wants_records, queued_bytes }
    }

    /// If the copy has nothing to do until the source gets a record, frees its spare memory and returns true.
    pub fn become_idle(&mut self, now: Now) -> bool {
        let is_idle = !self.has_queued()
            && self.wants_records()
            && self.lookup.is_none()
            && self.charged == MemoryUsage::default()
            && self.writer.is_idle()
            && !self.waits_for_tail()
            && self.reporter.has_reported_rest(&self.reader)
            && self.can_stay_idle(now);
        if is_idle {
            self.reader.queue_mut().shrink_to_fit();
            self.encoder.shrink_to_fit();
            self.writer.shrink_to_fit();
        }
        is_idle
    }

    /// Checks the two things that can change for an idle copy without an event: its shard can go, and it can come to belong
    /// in another fetch session.
    pub fn can_stay_idle(&self, now: Now) -> bool {
        !self.reporter.is_closed() && self.reader.is_waiting_in_session(now)
    }

    /// Has the copy end with [`Ending::Stopped`], unless it is ending for another reason already.
    pub fn stop(&mut self, mode: StopMode) {
        self.stop_mode = self.stop_mode.max(mode);
        self.halt.take_if(|halt| halt.needs_record_lane());
        self.end(Ending::Stopped);
    }

    /// Has the copy end, unless it has halted already.
    pub fn end(&mut self, ending: Ending) {
        self.halt.get_or_insert(Halt::End(ending));
    }

    /// Has the copy end without sending anything more, even a batch that is in doubt. The next copy will look for that.
    pub(super) fn fail_at_once(&mut self, ending: Ending) {
        self.stop_mode = StopMode::Abandon;
        self.end(ending);
    }

    /// Whether a request for markers is unsent or in flight.
    pub(super) fn is_filling_gap(&self) -> bool {
        self.gap_filler.as_ref().is_some_and(|filler| filler.is_busy())
    }

    pub fn admit_producer(&mut self, producer: ProducerId) {
        self.writer.admit_producer(producer);
    }

    /// Whether this metadata gives its partition on one side the leader that the copy has already.
    pub fn has_leader_in(&self, side: Side, leaders: &dyn Leaders) -> bool {
        match side {
            Side::Source => {
                leaders.leader(&self.assignment.source).is_ok_and(|leader| Some(leader) == self.reader.leader())
            }
            Side::Target => {
                leaders.leader(&self.assignment.target).is_ok_and(|leader| Some(leader.broker) == self.writer.leader())
            }
        }
    }

    /// Takes the leaders of its partitions on one side. TOPIC_AUTHORIZATION_FAILED ends it.
    pub fn handle_metadata(&mut self, side: Side, leaders: &dyn Leaders, now: Now) {
        match side {
            Side::Source => match leaders.leader(&self.assignment.source) {
                Err(error) if error.is_denied() => self.end(Ending::SourceFailed(error)),
                leader => self.reader.handle_leader(leader, now),
            },
            Side::Target => match leaders.leader(&self.assignment.target) {
                Err(error) if error.is_denied() => self.end(Ending::TargetFailed(error)),
                _ => self.writer.handle_metadata(leaders, now),
            },
        }
    }

    /// A Metadata request has failed. It ends the copy if the cluster is too old to have the request.
    pub fn handle_metadata_error(&mut self, side: Side, error: &Error) {
        match side {
            Side::Source if error.is_unsupported() => self.end(Ending::SourceFailed(error.clone())),
            Side::Target if error.is_unsupported() => self.end(Ending::TargetFailed(error.clone())),
            Side::Source => self.reader.handle_metadata_error(error),
            Side::Target => self.writer.handle_metadata_error(error),
        }
    }

    /// The request for the schema that the next record needs, if that has not been sent.
    pub fn poll_schema_lookup(&mut self) -> Option<Request> {
        match std::mem::replace(self.lookup.as_mut()?, PendingLookup::InFlight) {
            PendingLookup::Unsent(lookup) => Some(Request::ResolveSchema { copy: self.id, lookup }),
            PendingLookup::InFlight => None,
        }
    }

    pub fn handle_schema(&mut self, result: Result<ResolvedSchema, Failure>, now: Now) {
        self.lookup = None;
        match result {
            Ok(schema) => self.encoder.add_schema(schema, now),
            Err(failure) => self.end(Ending::Held(pipeline_problem(failure))),
        }
    }

    /// The request that writes a refused record to the dead letter topic, if one is due.
    pub fn poll_dead_letter(&mut self, dead_letters: &DeadLetters, now: Now) -> Option<Request> {
        let refusal = self.writer.unsent_dead_letter()?;
        let source = &self.assignment.source.name;
        match dead_letters.batch(refusal, source, now) {
            Ok(batch) => {
                self.writer.mark_dead_letter_sent();
                let partition = dead_letters.partition().clone();
                Some(Request::DeadLetter { copy: self.id, partition, batch, producer: self.writer.txn_producer() })
            }
            Err(error) => {
                self.halt.get_or_insert(Halt::unreadable_batch(source, refusal.offset, &error));
                None
            }
        }
    }

    pub fn handle_dead_letter(&mut self, result: Result<(), Error>, dead_letters: &DeadLetters) {
        if let Err(problem) = self.writer.handle_dead_letter(result, &dead_letters.partition().topic) {
            self.end(Ending::Held(problem));
        }
    }

    /// Why the copy needs the record lane, if it does. `old_broker` is a reason that holds for every copy that still runs.
    pub fn record_lane_reason<'a>(&'a self, old_broker: Option<&'a str>) -> Option<&'a str> {
        match &self.halt {
            Some(Halt::NeedsRecordLane(reason)) => Some(reason),
            Some(Halt::End(_)) => None,
            None => old_broker,
        }
    }

    /// Ends a copy that needs the record lane, which the spec forbids.
    pub fn hold_for_lane(&mut self, problem: Problem) {
        self.halt = Some(Halt::End(Ending::Held(problem)));
    }

    /// The engine is on the record lane now. If the copy had stopped at what the batch lane cannot read, it reads that again.
    pub fn handle_lane_change(&mut self, now: Now) {
        let had_halted = self.halt.take_if(|halt| halt.needs_record_lane()).is_some();
        if had_halted || self.reader.halt().is_some_and(Halt::needs_record_lane) {
            self.drop_queued(now);
        }
    }

    /// Reports what is new. Returns whether the copy is over: it holds no memory, and has sent its last report.
    pub fn report(&mut self) -> bool {
        let is_drained = self.writer.is_empty() && !self.is_filling_gap() && self.charged == MemoryUsage::default();
        if self.reporter.is_closed() {
            return is_drained;
        }
        let ending = match &self.halt {
            Some(Halt::End(ending)) if is_drained => Some(ending),
            _ => None,
        };
        self.reporter.report(&self.reader, &mut self.encoder, &mut self.writer, ending) && ending.is_some()
    }

    /// Reports what is new, but not that the copy has ended. Returns whether the shard has now been sent all that the
    /// target has acknowledged.
    pub fn report_progress(&mut self) -> bool {
        self.reporter.report(&self.reader, &mut self.encoder, &mut self.writer, None);
        !self.writer.has_unreported_position()
    }

    /// Whether it would take more from the source, now or soon.
    pub(super) fn wants_records(&self) -> bool {
        self.halt.is_none() && !self.is_stuck
    }

    /// Whether it has fetched anything that the writer has not been given.
    pub(super) fn has_queued(&self) -> bool {
        !self.reader.queue().is_empty() || !self.encoder.is_empty()
    }

    pub(super) fn queued_bytes(&self) -> usize {
        let tail_bytes = self.tail_check.as_ref().map_or(0, |check| check.reader.cost());
        self.reader.queue().cost() + self.encoder.cost() + tail_bytes
    }

    /// Drops all that the writer has not been given. The reader fetches it again, if the copy goes on.
    pub(super) fn drop_queued(&mut self, now: Now) {
        self.encoder.clear();
        self.reader.rewind(self.writer.end(), now);
    }
}

impl AsMut<PartitionReader> for PartitionCopy {
    fn as_mut(&mut self) -> &mut PartitionReader {
        &mut self.reader
    }
}

impl AsMut<CopyWriter> for PartitionCopy {
    fn as_mut(&mut self) -> &mut CopyWriter {
        &mut self.writer
    }
}
