//! Writes one copy's batches, and adds up what the target has acknowledged of them.

use kampa_crds::Reason;
use kampa_kafka::{
    Error,
    batch::ProducerId,
    wire::{Backoff, Leader},
};

use super::{
    fan_out::{FanOut, FanOutFailure, FanOutSuccess},
    partition_sender::{PartitionSender, SenderId},
    txn_partition::TxnPartition,
    window::{InFlightWindow, SendFailure},
};
use crate::{
    engine::{
        assignment::{Assignment, CopyId, StopMode},
        copy_map::CopyMap,
        encode::{FanOutBatches, OutgoingBatch, Refusal},
        report::{Progress, UnackedWrite},
        request::Leaders,
    },
    model::{
        clock::Now,
        offsets::{Position, TargetOffset},
        problem::Problem,
        topology::Routing,
    },
};

/// A refused record that must be in the dead letter topic before the copy goes on.
struct PendingDeadLetter {
    refusal: Refusal,
    is_sent: bool,
}

pub struct CopyWriter {
    routing: Routing,
    is_idempotent: bool,
    /// The sender to the assignment's target partition. With [`Routing::Exclusive`] it has all batches. Otherwise it has
    /// none, and only keeps the copy's position and whether its transaction is paused.
    primary: PartitionSender,
    /// The batches, with any other routing.
    fan_out: Option<FanOut>,
    /// No batch of a later fan-out will get a lower offset.
    fan_out_target_end: TargetOffset,
    dead_letter: Option<PendingDeadLetter>,
    /// What has been done since that was last taken, but for what `primary` has not yet given.
    progress: Progress,
}

impl CopyWriter {
    pub fn new(
        copy: CopyId,
        assignment: &Assignment,
        txn: Option<TxnPartition>,
        is_idempotent: bool,
        now: Now,
    ) -> Self {
        let mut window = InFlightWindow::new(assignment.position, assignment.target_end, is_idempotent, now);
        if let Some(resumption) = &assignment.resumption {
            window.resume(resumption);
        }
        if let Some(identical) = assignment.identical {
            window.keep_offsets(identical);
        }
        Self {
            routing: assignment.routing,
            is_idempotent,
            primary: PartitionSender::new(copy, assignment.target.clone(), window, txn, assignment.stores_producers),
            fan_out: None,
            fan_out_target_end: assignment.target_end,
            dead_letter: None,
            progress: Progress::default(),
        }
    }

    /// The producer of the copy's transactions, if it writes in any.
    pub fn txn_producer(&self) -> Option<ProducerId> {
        self.primary.txn_producer()
    }

    /// Whether it takes another batch now. No fan-out begins while the shard pauses for a commit, which would have to
    /// wait for all of it.
    pub fn has_room(&self) -> bool {
        self.primary.window().has_room()
            && self.fan_out.is_none()
            && self.dead_letter.is_none()
            && (self.routing == Routing::Exclusive || !self.is_paused())
    }

    /// Whether any batch waits for the target.
    pub fn has_batches(&self) -> bool {
        !self.primary.window().is_empty() || self.fan_out.is_some()
    }

    /// Whether no batch and no dead letter waits for the target.
    pub fn is_empty(&self) -> bool {
        !self.has_batches() && self.dead_letter.is_none()
    }

    /// Whether it has nothing to write or to report, and no part in the open transaction.
    pub fn is_idle(&mut self) -> bool {
        self.is_empty()
            && !self.lacks_leader()
            && !self.has_reportable_progress()
            && !self.primary.txn().is_some_and(TxnPartition::is_added)
    }

    pub fn shrink_to_fit(&mut self) {
        self.primary.window_mut().shrink_to_fit();
    }

    /// The memory that its batches take.
    pub fn cost(&self) -> usize {
        self.primary.window().cost() + self.fan_out.as_ref().map_or(0, FanOut::cost)
    }

    /// The source position once all that it has been given is written.
    pub fn end(&self) -> Position {
        match (&self.dead_letter, &self.fan_out) {
            (Some(pending), _) => pending.refusal.position_after,
            (None, Some(fan_out)) => fan_out.position_after(),
            (None, None) => self.primary.window().end(),
        }
    }

    /// The broker that leads the assignment's target partition, if one is known to.
    pub fn leader(&self) -> Option<i32> {
        self.primary.leader()
    }

    pub fn lacks_leader(&self) -> bool {
        self.senders().any(|sender| sender.leader().is_none())
    }

    pub fn oldest_unacked(&self) -> Option<UnackedWrite> {
        self.senders()
            .find_map(|sender| Some(UnackedWrite { leader: sender.leader(), ..sender.window().oldest_unacked()? }))
    }

