//! A blocking Kafka client for tests: it administers topics, produces and consumes, over plaintext connections.
//!
//! Records are written and read with librdkafka, so a copy is checked by other code than the relay's. `groups`,
//! `requests` and `applications` add more methods to [`Client`].

use std::{sync::Mutex, time::Duration};

use kampa_kafka::{Admin, ClusterConfig, OffsetSpec, TopicConfig, TopicId, TopicPartition};
use rdkafka::{
    ClientConfig, ClientContext, Message, Offset, TopicPartitionList,
    admin::{AdminClient, AdminOptions, AlterConfig, NewTopic, ResourceSpecifier, TopicReplication},
    client::DefaultClientContext,
    consumer::{BaseConsumer, Consumer},
    error::KafkaError,
    message::{Header, Headers, OwnedHeaders},
    producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext},
};

use crate::{block_on, eventually, unique, until};

/// The limit on one librdkafka call.
const TIMEOUT: Duration = Duration::from_secs(60);

/// The fields of a record that a copy must keep.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub partition: i32,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(String, Option<Vec<u8>>)>,
    /// Milliseconds since the epoch. A producer replaces `None` with the current time.
    pub timestamp: Option<i64>,
}

impl Record {
    /// A record of partition 0 whose key and value are this text.
    pub fn of(text: impl ToString) -> Self {
        let bytes = Some(text.to_string().into_bytes());
        Self { key: bytes.clone(), value: bytes, ..Self::default() }
    }

    /// A record of partition 0 with no key and a random value of this many bytes, which no codec can shrink.
    pub fn of_size(bytes: usize) -> Self {
        let random = std::iter::repeat_with(|| uuid::Uuid::new_v4().into_bytes()).flat_map(|id| id.into_iter().take(6));
        Self { value: Some(random.take(bytes).collect()), ..Self::default() }
    }

    /// The value as text. A null value is the empty string.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.value.as_deref().unwrap_or_default()).into()
    }
}

/// A producer that fails the test if a record is not delivered.
pub struct Writer(pub BaseProducer<Failures>);

/// The errors in a producer's delivery reports.
#[derive(Default)]
pub struct Failures(Mutex<Vec<KafkaError>>);

impl ClientContext for Failures {}

impl ProducerContext for Failures {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.0.lock().unwrap().push(error.clone());
        }
    }
}

impl Writer {
    /// Writes records, and waits until they are acknowledged.
    pub fn write(&self, topic: &str, records: impl IntoIterator<Item = Record>) {
        for record in records {
            let header = |all: OwnedHeaders, (key, value): &(String, Option<Vec<u8>>)| {
                all.insert(Header { key, value: value.as_ref() })
            };
            let mut outgoing = BaseRecord::<[u8], [u8]>::to(topic).partition(record.partition);
            outgoing.headers = Some(record.headers.iter().fold(OwnedHeaders::new(), header));
            outgoing.key = record.key.as_deref();
            outgoing.payload = record.value.as_deref();
            outgoing.timestamp = record.timestamp;
            self.0.send(outgoing).map_err(|(error, _)| error).unwrap();
        }
        while self.0.in_flight_count() > 0 {
            self.0.poll(Duration::from_millis(1));
        }
        assert_eq!(*self.0.context().0.lock().unwrap(), []);
    }

    /// Begins a transaction, and writes records in it.
    pub fn begin(&self, topic: &str, records: impl IntoIterator<Item = Record>) -> &Self {
        self.0.begin_transaction().unwrap();
        self.write(topic, records);
        self
    }

    /// Commits the open transaction.
    pub fn commit(&self) {
        self.0.commit_transaction(TIMEOUT).unwrap();
    }

    /// Aborts the open transaction.
    pub fn abort(&self) {
        self.0.abort_transaction(TIMEOUT).unwrap();
    }
}

/// A client of one cluster. Most methods that change a topic also wait until the change is visible.
#[derive(Clone)]
pub struct Client {
    address: String,
    admin: Admin,
}

impl Client {
    pub(crate) fn new(address: &str) -> Self {
        let brokers: Vec<String> = address.split(',').map(Into::into).collect();
        Self { address: address.into(), admin: Admin::new(&ClusterConfig::plaintext(&brokers)).unwrap() }
    }

    /// The bootstrap addresses, separated by commas.
    pub fn address(&self) -> String {
        self.address.clone()
    }

    /// Kampa's own admin client, for this cluster.
    pub fn admin(&self) -> &Admin {
        &self.admin
    }

    /// A librdkafka configuration for this cluster, with `settings` added.
    pub fn config(&self, settings: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.address).set("allow.auto.create.topics", "false");
        config.extend(settings.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        config
    }

    fn rdkafka_admin(&self) -> AdminClient<DefaultClientContext> {
        self.config(&[]).create().unwrap()
    }

    /// The IDs of the brokers in the cluster's metadata. The result is empty if no broker answers within half a second.
    pub fn brokers(&self) -> Vec<i32> {
        let metadata = self.rdkafka_admin().inner().fetch_metadata(None, Duration::from_millis(500));
        metadata.iter().flat_map(|metadata| metadata.brokers()).map(|broker| broker.id()).collect()
    }

