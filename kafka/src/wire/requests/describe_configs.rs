//! DescribeConfigs, for topics.

use kafka_protocol::messages::{
    DescribeConfigsRequest, describe_configs_request::DescribeConfigsResource,
    describe_configs_response::DescribeConfigsResult,
};

use super::entries::{TOPIC_RESOURCE, check, needs_kafka, topic_entry};
use crate::{
    error::{Error, PerTopic},
    types::TopicConfig,
    wire::BrokerConnection,
};

/// The source of a config that is set on the topic itself.
const DYNAMIC_TOPIC_CONFIG: i8 = 1;

impl BrokerConnection {
    pub async fn describe_configs(self, topics: &[String]) -> Result<PerTopic<TopicConfig>, Error> {
        let resources = topics.iter().map(|name| {
            DescribeConfigsResource::default()
                .with_resource_type(TOPIC_RESOURCE)
                .with_resource_name(self.options.topic_name(name).0)
                .with_configuration_keys(None)
        });
        let request = DescribeConfigsRequest::default().with_resources(resources.collect());
        let response = self.call(request).await.map_err(needs_kafka("1.1", "DescribeConfigs with config sources"))?;
        let entries = response.results.iter();
        Ok(entries.filter_map(|topic| topic_entry(&self.options, &topic.resource_name, config_of(topic))).collect())
    }
}

fn config_of(topic: &DescribeConfigsResult) -> Result<TopicConfig, Error> {
    check(topic.error_code, topic.error_message.as_deref())?;
    let mut config = TopicConfig::default();
    for entry in &topic.configs {
        // A config that is unset or sensitive has no value.
        let Some(value) = &entry.value else { continue };
        let configs = if entry.config_source == DYNAMIC_TOPIC_CONFIG { &mut config.own } else { &mut config.inherited };
        configs.insert(entry.name.to_string(), value.to_string());
    }
    Ok(config)
}
