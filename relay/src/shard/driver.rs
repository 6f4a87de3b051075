//! Does the I/O of one shard's owner.

use std::{
    collections::BTreeMap,
    convert::Infallible,
    time::{Duration, Instant},
};

use futures::{
    StreamExt,
    future::{BoxFuture, FutureExt, pending},
    stream::FuturesUnordered,
};
use kampa_crds::timers;
use kampa_kafka::{Error, TopicPartition};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{
    command::Command, context::ShardContext, handle::Reply, inputs::OwnerInputs, owner::Owner, requests,
    requests::Answer, view::ShardView,
};
use crate::{
    engine::{CopyId, Report},
    model::clock::Now,
    state::{
        claim::claim,
        log::{Read, Tail},
        ownership_lost::OwnershipLost,
        topic, writer,
        writer::StateWriter,
    },
};

const TICK: Duration = Duration::from_millis(200);

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(5);

/// Owns the shard until `release` is cancelled. Returns whether the next owner will copy nothing again.
pub async fn run(context: &ShardContext, shard: i32, release: &CancellationToken) -> Result<bool, OwnershipLost> {
    let (mut view, mut failures) = (ShardView::default(), 0);
    loop {
        context.shard_table.update(|assigned| assigned.shards.insert(shard, view));
        let claimed = release.run_until_cancelled(async {
            let writer = StateWriter::open(&context.config, &context.log, &context.courier, shard).await?;
            let claimed = claim(&writer, context.config.spec.state.shards).await?;
            // What the last owner left open would keep readers waiting until it timed out.
            if claimed.1.follows_transactions && writer.transactions().is_none() {
                writer::fence(&context.config, &context.courier, shard).await.ok();
            }
            Ok((writer, claimed))
        });
        let claimed = tokio::select! {
            claimed = claimed => claimed,
            never = report_slow_claim(context, shard) => match never {},
        };
        let end = match claimed {
            None => Ok(true),
            Some(Ok((writer, (ownership, state, tail)))) => {
                let claimed_at = Instant::now();
                let owner = Owner::new(shard, ownership, state, context.counters.clone(), Now::read());
                let end = Driver::new(context, shard, owner, &writer).run(tail, release).await;
                // A claim can succeed each time, and the first commit fail.
                failures *= u32::from(claimed_at.elapsed() < 2 * LAST_RETRY);
                match end {
                    Err(Stop::Disowned(disowned)) => Err(disowned),
                    Err(Stop::Unwritten(error)) => {
                        release.run_until_cancelled(writer.disown(&error)).await.map_or(Ok(false), Err)
                    }
                    Ok(clean) => Ok(clean),
                }
            }
            Some(Err(disowned)) => Err(disowned),
        };
        let Err(OwnershipLost::Interrupted(problem)) = end else { return end };
        (view, failures) = (ShardView { problem: Some(problem), ..ShardView::default() }, failures + 1);
        context.shard_table.update(|assigned| assigned.shards.insert(shard, view.clone()));
        let pause = tokio::time::sleep(context.config.backoff(FIRST_RETRY, LAST_RETRY).after(failures));
        if release.run_until_cancelled(pause).await.is_none() {
            return Ok(false);
        }
    }
}

async fn report_slow_claim(context: &ShardContext, shard: i32) -> Infallible {
    tokio::time::sleep(timers::SLOW_CHECKPOINT.period()).await;
    tokio::time::sleep(context.quotas.target.allowance(Instant::now())).await;
    let problem = topic::unwritable(&context.config.state_topic, shard, "claim");
    context.shard_table.update(|assigned| {
        assigned.shards.entry(shard).or_default().problem.get_or_insert(problem);
    });
    pending().await
}

/// Why a driver has stopped early. Its jobs have ended by the time that anyone asks what a failed write means.
enum Stop {
    Disowned(OwnershipLost),
    Unwritten(Error),
}

struct Driver<'a> {
    context: &'a ShardContext,
    shard: i32,
    owner: Owner,
    writer: &'a StateWriter<'a>,
    jobs: BTreeMap<TopicPartition, CopyId>,
    /// Dropping the receiver ends every job at once.
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    pause: BoxFuture<'static, ()>,
    write: BoxFuture<'static, Result<Option<i64>, Error>>,
    requests: FuturesUnordered<BoxFuture<'a, Answer>>,
    /// The replies to visits whose changes are not stored yet.
    replies: Vec<Reply>,
}

impl<'a> Driver<'a> {
    fn new(context: &'a ShardContext, shard: i32, owner: Owner, writer: &'a StateWriter<'a>) -> Self {
        Self {
            context,
            shard,
            owner,
            writer,
            jobs: BTreeMap::new(),
            reports: mpsc::channel(1024),
            pause: pending().boxed(),
            write: pending().boxed(),
            requests: FuturesUnordered::new(),
            replies: Vec::new(),
        }
    }

