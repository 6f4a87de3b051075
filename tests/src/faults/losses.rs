//! The faults that destroy records. Each has a side topic of one partition in every bridge, beside the load.
//!
//! A side topic's numbers go on through every loss. So once a bridge has gone on, its copy must have them all.

use std::ops::Range;

use anyhow::Result;
use kampa_crds::{Reason, status::Problem};
use kampa_kafka::TopicId;

use super::{
    bed::Bed,
    fleet::Fleet,
    harm::await_fence,
    load,
    pace::{at_once, say, wait},
    plan::{Side, Step},
    reader::Reader,
    tally::Tally,
};
use crate::{Client, Trio};

const RECREATED: &str = "recreated";
const REFILLED: &str = "refilled";
const TRUNCATED: &str = "truncated";
const EVERYWHERE: [&[i32]; 1] = [&[1, 2, 3]];
/// The third broker has no replica of the truncated topics, and can be asked while the others are frozen.
const PAIR: [i32; 2] = [1, 2];
const WITNESS: i32 = 3;

/// How far the side topics of one purpose have got.
#[derive(Clone, Copy, Default)]
struct Progress {
    numbers: i64,
    /// The end of the source's log, which is less once some of it is lost.
    end: i64,
}

#[derive(Default)]
pub struct SideTopics {
    recreated: Progress,
    refilled: Progress,
    truncated: Progress,
}

impl SideTopics {
    pub fn create(source: &Trio, fleets: &[Fleet]) -> Self {
        let unclean = [("unclean.leader.election.enable", "true"), ("min.insync.replicas", "1")];
        each(fleets, TRUNCATED, |topic| source.place_topic(topic, &[&PAIR], &unclean));
        for purpose in [RECREATED, REFILLED] {
            each(fleets, purpose, |topic| source.place_topic(topic, &EVERYWHERE, &[]));
        }
        Self::default()
    }
}

impl Progress {
    /// Writes so many more numbers to each bridge's topic.
    fn write(&mut self, source: &Client, fleets: &[Fleet], purpose: &str, count: i64) {
        let numbers: Range<i64> = self.numbers..self.numbers + count;
        // An idempotent producer would carry its sequence numbers over the loss, so each write has a new one.
        let writer = source.writer(&[("enable.idempotence", "true"), ("topic.metadata.refresh.interval.ms", "500")]);
        for topic in topics(fleets, purpose) {
            writer.write(&topic, load::records(&topic, 0, numbers.clone()));
        }
        (self.numbers, self.end) = (numbers.end, self.end + count);
    }
}

fn topics(fleets: &[Fleet], purpose: &str) -> Vec<String> {
    fleets.iter().map(|fleet| fleet.topic(purpose)).collect()
}

fn each(fleets: &[Fleet], purpose: &str, act: impl Fn(&str) + Sync) {
    at_once(topics(fleets, purpose), |topic| act(&topic));
}

fn await_copy(copies: &Reader, fleet: &mut Fleet, purpose: &str, numbers: i64) -> Result<()> {
    let topic = fleet.topic(purpose);
    let look = || copies.tallies.look(&topic, 0, Tally::clone);
    wait(&format!("{numbers} numbers in {topic}"), || {
        fleet.revive();
        (look().reach() >= numbers).then_some(()).ok_or_else(look)
    })?;
    let (defects, jumps) = (look().defects(numbers), look().jumps());
    if !defects.are_allowed(fleet.may_repeat()) {
        fleet.fail(format!("{topic} has {defects:?}: {jumps:?}"));
    }
    Ok(())
}

fn await_copies(copies: &Reader, fleets: &mut [Fleet], purpose: &str, numbers: i64) -> Result<()> {
    fleets.iter_mut().try_for_each(|fleet| await_copy(copies, fleet, purpose, numbers))
}

/// Deletes a source topic, and fills a new one of its name past the old position.
pub fn recreate_source(bed: &mut Bed) -> Result<()> {
    bed.await_whole(Side::Source)?;
    let Bed { source, target, fleets, side_topics: SideTopics { recreated: progress, .. }, .. } = bed;
    let copies = Reader::start(target, &topics(fleets, RECREATED), 1);
    progress.write(source, fleets, RECREATED, 10);
    await_copies(&copies, fleets, RECREATED, progress.numbers)?;
    let before = *progress;
    let loss = Loss::coming(Reason::SourceTopicRecreated, before.end, before.numbers, fleets, RECREATED);

    each(fleets, RECREATED, |topic| {
        source.delete_topic(topic);
        source.place_topic(topic, &EVERYWHERE, &[]);
    });
    progress.end = 0;
    progress.write(source, fleets, RECREATED, before.end + 10);

    loss.expect(fleets, &copies, progress.numbers)
}

/// Has records copied that only the leader holds, elects the other replica, and fills that past the old position.
pub fn truncate_source(bed: &mut Bed, step: &Step) -> Result<()> {
    bed.await_whole(Side::Source)?;
    let Bed { source, target, fleets, side_topics: SideTopics { truncated: progress, .. }, .. } = bed;
    let copies = Reader::start(target, &topics(fleets, TRUNCATED), 1);
    let (leader, follower, witness) = (PAIR[step.relay], PAIR[1 - step.relay], source.broker(WITNESS));
    let await_leader = |fleets: &[Fleet], broker: i32| {
        let leaders = || Vec::from_iter(topics(fleets, TRUNCATED).iter().map(|topic| witness.leader(topic)));
        wait("the election", || Some(leaders()).filter(|all| all.iter().all(|it| *it == broker)).ok_or_else(leaders))
    };
    progress.write(source, fleets, TRUNCATED, 10);
    let cut = progress.end;

    source.signal(follower, "STOP");
    await_fence(source, follower, WITNESS)?;
    await_leader(fleets, leader)?;
    progress.write(witness, fleets, TRUNCATED, 10);
    await_copies(&copies, fleets, TRUNCATED, progress.numbers)?;
    let loss = Loss::coming(Reason::SourceTruncated, cut, progress.numbers, fleets, TRUNCATED);

    source.signal(leader, "STOP");
    // Until then the follower could still be told that it is in sync.
    await_fence(source, leader, WITNESS)?;
    source.signal(follower, "CONT");
    await_leader(fleets, follower)?;
    progress.end = cut;
    progress.write(witness, fleets, TRUNCATED, 20);
    source.signal(leader, "CONT");

    loss.expect(fleets, &copies, progress.numbers)
}

