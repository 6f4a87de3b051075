//! Does the I/O of one shard's owner. It claims the shard, reads and writes the shard's state partition, starts and stops
//! copies in the engine, and publishes the owner's view in the shard table.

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
    command::Command, context::ShardContext, handle::Reply, inputs::OwnerInputs, owner::Owner, padding_requests,
    partitions::MAX_POLL_INTERVAL, target_requests, target_requests::Answer, view::ShardView,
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

/// How often the owner is polled when no event calls for it, unless it is at rest.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

const FIRST_CLAIM_RETRY: Duration = Duration::from_secs(1);
const LONGEST_CLAIM_RETRY: Duration = Duration::from_secs(5);

/// Owns the shard until `release` is cancelled. Returns whether the next owner will copy nothing again.
pub async fn run(context: &ShardContext, shard: i32, release: &CancellationToken) -> Result<bool, OwnershipLost> {
    let mut view = ShardView::default();
    let mut failures = 0;
    loop {
        context.shard_table.update(|assigned| assigned.shards.insert(shard, view));
        let claimed = release.run_until_cancelled(async {
            let writer = StateWriter::open(&context.config, &context.state_log, &context.target_client, shard).await?;
            let claimed = claim(&writer, context.config.spec.state.shards).await?;
            // A transaction that the last owner left open would block `read_committed` readers until it timed out.
            if claimed.1.follows_transactions && writer.transactions().is_none() {
                writer::fence(&context.config, &context.target_client, shard).await.ok();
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
                // The backoff only starts again after an ownership that lasted, since the claim can succeed each time and
                // the first commit fail.
                if claimed_at.elapsed() >= 2 * LONGEST_CLAIM_RETRY {
                    failures = 0;
                }
                match end {
                    Err(DriverError::OwnershipLost(lost)) => Err(lost),
                    Err(DriverError::WriteFailed(error)) => {
                        release.run_until_cancelled(writer.classify_failure(&error)).await.map_or(Ok(false), Err)
                    }
                    Ok(clean) => Ok(clean),
                }
            }
            Some(Err(lost)) => Err(lost),
        };
        let Err(OwnershipLost::Interrupted(problem)) = end else { return end };
        view = ShardView { problem: Some(problem), ..ShardView::default() };
        failures += 1;
        context.shard_table.update(|assigned| assigned.shards.insert(shard, view.clone()));
        let pause = tokio::time::sleep(context.config.backoff(FIRST_CLAIM_RETRY, LONGEST_CLAIM_RETRY).after(failures));
        if release.run_until_cancelled(pause).await.is_none() {
            return Ok(false);
        }
    }
}

/// Reports a problem for the shard if its claim takes too long. Never returns.
async fn report_slow_claim(context: &ShardContext, shard: i32) -> Infallible {
    tokio::time::sleep(timers::SLOW_CHECKPOINT.period()).await;
    tokio::time::sleep(context.quotas.target.allowance(Instant::now())).await;
    let problem = topic::unwritable(&context.config.state_topic, shard, "claim");
    context.shard_table.update(|assigned| {
        assigned.shards.entry(shard).or_default().problem.get_or_insert(problem);
    });
    pending().await
}

/// Why a driver has stopped early. The cause of a failed write is only looked into once the driver is dropped, so that
/// its copies do not go on meanwhile.
enum DriverError {
    OwnershipLost(OwnershipLost),
    WriteFailed(Error),
}

struct Driver<'a> {
    context: &'a ShardContext,
    shard: i32,
    owner: Owner,
    writer: &'a StateWriter<'a>,
    copies: BTreeMap<TopicPartition, CopyId>,
    report_sender: mpsc::Sender<Report>,
    /// Dropping this receiver ends every copy at once.
    reports: mpsc::Receiver<Report>,
    /// The pause and the write that are under way. Each is a future that never ends while there is none.
    pause: BoxFuture<'static, ()>,
    write: BoxFuture<'static, Result<Option<i64>, Error>>,
    requests: FuturesUnordered<BoxFuture<'a, Answer>>,
    /// The replies to visits whose changes are not stored yet.
    replies: Vec<Reply>,
}

impl<'a> Driver<'a> {
    fn new(context: &'a ShardContext, shard: i32, owner: Owner, writer: &'a StateWriter<'a>) -> Self {
        let (report_sender, reports) = mpsc::channel(1024);
        Self {
            context,
            shard,
            owner,
            writer,
            copies: BTreeMap::new(),
            report_sender,
            reports,
            pause: pending().boxed(),
            write: pending().boxed(),
            requests: FuturesUnordered::new(),
            replies: Vec::new(),
        }
    }

