//! Decides what becomes of each record of a batch that is opened: it passes through the bridge's pipeline, and what
//! comes out is checked against the target topic's limits.

use kampa_crds::Reason;
use kampa_kafka::batch::Record;
use kampa_pipeline::{Failure, Output, Outputs, PartitionPipeline, ProcessError, ResolvedSchema, SchemaLookup};

use super::rules::EncodeRules;
use crate::model::{clock::Now, offsets::SourceOffset, problem::Problem};

/// Why a record is not written.
pub enum NotWritten {
    Refused(Problem),
    Held(Problem),
    NeedsSchema(SchemaLookup),
}

/// A failure of the pipeline or of a schema registry, as status gives it.
pub fn pipeline_problem(Failure { reason, message }: Failure) -> Problem {
    if reason == Reason::RegistryUnavailable {
        Problem::waiting(reason, message)
    } else {
        Problem::held(reason, message)
    }
}

pub struct RecordTransform {
    /// Absent if the bridge leaves its records as they are.
    pipeline: Option<Box<PartitionPipeline>>,
    /// How many records the pipeline has filtered out since that was last taken.
    filtered: u64,
    /// The records before this offset have been through the pipeline. One that is fetched again is not counted again.
    counted_until: SourceOffset,
}

impl RecordTransform {
    pub fn new(pipeline: Option<PartitionPipeline>) -> Self {
        Self { pipeline: pipeline.map(Box::new), filtered: 0, counted_until: SourceOffset(0) }
    }

    /// The records to write for one source record. `outputs` is the buffer for those that the pipeline makes.
    pub fn apply<'a>(
        &mut self,
        record: Record<'a>,
        rules: &EncodeRules,
        outputs: &'a mut Outputs,
        now: Now,
    ) -> Result<impl Iterator<Item = Output<'a>> + Clone + use<'a>, NotWritten> {
        let offset = SourceOffset(record.offset);
        let mut is_unchanged = true;
        if let Some(pipeline) = &mut self.pipeline {
            // A pipeline that only filters can keep a record without copying it.
            let kept = match pipeline.filter_only(record, now.millis) {
                Some(kept) => kept,
                None => pipeline.process(record, now.millis, outputs).map(|()| false),
            };
            is_unchanged = kept.map_err(|error| match error {
                ProcessError::Refused(failure) => NotWritten::Refused(pipeline_problem(failure)),
                ProcessError::Held(failure) => NotWritten::Held(pipeline_problem(failure).at(offset)),
                ProcessError::Wants(lookup) => NotWritten::NeedsSchema(lookup),
            })?;
            if !is_unchanged && outputs.iter().len() == 0 && offset >= self.counted_until {
                self.filtered += 1;
            }
            self.counted_until = self.counted_until.max(offset + 1);
        }
        // All partitions share `outputs`, and have the same stages. So either each record fills it anew, or it stays empty.
        let unchanged = is_unchanged.then_some(Output { partition: rules.partition, record });
        let results = unchanged.into_iter().chain(outputs.iter());
        for Output { record, .. } in results.clone() {
            if let Some(problem) = rules.limits.refusal(record.has_key(), record.timestamp, now.millis) {
                return Err(NotWritten::Refused(problem));
            }
        }
        Ok(results)
    }

    pub fn add_schema(&mut self, schema: ResolvedSchema, now: Now) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.add_schema(schema, now.millis);
        }
    }

    /// The fuel that a plug-in has burnt since the last call.
    pub fn take_fuel(&mut self) -> usize {
        self.pipeline.as_mut().map_or(0, |pipeline| std::mem::take(&mut pipeline.fuel))
    }

    /// How many records the pipeline has filtered out since the last call.
    pub fn take_filtered(&mut self) -> u64 {
        std::mem::take(&mut self.filtered)
    }
}
