//! Injects the faults that destroy records, and checks that each bridge reports the loss and then holds or continues as
//! configured. `loss_topics` has the topics that these faults hit.

use anyhow::Result;
use kampa_crds::{Reason, status::Problem};
use kampa_kafka::TopicId;

use super::{
    audit::PartitionAudit,
    deployment::Deployment,
    loss_topics::{
        ALL_BROKERS, LossTopics, OBSERVER, RECREATED, REFILLED, TRUNCATED, TRUNCATED_REPLICAS, for_each_topic, topics,
    },
    plan::{Side, Step},
    reader::Reader,
    suite::{Suite, await_fence},
    tasks::{in_parallel, log_line, wait},
};
use crate::ReplicatedCluster;

/// Waits until a bridge has copied `numbers` numbers of a topic, and records a failure if the copy has defects.
fn await_copy(copies: &Reader, deployment: &mut Deployment, suffix: &str, numbers: i64) -> Result<()> {
    let topic = deployment.topic(suffix);
    let inspect = || copies.audits.inspect(&topic, 0, PartitionAudit::clone);
    wait(&format!("{numbers} numbers in {topic}"), || {
        deployment.restart_exited_relays();
        (inspect().next_number() >= numbers).then_some(()).ok_or_else(inspect)
    })?;
    let defects = inspect().defects(numbers);
    let jumps = inspect().jumps();
    if !defects.are_allowed(defects.repeated > 0 && deployment.reports_for(&topic, Reason::RecordsRepeated)) {
        deployment.fail(format!("{topic} has {defects:?}: {jumps:?}"));
    }
    Ok(())
}

fn await_copies(copies: &Reader, deployments: &mut [Deployment], suffix: &str, numbers: i64) -> Result<()> {
    deployments.iter_mut().try_for_each(|deployment| await_copy(copies, deployment, suffix, numbers))
}

/// Deletes a source topic, creates it again, and fills it past the relay's position, so that offsets alone do not show
/// the change.
pub fn recreate_source(suite: &mut Suite) -> Result<()> {
    suite.await_full_replication(Side::Source)?;
    let Suite { source, target, deployments, loss_topics: LossTopics { recreated: progress, .. }, .. } = suite;
    let copies = Reader::start(target, &topics(deployments, RECREATED), 1);
    progress.write(source, deployments, RECREATED, 10);
    await_copies(&copies, deployments, RECREATED, progress.numbers)?;
    let before = *progress;
    let loss = ExpectedLoss::new(Reason::SourceTopicRecreated, before.end, before.numbers, deployments, RECREATED);

    for_each_topic(deployments, RECREATED, |topic| {
        source.delete_topic(topic);
        source.create_topic_with_replicas(topic, &ALL_BROKERS, &[]);
    });
    progress.end = 0;
    progress.write(source, deployments, RECREATED, before.end + 10);

    loss.expect(deployments, &copies, progress.numbers)
}

/// Causes an unclean leader election. While the follower is frozen, records that only the leader has are copied. Then
/// the leader is frozen, the follower is elected, and its shorter log is filled past the relay's position.
pub fn truncate_source(suite: &mut Suite, step: &Step) -> Result<()> {
    suite.await_full_replication(Side::Source)?;
    let Suite { source, target, deployments, loss_topics: LossTopics { truncated: progress, .. }, .. } = suite;
    let copies = Reader::start(target, &topics(deployments, TRUNCATED), 1);
    let leader = TRUNCATED_REPLICAS[step.relay];
    let follower = TRUNCATED_REPLICAS[1 - step.relay];
    let observer = source.broker(OBSERVER);
    let await_leader = |deployments: &[Deployment], broker: i32| {
        let leaders = || Vec::from_iter(topics(deployments, TRUNCATED).iter().map(|topic| observer.leader(topic)));
        wait("the election", || {
            Some(leaders()).filter(|all| all.iter().all(|leader| *leader == broker)).ok_or_else(leaders)
        })
    };
    progress.write(source, deployments, TRUNCATED, 10);
    let truncation_offset = progress.end;

    source.signal(follower, "STOP");
    await_fence(source, follower, OBSERVER)?;
    await_leader(deployments, leader)?;
    progress.write(observer, deployments, TRUNCATED, 10);
    await_copies(&copies, deployments, TRUNCATED, progress.numbers)?;
    let loss = ExpectedLoss::new(Reason::SourceTruncated, truncation_offset, progress.numbers, deployments, TRUNCATED);

    source.signal(leader, "STOP");
    // Until the leader is fenced, the follower could still be taken back into the ISR, and the election would be clean.
    await_fence(source, leader, OBSERVER)?;
    source.signal(follower, "CONT");
    await_leader(deployments, follower)?;
    progress.end = truncation_offset;
    progress.write(observer, deployments, TRUNCATED, 20);
    source.signal(leader, "CONT");

    loss.expect(deployments, &copies, progress.numbers)
}

/// A loss on the source that is about to happen, and that every bridge must report.
struct ExpectedLoss {
    reason: Reason,
    /// The source offset at which the loss begins.
    offset: i64,
    /// How many numbers were copied before the loss.
    copied: i64,
    suffix: &'static str,
    /// The problems that status already had for these topics, from earlier faults.
    earlier: Vec<Problem>,
}