    async fn run(mut self, mut tail: Tail, release: &CancellationToken) -> Result<bool, DriverError> {
        let context = self.context;
        let writer = self.writer;
        let topic = &context.config.state_topic;
        let mut transaction_failure = std::pin::pin!(writer.transaction_failed());
        let mut visits = context.owners.register(self.shard);
        self.poll_owner();
        // There may be topics and groups that this relay is now the one to look after.
        context.topology_feed.request_refresh();
        context.refresh.send();
        let mut topology = context.topology_feed.subscribe();
        topology.mark_changed();
        let mut source = context.source_watermarks.latest.subscribe();
        let mut target = context.target_watermarks.latest.subscribe();
        let mut tick = tokio::time::interval(POLL_INTERVAL.min(context.config.spec.tuning.checkpoint_interval.0));
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut rest_tick = tokio::time::interval(MAX_POLL_INTERVAL);
        let mut reports = Vec::new();
        loop {
            // Each branch tells whether the owner must be polled now. Mere progress waits for the next tick.
            let must_poll = tokio::select! {
                read = tail.next() => match read {
                    Read::Entry(entry) => self.owner.handle_state_entry(&entry).map(|()| self.is_round_awaited()),
                    Read::End(offset) => {
                        self.owner.handle_state_end(offset);
                        Ok(self.is_round_awaited())
                    }
                    Read::Failed(error) => return Err(DriverError::OwnershipLost(OwnershipLost::from_error(topic, "read", &error))),
                },
                written = &mut self.write => {
                    self.write = pending().boxed();
                    let offset = written.map_err(DriverError::WriteFailed)?;
                    if let Some(transactions) = writer.transactions() {
                        context.engine.resume(transactions);
                    }
                    self.owner.handle_written(offset, Now::read()).map(|()| self.is_round_awaited())
                }
                error = &mut transaction_failure => return Err(DriverError::WriteFailed(error)),
                () = &mut self.pause => {
                    self.pause = pending().boxed();
                    // The checkpoint must cover all that is in the transaction.
                    while let Ok(report) = self.reports.try_recv() {
                        self.handle_report(report, Now::read());
                    }
                    self.owner.handle_pause();
                    Ok(true)
                }
                _ = self.reports.recv_many(&mut reports, 1024) => {
                    let is_urgent =
                        reports.iter().any(|report| report.ending.is_some() || report.progress.producer.is_some());
                    let now = Now::read();
                    for report in reports.drain(..) {
                        self.handle_report(report, now);
                    }
                    Ok(is_urgent)
                }
                Some(answer) = self.requests.next() => {
                    let has_next_step = matches!(answer, Answer::Counted(..) | Answer::Padded(..));
                    self.handle_answer(answer);
                    Ok(has_next_step || self.requests.is_empty())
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
                _ = tick.tick(), if !self.owner.is_at_rest() => Ok(true),
                _ = rest_tick.tick() => Ok(true),
            };
            if must_poll.map_err(DriverError::OwnershipLost)? {
                rest_tick.reset();
                if let Some(clean) = self.poll_owner() {
                    return Ok(clean);
                }
            }
        }
    }

    fn handle_report(&mut self, report: Report, now: Now) {
        if report.ending.is_some() {
            self.copies.remove(&report.source);
        }
        self.owner.handle_report(report, now);
    }

    fn handle_answer(&mut self, answer: Answer) {
        match answer {
            Answer::Scanned(request, scan) => {
                if let Some(partition) = self.owner.partition(&request.source) {
                    partition.handle_scan(request, scan, &self.context.config, Now::read());
                }
            }
            Answer::Counted(name, count) => {
                if let Some(partition) = self.owner.partition(&name) {
                    partition.handle_count(count, Now::read());
                }
            }
            Answer::Padded(request, outcome) => {
                if let Some(partition) = self.owner.partition(&request.source) {
                    partition.handle_padding(&request, outcome, Now::read());
                }
            }
            Answer::LimitRaised(name, outcome) => {
                if let Some(partition) = self.owner.partition(&name) {
                    partition.handle_limit_raise(outcome);
                }
            }
        }
    }

    /// Whether no round of writes is under way any more, and a release, a visit or a copy was waiting for that.
    fn is_round_awaited(&self) -> bool {
        self.owner.is_between_rounds()
            && (self.owner.is_releasing() || !self.replies.is_empty() || self.owner.is_storing_producers())
    }

    fn send_replies(&mut self) {
        if self.owner.is_stored() {
            for reply in self.replies.drain(..) {
                reply();
            }
        }
    }

    /// Polls the owner, carries out its commands, and publishes its view. Once the shard may be released, returns whether
    /// the next owner will repeat nothing.
    fn poll_owner(&mut self) -> Option<bool> {
        // Replies go out before the poll can begin another round, and again afterwards in case no round was needed.
        self.send_replies();
        let context = self.context;
        let now = Now::read();
        let topology = context.topology_feed.latest();
        let source = context.source_watermarks.latest.borrow().clone();
        let target = context.target_watermarks.latest.borrow().clone();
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
        let mut wants_watermarks = false;
        for command in self.owner.poll(&inputs, now) {
            match command {
                Command::Start(assignment) => {
                    let copy = CopyId::issue();
                    self.copies.insert(assignment.source.name.clone(), copy);
                    context.engine.start(
                        copy,
                        assignment,
                        self.report_sender.clone(),
                        self.writer.transactions().cloned(),
                    );
                }
                Command::Stop(partition, mode) => {
                    if let Some(copy) = self.copies.get(&partition) {
                        context.engine.stop(*copy, mode);
                    }
                }
                Command::AdmitProducer(partition, producer) => {
                    if let Some(copy) = self.copies.get(&partition) {
                        context.engine.admit_producer(*copy, producer);
                    }
                }
                Command::Scan(request) => self.requests.push(target_requests::scan(context, request).boxed()),
                Command::Count(request) => self.requests.push(padding_requests::count(context, request).boxed()),
                Command::Pad(request) => self.requests.push(padding_requests::pad(context, request).boxed()),
                Command::RaiseLimit(partition, batch_bytes) => {
                    self.requests.push(target_requests::raise_limit(context, partition, batch_bytes).boxed());
                }
                Command::RefreshWatermarks => wants_watermarks = true,
                Command::Pause => {
                    if let Some(transactions) = self.writer.transactions() {
                        self.pause = context.engine.pause(transactions).boxed();
                    }
                }
                Command::Write(writes) => self.write = self.writer.write(writes),
                Command::Finish { clean } => end = Some(clean),
            }
        }
        self.send_replies();
        let view = self.owner.view(&context.config);
        context.shard_table.update(|assigned| assigned.shards.insert(self.shard, view));
        // The view must be published first, since it says which partitions to measure.
        if wants_watermarks {
            context.source_watermarks.request_round();
            context.target_watermarks.request_round();
        }
        end
    }
}
