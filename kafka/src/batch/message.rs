//! A record with its key, value and headers decoded. No I/O.

use std::borrow::Cow;

use super::{
    BatchError, Record,
    records::{put_field, put_varint, varint},
};

/// Bytes that may be null.
pub type Field<'a> = Option<Cow<'a, [u8]>>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message<'a> {
    pub timestamp: i64,
    pub key: Field<'a>,
    pub value: Field<'a>,
    pub headers: Vec<(Cow<'a, [u8]>, Field<'a>)>,
}

impl<'a> Message<'a> {
    pub fn of(record: Record<'a>) -> Result<Self, BatchError> {
        let mut rest = record.body;
        let key = field(&mut rest)?;
        let value = field(&mut rest)?;
        let mut headers = Vec::new();
        for _ in 0..varint(&mut rest)? {
            let name = field(&mut rest)?.unwrap_or_default();
            headers.push((name, field(&mut rest)?));
        }
        Ok(Self { timestamp: record.timestamp, key, value, headers })
    }

    /// The same record, in memory of its own.
    pub(crate) fn into_owned(self) -> Message<'static> {
        let owned = |bytes: Cow<'_, [u8]>| Cow::Owned(bytes.into_owned());
        Message {
            timestamp: self.timestamp,
            key: self.key.map(owned),
            value: self.value.map(owned),
            headers: self.headers.into_iter().map(|(name, value)| (owned(name), value.map(owned))).collect(),
        }
    }

    /// Adds the record's body to `out`.
    pub fn write(&self, out: &mut Vec<u8>) {
        put_field(out, self.key.as_deref());
        put_field(out, self.value.as_deref());
        put_varint(out, self.headers.len() as i64);
        for (name, value) in &self.headers {
            put_field(out, Some(name));
            put_field(out, value.as_deref());
        }
    }
}

fn field<'a>(rest: &mut &'a [u8]) -> Result<Field<'a>, BatchError> {
    let Ok(length) = usize::try_from(varint(rest)?) else { return Ok(None) };
    let bytes =
        rest.split_off(..length).ok_or_else(|| BatchError::Records("a field is longer than its record".into()))?;
    Ok(Some(bytes.into()))
}
