//! What both lanes run on. The batch lane sends each fetched batch on as it came, under a new header, where it can. The
//! record lane opens every batch and builds its own.
//!
//! One thread, the `worker`, runs a `flow` for each partition. A flow's `cursor` sifts what is fetched onto its `stage`,
//! which forwards each batch or has it made anew by `rebuild`: the `shaper` says what becomes of each record, and the
//! `packer` fills batches. The `window` of a `sink` sees each batch acknowledged, once and in order. Where flows share
//! target partitions, each sends one `deal` at a time.
//!
//! `source` and `target` gather all flows' needs into requests, to the brokers that each side's `directory` names.
//! `loans` decides whether a fetch's batches need to be copied out of it. A `party` is the flows that share a
//! transaction, and `dead_letters` takes what the target refuses.

mod cursor;
mod dead_letters;
mod deal;
mod directory;
mod flow;
mod flows;
mod loans;
mod packer;
mod party;
mod rebuild;
mod shaper;
mod shared;
mod sink;
mod source;
mod stage;
mod target;
mod window;
mod worker;

use std::{sync::Arc, thread};

use kampa_kafka::{
    Code, Error,
    wire::{Courier, Transactions},
};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use worker::{Command, Worker};

use super::{Assignment, CopyId, Report, StopMode};
use crate::{
    config::{BridgeConfig, lane::LaneDecision},
    model::{problem::Problem, rate_limiter::RateLimiter, side::ClusterIds},
};

/// It is told of the choice of lane, and of a change.
pub type Announce = Box<dyn Fn(LaneDecision) + Send>;

pub struct EngineHandle {
    /// A partition or a shard has at most three commands on their way, which bounds this queue. Closing it ends the thread.
    commands: mpsc::UnboundedSender<Command>,
}

impl EngineHandle {
    /// `clusters` are the source's and the target's ID, and `courier` is the target's.
    pub fn spawn(
        config: &BridgeConfig,
        ids: ClusterIds,
        courier: &Courier,
        throttle: Option<Arc<Mutex<RateLimiter>>>,
        announce: Announce,
    ) -> Result<Self, Problem> {
        // Nothing may fail once there is a runtime, which cannot be dropped inside another.
        let clusters = [&*ids.source, &*ids.target];
        let worker = Worker::new(config, clusters, courier, throttle, announce)?;
        let span = tracing::Span::current();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime =
            runtime.map_err(|error| Problem::invalid(Error::new(Code::CriticalSystemResource, error.to_string())))?;
        let (commands, inbox) = mpsc::unbounded_channel();
        thread::spawn(move || span.in_scope(|| runtime.block_on(worker.run(inbox))));
        Ok(Self { commands })
    }

    /// Starts copying a partition, in these transactions if there are any. The job sends reports, the last of which has
    /// an [`super::Ending`].
    pub fn start(
        &self,
        job: CopyId,
        assignment: Assignment,
        reports: mpsc::Sender<Report>,
        within: Option<Transactions>,
    ) {
        self.commands.send(Command::Start(job, Box::new(assignment), reports, within)).ok();
    }

    /// Asks a job to end. It may be asked again with more urgency, or after it has ended.
    pub fn stop(&self, job: CopyId, urgency: StopMode) {
        self.commands.send(Command::Stop(job, urgency)).ok();
    }

    /// Lets a job write with the producer ID that it has reported.
    pub fn admit_producer(&self, job: CopyId, producer: i64) {
        self.commands.send(Command::AdmitProducer(job, producer)).ok();
    }

    /// Has the jobs write no more in the open transaction. It ends once they have reported all that they wrote there.
    pub fn pause(&self, transactions: &Transactions) -> impl Future<Output = ()> + use<> {
        let (reply, paused) = oneshot::channel();
        self.commands.send(Command::Pause(transactions.clone(), reply)).ok();
        async {
            if paused.await.is_err() {
                std::future::pending().await
            }
        }
    }

    /// The transaction is committed, so the jobs may write in the next.
    pub fn resume(&self, transactions: &Transactions) {
        self.commands.send(Command::Resume(transactions.producer())).ok();
    }
}

/// Names one request, so that a late answer is not taken for a later request's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

impl Ticket {
    fn issue(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// Why a flow cannot go on.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Halt {
    End(super::Ending),
    /// Only the record lane can do this.
    Obstacle(String),
}
