//! Owns one shard: claims it, copies its partitions, checkpoints them, and lets it go.
//!
//! This file only moves messages. `owner` decides for the shard and `partition` for each partition, with `resume` to
//! judge a checkpoint, `pace` to measure lag and `tombstones` to tell if that was too long.
//! `requests` asks the target what they need to know. Other tasks reach the owners through `visit`.

pub mod owner;
pub mod pace;
pub mod partition;
mod requests;
mod resume;
mod tombstones;
pub mod view;
pub mod visit;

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
use owner::{Command, Facts, Owner};
use requests::Answer;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use view::ShardView;
use visit::Reply;

use crate::{
    clock::Now,
    lane::{JobId, Report},
    session::Session,
    state::{
        claim::{Disowned, claim},
        log::{Read, Tail},
        scribe::{self, Scribe},
        topic,
    },
};

const TICK: Duration = Duration::from_millis(200);

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(5);

/// Owns the shard until `release` is cancelled. Returns whether the next owner will copy nothing again.
pub async fn run(session: &Session, shard: i32, release: &CancellationToken) -> Result<bool, Disowned> {
    let (mut view, mut failures) = (ShardView::default(), 0);
    loop {
        session.board.update(|seen| seen.shards.insert(shard, view));
        let claimed = release.run_until_cancelled(async {
            let scribe = Scribe::open(&session.config, &session.log, &session.courier, shard).await?;
            let claimed = claim(&scribe, session.config.spec.state.shards).await?;
            // What the last owner left open would keep readers waiting until it timed out.
            if claimed.1.follows_transactions && scribe.transactions().is_none() {
                scribe::fence(&session.config, &session.courier, shard).await.ok();
            }
            Ok((scribe, claimed))
        });
        let claimed = tokio::select! {
            claimed = claimed => claimed,
            never = report_slow_claim(session, shard) => match never {},
        };
        let end = match claimed {
            None => Ok(true),
            Some(Ok((scribe, (ownership, state, tail)))) => {
                let claimed_at = Instant::now();
                let owner = Owner::new(shard, ownership, state, session.meters.clone(), Now::read());
                let end = Driver::new(session, shard, owner, &scribe).run(tail, release).await;
                // A claim can succeed each time, and the first commit fail.
                failures *= u32::from(claimed_at.elapsed() < 2 * LAST_RETRY);
                match end {
                    Err(Stop::Disowned(disowned)) => Err(disowned),
                    Err(Stop::Unwritten(error)) => {
                        release.run_until_cancelled(scribe.disown(&error)).await.map_or(Ok(false), Err)
                    }
                    Ok(clean) => Ok(clean),
                }
            }
            Some(Err(disowned)) => Err(disowned),
        };
        let Err(Disowned::Interrupted(problem)) = end else { return end };
        (view, failures) = (ShardView { problem: Some(problem), ..ShardView::default() }, failures + 1);
        session.board.update(|seen| seen.shards.insert(shard, view.clone()));
        let pause = tokio::time::sleep(session.config.backoff(FIRST_RETRY, LAST_RETRY).after(failures));
        if release.run_until_cancelled(pause).await.is_none() {
            return Ok(false);
        }
    }
}

async fn report_slow_claim(session: &Session, shard: i32) -> Infallible {
    tokio::time::sleep(timers::SLOW_CHECKPOINT.period()).await;
    tokio::time::sleep(session.board.quotas.target.allowance(Instant::now())).await;
    let problem = topic::unwritable(&session.config.state_topic, shard, "claim");
    session.board.update(|seen| {
        seen.shards.entry(shard).or_default().problem.get_or_insert(problem);
    });
    pending().await
}

/// Why a driver has stopped early. Its jobs have ended by the time that anyone asks what a failed write means.
enum Stop {
    Disowned(Disowned),
    Unwritten(Error),
}

struct Driver<'a> {
    session: &'a Session,
    shard: i32,
    owner: Owner,
    scribe: &'a Scribe<'a>,
    jobs: BTreeMap<TopicPartition, JobId>,
    /// Dropping the receiver ends every job at once.
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    pause: BoxFuture<'static, ()>,
    write: BoxFuture<'static, Result<Option<i64>, Error>>,
    requests: FuturesUnordered<BoxFuture<'a, Answer>>,
    /// The replies to visits whose changes are not stored yet.
    replies: Vec<Reply>,
}

