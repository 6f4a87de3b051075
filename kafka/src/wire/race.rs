//! Tries several addresses for one answer, so that those which refuse or drop packets cost little time.
//!
//! The attempts do the I/O. This file only schedules them.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};

use crate::error::Error;

/// How long the running attempts get, before more are started beside them.
const STAGGER: Duration = Duration::from_secs(2);
/// Each wave has this many times the attempts of the last, so 85 addresses have all been tried after three pauses.
const WAVE_GROWTH: usize = 4;

/// Runs the first attempt alone, and further ones in waves: as soon as all have failed, or else after a pause. Each
/// attempt keeps its own timeout.
///
/// If all fail, the error is a refusal if there was one, since that names the fix, and otherwise the first.
pub(crate) async fn first_success<T>(attempts: Vec<impl Future<Output = Result<T, Error>>>) -> Result<T, Error> {
    in_waves(attempts, STAGGER).await
}

async fn in_waves<T>(attempts: Vec<impl Future<Output = Result<T, Error>>>, stagger: Duration) -> Result<T, Error> {
    let mut waiting = attempts.into_iter();
    let mut running = FuturesUnordered::new();
    let mut failure: Option<Error> = None;
    let mut wave = 1;
    while waiting.len() > 0 {
        running.extend(waiting.by_ref().take(wave));
        wave *= WAVE_GROWTH;
        let mut pause = std::pin::pin!(tokio::time::sleep(stagger));
        loop {
            let outcome = tokio::select! {
                outcome = running.next() => outcome,
                () = &mut pause, if waiting.len() > 0 => None,
            };
            match outcome {
                None => break,
                Some(Ok(answer)) => return Ok(answer),
                // The other brokers will lack the request too.
                Some(Err(error)) if error.is_unsupported() => return Err(error),
                Some(Err(error)) => {
                    if failure.as_ref().is_none_or(|first| first.refusal.is_none() && error.refusal.is_some()) {
                        failure = Some(error);
                    }
                }
            }
        }
    }
    Err(failure.unwrap_or_else(|| Error::not_sent("there is no address to connect to")))
}

#[cfg(test)]
mod tests {
    use kampa_crds::Reason;

    use super::*;

    /// An attempt that ends like this, or never.
    async fn attempt(outcome: Option<Result<u32, Error>>) -> Result<u32, Error> {
        match outcome {
            Some(outcome) => outcome,
            None => std::future::pending().await,
        }
    }

    #[tokio::test]
    async fn an_answer_is_found_behind_any_number_of_silent_addresses() {
        let outcomes = std::iter::repeat_n(None, 80).chain([Some(Ok(7))]);

        assert_eq!(in_waves(outcomes.map(attempt).collect(), Duration::from_millis(1)).await, Ok(7));
    }

    #[tokio::test]
    async fn failures_cost_no_pause_and_a_refusal_is_the_one_reported() {
        let refusal = Error::refusal(Reason::CertificateExpired, "expired");
        let errors = [Error::not_sent("refused"), refusal.clone(), Error::not_sent("reset")];
        let attempts = errors.map(|error| attempt(Some(Err(error))));

        assert_eq!(in_waves(attempts.into(), Duration::from_secs(86_400)).await, Err(refusal));
    }
}
