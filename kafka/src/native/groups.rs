//! Lists consumer groups.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use rdkafka::bindings::{self as c, rd_kafka_consumer_group_state_t::*};

use super::{
    Client,
    request::{check_error, list, request},
    text,
};
use crate::Error;

pub fn list_groups(client: &Arc<Client>, timeout: Duration) -> Result<BTreeMap<String, bool>, Error> {
    // SAFETY: the event answers this request, and outlives every pointer taken from it.
    unsafe {
        let event =
            request(client, timeout, |options, queue| c::rd_kafka_ListConsumerGroups(client.get(), options, queue))?;
        let result = c::rd_kafka_event_ListConsumerGroups_result(event.0.get());
        // A list without one broker's groups would pass for a whole one.
        list(result, c::rd_kafka_ListConsumerGroups_result_errors).iter().try_for_each(|&error| check_error(error))?;
        let read = |&group| {
            let state = c::rd_kafka_ConsumerGroupListing_state(group);
            let empty = matches!(state, RD_KAFKA_CONSUMER_GROUP_STATE_EMPTY | RD_KAFKA_CONSUMER_GROUP_STATE_DEAD);
            (text(c::rd_kafka_ConsumerGroupListing_group_id(group)), !empty)
        };
        Ok(client
            .short_names(list(result, c::rd_kafka_ListConsumerGroups_result_valid).iter().map(read))
            .into_iter()
            .collect())
    }
}
