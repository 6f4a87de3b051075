//! Managed services that lack some requests, or have a policy for new topics.

use kafka_protocol::messages::ApiKey::*;
use kampa_crds::{
    Reason,
    condition::{ACLS_SYNCED, CONFIGS_SYNCED, Phase},
};
use kampa_kafka::batch::Codec;
use kampa_tests::{Bridge, Service};
use serde_json::json;

use super::{LANES, bridge, numbers, secured};

/// A bridge whose source topic has ten records.
fn bridge_with_records(lane: &str, configs: &[(&str, &str)]) -> Bridge {
    let bridge = bridge(lane);
    let source = &secured()[0];
    source.create_topic(&bridge.name, 1, configs);
    source.write(&bridge.name, numbers(0..10));
    bridge
}

#[test]
fn a_topic_policys_message_reaches_status_and_the_key_can_be_excluded() {
    let [source, target] = secured();
    let service = target.emulate(Service {
        policy: |topic| match topic.configs.iter().find(|config| config.name.starts_with("segment.")) {
            Some(config) => Some(format!("{} is managed by the service", config.name)),
            None => (![-1, 3].contains(&topic.replication_factor)).then(|| "3 replicas are required".into()),
        },
        ..Service::default()
    });
    let bridge = bridge_with_records("Auto", &[("segment.ms", "3600000")]).between(source.address(), service.address());

    let relay = bridge.start();
    let message = relay.await_reason(Reason::TopicSyncFailed).message;
    assert!(message.contains("segment.ms is managed by the service; see excludeConfigs"), "{message}");
    relay.stop();

    bridge.with(json!({"topicSync": {"excludeConfigs": ["segment.*"]}})).copy();
    assert_eq!(target.size(&bridge.name), 10);
}

#[test]
fn a_target_without_compaction_is_refused() {
    let [source, target] = secured();
    let service = target.emulate(Service {
        policy: |topic| {
            topic
                .configs
                .iter()
                .any(|config| config.value.as_deref() == Some("compact"))
                .then(|| "no compaction".into())
        },
        ..Service::default()
    });
    let bridge = bridge_with_records("Auto", &[]).between(source.address(), service.address());

    let message = bridge.start().await_reason(Reason::StateUnavailable).message;

    assert!(message.contains("no compaction; it needs cleanup.policy compact"), "{message}");
    assert_eq!(target.partitions(&bridge.name), None);
}

#[test]
fn without_admin_calls_or_idempotence_records_flow_once_that_is_accepted_and_the_rest_is_reported() {
    let [source, target] = secured();
    let lacks = &[
        DescribeConfigs,
        IncrementalAlterConfigs,
        CreateTopics,
        CreatePartitions,
        DescribeAcls,
        CreateAcls,
        InitProducerId,
    ];
    let [from, to] = [source, target].map(|cluster| cluster.emulate(Service { lacks, ..Service::default() }));
    for lane in LANES {
        let bridge = bridge_with_records(lane, &[]).between(from.address(), to.address());
        target.create_topic(&bridge.name, 1, &[]);
        target.create_topic(&bridge.state_topic(), 3, &[("cleanup.policy", "compact")]);

        let refusal = bridge.start().await_reason(Reason::Unsupported);
        assert!(refusal.phase == Phase::Stalled && refusal.message.contains("acks to Leader"), "{refusal:?}");
        assert_eq!(target.size(&bridge.name), 0);

        let bridge = bridge.with(json!({"target": {"acks": "Leader", "compression": "None"}}));
        let relay = bridge.with(json!({"acls": {}})).start();
        target.await_size(&bridge.name, 10);
        for kind in [CONFIGS_SYNCED, ACLS_SYNCED] {
            assert_eq!(relay.await_condition(kind, Reason::Unsupported).status, "False");
        }
        relay.await_ready();
        let problems = format!("{:?}", relay.report().status.problems);
        assert!(problems.contains("WeakAcks") && problems.contains("is compacted; make sure"), "{problems}");
        relay.stop();
        bridge.copy();
        let written = [target.batches(&bridge.name), target.batches(&bridge.state_topic())].concat();
        assert!(written.iter().all(|batch| batch.codec() == Codec::None));
    }
}
