//! Watches one target partition for other producers' records, for repeats, and for copied records that the target has deleted. It asks
//! for scans as commands, and does no I/O.
//!
//! A gap between two copied records, or anything after the last, is looked up in the target's log. Its producer ID tells
//! another producer's records from those of a relay that crashed. Markers and aborted records are neither.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use kampa_crds::{
    Reason,
    bridge::{Acks, Delivery},
};
use kampa_kafka::{
    Code, Error, LogRange,
    client::{Scan, Written},
};

use super::{Note, Partition};
use crate::{
    config::BridgeConfig,
    model::{
        checkpoint::{Loss, Placement},
        clock::Now,
        offsets::{Run, SourceOffset, TargetOffset},
        problem::Problem,
        watermarks::Measurement,
    },
    shard::{
        command::{Command, ScanRequest},
        inputs::OwnerInputs,
    },
    state::list_offsets,
};

/// The wait after a scan that has failed, or that an open transaction has stopped.
const SCAN_RETRY: Duration = Duration::from_secs(1);
/// With `acks: Leader` the relay's own writes have no producer ID, so a scan of the log's tail waits this long for the
/// engine to report them.
const REPORT_DELAY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct TargetWatch {
    is_scanning: bool,
    /// The earliest time of the next scan.
    not_before: Option<Instant>,
    /// How far the log after the last copy has been scanned.
    tail_scanned: TargetOffset,
    /// The relays' own records in that part, and when the last of them were found.
    own_tail: Option<(Range<TargetOffset>, Instant)>,
    /// Since when the log has been seen to go on after the last copy.
    tail_since: Option<Instant>,
    /// How many offsets lie in gaps that this owner's markers and plug-in do not explain, and that are not scanned yet.
    pub unexplained: i64,
    /// The starts of both logs, and the end of the copy if that is lower, when they were last compared.
    compared: Option<(SourceOffset, TargetOffset)>,
    /// The time of the last watermarks of the target that were taken in.
    pub measured_at: Option<Instant>,
}

impl TargetWatch {
    /// Whether a scan is to begin, or to be judged, once some time has passed.
    pub fn is_waiting(&self) -> bool {
        self.not_before.is_some() || self.tail_since.is_some() || self.own_tail.is_some()
    }

    /// Forgets what was scanned, because the copy goes on from another position or into another log.
    pub fn reset(&mut self) {
        *self = Self { is_scanning: self.is_scanning, ..Self::default() };
    }
}

impl Partition {
    /// Takes in the target's latest watermarks. Returns a scan, if one is due.
    pub fn watch_target(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        let route = inputs.topology.route(&self.name)?;
        let checkpoint = self.checkpoint()?;
        let source = *inputs.source.partitions.get(&self.name)?.range.as_ref().ok()?;
        let measured = inputs.target.partitions.get(&self.name)?;
        let target = *measured.range.as_ref().ok()?;
        if !self.matches_logs
            || source.topic.differs_from(checkpoint.source_topic)
            || target.topic.differs_from(checkpoint.target_topic)
        {
            return None;
        }
        let is_mapped = checkpoint.placement != Placement::Scattered;
        let is_new = self.watch.measured_at != Some(measured.asked_at);
        self.watch.measured_at = Some(measured.asked_at);
        if is_new && is_mapped {
            self.find_dropped_copies(source, target, inputs, now);
        }
        self.judge_own_tail(inputs.source.partitions.get(&self.name)?, now);
        self.find_overrun(inputs, now);
        self.watch.not_before.take_if(|until| now.instant >= *until);
        if self.watch.is_scanning || self.watch.not_before.is_some() {
            return None;
        }
        let gap = self.checkpoint()?.target_log.unchecked.first().cloned();
        let is_tail = gap.is_none();
        let offsets = gap.or_else(|| self.unscanned_tail(inputs, now))?;
        self.watch.is_scanning = true;
        Some(Command::Scan(ScanRequest {
            source: self.name.clone(),
            target: route.target,
            offsets,
            is_tail,
            begun_at: now.instant,
        }))
    }

