//! Drives an owner with reports and watermarks, and plays the state topic for it, all in memory.

use std::time::Duration;

use std::sync::Arc;

use kampa_kafka::{Error, LogRange, TopicId, batch::ProducerId};
use serde_json::json;

use super::*;
use crate::{
    engine::{Ending, Failures, Progress, UnackedWrite},
    model::{
        offsets::{Position, Run, SourceOffset, TargetOffset},
        topology::{TargetTopic, Topic},
        watermarks::Watermarks,
    },
    state::{record::Entry, replay::Replay},
    status::metrics::Metrics,
};

/// An owner of one partition with 1,000 records, whose copy has started.
struct TestOwner {
    owner: Owner,
    metrics: Metrics,
    bridge_metrics: crate::status::metrics::BridgeMetrics,
    /// All that has landed in the state topic.
    replay: Replay,
    config: BridgeConfig,
    topology: Topology,
    now: Now,
    state_end: i64,
    target_end: i64,
}

impl TestOwner {
    fn start() -> Self {
        let config = BridgeConfig::example(json!({"state": {"shards": 1}}));
        let now = Now::read();
        let target = Some(TargetTopic { name: "orders".into(), partitions: 1, ..TargetTopic::default() });
        let topics = [("orders".into(), Topic { partitions: 1, target, ..Topic::default() })].into();
        let topology = Topology { topics, problems: Vec::new() };
        let metrics = Metrics::default();
        let bridge_metrics = metrics.bridge(&mut crate::BridgeConfig::example(serde_json::json!({})));
        let mut owner = Owner::new(0, Ownership(0), ShardState::default(), bridge_metrics.counter_source(), now);
        owner.handle_topology(&config, &topology, now);
        let mut test = Self {
            owner,
            metrics,
            bridge_metrics,
            replay: Replay::default(),
            config,
            topology,
            now,
            state_end: 1,
            target_end: 0,
        };
        let commands = test.poll_after(0);
        assert!(matches!(commands[..], [Command::Start(_), Command::Write(_)]));
        test.store_writes(&commands);
        test
    }

    fn poll_after(&mut self, seconds: u64) -> Vec<Command> {
        self.now = self.now.later(seconds);
        let [source, target] = [1000, self.target_end].map(|end| {
            Watermarks::of(self.now.instant, [(orders(), Ok(LogRange { topic: TopicId::default(), start: 0, end }))])
        });
        self.poll_with(&source, &target)
    }

    fn problems_after(&mut self, seconds: u64) -> Vec<Problem> {
        self.poll_after(seconds);
        self.owner.view(&self.config).partitions.iter().flat_map(|view| view.problems.clone()).collect()
    }

    fn poll_with(&mut self, source: &Watermarks, target: &Watermarks) -> Vec<Command> {
        let inputs = OwnerInputs {
            config: &self.config,
            topology: &self.topology,
            discovered: true,
            opposite: None,
            starts: &Default::default(),
            source,
            target,
            target_allowance: Duration::ZERO,
        };
        self.owner.poll(&inputs, self.now)
    }

    /// Has the state topic store, return and acknowledge the write that ends `commands`.
    fn store_writes(&mut self, commands: &[Command]) {
        let Some(Command::Write(writes)) = commands.last() else { panic!("no write in {commands:?}") };
        for write in writes {
            let entry =
                Entry { offset: self.state_end, key: Some(write.key.to_string().into()), value: write.value.clone() };
            self.owner.handle_state_entry(&entry).unwrap();
            self.replay.apply(&entry).unwrap();
            self.state_end += 1;
        }
        self.owner.handle_written(Some(self.state_end - 1), self.now).unwrap();
    }

    /// Has the engine report one run of acknowledged records.
    fn report_copied(&mut self, source: i64, target: i64, length: i64, ending: Option<Ending>) {
        let runs = vec![Run { source: SourceOffset(source), target: TargetOffset(target), length }];
        let progress =
            Progress { position: Some(Position::at(SourceOffset(source + length))), runs, ..Progress::default() };
        self.owner.handle_report(
            Report { source: orders(), progress, oldest_unacked: None, failures: Default::default(), ending },
            self.now,
        );
        self.target_end = target + length;
    }
}

