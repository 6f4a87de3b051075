//! Gives another task, such as an HTTP handler, a fresh snapshot of a relay.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::status::{BridgeDetails, GroupReport};
use tokio::sync::{Notify, watch};

use super::{Snapshot, group_reports};
use crate::shard::handle::OwnerHandles;

/// Looks at a relay from another task.
#[derive(Clone)]
pub struct Viewer {
    pub(super) owners: OwnerHandles,
    /// Asks the reporter for a snapshot before it is due.
    pub(super) snapshot_wanted: Arc<Notify>,
    pub(super) snapshots: watch::Receiver<Arc<Snapshot>>,
}

impl Viewer {
    pub(crate) fn snapshots(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.snapshots.clone()
    }

    /// A snapshot that is no older than this call, or the last one of a relay that has stopped. So whoever has seen
    /// what a relay did is never told of the time before.
    pub async fn now(&self) -> Arc<Snapshot> {
        let (asked_at, mut snapshots) = (Instant::now(), self.snapshots.clone());
        self.snapshot_wanted.notify_one();
        snapshots.wait_for(|snapshot| snapshot.taken_at >= asked_at).await.ok();
        self.snapshots.borrow().clone()
    }

    /// The partitions and the groups. It has no groups if a shard's owner is too busy to tell.
    pub async fn details(&self) -> BridgeDetails {
        let groups = self.owners.visit(|owner| {
            let cutovers = owner.cutovers();
            group_reports(owner.checkpoints().map(|(name, it)| (it, cutovers.of(&name.topic).is_some())))
        });
        let (snapshot, groups) = tokio::join!(self.now(), tokio::time::timeout(Duration::from_secs(1), groups));
        BridgeDetails {
            name: snapshot.report.name.clone(),
            status: snapshot.report.status.clone(),
            partitions: snapshot.partitions(),
            groups: GroupReport::sum(groups.into_iter().flatten().flatten()),
        }
    }
}
