//! One connection to one broker, served by a task that reconnects when it has a request to send.
//!
//! Requests are pipelined, and leave in the order in which they were made. This file decides whether a failed request
//! was not sent or is in doubt.

use std::{
    io,
    ops::{RangeBounds, RangeInclusive},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use kafka_protocol::messages::FetchRequest;
use tokio::{
    io::{AsyncReadExt, BufReader},
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep_until, timeout},
};

use super::{
    call::{Answered, Call, Encoder, PendingCall, TypedCall, encoded_whole, versions_of},
    connect,
    frame::{read_frame, write_frame},
    options::Options,
    sasl,
    socket::Socket,
};
use crate::{
    config::Traffic,
    error::{Code, Error},
};

/// How long a broker may be silent, beyond the time that a request allows it to wait.
const MAX_SILENCE: Duration = Duration::from_secs(6);
/// The same for a broker that enforces a quota by delaying its response. This is Java's `request.timeout.ms`.
const MAX_SILENCE_BEFORE_KAFKA_2_0: Duration = Duration::from_secs(30);

/// The newest version of Fetch in Kafka 2.0. From then on a broker answers at once, and the client waits (KIP-219).
const FETCH_OF_KAFKA_2_0: i16 = 8;
/// The newest version of Fetch in Kafka 2.3.
const FETCH_OF_KAFKA_2_3: i16 = 11;

/// A handle on a connection. The caller bounds how many requests it queues. When the connection fails, so do all of them.
/// Once the last handle is dropped, no further request is sent.
#[derive(Clone)]
pub(crate) struct BrokerConnection {
    address: Arc<str>,
    pub options: Arc<Options>,
    calls: mpsc::UnboundedSender<Box<dyn PendingCall>>,
}

impl BrokerConnection {
    pub fn new(address: Arc<str>, options: Arc<Options>) -> Self {
        let (calls, queue) = mpsc::unbounded_channel();
        tokio::spawn(Driver { address: address.clone(), options: options.clone(), queue, next: None }.run());
        Self { address, options, calls }
    }

    /// Queues a request at once, to be sent in the newest version that both sides have.
    pub fn call<C: Call>(&self, request: C) -> impl Future<Output = Result<C::Response, Error>> + use<C> {
        let answered = self.call_in(request, ..);
        async { Ok(answered.await?.response) }
    }

