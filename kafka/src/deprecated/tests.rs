//! Tests that the deprecated clients work without a runtime, against librdkafka's mock cluster on loopback.

use std::{sync::Arc, thread};

use rdkafka::mocking::MockCluster;

use super::{
    fetcher::fetch_limits,
    producer::codec,
    root::{Connection, Fetched, Fetcher, Producer, Wake},
};
use crate::{batch::Codec, types::TopicPartition};

#[test]
fn a_fetcher_reads_what_a_producer_wrote_and_both_wake_their_caller() {
    let mock = MockCluster::new(1).unwrap();
    mock.create_topic("orders", 1, 1).unwrap();
    let connection = Connection::plaintext(&[mock.bootstrap_servers()]);
    let partition = TopicPartition::new("orders", 0);
    let caller = thread::current();
    let wake: Wake = Arc::new(move || caller.unpark());

    let producer = Producer::new(&connection, &[("compression.type", "gzip")], wake.clone()).unwrap();
    let destination = producer.destination(&partition).unwrap();
    destination.send(b"a", Some(b"1"), 10).unwrap();
    destination.send(b"b", None, 11).unwrap();
    let mut deliveries = Vec::new();
    while deliveries.len() < 2 {
        thread::park();
        producer.poll(|delivery| deliveries.push((delivery.token, delivery.offset)));
    }
    assert_eq!(deliveries, [(10, Ok(0)), (11, Ok(1))]);

    let mut fetcher = Fetcher::new(&connection, &[], wake).unwrap();
    fetcher.start(7, &partition, Some(1), None).unwrap();
    let mut next = || loop {
        match fetcher.poll() {
            Some(fetched) => break fetched,
            None => thread::park(),
        }
    };
    let (7, Fetched::Record(record)) = next() else { panic!("a record should come first") };
    assert_eq!((record.offset(), record.key(), record.value()), (1, Some(&b"b"[..]), None));
    assert!(matches!(next(), (7, Fetched::End(2))));
}

#[test]
fn settings_are_read_as_librdkafka_reads_them() {
    let connection = Connection::plaintext(&[]);
    let settings = [("isolation.level", "READ_UNCOMMITTED"), ("fetch.wait.max.ms", "7"), ("compression.type", "LZ4")];

    let limits = fetch_limits(&connection, &settings).unwrap();

    assert!(!limits.committed_only);
    assert_eq!(limits.max_wait.as_millis(), 7);
    assert_eq!(codec(&connection, &settings), Ok(Codec::Lz4));
    assert!(fetch_limits(&connection, &[]).unwrap().committed_only);
}
