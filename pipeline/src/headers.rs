//! Which headers a copy has: where it came from, where it has been, the spec's, and its own.

use kampa_crds::shaping::{Encoding, Headers, Origin};
use kampa_kafka::batch::Message;
use sha2::{Digest, Sha256};

use crate::PartitionRoute;

/// The loop guard's header. A record has one for each [`Hop`] that it has made.
const VIA: &[u8] = b"kampa.via";

/// From a topic of a cluster to a topic of the next.
struct Hop<'a> {
    cluster: &'a str,
    from: &'a str,
    to: &'a str,
}

impl<'a> Hop<'a> {
    fn parse(header: &'a [u8]) -> Option<Self> {
        let (cluster, topics) = str::from_utf8(header).ok()?.rsplit_once('/')?;
        topics.split_once('>').map(|(from, to)| Self { cluster, from, to })
    }
}

/// Whether a record keeps its own header of this name.
pub fn keeps(spec: &Headers, name: &[u8]) -> bool {
    spec.keep && spec.remove.iter().all(|removed| removed.as_bytes() != name)
}

pub struct Labeller {
    spec: Headers,
    cluster: String,
    course: PartitionRoute,
    /// It has taken all of the hash's input but the offset.
    origin: Sha256,
    added: Vec<(Vec<u8>, Vec<u8>)>,
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

impl Labeller {
    pub fn new(spec: &Headers, course: &PartitionRoute) -> Self {
        let cluster = spec.origin_cluster.as_deref().unwrap_or(&course.clusters[0]);
        let (topic, partition) = (course.source.topic.as_bytes(), course.source.partition.to_be_bytes());
        Self {
            origin: Sha256::new_with_prefix([&[1], cluster.as_bytes(), &[0], topic, &[0], &partition].concat()),
            added: spec.add.iter().map(|(name, value)| (name.as_bytes().into(), value.to_string().into())).collect(),
            cluster: cluster.into(),
            course: course.clone(),
            spec: spec.clone(),
        }
    }

    /// The hops that the record has made, this one included. There is no trail if it would go back to where it has been.
    pub fn trail(&self, message: &Message<'_>) -> Option<Vec<Vec<u8>>> {
        if !self.spec.loop_guard {
            return Some(Vec::new());
        }
        let PartitionRoute { clusters: [from, to], source, target, .. } = &self.course;
        let hops = message
            .headers
            .iter()
            .filter(|(name, _)| **name == *VIA)
            .filter_map(|(_, hop)| Hop::parse(hop.as_deref()?));
        let mut hops: Vec<Hop<'_>> = hops.collect();
        // Applications pass a record's headers on to records of other topics.
        if hops.last().is_some_and(|last| last.to != &*source.topic) {
            hops.clear();
        }
        let returns =
            hops.iter().any(|hop| hop.cluster == &**to && is_named_after(&target.topic, hop.from, &source.topic));
        hops.push(Hop { cluster: from, from: &source.topic, to: &target.topic });
        (!returns)
            .then(|| hops.iter().map(|Hop { cluster, from, to }| format!("{cluster}/{from}>{to}").into()).collect())
    }

    /// `index` counts the records that were made of the one at `offset`.
    pub fn label(&self, message: &mut Message<'_>, offset: i64, index: usize, trail: &[Vec<u8>]) {
        message.headers.retain(|(name, _)| keeps(&self.spec, name) && !(self.spec.loop_guard && **name == *VIA));
        let origin = self.origin(offset, index).into_iter().map(|(name, value)| (name.as_bytes().to_vec(), value));
        let ours = origin.chain(trail.iter().map(|stop| (VIA.into(), stop.clone()))).chain(self.added.iter().cloned());
        message.headers.splice(..0, ours.map(|(name, value)| (name.into(), Some(value.into()))));
    }

    fn origin(&self, offset: i64, index: usize) -> Vec<(&str, Vec<u8>)> {
        if self.spec.origin == Origin::None {
            return Vec::new();
        }
        let (names, source) = (&self.spec.origin_names, &self.course.source);
        let encode = |text: String, binary: &[u8]| match self.spec.origin_encoding {
            Encoding::Text => text.into_bytes(),
            Encoding::Binary => binary.into(),
        };
        let mut hash = self.origin.clone().chain_update(offset.to_be_bytes());
        // With one hash, a reader would take all but the first for repeats.
        if index > 0 {
            hash.update((index as u32).to_be_bytes());
        }
        let hash = hash.finalize();
        let mut headers = vec![(names.hash.as_str(), encode(hex(&hash), &hash))];
        if self.spec.origin == Origin::Full {
            headers.extend([
                (names.cluster.as_str(), self.cluster.as_bytes().into()),
                (&names.topic, source.topic.as_bytes().into()),
                (&names.partition, encode(source.partition.to_string(), &source.partition.to_be_bytes())),
                (&names.offset, encode(offset.to_string(), &offset.to_be_bytes())),
            ]);
        }
        headers.retain(|(name, _)| !name.is_empty());
        headers
    }
}

/// Whether `target` is the topic `former`, or that topic's name with what a round trip has put around it.
fn is_named_after(target: &str, former: &str, source: &str) -> bool {
    target == former || (target != source && source.contains(former) && target.contains(source))
}
