//! Gives a partition's encoder queues of batches, and checks what it makes of them.

use std::{ops::Range, time::Duration};

use kampa_crds::Reason;
use kampa_kafka::{Code, Error, TopicPartition, batch::Codec};
use kampa_pipeline::PartitionRoute;
use serde_json::json;

use super::{
    bisection::Bisection,
    encoder::PartitionEncoder,
    output::{Encoded, OutgoingBatch, Span},
    reencoder::Reencoder,
    rules::EncodeRules,
};
use crate::{
    config::BridgeConfig,
    engine::{
        fetch::FetchQueue,
        settings::BatchMode,
        testing::{parse, source_batch, source_offsets},
    },
    model::{clock::Now, offsets::SourceOffset, topic_limits::TopicLimits, topology::Routing},
};

const RULES: EncodeRules = EncodeRules {
    mode: BatchMode::Forward,
    codec: None,
    limits: NO_LIMITS,
    routing: Routing::Exclusive,
    partition: 0,
    stops_at_refusal: false,
    splits_at_gaps_from: None,
    batch_bytes: 1 << 20,
    batch_records: usize::MAX,
    rate_limit_bytes: usize::MAX,
    max_record_bytes: 1 << 20,
    round_trip_batch_bytes: 0,
    send_room: usize::MAX,
    must_fit_room: false,
    spare_bytes: 1 << 20,
};
const NO_LIMITS: TopicLimits = TopicLimits {
    batch_bytes: None,
    needs_key: false,
    max_before: None,
    max_after: None,
    overwrites_timestamps: false,
};
/// Two records of this size make a batch that is too large to be worth merging.
const LARGE: usize = 40 << 10;

fn queue(batches: &[Range<i64>], codec: Codec, padding: usize) -> FetchQueue {
    let mut queue = FetchQueue::default();
    for offsets in batches {
        queue.push(parse(source_batch(offsets.clone(), codec, padding)), SourceOffset(offsets.start), Now::read());
    }
    queue
}

/// All that the encoder gives until the queue is empty, or until it can go no further.
fn drain(encoder: &mut PartitionEncoder, queue: &mut FetchQueue, rules: EncodeRules) -> Vec<Encoded> {
    let mut reencoder = Reencoder::new(None);
    let mut outputs = Vec::new();
    while encoder.peek(queue, &rules, &mut reencoder, Now::read()).is_some() {
        outputs.extend(encoder.pop());
    }
    assert_eq!(encoder.cost(), 0);
    outputs
}

fn encode(mut queue: FetchQueue, rules: EncodeRules) -> Vec<Encoded> {
    drain(&mut PartitionEncoder::new(None, None), &mut queue, rules)
}

fn outgoing(encoded: &Encoded) -> &OutgoingBatch {
    let Encoded::Batch(outgoing) = encoded else { panic!("not a batch: {encoded:?}") };
    outgoing
}

/// The source records in each of these batches.
fn contents(outputs: &[Encoded]) -> Vec<Vec<i64>> {
    outputs.iter().map(|encoded| source_offsets(&outgoing(encoded).batch)).collect()
}

fn span(first: i64, length: i64) -> Span {
    Span { first: SourceOffset(first), length, extra: 0 }
}

fn pipeline(changes: serde_json::Value, partitions: i32) -> PartitionEncoder {
    let config = BridgeConfig::example(changes);
    let name = TopicPartition::new("orders", 0);
    let route = PartitionRoute { clusters: ["a".into(), "b".into()], source: name.clone(), target: name, partitions };
    PartitionEncoder::new(Some(config.pipeline().unwrap().unwrap().open(route)), None)
}

#[test]
fn a_large_batch_is_forwarded_without_a_copy_of_its_payload() {
    let queue = queue(&[0..2, 2..4], Codec::None, LARGE);
    let payload = queue.batches()[1].batch.payload().as_ptr();
    let outputs = encode(queue, RULES);
    let second = outgoing(&outputs[1]);
    assert_eq!((second.batch.payload().as_ptr(), second.uncompressed_bytes), (payload, None));
    assert_eq!(second.spans[..], [span(2, 2)]);
}

#[test]
fn small_batches_are_merged_in_their_codec_with_a_span_for_each_run_of_offsets() {
    let outputs = encode(queue(&[0..2, 2..3, 7..9], Codec::Zstd, 0), RULES);
    assert_eq!(contents(&outputs), [[0, 1, 2, 7, 8]]);
    let merged = outgoing(&outputs[0]);
    assert_eq!((merged.batch.codec(), merged.position_after.next), (Codec::Zstd, SourceOffset(9)));
    assert_eq!(merged.spans[..], [span(0, 3), span(7, 2)]);
}

#[test]
fn a_batch_that_begins_before_the_position_loses_its_earlier_records() {
    let mut queue = queue(&[0..4, 4..6], Codec::None, LARGE);
    queue.resume_first_at(SourceOffset(3));
    assert_eq!(contents(&encode(queue, RULES)), [vec![3], vec![4, 5]]);
}

