//! Hands each response to the part of the engine that has asked for it.

use kampa_kafka::Error;

use super::Engine;
use crate::{
    engine::{
        assignment::CopyId,
        copy::PartitionCopy,
        fetch::{Fetcher, ResponseContext},
        report::Ending,
        request::{Leaders, Response},
        settings::BatchMode,
    },
    model::{clock::Now, side::Side},
};

impl Engine {
    pub fn handle_response(&mut self, response: Response, now: Now) {
        match response {
            Response::Metadata(side, result) => self.handle_metadata(side, result, now),
            Response::Fetch(id, results) => {
                self.handle_fetch(now, |fetcher, context| fetcher.handle_fetch(id, results, context))
            }
            Response::SessionFetch(id, result) => {
                self.handle_fetch(now, |fetcher, context| fetcher.handle_session_fetch(id, result, context))
            }
            Response::OffsetForLeaderEpoch(id, results) => {
                let has_error = self.fetcher.handle_epoch_ends(id, results, &mut self.copies, now);
                if has_error {
                    self.source_metadata.mark_stale();
                }
            }
            Response::Produce(id, results) => {
                let has_error = self.sender.handle_produce(id, results, &mut self.copies, now);
                if has_error {
                    self.target_metadata.mark_stale();
                }
            }
            Response::LogEnds(id, results) => {
                let has_error = self.tail_fetcher.handle_log_ends(id, results, &mut self.copies, now);
                if has_error {
                    self.target_metadata.mark_stale();
                }
            }
            Response::FetchTail(id, results) => {
                let has_error = self.tail_fetcher.handle_fetch(id, results, &mut self.copies, now);
                if has_error {
                    self.target_metadata.mark_stale();
                }
            }
            Response::InitProducerId(result) => {
                let failed = self.sender.handle_producer_id(result, &mut self.copies, now);
                self.end_with_target_errors(failed);
            }
            Response::AddPartitionsToTxn(producer, result) => {
                let denied = self.transactions.handle_added(producer, result, &mut self.copies, now);
                self.end_with_target_errors(denied);
            }
            Response::DeadLetter(id, result) => {
                if let (Some(copy), Some(dead_letters)) = (self.copies.activate(id), &self.dead_letters) {
                    copy.handle_dead_letter(result, dead_letters);
                }
            }
            Response::PrepareMarkers(id, result) => {
                if let Some(copy) = self.copies.activate(id) {
                    copy.handle_marker_method(result, self.settings.target.retry, now);
                }
            }
            Response::WriteMarkers(id, result) => {
                if let Some(copy) = self.copies.activate(id) {
                    copy.handle_markers(result, self.settings.target.retry, now);
                }
            }
            Response::ResolveSchema(id, result) => {
                if let Some(copy) = self.copies.activate(id) {
                    copy.handle_schema(result, now);
                }
            }
        }
    }

    /// `handle` gives a response to the fetcher, and returns whether that had an error.
    fn handle_fetch(
        &mut self,
        now: Now,
        handle: impl FnOnce(&mut Fetcher, ResponseContext<'_, PartitionCopy>) -> bool,
    ) {
        let legacy_max_bytes = (self.mode == BatchMode::Reencode).then(|| self.settings.max_record_bytes());
        if handle(
            &mut self.fetcher,
            ResponseContext { readers: &mut self.copies, budget: &self.budget, legacy_max_bytes, now },
        ) {
            self.source_metadata.mark_stale();
        }
    }

    fn handle_metadata(&mut self, side: Side, result: Result<Box<dyn Leaders>, Error>, now: Now) {
        let metadata = match side {
            Side::Source => &mut self.source_metadata,
            Side::Target => &mut self.target_metadata,
        };
        match metadata.handle_response(result, now) {
            Ok(leaders) => {
                self.copies.activate_if(|copy| !copy.has_leader_in(side, leaders));
                for copy in self.copies.active_mut() {
                    copy.handle_metadata(side, leaders, now);
                }
            }
            Err(error) => {
                tracing::debug!("the {side} has not told its leaders: {error}");
                for copy in self.copies.active_mut() {
                    copy.handle_metadata_error(side, &error);
                }
            }
        }
    }

    fn end_with_target_errors(&mut self, errors: Vec<(CopyId, Error)>) {
        for (id, error) in errors {
            if let Some(copy) = self.copies.activate(id) {
                copy.end(Ending::TargetFailed(error));
            }
        }
    }
}