impl ExpectedLoss {
    fn new(reason: Reason, offset: i64, copied: i64, deployments: &[Deployment], suffix: &'static str) -> Self {
        let earlier =
            deployments.iter().flat_map(|deployment| deployment.problems(&deployment.topic(suffix))).collect();
        Self { reason, offset, copied, suffix, earlier }
    }

    fn await_report(&self, deployment: &mut Deployment) -> Result<()> {
        let Self { reason, offset, .. } = *self;
        let topic = deployment.topic(self.suffix);
        let is_this_loss = |problem: &&Problem| {
            problem.reason == reason.as_str() && (problem.offset == Some(offset) || !self.earlier.contains(problem))
        };
        let reported = wait(&format!("{reason} for {topic}"), || {
            deployment.restart_exited_relays();
            let problems = deployment.problems(&topic);
            let conditions = deployment.conditions();
            let shown = conditions.iter().any(|condition| condition.starts_with("DataLost/"))
                && deployment.holds == conditions.contains(&format!("Stalled/{reason}"));
            problems.iter().find(is_this_loss).filter(|_| shown).cloned().ok_or((problems, conditions))
        })?;
        if reported.offset != Some(offset) {
            deployment
                .fail(format!("the loss began at offset {offset} of {topic}, but status says: {}", reported.message));
        }
        Ok(())
    }

    /// Checks that every bridge reports the loss, and holds or continues as `onError.sourceLoss` says. Then restarts
    /// each bridge with the other setting, which releases those that held, and makes the others hold next time.
    fn expect(&self, deployments: &mut [Deployment], copies: &Reader, numbers: i64) -> Result<()> {
        let Self { suffix, copied, .. } = *self;
        deployments.iter_mut().try_for_each(|deployment| self.await_report(deployment))?;
        for deployment in deployments.iter_mut().filter(|deployment| !deployment.holds) {
            await_copy(copies, deployment, suffix, numbers)?;
        }
        for deployment in deployments.iter_mut().filter(|deployment| deployment.holds) {
            let topic = deployment.topic(suffix);
            let next_number = copies.audits.inspect(&topic, 0, PartitionAudit::next_number);
            if next_number != copied {
                deployment.fail(format!("{topic} should be held after {copied} numbers, and has {next_number}"));
            }
        }
        in_parallel(deployments.iter_mut(), |deployment| {
            deployment.stop();
            deployment.holds = !deployment.holds;
            deployment.start();
        });
        // The bridges that continued are now set to hold, but must not hold for the same loss.
        await_copies(copies, deployments, suffix, numbers)
    }
}

/// Deletes a target topic while records are written to its source. The bridge must create it and fill it again.
pub fn recreate_target(suite: &mut Suite) -> Result<()> {
    [Side::Source, Side::Target].into_iter().try_for_each(|side| suite.await_full_replication(side))?;
    let Suite { source, target, deployments, loss_topics: LossTopics { refilled: progress, .. }, .. } = suite;
    progress.write(source, deployments, REFILLED, 10);
    await_copies(&Reader::start(target, &topics(deployments, REFILLED), 1), deployments, REFILLED, progress.numbers)?;

    for_each_topic(deployments, REFILLED, |topic| target.delete_topic(topic));
    progress.write(source, deployments, REFILLED, 10);

    for deployment in deployments.iter_mut() {
        // A Produce request that was in flight can land in the new topic. The relay must then hold the partition, until
        // the topic is deleted once more.
        if !is_refilled(target, deployment, progress.numbers)? {
            log_line(format!("{} is held, and is deleted again", deployment.topic(REFILLED)));
            target.delete_topic(&deployment.topic(REFILLED));
            let copies = read_recreated_topic(target, &deployment.topic(REFILLED))?;
            await_copy(&copies, deployment, REFILLED, progress.numbers)?;
        }
    }
    Ok(())
}

/// Waits until all brokers have the same ID for the topic, and starts reading it.
fn read_recreated_topic(target: &ReplicatedCluster, topic: &str) -> Result<Reader> {
    wait(&format!("{topic} to be created again"), || {
        let ids: [Option<TopicId>; 3] = ReplicatedCluster::BROKERS.map(|broker| target.broker(broker).topic_id(topic));
        ids.iter().all(|id| id.is_some() && *id == ids[0]).then_some(()).ok_or(ids)
    })?;
    Ok(Reader::start(target, &[topic.into()], 1))
}

/// Waits until a new target topic has every record (true), or status reports its partition as held (false).
fn is_refilled(target: &ReplicatedCluster, deployment: &mut Deployment, numbers: i64) -> Result<bool> {
    let topic = deployment.topic(REFILLED);
    let copies = read_recreated_topic(target, &topic)?;
    let whole = wait(&format!("{topic} to be filled again, or held"), || {
        deployment.restart_exited_relays();
        let defects = copies.audits.inspect(&topic, 0, |audit| audit.defects(numbers));
        let problems = deployment.problems(&topic);
        let held = problems.iter().any(|problem| problem.reason == Reason::TargetTopicRecreated.as_str());
        (defects.missing == 0 || held).then_some(defects.missing == 0).ok_or((defects, problems))
    })?;
    if whole {
        await_copy(&copies, deployment, REFILLED, numbers)?;
    }
    Ok(whole)
}
