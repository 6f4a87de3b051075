//! `spec.transform.wasm`: WebAssembly plug-ins that split records, fail to start, or exceed their limits.

use std::fs;

use kampa_crds::Reason;
use kampa_tests::{Record, process, tools, until};
use serde_json::json;

use super::{DELIVERIES, bridge, expect_refusal, in_partition, numbers, texts, with_group};

#[test]
fn the_example_makes_none_one_or_many_records_and_a_group_resumes_at_the_first_of_its_next() {
    let wasm = json!({"module": {"file": tools::example_plugin().unwrap()}, "config": ","});
    for delivery in DELIVERIES {
        let (source, target, bridge) = bridge(1, json!({"transform": {"wasm": wasm}, "delivery": delivery}));
        let topic = &bridge.name;
        let bridge = with_group(&bridge);
        source.write(topic, ["0,1,2", "", "3", "4,5", ",", "6,7"].map(Record::of));
        let relay = bridge.start();
        bridge.await_checkpoint(6);

        assert_eq!(target.texts(topic), texts(0..8));
        for (commit, next) in [(0, "0"), (1, "3"), (3, "4"), (4, "6")] {
            source.commit(topic, topic, 0, commit);
            relay.await_group_sync();
            assert_eq!(target.next_of(topic, topic, 0), next);
        }
        source.commit(topic, topic, 0, 6);
        target.await_commit(topic, topic, target.size(topic));
        assert_eq!(relay.report().status.problems, vec![]);
        bridge.verify();
        relay.await_metric("kampa_records_total", 8.0);
    }
}

#[test]
fn a_plugin_that_cannot_start_has_no_record_skipped() {
    let wasm = json!({"module": {"file": tools::example_plugin().unwrap()}});
    let (source, _, bridge) = bridge(1, json!({"transform": {"wasm": wasm}, "onError": {"refusedRecord": "Skip"}}));
    source.write(&bridge.name, numbers(0..1));
    assert!(expect_refusal(&bridge, "PluginFailed").contains("config must be the separator"));
}

/// A plug-in that loops for ever on a key that begins with `L`, takes all memory on `M`, and passes any other record
/// on.
const MISBEHAVING_PLUGIN: &str = r#"(module
  (memory (export "memory") 1)
  (func (export "kampa_buffer") (param i32) (result i32) (i32.const 100))
  (func (export "kampa_init") (param i32) (result i64) (i64.const 4))
  (func (export "kampa_process") (param $length i32) (result i64)
    (loop $spin (br_if $spin (i32.eq (i32.load8_u (i32.const 120)) (i32.const 76))))
    (if (i32.eq (i32.load8_u (i32.const 120)) (i32.const 77))
      (then (loop $grow (drop (memory.grow (i32.const 16))) (br $grow))))
    (i32.store (i32.const 104) (i32.const 1))
    (i64.or (i64.const 0x6800000000) (i64.extend_i32_u (i32.sub (local.get $length) (i32.const 4))))))"#;

#[test]
fn a_plugin_that_loops_for_ever_or_takes_all_memory_holds_only_its_own_partition() {
    let module = process::scratch("plugin").join("unruly.wasm");
    fs::write(&module, wat::parse_str(MISBEHAVING_PLUGIN).unwrap()).unwrap();
    let (source, target, bridge) =
        bridge(3, json!({"transform": {"wasm": {"module": {"file": module}, "fuel": 2_000_000}}}));
    let topic = &bridge.name;
    source.write(
        topic,
        in_partition(1, ["0", "Loop", "1"].map(Record::of)).chain(in_partition(2, ["Memory", "0"].map(Record::of))),
    );

    let relay = bridge.start();

    let problems = until("both to be held", || relay.report().status.problems, |problems| problems.len() == 2);
    for (problem, (partition, offset, limit)) in problems.iter().zip([(1, 1, "wasm.fuel"), (2, 0, "wasm.memory")]) {
        assert!((problem.partition, problem.offset) == (Some(partition), Some(offset)), "{problem:?}");
        assert!(problem.reason == Reason::PluginFailed.as_str() && problem.message.contains(limit), "{problem:?}");
    }
    source.write(topic, numbers(0..1000));
    until("the other partition", || target.ends(topic), |ends| *ends == [1000, 1, 0]);

    relay.stop();
    bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).copy();
    assert_eq!(target.ends(topic), [1000, 2, 1]);
}

#[test]
fn a_record_whose_parts_go_to_several_partitions_is_written_whole_or_not_at_all() {
    let wasm = json!({"module": {"file": tools::example_plugin().unwrap()}, "config": ","});
    let by_size = json!({"type": "Expression", "expression": "size(value) > 10 ? 1 : 0"});
    let (source, target, bridge) = bridge(1, json!({"transform": {"wasm": wasm}, "partitioning": by_size}));
    let large: String = (0..500).map(|_| kampa_tests::unique("")).collect();
    source.write(
        &bridge.name,
        ["0", &format!("small,{large}"), "1"].map(|value| Record { key: None, ..Record::of(value) }),
    );
    target.create_topic(&bridge.name, 2, &[("max.message.bytes", "1000")]);

    expect_refusal(&bridge, "RecordTooLarge");
    bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).copy();

    assert_eq!(target.texts(&bridge.name), texts(0..2));
}
