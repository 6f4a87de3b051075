//! Caches the results of a filter that depends only on a few headers. No I/O.
//!
//! Such a header mostly has few values, and looking up a result is many times faster than evaluating CEL.

use kampa_kafka::batch::Message;

/// The cache is cleared when it has this many results.
const MAX_RESULTS: usize = 64;
/// A record whose headers would make a longer cache key is not cached.
const MAX_KEY_BYTES: usize = 256;

/// The first byte of each header's part of a cache key. A filter can tell these three cases apart.
const HEADER_ABSENT: u8 = 0;
const HEADER_NULL: u8 = 1;
const HEADER_WITH_VALUE: u8 = 2;

/// One partition's results, by the values of the headers that the filter reads.
#[derive(Default)]
pub struct FilterCache {
    /// The cache key of the current record. The buffer is reused.
    key: Vec<u8>,
    results: Vec<(Vec<u8>, bool)>,
}

impl FilterCache {
    /// The cached result for the values that `message` has for the headers `names`, or else the result of `evaluate`.
    pub fn get_or_evaluate<E>(
        &mut self,
        names: &[String],
        message: &Message<'_>,
        evaluate: impl FnOnce() -> Result<bool, E>,
    ) -> Result<bool, E> {
        if !self.build_key(names, message) {
            return evaluate();
        }
        if let Some((_, result)) = self.results.iter().find(|(key, _)| *key == self.key) {
            return Ok(*result);
        }
        let result = evaluate()?;
        if self.results.len() >= MAX_RESULTS {
            self.results.clear();
        }
        self.results.push((self.key.clone(), result));
        Ok(result)
    }

    /// Returns false if the key would be too long.
    fn build_key(&mut self, names: &[String], message: &Message<'_>) -> bool {
        self.key.clear();
        for name in names {
            // An expression sees the last header of a name.
            let header = message.headers.iter().rfind(|(found, _)| **found == *name.as_bytes());
            match header.map(|(_, value)| value.as_deref()) {
                None => self.key.push(HEADER_ABSENT),
                Some(None) => self.key.push(HEADER_NULL),
                Some(Some(value)) if self.key.len() + value.len() > MAX_KEY_BYTES => return false,
                Some(Some(value)) => {
                    self.key.push(HEADER_WITH_VALUE);
                    self.key.extend((value.len() as u16).to_be_bytes());
                    self.key.extend_from_slice(value);
                }
            }
        }
        true
    }
}
