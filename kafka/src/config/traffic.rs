//! Events on the connections to brokers, and the callbacks that turn them into metrics. No I/O.

use std::{fmt, sync::Arc, time::Duration};

use jiff::Timestamp;

/// The steps of opening a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectStage {
    Tcp,
    Tls,
    /// ApiVersions, SASL, and the check of the cluster ID.
    Greeting,
}

/// An event on a connection to a broker.
#[derive(Clone, Copy, Debug)]
pub enum Traffic {
    /// TCP has connected, with the time that it took. A `Closed` follows, sooner or later.
    Reached(Duration),
    /// The TLS handshake is done, with the TLS version, such as `1.3`, and the expiry of the broker's certificate.
    Secured(&'static str, Option<Timestamp>),
    /// The connection is ready for requests, with the time that all steps took.
    Opened(Duration),
    /// Opening a connection has failed at this step.
    NotOpened(ConnectStage),
    Closed,
    /// A request is being written, with its size in bytes.
    Sent(usize),
    /// A response has come. `api` is the request's API key.
    Answered {
        api: i16,
        bytes: usize,
        took: Duration,
    },
    /// The connection has failed with a request in flight.
    Unanswered,
    /// A quota asks the client to send nothing for this long.
    Throttled(Duration),
}

type Observer = Arc<dyn Fn(Traffic) + Send + Sync>;

/// Callbacks that are told of each [`Traffic`] event. They run on the connection's task, and must not block.
#[derive(Clone, Default)]
pub struct Observers(Vec<Observer>);

impl Observers {
    pub fn add(&mut self, observer: impl Fn(Traffic) + Send + Sync + 'static) {
        self.0.push(Arc::new(observer));
    }

    pub(crate) fn notify(&self, traffic: Traffic) {
        for observer in &self.0 {
            observer(traffic);
        }
    }

    /// Reports `traffic` when the result is dropped.
    pub(crate) fn notify_on_drop(&self, traffic: Traffic) -> NotifyOnDrop {
        NotifyOnDrop { observers: self.clone(), traffic }
    }
}

impl fmt::Debug for Observers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Observers").field(&self.0.len()).finish()
    }
}

pub(crate) struct NotifyOnDrop {
    observers: Observers,
    traffic: Traffic,
}

impl Drop for NotifyOnDrop {
    fn drop(&mut self) {
        self.observers.notify(self.traffic);
    }
}