    /// Records in the checkpoint which records the source still holds, and the target has deleted the copies of.
    fn find_dropped_copies(&mut self, source: LogRange, target: LogRange, inputs: &OwnerInputs<'_>, now: Now) {
        let source_start = SourceOffset(source.start);
        let target_start = TargetOffset(target.start);
        let topic = inputs.topology.topics.get(&self.name.topic).and_then(|topic| topic.target.as_ref());
        let target_retains_less = topic.is_some_and(|topic| topic.retains_less);
        self.checkpoint.edit(|checkpoint| {
            let mut changed = checkpoint.target_log.prune(target_start);
            let starts = Some((source_start, target_start.min(checkpoint.map.end().target)));
            if self.watch.compared == starts {
                return changed;
            }
            self.watch.compared = starts;

            let dropped = Some(checkpoint.copies_before(source_start, target_start)).filter(|range| !range.is_empty());
            // The records before a rollback's start are originals on the target, and were never this bridge's to keep.
            let own_from = checkpoint.rolled_back_at.unwrap_or_default();
            let log = &mut checkpoint.target_log;
            if let Some(own) = dropped.as_ref().map(|dropped| dropped.start.max(own_from)..dropped.end)
                && !own.is_empty()
                && target_retains_less
                && log.dropped_early.as_ref().is_none_or(|(known, _)| known.end < own.end)
            {
                let recent = log.dropped_early.take().filter(|(_, at)| now.age(*at) < Loss::REPORTED_FOR);
                let start = recent.map_or(own.start, |(known, _)| known.start.min(own.start));
                log.dropped_early = Some((start..own.end, now.millis));
                changed = true;
            }
            changed |= log.dropped != dropped;
            log.dropped = dropped;
            changed
        });
    }

