//! The topic that takes refused records. The lane writes them.

use kampa_crds::{Reason, limits::RECORD_BYTES};
use kampa_kafka::{Admin, Error, NewTopic};

use crate::{BridgeConfig, problem::Problem, state::topic::describe};

/// Creates the topic if the spec names one and it is missing.
pub async fn ensure(config: &BridgeConfig, target: &Admin) -> Result<(), Problem> {
    let Some(name) = &config.spec.on_error.dead_letter_topic else { return Ok(()) };
    let failed = |verb: &'static str| {
        move |error: Error| {
            Problem::failed(Reason::DeadLetterFailed, &format!("{verb} the dead letter topic {name}"), &error)
        }
    };
    if describe(name, target).await.map_err(failed("describe"))?.is_some() {
        return Ok(());
    }
    if !config.spec.topic_sync.create {
        let message = format!("the target has no dead letter topic {name}; create it, or set spec.topicSync.create");
        return Err(Problem::waiting(Reason::DeadLetterFailed, message));
    }
    // It must take what other topics do not, and may come to hold a record's only copy.
    let lenient = [
        ("cleanup.policy", "delete".into()),
        ("max.message.bytes", RECORD_BYTES.to_string()),
        ("retention.ms", "-1".into()),
    ];
    let create = |configs: &[(&str, String)]| {
        let configs = configs.iter().map(|(name, value)| (name.to_string(), value.clone())).collect();
        target.ensure_topic(NewTopic {
            name: name.clone(),
            partitions: 1,
            replication_factor: config.spec.topic_sync.replication_factor,
            configs,
        })
    };
    match create(&lenient).await {
        Err(error) if error.is_against_policy() => create(&lenient[..1]).await,
        created => created,
    }
    .map_err(failed("create"))
}
