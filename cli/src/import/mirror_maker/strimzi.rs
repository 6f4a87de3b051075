//! Reads Strimzi's `KafkaMirrorMaker2` resource into flows, one for each entry of `spec.mirrors`.
//!
//! Version v1beta2 lists the clusters in `spec.clusters` and refers to them by alias. Version v1 writes them inline, as
//! `spec.target` and as each mirror's `source`. The resource's Secrets are referred to and not read; the only I/O is
//! for a key store that a cluster's `config` names.

use serde_json::{Value, json};

use super::{
    convert::add_flow,
    flow::{Flow, FlowCluster, is_connection_property},
    ignored::IGNORED_PROPERTIES,
};
use crate::{
    document::node::Node,
    import::{
        conversion::Conversion,
        draft::Draft,
        java::{client, properties::Properties, security},
        setting::Setting,
    },
};

const ABOUT_PODS: &str = "it configures Connect's pods; configure the relay's pods in spec.pod";
const NO_CONNECT: &str = "Kampa is not built on Kafka Connect";

pub fn recognises(document: &Node) -> bool {
    document.text("kind") == Some("KafkaMirrorMaker2")
        && document.text("apiVersion").is_some_and(|version| version.starts_with("kafka.strimzi.io/"))
}

/// A cluster, from `spec.clusters` or written inline.
#[derive(Clone)]
struct Cluster<'a> {
    setting: Setting<'a>,
    alias: &'a str,
    config: Properties<'a>,
    draft: Draft,
}

pub fn read(root: &Setting<'_>, conversion: &mut Conversion<'_>) {
    let metadata = root.get("metadata");
    let spec = root.get("spec");
    conversion.namespace = metadata.get("namespace").trimmed().map(String::from);
    let name = metadata.get("name").required().trimmed().unwrap_or_default();
    let shared = read_deployment(&spec);

    let entries = if spec.get("clusters").is_given() { spec.get("clusters").items() } else { Vec::new() };
    let listed = Vec::from_iter(entries.iter().map(Cluster::read).map(|cluster| (cluster.alias, cluster)));
    let Some(target) = find_cluster(&spec, "target", "connectCluster", &listed) else { return };
    // Every `config` of a cluster or a connector, to report its unread properties at the end.
    let mut configs = Vec::from_iter(listed.iter().map(|(_, cluster)| cluster.config.clone()));
    configs.push(target.config.clone());
    for mirror in spec.get("mirrors").required().items() {
        let mirror_target = mirror.get("targetCluster");
        if mirror_target.lookup(&listed).is_some_and(|cluster| cluster.alias != target.alias) {
            mirror_target.invalid("it differs from connectCluster, which Strimzi does not allow; correct it");
        }
        let Some(source) = find_cluster(&mirror, "source", "sourceCluster", &listed) else {
            mirror.mark_handled();
            continue;
        };
        configs.push(source.config.clone());
        if let Some(flow) = read_flow(name, &mirror, source, target.clone(), shared.clone(), &mut configs) {
            add_flow(flow, conversion);
        }
    }
    for config in &configs {
        config.report_unhandled(IGNORED_PROPERTIES);
    }
    spec.check_keys();
}

/// Reads the settings of the Connect deployment, and returns the fields that all of the resource's bridges share.
fn read_deployment(spec: &Setting<'_>) -> Draft {
    let mut shared = Draft::default();
    let replicas = spec.get("replicas");
    match replicas.integer(0..=1024) {
        Some(0) => replicas.note("it becomes 1, as a MirrorMaker 2 is normally scaled to 0 before Kampa takes over"),
        count => shared.carry("replicas", &replicas, count),
    }
    let pods = "version image resources livenessProbe readinessProbe jvmOptions jmxOptions logging metricsConfig template \
        clientRackInitImage externalConfiguration affinity tolerations";
    spec.ignore_all(pods, ABOUT_PODS);
    spec.ignore_all("tracing", "Kampa sends no traces");
    spec.ignore_all("rack", "a relay does not know its node's rack; set client.rack in spec.source.config");
    shared
}

/// The cluster that `parent` has inline at `inline_key`, or else the listed one that it names at `alias_key`. If there
/// is neither, reports the key that suits the resource's version as missing.
fn find_cluster<'a>(
    parent: &Setting<'a>,
    inline_key: &str,
    alias_key: &str,
    listed: &[(&str, Cluster<'a>)],
) -> Option<Cluster<'a>> {
    let inline = parent.get(inline_key);
    let alias = parent.get(alias_key);
    let named = alias.lookup(listed);
    if inline.is_given() {
        return Some(Cluster::read(&inline));
    }
    if named.is_none() {
        let expected = if listed.is_empty() { inline } else { alias };
        expected.required();
    }
    named.cloned()
}

