//! Questions to a cluster about its topics, and changes to them.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, Mutex, OnceLock, PoisonError},
    thread,
    time::{Duration, Instant},
};

use kampa_crds::properties::Scope;

use crate::{
    client::{
        RetryingClient, Scan,
        native::{Client, admin as native},
    },
    config::ClusterConfig,
    error::{Code, Error, PerTopic},
    types::{
        ClusterInfo, ConfigChanges, LogRange, NewTopic, OffsetSpec, Replication, TopicConfig, TopicId,
        TopicIdPartition, TopicInfo, TopicPartition,
    },
    wire::Options,
};

/// How long a question may take. Two in a row still fit the 20 s in which status names an unreachable cluster.
pub(crate) const QUESTION: Duration = Duration::from_secs(6);
/// How long a change may take.
pub(crate) const CHANGE: Duration = Duration::from_secs(20);
const RETRY_BACKOFF: Duration = Duration::from_millis(100);

/// An admin client. Every call ends within a few seconds, answered or not.
#[derive(Clone)]
pub struct Admin {
    client: Arc<Mutex<Arc<Client>>>,
    connection: Arc<ClusterConfig>,
    /// Made when it is first needed, on the runtime of that time.
    courier: Arc<OnceLock<Result<RetryingClient, Error>>>,
}

impl Admin {
    pub fn new(connection: &ClusterConfig) -> Result<Self, Error> {
        Ok(Self {
            client: Arc::new(connect(connection)?.into()),
            connection: Arc::new(connection.clone()),
            courier: Arc::default(),
        })
    }

    /// Where TLS or signing in is what fails, the error says how.
    pub async fn cluster(&self) -> Result<ClusterInfo, Error> {
        // librdkafka only times out, and tells why in log lines. So a question that is slow gets a second opinion.
        let connection = self.connection.clone();
        let examination = tokio::spawn(tokio::time::timeout(QUESTION, async move {
            tokio::time::sleep(QUESTION / 6).await;
            super::probe::refusal(&connection).await
        }));
        let answer =
            self.call_any_cluster(|client| with_retries(|timeout| native::describe_cluster(client, timeout))).await;
        let Err(error) = answer else {
            examination.abort();
            return answer;
        };
        self.heal(&error).await;
        Err(examination.await.ok().and_then(|found| found.ok()?).unwrap_or(error))
    }

    /// The names of all topics that the principal may see.
    pub async fn topic_names(&self) -> Result<Vec<String>, Error> {
        self.courier()?.topic_names().await
    }

    /// Describes topics. One that does not exist has [`Code::UnknownTopicOrPartition`], and is not created.
    pub async fn topics(&self, names: Vec<String>) -> Result<PerTopic<TopicInfo>, Error> {
        if names.is_empty() {
            return Ok(PerTopic::new());
        }
        self.courier()?.topics(names.into_iter().map(Into::into).collect()).await
    }

    /// It fails for a partition without a leader.
    pub async fn replication(&self, partition: &TopicPartition) -> Result<Replication, Error> {
        self.courier()?.replication(partition).await
    }

    /// One topic, if it exists.
    pub async fn topic(&self, name: &str) -> Result<Option<TopicInfo>, Error> {
        match self.topics(vec![name.into()]).await?.remove(name) {
            Some(Err(error)) if error.code == Code::UnknownTopicOrPartition => Ok(None),
            found => found.transpose(),
        }
    }

    /// All partitions of these topics. A topic that does not exist has none; any other error fails the call.
    pub async fn existing_partitions(&self, names: Vec<String>) -> Result<Vec<TopicPartition>, Error> {
        let mut partitions = Vec::new();
        for (name, topic) in self.topics(names).await? {
            let count = match topic {
                Err(error) if error.code == Code::UnknownTopicOrPartition => 0,
                topic => topic?.leaders.len() as i32,
            };
            partitions.extend((0..count).map(|partition| TopicPartition::new(name.as_str(), partition)));
        }
        Ok(partitions)
    }

    pub async fn topic_configs(&self, names: Vec<String>) -> Result<PerTopic<TopicConfig>, Error> {
        self.each(names, |client, names| with_retries(|timeout| native::describe_configs(client, names, timeout))).await
    }

    /// Changes these configs of each topic, and no others.
    pub async fn alter_configs(&self, changes: Vec<(String, ConfigChanges)>) -> Result<PerTopic<()>, Error> {
        self.each(changes, |client, changes| native::alter_configs(client, changes, CHANGE)).await
    }

    pub async fn create_topics(&self, topics: Vec<NewTopic>) -> Result<PerTopic<()>, Error> {
        self.each(topics, |client, topics| native::create_topics(client, topics, false, CHANGE)).await
    }

    /// Tells what would come of creating these topics, and creates none.
    pub async fn validate_topics(&self, topics: Vec<NewTopic>) -> Result<PerTopic<()>, Error> {
        self.each(topics, |client, topics| native::create_topics(client, topics, true, CHANGE)).await
    }

    /// Creates one topic, unless someone else has.
    pub async fn ensure_topic(&self, topic: NewTopic) -> Result<(), Error> {
        match self.create_topics(vec![topic]).await?.into_values().next() {
            Some(Err(error)) if error.code != Code::TopicAlreadyExists => Err(error),
            _ => Ok(()),
        }
    }

    /// Raises each topic's partition count to the given total.
    pub async fn add_partitions(&self, totals: Vec<(String, usize)>) -> Result<PerTopic<()>, Error> {
        self.each(totals, |client, totals| native::create_partitions(client, totals, CHANGE)).await
    }

