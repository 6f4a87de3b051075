//! Drives the sender, the transactions and the copies' writers with the responses that a broker could give.

use kampa_kafka::{
    Code, Error,
    batch::{Codec, ProducerId},
};

use super::{
    fan_out::FanOutFailure, sender::Sender, transactions::ShardTransactions, txn_partition::TxnPartition,
    window::SendFailure, writer::CopyWriter,
};
use crate::{
    engine::{
        assignment::{Assignment, CopyId, StopMode},
        copy_map::CopyMap,
        encode::{FanOutBatches, OutgoingBatch, SourceRange, Span},
        request::{Action, Request, RequestId, TransactionalProducer},
        testing::{LEADER, NO_BACKOFF, OneLeader, orders, parse, producer_and_sequence, source_batch},
    },
    model::{
        clock::Now,
        offsets::{Position, Run, SourceOffset, TargetOffset},
        topic_limits::TopicLimits,
        topology::Routing,
    },
};

const PRODUCER: ProducerId = ProducerId { id: 7, epoch: 0 };

impl AsMut<CopyWriter> for CopyWriter {
    fn as_mut(&mut self) -> &mut CopyWriter {
        self
    }
}

struct Rig {
    sender: Sender,
    transactions: ShardTransactions,
    writers: CopyMap<CopyWriter>,
    now: Now,
}

/// A Produce request: its ID, and the partition and base sequence of each batch.
#[derive(Debug)]
struct Produce {
    id: RequestId,
    batches: Vec<(i32, i32)>,
}

/// Two records from this source offset on.
fn outgoing(first: i64) -> OutgoingBatch {
    OutgoingBatch {
        batch: parse(source_batch(first..first + 2, Codec::None, 0)),
        spans: smallvec::smallvec![Span { first: SourceOffset(first), length: 2, extra: 0 }],
        position_after: Position::at(SourceOffset(first + 2)),
        uncompressed_bytes: None,
    }
}

fn assignment(partition: i32, routing: Routing) -> Assignment {
    Assignment {
        source: orders(partition),
        target: orders(partition),
        target_partitions: 2,
        routing,
        position: Position::default(),
        limits: TopicLimits::default(),
        target_end: TargetOffset(0),
        stores_producers: false,
        resumption: None,
        identical: None,
        may_raise_limit: false,
    }
}

fn error(code: Code) -> Result<i64, Error> {
    Err(Error::new(code, ""))
}

impl Rig {
    /// The sender already has a producer ID.
    fn new() -> Self {
        let now = Now::read();
        let mut rig = Self {
            sender: Sender::new(NO_BACKOFF, now),
            transactions: ShardTransactions::default(),
            writers: CopyMap::default(),
            now,
        };
        rig.sender.handle_producer_id(Ok(PRODUCER), &mut rig.writers, now);
        rig
    }

    fn start(&mut self, copy: u64, assignment: &Assignment, txn: Option<TxnPartition>) {
        let mut writer = CopyWriter::new(CopyId(copy), assignment, txn, true, self.now);
        writer.handle_metadata(&OneLeader(LEADER), self.now);
        self.writers.insert(CopyId(copy), writer);
    }

    fn start_in_transaction(&mut self, copy: u64, assignment: &Assignment) {
        let txn = self.transactions.join(TransactionalProducer { id: PRODUCER, transactional_id: "shard".into() });
        self.start(copy, assignment, Some(txn));
    }

    fn writer(&mut self, copy: u64) -> &mut CopyWriter {
        self.writers.activate(CopyId(copy)).unwrap()
    }

    fn write(&mut self, copy: u64, first: i64) {
        let now = self.now;
        assert!(self.writer(copy).has_room());
        self.writer(copy).write(outgoing(first), &OneLeader(LEADER), now);
    }

    /// Has a copy write a batch to each of the partitions 0 and 1.
    fn fan_out(&mut self, copy: u64) {
        let offsets = SourceRange { first: SourceOffset(0), last: SourceOffset(3) };
        let batches = FanOutBatches {
            batches: vec![(0, outgoing(0)), (1, outgoing(2))],
            offsets,
            position_after: Position::at(SourceOffset(4)),
        };
        let now = self.now;
        self.writer(copy).write_fan_out(batches, &OneLeader(LEADER), now);
    }

