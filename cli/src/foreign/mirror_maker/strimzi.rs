//! Strimzi's `KafkaMirrorMaker2`, in v1beta2 and v1.

use serde_json::{Value, json};

use super::{Flow, IDLE, is_for_connecting};
use crate::{
    files::node::Node,
    foreign::{
        Conversion, Setting,
        draft::Draft,
        java::{Properties, client, security},
    },
};

const PODS: &str = "it is about Connect's pods; a relay's are set in spec.pod";

pub fn recognises(document: &Node) -> bool {
    document.text("kind") == Some("KafkaMirrorMaker2")
        && document.text("apiVersion").is_some_and(|version| version.starts_with("kafka.strimzi.io/"))
}

/// A cluster, wherever the resource has it.
#[derive(Clone)]
struct Cluster<'a> {
    at: Setting<'a>,
    alias: &'a str,
    config: Properties<'a>,
    draft: Draft,
}

pub fn read(root: &Setting<'_>, out: &mut Conversion<'_>) {
    let (metadata, spec) = (root.get("metadata"), root.get("spec"));
    out.namespace = metadata.get("namespace").word().map(String::from);
    let name = metadata.get("name").need().word().unwrap_or_default();
    let mut shared = Draft::default();
    match spec.get("replicas").integer(0..=1024) {
        Some(0) => spec.get("replicas").note("it becomes 1, as a MirrorMaker 2 is scaled to 0 to be taken over from"),
        replicas => shared.carry("replicas", &spec.get("replicas"), replicas),
    }
    let pods = "version image resources livenessProbe readinessProbe jvmOptions jmxOptions logging metricsConfig template \
        clientRackInitImage externalConfiguration affinity tolerations";
    spec.ignore_all(pods, PODS);
    spec.ignore_all("tracing", "Kampa sends no traces");
    spec.ignore_all("rack", "a relay does not know its node's rack; set client.rack in spec.source.config");

    let listed = if spec.get("clusters").is_given() { spec.get("clusters").items() } else { Vec::new() };
    let listed = Vec::from_iter(listed.iter().map(Cluster::read).map(|cluster| (cluster.alias, cluster)));
    let find = |inline: Setting<'_>, alias: Setting<'_>| (inline.is_given(), alias.among(&listed).cloned());
    let (inline, connect) = find(spec.get("target"), spec.get("connectCluster"));
    let Some(target) = inline.then(|| Cluster::read(&spec.get("target"))).or(connect) else {
        spec.get(if listed.is_empty() { "target" } else { "connectCluster" }).need();
        return;
    };
    let mut configs = Vec::from_iter(listed.iter().map(|(_, it)| it).chain([&target]).map(|it| it.config.clone()));
    for mirror in spec.get("mirrors").need().items() {
        if mirror.get("targetCluster").among(&listed).is_some_and(|it| it.alias != target.alias) {
            mirror
                .get("targetCluster")
                .wrong("it differs from connectCluster, which Strimzi does not allow; correct it");
        }
        let (inline, named) = find(mirror.get("source"), mirror.get("sourceCluster"));
        match inline.then(|| Cluster::read(&mirror.get("source"))).or(named) {
            Some(source) => {
                configs.push(source.config.clone());
                flow(name, &mirror, [source, target.clone()], shared.clone(), &mut configs)
                    .into_iter()
                    .for_each(|it| it.convert(out));
            }
            None => {
                mirror.get(if listed.is_empty() { "source" } else { "sourceCluster" }).need();
                mirror.settle();
            }
        }
    }
    configs.iter().for_each(|config| config.explain_rest(IDLE));
    spec.check_keys();
}

