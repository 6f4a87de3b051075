//! Brokers that change their address, serve stale metadata, or answer as old releases and other vendors' brokers do.

use std::{
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    time::Duration,
};

use kafka_protocol::{
    ResponseError,
    messages::{ApiKey, ProduceResponse},
};
use kampa_crds::{Reason, condition::DATA_LOST};
use kampa_kafka::{Admin, ClusterConfig, Error};
use kampa_tests::{Bridge, Cluster, Relay, ScriptedCluster, Service, block_on, rewrite, shared, until};
use serde_json::json;

use super::{bridge_of, numbers, scripted, texts};

/// Fails if the relay has ever reported a problem with this reason.
#[track_caller]
fn assert_never(relay: &Relay, reason: Reason) {
    let metrics = relay.get("/metrics").1;
    let label = format!("reason=\"{reason}\"");
    assert!(!metrics.contains(&label), "{reason} was reported");
}

#[test]
fn the_copy_resumes_when_the_only_broker_of_either_side_comes_back_on_another_port() {
    let moving = Cluster::start("").unwrap();
    let (source, target) = shared();
    let advertised = moving.link();
    let bootstrap = advertised.with_another_port();
    let moved = advertised.with_another_port();
    let from = Bridge::new(bootstrap.address(), target.address());
    let to = Bridge::new(source.address(), bootstrap.address());
    let routes = [(&moving, target, &from), (source, &moving, &to)];
    let relays = routes.map(|(source, _, bridge)| {
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));
        bridge.with(json!({"target": {"config": {"session.timeout.ms": 45000}}})).start()
    });
    for (.., bridge) in &routes {
        bridge.await_checkpoint(10);
    }

    advertised.cut();
    moving.change_advertised_address(1, &advertised, &moved);
    moving.restart(1, "TERM", || ());
    for (source, _, bridge) in &routes {
        source.write(&bridge.name, numbers(10..20));
    }

    for ((_, target, bridge), relay) in routes.iter().zip(&relays) {
        target.await_size(&bridge.name, 20);
        relay.await_ready();
        assert_eq!(target.texts(&bridge.name), texts(0..20));
    }
}

#[test]
fn the_copy_resumes_when_all_of_many_brokers_move_at_once() {
    let (mut source, target, bridge) = scripted(31);
    let _relay = bridge.start();
    target.await_size(&bridge.name, 10);

    source.move_brokers();
    source.script().partition(&bridge.name, 0).append(10..20);

    target.await_size(&bridge.name, 20);
}

#[test]
fn a_leader_that_is_cut_off_from_its_controller_is_left_and_its_stale_metadata_is_ignored() {
    let (source, target, bridge) = scripted(3);
    let refreshing = json!({"config": {"topic.metadata.refresh.interval.ms": 200}});
    let bridge = bridge.with(json!({"source": refreshing, "onError": {"sourceLoss": "Continue"}})).with_short_timers();
    let relay = bridge.start();
    let topic = &bridge.name;
    target.await_size(topic, 10);

    source.script().isolate_from_controller(1);
    source.script().partition(topic, 0).elect(2);
    source.script().partition(topic, 0).append(10..20);
    bridge.await_checkpoint(20);
    relay.stop();

    // The next relay bootstraps from the stale broker. The other brokers list it too, so the relay keeps asking it for
    // metadata.
    source.script().list_again(1);
    let asked = || source.script().request_count(1, ApiKey::Metadata);
    let relay = bridge.start();
    let before = asked();
    until("stale metadata", asked, |count| *count > before + 30);
    source.script().partition(topic, 0).append(20..30);
    bridge.await_checkpoint(30);

    assert_eq!(target.texts(topic), texts(0..30));
    relay.await_condition(DATA_LOST, Reason::NoLoss);
}

#[test]
fn a_new_replica_that_lacks_the_last_copied_epoch_for_compaction_is_no_truncation() {
    let (source, target, bridge) = scripted(2);
    let topic = &bridge.name;
    source.script().partition(topic, 0).elect(1);
    source.script().partition(topic, 0).append(10..20);
    bridge.copy();

    // Compaction removes the only batch of epoch 1, which is the epoch in the checkpoint. The new replica then has no
    // such epoch, and OffsetForLeaderEpoch returns an earlier one.
    let mut script = source.script();
    let partition = script.partition(topic, 0);
    partition.elect(1);
    partition.append(20..30);
    partition.compact(10);
    partition.reassign(2);
    drop(script);

    bridge.copy();
    assert_eq!(target.texts(topic), texts(0..30));
}

#[test]
fn a_source_address_that_is_pointed_at_the_target_gives_no_commits() {
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let group = &bridge.name;
    let link = source.link();
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(-20..0));
    source.commit(group, topic, 0, 10);
    let following = json!({"groups": {"names": [group], "interval": "100ms"}});
    let relay = bridge.between(link.address(), target.address()).with(following).start();
    target.await_commit(group, topic, 30);

    link.redirect(&target.address());

    relay.await_reason(Reason::ClusterChanged);
    relay.end("TERM");
    assert_eq!(target.committed(group, topic, 0).unwrap().offset, 30);
}

/// A relay soon stops when its own probe finds another cluster ID. The requests that it sends before then must fail
/// too.
#[test]
fn a_request_to_a_known_coordinator_is_refused_once_its_address_leads_to_another_cluster() {
    let (source, target, bridge) = bridge_of(0..100);
    let name = &bridge.name;
    let link = source.link();
    target.create_topic(name, 1, &[]);
    source.commit(name, name, 0, 10);
    target.commit(name, name, 0, 30);
    let connection = ClusterConfig::plaintext(&[link.address()]);
    let admin = Admin::new(&connection).unwrap();
    connection.expect_cluster(&block_on(admin.cluster()).unwrap().id);
    let offsets = || {
        let commits = block_on(admin.commits(vec![name.clone()]))?.remove(name).unwrap()?;
        Ok::<_, Error>(Vec::from_iter(commits.values().map(|commit| commit.offset)))
    };
    assert_eq!(offsets().unwrap(), [10]);

    link.redirect(&target.address());

    assert_eq!(offsets().unwrap_err().refusal, Some(Reason::ClusterChanged));
}

