//! The kinds of fault, and the random sequence of them that a seed gives. No I/O.

use std::{fmt, time::Duration};

use fastrand::Rng;

/// The cluster that a fault hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Source,
    Target,
}

/// A kind of fault. To freeze a process is to send it SIGSTOP, and later SIGCONT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// SIGKILL of a relay.
    KillRelay,
    /// SIGTERM of a relay.
    StopRelay,
    /// A relay is frozen briefly.
    PauseRelay,
    /// A relay is frozen until the other relay has taken over its shards.
    FreezeRelay,
    /// SIGKILL of a broker, which is restarted once it is fenced.
    KillBroker(Side),
    /// A broker is frozen until after it is fenced.
    FreezeBroker(Side),
    /// A broker is killed, and comes back with another advertised address.
    MoveBroker(Side),
    /// A broker cannot reach its controller, and goes on serving clients with stale metadata.
    IsolateBroker(Side),
    /// Two of the target's three brokers are frozen, so that no write gets two in-sync replicas.
    FreezeTwoTargetBrokers,
    /// Partition leaders and coordinators move to other brokers.
    MoveLeaders(Side),
    /// The relays' connections to some brokers are closed, and new ones too.
    CutLinks(Side),
    /// The relays' traffic with some brokers is delayed.
    DelayLinks(Side),
    /// Requests reach some brokers, but their responses are dropped.
    SwallowAnswers(Side),
    /// A topic is deleted and created again.
    RecreateTopic(Side),
    /// An unclean leader election drops source records that were already copied.
    TruncateSource,
}

impl Fault {
    /// Every kind of fault, on each side where it has one.
    pub fn all() -> Vec<Self> {
        use Fault::*;
        let sided = [
            KillBroker,
            FreezeBroker,
            MoveBroker,
            IsolateBroker,
            MoveLeaders,
            CutLinks,
            DelayLinks,
            SwallowAnswers,
            RecreateTopic,
        ];
        let sided = sided.into_iter().flat_map(|fault| [Side::Source, Side::Target].map(fault));
        sided.chain([KillRelay, StopRelay, PauseRelay, FreezeRelay, FreezeTwoTargetBrokers, TruncateSource]).collect()
    }

    /// Whether the fault is over within seconds, so that a long run can afford to draw it twice as often.
    fn is_quick(self) -> bool {
        use Fault::*;
        matches!(self, StopRelay | PauseRelay | MoveLeaders(_) | CutLinks(_) | DelayLinks(_) | SwallowAnswers(_))
    }

    /// Whether the fault impairs a cluster for a while, during which a relay can be killed too.
    fn can_overlap_relay_crash(self) -> bool {
        use Fault::*;
        matches!(
            self,
            KillBroker(_) | FreezeBroker(_) | IsolateBroker(_) | CutLinks(_) | DelayLinks(_) | SwallowAnswers(_)
        )
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |side: &Side| if *side == Side::Source { "source" } else { "target" };
        match self {
            Self::KillRelay => write!(f, "SIGKILL of a relay"),
            Self::StopRelay => write!(f, "SIGTERM of a relay"),
            Self::PauseRelay => write!(f, "Relay frozen briefly"),
            Self::FreezeRelay => write!(f, "Relay frozen past the takeover"),
            Self::KillBroker(side) => write!(f, "SIGKILL of a {} broker", name(side)),
            Self::FreezeBroker(side) => write!(f, "One {} broker frozen", name(side)),
            Self::MoveBroker(side) => write!(f, "A {} broker moved to a new address", name(side)),
            Self::IsolateBroker(side) => write!(f, "A {} broker cut off from its controller", name(side)),
            Self::FreezeTwoTargetBrokers => write!(f, "Two target brokers frozen"),
            Self::MoveLeaders(side) => write!(f, "Leaders moved on the {}", name(side)),
            Self::CutLinks(side) => write!(f, "Links to the {} cut", name(side)),
            Self::DelayLinks(side) => write!(f, "Links to the {} delayed", name(side)),
            Self::SwallowAnswers(side) => write!(f, "Answers of the {} swallowed", name(side)),
            Self::RecreateTopic(side) => write!(f, "Topic recreated on the {}", name(side)),
            Self::TruncateSource => write!(f, "Source log truncated by an unclean election"),
        }
    }
}

