//! `kampa run` against brokers with TLS, SASL and an authorizer, and against the limits of managed services.

mod mechanisms;
mod offset_rights;
mod platforms;
mod refusals;
mod rights;
mod services;

use std::sync::RwLock;

use kampa_tests::{
    Bridge, LANES, Record, Relay, Secured,
    secured::{assert_hidden, shared as secured},
    unique,
};
use serde_json::{Value, json};

/// Many relays that keep reconnecting delay every TLS handshake, which on a slow machine fails a test whose SASL
/// sessions last only seconds. So tests with short sessions hold the read lock, and tests with many refused relays hold
/// the write lock.
static HANDSHAKES: RwLock<()> = RwLock::new(());

/// A new bridge between the secured clusters, whose relays log all that they can. Its topic does not exist yet.
fn bridge(lane: &str) -> Bridge {
    let [source, target] = secured();
    let bridge = Bridge::new(source.address(), target.address()).on_lane(lane);
    bridge.with_env("KAMPA_LOG_LEVEL", "trace")
}

/// A new SCRAM user with the cluster's usual password and no rights.
fn user(cluster: &Secured) -> String {
    let name = unique("user");
    cluster.set_password(&name, &cluster.password);
    name
}

/// The spec of a cluster's plaintext listener.
fn plaintext_spec(cluster: &Secured) -> Value {
    json!({"bootstrapServers": [cluster.address()]})
}

fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}

/// Fails if a relay's status, metrics or log contain one of the clusters' passwords and tokens, or one of `more`.
#[track_caller]
fn assert_no_secret_shown(relay: &Relay, more: &[String]) {
    let own = |cluster: &Secured| {
        [vec![cluster.password.clone(), cluster.issuer.aws_secret.clone()], cluster.issuer.accepted(None)].concat()
    };
    let secrets = [&own(&secured()[0]), &own(&secured()[1]), more].concat();
    let shown = ["/status", "/metrics", "/readyz"].map(|path| relay.get(path).1).concat();
    assert_hidden(&secrets, &(shown + &relay.process.log()));
}
