//! StreamsGroupDescribe: the members of a group that uses the streams protocol (KIP-1071).
//!
//! kafka-protocol lacks this request. The decoder here handles one group, and reads only as far as it needs to.

use anyhow::{Result, bail, ensure};
use bytes::{Buf, Bytes};
use kafka_protocol::{
    messages::{ConsumerGroupDescribeRequest, GroupId, TopicName},
    protocol::{
        Decodable, Encodable, HeaderVersion, Message, Request, StrBytes, VersionRange,
        buf::{ByteBuf, ByteBufMut},
    },
};

use super::entries::{check, members};
use crate::{
    error::{Error, PerGroup},
    types::Members,
    wire::BrokerConnection,
};

impl BrokerConnection {
    /// Sends one request for each group.
    pub async fn streams_group_members(self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        let mut results = PerGroup::new();
        for name in groups {
            let group = self.call(StreamsGroupDescribeRequest { group: self.options.group_id(&name) }).await?;
            let found =
                check(group.error_code, None).map(|()| members(&self.options, group.members, group.topics.iter()));
            results.insert(name, found);
        }
        Ok(results)
    }
}

pub struct StreamsGroupDescribeRequest {
    pub group: GroupId,
}

#[derive(Debug, Default, PartialEq)]
pub struct StreamsGroupDescribeResponse {
    pub throttle_time_ms: i32,
    pub error_code: i16,
    pub members: usize,
    /// Every topic that the topology reads or writes through: its sources, repartition topics and changelogs.
    pub topics: Vec<TopicName>,
}

impl StreamsGroupDescribeRequest {
    /// A request that kafka-protocol can encode, and whose version 0 has the same fields.
    fn same_on_the_wire(&self) -> ConsumerGroupDescribeRequest {
        ConsumerGroupDescribeRequest::default().with_group_ids(vec![self.group.clone()])
    }
}

impl Request for StreamsGroupDescribeRequest {
    const KEY: i16 = 89;
    type Response = StreamsGroupDescribeResponse;
}

impl Encodable for StreamsGroupDescribeRequest {
    fn encode<B: ByteBufMut>(&self, buffer: &mut B, _: i16) -> Result<()> {
        self.same_on_the_wire().encode(buffer, 0)
    }

    fn compute_size(&self, _: i16) -> Result<usize> {
        self.same_on_the_wire().compute_size(0)
    }
}

impl Decodable for StreamsGroupDescribeResponse {
    fn decode<B: ByteBuf>(buffer: &mut B, _: i16) -> Result<Self> {
        let mut fields = Fields(buffer.copy_to_bytes(buffer.remaining()));
        let mut group = Self { throttle_time_ms: fields.0.try_get_i32()?, ..Self::default() };
        ensure!(fields.length()? == 1, "it does not describe one group");
        group.error_code = fields.0.try_get_i16()?;
        let _error_message = fields.bytes()?;
        let _group_id = fields.bytes()?;
        let _state = fields.bytes()?;
        let _group_and_assignment_epochs = fields.0.try_get_i64()?;
        let has_topology = fields.0.try_get_i8()? >= 0;
        if has_topology {
            let _epoch = fields.0.try_get_i32()?;
            for _ in 0..fields.length()? {
                fields.subtopology(&mut group.topics)?;
            }
            fields.skip_tags()?;
        }
        group.members = fields.length()?;
        Ok(group)
    }
}

/// The rest of a message in the flexible encoding (KIP-482).
struct Fields(Bytes);

impl Fields {
    fn subtopology(&mut self, topics: &mut Vec<TopicName>) -> Result<()> {
        let _id = self.bytes()?;
        // The source topics, and the repartition sink topics.
        for _ in 0..2 {
            for _ in 0..self.length()? {
                topics.push(self.topic()?);
            }
        }
        // The changelog topics, and the repartition source topics, each with how it is to be created.
        for _ in 0..2 {
            for _ in 0..self.length()? {
                topics.push(self.topic()?);
                let _partitions = self.0.try_get_i32()?;
                let _replication_factor = self.0.try_get_i16()?;
                for _ in 0..self.length()? {
                    let _config_name = self.bytes()?;
                    let _config_value = self.bytes()?;
                    self.skip_tags()?;
                }
                self.skip_tags()?;
            }
        }
        self.skip_tags()
    }

    fn varint(&mut self) -> Result<usize> {
        let mut number = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.0.try_get_u8()?;
            number |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        bail!("a varint is too long")
    }

    /// The length of a string or an array. A null one counts as empty.
    fn length(&mut self) -> Result<usize> {
        Ok(self.varint()?.saturating_sub(1))
    }

    fn take(&mut self, length: usize) -> Result<Bytes> {
        ensure!(length <= self.0.len(), "it ends inside a field");
        Ok(self.0.split_to(length))
    }

    fn bytes(&mut self) -> Result<Bytes> {
        let length = self.length()?;
        self.take(length)
    }

    fn topic(&mut self) -> Result<TopicName> {
        Ok(TopicName(StrBytes::from_utf8(self.bytes()?)?))
    }

    fn skip_tags(&mut self) -> Result<()> {
        for _ in 0..self.varint()? {
            let _tag = self.varint()?;
            let length = self.varint()?;
            self.take(length)?;
        }
        Ok(())
    }
}

// kafka-protocol's `Request` serves brokers as well as clients, so it requires the implementations below.

macro_rules! flexible_message {
    ($name:ident, header $version:literal) => {
        impl Message for $name {
            const VERSIONS: VersionRange = VersionRange { min: 0, max: 0 };
            const DEPRECATED_VERSIONS: Option<VersionRange> = None;
        }

        impl HeaderVersion for $name {
            fn header_version(_: i16) -> i16 {
                $version
            }
        }
    };
}
flexible_message!(StreamsGroupDescribeRequest, header 2);
flexible_message!(StreamsGroupDescribeResponse, header 1);

impl Decodable for StreamsGroupDescribeRequest {
    fn decode<B: ByteBuf>(_: &mut B, _: i16) -> Result<Self> {
        bail!("only a broker reads this request")
    }
}

impl Encodable for StreamsGroupDescribeResponse {
    fn encode<B: ByteBufMut>(&self, _: &mut B, _: i16) -> Result<()> {
        bail!("only a broker writes this response")
    }

    fn compute_size(&self, _: i16) -> Result<usize> {
        bail!("only a broker writes this response")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A group of two members, whose one subtopology reads `in` and has the changelog `log` with one config.
    const RESPONSE: &[u8] = b"\0\0\0\0\x02\0\0\0\x02g\x07Stable\0\0\0\x01\0\0\0\x01\x01\0\0\0\0\
        \x02\x020\x02\x03in\x01\x02\x04log\0\0\0\x01\0\x01\x02\x02k\x02v\0\0\x01\0\0\x03";

    #[test]
    fn a_response_gives_its_members_and_topics_and_any_part_of_it_gives_an_error() {
        let decode = |bytes: &'static [u8]| StreamsGroupDescribeResponse::decode(&mut Bytes::from(bytes), 0).ok();
        let topics = ["in", "log"].map(|name| TopicName(name.into())).into();

        assert_eq!(decode(RESPONSE), Some(StreamsGroupDescribeResponse { members: 2, topics, ..Default::default() }));
        assert!((0..RESPONSE.len()).all(|length| decode(&RESPONSE[..length]).is_none()));
    }
}
