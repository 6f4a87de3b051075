//! Which batches the batch lane forwards unchanged, which it merges or splits, and which it refuses.

use std::{fs::File, os::unix::fs::FileExt};

use kampa_crds::{Reason, limits::RECORD_BYTES, status::Problem};
use kampa_kafka::batch::{Batch, Codec, HEADER};
use kampa_tests::{Load, Record, until};
use serde_json::json;

use super::{LANES, bridge, numbers};

const ONE_BY_ONE: (&str, &str) = ("batch.num.messages", "1");

/// Records that compress by about half.
fn half_random(count: usize, bytes: usize) -> impl Iterator<Item = Record> {
    let record = move |_| Record { key: Some(vec![b'k'; bytes / 2]), ..Record::of_size(bytes / 2) };
    (0..count).map(record)
}

#[test]
fn each_payload_arrives_byte_for_byte_under_the_relays_own_producer_id() {
    let (source, target, bridge) = bridge();
    for codec in ["none", "gzip", "snappy", "lz4", "zstd"] {
        let settings = [("compression.type", codec), ("enable.idempotence", "true"), ("batch.num.messages", "100")];
        source.writer(&[&settings[..], &[("linger.ms", "60000")]].concat()).write(&bridge.name, half_random(100, 1000));
    }
    bridge.copy();

    let originals = source.batches(&bridge.name);
    let copies = target.batches(&bridge.name);
    let payloads = |batches: &[Batch]| batches.iter().map(|batch| batch.payload().clone()).collect::<Vec<_>>();
    assert!(payloads(&copies) == payloads(&originals));
    assert_eq!(copies.iter().map(Batch::codec).collect::<Vec<_>>(), Codec::ALL);
    // Bytes 43 to 50 of a batch's header are the producer ID, which is -1 without idempotence.
    let producer = |batch: &Batch| batch.header()[43..51].to_vec();
    assert!(copies.iter().all(|copy| producer(copy) == producer(&copies[0]) && producer(copy)[0] != 0xff));
}

#[test]
fn batches_of_one_record_are_merged_even_across_transaction_markers() {
    let (source, target, bridge) = bridge();
    source.writer(&[ONE_BY_ONE]).write(&bridge.name, numbers(0..2000));
    let writer = source.transactional_writer();
    for record in numbers(0..20) {
        writer.begin(&bridge.name, [record]).commit();
    }
    bridge.copy();
    assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
    assert!(target.batches(&bridge.name).len() <= 3);
}

#[test]
fn over_a_slow_link_ordinary_batches_are_merged_too() {
    let (source, target, bridge) = bridge();
    let settings = [("compression.type", "lz4"), ("batch.num.messages", "16")];
    source.writer(&settings).write(&bridge.name, half_random(8000, 1000));
    let link = target.link();
    link.delay(50);
    bridge.between(source.address(), link.address()).copy();
    assert!(target.read(&bridge.name) == source.read(&bridge.name));
    let copies = target.batches(&bridge.name);
    assert!(copies.len() < 50 && copies.iter().all(|copy| copy.codec() == Codec::Lz4), "{}", copies.len());
}

#[test]
fn small_batches_wait_for_each_other_if_linger_is_set() {
    let (source, target, bridge) = bridge();
    let relay = bridge.with(json!({"tuning": {"produce": {"linger": "5s"}}})).start();
    relay.await_ready();
    let writer = source.writer(&[]);
    for record in numbers(0..5) {
        writer.write(&bridge.name, [record]);
    }
    relay.await_metric("kampa_records_total", 5.0);
    assert_eq!((source.batches(&bridge.name).len(), target.batches(&bridge.name).len()), (5, 1));
}

#[test]
fn a_batch_that_expands_far_beyond_the_buffer_is_rebuilt_in_parts_and_one_such_record_is_held() {
    let (source, target, bridge) = bridge();
    let settings = [("compression.type", "zstd"), ("batch.size", "50000000"), ("linger.ms", "500")];
    let padded = |number| Record::of(format!("{}{number}", " ".repeat(50_000)));
    source
        .writer(&settings)
        .write(&bridge.name, (0..100).map(padded).chain([Record::of("z".repeat(RECORD_BYTES / 2 + 1))]));
    target.create_topic(&bridge.name, 1, &[("max.message.bytes", "10000000")]);
    let expanded = bridge.with(json!({"target": {"compression": "None"}}));

    let relay = expanded.with(json!({"tuning": {"buffer": "1Mi"}})).start();
    let problem = relay.await_problem(Reason::RecordTooLarge);
    assert!(problem.offset == Some(100) && problem.message.contains("spec.tuning.buffer"), "{problem:?}");
    assert!(target.batches(&bridge.name).iter().all(|batch| batch.size() < 1 << 20));
    relay.stop();

    let large_buffer = json!({"target": {"compression": "Lz4"}, "tuning": {"buffer": "128Mi"}});
    bridge.with(large_buffer).copy();
    assert!(target.read(&bridge.name) == source.read(&bridge.name));
}

