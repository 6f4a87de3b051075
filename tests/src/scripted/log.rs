//! The log and the leader epochs of one partition of a scripted cluster, in memory. No I/O.

use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, ProducerId, Record, body};

const PRODUCER: ProducerId = ProducerId { id: 7, epoch: 0 };
/// The types of control record that abort a transaction, and with which Redpanda begins one.
const ABORT: u8 = 0;
const UNKNOWN_CONTROL: u8 = 0xff;

/// One partition. Its high watermark is always the log's end.
#[derive(Clone)]
pub struct Partition {
    pub(super) leader: i32,
    pub(super) epoch: i32,
    pub(super) start: i64,
    pub(super) end: i64,
    /// The first offset and the producer of each aborted transaction.
    pub(super) aborted: Vec<(i64, i64)>,
    batches: Vec<Batch>,
    /// The leader epoch cache (KIP-101): each epoch with its first offset.
    epochs: Vec<(i32, i64)>,
}

impl Partition {
    pub(super) fn new(leader: i32) -> Self {
        Self { leader, epoch: 0, start: 0, end: 0, aborted: Vec::new(), batches: Vec::new(), epochs: vec![(0, 0)] }
    }

    /// Makes an empty log start at this offset.
    pub fn start_at(&mut self, offset: i64) -> &mut Self {
        self.start = offset;
        self.end = offset;
        self
    }

    /// Appends one batch, whose records have these numbers as key and value.
    pub fn append(&mut self, numbers: std::ops::Range<i64>) {
        let mut batch = build(numbers.map(|number| number.to_string().into_bytes()));
        batch.stamp(None);
        self.store(batch.to_bytes().into());
    }

    /// Appends an aborted transaction as Redpanda stores it, with a control batch before its records too.
    pub fn append_aborted_as_redpanda(&mut self, numbers: std::ops::Range<i64>) {
        self.aborted.push((self.end, PRODUCER.id));
        self.append_control(UNKNOWN_CONTROL);
        let mut batch = build(numbers.map(|number| number.to_string().into_bytes()));
        batch.stamp_in_transaction(PRODUCER, 0);
        self.store(batch.to_bytes().into());
        self.append_control(ABORT);
    }

    fn append_control(&mut self, kind: u8) {
        let mut batch = build([vec![0, 0, kind, kind]]);
        batch.stamp_in_transaction(PRODUCER, -1);
        let mut bytes = batch.to_bytes().to_vec();
        // Sets the control flag in the batch's attributes, which the CRC covers.
        bytes[22] |= 1 << 5;
        let crc = crc32c::crc32c(&bytes[21..]);
        bytes[17..21].copy_from_slice(&crc.to_be_bytes());
        self.store(bytes);
    }

    /// Gives a batch its base offset and leader epoch, and appends it. The CRC covers neither field.
    fn store(&mut self, mut bytes: Vec<u8>) {
        bytes[..8].copy_from_slice(&self.end.to_be_bytes());
        bytes[12..16].copy_from_slice(&self.epoch.to_be_bytes());
        let batch = Batch::take(&mut bytes.into()).unwrap().unwrap();
        self.end = batch.last_offset() + 1;
        self.batches.push(batch);
    }

    /// Makes `broker` the leader, in a new epoch.
    pub fn elect(&mut self, broker: i32) {
        self.leader = broker;
        self.epoch += 1;
        self.epochs.push((self.epoch, self.end));
    }

    /// Removes the batch that begins at this offset, as compaction does.
    pub fn compact(&mut self, offset: i64) {
        self.batches.retain(|batch| batch.first_offset() != offset);
    }

    /// Elects a new replica, whose epoch cache has only the epochs of the batches that it has fetched.
    pub fn reassign(&mut self, broker: i32) {
        self.epochs =
            self.batches.iter().filter_map(|batch| Some((batch.leader_epoch()?, batch.first_offset()))).collect();
        self.epochs.dedup_by_key(|(epoch, _)| *epoch);
        self.elect(broker);
    }

    /// What OffsetForLeaderEpoch returns: the latest epoch up to `asked` and its end offset, or `(-1, -1)` if that is
    /// unknown.
    pub(super) fn epoch_end(&self, asked: i32) -> (i32, i64) {
        if asked == self.epoch {
            return (asked, self.end);
        }
        let Some((_, next_start)) = self.epochs.iter().find(|(epoch, _)| *epoch > asked) else { return (-1, -1) };
        (self.epochs.iter().rfind(|(epoch, _)| *epoch <= asked).map_or(asked, |(epoch, _)| *epoch), *next_start)
    }

    pub(super) fn read(&self, offset: i64) -> Bytes {
        self.batches.iter().filter(|batch| batch.last_offset() >= offset).flat_map(Batch::to_bytes).collect()
    }
}

fn build(texts: impl IntoIterator<Item = Vec<u8>>) -> Batch {
    let mut builder = Builder::default();
    let timestamp = jiff::Timestamp::now().as_millisecond();
    for text in texts {
        builder.push(Record { offset: 0, timestamp, body: &body(Some(&text), Some(&text)) });
    }
    builder.finish(Codec::None)
}
