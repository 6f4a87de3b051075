//! `spec.partitioning`, which chooses each record's target partition.

use std::{collections::BTreeMap, fs, process::Stdio};

use kafka_protocol::messages::ApiKey;
use kampa_crds::Reason;
use kampa_tests::{Audit, Cluster, Kind, Load, Record, Service, process, tools, until};
use serde_json::json;

use super::{DELIVERIES, bridge, expect_refusal, in_partition, numbers, texts};

/// Each key's partition.
fn partition_of_each_key(cluster: &Cluster, topic: &str) -> BTreeMap<Vec<u8>, i32> {
    cluster.read(topic).into_iter().filter_map(|record| Some((record.key?, record.partition))).collect()
}

#[test]
fn murmur2_and_crc32_put_each_key_where_javas_and_librdkafkas_producers_do() {
    let keys = || (0..300).map(|number| format!("ключ-{}", "x".repeat(number % 7) + &number.to_string()));
    for kind in ["Murmur2", "Crc32"] {
        let (source, target, bridge) = bridge(2, json!({"partitioning": {"type": kind, "partitions": 7}}));
        let topic = &bridge.name;
        let own = &format!("own-{}", bridge.name);
        let keyless = (0..2000).map(|number| Record { key: None, ..Record::of(number) });
        let empty = Record { key: Some(Vec::new()), ..Record::of("") };
        source.write(topic, in_partition(1, keys().map(Record::of).chain([empty.clone()])).chain(keyless));
        target.create_topic(own, 7, &[]);
        if kind == "Crc32" {
            target
                .writer(&[("partitioner", "consistent")])
                .write(own, in_partition(-1, keys().map(Record::of).chain([empty])));
        } else {
            let lines = process::scratch("lines").join("lines");
            fs::write(&lines, keys().chain([String::new()]).map(|key| format!("{key}\tv\n")).collect::<String>())
                .unwrap();
            let mut java = tools::java(Kind::Quick, "org.apache.kafka.tools.ConsoleProducer").unwrap();
            java.args(["--bootstrap-server", &target.address(), "--topic", own, "--reader-property", "parse.key=true"]);
            let status =
                java.env("LC_ALL", "C.UTF-8").stdin(fs::File::open(lines).unwrap()).stdout(Stdio::null()).status();
            assert!(status.unwrap().success());
        }

        bridge.copy();

        assert!(
            partition_of_each_key(target, topic).len() == 301
                && partition_of_each_key(target, topic) == partition_of_each_key(target, own)
        );
        assert!(
            target.size(topic) == 2301 && target.ends(topic).iter().all(|end| *end > 250),
            "keyless ones are spread"
        );
        let (code, output) = bridge.command("verify");
        assert!(code == 1 && output.contains("cannot be compared"), "{output}");
    }
}

#[test]
fn fixed_round_robin_and_an_expression_place_records_as_they_say() {
    let expression = json!({"type": "Expression", "expression": "int(key) / 4 % partitions"});
    for (partitioning, lane, ends) in [
        (json!({"type": "Fixed", "partition": 4}), "Batch", vec![0, 0, 0, 0, 24]),
        (json!({"type": "RoundRobin", "partitions": 4}), "Record", vec![6; 4]),
        (expression, "Record", vec![12, 12]),
    ] {
        let (source, target, bridge) = bridge(2, json!({"partitioning": partitioning}));
        source.write(&bridge.name, numbers(0..12).chain(in_partition(1, numbers(12..24))));
        let relay = bridge.start();
        until("the copy", || target.ends(&bridge.name), |found| *found == ends);
        assert_eq!(relay.report().status.lane.as_deref(), Some(lane));
    }
}

