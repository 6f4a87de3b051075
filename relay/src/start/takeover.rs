//! Takes over from another tool's copy: makes sure that the tool has stopped, and reads how far its consumer group
//! came. Reads groups on both clusters, and the bridge's own state.

use std::{collections::BTreeMap, sync::LazyLock};

use kampa_crds::Reason;
use kampa_kafka::{Admin, Commit, TopicPartition};
use regex::Regex;

use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::Side},
    state::State,
};

/// The metadata of Kampa's commits in `spec.progressGroup`, which tells them from the other tool's.
pub const PROGRESS_METADATA: &str = "kampa";

/// The next source offset of each partition.
pub type Positions = BTreeMap<TopicPartition, i64>;

/// The problem for another tool's group that still has members.
pub fn still_running_problem(side: Side, group: &str) -> Problem {
    let message = format!(
        "the group {} has members on the {side}, so the tool that made this copy still runs; stop all of it",
        group.escape_debug()
    );
    Problem::held(Reason::TakeoverBlocked, message)
}

async fn check_empty(cluster: &Admin, side: Side, group: &str) -> Result<(), Problem> {
    let doing = format!("tell whether the group {} has members", group.escape_debug());
    let members = cluster.members(vec![group.into()]).await.and_then(|mut by_group| by_group.remove(group).transpose());
    match members.map_err(side.failed(&doing))? {
        Some(members) if members.count > 0 => Err(still_running_problem(side, group)),
        _ => Ok(()),
    }
}

/// Fails if the group of the tool that `spec.startFrom` takes over from has members. Runs at a bridge's first start.
pub async fn check_stopped(config: &BridgeConfig, source: &Admin, target: &Admin) -> Result<(), Problem> {
    let from = &config.spec.start_from;
    if let Some(group) = &from.former_group {
        check_empty(source, Side::Source, group).await?;
    }
    match &from.mirror_maker2 {
        Some(mirror) => check_empty(target, Side::Target, &mirror.group()).await,
        None => Ok(()),
    }
}

/// Fails if the tool that `spec.progressGroup` belongs to is running or, where the bridge resumes from that group, has
/// committed past Kampa's checkpoints. Runs at every start, since the user may have switched back to that tool
/// meanwhile.
pub async fn check_progress_group(config: &BridgeConfig, source: &Admin) -> Result<(), Problem> {
    let Some(group) = &config.spec.progress_group else { return Ok(()) };
    check_empty(source, Side::Source, group).await?;
    if !config.spec.resumes_progress_group() {
        return Ok(());
    }
    let mut foreign_commits = commits(source, group).await?;
    foreign_commits.retain(|name, commit| config.selects(name) && commit.metadata != PROGRESS_METADATA);
    if foreign_commits.is_empty() {
        return Ok(());
    }
    let Some(state) = State::find(config).await? else { return Ok(()) };
    for (name, checkpoint) in &state.checkpoints {
        if let Some(ahead) =
            foreign_commits.get(name).map(next_offset).filter(|next| *next > checkpoint.position.next.0)
        {
            let message = format!(
                "another tool has moved the group {} to offset {ahead} of {name}, past Kampa's checkpoint at {}; to \
                 take over from there, delete the state topic {} on the target",
                group.escape_debug(),
                checkpoint.position.next,
                config.state_topic
            );
            return Err(Problem::held(Reason::TakeoverBlocked, message));
        }
    }
    Ok(())
}

async fn commits(source: &Admin, group: &str) -> Result<kampa_kafka::Commits, Problem> {
    let found = source.commits(vec![group.into()]).await.and_then(|mut by_group| by_group.remove(group).transpose());
    let doing = format!("read the commits of the group {}", group.escape_debug());
    Ok(found.map_err(Side::Source.failed(&doing))?.unwrap_or_default())
}

/// The next offset that a group would read in each source partition where it has a commit.
pub async fn group_positions(source: &Admin, group: &str) -> Result<Positions, Problem> {
    Ok(commits(source, group).await?.into_iter().map(|(name, commit)| (name, next_offset(&commit))).collect())
}

/// The next offset to read after a commit. That is the committed offset, except that early versions of Erlang's brod
/// committed the last offset that was read. Their metadata names a node and a process.
fn next_offset(commit: &Commit) -> i64 {
    static EARLY_BROD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"@.*[/ ]<[0-9]+\.[0-9]+\.[0-9]+>$").expect("the pattern is valid"));
    let is_last_read = !commit.metadata.starts_with("+1/") && EARLY_BROD.is_match(&commit.metadata);
    if is_last_read { commit.offset.saturating_add(1) } else { commit.offset }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_early_brods_commit_is_the_last_offset_that_was_read() {
        let next = |metadata: &str| next_offset(&Commit { offset: 9, metadata: metadata.into() });
        assert_eq!(["brucke@host/<0.123.0>", "2016-01-01 brucke@host <0.1.0>"].map(next), [10, 10]);
        assert_eq!(["+1/brucke@host/<0.123.0>", "", "me@host", "/<0.1.0>"].map(next), [9; 4]);
    }
}
