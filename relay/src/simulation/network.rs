//! Carries requests to the target, and responses back: late, out of order, or not at all.

use std::{collections::BTreeMap, sync::Arc};

use fastrand::Rng;
use parking_lot::Mutex;

use super::target::{Failure, Request, Write};

/// A response, and the step at which the sender gets it.
type ResponseSlot = Arc<Mutex<Option<(u64, Result<i64, Failure>)>>>;

/// The sender's end of a request. The request goes on even if this is dropped.
pub struct Call(ResponseSlot);

impl Call {
    pub fn poll(&self, step: u64) -> Option<Result<i64, Failure>> {
        self.0.lock().filter(|(due, _)| *due <= step).map(|(_, response)| response)
    }
}

/// A request that has reached the target.
pub struct Arrival {
    pub request: Request,
    pub reply: Reply,
}

/// The target's end of a request.
pub struct Reply {
    slot: ResponseSlot,
    due: u64,
    is_lost: bool,
}

impl Reply {
    /// Whether the sender has given up, or is gone.
    pub fn is_late(&self) -> bool {
        self.slot.lock().is_some() || Arc::strong_count(&self.slot) == 1
    }

    pub fn send(self, response: Result<i64, Failure>) {
        let response = if self.is_lost { Err(Failure::Unanswered) } else { response };
        self.slot.lock().get_or_insert((self.due, response));
    }
}

/// A connection of one relay's engine to one broker.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Connection {
    pub process: u64,
    pub broker: i32,
    pub number: usize,
}

/// What can go wrong with requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Faults {
    None,
    /// Every request arrives, and in its order, but the engine's acknowledgements can be lost.
    LostAcks,
    /// Only the engine's writes fail, and they are not delayed for long. An idempotent producer must hide all of that.
    WritesOnly,
    All,
}

struct InTransit {
    due: u64,
    request: Request,
    slot: ResponseSlot,
}

pub struct Network {
    pub faults: Faults,
    /// In the order in which they were sent.
    in_transit: Vec<InTransit>,
    /// When the last request on each connection arrives.
    last_due: BTreeMap<Connection, u64>,
}

impl Network {
    pub fn new(faults: Faults) -> Self {
        Self { faults, in_transit: Vec::new(), last_due: BTreeMap::new() }
    }

    pub fn is_idle(&self) -> bool {
        self.in_transit.is_empty()
    }

    /// Sends a request that later ones can overtake.
    pub fn send(&mut self, request: Request, step: u64, rng: &mut Rng) -> Call {
        let due = step + 1 + self.delay(rng);
        self.send_due(request, due, step, rng)
    }

    /// Sends a write behind the earlier ones on its connection. Only one that its sender has given up can be overtaken.
    pub fn produce(&mut self, write: Write, connection: Connection, step: u64, rng: &mut Rng) -> Call {
        let earliest = step + 1 + self.delay(rng);
        let due = self.last_due.entry(connection).or_default();
        *due = earliest.max(*due);
        let due = *due;
        self.send_due(Request::Produce(write), due, step, rng)
    }

    /// The next request that has arrived by this step.
    pub fn next(&mut self, step: u64, rng: &mut Rng) -> Option<Arrival> {
        let index = self.in_transit.iter().position(|sent| sent.due <= step)?;
        let InTransit { request, slot, .. } = self.in_transit.remove(index);
        let reply = Reply { slot, due: step + self.delay(rng), is_lost: self.fails(&request, rng) };
        Some(Arrival { request, reply })
    }

    fn send_due(&mut self, request: Request, mut due: u64, step: u64, rng: &mut Rng) -> Call {
        let slot = ResponseSlot::default();
        // No broker can refuse a marker that arrives late, so only the worst runs have one.
        let is_late_marker = self.faults != Faults::All && matches!(request, Request::Markers { .. });
        if self.faults != Faults::LostAcks && !is_late_marker && self.fails(&request, rng) {
            // The sender gives up, and the request is either lost or lands afterwards.
            *slot.lock() = Some((step + 1, Err(Failure::Unanswered)));
            if rng.bool() {
                return Call(slot);
            }
            due += rng.u64(..100);
        }
        self.in_transit.push(InTransit { due, request, slot: slot.clone() });
        Call(slot)
    }

    /// In steps. Now and then, it is long enough for another relay to take over meanwhile.
    fn delay(&self, rng: &mut Rng) -> u64 {
        if self.faults == Faults::All && rng.u8(..40) == 0 { rng.u64(..150) } else { rng.u64(..3) }
    }

    fn fails(&self, request: &Request, rng: &mut Rng) -> bool {
        match (self.faults, request) {
            (Faults::LostAcks | Faults::WritesOnly | Faults::All, Request::Produce(_) | Request::Markers { .. }) => {
                rng.u8(..20) == 0
            }
            (Faults::All, _) => rng.u8(..150) == 0,
            _ => false,
        }
    }
}
