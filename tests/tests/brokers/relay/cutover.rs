//! The cutover modes Promote and Failover, and the rollback from each.

use kampa_crds::{
    Reason,
    condition::{CUTOVER_COMPLETE, DATA_LOST, SOURCE_WRITTEN},
};
use kampa_tests::{Audit, Load, Record};
use serde_json::json;

use super::{bridge, bridge_of, numbers, ownership::await_shards_shared, promoting, texts, with_groups};

#[test]
fn promote_names_what_it_waits_for_and_survives_a_crash_at_each_wait() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &bridge.name;
    let bridge = promoting(&with_groups(&bridge));
    source.commit(group, topic, 0, 4);
    let consumer = source.join(group, topic);
    let writer = source.transactional_writer();
    writer.begin(topic, numbers(10..12));
    source.write(topic, numbers(12..13));

    let relay = bridge.start();
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForConsumers).message.contains(group));
    relay.await_ready();
    bridge.await_checkpoint(10);
    relay.end("KILL");
    drop(consumer);

    let relay = bridge.start();
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForTransactions).message.contains("offset 10"));
    relay.end("KILL");
    writer.commit();
    source.commit(group, topic, 0, 12);

    // Only the cutover's own round of group sync can bring the last commit over.
    bridge.with(json!({"groups": {"interval": "1h"}})).copy();
    assert_eq!((target.texts(topic), target.next_of(group, topic, 0)), (texts(0..13), "12".into()));
    let listed = bridge.command("offsets list").1;
    assert_eq!(
        listed.lines().nth(1).unwrap().split_whitespace().skip(2).collect::<Vec<_>>(),
        ["14", "13", "14", "Promote"]
    );
}

#[test]
fn three_relays_promote_only_when_the_load_has_stopped_and_all_is_copied() {
    let (source, target, bridge) = bridge();
    let load = Load::start(source, &bridge.name, 6);
    let bridge = bridge.with(json!({"cutover": {"mode": "Promote", "quietPeriod": "5s"}}));
    let relays = [0; 3].map(|_| bridge.start());
    await_shards_shared(&relays.each_ref());
    for relay in &relays {
        relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForQuiet);
    }
    load.await_flow(target);

    assert_eq!(load.finish(target), Audit::default());

    for relay in &relays {
        assert_eq!(relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted).status, "True");
        relay.await_reason(Reason::Promoted);
    }
    bridge.verify();
}

#[test]
fn a_held_partition_keeps_every_shard_from_being_promoted() {
    let (source, target, bridge) = bridge();
    source.create_topic(&bridge.name, 3, &[]);
    target.create_topic(&bridge.name, 3, &[("max.message.bytes", "1000")]);
    source.write(&bridge.name, [Record { partition: 2, ..Record::of_size(2000) }]);
    let relays = [0; 2].map(|_| promoting(&bridge).start());
    await_shards_shared(&relays.each_ref());

    for relay in &relays {
        assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForCopy).message.contains("/2"));
    }
    target.set_config(&bridge.name, "max.message.bytes", "5000");
    for relay in &relays {
        relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    }
}

#[test]
fn a_cutover_outlasts_a_revert_and_the_source_and_reports_later_writes_until_it_is_reset() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let later = format!("{}-later", bridge.name);
    let bridge = bridge.by_pattern();
    promoting(&bridge).copy();

    let link = source.link();
    link.cut();
    let reverted = bridge.between(link.address(), target.address()).start();
    reverted.await_reason(Reason::Promoted);
    link.heal();
    reverted.await_condition(SOURCE_WRITTEN, Reason::NotWritten);
    source.create_topic(&later, 1, &[]);
    source.write(&later, numbers(0..1));
    source.write(topic, numbers(10..12));
    source.set_config(topic, "retention.ms", "86400000");

    let written =
        || reverted.report().status.problems.iter().filter(|problem| problem.reason == "WrittenAfterCutover").count();
    kampa_tests::until("both writes to be noticed", written, |partitions| *partitions == 2);
    assert!(reverted.await_condition(SOURCE_WRITTEN, Reason::WrittenAfterCutover).message.contains("offset 10"));
    reverted.stop();
    assert_eq!((target.size(topic), target.partitions(&later)), (10, None));
    assert_ne!(target.topic_config(topic).get("retention.ms"), Some("86400000"));

    assert_eq!(bridge.command("offsets reset --cutover").0, 0);
    bridge.copy();
    assert_eq!((target.texts(topic), target.size(&later)), (texts(0..12), 1));
}

