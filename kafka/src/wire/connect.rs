//! Opens a socket to a broker: DNS, TCP, TLS, ApiVersions, SASL, and the check of the cluster ID, in that order.

use std::{io, net::SocketAddr};

use futures::{
    StreamExt,
    future::{OptionFuture, join_all, select_ok},
    stream::FuturesUnordered,
};
use kafka_protocol::messages::{ApiVersionsRequest, ApiVersionsResponse, MetadataRequest};
use kampa_crds::Reason;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::{TcpSocket, TcpStream},
    sync::Semaphore,
    time::{Instant, timeout},
};

use super::{
    frame::{decode, frame, read_frame, write_frame},
    options::Options,
    race::first_success,
    sasl,
    socket::{ConnectError, Socket, Stream},
    tls,
};
use crate::{
    config::{ConnectStage, Traffic},
    error::Error,
    security::Certificate,
    types::broker_address,
};

/// The first byte of a TLS alert. As the start of a frame's length, it would announce 350 MB.
const TLS_ALERT: u8 = 0x15;
/// How many of a cluster's advertised addresses [`find_refusal`] tries.
const BROKERS_TO_EXAMINE: usize = 8;

pub(super) async fn open(address: &str, options: &Options) -> Result<Socket, Error> {
    let _permit = OptionFuture::from(options.connect_permits.as_deref().map(Semaphore::acquire)).await;
    let resolved = timeout(options.connect_timeout, resolve(address, options)).await;
    match resolved.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok(peers) => open_any(address, peers, options).await,
        Err(error) => {
            options.observers.notify(Traffic::NotOpened(ConnectStage::Tcp));
            Err(ConnectError::Io(error).into_error(address))
        }
    }
}

/// Opens a socket to whichever bootstrap address answers first.
pub(crate) async fn open_first(options: &Options) -> Result<Socket, Error> {
    let attempts = options.bootstrap.iter().map(|address| Box::pin(open(address, options)));
    let (socket, _others) = select_ok(attempts).await?;
    Ok(socket)
}

/// Why a bootstrap address, or a broker that it advertises, does not let this client in. `None` if they only fail to answer.
pub(crate) async fn find_refusal(options: &Options) -> Option<Error> {
    let mut attempts: FuturesUnordered<_> =
        options.bootstrap.iter().map(|address| advertised_addresses(address, options)).collect();
    while let Some(outcome) = attempts.next().await {
        match outcome {
            Err(error) if error.refusal.is_none() => {}
            Err(error) => return Some(error),
            Ok(addresses) => {
                let opened = join_all(addresses.iter().take(BROKERS_TO_EXAMINE).map(|address| open(address, options)));
                return opened.await.into_iter().filter_map(Result::err).find(|error| error.refusal.is_some());
            }
        }
    }
    None
}

async fn advertised_addresses(address: &str, options: &Options) -> Result<Vec<String>, Error> {
    let mut socket = open(address, options).await?;
    let Ok(metadata) = socket.ask(MetadataRequest::default().with_topics(Some(Vec::new())), 9, options).await else {
        // A SASL listener hangs up on Metadata from a client that has not authenticated. It does answer a handshake
        // for an unknown mechanism, with the mechanisms that it has.
        if options.sasl.is_none() {
            let mut socket = open(address, options).await?;
            sasl::handshake(&mut socket, options, "NONE").await.map_err(|failure| failure.into_error(address))?;
        }
        return Ok(Vec::new());
    };
    Ok(metadata.brokers.iter().map(|broker| broker_address(&broker.host, broker.port)).collect())
}

async fn resolve(address: &str, options: &Options) -> io::Result<Vec<SocketAddr>> {
    let is_wanted = |peer: &SocketAddr| options.wants_ipv4.is_none_or(|wants_ipv4| wants_ipv4 == peer.is_ipv4());
    let mut peers = match &options.dns {
        Some(dns) => dns.lookup(address).await?,
        None => tokio::net::lookup_host(address).await?.collect(),
    };
    peers.retain(is_wanted);
    if peers.is_empty() {
        return Err(io::Error::other("it has no address of the family in broker.address.family"));
    }
    Ok(peers)
}

/// Tries each IP address of a name with a timeout of its own, beginning with the one that last worked.
async fn open_any(address: &str, mut peers: Vec<SocketAddr>, options: &Options) -> Result<Socket, Error> {
    let last_working = options.last_working_peers.lock().get(address).copied();
    if let Some(position) = peers.iter().position(|peer| Some(*peer) == last_working) {
        peers.rotate_left(position);
    }
    let attempt = |peer| async move { Ok((peer, open_peer(address, peer, options).await?)) };
    let (peer, socket) = first_success(peers.iter().copied().map(attempt).collect()).await?;
    if peers.len() > 1 {
        options.last_working_peers.lock().insert(address.into(), peer);
    }
    Ok(socket)
}

