//! What a bridge's spec means for resuming after a crash without repeats. No I/O.

use kampa_crds::{
    Reason,
    bridge::{Acks, Delivery, KafkaBridgeSpec, RefusedRecord},
    routing::Partitioner,
    status::config_hash,
};

use crate::model::{problem::Problem, topology::Routing};

/// Whether a copy with this routing looks for a former owner's records in its target partition. It tells those by their
/// producer ID, so it needs an idempotent producer of its own. Transactions make the search needless.
pub fn reads_tail(spec: &KafkaBridgeSpec, routing: Routing) -> bool {
    spec.delivery == Delivery::AtLeastOnce && spec.target.acks == Acks::All && routing == Routing::Exclusive
}

/// A hash of the fields that decide which records are written. There is none if the same fields could give other records
/// another time: a plug-in may keep state, and the target may accept a record that it has refused before.
pub fn fingerprint(spec: &KafkaBridgeSpec) -> Option<u64> {
    if spec.transform.wasm.is_some() || spec.on_error.refused_record != RefusedRecord::Hold {
        return None;
    }
    let fields = (spec.source.isolation, &spec.filter, &spec.headers, &spec.transform, &spec.schemas);
    u64::from_str_radix(&config_hash(&serde_json::to_string(&fields).ok()?), 16).ok()
}

/// The warning if a crash repeats records in all of the bridge's topics.
pub fn bridge_warning(spec: &KafkaBridgeSpec) -> Option<Problem> {
    if spec.delivery == Delivery::ExactlyOnce {
        None
    } else if spec.partitioning.kind != Partitioner::Preserve {
        Some(repeats_possible("spec.partitioning mixes the records of several source partitions", USE_TRANSACTIONS))
    } else if spec.target.acks == Acks::Leader {
        Some(repeats_possible("spec.target.acks Leader gives records no producer ID", "acks All prevents that"))
    } else {
        None
    }
}

/// The warning for a source topic that shares its target topic with others, unless the whole bridge has one.
pub fn merged_topic_warning(spec: &KafkaBridgeSpec) -> Option<Problem> {
    (reads_tail(spec, Routing::Exclusive) && bridge_warning(spec).is_none())
        .then(|| repeats_possible("spec.naming merges several topics into one", USE_TRANSACTIONS))
}

/// The warning for a bridge that could resume without repeats, if only it might read its target topics.
pub fn unreadable_target_warning(spec: &KafkaBridgeSpec) -> Option<Problem> {
    reads_tail(spec, Routing::Exclusive)
        .then(|| repeats_possible("the relays may not read the target topic", "grant them Read on it"))
}

/// The warning for a bridge whose plug-in decides whether a crash repeats records.
pub fn plugin_warning(spec: &KafkaBridgeSpec) -> Option<Problem> {
    let message = "a crash repeats records if the plug-in does not always make the same records from the same input";
    (spec.transform.wasm.is_some() && bridge_warning(spec).is_none() && spec.delivery == Delivery::AtLeastOnce)
        .then(|| Problem::warning(Reason::RepeatsPossible, message))
}

/// Why a relay may have failed to recognise records that were in the target already.
pub fn possible_causes(spec: &KafkaBridgeSpec) -> String {
    let mut causes = vec!["a write arrived late", "the spec changed after a crash"];
    if spec.on_error.refused_record != RefusedRecord::Hold {
        causes.push("a crash followed a refused record");
    }
    if spec.transform.wasm.is_some() {
        causes.push("the plug-in made other records after a crash");
    }
    format!("either {}", causes.join(", or "))
}

const USE_TRANSACTIONS: &str = "delivery ExactlyOnce prevents that for read_committed consumers";

fn repeats_possible(cause: &str, fix: &str) -> Problem {
    let message = format!("a crash repeats the records since the last checkpoint, because {cause}; {fix}");
    Problem::warning(Reason::RepeatsPossible, message)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::config::BridgeConfig;

    fn spec(changes: Value) -> KafkaBridgeSpec {
        BridgeConfig::example(changes).spec
    }

    #[test]
    fn only_a_change_that_can_alter_the_records_changes_the_fingerprint() {
        let plain = fingerprint(&spec(json!({})));
        assert!(plain.is_some());
        assert_eq!(fingerprint(&spec(json!({"replicas": 3, "tuning": {"lane": "Record"}}))), plain);
        assert_ne!(fingerprint(&spec(json!({"filter": "offset > 1"}))), plain);
        assert_ne!(fingerprint(&spec(json!({"source": {"cluster": "a", "isolation": "ReadUncommitted"}}))), plain);
        assert_eq!(fingerprint(&spec(json!({"onError": {"refusedRecord": "Skip"}}))), None);
    }

    #[test]
    fn a_bridge_that_a_crash_makes_repeat_records_is_told_which_field_causes_that() {
        let warning = |changes| bridge_warning(&spec(changes)).map(|problem| problem.message);
        assert_eq!(warning(json!({})), None);
        assert_eq!(warning(json!({"partitioning": {"type": "Random"}, "delivery": "ExactlyOnce"})), None);
        assert!(warning(json!({"partitioning": {"type": "Random"}})).unwrap().contains("spec.partitioning"));
        assert!(warning(json!({"target": {"cluster": "b", "acks": "Leader"}})).unwrap().contains("spec.target.acks"));
    }
}