#[test]
fn a_damaged_batch_is_never_forwarded_and_holds_only_its_partition_until_it_is_repaired() {
    let (source, target, bridge) = bridge();
    // Each case is a topic's suffix, a position in its second batch, and the bytes to write there.
    let damages: [(&str, u64, &[u8]); 5] = [
        ("crc", HEADER as u64 + 2, b"\xff"),
        ("magic", 16, b"\x07"),
        ("long", 8, b"\x7f\xff\xff\x00"),
        ("short", 8, b"\0\0\0\x20"),
        ("offset", 2, b"\x01"),
    ];
    let damage = |(kind, at, bytes): (&str, u64, &[u8])| {
        let topic = format!("{}-{kind}", bridge.name);
        source.create_topic(&topic, 1, &[]);
        source.writer(&[ONE_BY_ONE]).write(&topic, numbers(0..3));
        let file = File::options().read(true).write(true).open(source.segment(1, &topic)).unwrap();
        let at = source.batches(&topic)[0].size() as u64 + at;
        let mut intact = bytes.to_vec();
        file.read_exact_at(&mut intact, at).and_then(|()| file.write_all_at(bytes, at)).unwrap();
        (topic, move || file.write_all_at(&intact, at).unwrap())
    };
    let damaged = damages.map(damage);
    source.write(&bridge.name, numbers(0..3));

    let relay = bridge.by_pattern().with_short_timers().start();
    // If a batch's length points past the segment's end, the broker returns no records. Slow tiered storage does the
    // same, so this case is not reported as corruption.
    let is_held = |problem: &Problem| match problem.reason.as_str() {
        "SourceUnavailable" => {
            problem.topic == Some(format!("{}-long", bridge.name)) && problem.message.contains("offset 1 ")
        }
        reason => reason == "CorruptBatch" && problem.offset == Some(1),
    };
    let each_is_held = |found: &Vec<Problem>| found.len() == damaged.len() && found.iter().all(is_held);
    until("each to be held", || relay.report().status.problems, each_is_held);
    relay.await_metric("kampa_records_total", 8.0);

    for (topic, repair) in &damaged {
        assert_eq!(target.texts(topic), ["0"]);
        repair();
    }
    relay.await_metric("kampa_records_total", 18.0);
    relay.await_ready();
}

#[test]
fn batches_larger_than_a_fetch_are_copied_beside_a_partition_that_always_has_something_new() {
    let (source, target, bridge) = bridge();
    let link = source.link();
    let busy = format!("{}-busy", bridge.name);
    link.delay(100);
    let load = Load::start(source, &busy, 1);
    let bridge = bridge.by_pattern().between(link.address(), target.address());
    let _relay = bridge.with(json!({"tuning": {"fetch": {"maxBytes": "64Ki"}}})).start();
    load.await_flow(target);

    source.writer(&[ONE_BY_ONE]).write(&bridge.name, (0..10).map(|_| Record::of_size(200_000)));

    target.await_size(&bridge.name, 10);
    load.await_flow(target);
}

#[test]
fn every_partition_of_a_backlog_has_begun_before_any_is_finished() {
    for lane in LANES {
        assert_turns_are_taken(lane);
    }
}

/// Checks that partitions are fetched in turn. The target's LogAppendTime shows when each record arrived.
fn assert_turns_are_taken(lane: &str) {
    let (source, target, bridge) = bridge();
    let bridge = bridge.on_lane(lane);
    let link = source.link();
    let topic = format!("{}-wide", bridge.name);
    let partitions = 40;
    source.create_topic(&topic, partitions, &[]);
    target.create_topic(&topic, partitions, &[("message.timestamp.type", "LogAppendTime")]);
    let records = (0..partitions * 200).map(|at| Record { partition: at % partitions, ..Record::of_size(1000) });
    source.writer(&[("batch.num.messages", "4")]).write(&topic, records);
    link.delay(25);

    let small_buffer = json!({"state": {"shards": 1}, "tuning": {"buffer": "4Mi"}});
    bridge.by_pattern().between(link.address(), target.address()).with(small_buffer).copy();

    let copies = target.read(&topic);
    let arrivals = |partition| copies.iter().filter(move |copy| copy.partition == partition).map(|copy| copy.timestamp);
    let last_to_begin = (0..partitions).map(|partition| arrivals(partition).min().unwrap()).max();
    let first_to_finish = (0..partitions).map(|partition| arrivals(partition).max().unwrap()).min();
    assert!(last_to_begin < first_to_finish, "{last_to_begin:?} {first_to_finish:?}");
}

#[test]
fn quotas_on_both_sides_slow_the_copy_and_change_no_record() {
    let (source, target, bridge) = bridge();
    source.set_quota(&bridge.name, "consumer_byte_rate", 100_000.0);
    target.set_quota(&bridge.name, "producer_byte_rate", 90_000.0);
    source.writer(&[("batch.num.messages", "100")]).write(&bridge.name, (0..1300).map(|_| Record::of_size(1000)));
    let named = json!({"config": {"client.id": bridge.name}});
    let throttled = bridge.with(json!({"source": named, "target": named, "tuning": {"fetch": {"maxBytes": "300Ki"}}}));

    let mut once = throttled.start_with(&["--until-caught-up", "--log-level", "debug"]);

    assert!(once.process.wait().success() && once.process.log().contains("quota throttles"));
    assert!(target.read(&bridge.name) == source.read(&bridge.name));
}
