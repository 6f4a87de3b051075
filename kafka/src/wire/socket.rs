//! Opens a connection to a broker: TCP, TLS, the versions that it offers, and SASL.

use std::{io, pin::Pin};

use jiff::Timestamp;
use kafka_protocol::{
    messages::{ApiVersionsRequest, ApiVersionsResponse},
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
    Options, Stage, Traffic, UNSENT,
    frame::{decode, encode, frame, read_frame, write_frame},
    sasl,
    traffic::Pending,
};
use crate::{
    Error,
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
    Token(Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Failure {
    pub fn at(self, address: &str) -> Error {
        match self {
            Self::Io(error) => Error::new(UNSENT, format!("cannot connect to {address}: {error}")),
            Self::Refused(reason, what) => Error::refusal(reason, format!("{address} {what}")),
            Self::Token(error) => error,
        }
    }
}

impl Socket {
    pub async fn open(address: &str, options: &Options) -> Result<Self, Error> {
        let (begun, mut stage, observers) = (Instant::now(), Stage::Tcp, &options.observers);
        let open = async {
            let tcp = connect(address, options).await?;
            observers.tell(Traffic::Reached(begun.elapsed()));
            let closed = observers.at_the_end(Traffic::Closed);
            let mut stream: Box<dyn Stream> = match &options.tls {
                Some(tls) => {
                    stage = Stage::Tls;
                    let host = host(address, &tcp, options).await?;
                    let stream = secure(tcp, &host, tls).await?;
                    let expires = stream.ssl().peer_certificate().and_then(|it| Some(describe(&it, false)?.expires));
                    observers.tell(Traffic::Secured(stream.ssl().version_str().trim_start_matches("TLSv"), expires));
                    Box::new(stream)
                }
                None => Box::new(tcp),
            };
            stage = Stage::Greeting;
            let offered = greet(&mut stream, options).await.map_err(|failure| match (failure, &options.tls) {
                // In TLS 1.3 the handshake is over before the broker has looked at the client's certificate.
                (Failure::Io(error), Some(tls)) => rejection(&error.to_string(), tls).unwrap_or(Failure::Io(error)),
                (failure, _) => failure,
            })?;
            let mut socket = Self { stream, offered, renew_at: None, _closed: closed };
            sasl::sign_in(&mut socket, options).await.map(|()| socket)
        };
        let opened = timeout(options.connect_timeout, open).await.unwrap_or_else(|late| Err(Failure::Io(late.into())));
        observers.tell(if opened.is_ok() { Traffic::Opened(begun.elapsed()) } else { Traffic::NotOpened(stage) });
        opened.map_err(|failure| failure.at(address))
    }

    /// The newest version of a request that the broker has, if it has any.
    pub fn newest<R: Request>(&self) -> Option<i16> {
        self.offered.api_keys.iter().find(|offer| offer.api_key == R::KEY).map(|offer| offer.max_version)
    }

    /// Makes one request, while no other is on its way.
    pub async fn ask<R: Request>(&mut self, request: R, newest: i16, options: &Options) -> io::Result<R::Response> {
        let version = self.newest::<R>().unwrap_or(0).min(newest);
        write_frame(&mut self.stream, frame::<R>(options.header(0), vec![encode(&request, version)?], version)?)
            .await?;
        decode::<R>(read_frame(&mut self.stream, 0, options.connect_timeout).await?, version)
    }
}

async fn connect(address: &str, options: &Options) -> io::Result<TcpStream> {
    let mut connected = Err(io::Error::other("it has no address of the family in broker.address.family"));
    for address in tokio::net::lookup_host(address).await?.filter(|it| options.ipv4.is_none_or(|v4| v4 == it.is_ipv4()))
    {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_keepalive(options.keepalive)?;
        socket.set_nodelay(options.no_delay)?;
        options.send_buffer.map(|size| socket.set_send_buffer_size(size)).transpose()?;
        options.receive_buffer.map(|size| socket.set_recv_buffer_size(size)).transpose()?;
        connected = socket.connect(address).await;
        if connected.is_ok() {
            break;
        }
    }
    connected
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