#[test]
fn empty_fetch_responses_from_tiered_storage_are_no_corruption_and_starve_no_partition() {
    let source = ScriptedCluster::start(1);
    let target = shared().1;
    let bridge = Bridge::new(source.address(), target.address()).with(json!({"state": {"shards": 1}}));
    let topic = &bridge.name;
    let mut script = source.script();
    script.create_topic(topic, 4, &[]);
    for partition in 0..4 {
        script.partition(topic, partition).append(0..10);
    }
    script.is_tiered = true;
    script.slow_partitions = [0, 2].into();
    drop(script);

    let relay = bridge.with_short_timers().start();

    until("the other partitions", || target.ends(topic), |ends| *ends == [0, 10, 0, 10]);
    assert!(relay.await_problem(Reason::SourceUnavailable).message.contains("tiered storage"));
    assert_never(&relay, Reason::CorruptBatch);
    source.script().slow_partitions.clear();
    target.await_size(topic, 40);
}

#[test]
fn a_source_that_fails_its_fetches_is_named_with_its_error() {
    let (source, _, bridge) = scripted(1);
    source.script().fetch_error = Some(ResponseError::KafkaStorageError);

    let relay = bridge.with_short_timers().start();

    let health = || relay.await_reason(Reason::SourceUnavailable).message;
    let message = until("the cause", health, |message| message.contains("Disk error"));
    assert!(message.contains("broker 1 at 127.0.0.1:"), "{message}");
    until("the log to have it", || relay.process.log(), |log| log.contains("Disk error"));
}

#[test]
fn a_broker_that_supports_only_newer_fetch_versions_is_reported_as_unsupported() {
    let (source, _, bridge) = scripted(1);
    source.script().versions.push((ApiKey::Fetch, 30..=31));

    let message = bridge.start().await_reason(Reason::Unsupported).message;

    assert!(message.contains("Fetch only from version 30 on"), "{message}");
}

#[test]
fn leader_epochs_from_before_kafka_2_4_are_not_relied_on() {
    let (source, target, bridge) = scripted(1);
    source.script().partition(&bridge.name, 0).elect(1);
    source.script().versions.push((ApiKey::Metadata, 0..=8));
    source.script().epoch_lag = 1;

    bridge.copy();

    assert_eq!(target.texts(&bridge.name), texts(0..10));
}

#[test]
fn a_broker_from_before_kafka_2_0_may_delay_its_response_for_a_quota() {
    let (source, target, bridge) = scripted(1);
    source.script().versions.extend([(ApiKey::Fetch, 4..=7), (ApiKey::Metadata, 0..=5)]);
    source.script().throttle_delay = Duration::from_secs(8);

    let relay = bridge.start();

    target.await_size(&bridge.name, 10);
    assert!(relay.await_problem(Reason::Throttled).message.contains("consumer_byte_rate"));
}

#[test]
fn records_that_redpanda_has_aborted_are_not_copied() {
    let (source, target, bridge) = scripted(1);
    source.script().partition(&bridge.name, 0).append_aborted_as_redpanda(-5..0);
    source.script().partition(&bridge.name, 0).append(10..20);

    bridge.copy();

    assert_eq!(target.texts(&bridge.name), texts(0..20));
}

#[test]
fn a_retried_batch_that_the_broker_calls_a_duplicate_is_not_sent_a_third_time() {
    // The broker appends the batch, but the first response is changed to REQUEST_TIMED_OUT. The response to the retry
    // is changed to DUPLICATE_SEQUENCE_NUMBER with no offset. Each flag is true until its error has been sent.
    static ERRORS: [(AtomicBool, ResponseError); 2] = [
        (AtomicBool::new(true), ResponseError::RequestTimedOut),
        (AtomicBool::new(true), ResponseError::DuplicateSequenceNumber),
    ];
    static TOPIC_ID: std::sync::OnceLock<uuid::Uuid> = std::sync::OnceLock::new();
    let rewrites = |key, version, body: &mut _| {
        // A relay that may read the target would find the batch there, and not send it again.
        rewrite(ApiKey::Fetch, key, version, body, |response: &mut kafka_protocol::messages::FetchResponse| {
            for topic in response.responses.iter_mut().filter(|topic| Some(&topic.topic_id) == TOPIC_ID.get()) {
                topic.partitions[0].error_code = ResponseError::TopicAuthorizationFailed.code();
            }
        });
        rewrite(ApiKey::Produce, key, version, body, |response: &mut ProduceResponse| {
            for topic in response.responses.iter_mut().filter(|topic| Some(&topic.topic_id) == TOPIC_ID.get()) {
                if let Some((_, error)) = ERRORS.iter().find(|(is_due, _)| is_due.swap(false, SeqCst)) {
                    let partition = &mut topic.partition_responses[0];
                    partition.error_code = error.code();
                    partition.base_offset = -1;
                }
            }
        })
    };
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let service = target.emulate(Service { rewrites, ..Service::default() });
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(-3..0));
    TOPIC_ID.set(target.topic_id(topic).unwrap().0).unwrap();

    bridge.between(source.address(), service.address()).copy();

    assert!(!ERRORS[1].0.load(SeqCst));
    assert_eq!(target.texts(topic), texts(-3..10));
    bridge.verify();
}
