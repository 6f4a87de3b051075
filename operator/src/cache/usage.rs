//! Counts the memory that each namespace's objects take in one store, and keeps those out that exceed the limit. No I/O.

use std::collections::{HashMap, HashSet};

use kube::{Resource, ResourceExt};
use kube_runtime::watcher::Event;
use serde::Serialize;

/// The most placeholders that a store has for one namespace. Further objects are not seen at all.
const MAX_PLACEHOLDERS: usize = 1000;

/// An object that can be cached.
pub trait Weighed: Sized {
    /// About how much memory the whole object takes.
    fn bytes(&self) -> usize;

    /// What to cache in place of an object that does not fit, so that its status can say so.
    fn placeholder(&self) -> Option<Self> {
        None
    }
}

/// About how much memory a cached object with these few fields takes.
pub fn weigh_small(fields: &impl Serialize) -> usize {
    2048 + serde_json::to_vec(fields).map_or(0, |json| json.len())
}

pub struct Usage {
    limit: usize,
    namespaces: HashMap<String, NamespaceUsage>,
}

#[derive(Default)]
struct NamespaceUsage {
    /// The size of each object that is cached whole, by its name.
    objects: HashMap<String, usize>,
    bytes: usize,
    placeholders: HashSet<String>,
    /// Whether the log already says that the namespace has exceeded the limit.
    is_reported: bool,
}

impl Usage {
    pub fn new(limit: usize) -> Self {
        Self { limit, namespaces: HashMap::new() }
    }

    /// Counts an event of the watch, and returns the event that the store is to get in its place.
    pub fn admit<K: Resource<DynamicType = ()> + Weighed>(&mut self, event: Event<K>) -> Option<Event<K>> {
        match event {
            Event::Init => {
                self.namespaces.clear();
                Some(Event::Init)
            }
            Event::InitApply(object) => self.add(object).ok().map(Event::InitApply),
            Event::InitDone => Some(Event::InitDone),
            // The store may have an earlier and smaller version of an object that no longer fits.
            Event::Apply(object) => Some(self.add(object).map_or_else(Event::Delete, Event::Apply)),
            Event::Delete(object) => {
                self.remove(&object);
                Some(Event::Delete(object))
            }
        }
    }

    /// An object that has been refused needs a tenth of the limit to spare. Its status is smaller while it is refused, so
    /// without that margin it could be taken and refused in turn.
    pub fn has_room_for<K: Resource + Weighed>(&self, refused: &K) -> bool {
        let used = self.namespaces.get(&refused.namespace().unwrap_or_default()).map_or(0, |usage| usage.bytes);
        used.saturating_add(refused.bytes()) <= self.limit - self.limit / 10
    }

    /// Returns the object or its placeholder or, as an error, an object that is not to be cached at all.
    fn add<K: Resource<DynamicType = ()> + Weighed>(&mut self, object: K) -> Result<K, K> {
        let namespace = object.namespace().unwrap_or_default();
        let name = object.name_any();
        let has_spare_room = self.has_room_for(&object);
        let usage = self.namespaces.entry(namespace.clone()).or_default();
        let was_refused = usage.forget(&name);
        let bytes = object.bytes();
        if usage.bytes.saturating_add(bytes) <= self.limit && (has_spare_room || !was_refused) {
            usage.bytes += bytes;
            usage.objects.insert(name, bytes);
            return Ok(object);
        }
        if !std::mem::replace(&mut usage.is_reported, true) {
            let kind = K::plural(&());
            tracing::warn!(namespace, "the {kind} of this namespace exceed --cache-per-namespace, so some are ignored");
        }
        let placeholder = object.placeholder().filter(|_| usage.placeholders.len() < MAX_PLACEHOLDERS).ok_or(object)?;
        usage.placeholders.insert(name);
        Ok(placeholder)
    }

    fn remove(&mut self, object: &impl Resource) {
        let namespace = object.namespace().unwrap_or_default();
        let Some(usage) = self.namespaces.get_mut(&namespace) else { return };
        usage.forget(&object.name_any());
        if usage.objects.is_empty() && usage.placeholders.is_empty() {
            self.namespaces.remove(&namespace);
        }
    }
}

impl NamespaceUsage {
    /// Returns whether the object had a placeholder.
    fn forget(&mut self, name: &str) -> bool {
        self.bytes -= self.objects.remove(name).unwrap_or(0);
        self.placeholders.remove(name)
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::KafkaCluster;
    use serde_json::json;

    use super::*;
    use crate::cache::{Content, Guarded};

    /// A resource that takes a little more than `kibibytes`.
    fn cluster(namespace: &str, name: &str, kibibytes: usize) -> Guarded<KafkaCluster> {
        let spec = json!({"bootstrapServers": ["x".repeat(kibibytes << 10)]});
        serde_json::from_value(json!({"metadata": {"namespace": namespace, "name": name}, "spec": spec})).unwrap()
    }

    fn outcome(usage: &mut Usage, object: Guarded<KafkaCluster>) -> &'static str {
        match usage.admit(Event::Apply(object)) {
            Some(Event::Apply(Guarded { content: Content::Read(_), .. })) => "whole",
            Some(Event::Apply(_)) => "placeholder",
            _ => "dropped",
        }
    }

    #[test]
    fn a_namespace_fills_only_its_own_share_and_gets_room_back_from_a_deletion() {
        let mut usage = Usage::new(1 << 20);
        let objects = [("a", "1", 600), ("a", "1", 700), ("a", "2", 600), ("a", "3", 1), ("b", "2", 600)];

        let outcomes = objects.map(|(namespace, name, size)| outcome(&mut usage, cluster(namespace, name, size)));

        assert_eq!(outcomes, ["whole", "whole", "placeholder", "whole", "whole"]);
        assert!(!usage.has_room_for(&cluster("a", "2", 600)));
        usage.admit(Event::Delete(cluster("a", "1", 0)));
        assert!(usage.has_room_for(&cluster("a", "2", 600)));
        assert_eq!(outcome(&mut usage, cluster("a", "2", 600)), "whole");
    }

    #[test]
    fn the_number_of_placeholders_is_bounded_too() {
        let mut usage = Usage::new(0);
        let outcomes =
            Vec::from_iter((0..=MAX_PLACEHOLDERS).map(|name| outcome(&mut usage, cluster("a", &name.to_string(), 0))));
        assert_eq!(outcomes[MAX_PLACEHOLDERS - 1..], ["placeholder", "dropped"]);
    }
}
