//! Produces numbered records from a background thread, and audits their copy. Uses only a [`Client`] of each cluster.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering::SeqCst},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use crate::{Client, Record, until};

/// Writes 0, 1, 2 and so on to each partition of a topic, a few hundred a second, until it is stopped.
pub struct Load {
    topic: String,
    partitions: i32,
    /// How many numbers each partition has.
    written: Arc<AtomicI64>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

/// How a copy differs from the records of a [`Load`]. `Audit::default()` is a perfect copy.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Audit {
    pub missing: usize,
    pub repeated: usize,
    /// Numbers that first appear after a later one.
    pub reordered: usize,
}

impl Load {
    /// Creates the topic, and starts writing.
    pub fn start(source: &Client, topic: &str, partitions: i32) -> Self {
        source.create_topic(topic, partitions, &[]);
        Self::on(source, topic, partitions)
    }

    /// Starts writing to a topic that exists and is empty.
    pub fn on(source: &Client, topic: &str, partitions: i32) -> Self {
        let written = Arc::new(AtomicI64::new(0));
        let stop = Arc::new(AtomicBool::new(false));
        let writer = source.writer(&[("enable.idempotence", "true")]);
        let name = topic.to_owned();
        let count = written.clone();
        let stopped = stop.clone();
        let thread = thread::spawn(move || {
            while !stopped.load(SeqCst) {
                let numbers = count.load(SeqCst)..count.load(SeqCst) + 25;
                writer.write(
                    &name,
                    numbers.flat_map(|n| (0..partitions).map(move |partition| Record { partition, ..Record::of(n) })),
                );
                count.fetch_add(25, SeqCst);
                thread::sleep(Duration::from_millis(100));
            }
        });
        Self { topic: topic.into(), partitions, written, stop, thread: Some(thread) }
    }

    /// Waits until every partition's copy has grown, and has passed all that was written before this call.
    #[track_caller]
    pub fn await_flow(&self, target: &Client) {
        let written = self.written.load(SeqCst);
        let before = target.ends(&self.topic);
        let flows = |ends: &Vec<i64>| {
            let grown = |(index, end): (usize, &i64)| *end > written.max(before.get(index).copied().unwrap_or(0));
            ends.len() == self.partitions as usize && ends.iter().enumerate().all(grown)
        };
        until("records to flow", || target.ends(&self.topic), flows);
    }

    /// Waits until each partition has `numbers` more records. Each number takes at least 4 ms.
    #[track_caller]
    pub fn await_more(&self, numbers: i64) {
        let before = self.written.load(SeqCst);
        until("more numbers", || self.written.load(SeqCst), |written| *written >= before + numbers);
    }

    /// Stops writing. Returns how many numbers each partition has.
    pub fn stop(mut self) -> i64 {
        self.stop.store(true, SeqCst);
        self.thread.take().map(JoinHandle::join).transpose().expect("the load was written");
        self.written.load(SeqCst)
    }

    /// Stops writing, waits for the last numbers to be copied, and compares the copy with what was written.
    #[track_caller]
    pub fn finish(self, target: &Client) -> Audit {
        let topic = self.topic.clone();
        let partitions = self.partitions;
        let written = self.stop();
        let copy = crate::eventually("the last numbers", || {
            let mut copy: BTreeMap<i32, Vec<i64>> = BTreeMap::new();
            for record in target.read(&topic) {
                copy.entry(record.partition).or_default().push(record.text().parse().expect("a number"));
            }
            let ended = copy.values().filter(|numbers| numbers.last() == Some(&(written - 1))).count();
            if ended == partitions as usize {
                Ok(copy)
            } else {
                Err(format!("{ended} partitions end with {}", written - 1))
            }
        });
        let mut audit = Audit::default();
        for numbers in copy.values() {
            audit.count(numbers, written);
        }
        audit
    }
}

impl Audit {
    /// Adds the defects of one partition, which should have each number below `written` once and in order.
    pub fn count(&mut self, numbers: &[i64], written: i64) {
        let mut seen = vec![false; written as usize];
        let mut highest = -1;
        for &number in numbers {
            let repeated = std::mem::replace(&mut seen[number as usize], true);
            if repeated {
                self.repeated += 1;
            } else if number < highest {
                self.reordered += 1;
            }
            highest = highest.max(number);
        }
        self.missing += seen.iter().filter(|seen| !**seen).count();
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, SeqCst);
    }
}
