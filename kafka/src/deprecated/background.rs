//! What [`super::fetcher`] and [`super::producer`] share. Their callers need no runtime, so each has one of its own.

use std::{sync::Arc, thread};

use rdkafka::config::NativeClientConfig;
use tokio::{runtime::Handle, sync::oneshot};

use crate::error::{Code, Error};

/// Called on another thread when a client has something to be polled. It must not block.
#[deprecated(note = "only the deprecated `Fetcher` and `Producer` take one")]
pub type Wake = Arc<dyn Fn() + Send + Sync>;

/// A runtime on a thread of its own. Its tasks end when this is dropped.
pub struct Background {
    pub handle: Handle,
    _stop: oneshot::Sender<()>,
}

impl Background {
    pub fn start() -> Result<Self, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| Error::new(Code::CriticalSystemResource, error.to_string()))?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        thread::spawn(move || runtime.block_on(stopped).ok());
        Ok(Self { handle, _stop: stop })
    }
}

/// The value of a property in librdkafka's own spelling, or else its default.
pub fn property(config: &NativeClientConfig, name: &str) -> Result<String, Error> {
    Ok(config.get(name)?.trim_end_matches('\0').to_owned())
}
