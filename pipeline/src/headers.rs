//! Applies `spec.headers`: the loop guard, the origin headers, and the headers that are added or removed. No I/O.

use kampa_crds::shaping::{Encoding, Headers, Origin};
use kampa_kafka::batch::Message;
use sha2::{Digest, Sha256};

use crate::{hex::hex, route::PartitionRoute};

/// The loop guard's header. A record has one for each [`Hop`] that it has made.
const VIA: &[u8] = b"kampa.via";

/// One copy of a record by a bridge. Its header's value is `SOURCE_CLUSTER/SOURCE_TOPIC>TARGET_TOPIC`.
struct Hop<'a> {
    source_cluster: &'a str,
    source_topic: &'a str,
    target_topic: &'a str,
}

impl<'a> Hop<'a> {
    fn parse(header: &'a [u8]) -> Option<Self> {
        let (source_cluster, topics) = str::from_utf8(header).ok()?.rsplit_once('/')?;
        let (source_topic, target_topic) = topics.split_once('>')?;
        Some(Self { source_cluster, source_topic, target_topic })
    }

    fn encode(&self) -> Vec<u8> {
        format!("{}/{}>{}", self.source_cluster, self.source_topic, self.target_topic).into()
    }
}

/// Whether a source record's header of this name is copied.
pub fn is_kept(spec: &Headers, name: &[u8]) -> bool {
    spec.keep && spec.remove.iter().all(|removed| removed.as_bytes() != name)
}

/// Writes the headers of one source partition's records.
pub struct HeaderWriter {
    spec: Headers,
    /// The source's name in the origin headers: `originCluster`, or else its cluster ID.
    origin_cluster: String,
    route: PartitionRoute,
    /// The origin hash after the cluster, the topic and the partition. Each record adds its offset to a clone.
    origin_hash_prefix: Sha256,
    /// The names and values of `spec.headers.add`.
    added: Vec<(Vec<u8>, Vec<u8>)>,
}

impl HeaderWriter {
    pub fn new(spec: &Headers, route: &PartitionRoute) -> Self {
        let cluster = spec.origin_cluster.as_deref().unwrap_or(&route.clusters[0]);
        let topic = route.source.topic.as_bytes();
        let partition = route.source.partition.to_be_bytes();
        // The layout is bifrost's, so that a consumer which deduplicates by its hash keeps working.
        let prefix = [&[1], cluster.as_bytes(), &[0], topic, &[0], &partition].concat();
        Self {
            origin_hash_prefix: Sha256::new_with_prefix(prefix),
            added: spec.add.iter().map(|(name, value)| (name.as_bytes().into(), value.to_string().into())).collect(),
            origin_cluster: cluster.into(),
            route: route.clone(),
            spec: spec.clone(),
        }
    }

    /// The loop guard. Returns the values of the copy's `kampa.via` headers: the record's earlier hops and this one, or
    /// an empty list if the guard is off. Returns `None` if the record has been in the target topic before, and so must
    /// be dropped.
    pub fn hops_unless_looping(&self, message: &Message<'_>) -> Option<Vec<Vec<u8>>> {
        if !self.spec.loop_guard {
            return Some(Vec::new());
        }
        let PartitionRoute { clusters: [source_cluster, target_cluster], source, target, .. } = &self.route;
        let via_headers = message.headers.iter().filter(|(name, _)| **name == *VIA);
        let mut hops: Vec<Hop<'_>> = via_headers.filter_map(|(_, value)| Hop::parse(value.as_deref()?)).collect();
        // Applications pass a record's headers on to records of other topics. Such hops are not this record's.
        if hops.last().is_some_and(|last| last.target_topic != &*source.topic) {
            hops.clear();
        }
        let left_the_target = |hop: &Hop<'_>| {
            hop.source_cluster == &**target_cluster && is_named_after(&target.topic, hop.source_topic, &source.topic)
        };
        if hops.iter().any(left_the_target) {
            return None;
        }
        hops.push(Hop { source_cluster, source_topic: &source.topic, target_topic: &target.topic });
        Some(hops.iter().map(Hop::encode).collect())
    }

    /// Sets a record's headers, in this order: origin, `hops`, those that the spec adds, and its own that are kept.
    /// `index` numbers the records that a plug-in has made from the source record at `offset`, and is otherwise 0.
    pub fn write(&self, message: &mut Message<'_>, offset: i64, index: usize, hops: &[Vec<u8>]) {
        message.headers.retain(|(name, _)| is_kept(&self.spec, name) && !(self.spec.loop_guard && **name == *VIA));
        let origin =
            self.origin_headers(offset, index).into_iter().map(|(name, value)| (name.as_bytes().to_vec(), value));
        let via = hops.iter().map(|hop| (VIA.into(), hop.clone()));
        let new_headers = origin.chain(via).chain(self.added.iter().cloned());
        message.headers.splice(..0, new_headers.map(|(name, value)| (name.into(), Some(value.into()))));
    }

    fn origin_headers(&self, offset: i64, index: usize) -> Vec<(&str, Vec<u8>)> {
        if self.spec.origin == Origin::None {
            return Vec::new();
        }
        let names = &self.spec.origin_names;
        let source = &self.route.source;
        let encode = |text: String, binary: &[u8]| match self.spec.origin_encoding {
            Encoding::Text => text.into_bytes(),
            Encoding::Binary => binary.into(),
        };
        let mut hash = self.origin_hash_prefix.clone().chain_update(offset.to_be_bytes());
        // If a plug-in's records shared one hash, a consumer would take all but the first for duplicates.
        if index > 0 {
            hash.update((index as u32).to_be_bytes());
        }
        let hash = hash.finalize();
        let mut headers = vec![(names.hash.as_str(), encode(hex(&hash), &hash))];
        if self.spec.origin == Origin::Full {
            headers.extend([
                (names.cluster.as_str(), self.origin_cluster.as_bytes().into()),
                (&names.topic, source.topic.as_bytes().into()),
                (&names.partition, encode(source.partition.to_string(), &source.partition.to_be_bytes())),
                (&names.offset, encode(offset.to_string(), &offset.to_be_bytes())),
            ]);
        }
        // An empty name in `originNames` turns that header off.
        headers.retain(|(name, _)| !name.is_empty());
        headers
    }
}

/// Whether `target` is the topic `earlier`, or that topic's name with the prefixes or suffixes of a round trip:
/// `orders` is copied to the `source` topic `a.orders`, which would be copied back as `b.a.orders`.
fn is_named_after(target: &str, earlier: &str, source: &str) -> bool {
    target == earlier || (target != source && source.contains(earlier) && target.contains(source))
}
