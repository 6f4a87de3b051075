//! `spec.headers`: added, removed and origin headers, and the loop guard.

use kampa_crds::Reason;
use kampa_tests::{Bridge, Cluster, Record, secured, shared, until};
use serde_json::json;

use super::{bridge, numbers};

#[test]
fn a_copy_has_its_origin_then_the_added_headers_then_those_of_its_own_that_stay() {
    let headers = json!({"add": {"b": 2, "a": "x"}, "remove": ["secret"], "origin": "Full", "originCluster": "east", "originNames": {"hash": ""}});
    let (source, target, bridge) = bridge(1, json!({"headers": headers}));
    let topic = &bridge.name;
    let header = |name: &str, value: &str| (name.to_owned(), Some(value.into()));
    let own = vec![header("secret", "1"), ("own".into(), None), header("secret", "2"), header("own", "")];
    source.write(topic, numbers(0..1).chain([Record { headers: own, ..Record::of(1) }]));

    bridge.copy();

    let origin = [("cluster", "east"), ("topic", topic), ("partition", "0"), ("offset", "1")];
    let origin = origin.map(|(part, value)| header(&format!("kampa.origin.{part}"), value));
    let rest = [header("a", "x"), header("b", "2"), ("own".into(), None), header("own", "")];
    assert_eq!(target.read(topic)[1].headers, [origin, rest].concat());
    bridge.verify();
    assert!(bridge.with(json!({"headers": {"keep": false}})).command("verify").1.contains("another set of headers"));
}

#[test]
fn in_a_pair_and_in_a_ring_each_cluster_holds_each_record_once() {
    let (a, b) = shared();
    let c = &secured::shared()[0];
    for ring in [vec![a, b], vec![a, b, c]] {
        let first = Bridge::new(a.address(), b.address()).by_pattern().with(json!({"headers": {"loopGuard": true}}));
        let topic = &first.name;
        a.create_topic(topic, 1, &[]);
        let hop = |(from, to): (&&Cluster, &&Cluster)| first.between(from.address(), to.address()).start();
        let relays: Vec<_> = ring.iter().zip(ring.iter().cycle().skip(1)).map(hop).collect();
        for relay in &relays {
            relay.await_ready();
        }

        for (index, cluster) in ring.iter().enumerate() {
            cluster.write(topic, [Record::of(index)]);
        }

        // The last record that each bridge reads is the one that began on its own target, which the loop guard drops.
        for relay in &relays {
            relay.await_metric("kampa_filtered_records_total", 1.0);
        }
        for (cluster, relay) in ring.iter().zip(&relays) {
            let mut held = cluster.texts(topic);
            held.sort();
            assert_eq!((held, relay.report().status.problems), (super::texts(0..ring.len() as i64), vec![]));
        }
    }
}

#[test]
fn two_bridges_with_prefixes_do_not_create_ever_longer_topic_names() {
    let (a, b, there) = bridge(1, json!({"naming": {"prefix": "a."}}));
    let topic = there.name.clone();
    let there = there.with(json!({"topics": {"names": null, "patterns": [format!("([ab][.])*{topic}")]}}));
    let back = there.between(b.address(), a.address()).with(json!({"naming": {"prefix": "b."}}));
    a.write(&topic, numbers(0..1));
    let guarded = [&there, &back].map(|bridge| bridge.with(json!({"headers": {"loopGuard": true}})).start());

    assert_eq!(guarded[0].await_problem(Reason::TopicLoop).topic, Some(format!("b.a.{topic}")));
    guarded[1].await_metric("kampa_filtered_records_total", 1.0);
    let held = |cluster: &Cluster| {
        Vec::from_iter(
            cluster
                .topics()
                .iter()
                .filter(|name| name.ends_with(&topic) && !name.starts_with('_'))
                .map(|name| cluster.size(name)),
        )
    };
    until(
        "one record on each side",
        || [held(a), held(b)].map(|sizes| (sizes.len(), sizes.iter().sum())),
        |found| *found == [(2, 1i64), (1, 1)],
    );
    for relay in guarded {
        relay.stop();
    }
    super::expect_refusal(&there, "TopicLoop");
}
