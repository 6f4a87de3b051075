//! All that a run consists of: how it starts, recovers and ends.

use std::thread;

use anyhow::{Result, anyhow, ensure};

use super::{
    Options, Report,
    coordinators::Coordinators,
    fleet::Fleet,
    groups::{Groups, Place},
    load::{self, Load, PARTITIONS},
    losses::SideTopics,
    pace::{at_once, say, wait},
    plan::Side,
    reader::Reader,
    report::Row,
    tally::Tally,
};
use crate::{Trio, process};

/// How many times the groups are moved after the faults.
const SETTLED_ROUNDS: usize = 3;
/// The load's topics lose nothing and have no other producer, so status must never say otherwise.
const LOSSES: [&str; 9] = [
    "SourceRecordsDeleted",
    "SourceTruncated",
    "SourceTopicRecreated",
    "SourceTopicDeleted",
    "TargetTopicRecreated",
    "TargetTruncated",
    "CopiesLost",
    "CopiesDropped",
    "ForeignWrites",
];

pub struct Bed {
    pub fleets: Vec<Fleet>,
    pub load: Load,
    pub side_topics: SideTopics,
    /// Whether the bridges have recovered from the last fault.
    pub recovered: bool,
    groups: Groups,
    originals: Reader,
    copies: Reader,
    pub source: Trio,
    pub target: Trio,
}

impl Bed {
    pub fn start(options: &Options) -> Result<Self> {
        if std::env::var_os("KAMPA_KEEP").is_some() {
            say(format!("logs are kept in {}", process::scratch("run").with_file_name("").display()));
        }
        let second = thread::spawn(Trio::start);
        let (source, target) = (Trio::start()?, second.join().map_err(|_| anyhow!("the target did not start"))??);
        say("the brokers have started");
        let mut fleets = Fleet::all(&source, &target, options);
        ensure!(!fleets.is_empty(), "no bridge's name contains {:?}", options.only);

        let bridges: Vec<_> = fleets.iter().map(|fleet| (fleet.bridge.name.clone(), fleet.loaded())).collect();
        let streams = [0, 1].map(|stream| Vec::from_iter(bridges.iter().map(|(_, topics)| topics[stream].clone())));
        let (topics, replicas) = (streams.concat(), [&[1, 2, 3][..], &[2, 3, 1], &[3, 1, 2]]);
        at_once(&topics, |topic| source.place_topic(topic, &replicas, &[]));
        let side_topics = SideTopics::create(&source, &fleets);
        fleets.iter_mut().for_each(Fleet::start);
        let load = Load::start(&source, streams, options.rate, options.seed)?;
        for topic in &topics {
            wait("three replicas on the target", || {
                let replicas = target.partitions(topic).map(|_| target.replicas(topic));
                (replicas == Some(vec![3; PARTITIONS as usize])).then_some(()).ok_or((topic, replicas))
            })?;
        }

        let [originals, copies] = [&source, &target].map(|cluster| Reader::start(cluster, &topics, PARTITIONS));
        let coordinators = [&source, &target].map(Coordinators::of);
        let groups = Groups::start(&bridges, coordinators, originals.tallies.clone(), options.seed);
        let mut bed = Self { fleets, load, side_topics, recovered: false, groups, originals, copies, source, target };
        bed.recover().map_err(|error| anyhow!("{error:#}\n{}", bed.statuses()))?;
        for fleet in &bed.fleets {
            ensure!(fleet.lanes() == [fleet.lane; 2], "{} uses the lanes {:?}", fleet.bridge.name, fleet.lanes());
        }
        Ok(bed)
    }

    pub fn cluster(&self, side: Side) -> &Trio {
        if side == Side::Source { &self.source } else { &self.target }
    }

    /// Waits until every replica is in sync. Harming a cluster before that could lose what it has acknowledged.
    pub fn await_whole(&self, side: Side) -> Result<()> {
        wait("every replica to be in sync", || self.cluster(side).is_whole().then_some(()).ok_or(side))
    }

    /// Waits until these relays of each bridge have all its shards, and every partition flows.
    pub fn await_flow(&mut self, relays: &[usize]) -> Result<()> {
        wait("the relays to share the shards", || {
            self.fleets.iter_mut().try_for_each(|fleet| {
                fleet.revive();
                fleet.share(relays)
            })
        })?;
        self.await_copies(1)
    }

