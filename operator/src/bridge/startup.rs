//! Explains why a relay's pod does not run, from the pod's status. No I/O.

use k8s_openapi::api::core::v1::{ContainerStateTerminated, ContainerStatus};

use super::live::RelayPod;

/// The reasons for which a container waits during a normal start.
const NORMAL_WAITING_REASONS: [&str; 2] = ["ContainerCreating", "PodInitializing"];
const CRASH_LOOP: &str = "CrashLoopBackOff";
/// How much of a line of the container's log goes into a message.
const MAX_LOG_LINE_BYTES: usize = 400;

fn containers(pod: &RelayPod) -> impl Iterator<Item = &ContainerStatus> {
    [&pod.status.init_container_statuses, &pod.status.container_statuses].into_iter().flatten().flatten()
}

/// The reason of the pod's first waiting container, such as `ContainerCreating`.
pub fn waiting_reason(pod: &RelayPod) -> Option<&str> {
    containers(pod).find_map(|container| container.state.as_ref()?.waiting.as_ref()?.reason.as_deref())
}

/// What keeps the pod from running, as a clause to follow its name in a message. A normal start gives `None`.
///
/// The container's last error is quoted only with `may_quote_log`. Any library may put an environment variable into its
/// error, and more people can read a status than a log.
pub fn failure(pod: &RelayPod, may_quote_log: bool) -> Option<String> {
    let mut conditions = pod.status.conditions.iter().flatten();
    match conditions.find(|condition| condition.type_ == "PodScheduled" && condition.status == "False") {
        Some(unscheduled) => {
            let cause = unscheduled.message.as_deref().unwrap_or_default().trim_end_matches('.');
            Some(format!(
                "cannot be scheduled: {cause}; see the resources, nodeSelector, affinity and tolerations in spec.pod"
            ))
        }
        None => containers(pod)
            .filter(|container| !container.ready)
            .find_map(|container| container_failure(container, may_quote_log)),
    }
}

fn container_failure(container: &ContainerStatus, may_quote_log: bool) -> Option<String> {
    let state = container.state.as_ref()?;
    let waiting = state.waiting.as_ref();
    let reason = waiting.and_then(|waiting| waiting.reason.as_deref()).unwrap_or_default();
    let message = waiting.and_then(|waiting| waiting.message.as_deref()).unwrap_or_default();
    // Such as ErrImagePull, ImagePullBackOff and InvalidImageName.
    if reason.contains("Image") {
        return Some(format!("cannot get its image ({reason}): {message}; see the chart's image and imagePullSecrets"));
    }
    if !reason.is_empty() && reason != CRASH_LOOP && !NORMAL_WAITING_REASONS.contains(&reason) {
        return Some(format!("cannot start ({reason}): {message}"));
    }
    // Between two crashes a container runs for a moment. Its last state counts too, so that the message does not flap.
    let last_terminated = container.last_state.as_ref().and_then(|state| state.terminated.as_ref());
    match state.terminated.as_ref().or(last_terminated) {
        Some(terminated) if terminated.exit_code != 0 => Some(describe_exit(terminated, may_quote_log)),
        _ if reason == CRASH_LOOP => Some("keeps exiting; see `kubectl logs --previous`".into()),
        _ => None,
    }
}

fn describe_exit(terminated: &ContainerStateTerminated, may_quote_log: bool) -> String {
    if terminated.reason.as_deref() == Some("OOMKilled") {
        return "ran out of memory; raise spec.pod.resources.limits.memory, or lower spec.tuning.buffer".into();
    }
    // With `terminationMessagePolicy: FallbackToLogsOnError`, the message is the end of the container's log.
    let mut lines = terminated.message.iter().filter(|_| may_quote_log).flat_map(|log| log.lines()).rev();
    let error = lines.find(|line| ["error", "panicked"].iter().any(|word| line.to_lowercase().contains(word)));
    let error =
        error.map(|line| format!(" ({})", &line[..line.floor_char_boundary(MAX_LOG_LINE_BYTES)])).unwrap_or_default();
    format!("exited with code {}{error}; see `kubectl logs --previous`", terminated.exit_code)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn pod_cause(status: Value) -> String {
        failure(&serde_json::from_value(json!({"status": status})).unwrap(), true).unwrap_or_default()
    }

    fn container_cause(state: Value, last: Value) -> String {
        let mut container = json!({"name": "relay", "image": "", "imageID": "", "ready": false, "restartCount": 1});
        container["state"] = state;
        container["lastState"] = last;
        pod_cause(json!({"containerStatuses": [container]}))
    }

    #[test]
    fn each_cause_is_reported_with_its_fix_and_a_normal_start_has_none() {
        let waiting = |reason| json!({"waiting": {"reason": reason, "message": "details"}});
        let terminated = |reason, log| json!({"terminated": {"reason": reason, "exitCode": 2, "message": log}});
        let unscheduled = json!([{"type": "PodScheduled", "status": "False", "message": "0/3 nodes are available."}]);

        assert!(
            pod_cause(json!({"conditions": unscheduled}))
                .starts_with("cannot be scheduled: 0/3 nodes are available; see")
        );
        assert!(
            container_cause(waiting("ImagePullBackOff"), json!({}))
                .contains("(ImagePullBackOff): details; see the chart's")
        );
        assert_eq!(
            container_cause(waiting("CreateContainerConfigError"), json!({})),
            "cannot start (CreateContainerConfigError): details"
        );
        assert!(
            container_cause(waiting("CrashLoopBackOff"), terminated("OOMKilled", ""))
                .starts_with("ran out of memory; raise")
        );
        let crashed =
            container_cause(json!({"running": {}}), terminated("Error", "started\nerror: wrong\n\nTry --help.\n"));
        assert!(crashed.starts_with("exited with code 2 (error: wrong)"), "{crashed}");
        assert_eq!(container_cause(waiting("ContainerCreating"), json!({})), "");
    }
}
