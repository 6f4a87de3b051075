//! A writer to chosen partitions that is polled from outside any runtime. It is a [`LogWriter`] on a thread of its own.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use futures::{FutureExt, future::BoxFuture};
use kampa_crds::properties::Scope;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::background::{Background, Wake, property};
use crate::{
    batch::Codec,
    client::{LogWriter, NewRecord},
    config::ClusterConfig,
    error::{Code, Error},
    types::TopicPartition,
    wire::Options,
};

/// What became of one record.
#[deprecated(note = "use `client::RetryingClient::append`")]
pub struct Delivery {
    /// As given when the record was sent.
    pub token: u64,
    pub offset: Result<i64, Error>,
}

/// A partition to write to, through the producer that it came from.
#[deprecated(note = "use `client::RetryingClient::append`")]
pub struct Destination {
    partition: TopicPartition,
    producer: Weak<Shared>,
}

/// A producer. Its queue has no bound and its records no deadline: the caller sets both.
#[deprecated(note = "use `client::RetryingClient::append`")]
pub struct Producer(Arc<Shared>);

struct Shared {
    writer: LogWriter,
    is_idempotent: bool,
    outcomes: Arc<Mutex<Outcomes>>,
    /// By partition, the queue of the task that reports its deliveries in order.
    pending: Mutex<HashMap<TopicPartition, mpsc::UnboundedSender<BoxFuture<'static, Delivery>>>>,
    wake: Wake,
    background: Background,
}

impl Shared {
    fn start_reporting(&self) -> mpsc::UnboundedSender<BoxFuture<'static, Delivery>> {
        let (sender, mut pending) = mpsc::unbounded_channel::<BoxFuture<'static, Delivery>>();
        let outcomes = self.outcomes.clone();
        let wake = self.wake.clone();
        let is_idempotent = self.is_idempotent;
        self.background.handle.spawn(async move {
            while let Some(delivery) = pending.recv().await {
                let delivery = delivery.await;
                if is_idempotent && let Err(error) = &delivery.offset {
                    outcomes.lock().failure.get_or_insert_with(|| error.clone());
                }
                outcomes.lock().deliveries.push(delivery);
                wake();
            }
        });
        sender
    }
}

#[derive(Default)]
struct Outcomes {
    deliveries: Vec<Delivery>,
    /// An idempotent producer's first error. It sends nothing more, so that no record is stored after a gap.
    failure: Option<Error>,
}

impl Producer {
    /// `settings` must be valid properties of librdkafka's. The connection's own properties override them.
    ///
    /// These have an effect: `compression.type`, and the client properties that [`kampa_crds::properties::ALLOWED`] lists
    /// for a producer.
    ///
    /// Those that only librdkafka knows have none, such as `acks`, `linger.ms`, `batch.size`, `retries`,
    /// `message.timeout.ms`, `message.max.bytes`, `queue.buffering.*`, `socket.timeout.ms` and `debug`. The producer always
    /// writes with `acks=all`, at once, and for as long as it takes. Its addresses, TLS and SASL come from
    /// the connection alone.
    pub fn new(connection: &ClusterConfig, settings: &[(&str, &str)], wake: Wake) -> Result<Self, Error> {
        let options = Options::with_settings(connection, Scope::Producer, settings)?;
        let codec = codec(connection, settings)?;
        let is_idempotent = connection.idempotent;
        let background = Background::start()?;
        let mut writer = {
            let _runtime = background.handle.enter();
            LogWriter::with_options(options, codec, is_idempotent)
        };
        if is_idempotent {
            writer = writer.stopping_at_failure();
        }
        Ok(Self(Arc::new(Shared {
            writer,
            is_idempotent,
            outcomes: Arc::default(),
            pending: Mutex::default(),
            wake,
            background,
        })))
    }

    pub fn destination(&self, to: &TopicPartition) -> Result<Destination, Error> {
        Ok(Destination { partition: to.clone(), producer: Arc::downgrade(&self.0) })
    }

    /// Shows `report` every delivery that is ready, without waiting.
    pub fn poll(&self, mut report: impl FnMut(Delivery)) {
        let deliveries = std::mem::take(&mut self.0.outcomes.lock().deliveries);
        for delivery in deliveries {
            report(delivery);
        }
    }

    /// Why the producer has failed for good, if it has. It must then be replaced.
    pub fn failure(&self) -> Option<Error> {
        self.0.outcomes.lock().failure.clone()
    }
}

pub(super) fn codec(cluster: &ClusterConfig, settings: &[(&str, &str)]) -> Result<Codec, Error> {
    let config = cluster.librdkafka_config(Scope::Producer, settings).create_native_config()?;
    Ok(match property(&config, "compression.codec")?.as_str() {
        "gzip" => Codec::Gzip,
        "snappy" => Codec::Snappy,
        "lz4" => Codec::Lz4,
        "zstd" => Codec::Zstd,
        _ => Codec::None,
    })
}

impl Destination {
    /// Sends a new record, with the time now.
    pub fn send(&self, key: &[u8], value: Option<&[u8]>, token: u64) -> Result<(), Error> {
        let producer = self.producer.upgrade().ok_or_else(|| Error::new(Code::Fail, "the producer was closed"))?;
        if let Some(failure) = &producer.outcomes.lock().failure {
            return Err(failure.clone());
        }
        let record = NewRecord { key: key.into(), value: value.map(Into::into) };
        let mut pending = producer.pending.lock();
        let offsets = producer.writer.append(&self.partition, vec![record]);
        let delivery = async move { Delivery { token, offset: offsets.await.map(|offsets| offsets[0]) } };
        let queue = pending.entry(self.partition.clone()).or_insert_with(|| producer.start_reporting());
        queue.send(delivery.boxed()).ok();
        Ok(())
    }
}

// Released code may rely on these.
impl std::panic::UnwindSafe for Destination {}
impl std::panic::RefUnwindSafe for Destination {}
