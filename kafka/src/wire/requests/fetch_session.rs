//! Fetch within a fetch session (KIP-227). The request names only the partitions whose entries have changed, and the
//! response only those that have something new. The caller keeps the session's state.

use std::{collections::HashMap, sync::Arc};

use kafka_protocol::{
    ResponseError,
    messages::{FetchRequest, FetchResponse, fetch_request::ForgottenTopic},
};
use uuid::Uuid;

use super::{
    entries::{LAST_WITH_TOPIC_NAMES, by_topic, check},
    fetch::{self, FetchLimits, FetchPartition, FetchedPartition},
};
use crate::{
    error::Error,
    types::{TopicIdPartition, TopicPartition},
    wire::{Brokers, ConnectionRole, Options, encoded_whole, versions_of},
};

/// One request of a fetch session.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct SessionFetch {
    /// 0 while there is no session.
    pub session_id: i32,
    /// 0 for a full request, which closes the session with that ID and asks for a new one. -1 for a full request that
    /// asks for none. Any other request is incremental.
    pub epoch: i32,
    /// All partitions in a full request. Otherwise those that are new to the session, or whose entries have changed.
    pub partitions: Vec<FetchPartition>,
    /// The partitions that leave the session.
    pub forgotten: Vec<TopicIdPartition>,
    /// The name of each topic in the session by its ID, since a response may have only the ID (KIP-516). If the nil ID
    /// is here, the request is sent in a version that has topic names.
    pub topic_names: Arc<HashMap<Uuid, Arc<str>>>,
}

/// The response to a [`SessionFetch`].
#[doc(hidden)]
#[derive(Debug)]
pub enum SessionFetched {
    Partitions {
        /// 0 if the broker keeps no session for the client.
        session_id: i32,
        /// Whether a quota has emptied the response, so that it says nothing of the partitions that it leaves out.
        is_throttled: bool,
        partitions: Vec<(TopicPartition, Result<FetchedPartition, Error>)>,
    },
    /// The broker has evicted the session, or the two sides no longer agree on its state. The error says which.
    SessionLost(Error),
}

impl Brokers {
    /// Sends one request of a fetch session. A broker holds a fetch until it has records, and meanwhile serves no other
    /// request of that `connection` number.
    #[doc(hidden)]
    pub fn fetch_in_session(
        &mut self,
        (broker, connection): (i32, usize),
        fetch: SessionFetch,
        limits: FetchLimits,
    ) -> impl Future<Output = Result<SessionFetched, Error>> + use<> {
        let options = self.options.clone();
        let forgotten = by_topic(fetch.forgotten.iter().map(|partition| (partition, partition.name.partition)));
        let forgotten = forgotten.map(|(first, partitions)| {
            ForgottenTopic::default()
                .with_topic(options.topic_name(&first.name.topic))
                .with_topic_id(first.topic.0)
                .with_partitions(partitions)
        });
        let request = fetch::request(&options, &fetch.partitions, limits)
            .with_rack_id(options.rack.clone().into())
            .with_session_id(fetch.session_id)
            .with_session_epoch(fetch.epoch)
            .with_forgotten_topics_data(forgotten.collect());
        let topic_names = fetch.topic_names;
        let newest = if topic_names.contains_key(&Uuid::nil()) { LAST_WITH_TOPIC_NAMES } else { i16::MAX };
        let answered = self.connection(broker, ConnectionRole::Records(connection)).call_with::<FetchRequest>(
            encoded_whole(request),
            limits.max_wait,
            versions_of::<FetchRequest>(..=newest),
        );
        async move { read_response(&answered.await?.response, &options, &topic_names, limits) }
    }
}

fn read_response(
    response: &FetchResponse,
    options: &Options,
    topic_names: &HashMap<Uuid, Arc<str>>,
    limits: FetchLimits,
) -> Result<SessionFetched, Error> {
    if let Err(error) = check(response.error_code, None) {
        return match ResponseError::try_from_code(response.error_code) {
            Some(
                ResponseError::FetchSessionIdNotFound
                | ResponseError::InvalidFetchSessionEpoch
                | ResponseError::FetchSessionTopicIdError,
            ) => Ok(SessionFetched::SessionLost(error)),
            _ => Err(error),
        };
    }
    let mut partitions = Vec::new();
    let mut has_seen_data = false;
    for topic in &response.responses {
        let name = if topic.topic_id.is_nil() {
            options.prefix.strip(&topic.topic).map(Arc::from)
        } else {
            topic_names.get(&topic.topic_id).cloned()
        };
        // A topic that the client does not know gets the empty name, which no partition of the session has.
        let name = name.unwrap_or_default();
        for entry in &topic.partitions {
            let result = fetch::fetched(entry, !has_seen_data, limits.committed_only);
            has_seen_data |= result.as_ref().is_ok_and(|fetched| !fetched.log.is_empty());
            partitions.push((TopicPartition::new(name.clone(), entry.partition_index), result));
        }
    }
    let is_throttled = response.throttle_time_ms > 0 && partitions.is_empty();
    Ok(SessionFetched::Partitions { session_id: response.session_id, is_throttled, partitions })
}
