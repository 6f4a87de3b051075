//! The part `takeover`: for how long a relay's shards are not copied after SIGKILL or SIGTERM of that relay.

use std::time::Instant;

use kampa_tests::{Cluster, Load, Relay, unique, until};
use serde_json::json;

use crate::{
    contender::default_bridge,
    rounds,
    table::{Table, figure},
};

const PARTITIONS: i32 = 24;

pub fn run([source, target]: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Lane", "Delivery", "After SIGKILL, s", "After SIGTERM, s"]);
    for (lane, delivery) in crate::delivery::CASES {
        let topic = unique("takeover");
        let bridge =
            default_bridge(source.address(), target.address(), lane, &topic).with(json!({"delivery": delivery}));
        let load = Load::start(source, &topic, PARTITIONS);
        let survivor = bridge.start();
        let measure = |signal| {
            let mut other = bridge.start();
            let shards = |relay: &Relay| relay.report().shards.len();
            until("the shards to be shared", || [&survivor, &other].map(shards), |shards| *shards == [6, 6]);
            load.await_flow(target);
            let start = Instant::now();
            other.process.signal(signal);
            until("the takeover", || shards(&survivor), |shards| *shards == 12);
            load.await_flow(target);
            start.elapsed().as_secs_f64()
        };
        let longest =
            ["KILL", "TERM"].map(|signal| figure((0..rounds::count()).map(|_| measure(signal)).fold(0.0, f64::max)));
        table.row([lane.into(), delivery.into()].into_iter().chain(longest));
    }
    table.end()
}
