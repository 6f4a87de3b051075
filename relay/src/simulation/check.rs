//! Checks Kampa's promises against the models of the two clusters, after every change and at the end of a run.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use kampa_kafka::TopicPartition;

use super::{GROUP, PARTITIONS, SHARDS, name, network::Arrival, plan::Plan, target::Request, world::World};
use crate::{
    model::{
        alignment::AlignmentState,
        checkpoint::Checkpoint,
        cutovers::Cutovers,
        offsets::{Run, TargetOffset},
    },
    state::{
        record::{Format, Key},
        replay::{Replay, ShardState},
    },
};

macro_rules! ensure {
    ($holds:expr, $($message:tt)*) => {
        if !$holds {
            return Err(format!($($message)*));
        }
    };
}

/// What a new owner of the shard would find.
pub fn stored(world: &World, shard: usize) -> Result<ShardState, String> {
    let mut replay = Replay::default();
    let read = world.target.state[shard].visible(0).try_for_each(|(_, entry)| replay.apply(entry));
    read.and_then(|()| replay.resolve()).map_err(|corrupt| corrupt.to_string())
}

#[derive(Debug, Default, PartialEq)]
struct Stored {
    checkpoints: BTreeMap<TopicPartition, Checkpoint>,
    cutovers: Cutovers,
}

impl Stored {
    fn of(world: &World, shard: usize) -> Result<Self, String> {
        let ShardState { partitions, cutovers, .. } = stored(world, shard)?;
        Ok(Self {
            checkpoints: partitions.into_iter().map(|(name, restored)| (name, restored.checkpoint)).collect(),
            cutovers,
        })
    }
}

#[derive(Default)]
pub struct History {
    stored: [Stored; SHARDS],
    /// The offset of each shard's last claim that can be read.
    claims: [i64; SHARDS],
    /// The partitions in which a group commit landed late: after the cutover, after its sender had given up on it, or after
    /// another relay had claimed the shard. Kafka cannot fence such a commit, and after a cutover no round corrects it. The
    /// group may then repeat records, but must still skip none.
    late_commits: BTreeSet<usize>,
    /// The formats in which groups have been written.
    pub formats: BTreeSet<Format>,
}

impl History {
    /// Has the target serve a request, and checks what that has changed.
    pub fn deliver(&mut self, world: &mut World, Arrival { request, reply }: Arrival) -> Result<(), String> {
        if let Request::State { writes, .. } = &request
            && writes.iter().any(|write| write.key.format() == Format::V2)
        {
            ensure!(world.step >= world.upgraded_at, "format 2 is written while a relay cannot read it");
            self.formats.insert(Format::V2);
        }
        // The shard whose committed state the request can change, and whether a later claim has replaced its writer.
        let (shard, stale) = match &request {
            Request::State { shard, ownership, producer: None, .. } => {
                (Some(*shard), ownership.is_some_and(|ownership| ownership < self.claims[*shard]))
            }
            Request::Commit(producer) => (Some(producer.shard), false),
            _ => (None, false),
        };
        let committed =
            if let Request::Group { partition, ownership, .. } = request { Some((partition, ownership)) } else { None };
        let event = describe(&request);
        let late = reply.is_late();
        let response = world.target.serve(request);
        world.note(format!("{event} gives {response:?}"));
        reply.send(response);

        if let Some((partition, ownership)) = committed {
            let shard = world.config.shard_of(&name(partition)) as usize;
            let stored = &self.stored[shard];
            let is_from_former_owner = ownership.is_none_or(|ownership| ownership < self.claims[shard]);
            if late || is_from_former_owner || !stored.cutovers.is_empty() {
                self.late_commits.insert(partition);
            }
            group(
                world,
                partition,
                stored.checkpoints.get(&name(partition)).map_or(0, |checkpoint| checkpoint.position.next.0),
            )?;
        }
        let Some(shard) = shard else { return Ok(()) };
        let is_claim = |key: &Option<bytes::Bytes>| matches!(Key::decode(key.as_deref()), Ok(Key::Claim(_)));
        let claims = world.target.state[shard]
            .visible(self.claims[shard])
            .filter(|(_, entry)| entry.value.is_some() && is_claim(&entry.key));
        self.claims[shard] = claims.last().map_or(self.claims[shard], |(offset, _)| offset);
        let before = std::mem::replace(&mut self.stored[shard], Stored::of(world, shard)?);
        if world.step < world.upgraded_at
            && self.stored[shard].checkpoints.values().any(|checkpoint| !checkpoint.groups.is_empty())
        {
            self.formats.insert(Format::V1);
        }
        ensure!(!stale || before == self.stored[shard], "a former owner has changed the state of shard {shard}");
        advance(world, &before, &self.stored[shard])
    }