fn orders() -> TopicPartition {
    TopicPartition::new("orders", 0)
}

#[test]
fn a_shard_is_released_only_after_its_last_acknowledgement_is_checkpointed() {
    let mut test = TestOwner::start();
    test.owner.release(test.now);
    assert_eq!(test.poll_after(0), [Command::Stop(orders(), StopMode::Drain)]);

    test.report_copied(0, 0, 10, Some(Ending::Stopped));
    let commands = test.poll_after(0);
    assert_eq!(test.poll_after(0), []);
    test.store_writes(&commands);

    assert_eq!(test.poll_after(0), [Command::Finish { clean: true }]);
}

#[test]
fn a_shard_whose_target_never_answers_is_released_in_time_but_not_as_clean() {
    let mut test = TestOwner::start();
    test.owner.release(test.now);
    test.poll_after(0);
    assert_eq!(test.poll_after(6), [Command::Stop(orders(), StopMode::Abandon)]);
    assert_eq!(test.poll_after(9), [Command::Finish { clean: false }]);
}

#[test]
fn copying_pauses_while_a_checkpoint_is_overdue() {
    let mut test = TestOwner::start();
    test.report_copied(0, 0, 10, None);
    let unanswered = test.poll_after(1);
    assert_eq!(test.poll_after(11), [Command::Stop(orders(), StopMode::Drain)]);
    test.report_copied(10, 10, 5, Some(Ending::Stopped));
    assert_eq!(test.poll_after(1), []);

    test.store_writes(&unanswered);
    assert!(matches!(&test.poll_after(1)[0], Command::Start(copy) if copy.position.next == SourceOffset(15)));
}

#[test]
fn a_target_that_went_back_stays_held_though_later_writes_hide_the_gap() {
    let mut test = TestOwner::start();
    test.report_copied(0, 0, 100, None);
    test.report_copied(100, 95, 20, None);
    let commands = test.poll_after(1);
    assert_eq!(commands[0], Command::Stop(orders(), StopMode::Abandon));
    test.store_writes(&commands);

    test.report_copied(120, 115, 1, Some(Ending::Stopped));
    assert!(!test.poll_after(60).iter().any(|command| matches!(command, Command::Start(_))));
    let checkpoint = test.owner.partition(&orders()).unwrap().checkpoint().unwrap();
    assert_eq!((checkpoint.position.next, checkpoint.target_truncated_at), (SourceOffset(100), Some(TargetOffset(95))));
}

#[test]
fn a_cutover_is_written_behind_the_last_checkpoint_and_then_nothing_starts() {
    let mut test = TestOwner::start();
    test.owner.begin_cutover(&Cutovers([(None, CutoverMode::Promote)].into()), test.now.instant);
    assert_eq!(test.poll_after(0), [Command::Stop(orders(), StopMode::Drain)]);

    test.report_copied(0, 0, 10, Some(Ending::Stopped));
    let commands = test.poll_after(0);
    let [Command::Write(writes)] = &commands[..] else { panic!("{commands:?}") };
    let keys: Vec<String> = writes.iter().map(|write| write.key.to_string()).collect();
    assert_eq!(keys, ["kampa/1/checkpoint/orders/0/0/1", "kampa/1/cutover/0/*"]);
    assert!(test.owner.stored_cutovers.is_empty());

    test.store_writes(&commands);
    assert_eq!(test.poll_after(60), []);
    assert!(test.owner.stored_cutovers.covers_all_topics());
}

#[test]
fn an_owner_that_came_during_the_checks_of_a_cutover_copies_on() {
    let mut test = TestOwner::start();
    let begun = test.now.instant - Duration::from_millis(1);
    test.owner.begin_cutover(&Cutovers([(None, CutoverMode::Promote)].into()), begun);
    assert_eq!(test.poll_after(0), []);
}