    /// One edge of each partition. A leader that does not answer fails the whole call, so ask one leader at a time.
    pub async fn offsets(
        &self,
        partitions: Vec<TopicPartition>,
        edge: OffsetSpec,
    ) -> Result<BTreeMap<TopicPartition, Result<i64, Error>>, Error> {
        let found = self.courier()?.offsets(partitions.into_iter().collect(), &[edge]).await?;
        if let Some(error) = found.values().find_map(|offsets| offsets.as_ref().err().filter(|it| it.is_unanswered())) {
            return Err(error.clone());
        }
        Ok(found.into_iter().map(|(name, offsets)| (name, offsets.map(|(_, offsets)| offsets[0]))).collect())
    }

    /// Each partition's log up to this `end`. A leader that does not answer fails only its own partitions.
    pub async fn log_ranges(
        &self,
        partitions: Vec<TopicPartition>,
        end: OffsetSpec,
    ) -> Result<BTreeMap<TopicPartition, Result<LogRange, Error>>, Error> {
        let found = self.courier()?.offsets(partitions.into_iter().collect(), &[OffsetSpec::Start, end]).await?;
        let range = |(topic, ends): (TopicId, Vec<i64>)| LogRange { topic, start: ends[0], end: ends[1].max(ends[0]) };
        Ok(found.into_iter().map(|(name, offsets)| (name, offsets.map(range))).collect())
    }

    /// Which producers wrote these offsets. It needs the right to read the topic.
    pub async fn scan(&self, place: &TopicIdPartition, offsets: Range<i64>) -> Result<Scan, Error> {
        self.courier()?.scan(place, offsets).await
    }

    /// The bytes on disk of those partitions that the brokers tell of.
    pub async fn sizes(&self, partitions: &[TopicPartition]) -> Result<BTreeMap<TopicPartition, u64>, Error> {
        self.courier()?.sizes(partitions).await
    }

    /// Makes a call about a list, in parts that keep each request and its answer small.
    pub(crate) async fn each<I, K, V>(
        &self,
        items: Vec<I>,
        call: impl Fn(&Arc<Client>, &[I]) -> Result<Vec<(K, V)>, Error> + Send + 'static,
    ) -> Result<BTreeMap<K, V>, Error>
    where
        I: Send + 'static,
        K: Ord + Send + 'static,
        V: Send + 'static,
    {
        self.call(move |client| {
            items.chunks(500).try_fold(BTreeMap::new(), |mut answers, part| {
                answers.extend(call(client, part)?);
                Ok(answers)
            })
        })
        .await
    }

    pub(crate) fn courier(&self) -> Result<RetryingClient, Error> {
        self.courier.get_or_init(|| Options::new(&self.connection, Scope::All).map(RetryingClient::new)).clone()
    }

    /// Replaces the client after a timeout, since librdkafka keeps asking a frozen broker for a minute.
    async fn heal(&self, error: &Error) {
        if error.code == Code::OperationTimedOut {
            let Self { client, connection, .. } = self.clone();
            // Closing a client waits for its threads.
            let replace = self.call_any_cluster(move |_| {
                *client.lock().unwrap_or_else(PoisonError::into_inner) = connect(&connection)?;
                Ok(())
            });
            replace.await.ok();
        }
    }

    /// Makes a call through librdkafka, unless that has come to talk to another cluster than the expected one.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Arc<Client>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let connection = self.connection.clone();
        self.call_any_cluster(move |client| {
            let check = || connection.cluster.check_id(connection.addresses(), client.cluster_id().as_deref());
            check()?;
            let answer = call(client);
            check().and(answer)
        })
        .await
    }

    async fn call_any_cluster<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Arc<Client>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let client = self.client.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let outcome = tokio::task::spawn_blocking(move || {
            let outcome = call(&client);
            client.serve(|_| {});
            // "Timed out" says less than the connection failure behind it.
            match (outcome, client.last_failure()) {
                (Err(error), Some(cause)) if is_silence(error.code) => Err(Error::new(error.code, cause)),
                (Ok(answer), _) => {
                    client.forget_failure();
                    Ok(answer)
                }
                (Err(error), _) => Err(error),
            }
        });
        outcome.await.map_err(|error| Error::new(Code::Fail, error.to_string()))?
    }
}

/// Makes a request that changes nothing, and repeats it within [`QUESTION`] if its connection closes before the answer.
///
/// librdkafka sends an admin request only once, but a healthy broker closes connections too: when it is restarted, and when
/// a request arrives just after the connection's SASL session has expired (KIP-368).
pub(crate) fn with_retries<T>(request: impl Fn(Duration) -> Result<T, Error>) -> Result<T, Error> {
    let deadline = Instant::now() + QUESTION;
    let time_left = || deadline.saturating_duration_since(Instant::now());
    loop {
        match request(time_left()) {
            // After the backoff, at least as much time again must be left for the request.
            Err(error) if is_disconnect(error.code) && time_left() > 2 * RETRY_BACKOFF => {
                thread::sleep(RETRY_BACKOFF);
            }
            outcome => return outcome,
        }
    }
}

fn connect(connection: &ClusterConfig) -> Result<Arc<Client>, Error> {
    Client::new(connection, Scope::All, &[])
}

/// `DestroyBroker` is what a request in flight gets when librdkafka drops a broker that has left the cluster's metadata.
fn is_disconnect(code: Code) -> bool {
    matches!(code, Code::BrokerTransportFailure | Code::DestroyBroker)
}

fn is_silence(code: Code) -> bool {
    is_disconnect(code) || matches!(code, Code::OperationTimedOut | Code::AllBrokersDown)
}
