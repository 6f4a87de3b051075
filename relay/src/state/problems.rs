//! The losses and warnings that a checkpoint holds, as status tells them.

use std::ops::Range;

use kampa_crds::{Reason, bridge::Acks};

use crate::{
    config::BridgeConfig,
    model::{
        checkpoint::{Checkpoint, Loss},
        clock::Now,
        offsets::TargetOffset,
        problem::Problem,
    },
};

/// How many ranges a warning lists.
const LISTED: usize = 3;
/// After a cutover the target topic has the applications' own records, and nothing would fill it again.
const AFTER_CUTOVER: &str = "the topic is cut over, so keep it, and read those records on the former source";

impl Checkpoint {
    pub(crate) fn problems(&self, config: &BridgeConfig, is_cut_over: bool, now: Now) -> Vec<Problem> {
        let recent = self.losses.iter().filter(|loss| now.age(loss.at) < Loss::REPORTED_FOR);
        (recent.map(|loss| Problem::warning(loss.reason(), loss.to_string()).at(loss.offsets.start)))
            .chain(self.foreign_writes_problem(config, is_cut_over))
            .chain(self.short_retention_problem(is_cut_over, now))
            .chain(self.dropped_copies_problem(config, is_cut_over))
            .collect()
    }

    fn foreign_writes_problem(&self, config: &BridgeConfig, is_cut_over: bool) -> Option<Problem> {
        let foreign = Some(&self.target_log.foreign).filter(|foreign| !foreign.is_empty())?;
        let unless = match config.spec.target.acks {
            Acks::All => "",
            Acks::Leader => " (or a relay that crashed, whose writes have no producer ID with spec.target.acks Leader)",
        };
        let offsets = list_first_offsets(foreign);
        let written = format!("another producer{unless} has written offsets {offsets} of the target partition");
        let Some((group, _)) = self.skipped_foreign_writes(config.groups.as_ref()) else {
            return Some(Problem::warning(Reason::ForeignWrites, written));
        };
        let reason = if is_cut_over { Reason::ForeignWritesSkipped } else { Reason::ForeignWrites };
        let name = group.escape_debug();
        let message = format!("{written}; group {name} is placed after the first of them, and so skips records");
        Some(Problem::warning(reason, message).of_group(group))
    }

    fn short_retention_problem(&self, is_cut_over: bool, now: Now) -> Option<Problem> {
        let (offsets, _) =
            self.target_log.dropped_early.as_ref().filter(|(_, at)| now.age(*at) < Loss::REPORTED_FOR)?;
        let fix = match is_cut_over {
            true => AFTER_CUTOVER,
            false => {
                "give the target topic the source's retention.ms and retention.bytes, or delete it to have it created \
                 and filled again"
            }
        };
        let (first, last) = (offsets.start, offsets.end + -1);
        let message =
            format!("the target has deleted its copies of offsets {first}-{last} while the source held them; {fix}");
        Some(Problem::warning(Reason::CopiesDropped, message).at(first))
    }

    /// The loss, if a followed group has yet to read records whose copies the target has deleted.
    pub(crate) fn dropped_copies_problem(&self, config: &BridgeConfig, is_cut_over: bool) -> Option<Problem> {
        let dropped = self.target_log.dropped.as_ref()?;
        let (group, commit) = self.followed_groups(config.groups.as_ref()).min_by_key(|(_, commit)| *commit)?;
        let first = Some(commit.max(dropped.start)).filter(|first| *first < dropped.end)?;
        let fix = match is_cut_over {
            true => AFTER_CUTOVER,
            false => "let it read them on the source, or delete the target topic to have it filled again",
        };
        let message = format!(
            "group {} has yet to read offsets {first}-{}, whose copies the target has deleted; {fix}",
            group.escape_debug(),
            dropped.end + -1
        );
        Some(Problem::warning(Reason::CopiesDropped, message).of_group(group).at(first))
    }
}

/// For a partition's first checkpoint. The target's records may be history that the copy is meant to follow, so
/// `Promote` does not wait for them. A takeover gets no warning, since there they are the former tool's copy.
pub(crate) fn earlier_records_warning(config: &BridgeConfig, target: Range<i64>) -> Option<Problem> {
    (!target.is_empty() && config.groups.is_some() && !config.spec.takes_over()).then(|| {
        let message = format!(
            "offsets {}-{} of the target partition were written before the copy's start, and every followed group is \
             placed after them; if a producer moved too early, have it send those records again",
            target.start,
            target.end - 1
        );
        Problem::warning(Reason::TargetNotEmpty, message)
    })
}

/// Ranges of offsets, each by its first and its last.
pub(crate) fn list_offsets(ranges: &[Range<TargetOffset>]) -> String {
    Vec::from_iter(ranges.iter().map(|it| format!("{}-{}", it.start, it.end + -1))).join(", ")
}

/// The same for the first few ranges, with the end of the others.
pub(crate) fn list_first_offsets(ranges: &[Range<TargetOffset>]) -> String {
    match ranges.split_at_checked(LISTED) {
        Some((first, [.., last])) => format!("{} and others up to {}", list_offsets(first), last.end + -1),
        _ => list_offsets(ranges),
    }
}