    /// The offsets after the last copied record that have yet to be scanned. There are none while a write is in flight.
    fn unscanned_tail(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Range<TargetOffset>> {
        let copied = self.checkpoint()?.map.end().target;
        let target = self
            .fresh_range(inputs.target)
            .and_then(Result::ok)
            .filter(|_| self.is_sole_writer && self.oldest_unacked.is_none());
        let tail = target
            .filter(|target| TargetOffset(target.end) > copied + self.markers.unwrap_or(0))
            .map(|target| copied.max(self.watch.tail_scanned).max(TargetOffset(target.start))..TargetOffset(target.end))
            .filter(|tail| !tail.is_empty());
        self.watch.tail_since = tail.as_ref().map(|_| self.watch.tail_since.unwrap_or(now.instant));
        let has_waited = self.watch.tail_since.is_some_and(|since| now.since(since) > REPORT_DELAY);
        tail.filter(|_| has_waited || inputs.config.spec.target.acks == Acks::All)
    }

    /// Takes in the answer to a [`Command::Scan`].
    pub fn handle_scan(&mut self, request: ScanRequest, scan: Result<Scan, Error>, config: &BridgeConfig, now: Now) {
        self.watch.is_scanning = false;
        // If the copy has written since the scan began, the tail may hold its own records.
        let is_overtaken = request.is_tail && (self.active_at > request.begun_at || self.oldest_unacked.is_some());
        let is_same_log =
            self.checkpoint().is_some_and(|checkpoint| !checkpoint.target_topic.differs_from(request.target.topic));
        if self.cutover.is_some() || is_overtaken || !is_same_log {
            return;
        }
        let reached = match scan {
            Ok(scan) => self.record_scan(&request, scan, now),
            Err(error) if error.is_denied() || error.is_unsupported() || error.code == Code::InvalidMessage => {
                self.note_unreadable(&request, &error, config, now);
                request.offsets.end
            }
            Err(error) => {
                tracing::debug!(partition = %self.name, "cannot scan the target partition: {error}");
                request.offsets.start
            }
        };
        self.watch.not_before = (reached <= request.offsets.start).then(|| now.instant + SCAN_RETRY);
        if request.is_tail {
            self.watch.tail_scanned = reached;
        } else {
            self.checkpoint.edit(|checkpoint| checkpoint.target_log.mark_checked_before(reached));
            if self.checkpoint().is_some_and(|checkpoint| checkpoint.target_log.unchecked.is_empty()) {
                self.watch.unexplained = 0;
            }
        }
    }

    /// Records whose records a scan has found. Returns the offset that the scan has reached.
    fn record_scan(&mut self, request: &ScanRequest, scan: Scan, now: Now) -> TargetOffset {
        let reached = TargetOffset(scan.reached);
        let mut own = Vec::new();
        self.checkpoint.edit(|checkpoint| {
            let mut changed = false;
            let end = checkpoint.map.end();
            // With identical offsets, the engine reports the markers that it writes, and may be writing more.
            let is_empty_tail = request.is_tail && scan.written.is_empty() && checkpoint.alignment.is_none();
            if is_empty_tail && request.offsets.start == end.target && reached > end.target {
                // The tail has no records. Extending the map over it leaves no lag for a group that has read them all.
                changed |= checkpoint.map.append(Run { source: end.source, target: reached, length: 0 }).is_ok();
                self.markers = None;
            }
            for Written { offsets, producer } in scan.written {
                let offsets = TargetOffset(offsets.start)..TargetOffset(offsets.end);
                if producer.is_none_or(|id| !checkpoint.target_log.producers.contains(&id)) {
                    self.counters.count_foreign(checkpoint.target_log.add_foreign(offsets) as u64);
                    changed = true;
                } else {
                    // Many gaps are scanned as one range, with the copies between them.
                    own.extend(checkpoint.map.unmapped(offsets));
                }
            }
            changed
        });
        if request.is_tail {
            if let Some(last) = own.last() {
                let start = self.watch.own_tail.as_ref().map_or(own[0].start, |(offsets, _)| offsets.start);
                self.watch.own_tail = Some((start..last.end, now.instant));
            }
        } else {
            self.counters.count_foreign(own.iter().map(|offsets| (offsets.end - offsets.start) as u64).sum());
            self.record_repeats(&own, now);
        }
        reached
    }

    /// Records that these offsets of the target hold records which a relay wrote, and which are not the mapped copies.
    pub(super) fn record_repeats(&mut self, repeated: &[Range<TargetOffset>], now: Now) {
        self.checkpoint.edit(|checkpoint| {
            let new: i64 =
                repeated.iter().map(|offsets| checkpoint.target_log.add_repeated(offsets.clone(), now)).sum();
            self.counters.count_repeated(new as u64);
            new > 0
        });
    }

    /// A relay's records after the last copy are usually a former owner's, and the copy will recognise them. Once it has
    /// copied all that the source had when they were found, those that are left are repeats.
    fn judge_own_tail(&mut self, source: &Measurement, now: Now) {
        let Some(checkpoint) = self.checkpoint.get() else { return };
        let is_copied = |found_at: Instant| {
            source.asked_at > found_at && source.range.as_ref().is_ok_and(|log| checkpoint.position.next.0 >= log.end)
        };
        let map_end = checkpoint.map.end().target;
        let judged = self.watch.own_tail.take_if(|(offsets, found_at)| offsets.end <= map_end || is_copied(*found_at));
        if let Some((offsets, _)) = judged {
            self.record_repeats(&[offsets.start.max(map_end)..offsets.end], now);
        }
    }

    /// With identical offsets, stores the target's end offset if that is beyond the source's. The engine would notice that only at the
    /// next record. The source is measured after the target, so that no copy of a later record can explain it.
    fn find_overrun(&mut self, inputs: &OwnerInputs<'_>, now: Now) {
        let Some(checkpoint) = self.checkpoint.get() else { return };
        let Some(alignment) = &checkpoint.alignment else { return };
        if let Some((end, seen_at)) = self.aligner.suspected_overrun {
            let source = inputs.source.partitions.get(&self.name).filter(|source| source.asked_at > seen_at);
            let Some(Ok(source)) = source.map(|source| &source.range) else { return };
            self.aligner.suspected_overrun = None;
            if end.0 > source.end {
                self.checkpoint.edit(|checkpoint| {
                    checkpoint.alignment.as_mut().is_some_and(|alignment| alignment.overrun.replace(end) != Some(end))
                });
            }
        } else if let Some(Ok(target)) = self.fresh_range(inputs.target) {
            let explained = checkpoint.source_end.0.max(checkpoint.position.next.0);
            let is_new = target.end > explained && alignment.overrun != Some(TargetOffset(target.end));
            self.aligner.suspected_overrun = is_new.then_some((TargetOffset(target.end), now.instant));
        }
    }

    /// Warns of a gap that cannot be scanned. With transactions a gap is expected after each start, from the last owner's
    /// marker and aborted records, so only offsets that are known to be unexplained give a warning.
    fn note_unreadable(&mut self, request: &ScanRequest, error: &Error, config: &BridgeConfig, now: Now) {
        let unexplained = std::mem::take(&mut self.watch.unexplained);
        if unexplained > 0 || config.spec.delivery == Delivery::AtLeastOnce {
            self.counters.count_foreign(unexplained as u64);
            let message = format!(
                "this relay did not write offsets {} of the target partition, and cannot read them ({error}) to tell \
                 another producer's records from those of a relay that stopped before its checkpoint",
                list_offsets(std::slice::from_ref(&request.offsets))
            );
            self.notes.insert(Note::Unreadable, (now.instant, Problem::warning(Reason::ForeignWrites, message)));
        }
    }
}
