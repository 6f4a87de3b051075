//! Parses socket addresses in flags, which may take a DNS lookup, and binds the HTTP port of `kampa run` and
//! `kampa operator`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};

use kampa_crds::status::HTTP_PORT;
use tokio::net::TcpListener;

use crate::failure::Failure;

/// The default port, on every IPv4 interface.
pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), HTTP_PORT);

/// Parses `HOST:PORT`, `:PORT` or an IP address alone. What is left out comes from [`DEFAULT_ADDRESS`].
pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(ip) = text.parse() {
        return Ok(SocketAddr::new(ip, HTTP_PORT));
    }
    if let Some(port) = text.strip_prefix(':').and_then(|port| port.parse().ok()) {
        return Ok(SocketAddr::new(DEFAULT_ADDRESS.ip(), port));
    }
    let resolved = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    resolved.ok_or_else(|| "give an address such as 127.0.0.1:8080 or :8080".into())
}

/// The identity of the process that has this listener. Only one process on a host can listen on a port, so any other that
/// had the same identity has ended.
pub fn identity(listener: &TcpListener) -> Option<String> {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").ok().or_else(|| std::env::var("HOSTNAME").ok())?;
    Some(format!("{}/{}", host.trim(), listener.local_addr().ok()?))
}

/// Binds `address`, and logs the address that was bound, which tells the port if that was 0.
pub async fn bind(address: SocketAddr) -> Result<TcpListener, Failure> {
    let listener = TcpListener::bind(address).await;
    let listener = listener
        .map_err(|error| Failure::failed(format!("cannot listen on {address}: {error}; give another with --listen")))?;
    tracing::info!("listening on http://{}", listener.local_addr().unwrap_or(address));
    Ok(listener)
}