impl<'a> Driver<'a> {
    fn new(session: &'a Session, shard: i32, owner: Owner, scribe: &'a Scribe<'a>) -> Self {
        Self {
            session,
            shard,
            owner,
            scribe,
            jobs: BTreeMap::new(),
            reports: mpsc::channel(1024),
            pause: pending().boxed(),
            write: pending().boxed(),
            requests: FuturesUnordered::new(),
            replies: Vec::new(),
        }
    }

    async fn run(mut self, mut tail: Tail, release: &CancellationToken) -> Result<bool, Stop> {
        let (session, scribe, topic) = (self.session, self.scribe, &self.session.config.state_topic);
        let mut spoiled = std::pin::pin!(scribe.spoiled());
        let mut visits = session.owners.admit(self.shard);
        self.decide();
        // There may be topics and groups that this relay is now the one to look after.
        session.rediscover.notify_one();
        session.board.hurry.send_replace(());
        let mut topology = session.board.topology.subscribe();
        topology.mark_changed();
        let (mut source, mut target) =
            (session.source_marks.latest.subscribe(), session.target_marks.latest.subscribe());
        let mut tick = tokio::time::interval(TICK.min(session.config.spec.tuning.checkpoint_interval.0));
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut reports = Vec::new();
        loop {
            // Whether there is something to decide. Progress alone waits for the tick.
            let decide = tokio::select! {
                read = tail.next() => match read {
                    Read::Entry(entry) => self.owner.journal.handle_entry(&entry).map(|()| self.is_awaited()),
                    Read::End(offset) => {
                        self.owner.journal.handle_end(offset);
                        Ok(self.is_awaited())
                    }
                    Read::Failed(error) => return Err(Stop::Disowned(Disowned::failed(topic, "read", &error))),
                },
                written = &mut self.write => {
                    self.write = pending().boxed();
                    let offset = written.map_err(Stop::Unwritten)?;
                    scribe.transactions().inspect(|transactions| session.lane.resume(transactions));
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
                    self.owner.handle_topology(&session.config, &topology, Now::read());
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
            if decide.map_err(|deposed| Stop::Disowned(Disowned::deposed(topic, self.shard, deposed)))?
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
                    partition.handle_scan(request, scan, &self.session.config, Now::read());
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
        let (session, now) = (self.session, Now::read());
        let topology = session.board.topology.borrow().clone();
        let (source, target) =
            (session.source_marks.latest.borrow().clone(), session.target_marks.latest.borrow().clone());
        let facts = Facts {
            config: &session.config,
            discovered: topology.is_some(),
            topology: &topology.unwrap_or_default(),
            opposite: session.opposite.as_ref(),
            starts: &session.starts,
            source: &source,
            target: &target,
            target_allowance: session.board.quotas.target.allowance(now.instant),
        };
        let mut end = None;
        for command in self.owner.poll(&facts, now) {
            match command {
                Command::Start(assignment) => {
                    let job = JobId::issue();
                    self.jobs.insert(assignment.source.name.clone(), job);
                    session.lane.start(job, assignment, self.reports.0.clone(), self.scribe.transactions().cloned());
                }
                Command::Stop(partition, urgency) => {
                    self.jobs.get(&partition).inspect(|job| session.lane.stop(**job, urgency));
                }
                Command::AdmitProducer(partition, producer) => {
                    self.jobs.get(&partition).inspect(|job| session.lane.admit_producer(**job, producer));
                }
                Command::Scan(request) => self.requests.push(requests::scan(session, request).boxed()),
                Command::RaiseLimit(partition, batch_bytes) => {
                    self.requests.push(requests::raise_limit(session, partition, batch_bytes).boxed());
                }
                Command::Measure => {
                    [&session.source_marks, &session.target_marks].iter().for_each(|it| it.wanted.notify_one())
                }
                Command::Pause => {
                    self.scribe.transactions().into_iter().for_each(|it| self.pause = session.lane.pause(it).boxed());
                }
                Command::Write(writes) => self.write = self.scribe.write(writes),
                Command::Finish { clean } => end = Some(clean),
            }
        }
        self.reply();
        self.jobs.retain(|name, _| self.owner.partition(name).is_some());
        let view = self.owner.view(&facts, now);
        session.board.update(|seen| seen.shards.insert(self.shard, view));
        end
    }
}