    /// Queues a request that fits only some versions, or whose response depends on the version.
    pub fn call_in<C: Call, V: RangeBounds<i16>>(
        &self,
        request: C,
        versions: V,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C, V> {
        self.call_with::<C>(encoded_whole(request), Duration::ZERO, versions_of::<C>(versions))
    }

    /// Queues a request that allows the broker to wait, or that has an encoder of its own.
    pub fn call_with<C: Call>(
        &self,
        encoder: Encoder,
        max_wait: Duration,
        allowed_versions: RangeInclusive<i16>,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C> {
        let (reply, response) = oneshot::channel();
        let address = self.address.clone();
        let call = TypedCall::<C> {
            encoder: Some(encoder),
            max_wait,
            allowed_versions,
            version: 0,
            address: address.clone(),
            reply,
        };
        self.calls.send(Box::new(call)).ok();
        async move {
            response.await.unwrap_or_else(|_| {
                Err(Error::in_doubt(Code::BrokerTransportFailure, format!("the connection to {address} was closed")))
            })
        }
    }
}

/// The task behind a [`BrokerConnection`]. It ends when the last handle is dropped.
struct Driver {
    address: Arc<str>,
    options: Arc<Options>,
    queue: mpsc::UnboundedReceiver<Box<dyn PendingCall>>,
    /// The request that has left the queue and is the next to be sent.
    next: Option<Box<dyn PendingCall>>,
}

/// A request that is sent, or being sent, and not yet answered.
struct InFlight {
    correlation_id: i32,
    sent_at: Instant,
    call: Box<dyn PendingCall>,
}

impl Driver {
    async fn run(mut self) {
        let mut failures = 0;
        let mut reconnect_at = Instant::now();
        loop {
            if self.next.is_none() {
                let Some(call) = self.queue.recv().await else { return };
                self.next = Some(call);
            }
            if failures > 0 {
                sleep_until(reconnect_at).await;
            }
            if self.queue.is_closed() {
                self.fail_unsent(&closed_before_sending(&self.address));
                return;
            }
            let error = match connect::open(&self.address, &self.options).await {
                Ok(socket) => {
                    failures = 0;
                    if socket.newest_version::<FetchRequest>() < Some(FETCH_OF_KAFKA_2_3) {
                        self.options.has_pre_2_3_broker.store(true, Relaxed);
                    }
                    let Err(error) = self.serve(socket).await else { continue };
                    // The requests in flight have already failed as in doubt. This error is for those still queued.
                    Error::not_sent(format!("lost the connection to {}: {error}", self.address))
                }
                Err(error) => error,
            };
            tracing::debug!("{error}");
            self.fail_unsent(&error);
            failures += 1;
            reconnect_at = Instant::now() + self.options.reconnect.after(failures);
        }
    }

    fn fail_unsent(&mut self, error: &Error) {
        if let Some(call) = self.next.take() {
            call.finish(Err(error.clone()));
        }
        while let Ok(call) = self.queue.try_recv() {
            call.finish(Err(error.clone()));
        }
    }

    /// Uses a socket for as many SASL sessions as the broker grants (KIP-368).
    async fn serve(&mut self, mut socket: Socket) -> io::Result<()> {
        loop {
            self.serve_session(&mut socket).await?;
            if self.next.is_none() || socket.reauthenticate_at.is_none() {
                return Ok(());
            }
            if let Err(failure) = sasl::authenticate(&mut socket, &self.options).await {
                // A new connection may still work, as when the principal has changed.
                tracing::debug!("cannot sign in again: {}", failure.into_error("the broker"));
                return Ok(());
            }
            tracing::debug!("signed in again on a live connection");
        }
    }

    /// Writes requests and reads responses until the connection fails, is idle for too long, or is no longer wanted.
    /// When it is time to re-authenticate, this returns with all requests answered and one left in `next`.
    async fn serve_session(&mut self, socket: &mut Socket) -> io::Result<()> {
        let Self { address, options, queue, next } = self;
        let address = &**address;
        let options = &**options;
        let delays_responses = socket.newest_version::<FetchRequest>() < Some(FETCH_OF_KAFKA_2_0);
        let max_silence = if delays_responses { MAX_SILENCE_BEFORE_KAFKA_2_0 } else { MAX_SILENCE };
        let in_doubt = |error: &io::Error| {
            Error::in_doubt(Code::BrokerTransportFailure, format!("lost the connection to {address}: {error}"))
        };
        let Socket { stream, offered, reauthenticate_at, .. } = socket;
        let (reader, mut writer) = tokio::io::split(stream);
        let (sent, mut in_flight) = mpsc::unbounded_channel();
        let (throttle, throttled_until) = watch::channel(Instant::now());

        let write_requests = async move {
            let mut correlation_id = 0i32;
            while let Some(mut call) = next.take() {
                // The last handle is gone. A Produce that left now could land after those of the client's successor.
                if queue.is_closed() {
                    call.finish(Err(closed_before_sending(address)));
                    break;
                }
                correlation_id = correlation_id.wrapping_add(1);
                match call.encode(options.request_header(correlation_id), offered) {
                    Ok(frame) => {
                        options.observers.notify(Traffic::Sent(frame.iter().map(Bytes::len).sum()));
                        sent.send(InFlight { correlation_id, sent_at: Instant::now(), call }).ok();
                        write_frame(&mut writer, frame).await?;
                    }
                    Err(error) => {
                        call.finish(Err(error));
                    }
                }
                *next = queue.recv().await;
                let until = *throttled_until.borrow();
                if until > Instant::now() {
                    sleep_until(until).await;
                }
                if next.is_some() && reauthenticate_at.is_some_and(|due| due <= Instant::now()) {
                    // The reading half ends the session, once it has the last response.
                    drop(sent);
                    return std::future::pending().await;
                }
            }
            Ok(())
        };

        let read_responses = async {
            let mut reader = BufReader::new(reader);
            // A broker does not read a throttled connection's next request until the throttle time is over.
            let mut muted_for = Duration::ZERO;
            loop {
                let max_idle = options.idle_timeout.map_or(Duration::MAX, |idle| idle + muted_for);
                let InFlight { correlation_id, sent_at, call } = tokio::select! {
                    biased;
                    oldest = timeout(max_idle, in_flight.recv()) => match oldest {
                        Ok(Some(oldest)) => oldest,
                        _ => return Ok(()),
                    },
                    // No request is in flight, so this is the broker closing the connection.
                    _ = reader.read_u8() => return Err(io::ErrorKind::ConnectionReset.into()),
                };
                let max_pause = muted_for + call.max_wait() + max_silence;
                let frame = match read_frame(&mut reader, correlation_id, max_pause, options.max_response_bytes).await {
                    Ok(frame) => frame,
                    Err(error) => {
                        options.observers.notify(Traffic::Unanswered);
                        call.finish(Err(in_doubt(&error)));
                        return Err(error);
                    }
                };
                let bytes = size_of::<i32>() + frame.len();
                options.observers.notify(Traffic::Answered { api: call.api_key(), bytes, took: sent_at.elapsed() });
                let throttle_time = call.finish(Ok(frame));
                muted_for = if delays_responses { Duration::ZERO } else { throttle_time };
                if !throttle_time.is_zero() {
                    options.observers.notify(Traffic::Throttled(throttle_time));
                    tracing::debug!(?throttle_time, "a broker's quota throttles the client");
                    throttle.send_replace(Instant::now() + muted_for);
                }
            }
        };

        let ended = tokio::select! {
            biased;
            ended = write_requests => ended,
            ended = read_responses => ended,
        };
        if let Err(error) = &ended {
            while let Ok(InFlight { call, .. }) = in_flight.try_recv() {
                call.finish(Err(in_doubt(error)));
            }
        }
        ended
    }
}

fn closed_before_sending(address: &str) -> Error {
    Error::not_sent(format!("the connection to {address} was closed"))
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::MetadataRequest;
    use kampa_crds::properties::Scope;
    use tokio::{io::AsyncWriteExt, net::TcpListener};

    use super::*;
    use crate::config::ClusterConfig;

    #[tokio::test]
    async fn a_request_is_not_sent_if_its_client_is_dropped_while_it_connects() {
        let broker = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = broker.local_addr().unwrap().to_string();
        let options = Options::new(&ClusterConfig::plaintext(std::slice::from_ref(&address)), Scope::All).unwrap();
        let connection = BrokerConnection::new(address.into(), options.into());
        let response = connection.call(MetadataRequest::default());
        let (mut client, _) = broker.accept().await.unwrap();
        let mut api_versions = vec![0; client.read_u32().await.unwrap() as usize];
        client.read_exact(&mut api_versions).await.unwrap();

        drop(connection);
        // The response to request 0: no error, and version 4 of Metadata.
        client.write_all(&[0, 0, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 3, 0, 4, 0, 4]).await.unwrap();

        assert_eq!(client.read_to_end(&mut Vec::new()).await.unwrap(), 0);
        assert!(response.await.unwrap_err().is_not_sent());
    }
}
