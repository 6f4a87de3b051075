//! Turns the losses and warnings that a checkpoint holds into problems for status. No I/O.

use std::{
    fmt::Display,
    ops::{Add, Range},
};

use kampa_crds::{Reason, bridge::Acks};

use crate::{
    config::{BridgeConfig, repeats},
    model::{
        alignment::AlignmentState,
        checkpoint::{Checkpoint, Loss},
        clock::Now,
        problem::Problem,
    },
};

/// How many ranges a warning lists.
const MAX_LISTED_RANGES: usize = 3;
/// After a cutover the target topic must not be deleted: it has the applications' own records, and nothing would fill
/// it again.
const ADVICE_AFTER_CUTOVER: &str = "the topic is cut over, so keep it, and read those records on the former source";

impl Checkpoint {
    /// Every warning that status reports for this checkpoint.
    pub(crate) fn problems(&self, config: &BridgeConfig, is_cut_over: bool, now: Now) -> Vec<Problem> {
        let recent = self.losses.iter().filter(|loss| now.age(loss.at) < Loss::REPORTED_FOR);
        let mut problems: Vec<Problem> =
            recent.map(|loss| Problem::warning(loss.reason(), loss.to_string()).at(loss.offsets.start)).collect();
        problems.extend(self.foreign_writes_problem(config, is_cut_over));
        problems.extend(self.repeats_problem(config, now));
        problems.extend(self.shifted_offsets_problem(is_cut_over));
        problems.extend(self.short_retention_problem(is_cut_over, now));
        problems.extend(self.dropped_copies_problem(config, is_cut_over));
        problems
    }

    /// The warning if another producer has written to the target partition. It becomes a loss once the topic is cut
    /// over with a group placed after such records.
    fn foreign_writes_problem(&self, config: &BridgeConfig, is_cut_over: bool) -> Option<Problem> {
        let foreign = &self.target_log.foreign;
        if foreign.is_empty() {
            return None;
        }
        let caveat = match config.spec.target.acks {
            Acks::All => "",
            Acks::Leader => " (or a relay that crashed, whose writes have no producer ID with spec.target.acks Leader)",
        };
        let offsets = list_first_offsets(foreign);
        let written = format!("another producer{caveat} has written offsets {offsets} of the target partition");
        let Some((group, _)) = self.skipped_foreign_writes(config.groups.as_ref()) else {
            return Some(Problem::warning(Reason::ForeignWrites, written));
        };
        let reason = if is_cut_over { Reason::ForeignWritesSkipped } else { Reason::ForeignWrites };
        let name = group.escape_debug();
        let message = format!("{written}; group {name} is placed after the first of them, and so skips records");
        Some(Problem::warning(reason, message).of_group(group))
    }

    /// The warning if records have lately been found twice in the target partition.
    fn repeats_problem(&self, config: &BridgeConfig, now: Now) -> Option<Problem> {
        let repeated = self.target_log.recent_repeats(now);
        if repeated.is_empty() {
            return None;
        }
        let message = format!(
            "offsets {} of the target partition hold records that a relay wrote and the next owner did not find on the \
             source; unless the source's compaction or retention had removed them, they are repeats, because {}",
            list_first_offsets(repeated),
            repeats::possible_causes(&config.spec)
        );
        Some(Problem::warning(Reason::RecordsRepeated, message))
    }

    /// The warning if copies that were to keep their offsets have others, or the next ones will. After a cutover the
    /// applications write to the target, so its end says nothing.
    fn shifted_offsets_problem(&self, is_cut_over: bool) -> Option<Problem> {
        let alignment = self.alignment.as_ref()?;
        let mut parts = Vec::new();
        if !alignment.shifted.is_empty() {
            parts.push(format!("the copies of offsets {} have other offsets", list_first_offsets(&alignment.shifted)));
        }
        match self.alignment_state()? {
            AlignmentState::Ahead(end) if !is_cut_over || !parts.is_empty() => {
                parts.push(format!("the target ends at offset {end}, and the source's next is {}", self.position.next));
            }
            _ if parts.is_empty() => return None,
            _ => parts.push(format!("offsets are identical again from {}", alignment.identical_from)),
        }
        let first = alignment.shifted.first().map_or(self.position.next, |shifted| shifted.start);
        Some(Problem::warning(Reason::OffsetsShifted, parts.join("; ")).at(first))
    }

    /// The loss, if the target's shorter retention has lately deleted copies of records that the source still held.
    fn short_retention_problem(&self, is_cut_over: bool, now: Now) -> Option<Problem> {
        let (offsets, found_at) = self.target_log.dropped_early.as_ref()?;
        if now.age(*found_at) >= Loss::REPORTED_FOR {
            return None;
        }
        let advice = if is_cut_over {
            ADVICE_AFTER_CUTOVER
        } else {
            "give the target topic the source's retention.ms and retention.bytes, or delete it to have it created and \
             filled again"
        };
        let first = offsets.start;
        let last = offsets.end + -1;
        let message =
            format!("the target has deleted its copies of offsets {first}-{last} while the source held them; {advice}");
        Some(Problem::warning(Reason::CopiesDropped, message).at(first))
    }

    /// The loss, if a followed group has yet to read records whose copies the target has deleted.
    pub(crate) fn dropped_copies_problem(&self, config: &BridgeConfig, is_cut_over: bool) -> Option<Problem> {
        let dropped = self.target_log.dropped.as_ref()?;
        let (group, commit) = self.followed_groups(config.groups.as_ref()).min_by_key(|(_, commit)| *commit)?;
        let first = commit.max(dropped.start);
        if first >= dropped.end {
            return None;
        }
        let advice = if is_cut_over {
            ADVICE_AFTER_CUTOVER
        } else {
            "let it read them on the source, or delete the target topic to have it filled again"
        };
        let message = format!(
            "group {} has yet to read offsets {first}-{}, whose copies the target has deleted; {advice}",
            group.escape_debug(),
            dropped.end + -1
        );
        Some(Problem::warning(Reason::CopiesDropped, message).of_group(group).at(first))
    }
}

/// The warning for a partition whose target already has the records `target` when its copy first starts. They may be
/// history that the copy is meant to follow, so `Promote` does not wait for them. A takeover gets no warning, since
/// there they are the former tool's copy.
pub(crate) fn earlier_records_warning(config: &BridgeConfig, target: Range<i64>) -> Option<Problem> {
    if target.is_empty() || config.groups.is_none() || config.spec.takes_over() {
        return None;
    }
    let message = format!(
        "offsets {}-{} of the target partition were written before the copy's start, and every followed group is placed \
         after them; if a producer moved too early, have it send those records again",
        target.start,
        target.end - 1
    );
    Some(Problem::warning(Reason::TargetNotEmpty, message))
}

/// Formats ranges by their first and last offsets, as in "2-3, 10-19".
pub(crate) fn list_offsets<T: Copy + Display + Add<i64, Output = T>>(ranges: &[Range<T>]) -> String {
    Vec::from_iter(ranges.iter().map(|range| format!("{}-{}", range.start, range.end + -1))).join(", ")
}

/// Formats the first few ranges as [`list_offsets`] does, and then the last offset of the others.
fn list_first_offsets<T: Copy + Display + Add<i64, Output = T>>(ranges: &[Range<T>]) -> String {
    match ranges.split_at_checked(MAX_LISTED_RANGES) {
        Some((first, [.., last])) => format!("{} and others up to {}", list_offsets(first), last.end + -1),
        _ => list_offsets(ranges),
    }
}
