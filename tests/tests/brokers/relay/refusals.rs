//! A record that the target refuses, and a partition that it cannot write.

use kampa_crds::Reason;
use kampa_tests::{Audit, Bridge, Cluster, Load, Record, shared, until};
use serde_json::json;

use super::{bridge_of, numbers, on_both_lanes, texts, with_lane};

#[test]
fn an_oversized_record_holds_its_partition_alone_until_the_limit_is_raised() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..1));
        source.write(&bridge.name, [Record::of_size(5000), Record::of(2)]);
        target.create_topic(&bridge.name, 1, &[("max.message.bytes", "2000")]);
        let load = Load::start(source, &format!("{}-other", bridge.name), 2);
        let relay = bridge.by_pattern().with_short_timers().start_with(&["--log-level", "debug"]);

        let problem = relay.await_problem(Reason::RecordTooLarge);
        assert_eq!((problem.topic.as_ref(), problem.partition, problem.offset), (Some(&bridge.name), Some(0), Some(1)));
        assert!(problem.message.contains("max.message.bytes"), "{problem:?}");
        until("several retries", || relay.process.log().matches("a job has failed").count(), |attempts| *attempts >= 4);
        load.await_flow(target);
        assert_eq!(target.size(&bridge.name), 1);
        assert_eq!((relay.metric("kampa_held_partitions"), relay.get("/readyz").0), (Some(1.0), 503));

        target.set_config(&bridge.name, "max.message.bytes", "10000");
        relay.await_ready();
        target.await_size(&bridge.name, 3);
        assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
        assert_eq!(load.finish(target), Audit::default());
    });
}

#[test]
fn skipping_is_opt_in_and_counted() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..1));
        let tomorrow = source.read(&bridge.name)[0].timestamp.map(|now| now + 86_400_000);
        source.set_config(&bridge.name, "message.timestamp.after.max.ms", "9223372036854775807");
        let oversized = Record { key: Some(b"k".into()), ..Record::of_size(5000) };
        let refused =
            [oversized, Record { key: None, ..Record::of("") }, Record { timestamp: tomorrow, ..Record::of("t") }];
        source.write(&bridge.name, refused.into_iter().chain(numbers(1..2)));
        target.create_topic(&bridge.name, 1, &[("max.message.bytes", "2000"), ("cleanup.policy", "compact")]);

        let relay = bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).start();

        relay.await_metric("kampa_records_total", 2.0);
        relay.await_ready();
        assert_eq!(relay.metric("kampa_skipped_records_total"), Some(3.0));
        assert!(relay.await_problem(Reason::RecordRefused).message.contains("message.timestamp.after.max.ms"));
        assert_eq!(target.texts(&bridge.name), texts(0..2));
    });
}

#[test]
fn a_write_that_fails_with_others_behind_it_is_not_checkpointed_over() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..1));
        // The relay does not learn of the new limit, so it is the broker that refuses.
        let relay = bridge.with(json!({"tuning": {"discoveryInterval": "1h"}})).start();
        relay.await_metric("kampa_records_total", 1.0);
        target.set_config(&bridge.name, "max.message.bytes", "2000");

        source.write(&bridge.name, numbers(1..5).chain([Record::of_size(5000)]).chain(numbers(6..11)));
        assert_eq!(relay.await_problem(Reason::RecordTooLarge).offset, Some(5));
        bridge.await_checkpoint(5);
        relay.end("KILL");
        assert_eq!(target.texts(&bridge.name), texts(0..5));

        target.set_config(&bridge.name, "max.message.bytes", "10000");
        bridge.copy();
        assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
    });
}

#[test]
fn records_that_fit_only_compressed_or_only_in_small_batches_are_copied() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        source.write(
            &bridge.name,
            (0..300).map(|_| Record::of_size(500)).chain([Record::of("z".repeat(50_000)), Record::of(1)]),
        );
        target.create_topic(&bridge.name, 1, &[("max.message.bytes", "4000")]);
        bridge.copy();
        assert!(target.read(&bridge.name) == source.read(&bridge.name));
    });
}

#[test]
fn a_record_that_fitted_the_source_only_with_a_strong_codec_is_copied() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        let digits = Record::of_size(1_500_000).value.map(|bytes| bytes.iter().map(|byte| b'a' + byte % 16).collect());
        source
            .writer(&[("compression.type", "zstd")])
            .write(&bridge.name, [Record { value: digits, ..Record::default() }]);
        bridge.copy();
        assert!(target.read(&bridge.name) == source.read(&bridge.name));
    });
}

#[test]
fn a_partition_whose_broker_is_frozen_holds_up_no_other_and_repeats_nothing() {
    on_both_lanes(|lane| {
        let source = shared().0;
        let target = Cluster::start("broker.session.timeout.ms=300000").unwrap();
        let bridge = Bridge::new(source.address(), target.address())
            .on_lane(lane)
            .by_pattern()
            .with(json!({"tuning": {"buffer": "1Mi"}}));
        let stuck = format!("{}-stuck", bridge.name);
        let load = Load::start(source, &bridge.name, 2);
        let relay = bridge.with_short_timers().start();
        load.await_flow(&target);
        let second = target.add_broker();
        target.create_topic_with_replicas(&stuck, &[&[second]], &[]);
        source.create_topic(&stuck, 1, &[]);
        source.write(&stuck, numbers(0..1));
        target.await_size(&stuck, 1);

        target.signal(second, "STOP");
        source.write(&stuck, (0..5000).map(|_| Record::of_size(1000)));

        assert_eq!(relay.await_problem(Reason::TargetUnavailable).topic, Some(stuck.clone()));
        let copied = relay.metric("kampa_records_total").unwrap();
        until("the other topic to flow", || relay.metric("kampa_records_total").unwrap(), |now| *now > copied + 500.0);

        target.signal(second, "CONT");
        relay.await_ready();
        target.await_size(&stuck, 5001);
        assert!(target.read(&stuck) == source.read(&stuck));
        assert_eq!(load.finish(&target), Audit::default());
    });
}

#[test]
fn a_timestamp_beyond_either_limit_holds_its_partition_alone_and_the_setting_is_named() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, super::bridge());
        let topic = &bridge.name;
        let hour = 3_600_000;
        source.create_topic(
            topic,
            3,
            &[("message.timestamp.after.max.ms", "9223372036854775807"), ("retention.ms", "-1")],
        );
        target.create_topic(
            topic,
            3,
            &[("message.timestamp.before.max.ms", "3600000"), ("message.timestamp.after.max.ms", "3600000")],
        );
        source.write(topic, (0..3).map(|partition| Record { partition, ..Record::of(0) }));
        let now = source.read(topic)[0].timestamp.unwrap();
        let dated =
            |(partition, hours): (i32, i64)| Record { partition, timestamp: Some(now + hours * hour), ..Record::of(1) };
        source.write(topic, [(0, -168), (1, 24), (2, 0)].map(dated));

        let relay = bridge.start();

        let held = || {
            Vec::from_iter(
                relay.report().status.problems.into_iter().filter(|problem| problem.reason == "RecordRefused"),
            )
        };
        for (problem, setting) in
            until("both to be held", held, |held| held.len() == 2).iter().zip(["before.max.ms", "after.max.ms"])
        {
            assert!(problem.offset == Some(1) && problem.message.contains(setting), "{problem:?}");
        }
        until("the third", || target.ends(topic), |ends| *ends == [1, 1, 2]);
    });
}
