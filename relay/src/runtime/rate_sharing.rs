//! Divides `rateLimit` among a bridge's relays, by how much each has to write.
//!
//! For each of its shards, a relay publishes its demand as the metadata of an offset commit in the relays' group. Every
//! relay reads those commits from the target and computes the same shares, and then sets its engine's rate limiter. A
//! shard whose demand is unknown counts as wanting more. Demands and shares are fractions of the whole limit.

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
/// A met demand is multiplied by this factor, so that a small fluctuation does not throttle the relay.
const HEADROOM: f64 = 1.05;
/// The part of the limit that is shared evenly whatever the demand, so that an idle relay can start to write at once.
const RESERVE: f64 = 0.005;
/// The weight of the last interval in the moving average of a relay's usage.
const SMOOTHING: f64 = 0.3;

/// The task that shares the rate limit, with the handles that it uses.
pub struct RateSharing<'a> {
    pub config: &'a BridgeConfig,
    pub target: &'a Admin,
    /// The engine's rate limiter, if the bridge has a limit.
    pub limiter: Option<&'a Mutex<RateLimiter>>,
    /// Publishes this relay's demand.
    pub notice: &'a Notice,
    pub shard_table: &'a ShardTable,
    pub runtime: &'a Mutex<RuntimeStatus>,
}

impl RateSharing<'_> {
    /// Runs forever.
    pub async fn run(&self) {
        match self.limiter {
            None => pending().await,
            Some(limiter) if self.config.valve.is_some() => self.report_throttling(limiter).await,
            Some(limiter) => self.share_limit(limiter).await,
        }
    }

    /// Only tells status when the relay is throttled. A `SharedRateLimit` is set by the program that runs the relay, so
    /// there is nothing to divide.
    async fn report_throttling(&self, limiter: &Mutex<RateLimiter>) {
        loop {
            if limiter.lock().is_refusing(Instant::now()) {
                self.runtime.lock().throttled_at = Some(Instant::now());
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }

    async fn share_limit(&self, limiter: &Mutex<RateLimiter>) {
        let mut demands = vec![Demand::More; self.config.spec.state.shards as usize];
        let mut average_usage = 0.0;
        let mut own_share = 0.0;
        loop {
            let own_shards = self.shard_table.shard_numbers();
            let demand = limiter.lock().take_demand(Instant::now());
            let demand_per_shard = match demand {
                Demand::Met(usage) => {
                    average_usage += SMOOTHING * (usage - average_usage);
                    Demand::Met(average_usage / own_shards.len().max(1) as f64)
                }
                Demand::More => {
                    average_usage = own_share;
                    if !own_shards.is_empty() {
                        self.runtime.lock().throttled_at = Some(Instant::now());
                    }
                    Demand::More
                }
            };
            // A relay with no shards, or with all of them, has nobody to share with.
            if (1..demands.len()).contains(&own_shards.len()) {
                self.notice.post(encode(demand_per_shard));
                self.read_demands(&mut demands).await;
            }
            for shard in &own_shards {
                demands[*shard as usize] = demand_per_shard;
            }
            let shares = shares(&demands);
            own_share = own_shards.iter().map(|shard| shares[*shard as usize]).sum();
            limiter.lock().set_share(own_share, Instant::now());
            // A relay without shards has no share, and looks more often so that it gets one soon after an assignment.
            tokio::time::sleep(if own_shards.is_empty() { INTERVAL / 10 } else { INTERVAL }).await;
        }
    }

    /// Updates each shard's demand from the group's commits. If those cannot be read in time, the last demands stay.
    async fn read_demands(&self, demands: &mut [Demand]) {
        let request = self.target.commits(vec![self.config.state_group.clone()]);
        let Ok(Ok(groups)) = tokio::time::timeout(INTERVAL, request).await else { return };
        for commits in groups.into_values().flatten() {
            for (partition, commit) in commits {
                if let Some(demand) = demands.get_mut(partition.partition as usize) {
                    *demand = decode(&commit.metadata);
                }
            }
        }
    }
}

fn encode(demand: Demand) -> String {
    match demand {
        Demand::Met(usage) => format!("uses {usage:.6}"),
        Demand::More => "wants more".into(),
    }
}

fn decode(metadata: &str) -> Demand {
    let usage = metadata.strip_prefix("uses ").and_then(|usage| usage.parse().ok());
    usage.filter(|usage| (0.0..=1.0).contains(usage)).map_or(Demand::More, Demand::Met)
}

/// Each shard's share, by max-min fairness: a shard gets what it asks for or, if that is too much, as much as any
/// other. What is left is shared evenly.
fn shares(demands: &[Demand]) -> Vec<f64> {
    let count = demands.len();
    let wanted = |shard: usize| match demands[shard] {
        Demand::Met(usage) => usage * HEADROOM + RESERVE / count as f64,
        Demand::More => f64::INFINITY,
    };
    let mut smallest_first: Vec<usize> = (0..count).collect();
    smallest_first.sort_by(|one, other| wanted(*one).total_cmp(&wanted(*other)));
    let mut shares = vec![0.0; count];
    let mut remaining = 1.0;
    for (served, shard) in smallest_first.into_iter().enumerate() {
        shares[shard] = wanted(shard).min(remaining / (count - served) as f64);
        remaining -= shares[shard];
    }
    shares.into_iter().map(|share| share + remaining / count as f64).collect()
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
    fn a_shard_with_a_missing_or_invalid_demand_gets_an_even_share() {
        assert_eq!(percents(&["", "uses NaN", "uses -3", "uses 7"]), [25; 4]);
    }
}