/// `configs` gets the connectors'.
fn flow<'a>(
    resource: &str,
    at: &Setting<'a>,
    [source, target]: [Cluster<'a>; 2],
    mut draft: Draft,
    configs: &mut Vec<Properties<'a>>,
) -> Option<Flow<'a>> {
    let [mirror, checkpoints, heartbeats] =
        ["sourceConnector", "checkpointConnector", "heartbeatConnector"].map(|key| {
            let connector = at.get(key);
            connector.ignore_all("tasksMax", "one relay copies all partitions at once");
            connector.ignore_all("autoRestart listOffsets alterOffsets version", "Kampa is not built on Kafka Connect");
            let state = connector.get("state").choice(&[("running", false), ("paused", true), ("stopped", true)]);
            let stopped = state.or(connector.get("pause").boolean()) == Some(true);
            if stopped && key == "sourceConnector" {
                connector.note("it is paused or stopped, so the bridge is suspended; remove that to copy");
                draft.set("suspend", true);
            } else if stopped {
                connector.note("it is paused or stopped, so the bridge does without it");
            }
            let mut config = Properties::of(&connector.get("config"));
            configs.push(config.clone());
            // Strimzi has these win over a connector's own.
            for (what, field) in [("topics", "topicsPattern"), ("groups", "groupsPattern")] {
                config.put(what, at.get(field));
                let excluded = at.get(&format!("{what}ExcludePattern")).or(at.get(&format!("{what}BlacklistPattern")));
                config.put(&format!("{what}.exclude"), excluded);
            }
            (connector.is_given() && (!stopped || key == "sourceConnector")).then_some(config)
        });
    let Some(mirror) = mirror else {
        at.ignore("it has no sourceConnector, and so copies nothing");
        return None;
    };
    let worker = target.config.clone();
    for (field, key, property, default) in [
        ("group", "groupId", "group.id", "mirrormaker2-cluster"),
        ("offsetsTopic", "offsetStorageTopic", "offset.storage.topic", "mirrormaker2-cluster-offsets"),
    ] {
        let at = target.at.get(key).or(worker.get(property));
        draft.carry(&format!("startFrom.mirrorMaker2.{field}"), &at, at.word().or(Some(default)));
    }
    target.at.ignore_all("configStorageTopic statusStorageTopic", "Kampa is not built on Kafka Connect");
    let consumer = [source.config.under("consumer."), mirror.under("consumer."), mirror.under("source.consumer.")];
    let producer = [worker.under("producer."), mirror.under("producer."), mirror.under("producer.override.")];
    let others =
        ["consumer.override.", "source.cluster.", "target.cluster.", "target.producer."].map(|it| mirror.under(it));
    for overrides in consumer.iter().chain(&producer).chain(&others).map(|layer| layer.only(is_for_connecting)) {
        let why = "Kampa connects as the cluster's bootstrapServers, tls and authentication say; put it there";
        overrides.rest().for_each(|(_, it)| it.refuse(why));
    }
    // The checkpoint connector must name topics as the source connector does.
    let is_naming = |key: &str| key.starts_with("replication.policy.") || key.ends_with(".cluster.alias");
    let policy = mirror.only(is_naming);
    for (key, own) in checkpoints.iter().flat_map(|it| it.rest()).filter(|(key, _)| is_naming(key)) {
        if policy.rest().any(|(name, theirs)| name == key && theirs.text() == own.text()) {
            own.settle();
        }
    }
    Some(Flow {
        name: format!("{resource}-{}", source.alias),
        at: at.clone(),
        aliases: [source.alias, target.alias],
        consumer: consumer.iter().fold(source.config.clone(), Properties::below),
        producer: producer.iter().fold(worker.clone(), Properties::below),
        clusters: [source, target].map(|cluster| (cluster.alias.to_owned(), cluster.draft)),
        mirror,
        checkpoints,
        heartbeats,
        worker,
        draft,
    })
}

