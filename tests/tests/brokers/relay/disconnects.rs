//! Admin requests to a broker that closes the connection without a response, as it does when a SASL session has
//! expired.

use std::sync::{
    Mutex,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use kafka_protocol::messages::ApiKey;
use kampa_kafka::{Admin, ClusterConfig, OffsetSpec, TopicPartition};
use kampa_tests::{Link, Service, block_on};

use super::bridge_of;

fn admin_through(link: &Link) -> Admin {
    Admin::new(&ClusterConfig::plaintext(&[link.address()])).unwrap()
}

#[test]
fn a_request_that_changes_nothing_is_sent_again() {
    static NEXT_TO_LOSE: Mutex<Option<ApiKey>> = Mutex::new(None);
    let disconnects = |key| NEXT_TO_LOSE.lock().unwrap().take_if(|next| *next == key).is_some();
    fn despite_a_disconnect<T>(key: ApiKey, request: impl Future<Output = T>) -> T {
        *NEXT_TO_LOSE.lock().unwrap() = Some(key);
        let answer = block_on(request);
        assert_eq!(*NEXT_TO_LOSE.lock().unwrap(), None, "no such request was sent");
        answer
    }
    let (source, _, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let partition = TopicPartition::new(bridge.name.as_str(), 0);
    source.commit(topic, topic, 0, 4);
    let link = source.emulate(Service { disconnects, ..Service::default() });
    let admin = admin_through(&link);
    block_on(admin.cluster()).unwrap();

    for (edge, offset) in [(OffsetSpec::End, 10), (OffsetSpec::Time(0), 0)] {
        let offsets = despite_a_disconnect(ApiKey::ListOffsets, admin.offsets(vec![partition.clone()], edge));
        assert_eq!(offsets.unwrap()[&partition], Ok(offset));
    }
    assert!(despite_a_disconnect(ApiKey::Metadata, admin.cluster()).is_ok());
    assert!(despite_a_disconnect(ApiKey::Metadata, admin.topic_names()).unwrap().contains(topic));
    assert!(despite_a_disconnect(ApiKey::Metadata, admin.topic(topic)).unwrap().is_some());
    let configs = despite_a_disconnect(ApiKey::DescribeConfigs, admin.topic_configs(vec![topic.clone()]));
    assert!(configs.unwrap()[topic].is_ok());
    assert!(despite_a_disconnect(ApiKey::ListGroups, admin.groups()).unwrap().contains_key(topic));
    assert_eq!(despite_a_disconnect(ApiKey::DescribeAcls, admin.acls()), Ok(Vec::new()));
}

/// `startFrom: Timestamp` would otherwise begin at the end of the log, and skip all its records.
#[test]
fn a_leader_that_never_answers_is_not_taken_to_have_no_record_after_a_timestamp() {
    static WAS_ASKED: AtomicBool = AtomicBool::new(false);
    let disconnects = |key| {
        WAS_ASKED.fetch_or(key == ApiKey::ListOffsets, SeqCst);
        key == ApiKey::ListOffsets
    };
    let (source, _, bridge) = bridge_of(0..10);
    let link = source.emulate(Service { disconnects, ..Service::default() });
    let partition = TopicPartition::new(bridge.name.as_str(), 0);

    let offsets = block_on(admin_through(&link).offsets(vec![partition], OffsetSpec::Time(0)));

    assert!(WAS_ASKED.load(SeqCst) && offsets.is_err(), "{offsets:?}");
}
