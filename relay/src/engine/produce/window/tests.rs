//! Drives a window against a model of a broker's rules for an idempotent producer.

use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, Record, sequence_after};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;
use crate::{
    engine::{encode::Span, testing::NO_BACKOFF},
    model::offsets::{Run, SourceOffset},
};

/// Two records from source offset `2 * number` on. The number is also their timestamp.
fn outgoing(number: i64) -> OutgoingBatch {
    let mut builder = Builder::default();
    for _ in 0..2 {
        builder.push(Record { offset: 0, timestamp: number, body: &[1, 1, 0] });
    }
    let spans = smallvec::smallvec![Span { first: SourceOffset(2 * number), length: 2, extra: 0 }];
    let position_after = Position::at(SourceOffset(2 * number + 2));
    OutgoingBatch { batch: builder.finish(Codec::None), spans, position_after, uncompressed_bytes: None }
}

/// One partition's log under Kafka's rules for an idempotent producer.
#[derive(Default)]
struct Broker {
    log: Vec<i64>,
    /// The producer, sequence number and offset of its last batches.
    recent: Vec<(i64, i32, i64)>,
}

impl Broker {
    fn append(&mut self, mut bytes: Bytes) -> Result<i64, Error> {
        let producer = i64::from_be_bytes(bytes[43..51].try_into().unwrap());
        let sequence = i32::from_be_bytes(bytes[53..57].try_into().unwrap());
        let own = || self.recent.iter().rev().filter(|batch| batch.0 == producer).take(MAX_IN_FLIGHT);
        if let Some(known) = own().find(|batch| batch.1 == sequence) {
            return Ok(known.2);
        }
        if own().next().is_some_and(|last| sequence_after(last.1, 2) != sequence) {
            return Err(Error::new(Code::OutOfOrderSequenceNumber, ""));
        }
        let offset = 2 * self.log.len() as i64;
        self.recent.push((producer, sequence, offset));
        self.log.push(Batch::take(&mut bytes).unwrap().unwrap().max_timestamp());
        Ok(offset)
    }
}

#[derive(Clone, Copy, Debug)]
enum Outcome {
    Answered,
    Rejected(Code),
    /// The connection breaks, before or after the broker has the batch.
    Lost,
    Unanswered,
    /// The broker restarts, and remembers only the producer's last batch.
    Restart,
}

fn outcome() -> impl Strategy<Value = Outcome> {
    prop_oneof![
        6 => Just(Outcome::Answered),
        1 => Just(Outcome::Rejected(Code::NotEnoughReplicas)),
        1 => Just(Outcome::Lost),
        3 => Just(Outcome::Unanswered),
        1 => Just(Outcome::Restart),
    ]
}

/// A window whose producer the broker knows, and whose next two batches are sent.
fn with_two_in_flight(now: Now) -> InFlightWindow {
    let mut window = InFlightWindow::new(Position::default(), TargetOffset(0), true, now);
    window.assign(ProducerSequence { producer: ProducerId { id: 1, epoch: 0 }, next: 0 });
    for number in 0..3 {
        window.push(outgoing(number), now);
        window.send(RequestId(number as u64), now).unwrap();
        window.handle_response(RequestId(0), Ok(0), now);
    }
    window
}

#[test]
fn a_new_producers_first_batch_goes_alone() {
    let now = Now::read();
    let mut window = InFlightWindow::new(Position::default(), TargetOffset(0), true, now);
    window.push(outgoing(0), now);
    assert!(!window.has_room() && window.needs_producer() && window.sendable_bytes(now).is_none());
    assert!(with_two_in_flight(now).has_room());
}

#[test]
fn sequence_numbers_are_used_again_after_a_refusal_only_if_nothing_can_have_been_written() {
    let now = Now::read();
    for (second, renewed) in [(Code::OutOfOrderSequenceNumber, false), (Code::RequestTimedOut, true)] {
        let mut window = with_two_in_flight(now);
        window.handle_response(RequestId(1), Err(Error::new(Code::InvalidRecord, "")), now);
        assert_eq!(window.resolve_failures(NO_BACKOFF, now), None);
        window.handle_response(RequestId(2), Err(Error::new(second, "")), now);
        assert!(matches!(window.resolve_failures(NO_BACKOFF, now), Some(SendFailure::Refused(..))));
        assert_eq!((window.end().next, window.sequence.is_none()), (SourceOffset(2), renewed));
    }
}

#[test]
fn a_batch_that_passed_a_failed_one_at_a_broker_that_forgot_the_producer_is_no_progress() {
    let now = Now::read();
    let mut window = with_two_in_flight(now);
    window.handle_response(RequestId(1), Err(Error::new(Code::RequestTimedOut, "")), now);
    window.handle_response(RequestId(2), Ok(2), now);
    assert_eq!((window.resolve_failures(NO_BACKOFF, now), window.position.next), (None, SourceOffset(2)));
}

#[test]
fn a_stop_waits_for_a_batch_that_may_have_been_written() {
    let now = Now::read();
    let mut window = with_two_in_flight(now);
    window.handle_leader_change(now);
    window.discard(StopMode::Drain);
    assert!(!window.is_empty());
    window.discard(StopMode::Abandon);
    assert!(window.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn no_run_of_failures_repeats_reorders_or_misplaces_a_batch(outcomes in vec(outcome(), 0..80), mut pipelines in vec(1..=MAX_IN_FLIGHT, 0..40)) {
        let now = Now::read();
        let mut outcomes = outcomes.into_iter();
        let mut broker = Broker::default();
        let mut window = InFlightWindow::new(Position::default(), TargetOffset(0), true, now);
        let mut requests = RequestId(0);
        let mut next = 0;
        // The sequence number wraps along the way.
        window.assign(ProducerSequence { producer: ProducerId { id: 1, epoch: 0 }, next: i32::MAX - 8 });
        while next < 30 || !window.is_empty() {
            while next < 30 && window.has_room() {
                window.push(outgoing(next), now);
                next += 1;
            }
            if window.needs_producer() {
                window.assign(ProducerSequence { producer: ProducerId { id: requests.issue().0 as i64 + 1, epoch: 0 }, next: 0 });
            }
            let mut answers = Vec::new();
 let pipeline = pipelines.pop().unwrap_or(MAX_IN_FLIGHT);
while answers.len() < pipeline && let Some(bytes) = window.send(requests.issue(), now).map(|batch| batch.to_bytes()) {
                let broken = Err(Error::in_doubt(Code::BrokerTransportFailure, ""));
                let answer = match outcomes.next().unwrap_or(Outcome::Answered) {
                    Outcome::Answered => broker.append(bytes),
                    Outcome::Rejected(code) => Err(Error::new(code, "")),
                    Outcome::Lost => broken,
                    Outcome::Unanswered => broker.append(bytes).and(broken),
                    Outcome::Restart => {
                        broker.recent.drain(..broker.recent.len().saturating_sub(1));
                        broken
                    }
                };
                answers.push((requests, answer));
            }
            for (request, answer) in answers {
                window.handle_response(request, answer, now);
            }
            prop_assert_eq!(window.resolve_failures(NO_BACKOFF, now), None);
        }
        prop_assert_eq!(broker.log, (0..30).collect::<Vec<_>>());
        prop_assert_eq!(&window.progress.runs, &[Run { source: SourceOffset(0), target: TargetOffset(0), length: 60 }]);
    }
}
