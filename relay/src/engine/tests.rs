//! Drives a whole engine against brokers that answer at once. The simulation adds faults and shards.

use std::time::Duration;

use kampa_crds::{Reason, tuning::LaneChoice};
use kampa_kafka::{
    Code, Error,
    batch::{Codec, ProducerId},
    wire::{EpochEnd, FetchPartition, FetchedPartition},
};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::{
    Action, Assignment, CopyId, Ending, Engine, Report, Request, Response,
    testing::{
        self, LEADER, LEADER_EPOCH, OneLeader, SessionCache, orders, producer_and_sequence, source_batch,
        source_offsets,
    },
};
use crate::{
    config::BridgeConfig,
    model::{
        clock::Now,
        offsets::{Position, SourceOffset, TargetOffset},
        side::Side,
        topic_limits::TopicLimits,
        topology::Routing,
    },
};

/// Each source partition has the offsets 0 to 39, in batches of ten records.
const SOURCE_END: i64 = 40;
const BATCH_RECORDS: i64 = 10;

struct Rig {
    engine: Engine,
    now: Now,
    record_bytes: usize,
    /// The target refuses a batch with this source record, and never answers for this partition.
    refused_record: Option<i64>,
    silent_partition: Option<i32>,
    /// The source records in each target partition, and in the dead letter topic.
    written: [Vec<i64>; 2],
    dead_letters: Vec<i64>,
    lanes: Vec<LaneChoice>,
    producers: i64,
    sessions: SessionCache,
}

impl Rig {
    fn new(spec: Value) -> Self {
        let now = Now::read();
        Self {
            engine: Engine::new(testing::settings(&BridgeConfig::example(spec)), None, now),
            now,
            record_bytes: 0,
            refused_record: None,
            silent_partition: None,
            written: Default::default(),
            dead_letters: Vec::new(),
            lanes: Vec::new(),
            producers: 0,
            sessions: SessionCache::default(),
        }
    }

    /// Starts a copy whose shard has room for so many reports.
    fn start(&mut self, partition: i32, room: usize) -> mpsc::Receiver<Report> {
        let assignment = Assignment {
            source: orders(partition),
            target: orders(partition),
            target_partitions: 0,
            routing: Routing::Exclusive,
            position: Position::default(),
            limits: TopicLimits::default(),
            target_end: TargetOffset(0),
            stores_producers: false,
            resumption: None,
            identical: None,
            may_raise_limit: false,
        };
        let (sender, reports) = mpsc::channel(room);
        self.engine.start(CopyId(partition as u64), assignment, sender, None, self.now);
        reports
    }

    /// Runs the engine for three simulated seconds.
    fn run(&mut self) {
        for _ in 0..60 {
            self.now.instant += Duration::from_millis(50);
            for action in self.engine.poll(self.now) {
                match action {
                    Action::Send(request) => {
                        if let Some(response) = self.serve(request) {
                            self.engine.handle_response(response, self.now);
                        }
                    }
                    Action::LaneChanged(decision) => self.lanes.push(decision.lane),
                    other => panic!("there are no transactions: {other:?}"),
                }
            }
        }
    }

    fn serve(&mut self, request: Request) -> Option<Response> {
        Some(match request {
            Request::Metadata { side, .. } => Response::Metadata(side, Ok(Box::new(OneLeader(LEADER)))),
            Request::Fetch { id, partitions, .. } => {
                Response::Fetch(id, partitions.iter().map(|partition| Ok(self.fetch(partition))).collect())
            }
            Request::SessionFetch { id, fetch, .. } => {
                let accepted = self.sessions.accept(fetch).expect("no session is evicted");
                let results = accepted.partitions().iter().map(|partition| Ok(self.fetch(partition))).collect();
                Response::SessionFetch(id, Ok(self.sessions.respond(accepted, results)))
            }
            Request::OffsetForLeaderEpoch { id, partitions, .. } => Response::OffsetForLeaderEpoch(
                id,
                vec![Ok(EpochEnd { epoch: LEADER_EPOCH, end: SOURCE_END }); partitions.len()],
            ),
            Request::InitProducerId => {
                self.producers += 1;
                Response::InitProducerId(Ok(ProducerId { id: self.producers, epoch: 0 }))
            }
            Request::Produce { id, batches, .. } => {
                let [(partition, batch)] = &batches[..] else { panic!("the two copies share a connection") };
                if self.silent_partition == Some(partition.name.partition) {
                    return None;
                }
                let records = source_offsets(batch);
                let log = &mut self.written[partition.name.partition as usize];
                let base_offset = log.len() as i64;
                // Each partition has had one producer, so its next sequence number is the number of its records.
                if i64::from(producer_and_sequence(batch).1) != base_offset {
                    return Some(Response::Produce(id, vec![Err(Error::new(Code::OutOfOrderSequenceNumber, ""))]));
                }
                if self.refused_record.is_some_and(|refused| records.contains(&refused)) {
                    return Some(Response::Produce(id, vec![Err(Error::new(Code::InvalidRecord, "refused"))]));
                }
                log.extend(records);
                Response::Produce(id, vec![Ok(base_offset)])
            }
            Request::DeadLetter { copy, batch, .. } => {
                self.dead_letters.extend(source_offsets(&batch));
                Response::DeadLetter(copy, Ok(()))
            }
            other => panic!("nothing calls for {other:?}"),
        })
    }

