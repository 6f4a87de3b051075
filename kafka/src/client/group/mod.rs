//! Requests about many groups at once. Each coordinator has its own deadline, and each group its own result.
//!
//! librdkafka's admin calls for these end the process when a coordinator moves, and its listing drops the types of group
//! that it does not know.

mod commits;
mod list;
mod members;
mod streams;

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::{StreamExt, future::join_all, stream};
use kafka_protocol::messages::GroupId;
use tokio::time::{Instant, timeout_at};

use super::coordinator::Kind;
use crate::{
    client::{RetryingClient, admin::QUESTION},
    error::{Code, Error, PerGroup},
    wire::{Brokers, Options, Purpose, check, connection::BrokerConnection},
};

/// How many requests one coordinator has in flight.
const IN_FLIGHT: usize = 256;
/// The most connections to one coordinator, and the fewest requests that are worth one. A broker takes one request at a
/// time from each, and answers a commit only when it is replicated.
const CONNECTIONS: usize = 8;
const REQUESTS_PER_CONNECTION: usize = 50;
/// How long a coordinator may take over all its requests: this long, and more for each.
const TIMEOUT: Duration = Duration::from_secs(20);
const TIMEOUT_PER_REQUEST: Duration = Duration::from_millis(200);

/// One kind of request to a group coordinator.
trait GroupRequest: Sync {
    type Answer: Send;
    /// How many groups one request carries.
    const GROUPS: usize = 100;
    /// Whether it may be sent again when it may have arrived before.
    const IS_REPEATABLE: bool = true;

    fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> impl Future<Output = Result<PerGroup<Self::Answer>, Error>> + Send;
}

impl RetryingClient {
    async fn ask_coordinators<R: GroupRequest>(&self, request: &R, mut pending: Vec<String>) -> PerGroup<R::Answer> {
        let (mut answers, mut tries) = (PerGroup::new(), self.tries(QUESTION));
        while !pending.is_empty() {
            let mut by_coordinator: BTreeMap<Arc<str>, Vec<String>> = BTreeMap::new();
            let mut outcomes = Vec::new();
            for (group, found) in self.find_coordinators(Kind::Group, std::mem::take(&mut pending)).await {
                match found {
                    Ok(address) => by_coordinator.entry(address).or_default().push(group),
                    Err(error) => outcomes.push((group, error.is_retriable(), Err(error))),
                }
            }
            let calls =
                by_coordinator.into_iter().map(|(address, groups)| self.ask_coordinator(request, address, groups));
            for (group, answer) in join_all(calls).await.into_iter().flatten() {
                let is_retriable = answer
                    .as_ref()
                    .is_err_and(|error| error.is_retriable() && (R::IS_REPEATABLE || !error.is_in_doubt()));
                if answer.as_ref().is_err_and(|error| error.is_retriable() || error.refusal.is_some()) {
                    self.forget_coordinator(Kind::Group, &group);
                }
                outcomes.push((group, is_retriable, answer));
            }
            for (group, is_retriable, answer) in outcomes {
                if is_retriable {
                    pending.push(group.clone());
                }
                answers.insert(group, answer);
            }
            if pending.is_empty() || !tries.pause().await {
                break;
            }
            self.with(Brokers::shuffle);
        }
        answers
    }

    async fn ask_coordinator<R: GroupRequest>(
        &self,
        request: &R,
        address: Arc<str>,
        groups: Vec<String>,
    ) -> Vec<(String, Result<R::Answer, Error>)> {
        let parts: Vec<Vec<String>> = groups.chunks(R::GROUPS).map(<[String]>::to_vec).collect();
        let connections = parts.len().div_ceil(REQUESTS_PER_CONNECTION).clamp(1, CONNECTIONS);
        let deadline = Instant::now() + TIMEOUT + TIMEOUT_PER_REQUEST * parts.len() as u32;
        // Once the coordinator is found to be away, the requests that are left are not sent.
        let (outage, options) = (OnceLock::<Error>::new(), self.options());
        let (outage, options, address) = (&outage, &options, &address);
        let calls = parts.into_iter().enumerate().map(|(index, part)| async move {
            let mut answers = match outage.get() {
                Some(cause) => Err(cause.clone().into_not_sent()),
                None => {
                    let purpose = Purpose::Coordinator(index % connections);
                    let channel = self.with(|brokers| brokers.open(address.clone(), purpose).clone());
                    let silence = || {
                        Error::in_doubt(Code::OperationTimedOut, format!("its coordinator {address} does not answer"))
                    };
                    timeout_at(deadline, request.send(channel, options, &part)).await.unwrap_or_else(|_| Err(silence()))
                }
            };
            if let Err(error) = &answers
                && error.is_unanswered()
            {
                outage.get_or_init(|| error.clone());
            }
            let left_out = || Err(Error::new(Code::BadMessage, "the coordinator left it out of its answer"));
            let with_answer = |group: String| {
                let answer = match &mut answers {
                    Ok(answers) => answers.remove(&group).unwrap_or_else(left_out),
                    Err(error) => Err(error.clone()),
                };
                (group, answer)
            };
            part.into_iter().map(with_answer).collect::<Vec<_>>()
        });
        let calls: Vec<_> = calls.collect();
        stream::iter(calls).buffer_unordered(IN_FLIGHT).concat().await
    }
}

/// A group's name on the cluster.
fn group_id(options: &Options, name: &str) -> GroupId {
    GroupId(options.prefix.add(name).into())
}

/// One entry of a [`PerGroup`], unless the group is another tenant's. `read` is called only if there is no error.
fn entry<T>(
    options: &Options,
    id: &GroupId,
    error_code: i16,
    read: impl FnOnce() -> Result<T, Error>,
) -> Option<(String, Result<T, Error>)> {
    Some((options.prefix.strip(id)?.to_owned(), check(error_code, None).and_then(|()| read())))
}

fn absent_is_empty<T: Default>(answer: Result<T, Error>) -> Result<T, Error> {
    answer.or_else(|error| if error.code == Code::GroupIdNotFound { Ok(T::default()) } else { Err(error) })
}
