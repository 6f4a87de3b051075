//! Admin requests about a cluster and its topics. Each blocks until its answer or its timeout, and copies the answer out of librdkafka's memory.

use std::{ptr, sync::Arc, time::Duration};

use rdkafka::bindings as c;

use super::{
    Client, Owned, c_string, check, check_code,
    request::{Answers, arguments, check_error, invalid, list, request},
    text,
};
use crate::{
    error::Error,
    types::{ClusterInfo, ConfigChanges, NewTopic, TopicConfig},
};

pub fn describe_cluster(client: &Arc<Client>, timeout: Duration) -> Result<ClusterInfo, Error> {
    // SAFETY: the event answers this request, and outlives every pointer taken from it.
    unsafe {
        let event =
            request(client, timeout, |options, queue| c::rd_kafka_DescribeCluster(client.get(), options, queue))?;
        let result = c::rd_kafka_event_DescribeCluster_result(event.0.get());
        Ok(ClusterInfo {
            id: text(c::rd_kafka_DescribeCluster_result_cluster_id(result)),
            brokers: list(result, c::rd_kafka_DescribeCluster_result_nodes).len(),
        })
    }
}

pub fn describe_configs(client: &Arc<Client>, names: &[String], timeout: Duration) -> Answers<String, TopicConfig> {
    // SAFETY: librdkafka copies its arguments. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let (_resources, mut pointers) = arguments(names, |name| config_resource(client, name))?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_DescribeConfigs(client.get(), pointers.as_mut_ptr(), pointers.len(), options, queue);
        })?;
        let describe = |resource| {
            check(c::rd_kafka_ConfigResource_error(resource), c::rd_kafka_ConfigResource_error_string(resource))?;
            let mut config = TopicConfig::default();
            for &entry in list(resource, c::rd_kafka_ConfigResource_configs) {
                let value = c::rd_kafka_ConfigEntry_value(entry);
                let own = c::rd_kafka_ConfigEntry_source(entry)
                    == c::rd_kafka_ConfigSource_t::RD_KAFKA_CONFIG_SOURCE_DYNAMIC_TOPIC_CONFIG;
                let configs = if own { &mut config.own } else { &mut config.inherited };
                configs.extend((!value.is_null()).then(|| (text(c::rd_kafka_ConfigEntry_name(entry)), text(value))));
            }
            Ok(config)
        };
        let result = c::rd_kafka_event_DescribeConfigs_result(event.0.get());
        let resources = list(result, c::rd_kafka_DescribeConfigs_result_resources);
        Ok(client
            .short_names(resources.iter().map(|&each| (text(c::rd_kafka_ConfigResource_name(each)), describe(each)))))
    }
}

pub fn alter_configs(
    client: &Arc<Client>,
    changes: &[(String, ConfigChanges)],
    timeout: Duration,
) -> Answers<String, ()> {
    use c::rd_kafka_AlterConfigOpType_t::{RD_KAFKA_ALTER_CONFIG_OP_TYPE_DELETE, RD_KAFKA_ALTER_CONFIG_OP_TYPE_SET};
    // SAFETY: librdkafka copies its arguments. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let (_resources, mut pointers) = arguments(changes, |(topic, changes)| {
            let resource = config_resource(client, topic)?;
            for (name, value) in changes {
                let operation = if value.is_some() {
                    RD_KAFKA_ALTER_CONFIG_OP_TYPE_SET
                } else {
                    RD_KAFKA_ALTER_CONFIG_OP_TYPE_DELETE
                };
                let (name, value) = (c_string(name)?, c_string(value.as_deref().unwrap_or_default())?);
                let error = c::rd_kafka_ConfigResource_add_incremental_config(
                    resource.get(),
                    name.as_ptr(),
                    operation,
                    value.as_ptr(),
                );
                Owned::new(error, c::rd_kafka_error_destroy).map_or(Ok(()), |error| check_error(error.get()))?;
            }
            Ok(resource)
        })?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_IncrementalAlterConfigs(client.get(), pointers.as_mut_ptr(), pointers.len(), options, queue);
        })?;
        let outcome = |&each| {
            let outcome = check(c::rd_kafka_ConfigResource_error(each), c::rd_kafka_ConfigResource_error_string(each));
            (text(c::rd_kafka_ConfigResource_name(each)), outcome)
        };
        let result = c::rd_kafka_event_IncrementalAlterConfigs_result(event.0.get());
        Ok(client.short_names(list(result, c::rd_kafka_IncrementalAlterConfigs_result_resources).iter().map(outcome)))
    }
}

fn config_resource(client: &Client, topic: &str) -> Result<Owned<c::rd_kafka_ConfigResource_t>, Error> {
    let (kind, name) = (c::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC, client.c_name(topic)?);
    // SAFETY: the name is copied, and the resource that is returned is ours.
    unsafe { Owned::new(c::rd_kafka_ConfigResource_new(kind, name.as_ptr()), c::rd_kafka_ConfigResource_destroy) }
        .ok_or_else(invalid)
}

pub fn create_topics(
    client: &Arc<Client>,
    topics: &[NewTopic],
    validate_only: bool,
    timeout: Duration,
) -> Answers<String, ()> {
    // SAFETY: librdkafka copies its arguments. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let (_topics, mut pointers) = arguments(topics, |topic| {
            let (name, replicas) = (client.c_name(&topic.name)?, topic.replication_factor.unwrap_or(-1));
            let new = c::rd_kafka_NewTopic_new(name.as_ptr(), topic.partitions, replicas, ptr::null_mut(), 0);
            let new = Owned::new(new, c::rd_kafka_NewTopic_destroy).ok_or_else(invalid)?;
            for (name, value) in &topic.configs {
                let (name, value) = (c_string(name)?, c_string(value)?);
                check_code(c::rd_kafka_NewTopic_set_config(new.get(), name.as_ptr(), value.as_ptr()))?;
            }
            Ok(new)
        })?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_AdminOptions_set_validate_only(options, validate_only.into(), ptr::null_mut(), 0);
            c::rd_kafka_CreateTopics(client.get(), pointers.as_mut_ptr(), pointers.len(), options, queue);
        })?;
        Ok(outcomes(
            client,
            list(c::rd_kafka_event_CreateTopics_result(event.0.get()), c::rd_kafka_CreateTopics_result_topics),
        ))
    }
}

pub fn create_partitions(client: &Arc<Client>, totals: &[(String, usize)], timeout: Duration) -> Answers<String, ()> {
    // SAFETY: librdkafka copies its arguments. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let (_partitions, mut pointers) = arguments(totals, |(name, total)| {
            let new = c::rd_kafka_NewPartitions_new(client.c_name(name)?.as_ptr(), *total, ptr::null_mut(), 0);
            Owned::new(new, c::rd_kafka_NewPartitions_destroy).ok_or_else(invalid)
        })?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_CreatePartitions(client.get(), pointers.as_mut_ptr(), pointers.len(), options, queue);
        })?;
        let result = c::rd_kafka_event_CreatePartitions_result(event.0.get());
        Ok(outcomes(client, list(result, c::rd_kafka_CreatePartitions_result_topics)))
    }
}

/// # Safety
/// Every result is live.
unsafe fn outcomes(client: &Client, results: &[*const c::rd_kafka_topic_result_t]) -> Vec<(String, Result<(), Error>)> {
    // SAFETY: by this function's contract.
    let outcome = |&result| unsafe {
        let outcome = check(c::rd_kafka_topic_result_error(result), c::rd_kafka_topic_result_error_string(result));
        (text(c::rd_kafka_topic_result_name(result)), outcome)
    };
    client.short_names(results.iter().map(outcome))
}
