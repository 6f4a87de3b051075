//! Opens a connection to a broker: TCP, TLS, the versions that it offers, SASL, and the check of its cluster ID.

use std::{io, net::SocketAddr, ops::RangeInclusive, pin::Pin, sync::PoisonError};

use jiff::Timestamp;
use kafka_protocol::{
    messages::{ApiKey, ApiVersionsRequest, ApiVersionsResponse, MetadataRequest},
    protocol::Request,
};
use kampa_crds::Reason;
use openssl::x509::X509VerifyResult;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader, BufStream},
    net::{TcpSocket, TcpStream},
    time::{Instant, timeout},
};
use tokio_openssl::SslStream;

use super::{
    Options,
    frame::{decode, encode, frame, read_frame, write_frame},
    race::first_success,
    sasl,
};
use crate::{
    config::{ConnectStage, Pending, Traffic},
    error::Error,
    security::{Tls, tls::describe},
};

/// Under TLS, which would otherwise make a system call or two for every 16 KiB.
const BUFFER_BYTES: usize = 128 << 10;
/// The first byte of a TLS alert. As the start of a length, it would announce 350 MB.
const ALERT: u8 = 0x15;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Socket {
    pub stream: Box<dyn Stream>,
    pub offered: ApiVersionsResponse,
    /// When to sign in again. The broker closes a connection that asks anything else after its session's end.
    pub renew_at: Option<Instant>,
    _closed: Pending,
}

