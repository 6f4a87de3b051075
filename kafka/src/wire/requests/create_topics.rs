//! CreateTopics, which goes to the controller.

use std::time::Duration;

use kafka_protocol::messages::{
    CreateTopicsRequest,
    create_topics_request::{CreatableTopic, CreatableTopicConfig},
};

use super::entries::{check, needs_kafka, topic_entry};
use crate::{
    error::{Code, Error, PerTopic},
    types::NewTopic,
    wire::{BrokerConnection, encoded_whole, versions_of},
};

/// How long the controller may work on a change. It goes on with the change after the client has stopped waiting.
pub const CONTROLLER_TIMEOUT_MS: i32 = 60_000;

/// As a partition count or a replication factor, asks for the broker's default.
const BROKER_DEFAULT: i16 = -1;
/// The first version that takes [`BROKER_DEFAULT`] (KIP-464).
const FIRST_WITH_DEFAULTS: i16 = 4;

impl BrokerConnection {
    /// With `validate_only`, the controller answers as it otherwise would, and creates nothing.
    pub async fn create_topics(
        self,
        topics: &[NewTopic],
        validate_only: bool,
        max_wait: Duration,
    ) -> Result<PerTopic<()>, Error> {
        let topics: Vec<CreatableTopic> = topics.iter().map(|topic| self.creatable(topic)).collect::<Result<_, _>>()?;
        let uses_defaults = topics.iter().any(|topic| {
            topic.replication_factor == BROKER_DEFAULT || topic.num_partitions == i32::from(BROKER_DEFAULT)
        });
        let (oldest, unsupported) = if uses_defaults {
            (FIRST_WITH_DEFAULTS, needs_kafka("2.4", "CreateTopics with the default replication factor (KIP-464)"))
        } else {
            (0, needs_kafka("0.11", "CreateTopics"))
        };
        let request = CreateTopicsRequest::default()
            .with_topics(topics)
            .with_timeout_ms(CONTROLLER_TIMEOUT_MS)
            .with_validate_only(validate_only);
        let versions = versions_of::<CreateTopicsRequest>(oldest..);
        let answered = self.call_with::<CreateTopicsRequest>(encoded_whole(request), max_wait, versions).await;
        let response = answered.map_err(unsupported)?.response;
        let entries = response.topics.iter().filter_map(|topic| {
            topic_entry(&self.options, &topic.name, check(topic.error_code, topic.error_message.as_deref()))
        });
        Ok(entries.collect())
    }

    fn creatable(&self, topic: &NewTopic) -> Result<CreatableTopic, Error> {
        let replication_factor = topic.replication_factor.map_or(Ok(BROKER_DEFAULT), i16::try_from).map_err(|_| {
            Error::new(Code::InvalidArgument, format!("the replication factor of {} is out of range", topic.name))
        })?;
        let configs = topic.configs.iter().map(|(name, value)| {
            CreatableTopicConfig::default().with_name(name.clone().into()).with_value(Some(value.clone().into()))
        });
        Ok(CreatableTopic::default()
            .with_name(self.options.topic_name(&topic.name))
            .with_num_partitions(topic.partitions)
            .with_replication_factor(replication_factor)
            .with_configs(configs.collect()))
    }
}
