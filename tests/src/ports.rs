//! The address at which the test bed listens, and its free ports.
//!
//! From its fork until its exec, a child process has a copy of each of its parent's sockets, and tests start processes
//! all the time. So a listener that one thread has closed can keep its port a moment longer.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    ops::Range,
    sync::{LazyLock, Mutex},
};

use tokio::net::TcpSocket;

use crate::{block_on, eventually};

const BLOCK_SIZE: u16 = 1000;
/// The ports that are used. They are below the kernel's ephemeral range, where an outgoing connection could take one.
const PORTS: Range<u16> = 12_000..32_000;

/// The address of the brokers and their links. It is loopback unless `KAMPA_BED_HOST` gives one that the pods of a real
/// Kubernetes cluster can reach.
pub fn host() -> Ipv4Addr {
    static HOST: LazyLock<Ipv4Addr> = LazyLock::new(|| match std::env::var("KAMPA_BED_HOST") {
        Ok(host) => host.parse().expect("KAMPA_BED_HOST is an IPv4 address"),
        Err(_) => Ipv4Addr::LOCALHOST,
    });
    *HOST
}

/// The ports of this process.
struct Reserved {
    /// A listener on the first port of each block, which keeps other test processes out of the block.
    blocks: Vec<TcpListener>,
    /// The ports of the latest block that have not been given out.
    unused: Range<u16>,
}

/// A free port that this process has not given out before, and that no other test process will give out.
///
/// A port is given out only once because an unbound port may still have an owner: a server takes seconds to bind its
/// port, and a link binds its port only while the link is open.
pub fn free_port() -> u16 {
    static RESERVED: Mutex<Reserved> = Mutex::new(Reserved { blocks: Vec::new(), unused: 0..0 });
    let mut reserved = RESERVED.lock().unwrap();
    loop {
        if let Some(port) = reserved.unused.find(|port| can_bind(*port)) {
            return port;
        }
        let reserve = |first| Some((first, TcpListener::bind(on_host(first)).ok()?));
        let (first, listener) = PORTS.step_by(BLOCK_SIZE.into()).find_map(reserve).expect("a free block of ports");
        reserved.blocks.push(listener);
        reserved.unused = first + 1..first + BLOCK_SIZE;
    }
}

/// Listens on a port from [`free_port`]. If an earlier listener of this process had it, waits for that one to be gone.
pub(crate) fn listen(port: u16) -> tokio::net::TcpListener {
    eventually("the port to be free", || block_on(tokio::net::TcpListener::bind(on_host(port))))
}

/// Tries the port with a socket that has `SO_REUSEADDR` and does not listen. A child's copy of such a socket does not
/// keep a server from binding the port.
fn can_bind(port: u16) -> bool {
    let bind = |socket: TcpSocket| socket.set_reuseaddr(true).and_then(|()| socket.bind(on_host(port)));
    TcpSocket::new_v4().and_then(bind).is_ok()
}

fn on_host(port: u16) -> SocketAddr {
    (host(), port).into()
}
