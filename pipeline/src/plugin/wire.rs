//! Encodes a record for a plug-in, and decodes the plug-in's answer. No I/O.
//!
//! Numbers are little-endian. A key, a value or a header's value is a 32-bit length and that many bytes, and a length
//! of -1 is null.

use kampa_crds::limits::PLUGIN_RECORDS;
use kampa_kafka::batch::{Field, Message};

/// How much of a module's own text goes into a message.
const EXCERPT_CHARS: usize = 200;

/// The offset, the timestamp, the key, the value, the count of headers, and each header's name and value.
pub fn encode_request(offset: i64, message: &Message<'_>) -> Vec<u8> {
    let mut out = [offset, message.timestamp].map(i64::to_le_bytes).concat();
    put_field(&mut out, message.key.as_deref());
    put_field(&mut out, message.value.as_deref());
    out.extend((message.headers.len() as i32).to_le_bytes());
    for (name, value) in &message.headers {
        put_field(&mut out, Some(name));
        put_field(&mut out, value.as_deref());
    }
    out
}

fn put_field(out: &mut Vec<u8>, field: Option<&[u8]>) {
    out.extend(field.map_or(-1, |bytes| bytes.len() as i32).to_le_bytes());
    out.extend_from_slice(field.unwrap_or_default());
}

/// The records in an answer, which is a count and that many records, or a negative count and an error message.
/// `bytes` is `None` if the plug-in has pointed outside its memory.
pub fn decode_answer(bytes: Option<&[u8]>) -> Result<Vec<Message<'_>>, String> {
    let malformed = || "its answer is malformed; see docs/guides/plugins.md".to_owned();
    let mut reader = Reader { rest: bytes.ok_or_else(malformed)? };
    let Ok(count) = usize::try_from(reader.i32().ok_or_else(malformed)?) else {
        // A character takes up to four bytes.
        let text = &reader.rest[..reader.rest.len().min(4 * EXCERPT_CHARS)];
        return Err(format!("it says: {}", excerpt(&String::from_utf8_lossy(text))));
    };
    if count > PLUGIN_RECORDS {
        return Err(format!("it returns more than {PLUGIN_RECORDS} records for one source record"));
    }
    let records: Option<Vec<_>> = (0..count).map(|_| reader.message()).collect();
    match records {
        Some(records) if reader.rest.is_empty() => Ok(records),
        _ => Err(malformed()),
    }
}

/// Makes text that a module controls fit for a message: one line, of bounded length.
pub fn excerpt(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(EXCERPT_CHARS).collect()
}

/// Each method returns `None` if the bytes are malformed.
struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.rest.split_off(..N)?.try_into().ok()
    }

    fn i32(&mut self) -> Option<i32> {
        self.take().map(i32::from_le_bytes)
    }

    fn field(&mut self) -> Option<Field<'a>> {
        match self.i32()? {
            -1 => Some(None),
            length => self.rest.split_off(..usize::try_from(length).ok()?).map(|bytes| Some(bytes.into())),
        }
    }

    fn message(&mut self) -> Option<Message<'a>> {
        // -1 is Kafka's "no timestamp", and the only negative one that is valid.
        let timestamp = self.take().map(i64::from_le_bytes).filter(|millis| *millis >= -1)?;
        let key = self.field()?;
        let value = self.field()?;
        let header_count = usize::try_from(self.i32()?).ok()?;
        let mut headers = Vec::new();
        for _ in 0..header_count {
            // A header's name cannot be null.
            let name = self.field()??;
            headers.push((name, self.field()?));
        }
        Some(Message { timestamp, key, value, headers })
    }
}
