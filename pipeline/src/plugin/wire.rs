//! The bytes that go into a plug-in and come out. Numbers are little-endian, and a length of -1 is null.

use kampa_crds::limits::PLUGIN_RECORDS;
use kampa_kafka::batch::{Field, Message};

pub fn request(offset: i64, message: &Message<'_>) -> Vec<u8> {
    fn put(out: &mut Vec<u8>, field: Option<&[u8]>) {
        out.extend(field.map_or(-1, |bytes| bytes.len() as i32).to_le_bytes());
        out.extend_from_slice(field.unwrap_or_default());
    }
    let mut out = [offset, message.timestamp].map(i64::to_le_bytes).concat();
    put(&mut out, message.key.as_deref());
    put(&mut out, message.value.as_deref());
    out.extend((message.headers.len() as i32).to_le_bytes());
    for (name, value) in &message.headers {
        put(&mut out, Some(name));
        put(&mut out, value.as_deref());
    }
    out
}

/// The records in an answer, or why there are none.
pub fn answer(bytes: Option<&[u8]>) -> Result<Vec<Message<'_>>, String> {
    let malformed = || "its answer is malformed; see docs/plugins.md".to_owned();
    let mut rest = Reader(bytes.ok_or_else(malformed)?);
    match usize::try_from(rest.number().ok_or_else(malformed)?) {
        Err(_) => Err(format!("it says: {}", super::line(&String::from_utf8_lossy(&rest.0[..rest.0.len().min(800)])))),
        Ok(count) if count > PLUGIN_RECORDS => Err(format!("it makes more than {PLUGIN_RECORDS} records of one")),
        Ok(count) => {
            let records: Option<Vec<_>> = (0..count).map(|_| rest.message()).collect();
            records.filter(|_| rest.0.is_empty()).ok_or_else(malformed)
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<i32> {
        self.take().map(i32::from_le_bytes)
    }

    fn field(&mut self) -> Option<Field<'a>> {
        match self.number()? {
            -1 => Some(None),
            length => self.0.split_off(..usize::try_from(length).ok()?).map(|bytes| Some(bytes.into())),
        }
    }

    fn message(&mut self) -> Option<Message<'a>> {
        let timestamp = self.take().map(i64::from_le_bytes).filter(|millis| *millis >= -1)?;
        let (key, value, count) = (self.field()?, self.field()?, usize::try_from(self.number()?).ok()?);
        let headers = (0..count).map(|_| Some((self.field()??, self.field()?))).collect::<Option<_>>()?;
        Some(Message { timestamp, key, value, headers })
    }
}
