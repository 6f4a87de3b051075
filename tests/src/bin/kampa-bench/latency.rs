//! The part `latency`: how long a record takes from the source's producer to the target's consumer, at a steady rate.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use kampa_tests::{Cluster, unique};
use rdkafka::{
    Message,
    producer::{BaseRecord, DefaultProducerContext, ThreadedProducer},
};

use crate::{
    ROUNDS,
    contender::{Contender, CopyJob, Usage},
    data, median,
    table::{Table, figure},
};

/// For how long records are not measured, from the first copy on.
const WARM_UP: Duration = Duration::from_secs(5);
/// For how long records are measured, after the warm-up.
const MEASURED: Duration = Duration::from_secs(8);
const POLL_TIMEOUT: Duration = Duration::from_secs(90);

/// A steady stream of 1 KB records.
pub struct Stream<'a> {
    /// Records a second.
    pub rate: f64,
    pub partitions: i32,
    pub codec: &'a str,
    /// The addresses at which the contender reaches the source and the target.
    pub addresses: [String; 2],
}

pub fn run(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let stream = Stream {
        rate: 10_000.0,
        partitions: 12,
        codec: "lz4",
        addresses: clusters.each_ref().map(|cluster| cluster.address()),
    };
    let mut table = Table::new(&["Contender", "p50, ms", "p99, ms", "p99.9, ms", "Cores"]);
    let round = |_| contenders.iter().map(|contender| measure(clusters, contender, &stream)).collect();
    let rounds: Vec<Vec<[f64; 4]>> = (0..ROUNDS).map(round).collect();
    for (index, contender) in contenders.iter().enumerate() {
        let medians = (0..4).map(|column| figure(median(rounds.iter().map(|round| round[index][column]))));
        table.row([contender.name()].into_iter().chain(medians));
    }
    table.end()
}

/// The 50th, 99th and 99.9th percentile in milliseconds, and how many cores the contender kept busy.
pub fn measure([source, target]: &[Cluster; 2], contender: &Contender, stream: &Stream<'_>) -> [f64; 4] {
    let topic = &unique("stream");
    let [from, to] = stream.addresses.clone();
    for cluster in [source, target] {
        cluster.create_topic(topic, stream.partitions, &[]);
    }
    let running = contender.start(&CopyJob {
        source: from,
        target: to,
        topic,
        codec: stream.codec,
        tuned_for_latency: true,
        trust: None,
    });
    let reader = data::reader(target, topic, stream.partitions, false);
    let epoch = Instant::now();
    let stop = AtomicBool::new(false);
    let next = || {
        let message = reader.poll(POLL_TIMEOUT).expect("a copy").unwrap();
        let sent = Duration::from_micros(str::from_utf8(message.key().unwrap()).unwrap().parse().unwrap());
        (sent, epoch.elapsed() - sent)
    };
    // One record shows that the contender has started, so that it does not begin with a backlog.
    source.write(topic, [kampa_tests::Record::of(0)]);
    next();
    let first = epoch.elapsed() + WARM_UP;
    let mut delays = Vec::new();
    let mut cpu = None;
    let cores = thread::scope(|scope| {
        scope.spawn(|| produce(source, topic, stream, epoch, &stop));
        let _stop = StopOnDrop(&stop);
        while let (sent, delay) = next()
            && sent < first + MEASURED
        {
            if sent >= first {
                cpu.get_or_insert_with(|| (Instant::now(), Usage::of(&running).cpu_seconds()));
                delays.push(delay);
            }
        }
        cpu.map(|(since, before)| (Usage::of(&running).cpu_seconds() - before) / since.elapsed().as_secs_f64()).unwrap()
    });
    drop(running);
    for cluster in [source, target] {
        cluster.delete_topic(topic);
    }
    delays.sort();
    let at = |share: f64| delays[(delays.len() as f64 * share) as usize].as_secs_f64() * 1000.0;
    let figures = [at(0.5), at(0.99), at(0.999), cores];
    eprintln!("{}: {figures:.2?}", contender.name());
    figures
}

/// Stops the producer's thread, also when the consumer panics.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Each key is the time of sending, in microseconds since `epoch`. Each partition in turn gets a batch of 50 records.
fn produce(source: &Cluster, topic: &str, stream: &Stream<'_>, epoch: Instant, stop: &AtomicBool) {
    let settings = [
        ("compression.type", stream.codec),
        ("enable.idempotence", "true"),
        ("batch.num.messages", "50"),
        ("linger.ms", "20"),
        ("queue.buffering.max.messages", "0"),
    ];
    let producer: ThreadedProducer<DefaultProducerContext> = source.config(&settings).create().unwrap();
    let mut rng = Rng::with_seed(1);
    let values: Vec<_> = (0..10_000).map(|number| data::order(0, number, 1000, &mut rng).value.unwrap()).collect();
    let start = Instant::now();
    let mut sent = 0;
    while !stop.load(Relaxed) {
        while (sent as f64) < start.elapsed().as_secs_f64() * stream.rate {
            let key = epoch.elapsed().as_micros().to_string();
            let partition = sent as i32 / 50 % stream.partitions;
            let record = BaseRecord::to(topic).partition(partition).key(&key).payload(&values[sent % values.len()]);
            producer.send(record).map_err(|(error, _)| error).unwrap();
            sent += 1;
        }
        thread::sleep(Duration::from_millis(1));
    }
}
