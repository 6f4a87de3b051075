//! Tests of the reader and the writer, against librdkafka's mock cluster on loopback.

use std::time::Duration;

use kampa_crds::properties::Scope;
use rdkafka::{
    mocking::MockCluster,
    producer::DefaultProducerContext,
    types::{RDKafkaApiKey, RDKafkaRespErr},
};

use super::{LogEvent, LogReader, LogWriter, NewRecord, PartitionStream, ReadFrom};
use crate::{batch::Codec, config::ClusterConfig, error::Code, types::TopicPartition, wire::Options};

struct Bed {
    mock: MockCluster<'static, DefaultProducerContext>,
    reader: LogReader,
    writer: LogWriter,
    partition: TopicPartition,
}

impl Bed {
    /// Two brokers, of which the first leads the one partition.
    fn start() -> Self {
        let mock = MockCluster::new(2).unwrap();
        mock.create_topic("state", 1, 2).unwrap();
        mock.partition_leader("state", 0, Some(1)).unwrap();
        let cluster = ClusterConfig::plaintext(&[mock.bootstrap_servers()]);
        let reader = LogReader::new(&cluster, true).unwrap();
        let writer = LogWriter::new(&cluster, Codec::Lz4).unwrap();
        Self { mock, reader, writer, partition: TopicPartition::new("state", 0) }
    }

    fn options(&self, settings: &[(&str, &str)]) -> Options {
        let cluster = ClusterConfig::plaintext(&[self.mock.bootstrap_servers()]);
        Options::with_settings(&cluster, Scope::Producer, settings).unwrap()
    }

    fn append(&self, keys: &[&str]) -> impl Future<Output = Result<Vec<i64>, Code>> + use<> {
        let records = keys.iter().map(|key| NewRecord { key: key.as_bytes().into(), value: None });
        let offsets = self.writer.append(&self.partition, records.collect());
        async { offsets.await.map_err(|error| error.code) }
    }

    fn read_from(&self, offset: Option<i64>) -> PartitionStream {
        self.reader.read(&self.partition, ReadFrom { offset, last_epoch: None })
    }
}

/// The keys of the records until the reader reports this end.
async fn keys_until(reader: &mut PartitionStream, end: i64) -> String {
    let mut keys = String::new();
    loop {
        match reader.next().await {
            LogEvent::Record(record) => keys.push_str(str::from_utf8(&record.message.key.unwrap()).unwrap()),
            LogEvent::End(offset) if offset == end => return keys,
            LogEvent::End(_) => {}
            LogEvent::Failed(error) => panic!("{error}"),
        }
    }
}

#[tokio::test]
async fn appends_keep_their_order_through_a_retry_and_each_record_gets_its_offset() {
    let bed = Bed::start();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS]);

    let first = bed.append(&["a", "b"]);
    let second = bed.append(&["c"]);

    assert_eq!(second.await, Ok(vec![2]));
    assert_eq!(first.await, Ok(vec![0, 1]));
    assert_eq!(keys_until(&mut bed.read_from(None), 3).await, "abc");
}

#[tokio::test]
async fn a_refused_append_fails_those_behind_it_and_a_later_one_succeeds() {
    let bed = Bed::start();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE]);

    let first = bed.append(&["a"]);
    let second = bed.append(&["b"]);

    assert_eq!(first.await, Err(Code::MessageSizeTooLarge));
    assert_eq!(second.await, Err(Code::MessageSizeTooLarge));
    assert_eq!(bed.append(&["c"]).await, Ok(vec![0]));
}

#[tokio::test]
async fn a_writer_that_the_broker_has_forgotten_goes_on_as_a_new_producer() {
    let bed = Bed::start();
    bed.append(&["a"]).await.unwrap();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_PRODUCER_ID]);

    assert_eq!(bed.append(&["b"]).await, Ok(vec![1]));
}

#[tokio::test]
async fn two_readers_of_one_partition_each_follow_it_to_a_new_leader() {
    let bed = Bed::start();
    bed.append(&["a", "b"]).await.unwrap();
    let mut from_start = bed.read_from(None);
    let mut from_middle = bed.read_from(Some(1));
    assert_eq!(keys_until(&mut from_start, 2).await, "ab");
    assert_eq!(keys_until(&mut from_middle, 2).await, "b");

    bed.mock.partition_leader("state", 0, Some(2)).unwrap();
    bed.append(&["c"]).await.unwrap();

    assert_eq!(keys_until(&mut from_start, 3).await, "c");
    assert_eq!(keys_until(&mut from_middle, 3).await, "c");
}

#[tokio::test]
async fn a_position_that_the_log_lacks_fails_the_reader() {
    let bed = Bed::start();

    let event = bed.read_from(Some(5)).next().await;

    assert!(matches!(&event, LogEvent::Failed(error) if error.code == Code::AutoOffsetReset), "{event:?}");
}

#[tokio::test]
async fn an_error_that_is_not_about_availability_fails_a_write_and_a_read() {
    let bed = Bed::start();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN]);
    bed.mock.request_errors(RDKafkaApiKey::Fetch, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN]);

    assert_eq!(bed.append(&["a"]).await, Err(Code::Unknown));
    let event = bed.read_from(None).next().await;
    assert!(matches!(&event, LogEvent::Failed(error) if error.code == Code::Unknown), "{event:?}");
}

#[tokio::test]
async fn a_storage_error_is_waited_out_by_a_write_and_a_read() {
    let bed = Bed::start();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_KAFKA_STORAGE_ERROR]);
    bed.mock.request_errors(RDKafkaApiKey::Fetch, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_KAFKA_STORAGE_ERROR]);

    assert_eq!(bed.append(&["a"]).await, Ok(vec![0]));
    assert_eq!(keys_until(&mut bed.read_from(None), 1).await, "a");
}

#[tokio::test]
async fn a_writer_that_stops_at_a_failure_refuses_every_later_append() {
    let mut bed = Bed::start();
    bed.writer = LogWriter::with_options(bed.options(&[]), Codec::None, true).stopping_at_failure();
    bed.mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE]);

    assert_eq!(bed.append(&["a"]).await, Err(Code::MessageSizeTooLarge));
    assert_eq!(bed.append(&["b"]).await, Err(Code::MessageSizeTooLarge));
}

#[tokio::test]
async fn a_write_after_a_pause_does_not_wait_for_a_former_leader_that_is_silent() {
    let mut bed = Bed::start();
    let options = bed.options(&[("topic.metadata.refresh.interval.ms", "100")]);
    let metadata_interval = options.metadata_interval;
    bed.writer = LogWriter::with_options(options, Codec::None, true);
    bed.append(&["a"]).await.unwrap();
    bed.mock.broker_round_trip_time(1, Duration::from_secs(600)).unwrap();
    bed.mock.partition_leader("state", 0, Some(2)).unwrap();
    tokio::time::sleep(metadata_interval).await;

    // A Produce to the former leader would take more than 30 s to time out.
    assert_eq!(tokio::time::timeout(Duration::from_secs(25), bed.append(&["b"])).await, Ok(Ok(vec![1])));
}
