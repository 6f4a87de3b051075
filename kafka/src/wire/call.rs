//! A request and the caller that awaits its response, in a form that one queue can hold for every request type. No I/O.

use std::{
    io,
    ops::{Bound, RangeBounds, RangeInclusive},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use kafka_protocol::{
    messages::{ApiVersionsResponse, RequestHeader},
    protocol::Request,
};
use tokio::sync::oneshot;

use super::{
    counts::decode_checked,
    frame::{encode, frame, response_body},
    socket::negotiate,
};
use crate::error::{Code, Error};

/// A request type that a connection can send. `requests` lists them.
pub(crate) trait Call: Request<Response: Send> + Send + 'static {
    /// The range of versions whose meaning this crate knows.
    const OLDEST: i16;
    const NEWEST: i16;

    /// For how many milliseconds a quota asks the client to send nothing more (KIP-219).
    fn throttle_time_ms(response: &Self::Response) -> i32;

    /// Decodes a response in version 0. A request overrides this if kafka-protocol lacks that version.
    fn decode_version_0(body: &mut Bytes) -> anyhow::Result<Self::Response> {
        decode_checked(body, 0)
    }
}

/// A response, with the version that it has and the address that gave it.
pub(crate) struct Answered<R> {
    pub response: R,
    pub version: i16,
    pub address: Arc<str>,
}

/// Encodes a request in the version that was negotiated. The parts are written without being copied together.
pub(crate) type Encoder = Box<dyn FnOnce(i16) -> io::Result<Vec<Bytes>> + Send>;

/// The encoder that leaves a request to kafka-protocol, as one part.
pub(crate) fn encoded_whole(request: impl Call) -> Encoder {
    Box::new(move |version| Ok(vec![encode(&request, version)?]))
}

fn decode_response<C: Call>(frame: Bytes, version: i16) -> io::Result<C::Response> {
    let mut body = response_body::<C>(frame, version)?;
    let response = if version == 0 { C::decode_version_0(&mut body) } else { decode_checked(&mut body, version) };
    response.map_err(io::Error::other)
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

/// A [`TypedCall`] without its type.
pub(super) trait PendingCall: Send {
    fn api_key(&self) -> i16;

    /// How long the request allows the broker to wait before it answers.
    fn max_wait(&self) -> Duration;

    /// The request's frame, in the newest version that both sides have.
    fn encode(&mut self, header: RequestHeader, offered: &ApiVersionsResponse) -> Result<Vec<Bytes>, Error>;

    /// Hands the caller its response or error. Returns the throttle time.
    fn finish(self: Box<Self>, frame: Result<Bytes, Error>) -> Duration;
}

pub(super) struct TypedCall<C: Call> {
    /// Taken when the request is sent, so that its batches are not kept here while the response is awaited.
    pub encoder: Option<Encoder>,
    pub max_wait: Duration,
    pub allowed_versions: RangeInclusive<i16>,
    /// The version that was sent.
    pub version: i16,
    pub address: Arc<str>,
    pub reply: oneshot::Sender<Result<Answered<C::Response>, Error>>,
}

impl<C: Call> PendingCall for TypedCall<C> {
    fn api_key(&self) -> i16 {
        C::KEY
    }

    fn max_wait(&self) -> Duration {
        self.max_wait
    }

    fn encode(&mut self, header: RequestHeader, offered: &ApiVersionsResponse) -> Result<Vec<Bytes>, Error> {
        self.version = negotiate(offered, C::KEY, self.allowed_versions.clone())?;
        let parts = self.encoder.take().map_or(Ok(Vec::new()), |encoder| encoder(self.version));
        let frame = parts.and_then(|parts| frame::<C>(header, parts, self.version));
        frame.map_err(|error| Error::not_sent(error.to_string()))
    }

    fn finish(self: Box<Self>, frame: Result<Bytes, Error>) -> Duration {
        let Self { version, address, reply, .. } = *self;
        let unreadable = |error: io::Error| Error::new(Code::BadMessage, format!("cannot read a response: {error}"));
        let response = frame.and_then(|frame| decode_response::<C>(frame, version).map_err(unreadable));
        let throttle_time_ms = response.as_ref().map_or(0, C::throttle_time_ms);
        reply.send(response.map(|response| Answered { response, version, address })).ok();
        Duration::from_millis(throttle_time_ms.try_into().unwrap_or(0))
    }
}
