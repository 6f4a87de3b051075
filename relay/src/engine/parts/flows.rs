//! All flows, in the order of their jobs.

use kampa_kafka::batch::ProducerId;

use super::{
    flow::Flow,
    sink::{Sink, SinkId},
};
use crate::engine::CopyId;

#[derive(Default)]
pub struct Flows(pub Vec<Flow>);

impl Flows {
    pub fn insert(&mut self, flow: Flow) {
        self.0.insert(self.0.partition_point(|other| other.job < flow.job), flow);
    }

    /// Those that write in this producer's transactions.
    pub fn of(&mut self, producer: ProducerId) -> impl Iterator<Item = &mut Flow> {
        self.0.iter_mut().filter(move |flow| flow.home.producer() == Some(producer))
    }

    pub fn find(&mut self, job: CopyId) -> Option<&mut Flow> {
        self.0.binary_search_by_key(&job, |flow| flow.job).ok().map(|index| &mut self.0[index])
    }

    pub fn sinks(&mut self) -> impl Iterator<Item = &mut Sink> {
        self.0.iter_mut().flat_map(Flow::sinks_mut)
    }

    /// The sink that has a job's batches for a partition.
    pub fn sink(&mut self, (job, partition): SinkId) -> Option<&mut Sink> {
        let Flow { home, deal, .. } = self.find(job)?;
        let Some(deal) = deal else { return Some(home).filter(|home| home.id().1 == partition) };
        deal.sinks.binary_search_by_key(&partition, |sink| sink.id().1).ok().map(|index| &mut deal.sinks[index])
    }
}
