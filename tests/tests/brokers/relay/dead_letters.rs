//! `onError.refusedRecord: DeadLetter`.

use kampa_crds::Reason;
use kampa_tests::{Bridge, Record, until};
use serde_json::json;

use super::{bridge_of, numbers, on_both_lanes, texts, with_lane};

/// The bridge with dead letters, and their topic.
fn with_dead_letters(bridge: &Bridge) -> (Bridge, String) {
    let topic = format!("dead-{}", bridge.name);
    (bridge.with(json!({"onError": {"refusedRecord": "DeadLetter", "deadLetterTopic": topic}})), topic)
}

fn header(record: &Record, name: &str) -> String {
    let (_, value) = record.headers.iter().find(|(key, _)| key == name).unwrap();
    String::from_utf8(value.clone().unwrap()).unwrap()
}

#[test]
fn each_refused_record_arrives_whole_with_its_origin_and_its_error_and_is_counted() {
    on_both_lanes(|lane| {
        for delivery in ["AtLeastOnce", "ExactlyOnce"] {
            let (source, target, bridge) = with_lane(lane, bridge_of(0..1));
            let topic = &bridge.name;
            let (bridge, dead) = with_dead_letters(&bridge.with(json!({"delivery": delivery})));
            let headers = vec![("own".into(), None), ("own".into(), Some(b"2".into()))];
            let refused = [
                Record { key: Some(b"k".into()), headers: headers.clone(), ..Record::of_size(5000) },
                Record { key: None, ..Record::of("keyless") },
                Record { value: None, timestamp: Some(5), ..Record::of("ancient") },
            ];
            source.write(topic, refused.clone().into_iter().chain(numbers(1..3)));
            let strict = [
                ("max.message.bytes", "2000"),
                ("cleanup.policy", "compact"),
                ("message.timestamp.before.max.ms", "3600000"),
            ];
            target.create_topic(topic, 1, &strict);

            let relay = bridge.start();

            until("the copy", || target.texts(topic), |copy| *copy == texts(0..3));
            let letters = until("the letters", || target.read(&dead), |letters| letters.len() >= 3);
            let contents = |records: &[Record]| {
                Vec::from_iter(records.iter().map(|record| (record.key.clone(), record.value.clone())))
            };
            assert!(contents(&letters) == contents(&refused) && letters[0].headers[..2] == headers);
            let all = |name| Vec::from_iter(letters.iter().map(|letter| header(letter, name)));
            assert_eq!(all("kampa.source.offset"), ["1", "2", "3"]);
            assert_eq!(all("kampa.error.reason"), ["RecordTooLarge", "RecordRefused", "RecordRefused"]);
            let origin =
                ["topic", "partition", "timestamp"].map(|name| header(&letters[2], &format!("kampa.source.{name}")));
            assert_eq!(origin, [topic, "0", "5"]);
            assert!(header(&letters[2], "kampa.error.message").contains("message.timestamp.before.max.ms"));

            relay.await_ready();
            relay.await_metric("kampa_dead_letters_total", 3.0);
            assert!(relay.await_problem(Reason::RecordRefused).message.contains(&format!("sent to {dead}")));
            relay.stop();
            bridge.copy();
            assert_eq!(target.read(&dead).len(), 3);
        }
    });
}

#[test]
fn a_record_that_the_dead_letter_topic_refuses_too_holds_its_partition_and_is_retried_as_tuned() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..1));
        let topic = &bridge.name;
        let (bridge, dead) = with_dead_letters(&bridge);
        source.write(topic, [Record::of_size(5000), Record::of(1)]);
        for topic in [topic, &dead] {
            target.create_topic(topic, 1, &[("max.message.bytes", "2000")]);
        }
        let quick_retries = json!({"tuning": {"retry": {"minBackoff": "10ms", "maxBackoff": "20ms"}}});
        let relay = bridge.with(quick_retries).start_with(&["--log-level", "debug"]);

        assert_eq!(relay.await_problem(Reason::DeadLetterFailed).offset, Some(1));
        // With the default backoff, this many retries would take longer than any test waits.
        until("many retries", || relay.process.log().matches("a job has failed").count(), |attempts| *attempts >= 12);
        assert_eq!(target.texts(topic), ["0"]);

        target.set_config(&dead, "max.message.bytes", "10000");
        until("the rest", || (target.texts(topic), target.size(&dead)), |found| *found == (texts(0..2), 1));
    });
}
