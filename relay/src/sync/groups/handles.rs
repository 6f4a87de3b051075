//! What a round of group sync needs from outside, as traits. The relay implements them here with [`Admin`] and
//! [`OwnerHandles`], and the simulation implements them with its models.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use kampa_kafka::{Admin, Code, Commits, Error, GroupList, Members, PerGroup};
use parking_lot::Mutex;

use crate::{
    cluster::{probe::Probe, topology_feed::TopologyFeed},
    config::{BridgeConfig, internal_topics::InternalTopic},
    model::clock::Now,
    shard::{handle::OwnerHandles, owner::Owner, table::ShardTable},
    sync::{mirror_maker::Message, round::SyncResults},
};

/// How long a round waits for the relays' own coordinator, which it can do without.
const MEMBER_RACKS_TIMEOUT: Duration = Duration::from_secs(3);

/// Everything that a round may touch.
pub struct GroupHandles<'a, A, O, P> {
    pub config: &'a Arc<BridgeConfig>,
    pub source: &'a A,
    pub target: &'a A,
    pub owners: &'a O,
    pub publisher: &'a P,
    pub clock: Arc<dyn Clock>,
    pub source_probe: &'a Probe,
    pub topology_feed: &'a TopologyFeed,
    pub shard_table: &'a ShardTable,
    pub results: &'a Mutex<SyncResults>,
}

/// The requests about groups that a round sends to a cluster. Each means what [`Admin`]'s method of that name does.
pub trait GroupAdmin: Sync {
    fn list_groups(&self) -> impl Future<Output = Result<GroupList, Error>> + Send;
    fn members(&self, groups: Vec<String>) -> impl Future<Output = Result<PerGroup<Members>, Error>> + Send;
    fn member_racks(&self, group: &str) -> impl Future<Output = Result<Vec<Option<String>>, Error>> + Send;
    fn share_group_topics(
        &self,
        groups: Vec<String>,
    ) -> impl Future<Output = Result<PerGroup<BTreeSet<String>>, Error>> + Send;
    fn commits(&self, groups: Vec<String>) -> impl Future<Output = Result<PerGroup<Commits>, Error>> + Send;
    fn check_coordinators(&self, groups: Vec<String>) -> impl Future<Output = PerGroup<()>> + Send;
    fn commit(&self, commits: Vec<(String, Commits)>) -> impl Future<Output = Result<PerGroup<()>, Error>> + Send;
}

/// Reaches the owners of this relay's shards. Each method means what [`OwnerHandles`]' method of that name does.
pub trait OwnerAccess: Sync {
    fn visit<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> impl Future<Output = Vec<T>> + Send;

    fn visit_and_store<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> impl Future<Output = Vec<T>> + Send;
}

/// Writes group checkpoints in MirrorMaker 2's format to the target.
pub trait CheckpointPublisher: Sync {
    /// Whether the last write succeeded, so that only changes need to be written.
    fn is_up_to_date(&self) -> impl Future<Output = bool> + Send;
    fn publish(&self, topic: InternalTopic<'_>, messages: &[Message])
    -> impl Future<Output = Result<(), Error>> + Send;
}

/// Tells the time. A visit reads it too, on its owner's task.
pub trait Clock: Send + Sync {
    fn now(&self) -> Now;
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Now {
        Now::read()
    }
}

impl GroupAdmin for Admin {
    async fn list_groups(&self) -> Result<GroupList, Error> {
        Admin::list_groups(self).await
    }

    async fn members(&self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        Admin::members(self, groups).await
    }

    async fn member_racks(&self, group: &str) -> Result<Vec<Option<String>>, Error> {
        let answer = tokio::time::timeout(MEMBER_RACKS_TIMEOUT, Admin::member_racks(self, group)).await;
        answer.unwrap_or_else(|_| Err(Error::in_doubt(Code::OperationTimedOut, "its coordinator does not answer")))
    }

    async fn share_group_topics(&self, groups: Vec<String>) -> Result<PerGroup<BTreeSet<String>>, Error> {
        Admin::share_group_topics(self, groups).await
    }

    async fn commits(&self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        Admin::commits(self, groups).await
    }

    async fn check_coordinators(&self, groups: Vec<String>) -> PerGroup<()> {
        Admin::check_coordinators(self, groups).await
    }

    async fn commit(&self, commits: Vec<(String, Commits)>) -> Result<PerGroup<()>, Error> {
        Admin::commit(self, commits).await
    }
}

impl OwnerAccess for OwnerHandles {
    async fn visit<T: Send + 'static>(&self, visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static) -> Vec<T> {
        OwnerHandles::visit(self, visit).await
    }

    async fn visit_and_store<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> Vec<T> {
        OwnerHandles::visit_and_store(self, visit).await
    }
}
