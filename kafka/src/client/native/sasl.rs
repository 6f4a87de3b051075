//! Gives a client of librdkafka's the credentials that its configuration cannot carry.

use std::{ffi::CString, ops::Deref, ptr, time::SystemTime};

use rdkafka::{
    bindings as c,
    consumer::{BaseConsumer, Consumer, ConsumerContext},
};

use super::{Owned, c_string};
use crate::{
    config::ClusterConfig,
    error::Error,
    security::{Sasl, Subscription, Token},
};

/// A client that has its connection's credentials, and gets each new token.
pub struct Authenticated<T> {
    /// Dropped first, so that no token is given to a client that is gone.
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
    pub fn consumer(consumer: BaseConsumer<C>, connection: &ClusterConfig) -> Result<Self, Error> {
        let handle = Handle(consumer.client().native_ptr());
        Self::new(consumer, handle, connection)
    }
}

impl Authenticated<rdkafka::client::Client> {
    pub(super) fn client(client: rdkafka::client::Client, connection: &ClusterConfig) -> Result<Self, Error> {
        let handle = Handle(client.native_ptr());
        Self::new(client, handle, connection)
    }
}

impl<T> Authenticated<T> {
    fn new(client: T, handle: Handle, connection: &ClusterConfig) -> Result<Self, Error> {
        let _tokens = match &connection.sasl {
            None => None,
            // As a property, a value loses the white space at its start.
            Some(Sasl::Password { username, password, .. }) => {
                handle.set_password(&c_string(username.expose())?, &c_string(password.expose())?);
                None
            }
            Some(Sasl::Bearer { tokens, extensions }) => {
                let texts = extensions.iter().flat_map(|(name, value)| [name, value]).map(|text| c_string(text));
                let extensions: Vec<CString> = texts.collect::<Result<_, _>>()?;
                Some(tokens.subscribe(move |token| handle.set_token(token, &extensions)))
            }
        };
        Ok(Self { _tokens, client })
    }
}

/// The client of a [`Authenticated`], which is used only while that lives.
struct Handle(*mut c::rd_kafka_t);

// SAFETY: a client may be called from any thread.
unsafe impl Send for Handle {}

impl Handle {
    fn set_password(&self, username: &CString, password: &CString) {
        // SAFETY: the client is live, and copies both strings. An error that it returns is ours.
        unsafe {
            let error = c::rd_kafka_sasl_set_credentials(self.0, username.as_ptr(), password.as_ptr());
            Owned::new(error, c::rd_kafka_error_destroy);
        }
    }

    fn set_token(&self, token: &Token, extensions: &[CString]) {
        let Ok(value) = c_string(token.value.expose()) else { return };
        let expires = token.expires.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
        let mut pointers: Vec<_> = extensions.iter().map(|text| text.as_ptr()).collect();
        // SAFETY: the client is live, and copies the strings. An error string of length 0 is never written to.
        // It refuses only a token that has expired, and then waits for the next.
        unsafe {
            c::rd_kafka_oauthbearer_set_token(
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