    pub fn topics(&self) -> Vec<String> {
        eventually("the list of topics", || block_on(self.admin.topic_names()))
    }

    /// A topic's partition count, if it exists.
    pub fn partitions(&self, topic: &str) -> Option<i32> {
        let found = eventually("a description", || block_on(self.admin.topics(vec![topic.into()]))).remove(topic)?;
        found.ok().map(|found| found.leaders.len() as i32)
    }

    /// A topic's ID, if the cluster answers and has the topic.
    pub fn topic_id(&self, topic: &str) -> Option<TopicId> {
        Some(block_on(self.admin.topic(topic)).ok()??.id)
    }

    /// How many replicas each partition of a topic has.
    pub fn replicas(&self, topic: &str) -> Vec<usize> {
        let metadata = self.rdkafka_admin().inner().fetch_metadata(Some(topic), TIMEOUT).unwrap();
        metadata.topics()[0].partitions().iter().map(|partition| partition.replicas().len()).collect()
    }

    pub fn topic_config(&self, topic: &str) -> TopicConfig {
        eventually("the topic's configs", || {
            block_on(self.admin.topic_configs(vec![topic.into()]))?.remove(topic).unwrap()
        })
    }

    /// Creates a topic with a replication factor of 1.
    pub fn create_topic(&self, topic: &str, partitions: i32, configs: &[(&str, &str)]) {
        self.create(NewTopic {
            config: configs.into(),
            ..NewTopic::new(topic, partitions, TopicReplication::Fixed(1))
        });
    }

    /// Creates a topic with an explicit replica assignment: one list of broker IDs for each partition, preferred leader
    /// first.
    pub fn create_topic_with_replicas(&self, topic: &str, replicas: &[&[i32]], configs: &[(&str, &str)]) {
        let assigned = NewTopic::new(topic, replicas.len() as i32, TopicReplication::Variable(replicas));
        self.create(NewTopic { config: configs.into(), ..assigned });
    }

    fn create(&self, topic: NewTopic<'_>) {
        block_on(self.rdkafka_admin().create_topics([&topic], &AdminOptions::new())).unwrap().remove(0).unwrap();
        self.await_partitions(topic.name, topic.num_partitions);
    }

    /// Grows a topic to `total` partitions.
    pub fn add_partitions(&self, topic: &str, total: i32) {
        block_on(self.admin.add_partitions(vec![(topic.into(), total as usize)]))
            .unwrap()
            .remove(topic)
            .unwrap()
            .unwrap();
        self.await_partitions(topic, total);
    }

    fn await_partitions(&self, topic: &str, count: i32) {
        until("the partitions", || self.ends(topic).len(), |found| *found == count as usize);
    }

    /// Deletes a topic, and waits until its ID is gone. A relay may create a topic of the same name at any moment.
    pub fn delete_topic(&self, topic: &str) {
        let id = || self.topic_id(topic);
        let before = id();
        block_on(self.rdkafka_admin().delete_topics(&[topic], &AdminOptions::new())).unwrap().remove(0).unwrap();
        until("the topic to be gone", id, |id| *id != before);
    }

