//! Reads and writes the state topic's partitions, on a thread of its own.

use std::{
    collections::BTreeMap,
    sync::{Arc, mpsc as commands},
    thread,
    time::Duration,
};

use bytes::Bytes;
use kampa_crds::bridge::Compression;
use kampa_kafka::{Code, Connection, Error, Fetched, Fetcher, Producer, TopicPartition, Wake};
use tokio::sync::{mpsc, oneshot};

use super::record::{Entry, Write};
use crate::config::BridgeConfig;

const FETCHER: [(&str, &str); 4] = [
    ("isolation.level", "read_committed"),
    // The end of a partition is known only after a fetch that waits this long.
    ("fetch.wait.max.ms", "100"),
    ("fetch.max.bytes", "1048576"),
    ("queued.max.messages.kbytes", "1024"),
];

/// What reading a shard's partition yields.
pub enum Read {
    Entry(Entry),
    /// All before this offset has been yielded.
    End(i64),
    Failed(Error),
}

/// A shard's records, from the first and then as they come. A later tail of the same shard ends this one.
pub struct Tail(mpsc::Receiver<Read>);

impl Tail {
    pub async fn next(&mut self) -> Read {
        self.0.recv().await.unwrap_or_else(|| Read::Failed(closed()))
    }
}

enum Command {
    Wake,
    Tail(i32, mpsc::Sender<Read>),
    Write(i32, Vec<Write>, oneshot::Sender<Result<i64, Error>>),
    Close,
}

pub struct StateLog {
    /// Each shard has at most one tail and one round on its way, which bounds this queue.
    commands: commands::Sender<Command>,
}

impl StateLog {
    /// A bridge's own, which is written in its codec: some services take only certain ones.
    pub fn of(config: &BridgeConfig) -> Result<Self, Error> {
        Self::start(&config.target, &config.state_topic, config.spec.target.compression)
    }

    pub fn open(connection: &Connection, topic: &str) -> Result<Self, Error> {
        Self::start(connection, topic, Compression::Auto)
    }

    fn start(connection: &Connection, topic: &str, compression: Compression) -> Result<Self, Error> {
        let (commands, inbox) = commands::channel();
        let waker = commands.clone();
        let wake: Wake = Arc::new(move || drop(waker.send(Command::Wake)));
        let fetcher = Fetcher::new(connection, &FETCHER, wake.clone())?;
        let (connection, topic) = (connection.clone(), topic.into());
        let worker = Worker { connection, topic, compression, wake, fetcher, tails: BTreeMap::new(), writer: None };
        thread::spawn(move || worker.run(&inbox));
        Ok(Self { commands })
    }

    pub fn tail(&self, shard: i32) -> Tail {
        let (sender, receiver) = mpsc::channel(256);
        self.commands.send(Command::Tail(shard, sender)).ok();
        Tail(receiver)
    }

    /// Appends records in order, and yields the offset of the last. It waits for as long as the target is away.
    pub fn write(&self, shard: i32, writes: Vec<Write>) -> impl Future<Output = Result<i64, Error>> + use<> {
        let (sender, receiver) = oneshot::channel();
        self.commands.send(Command::Write(shard, writes, sender)).ok();
        async { receiver.await.unwrap_or_else(|_| Err(closed())) }
    }
}

impl Drop for StateLog {
    fn drop(&mut self) {
        self.commands.send(Command::Close).ok();
    }
}

fn closed() -> Error {
    Error::new(Code::Fail, "the state topic's client was closed")
}

struct Worker {
    connection: Connection,
    topic: Arc<str>,
    compression: Compression,
    wake: Wake,
    fetcher: Fetcher<i32>,
    tails: BTreeMap<i32, mpsc::Sender<Read>>,
    writer: Option<Writer>,
}

/// A producer and the rounds that it has not finished. Any failure ends them all.
struct Writer {
    producer: Producer,
    rounds: BTreeMap<u64, Round>,
    next_round: u64,
}

