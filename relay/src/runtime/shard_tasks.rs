//! Keeps one task running for each shard that the relays' group assigns to this relay. It follows the group's
//! rebalances, and adds and removes the entries of the shard table.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use kampa_crds::Reason;
use tokio::{sync::oneshot, task::JoinSet};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::{
    model::problem::Problem,
    shard::{
        context::ShardContext,
        driver,
        membership::{Change, Membership},
    },
    state::ownership_lost::OwnershipLost,
};

pub struct ShardTasks {
    context: Arc<ShardContext>,
    assigned: BTreeSet<i32>,
    /// The shards that have a task, each with the token that asks the task to release its shard.
    running: BTreeMap<i32, CancellationToken>,
    tasks: JoinSet<ShardExit>,
    revocation: Option<Revocation>,
}

/// How a shard's task ended.
struct ShardExit {
    shard: i32,
    /// `Ok` if the shard was released on request, with whether the target had acknowledged everything by then.
    outcome: Result<bool, OwnershipLost>,
}

/// Shards that the group has revoked, and whose tasks have not all ended.
struct Revocation {
    shards: BTreeSet<i32>,
    /// The rebalance waits until this sender is dropped.
    _rebalance_guard: oneshot::Sender<()>,
}

impl ShardTasks {
    pub fn new(context: Arc<ShardContext>) -> Self {
        Self { context, assigned: BTreeSet::new(), running: BTreeMap::new(), tasks: JoinSet::new(), revocation: None }
    }

    /// Starts and stops tasks as the assignment changes. Returns only with a fault.
    pub async fn follow_assignment(&mut self, membership: &mut Membership) -> Problem {
        loop {
            tokio::select! {
                change = membership.next() => match change {
                    Some(change) => self.handle_change(change),
                    None => {
                        let message = "the group's client has failed; restart the relay";
                        return Problem::held(Reason::StateUnavailable, message);
                    }
                },
                Some(Ok(exit)) = self.tasks.join_next() => {
                    if let Err(fault) = self.handle_exit(exit, membership) {
                        return fault;
                    }
                }
            }
            self.reconcile();
        }
    }

    fn handle_change(&mut self, change: Change) {
        let ShardContext { config, shard_table, .. } = &*self.context;
        match change {
            Change::Assigned(mut shards) => {
                // Someone may have added partitions to the state topic, and those are not shards.
                shards.retain(|shard| *shard < config.spec.state.shards);
                if shards != self.assigned {
                    tracing::info!(?shards, "assigned shards");
                }
                self.assigned = shards;
                // The shards enter the table before `joined` is set, or the relay would look settled without them.
                self.reconcile();
                self.context.shard_table.update(|assigned| {
                    assigned.joined = true;
                    assigned.membership_problem = None;
                });
            }
            Change::Revoked(shards, rebalance_guard) => {
                tracing::info!(?shards, "handing over shards");
                self.assigned.retain(|shard| !shards.contains(shard));
                self.revocation = Some(Revocation { shards, _rebalance_guard: rebalance_guard });
            }
            Change::Failed(error) => {
                let doing = format!("join the group {}", config.state_group);
                let problem = Problem::failed(Reason::StateUnavailable, &doing, &error);
                // Once the relay has joined, only a missing ACL is reported, since the client retries other errors.
                shard_table.update(|assigned| {
                    assigned.membership_problem =
                        if error.is_denied() || !assigned.joined { Some(problem) } else { None };
                });
            }
        }
    }

    /// Fails if the reason why the task ended stops the whole relay.
    fn handle_exit(&mut self, exit: ShardExit, membership: &mut Membership) -> Result<(), Problem> {
        let ShardExit { shard, outcome } = exit;
        self.running.remove(&shard);
        self.context.shard_table.update(|assigned| assigned.shards.remove(&shard));
        match outcome {
            Ok(true) => {}
            Ok(false) => {
                tracing::warn!(
                    shard,
                    "released the shard before the target had answered, so the next owner copies some records again"
                );
            }
            Err(lost) => {
                if let Some(fault) = lost.into_problem(&self.context.config.state_topic, shard) {
                    return Err(fault);
                }
                tracing::warn!(
                    shard,
                    "another relay has claimed the shard, or its transaction has timed out; stopped copying it, and \
                     rejoining"
                );
                self.assigned.remove(&shard);
                self.context.shard_table.update(|assigned| assigned.joined = false);
                membership.rejoin();
            }
        }
        Ok(())
    }

    /// Brings the tasks in line with the assignment, and lets a rebalance go on once its revoked shards are released.
    fn reconcile(&mut self) {
        for (shard, release) in &self.running {
            if !self.assigned.contains(shard) {
                release.cancel();
            }
        }
        for &shard in &self.assigned {
            if self.running.contains_key(&shard) {
                continue;
            }
            let context = self.context.clone();
            let release = CancellationToken::new();
            self.running.insert(shard, release.clone());
            context.shard_table.update(|assigned| assigned.shards.insert(shard, Default::default()));
            let task = async move { ShardExit { shard, outcome: driver::run(&context, shard, &release).await } };
            self.tasks.spawn(task.in_current_span());
        }
        if let Some(revocation) = &self.revocation
            && !revocation.shards.iter().any(|shard| self.running.contains_key(shard))
        {
            self.revocation = None;
        }
    }

    /// Stops every shard at once, with no last checkpoint.
    pub async fn abort(&mut self) {
        self.tasks.shutdown().await;
    }

    /// Releases every shard. Returns whether the target had acknowledged everything for all of them.
    pub async fn release_all(mut self) -> bool {
        for release in self.running.values() {
            release.cancel();
        }
        let mut clean = true;
        while let Some(exit) = self.tasks.join_next().await {
            if !matches!(exit, Ok(ShardExit { outcome: Ok(true), .. })) {
                clean = false;
            }
        }
        clean
    }
}