    /// Sets one config of a topic, and keeps the others.
    pub fn set_config(&self, topic: &str, name: &str, value: &str) {
        let before = self.topic_config(topic).own;
        let kept = before
            .iter()
            .fold(AlterConfig::new(ResourceSpecifier::Topic(topic)), |all, (name, value)| all.set(name, value));
        block_on(self.rdkafka_admin().alter_configs([&kept.set(name, value)], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        until("the config to apply", || self.topic_config(topic), |config| config.get(name) == Some(value));
    }

    /// Moves a partition's log start offset up to `before`, with DeleteRecords.
    pub fn delete_records(&self, topic: &str, partition: i32, before: i64) {
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(topic, partition, Offset::Offset(before)).unwrap();
        block_on(self.rdkafka_admin().delete_records(&offsets, &AdminOptions::new())).unwrap();
    }

    /// Deletes a group as soon as it has no members.
    pub fn delete_group(&self, group: &str) {
        let admin = self.rdkafka_admin();
        eventually("the group to be empty", || {
            block_on(admin.delete_groups(&[group], &AdminOptions::new())).unwrap().remove(0)
        });
    }

    /// Makes a topic of one partition compacted, and waits until `is_done` holds for the offsets that are left. Only a closed
    /// segment is compacted, so this writes a record with the key and value `roll`.
    pub fn compact(&self, topic: &str, is_done: impl Fn(&[i64]) -> bool) {
        let configs = [("cleanup.policy", "compact"), ("min.cleanable.dirty.ratio", "0.0"), ("segment.ms", "1")];
        configs.into_iter().for_each(|(name, value)| self.set_config(topic, name, value));
        let timestamp = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 + 2;
        self.write(topic, [Record { timestamp: Some(timestamp), ..Record::of("roll") }]);
        let offsets = || Vec::from_iter(self.read_with_offsets(topic).into_iter().map(|(offset, _)| offset));
        until("compaction", offsets, |offsets| is_done(offsets));
    }

    /// The high watermark of each partition that has a leader; none if the topic does not exist.
    pub fn ends(&self, topic: &str) -> Vec<i64> {
        self.ends_of(topic, self.partitions(topic).unwrap_or(0))
    }

    /// Like [`Self::ends`], but without a Metadata request for the partition count.
    pub fn ends_of(&self, topic: &str, partitions: i32) -> Vec<i64> {
        self.offsets(topic, partitions, OffsetSpec::End)
    }

    pub(crate) fn offsets(&self, topic: &str, partitions: i32, edge: OffsetSpec) -> Vec<i64> {
        let partitions = (0..partitions).map(|partition| TopicPartition::new(topic, partition));
        block_on(self.admin.offsets(partitions.collect(), edge))
            .into_iter()
            .flat_map(|ends| ends.into_values().flatten())
            .collect()
    }

    /// The sum of a topic's high watermarks, which also counts transaction markers and aborted or deleted records.
    pub fn size(&self, topic: &str) -> i64 {
        self.ends(topic).iter().sum()
    }

    /// Waits until a topic has at least this many offsets.
    #[track_caller]
    pub fn await_size(&self, topic: &str, size: i64) {
        until(&format!("{size} records in {topic}"), || self.size(topic), |found| *found >= size);
    }

    /// A producer with `acks=all` and one request in flight. `settings` are librdkafka's, and override those.
    pub fn writer(&self, settings: &[(&str, &str)]) -> Writer {
        let always = [
            ("acks", "all"),
            ("max.in.flight", "1"),
            ("message.max.bytes", "100000000"),
            ("queue.buffering.max.messages", "0"),
        ];
        Writer(self.config(&[&always, settings].concat()).create_with_context(Failures::default()).unwrap())
    }

    /// A producer with a new transactional ID, ready for [`Writer::begin`].
    pub fn transactional_writer(&self) -> Writer {
        self.transactional_writer_with(&[])
    }

    pub fn transactional_writer_with(&self, settings: &[(&str, &str)]) -> Writer {
        let id = unique("writer");
        let writer = self
            .writer(&[&[("transactional.id", id.as_str()), ("transaction.timeout.ms", "300000")], settings].concat());
        writer.0.init_transactions(TIMEOUT).unwrap();
        writer
    }

    /// Writes records with a new producer, and waits until they are acknowledged.
    pub fn write(&self, topic: &str, records: impl IntoIterator<Item = Record>) {
        self.writer(&[]).write(topic, records);
    }

    /// All committed records of a topic, by partition and then by offset.
    pub fn read(&self, topic: &str) -> Vec<Record> {
        self.read_with_offsets(topic).into_iter().map(|(_, record)| record).collect()
    }

    /// The records of [`Self::read`], each with its offset.
    pub fn read_with_offsets(&self, topic: &str) -> Vec<(i64, Record)> {
        self.read_with_isolation(topic, "read_committed")
    }

    /// The records that a consumer with this `isolation.level` gets, each with its offset.
    pub fn read_with_isolation(&self, topic: &str, isolation: &str) -> Vec<(i64, Record)> {
        let settings = [
            ("isolation.level", isolation),
            ("group.id", "reader"),
            ("enable.auto.commit", "false"),
            ("enable.partition.eof", "true"),
            ("fetch.wait.max.ms", "10"),
        ];
        let consumer: BaseConsumer = self.config(&settings).set("fetch.queue.backoff.ms", "5").create().unwrap();
        let mut assignment = TopicPartitionList::new();
        let mut unfinished = std::collections::BTreeSet::new();
        for partition in 0..self.partitions(topic).unwrap_or(0) {
            assignment.add_partition_offset(topic, partition, Offset::Beginning).unwrap();
            unfinished.insert(partition);
        }
        consumer.assign(&assignment).unwrap();
        let mut records = Vec::new();
        while !unfinished.is_empty() {
            match consumer.poll(TIMEOUT).expect("the broker answers") {
                Err(KafkaError::PartitionEOF(partition)) => unfinished.retain(|other| *other != partition),
                message => records.push(message.map(|message| (message.offset(), to_record(&message))).unwrap()),
            }
        }
        records.sort_by_key(|(offset, record)| (record.partition, *offset));
        records
    }

    /// The values of [`Self::read`], as text.
    pub fn texts(&self, topic: &str) -> Vec<String> {
        self.read(topic).iter().map(Record::text).collect()
    }
}

fn to_record(message: &impl Message) -> Record {
    let headers = message.headers().into_iter().flat_map(Headers::iter);
    Record {
        partition: message.partition(),
        key: message.key().map(Into::into),
        value: message.payload().map(Into::into),
        headers: headers.map(|header| (header.key.into(), header.value.map(Into::into))).collect(),
        timestamp: Some(message.timestamp().to_millis().unwrap_or(-1)),
    }
}