/// One fault with its random parameters. Each kind of fault uses only some of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub fault: Fault,
    /// Which of each bridge's two relays is hit.
    pub relay: usize,
    /// The three brokers in random order. A fault hits the first, or the first few.
    pub brokers: [i32; 3],
    /// How many of `brokers` have their links impaired.
    pub links: usize,
    pub delay_millis: u64,
    /// How long the fault is kept up.
    pub length: Duration,
    /// Whether a relay is killed while the fault lasts.
    pub with_crash: bool,
    /// Whether the next fault comes before the bridges have recovered.
    pub skips_recovery: bool,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fault, relay, brokers, links, delay_millis, length, .. } = self;
        write!(f, "{fault}")?;
        match fault {
            Fault::KillRelay | Fault::StopRelay | Fault::FreezeRelay => write!(f, " (relay {relay})"),
            Fault::PauseRelay => write!(f, " (relay {relay}, {length:?})"),
            Fault::KillBroker(_) | Fault::MoveBroker(_) => write!(f, " (broker {})", brokers[0]),
            Fault::FreezeBroker(_) | Fault::IsolateBroker(_) => {
                write!(f, " (broker {}, {length:?} once fenced)", brokers[0])
            }
            Fault::FreezeTwoTargetBrokers => write!(f, " (brokers {:?}, {length:?})", &brokers[..2]),
            Fault::CutLinks(_) | Fault::SwallowAnswers(_) => {
                write!(f, " (brokers {:?}, {length:?})", &brokers[..*links])
            }
            Fault::DelayLinks(_) => write!(f, " (brokers {:?}, by {delay_millis}ms, {length:?})", &brokers[..*links]),
            Fault::MoveLeaders(_) | Fault::RecreateTopic(_) | Fault::TruncateSource => Ok(()),
        }?;
        if self.with_crash {
            write!(f, ", with SIGKILL of relay {relay}")?;
        }
        write!(f, "{}", if self.skips_recovery { ", and no time to recover" } else { "" })
    }
}

/// Draws faults from a shuffled list that is refilled only when it is empty, so that every kind occurs before the next
/// refill.
pub struct Plan {
    random: Rng,
    remaining: Vec<Fault>,
    brief: bool,
}

impl Plan {
    pub fn new(seed: u64, brief: bool) -> Self {
        Self { random: Rng::with_seed(seed), remaining: Vec::new(), brief }
    }

    pub fn draw(&mut self) -> Step {
        let Self { random, remaining, brief } = self;
        if remaining.is_empty() {
            *remaining = Fault::all();
            remaining.extend(Fault::all().into_iter().filter(|fault| fault.is_quick() && !*brief));
            random.shuffle(remaining);
        }
        let fault = remaining.pop().expect("a fault");
        let mut brokers = crate::ReplicatedCluster::BROKERS;
        random.shuffle(&mut brokers);
        // A long fault outlasts the relays' session timeout. The longest also outlasts the 30 s timeout of a Produce
        // request.
        let long = !*brief && random.u8(..8) == 0;
        let millis = match fault {
            Fault::FreezeTwoTargetBrokers if *brief => 6000..7000,
            Fault::FreezeTwoTargetBrokers if random.u8(..3) == 0 => 32_000..38_000,
            Fault::FreezeTwoTargetBrokers => 6000..14_000,
            Fault::CutLinks(_) | Fault::SwallowAnswers(_) if long => 11_000..15_000,
            Fault::FreezeBroker(_) => 0..1500,
            // A long isolation outlasts a metadata refresh, and the time for which a relay ignores a lower leader
            // epoch.
            Fault::IsolateBroker(_) if !*brief && random.bool() => 16_000..25_000,
            _ if *brief => 1000..2000,
            _ => 1000..4000,
        };
        Step {
            fault,
            relay: random.usize(..2),
            brokers,
            links: random.usize(1..=3),
            delay_millis: random.u64(50..600),
            length: Duration::from_millis(random.u64(millis)),
            with_crash: !*brief && fault.can_overlap_relay_crash() && random.u8(..6) == 0,
            skips_recovery: random.u8(..3) == 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_same_seed_gives_the_same_faults_and_a_short_run_has_every_kind() {
        let draw_all = |seed| {
            let mut plan = Plan::new(seed, true);
            Fault::all().iter().map(|_| plan.draw()).collect::<Vec<_>>()
        };
        assert!(draw_all(7) == draw_all(7) && draw_all(7) != draw_all(8));
        assert_eq!(BTreeSet::from_iter(draw_all(7).iter().map(|step| step.fault)), BTreeSet::from_iter(Fault::all()));
    }
}
