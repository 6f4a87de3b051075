//! Keeps one fresh token for all clients of a connection.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Mutex, MutexGuard, Once, PoisonError},
    thread,
    time::{Duration, SystemTime},
};

use kampa_crds::Reason;
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::{Secret, aws::Aws, oauth::OAuth};
use crate::{error::Error, types::Backoff};

const PATIENCE: Duration = Duration::from_secs(20);
const RETRY: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };
/// A token that a broker refuses is replaced no sooner than this. Issuers ration their tokens, or charge for them.
const SOONEST: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
pub struct Token {
    pub value: Secret,
    pub expires: SystemTime,
}

impl Token {
    fn remaining(&self) -> Option<Duration> {
        self.expires.duration_since(SystemTime::now()).ok()
    }
}

pub enum Issuer {
    OAuth(Box<OAuth>),
    Aws(Aws),
}

impl Issuer {
    async fn issue(&self) -> Result<Token, Error> {
        let issued = async {
            match self {
                Self::OAuth(issuer) => issuer.issue().await,
                Self::Aws(issuer) => issuer.issue().await,
            }
        };
        timeout(PATIENCE, issued).await.unwrap_or_else(|_| Err(late()))
    }
}

fn late() -> Error {
    Error::refusal(Reason::TokenUnavailable, "no token has come in time; check that its issuer can be reached")
}

type Latest = Option<Result<Token, Error>>;
type Listeners = BTreeMap<u64, Box<dyn Fn(&Token) + Send>>;

/// Nothing is asked of the issuer before a token is first wanted, or after the last clone is dropped.
#[derive(Clone)]
pub struct Tokens {
    shared: Arc<Shared>,
    latest: watch::Receiver<Latest>,
}

struct Shared {
    issuer: Issuer,
    latest: watch::Sender<Latest>,
    listeners: Mutex<Listeners>,
    doubted: Notify,
    started: Once,
}

/// Once this is dropped, its listener is not called any more.
pub struct Subscription(Tokens, u64);

impl Drop for Subscription {
    fn drop(&mut self) {
        self.0.shared.listeners().remove(&self.1);
    }
}

impl Tokens {
    pub fn new(issuer: Issuer) -> Self {
        let (sender, latest) = watch::channel(None);
        let shared = Shared {
            issuer,
            latest: sender,
            listeners: Mutex::default(),
            doubted: Notify::new(),
            started: Once::new(),
        };
        Self { shared: shared.into(), latest }
    }

    /// A token that has not expired, or why there is none.
    pub async fn current(&self) -> Result<Token, Error> {
        self.start();
        let mut latest = self.latest.clone();
        let first = timeout(Duration::from_secs(4), latest.wait_for(Option::is_some)).await;
        let token = first.ok().and_then(|latest| latest.ok()?.clone()).ok_or_else(late)??;
        token.remaining().map(|_| token).ok_or_else(late)
    }

    /// Shows `listener` the current token, and each later one.
    pub fn subscribe(&self, listener: impl Fn(&Token) + Send + 'static) -> Subscription {
        self.start();
        let mut listeners = self.shared.listeners();
        self.latest.borrow().iter().flatten().for_each(&listener);
        let id = listeners.last_key_value().map_or(0, |(last, _)| last + 1);
        listeners.insert(id, Box::new(listener));
        Subscription(self.clone(), id)
    }

    /// A broker has refused the current token.
    pub fn doubt(&self) {
        self.shared.doubted.notify_waiters();
    }

    fn start(&self) {
        let shared = self.shared.clone();
        // On a thread of its own, since librdkafka's clients are made and used outside any runtime.
        let run = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(async {
                tokio::select! {
                    () = shared.latest.closed() => {}
                    () = shared.renew() => {}
                }
            }),
            Err(error) => shared.publish(Err(Error::refusal(Reason::TokenUnavailable, error.to_string()))),
        };
        self.shared.started.call_once(|| drop(thread::spawn(run)));
    }
}

impl Shared {
    fn listeners(&self) -> MutexGuard<'_, Listeners> {
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn publish(&self, outcome: Result<Token, Error>) {
        let listeners = self.listeners();
        outcome.iter().for_each(|token| listeners.values().for_each(|listener| listener(token)));
        self.latest.send_replace(Some(outcome));
    }

    async fn renew(&self) {
        let mut failures = 0;
        loop {
            match self.issuer.issue().await {
                Ok(token) => {
                    // The second half of its life is for getting the next, through an outage of the issuer.
                    let due = (token.remaining().unwrap_or_default() / 2).max(RETRY.first);
                    failures = 0;
                    self.publish(Ok(token));
                    let doubted = async {
                        sleep(SOONEST).await;
                        self.doubted.notified().await;
                    };
                    timeout(due, doubted).await.ok();
                }
                Err(error) => {
                    failures += 1;
                    if self.latest.borrow().iter().flatten().any(|token| token.remaining().is_some()) {
                        tracing::warn!("cannot renew a token that is still valid: {error}");
                    } else {
                        self.publish(Err(error));
                    }
                    sleep(RETRY.after(failures)).await;
                }
            }
        }
    }
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tokens")
    }
}
