//! Finds the workloads whose settings name a Kafka bootstrap address or a topic. No I/O.
//!
//! Only the addresses and the topic names are kept of a setting's value, because the rest of it may hold a password.

use std::collections::BTreeSet;

use kampa_crds::validation::is_address;
use serde_json::{Value, json};

use super::{
    manifest::{self, items, namespaces_match},
    settings::{self, Setting},
    strimzi::Kafka,
};

/// The URL schemes that a Kafka address may start with.
const SCHEMES: [&str; 6] = ["kafka", "kafka+ssl", "plaintext", "sasl_plaintext", "sasl_ssl", "ssl"];
/// Other systems that also have brokers or topics. A key that mentions one is skipped.
const OTHER_SYSTEMS: [&str; 10] =
    ["amqp", "celery", "mqtt", "nats", "pubsub", "pulsar", "rabbitmq", "redis", "sns", "sqs"];
/// A key that ends in one of these words holds a credential, and is skipped.
const CREDENTIAL_WORDS: [&str; 9] =
    ["auth", "credentials", "key", "pass", "passwd", "password", "pwd", "secret", "token"];

#[derive(Default)]
pub struct Workload {
    /// The kind and the name, such as `Deployment/billing`.
    name: String,
    pub namespace: String,
    /// One list for each setting that has bootstrap addresses.
    pub addresses: Vec<Vec<String>>,
    pub topics: BTreeSet<String>,
    /// The locations of the bootstrap settings, which the user has to change at the cutover.
    settings: BTreeSet<String>,
}