    /// Waits until every partition's copy has what is written by now, and `more` numbers.
    fn await_copies(&mut self, more: i64) -> Result<()> {
        let written = self.load.written();
        wait("records to be copied", || {
            self.fleets.iter_mut().for_each(Fleet::revive);
            reached(&self.copies, &written, more)
        })
    }

    pub fn recover(&mut self) -> Result<()> {
        if !self.recovered {
            self.await_flow(&[0, 1])?;
        }
        self.recovered = true;
        Ok(())
    }

    /// Ends the load, settles the groups, and reads the target to its end.
    pub fn finish(&mut self) -> Result<()> {
        say("the faults are over");
        [Side::Source, Side::Target].into_iter().try_for_each(|side| self.await_whole(side))?;
        self.recover()?;
        self.load.stop()?;
        let written = self.load.written();
        wait("the load to be on the source", || reached(&self.originals, &written, 0))?;
        self.await_copies(0)?;
        self.groups.stop()?;
        for fleet in &mut self.fleets {
            let problems = fleet.loaded().into_iter().flat_map(|topic| fleet.problems(&topic));
            let alarms: Vec<_> = problems.filter(|problem| LOSSES.contains(&problem.reason.as_str())).collect();
            alarms.iter().for_each(|alarm| fleet.fail(format!("a loss is reported where there was none: {alarm:?}")));
        }
        let followed = (0..SETTLED_ROUNDS).try_for_each(|_| self.groups.settle());
        if let Err(error) = followed {
            // The records can be judged all the same.
            let failure = format!("{error:#}\n{}", self.statuses());
            self.fleets[0].failures.push(failure);
        }
        self.fleets.iter_mut().for_each(Fleet::stop);

        // Whoever has read one number more has read all that the relays wrote, and met no transaction left open.
        let writer = self.target.writer(&[("enable.idempotence", "true")]);
        for (topic, written) in &written {
            writer.write(topic, (0..PARTITIONS).flat_map(|it| load::records(topic, it, *written..written + 1)));
        }
        wait("the target to be read to its end", || reached(&self.copies, &written, 1))
    }

    pub fn statuses(&self) -> String {
        self.fleets.iter().map(Fleet::status).collect()
    }

    /// Fills in the report. Unless the run was `finished`, what is not yet copied counts as missing.
    pub fn judge(&self, report: &mut Report, finished: bool) {
        let (written, sightings) = (self.load.written(), self.groups.sightings());
        for fleet in &self.fleets {
            let mut row = Row { lane: fleet.lane, delivery: fleet.delivery, ..Row::default() };
            let ours = written.iter().filter(|(topic, _)| fleet.loaded().contains(topic));
            for ((topic, written), partition) in ours.flat_map(|it| (0..PARTITIONS).map(move |number| (it, number))) {
                let [original, copy] =
                    [&self.originals, &self.copies].map(|reader| reader.tallies.look(topic, partition, Tally::clone));
                let mut fail = |what: String| report.failures.push(format!("{topic}/{partition}: {what}"));
                let (loaded, copied) = (original.defects(if finished { *written } else { 0 }), copy.defects(*written));
                if !loaded.are_allowed(false) {
                    fail(format!("the source itself is at fault, with {loaded:?}: {:?}", original.jumps()));
                }
                if !copy.defects(if finished { *written } else { 0 }).are_allowed(fleet.may_repeat()) {
                    fail(format!("{copied:?}: {:?}", copy.jumps()));
                }
                row.records += written;
                row.defects += copied;

                let here = sightings.iter().filter(|(it, _)| *it.partition.topic == **topic && finished);
                for (sighting, at) in here.filter(|(it, _)| it.partition.partition == partition) {
                    let place = sighting.judge(&original, &copy);
                    row.count(place);
                    if place != Place::Right && row.ahead + row.inexact <= 10 {
                        fail(format!("a group was {place:?} at {at:.1}: {sighting:?}"));
                    }
                }
            }
            report.failures.extend(fleet.failures.iter().cloned());
            report.rows.push(row);
        }
    }
}

/// Whether each partition has `more` numbers than were `written`. If not, those that are short.
fn reached(reader: &Reader, written: &[(String, i64)], more: i64) -> Result<(), Vec<String>> {
    let mut short = Vec::new();
    for ((topic, written), partition) in written.iter().flat_map(|it| (0..PARTITIONS).map(move |number| (it, number))) {
        let reach = reader.tallies.look(topic, partition, Tally::reach);
        short.extend((reach < written + more).then(|| format!("{topic}/{partition} at {reach} of {}", written + more)));
    }
    if short.is_empty() { Ok(()) } else { Err(short) }
}
