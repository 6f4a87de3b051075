//! Answers what lines want to know of schemas, and asks the registries only once for all partitions.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::shaping::SchemaMode;
use kampa_kafka::registry::Registry;
use tokio::sync::Mutex;

use super::{Known, LookupKind, ResolvedSchema, SchemaLookup, Shape, transfer::Transfer};
use crate::Failure;

/// For how long a failure, or an ID that is unknown, stands for the next to ask.
const BRIEFLY: Duration = Duration::from_millis(500);
const SIZE: usize = 10_000;

type Answer = Result<Option<Known>, Failure>;
/// Whoever holds it is asking the registries.
type Slot = Arc<Mutex<Option<(Instant, Answer)>>>;

#[derive(Clone)]
pub struct SchemaResolver {
    transfer: Arc<Transfer>,
    slots: Arc<Mutex<HashMap<SchemaLookup, Slot>>>,
    /// One question at a time is put to the registries, since two could register the same reference.
    turn: Arc<Mutex<()>>,
}

impl SchemaResolver {
    /// One that brings each schema that it is asked for from the source's registry to the target's.
    pub fn new(registries: [Registry; 2], mode: SchemaMode) -> Self {
        Self::with(Transfer { registries, mode, writes: true })
    }

    /// One that only looks schemas up. One that the target lacks has the ID -1 there.
    pub fn read_only(registries: [Registry; 2], mode: SchemaMode) -> Self {
        Self::with(Transfer { registries, mode, writes: false })
    }

    fn with(transfer: Transfer) -> Self {
        Self { transfer: Arc::new(transfer), slots: Arc::default(), turn: Arc::default() }
    }

    pub async fn resolve(self, want: SchemaLookup) -> Result<ResolvedSchema, Failure> {
        let mut slots = self.slots.lock().await;
        if slots.len() >= SIZE {
            slots.clear();
        }
        let slot = slots.entry(want.clone()).or_default().clone();
        drop(slots);
        let mut slot = slot.lock().await;
        slot.take_if(|(at, answer)| !matches!(answer, Ok(Some(_))) && at.elapsed() > BRIEFLY);
        let (_, answer) = match &*slot {
            Some(found) => found,
            None => {
                let answer = self.find(&want).await;
                slot.insert((Instant::now(), answer))
            }
        };
        answer.clone().map(|known| ResolvedSchema { question: want.question, known })
    }

    async fn find(&self, want: &SchemaLookup) -> Answer {
        let (part, id, decoded) = match &want.question {
            LookupKind::Subjects(parts) => return self.transfer.inspect(&want.topics, parts).await.map(|()| None),
            LookupKind::Schema { part, id, decoded } => (*part, *id, *decoded),
        };
        let Some(family) = self.transfer.gather(id).await? else { return Ok(None) };
        let _turn = self.turn.lock().await;
        let target_id = self.transfer.bring(&family, &want.topics, part).await?;
        Ok(Some(Known { target_id, shape: decoded.then(|| Arc::new(Shape::parse(&family.schema, &family.texts()))) }))
    }
}
