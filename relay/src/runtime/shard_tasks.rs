//! Runs a task for each shard that the group assigns to this relay.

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

pub struct Shards {
    context: Arc<ShardContext>,
    assigned: BTreeSet<i32>,
    running: BTreeMap<i32, CancellationToken>,
    tasks: JoinSet<(i32, Result<bool, OwnershipLost>)>,
    /// The group waits for this to be dropped before it moves the shards.
    revoked: Option<(BTreeSet<i32>, oneshot::Sender<()>)>,
}

impl Shards {
    pub fn new(context: Arc<ShardContext>) -> Self {
        Self { context, assigned: BTreeSet::new(), running: BTreeMap::new(), tasks: JoinSet::new(), revoked: None }
    }

    /// Returns only with a fault.
    pub async fn follow(&mut self, membership: &mut Membership) -> Problem {
        loop {
            tokio::select! {
                            change = membership.next() => match change {
                                Some(change) => self.handle_change(change),
                                None => return Problem::held(Reason::StateUnavailable, "the group's client has failed; restart the relay"),
                            },
                            Some(Ok((shard, end))) = self.tasks.join_next() => {
                                self.running.remove(&shard);
                                self.context.shard_table.update(|assigned| assigned.shards.remove(&shard));
                                match end {
                                    Ok(true) => {}
                                    Ok(false) => {
                                        tracing::warn!(shard, "let go before the target had answered, so the next owner copies some records again");
                                    }
                                    Err(lost) => {
            if let Some(fault) = lost.into_problem(&self.context.config.state_topic, shard) { return fault; }
                                        tracing::warn!(shard, "another relay has claimed the shard, or its transaction has timed out; stopped copying it, and rejoining");
                                        self.assigned.remove(&shard);
                                        self.context.shard_table.update(|assigned| assigned.joined = false);
                                        membership.rejoin();
                                    }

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
                // Someone may have added partitions to the state topic.
                shards.retain(|shard| *shard < config.spec.state.shards);
                if shards != self.assigned {
                    tracing::info!(?shards, "assigned shards");
                }
                self.assigned = shards;
                self.reconcile();
                self.context.shard_table.update(|assigned| (assigned.joined, assigned.membership) = (true, None));
            }
            Change::Revoked(shards, releasing) => {
                tracing::info!(?shards, "handing over shards");
                self.assigned.retain(|shard| !shards.contains(shard));
                self.revoked = Some((shards, releasing));
            }
            Change::Failed(error) => {
                let problem = Problem::failed(
                    Reason::StateUnavailable,
                    &format!("join the group {}", config.state_group),
                    &error,
                );
                shard_table.update(|assigned| {
                    assigned.membership = (error.is_denied() || !assigned.joined).then_some(problem)
                });
            }
        }
    }

    fn reconcile(&mut self) {
        self.running
            .iter()
            .filter(|(shard, _)| !self.assigned.contains(shard))
            .for_each(|(_, release)| release.cancel());
        for &shard in &self.assigned {
            self.running.entry(shard).or_insert_with(|| {
                let (context, release) = (self.context.clone(), CancellationToken::new());
                context.shard_table.update(|assigned| assigned.shards.insert(shard, Default::default()));
                let asked = release.clone();
                self.tasks.spawn(async move { (shard, driver::run(&context, shard, &asked).await) }.in_current_span());
                release
            });
        }
        self.revoked.take_if(|(shards, _)| !shards.iter().any(|shard| self.running.contains_key(shard)));
    }

    /// Stops every shard at once, with no last checkpoint.
    pub async fn abort(&mut self) {
        self.tasks.shutdown().await;
    }

    /// Returns whether every shard was let go cleanly.
    pub async fn release_all(mut self) -> bool {
        self.running.values().for_each(CancellationToken::cancel);
        let mut clean = true;
        while let Some(ended) = self.tasks.join_next().await {
            clean &= matches!(ended, Ok((_, Ok(true))));
        }
        clean
    }
}
