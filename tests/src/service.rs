//! A proxy for the Kafka protocol that makes a real broker behave like a managed service or a faulty broker.
//!
//! `link` accepts the connections. This module decodes each request's header, and applies the hooks of a [`Service`].

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use kafka_protocol::{
    ResponseError,
    messages::{
        ApiKey, ApiVersionsResponse, CreateTopicsRequest, CreateTopicsResponse, RequestHeader, ResponseHeader,
        create_topics_request::CreatableTopic, create_topics_response::CreatableTopicResult,
    },
    protocol::{Decodable, Encodable},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// Hooks on the requests and responses of a broker. The default changes nothing. See [`crate::Cluster::emulate`].
///
/// The hooks are function pointers, so a test shares its state with them through statics.
#[derive(Clone, Copy)]
pub struct Service {
    /// The requests that ApiVersions leaves out. A client that sends one is disconnected.
    pub lacks: &'static [ApiKey],
    /// A policy for CreateTopics. If it returns a message, the request fails with POLICY_VIOLATION and that message.
    pub policy: fn(&CreatableTopic) -> Option<String>,
    /// A request is held back from the broker for as long as this hook returns true. The hook is called again every 20
    /// ms.
    pub detains: fn(ApiKey) -> bool,
    /// If this hook returns true, the connection is closed and the broker never sees the request.
    pub disconnects: fn(ApiKey) -> bool,
    /// May change the body of each response but ApiVersions', given its key and version. See [`rewrite`].
    pub rewrites: fn(ApiKey, i16, &mut Bytes),
}

impl Default for Service {
    fn default() -> Self {
        Self { lacks: &[], policy: |_| None, detains: |_| false, disconnects: |_| false, rewrites: |_, _, _| () }
    }
}

/// Changes the `body` of a response of this `key` and `version`, if the key is the `wanted` one.
pub fn rewrite<R: Decodable + Encodable>(
    wanted: ApiKey,
    key: ApiKey,
    version: i16,
    body: &mut Bytes,
    change: impl FnOnce(&mut R),
) {
    if key == wanted {
        let mut response = R::decode(body, version).unwrap();
        let mut changed = BytesMut::new();
        change(&mut response);
        response.encode(&mut changed, version).unwrap();
        *body = changed.freeze();
    }
}

/// Reads one request or response, without its length prefix.
pub(crate) async fn read(socket: &mut TcpStream) -> io::Result<Bytes> {
    let mut frame = vec![0; socket.read_u32().await? as usize];
    socket.read_exact(&mut frame).await.map(|_| frame.into())
}

pub(crate) async fn write(socket: &mut TcpStream, frame: &[u8]) -> io::Result<()> {
    socket.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat()).await
}

impl Service {
    /// Serves one connection, one request at a time as a real broker does.
    pub(crate) async fn proxy(self, mut client: TcpStream, mut server: TcpStream) -> io::Result<()> {
        loop {
            let request = read(&mut client).await?;
            let key = ApiKey::try_from((&request[..]).get_i16()).unwrap();
            let version = (&request[2..]).get_i16();
            if self.lacks.contains(&key) || (self.disconnects)(key) {
                return Ok(());
            }
            let mut body = request.clone();
            let id = RequestHeader::decode(&mut body, key.request_header_version(version)).unwrap().correlation_id;
            let mut answer = BytesMut::new();
            ResponseHeader::default()
                .with_correlation_id(id)
                .encode(&mut answer, key.response_header_version(version))
                .unwrap();
            if key == ApiKey::CreateTopics
                && let Some(refusal) = self.refusal(body, version)
            {
                refusal.encode(&mut answer, version).unwrap();
                write(&mut client, &answer).await?;
                continue;
            }
            while (self.detains)(key) {
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            }
            write(&mut server, &request).await?;
            let real = read(&mut server).await?;
            if key == ApiKey::ApiVersions {
                let mut offered = ApiVersionsResponse::decode(&mut real.slice(4..), version).unwrap();
                offered.api_keys.retain(|offer| self.lacks.iter().all(|key| *key as i16 != offer.api_key));
                offered.encode(&mut answer, version).unwrap();
                write(&mut client, &answer).await?;
            } else {
                let mut body = real.slice(answer.len()..);
                (self.rewrites)(key, version, &mut body);
                write(&mut client, &[&answer[..], &body].concat()).await?;
            }
        }
    }

    /// The response to a CreateTopics request, if the policy refuses any of its topics.
    fn refusal(self, mut request: Bytes, version: i16) -> Option<CreateTopicsResponse> {
        let topics = CreateTopicsRequest::decode(&mut request, version).unwrap().topics;
        let why = topics.iter().find_map(self.policy)?;
        let refuse = |topic: CreatableTopic| {
            let result =
                CreatableTopicResult::default().with_name(topic.name).with_error_message(Some(why.clone().into()));
            result.with_error_code(ResponseError::PolicyViolation.code())
        };
        Some(CreateTopicsResponse::default().with_topics(topics.into_iter().map(refuse).collect()))
    }
}