    pub fn compact(&mut self, world: &mut World, shard: usize) -> Result<(), String> {
        let end = world.target.state[shard].end();
        let until = world.rng.i64(0..=2 * end).min(end);
        world.note(format!("shard {shard} is compacted up to {until}"));
        world.target.compact(shard, until, world.step);
        ensure!(Stored::of(world, shard)? == self.stored[shard], "compaction has changed the state of shard {shard}");
        Ok(())
    }

    /// Succeeds once all is copied and checkpointed, the group is at its exact place, and any cutover is recorded.
    pub fn goal(&self, world: &World, mut plan: Plan) -> Result<(), String> {
        // Promote rightly waits for a partition that a late marker has left ahead of its source.
        let mut checkpoints = self.stored.iter().flat_map(|stored| stored.checkpoints.values());
        let is_ahead = checkpoints.any(|own| matches!(own.alignment_state(), Some(AlignmentState::Ahead(_))));
        plan.promote &= !is_ahead || self.stored.iter().any(|stored| !stored.cutovers.is_empty());
        for partition in 0..PARTITIONS {
            let stored = &self.stored[world.config.shard_of(&name(partition)) as usize];
            let position = stored.checkpoints.get(&name(partition)).map(|checkpoint| checkpoint.position.next.0);
            ensure!(position == Some(world.source.end(partition)), "partition {partition} is only at {position:?}");
            ensure!(
                !plan.promote || stored.cutovers.covers_all_topics(),
                "partition {partition} is not cut over, and the partitions are {:?}",
                Vec::from_iter(
                    self.stored.iter().flat_map(|stored| stored.checkpoints.values().map(Checkpoint::alignment_state))
                )
            );
            if plan.identical {
                offsets_are_identical(world, plan, partition, &stored.checkpoints[&name(partition)])?;
            }
            if !plan.promote {
                repeats_are_reported(world, partition, &stored.checkpoints[&name(partition)])?;
            }
            if plan.promote && self.late_commits.contains(&partition) {
                continue;
            }
            let wanted = world.source.records(partition, world.source.commits[partition]).next();
            let commit = world.target.commits[partition].ok_or(format!("partition {partition} has no commit"))?;
            let mut unread = world.target.copies[partition].visible(commit).map(|(_, record)| *record);
            // The target keeps what the source's compaction has removed since it was copied.
            let next = unread.find(|record| world.source.has_record(partition, *record));
            // A repeat can lie after the record that the group is placed at.
            let exact = next == wanted || (plan.may_repeat() && (wanted.is_none() || plan.compacted));
            ensure!(exact, "the group's next record in partition {partition} is {next:?}, and not {wanted:?}");
        }
        Ok(())
    }
}

/// Checks that each record in the target is either the mapped copy of its original, or is reported.
fn repeats_are_reported(world: &World, partition: usize, checkpoint: &Checkpoint) -> Result<(), String> {
    let log = &world.target.copies[partition];
    let unmapped = checkpoint.map.unmapped(TargetOffset(0)..TargetOffset(log.end()));
    let is_in =
        |ranges: &[Range<TargetOffset>], offset| ranges.iter().any(|range| range.contains(&TargetOffset(offset)));
    for (offset, record) in log.visible(0) {
        ensure!(
            !is_in(&unmapped, offset) || is_in(&checkpoint.target_log.repeated, offset),
            "partition {partition} has {record} at {offset}, which is neither mapped nor reported"
        );
    }
    Ok(())
}

/// Checks that each copy has its own offset and that the logs end together, or else that the difference is reported.
fn offsets_are_identical(world: &World, plan: Plan, partition: usize, checkpoint: &Checkpoint) -> Result<(), String> {
    let alignment = checkpoint.alignment.as_ref().ok_or(format!("partition {partition} has no alignment"))?;
    for Run { source, target, length } in checkpoint.map.runs() {
        ensure!(target.0 >= source.0, "partition {partition} has {source} at {target}, which is lower");
        let last = source + (length - 1);
        if target.0 > source.0 && last >= alignment.history_end {
            ensure!(plan.may_shift(), "partition {partition} has {source} at {target}");
            let is_reported = alignment.shifted.iter().any(|shifted| shifted.contains(&last));
            ensure!(
                is_reported && alignment.identical_from > last,
                "the shift of {last} in {partition} is not reported"
            );
        }
    }
    let end = world.target.copies[partition].end();
    let is_in_place = match checkpoint.alignment_state() {
        // A late write can follow a cutover, and nobody watches for it then.
        Some(AlignmentState::Identical(_)) => end == world.source.end(partition) || (plan.promote && plan.may_shift()),
        Some(AlignmentState::Ahead(reported)) => plan.may_shift() && (reported.0 == end || plan.promote),
        _ => false,
    };
    ensure!(is_in_place, "partition {partition} ends at {end}, and is {:?}", checkpoint.alignment_state());
    Ok(())
}

