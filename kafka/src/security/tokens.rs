//! Keeps one fresh token for all clients of a cluster. A thread of its own asks the issuer, through `oauth` or `aws`.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Once},
    thread,
    time::Duration,
};

use kampa_crds::Reason;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::{aws::Aws, oauth::OAuth, token::Token};
use crate::{error::Error, types::Backoff};

/// How long an issuer may take.
const ISSUE_TIMEOUT: Duration = Duration::from_secs(20);
/// How long a connection waits for the first token.
const FIRST_TOKEN_TIMEOUT: Duration = Duration::from_secs(4);
const RETRY: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };
/// A token that a broker refuses is replaced no sooner than this. Issuers ration their tokens, or charge for them.
const MIN_REPLACEMENT_INTERVAL: Duration = Duration::from_secs(30);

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
        timeout(ISSUE_TIMEOUT, issued).await.unwrap_or_else(|_| Err(timed_out()))
    }
}

fn timed_out() -> Error {
    Error::refusal(Reason::TokenUnavailable, "no token has come in time; check that its issuer can be reached")
}

/// The latest token, or why there is none. `None` until the issuer has first been asked.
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
    /// Notified when a broker refuses the current token.
    refused: Notify,
    started: Once,
}

/// Once this is dropped, its listener is not called any more.
pub struct Subscription {
    tokens: Tokens,
    id: u64,
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.tokens.shared.listeners.lock().remove(&self.id);
    }
}

impl Tokens {
    pub fn new(issuer: Issuer) -> Self {
        let (sender, latest) = watch::channel(None);
        let shared = Shared {
            issuer,
            latest: sender,
            listeners: Mutex::default(),
            refused: Notify::new(),
            started: Once::new(),
        };
        Self { shared: shared.into(), latest }
    }

    /// A token that has not expired, or why there is none.
    pub async fn current(&self) -> Result<Token, Error> {
        self.start();
        let mut latest = self.latest.clone();
        let first = timeout(FIRST_TOKEN_TIMEOUT, latest.wait_for(Option::is_some)).await;
        let token = first.ok().and_then(|latest| latest.ok()?.clone()).ok_or_else(timed_out)??;
        token.remaining().map(|_| token).ok_or_else(timed_out)
    }

    /// Shows `listener` the current token, and each later one.
    pub fn subscribe(&self, listener: impl Fn(&Token) + Send + 'static) -> Subscription {
        self.start();
        let mut listeners = self.shared.listeners.lock();
        if let Some(Ok(token)) = &*self.latest.borrow() {
            listener(token);
        }
        let id = listeners.last_key_value().map_or(0, |(last, _)| last + 1);
        listeners.insert(id, Box::new(listener));
        Subscription { tokens: self.clone(), id }
    }

    /// Has the token replaced early, because a broker has refused it.
    pub fn report_refused(&self) {
        self.shared.refused.notify_waiters();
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
        self.shared.started.call_once(|| {
            thread::spawn(run);
        });
    }
}

impl Shared {
    fn publish(&self, outcome: Result<Token, Error>) {
        let listeners = self.listeners.lock();
        if let Ok(token) = &outcome {
            for listener in listeners.values() {
                listener(token);
            }
        }
        self.latest.send_replace(Some(outcome));
    }

    async fn renew(&self) {
        let mut failures = 0;
        loop {
            match self.issuer.issue().await {
                Ok(token) => {
                    // The second half of a token's life is for getting the next, through an outage of the issuer.
                    let due = (token.remaining().unwrap_or_default() / 2).max(RETRY.first);
                    failures = 0;
                    self.publish(Ok(token));
                    let refused = async {
                        sleep(MIN_REPLACEMENT_INTERVAL).await;
                        self.refused.notified().await;
                    };
                    timeout(due, refused).await.ok();
                }
                Err(error) => {
                    failures += 1;
                    let is_still_valid =
                        matches!(&*self.latest.borrow(), Some(Ok(token)) if token.remaining().is_some());
                    if is_still_valid {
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