/// Why there is no connection.
pub enum Failure {
    Io(io::Error),
    /// A reason, and what follows the broker's address in a sentence.
    Refused(Reason, String),
    /// An error that is complete as it is.
    Whole(Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Failure {
    pub fn at(self, address: &str) -> Error {
        match self {
            Self::Io(error) => Error::not_sent(format!("cannot connect to {address}: {error}")),
            Self::Refused(reason, what) => Error::refusal(reason, format!("{address} {what}")),
            Self::Whole(error) => error,
        }
    }
}

impl Socket {
    pub async fn open(address: &str, options: &Options) -> Result<Self, Error> {
        let resolved = timeout(options.connect_timeout, resolve(address, options)).await;
        match resolved.unwrap_or_else(|late| Err(late.into())) {
            Ok(peers) => Self::open_any(address, peers, options).await,
            Err(error) => {
                options.observers.tell(Traffic::NotOpened(ConnectStage::Tcp));
                Err(Failure::Io(error).at(address))
            }
        }
    }

    /// Tries each IP address of a name with a timeout of its own, beginning with the one that last worked.
    async fn open_any(address: &str, mut peers: Vec<SocketAddr>, options: &Options) -> Result<Self, Error> {
        let working = || options.working.lock().unwrap_or_else(PoisonError::into_inner);
        let first = working().get(address).and_then(|last| peers.iter().position(|peer| peer == last));
        peers.rotate_left(first.unwrap_or(0));
        let attempt = |peer| async move { Self::open_at(address, peer, options).await.map(|socket| (peer, socket)) };
        let (peer, socket) = first_success(peers.iter().copied().map(attempt).collect()).await?;
        if peers.len() > 1 {
            working().insert(address.into(), peer);
        }
        Ok(socket)
    }

    async fn open_at(address: &str, peer: SocketAddr, options: &Options) -> Result<Self, Error> {
        let (begun, mut stage, observers) = (Instant::now(), ConnectStage::Tcp, &options.observers);
        let open = async {
            let tcp = connect(peer, options).await?;
            observers.tell(Traffic::Reached(begun.elapsed()));
            let closed = observers.at_the_end(Traffic::Closed);
            let mut stream: Box<dyn Stream> = match &options.tls {
                Some(tls) => {
                    stage = ConnectStage::Tls;
                    let host = host(address, &tcp, options).await?;
                    let stream = secure(tcp, &host, tls).await?;
                    let expires = stream.ssl().peer_certificate().and_then(|it| Some(describe(&it, false)?.expires));
                    observers.tell(Traffic::Secured(stream.ssl().version_str().trim_start_matches("TLSv"), expires));
                    Box::new(stream)
                }
                None => Box::new(tcp),
            };
            stage = ConnectStage::Greeting;
            let offered = greet(&mut stream, options).await.map_err(|failure| match (failure, &options.tls) {
                // In TLS 1.3 the handshake is over before the broker has looked at the client's certificate.
                (Failure::Io(error), Some(tls)) => rejection(&error.to_string(), tls).unwrap_or(Failure::Io(error)),
                (failure, _) => failure,
            })?;
            let mut socket = Self { stream, offered, renew_at: None, _closed: closed };
            sasl::sign_in(&mut socket, options).await?;
            socket.check_cluster(address, options).await.map(|()| socket)
        };
        let opened = timeout(options.connect_timeout, open).await.unwrap_or_else(|late| Err(Failure::Io(late.into())));
        observers.tell(if opened.is_ok() { Traffic::Opened(begun.elapsed()) } else { Traffic::NotOpened(stage) });
        opened.map_err(|failure| failure.at(address))
    }

    async fn check_cluster(&mut self, address: &str, options: &Options) -> Result<(), Failure> {
        if !options.cluster.has_id() {
            return Ok(());
        }
        let metadata = self.ask(MetadataRequest::default().with_topics(Some(Vec::new())), 12, options).await?;
        options.cluster.check_id(address, metadata.cluster_id.as_deref()).map_err(Failure::Whole)
    }

    /// The newest version of a request that the broker has, if it has any.
    pub fn newest<R: Request>(&self) -> Option<i16> {
        self.offered.api_keys.iter().find(|offer| offer.api_key == R::KEY).map(|offer| offer.max_version)
    }

    /// Makes one request, while no other is on its way.
    pub async fn ask<R: Request>(&mut self, request: R, newest: i16, options: &Options) -> io::Result<R::Response> {
        // A listener that does not offer a SASL request still answers it, and says why.
        let version = match self.newest::<R>() {
            Some(_) => negotiate(&self.offered, R::KEY, 0..=newest).map_err(io::Error::other)?,
            None => 0,
        };
        write_frame(&mut self.stream, frame::<R>(options.header(0), vec![encode(&request, version)?], version)?)
            .await?;
        decode::<R>(read_frame(&mut self.stream, 0, options.connect_timeout).await?, version)
    }
}

/// The newest of these versions of a request that the broker has.
pub fn negotiate(offered: &ApiVersionsResponse, key: i16, known: RangeInclusive<i16>) -> Result<i16, Error> {
    let name = || ApiKey::try_from(key).map_or_else(|_| format!("request {key}"), |key| format!("{key:?}"));
    let (oldest, newest) = known.into_inner();
    let message = match offered.api_keys.iter().find(|offer| offer.api_key == key) {
        Some(offer) if offer.min_version > newest => {
            format!(
                "a broker takes {} only from version {} on, and Kampa has up to {newest}",
                name(),
                offer.min_version
            )
        }
        Some(offer) if offer.max_version >= oldest => return Ok(offer.max_version.min(newest)),
        _ => format!("a broker lacks version {oldest} of {}; Kampa needs Kafka 0.11 or later", name()),
    };
    Err(Error::new(crate::error::Code::UnsupportedFeature, message))
}

async fn resolve(address: &str, options: &Options) -> io::Result<Vec<SocketAddr>> {
    let is_wanted = |peer: &SocketAddr| options.ipv4.is_none_or(|v4| v4 == peer.is_ipv4());
    let peers: Vec<SocketAddr> = tokio::net::lookup_host(address).await?.filter(is_wanted).collect();
    if peers.is_empty() {
        return Err(io::Error::other("it has no address of the family in broker.address.family"));
    }
    Ok(peers)
}

async fn connect(peer: SocketAddr, options: &Options) -> io::Result<TcpStream> {
    let socket = if peer.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_keepalive(options.keepalive)?;
    socket.set_nodelay(options.no_delay)?;
    options.send_buffer.map(|size| socket.set_send_buffer_size(size)).transpose()?;
    options.receive_buffer.map(|size| socket.set_recv_buffer_size(size)).transpose()?;
    socket.connect(peer).await
}

/// The name that the broker's certificate must have.
async fn host(address: &str, tcp: &TcpStream, options: &Options) -> io::Result<String> {
    if options.canonical && options.bootstrap.iter().any(|it| **it == *address) {
        let peer = tcp.peer_addr()?.ip();
        return Ok(tokio::task::spawn_blocking(move || dns_lookup::lookup_addr(&peer)).await??);
    }
    Ok(address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']).into())
}

async fn secure(tcp: TcpStream, host: &str, tls: &Tls) -> Result<SslStream<BufStream<TcpStream>>, Failure> {
    let buffered = BufStream::with_capacity(BUFFER_BYTES, BUFFER_BYTES, tcp);
    let mut stream = tls.session(host).and_then(|it| SslStream::new(it, buffered)).map_err(io::Error::other)?;
    let Err(error) = Pin::new(&mut stream).connect().await else { return Ok(stream) };
    let verdict = stream.ssl().verify_result();
    // These are OpenSSL's X509_V_ERR numbers.
    let (reason, fix) = match verdict.as_raw() {
        _ if verdict == X509VerifyResult::OK => {
            let why = error.ssl_error().and_then(|stack| stack.errors().first()?.reason()).unwrap_or("it hangs up");
            let what = format!("does not complete a TLS handshake ({why}); give a TLS listener, or remove spec.tls");
            return Err(rejection(&error.to_string(), tls).unwrap_or(Failure::Refused(Reason::TlsFailed, what)));
        }
        9 | 10 => (Reason::CertificateExpired, "renew it or its CA's, and check the clock"),
        62 | 64 => (Reason::HostnameMismatch, "use a name that it has, or set spec.tls.verifyHostname to false"),
        _ => (Reason::UntrustedCertificate, "add the CA that signed it to spec.tls.trust"),
    };
    Err(Failure::Refused(reason, format!("has a certificate that cannot be accepted ({verdict}); {fix}")))
}

/// What a TLS error means, if it is the broker's alert about the client's certificate.
fn rejection(error: &str, tls: &Tls) -> Option<Failure> {
    let alerts = ["alert certificate", "alert bad certificate", "alert unknown ca", "alert unsupported certificate"];
    alerts.iter().find(|alert| error.contains(*alert))?;
    let (chain, now) = (Vec::from_iter(tls.certificates().into_iter().filter(|it| it.presented)), Timestamp::now());
    Some(match chain.iter().find(|it| !(it.starts..it.expires).contains(&now)) {
        Some(it) => Failure::Refused(
            Reason::CertificateExpired,
            format!("refuses the client's certificate, which is valid from {} to {}; renew it", it.starts, it.expires),
        ),
        None if chain.is_empty() => Failure::Refused(
            Reason::CertificateRefused,
            "wants a client certificate; add certificate and key to spec.tls".into(),
        ),
        None => Failure::Refused(
            Reason::CertificateRefused,
            "refuses the client's certificate; give one from a CA that the brokers trust, with its chain".into(),
        ),
    })
}

async fn greet(stream: &mut impl Stream, options: &Options) -> Result<ApiVersionsResponse, Failure> {
    // Every broker has version 0 of this, which has no fields.
    write_frame(stream, frame::<ApiVersionsRequest>(options.header(0), Vec::new(), 0)?).await?;
    let mut reader = BufReader::new(stream);
    if options.tls.is_none() && reader.fill_buf().await?.first() == Some(&ALERT) {
        return Err(Failure::Refused(Reason::TlsFailed, "speaks TLS; add spec.tls".into()));
    }
    let offered = read_frame(&mut reader, 0, options.connect_timeout).await?;
    Ok(decode::<ApiVersionsRequest>(offered, 0)?)
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::api_versions_response::ApiVersion;
    use kampa_crds::properties::Scope;
    use tokio::{io::AsyncWriteExt, net::TcpListener};

    use super::*;
    use crate::config::ClusterConfig;

    #[test]
    fn a_version_lies_within_the_brokers_range_and_the_clients() {
        let offer = ApiVersion::default().with_api_key(1).with_min_version(4).with_max_version(8);
        let offered = ApiVersionsResponse::default().with_api_keys(vec![offer]);
        let negotiated = [0..=3, 0..=4, 5..=12, 9..=12].map(|known| negotiate(&offered, 1, known).ok());

        assert_eq!(negotiated, [None, Some(4), Some(8), None]);
        assert!(negotiate(&offered, 1, 0..=3).unwrap_err().message.contains("Fetch only from version 4 on"));
    }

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

        assert!(Socket::open_any("broker:9092", peers.clone(), &options).await.is_ok());
        assert_eq!(options.working.lock().unwrap()["broker:9092"], peers[1]);
    }
}
