//! The clusters, bridges, load and readers of one run: starts them, waits for recovery, ends the run and checks its
//! outcome.

use std::thread;

use anyhow::{Result, anyhow, ensure};

use super::{
    Options, Report,
    audit::PartitionAudit,
    coordinators::Coordinators,
    deployment::Deployment,
    groups::{Groups, Verdict},
    load::{self, Load, PARTITIONS},
    loss_topics::LossTopics,
    plan::Side,
    reader::Reader,
    report::Row,
    tasks::{in_parallel, log_line, wait},
};
use crate::{ReplicatedCluster, process};

/// How many times the groups commit new offsets after the last fault.
const SETTLED_ROUNDS: usize = 3;
/// The reasons that status must never give for the load's topics, which lose nothing and have no other producer.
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

/// All that runs during the suite. Fields are dropped in order, so the clusters stop last.
pub struct Suite {
    pub deployments: Vec<Deployment>,
    pub load: Load,
    pub loss_topics: LossTopics,
    /// Whether the bridges have recovered from the last fault.
    pub recovered: bool,
    groups: Groups,
    /// Consumes the load's topics on the source.
    pub originals: Reader,
    /// Consumes the load's topics on the target, with `read_uncommitted` unless their bridge uses transactions.
    pub copies: Reader,
    pub source: ReplicatedCluster,
    pub target: ReplicatedCluster,
}

impl Suite {
    pub fn start(options: &Options) -> Result<Self> {
        if std::env::var_os("KAMPA_KEEP").is_some() {
            log_line(format!("logs are kept in {}", process::scratch("run").with_file_name("").display()));
        }
        let second = thread::spawn(ReplicatedCluster::start);
        let source = ReplicatedCluster::start()?;
        let target = second.join().map_err(|_| anyhow!("the target did not start"))??;
        log_line("the brokers have started");
        let mut deployments = Deployment::all(&source, &target, options);
        ensure!(!deployments.is_empty(), "no bridge's name contains {:?}", options.only);

        let bridges: Vec<_> =
            deployments.iter().map(|deployment| (deployment.bridge.name.clone(), deployment.load_topics())).collect();
        let streams = [0, 1].map(|stream| Vec::from_iter(bridges.iter().map(|(_, topics)| topics[stream].clone())));
        let topics = streams.concat();
        let replicas = [&[1, 2, 3][..], &[2, 3, 1], &[3, 1, 2]];
        in_parallel(&topics, |topic| source.create_topic_with_replicas(topic, &replicas, &[]));
        let loss_topics = LossTopics::create(&source, &deployments);
        for deployment in &mut deployments {
            deployment.start();
        }
        let load = Load::start(&source, streams, options.rate, options.seed)?;
        for topic in &topics {
            wait("three replicas on the target", || {
                let replicas = target.partitions(topic).map(|_| target.replicas(topic));
                (replicas == Some(vec![3; PARTITIONS as usize])).then_some(()).ok_or((topic, replicas))
            })?;
        }

        let originals = Reader::start(&source, &topics, PARTITIONS);
        let [committed, uncommitted] = [true, false].map(|uses_transactions| {
            let selected = deployments.iter().filter(|deployment| deployment.uses_transactions() == uses_transactions);
            Vec::from_iter(selected.flat_map(Deployment::load_topics))
        });
        let copies =
            Reader::start(&target, &committed, PARTITIONS).and(&target, &uncommitted, PARTITIONS, "read_uncommitted");
        let coordinators = [&source, &target].map(Coordinators::of);
        let groups = Groups::start(&bridges, coordinators, originals.audits.clone(), options.seed);
        let mut suite =
            Self { deployments, load, loss_topics, recovered: false, groups, originals, copies, source, target };
        suite.recover().map_err(|error| anyhow!("{error:#}\n{}", suite.statuses()))?;
        for deployment in &suite.deployments {
            ensure!(
                deployment.lanes() == [deployment.lane; 2],
                "{} uses the lanes {:?}",
                deployment.bridge.name,
                deployment.lanes()
            );
        }
        Ok(suite)
    }

    pub fn cluster(&self, side: Side) -> &ReplicatedCluster {
        if side == Side::Source { &self.source } else { &self.target }
    }

    /// Waits until every replica is in sync. A broker failure before that could lose records that the cluster has
    /// acknowledged.
    pub fn await_full_replication(&self, side: Side) -> Result<()> {
        wait("every replica to be in sync", || self.cluster(side).is_fully_replicated().then_some(()).ok_or(side))
    }

    /// Waits until these relays of each bridge own all its shards, and every partition's copy grows.
    pub fn await_flow(&mut self, relays: &[usize]) -> Result<()> {
        wait("the relays to share the shards", || {
            self.deployments.iter_mut().try_for_each(|deployment| {
                deployment.restart_exited_relays();
                deployment.check_shards_shared(relays)
            })
        })?;
        self.await_copies(1)
    }

    /// Waits until every partition's copy has all that was written before this call, and `more` numbers beyond that.
    fn await_copies(&mut self, more: i64) -> Result<()> {
        let written = self.load.written();
        wait("records to be copied", || {
            for deployment in &mut self.deployments {
                deployment.restart_exited_relays();
            }
            reached(&self.copies, &written, more)
        })
    }

