//! How fast, and at what cost, each contender copies a topic that is already full.

use std::{
    cell::Cell,
    thread,
    time::{Duration, Instant},
};

use kampa_tests::Cluster;

use crate::{
    ROUNDS,
    brokers::Tls,
    contender::{Contender, Job, Usage},
    data::{Backlog, Content},
    is_chosen, median,
    table::{Table, figure},
};

const PARTITIONS: i32 = 12;
/// A contender that copies nothing for this long has failed.
const PATIENCE: Duration = Duration::from_secs(60);
const LARGE: (&str, &str) = ("batch.size", "500000");

/// Its name, its bytes, those of a record, the codec, and how the source's producer batches.
type Shape = (&'static str, f64, usize, &'static str, (&'static str, &'static str));

const SHAPES: [Shape; 7] = [
    ("1 KB, lz4", 1.5e9, 1000, "lz4", LARGE),
    ("1 KB, zstd", 1.5e9, 1000, "zstd", LARGE),
    ("100 B, lz4", 5e8, 100, "lz4", LARGE),
    ("1 KB, uncompressed", 1e9, 1000, "none", LARGE),
    ("1 KB, one record per batch", 4e8, 1000, "none", ("batch.num.messages", "1")),
    ("1 KB, lz4, 16 KB batches", 1e9, 1000, "lz4", ("batch.size", "16384")),
    ("1 KB, lz4, TLS", 1.5e9, 1000, "lz4", LARGE),
];

/// One copy, from its first records on the target to its last. So a program's start is left out.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub megabytes_a_second: f64,
    pub cpu_seconds_a_gigabyte: f64,
    pub peak_mebibytes: f64,
    /// The longest time in seconds for which a partition that had records left got none.
    pub longest_pause: f64,
    pub faults: Option<String>,
}

/// Each contender's median on one backlog.
pub struct Row {
    pub name: &'static str,
    pub outcomes: Vec<(String, Outcome)>,
}

pub fn run([source, target]: &[Cluster; 2], tls: &Tls, contenders: &[Contender]) -> Vec<Row> {
    let is_new = Cell::new(true);
    let measure = |(name, bytes, size, codec, batching): Shape| {
        let producer = [
            ("compression.type", codec),
            ("linger.ms", "500"),
            ("max.in.flight", "5"),
            ("enable.idempotence", "true"),
            batching,
        ];
        let backlog = Backlog::write(source, PARTITIONS, bytes, Content::Orders(size), &producer);
        let tls = Some(tls).filter(|_| name.ends_with("TLS"));
        let [from, to] = tls.map_or([source.address(), target.address()], |tls| tls.addresses.clone());
        let job = Job {
            source: from,
            target: to,
            topic: &backlog.topic,
            codec,
            live: false,
            trust: tls.map(|tls| &*tls.trust),
        };
        // The brokers' compilers get copies that do not count, and more of them while they are new.
        for _ in 0..if is_new.replace(false) { 4 } else { 1 } {
            copy(&contenders[0], &job, &backlog, target);
        }
        let round = |_| contenders.iter().map(|contender| copy(contender, &job, &backlog, target)).collect();
        let rounds: Vec<Vec<Outcome>> = (0..ROUNDS).map(round).collect();
        source.delete_topic(&backlog.topic);
        let summary =
            |(index, it): (usize, &Contender)| (it.name(), summarise(rounds.iter().map(|round| &round[index])));
        Row { name, outcomes: contenders.iter().enumerate().map(summary).collect() }
    };
    SHAPES.into_iter().filter(|shape| is_chosen(0, shape.0)).map(measure).collect()
}

/// The medians, and the faults of the first round that had any.
pub fn summarise<'a>(rounds: impl Iterator<Item = &'a Outcome> + Clone) -> Outcome {
    let of = |figure: fn(&Outcome) -> f64| median(rounds.clone().map(figure));
    Outcome {
        megabytes_a_second: of(|it| it.megabytes_a_second),
        cpu_seconds_a_gigabyte: of(|it| it.cpu_seconds_a_gigabyte),
        peak_mebibytes: of(|it| it.peak_mebibytes),
        longest_pause: of(|it| it.longest_pause),
        faults: rounds.clone().find_map(|it| it.faults.clone()),
    }
}

pub fn copy(contender: &Contender, job: &Job<'_>, backlog: &Backlog, target: &Cluster) -> Outcome {
    target.create_topic(job.topic, backlog.partitions, &[]);
    // A virtual machine's host takes free memory back, and whoever touches it next would pay for that.
    drop(std::hint::black_box(vec![1u8; 2 << 30]));
    let mut process = contender.start(job);
    let usage = Usage::of(&process);
    // The last sample with nothing copied, and each partition's end with the time when it last grew.
    let mut start = (Instant::now(), usage.cpu_seconds());
    let (mut ends, mut pause) = (vec![(0, start.0); backlog.partitions as usize], Duration::ZERO);
    let copied = |ends: &[(i64, Instant)]| ends.iter().map(|(end, _)| end).sum::<i64>();
    let (started, mut grew_at) = (start.0, start.0);
    while copied(&ends) < backlog.records() && grew_at.elapsed() < PATIENCE {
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
            (*known, *at) = (end, grew_at);
        }
    }
    assert!(grew_at > started, "{} has copied nothing", contender.name());
    let bytes = backlog.bytes * (copied(&ends) as f64 / backlog.records() as f64).min(1.0);
    let (cpu, peak_mebibytes) = (usage.cpu_seconds() - start.1, usage.peak_mebibytes());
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