/// A loss on the source, and how many numbers were copied before it.
struct Loss {
    reason: Reason,
    offset: i64,
    copied: i64,
    purpose: &'static str,
    /// What status said of those topics already.
    earlier: Vec<Problem>,
}

impl Loss {
    fn coming(reason: Reason, offset: i64, copied: i64, fleets: &[Fleet], purpose: &'static str) -> Self {
        let earlier = fleets.iter().flat_map(|fleet| fleet.problems(&fleet.topic(purpose))).collect();
        Self { reason, offset, copied, purpose, earlier }
    }

    fn await_report(&self, fleet: &mut Fleet) -> Result<()> {
        let Self { reason, offset, .. } = *self;
        let topic = fleet.topic(self.purpose);
        let is_it =
            |it: &&Problem| it.reason == reason.as_str() && (it.offset == Some(offset) || !self.earlier.contains(it));
        let told = wait(&format!("{reason} for {topic}"), || {
            fleet.revive();
            let (problems, conditions) = (fleet.problems(&topic), fleet.conditions());
            let shown = conditions.iter().any(|it| it.starts_with("DataLost/"))
                && fleet.holds == conditions.contains(&format!("Stalled/{reason}"));
            problems.iter().find(is_it).filter(|_| shown).cloned().ok_or((problems, conditions))
        })?;
        if told.offset != Some(offset) {
            fleet.fail(format!("the loss began at offset {offset} of {topic}, but status says: {}", told.message));
        }
        Ok(())
    }

    /// Every bridge must report it, and hold or go on as it is set to. Then each changes its setting, which releases
    /// those that held, and has the others hold next time.
    fn expect(&self, fleets: &mut [Fleet], copies: &Reader, numbers: i64) -> Result<()> {
        let Self { purpose, copied, .. } = *self;
        fleets.iter_mut().try_for_each(|fleet| self.await_report(fleet))?;
        for fleet in fleets.iter_mut().filter(|fleet| !fleet.holds) {
            await_copy(copies, fleet, purpose, numbers)?;
        }
        for fleet in fleets.iter_mut().filter(|fleet| fleet.holds) {
            let topic = fleet.topic(purpose);
            let reach = copies.tallies.look(&topic, 0, Tally::reach);
            if reach != copied {
                fleet.fail(format!("{topic} should be held after {copied} numbers, and has {reach}"));
            }
        }
        at_once(fleets.iter_mut(), |fleet| {
            fleet.stop();
            fleet.holds = !fleet.holds;
            fleet.start();
        });
        // Those that went on must not hold for the same loss now.
        await_copies(copies, fleets, purpose, numbers)
    }
}

/// Deletes a target topic while records are written to its source. The bridge must create it and fill it again.
pub fn recreate_target(bed: &mut Bed) -> Result<()> {
    [Side::Source, Side::Target].into_iter().try_for_each(|side| bed.await_whole(side))?;
    let Bed { source, target, fleets, side_topics: SideTopics { refilled: progress, .. }, .. } = bed;
    progress.write(source, fleets, REFILLED, 10);
    await_copies(&Reader::start(target, &topics(fleets, REFILLED), 1), fleets, REFILLED, progress.numbers)?;

    each(fleets, REFILLED, |topic| target.delete_topic(topic));
    progress.write(source, fleets, REFILLED, 10);

    for fleet in fleets.iter_mut() {
        // A write that was under way can land in the new topic. That must hold it, until it is deleted once more.
        if !is_refilled(target, fleet, progress.numbers)? {
            say(format!("{} is held, and is deleted again", fleet.topic(REFILLED)));
            target.delete_topic(&fleet.topic(REFILLED));
            let copies = read_anew(target, &fleet.topic(REFILLED))?;
            await_copy(&copies, fleet, REFILLED, progress.numbers)?;
        }
    }
    Ok(())
}

fn read_anew(target: &Trio, topic: &str) -> Result<Reader> {
    wait(&format!("{topic} to be created again"), || {
        let ids: [Option<TopicId>; 3] = Trio::BROKERS.map(|broker| target.broker(broker).topic_id(topic));
        ids.iter().all(|id| id.is_some() && *id == ids[0]).then_some(()).ok_or(ids)
    })?;
    Ok(Reader::start(target, &[topic.into()], 1))
}

/// Waits until a new target topic is whole, or is reported as held.
fn is_refilled(target: &Trio, fleet: &mut Fleet, numbers: i64) -> Result<bool> {
    let topic = fleet.topic(REFILLED);
    let copies = read_anew(target, &topic)?;
    let whole = wait(&format!("{topic} to be filled again, or held"), || {
        fleet.revive();
        let (defects, problems) = (copies.tallies.look(&topic, 0, |it| it.defects(numbers)), fleet.problems(&topic));
        let held = problems.iter().any(|problem| problem.reason == Reason::TargetTopicRecreated.as_str());
        (defects.missing == 0 || held).then_some(defects.missing == 0).ok_or((defects, problems))
    })?;
    if whole {
        await_copy(&copies, fleet, REFILLED, numbers)?;
    }
    Ok(whole)
}
