//! A window's part in a check of the target's tail. While a check is due the window sends nothing, and a batch that is
//! found in the tail counts as acknowledged.

use kampa_kafka::batch::{Batch, ProducerId};

use super::InFlightWindow;
use crate::{
    engine::{assignment::Resumption, encode::Span, tail::Found},
    model::{
        clock::Now,
        offsets::{Position, Run, TargetOffset},
        producer::ProducerSequence,
    },
};

/// What a window that checks its tail knows beyond one that does not.
#[derive(Debug)]
pub(super) struct Resuming {
    /// Whether the tail must be read before the next write.
    pub is_check_due: bool,
    /// False once the target has refused to be read. The broker's check of sequence numbers is then all that there is.
    pub can_read: bool,
    /// The producer IDs of the bridge's relays, this one's included.
    producers: Vec<i64>,
    /// The producer whose epoch is raised if the window needs a new sequence. That fences its earlier users.
    last_producer: Option<ProducerId>,
    /// See [`Resumption::is_repeatable`].
    is_repeatable: bool,
    /// Whether the broker has refused the first batch's sequence number, and the tail has yet to show why.
    pub is_sequence_refused: bool,
    /// Whether the progress includes records that are only presumed to be copied, and so must not be reported.
    pub is_unconfirmed: bool,
}

impl Resuming {
    /// The window has been given this producer.
    pub fn handle_assigned(&mut self, producer: ProducerId) {
        self.last_producer = Some(producer);
        if !self.producers.contains(&producer.id) {
            self.producers.push(producer.id);
        }
    }

    /// The shard has stored this producer. A former owner may have written while it did.
    pub fn handle_admitted(&mut self, producer: ProducerId) {
        self.is_check_due |= self.can_read && (producer.epoch > 0 || self.producers.len() > 1);
    }
}

impl InFlightWindow {
    /// Has the window go on from its partition's earlier writers.
    pub fn resume(&mut self, resumption: &Resumption) {
        let Resumption { producers, last_producer, next_sequence, is_repeatable } = resumption.clone();
        self.sequence = last_producer.zip(next_sequence).map(|(producer, next)| ProducerSequence { producer, next });
        self.resuming = Some(Resuming {
            is_check_due: !producers.is_empty(),
            can_read: true,
            producers,
            last_producer,
            is_repeatable,
            is_sequence_refused: false,
            is_unconfirmed: false,
        });
    }

    pub fn is_tail_check_due(&self) -> bool {
        self.resuming.as_ref().is_some_and(|resuming| resuming.is_check_due)
    }

    /// Has the tail read before the next write, if the target lets it be read. Nothing may be in flight.
    pub fn require_tail_check(&mut self) {
        if let Some(resuming) = &mut self.resuming {
            resuming.is_check_due = resuming.can_read;
        }
    }

    pub fn is_unconfirmed(&self) -> bool {
        self.resuming.as_ref().is_some_and(|resuming| resuming.is_unconfirmed)
    }

    /// Keeps the progress from being taken, or lets it be taken again.
    pub fn set_unconfirmed(&mut self, is_unconfirmed: bool) {
        if let Some(resuming) = &mut self.resuming {
            resuming.is_unconfirmed = is_unconfirmed;
        }
    }

    /// The producer IDs whose records in the tail are copies.
    pub fn own_producers(&self) -> Vec<i64> {
        self.resuming.as_ref().map(|resuming| resuming.producers.clone()).unwrap_or_default()
    }

    /// Where the tail begins.
    pub fn target_end(&self) -> TargetOffset {
        self.target_end
    }

    pub fn first_batch(&self) -> Option<&Batch> {
        self.entries.front().map(|entry| &entry.outgoing.batch)
    }

    /// The partition's last producer with its next epoch, unless there is none or its epochs are used up.
    pub fn next_epoch(&self) -> Option<ProducerId> {
        let last = self.resuming.as_ref()?.last_producer?;
        Some(ProducerId { epoch: last.epoch.checked_add(1)?, ..last })
    }

