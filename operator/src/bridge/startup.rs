//! Why a relay's pod does not run, as Kubernetes tells it.

use k8s_openapi::api::core::v1::{ContainerStateTerminated, ContainerStatus, Pod};

/// What a container waits for on its way up.
const STEPS: [&str; 2] = ["ContainerCreating", "PodInitializing"];

fn containers(pod: &Pod) -> impl Iterator<Item = &ContainerStatus> {
    let lists = pod.status.iter().flat_map(|it| [&it.init_container_statuses, &it.container_statuses]);
    lists.flatten().flatten()
}

/// The ordinary step that the pod is at.
pub fn step(pod: &Pod) -> Option<&str> {
    containers(pod).find_map(|it| it.state.as_ref()?.waiting.as_ref()?.reason.as_deref())
}

/// What keeps the pod from running, to follow its name.
pub fn failure(pod: &Pod) -> Option<String> {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    match conditions.find(|it| it.type_ == "PodScheduled" && it.status == "False") {
        Some(refusal) => {
            let why = refusal.message.as_deref().unwrap_or_default().trim_end_matches('.');
            Some(format!("cannot be scheduled: {why}; see the resources, nodeSelector and tolerations in spec.pod"))
        }
        None => containers(pod).filter(|it| !it.ready).find_map(of_container),
    }
}

fn of_container(container: &ContainerStatus) -> Option<String> {
    let state = container.state.as_ref()?;
    let (reason, message) = (state.waiting.as_ref())
        .map(|it| (it.reason.as_deref().unwrap_or_default(), it.message.as_deref().unwrap_or_default()))
        .unwrap_or_default();
    // Between two crashes it runs for a moment, and the cause must not come and go with that.
    let ended = state.terminated.as_ref().or(container.last_state.as_ref().and_then(|it| it.terminated.as_ref()));
    match ended {
        _ if reason.contains("Image") => {
            Some(format!("cannot get its image ({reason}): {message}; see the chart's image and imagePullSecrets"))
        }
        _ if !["", "CrashLoopBackOff"].contains(&reason) && !STEPS.contains(&reason) => {
            Some(format!("cannot start ({reason}): {message}"))
        }
        Some(ended) if ended.exit_code != 0 => Some(of_exit(ended)),
        _ => (reason == "CrashLoopBackOff").then(|| "keeps exiting; see `kubectl logs --previous`".into()),
    }
}

fn of_exit(ended: &ContainerStateTerminated) -> String {
    if ended.reason.as_deref() == Some("OOMKilled") {
        return "ran out of memory; raise spec.pod.resources.limits.memory, or lower spec.tuning.buffer".into();
    }
    // The message is the end of the container's log.
    let mut lines = ended.message.iter().flat_map(|log| log.lines()).rev();
    let error = lines.find(|line| ["error", "panicked"].iter().any(|word| line.to_lowercase().contains(word)));
    let error = error.map(|line| format!(" ({})", &line[..line.floor_char_boundary(400)])).unwrap_or_default();
    format!("exited with code {}{error}; see `kubectl logs --previous`", ended.exit_code)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn cause(status: Value) -> String {
        failure(&serde_json::from_value(json!({"status": status})).unwrap()).unwrap_or_default()
    }

    fn of(state: Value, last: Value) -> String {
        let mut container = json!({"name": "relay", "image": "", "imageID": "", "ready": false, "restartCount": 1});
        (container["state"], container["lastState"]) = (state, last);
        cause(json!({"containerStatuses": [container]}))
    }

    #[test]
    fn each_cause_is_told_with_its_fix_and_an_ordinary_start_has_none() {
        let waiting = |reason| json!({"waiting": {"reason": reason, "message": "details"}});
        let ended = |reason, log| json!({"terminated": {"reason": reason, "exitCode": 2, "message": log}});
        let full = json!([{"type": "PodScheduled", "status": "False", "message": "0/3 nodes are available."}]);

        assert!(cause(json!({"conditions": full})).starts_with("cannot be scheduled: 0/3 nodes are available; see"));
        assert!(of(waiting("ImagePullBackOff"), json!({})).contains("(ImagePullBackOff): details; see the chart's"));
        assert_eq!(
            of(waiting("CreateContainerConfigError"), json!({})),
            "cannot start (CreateContainerConfigError): details"
        );
        assert!(of(waiting("CrashLoopBackOff"), ended("OOMKilled", "")).starts_with("ran out of memory; raise"));
        let crashed = of(json!({"running": {}}), ended("Error", "started\nerror: wrong\n\nTry --help.\n"));
        assert!(crashed.starts_with("exited with code 2 (error: wrong)"), "{crashed}");
        assert_eq!(of(waiting("ContainerCreating"), json!({})), "");
    }
}
