//! The `tuning` part of a bridge's spec. No I/O.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::units::{Period, Size};

/// A bridge's settings for memory use, intervals, retries and batching.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Tuning {
    /// How records are copied. `Batch` forwards whole batches without decompressing them. `Record` reads each record
    /// and builds new batches. `Auto` uses `Batch` whenever the spec and the clusters allow it.
    pub lane: LaneChoice,
    /// How much memory each relay may use for records that it has fetched and that the target has not acknowledged yet.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Mi", "4Gi")))]
    pub buffer: Size,
    /// How often a relay stores its progress. After a crash, the next relay reads about this much of the copy again on both
    /// clusters. With `ExactlyOnce`, this is about how long a transaction lasts.
    #[schemars(extend("x-kubernetes-validations" = Period::between("50ms", "5m")))]
    pub checkpoint_interval: Period,
    /// How often a relay checks both clusters for new topics, new partitions and changed topic limits.
    /// In a bridge with more than 50 topics, the idle topics take turns to have their configs read.
    #[schemars(extend("x-kubernetes-validations" = Period::between("100ms", "1h")))]
    pub discovery_interval: Period,
    /// The backoff between retries. It doubles with each failure, and is shortened at random by up to a quarter.
    pub retry: Retry,
    /// Settings for fetching from the source.
    pub fetch: Fetch,
    /// Settings for producing to the target.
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

/// The values of [`Tuning::lane`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LaneChoice {
    Auto,
    Record,
    Batch,
}

/// The range of the backoff between retries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.minBackoff) || !has(self.maxBackoff) || duration(self.minBackoff) <= duration(self.maxBackoff)",
    "message": "minBackoff is longer than maxBackoff; shorten it",
}]))]
pub struct Retry {
    /// The first backoff. The default is 100ms for a request, and 1s for a partition or a shard that has stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "10m")))]
    pub min_backoff: Option<Period>,
    /// The longest backoff. The default is 1s for a request, 5s for a shard and 30s for a partition.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "1h")))]
    pub max_backoff: Option<Period>,
}

/// Settings for fetching from the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Fetch {
    /// How much data a broker waits for before it responds to a fetch request.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1", "64Mi")))]
    pub min_bytes: Size,
    /// The most data that one fetch request asks a broker for. A larger batch is still returned whole. The default is
    /// at most 1/16 of `buffer`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "512Mi")))]
    pub max_bytes: Option<Size>,
    /// The longest time that a broker waits for `minBytes` of data.
    #[schemars(extend("x-kubernetes-validations" = Period::between("1ms", "5s")))]
    pub max_wait: Period,
}

impl Default for Fetch {
    fn default() -> Self {
        Self { min_bytes: Size(1), max_bytes: None, max_wait: Period::from_millis(500) }
    }
}

/// Settings for producing to the target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Produce {
    /// How long a record waits for other records to fill its batch. The default is 5ms on the record lane. On the batch
    /// lane it is 0s, because the source's producers have already batched the records.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("0s", "5s")))]
    pub linger: Option<Period>,
    /// The size of the largest batch that a relay builds, before compression. A target topic with a lower limit gets
    /// smaller batches. A batch that is forwarded whole keeps its size.
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "64Mi")))]
    pub batch_bytes: Size,
}

impl Default for Produce {
    fn default() -> Self {
        Self { linger: None, batch_bytes: Size(1_000_000) }
    }
}
