//! Reads objects directly from the API server, by the names that kubectl gives their kinds.
//!
//! Tests read objects over and over while they wait, and each start of kubectl takes a tenth of a second of processor
//! time.

use k8s_openapi::api::{
    apps::v1::{Deployment, ReplicaSet},
    core::v1::{ConfigMap, Event, Pod, Service},
};
use kampa_crds::{KafkaBridge, KafkaCluster};
use kampa_tests::block_on;
use kube::{
    Api, Client,
    api::{ApiResource, DynamicObject, GroupVersionKind, ListParams},
};
use serde_json::{Value, json};

fn api(client: &Client, namespace: &str, kind: &str) -> Option<Api<DynamicObject>> {
    let resources = [
        ApiResource::erase::<KafkaBridge>(&()),
        ApiResource::erase::<KafkaCluster>(&()),
        ApiResource::erase::<Deployment>(&()),
        ApiResource::erase::<ReplicaSet>(&()),
        ApiResource::erase::<ConfigMap>(&()),
        ApiResource::erase::<Event>(&()),
        ApiResource::erase::<Pod>(&()),
        ApiResource::erase::<Service>(&()),
        ApiResource::from_gvk(&GroupVersionKind::gvk("argoproj.io", "v1alpha1", "Application")),
    ];
    let kind = match kind.split('.').next()? {
        "kbridge" => "KafkaBridge",
        "kcluster" => "KafkaCluster",
        other => other,
    };
    let resource =
        resources.iter().find(|resource| resource.plural == kind || resource.kind.eq_ignore_ascii_case(kind))?;
    Some(Api::namespaced_with(client.clone(), namespace, resource))
}

/// An object such as `kbridge/orders`. Returns `None` if only kubectl can read it, because of its kind or a flag.
#[track_caller]
pub fn get(client: &Client, namespace: &str, object: &str) -> Option<Value> {
    let (kind, name) = object.split_once('/').filter(|_| !object.contains(' '))?;
    Some(json!(block_on(api(client, namespace, kind)?.get(name)).unwrap()))
}

/// The objects of some kinds, such as `pods,services -l app=shop`. Returns `None` if only kubectl can read them.
#[track_caller]
pub fn list(client: &Client, namespace: &str, query: &str) -> Option<Vec<Value>> {
    let (kinds, parameters) = match query.split_once(" -l ") {
        Some((kinds, selector)) => (kinds, ListParams::default().labels(selector)),
        None => (query, ListParams::default()),
    };
    let mut objects = Vec::new();
    for kind in kinds.split(',') {
        let found = block_on(api(client, namespace, kind)?.list(&parameters)).unwrap();
        objects.extend(found.iter().map(|object| json!(object)));
    }
    Some(objects)
}
