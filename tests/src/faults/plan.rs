//! Which faults there are, and in what order a seed deals them.

use std::{fmt, time::Duration};

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Source,
    Target,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    KillRelay,
    StopRelay,
    PauseRelay,
    FreezeRelay,
    KillBroker(Side),
    FreezeBroker(Side),
    MoveBroker(Side),
    IsolateBroker(Side),
    FreezeTwoTargetBrokers,
    MoveLeaders(Side),
    CutLinks(Side),
    DelayLinks(Side),
    SwallowAnswers(Side),
    RecreateTopic(Side),
    TruncateSource,
}

impl Fault {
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

    /// Whether it is over within seconds, so that a long run can afford more of it.
    fn is_quick(self) -> bool {
        use Fault::*;
        matches!(self, StopRelay | PauseRelay | MoveLeaders(_) | CutLinks(_) | DelayLinks(_) | SwallowAnswers(_))
    }

    /// Whether it harms a cluster for a while, in which a relay can crash too.
    fn lasts(self) -> bool {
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

/// One fault, with all that is random about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub fault: Fault,
    /// Which of each bridge's two relays.
    pub relay: usize,
    /// The brokers, with the first to be harmed first.
    pub brokers: [i32; 3],
    /// How many of those have their links harmed.
    pub links: usize,
    pub delay_millis: u64,
    /// How long the fault is kept up.
    pub length: Duration,
    /// Whether a relay is killed while it lasts.
    pub with_crash: bool,
    /// Whether the next fault comes before the bridges have recovered.
    pub hasty: bool,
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
        write!(f, "{}", if self.hasty { ", and no time to recover" } else { "" })
    }
}

/// Deals from a shuffled deck, so that every kind occurs in each round.
pub struct Plan {
    random: Rng,
    deck: Vec<Fault>,
    brief: bool,
}

impl Plan {
    pub fn new(seed: u64, brief: bool) -> Self {
        Self { random: Rng::with_seed(seed), deck: Vec::new(), brief }
    }

    pub fn draw(&mut self) -> Step {
        let Self { random, deck, brief } = self;
        if deck.is_empty() {
            *deck = Fault::all();
            deck.extend(Fault::all().into_iter().filter(|fault| fault.is_quick() && !*brief));
            random.shuffle(deck);
        }
        let (fault, mut brokers) = (deck.pop().expect("a fault"), crate::Trio::BROKERS);
        random.shuffle(&mut brokers);
        // The long ones outlast the relays' session, and the longest a produce request's 30 s too.
        let long = !*brief && random.u8(..8) == 0;
        let millis = match fault {
            Fault::FreezeTwoTargetBrokers if *brief => 6000..7000,
            Fault::FreezeTwoTargetBrokers if random.u8(..3) == 0 => 32_000..38_000,
            Fault::FreezeTwoTargetBrokers => 6000..14_000,
            Fault::CutLinks(_) | Fault::SwallowAnswers(_) if long => 11_000..15_000,
            Fault::FreezeBroker(_) => 0..1500,
            // The long ones outlast a refresh of the metadata, and the time for which a lower leader epoch is doubted.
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
            with_crash: !*brief && fault.lasts() && random.u8(..6) == 0,
            hasty: random.u8(..3) == 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_seed_deals_the_same_faults_again_and_a_short_run_has_every_kind() {
        let deal = |seed| {
            let mut plan = Plan::new(seed, true);
            Fault::all().iter().map(|_| plan.draw()).collect::<Vec<_>>()
        };
        assert!(deal(7) == deal(7) && deal(7) != deal(8));
        assert_eq!(BTreeSet::from_iter(deal(7).iter().map(|step| step.fault)), BTreeSet::from_iter(Fault::all()));
    }
}
