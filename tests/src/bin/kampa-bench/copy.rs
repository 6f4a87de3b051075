//! Times the copy of one backlog by each contender, by polling the end offsets on the target.

use std::{
    collections::VecDeque,
    thread,
    time::{Duration, Instant},
};

use kampa_kafka::TopicPartition;
use kampa_tests::Cluster;

use crate::{
    contender::{Contender, CopyJob, START_TIMEOUT},
    data::{self, Backlog},
    rounds::{self, median},
    usage::Usage,
};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// A contender that has begun, and then copies nothing for this long, has failed.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The figures of one copy, from its first records on the target to its last, so that a program's start-up is left out.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub megabytes_a_second: f64,
    pub cpu_seconds_a_gigabyte: f64,
    pub peak_mebibytes: f64,
    /// The longest time in seconds for which a partition that had records left got none. It is accurate only if each
    /// poll covers every partition.
    pub longest_pause: f64,
    /// What was wrong with the copy, if anything.
    pub faults: Option<String>,
}

/// A backlog, and how its copies are made and watched.
pub struct TimedCopy<'a> {
    pub backlog: &'a Backlog,
    pub job: CopyJob<'a>,
    pub target: &'a Cluster,
    /// How many unfinished partitions one ListOffsets request asks for. Each costs the target's broker CPU time that
    /// the contender could have had.
    pub partitions_per_poll: usize,
}

/// What was last seen of one partition on the target.
struct Progress {
    partition: TopicPartition,
    end: i64,
    grew_at: Instant,
}

impl TimedCopy<'_> {
    /// Each contender's medians. Kampa's copy is checked in every round, and another tool's in the first.
    pub fn compare(&self, contenders: &[Contender]) -> Vec<Outcome> {
        let results = rounds::in_turns(contenders, |contender, round| {
            let outcome = self.run(contender, round == 0 || contender.is_kampa());
            eprintln!("{}: {outcome:.2?}", contender.name());
            assert!(outcome.faults.is_none() || !contender.is_kampa(), "Kampa's copy is not whole");
            outcome
        });
        results.iter().map(|rounds| summarise(rounds)).collect()
    }

    /// Makes a copy that does not count, to warm up the brokers' JIT compilers.
    pub fn warm_up(&self, contender: &Contender) {
        self.run(contender, false);
    }

    /// Lets one contender copy the backlog into a new target topic, and deletes that topic.
    fn run(&self, contender: &Contender, is_checked: bool) -> Outcome {
        let Self { backlog, target, .. } = self;
        target.create_topic(&backlog.topic, backlog.partitions, &[]);
        // A virtual machine's host takes free memory back. Touch it now, or the contender would pay for the page faults.
        drop(std::hint::black_box(vec![1u8; 2 << 30]));
        let mut outcome = self.time(contender);
        if is_checked {
            outcome.faults = backlog.check(target);
        }
        target.delete_topic(&backlog.topic);
        outcome
    }

    fn time(&self, contender: &Contender) -> Outcome {
        let Self { backlog, target, .. } = self;
        let mut running = contender.start(&self.job);
        let usage = Usage::of(&running.process);

        // The measurement begins with the last poll that finds nothing copied.
        let mut stopwatch = usage.stopwatch();
        let deadline = Instant::now() + START_TIMEOUT;
        loop {
            thread::sleep(POLL_INTERVAL);
            assert_eq!(running.process.exited(), None, "{} has ended", contender.name());
            assert!(Instant::now() < deadline, "{} has copied nothing", contender.name());
            let before_poll = usage.stopwatch();
            if target.ends_of(&backlog.topic, backlog.partitions).iter().any(|end| *end > 0) {
                break;
            }
            stopwatch = before_poll;
        }

        let mut grew_at = stopwatch.started;
        let partitions =
            (0..backlog.partitions).map(|partition| TopicPartition::new(backlog.topic.as_str(), partition));
        let mut unfinished: VecDeque<_> = partitions.map(|partition| Progress { partition, end: 0, grew_at }).collect();
        let mut longest_pause = Duration::ZERO;
        let mut poll_size = self.partitions_per_poll;
        while !unfinished.is_empty() && grew_at.elapsed() < STALL_TIMEOUT {
            assert_eq!(running.process.exited(), None, "{} has ended", contender.name());
            let mut polled: Vec<Progress> = unfinished.drain(..poll_size.min(unfinished.len())).collect();
            let ends = data::ends(target, polled.iter().map(|progress| progress.partition.clone()));
            for progress in &mut polled {
                if let Some(&end) = ends.get(&progress.partition)
                    && end > progress.end
                {
                    grew_at = Instant::now();
                    longest_pause = longest_pause.max(grew_at - progress.grew_at);
                    progress.end = end;
                    progress.grew_at = grew_at;
                }
            }
            polled.retain(|progress| progress.end < backlog.length);
            if polled.is_empty() {
                // The copy may be complete, so ask for all other partitions at once.
                poll_size = unfinished.len();
            } else {
                poll_size = self.partitions_per_poll;
                unfinished.extend(polled);
                thread::sleep(POLL_INTERVAL);
            }
        }

        let missing: i64 = unfinished.iter().map(|progress| backlog.length - progress.end).sum();
        let bytes = backlog.bytes * (1.0 - missing as f64 / backlog.records() as f64);
        Outcome {
            megabytes_a_second: bytes / 1e6 / (grew_at - stopwatch.started).as_secs_f64(),
            cpu_seconds_a_gigabyte: stopwatch.cpu_seconds() / (bytes / 1e9),
            peak_mebibytes: usage.peak_mebibytes(),
            longest_pause: longest_pause.as_secs_f64(),
            faults: (missing > 0).then(|| format!("{missing} missing")),
        }
    }
}

/// The medians, and the faults of the first round that had any.
fn summarise(rounds: &[Outcome]) -> Outcome {
    let of = |figure: fn(&Outcome) -> f64| median(rounds.iter().map(figure));
    Outcome {
        megabytes_a_second: of(|outcome| outcome.megabytes_a_second),
        cpu_seconds_a_gigabyte: of(|outcome| outcome.cpu_seconds_a_gigabyte),
        peak_mebibytes: of(|outcome| outcome.peak_mebibytes),
        longest_pause: of(|outcome| outcome.longest_pause),
        faults: rounds.iter().find_map(|outcome| outcome.faults.clone()),
    }
}
