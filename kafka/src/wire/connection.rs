//! One connection to one broker. Requests are pipelined, and leave in the order in which they were made.

use std::{
    io,
    ops::{Bound, RangeBounds, RangeInclusive},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use kafka_protocol::{
    messages::{ApiVersionsResponse, FetchRequest, RequestHeader},
    protocol::Request,
};
use tokio::{
    io::{AsyncReadExt, BufReader},
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep_until, timeout},
};

use super::{
    Options,
    frame::{decode, encode, frame, read_frame, write_frame},
    sasl,
    socket::{Socket, negotiate},
};
use crate::{
    config::Traffic,
    error::{Code, Error},
};

/// How long a broker may be silent, beyond the time that a request allows it.
const SLACK: Duration = Duration::from_secs(6);

/// Before Kafka 2.0, which brought this version of Fetch, a broker enforces a quota by delaying its answer (KIP-219).
const CLIENT_THROTTLES: i16 = 8;
/// How much longer such a broker may be silent, which makes it Java's `request.timeout.ms` in all.
const DELAYED_ANSWER: Duration = Duration::from_secs(24);

/// A response, with the version that it has and the address that gave it.
pub(crate) struct Answered<R> {
    pub response: R,
    pub version: i16,
    pub address: Arc<str>,
}

/// A request that can be sent here.
pub(crate) trait Call: Request<Response: Send> + Send + 'static {
    /// The versions whose meaning the caller knows.
    const OLDEST: i16;
    const NEWEST: i16;

    /// For how many milliseconds a quota asks the client to send nothing more.
    fn throttle(response: &Self::Response) -> i32;
}

/// Makes each request a [`Call`] with these versions.
macro_rules! calls {
    ($($request:ident: $oldest:literal to $newest:literal,)*) => {$(
        impl $crate::wire::connection::Call for $request {
            const OLDEST: i16 = $oldest;
            const NEWEST: i16 = $newest;

            fn throttle(response: &Self::Response) -> i32 {
                response.throttle_time_ms
            }
        }
    )*};
}
pub(crate) use calls;

/// A [`Call`] and its caller, without its type.
trait Exchange: Send {
    fn api(&self) -> i16;

    /// The request's frame, and how long the broker may take over it.
    fn encode(&mut self, header: RequestHeader, offered: &ApiVersionsResponse)
    -> Result<(Vec<Bytes>, Duration), Error>;

    /// Hands the caller its response. Returns the throttle time.
    fn finish(self: Box<Self>, frame: Result<Bytes, Error>) -> Duration;
}

/// Gives a request's bytes in some version, in parts.
pub(crate) type Body = Box<dyn FnOnce(i16) -> io::Result<Vec<Bytes>> + Send>;

pub(crate) fn whole(request: impl Call) -> Body {
    Box::new(move |version| Ok(vec![encode(&request, version)?]))
}

struct Typed<C: Call> {
    /// Until it is sent, so that its batches are not kept here while the answer is awaited.
    body: Option<Body>,
    wait: Duration,
    /// Those that may be used, and the one that was.
    versions: RangeInclusive<i16>,
    version: i16,
    reply: oneshot::Sender<Result<(C::Response, i16), Error>>,
}

impl<C: Call> Exchange for Typed<C> {
    fn api(&self) -> i16 {
        C::KEY
    }

    fn encode(
        &mut self,
        header: RequestHeader,
        offered: &ApiVersionsResponse,
    ) -> Result<(Vec<Bytes>, Duration), Error> {
        self.version = negotiate(offered, C::KEY, self.versions.clone())?;
        let parts = self.body.take().map_or(Ok(Vec::new()), |body| body(self.version));
        let frame = parts.and_then(|parts| frame::<C>(header, parts, self.version));
        Ok((frame.map_err(|error| Error::not_sent(error.to_string()))?, self.wait))
    }

    fn finish(self: Box<Self>, frame: Result<Bytes, Error>) -> Duration {
        let unreadable = |error: io::Error| Error::new(Code::BadMessage, format!("cannot read a response: {error}"));
        let response = frame.and_then(|frame| decode::<C>(frame, self.version).map_err(unreadable));
        let throttle = response.as_ref().map_or(0, C::throttle);
        self.reply.send(response.map(|response| (response, self.version))).ok();
        millis(throttle)
    }
}

