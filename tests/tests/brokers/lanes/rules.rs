//! The broker's rules for a fetched batch that is produced again. The batch lane relies on each of them.
//!
//! The last test puts the same requests to the scripted cluster and to real brokers, to show that the two agree.

use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, ProducerId, Record};
use kampa_tests::{Client, Cluster, ScriptedCluster, shared, unique, until};

const CORRUPT_MESSAGE: i16 = 2;
const OUT_OF_ORDER_SEQUENCE_NUMBER: i16 = 45;
const FENCED_LEADER_EPOCH: i16 = 74;
const UNKNOWN_LEADER_EPOCH: i16 = 75;
const INVALID_RECORD: i16 = 87;
const TIME: i64 = 1_700_000_000_000;

fn topic(configs: &[(&str, &str)]) -> (&'static Cluster, String) {
    let cluster = shared().1;
    let topic = unique("rules");
    cluster.create_topic(&topic, 1, &[configs, &[("retention.ms", "-1")]].concat());
    (cluster, topic)
}

/// Two records without a key, from a producer at this sequence number if there is one.
fn batch(codec: Codec, sequence: Option<i32>) -> Bytes {
    let mut builder = Builder::default();
    for index in 0..2 {
        builder.push(Record { offset: 0, timestamp: TIME + index, body: &[1, 0, 0] });
    }
    let mut batch = builder.finish(codec);
    batch.stamp(sequence.map(|sequence| (ProducerId { id: 7, epoch: 0 }, sequence)));
    batch.to_bytes()
}

/// A batch with one byte of its header changed, and a CRC to match.
fn with_byte(batch: Bytes, at: usize, byte: u8) -> Bytes {
    let mut bytes = batch.to_vec();
    bytes[at] = byte;
    let crc = crc32c::crc32c(&bytes[21..]);
    bytes[17..21].copy_from_slice(&crc.to_be_bytes());
    bytes.into()
}

#[test]
fn a_broker_refuses_a_base_offset_an_offset_gap_a_control_batch_two_batches_and_a_wrong_crc() {
    let (cluster, topic) = topic(&[]);
    let plain = || batch(Codec::Lz4, None);
    let mut flipped = plain().to_vec();
    flipped[17] ^= 1;
    // In order: a base offset other than 0, a last offset delta that leaves a gap, a control batch, and two batches at
    // once.
    let refused =
        [with_byte(plain(), 7, 5), with_byte(plain(), 26, 4), with_byte(plain(), 22, 0x23), plain().repeat(2).into()];
    assert_eq!(refused.map(|batch| cluster.write_batch(&topic, batch)), [Err(INVALID_RECORD); 4]);
    assert_eq!(cluster.write_batch(&topic, flipped.into()), Err(CORRUPT_MESSAGE));
    assert_eq!(cluster.write_batch(&topic, plain()), Ok(0));
}

#[test]
fn a_broker_recognises_a_producers_last_five_batches_and_refuses_a_sequence_gap() {
    let (cluster, topic) = topic(&[]);
    let write = |sequence| cluster.write_batch(&topic, batch(Codec::None, Some(sequence)));
    assert_eq!([0, 2, 4, 6, 8, 10].map(write), [0, 2, 4, 6, 8, 10].map(Ok));
    assert_eq!(
        [2, 10, 0, 14].map(write),
        [Ok(2), Ok(10), Err(OUT_OF_ORDER_SEQUENCE_NUMBER), Err(OUT_OF_ORDER_SEQUENCE_NUMBER)]
    );
    assert_eq!(cluster.size(&topic), 12);
}

#[test]
fn a_broker_takes_any_sequence_number_from_a_producer_that_it_does_not_know() {
    let (cluster, topic) = topic(&[]);
    cluster.write_batch(&topic, batch(Codec::None, None)).unwrap();
    assert_eq!(cluster.write_batch(&topic, batch(Codec::None, Some(40))), Ok(2));
}

#[test]
fn a_broker_expires_a_producer_id_by_its_record_timestamps_however_recently_it_wrote() {
    let cluster = Cluster::start("producer.id.expiration.check.interval.ms=100").unwrap();
    cluster.create_topic("old", 1, &[("retention.ms", "-1")]);
    let write = || cluster.write_batch("old", batch(Codec::None, Some(0)));
    write().unwrap();
    until("the same batch to be stored again", || write().unwrap(), |offset| *offset == 2);
}

