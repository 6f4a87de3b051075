//! Lets any task ask the periodic tasks for a round before it is due. No I/O.

use tokio::sync::watch;

/// Wakes the watermark pollers and every sync task.
#[derive(Clone, Default)]
pub struct RefreshSignal(watch::Sender<()>);

impl RefreshSignal {
    pub fn send(&self) {
        self.0.send_replace(());
    }

    /// The receiver changes with each later [`Self::send`].
    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.0.subscribe()
    }
}