/// Reads the connector at `key` of a mirror, and adds its `config` to `configs`. Returns its properties, or `None` if
/// it is absent or stopped. A stopped source connector is returned all the same, and suspends the bridge.
fn read_connector<'a>(
    mirror: &Setting<'a>,
    key: &str,
    draft: &mut Draft,
    configs: &mut Vec<Properties<'a>>,
) -> Option<Properties<'a>> {
    let connector = mirror.get(key);
    connector.ignore_all("tasksMax", "one relay copies all partitions at once");
    connector.ignore_all("autoRestart listOffsets alterOffsets version", NO_CONNECT);
    let mut config = Properties::of(&connector.get("config"));
    configs.push(config.clone());
    // Strimzi lets the mirror's patterns override those in a connector's config.
    for selected in ["topics", "groups"] {
        config.put(selected, mirror.get(&format!("{selected}Pattern")));
        let excluded =
            mirror.get(&format!("{selected}ExcludePattern")).or(mirror.get(&format!("{selected}BlacklistPattern")));
        config.put(&format!("{selected}.exclude"), excluded);
    }
    let state = connector.get("state").choice(&[("running", false), ("paused", true), ("stopped", true)]);
    let is_stopped = state.or(connector.get("pause").boolean()) == Some(true);
    if is_stopped && key == "sourceConnector" {
        connector.note("it is paused or stopped, so the bridge is suspended; remove that state to start copying");
        draft.set("suspend", true);
    } else if is_stopped {
        connector.note("it is paused or stopped, so the bridge does without it");
        return None;
    }
    connector.is_given().then_some(config)
}

/// Reads one entry of `spec.mirrors`, and adds its connectors' `config`s to `configs`.
fn read_flow<'a>(
    resource: &str,
    mirror: &Setting<'a>,
    source: Cluster<'a>,
    target: Cluster<'a>,
    mut draft: Draft,
    configs: &mut Vec<Properties<'a>>,
) -> Option<Flow<'a>> {
    let source_connector = read_connector(mirror, "sourceConnector", &mut draft, configs);
    let checkpoint_connector = read_connector(mirror, "checkpointConnector", &mut draft, configs);
    let heartbeat_connector = read_connector(mirror, "heartbeatConnector", &mut draft, configs);
    let Some(source_connector) = source_connector else {
        mirror.ignore("it has no sourceConnector, and so copies nothing");
        return None;
    };
    let worker = target.config;
    for (field, key, property, default) in [
        ("group", "groupId", "group.id", "mirrormaker2-cluster"),
        ("offsetsTopic", "offsetStorageTopic", "offset.storage.topic", "mirrormaker2-cluster-offsets"),
    ] {
        let setting = target.setting.get(key).or(worker.get(property));
        draft.carry(&format!("startFrom.mirrorMaker2.{field}"), &setting, setting.trimmed().or(Some(default)));
    }
    target.setting.ignore_all("configStorageTopic statusStorageTopic", NO_CONNECT);

    // The layers of client properties, each of which overrides those before it.
    let consumer = [
        source.config.under("consumer."),
        source_connector.under("consumer."),
        source_connector.under("source.consumer."),
    ];
    let producer =
        [worker.under("producer."), source_connector.under("producer."), source_connector.under("producer.override.")];
    let others = ["consumer.override.", "source.cluster.", "target.cluster.", "target.producer."]
        .map(|prefix| source_connector.under(prefix));
    for layer in consumer.iter().chain(&producer).chain(&others) {
        for (_, setting) in layer.only(is_connection_property).unhandled() {
            setting.unsupported(
                "Kampa connects as the cluster's bootstrapServers, tls and authentication say; put it there",
            );
        }
    }
    if let Some(checkpoint_connector) = &checkpoint_connector {
        accept_repeated_naming(checkpoint_connector, &source_connector);
    }
    Some(Flow {
        name: format!("{resource}-{}", source.alias),
        setting: mirror.clone(),
        consumer: consumer.iter().fold(source.config, Properties::with_overrides),
        producer: producer.iter().fold(worker.clone(), Properties::with_overrides),
        source: FlowCluster::new(source.alias, source.draft),
        target: FlowCluster::new(target.alias, target.draft),
        source_connector,
        checkpoint_connector,
        heartbeat_connector,
        worker,
        draft,
    })
}

/// The checkpoint connector has to repeat the source connector's naming properties. Those that agree need no note.
fn accept_repeated_naming(checkpoint_connector: &Properties<'_>, source_connector: &Properties<'_>) {
    let is_naming = |key: &str| key.starts_with("replication.policy.") || key.ends_with(".cluster.alias");
    let naming = source_connector.only(is_naming);
    for (key, repeated) in checkpoint_connector.only(is_naming).unhandled() {
        if naming.unhandled().any(|(name, original)| name == key && original.text() == repeated.text()) {
            repeated.mark_handled();
        }
    }
}

