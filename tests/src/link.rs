//! A TCP proxy on loopback that can delay, drop and cut its traffic. The proxy knows nothing of Kafka, unless it is
//! given a [`Service`].

use std::{io, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::{mpsc, watch},
    task::{JoinHandle, JoinSet},
    time::Instant,
};

use crate::{
    Service, block_on,
    ports::{self, free_port},
    runtime,
};

/// What a link does to its traffic at present.
#[derive(Clone, Copy, Default)]
struct Faults {
    delay: Duration,
    /// The port that new connections go to, if [`Link::redirect`] has changed it.
    upstream: Option<u16>,
    cut: bool,
    drops_responses: bool,
    /// Connections that were made before this time drop all bytes, in both directions.
    blackholed_at: Option<Instant>,
}

/// A proxy in front of one listener of a broker. Dropping the link closes its port and its connections.
pub struct Link {
    port: u16,
    upstream: u16,
    faults: watch::Sender<Faults>,
    task: JoinHandle<()>,
    on_close: Box<dyn Fn() + Send + Sync>,
}

impl Link {
    /// Listens on `port`, and forwards each connection to the port `upstream`. `on_close` is called on drop.
    pub(crate) fn open(
        port: u16,
        upstream: u16,
        service: Option<Service>,
        on_close: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let listener = ports::listen(port);
        let (faults, fault_receiver) = watch::channel(Faults::default());
        let task = runtime().spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(proxy(client, upstream, service, fault_receiver.clone()));
            }
        });
        Self { port, upstream, faults, task, on_close: Box::new(on_close) }
    }

    /// Opens a second link to the same listener, like a Kubernetes bootstrap Service. No broker advertises its port.
    pub fn with_another_port(&self) -> Self {
        Self::open(free_port(), self.upstream, None, || ())
    }

    /// Closes the present connections, and sends new ones to another address on loopback, as a changed DNS record does.
    pub fn redirect(&self, address: &str) {
        let port = address.rsplit(':').next().and_then(|port| port.parse().ok());
        self.faults.send_modify(|faults| faults.upstream = port);
        self.reset();
    }

    /// The address that clients connect to.
    pub fn address(&self) -> String {
        format!("{}:{}", ports::host(), self.port)
    }

    /// Delays each direction by this long.
    pub fn delay(&self, millis: u64) {
        self.faults.send_modify(|faults| faults.delay = Duration::from_millis(millis));
    }

    /// Closes every connection, now and until the link is healed.
    pub fn cut(&self) {
        self.faults.send_modify(|faults| faults.cut = true);
    }

    /// Lets requests through and drops their responses, so that a client cannot tell whether a request took effect.
    pub fn drop_responses(&self) {
        self.faults.send_modify(|faults| faults.drops_responses = true);
    }

    /// Drops all traffic of the present connections without closing them, as a load balancer does with idle ones. New
    /// connections work.
    pub fn blackhole_connections(&self) {
        self.faults.send_modify(|faults| faults.blackholed_at = Some(Instant::now()));
    }

    /// Closes the present connections, and lets new ones be made.
    pub fn reset(&self) {
        self.cut();
        // The task that accepts connections has one receiver, and each connection has more.
        crate::until("the connections to close", || self.faults.receiver_count(), |count| *count == 1);
        self.heal();
    }

    /// Ends every fault. A redirection stays.
    pub fn heal(&self) {
        self.faults.send_modify(|faults| *faults = Faults { upstream: faults.upstream, ..Faults::default() });
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
        block_on(&mut self.task).ok();
        (self.on_close)();
    }
}

/// Serves one connection, until either end closes it or the link is cut.
async fn proxy(
    mut client: TcpStream,
    upstream: u16,
    service: Option<Service>,
    mut faults: watch::Receiver<Faults>,
) -> io::Result<()> {
    let upstream = faults.borrow().upstream.unwrap_or(upstream);
    let mut server = TcpStream::connect(("127.0.0.1", upstream)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    if let Some(service) = service {
        return service.proxy(client, server).await;
    }
    let (from_client, to_client) = client.split();
    let (from_server, to_server) = server.split();
    let delays = faults.clone();
    tokio::select! {
        biased;
        _ = faults.wait_for(|faults| faults.cut) => Ok(()),
        ended = forward(from_client, to_server, &delays, false) => ended,
        ended = forward(from_server, to_client, &delays, true) => ended,
    }
}

/// Copies one direction of a connection. Bytes wait in a queue for their delay, so the delay does not add up from one
/// read to the next.
async fn forward(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &watch::Receiver<Faults>,
    is_response_direction: bool,
) -> io::Result<()> {
    let (sender, mut in_transit) = mpsc::channel(1024);
    let made_at = Instant::now();
    let read = async move {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer).await {
            let Faults { delay, drops_responses, blackholed_at, .. } = *faults.borrow();
            if !(is_response_direction && drops_responses) && blackholed_at.is_none_or(|at| at < made_at) {
                sender.send((Instant::now() + delay, buffer[..length].to_vec())).await.ok();
            }
        }
        Ok(())
    };
    let write = async {
        while let Some((due, bytes)) = in_transit.recv().await {
            if due > Instant::now() {
                tokio::time::sleep_until(due).await;
            }
            to.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::try_join!(read, write).map(drop)
}