#[test]
fn some_topics_are_cut_over_while_the_others_and_their_consumers_go_on() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let other = format!("{}-other", bridge.name);
    let group = &bridge.name;
    let load = Load::start(source, &other, 2);
    source.commit(group, topic, 0, 5);
    let staying = source.join(group, &other);
    let partly =
        |name: &str| promoting(&with_groups(&bridge.by_pattern())).with(json!({"cutover": {"topics": [name]}}));
    let (code, output) = partly(&format!("{topic}-absent")).run_once();
    assert!(code == Some(1) && output.contains("-absent: it is in spec.cutover.topics"), "{output}");

    let relay = partly(topic).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    relay.await_ready();
    load.await_flow(target);
    assert_eq!(target.next_of(group, topic, 0), "5");
    let (code, output) = bridge.by_pattern().rollback().run_once();
    assert!(code == Some(1) && output.contains(&format!("has no cutover of {other}")), "{output}");
    drop(staying);
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn a_rollback_copies_nothing_twice_and_takes_each_group_back_exactly() {
    let (source, target, bridge) = bridge_of(0..0);
    let topic = &bridge.name;
    let writer = source.transactional_writer();
    let bridge = with_groups(&bridge);
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(-2..0));
    for batch in 0..10 {
        writer.begin(topic, numbers(batch * 10..batch * 10 + 10)).commit();
    }
    let groups = ["lagging", "level", "ahead"].map(|name| format!("{topic}-{name}"));
    let stayed = format!("{topic}-stayed");
    for group in groups.iter().chain([&stayed]) {
        source.commit(group, topic, 0, 3);
    }
    promoting(&bridge).copy();
    target.write(topic, numbers(100..150));
    for (group, next) in groups.iter().zip([57, 100, 120]) {
        target.commit(group, topic, 0, next + 2);
    }

    source.commit(&stayed, topic, 0, 99);

    let back = bridge.rollback();
    promoting(&back).copy();

    assert_eq!(source.texts(topic), texts(0..150));
    assert_eq!(groups.each_ref().map(|group| source.next_of(group, topic, 0)), ["57", "100", "120"]);
    back.verify();
    bridge.copy();
    assert_eq!(target.texts(topic), texts(-2..150), "the first bridge copies none of it back");
    assert_eq!(source.next_of(&stayed, topic, 0), "90", "a group that never left is not pulled back");

    // The first bridge cannot cut over a second time. A second migration needs a new bridge, which starts from the
    // rollback's cutover.
    source.write(topic, numbers(150..160));
    let (code, output) = promoting(&bridge).run_once();
    assert!(code == Some(1) && output.contains("WrittenAfterCutover"), "{output}");
    source.commit(&groups[0], topic, 0, 110 + 5);
    promoting(&back.rollback()).copy();
    assert_eq!((target.texts(topic), target.next_of(&groups[0], topic, 0)), (texts(-2..160), "105".into()));
}

#[test]
fn a_held_topic_outside_the_cutover_does_not_stop_it_and_a_skipped_group_stays_reported() {
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let held = format!("{}-held", bridge.name);
    let bridge = with_groups(&bridge.by_pattern());
    source.create_topic(&held, 1, &[]);
    source.write(&held, numbers(0..5));
    bridge.copy();
    target.delete_topic(&held);
    target.create_topic(&held, 1, &[]);
    target.write(&held, numbers(0..1));
    source.commit(&held, &held, 0, 2);
    source.commit(topic, topic, 0, 40);
    target.commit(topic, topic, 0, 90);

    let relay = promoting(&bridge).with(json!({"cutover": {"topics": [topic]}})).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    relay.await_group_sync();
    assert_eq!(relay.await_problem(Reason::GroupMoved).group.as_ref(), Some(topic));
    assert_eq!(relay.await_problem(Reason::SyncFailed).topic, Some(held));
}

#[test]
fn a_rollback_without_a_recorded_cutover_is_refused_by_name_before_any_write() {
    let (source, _, bridge) = bridge_of(0..10);
    let back = bridge.rollback();
    for why in ["does not exist", "has no cutover"] {
        let (code, output) = back.run_once();
        assert!(
            code == Some(1) && output.contains(&format!("{} on the source {why}", bridge.state_topic())),
            "{output}"
        );
        assert_eq!((source.partitions(&back.state_topic()), source.size(&bridge.name)), (None, 10));
        bridge.copy();
    }
}

#[test]
fn a_failover_needs_no_source_and_both_it_and_its_rollback_report_what_never_arrived() {
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let group = &bridge.name;
    let bridge = with_groups(&bridge);
    target.create_topic(topic, 1, &[("max.message.bytes", "3000")]);
    source.write(topic, [Record::of_size(5000)].into_iter().chain(numbers(101..120)));
    source.commit(group, topic, 0, 60);
    let relay = bridge.start();
    relay.await_reason(Reason::RecordTooLarge);
    target.await_commit(group, topic, 60);
    relay.stop();
    target.delete_group(group);
    source.write(topic, numbers(120..130));
    // An application that has moved before the failover is declared.
    target.write(topic, numbers(1000..1005));
    let gone = source.link();
    gone.cut();

    let failing = bridge.between(gone.address(), target.address()).with(json!({"cutover": {"mode": "Failover"}}));
    failing.with_short_timers().copy();
    let relay = failing.start();

    relay.await_reason(Reason::FailedOver);
    assert!(relay.await_condition(DATA_LOST, Reason::NotCopiedBeforeCutover).message.contains("100-119"));
    assert_eq!(target.next_of(group, topic, 0), "60");

    let back = bridge.rollback().start();
    assert!(back.await_condition(DATA_LOST, Reason::NotCopiedBeforeCutover).message.contains("100-129"));
    source.await_size(topic, 135);
    assert_eq!(source.texts(topic)[130..], texts(1000..1005));
}