#[test]
fn a_broker_drops_the_append_time_of_a_batch_and_keeps_its_delete_horizon() {
    let (cluster, topic) = topic(&[]);
    // Bit 3 of the attributes is LogAppendTime, and bit 6 is the delete horizon (KIP-534).
    for attributes in [1 << 3, 1 << 6] {
        cluster.write_batch(&topic, with_byte(batch(Codec::None, None), 22, attributes)).unwrap();
    }
    let attributes = |batch: &Batch| batch.header()[22];
    assert_eq!(cluster.batches(&topic).iter().map(attributes).collect::<Vec<_>>(), [0, 1 << 6]);
    assert_eq!(cluster.read(&topic)[0].timestamp, Some(TIME));
}

#[test]
fn a_broker_looks_inside_a_compressed_batch_for_keys_and_compresses_it_again_if_the_topic_says_so() {
    let (cluster, compacted) = topic(&[("cleanup.policy", "compact")]);
    assert_eq!(cluster.write_batch(&compacted, batch(Codec::Zstd, None)), Err(INVALID_RECORD));
    let (_, zipped) = topic(&[("compression.type", "gzip")]);
    cluster.write_batch(&zipped, batch(Codec::Snappy, None)).unwrap();
    assert_eq!(cluster.batches(&zipped)[0].codec(), Codec::Gzip);
}

/// Checks the answers of broker 1 (`fresh`) and broker 2 (`stale`) for a topic that broker 2 led until it lost its
/// controller.
fn assert_stale_leader(fresh: &Client, stale: &Client, topic: &str) {
    let old_epoch = stale.leader_epoch(topic);
    let new_epoch = fresh.leader_epoch(topic);
    assert!(old_epoch < new_epoch);
    assert_eq!((stale.leader(topic), stale.live_brokers().len()), (2, 2));
    assert_eq!((fresh.leader(topic), fresh.live_brokers()), (1, vec![1]));
    assert_eq!(stale.epoch_end(topic, old_epoch, new_epoch), Ok((-1, -1)));
    assert_eq!(stale.epoch_end(topic, new_epoch, old_epoch), Err(UNKNOWN_LEADER_EPOCH));
    assert_eq!(fresh.epoch_end(topic, old_epoch, old_epoch), Err(FENCED_LEADER_EPOCH));
}

#[test]
fn the_scripted_cluster_answers_as_real_brokers_do_from_a_new_replica_and_from_a_stale_leader() {
    let quick_to_fence = "broker.session.timeout.ms=4000\nbroker.heartbeat.interval.ms=500";
    let (real, to_controller, second) = Cluster::start_with_remote_broker(quick_to_fence).unwrap();
    let scripted = ScriptedCluster::start(2);
    let compacted = [("cleanup.policy", "compact"), ("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0.001")];
    let write = |key: &str| real.write("log", [kampa_tests::Record::of(key)]);

    // Offset 1 is the only record of its leader epoch, and compaction removes it for offset 2. A new replica then never
    // learns of that epoch.
    real.create_topic_with_replicas("log", &[&[1]], &compacted);
    write("kept");
    real.reassign("log", &[&[2]]);
    let lost_epoch = real.leader_epoch("log");
    write("replaced");
    real.reassign("log", &[&[1]]);
    write("replaced");
    let roll = || {
        write(&unique("more"));
        real.batches("log").iter().any(|batch| batch.first_offset() == 1)
    };
    until("compaction", roll, |is_there| !is_there);
    real.reassign("log", &[&[2]]);

    // The same history on the scripted cluster.
    let mut script = scripted.script();
    script.create_topic("log", 1, &[]);
    let partition = script.partition("log", 0);
    for (offset, next_leader) in [(0, 2), (1, 1), (2, 1)] {
        partition.append(offset..offset + 1);
        partition.elect(next_leader);
    }
    partition.compact(1);
    partition.reassign(2);
    drop(script);

    until("the new leader", || second.epoch_end("log", -1, lost_epoch).ok(), |end| *end == Some((0, 2)));
    assert_eq!(scripted.broker(2).epoch_end("log", -1, 1), Ok((0, 2)));

    // Now the stale leader: broker 2 leads a partition, and is then cut off from the controller.
    real.create_topic_with_replicas("led", &[&[2, 1]], &[]);
    real.await_replicas("led");
    until("the second broker to lead", || second.epoch_end("led", -1, 0).is_ok(), |leads| *leads);
    to_controller.cut();
    until("an election", || real.leader("led"), |leader| *leader == 1);
    assert_stale_leader(&real, &second, "led");

    scripted.script().isolate_from_controller(2);
    scripted.script().partition("log", 0).elect(1);
    assert_stale_leader(&scripted.broker(1), &scripted.broker(2), "log");
}
