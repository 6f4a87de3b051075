//! Gives another task, such as an HTTP handler, a fresh snapshot of a relay. It wakes the reporter and reads from the
//! shards' owners, and changes nothing.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::status::{BridgeDetails, GroupReport};
use tokio::sync::{Notify, watch};

use super::{groups::group_reports, snapshot::Snapshot};
use crate::shard::handle::OwnerHandles;

/// How long the shards' owners may take to report their groups.
const GROUPS_TIMEOUT: Duration = Duration::from_secs(1);

/// A handle with which another task reads a relay's status.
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

    /// A snapshot that is no older than this call, or the last one of a relay that has stopped. So a caller that has
    /// seen the relay do something never gets a status from before that.
    pub async fn now(&self) -> Arc<Snapshot> {
        let asked_at = Instant::now();
        let mut snapshots = self.snapshots.clone();
        self.snapshot_wanted.notify_one();
        snapshots.wait_for(|snapshot| snapshot.taken_at >= asked_at).await.ok();
        self.snapshots.borrow().clone()
    }

    /// The status with each partition and each group. The groups are left out if a shard's owner is too busy to answer
    /// within a second.
    pub async fn details(&self) -> BridgeDetails {
        let groups = self.owners.visit(|owner| {
            let cutovers = owner.cutovers();
            group_reports(owner.checkpoints(), |name| cutovers.of(&name.topic).is_some())
        });
        let (snapshot, groups) = tokio::join!(self.now(), tokio::time::timeout(GROUPS_TIMEOUT, groups));
        BridgeDetails {
            name: snapshot.report.name.clone(),
            status: snapshot.report.status.clone(),
            partitions: snapshot.partitions(),
            groups: GroupReport::sum(groups.unwrap_or_default().into_iter().flatten()),
        }
    }
}

// Released code may rely on these, which the type had by itself while it used the standard library's locks.
impl std::panic::UnwindSafe for Viewer {}
impl std::panic::RefUnwindSafe for Viewer {}
