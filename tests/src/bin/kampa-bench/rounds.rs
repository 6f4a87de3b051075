//! Repeats a measurement, and takes the median of the repetitions.

use std::{env, num::NonZeroUsize};

use crate::contender::Contender;

/// How many times a measurement is repeated: `KAMPA_BENCH_ROUNDS`, or else 3.
pub fn count() -> usize {
    let Ok(text) = env::var("KAMPA_BENCH_ROUNDS") else { return 3 };
    text.parse::<NonZeroUsize>().expect("KAMPA_BENCH_ROUNDS must be a whole number from 1 up").get()
}

/// Measures each contender once in each round, so that a slow spell of the machine affects them alike. `measure` is
/// given the round's number, from 0. Returns a list of results for each contender.
pub fn in_turns<T>(contenders: &[Contender], mut measure: impl FnMut(&Contender, usize) -> T) -> Vec<Vec<T>> {
    let mut results: Vec<Vec<T>> = contenders.iter().map(|_| Vec::new()).collect();
    for round in 0..count() {
        for (contender, own) in contenders.iter().zip(&mut results) {
            own.push(measure(contender, round));
        }
    }
    results
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
