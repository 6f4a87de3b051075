use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, Record};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;
use crate::model::offsets::SourceOffset;

const AT_ONCE: Backoff = Backoff { first: Duration::ZERO, longest: Duration::ZERO };

/// Two records from source offset `2 * number` on. The number is also their timestamp.
fn parcel(number: i64) -> Parcel {
    let mut builder = Builder::default();
    (0..2).for_each(|_| builder.push(Record { offset: 0, timestamp: number, body: &[1, 1, 0] }));
    let (spans, then) = (
        vec![Span { first: SourceOffset(2 * number), length: 2, extra: 0 }],
        Position::at(SourceOffset(2 * number + 2)),
    );
    Parcel { batch: builder.finish(Codec::None), spans, then, expanded: None }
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
        let own = || self.recent.iter().rev().filter(|batch| batch.0 == producer).take(DEPTH);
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
enum Fate {
    Answered,
    Turned(Code),
    /// The connection breaks, before or after the broker has the batch.
    Lost,
    Unanswered,
    /// As a restart does, which keeps only the last batch in mind.
    Restart,
}

fn fate() -> impl Strategy<Value = Fate> {
    prop_oneof![
        6 => Just(Fate::Answered),
        1 => Just(Fate::Turned(Code::NotEnoughReplicas)),
        1 => Just(Fate::Lost),
        3 => Just(Fate::Unanswered),
        1 => Just(Fate::Restart),
    ]
}

/// A window whose producer the broker knows, and whose next two batches are sent.
fn under_way(now: Now) -> Window {
    let mut window = Window::new(Position::default(), true, now);
    window.assign(ProducerId { id: 1, epoch: 0 }, 0);
    for number in 0..3 {
        window.push(parcel(number), now);
        window.send(Ticket(number as u64), now).unwrap();
        window.handle_answer(Ticket(0), Ok(0), now);
    }
    window
}

#[test]
fn a_new_producers_first_batch_goes_alone() {
    let now = Now::read();
    let mut window = Window::new(Position::default(), true, now);
    window.push(parcel(0), now);
    assert!(!window.has_room() && window.needs_producer() && window.ready(now).is_none());
    assert!(under_way(now).has_room());
}

#[test]
fn sequence_numbers_are_used_again_after_a_refusal_only_if_nothing_can_have_landed() {
    let now = Now::read();
    for (second, renewed) in [(Code::OutOfOrderSequenceNumber, false), (Code::RequestTimedOut, true)] {
        let mut window = under_way(now);
        window.handle_answer(Ticket(1), Err(Error::new(Code::InvalidRecord, "")), now);
        assert_eq!(window.settle(AT_ONCE, now), None);
        window.handle_answer(Ticket(2), Err(Error::new(second, "")), now);
        assert!(matches!(window.settle(AT_ONCE, now), Some(Setback::Refused(..))));
        assert_eq!((window.end().next, window.sender.is_none()), (SourceOffset(2), renewed));
    }
}

#[test]
fn a_batch_that_passed_a_failed_one_at_a_forgetful_broker_is_no_progress() {
    let now = Now::read();
    let mut window = under_way(now);
    window.handle_answer(Ticket(1), Err(Error::new(Code::RequestTimedOut, "")), now);
    window.handle_answer(Ticket(2), Ok(2), now);
    assert_eq!((window.settle(AT_ONCE, now), window.position.next), (None, SourceOffset(2)));
}

#[test]
fn a_stop_waits_for_a_batch_that_may_have_landed() {
    let now = Now::read();
    let mut window = under_way(now);
    window.abandon(now);
    window.withdraw(false);
    assert!(!window.is_empty());
    window.withdraw(true);
    assert!(window.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn no_run_of_failures_repeats_reorders_or_misplaces_a_batch(fates in vec(fate(), 0..80), mut pipelines in vec(1..=DEPTH, 0..40)) {
        let (now, mut fates, mut broker) = (Now::read(), fates.into_iter(), Broker::default());
        let (mut window, mut tickets, mut next) = (Window::new(Position::default(), true, now), Ticket(0), 0);
        // It wraps along the way.
        window.sender = Some((ProducerId { id: 1, epoch: 0 }, i32::MAX - 8));
        while next < 30 || !window.is_empty() {
            while next < 30 && window.has_room() {
                window.push(parcel(next), now);
                next += 1;
            }
            if window.needs_producer() {
                window.assign(ProducerId { id: tickets.issue().0 as i64 + 1, epoch: 0 }, 0);
            }
            let mut answers = Vec::new();
 let pipeline = pipelines.pop().unwrap_or(DEPTH);
while answers.len() < pipeline && let Some(bytes) = window.send(tickets.issue(), now).map(|it| it.to_bytes()) {
                let broken = Err(Error::new(Code::BrokerTransportFailure, ""));
                let answer = match fates.next().unwrap_or(Fate::Answered) {
                    Fate::Answered => broker.append(bytes),
                    Fate::Turned(code) => Err(Error::new(code, "")),
                    Fate::Lost => broken,
                    Fate::Unanswered => broker.append(bytes).and(broken),
                    Fate::Restart => {
                        broker.recent.drain(..broker.recent.len().saturating_sub(1));
                        broken
                    }
                };
                answers.push((tickets, answer));
            }
            answers.into_iter().for_each(|(ticket, answer)| window.handle_answer(ticket, answer, now));
            prop_assert_eq!(window.settle(AT_ONCE, now), None);
        }
        prop_assert_eq!(broker.log, (0..30).collect::<Vec<_>>());
        prop_assert_eq!(&window.progress.runs, &[Run { source: SourceOffset(0), target: TargetOffset(0), length: 60 }]);
    }
}