    /// The tail has some of the first batch's records, and `sequence` follows them.
    ///
    /// Returns false if it has only a part of the batch. The window is then empty, and the rest must be encoded again.
    pub fn handle_found(&mut self, found: &Found, sequence: Option<ProducerSequence>, now: Now) -> bool {
        self.sequence = sequence;
        if matches!(found, Found::Records(offsets) if offsets.is_empty()) {
            return true;
        }
        let Some(entry) = self.entries.pop_front() else { return true };
        let outgoing = &entry.outgoing;
        let records = outgoing.batch.count() as usize;
        let covered = match found {
            Found::Batch(base_offset) => {
                self.add_runs(&outgoing.spans, *base_offset);
                self.target_end = *base_offset + records as i64;
                records
            }
            Found::Records(offsets) => self.add_found_records(&outgoing.spans, offsets),
        };
        // A batch that this copy may have sent is its own write, whose acknowledgement was lost.
        if covered == records && entry.maybe_written {
            self.progress.count_batch(&outgoing.batch, now);
        } else {
            self.progress.recognised += covered as u64;
        }
        self.failures = 0;
        self.waiting_since = now.instant;
        let resuming = self.resuming.as_mut().expect("only a window that resumes has its tail checked");
        resuming.is_sequence_refused = false;
        if covered == records {
            self.move_to(outgoing.position_after);
        } else {
            // A batch that is dropped here may yet arrive, under sequence numbers that are then used for what is read again.
            if !resuming.is_repeatable {
                self.sequence = None;
            }
            // Only some of what a plug-in makes of one source record was found. All of that is written again.
            if let Found::Records(offsets) = found
                && let [.., last] = offsets[covered..]
            {
                self.sequence = None;
                self.target_end = last + 1;
            }
            self.entries.clear();
        }
        self.update_summary();
        covered == records
    }

    /// The check is over, and the window may send again. `was_read` is false if the tail could not be read.
    pub fn end_tail_check(&mut self, was_read: bool) {
        let Some(resuming) = &mut self.resuming else { return };
        resuming.is_check_due = false;
        if std::mem::take(&mut resuming.is_sequence_refused) {
            // A broker that refuses even an epoch's first batch is given a new producer ID.
            if self.sequence.is_some_and(|sequence| sequence.next == 0) {
                resuming.last_producer = None;
            }
            self.sequence = None;
        }
        // The broker may have forgotten the producer, and would then take a second batch although the first had failed.
        if was_read || self.sequence.is_none() {
            self.last_acked_end = None;
        }
    }

    /// The target will not let this copy read, so no later check is due.
    pub fn stop_tail_checks(&mut self) {
        if let Some(resuming) = &mut self.resuming {
            resuming.can_read = false;
        }
    }

    /// Moves the position past each source record of which all records are found, one after the other. Returns how many
    /// records those are.
    fn add_found_records(&mut self, spans: &[Span], offsets: &[TargetOffset]) -> usize {
        let mut covered = 0;
        for span in spans {
            for index in 0..span.length {
                let extra = if index == span.length - 1 { span.extra } else { 0 };
                let Some(&last) = offsets.get(covered + extra as usize) else { return covered };
                let source = span.first + index;
                let first = offsets[covered];
                if last - first != extra {
                    return covered;
                }
                self.add_runs(&[Span { first: source, length: 1, extra }], first);
                self.target_end = last + 1;
                // The batch does not say which leader epoch each of its source records had.
                self.move_to(Position::at(source + 1));
                covered += 1 + extra as usize;
            }
        }
        covered
    }

    /// Adds the runs of records that the target has from this offset on.
    pub(super) fn add_runs(&mut self, spans: &[Span], mut target: TargetOffset) {
        for &Span { first, length, extra } in spans {
            self.progress.add_run(Run { source: first, target, length });
            target = target + length + extra;
            if extra > 0 {
                // An empty run puts the next source record after the plug-in's extra records.
                self.progress.add_run(Run { source: first + length, target, length: 0 });
                self.progress.extra += extra;
            }
        }
    }
}
