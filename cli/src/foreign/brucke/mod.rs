//! brucke's YAML.

mod client;

use client::Client;
use serde_json::{Value, json};

use super::{Conversion, Gravity, Setting, draft::Draft};
use crate::files::node::Node;

const FILTERS: &str = "Kampa runs no Erlang; write the filter as spec.filter in CEL or as a WebAssembly plug-in \
    (docs/records.md), in what `kampa convert` makes of the route without it";
const DETS: &str = "with consumer_managed, brucke keeps its position in a DETS file, which Kampa cannot read \
    (docs/brucke.md has a command that exports it)";

#[derive(Clone, Debug, Default)]
pub struct Manner {
    pub routes: Vec<Route>,
    /// As `/healthcheck` shows them.
    pub discarded: Vec<Value>,
}

/// One upstream topic.
#[derive(Clone, Debug)]
pub struct Route {
    /// The name of its KafkaBridge.
    pub resource: String,
    pub client: String,
    pub cluster: String,
    pub topic: String,
    pub group: String,
    pub limit: Option<Limit>,
    /// As `/healthcheck` shows it.
    pub description: Value,
}

/// So many records in so many milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub threshold: u64,
    pub interval: u64,
}

impl Limit {
    pub fn per_second(self) -> f64 {
        (self.threshold as f64 * 1000.0 / self.interval.max(1) as f64).min(2e9)
    }
}

pub(super) fn recognises(document: &Node) -> bool {
    document.get("kind").is_none()
        && ["kafka_clusters", "brod_clients", "routes"].iter().any(|it| document.get(it).is_some())
}

pub(super) fn read(root: &Setting<'_>, out: &mut Conversion<'_>) {
    out.namespace = None;
    let (clients, mut manner) = (client::read_all(root, out), Manner::default());
    root.ignore_all("offsets_dets_path", "Kampa keeps its position in a topic on the target");
    for at in root.get("routes").need().items() {
        let mut plan = None;
        let mut reasons = root.reading.apart(|| {
            plan = Plan::read(&at, &clients);
            at.check_keys();
        });
        if let Some(plan) = plan.filter(|_| reasons.is_empty()) {
            reasons =
                root.reading.apart(|| plan.topics.iter().for_each(|topic| plan.add(topic, &mut manner.routes, out)));
        }
        if !reasons.is_empty() {
            manner.discarded.push(discarded(&at, &clients, reasons.iter().map(ToString::to_string).collect()));
        }
        for mut reason in reasons {
            reason.message = format!("the route is discarded: {}", reason.message);
            out.remarks.push((reason, Gravity::Discard));
        }
    }
    out.manners.push(super::Manner::Brucke(manner));
    // brucke passes over these, and people keep their anchors there.
    root.check_own_keys(Gravity::Note);
    root.check_keys();
}

/// A route of the file, which can have several upstream topics.
struct Plan<'a> {
    topics: Vec<Setting<'a>>,
    downstream_topic: &'a str,
    clients: [&'a Client; 2],
    group: String,
    limit: Option<Limit>,
    in_kafka: bool,
    draft: Draft,
    options: Value,
}

impl<'a> Plan<'a> {
    fn read(at: &Setting<'a>, clients: &'a [(&str, Client)]) -> Option<Self> {
        let [upstream, downstream] =
            ["upstream_client", "downstream_client"].map(|key| at.get(key).need().among(clients));
        let (listed, downstream_topic) = (at.get("upstream_topics"), at.get("downstream_topic").need().topic());
        let topics = if listed.need().is_list() { listed.items() } else { vec![listed.clone()] };
        let names = Vec::from_iter(topics.iter().filter_map(|topic| topic.need().topic()));
        if downstream_topic.is_some_and(|it| names.contains(&it))
            && upstream.map(|it| &it.name) == downstream.map(|it| &it.name)
        {
            at.get("downstream_topic").wrong("it is among the upstream topics of the same client; give another");
        }

        let mut draft = Draft::default();
        let strategies = [("key_hash", "BruckeKeyHash"), ("strict_p2p", "Preserve"), ("random", "Random")];
        draft
            .set("partitioning.type", at.get("repartitioning_strategy").choice(&strategies).unwrap_or("BruckeKeyHash"));
        let codecs = [("no_compression", "None"), ("gzip", "Gzip"), ("snappy", "Snappy")];
        draft.set("target.compression", at.get("compression").choice(&codecs).unwrap_or("None"));
        draft.carry_acks(&at.get("required_acks"));
        draft.set("topicSync", json!({"create": false, "partitions": false, "configs": false}));
        draft.set("onError.sourceLoss", "Continue");
        let begin = at.get("default_begin_offset").parse("earliest, latest or an offset", |word| match word {
            "earliest" => Some(json!({"fallback": "Earliest"})),
            "latest" => Some(json!({"fallback": "Latest"})),
            _ => Some(json!({"fallback": "Offsets", "offsets": [{"offset": word.parse::<i64>().ok().filter(|it| *it >= 0)?}]})),
        });
        draft.set("startFrom", begin.unwrap_or(json!({"fallback": "Latest"})));
        let in_kafka =
            at.get("offset_commit_policy").choice(&[("commit_to_kafka_v2", true), ("consumer_managed", false)]);

        let members = at.get("max_partitions_per_group_member");
        members.integer(1..=i64::MAX);
        members.ignore("one relay copies all partitions at once");
        if at.get("filter_module").word().is_some_and(|module| module != "brucke_filter") {
            at.get("filter_module").refuse(FILTERS);
        }
        at.ignore_all("filter_init_arg", "there is no filter module to give it to");
        let [interval, threshold] = ["ratelimit_interval", "ratelimit_threshold"]
            .map(|key| at.get(key).integer(0..=i64::MAX).unwrap_or(0) as u64);
        let limit = (interval > 0).then_some(Limit { threshold, interval });
        match limit {
            None if threshold > 0 => at.get("ratelimit_threshold").ignore("ratelimit_interval is 0"),
            None => {}
            Some(Limit { threshold: 0, .. }) => draft.set("suspend", true),
            Some(limit) => draft.set("rateLimit.recordsPerSecond", limit.per_second().ceil() as i64),
        }

        let group = at.get("upstream_cg_id").word().map(String::from);
        let (clients, downstream_topic) = ([upstream?, downstream?], downstream_topic?);
        let group = group.unwrap_or_else(|| format!("{}-brucke-cg", clients[0].cluster));
        let (options, in_kafka) = (options(at, &group, &draft), in_kafka.unwrap_or(true));
        Some(Self { topics, downstream_topic, clients, group, limit, in_kafka, draft, options })
    }

