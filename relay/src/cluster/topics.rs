//! Lists the topics that a bridge selects on the source, and creates its internal topics on the target.

use kampa_crds::Reason;
use kampa_kafka::{Admin, Error, PerTopic};

use crate::{
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
    },
    model::problem::Problem,
};

/// The selected topics, in order. Those that the spec names are among them even if the source does not list them, as it
/// does not list one that may not be seen.
pub async fn selected(config: &BridgeConfig, source: &Admin) -> Result<Vec<String>, Error> {
    let mut names = source.topic_names().await?;
    names.extend(config.topics.names().map(String::from));
    names.retain(|name| config.topics.selects(name));
    names.sort();
    names.dedup();
    Ok(names)
}

/// Creates it unless someone else has: tuned or, if the target's policy objects, plain.
pub async fn create_internal(topic: InternalTopic<'_>, target: &Admin) -> Result<(), Error> {
    let (tuned, plain) = (topic.tuned(), topic.plain());
    match target.ensure_topic(tuned.clone()).await {
        Err(error) if error.is_against_policy() && plain != tuned => target.ensure_topic(plain).await,
        created => created,
    }
}

/// Creates the dead letter topic, if the spec names one and it is missing.
pub async fn ensure_dead_letters(config: &BridgeConfig, target: &Admin) -> Result<(), Problem> {
    let Some(topic) = InternalTopic::of(config, InternalTopicKind::DeadLetters) else { return Ok(()) };
    let failed = |verb: &str, error: Error| {
        Problem::failed(Reason::DeadLetterFailed, &format!("{verb} {} {}", topic.purpose, topic.name), &error)
    };
    if target.topic(topic.name).await.map_err(|error| failed("describe", error))?.is_none() {
        topic.check_creatable()?;
        create_internal(topic, target).await.map_err(|error| failed("create", error))?;
    }
    Ok(())
}

/// Spreads the failure of a whole call over its topics, so that the other topics go on.
pub fn per_topic<T>(names: &[String], outcome: Result<PerTopic<T>, Error>) -> PerTopic<T> {
    outcome.unwrap_or_else(|error| names.iter().map(|name| (name.clone(), Err(error.clone()))).collect())
}
