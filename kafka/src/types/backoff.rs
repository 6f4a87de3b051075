//! The delay between retries.

use std::time::Duration;

/// A delay that doubles with each failure in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// Up to a quarter is taken off at random, so that requests which failed together are not retried together.
    pub fn after(self, failures: u32) -> Duration {
        let full = self.first.saturating_mul(1 << failures.saturating_sub(1).min(20)).min(self.longest);
        full.mul_f64(1.0 - fastrand::f64() / 4.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backoff_doubles_up_to_its_bound_and_is_spread_below_that() {
        fastrand::seed(1);
        let backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };
        for (failures, full) in [(1, 1000), (3, 4000), (6, 30_000), (u32::MAX, 30_000)] {
            let delays: Vec<u128> = (0..100).map(|_| backoff.after(failures).as_millis()).collect();
            let [least, most] = [delays.iter().min(), delays.iter().max()].map(|delay| delay.unwrap() * 100 / full);
            assert!((75..80).contains(&least) && (95..=100).contains(&most), "{failures}: {least} to {most}");
        }
    }
}
