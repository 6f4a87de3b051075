//! Which features and faults one seed tries.

use super::network::Faults;

/// What a seed tries.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub exactly_once: bool,
    pub record_lane: bool,
    pub promote: bool,
    /// Whether shards only change hands cleanly, and only the engine's writes fail. That must repeat nothing.
    pub gentle: bool,
    /// Whether the source is compacted, also between one owner's writes and the next owner's start.
    pub compacted: bool,
    /// Whether the bridge keeps offsets. The source's logs then begin above 0.
    pub identical: bool,
    /// Whether relays crash, and nothing else goes wrong. That must shift no offset.
    pub crashes_only: bool,
    /// Whether the target forgets its producers now and then.
    pub forgets_producers: bool,
    /// The step at which the applications leave the source.
    pub load_until: u64,
    /// The step from which every member of the relays' group reads state format 2. Some runs end before it.
    pub upgraded_at: u64,
}

impl Plan {
    /// Whether the faults leave a moment in which the target cannot refuse a late write. It must then be reported. Without
    /// those faults, no crash and no freeze may repeat a record.
    pub fn may_repeat(self) -> bool {
        !self.exactly_once && !self.gentle && !self.crashes_only && (self.compacted || self.forgets_producers)
    }

    /// Whether a marker or a repeat can arrive late, and take the offset of a record. That must then be reported.
    pub fn may_shift(self) -> bool {
        self.faults() == Faults::All
    }

    pub fn faults(self) -> Faults {
        match (self.gentle, self.forgets_producers) {
            _ if self.crashes_only => Faults::None,
            (true, true) => Faults::LostAcks,
            (true, false) => Faults::WritesOnly,
            (false, _) => Faults::All,
        }
    }
}