#[test]
fn a_producer_id_is_admitted_only_once_its_checkpoint_is_stored() {
    let mut test = TestOwner::start();
    let producer = ProducerId { id: 7, epoch: 0 };
    let progress = Progress { producer: Some(producer), ..Progress::default() };
    let report =
        Report { source: orders(), progress, oldest_unacked: None, failures: Failures::default(), ending: None };
    test.owner.handle_report(report, test.now);

    let commands = test.poll_after(0);
    assert!(matches!(commands[..], [Command::Write(_)]));
    assert_eq!(test.poll_after(0), []);
    test.store_writes(&commands);

    assert_eq!(test.replay.resolve().unwrap().partitions[&orders()].checkpoint.target_log.producers, [7]);
    assert_eq!(test.poll_after(0), [Command::AdmitProducer(orders(), producer)]);
}

#[test]
fn a_write_that_one_broker_refuses_for_its_certificate_is_reported_with_that_reason() {
    let mut test = TestOwner::start();
    let expired = Error::not_sent("broker 2: b:9093 has a certificate that has expired");
    let failures = Failures { read: None, write: Some(Error { refusal: Some(Reason::CertificateExpired), ..expired }) };
    let waiting = Some(UnackedWrite { timestamp: 1, since: test.now.instant, leader: Some(2) });
    let report =
        Report { source: orders(), progress: Progress::default(), oldest_unacked: waiting, failures, ending: None };
    test.owner.handle_report(report, test.now);

    let [problem] = &test.problems_after(16)[..] else { panic!("one problem") };

    assert!(problem.reason == Reason::CertificateExpired && problem.message.contains("broker 2"), "{problem}");
}

#[test]
fn a_topic_that_has_left_the_source_loses_its_checkpoint_and_its_series_once_any_loss_has_been_reported() {
    const HOUR: u64 = 3600;
    for (copied, kept_for) in [(1000, HOUR), (900, 7 * 24 * HOUR)] {
        let mut test = TestOwner::start();
        test.report_copied(0, 0, copied, Some(Ending::Stopped));
        test.topology = Topology::default();
        let mut is_kept_after = |seconds| {
            let commands = test.poll_after(seconds);
            let problems = test.problems_after(0);
            if !commands.is_empty() {
                test.store_writes(&commands);
            }
            test.bridge_metrics.remove_unused(|_| false);
            let is_stored = !test.replay.resolve().unwrap().partitions.is_empty();
            assert_eq!(test.metrics.render().contains("orders"), is_stored);
            (is_stored, problems.len())
        };

        let losses = usize::from(copied < 1000);
        assert_eq!([1, kept_for - 10, 20].map(&mut is_kept_after), [(true, losses), (true, losses), (false, 0)]);
        assert_eq!(test.replay.resolve().unwrap().garbage, []);
    }
}

#[test]
fn an_idle_partition_stays_caught_up_without_polls_and_its_lag_becomes_unknown_once_no_watermarks_come() {
    let mut test = TestOwner::start();
    test.report_copied(0, 0, 1000, None);
    let commands = test.poll_after(1);
    test.store_writes(&commands);
    let range = |now: Now| {
        Watermarks::of(now.instant, [(orders(), Ok(LogRange { topic: TopicId::default(), start: 0, end: 1000 }))])
    };
    let target = range(test.now);
    let mut source = range(test.now);
    let mut views_after = |seconds, has_watermarks| {
        test.now = test.now.later(seconds);
        if has_watermarks {
            source = range(test.now);
        }
        assert_eq!(test.poll_with(&source, &target), []);
        assert!(test.owner.is_at_rest());
        test.owner.view(&test.config).partitions
    };

    let first = views_after(2, true);
    let later = (0..10).map(|_| views_after(2, true)).last().unwrap();
    assert!(Arc::ptr_eq(&first, &later) && later[0].caught_up);

    let aged = views_after(20, false);
    assert_eq!((aged[0].caught_up, aged[0].lag), (false, None));
}
