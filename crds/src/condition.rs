//! The names of the conditions, and functions that build them in the form that kstatus reads: `Ready` is always
//! present, and `Reconciling` and `Stalled` are present only while they are true. No I/O; the caller passes the time
//! in.

use jiff::Timestamp;
pub use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::Reason;

pub const READY: &str = "Ready";
pub const RECONCILING: &str = "Reconciling";
pub const STALLED: &str = "Stalled";
pub const CAUGHT_UP: &str = "CaughtUp";
pub const DATA_LOST: &str = "DataLost";
pub const GROUPS_SYNCED: &str = "GroupsSynced";
pub const ACLS_SYNCED: &str = "AclsSynced";
pub const CONFIGS_SYNCED: &str = "ConfigsSynced";
pub const OFFSETS_IDENTICAL: &str = "OffsetsIdentical";
pub const CUTOVER_COMPLETE: &str = "CutoverComplete";
pub const SOURCE_WRITTEN: &str = "SourceWritten";

/// How well a resource is doing, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Ready,
    /// The bridge is suspended or scaled to zero.
    Paused,
    /// The state is unknown, for example because a relay does not respond.
    Unknown,
    /// The resource is not ready, but is expected to become ready without help.
    Reconciling,
    /// The resource will not be ready until someone acts.
    Stalled,
}

/// A resource's overall health. `Ready`, `Reconciling` and `Stalled` are all derived from this one value, so that they
/// cannot contradict each other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    pub phase: Phase,
    pub reason: String,
    pub message: String,
}

impl Health {
    pub fn new(phase: Phase, reason: impl Into<String>, message: impl Into<String>) -> Self {
        Self { phase, reason: reason.into(), message: message.into() }
    }

    /// Reads the health back from `conditions`. Returns `None` if they do not include `Ready`.
    pub fn of(conditions: &[Condition]) -> Option<Self> {
        let ready = find(conditions, READY)?;
        let phase = match ready.status.as_str() {
            "True" => Phase::Ready,
            _ if is_true(conditions, STALLED) => Phase::Stalled,
            "Unknown" => Phase::Unknown,
            _ if is_true(conditions, RECONCILING) => Phase::Reconciling,
            _ => Phase::Paused,
        };
        Some(Self::new(phase, &ready.reason, &ready.message))
    }

    /// Turns `Reconciling` into `Stalled` once it has lasted five minutes for one generation of the spec, so that
    /// whoever waits for the resource is told to investigate. The resource can still recover without help. Padding is
    /// exempt, since it can rightly take hours.
    pub fn aged(self, previous: &[Condition], generation: Option<i64>, now: Timestamp) -> Self {
        let same_spec = |kind| find(previous, kind).filter(|before| before.observed_generation == generation);
        let is_old = |condition: &Condition| now.duration_since(condition.last_transition_time.0).as_mins() >= 5;
        // `Reconciling` is also true while a Ready bridge waits for its cutover, and that time does not count.
        let is_long_unready = find(previous, READY).is_some_and(|ready| ready.status != "True" && is_old(ready));
        let overdue = (is_long_unready && same_spec(RECONCILING).is_some_and(is_old))
            || same_spec(STALLED).is_some_and(|stalled| stalled.reason == self.reason);
        let is_padding = self.reason == Reason::Padding.as_str();
        if self.phase == Phase::Reconciling && overdue && !is_padding {
            Self { phase: Phase::Stalled, ..self }
        } else {
            self
        }
    }

    /// The conditions that express this health. They still need [`stamp`].
    pub fn conditions(&self) -> Vec<Condition> {
        let (ready, true_condition) = match self.phase {
            Phase::Ready => (Some(true), None),
            Phase::Paused => (Some(false), None),
            Phase::Unknown => (None, Some(RECONCILING)),
            Phase::Reconciling => (Some(false), Some(RECONCILING)),
            Phase::Stalled => (Some(false), Some(STALLED)),
        };
        let mut conditions = vec![new(READY, ready, &self.reason, &self.message)];
        if let Some(kind) = true_condition {
            conditions.push(new(kind, Some(true), &self.reason, &self.message));
        }
        conditions
    }
}

