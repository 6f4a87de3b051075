//! The part `backlog`: how fast, and at what cost in CPU and memory, each contender copies a topic that is already
//! full.

use kampa_tests::Cluster;

use crate::{
    brokers::{self, Tls},
    contender::{Contender, CopyJob},
    copy::{Outcome, TimedCopy},
    data::{Backlog, Content},
    is_chosen_workload,
    table::{Table, figure},
};

/// One kind of backlog, as the source's producer writes it.
struct Shape {
    name: &'static str,
    /// The size of all keys and values, before compression.
    bytes: f64,
    partitions: i32,
    record_size: usize,
    codec: &'static str,
    /// The producer config that limits the size of a batch.
    batching: (&'static str, &'static str),
    has_tls: bool,
}

const LARGE_BATCHES: Shape = Shape {
    name: "1 KB, lz4",
    bytes: 1.5e9,
    partitions: 12,
    record_size: 1000,
    codec: "lz4",
    batching: ("batch.size", "500000"),
    has_tls: false,
};

/// The default `batch.size` of Java's producer.
const SMALL_BATCHES: Shape =
    Shape { name: "1 KB, lz4, 16 KB batches", batching: ("batch.size", "16384"), ..LARGE_BATCHES };

const SHAPES: [Shape; 10] = [
    LARGE_BATCHES,
    Shape { name: "1 KB, zstd", codec: "zstd", ..LARGE_BATCHES },
    Shape { name: "100 B, lz4", bytes: 5e8, record_size: 100, ..LARGE_BATCHES },
    Shape { name: "1 KB, uncompressed", bytes: 1e9, codec: "none", ..LARGE_BATCHES },
    Shape {
        name: "1 KB, one record per batch",
        bytes: 4e8,
        codec: "none",
        batching: ("batch.num.messages", "1"),
        ..LARGE_BATCHES
    },
    SMALL_BATCHES,
    Shape { name: "1 KB, zstd, 16 KB batches", codec: "zstd", ..SMALL_BATCHES },
    Shape { name: "1 KB, lz4, 16 KB batches, 300 partitions", partitions: 300, ..SMALL_BATCHES },
    Shape { name: "1 KB, zstd, 16 KB batches, 300 partitions", codec: "zstd", partitions: 300, ..SMALL_BATCHES },
    Shape { name: "1 KB, lz4, TLS", has_tls: true, ..LARGE_BATCHES },
];

/// Each contender's median on one backlog.
pub struct Row {
    pub name: &'static str,
    pub outcomes: Vec<(Contender, Outcome)>,
}

pub fn run(clusters: &[Cluster; 2], tls: &Tls, contenders: &[Contender]) -> Vec<Row> {
    let [source, target] = clusters;
    let mut rows = Vec::new();
    for shape in SHAPES.into_iter().filter(|shape| is_chosen_workload(shape.name)) {
        eprintln!("{}", shape.name);
        let producer = [
            ("compression.type", shape.codec),
            ("linger.ms", "500"),
            ("max.in.flight", "5"),
            ("enable.idempotence", "true"),
            shape.batching,
        ];
        let content = Content::Orders(shape.record_size);
        let backlog = Backlog::write(source, shape.partitions, shape.bytes, content, &producer);
        let mut job = CopyJob::of_busy_topic(brokers::addresses(clusters), &backlog.topic, shape.codec);
        if shape.has_tls {
            job.addresses = tls.addresses.clone();
            job.trust = Some(&tls.trust);
        }
        // A poll is as large with 300 partitions as with 12, so that it costs the broker the same.
        let copy = TimedCopy { backlog: &backlog, job, target, partitions_per_poll: 12 };
        // Brokers that have just started need more of a warm-up.
        for _ in 0..if rows.is_empty() { 4 } else { 1 } {
            copy.warm_up(&contenders[0]);
        }
        let outcomes = contenders.iter().cloned().zip(copy.compare(contenders)).collect();
        rows.push(Row { name: shape.name, outcomes });
        source.delete_topic(&backlog.topic);
    }
    rows
}

pub fn tables(rows: &[Row]) -> String {
    let mut table = Table::new(&["Backlog", "Contender", "MB/s", "CPU s/GB", "Peak MiB", "Faults in the copy"]);
    for Row { name, outcomes } in rows {
        for (index, (contender, outcome)) in outcomes.iter().enumerate() {
            let names = [if index == 0 { name.to_string() } else { String::new() }, contender.name()];
            let figures = [outcome.megabytes_a_second, outcome.cpu_seconds_a_gigabyte, outcome.peak_mebibytes];
            table.row(names.into_iter().chain(figures.map(figure)).chain([outcome.faults.clone().unwrap_or_default()]));
        }
    }
    table.end()
}
