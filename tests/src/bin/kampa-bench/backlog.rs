//! The part `backlog`: how fast, and at what cost in CPU and memory, each contender copies a topic that is already
//! full.

use std::{
    cell::Cell,
    thread,
    time::{Duration, Instant},
};

use kampa_tests::Cluster;

use crate::{
    ROUNDS,
    brokers::Tls,
    contender::{Contender, CopyJob, Usage},
    data::{Backlog, Content},
    is_chosen, median,
    table::{Table, figure},
};

const PARTITIONS: i32 = 12;
/// A contender that copies nothing for this long has failed.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const LARGE_BATCHES: (&str, &str) = ("batch.size", "500000");

/// One kind of backlog, as the source's producer writes it.
struct Shape {
    name: &'static str,
    /// The size of all keys and values, before compression.
    bytes: f64,
    record_size: usize,
    codec: &'static str,
    /// The producer config that limits the size of a batch.
    batching: (&'static str, &'static str),
}

const SHAPES: [Shape; 7] = [
    Shape { name: "1 KB, lz4", bytes: 1.5e9, record_size: 1000, codec: "lz4", batching: LARGE_BATCHES },
    Shape { name: "1 KB, zstd", bytes: 1.5e9, record_size: 1000, codec: "zstd", batching: LARGE_BATCHES },
    Shape { name: "100 B, lz4", bytes: 5e8, record_size: 100, codec: "lz4", batching: LARGE_BATCHES },
    Shape { name: "1 KB, uncompressed", bytes: 1e9, record_size: 1000, codec: "none", batching: LARGE_BATCHES },
    Shape {
        name: "1 KB, one record per batch",
        bytes: 4e8,
        record_size: 1000,
        codec: "none",
        batching: ("batch.num.messages", "1"),
    },
    Shape {
        name: "1 KB, lz4, 16 KB batches",
        bytes: 1e9,
        record_size: 1000,
        codec: "lz4",
        batching: ("batch.size", "16384"),
    },
    Shape { name: "1 KB, lz4, TLS", bytes: 1.5e9, record_size: 1000, codec: "lz4", batching: LARGE_BATCHES },
];

/// The figures of one copy, from its first records on the target to its last, so that a program's start-up is left out.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub megabytes_a_second: f64,
    pub cpu_seconds_a_gigabyte: f64,
    pub peak_mebibytes: f64,
    /// The longest time in seconds for which a partition that had records left got none.
    pub longest_pause: f64,
    /// What was wrong with the copy, if anything.
    pub faults: Option<String>,
}

/// Each contender's median on one backlog.
pub struct Row {
    pub name: &'static str,
    pub outcomes: Vec<(String, Outcome)>,
}

pub fn run([source, target]: &[Cluster; 2], tls: &Tls, contenders: &[Contender]) -> Vec<Row> {
    let is_new = Cell::new(true);
    let measure = |Shape { name, bytes, record_size, codec, batching }| {
        let producer = [
            ("compression.type", codec),
            ("linger.ms", "500"),
            ("max.in.flight", "5"),
            ("enable.idempotence", "true"),
            batching,
        ];
        let backlog = Backlog::write(source, PARTITIONS, bytes, Content::Orders(record_size), &producer);
        let tls = Some(tls).filter(|_| name.ends_with("TLS"));
        let [from, to] = tls.map_or([source.address(), target.address()], |tls| tls.addresses.clone());
        let job = CopyJob {
            source: from,
            target: to,
            topic: &backlog.topic,
            codec,
            tuned_for_latency: false,
            trust: tls.map(|tls| &*tls.trust),
        };
        // Unmeasured copies warm up the brokers' JIT compilers. Brokers that have just started need more of them.
        let warm_up_copies = if is_new.replace(false) { 4 } else { 1 };
        for _ in 0..warm_up_copies {
            copy(&contenders[0], &job, &backlog, target);
        }
        let round = |_| contenders.iter().map(|contender| copy(contender, &job, &backlog, target)).collect();
        let rounds: Vec<Vec<Outcome>> = (0..ROUNDS).map(round).collect();
        source.delete_topic(&backlog.topic);
        let summary = |(index, contender): (usize, &Contender)| {
            (contender.name(), summarise(rounds.iter().map(|round| &round[index])))
        };
        Row { name, outcomes: contenders.iter().enumerate().map(summary).collect() }
    };
    SHAPES.into_iter().filter(|shape| is_chosen(0, shape.name)).map(measure).collect()
}