async fn open_peer(address: &str, peer: SocketAddr, options: &Options) -> Result<Socket, Error> {
    let observers = &options.observers;
    let started_at = Instant::now();
    let mut stage = ConnectStage::Tcp;
    let open = async {
        let tcp = connect_tcp(peer, options).await?;
        observers.notify(Traffic::Reached(started_at.elapsed()));
        let closed = observers.notify_on_drop(Traffic::Closed);
        let mut stream: Box<dyn Stream> = match &options.tls {
            Some(tls) => {
                stage = ConnectStage::Tls;
                let host = expected_host(address, &tcp, options).await?;
                let stream = tls::handshake(tcp, &host, tls).await?;
                let certificate = stream.ssl().peer_certificate().and_then(|x509| Certificate::describe(&x509, false));
                let version = stream.ssl().version_str().trim_start_matches("TLSv");
                observers.notify(Traffic::Secured(version, certificate.map(|certificate| certificate.expires)));
                Box::new(stream)
            }
            None => Box::new(tcp),
        };
        stage = ConnectStage::Greeting;
        let offered = api_versions(&mut stream, options).await.map_err(|failure| match (failure, &options.tls) {
            // In TLS 1.3 the handshake is over before the broker has looked at the client's certificate.
            (ConnectError::Io(error), Some(tls)) => {
                tls::client_certificate_refusal(&error.to_string(), tls).unwrap_or(ConnectError::Io(error))
            }
            (failure, _) => failure,
        })?;
        let mut socket = Socket { stream, offered, reauthenticate_at: None, _closed: closed };
        sasl::authenticate(&mut socket, options).await?;
        check_cluster_id(&mut socket, address, options).await?;
        Ok(socket)
    };
    let opened = timeout(options.connect_timeout, open).await;
    let opened = opened.unwrap_or_else(|elapsed| Err(ConnectError::Io(elapsed.into())));
    observers.notify(if opened.is_ok() { Traffic::Opened(started_at.elapsed()) } else { Traffic::NotOpened(stage) });
    opened.map_err(|failure| failure.into_error(address))
}

async fn connect_tcp(peer: SocketAddr, options: &Options) -> io::Result<TcpStream> {
    let socket = if peer.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_keepalive(options.keepalive)?;
    socket.set_nodelay(options.no_delay)?;
    if let Some(size) = options.send_buffer {
        socket.set_send_buffer_size(size)?;
    }
    if let Some(size) = options.receive_buffer {
        socket.set_recv_buffer_size(size)?;
    }
    socket.connect(peer).await
}

/// The name that the broker's certificate must have.
async fn expected_host(address: &str, tcp: &TcpStream, options: &Options) -> io::Result<String> {
    if options.uses_canonical_names && options.bootstrap.iter().any(|bootstrap| **bootstrap == *address) {
        let peer = tcp.peer_addr()?.ip();
        return Ok(tokio::task::spawn_blocking(move || dns_lookup::lookup_addr(&peer)).await??);
    }
    Ok(address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']).into())
}

async fn api_versions(stream: &mut impl Stream, options: &Options) -> Result<ApiVersionsResponse, ConnectError> {
    // Every broker has version 0 of ApiVersions, which has no fields.
    write_frame(stream, frame::<ApiVersionsRequest>(options.request_header(0), Vec::new(), 0)?).await?;
    let mut reader = BufReader::new(stream);
    if options.tls.is_none() && reader.fill_buf().await?.first() == Some(&TLS_ALERT) {
        return Err(ConnectError::Refused(Reason::TlsFailed, "speaks TLS; add spec.tls".into()));
    }
    let response = read_frame(&mut reader, 0, options.connect_timeout, options.max_response_bytes).await?;
    Ok(decode::<ApiVersionsRequest>(response, 0)?)
}

async fn check_cluster_id(socket: &mut Socket, address: &str, options: &Options) -> Result<(), ConnectError> {
    if !options.cluster.has_id() {
        return Ok(());
    }
    let metadata = socket.ask(MetadataRequest::default().with_topics(Some(Vec::new())), 12, options).await?;
    options.cluster.check_id(address, metadata.cluster_id.as_deref()).map_err(ConnectError::Other)
}

#[cfg(test)]
mod tests {
    use kampa_crds::properties::Scope;
    use tokio::{io::AsyncWriteExt, net::TcpListener};

    use super::*;
    use crate::config::ClusterConfig;

    #[tokio::test]
    async fn a_name_whose_first_address_is_silent_is_reached_at_its_second_and_there_first_from_then_on() {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let broker = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let peers = vec![silent.local_addr().unwrap(), broker.local_addr().unwrap()];
        tokio::spawn(async move {
            let mut clients = Vec::new();
            while let Ok((mut client, _)) = broker.accept().await {
                // The answer to request 0: no error, and no versions.
                client.write_all(&[0, 0, 0, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]).await.unwrap();
                clients.push(client);
            }
        });
        let options = Options::new(&ClusterConfig::plaintext(&["broker:9092".into()]), Scope::All).unwrap();

        assert!(open_any("broker:9092", peers.clone(), &options).await.is_ok());
        assert_eq!(options.last_working_peers.lock()["broker:9092"], peers[1]);
    }
}
