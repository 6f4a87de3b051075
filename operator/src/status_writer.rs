//! Writes a resource's status to the API server, and records an event for each transition in its conditions.

use std::fmt::Debug;

use k8s_openapi::NamespaceResourceScope;
use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE, Condition, DATA_LOST, Health, Phase, SOURCE_WRITTEN},
};
use kampa_kafka::with_causes;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{Patch, PatchParams},
};
use kube_runtime::events::{Event, EventType, Recorder};
use serde::Serialize;
use serde_json::json;

use crate::{cache::Metadata, settings::MANAGER};

/// The API server accepts an event's note of up to 1 kB.
const MAX_NOTE_BYTES: usize = 1000;

pub struct StatusWriter {
    client: Client,
    recorder: Recorder,
}

impl StatusWriter {
    pub fn new(client: &Client) -> Self {
        Self { client: client.clone(), recorder: Recorder::new(client.clone(), MANAGER.into()) }
    }

    /// Replaces the status and records `events`, unless the object has changed since it was read. That change then
    /// triggers a reconcile of its own.
    pub async fn write<K>(&self, object: &K, status: &impl Serialize, events: Vec<Event>) -> Result<(), kube::Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug,
    {
        let api = Api::<Metadata<K>>::namespaced(self.client.clone(), &object.namespace().unwrap_or_default());
        let patch = json!({
            "apiVersion": K::api_version(&()),
            "kind": K::kind(&()),
            "metadata": {"resourceVersion": object.resource_version()},
            "status": status,
        });
        match api.patch_status(&object.name_any(), &PatchParams::apply(MANAGER).force(), &Patch::Apply(patch)).await {
            // The object is gone (404 Not Found), or has a newer `resourceVersion` (409 Conflict).
            Err(kube::Error::Api(error)) if [404, 409].contains(&error.code) => return Ok(()),
            written => written?,
        };
        for event in events {
            tracing::info!(reason = event.reason, "{}", event.note.as_deref().unwrap_or_default());
            if let Err(error) = self.recorder.publish(&event, &object.object_ref(&())).await {
                tracing::warn!("cannot record an event: {}", with_causes(&error));
            }
        }
        Ok(())
    }
}

/// The events for a change of conditions: one if `Ready` has a new reason, and one for each of `DataLost`,
/// `SourceWritten` and `CutoverComplete` that has become true or has a new reason. No reason gets two events.
pub fn transition_events(before: &[Condition], after: &[Condition]) -> Vec<Event> {
    let mut events = Vec::new();
    let previous_reason = Health::of(before).map(|health| health.reason);
    if let Some(health) = Health::of(after).filter(|health| Some(&health.reason) != previous_reason.as_ref()) {
        let expected =
            [Reason::Starting, Reason::ShardsUnassigned, Reason::Suspended, Reason::ScaledToZero].map(Reason::as_str);
        let is_normal = health.phase == Phase::Ready || expected.contains(&health.reason.as_str());
        let type_ = if is_normal { EventType::Normal } else { EventType::Warning };
        events.push(event(type_, &health.reason, &health.message));
    }
    for (kind, type_) in
        [(DATA_LOST, EventType::Warning), (SOURCE_WRITTEN, EventType::Warning), (CUTOVER_COMPLETE, EventType::Normal)]
    {
        let find_true = |conditions| condition::find(conditions, kind).filter(|found| found.status == "True");
        if let Some(new) = find_true(after).filter(|new| find_true(before).is_none_or(|old| old.reason != new.reason))
            && events.iter().all(|event| event.reason != new.reason)
        {
            events.push(event(type_, &new.reason, &new.message));
        }
    }
    events
}

fn event(type_: EventType, reason: &str, message: &str) -> Event {
    let note = Some(message[..message.floor_char_boundary(MAX_NOTE_BYTES)].to_owned());
    Event { type_, reason: reason.into(), note, action: "Reconcile".into(), secondary: None }
}
