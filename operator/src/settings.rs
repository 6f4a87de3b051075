//! Settings that apply to all the objects that the operator writes. Plain data.

use std::collections::BTreeMap;

/// The default of [`Operator::cache_per_namespace`](crate::Operator::cache_per_namespace), which is room for about a
/// thousand ordinary bridges.
pub const DEFAULT_CACHE_PER_NAMESPACE: usize = 16 << 20;

/// The operator's name as the field manager of server-side apply, in the label `app.kubernetes.io/managed-by`, and as
/// the reporter of events.
pub const MANAGER: &str = "kampa";

/// The label with the name of the bridge that an object belongs to.
pub const BRIDGE_LABEL: &str = "kampa.dev/bridge";
/// The annotations of a relay pod with the hashes of its configuration file, of its Secrets and of its pod template.
pub const CONFIG_HASH_ANNOTATION: &str = "kampa.dev/config-hash";
pub const SECRETS_HASH_ANNOTATION: &str = "kampa.dev/secrets-hash";
pub const TEMPLATE_HASH_ANNOTATION: &str = "kampa.dev/template-hash";

/// The settings of every relay pod that come from the operator's own flags.
#[derive(Clone, Debug, Default)]
pub struct RelayDefaults {
    pub image: String,
    pub image_pull_policy: Option<String>,
    /// The names of Secrets, which must exist in each bridge's namespace.
    pub image_pull_secrets: Vec<String>,
    /// Annotations for every relay pod. Those of `spec.pod.annotations` take precedence.
    pub annotations: BTreeMap<String, String>,
    /// The relays' `KAMPA_LOG_FORMAT`, unless `spec.pod.env` sets it.
    pub log_format: String,
}
