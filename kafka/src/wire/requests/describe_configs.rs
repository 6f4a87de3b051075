//! DescribeConfigs, for topics.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{
    DescribeConfigsRequest, DescribeConfigsResponse,
    describe_configs_request::DescribeConfigsResource,
    describe_configs_response::{DescribeConfigsResourceResult, DescribeConfigsResult},
};

use super::{
    entries::{TOPIC_RESOURCE, check, needs_kafka, topic_entry},
    version_0::{self, NULL, get_array, get_nullable_string, get_string, put_string},
};
use crate::{
    error::{Error, PerTopic},
    types::TopicConfig,
    wire::{BrokerConnection, versions_of},
};

/// The source of a config that is set on the topic itself.
const DYNAMIC_TOPIC_CONFIG: i8 = 1;

impl BrokerConnection {
    /// A broker before Kafka 1.1 does not tell a config's source (KIP-226), so all its configs count as inherited.
    pub async fn describe_configs(self, topics: &[String]) -> Result<PerTopic<TopicConfig>, Error> {
        let resources = topics.iter().map(|name| {
            DescribeConfigsResource::default()
                .with_resource_type(TOPIC_RESOURCE)
                .with_resource_name(self.options.topic_name(name).0)
                .with_configuration_keys(None)
        });
        let request = DescribeConfigsRequest::default().with_resources(resources.collect());
        let encoder = version_0::encoder(request, encode_version_0);
        let versions = versions_of::<DescribeConfigsRequest>(..);
        let answered = self.call_with::<DescribeConfigsRequest>(encoder, Duration::ZERO, versions).await;
        let response = answered.map_err(needs_kafka("0.11", "DescribeConfigs"))?.response;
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

fn encode_version_0(request: &DescribeConfigsRequest, out: &mut BytesMut) -> anyhow::Result<()> {
    out.put_i32(request.resources.len().try_into()?);
    for resource in &request.resources {
        out.put_i8(resource.resource_type);
        put_string(out, &resource.resource_name)?;
        // A null array of names asks for all configs.
        out.put_i32(NULL.into());
    }
    Ok(())
}

pub fn decode_version_0(body: &mut Bytes) -> anyhow::Result<DescribeConfigsResponse> {
    Ok(DescribeConfigsResponse::default()
        .with_throttle_time_ms(body.try_get_i32()?)
        .with_results(get_array(body, get_resource)?))
}

fn get_resource(body: &mut Bytes) -> anyhow::Result<DescribeConfigsResult> {
    Ok(DescribeConfigsResult::default()
        .with_error_code(body.try_get_i16()?)
        .with_error_message(get_nullable_string(body)?)
        .with_resource_type(body.try_get_i8()?)
        .with_resource_name(get_string(body)?)
        .with_configs(get_array(body, get_config)?))
}

fn get_config(body: &mut Bytes) -> anyhow::Result<DescribeConfigsResourceResult> {
    let name = get_string(body)?;
    let value = get_nullable_string(body)?;
    let _is_read_only = body.try_get_u8()?;
    let _is_default = body.try_get_u8()?;
    let _is_sensitive = body.try_get_u8()?;
    Ok(DescribeConfigsResourceResult::default().with_name(name).with_value(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_0_of_the_request_is_version_1_without_the_flag_for_synonyms() {
        let resource = DescribeConfigsResource::default()
            .with_resource_type(TOPIC_RESOURCE)
            .with_resource_name("orders".into())
            .with_configuration_keys(None);
        let request = DescribeConfigsRequest::default().with_resources(vec![resource]);
        let encode = |version| version_0::encoder(request.clone(), encode_version_0)(version).unwrap().concat();

        assert_eq!(encode(0), b"\0\0\0\x01\x02\0\x06orders\xff\xff\xff\xff");
        assert_eq!(encode(1), [encode(0), vec![0]].concat());
    }

    #[test]
    fn version_0_of_the_response_gives_every_config_with_a_value_as_inherited() {
        // Topic `t` has `a`, which is not a default, and `b`, which is sensitive. Topic `u` does not exist.
        let response = version_0::decode_whole::<DescribeConfigsRequest>(
            b"\0\0\0\x09\0\0\0\x02\
              \0\0\xff\xff\x02\0\x01t\0\0\0\x02\0\x01a\0\x011\0\0\0\0\x01b\xff\xff\0\x01\x01\
              \0\x03\0\x02no\x02\0\x01u\0\0\0\0",
        );

        let inherited = [("a".into(), "1".into())].into();
        assert_eq!(response.throttle_time_ms, 9);
        assert_eq!(response.results[0].resource_name.as_str(), "t");
        assert_eq!(config_of(&response.results[0]), Ok(TopicConfig { inherited, ..TopicConfig::default() }));
        assert_eq!(config_of(&response.results[1]), Err(Error::new(crate::Code::UnknownTopicOrPartition, "no")));
    }
}
