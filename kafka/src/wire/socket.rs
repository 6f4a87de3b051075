//! An open socket to a broker, with the request versions that the broker offers. It does I/O on that socket alone.

use std::{io, ops::RangeInclusive};

use kafka_protocol::{
    messages::{ApiKey, ApiVersionsResponse},
    protocol::Request,
};
use kampa_crds::Reason;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::Instant,
};

use super::{
    frame::{decode, encode, frame, read_frame, write_frame},
    options::Options,
};
use crate::{
    config::NotifyOnDrop,
    error::{Code, Error},
};

/// TCP, with or without TLS.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub(crate) struct Socket {
    pub stream: Box<dyn Stream>,
    pub offered: ApiVersionsResponse,
    /// When to renew the SASL session. After its end, the broker closes a connection that sends any other request.
    pub reauthenticate_at: Option<Instant>,
    pub _closed: NotifyOnDrop,
}

/// Why a connection could not be opened.
pub(super) enum ConnectError {
    Io(io::Error),
    /// TLS or SASL has failed. The text continues a sentence that begins with the broker's address.
    Refused(Reason, String),
    /// An error whose message needs no address.
    Other(Error),
}

impl From<io::Error> for ConnectError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl ConnectError {
    pub fn into_error(self, address: &str) -> Error {
        match self {
            Self::Io(error) => Error::not_sent(format!("cannot connect to {address}: {error}")),
            Self::Refused(reason, what) => Error::refusal(reason, format!("{address} {what}")),
            Self::Other(error) => error,
        }
    }
}

impl Socket {
    /// The newest version of a request that the broker has, if it has any.
    pub fn newest_version<R: Request>(&self) -> Option<i16> {
        self.offered.api_keys.iter().find(|offer| offer.api_key == R::KEY).map(|offer| offer.max_version)
    }

    /// Sends one request in a version up to `newest`, and reads its response. No other request may be in flight.
    pub async fn ask<R: Request>(&mut self, request: R, newest: i16, options: &Options) -> io::Result<R::Response> {
        // A listener that does not offer a SASL request still answers it, and says why.
        let version = match self.newest_version::<R>() {
            Some(_) => negotiate(&self.offered, R::KEY, 0..=newest).map_err(io::Error::other)?,
            None => 0,
        };
        let request = frame::<R>(options.request_header(0), vec![encode(&request, version)?], version)?;
        write_frame(&mut self.stream, request).await?;
        let response = read_frame(&mut self.stream, 0, options.connect_timeout, options.max_response_bytes).await?;
        decode::<R>(response, version)
    }
}

/// The newest of the `known` versions of a request that the broker offers.
pub(super) fn negotiate(offered: &ApiVersionsResponse, key: i16, known: RangeInclusive<i16>) -> Result<i16, Error> {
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
    Err(Error::new(Code::UnsupportedFeature, message))
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::api_versions_response::ApiVersion;

    use super::*;

    #[test]
    fn a_version_lies_within_the_brokers_range_and_the_clients() {
        let offer = ApiVersion::default().with_api_key(1).with_min_version(4).with_max_version(8);
        let offered = ApiVersionsResponse::default().with_api_keys(vec![offer]);
        let negotiated = [0..=3, 0..=4, 5..=12, 9..=12].map(|known| negotiate(&offered, 1, known).ok());

        assert_eq!(negotiated, [None, Some(4), Some(8), None]);
        assert!(negotiate(&offered, 1, 0..=3).unwrap_err().message.contains("Fetch only from version 4 on"));
    }
}