/// Audits a repartitioned copy of a load. Each key is the load's number, and each value is the source partition. Order
/// is checked for each pair of a source and a target partition.
fn audit(copy: Vec<Record>, partitions: usize, written: i64) -> Audit {
    let mut by_source = vec![Vec::new(); partitions];
    let mut last = BTreeMap::new();
    let mut reordered = 0;
    for record in copy {
        let from: usize = record.text().parse().unwrap();
        let number: i64 = String::from_utf8(record.key.unwrap()).unwrap().parse().unwrap();
        by_source[from].push(number);
        let before = last.entry((from, record.partition)).or_insert(-1);
        reordered +=
            usize::from(number < *before && by_source[from].iter().filter(|seen| **seen == number).count() == 1);
        *before = number.max(*before);
    }
    let mut audit = Audit::default();
    for numbers in &by_source {
        audit.count(numbers, written);
    }
    Audit { reordered, ..audit }
}

#[test]
fn repartitioned_records_keep_their_order_and_repeat_nothing_through_stops_lost_responses_and_with_transactions_a_crash()
 {
    for delivery in DELIVERIES {
        let spec = json!({"delivery": delivery, "partitioning": {"type": "Murmur2", "partitions": 5}, "transform": {"value": "partition"}});
        let (source, target, bridge) = bridge(6, spec);
        let topic = &bridge.name;
        let link = target.link();
        let bridge = bridge.between(source.address(), link.address());
        let load = Load::on(source, topic, 6);
        let await_flow = || target.await_size(topic, target.size(topic).max(source.size(topic)) + 200);
        let first = bridge.start();
        let second = bridge.start();
        until(
            "both to own shards",
            || [&first, &second].map(|relay| relay.report().shards.len()),
            |owned| !owned.contains(&0),
        );
        await_flow();

        link.drop_responses();
        load.await_more(50);
        link.reset();
        await_flow();
        first.end(if delivery == "ExactlyOnce" { "KILL" } else { "TERM" });
        await_flow();
        second.stop();
        let written = load.stop();
        bridge.copy();

        assert_eq!(audit(target.read(topic), 6, written), Audit::default(), "{delivery}");
    }
}

#[test]
fn a_repartitioned_record_that_only_the_broker_refuses_holds_without_growth_and_can_be_skipped() {
    for delivery in DELIVERIES {
        let spec =
            json!({"delivery": delivery, "partitioning": {"type": "RoundRobin"}, "topicSync": {"configs": false}});
        let (source, target, bridge) = bridge(1, spec);
        let topic = &bridge.name;
        // Without DescribeConfigs the relay cannot know `max.message.bytes`, so it is the broker that refuses the
        // record.
        let without_configs = target.emulate(Service { lacks: &[ApiKey::DescribeConfigs], ..Service::default() });
        let quick_retries = json!({"tuning": {"retry": {"minBackoff": "10ms", "maxBackoff": "20ms"}}});
        let bridge = bridge.between(source.address(), without_configs.address()).with(quick_retries);
        source.write(topic, numbers(0..20).chain([Record::of_size(5000)]).chain(numbers(20..40)));
        target.create_topic(topic, 3, &[("max.message.bytes", "2000")]);
        let relay = bridge.start_with(&["--log-level", "debug"]);
        let retries = || relay.process.log().matches("a job has failed").count();

        assert_eq!(relay.await_problem(Reason::RecordTooLarge).offset, Some(20));
        bridge.await_checkpoint(20);
        let held = target.read(topic).len();
        let before = retries();
        until("more retries", retries, |count| *count >= before + 3);
        assert_eq!(target.read(topic).len(), held);

        relay.stop();
        bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).copy();
        let mut copy = target.texts(topic);
        copy.sort_by_key(|text| text.parse::<i64>().unwrap());
        if delivery == "AtLeastOnce" {
            copy.dedup();
        }
        assert_eq!(copy, texts(0..40));
    }
}

#[test]
fn a_partitioner_that_would_scatter_a_compacted_key_is_refused_and_so_are_groups() {
    let (source, target, bridge) = bridge(1, json!({"partitioning": {"type": "Random"}}));
    let topic = &bridge.name;
    source.write(topic, numbers(0..3));
    target.create_topic(topic, 2, &[("cleanup.policy", "compact")]);

    expect_refusal(&bridge, "KeysScattered");

    assert_eq!(target.size(topic), 0);
    let (code, output) = super::with_group(&bridge).command("validate");
    assert!(code == 2 && output.contains("no exact place"), "{output}");
}
