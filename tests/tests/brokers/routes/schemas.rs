//! `spec.schemas`, with records that Confluent's serializers write and read.

use kampa_crds::Reason;
use kampa_tests::{Bridge, Cluster, Record, Registry, pki::Pair, shared};
use serde_json::{Value, json};

use super::{bridge, expect_refusal};

const FORMATS: [&str; 3] = ["avro", "protobuf", "json"];

/// A bridge between the shared clusters, with a new schema registry for each side.
struct Fixture {
    source: &'static Cluster,
    target: &'static Cluster,
    /// The source's registry and the target's.
    registries: [Registry; 2],
    bridge: Bridge,
}

/// The same bridge, with these `schemaRegistry` specs for the source and the target, and a Secret named `keys`.
fn through(bridge: &Bridge, registries: [Value; 2]) -> Bridge {
    let (source, target) = shared();
    let [one, other] = registries;
    let spec =
        |cluster: &Cluster, registry| json!({"bootstrapServers": [cluster.address()], "schemaRegistry": registry});
    let values = json!({"hash": "0123456789abcdef", "password": "open-sesame", "wrong": "guesswork"});
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "keys"}, "stringData": values});
    bridge.through([spec(source, one), spec(target, other)], &[secret])
}

impl Fixture {
    fn new(changes: Value) -> Self {
        let (source, target, bridge) = bridge(1, changes);
        let registries = [(); 2].map(|()| Registry::start());
        let bridge = through(&bridge, registries.each_ref().map(|registry| json!({"url": registry.url})));
        Self { source, target, registries, bridge }
    }

    /// Gives ID 1 on the target to another schema, so that a record whose ID was not translated cannot be read.
    fn take_id_one(&self) {
        assert_eq!(self.registries[1].register("address", "AVRO", &json!({"type": "string"}), &[]), 1);
        self.registries[1].call("PUT", "config", json!({"compatibility": "NONE"}));
    }

    /// Writes a user of each name, in a schema that has a reference.
    fn write(&self, format: &str, topic: &str, names: &[&str]) {
        let registry = &self.registries[0];
        let subject = &format!("{topic}-value");
        if format == "avro" {
            let address = json!({"type": "record", "name": "Address", "namespace": "shop", "fields": [{"name": "street", "type": "string"}]});
            let fields = json!([
                {"name": "name", "type": "string"},
                {"name": "email", "type": "string"},
                {"name": "homes", "type": {"type": "array", "items": "Address"}},
            ]);
            registry.register("address", "AVRO", &address, &[]);
            let user = json!({"type": "record", "name": "shop.User", "fields": fields});
            registry.register(subject, "AVRO", &user, &[("shop.Address", "address")]);
        } else if format == "json" {
            let address = json!({"type": "object", "properties": {"street": {"type": "string", "maxLength": 12}}});
            let properties = json!({
                "name": {"type": "string"},
                "email": {"type": "string", "pattern": "^[a-z]+@[a-z.]+$"},
                "homes": {"type": "array", "items": {"$ref": "address.json"}},
            });
            registry.register("address", "JSON", &address, &[]);
            registry.register(
                subject,
                "JSON",
                &json!({"type": "object", "properties": properties}),
                &[("address.json", "address")],
            );
        }
        let values = registry.encode(format, topic, &Vec::from_iter(names.iter().map(|name| user(format, name))));
        self.source.write(topic, values.into_iter().map(|value| Record { value: Some(value), ..Record::of("plain") }));
    }

    fn read(&self, format: &str, topic: &str) -> Vec<Value> {
        self.registries[1].decode(format, topic, self.target.read(topic).into_iter().filter_map(|record| record.value))
    }
}

fn user(format: &str, name: &str) -> Value {
    match format {
        "protobuf" => {
            json!({"is_active": true, "test_messsage": {"test_string": name, "test_int32": 7, "test_bool": true}})
        }
        _ => {
            json!({"name": name, "email": format!("{name}@mail.test"), "homes": [{"street": "Long Lane"}, {"street": "Mill Road"}]})
        }
    }
}