/// The medians, and the faults of the first round that had any.
pub fn summarise<'a>(rounds: impl Iterator<Item = &'a Outcome> + Clone) -> Outcome {
    let of = |figure: fn(&Outcome) -> f64| median(rounds.clone().map(figure));
    Outcome {
        megabytes_a_second: of(|outcome| outcome.megabytes_a_second),
        cpu_seconds_a_gigabyte: of(|outcome| outcome.cpu_seconds_a_gigabyte),
        peak_mebibytes: of(|outcome| outcome.peak_mebibytes),
        longest_pause: of(|outcome| outcome.longest_pause),
        faults: rounds.clone().find_map(|outcome| outcome.faults.clone()),
    }
}

/// Lets one contender copy a backlog into a new target topic, checks the copy, and deletes that topic.
pub fn copy(contender: &Contender, job: &CopyJob<'_>, backlog: &Backlog, target: &Cluster) -> Outcome {
    target.create_topic(job.topic, backlog.partitions, &[]);
    // A virtual machine's host takes free memory back. Touch it now, or the contender would pay for the page faults.
    drop(std::hint::black_box(vec![1u8; 2 << 30]));
    let mut process = contender.start(job);
    let usage = Usage::of(&process);
    // The time and the CPU seconds of the last sample in which nothing was copied.
    let mut start = (Instant::now(), usage.cpu_seconds());
    // Each partition's end offset, with the time when it last grew.
    let mut ends = vec![(0, start.0); backlog.partitions as usize];
    let mut pause = Duration::ZERO;
    let copied = |ends: &[(i64, Instant)]| ends.iter().map(|(end, _)| end).sum::<i64>();
    let started = start.0;
    let mut grew_at = start.0;
    while copied(&ends) < backlog.records() && grew_at.elapsed() < STALL_TIMEOUT {
        assert_eq!(process.exited(), None, "{} has ended", contender.name());
        thread::sleep(Duration::from_millis(20));
        let before = (Instant::now(), usage.cpu_seconds());
        let found = target.ends_of(job.topic, backlog.partitions);
        if found.iter().all(|end| *end == 0) {
            start = before;
        }
        for ((known, at), end) in ends.iter_mut().zip(found).filter(|((known, _), end)| end > known) {
            grew_at = Instant::now();
            pause = pause.max(grew_at - start.0.max(*at));
            *known = end;
            *at = grew_at;
        }
    }
    assert!(grew_at > started, "{} has copied nothing", contender.name());
    let bytes = backlog.bytes * (copied(&ends) as f64 / backlog.records() as f64).min(1.0);
    let cpu = usage.cpu_seconds() - start.1;
    let peak_mebibytes = usage.peak_mebibytes();
    drop(process);
    let outcome = Outcome {
        megabytes_a_second: bytes / 1e6 / (grew_at - start.0).as_secs_f64(),
        cpu_seconds_a_gigabyte: cpu / (bytes / 1e9),
        peak_mebibytes,
        longest_pause: pause.as_secs_f64(),
        faults: backlog.check(target),
    };
    eprintln!("{}: {outcome:.2?}", contender.name());
    assert!(outcome.faults.is_none() || !matches!(contender, Contender::Kampa(_)), "Kampa's copy is not whole");
    target.delete_topic(job.topic);
    outcome
}

pub fn tables(rows: &[Row]) -> String {
    let mut table = Table::new(&["Backlog", "Contender", "MB/s", "CPU s/GB", "Peak MiB", "Faults in the copy"]);
    for Row { name, outcomes } in rows {
        for (index, (contender, outcome)) in outcomes.iter().enumerate() {
            let names = [if index == 0 { name.to_string() } else { String::new() }, contender.clone()];
            let figures = [outcome.megabytes_a_second, outcome.cpu_seconds_a_gigabyte, outcome.peak_mebibytes];
            table.row(names.into_iter().chain(figures.map(figure)).chain([outcome.faults.clone().unwrap_or_default()]));
        }
    }
    table.end()
}
