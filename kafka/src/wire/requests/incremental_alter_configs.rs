//! IncrementalAlterConfigs (KIP-339), for topics. Unlike AlterConfigs, it leaves alone the configs that it does not name.

use std::time::Duration;

use kafka_protocol::messages::{
    IncrementalAlterConfigsRequest as Request,
    incremental_alter_configs_request::{AlterConfigsResource, AlterableConfig},
};

use super::entries::{TOPIC_RESOURCE, check, needs_kafka, topic_entry};
use crate::{
    error::{Error, PerTopic},
    types::ConfigChanges,
    wire::{BrokerConnection, encoded_whole, versions_of},
};

// The operations on a config.
const SET: i8 = 0;
const DELETE: i8 = 1;

impl BrokerConnection {
    pub async fn incremental_alter_configs(
        self,
        topics: &[(String, ConfigChanges)],
        max_wait: Duration,
    ) -> Result<PerTopic<()>, Error> {
        let resources = topics.iter().map(|(topic, changes)| {
            let configs = changes.iter().map(|(name, value)| {
                AlterableConfig::default()
                    .with_name(name.clone().into())
                    .with_config_operation(if value.is_some() { SET } else { DELETE })
                    .with_value(value.clone().map(Into::into))
            });
            AlterConfigsResource::default()
                .with_resource_type(TOPIC_RESOURCE)
                .with_resource_name(self.options.topic_name(topic).0)
                .with_configs(configs.collect())
        });
        let request = Request::default().with_resources(resources.collect());
        let answered = self.call_with::<Request>(encoded_whole(request), max_wait, versions_of::<Request>(..)).await;
        let response = answered.map_err(needs_kafka("2.3", "IncrementalAlterConfigs (KIP-339)"))?.response;
        let entries = response.responses.iter().filter_map(|topic| {
            topic_entry(&self.options, &topic.resource_name, check(topic.error_code, topic.error_message.as_deref()))
        });
        Ok(entries.collect())
    }
}
