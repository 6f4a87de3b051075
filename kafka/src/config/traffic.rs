//! What happens on this client's connections, for metrics.

use std::{fmt, sync::Arc, time::Duration};

use jiff::Timestamp;

/// The steps of opening a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectStage {
    Tcp,
    Tls,
    /// Asking for the broker's versions, and signing in.
    Greeting,
}

#[derive(Clone, Copy, Debug)]
pub enum Traffic {
    /// TCP has connected, after so long. A `Closed` follows, sooner or later.
    Reached(Duration),
    /// With TLS's version, such as `1.3`, and the end of the broker's certificate.
    Secured(&'static str, Option<Timestamp>),
    /// The connection is ready for requests, so long after it was begun.
    Opened(Duration),
    NotOpened(ConnectStage),
    Closed,
    /// A request of so many bytes is on its way.
    Sent(usize),
    /// `api` is the request's key.
    Answered {
        api: i16,
        bytes: usize,
        took: Duration,
    },
    /// The connection failed under a request.
    Unanswered,
    Throttled(Duration),
}

type Observer = Arc<dyn Fn(Traffic) + Send + Sync>;

#[derive(Clone, Default)]
pub struct Observers(Vec<Observer>);

impl Observers {
    pub fn add(&mut self, observer: impl Fn(Traffic) + Send + Sync + 'static) {
        self.0.push(Arc::new(observer));
    }

    pub(crate) fn tell(&self, traffic: Traffic) {
        self.0.iter().for_each(|observer| observer(traffic));
    }

    /// Tells of `traffic` when the result is dropped.
    pub(crate) fn at_the_end(&self, traffic: Traffic) -> Pending {
        Pending(self.clone(), traffic)
    }
}

impl fmt::Debug for Observers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Observers").field(&self.0.len()).finish()
    }
}

pub(crate) struct Pending(Observers, Traffic);

impl Drop for Pending {
    fn drop(&mut self) {
        self.0.tell(self.1);
    }
}