#[test]
fn after_translation_a_stock_consumer_reads_every_format_under_the_new_name() {
    for format in FORMATS {
        let fixture = Fixture::new(json!({"schemas": {}, "naming": {"prefix": "eu."}}));
        let topic = &fixture.bridge.name;
        let second = &format!("{}.b", fixture.bridge.name);
        fixture.take_id_one();
        fixture.source.create_topic(second, 1, &[]);
        for topic in [topic, second] {
            fixture.write(format, topic, &["ada", "bo"]);
        }

        fixture.bridge.by_pattern().copy();

        for copy in [topic, second].map(|topic| format!("eu.{topic}")) {
            assert_eq!(fixture.read(format, &copy), ["ada", "bo"].map(|name| user(format, name)));
            assert!(fixture.registries[1].subjects().contains(&format!("{copy}-value")));
            assert_ne!(fixture.target.read(&copy)[0].value, fixture.source.read(topic)[0].value);
        }
        fixture.bridge.by_pattern().verify();
    }
}

#[test]
fn ids_are_preserved_in_import_mode_and_a_wrong_mode_or_a_clash_stops_the_topic_before_any_write() {
    let fixture = Fixture::new(json!({"schemas": {"mode": "PreserveIds"}}));
    let topic = &fixture.bridge.name;
    fixture.source.write(topic, [Record::of("unframed")]);
    fixture.write("avro", topic, &["ada"]);
    assert!(expect_refusal(&fixture.bridge, "SchemaRefused").contains("needs IMPORT"));
    fixture.registries[1].set_mode("IMPORT");
    assert!(
        expect_refusal(&fixture.bridge.with(json!({"schemas": {"mode": "Translate"}})), "SchemaRefused")
            .contains("needs READWRITE")
    );

    let taken = Registry::start();
    assert_eq!(["string", "bytes"].map(|kind| taken.register(kind, "AVRO", &json!({"type": kind}), &[])), [1, 2]);
    taken.set_mode("IMPORT");
    let clashing =
        through(&fixture.bridge, [&fixture.registries[0], &taken].map(|registry| json!({"url": registry.url})));
    assert!(expect_refusal(&clashing, "SchemaIdClash").contains("ID 2"));
    assert_eq!(fixture.target.size(topic), 0);

    fixture.bridge.copy();
    assert_eq!(fixture.target.read(topic), fixture.source.read(topic));
    let framed = fixture.target.read(topic).remove(1).value;
    assert_eq!(fixture.registries[1].decode("avro", topic, framed), [user("avro", "ada")]);
}

#[test]
fn only_the_chosen_parts_of_the_chosen_topics_are_translated_and_an_unknown_id_follows_its_policy() {
    let fixture = Fixture::new(json!({"schemas": {"topics": [{"pattern": ".*-raw", "values": false, "keys": true}]}}));
    let topic = &fixture.bridge.name;
    let raw = &format!("{}-raw", fixture.bridge.name);
    let bridge = fixture.bridge.by_pattern();
    fixture.take_id_one();
    fixture.source.set_config(topic, "cleanup.policy", "compact");
    fixture.write("avro", topic, &["ada"]);
    let framed = fixture.source.read(topic).remove(0).value;
    let odd = [None, Some(vec![0, 0, 0]), Some(vec![0, 0, 0, 9, 9, 1])].map(|value| Record {
        key: framed.clone(),
        value,
        ..Record::default()
    });
    fixture.source.write(topic, odd);
    fixture.source.create_topic(raw, 1, &[]);
    fixture.source.write(raw, [Record { key: framed.clone(), value: framed.clone(), ..Record::default() }]);

    assert!(expect_refusal(&bridge, "UnknownSchema").contains("schema ID 2313"));
    assert_eq!(fixture.target.size(topic), 3);
    bridge.with(json!({"schemas": {"unknownId": "Copy"}})).copy();

    let copy = fixture.target.read(topic);
    let raw = fixture.target.read(raw).remove(0);
    assert_eq!(copy[1..], fixture.source.read(topic)[1..]);
    assert!(copy[0].value != framed && (&raw.key, &raw.value) == (&copy[0].value, &framed));
}