    /// Why a batch that waits has not been written, if that is known.
    pub fn failure(&self) -> Option<Error> {
        self.senders().filter(|sender| !sender.window().is_empty()).find_map(PartitionSender::last_error).cloned()
    }

    /// Whether it has done anything that is worth a report by itself.
    pub fn has_reportable_progress(&mut self) -> bool {
        self.collect_progress();
        self.progress.is_reportable()
    }

    /// Whether its position has moved since the progress was last taken.
    pub fn has_unreported_position(&mut self) -> bool {
        self.collect_progress();
        self.progress.position.is_some()
    }

    /// What it has done since the last call.
    pub fn take_progress(&mut self) -> Progress {
        self.collect_progress();
        std::mem::take(&mut self.progress)
    }

    /// See [`PartitionSender::choose_connection`].
    pub fn choose_connection(&mut self, backlog_bytes: Option<usize>) {
        self.primary.choose_connection(backlog_bytes);
    }

    /// Takes a batch for the assignment's target partition.
    pub fn write(&mut self, outgoing: OutgoingBatch, leaders: &dyn Leaders, now: Now) {
        if self.routing == Routing::Exclusive {
            self.primary.window_mut().push(outgoing, now);
        } else {
            self.write_fan_out(FanOutBatches::single(self.primary.id().partition, outgoing), leaders, now);
        }
    }

    pub fn write_fan_out(&mut self, batches: FanOutBatches, leaders: &dyn Leaders, now: Now) {
        let FanOutBatches { batches, offsets, position_after } = batches;
        let mut senders = Vec::with_capacity(batches.len());
        for (partition, outgoing) in batches {
            let mut window = InFlightWindow::new(position_after, self.fan_out_target_end, self.is_idempotent, now);
            window.push(outgoing, now);
            senders.push(self.primary.sibling(partition, window, leaders));
        }
        self.fan_out = Some(FanOut::new(senders, offsets, position_after));
    }

    /// The source has nothing to copy between what the writer has been given and this position.
    pub fn skip_to(&mut self, position: Position) {
        self.primary.window_mut().skip_to(position);
    }

    /// Leaves a refused record out. The writer must be empty, so that the record is counted only once it is passed.
    pub fn skip_refused(&mut self, refusal: Refusal) {
        self.skip_to(refusal.position_after);
        self.progress.count_skipped(refusal.problem);
    }

    /// Has a refused record written to the dead letter topic. The writer must be empty.
    pub fn write_dead_letter(&mut self, refusal: Refusal) {
        self.dead_letter = Some(PendingDeadLetter { refusal, is_sent: false });
    }

    /// The record that is to be sent to the dead letter topic now, if there is one.
    pub fn unsent_dead_letter(&self) -> Option<&Refusal> {
        let pending = self.dead_letter.as_ref()?;
        (!pending.is_sent && !self.is_paused()).then_some(&pending.refusal)
    }

    pub fn mark_dead_letter_sent(&mut self) {
        if let Some(pending) = &mut self.dead_letter {
            pending.is_sent = true;
        }
    }

    /// Takes the response to the dead letter. If that failed, the problem holds the copy at the refused record.
    pub fn handle_dead_letter(&mut self, result: Result<(), Error>, topic: &str) -> Result<(), Problem> {
        let Some(PendingDeadLetter { refusal, .. }) = self.dead_letter.take() else { return Ok(()) };
        if let Err(error) = result {
            let message = format!(
                "{}, and it cannot be written to the dead letter topic {topic} either ({error}); mend that topic or its \
                 ACLs, or set spec.onError.refusedRecord to Skip",
                refusal.problem.message
            );
            return Err(Problem { reason: Reason::DeadLetterFailed, message, ..refusal.problem });
        }
        self.skip_to(refusal.position_after);
        self.progress.count_dead_letter(refusal.problem, topic);
        Ok(())
    }

    /// The shard has stored this producer, so the writer may use it.
    pub fn admit_producer(&mut self, producer: ProducerId) {
        self.primary.window_mut().admit_producer(producer);
    }

    pub fn handle_metadata(&mut self, leaders: &dyn Leaders, now: Now) {
        for sender in self.senders_mut() {
            sender.handle_metadata(leaders, now);
        }
    }

    /// The target has given no metadata, which is then the reason why a partition without a leader is not written to.
    pub fn handle_metadata_error(&mut self, error: &Error) {
        for sender in self.senders_mut().filter(|sender| sender.leader().is_none()) {
            sender.set_error(error.clone());
        }
    }

    /// With [`Routing::Exclusive`]: has failed batches retried, or else gives all batches up and returns why.
    pub fn resolve_failures(&mut self, retry: Backoff, now: Now) -> Option<SendFailure> {
        self.primary.window_mut().resolve_failures(retry, now)
    }