#[test]
fn a_batch_over_the_targets_limit_is_split_under_it() {
    let rules = EncodeRules { limits: TopicLimits { batch_bytes: Some(2500), ..NO_LIMITS }, ..RULES };
    let outputs = encode(queue(&[0..5, 5..6], Codec::None, 1000), rules);
    assert_eq!(contents(&outputs).concat(), [0, 1, 2, 3, 4, 5]);
    assert!(outputs.iter().all(|encoded| outgoing(encoded).batch.size() <= 2500));
}

#[test]
fn the_record_lane_opens_every_batch_and_compresses_with_lz4() {
    let outputs = encode(queue(&[0..2, 2..4], Codec::None, LARGE), EncodeRules { mode: BatchMode::Reencode, ..RULES });
    assert_eq!(contents(&outputs), [[0, 1, 2, 3]]);
    assert_eq!(outgoing(&outputs[0]).batch.codec(), Codec::Lz4);
}

#[test]
fn nothing_is_reencoded_without_room_to_send_it_unless_waiting_would_bring_none() {
    let rules = EncodeRules { mode: BatchMode::Reencode, send_room: 5000, ..RULES };
    let backlog = || queue(&[0..10, 10..11], Codec::None, 1000);
    assert!(encode(backlog(), rules).is_empty());
    let outputs = encode(backlog(), EncodeRules { must_fit_room: true, ..rules });
    assert_eq!(contents(&outputs), Vec::from_iter((0..11).map(|offset| vec![offset])));
}

#[test]
fn an_opened_record_that_the_target_would_refuse_is_given_out_alone_and_never_in_a_batch() {
    let rules =
        EncodeRules { mode: BatchMode::Reencode, limits: TopicLimits { needs_key: true, ..NO_LIMITS }, ..RULES };
    let refused = encode(queue(&[0..1, 1..2], Codec::None, 0), rules).into_iter().map(|encoded| match encoded {
        Encoded::Refused(refusal) => (refusal.offset.0, refusal.position_after.next.0),
        other => panic!("not a refusal: {other:?}"),
    });
    assert_eq!(Vec::from_iter(refused), [(0, 1), (1, 2)]);
}

#[test]
fn a_bisection_finds_the_one_record_that_the_broker_refuses_and_all_others_are_written_once() {
    const BAD: i64 = 11;
    let mut encoder = PartitionEncoder::new(None, None);
    let mut written = Vec::new();
    let mut refused = Vec::new();
    let mut next = 0;
    let mut attempts = 0;
    while next < 16 {
        // After each refusal, the copy fetches again from its position.
        let mut fetched = queue(&[0..16, 16..17], Codec::None, LARGE / 4);
        fetched.resume_first_at(SourceOffset(next));
        for encoded in drain(&mut encoder, &mut fetched, RULES) {
            if let Encoded::Refused(refusal) = encoded {
                refused.push((refusal.offset.0, refusal.problem.reason));
                continue;
            }
            let outgoing = outgoing(&encoded);
            let offsets = source_offsets(&outgoing.batch);
            if offsets.contains(&BAD) {
                let error = Error::new(Code::InvalidRecord, "");
                let bisection =
                    Bisection::after_refusal(encoder.bisection(), outgoing.source_range().unwrap(), outgoing, error);
                encoder.set_bisection(Some(bisection));
                attempts += 1;
                break;
            }
            written.extend(offsets);
            next = outgoing.position_after.next.0;
        }
    }
    assert_eq!(refused, [(BAD, Reason::RecordRefused)]);
    assert_eq!(written, Vec::from_iter((0..17).filter(|offset| *offset != BAD)));
    assert_eq!(attempts, 5, "batches of 16, 8, 4, 2 and 1 records");
}

#[test]
fn filtered_records_move_the_position_and_count_once_although_they_are_fetched_twice() {
    let mut encoder = pipeline(json!({"filter": "offset == 1"}), 1);
    let rules = EncodeRules { mode: BatchMode::Reencode, ..RULES };
    for _ in 0..2 {
        let outputs = drain(&mut encoder, &mut queue(&[0..3, 3..4], Codec::None, 0), rules);
        assert_eq!(contents(&outputs), [[1]]);
        assert_eq!(outgoing(&outputs[0]).position_after.next, SourceOffset(4));
    }
    assert_eq!(encoder.take_filtered(), 3);
}

#[test]
fn a_small_batch_lingers_and_a_large_one_does_not() {
    let linger = Duration::from_secs(60);
    let lingers = |padding| {
        let queue = queue(std::slice::from_ref(&(0..2)), Codec::None, padding);
        PartitionEncoder::new(None, None).lingers_until(&queue, linger, &RULES, Now::read()).is_some()
    };
    assert_eq!([lingers(0), lingers(LARGE)], [true, false]);
}
