//! Decides, for `offsets.mode: Identical`, whether a target partition can get the source's offsets, and moves an empty one
//! to the offset of its first record before the copy starts. It does no I/O.
//!
//! 1. A compacted source's records are counted, which tells where the first copy belongs.
//! 2. A trial DeleteRecords shows whether padding could be removed. If not, the copy fills the offsets with markers.
//! 3. The padding's end and its producer are stored.
//! 4. Padding is written and deleted in steps.
//! 5. The epoch of the copy's markers is raised and stored.

use std::time::{Duration, Instant};

use kampa_crds::{Reason, limits};
use kampa_kafka::{Code, Error, LogRange, TopicIdPartition, batch::ProducerId};

use super::Partition;
use crate::{
    engine::IdenticalOffsets,
    model::{
        alignment::{Alignment, MarkerWriter, Padding},
        checkpoint::Checkpoint,
        clock::Now,
        history::HistoryCount,
        offset_map::{Anchor, OffsetMap},
        offsets::{SourceOffset, TargetOffset},
        problem::Problem,
        producer::{LastProducer, ProducerSequence},
        topology::Route,
    },
    shard::{
        command::{Command, CountRequest, PadOutcome, PadRequest},
        inputs::OwnerInputs,
    },
    start::identical,
};

/// The wait after a step that has failed.
const STEP_RETRY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Aligner {
    is_step_in_flight: bool,
    not_before: Option<Instant>,
    count: Option<HistoryCount>,
    /// Whether the target has refused the trial DeleteRecords.
    is_padding_refused: bool,
    /// Whether a step has tried to delete what is left of padding that was called off.
    has_tried_removal: bool,
    /// Who is to write the next copy's markers, once that is in the checkpoint.
    marker_writer: Option<MarkerWriter>,
    /// Why the last step has failed.
    failure: Option<Problem>,
    /// Whether the target's end has been at the position since this owner's copy started.
    pub has_caught_up: bool,
    /// An end offset of the target that lay beyond the position, and when it was seen.
    pub suspected_overrun: Option<(TargetOffset, Instant)>,
}

/// What a partition with identical offsets does next.
#[expect(clippy::large_enum_variant, reason = "it is only ever a return value")]
pub(super) enum Aligned {
    /// Its copy may start.
    Ready(IdenticalOffsets),
    /// It is being counted or padded, and this is the next step if one is due.
    Preparing(Option<Command>),
}

impl Partition {
    /// Compares the checkpoint that a copy would start from with the target's log, and edits it for identical offsets.
    pub(super) fn align(
        &mut self,
        next: &mut Checkpoint,
        route: &Route,
        [source, target]: [LogRange; 2],
        inputs: &OwnerInputs<'_>,
        now: Now,
    ) -> Result<Aligned, Problem> {
        let position = next.position.next;
        let identical_from = match &next.alignment {
            Some(alignment) => alignment.identical_from,
            None => identical::check_start(next, target)?,
        };
        // Padding is deleted with all that lies before it, so only a partition without a record may be padded.
        let has_no_record = target.start == target.end
            && next.map.runs().next().is_none()
            && next.rolled_back_at.is_none()
            && next.alignment.as_ref().is_none_or(|alignment| alignment.history_end <= position);
        let mut count = HistoryCount::new(position, position);
        if has_no_record && self.tombstone_retention.is_some() {
            count = *self.aligner.count.get_or_insert(HistoryCount::new(position, SourceOffset(source.end)));
            if !count.is_complete() {
                let source = TopicIdPartition { name: self.name.clone(), topic: route.source_topic };
                return Ok(Aligned::Preparing(
                    self.begin_step(now).then_some(Command::Count(CountRequest { source, count })),
                ));
            }
        }
        let first_offset = count.first_target_offset().max(TargetOffset(position.0));
        let needs_padding = has_no_record && first_offset.0 > target.end && !self.aligner.is_padding_refused;
        if needs_padding && first_offset.0 > limits::PADDING_OFFSETS {
            return Err(identical::padding_too_long(first_offset));
        }

        let alignment = next.alignment.get_or_insert_with(|| Box::new(Alignment::new(identical_from, now.millis)));
        if has_no_record {
            alignment.history_end = if count.history_end() > position { count.history_end() } else { SourceOffset(0) };
            alignment.identical_from = position.max(alignment.history_end);
        }
        if needs_padding {
            alignment.padding = Some(Padding { end: first_offset, producer: None });
            self.set_checkpoint_to_start_from(next.clone());
            return Ok(Aligned::Preparing(self.continue_padding(inputs, now)));
        }
        // Markers have no producer ID that is stored before them. Without a checkpoint, the next owner would take them for a
        // target that is past its source, and with an older epoch it would not fence them.
        let marker_writer = &mut alignment.marker_writer;
        if self.aligner.marker_writer != Some(*marker_writer) {
            marker_writer.coordinator_epoch = marker_writer.coordinator_epoch.saturating_add(1);
            self.aligner.marker_writer = Some(*marker_writer);
            self.producer.await_storing(ProducerId { id: marker_writer.producer_id, epoch: 0 });
        }
        if self.producer.is_waiting() {
            self.set_checkpoint_to_start_from(next.clone());
            return Ok(Aligned::Preparing(None));
        }
        self.aligner = Aligner { is_padding_refused: self.aligner.is_padding_refused, ..Aligner::default() };
        Ok(Aligned::Ready(IdenticalOffsets {
            history_end: alignment.history_end,
            on_mismatch: inputs.config.spec.offsets.as_ref().map(|offsets| offsets.on_mismatch).unwrap_or_default(),
            marker_writer: alignment.marker_writer,
            map_end: next.map.end().target,
        }))
    }

