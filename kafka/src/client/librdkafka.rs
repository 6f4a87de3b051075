//! What a consumer of rdkafka's needs beyond that crate's safe API. All of Kampa's `unsafe` is in this file.
//!
//! The safe API cannot set a token with SASL extensions (KIP-342), and panics on a header name that is not UTF-8.
#![allow(unsafe_code)]

use std::{
    borrow::Cow,
    ffi::{CStr, CString},
    ops::Deref,
    ptr, slice,
    time::SystemTime,
};

use rdkafka::{
    Message as _,
    bindings::{self, rd_kafka_resp_err_t},
    consumer::{BaseConsumer, Consumer, ConsumerContext, StreamConsumer},
    message::BorrowedMessage,
};

use crate::{
    batch::Message,
    config::ClusterConfig,
    error::{Code, Error},
    security::{Sasl, Subscription, Token},
};

/// A client of rdkafka's that has its cluster's SASL credentials, and gets each new token.
pub struct Authenticated<T> {
    /// Declared first and so dropped first, so that no token is given to a client that is gone.
    _tokens: Option<Subscription>,
    client: T,
}

impl<T> Deref for Authenticated<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.client
    }
}

impl<C: ConsumerContext> Authenticated<BaseConsumer<C>> {
    /// `consumer` must have been made from the cluster's [`ClusterConfig::librdkafka_config`].
    pub fn consumer(consumer: BaseConsumer<C>, cluster: &ClusterConfig) -> Result<Self, Error> {
        Self::new(consumer, cluster)
    }
}

impl<C: ConsumerContext> Authenticated<StreamConsumer<C>> {
    /// `consumer` must have been made from the cluster's [`ClusterConfig::librdkafka_config`].
    #[doc(hidden)]
    pub fn stream_consumer(consumer: StreamConsumer<C>, cluster: &ClusterConfig) -> Result<Self, Error> {
        Self::new(consumer, cluster)
    }
}

impl<T> Authenticated<T> {
    fn new<C: ConsumerContext>(consumer: T, cluster: &ClusterConfig) -> Result<Self, Error>
    where
        T: Consumer<C>,
    {
        let tokens = match &cluster.sasl {
            None => None,
            // The config has these too, but a property's value loses the white space at its start.
            Some(Sasl::Password { username, password, .. }) => {
                consumer.client().sasl_set_credentials(username.expose(), password.expose())?;
                None
            }
            Some(Sasl::Bearer { tokens, extensions }) => {
                let texts = extensions.iter().flat_map(|(name, value)| [name, value]);
                let extensions: Vec<CString> = texts.map(|text| c_string(text)).collect::<Result<_, _>>()?;
                let client = NativeClient(consumer.client().native_ptr());
                Some(tokens.subscribe(move |token| client.set_token(token, &extensions)))
            }
        };
        Ok(Self { _tokens: tokens, client: consumer })
    }
}

/// The client inside an [`Authenticated`]. Only its token subscription holds this, and that is dropped before the client.
struct NativeClient(*mut bindings::rd_kafka_t);

// SAFETY: a librdkafka client may be called from any thread.
unsafe impl Send for NativeClient {}

impl NativeClient {
    /// `extensions` has names and values in turn.
    fn set_token(&self, token: &Token, extensions: &[CString]) {
        let Ok(value) = c_string(token.value.expose()) else { return };
        let expires = token.expires.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
        let mut pointers: Vec<_> = extensions.iter().map(|text| text.as_ptr()).collect();
        // The result is ignored: librdkafka refuses only a token that has expired, and then waits for the next.
        // SAFETY: the client is live, and copies the strings. An error string of length 0 is never written to.
        unsafe {
            bindings::rd_kafka_oauthbearer_set_token(
                self.0,
                value.as_ptr(),
                expires,
                c"kampa".as_ptr(),
                pointers.as_mut_ptr(),
                pointers.len(),
                ptr::null_mut(),
                0,
            );
        }
    }
}

fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(Code::InvalidArgument, format!("{text:?} holds a NUL character")))
}

/// Copies a consumed record. `None` if its headers cannot be read. A record without a timestamp gets -1.
#[doc(hidden)]
pub fn copy_message(record: &BorrowedMessage<'_>) -> Option<Message<'static>> {
    let owned = |bytes: &[u8]| Cow::Owned(bytes.to_vec());
    let mut message = Message {
        timestamp: record.timestamp().to_millis().unwrap_or(-1),
        key: record.key().map(owned),
        value: record.payload().map(owned),
        headers: Vec::new(),
    };
    let mut headers = ptr::null_mut();
    // SAFETY: the record is live and owns its headers. Each name is a C string, and each value null or `length` bytes.
    unsafe {
        match bindings::rd_kafka_message_headers(record.ptr(), &mut headers) {
            rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR => {}
            rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__NOENT => return Some(message),
            _ => return None,
        }
        for index in 0..bindings::rd_kafka_header_cnt(headers) {
            let mut name = ptr::null();
            let mut value = ptr::null();
            let mut length = 0;
            let code = bindings::rd_kafka_header_get_all(headers, index, &mut name, &mut value, &mut length);
            if code != rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR {
                return None;
            }
            let value = if value.is_null() { None } else { Some(owned(slice::from_raw_parts(value.cast(), length))) };
            message.headers.push((owned(CStr::from_ptr(name).to_bytes()), value));
        }
    }
    Some(message)
}
