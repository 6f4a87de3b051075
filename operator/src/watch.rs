//! Watches objects on the API server, and keeps them in the stores that the controllers read. It writes nothing.

use std::fmt::Debug;

use futures::{Stream, StreamExt};
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource, ResourceExt, core::DeserializeGuard};
use kube_runtime::{WatchStreamExt, reflector, watcher};
use serde::de::DeserializeOwned;

/// A Kampa resource, or the error from deserializing it. One object that only a newer CRD allows must not break the
/// watch of all the others.
pub type Guarded<K> = DeserializeGuard<K>;

/// The resource, or `None` and a line in the log if it could not be deserialized.
pub fn readable<K: Resource<DynamicType = ()>>(guarded: &Guarded<K>) -> Option<&K> {
    match &guarded.0 {
        Ok(resource) => Some(resource),
        Err(invalid) => {
            let kind = K::kind(&());
            let name = invalid.metadata.name.as_deref().unwrap_or_default();
            tracing::error!("this version cannot read {kind} {name}, and leaves it alone: {}", invalid.error);
            None
        }
    }
}

/// Watches the objects of a kind that match `label_selector`, in one namespace or in all. Returns their store and the
/// stream of changed objects. The store is updated only while the stream is polled.
pub fn start<K>(
    client: &Client,
    namespace: Option<&str>,
    label_selector: &str,
) -> (reflector::Store<K>, impl Stream<Item = Result<K, watcher::Error>> + Send + use<K>)
where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + DeserializeOwned
        + Send
        + Sync
        + 'static,
{
    let (store, writer) = reflector::store();
    let api: Api<K> = match namespace {
        Some(namespace) => Api::namespaced(client.clone(), namespace),
        None => Api::all(client.clone()),
    };
    let changes = watcher(api, watcher::Config::default().labels(label_selector))
        .default_backoff()
        // Nothing reads the managed fields, which are a large part of each object.
        .modify(|object| object.managed_fields_mut().clear())
        .reflect(writer)
        .touched_objects()
        .inspect(|change| {
            if let Err(error) = change {
                tracing::warn!("cannot watch {}: {error}", K::plural(&()));
            }
        });
    (store, changes)
}