    /// Waits until both relays of each bridge are copying again, unless they have been seen to since the last fault.
    pub fn recover(&mut self) -> Result<()> {
        if !self.recovered {
            self.await_flow(&[0, 1])?;
        }
        self.recovered = true;
        Ok(())
    }

    /// Stops the load, and waits until both clusters are read up to its last records.
    pub fn stop_load(&mut self) -> Result<()> {
        log_line("the faults are over");
        [Side::Source, Side::Target].into_iter().try_for_each(|side| self.await_full_replication(side))?;
        self.recover()?;
        self.load.stop()?;
        let written = self.load.written();
        wait("the load to be on the source", || reached(&self.originals, &written, 0))?;
        self.await_copies(0)
    }

    /// Checks that groups are synced exactly, stops the relays, and reads the target to its end.
    pub fn finish(&mut self) -> Result<()> {
        let written = self.load.written();
        self.groups.stop()?;
        for deployment in &mut self.deployments {
            let problems = deployment.load_topics().into_iter().flat_map(|topic| deployment.problems(&topic));
            let false_losses: Vec<_> = problems.filter(|problem| LOSSES.contains(&problem.reason.as_str())).collect();
            for loss in &false_losses {
                deployment.fail(format!("a loss is reported where there was none: {loss:?}"));
            }
        }
        let followed = (0..SETTLED_ROUNDS).try_for_each(|_| self.groups.settle());
        if let Err(error) = followed {
            // The run goes on, since the records can be checked even though group sync has failed.
            let failure = format!("{error:#}\n{}", self.statuses());
            self.deployments[0].failures.push(failure);
        }
        for deployment in &mut self.deployments {
            deployment.stop();
        }

        // Append one more number to each target partition. A `read_committed` reader that gets it has read all that the
        // relays wrote, and has met no open transaction.
        let writer = self.target.writer(&[("enable.idempotence", "true")]);
        for (topic, written) in &written {
            writer.write(
                topic,
                (0..PARTITIONS).flat_map(|partition| load::records(topic, partition, *written..written + 1)),
            );
        }
        wait("the target to be read to its end", || reached(&self.copies, &written, 1))
    }

    /// The status of every relay, for the message of a failure.
    pub fn statuses(&self) -> String {
        self.deployments.iter().map(Deployment::status).collect()
    }

    /// Fills in the report. If the run has not `finished`, records that are not yet copied are counted as missing, but
    /// are no failure of their own.
    pub fn judge(&self, report: &mut Report, finished: bool) {
        let written = self.load.written();
        let observed_commits = self.groups.observed_commits();
        for deployment in &self.deployments {
            let mut row = Row { lane: deployment.lane, delivery: deployment.delivery, ..Row::default() };
            let ours = written.iter().filter(|(topic, _)| deployment.load_topics().contains(topic));
            for ((topic, written), partition) in
                ours.flat_map(|written| (0..PARTITIONS).map(move |partition| (written, partition)))
            {
                let [original, copy] = [&self.originals, &self.copies]
                    .map(|reader| reader.audits.inspect(topic, partition, PartitionAudit::clone));
                let mut fail = |what: String| report.failures.push(format!("{topic}/{partition}: {what}"));
                let on_source = original.defects(if finished { *written } else { 0 });
                let copied = copy.defects(*written);
                if !on_source.are_allowed(false) {
                    fail(format!("the source itself is at fault, with {on_source:?}: {:?}", original.jumps()));
                }
                // `deviations` has checked the repeats of a bridge without transactions.
                if !copy.defects(if finished { *written } else { 0 }).are_allowed(!deployment.uses_transactions()) {
                    fail(format!("{copied:?}: {:?}", copy.jumps()));
                }
                row.records += written;
                row.defects += copied;
                if deployment.keeps_offsets {
                    let (shifted, _) = copy.shifted_from(&original);
                    *row.shifted.get_or_insert(0) +=
                        shifted.iter().map(|offsets| offsets.end - offsets.start).sum::<i64>();
                }

                let here =
                    observed_commits.iter().filter(|(observed, _)| *observed.partition.topic == **topic && finished);
                for (observed, at) in here.filter(|(observed, _)| observed.partition.partition == partition) {
                    let verdict = observed.judge(&original, &copy);
                    row.count(verdict);
                    if verdict != Verdict::Correct && row.ahead + row.inexact <= 10 {
                        fail(format!("a group was {verdict:?} at {at:.1}: {observed:?}"));
                    }
                }
            }
            report.failures.extend(deployment.failures.iter().cloned());
            report.rows.push(row);
        }
    }
}

/// Waits until the metadata of the broker `observer` shows that the controller has fenced `broker`.
pub fn await_fence(cluster: &ReplicatedCluster, broker: i32, observer: i32) -> Result<()> {
    wait("the broker to be fenced", || cluster.is_fenced(broker, observer).then_some(()).ok_or(broker))
}

/// Succeeds if the reader has seen `more` numbers beyond those `written` in each partition. The error lists the
/// partitions that are behind.
fn reached(reader: &Reader, written: &[(String, i64)], more: i64) -> Result<(), Vec<String>> {
    let mut short = Vec::new();
    for (topic, written) in written {
        for partition in 0..PARTITIONS {
            let next_number = reader.audits.inspect(topic, partition, PartitionAudit::next_number);
            if next_number < written + more {
                short.push(format!("{topic}/{partition} at {next_number} of {}", written + more));
            }
        }
    }
    if short.is_empty() { Ok(()) } else { Err(short) }
}
