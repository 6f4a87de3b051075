//! Bounds the number of HTTP connections and the time that each may idle, so that no client can use up the file
//! descriptors. It touches only the sockets that it accepts.

use std::{
    collections::VecDeque,
    io,
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use kampa_crds::timers;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::{Instant, Sleep, sleep},
};

const MAX_CONNECTIONS: usize = 128;

/// A listener that, at its limit, closes the oldest connection to admit a new one. So a probe is answered however many
/// connections other clients hold open.
pub struct BoundedListener {
    listener: TcpListener,
    /// Each connection holds a permit until its socket is closed.
    slots: Arc<Semaphore>,
    /// A sender for each open connection, oldest first. Dropping a sender closes its connection.
    open: VecDeque<oneshot::Sender<()>>,
}

impl BoundedListener {
    pub fn new(listener: TcpListener) -> Self {
        Self { listener, slots: Arc::new(Semaphore::new(MAX_CONNECTIONS)), open: VecDeque::new() }
    }
}

impl axum::serve::Listener for BoundedListener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let (stream, peer) = axum::serve::Listener::accept(&mut self.listener).await;
        self.open.retain(|connection| !connection.is_closed());
        if self.open.len() >= MAX_CONNECTIONS {
            self.open.pop_front();
        }
        let slot = self.slots.clone().acquire_owned().await.ok();
        let (keep_open, evicted) = oneshot::channel();
        self.open.push_back(keep_open);
        let deadline = Box::pin(sleep(timers::HTTP_IDLE.period()));
        (Connection { stream, deadline, evicted: Some(evicted), _slot: slot }, peer)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// An accepted socket, whose reads and writes fail once it has timed out or has been evicted.
pub struct Connection {
    stream: TcpStream,
    /// Only a write to the client extends the deadline, so a request that arrives slowly times out too.
    deadline: Pin<Box<Sleep>>,
    /// Completes when the listener evicts this connection for a new one, and is `None` from then on.
    evicted: Option<oneshot::Receiver<()>>,
    _slot: Option<OwnedSemaphorePermit>,
}

impl Connection {
    fn check_open(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        if let Some(evicted) = &mut self.evicted
            && Pin::new(evicted).poll(context).is_ready()
        {
            self.evicted = None;
        }
        if self.evicted.is_none() || self.deadline.as_mut().poll(context).is_ready() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(())
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.check_open(context)?;
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.check_open(context)?;
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes));
        self.deadline.as_mut().reset(Instant::now() + timers::HTTP_IDLE.period());
        Poll::Ready(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
