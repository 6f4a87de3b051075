//! Converts one of brucke's `routes` into a bridge for each of its upstream topics, and describes it as brucke's
//! `/healthcheck` does. No I/O.

use serde_json::{Value, json};

use super::client::Client;
use crate::import::{
    conversion::{BridgeIdentity, Conversion},
    draft::Draft,
    runtime_settings::{BruckeRoute, RateLimit},
    setting::Setting,
};

const NO_ERLANG_FILTERS: &str = "Kampa runs no Erlang; write the filter as spec.filter in CEL or as a WebAssembly \
    plug-in (docs/guides/records.md), in the resources that `kampa convert` prints once this setting is removed";
const POSITION_IN_DETS: &str = "with consumer_managed, brucke keeps its position in a DETS file, which Kampa cannot \
    read (docs/guides/brucke.md has a command that exports it)";

/// One entry of `routes`.
pub struct Route<'a> {
    upstream_topics: Vec<Setting<'a>>,
    downstream_topic: &'a str,
    upstream: &'a Client,
    downstream: &'a Client,
    group: String,
    limit: Option<RateLimit>,
    /// False if brucke keeps its offsets in a local file, and not in its consumer group.
    commits_to_kafka: bool,
    /// The fields that all of the route's bridges share.
    draft: Draft,
    /// The route's options, as `/healthcheck` shows them.
    options: Value,
}

impl<'a> Route<'a> {
    /// Reads every setting of the route, even after an error. Returns `None` if a client or the downstream topic is
    /// invalid.
    pub fn read(setting: &Setting<'a>, clients: &'a [(&str, Client)]) -> Option<Self> {
        let upstream = setting.get("upstream_client").required().lookup(clients);
        let downstream = setting.get("downstream_client").required().lookup(clients);
        let downstream_topic = setting.get("downstream_topic").required().topic();
        let listed = setting.get("upstream_topics");
        let upstream_topics = if listed.required().is_list() { listed.items() } else { vec![listed] };
        let names = Vec::from_iter(upstream_topics.iter().filter_map(|topic| topic.required().topic()));
        let is_same_client = upstream.map(|client| &client.name) == downstream.map(|client| &client.name);
        if is_same_client && downstream_topic.is_some_and(|topic| names.contains(&topic)) {
            setting
                .get("downstream_topic")
                .invalid("it is also an upstream topic of the same client; give another topic");
        }

        let mut draft = read_copy_options(setting);
        let limit = read_rate_limit(setting, &mut draft);
        let commit_policies = [("commit_to_kafka_v2", true), ("consumer_managed", false)];
        let commits_to_kafka = setting.get("offset_commit_policy").choice(&commit_policies).unwrap_or(true);
        let group = setting.get("upstream_cg_id").trimmed();

        let (upstream, downstream) = upstream.zip(downstream)?;
        let downstream_topic = downstream_topic?;
        let group = group.map_or_else(|| format!("{}-brucke-cg", upstream.cluster), String::from);
        let options = describe_options(setting, &group, &draft);
        Some(Self {
            upstream_topics,
            downstream_topic,
            upstream,
            downstream,
            group,
            limit,
            commits_to_kafka,
            draft,
            options,
        })
    }

    /// Adds a bridge for each upstream topic. `routes` has the topics of earlier routes, and gets these.
    pub fn add_bridges(&self, routes: &mut Vec<BruckeRoute>, conversion: &mut Conversion<'_>) {
        for topic in &self.upstream_topics {
            self.add_bridge(topic, routes, conversion);
        }
    }

    fn add_bridge(&self, setting: &Setting<'_>, routes: &mut Vec<BruckeRoute>, conversion: &mut Conversion<'_>) {
        let Some(topic) = setting.trimmed() else { return };
        let Self { upstream, downstream, .. } = self;
        let shares_group = |route: &BruckeRoute| route.cluster == upstream.cluster && route.group == self.group;
        if routes.iter().any(|route| route.topic == topic && (route.client == upstream.name || shares_group(route))) {
            setting.invalid("an earlier route reads this topic with the same client, or in the same group; remove one");
            return;
        }
        let mut draft = self.draft.clone();
        draft.set("source.cluster", &upstream.resource);
        draft.set("target.cluster", &downstream.resource);
        draft.copy_topic(topic, self.downstream_topic);
        draft.set("startFrom.type", "Group");
        draft.set("startFrom.group", &self.group);
        draft.set(if self.commits_to_kafka { "progressGroup" } else { "startFrom.formerGroup" }, &self.group);

        // Two topics can differ only in case, and a resource's name is in lower case. A dot makes the conversion append
        // a hash to the name, which keeps the two apart.
        let separator = if topic.contains(char::is_uppercase) { '.' } else { '-' };
        let name = format!("{}{separator}{topic}", upstream.name.replace('_', "-"));
        let discriminator = format!("{} {}", self.group, self.downstream_topic);
        let identity = BridgeIdentity { tool: "brucke", name: &name, discriminator: &discriminator };
        let why_start_unknown = if self.commits_to_kafka { None } else { Some(POSITION_IN_DETS) };
        routes.push(BruckeRoute {
            resource: conversion.add_bridge(identity, setting, draft, why_start_unknown),
            client: upstream.name.clone(),
            cluster: upstream.cluster.clone(),
            topic: topic.into(),
            group: self.group.clone(),
            limit: self.limit,
            description: json!({
                "upstream": {"endpoints": upstream.endpoints, "topics": topic},
                "downstream": {"endpoints": downstream.endpoints, "topic": self.downstream_topic},
                "options": self.options,
            }),
        });
    }
}