    /// With any other routing: the same for the fan-out, which also moves the position once it is complete. Its senders
    /// go to `finished` as they finish, for their sequence numbers to be passed on.
    pub fn poll_fan_out(
        &mut self,
        retry: Backoff,
        finished: &mut Vec<PartitionSender>,
        now: Now,
    ) -> Option<FanOutFailure> {
        let result = self.fan_out.as_mut()?.poll(retry, finished, now)?;
        self.fan_out = None;
        let FanOutSuccess { written, position_after } = match result {
            Ok(success) => success,
            Err(failure) => return Some(failure),
        };
        if let Some(run) = written.runs.last() {
            self.fan_out_target_end = run.target + run.length;
        }
        self.progress.add_writes(written);
        self.skip_to(position_after);
        None
    }

    /// Gives up what is not in flight, as far as `mode` allows. After a fatal error of the target, a fan-out is given up in
    /// any mode, since it cannot be finished.
    pub fn discard(&mut self, mode: StopMode, has_target_failed: bool) {
        self.dead_letter.take_if(|pending| !pending.is_sent);
        self.primary.window_mut().discard(mode);
        if let Some(fan_out) = &mut self.fan_out {
            fan_out.discard(if has_target_failed { StopMode::Abandon } else { mode });
        }
    }

    fn is_paused(&self) -> bool {
        self.primary.txn().is_some_and(TxnPartition::is_paused)
    }

    fn collect_progress(&mut self) {
        let acked = self.primary.window_mut().take_progress();
        self.progress.position = acked.position.or(self.progress.position);
        self.progress.producer = acked.producer.or(self.progress.producer);
        self.progress.sequence = acked.sequence;
        self.progress.add_writes(acked);
    }
}

/// The methods with which a copy checks the target's tail and fills gaps. Only a copy with [`Routing::Exclusive`] does either.
impl CopyWriter {
    pub fn window(&self) -> &InFlightWindow {
        self.primary.window()
    }

    pub fn window_mut(&mut self) -> &mut InFlightWindow {
        self.primary.window_mut()
    }

    pub fn leader_with_epoch(&self) -> Option<Leader> {
        self.primary.leader_with_epoch()
    }

    /// Records why nothing is being written, when no Produce request has said so.
    pub fn set_error(&mut self, error: Error) {
        self.primary.set_error(error);
    }

    /// What the next report will say.
    pub fn progress_mut(&mut self) -> &mut Progress {
        &mut self.progress
    }
}

/// What the sender and the transactions use.
impl CopyWriter {
    pub(super) fn primary(&self) -> &PartitionSender {
        &self.primary
    }

    pub(super) fn senders(&self) -> impl Iterator<Item = &PartitionSender> {
        std::iter::once(&self.primary).chain(self.fan_out.iter().flat_map(FanOut::senders))
    }

    pub(super) fn senders_mut(&mut self) -> impl Iterator<Item = &mut PartitionSender> {
        std::iter::once(&mut self.primary).chain(self.fan_out.iter_mut().flat_map(FanOut::senders_mut))
    }

    /// Whether all that it has sent is answered, and it will send no more until its transaction is resumed.
    pub(super) fn is_at_rest(&self, now: Now) -> bool {
        self.primary.is_at_rest(now)
            && self.fan_out.is_none()
            && self.dead_letter.as_ref().is_none_or(|pending| !pending.is_sent)
    }

    /// The copy's part in its shard's transactions.
    pub(super) fn txn_mut(&mut self) -> Option<&mut TxnPartition> {
        self.primary.txn_mut()
    }

    /// The shard's transaction is committed, and the next is open.
    pub(super) fn resume(&mut self) {
        if self.txn_mut().is_some_and(TxnPartition::resume) {
            self.progress.markers += 1;
        }
    }
}

/// The partition senders of the active copies. Those of the others have no batches.
pub(super) fn active_senders(
    writers: &mut CopyMap<impl AsMut<CopyWriter>>,
) -> impl Iterator<Item = &mut PartitionSender> {
    writers.active_mut().flat_map(|writer| writer.as_mut().senders_mut())
}

/// The sender that a request was for, unless it has finished since.
pub(super) fn find_sender(writers: &mut CopyMap<impl AsMut<CopyWriter>>, id: SenderId) -> Option<&mut PartitionSender> {
    let writer = writers.activate(id.copy)?.as_mut();
    match &mut writer.fan_out {
        Some(fan_out) => fan_out.sender_mut(id.partition),
        None => Some(&mut writer.primary).filter(|primary| primary.id() == id),
    }
}
