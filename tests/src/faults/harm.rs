//! Causes each fault, and ends it. A fault of relays strikes one relay of every bridge at once.

use std::{mem, thread, time::Duration};

use anyhow::Result;

use super::{
    bed::Bed,
    fleet::Fleet,
    losses,
    pace::{at_once, wait},
    plan::{Fault, Side, Step},
};
use crate::{Link, Trio};

pub fn cause(bed: &mut Bed, step: &Step) -> Result<()> {
    let recovered = match step.fault {
        // These have one right outcome only if the relays are at work when they strike.
        Fault::FreezeRelay | Fault::RecreateTopic(_) | Fault::TruncateSource => bed.recover().map(|()| true)?,
        _ => bed.recovered,
    };
    bed.recovered = false;
    match step.fault {
        Fault::KillRelay => kill_relay(&mut bed.fleets, step.relay),
        Fault::StopRelay => {
            signal(&mut bed.fleets, step.relay, "TERM");
            bed.fleets.iter_mut().for_each(|fleet| fleet.await_end(step.relay, recovered));
            bed.fleets.iter_mut().for_each(|fleet| fleet.replace(step.relay));
        }
        Fault::PauseRelay => {
            signal(&mut bed.fleets, step.relay, "STOP");
            thread::sleep(step.length);
            signal(&mut bed.fleets, step.relay, "CONT");
        }
        Fault::FreezeRelay => {
            signal(&mut bed.fleets, step.relay, "STOP");
            let taken_over = bed.await_flow(&[1 - step.relay]);
            signal(&mut bed.fleets, step.relay, "CONT");
            taken_over?;
        }
        Fault::KillBroker(side) | Fault::FreezeBroker(side) | Fault::IsolateBroker(side) => {
            harm_broker(bed, side, step)?
        }
        Fault::MoveBroker(side) => {
            harm_broker(bed, side, step)?;
            // The relays must then reach it at its new address, to copy the partitions that it leads again.
            bed.await_whole(side)?;
            bed.cluster(side).elect_preferred_leaders();
        }
        Fault::FreezeTwoTargetBrokers => {
            bed.await_whole(Side::Target)?;
            step.brokers[..2].iter().for_each(|broker| bed.target.signal(*broker, "STOP"));
            thread::sleep(step.length);
            step.brokers[..2].iter().for_each(|broker| bed.target.signal(*broker, "CONT"));
        }
        Fault::MoveLeaders(side) => move_leaders(bed, side)?,
        Fault::CutLinks(side) => harm_links(bed, side, step, Link::cut, Link::heal),
        Fault::DelayLinks(side) => harm_links(bed, side, step, |link| link.delay(step.delay_millis), Link::heal),
        // A connection that has lost a part of an answer is of no more use.
        Fault::SwallowAnswers(side) => harm_links(bed, side, step, Link::swallow_answers, Link::reset),
        Fault::RecreateTopic(Side::Source) => losses::recreate_source(bed)?,
        Fault::RecreateTopic(Side::Target) => losses::recreate_target(bed)?,
        Fault::TruncateSource => losses::truncate_source(bed, step)?,
    }
    Ok(())
}

fn signal(fleets: &mut [Fleet], relay: usize, name: &str) {
    fleets.iter_mut().for_each(|fleet| fleet.signal(relay, name));
}

fn kill_relay(fleets: &mut [Fleet], relay: usize) {
    signal(fleets, relay, "KILL");
    for fleet in fleets {
        fleet.await_end(relay, false);
        fleet.replace(relay);
    }
}

/// Lets a fault last, with its crash halfway.
fn endure(fleets: &mut [Fleet], step: &Step, length: Duration) {
    thread::sleep(length / 2);
    if step.with_crash {
        kill_relay(fleets, step.relay);
    }
    thread::sleep(length / 2);
}

pub fn await_fence(cluster: &Trio, broker: i32, witness: i32) -> Result<()> {
    wait("the broker to be fenced", || cluster.is_fenced(broker, witness).then_some(()).ok_or(broker))
}

/// Keeps a broker dead, frozen or cut off from its controller until its partitions have other leaders.
fn harm_broker(bed: &mut Bed, side: Side, step: &Step) -> Result<()> {
    bed.await_whole(side)?;
    let ([broker, witness, _], mut fleets) = (step.brokers, mem::take(&mut bed.fleets));
    let (cluster, mut fenced) = (bed.cluster(side), Ok(()));
    // Earlier faults may have left it with nothing to lead.
    cluster.elect_preferred_leaders();
    if step.fault == Fault::MoveBroker(side) {
        cluster.move_broker(broker);
    }
    if matches!(step.fault, Fault::KillBroker(_) | Fault::MoveBroker(_)) {
        cluster.restart(broker, "KILL", || {
            endure(&mut fleets, step, Duration::from_secs(1));
            fenced = await_fence(cluster, broker, witness);
        });
    } else if step.fault == Fault::IsolateBroker(side) {
        cluster.link_to_controller(broker).cut();
        fenced = await_fence(cluster, broker, witness);
        endure(&mut fleets, step, step.length);
        cluster.link_to_controller(broker).heal();
    } else {
        cluster.signal(broker, "STOP");
        fenced = await_fence(cluster, broker, witness);
        endure(&mut fleets, step, step.length);
        cluster.signal(broker, "CONT");
    }
    bed.fleets = fleets;
    fenced
}

fn harm_links(bed: &mut Bed, side: Side, step: &Step, harm: impl Fn(&Link), mend: fn(&Link)) {
    let brokers = &step.brokers[..step.links];
    brokers.iter().for_each(|broker| bed.cluster(side).on_links(*broker, &harm));
    endure(&mut bed.fleets, step, step.length);
    brokers.iter().for_each(|broker| bed.cluster(side).on_links(*broker, mend));
}

/// Moves the leaders of the load's topics and the state topics, and the coordinators of groups and transactions.
fn move_leaders(bed: &Bed, side: Side) -> Result<()> {
    bed.await_whole(side)?;
    let cluster = bed.cluster(side);
    let mut topics = vec!["__consumer_offsets".to_owned()];
    topics.extend(bed.fleets.iter().flat_map(Fleet::loaded));
    if side == Side::Target {
        topics.extend(bed.fleets.iter().map(|fleet| fleet.bridge.state_topic()));
    }
    if side == Side::Source || bed.fleets.iter().any(|fleet| !fleet.may_repeat()) {
        topics.push("__transaction_state".into());
    }
    at_once(&topics, |topic| cluster.move_leaders(topic));
    Ok(())
}
