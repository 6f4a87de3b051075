//! Connections that are configured by Heroku's variables, or by a Java client's properties. Strimzi's resources are
//! tested in `e2e`.

use kampa_kafka::{Operation, Resource};
use kampa_tests::{Secured, pki::Pair, secured::secret, unique};
use serde_json::json;

use super::{LANES, assert_no_secret_shown, bridge, numbers, secured};

/// The variables of a multi-tenant Heroku add-on. The broker's certificate is for another host name, and its CA is the
/// second in the trusted bundle.
fn add_on(cluster: &Secured, name: &str) -> [(String, String); 5] {
    let tenant = unique("white");
    let url = format!("kafka+ssl://{}", cluster.listener("misnamed").address());
    let pair = cluster.clients.issue(&tenant, &[]);
    let prefix = format!("{tenant}.");
    for resource in [Resource::Topic, Resource::Group] {
        cluster.allow(&format!("CN={tenant}"), resource, &prefix, &[Operation::All]);
    }
    [
        ("PREFIX", prefix),
        ("CLIENT_CERT_KEY", pair.traditional_key()),
        ("CLIENT_CERT", pair.certificate()),
        ("TRUSTED_CERT", Pair::authority("former").certificate() + &cluster.brokers.certificate()),
        ("URL", format!("{url},{url}")),
    ]
    .map(|(suffix, value)| (format!("{name}_{suffix}"), value))
}

#[test]
fn topics_and_groups_go_from_one_tenants_prefix_to_anothers() {
    let [source, other] = secured();
    // Two tenants may well be on one cluster.
    for (lane, target) in LANES.into_iter().zip([other, source]) {
        let from = add_on(source, "KAFKA");
        let to = add_on(target, "OTHER");
        let secret = secret("heroku", &to.each_ref().map(|(name, value)| (name.as_str(), value.clone())));
        let clusters = [json!({"heroku": {}}), json!({"heroku": {"secret": "heroku", "name": "OTHER"}})];
        let bridge = from
            .iter()
            .fold(bridge(lane).through(clusters, &[secret]), |bridge, (name, value)| bridge.with_env(name, value));
        let bridge = bridge.by_pattern().with(json!({
            "groups": {"names": ["billing"], "interval": "300ms"},
            "heartbeats": {},
            "state": {"topic": "state", "group": "relays"},
        }));
        let [(topic, group), (copy, moved)] = [&from, &to]
            .map(|variables| (format!("{}{}", variables[0].1, bridge.name), format!("{}billing", variables[0].1)));
        source.create_topic(&topic, 1, &[("retention.ms", "123456789")]);
        source.write(&topic, numbers(0..10));
        source.commit(&group, &topic, 0, 4);
        bridge.copy();
        source.write(&topic, numbers(10..20));

        let relay = bridge.start();

        target.await_size(&copy, 20);
        target.await_commit(&moved, &copy, 4);
        assert_eq!(target.topic_config(&copy).own["retention.ms"], "123456789");
        assert_eq!(target.partitions(&format!("{}state", to[0].1)), Some(3));
        bridge.verify();
        kampa_tests::until("no problem", || relay.report().status.problems, Vec::is_empty);
        assert_no_secret_shown(&relay, &[from[1].1.clone(), to[1].1.clone()]);
    }
}

#[test]
fn a_java_clients_login_and_stores_authenticate_to_real_brokers() {
    let [source, target] = secured();
    let topic = kampa_tests::unique("t");
    let reader = super::user(source);
    let writer = kampa_tests::unique("writer");
    source.allow_all(&reader);
    target.allow_all(&format!("CN={writer}"));
    source.create_topic(&topic, 1, &[]);
    source.write(&topic, super::numbers(0..10));
    // The password is escaped for JAAS, and then for the properties file.
    let password = source.password.replace('\\', r"\\").replace('"', "\\\"").replace('\\', r"\\");
    let file = format!(
        "clusters=a,b\na->b.enabled=true\na->b.topics={topic}\nreplication.factor=1\noffset.storage.replication.factor=1\n\
         replication.policy.class=IdentityReplicationPolicy\nemit.heartbeats.enabled=false\nsync.topic.acls.enabled=false\n\
         a.bootstrap.servers={}\na.security.protocol=SASL_SSL\na.sasl.mechanism=SCRAM-SHA-512\n\
         a.sasl.jaas.config=a.ScramLoginModule required username=\"{reader}\" password=\"{password}\";\n\
         a.ssl.truststore.certificates={}\n\
         b.bootstrap.servers={}\nb.security.protocol=SSL\nb.ssl.truststore.location=trust.jks\nb.ssl.key.password=keypass\n\
         b.ssl.keystore.location=client.jks\nb.ssl.keystore.password=changeit\n\
         b.group.id={topic}\nb.offset.storage.topic={topic}-offsets",
        source.listener("sasl").address(),
        source.brokers.certificate().replace('\n', " "),
        target.listener("mutual").address(),
    );

    let folder = kampa_tests::foreign::Folder::with("mm2.properties", file);
    let log = folder.with_stores(&target.brokers, &target.clients.issue(&writer, &[])).copy("-f . --log-level debug");

    assert_eq!(target.read(&topic), source.read(&topic));
    kampa_tests::secured::assert_hidden(std::slice::from_ref(&source.password), &log);
}