    fn add(&self, at: &Setting<'_>, routes: &mut Vec<Route>, out: &mut Conversion<'_>) {
        let (Some(topic), [upstream, downstream]) = (at.word(), self.clients) else { return };
        let shares_group = |route: &&Route| route.cluster == upstream.cluster && route.group == self.group;
        if routes.iter().any(|route| route.topic == topic && (route.client == upstream.name || shares_group(&route))) {
            return at
                .wrong("an earlier route reads this topic with the same client, or in the same group; remove one");
        }
        let mut draft = self.draft.clone();
        draft.set("source.cluster", &upstream.resource);
        draft.set("target.cluster", &downstream.resource);
        draft.route(topic, self.downstream_topic);
        draft.set("startFrom.type", "Group");
        draft.set("startFrom.group", &self.group);
        draft.set(if self.in_kafka { "progressGroup" } else { "startFrom.formerGroup" }, &self.group);
        // Two topics can differ in their case alone. The dot gives such a name a hash.
        let joint = if topic.contains(char::is_uppercase) { '.' } else { '-' };
        let name = format!("{}{joint}{topic}", upstream.name.replace('_', "-"));
        routes.push(Route {
            resource: out.bridge(
                ["brucke", &name, &format!("{} {}", self.group, self.downstream_topic)],
                at,
                draft,
                (!self.in_kafka).then_some(DETS),
            ),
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

/// A route's options with brucke's defaults, as `/healthcheck` shows them.
fn options(at: &Setting<'_>, group: &str, draft: &Draft) -> Value {
    let or = |key: &str, default: Value| Some(at.get(key).json()).filter(|given| !given.is_null()).unwrap_or(default);
    json!({
        "repartitioning_strategy": or("repartitioning_strategy", "key_hash".into()),
        "max_partitions_per_group_member": or("max_partitions_per_group_member", 12.into()),
        "filter_module": "brucke_filter",
        "filter_init_arg": or("filter_init_arg", json!([])),
        "upstream_cg_id": group,
        "offset_commit_policy": or("offset_commit_policy", "commit_to_kafka_v2".into()),
        "ratelimit_interval": or("ratelimit_interval", 0.into()),
        "ratelimit_threshold": or("ratelimit_threshold", 0.into()),
        "consumer_config": {"begin_offset": or("default_begin_offset", "latest".into())},
        "producer_config": {
            "compression": or("compression", "no_compression".into()),
            "required_acks": if draft.spec["target"]["acks"] == "Leader" { 1 } else { -1 },
        },
    })
}

fn discarded(at: &Setting<'_>, clients: &[(&str, Client)], reasons: Vec<String>) -> Value {
    let mut options = at.json().as_object().cloned().unwrap_or_default();
    let [upstream, topics, downstream, topic] =
        ["upstream_client", "upstream_topics", "downstream_client", "downstream_topic"]
            .map(|key| options.remove(key).unwrap_or_default());
    let endpoints =
        |name: &Value| clients.iter().find(|(known, _)| name == known).map_or(json!([]), |it| it.1.endpoints.clone());
    json!({
        "upstream": {"endpoints": endpoints(&upstream), "topics": if topics.is_string() { json!([topics]) } else { topics }},
        "downstream": {"endpoints": endpoints(&downstream), "topic": topic},
        "options": options,
        "reason": reasons,
    })
}