/// Converts the options that say how records are copied, with brucke's defaults.
fn read_copy_options(route: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    let strategies = [("key_hash", "BruckeKeyHash"), ("strict_p2p", "Preserve"), ("random", "Random")];
    draft.set("partitioning.type", route.get("repartitioning_strategy").choice(&strategies).unwrap_or("BruckeKeyHash"));
    let codecs = [("no_compression", "None"), ("gzip", "Gzip"), ("snappy", "Snappy")];
    draft.set("target.compression", route.get("compression").choice(&codecs).unwrap_or("None"));
    draft.carry_acks(&route.get("required_acks"));
    draft.set("topicSync", json!({"create": false, "partitions": false, "configs": false}));
    draft.set("onError.sourceLoss", "Continue");
    let start = route.get("default_begin_offset").parse("earliest, latest or an offset", |text| match text {
        "earliest" => Some(json!({"fallback": "Earliest"})),
        "latest" => Some(json!({"fallback": "Latest"})),
        _ => {
            let offset = text.parse::<i64>().ok().filter(|offset| *offset >= 0)?;
            Some(json!({"fallback": "Offsets", "offsets": [{"offset": offset}]}))
        }
    });
    draft.set("startFrom", start.unwrap_or(json!({"fallback": "Latest"})));

    let per_member = route.get("max_partitions_per_group_member");
    // The value has no effect, but one that is out of range is still an error.
    per_member.integer(1..=i64::MAX);
    per_member.ignore("one relay copies all partitions at once");
    if route.get("filter_module").trimmed().is_some_and(|module| module != "brucke_filter") {
        route.get("filter_module").unsupported(NO_ERLANG_FILTERS);
    }
    route.ignore_all("filter_init_arg", "there is no filter module to give it to");
    draft
}

/// In brucke, an interval of 0 means no limit, and a threshold of 0 pauses the route.
fn read_rate_limit(route: &Setting<'_>, draft: &mut Draft) -> Option<RateLimit> {
    let number = |key| route.get(key).integer(0..=i64::MAX).unwrap_or(0) as u64;
    let limit = RateLimit { interval: number("ratelimit_interval"), threshold: number("ratelimit_threshold") };
    if limit.interval == 0 {
        if limit.threshold > 0 {
            route.get("ratelimit_threshold").ignore("ratelimit_interval is 0");
        }
        return None;
    }
    if limit.threshold == 0 {
        draft.set("suspend", true);
    } else {
        draft.set("rateLimit.recordsPerSecond", limit.per_second().ceil() as i64);
    }
    Some(limit)
}

/// A route's options with brucke's defaults filled in, as `/healthcheck` shows them.
fn describe_options(route: &Setting<'_>, group: &str, draft: &Draft) -> Value {
    let option = |key: &str, default: Value| match route.get(key).json() {
        Value::Null => default,
        given => given,
    };
    json!({
        "repartitioning_strategy": option("repartitioning_strategy", "key_hash".into()),
        "max_partitions_per_group_member": option("max_partitions_per_group_member", 12.into()),
        "filter_module": "brucke_filter",
        "filter_init_arg": option("filter_init_arg", json!([])),
        "upstream_cg_id": group,
        "offset_commit_policy": option("offset_commit_policy", "commit_to_kafka_v2".into()),
        "ratelimit_interval": option("ratelimit_interval", 0.into()),
        "ratelimit_threshold": option("ratelimit_threshold", 0.into()),
        "consumer_config": {"begin_offset": option("default_begin_offset", "latest".into())},
        "producer_config": {
            "compression": option("compression", "no_compression".into()),
            "required_acks": if draft.spec["target"]["acks"] == "Leader" { 1 } else { -1 },
        },
    })
}

/// An invalid route, as `/healthcheck` shows it.
pub fn describe_discarded(route: &Setting<'_>, clients: &[(&str, Client)], reasons: Vec<String>) -> Value {
    let mut options = route.json().as_object().cloned().unwrap_or_default();
    let mut take = |key: &str| options.remove(key).unwrap_or_default();
    let upstream = take("upstream_client");
    let topics = take("upstream_topics");
    let downstream = take("downstream_client");
    let topic = take("downstream_topic");
    let endpoints = |name: &Value| {
        clients.iter().find(|(known, _)| name == known).map_or(json!([]), |(_, client)| client.endpoints.clone())
    };
    let topics = if topics.is_string() { json!([topics]) } else { topics };
    json!({
        "upstream": {"endpoints": endpoints(&upstream), "topics": topics},
        "downstream": {"endpoints": endpoints(&downstream), "topic": topic},
        "options": options,
        "reason": reasons,
    })
}
