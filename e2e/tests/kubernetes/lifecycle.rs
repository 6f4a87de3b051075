//! One bridge under load, from its creation through edits, scaling and suspension to its deletion.

use kampa_crds::{Reason, condition::Phase};
use kampa_e2e::OPERATOR_NAMESPACE;
use kampa_tests::{Audit, Load, Record, shared, until};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, kubernetes, names, namespace, operator_lock};

#[test]
fn a_bridge_goes_through_its_whole_life_under_load_with_no_record_missing_or_repeated() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    let load = Load::start(source, &topic, 12);
    let pods = || names(&namespace.list("pods"));
    let await_flow = || {
        let (_, status) = namespace.await_reason(BRIDGE, Reason::Replicating);
        load.await_flow(target);
        status
    };

    // Create.
    namespace.await_reason("kcluster/new", Reason::Connected);
    namespace.apply(&bridge(&topic));
    namespace.kubectl(&format!("wait --for=condition=Ready {BRIDGE} --timeout=120s"));
    let status = await_flow();
    assert_eq!((status.topics, status.partitions, status.lane.as_deref()), (Some(1), Some(12), Some("Batch")));

    // Edit.
    let before = pods();
    let added = format!("{topic}-added");
    source.create_topic(&added, 1, &[]);
    source.write(&added, [Record::of("added")]);
    namespace.edit(BRIDGE, json!({"topics": {"names": [topic, added]}}));
    assert_eq!(await_flow().topics, Some(2));
    target.await_size(&added, 1);
    let rolled = pods();
    assert!(rolled.len() == 1 && rolled != before);

    // Scale.
    namespace.kubectl(&format!("scale {BRIDGE} --replicas=3"));
    assert_eq!(await_flow().replicas, Some(3));
    assert!(pods().contains(&rolled[0]), "scaling restarts no pod");
    let scale = namespace.get(&format!("{BRIDGE} --subresource=scale"));
    assert_eq!(namespace.list(&format!("pods -l {}", scale["status"]["selector"].as_str().unwrap())).len(), 3);
    namespace.kubectl(&format!("scale {BRIDGE} --replicas=1"));
    assert_eq!(await_flow().replicas, Some(1));

    let is_trouble = |event: &Value| {
        let reasons = [Reason::Starting, Reason::Replicating].map(|reason| json!(reason.as_str()));
        event["involvedObject"]["kind"] == "KafkaBridge" && !reasons.contains(&event["reason"])
    };
    assert_eq!(namespace.list("events").into_iter().find(is_trouble), None);

    // Suspend and resume.
    namespace.edit(BRIDGE, json!({"suspend": true}));
    until(
        "the relays to stop",
        || namespace.await_reason(BRIDGE, Reason::Suspended).0.phase,
        |phase| *phase == Phase::Paused,
    );
    assert_eq!(pods(), [""; 0]);
    namespace.edit(BRIDGE, json!({"suspend": false}));
    await_flow();

    // Stop the operator.
    let lock = operator_lock();
    let before = pods();
    let operator = |arguments| kubernetes().run(&format!("kubectl -n {OPERATOR_NAMESPACE} {arguments}")).unwrap();
    operator("scale deployment/kampa --replicas=0");
    until("the operator to stop", || kubernetes().operator_pods(), Vec::is_empty);
    load.await_flow(target);
    operator("scale deployment/kampa --replicas=2");
    operator("rollout status deployment/kampa");
    drop(lock);
    await_flow();
    assert_eq!(pods(), before);

    // Delete.
    namespace.kubectl(&format!("delete {BRIDGE}"));
    let children = || names(&namespace.list("deployments,replicasets,pods,services,configmaps -l kampa.dev/bridge"));
    until("the children to be collected", children, Vec::is_empty);
    assert_eq!(target.partitions(&format!("_kampa.{}.orders", namespace.name)), Some(12));
    assert_eq!(target.texts(&added), ["added"]);

    // Create again.
    namespace.apply(&bridge(&topic));
    await_flow();
    assert_eq!(load.finish(target), Audit::default());
}
