//! Warns when a relay needs more memory than its container may have. The only I/O is reading that limit, once.

use std::{fs, path::Path, sync::LazyLock};

use kampa_crds::Reason;

use crate::model::problem::Problem;

const MEBIBYTE: usize = 1 << 20;

/// The memory that a relay needs beside twice its `tuning.buffer`: this much, and more for each topic of the bridge, for each
/// partition that the relay copies, and for each position of a group in one of those.
const BASE_MEMORY: usize = 32 << 20;
const MEMORY_PER_TOPIC: usize = 8 << 10;
const MEMORY_PER_PARTITION: usize = 6 << 10;
const MEMORY_PER_GROUP_POSITION: usize = 1 << 10;

/// The memory limit of this process's control group, in bytes, if it has one.
pub static MEMORY_LIMIT: LazyLock<Option<usize>> = LazyLock::new(|| {
    let own_groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    read_limit(Path::new("/sys/fs/cgroup"), &own_groups)
});

/// What a relay's memory grows with.
#[derive(Clone, Copy, Debug, Default)]
pub struct RelaySize {
    pub buffer_bytes: usize,
    /// All topics of the bridge, since every relay discovers them all.
    pub topics: usize,
    /// The partitions of this relay's shards, and the positions that groups have in them.
    pub partitions: usize,
    pub group_positions: usize,
}

impl RelaySize {
    /// The formula in `docs/reference/limits.md`.
    fn needed_bytes(self) -> usize {
        BASE_MEMORY
            + 2 * self.buffer_bytes
            + self.topics * MEMORY_PER_TOPIC
            + self.partitions * MEMORY_PER_PARTITION
            + self.group_positions * MEMORY_PER_GROUP_POSITION
    }

    /// The warning, if the relay could run out of memory under this limit.
    pub fn warning(self, limit: usize) -> Option<Problem> {
        let needed = self.needed_bytes();
        if needed <= limit {
            return None;
        }
        // The figure is rounded up, so that the message does not change with each new topic.
        let needed = needed.next_multiple_of(64 * MEBIBYTE) / MEBIBYTE;
        let message = format!(
            "with its topics, partitions, groups and buffer, a relay may need up to {needed} MiB, and its memory limit is \
             {} MiB; raise spec.pod.resources.limits.memory, or add replicas",
            limit / MEBIBYTE
        );
        Some(Problem::warning(Reason::MemoryLimitLow, message))
    }
}

/// The lowest limit of the groups that `/proc/self/cgroup` lists and of their parents, under the cgroup file system at `root`.
/// In a container, the process's own group can be mounted as the root, whatever its path is.
fn read_limit(root: &Path, own_groups: &str) -> Option<usize> {
    let mut limits = Vec::new();
    for line in own_groups.lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (root.to_owned(), "memory.max", group),
            [_, "memory", group] => (root.join("memory"), "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            // Version 2 writes "max" for no limit, and version 1 a number that no relay reaches.
            let text = fs::read_to_string(mount.join(group).join(file)).unwrap_or_default();
            limits.extend(text.trim().parse::<usize>().ok());
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEFAULT_LIMIT: usize = 512 * MEBIBYTE;

    fn with_topics(topics: usize) -> RelaySize {
        RelaySize { buffer_bytes: 64 * MEBIBYTE, topics, partitions: topics, group_positions: 0 }
    }

    #[test]
    fn the_manual_gives_the_formula_as_it_is() {
        let manual = include_str!("../../../docs/reference/limits.md");
        let terms = [
            format!("{} MiB + 2 × tuning.buffer", BASE_MEMORY >> 20),
            format!("+ {} KiB for each topic", MEMORY_PER_TOPIC >> 10),
            format!("+ {} KiB for each partition", MEMORY_PER_PARTITION >> 10),
            format!("+ {} KiB for each group", MEMORY_PER_GROUP_POSITION >> 10),
        ];
        assert!(terms.iter().all(|term| manual.contains(term)), "{terms:?}");
    }

    #[test]
    fn the_default_limit_holds_the_topics_that_the_manual_says_and_the_largest_bridge_is_warned() {
        assert_eq!(with_topics(25_000).warning(DEFAULT_LIMIT), None);
        let warning = with_topics(kampa_crds::limits::TOPICS).warning(DEFAULT_LIMIT).unwrap();
        assert!(warning.message.contains("its memory limit is 512 MiB"), "{warning}");
    }

    #[test]
    fn the_limit_is_the_lowest_of_the_groups_above_the_process_in_either_version_of_cgroups() {
        let root = std::env::temp_dir().join(format!("kampa-cgroup-{}", std::process::id()));
        let files =
            [("pod/memory.max", "900\n"), ("pod/relay/memory.max", "max\n"), ("memory/memory.limit_in_bytes", "700\n")];
        for (file, text) in files {
            fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            fs::write(root.join(file), text).unwrap();
        }
        let limits = ["0::/pod/relay\n", "5:cpu:/\n4:memory:/docker/1\n", "0::/\n", "nonsense"]
            .map(|own| read_limit(&root, own));
        fs::remove_dir_all(root).unwrap();
        assert_eq!(limits, [Some(900), Some(700), None, None]);
    }
}