    /// One batch.
    fn fetch(&self, partition: &FetchPartition) -> FetchedPartition {
        let mut fetched =
            FetchedPartition { end: SOURCE_END, high_watermark: SOURCE_END, log_start: Some(0), ..Default::default() };
        if partition.offset < SOURCE_END {
            let first = partition.offset - partition.offset % BATCH_RECORDS;
            fetched.log = source_batch(first..first + BATCH_RECORDS, Codec::None, self.record_bytes);
        }
        fetched
    }
}

/// The position and the ending that the reports so far give.
fn outcome(reports: &mut mpsc::Receiver<Report>) -> (Option<i64>, Option<Ending>) {
    let mut position = None;
    let mut ending = None;
    while let Ok(report) = reports.try_recv() {
        position = report.progress.position.map(|position| position.next.0).or(position);
        ending = report.ending;
    }
    (position, ending)
}

fn offsets_without(left_out: i64) -> Vec<i64> {
    (0..SOURCE_END).filter(|offset| *offset != left_out).collect()
}

#[test]
fn a_refused_record_holds_the_copy_just_before_it() {
    let mut rig = Rig { refused_record: Some(3), ..Rig::new(json!({})) };
    let mut reports = rig.start(0, 100);
    rig.run();
    let (position, Some(Ending::Refused(problem))) = outcome(&mut reports) else { panic!("the copy is not held") };
    assert_eq!((position, problem.offset, problem.reason), (Some(3), Some(SourceOffset(3)), Reason::RecordRefused));
    assert_eq!(rig.written[0], [0, 1, 2]);
}

#[test]
fn a_refused_record_is_skipped_or_becomes_one_dead_letter_and_the_copy_goes_on() {
    let policies = [
        (json!({"refusedRecord": "Skip"}), vec![]),
        (json!({"refusedRecord": "DeadLetter", "deadLetterTopic": "dead"}), vec![3]),
    ];
    for (policy, dead_letters) in policies {
        let mut rig = Rig { refused_record: Some(3), ..Rig::new(json!({"onError": policy})) };
        let mut reports = rig.start(0, 100);
        rig.run();
        assert_eq!(outcome(&mut reports), (Some(SOURCE_END), None));
        assert_eq!((&rig.written[0], rig.dead_letters), (&offsets_without(3), dead_letters));
    }
}

#[test]
fn progress_adds_up_while_the_shards_queue_is_full() {
    let mut rig = Rig::new(json!({}));
    let mut reports = rig.start(0, 1);
    rig.run();
    let first = reports.try_recv().unwrap().progress;
    rig.run();
    let second = reports.try_recv().unwrap().progress;
    assert_eq!(first.records + second.records, SOURCE_END as u64);
    assert_eq!(second.position.unwrap().next, SourceOffset(SOURCE_END));
}

#[test]
fn a_copy_that_has_caught_up_needs_no_tick_and_still_ends_with_its_shard() {
    let mut rig = Rig::new(json!({}));
    let reports = rig.start(0, 100);
    rig.run();
    rig.now.instant = rig.engine.next_poll();
    rig.engine.poll(rig.now);
    assert_eq!(rig.engine.next_poll() - rig.now.instant, Duration::from_secs(1));
    assert_eq!(rig.engine.source_watermarks()[&orders(0).name].range.as_ref().unwrap().end, SOURCE_END);

    drop(reports);
    rig.run();
    assert!(rig.engine.source_watermarks().is_empty());
}

#[test]
fn nothing_is_written_for_a_shard_that_is_gone() {
    let mut rig = Rig::new(json!({}));
    drop(rig.start(0, 1));
    rig.run();
    assert_eq!(rig.written[0], [0; 0]);
}

#[test]
fn a_partition_whose_target_is_silent_does_not_keep_the_buffer_from_another() {
    // A batch takes a fifth of the buffer, so two that are queued use up the share for queues.
    let mut rig =
        Rig { record_bytes: 20 << 10, silent_partition: Some(0), ..Rig::new(json!({"tuning": {"buffer": "1Mi"}})) };
    let _stuck = rig.start(0, 100);
    rig.run();
    let mut reports = rig.start(1, 100);
    rig.run();
    assert_eq!(outcome(&mut reports), (Some(SOURCE_END), None));
}

#[test]
fn an_old_broker_changes_the_lane_once_or_holds_the_copy_if_the_spec_insists() {
    let mut rig = Rig::new(json!({}));
    let mut reports = rig.start(0, 100);
    rig.engine.handle_old_broker(Side::Target);
    rig.run();
    assert_eq!((outcome(&mut reports), rig.lanes), ((Some(SOURCE_END), None), vec![LaneChoice::Record]));

    let mut rig = Rig::new(json!({"tuning": {"lane": "Batch"}}));
    let mut reports = rig.start(0, 100);
    rig.engine.handle_old_broker(Side::Target);
    rig.run();
    assert!(
        matches!(outcome(&mut reports), (None, Some(Ending::Held(problem))) if problem.reason == Reason::LaneUnavailable)
    );
}