impl<'a> Cluster<'a> {
    fn read(setting: &Setting<'a>) -> Self {
        let mut draft = Draft::default();
        let tls = setting.get("tls");
        let authentication = setting.get("authentication");
        let config =
            Properties::of(&authentication.get("config")).with_defaults(&Properties::of(&setting.get("config")));
        for (_, property) in config.unhandled() {
            if property.json().as_str().is_some_and(|text| text.contains("${")) {
                property.unsupported(
                    "a config provider resolves it inside Connect's pod; write the value itself, or use a Secret",
                );
            }
        }
        client::addresses(&setting.get("bootstrapServers"), &mut draft);
        if tls.is_given() {
            security::tls(&config, "tls", &mut draft);
            draft.carry("tls.trust", &tls, trust(&tls.get("trustedCertificates")));
        }
        if authentication.is_given() {
            read_authentication(&authentication, &config, &mut draft);
        }
        Self {
            setting: setting.clone(),
            alias: setting.get("alias").required().trimmed().unwrap_or_default(),
            config,
            draft,
        }
    }
}

/// Converts one of Strimzi's references to a Secret. `key_field` is the field that names the key in the Secret.
fn secret(reference: &Setting<'_>, key_field: &str) -> Option<Value> {
    let secret = reference.get("secretName").required().trimmed();
    let key = reference.get(key_field).required().trimmed();
    Some(json!({"secret": secret?, "key": key?}))
}

/// Converts a list of trusted certificates. Each names one key of a Secret, or has a pattern for several keys.
fn trust(list: &Setting<'_>) -> Option<Vec<Value>> {
    let bundle = |setting: &Setting<'_>| {
        let pattern = setting.get("pattern");
        match pattern.trimmed() {
            None => return secret(setting, "certificate"),
            Some("*.crt" | "*" | "ca*.crt") => {
                pattern.note("it becomes the key ca.crt; add the Secret's other CAs to spec.tls.trust")
            }
            Some(_) => {
                pattern.unsupported("Kampa needs the name of each key in the Secret; list each key as a certificate")
            }
        }
        Some(json!({"secret": setting.get("secretName").required().trimmed()?, "key": "ca.crt"}))
    };
    list.is_given().then(|| list.items().iter().filter_map(bundle).collect())
}

fn read_authentication(setting: &Setting<'_>, config: &Properties<'_>, draft: &mut Draft) {
    let kinds = [
        ("tls", "tls"),
        ("custom", "custom"),
        ("oauth", "OAuth"),
        ("plain", "Plain"),
        ("scram-sha-256", "ScramSha256"),
        ("scram-sha-512", "ScramSha512"),
    ];
    match setting.get("type").required().choice(&kinds) {
        None => setting.mark_handled(),
        Some("tls") => {
            let pair = setting.get("certificateAndKey");
            for field in ["certificate", "key"] {
                draft.carry(&format!("tls.{field}"), &pair, secret(&pair, field));
            }
        }
        Some("custom") if setting.get("sasl").boolean() == Some(true) => security::sasl(config, draft),
        Some("custom") => {}
        Some("OAuth") => read_oauth(setting, draft),
        Some(mechanism) => {
            draft.set("sasl.mechanism", mechanism);
            draft.carry_text("sasl.username", setting.get("username").required());
            draft.carry("sasl.password", setting, secret(&setting.get("passwordSecret"), "password"));
        }
    }
}

fn read_oauth(oauth: &Setting<'_>, draft: &mut Draft) {
    draft.set("sasl.mechanism", "OAuth");
    draft.carry_text("sasl.oauth.tokenUrl", oauth.get("tokenEndpointUri").required());
    draft.carry_text("sasl.oauth.clientId", oauth.get("clientId").required());
    draft.carry("sasl.oauth.clientSecret", oauth, secret(&oauth.get("clientSecret"), "key"));
    draft.carry_text("sasl.oauth.scope", &oauth.get("scope"));
    draft.carry_text("sasl.oauth.audience", &oauth.get("audience"));
    draft.carry("sasl.oauth.trust", oauth, trust(&oauth.get("tlsTrustedCertificates")));
    draft.carry("sasl.oauth.extensions", oauth, Some(oauth.get("saslExtensions").json()).filter(Value::is_object));
    let other_grants = "accessToken accessTokenLocation refreshToken clientAssertion clientAssertionLocation \
        clientAssertionType username passwordSecret";
    for key in other_grants.split_whitespace() {
        oauth.get(key).unsupported("Kampa gets its tokens only with a client ID and a client secret");
    }
    let tuning = "accessTokenIsJwt maxTokenExpirySeconds connectTimeoutSeconds readTimeoutSeconds httpRetries \
        httpRetryPauseMs enableMetrics includeAcceptHeader grantType disableTlsHostnameVerification";
    oauth.ignore_all(tuning, "Kampa has its own code to request tokens, and always verifies the issuer's certificate");
}