pub fn find(manifests: &[Value], kafkas: &[Kafka<'_>]) -> Vec<Workload> {
    let config_maps = Vec::from_iter(manifests.iter().filter(|manifest| manifest["kind"] == "ConfigMap"));
    // An object with an owner is skipped, because the owner is what the user edits. That also skips Strimzi's own pods.
    let has_no_owner = |manifest: &&Value| items(&manifest["metadata"]["ownerReferences"]).next().is_none();
    manifests
        .iter()
        .filter(has_no_owner)
        .filter(|manifest| manifest["kind"] != "KafkaCluster")
        .filter_map(|manifest| Workload::from_manifest(manifest, &config_maps, kafkas))
        .collect()
}

impl Workload {
    /// Returns `None` unless the manifest runs something that names a bootstrap address or a topic.
    fn from_manifest(manifest: &Value, config_maps: &[&Value], kafkas: &[Kafka<'_>]) -> Option<Self> {
        let namespace = manifest::namespace(manifest);
        let visible = config_maps.iter().copied().filter(|map| namespaces_match(manifest::namespace(map), namespace));
        let settings = settings::of_workload(manifest, &Vec::from_iter(visible))?;
        let name = format!("{}/{}", manifest["kind"].as_str()?, manifest::name(manifest));
        let mut workload = Self { name, namespace: namespace.into(), ..Self::default() };
        for setting in &settings {
            workload.read(setting, kafkas);
        }
        let is_kafka_client = !workload.settings.is_empty();
        // The name of a known topic counts under any key, but only in a Kafka client. Elsewhere, `APP=orders` names no
        // topic.
        if is_kafka_client {
            let is_known_topic = |value: &String| kafkas.iter().any(|kafka| kafka.topics.contains(value));
            workload.topics.extend(settings.into_iter().filter_map(|setting| setting.value).filter(is_known_topic));
        }
        (is_kafka_client || !workload.topics.is_empty()).then_some(workload)
    }

    /// Records the bootstrap addresses or the topics that one setting names.
    fn read(&mut self, setting: &Setting, kafkas: &[Kafka<'_>]) {
        let key = Key::parse(&setting.key);
        if key.words.iter().any(|word| OTHER_SYSTEMS.contains(&word.as_str())) || CREDENTIAL_WORDS.contains(&key.last())
        {
            return;
        }
        let value = setting.value.as_deref().unwrap_or_default();
        let words =
            || value.split(|c: char| c.is_whitespace() || ",;\"'[]".contains(c)).filter(|word| !word.is_empty());
        let is_kafka_address = |address: &&str| {
            let hints_at_kafka =
                key.has("kafka") || key.has("broker") || key.has("bootstrap") || address.contains("kafka");
            key.is_bootstrap()
                || (hints_at_kafka && has_usual_port(address))
                || kafkas.iter().any(|kafka| kafka.has_address(address, &self.namespace))
        };
        let addresses = Vec::from_iter(
            words().filter_map(parse_address).filter(is_kafka_address).map(|address| self.qualified(address)),
        );
        // A bootstrap setting can lack a full address: its value may be in a Secret, or its port in another setting.
        let is_address_elsewhere = setting.value.is_none() || (key.has("kafka") && value.contains(char::is_alphabetic));
        if !addresses.is_empty() {
            self.settings.insert(setting.location.clone());
            self.addresses.push(addresses);
        } else if key.is_bootstrap() && is_address_elsewhere {
            self.settings.insert(setting.location.clone());
        } else if key.is_topic(value) {
            self.topics.extend(words().take_while(|word| is_topic_name(word)).map(String::from));
        }
    }

    /// Writes a Service's address as `NAME.NAMESPACE.svc:PORT`, so that addresses from different namespaces can be
    /// compared.
    fn qualified(&self, address: &str) -> String {
        match address.split_once(':') {
            Some((host, port)) if !host.contains(['.', '[']) && !self.namespace.is_empty() => {
                format!("{host}.{}.svc:{port}", self.namespace)
            }
            _ => address.replace(".svc.cluster.local:", ".svc:"),
        }
    }

    /// The workload's row in the result. `cluster` is the name of its cluster in the draft.
    pub fn row(&self, cluster: Option<&str>) -> Value {
        let namespace = Some(&self.namespace).filter(|namespace| !namespace.is_empty());
        json!({
            "workload": self.name,
            "namespace": namespace,
            "cluster": cluster,
            "topics": self.topics,
            "settings": self.settings,
        })
    }
}

/// A setting's key, split into words in lower case.
struct Key {
    words: Vec<String>,
}

impl Key {
    /// Splits at punctuation, and where camel case starts a new word.
    fn parse(key: &str) -> Self {
        let mut spaced = String::new();
        let mut previous = ' ';
        for c in key.chars() {
            if previous.is_lowercase() && c.is_uppercase() {
                spaced.push(' ');
            }
            spaced.extend(c.to_lowercase());
            previous = c;
        }
        let words = spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        Self { words: words.map(String::from).collect() }
    }

    fn last(&self) -> &str {
        self.words.last().map_or("", String::as_str)
    }

    fn has(&self, part: &str) -> bool {
        self.words.iter().any(|word| word.contains(part))
    }

    fn is_bootstrap(&self) -> bool {
        let whole = self.words.concat();
        let ends =
            ["bootstrap", "bootstrapserver", "brokerlist", "kafkabroker", "kafkahost", "kafkaserver", "kafkaurl"];
        whole.ends_with("brokers") || ends.iter().any(|end| whole.trim_end_matches('s').ends_with(end))
    }

    /// Whether the key says that its value is a topic. `TOPIC`, `topics.name` and `TOPIC_IN` do. So does
    /// `TOPIC_ORDERS=shop.orders`, whose value repeats the last word, but not `TOPIC_CLEANUP=compact`.
    fn is_topic(&self, value: &str) -> bool {
        let ends_in_topic = |word: &String| word.trim_end_matches('s').ends_with("topic");
        let is_named = ["in", "input", "name", "names", "out", "output"].contains(&self.last())
            || value.to_lowercase().contains(self.last());
        match self.words.as_slice() {
            [.., last] if ends_in_topic(last) => true,
            [.., before, _] => ends_in_topic(before) && is_named,
            _ => false,
        }
    }
}

/// Whether the port is one that Kafka commonly uses: 9091 to 9099, or one such as 19092 or 29092.
fn has_usual_port(address: &str) -> bool {
    let port = address.rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
    port.is_some_and(|port| (9091..=9099).contains(&(port % 10_000)))
}

/// The `host:port` in `word`, unless it is a local address or has a scheme that is not Kafka's.
fn parse_address(word: &str) -> Option<&str> {
    let (scheme, address) = word.split_once("://").unwrap_or(("kafka", word));
    let is_local = ["localhost:", "127.", "0.0.0.0:"].iter().any(|local| address.starts_with(local));
    (SCHEMES.contains(&scheme.to_lowercase().as_str()) && is_address(address) && !is_local).then_some(address)
}

/// Whether `word` is a legal topic name, and does not look like a flag, a number or a boolean.
fn is_topic_name(word: &str) -> bool {
    word.len() < 250
        && !word.starts_with('-')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        && word.contains(|c: char| c.is_ascii_alphabetic())
        && !["true", "false", "null"].contains(&word)
}
