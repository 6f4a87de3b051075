//! Writes the records that cannot be copied to a topic of their own, with their origin and the error in headers.

use futures::FutureExt;
use kampa_crds::Reason;
use kampa_kafka::{
    Error, TopicPartition,
    batch::{Batch, Builder, Codec, Flaw, Message, Record},
    wire::Courier,
};

use super::{
    Halt,
    cursor::flawed,
    flows::Flows,
    shared::Shared,
    stage::Refusal,
    worker::{Calls, Event},
};
use crate::{
    engine::{CopyId, Ending},
    model::problem::Problem,
};

/// A flow's refused record, which must be written before the flow goes on.
pub struct Letter {
    pub refusal: Refusal,
    pub sent: bool,
}

pub struct DeadLetters {
    /// One partition keeps them in order.
    to: TopicPartition,
    source_cluster: String,
    courier: Courier,
}

impl DeadLetters {
    pub fn new(topic: &str, source_cluster: &str, courier: &Courier) -> Self {
        Self { to: TopicPartition::new(topic, 0), source_cluster: source_cluster.into(), courier: courier.clone() }
    }

    pub fn poll(&self, flows: &mut Flows, shared: &Shared, calls: &mut Calls) {
        for flow in flows.0.iter_mut().filter(|flow| flow.home.seat.as_ref().is_none_or(|seat| seat.open)) {
            let Some(letter) = flow.letter.as_mut().filter(|letter| !letter.sent) else { continue };
            let (source, offset) = (&flow.assignment.source, letter.refusal.offset);
            let batch = match self.wrap(&letter.refusal, &source.name, shared) {
                Ok(batch) => batch,
                Err(flaw) => {
                    flow.end(flawed(source, offset, &flaw));
                    continue;
                }
            };
            letter.sent = true;
            let (job, to, courier) = (flow.job, self.to.clone(), self.courier.clone());
            let within = flow.home.seat.as_ref().map(|seat| seat.transactions.clone());
            let write = async move {
                let written = match within {
                    Some(transactions) => transactions.append(&to, batch).await,
                    None => courier.append(&to, batch).await,
                };
                Event::Lettered(job, written.map(drop))
            };
            calls.push(write.boxed());
        }
    }

    /// The record has the time now, since its own may be what was refused.
    fn wrap(&self, refusal: &Refusal, origin: &TopicPartition, shared: &Shared) -> Result<Batch, Flaw> {
        let Refusal { problem, offset, timestamp, body, .. } = refusal;
        let [partition, offset, timestamp] = [origin.partition.into(), offset.0, *timestamp].map(|it| it.to_string());
        let headers = [
            ("kampa.source.cluster", self.source_cluster.as_str()),
            ("kampa.source.topic", &origin.topic),
            ("kampa.source.partition", &partition),
            ("kampa.source.offset", &offset),
            ("kampa.source.timestamp", &timestamp),
            ("kampa.error.reason", problem.reason.as_str()),
            ("kampa.error.message", &problem.message),
        ];
        let original = Record { offset: 0, timestamp: shared.now.millis, body };
        let (mut message, mut body, mut builder) = (Message::of(original)?, Vec::new(), Builder::default());
        shared.pipeline.iter().for_each(|pipeline| pipeline.censor(&origin.topic, &mut message));
        message.headers.extend(headers.map(|(name, value)| (name.as_bytes().into(), Some(value.as_bytes().into()))));
        message.write(&mut body);
        builder.push(Record { body: &body, ..original });
        // The record may well be too large, and every client reads gzip.
        Ok(builder.finish(shared.codec.unwrap_or(Codec::Gzip)))
    }

    pub fn handle_written(&self, job: CopyId, written: Result<(), Error>, flows: &mut Flows) {
        let Some(flow) = flows.find(job) else { return };
        let Some(Letter { refusal: Refusal { problem, then, .. }, .. }) = flow.letter.take() else { return };
        match written {
            Ok(()) => {
                flow.home.window.pass(then);
                flow.home.window.progress.dead_letter(problem, &self.to.topic);
            }
            Err(error) => {
                let message = format!(
                    "{}, and it cannot be written to the dead letter topic {} either ({error}); mend that topic or its \
                     ACLs, or set spec.onError.refusedRecord to Skip",
                    problem.message, self.to.topic
                );
                flow.end(Halt::End(Ending::Held(Problem { reason: Reason::DeadLetterFailed, message, ..problem })));
            }
        }
    }
}
