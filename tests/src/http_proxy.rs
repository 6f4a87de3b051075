//! An HTTP proxy on loopback that knows only CONNECT, as a client uses for an `https` URL.

use std::{
    io,
    sync::{Arc, Mutex},
};

use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional},
    net::{TcpListener, TcpStream},
    task::JoinHandle,
};

use crate::{block_on, runtime};

/// Dropping the proxy closes its port.
pub struct HttpProxy {
    address: String,
    tunnels: Arc<Mutex<Vec<String>>>,
    task: JoinHandle<()>,
}

impl HttpProxy {
    pub fn start() -> Self {
        let listener = block_on(TcpListener::bind("127.0.0.1:0")).expect("a port");
        let address = listener.local_addr().expect("an address").to_string();
        let tunnels = Arc::<Mutex<Vec<String>>>::default();
        let requested = tunnels.clone();
        let task = runtime().spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(tunnel(client, requested.clone()));
            }
        });
        Self { address, tunnels, task }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    /// The `host:port` of each tunnel that was asked for since the last call.
    pub fn take_tunnels(&self) -> Vec<String> {
        std::mem::take(&mut self.tunnels.lock().unwrap())
    }
}

impl Drop for HttpProxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn tunnel(client: TcpStream, tunnels: Arc<Mutex<Vec<String>>>) -> io::Result<()> {
    let mut client = BufReader::new(client);
    let mut request = String::new();
    while !request.ends_with("\r\n\r\n") && client.read_line(&mut request).await? > 0 {}
    let destination = request.strip_prefix("CONNECT ").and_then(|rest| rest.split(' ').next());
    let destination = destination.ok_or(io::ErrorKind::Unsupported)?;
    tunnels.lock().unwrap().push(destination.into());
    let mut server = TcpStream::connect(destination).await?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    copy_bidirectional(&mut client, &mut server).await.map(drop)
}
