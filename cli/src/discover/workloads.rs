//! Finds the workloads whose settings name a bootstrap address or a topic. Nothing else of a setting's value is kept,
//! since a password may stand beside them.

use std::collections::BTreeSet;

use kampa_crds::validation::is_address;
use serde_json::{Value, json};

use super::{
    are_together, identity, items,
    settings::{self, Setting},
    strimzi::Kafka,
};

/// What may stand before an address of Kafka's.
const SCHEMES: [&str; 6] = ["kafka", "kafka+ssl", "plaintext", "sasl_plaintext", "sasl_ssl", "ssl"];
/// Other systems that have brokers or topics.
const OTHERS: [&str; 10] = ["amqp", "celery", "mqtt", "nats", "pubsub", "pulsar", "rabbitmq", "redis", "sns", "sqs"];
/// The last word of a key whose value is never looked at.
const CREDENTIALS: [&str; 9] = ["auth", "credentials", "key", "pass", "passwd", "password", "pwd", "secret", "token"];

#[derive(Default)]
pub struct Workload {
    /// With its kind.
    name: String,
    pub namespace: String,
    /// The addresses in each setting that has any.
    pub addresses: Vec<Vec<String>>,
    pub topics: BTreeSet<String>,
    /// Where the addresses are set.
    settings: BTreeSet<String>,
}

pub fn find(manifests: &[Value], kafkas: &[Kafka<'_>]) -> Vec<Workload> {
    let maps = Vec::from_iter(manifests.iter().filter(|it| it["kind"] == "ConfigMap"));
    let of_manifest = |manifest: &Value| {
        let (name, namespace) = identity(manifest);
        let maps = Vec::from_iter(maps.iter().copied().filter(|it| are_together(identity(it).1, namespace)));
        let settings = settings::of(manifest, &maps)?;
        let name = format!("{}/{name}", manifest["kind"].as_str()?);
        let mut workload = Workload { name, namespace: namespace.into(), ..Workload::default() };
        settings.iter().for_each(|setting| workload.read(setting, kafkas));
        // A topic under a key that does not say so counts only for a known client: `APP=orders` names no topic.
        let is_known = |value: &String| kafkas.iter().any(|kafka| kafka.topics.contains(value));
        if !workload.settings.is_empty() {
            workload.topics.extend(settings.into_iter().filter_map(|it| it.value).filter(is_known));
        }
        (!workload.settings.is_empty() || !workload.topics.is_empty()).then_some(workload)
    };
    // An object's owner is what one edits. That of Strimzi's own pods is the cluster.
    let is_unowned = |manifest: &&Value| items(&manifest["metadata"]["ownerReferences"]).next().is_none();
    manifests.iter().filter(is_unowned).filter(|it| it["kind"] != "KafkaCluster").filter_map(of_manifest).collect()
}

impl Workload {
    fn read(&mut self, setting: &Setting, kafkas: &[Kafka<'_>]) {
        let key = Key::of(&setting.key);
        if key.0.iter().any(|word| OTHERS.contains(&&**word)) || CREDENTIALS.contains(&key.last()) {
            return;
        }
        let value = setting.value.as_deref().unwrap_or_default();
        let words = || value.split(|c: char| c.is_whitespace() || ",;\"'[]".contains(c)).filter(|it| !it.is_empty());
        let is_kafkas = |address: &&str| {
            let port = address.rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
            let is_usual = port.is_some_and(|port| (9091..=9099).contains(&(port % 10_000)));
            key.is_bootstrap()
                || is_usual
                    && (key.has("kafka") || key.has("broker") || key.has("bootstrap") || address.contains("kafka"))
                || kafkas.iter().any(|kafka| kafka.answers_at(address, &self.namespace))
        };
        let addresses = Vec::from_iter(words().filter_map(address).filter(is_kafkas).map(|it| self.qualified(it)));
        // The address may be in a Secret, or have its port in another setting.
        let is_elsewhere = setting.value.is_none() || key.has("kafka") && value.contains(char::is_alphabetic);
        if !addresses.is_empty() || key.is_bootstrap() && is_elsewhere {
            self.settings.insert(setting.place.clone());
            self.addresses.extend(Some(addresses).filter(|it| !it.is_empty()));
        } else if key.is_topic(value) {
            self.topics.extend(words().take_while(|word| is_topic(word)).map(String::from));
        }
    }

    /// One spelling for a Service's address, which holds in any namespace.
    fn qualified(&self, address: &str) -> String {
        match address.split_once(':') {
            Some((host, port)) if !host.contains(['.', '[']) && !self.namespace.is_empty() => {
                format!("{host}.{}.svc:{port}", self.namespace)
            }
            _ => address.replace(".svc.cluster.local:", ".svc:"),
        }
    }

    /// `cluster` is the name that the draft gives its cluster.
    pub fn row(&self, cluster: Option<&str>) -> Value {
        let namespace = Some(&self.namespace).filter(|it| !it.is_empty());
        json!({"workload": self.name, "namespace": namespace, "cluster": cluster, "topics": self.topics, "settings": self.settings})
    }
}

/// The words of a setting's key, in lower case.
struct Key(Vec<String>);

impl Key {
    fn of(key: &str) -> Self {
        let mut spaced = String::new();
        for (before, c) in " ".chars().chain(key.chars()).zip(key.chars()) {
            spaced
                .extend((before.is_lowercase() && c.is_uppercase()).then_some(' ').into_iter().chain(c.to_lowercase()));
        }
        Self(spaced.split(|c: char| !c.is_alphanumeric()).filter(|it| !it.is_empty()).map(String::from).collect())
    }

    fn last(&self) -> &str {
        self.0.last().map_or("", String::as_str)
    }

    fn has(&self, part: &str) -> bool {
        self.0.iter().any(|word| word.contains(part))
    }

    fn is_bootstrap(&self) -> bool {
        let whole = self.0.concat();
        let ends =
            ["bootstrap", "bootstrapserver", "brokerlist", "kafkabroker", "kafkahost", "kafkaserver", "kafkaurl"];
        whole.ends_with("brokers") || ends.iter().any(|end| whole.trim_end_matches('s').ends_with(end))
    }

    /// `TOPIC`, `topics.name` and `TOPIC_IN` name one. So does `TOPIC_ORDERS=shop.orders`, but not `TOPIC_CLEANUP=compact`.
    fn is_topic(&self, value: &str) -> bool {
        let says_so = |word: &String| word.trim_end_matches('s').ends_with("topic");
        let is_named = ["in", "input", "name", "names", "out", "output"].contains(&self.last())
            || value.to_lowercase().contains(self.last());
        match self.0.as_slice() {
            [.., last] if says_so(last) => true,
            [.., before, _] => says_so(before) && is_named,
            _ => false,
        }
    }
}

fn address(word: &str) -> Option<&str> {
    let (scheme, address) = word.split_once("://").unwrap_or(("kafka", word));
    let is_local = ["localhost:", "127.", "0.0.0.0:"].iter().any(|local| address.starts_with(local));
    (SCHEMES.contains(&scheme.to_lowercase().as_str()) && is_address(address) && !is_local).then_some(address)
}

fn is_topic(word: &str) -> bool {
    word.len() < 250
        && !word.starts_with('-')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        && word.contains(|c: char| c.is_ascii_alphabetic())
        && !["true", "false", "null"].contains(&word)
}