type Calls = mpsc::UnboundedReceiver<Box<dyn Exchange>>;

/// The caller bounds how many requests it has here. When a connection fails, so do all of them.
#[derive(Clone)]
pub(crate) struct BrokerConnection {
    address: Arc<str>,
    calls: mpsc::UnboundedSender<Box<dyn Exchange>>,
}

impl BrokerConnection {
    pub fn new(address: Arc<str>, options: Arc<Options>) -> Self {
        let (calls, inbox) = mpsc::unbounded_channel();
        tokio::spawn(run(address.clone(), options, inbox));
        Self { address, calls }
    }

    /// Queues a request at once, to be sent in the newest version up to `newest` that the broker has.
    pub fn call<C: Call>(&self, request: C, newest: i16) -> impl Future<Output = Result<C::Response, Error>> + use<C> {
        let answered = self.call_in(request, ..=newest);
        async { answered.await.map(|answered| answered.response) }
    }

    /// The same for a request that fits only some versions, or whose response depends on the version.
    pub fn call_in<C: Call, V: RangeBounds<i16>>(
        &self,
        request: C,
        versions: V,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C, V> {
        self.call_with::<C>(whole(request), Duration::ZERO, versions_of::<C>(versions))
    }

    /// The same for a request that asks the broker to wait, or has its own way to be encoded.
    pub fn call_with<C: Call>(
        &self,
        body: Body,
        wait: Duration,
        versions: RangeInclusive<i16>,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C> {
        let (reply, response) = oneshot::channel();
        self.calls.send(Box::new(Typed::<C> { body: Some(body), wait, versions, version: 0, reply })).ok();
        let address = self.address.clone();
        async move {
            let closed =
                || Error::in_doubt(Code::BrokerTransportFailure, format!("the connection to {address} was closed"));
            let (response, version) = response.await.unwrap_or_else(|_| Err(closed()))?;
            Ok(Answered { response, version, address })
        }
    }
}

/// Those of a request's versions that lie within `bounds`.
pub(crate) fn versions_of<C: Call>(bounds: impl RangeBounds<i16>) -> RangeInclusive<i16> {
    let oldest = match bounds.start_bound() {
        Bound::Included(oldest) => *oldest,
        Bound::Excluded(before) => before + 1,
        Bound::Unbounded => 0,
    };
    let newest = match bounds.end_bound() {
        Bound::Included(newest) => *newest,
        Bound::Excluded(after) => after - 1,
        Bound::Unbounded => i16::MAX,
    };
    oldest.max(C::OLDEST)..=newest.min(C::NEWEST)
}

async fn run(address: Arc<str>, options: Arc<Options>, mut calls: Calls) {
    let (mut failures, mut not_before, mut next) = (0, Instant::now(), None);
    loop {
        if next.is_none() {
            let Some(call) = calls.recv().await else { return };
            next = Some(call);
        }
        if failures > 0 {
            sleep_until(not_before).await;
        }
        let error = match Socket::open(&address, &options).await {
            Ok(socket) => {
                failures = 0;
                options.dated.fetch_or(socket.newest::<FetchRequest>() < Some(11), Relaxed);
                let Err(error) = carry(socket, &address, &options, &mut next, &mut calls).await else { continue };
                Error::not_sent(format!("lost the connection to {address}: {error}"))
            }
            Err(error) => error,
        };
        tracing::debug!("{error}");
        for call in next.take().into_iter().chain(std::iter::from_fn(|| calls.try_recv().ok())) {
            call.finish(Err(error.clone()));
        }
        failures += 1;
        not_before = Instant::now() + options.reconnect.after(failures);
    }
}

/// Uses a connection for as many of its sessions as the broker grants. `next` is the request that is next to be sent.
async fn carry(
    mut socket: Socket,
    address: &str,
    options: &Options,
    next: &mut Option<Box<dyn Exchange>>,
    calls: &mut Calls,
) -> io::Result<()> {
    loop {
        converse(&mut socket, address, options, next, calls).await?;
        if next.is_none() || socket.renew_at.is_none() {
            return Ok(());
        }
        if let Err(failure) = sasl::sign_in(&mut socket, options).await {
            // A new connection may still do, as when the principal has changed.
            tracing::debug!("cannot sign in again: {}", failure.at("the broker"));
            return Ok(());
        }
        tracing::debug!("signed in again on a live connection");
    }
}

/// Carries requests and responses until the connection fails, is idle for too long, or is no longer wanted. When it is
/// time to sign in again, it ends with all requests answered and one left in `next`.
async fn converse(
    socket: &mut Socket,
    address: &str,
    options: &Options,
    next: &mut Option<Box<dyn Exchange>>,
    calls: &mut Calls,
) -> io::Result<()> {
    let delays_answers = socket.newest::<FetchRequest>() < Some(CLIENT_THROTTLES);
    let slack = if delays_answers { SLACK + DELAYED_ANSWER } else { SLACK };
    let lost = |error: &io::Error| {
        Error::in_doubt(Code::BrokerTransportFailure, format!("lost the connection to {address}: {error}"))
    };
    let Socket { stream, offered, renew_at, .. } = socket;
    let (reader, mut writer) = tokio::io::split(stream);
    let (sent, mut unanswered) = mpsc::unbounded_channel::<(i32, Instant, Duration, Box<dyn Exchange>)>();
    let (throttle, throttled) = watch::channel(Instant::now());
    let write = async move {
        let mut id = 0i32;
        while let Some(mut call) = next.take() {
            id = id.wrapping_add(1);
            match call.encode(options.header(id), offered) {
                Ok((frame, wait)) => {
                    options.observers.tell(Traffic::Sent(frame.iter().map(Bytes::len).sum()));
                    sent.send((id, Instant::now(), wait, call)).ok();
                    write_frame(&mut writer, frame).await?;
                }
                Err(error) => drop(call.finish(Err(error))),
            }
            *next = calls.recv().await;
            let until = *throttled.borrow();
            if until > Instant::now() {
                sleep_until(until).await;
            }
            if next.is_some() && renew_at.is_some_and(|due| due <= Instant::now()) {
                drop(sent);
                return std::future::pending().await;
            }
        }
        Ok(())
    };
    let read = async {
        let (mut reader, mut pause) = (BufReader::new(reader), Duration::ZERO);
        loop {
            let idle = options.idle_timeout.map_or(Duration::MAX, |idle| idle + pause);
            let (id, sent_at, wait, call) = tokio::select! {
                biased;
                next = timeout(idle, unanswered.recv()) => match next {
                    Ok(Some(next)) => next,
                    _ => return Ok(()),
                },
                // Nothing is asked, so this is the broker closing the connection.
                _ = reader.read_u8() => return Err(io::ErrorKind::ConnectionReset.into()),
            };
            // A throttled connection's next request is not read until the throttle time is over.
            let frame = match read_frame(&mut reader, id, pause + wait + slack).await {
                Ok(frame) => frame,
                Err(error) => {
                    options.observers.tell(Traffic::Unanswered);
                    call.finish(Err(lost(&error)));
                    return Err(error);
                }
            };
            options.observers.tell(Traffic::Answered {
                api: call.api(),
                bytes: 4 + frame.len(),
                took: sent_at.elapsed(),
            });
            let throttle_time = call.finish(Ok(frame));
            pause = if delays_answers { Duration::ZERO } else { throttle_time };
            if !throttle_time.is_zero() {
                options.observers.tell(Traffic::Throttled(throttle_time));
                tracing::debug!(?throttle_time, "a broker's quota throttles the client");
                throttle.send_replace(Instant::now() + pause);
            }
        }
    };
    let ended = tokio::select! {
        biased;
        ended = write => ended,
        ended = read => ended,
    };
    if let Err(error) = &ended {
        while let Ok((.., call)) = unanswered.try_recv() {
            call.finish(Err(lost(error)));
        }
    }
    ended
}

fn millis(count: i32) -> Duration {
    Duration::from_millis(count.try_into().unwrap_or(0))
}