struct Round {
    unacknowledged: usize,
    done: oneshot::Sender<Result<i64, Error>>,
}

impl Worker {
    fn run(mut self, inbox: &commands::Receiver<Command>) {
        loop {
            let first = inbox.recv_timeout(Duration::from_secs(1)).ok();
            for command in first.into_iter().chain(inbox.try_iter()) {
                match command {
                    Command::Wake => {}
                    Command::Tail(shard, tail) => self.start_tail(shard, tail),
                    Command::Write(shard, writes, done) => self.write(shard, &writes, done),
                    Command::Close => return,
                }
            }
            self.take_deliveries();
            self.feed_tails();
        }
    }

    fn partition(&self, shard: i32) -> TopicPartition {
        TopicPartition::new(self.topic.clone(), shard)
    }

    fn start_tail(&mut self, shard: i32, tail: mpsc::Sender<Read>) {
        match self.fetcher.start(shard, &self.partition(shard), None, None) {
            Ok(()) => drop(self.tails.insert(shard, tail)),
            Err(error) => drop(tail.try_send(Read::Failed(error))),
        }
    }

    fn feed_tails(&mut self) {
        self.fetcher.serve();
        while let Some((shard, fetched)) = self.fetcher.poll() {
            let read = match fetched {
                Fetched::Record(record) => Read::Entry(Entry {
                    offset: record.offset(),
                    key: record.key().map(Bytes::copy_from_slice),
                    value: record.value().map(Bytes::copy_from_slice),
                }),
                Fetched::End(offset) => Read::End(offset),
                Fetched::Failed(error) => Read::Failed(error),
            };
            // A tail's reader waits for nothing else, so this blocks only briefly.
            self.tails.get(&shard).map(|tail| tail.blocking_send(read));
        }
        for (shard, _) in self.tails.extract_if(.., |_, tail| tail.is_closed()).collect::<Vec<_>>() {
            self.fetcher.stop(&self.partition(shard));
        }
    }

    fn write(&mut self, shard: i32, writes: &[Write], done: oneshot::Sender<Result<i64, Error>>) {
        let partition = self.partition(shard);
        let settings = [("compression.type", self.compression.codec()), ("linger.ms", "2")];
        let writer = match &mut self.writer {
            Some(writer) => writer,
            None => match Producer::new(&self.connection, &settings, self.wake.clone()) {
                Ok(producer) => self.writer.insert(Writer { producer, rounds: BTreeMap::new(), next_round: 0 }),
                Err(error) => return drop(done.send(Err(error))),
            },
        };
        let token = writer.next_round;
        writer.next_round += 1;
        writer.rounds.insert(token, Round { unacknowledged: writes.len(), done });
        let sent = writer.producer.destination(&partition).and_then(|destination| {
            let send =
                |write: &Write| destination.send(write.key.to_string().as_bytes(), write.value.as_deref(), token);
            writes.iter().try_for_each(send)
        });
        if let Err(error) = sent {
            self.fail(&error);
        }
    }

    fn take_deliveries(&mut self) {
        let Some(Writer { producer, rounds, .. }) = &mut self.writer else { return };
        let mut failure = None;
        producer.poll(|delivery| match (delivery.offset, rounds.get_mut(&delivery.token)) {
            (Ok(_), Some(round)) if round.unacknowledged > 1 => round.unacknowledged -= 1,
            (Ok(offset), _) => drop(rounds.remove(&delivery.token).map(|round| round.done.send(Ok(offset)))),
            (Err(error), _) if error.code == Code::PurgeQueue => {}
            (Err(error), _) => failure = Some(error),
        });
        if let Some(error) = failure.or_else(|| producer.failure()) {
            self.fail(&error);
        }
    }

    fn fail(&mut self, error: &Error) {
        for round in self.writer.take().into_iter().flat_map(|writer| writer.rounds.into_values()) {
            round.done.send(Err(error.clone())).ok();
        }
    }
}