    /// Has a copy's fan-out act on its responses, and takes back the producers of its finished senders.
    fn poll_fan_out(&mut self, copy: u64) -> Option<FanOutFailure> {
        let mut finished = Vec::new();
        let now = self.now;
        let failure = self.writer(copy).poll_fan_out(NO_BACKOFF, &mut finished, now);
        for sender in &finished {
            self.sender.release(sender);
        }
        failure
    }

    /// The requests that are due, which must all be Produce requests.
    fn produce(&mut self) -> Vec<Produce> {
        let requests = self.sender.poll(&mut self.writers, self.now).into_iter().map(|request| {
            let Request::Produce { id, batches, .. } = request else { panic!("not a Produce: {request:?}") };
            let batches =
                batches.iter().map(|(partition, batch)| (partition.name.partition, producer_and_sequence(batch).1));
            Produce { id, batches: batches.collect() }
        });
        requests.collect()
    }

    fn respond(&mut self, request: &Produce, results: Vec<Result<i64, Error>>) {
        self.sender.handle_produce(request.id, results, &mut self.writers, self.now);
    }

    /// Has the coordinator add the partitions that are asked for.
    fn add_partitions(&mut self) {
        let actions = self.transactions.poll(&mut self.writers, self.now);
        assert!(matches!(actions[..], [Action::Send(Request::AddPartitionsToTxn { .. })]), "{actions:?}");
        self.transactions.handle_added(PRODUCER, Ok(Vec::new()), &mut self.writers, self.now);
    }

    fn is_at_rest(&mut self) -> bool {
        self.transactions.at_rest(&mut self.writers, self.now) == [PRODUCER]
    }
}

#[test]
fn copies_on_one_connection_share_a_request_and_each_gets_its_own_offset() {
    let mut rig = Rig::new();
    // There are four connections, so the copies 0 and 4 have the same.
    for (copy, partition) in [(0, 0), (4, 1), (1, 2)] {
        rig.start(copy, &assignment(partition, Routing::Exclusive), None);
        rig.write(copy, 0);
    }
    let requests = rig.produce();
    assert_eq!([&requests[0].batches[..], &requests[1].batches], [&[(0, 0), (1, 0)][..], &[(2, 0)]]);
    rig.respond(&requests[0], vec![Ok(30), Ok(50)]);
    assert_eq!(
        rig.writer(4).take_progress().runs,
        [Run { source: SourceOffset(0), target: TargetOffset(50), length: 2 }]
    );
    assert_eq!(rig.writer(1).take_progress().position, None);
}

#[test]
fn a_producer_id_is_used_only_once_the_shard_has_stored_it() {
    let mut rig = Rig::new();
    rig.start(0, &Assignment { stores_producers: true, ..assignment(0, Routing::Exclusive) }, None);
    rig.write(0, 0);
    assert!(rig.produce().is_empty());
    assert_eq!(rig.writer(0).take_progress().producer, Some(PRODUCER));
    rig.writer(0).admit_producer(PRODUCER);
    assert_eq!(rig.produce().len(), 1);
}

#[test]
fn a_second_copy_to_a_partition_needs_a_new_producer_id_and_ends_if_that_is_denied() {
    let mut rig = Rig::new();
    for copy in [0, 1] {
        rig.start(copy, &assignment(0, Routing::Exclusive), None);
        rig.write(copy, 0);
    }
    let requests = rig.sender.poll(&mut rig.writers, rig.now);
    assert!(matches!(requests[..], [Request::InitProducerId, Request::Produce { .. }]), "{requests:?}");
    let denied = Error::new(Code::ClusterAuthorizationFailed, "");
    assert_eq!(rig.sender.handle_producer_id(Err(denied.clone()), &mut rig.writers, rig.now), [(CopyId(1), denied)]);
}

#[test]
fn a_copy_is_stuck_if_its_connection_is_silent_and_not_while_that_serves_others() {
    let mut rig = Rig::new();
    for (copy, partition) in [(0, 0), (4, 1)] {
        rig.start(copy, &assignment(partition, Routing::Exclusive), None);
    }
    let is_stuck = |rig: &mut Rig| rig.sender.is_stuck(rig.writers.activate(CopyId(0)).unwrap(), rig.now);
    rig.write(0, 0);
    rig.produce();
    rig.now = rig.now.later(2);
    assert!(is_stuck(&mut rig));

    rig.write(4, 0);
    let other = rig.produce();
    rig.respond(&other[0], vec![Ok(0)]);
    assert!(!is_stuck(&mut rig));
}

