//! Watches objects on the API server, and keeps them in the stores that the controllers read. It writes nothing.
//!
//! Anyone who can create objects in one namespace decides what the operator is sent, so the stores are bounded twice.
//! Each kind is read into a type with only the fields that the operator uses (`metadata` and `guarded`), and each
//! namespace may fill only so much of a store (`usage`).

mod guarded;
mod metadata;
mod usage;

use std::{fmt::Debug, future::ready, sync::Arc};

use futures::{Stream, TryStreamExt};
pub use guarded::{Content, Guarded, OVER_LIMIT_MESSAGE, StatusOnly};
use k8s_openapi::NamespaceResourceScope;
use kampa_kafka::with_causes;
use kube::{Api, Client, Resource};
use kube_runtime::{
    WatchStreamExt,
    reflector::{self, ObjectRef, Store},
    watcher,
};
pub use metadata::{Metadata, used_metadata};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use usage::Usage;
pub use usage::{Weighed, weigh_small};

/// How the objects of one kind are watched.
#[derive(Clone, Copy)]
pub struct WatchSettings {
    pub label_selector: &'static str,
    /// A page of a list is in memory whole, and one object can take 1.5 MiB before it is parsed.
    pub page_size: u32,
    /// How much of [`Scope::cache_per_namespace`] each namespace may fill in this kind's store.
    pub percent: usize,
}

/// Kampa's resources are parsed whole, which can take several times their size, so their pages are short.
pub const BRIDGES: WatchSettings = WatchSettings { label_selector: "", page_size: 5, percent: 100 };
pub const CLUSTERS: WatchSettings = WatchSettings { percent: 25, ..BRIDGES };

/// What one set of controllers watches.
#[derive(Clone)]
pub struct Scope {
    pub client: Client,
    /// `None` for all namespaces.
    pub namespace: Option<String>,
    /// The most bytes that the objects of one namespace may take in the store of bridges.
    pub cache_per_namespace: usize,
}

/// The watched objects of one kind. Clones share them.
#[derive(Clone)]
pub struct Cache<K: Resource<DynamicType = ()> + 'static> {
    pub store: Store<K>,
    usage: Arc<Mutex<Usage>>,
}

impl<K: Resource<DynamicType = ()> + Clone + Weighed> Cache<K> {
    pub fn get(&self, namespace: &str, name: &str) -> Option<Arc<K>> {
        self.store.get(&ObjectRef::new(name).within(namespace))
    }

    /// Whether an object of which the store has only a placeholder would now be taken whole.
    pub fn has_room_for(&self, object: &K) -> bool {
        self.usage.lock().has_room_for(object)
    }
}

impl Scope {
    /// Watches the objects of a kind. Returns their cache and the stream of changed objects.
    /// The cache is updated only while the stream is polled.
    pub fn watch<K>(
        &self,
        settings: WatchSettings,
    ) -> (Cache<K>, impl Stream<Item = Result<K, watcher::Error>> + Send + use<K>)
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Weighed,
        K: Clone + Debug + DeserializeOwned + Send + Sync + 'static,
    {
        let (store, writer) = reflector::store();
        let usage = Arc::new(Mutex::new(Usage::new(self.cache_per_namespace / 100 * settings.percent)));
        let cache = Cache { store, usage: usage.clone() };
        let api: Api<K> = match &self.namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        };
        let changes =
            watcher(api, watcher::Config::default().labels(settings.label_selector).page_size(settings.page_size))
                .default_backoff()
                .try_filter_map(move |event| ready(Ok(usage.lock().admit(event))))
                .reflect(writer)
                .touched_objects()
                .inspect_err(|error| tracing::warn!("cannot watch {}: {}", K::plural(&()), with_causes(error)));
        (cache, changes)
    }
}
