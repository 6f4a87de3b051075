//! Carries requests to the target and answers back: late, out of order, or not at all.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::target::{Failure, Request};

/// An answer, and the step at which it comes.
type Mailbox = Arc<Mutex<Option<(u64, Result<i64, Failure>)>>>;

/// The sender's end of a request. The request goes on even if this is dropped.
pub struct Call(Mailbox);

impl Call {
    pub fn poll(&self, step: u64) -> Option<Result<i64, Failure>> {
        self.0.lock().filter(|(due, _)| *due <= step).map(|(_, answer)| answer)
    }
}

/// A request that has reached the target.
pub struct Arrival {
    pub request: Request,
    pub reply: Reply,
}

pub struct Reply(Mailbox, u64, bool);

impl Reply {
    /// Whether the sender has given up, or is gone.
    pub fn is_late(&self) -> bool {
        self.0.lock().is_some() || Arc::strong_count(&self.0) == 1
    }

    pub fn send(self, answer: Result<i64, Failure>) {
        let Self(mailbox, due, lost) = self;
        mailbox.lock().get_or_insert((due, if lost { Err(Failure::Unanswered) } else { answer }));
    }
}

pub struct Network {
    pub stormy: bool,
    travelling: Vec<(u64, Request, Mailbox)>,
}

impl Network {
    pub fn new(stormy: bool) -> Self {
        Self { stormy, travelling: Vec::new() }
    }

    pub fn is_calm(&self) -> bool {
        self.travelling.is_empty()
    }

    /// In steps. Now and then it outlasts a takeover.
    fn delay(&self, rng: &mut Rng) -> u64 {
        if self.stormy && rng.u8(..40) == 0 { rng.u64(..150) } else { rng.u64(..3) }
    }

    pub fn send(&mut self, request: Request, step: u64, rng: &mut Rng) -> Call {
        let (mailbox, due) = (Mailbox::default(), step + 1 + self.delay(rng));
        // The sender gives up, and the request is lost or lands afterwards.
        let abandoned = self.stormy && rng.u8(..150) == 0;
        if abandoned {
            *mailbox.lock() = Some((step + 1, Err(Failure::Unanswered)));
        }
        if !abandoned || rng.bool() {
            self.travelling.push((due + u64::from(abandoned) * rng.u64(..100), request, mailbox.clone()));
        }
        Call(mailbox)
    }

    pub fn next(&mut self, step: u64, rng: &mut Rng) -> Option<Arrival> {
        let (_, request, mailbox) = self.travelling.remove(self.travelling.iter().position(|(due, ..)| *due <= step)?);
        Some(Arrival { request, reply: Reply(mailbox, step + self.delay(rng), self.stormy && rng.u8(..150) == 0) })
    }
}