    /// The padding that is under way, unless its target topic has been replaced. It goes on whatever happens to the source.
    pub(super) fn padding(&self, route: Option<&Route>) -> Option<Padding> {
        let checkpoint = self.checkpoint()?;
        let is_replaced = route.is_some_and(|route| route.target.topic.differs_from(checkpoint.target_topic));
        checkpoint.alignment.as_ref()?.padding.filter(|_| !is_replaced)
    }

    /// Whether a cutover must wait for an attempt to delete padding, which applications would otherwise read.
    pub(in crate::shard) fn has_padding_to_remove(&self) -> bool {
        self.padding(None).is_some() && !self.aligner.has_tried_removal && !self.is_cut_over()
    }

    /// The step that deletes what is left of the padding before a cutover, if it is due.
    pub(in crate::shard) fn remove_padding(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        if self.has_padding_to_remove() { self.padding_step(false, inputs, now) } else { None }
    }

    /// The next step of the padding, if one is due.
    pub(super) fn continue_padding(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        self.padding_step(inputs.config.keeps_offsets(&self.name.topic), inputs, now)
    }

    fn padding_step(&mut self, appends: bool, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        let config = inputs.config;
        self.matches_logs = false;
        self.hold = None;
        let padding = self.padding(None)?;
        let target = TopicIdPartition { name: config.target_of(&self.name), topic: self.checkpoint()?.target_topic };
        if self.producer.is_waiting() || !self.begin_step(now) {
            return None;
        }
        let limits = inputs.topology.route(&self.name).map(|route| route.limits).unwrap_or_default();
        Some(Command::Pad(PadRequest { source: self.name.clone(), target, padding, appends, limits }))
    }

    /// Takes in the answer to a [`Command::Count`].
    pub fn handle_count(&mut self, result: Result<HistoryCount, Error>, now: Now) {
        self.end_step(now);
        match result {
            Ok(count) if self.aligner.count.replace(count) == Some(count) => self.wait_after_step(None, now),
            Ok(_) => {}
            // The log's start has moved, so the count begins again.
            Err(error) if error.code == Code::OffsetOutOfRange => self.aligner.count = None,
            // The engine reports a corrupt batch, and converts an old format. Markers then fill any holes.
            Err(error) if error.code == Code::InvalidMessage => {
                self.aligner.count = self.aligner.count.map(|count| count.ended_early());
            }
            Err(error) => {
                let problem = Problem::failed(Reason::SourceUnavailable, "count the source's records", &error);
                self.wait_after_step(Some(problem), now);
            }
        }
    }