    async fn run(mut self, mut tail: Tail, release: &CancellationToken) -> Result<bool, Stop> {
        let (context, writer, topic) = (self.context, self.writer, &self.context.config.state_topic);
        let mut spoiled = std::pin::pin!(writer.spoiled());
        let mut visits = context.owners.admit(self.shard);
        self.decide();
        // There may be topics and groups that this relay is now the one to look after.
        context.topology_feed.request_refresh();
        context.refresh.send();
        let mut topology = context.topology_feed.subscribe();
        topology.mark_changed();
        let (mut source, mut target) =
            (context.source_marks.latest.subscribe(), context.target_marks.latest.subscribe());
        let mut tick = tokio::time::interval(TICK.min(context.config.spec.tuning.checkpoint_interval.0));
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut reports = Vec::new();
        loop {
            // Whether there is something to decide. Progress alone waits for the tick.
            let decide = tokio::select! {
                read = tail.next() => match read {
                    Read::Entry(entry) => self.owner.handle_state_entry(&entry).map(|()| self.is_awaited()),
                    Read::End(offset) => {
                        self.owner.handle_state_end(offset);
                        Ok(self.is_awaited())
                    }
                    Read::Failed(error) => return Err(Stop::Disowned(OwnershipLost::from_error(topic, "read", &error))),
                },
                written = &mut self.write => {
                    self.write = pending().boxed();
                    let offset = written.map_err(Stop::Unwritten)?;
                    writer.transactions().inspect(|transactions| context.engine.resume(transactions));
                    self.owner.handle_written(offset, Now::read()).map(|()| self.is_awaited())
                }
                error = &mut spoiled => return Err(Stop::Unwritten(error)),
                () = &mut self.pause => {
                    self.pause = pending().boxed();
                    // The checkpoint must cover all that is in the transaction.
                    while let Ok(report) = self.reports.1.try_recv() {
                        self.owner.handle_report(report, Now::read());
                    }
                    self.owner.handle_pause();
                    Ok(true)
                }
                _ = self.reports.1.recv_many(&mut reports, 1024) => {
                    let is_urgent = reports.iter().any(|it| it.ending.is_some() || it.progress.producer.is_some());
                    let now = Now::read();
                    reports.drain(..).for_each(|report| self.owner.handle_report(report, now));
                    Ok(is_urgent)
                }
                Some(answer) = self.requests.next() => {
                    self.handle_answer(answer);
                    Ok(self.requests.is_empty())
                }
                _ = topology.changed() => {
                    let topology = topology.borrow_and_update().clone().unwrap_or_default();
                    self.owner.handle_topology(&context.config, &topology, Now::read());
                    Ok(true)
                }
                () = release.cancelled(), if !self.owner.is_releasing() => {
                    self.owner.release(Now::read());
                    Ok(true)
                }
                Some(visit) = visits.recv() => {
                    self.replies.extend(visit(&mut self.owner));
                    Ok(true)
                }
                _ = source.changed() => Ok(true),
                _ = target.changed() => Ok(true),
                _ = tick.tick() => Ok(true),
            };
            if decide.map_err(Stop::Disowned)?
                && let Some(clean) = self.decide()
            {
                return Ok(clean);
            }
        }
    }

    fn handle_answer(&mut self, answer: Answer) {
        match answer {
            Answer::Scanned(request, scan) => {
                if let Some(partition) = self.owner.partition(&request.source) {
                    partition.handle_scan(request, scan, &self.context.config, Now::read());
                }
            }
            Answer::LimitRaised(name, outcome) => {
                if let Some(partition) = self.owner.partition(&name) {
                    partition.handle_limit_raise(outcome);
                }
            }
        }
    }

    /// Whether a round has just settled that someone waits for.
    fn is_awaited(&self) -> bool {
        self.owner.is_settled()
            && (self.owner.is_releasing() || !self.replies.is_empty() || self.owner.is_storing_producers())
    }

    fn reply(&mut self) {
        if self.owner.is_stored() {
            self.replies.drain(..).for_each(|reply| reply());
        }
    }

    /// Returns, once the shard may be let go, whether that is clean.
    fn decide(&mut self) -> Option<bool> {
        // Before the next round begins, and again in case none is needed.
        self.reply();
        let (context, now) = (self.context, Now::read());
        let topology = context.topology_feed.latest();
        let (source, target) =
            (context.source_marks.latest.borrow().clone(), context.target_marks.latest.borrow().clone());
        let inputs = OwnerInputs {
            config: &context.config,
            discovered: topology.is_some(),
            topology: &topology.unwrap_or_default(),
            opposite: context.opposite.as_ref(),
            starts: &context.starts,
            source: &source,
            target: &target,
            target_allowance: context.quotas.target.allowance(now.instant),
        };
        let mut end = None;
        for command in self.owner.poll(&inputs, now) {
            match command {
                Command::Start(assignment) => {
                    let job = CopyId::issue();
                    self.jobs.insert(assignment.source.name.clone(), job);
                    context.engine.start(job, assignment, self.reports.0.clone(), self.writer.transactions().cloned());
                }
                Command::Stop(partition, urgency) => {
                    self.jobs.get(&partition).inspect(|job| context.engine.stop(**job, urgency));
                }
                Command::AdmitProducer(partition, producer) => {
                    self.jobs.get(&partition).inspect(|job| context.engine.admit_producer(**job, producer));
                }
                Command::Scan(request) => self.requests.push(requests::scan(context, request).boxed()),
                Command::RaiseLimit(partition, batch_bytes) => {
                    self.requests.push(requests::raise_limit(context, partition, batch_bytes).boxed());
                }
                Command::RefreshWatermarks => {
                    [&context.source_marks, &context.target_marks].iter().for_each(|it| it.wanted.notify_one())
                }
                Command::Pause => {
                    self.writer.transactions().into_iter().for_each(|it| self.pause = context.engine.pause(it).boxed());
                }
                Command::Write(writes) => self.write = self.writer.write(writes),
                Command::Finish { clean } => end = Some(clean),
            }
        }
        self.reply();
        self.jobs.retain(|name, _| self.owner.partition(name).is_some());
        let view = self.owner.view(&inputs, now);
        context.shard_table.update(|assigned| assigned.shards.insert(self.shard, view));
        end
    }
}