#[test]
fn a_fan_out_counts_only_once_all_its_batches_are_acknowledged_and_the_next_continues_its_sequences() {
    let mut rig = Rig::new();
    rig.start(0, &assignment(0, Routing::Scattered), None);
    rig.fan_out(0);
    let first = rig.produce();
    rig.respond(&first[0], vec![Ok(0), error(Code::NotEnoughReplicas)]);
    assert!(rig.poll_fan_out(0).is_none());
    assert_eq!(rig.writer(0).take_progress().position, None);

    // A drain does not give up a fan-out that has begun.
    rig.writer(0).discard(StopMode::Drain, false);
    let retry = rig.produce();
    assert_eq!(retry[0].batches, [(1, 0)]);
    rig.respond(&retry[0], vec![Ok(0)]);
    assert!(rig.poll_fan_out(0).is_none());
    let progress = rig.writer(0).take_progress();
    assert_eq!((progress.position, progress.records), (Some(Position::at(SourceOffset(4))), 4));

    rig.fan_out(0);
    assert_eq!(rig.produce()[0].batches, [(0, 2), (1, 2)]);
}

#[test]
fn a_fan_out_with_a_refused_batch_says_whether_the_others_were_written() {
    for (other, partly_written) in [(Ok(0), true), (error(Code::NotEnoughReplicas), false)] {
        let mut rig = Rig::new();
        rig.start(0, &assignment(0, Routing::Scattered), None);
        rig.fan_out(0);
        let requests = rig.produce();
        rig.respond(&requests[0], vec![other, error(Code::InvalidRecord)]);
        let failure = rig.poll_fan_out(0).unwrap();
        assert!(matches!(failure.cause, Some(SendFailure::Refused(..))));
        assert_eq!((failure.partly_written, rig.writer(0).end()), (partly_written, Position::default()));
    }
}

#[test]
fn a_transactions_first_write_waits_for_its_partition_to_be_added_and_goes_despite_a_pause() {
    let mut rig = Rig::new();
    rig.start_in_transaction(0, &assignment(0, Routing::Exclusive));
    rig.write(0, 0);
    assert!(rig.produce().is_empty());
    rig.add_partitions();
    rig.transactions.pause(PRODUCER, &mut rig.writers);
    assert!(!rig.is_at_rest());

    let first = rig.produce();
    assert!(!rig.is_at_rest());
    rig.respond(&first[0], vec![Ok(0)]);
    rig.write(0, 2);
    assert!(rig.produce().is_empty() && rig.is_at_rest());

    // The commit has put a marker in the partition, which the next transaction must add again.
    rig.transactions.mark_paused(PRODUCER, &mut rig.writers);
    rig.transactions.resume(PRODUCER, &mut rig.writers);
    assert_eq!(rig.writer(0).take_progress().markers, 1);
    assert!(rig.produce().is_empty());
    rig.add_partitions();
    assert_eq!(rig.produce()[0].batches, [(0, 2)]);
}

#[test]
fn a_pause_waits_until_a_write_that_timed_out_has_been_answered() {
    let mut rig = Rig::new();
    rig.start_in_transaction(0, &assignment(0, Routing::Exclusive));
    rig.write(0, 0);
    rig.add_partitions();
    let first = rig.produce();
    rig.transactions.pause(PRODUCER, &mut rig.writers);
    rig.respond(&first[0], vec![error(Code::RequestTimedOut)]);
    let now = rig.now;
    assert_eq!(rig.writer(0).resolve_failures(NO_BACKOFF, now), None);
    assert!(!rig.is_at_rest());

    let retry = rig.produce();
    assert_eq!(retry[0].batches, first[0].batches);
    rig.respond(&retry[0], vec![Ok(0)]);
    assert!(rig.is_at_rest());
}

#[test]
fn a_transaction_whose_sequence_is_lost_is_poisoned_and_never_comes_to_rest() {
    let mut rig = Rig::new();
    rig.start_in_transaction(0, &assignment(0, Routing::Exclusive));
    rig.write(0, 0);
    rig.add_partitions();
    let first = rig.produce();
    rig.transactions.pause(PRODUCER, &mut rig.writers);
    rig.respond(&first[0], vec![error(Code::OutOfOrderSequenceNumber)]);
    let now = rig.now;
    rig.writer(0).resolve_failures(NO_BACKOFF, now);
    let actions = rig.transactions.poll(&mut rig.writers, now);
    assert!(matches!(actions[..], [Action::Poison(PRODUCER, _)]), "{actions:?}");
    assert!(!rig.is_at_rest() && rig.produce().is_empty());
}
