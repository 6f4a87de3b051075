//! A bridge's `tuning`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::units::{Period, Size};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Tuning {
    /// How records are copied. `Batch` forwards whole batches, still compressed; `Record` reads and writes each record.
    /// `Auto` is `Batch` wherever the spec and the clusters allow.
    pub lane: LaneChoice,
    /// How much memory each relay may fill with records on their way.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Mi", "4Gi")))]
    pub buffer: Size,
    /// How often progress is recorded, and so about how much a crash repeats, or how long a transaction lasts.
    #[schemars(extend("x-kubernetes-validations" = Period::between("50ms", "5m")))]
    pub checkpoint_interval: Period,
    /// How often both clusters are searched for new topics, new partitions and changed limits.
    #[schemars(extend("x-kubernetes-validations" = Period::between("100ms", "1h")))]
    pub discovery_interval: Period,
    /// How long to wait before trying again. The wait doubles with each failure, less up to a quarter at random.
    pub retry: Retry,
    /// Reading from the source.
    pub fetch: Fetch,
    /// Writing to the target.
    pub produce: Produce,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            lane: LaneChoice::Auto,
            buffer: Size::from_mebibytes(64),
            checkpoint_interval: Period::from_millis(1_000),
            discovery_interval: Period::from_millis(10_000),
            retry: Retry::default(),
            fetch: Fetch::default(),
            produce: Produce::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LaneChoice {
    Auto,
    Record,
    Batch,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.minBackoff) || !has(self.maxBackoff) || duration(self.minBackoff) <= duration(self.maxBackoff)",
    "message": "minBackoff is longer than maxBackoff; shorten it",
}]))]
pub struct Retry {
    /// The first wait. The default is 100ms for a request, and 1s for a partition or a shard that has stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "10m")))]
    pub min_backoff: Option<Period>,
    /// The longest wait. The default is 1s for a request, 5s for a shard and 30s for a partition.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "1h")))]
    pub max_backoff: Option<Period>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Fetch {
    /// How much data a broker waits for before it answers a fetch.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1", "64Mi")))]
    pub min_bytes: Size,
    /// The most that one fetch asks of a broker. A larger batch still arrives whole. The default is at most 1/16 of
    /// `buffer`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "512Mi")))]
    pub max_bytes: Option<Size>,
    /// How long a broker waits for `minBytes`.
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "5s")))]
    pub max_wait: Period,
}

impl Default for Fetch {
    fn default() -> Self {
        Self { min_bytes: Size(1), max_bytes: None, max_wait: Period::from_millis(500) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Produce {
    /// How long a record waits for others to share its batch. The default is 5ms on the record lane. On the batch
    /// lane it is 0s, since the source's producers have done that waiting.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("0s", "5s")))]
    pub linger: Option<Period>,
    /// The largest batch to build, before compression. A target topic with a lower limit gets smaller batches.
    /// A batch that is forwarded keeps its size.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "64Mi")))]
    pub batch_bytes: Size,
}

impl Default for Produce {
    fn default() -> Self {
        Self { linger: None, batch_bytes: Size(1_000_000) }
    }
}