impl<'a> Cluster<'a> {
    fn read(at: &Setting<'a>) -> Self {
        let (mut draft, tls, authentication) = (Draft::default(), at.get("tls"), at.get("authentication"));
        let config = Properties::of(&authentication.get("config")).over(&Properties::of(&at.get("config")));
        for (_, provided) in config.rest().filter(|(_, it)| it.json().as_str().is_some_and(|text| text.contains("${")))
        {
            provided
                .refuse("a config provider fills it in, inside Connect's pod; write the value there, or use a Secret");
        }
        client::addresses(&at.get("bootstrapServers"), &mut draft);
        if tls.is_given() {
            security::tls(&config, "tls", &mut draft);
            draft.carry("tls.trust", &tls, trust(&tls.get("trustedCertificates")));
        }
        if authentication.is_given() {
            sign_in(&authentication, &config, &mut draft);
        }
        Self { at: at.clone(), alias: at.get("alias").need().word().unwrap_or_default(), config, draft }
    }
}

/// The reference to the key that `field` names, in the Secret that `at` names.
fn secret(at: &Setting<'_>, field: &str) -> Option<Value> {
    let [secret, key] = ["secretName", field].map(|name| at.get(name).need().word());
    Some(json!({"secret": secret?, "key": key?}))
}

fn trust(list: &Setting<'_>) -> Option<Vec<Value>> {
    let bundle = |at: &Setting<'_>| {
        let pattern = at.get("pattern");
        match pattern.word() {
            None => return secret(at, "certificate"),
            Some("*.crt" | "*" | "ca*.crt") => {
                pattern.note("it becomes the key ca.crt; add the Secret's other CAs to spec.tls.trust")
            }
            Some(_) => pattern.refuse("Kampa names each key of a Secret; list them, each as a certificate"),
        }
        Some(json!({"secret": at.get("secretName").need().word()?, "key": "ca.crt"}))
    };
    list.is_given().then(|| list.items().iter().filter_map(bundle).collect())
}

fn sign_in(at: &Setting<'_>, config: &Properties<'_>, draft: &mut Draft) {
    let kinds = [
        ("tls", "tls"),
        ("custom", "custom"),
        ("oauth", "OAuth"),
        ("plain", "Plain"),
        ("scram-sha-256", "ScramSha256"),
        ("scram-sha-512", "ScramSha512"),
    ];
    match at.get("type").need().choice(&kinds) {
        None => at.settle(),
        Some("tls") => {
            let pair = at.get("certificateAndKey");
            ["certificate", "key"].iter().for_each(|it| draft.carry(&format!("tls.{it}"), &pair, secret(&pair, it)));
        }
        Some("custom") if at.get("sasl").boolean() == Some(true) => security::sasl(config, draft),
        Some("custom") => {}
        Some("OAuth") => {
            draft.set("sasl.mechanism", "OAuth");
            draft.carry_word("sasl.oauth.tokenUrl", at.get("tokenEndpointUri").need());
            draft.carry_word("sasl.oauth.clientId", at.get("clientId").need());
            draft.carry("sasl.oauth.clientSecret", at, secret(&at.get("clientSecret"), "key"));
            ["scope", "audience"].iter().for_each(|it| draft.carry_word(&format!("sasl.oauth.{it}"), &at.get(it)));
            draft.carry("sasl.oauth.trust", at, trust(&at.get("tlsTrustedCertificates")));
            draft.carry("sasl.oauth.extensions", at, Some(at.get("saslExtensions").json()).filter(Value::is_object));
            let grants = "accessToken accessTokenLocation refreshToken clientAssertion clientAssertionLocation \
                clientAssertionType username passwordSecret";
            grants
                .split_whitespace()
                .for_each(|key| at.get(key).refuse("Kampa gets its tokens with a client's secret only"));
            let tuning = "accessTokenIsJwt maxTokenExpirySeconds connectTimeoutSeconds readTimeoutSeconds httpRetries \
                httpRetryPauseMs enableMetrics includeAcceptHeader grantType disableTlsHostnameVerification";
            at.ignore_all(tuning, "Kampa asks for its tokens in its own way, and always verifies the issuer");
        }
        Some(mechanism) => {
            draft.set("sasl.mechanism", mechanism);
            draft.carry_word("sasl.username", at.get("username").need());
            draft.carry("sasl.password", at, secret(&at.get("passwordSecret"), "password"));
        }
    }
}