    /// Takes in the answer to a [`Command::Pad`].
    pub fn handle_padding(&mut self, request: &PadRequest, outcome: Result<PadOutcome, Error>, now: Now) {
        self.end_step(now);
        self.aligner.has_tried_removal |= !request.appends;
        let padding = request.padding;
        if self.is_cut_over() || self.padding(None) != Some(padding) {
            return;
        }
        match outcome {
            Ok(PadOutcome::Prepared(producer, log_end)) if request.appends => {
                self.store_padding(Padding { producer: Some((producer, log_end)), ..padding }, producer);
            }
            Ok(PadOutcome::Prepared(..)) => self.end_padding(),
            Ok(PadOutcome::DeletionRefused(error)) => {
                tracing::warn!(partition = %self.name, "the target partition cannot be padded, so markers are used: {error}");
                self.aligner.is_padding_refused = true;
                self.end_padding();
            }
            Ok(PadOutcome::Reached(log_end)) => match padding.producer {
                // A former owner's batch has landed late. The new end is stored before anything more is deleted.
                Some((producer, _)) if log_end > padding.end => {
                    self.store_padding(Padding { end: log_end, ..padding }, producer)
                }
                _ => {
                    self.move_map_start(log_end);
                    if log_end == padding.end || !request.appends {
                        self.end_padding();
                    }
                }
            },
            Ok(PadOutcome::SequenceRefused(log_end)) => {
                if let Some((producer, _)) = padding.producer {
                    let producer = ProducerId { epoch: producer.epoch.saturating_add(1), ..producer };
                    self.store_padding(Padding { producer: Some((producer, log_end)), ..padding }, producer);
                }
                self.wait_after_step(None, now);
            }
            Ok(PadOutcome::Occupied(offset)) => {
                self.wait_after_step(Some(identical::occupied(offset, padding.end)), now)
            }
            Err(error) => {
                let problem = Problem::failed(Reason::TargetUnavailable, "pad the target partition", &error);
                self.wait_after_step(Some(problem), now);
            }
        }
    }

    /// Why the copy has not started, while it is being counted or padded.
    pub(super) fn preparation_problem(&self) -> Option<Problem> {
        let message = match (self.padding(None), self.aligner.count) {
            _ if !self.is_idle() => return None,
            (Some(padding), _) => format!("the target partition is being padded to offset {}", padding.end),
            (None, Some(count)) if !count.is_complete() => {
                format!("the source's records up to offset {} are being counted, to find how far to pad", count.end)
            }
            _ => return None,
        };
        self.aligner.failure.clone().or(Some(Problem::waiting(Reason::Padding, message)))
    }

    /// How far the count has come, for those who wait for progress.
    pub(super) fn counted_up_to(&self) -> i64 {
        self.aligner.count.map_or(0, |count| count.next.0)
    }

    /// Returns whether a step may begin now, and if so counts it as in flight.
    fn begin_step(&mut self, now: Now) -> bool {
        let may_begin = !self.aligner.is_step_in_flight && self.aligner.not_before.is_none_or(|at| now.instant >= at);
        self.aligner.is_step_in_flight |= may_begin;
        may_begin
    }

    fn end_step(&mut self, now: Now) {
        self.aligner.is_step_in_flight = false;
        self.aligner.failure = None;
        self.active_at = now.instant;
    }

    fn wait_after_step(&mut self, failure: Option<Problem>, now: Now) {
        self.aligner.failure = failure;
        self.aligner.not_before = Some(now.instant + STEP_RETRY);
    }

    /// No step follows until this is stored.
    fn store_padding(&mut self, padding: Padding, producer: ProducerId) {
        self.producer.await_storing(producer);
        self.checkpoint.edit(|checkpoint| {
            // The copy raises this producer's epoch, so its first record fences any padding that is still on its way.
            let sequence = ProducerSequence { producer, next: 0 };
            checkpoint.target_log.last_producer = Some(LastProducer { sequence, fingerprint: None });
            checkpoint.target_log.add_producer(producer.id);
            checkpoint.alignment.as_mut().map(|alignment| alignment.padding = Some(padding)).is_some()
        });
    }

    fn move_map_start(&mut self, target: TargetOffset) {
        self.checkpoint.edit(|checkpoint| {
            checkpoint.map = OffsetMap::new(Anchor { source: checkpoint.map.end().source, target });
            true
        });
    }

    fn end_padding(&mut self) {
        self.checkpoint
            .edit(|checkpoint| checkpoint.alignment.as_mut().and_then(|alignment| alignment.padding.take()).is_some());
    }
}