/// A request, for the trace. Of state records it gives only the keys, with a `-` before that of a tombstone.
fn describe(request: &Request) -> String {
    let Request::State { shard, writes, producer, .. } = request else { return format!("{request:?}") };
    let keys = writes.iter().map(|write| format!("{}{}", if write.value.is_some() { "" } else { "-" }, write.key));
    format!("State({shard}, {:?}, {producer:?})", Vec::from_iter(keys))
}

/// Checks a change of a shard's state.
fn advance(world: &World, before: &Stored, now: &Stored) -> Result<(), String> {
    ensure!(now.cutovers.0.len() >= before.cutovers.0.len(), "a cutover is forgotten");
    ensure!(before.cutovers.is_empty() || before == now, "a checkpoint has changed after its cutover");
    for (name, old) in &before.checkpoints {
        let position = now.checkpoints.get(name).map(|checkpoint| checkpoint.position.next);
        ensure!(position >= Some(old.position.next), "{name} has gone back from {} to {position:?}", old.position.next);
    }
    for (name, checkpoint) in now.checkpoints.iter().filter(|_| before != now) {
        let partition = name.partition as usize;
        let position = checkpoint.position.next.0;
        let mut records = world.source.records(partition, 0).take_while(|record| *record < position);
        let mut copies = world.target.copies[partition].visible(0);
        for (source, target) in checkpoint
            .map
            .runs()
            .flat_map(|run| (0..run.length).map(move |index| (run.source.0 + index, run.target.0 + index)))
        {
            let copy = copies.find(|(offset, _)| *offset >= target);
            ensure!(copy == Some((target, &source)), "the map of {name} puts {source} at {target}, where it is not");
            ensure!(
                !world.source.has_record(partition, source) || records.next() == Some(source),
                "the checkpoint of {name} covers a record before {source} that is not copied"
            );
        }
        ensure!(records.next().is_none(), "the checkpoint of {name} covers a record that is not copied");
        ensure!(
            checkpoint.groups.get(GROUP).is_none_or(|group| !group.moved),
            "the group is taken to have moved in {name}"
        );
        let ended = now.cutovers.is_empty() || (!world.source.busy && position == world.source.end(partition));
        ensure!(ended, "{name} is cut over at {position}, before its end");
    }
    Ok(())
}

/// Checks that the group would skip nothing on the target. What lies from `position` on has yet to be copied for good.
fn group(world: &World, partition: usize, position: i64) -> Result<(), String> {
    let log = &world.target.copies[partition];
    let commit = world.target.commits[partition].unwrap_or(0);
    let ahead: BTreeSet<i64> = log.visible(commit).map(|(_, record)| *record).collect();
    let mut unread =
        world.source.records(partition, world.source.commits[partition]).take_while(|record| *record < position);
    ensure!(
        commit <= log.end() && unread.all(|record| ahead.contains(&record)),
        "the group is ahead of its place in partition {partition}"
    );
    Ok(())
}

/// Checks the whole copy, as a `read_committed` reader sees it.
pub fn copy(world: &World, plan: Plan) -> Result<(), String> {
    for partition in 0..PARTITIONS {
        let mut seen = BTreeSet::new();
        let all = || world.target.copies[partition].visible(0).map(|(_, record)| *record);
        let mut firsts: Vec<i64> = all().filter(|record| seen.insert(*record)).collect();
        firsts.retain(|record| world.source.has_record(partition, *record));
        // A broker takes any sequence number from a producer that it has forgotten, so a repeat can come before its time.
        if plan.may_repeat() && plan.forgets_producers {
            firsts.sort_unstable();
        }
        ensure!(
            firsts.into_iter().eq(world.source.records(partition, 0)),
            "partition {partition} lacks a record, or has one out of order"
        );
        let repeated = all().count() - seen.len();
        ensure!(repeated == 0 || plan.may_repeat(), "partition {partition} repeats {repeated} records");
        group(world, partition, i64::MAX)?;
    }
    Ok(())
}
