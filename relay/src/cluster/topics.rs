//! Lists the topics that a bridge selects on the source, and creates its internal topics on the target, through an
//! admin client.

use kampa_crds::Reason;
use kampa_kafka::{Admin, Error, PerTopic};

use crate::{
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
    },
    model::problem::Problem,
};

/// The selected topics, sorted. A topic that the spec names is included even if the source does not list it, since a
/// broker omits the topics that the principal may not describe.
pub async fn selected(config: &BridgeConfig, source: &Admin) -> Result<Vec<String>, Error> {
    let mut names = source.topic_names().await?;
    names.extend(config.topics.names().map(String::from));
    names.retain(|name| config.topics.selects(name));
    names.sort();
    names.dedup();
    Ok(names)
}

/// Creates an internal topic unless it exists. If the target's policy refuses the recommended configs, the topic gets
/// only the required ones.
pub async fn create_internal(topic: InternalTopic<'_>, target: &Admin) -> Result<(), Error> {
    let recommended = topic.with_recommended_configs();
    let required = topic.with_required_configs();
    match target.ensure_topic(recommended.clone()).await {
        Err(error) if error.is_against_policy() && required != recommended => target.ensure_topic(required).await,
        created => created,
    }
}

/// Creates the dead letter topic, if the spec names one and it is missing.
pub async fn ensure_dead_letters(config: &BridgeConfig, target: &Admin) -> Result<(), Problem> {
    let Some(topic) = InternalTopic::of(config, InternalTopicKind::DeadLetters) else { return Ok(()) };
    let failed = |verb: &str, error: Error| {
        Problem::failed(Reason::DeadLetterFailed, &format!("{verb} {} {}", topic.kind, topic.name), &error)
    };
    if target.topic(topic.name).await.map_err(|error| failed("describe", error))?.is_none() {
        topic.check_creatable()?;
        create_internal(topic, target).await.map_err(|error| failed("create", error))?;
    }
    Ok(())
}

/// Turns the failure of a whole request into a failure of each of its topics, so that topics outside the request can go
/// on.
pub fn per_topic<T>(names: &[String], outcome: Result<PerTopic<T>, Error>) -> PerTopic<T> {
    outcome.unwrap_or_else(|error| names.iter().map(|name| (name.clone(), Err(error.clone()))).collect())
}
