//! Fuzzes the reading of input files, as `kampa validate -f` does it. Nothing here connects, or reads another file.

use kampa::{document::diagnostic::Diagnostic, input::load::parse};

pub fn run(input: &[u8]) -> bool {
    let Some(resources) = check_errors(parse("in.yaml", input)) else { return false };
    check_errors(resources.runnable());
    check_errors(resources.check()).is_some()
}

/// A failure must come with at least one error, and each error must print as one line without control characters.
fn check_errors<T>(result: Result<T, Vec<Diagnostic>>) -> Option<T> {
    if let Err(errors) = &result {
        assert!(!errors.is_empty());
        assert!(errors.iter().all(|error| !error.to_string().contains(char::is_control)));
    }
    result.ok()
}

const REFERENCES: &str = "
apiVersion: v1
kind: List
items:
- {apiVersion: v1, kind: Secret, metadata: {name: s}, data: {a: YQ==}, stringData: {KAFKA_URL: 'kafka://a:1'}}
- &cluster
  apiVersion: kampa.dev/v1
  kind: KafkaCluster
  metadata: {name: a}
  spec:
    bootstrapServers: ['127.0.0.1:1']
    sasl: {mechanism: Plain, username: u, password: {secret: s, key: a}}
    config: {retry.backoff.ms: 100}
- {<<: *cluster, metadata: {name: b}, spec: {heroku: {secret: s}}}
";

const STRIMZI: &str = "
apiVersion: kafka.strimzi.io/v1
kind: Kafka
metadata: {name: main}
spec: {kafka: {listeners: [{name: plain, tls: false}]}}
status: {listeners: [{name: plain, bootstrapServers: '127.0.0.1:1'}]}
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata: {name: a}
spec: {strimzi: {kafka: main, listener: plain}}
";

const JSON: &str = r#"{"apiVersion": "kampa.dev/v1", "kind": "KafkaBridge", "metadata": {"name": "a"}, "spec": {
"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"patterns": ["a.*"], "exclude": ["ab?"]},
"groups": {"names": ["g"], "interval": "1m30s"}, "cutover": {"mode": "Promote", "topics": ["abc"]},
"tuning": {"buffer": "1.5Gi", "fetch": {"maxBytes": 4096}}, "pod": {"resources": {"limits": {"cpu": "500m"}}}}}"#;

pub fn seeds() -> Vec<Vec<u8>> {
    let utf16 = format!("\u{feff}{STRIMZI}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    [include_str!("../../deploy/examples/bridge.yaml"), REFERENCES, STRIMZI, JSON]
        .map(Vec::from)
        .into_iter()
        .chain([utf16])
        .collect()
}