/// Builds a condition whose generation and transition time are still to be set by [`stamp`]. A `status` of `None`
/// becomes `Unknown`.
pub fn new(kind: &str, status: Option<bool>, reason: impl Into<String>, message: impl Into<String>) -> Condition {
    let status = match status {
        Some(true) => "True",
        Some(false) => "False",
        None => "Unknown",
    };
    Condition {
        type_: kind.into(),
        status: status.into(),
        reason: reason.into(),
        message: message.into(),
        observed_generation: None,
        last_transition_time: Time(Timestamp::UNIX_EPOCH),
    }
}

/// Sets each condition's observed generation and transition time. The transition time changes only if the condition's
/// status differs from its status in `previous`.
pub fn stamp(conditions: &mut [Condition], previous: &[Condition], generation: Option<i64>, now: Timestamp) {
    // The API server stores whole seconds, so a more precise time would never equal the stored time.
    let now = Time(Timestamp::from_second(now.as_second()).unwrap_or(now));
    for condition in conditions {
        let unchanged = find(previous, &condition.type_).filter(|before| before.status == condition.status);
        condition.last_transition_time = unchanged.map_or(&now, |before| &before.last_transition_time).clone();
        condition.observed_generation = generation;
    }
}

pub fn find<'a>(conditions: &'a [Condition], kind: &str) -> Option<&'a Condition> {
    conditions.iter().find(|condition| condition.type_ == kind)
}

pub fn is_true(conditions: &[Condition], kind: &str) -> bool {
    find(conditions, kind).is_some_and(|condition| condition.status == "True")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_phase_survives_its_conditions_and_is_never_both_reconciling_and_stalled() {
        for phase in [Phase::Ready, Phase::Paused, Phase::Unknown, Phase::Reconciling, Phase::Stalled] {
            let health = Health::new(phase, "Why", "because");
            let conditions = health.conditions();
            assert!(!(is_true(&conditions, RECONCILING) && is_true(&conditions, STALLED)));
            assert_eq!(Health::of(&conditions), Some(health));
        }
    }

    #[test]
    fn a_long_wait_becomes_a_stall_until_the_spec_changes() {
        let at = |minute: i64| Timestamp::from_second(minute * 60).unwrap();
        let mut conditions = Vec::new();
        let phases = [(0, 1), (4, 1), (5, 1), (6, 1), (7, 2)].map(|(minute, generation)| {
            let health = Health::new(Phase::Reconciling, "Why", "").aged(&conditions, Some(generation), at(minute));
            let previous = std::mem::replace(&mut conditions, health.conditions());
            stamp(&mut conditions, &previous, Some(generation), at(minute));
            health.phase == Phase::Stalled
        });
        assert_eq!(phases, [false, false, true, true, false]);
    }

    #[test]
    fn the_wait_of_a_ready_bridge_for_its_cutover_does_not_count_towards_a_stall() {
        let mut waiting = [new(READY, Some(true), "Why", ""), new(RECONCILING, Some(true), "Why", "")];
        stamp(&mut waiting, &[], Some(1), Timestamp::UNIX_EPOCH);
        let later = Timestamp::from_second(3600).unwrap();
        let starting = Health::new(Phase::Reconciling, "Why", "");
        let mut restarted = starting.clone().aged(&waiting, Some(1), later).conditions();
        stamp(&mut restarted, &waiting, Some(1), later);

        assert_eq!(starting.aged(&restarted, Some(1), later).phase, Phase::Reconciling);
    }

    #[test]
    fn the_transition_time_moves_only_when_the_status_flips() {
        let stamped = |status, reason, previous: &[Condition], second| {
            let mut conditions = [new(READY, Some(status), reason, "")];
            stamp(&mut conditions, previous, Some(1), Timestamp::from_second(second).unwrap());
            conditions
        };
        let second = stamped(false, "B", &stamped(false, "A", &[], 10), 20);
        assert_eq!(second[0].last_transition_time.0.as_second(), 10);
        assert_eq!(stamped(true, "C", &second, 30)[0].last_transition_time.0.as_second(), 30);
    }
}
