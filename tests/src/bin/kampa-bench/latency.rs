//! The part `latency`: how long a record takes from the source's producer to the target's consumer, at a steady rate,
//! alone and beside idle partitions that the contender copies too.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use kampa_tests::{Cluster, unique};
use rdkafka::{
    Message, Offset,
    producer::{BaseRecord, DefaultProducerContext, ThreadedProducer},
};

use crate::{
    brokers,
    contender::{Contender, CopyJob},
    data,
    idle::IdleTopics,
    is_chosen_workload,
    rounds::{self, median},
    table::{Table, cores, figure},
    usage::Usage,
};

/// A contender's start on thousands of partitions keeps the brokers' JIT compilers busy for about this long.
const WARM_UP: Duration = Duration::from_secs(12);
/// For how long records are measured, after the warm-up. That covers one of Kampa's discovery intervals.
const MEASURED: Duration = Duration::from_secs(10);
const POLL_TIMEOUT: Duration = Duration::from_secs(90);
const IDLE_TOPICS: usize = 60;
const IDLE_TOPIC_PARTITIONS: i32 = 50;

/// A steady stream of 1 KB records.
pub struct Stream<'a> {
    /// Records a second.
    pub rate: f64,
    pub partitions: i32,
    pub codec: &'a str,
    /// The addresses at which the contender reaches the source and the target.
    pub addresses: [String; 2],
    /// Other topics that the contender has to copy.
    pub idle: Option<&'a IdleTopics>,
    /// For how long records are not measured, from the first copy on.
    pub warm_up: Duration,
}

/// Percentiles of the latency in milliseconds, and how many cores the contender kept busy.
#[derive(Clone, Copy, Debug)]
pub struct Latency {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub cores: f64,
}

pub fn run(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let mut table =
        Table::new(&["Load", "Contender", "p50, ms", "p99, ms", "p99.9, ms", "Cores", "Cores, as a multiple of alone"]);
    let cells =
        |latency: Latency| vec![figure(latency.p50), figure(latency.p99), figure(latency.p999), cores(latency.cores)];
    let addresses = brokers::addresses(clusters);
    let stream = Stream { rate: 10_000.0, partitions: 12, codec: "lz4", addresses, idle: None, warm_up: WARM_UP };
    let compare_on_warm_brokers = |stream: &Stream<'_>| {
        measure(clusters, &contenders[0], stream).expect("the run that does not count");
        compare(clusters, contenders, stream)
    };

    let alone = if is_chosen_workload("Alone") { compare_on_warm_brokers(&stream) } else { Vec::new() };
    for (contender, result) in contenders.iter().zip(&alone) {
        table.row_or_failure(["Alone".into(), contender.name()], result.clone().map(cells));
    }

    let name = format!("Beside {} idle partitions", IDLE_TOPICS * IDLE_TOPIC_PARTITIONS as usize);
    if is_chosen_workload(&name) {
        let mut idle = IdleTopics::new(IDLE_TOPIC_PARTITIONS);
        idle.grow_to(clusters, IDLE_TOPICS);
        idle.write_to_every(1, &clusters[0]);
        let results = compare_on_warm_brokers(&Stream { idle: Some(&idle), ..stream });
        for (index, result) in results.into_iter().enumerate() {
            let with_multiple = |beside: Latency| {
                let alone = alone.get(index).and_then(|result| result.as_ref().ok());
                cells(beside).into_iter().chain(alone.map(|alone| format!("{:.2}", beside.cores / alone.cores)))
            };
            table.row_or_failure([name.clone(), contenders[index].name()], result.map(with_multiple));
        }
    }
    table.end()
}

/// Each contender's medians, or how it failed to start.
pub fn compare(clusters: &[Cluster; 2], contenders: &[Contender], stream: &Stream<'_>) -> Vec<Result<Latency, String>> {
    let summarise = |rounds: Vec<Result<Latency, String>>| {
        let rounds: Vec<Latency> = rounds.into_iter().collect::<Result<_, _>>()?;
        let of = |figure: fn(&Latency) -> f64| median(rounds.iter().map(figure));
        Ok(Latency {
            p50: of(|latency| latency.p50),
            p99: of(|latency| latency.p99),
            p999: of(|latency| latency.p999),
            cores: of(|latency| latency.cores),
        })
    };
    let results = rounds::in_turns(contenders, |contender, _| measure(clusters, contender, stream));
    results.into_iter().map(summarise).collect()
}

/// Starts a contender on a new topic, and measures the stream through it.
fn measure(clusters: &[Cluster; 2], contender: &Contender, stream: &Stream<'_>) -> Result<Latency, String> {
    let topic = &unique("stream");
    for cluster in clusters {
        cluster.create_topic(topic, stream.partitions, &[]);
    }
    let job = CopyJob {
        idle: stream.idle,
        tuned_for_latency: true,
        ..CopyJob::of_busy_topic(stream.addresses.clone(), topic, stream.codec)
    };
    let running = match stream.idle {
        Some(idle) => idle.start(contender, &job, &clusters[1]).map(|started| started.running),
        None => Ok(contender.start(&job)),
    };
    let latency = running.map(|running| time_records(clusters, topic, stream, Usage::of(&running.process)));
    eprintln!("{}: {latency:.3?}", contender.name());
    for cluster in clusters {
        cluster.delete_topic(topic);
    }
    latency
}

/// Produces the stream to the source, and consumes its copy from the target.
fn time_records([source, target]: &[Cluster; 2], topic: &str, stream: &Stream<'_>, usage: Usage) -> Latency {
    let reader = data::reader(target, topic, stream.partitions, Offset::Beginning, false);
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
    let first = epoch.elapsed() + stream.warm_up;
    let mut delays = Vec::new();
    let mut stopwatch = None;
    let cores = thread::scope(|scope| {
        scope.spawn(|| produce(source, topic, stream, epoch, &stop));
        let _stop = StopOnDrop(&stop);
        while let (sent, delay) = next()
            && sent < first + MEASURED
        {
            if sent >= first {
                stopwatch.get_or_insert_with(|| usage.stopwatch());
                delays.push(delay);
            }
        }
        stopwatch.expect("a measured record").cores()
    });
    delays.sort();
    let at = |share: f64| delays[(delays.len() as f64 * share) as usize].as_secs_f64() * 1000.0;
    Latency { p50: at(0.5), p99: at(0.99), p999: at(0.999), cores }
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
