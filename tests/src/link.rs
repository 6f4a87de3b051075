//! A TCP proxy on loopback that can delay and cut its traffic.

use std::{io, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::{mpsc, watch},
    task::{JoinHandle, JoinSet},
    time::Instant,
};

use crate::{Service, block_on, process::free_port, runtime};

#[derive(Clone, Copy, Default)]
struct Faults {
    delay: Duration,
    /// The port that new connections go to, if not the first one.
    upstream: Option<u16>,
    cut: bool,
    swallowing: bool,
    /// Connections that were made before this lose all that is sent.
    forgotten_at: Option<Instant>,
}

pub struct Link {
    port: u16,
    upstream: u16,
    faults: watch::Sender<Faults>,
    task: JoinHandle<()>,
    on_close: Box<dyn Fn() + Send + Sync>,
}

impl Link {
    pub(crate) fn open(
        port: u16,
        upstream: u16,
        service: Option<Service>,
        on_close: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let listener = block_on(TcpListener::bind(("127.0.0.1", port))).expect("the link's port is free");
        let (faults, seen) = watch::channel(Faults::default());
        let task = runtime().spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(carry(client, upstream, service, seen.clone()));
            }
        });
        Self { port, upstream, faults, task, on_close: Box::new(on_close) }
    }

    /// Another port that leads to the same listener, as a bootstrap Service does. No broker advertises it.
    pub fn twin(&self) -> Self {
        Self::open(free_port(), self.upstream, None, || ())
    }

    /// Closes the present connections, and leads new ones to another address on loopback, as a changed DNS name does.
    pub fn repoint(&self, address: &str) {
        let port = address.rsplit(':').next().and_then(|port| port.parse().ok());
        self.faults.send_modify(|faults| faults.upstream = port);
        self.reset();
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    /// Delays each direction by this long.
    pub fn delay(&self, millis: u64) {
        self.faults.send_modify(|faults| faults.delay = Duration::from_millis(millis));
    }

    /// Closes every connection, now and until the link is healed.
    pub fn cut(&self) {
        self.faults.send_modify(|faults| faults.cut = true);
    }

    /// Lets requests through, and drops their answers.
    pub fn swallow_answers(&self) {
        self.faults.send_modify(|faults| faults.swallowing = true);
    }

    /// Forgets the present connections without telling either end, as a load balancer does with idle ones.
    pub fn forget(&self) {
        self.faults.send_modify(|faults| faults.forgotten_at = Some(Instant::now()));
    }

    /// Closes the present connections, and lets new ones be made.
    pub fn reset(&self) {
        self.cut();
        // The task that accepts connections has one receiver, and each connection has more.
        crate::until("the connections to close", || self.faults.receiver_count(), |count| *count == 1);
        self.heal();
    }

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

async fn carry(
    mut client: TcpStream,
    upstream: u16,
    service: Option<Service>,
    mut faults: watch::Receiver<Faults>,
) -> io::Result<()> {
    let upstream = faults.borrow().upstream.unwrap_or(upstream);
    let mut server = TcpStream::connect(("127.0.0.1", upstream)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    if let Some(service) = service {
        return service.carry(client, server).await;
    }
    let ((from_client, to_client), (from_server, to_server), delays) = (client.split(), server.split(), faults.clone());
    tokio::select! {
        biased;
        _ = faults.wait_for(|faults| faults.cut) => Ok(()),
        ended = pump(from_client, to_server, &delays, false) => ended,
        ended = pump(from_server, to_client, &delays, true) => ended,
    }
}

async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &watch::Receiver<Faults>,
    answers: bool,
) -> io::Result<()> {
    let ((sender, mut in_transit), made_at) = (mpsc::channel(1024), Instant::now());
    let read = async move {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer).await {
            let Faults { delay, swallowing, forgotten_at, .. } = *faults.borrow();
            if !(answers && swallowing) && forgotten_at.is_none_or(|at| at < made_at) {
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
