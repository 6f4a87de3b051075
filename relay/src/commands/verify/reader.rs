//! Reads one partition after another, each from an offset up to an end.

use std::{
    ops::Range,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use kampa_kafka::{Code, Connection, Error, Fetched, Fetcher, Record, TopicPartition};

const PATIENCE: Duration = Duration::from_secs(30);

/// It blocks, and must stay on the thread that made it.
pub struct Reader {
    fetcher: Fetcher<()>,
    partition: Option<TopicPartition>,
    /// The offset after the last record that was read.
    position: i64,
    end: i64,
    /// Whether the log has lost its start under the reader, which has yet to see the new one.
    is_overtaken: bool,
    /// The offsets of the open partition that were deleted before they could be read.
    pub deleted: Option<Range<i64>>,
    next: Option<Record>,
}

impl Reader {
    pub fn new(connection: &Connection, isolation: &str) -> Result<Self, Error> {
        let settings = [
            ("isolation.level", isolation),
            ("fetch.wait.max.ms", "10"),
            ("fetch.max.bytes", "1048576"),
            ("queued.max.messages.kbytes", "16384"),
        ];
        let this = thread::current();
        Ok(Self {
            fetcher: Fetcher::new(connection, &settings, Arc::new(move || this.unpark()))?,
            partition: None,
            position: 0,
            end: 0,
            is_overtaken: false,
            deleted: None,
            next: None,
        })
    }

    pub fn open(&mut self, partition: &TopicPartition, offsets: Range<i64>) -> Result<(), Error> {
        self.close();
        (self.position, self.end, self.next) = (offsets.start, offsets.end, None);
        (self.is_overtaken, self.deleted) = (false, None);
        if !offsets.is_empty() {
            self.fetcher.start((), partition, Some(offsets.start), None)?;
            self.partition = Some(partition.clone());
        }
        Ok(())
    }

    fn close(&mut self) {
        self.partition.take().inspect(|partition| self.fetcher.stop(partition));
        self.fetcher.serve();
    }

    /// The next record, if there is one before the end.
    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        let mut waiting_since = None;
        while self.next.is_none() && self.partition.is_some() {
            match self.fetcher.poll().map(|((), fetched)| fetched) {
                Some(Fetched::Record(record)) if record.offset() < self.position => self.is_overtaken = false,
                Some(Fetched::Record(record)) if record.offset() < self.end => {
                    self.reach(record.offset());
                    self.position += 1;
                    self.next = Some(record);
                }
                Some(Fetched::Record(_) | Fetched::End(_)) => {
                    self.reach(self.end);
                    self.close();
                }
                // Retention or DeleteRecords has overtaken the reader, which goes on from the log's new start.
                Some(Fetched::Failed(error)) if error.code == Code::AutoOffsetReset => {
                    self.is_overtaken = true;
                    if let Some(partition) = &self.partition {
                        self.fetcher.start((), partition, None, None)?;
                    }
                }
                Some(Fetched::Failed(error)) => return Err(error),
                None if waiting_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE => {
                    return Err(Error::new(Code::OperationTimedOut, "no answer"));
                }
                None => thread::park_timeout(Duration::from_millis(100)),
            }
        }
        Ok(self.next.take())
    }

    fn reach(&mut self, offset: i64) {
        if std::mem::take(&mut self.is_overtaken) && offset > self.position {
            self.deleted = Some(self.deleted.as_ref().map_or(self.position, |earlier| earlier.start)..offset);
        }
        self.position = offset;
    }

    /// The record at `offset`, if there is one. Offsets must be asked for in order.
    pub fn read_at(&mut self, offset: i64) -> Result<Option<Record>, Error> {
        while let Some(record) = self.read()? {
            if record.offset() >= offset {
                self.next = Some(record);
                break;
            }
        }
        Ok(self.next.take_if(|record| record.offset() == offset))
    }
}