#[test]
fn a_filter_reads_decoded_fields_and_masked_records_still_fit_their_schemas() {
    for format in FORMATS {
        let (name, hashed, redacted) = match format {
            "protobuf" => ("test_messsage.test_string", "test_messsage.test_string", "test_messsage.test_int32"),
            _ => ("name", "email", "homes.street"),
        };
        let mask = json!([{"topics": ".*", "fields": [hashed], "with": "Hash"}, {"topics": "t-.*", "fields": [redacted], "with": "Redact"}]);
        let schemas = json!({"mask": mask, "hashKey": {"secret": "keys", "key": "hash"}});
        let fixture = Fixture::new(json!({"schemas": schemas, "filter": format!("valueJson.{name} != 'eve'")}));
        let topic = &fixture.bridge.name;
        fixture.write(format, topic, &["alexandra", "eve", "alexandra", "bartholomew"]);

        fixture.bridge.copy();

        let copy = fixture.read(format, topic);
        let hashes = Vec::from_iter(copy.iter().map(|user| hashed.split('.').fold(user, |value, name| &value[name])));
        assert!(hashes.len() == 3 && hashes[0] == hashes[1] && hashes[1] != hashes[2], "{hashes:?}");
        let all = json!(copy).to_string();
        assert!(
            ["alexandra@", "\"test_string\":\"alex", "Lane", "test_int32"].iter().all(|masked| !all.contains(masked)),
            "{all}"
        );
        assert!(copy[2]["name"] == "bartholomew" || copy[2]["test_messsage"]["test_bool"] == true, "{all}");
        fixture.bridge.verify();
    }
}

#[test]
fn a_record_that_cannot_be_masked_reaches_neither_the_copy_nor_the_dead_letters() {
    let fixture = Fixture::new(json!({"schemas": {"mask": [{"topics": ".*", "fields": ["emial"], "with": "Redact"}]}}));
    let topic = &fixture.bridge.name;
    let dead = &format!("dead-{}", fixture.bridge.name);
    fixture.write("avro", topic, &["ada"]);
    fixture.source.write(
        topic,
        [
            Record { headers: vec![("token".into(), None)], ..Record::of("unframed") },
            Record { value: None, ..Record::of("deleted") },
        ],
    );

    assert!(expect_refusal(&fixture.bridge, "MaskFailed").contains(r#"no field "emial""#));
    let hiding = fixture.bridge.with(json!({"transform": {"key": "'k'"}, "headers": {"remove": ["token"]}}));
    hiding.with(json!({"onError": {"refusedRecord": "DeadLetter", "deadLetterTopic": dead}})).copy();

    let values = |topic| Vec::from_iter(fixture.target.read(topic).into_iter().map(|record| record.value));
    assert_eq!((values(topic), values(dead)), (vec![None], vec![None, None]));
    assert!(
        fixture
            .target
            .read(dead)
            .iter()
            .all(|letter| letter.key.is_none() && letter.headers.iter().all(|(name, _)| name != "token"))
    );
}

#[test]
fn a_relay_authenticates_to_a_registry_over_tls_and_a_refusal_skips_nothing_and_shows_no_password() {
    let fixture = Fixture::new(json!({"schemas": {}, "onError": {"refusedRecord": "Skip"}}));
    let authority = Pair::authority("registry");
    let topic = &fixture.bridge.name;
    let secured = Registry::secured(&authority.issue("server", &[]), "kampa:open-sesame");
    fixture.write("avro", topic, &["ada"]);
    let trust = kampa_tests::process::scratch("trust").join("ca.pem");
    std::fs::write(&trust, authority.certificate()).unwrap();
    let with = |key: &str, tls: Value| {
        let registry =
            json!({"url": secured.url, "username": "kampa", "password": {"secret": "keys", "key": key}, "tls": tls});
        through(&fixture.bridge, [json!({"url": fixture.registries[0].url}), registry])
    };
    let trusting = json!({"trust": [{"file": trust}]});

    for (bridge, cause) in [(with("wrong", trusting.clone()), "403"), (with("password", json!({})), "certificate")] {
        let relay = bridge.start();
        let message = relay.await_reason(Reason::RegistryUnavailable).message;
        assert!(
            message.contains(cause)
                && !["guesswork", "sesame"].iter().any(|password| relay.process.log().contains(password)),
            "{message}"
        );
        relay.stop();
    }
    with("password", trusting).copy();
    assert_eq!(fixture.target.size(topic), 1);
}
