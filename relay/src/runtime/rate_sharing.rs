//! Shares `rateLimit` out among a bridge's relays, by what each has to write.
//!
//! Each relay posts its demand as the metadata of a commit in the relays' group, for each of its shards. All read
//! them, and come to the same shares. A shard that nothing is known of counts as wanting more.

use std::{
    future::pending,
    time::{Duration, Instant},
};

use kampa_kafka::Admin;
use parking_lot::Mutex;

use crate::{
    config::BridgeConfig,
    model::rate_limiter::{Demand, RateLimiter},
    shard::{membership::Notice, table::ShardTable},
    status::observations::RuntimeStatus,
};

const INTERVAL: Duration = Duration::from_millis(500);
/// A relay whose demand is met gets this much more, so that it is not held back by chance.
const HEADROOM: f64 = 1.05;
/// The part of the limit that is shared evenly whatever the demand, so that an idle relay can begin at once.
const RESERVE: f64 = 0.005;
/// How much of a met demand is the last interval's.
const NEWS: f64 = 0.3;

/// The handles that the sharing of the rate limit uses.
pub struct RateSharing<'a> {
    pub config: &'a BridgeConfig,
    pub target: &'a Admin,
    /// The engine's, if the bridge has a limit.
    pub limiter: Option<&'a Mutex<RateLimiter>>,
    pub notice: &'a Notice,
    pub shard_table: &'a ShardTable,
    pub runtime: &'a Mutex<RuntimeStatus>,
}

/// Never returns.
pub async fn run(sharing: RateSharing<'_>) {
    let RateSharing { config, target, limiter, notice, shard_table, runtime } = sharing;
    let Some(limiter) = limiter else { return pending().await };
    let throttle = || limiter.lock();
    while config.valve.is_some() {
        if throttle().is_refusing(Instant::now()) {
            runtime.lock().throttled_at = Some(Instant::now());
        }
        tokio::time::sleep(INTERVAL).await;
    }
    let mut demands = vec![Demand::More; config.spec.state.shards as usize];
    let (mut used, mut share) = (0.0, 0.0);
    loop {
        let (shards, demand) = (shard_table.numbers(), throttle().demand(Instant::now()));
        used = if let Demand::Met(part) = demand { used + NEWS * (part - used) } else { share };
        let each = if demand == Demand::More { demand } else { Demand::Met(used / shards.len().max(1) as f64) };
        if demand == Demand::More && !shards.is_empty() {
            runtime.lock().throttled_at = Some(Instant::now());
        }
        if (1..demands.len()).contains(&shards.len()) {
            notice.post(encode(each));
            let read = tokio::time::timeout(INTERVAL, target.commits(vec![config.state_group.clone()])).await;
            let posted = read.into_iter().flatten().flat_map(|groups| groups.into_values()).flatten().flatten();
            for (partition, commit) in posted {
                demands.get_mut(partition.partition as usize).into_iter().for_each(|it| *it = decode(&commit.metadata));
            }
        }
        shards.iter().for_each(|shard| demands[*shard as usize] = each);
        let all = shares(&demands);
        share = shards.iter().map(|shard| all[*shard as usize]).sum();
        throttle().grant(share, Instant::now());
        tokio::time::sleep(if shards.is_empty() { INTERVAL / 10 } else { INTERVAL }).await;
    }
}

fn encode(demand: Demand) -> String {
    if let Demand::Met(part) = demand { format!("uses {part:.6}") } else { "wants more".into() }
}

fn decode(text: &str) -> Demand {
    let part = text.strip_prefix("uses ").and_then(|part| part.parse().ok());
    part.filter(|part| (0.0..=1.0).contains(part)).map_or(Demand::More, Demand::Met)
}

/// Each gets what it uses or, if that is more, as much as any other. What is left is shared evenly.
fn shares(demands: &[Demand]) -> Vec<f64> {
    let count = demands.len();
    let wanted = |index: usize| match demands[index] {
        Demand::Met(part) => part * HEADROOM + RESERVE / count as f64,
        Demand::More => f64::INFINITY,
    };
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|one, other| wanted(*one).total_cmp(&wanted(*other)));
    let (mut shares, mut left) = (vec![0.0; count], 1.0);
    for (served, index) in order.into_iter().enumerate() {
        shares[index] = wanted(index).min(left / (count - served) as f64);
        left -= shares[index];
    }
    shares.into_iter().map(|share| share + left / count as f64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn percents(demands: &[&str]) -> Vec<i64> {
        let shares = shares(&demands.iter().map(|text| decode(text)).collect::<Vec<_>>());
        assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-9);
        shares.into_iter().map(|share| (100.0 * share).round() as i64).collect()
    }

    #[test]
    fn what_one_shard_does_not_use_goes_to_those_that_want_more() {
        let idle = encode(Demand::Met(0.0));
        assert_eq!(percents(&[&idle, &encode(Demand::More), &idle]), [0, 100, 0]);
        assert_eq!(percents(&["uses 0.2", "wants more", "uses 0.9"]), [21, 39, 39]);
        assert_eq!(percents(&[&idle, &idle]), [50, 50]);
    }

    #[test]
    fn a_shard_that_tells_nothing_sensible_gets_an_even_share() {
        assert_eq!(percents(&["", "uses NaN", "uses -3", "uses 7"]), [25; 4]);
    }
}
