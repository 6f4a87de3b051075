//! Injects each fault and ends it, with signals, links and admin requests. `losses` has the faults that destroy
//! records.
//!
//! A relay fault hits one relay of every bridge at once.

use std::{mem, thread, time::Duration};

use anyhow::Result;

use super::{
    deployment::Deployment,
    losses,
    plan::{Fault, Side, Step},
    suite::{Suite, await_fence},
    tasks::in_parallel,
};
use crate::Link;

/// Injects one fault, and returns when it has ended. The bridges may not have recovered yet.
pub fn cause(suite: &mut Suite, step: &Step) -> Result<()> {
    let recovered = match step.fault {
        // These faults have one correct outcome only if the relays are copying when the fault begins.
        Fault::FreezeRelay | Fault::RecreateTopic(_) | Fault::TruncateSource => suite.recover().map(|()| true)?,
        _ => suite.recovered,
    };
    suite.recovered = false;
    match step.fault {
        Fault::KillRelay => kill_relay(&mut suite.deployments, step.relay),
        Fault::StopRelay => {
            signal(&mut suite.deployments, step.relay, "TERM");
            for deployment in &mut suite.deployments {
                deployment.await_end(step.relay, recovered);
            }
            for deployment in &mut suite.deployments {
                deployment.replace(step.relay);
            }
        }
        Fault::PauseRelay => {
            signal(&mut suite.deployments, step.relay, "STOP");
            thread::sleep(step.length);
            signal(&mut suite.deployments, step.relay, "CONT");
        }
        Fault::FreezeRelay => {
            signal(&mut suite.deployments, step.relay, "STOP");
            let taken_over = suite.await_flow(&[1 - step.relay]);
            signal(&mut suite.deployments, step.relay, "CONT");
            taken_over?;
        }
        Fault::KillBroker(side) | Fault::FreezeBroker(side) | Fault::IsolateBroker(side) => {
            fail_broker(suite, side, step)?
        }
        Fault::MoveBroker(side) => {
            fail_broker(suite, side, step)?;
            // The relays must then reach the broker at its new address, to copy the partitions that it leads again.
            suite.await_full_replication(side)?;
            suite.cluster(side).elect_preferred_leaders();
        }
        Fault::FreezeTwoTargetBrokers => {
            suite.await_full_replication(Side::Target)?;
            for broker in &step.brokers[..2] {
                suite.target.signal(*broker, "STOP");
            }
            thread::sleep(step.length);
            for broker in &step.brokers[..2] {
                suite.target.signal(*broker, "CONT");
            }
        }
        Fault::MoveLeaders(side) => move_leaders(suite, side)?,
        Fault::CutLinks(side) => impair_links(suite, side, step, Link::cut, Link::heal),
        Fault::DelayLinks(side) => impair_links(suite, side, step, |link| link.delay(step.delay_millis), Link::heal),
        // A connection that has lost part of a response cannot be used again, so the links are reset and not just
        // healed.
        Fault::SwallowAnswers(side) => impair_links(suite, side, step, Link::drop_responses, Link::reset),
        Fault::RecreateTopic(Side::Source) => losses::recreate_source(suite)?,
        Fault::RecreateTopic(Side::Target) => losses::recreate_target(suite)?,
        Fault::TruncateSource => losses::truncate_source(suite, step)?,
    }
    Ok(())
}

fn signal(deployments: &mut [Deployment], relay: usize, name: &str) {
    for deployment in deployments {
        deployment.signal(relay, name);
    }
}

fn kill_relay(deployments: &mut [Deployment], relay: usize) {
    signal(deployments, relay, "KILL");
    for deployment in deployments {
        deployment.await_end(relay, false);
        deployment.replace(relay);
    }
}

/// Waits for `length`, and kills a relay halfway if the step says so.
fn sustain(deployments: &mut [Deployment], step: &Step, length: Duration) {
    thread::sleep(length / 2);
    if step.with_crash {
        kill_relay(deployments, step.relay);
    }
    thread::sleep(length / 2);
}

/// Keeps a broker dead, frozen or cut off from its controller until its partitions have other leaders.
fn fail_broker(suite: &mut Suite, side: Side, step: &Step) -> Result<()> {
    suite.await_full_replication(side)?;
    let [broker, observer, _] = step.brokers;
    let mut deployments = mem::take(&mut suite.deployments);
    let cluster = suite.cluster(side);
    let mut fenced = Ok(());
    // Earlier faults may have left the broker with no partition to lead.
    cluster.elect_preferred_leaders();
    if step.fault == Fault::MoveBroker(side) {
        cluster.move_broker(broker);
    }
    if matches!(step.fault, Fault::KillBroker(_) | Fault::MoveBroker(_)) {
        cluster.restart(broker, "KILL", || {
            sustain(&mut deployments, step, Duration::from_secs(1));
            fenced = await_fence(cluster, broker, observer);
        });
    } else if step.fault == Fault::IsolateBroker(side) {
        cluster.link_to_controller(broker).cut();
        fenced = await_fence(cluster, broker, observer);
        sustain(&mut deployments, step, step.length);
        cluster.link_to_controller(broker).heal();
    } else {
        cluster.signal(broker, "STOP");
        fenced = await_fence(cluster, broker, observer);
        sustain(&mut deployments, step, step.length);
        cluster.signal(broker, "CONT");
    }
    suite.deployments = deployments;
    fenced
}

fn impair_links(suite: &mut Suite, side: Side, step: &Step, impair: impl Fn(&Link), repair: fn(&Link)) {
    let brokers = &step.brokers[..step.links];
    for broker in brokers {
        suite.cluster(side).on_links(*broker, &impair);
    }
    sustain(&mut suite.deployments, step, step.length);
    for broker in brokers {
        suite.cluster(side).on_links(*broker, repair);
    }
}

/// Moves the leaders of the load's topics and the state topics, and the coordinators of groups and transactions.
fn move_leaders(suite: &Suite, side: Side) -> Result<()> {
    suite.await_full_replication(side)?;
    let cluster = suite.cluster(side);
    let mut topics = vec!["__consumer_offsets".to_owned()];
    topics.extend(suite.deployments.iter().flat_map(Deployment::load_topics));
    if side == Side::Target {
        topics.extend(suite.deployments.iter().map(|deployment| deployment.bridge.state_topic()));
    }
    if side == Side::Source || suite.deployments.iter().any(Deployment::uses_transactions) {
        topics.push("__transaction_state".into());
    }
    in_parallel(&topics, |topic| cluster.move_leaders(topic));
    Ok(())
}
