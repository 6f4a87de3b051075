//! Decides in which *group pages* one partition's groups are stored, in format 2. No I/O.
//!
//! A group page is a record that never changes. It has the positions of some groups, and the names of groups that were
//! forgotten. A checkpoint lists its pages in order, and a group's entry in a later page supersedes that in an earlier
//! one. So a round writes only the groups that have changed, and they count only once their checkpoint does.
//!
//! An unchanged entry is written again only to *retire* its page: when most of the page is superseded, when
//! [`PAGES_PER_MERGE`] pages are of a similar size, or when the forgotten groups take more room than the others. Each of
//! those happens only after about as many bytes of changes have been written, so idle groups add little to that volume.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use prost::Message;

use super::{record::PageId, stored::StoredGroup};
use crate::model::checkpoint::GroupPosition;

/// A page is closed before it would grow past this size, unless it is empty.
const MAX_PAGE_BYTES: usize = 256 << 10;
/// This many pages whose sizes are within this factor of each other are merged into one.
const PAGES_PER_MERGE: usize = 4;

type Groups = BTreeMap<Arc<str>, GroupPosition>;

/// The value of a group page.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredGroupPage {
    #[prost(message, repeated, tag = "1")]
    groups: Vec<StoredGroup>,
    #[prost(string, repeated, tag = "2")]
    forgotten: Vec<String>,
}

/// The group pages that a partition's last checkpoint lists, and what they amount to.
#[derive(Clone, Debug, Default)]
pub struct GroupPages {
    pages: Vec<ListedPage>,
    /// Each group's last entry in those pages.
    entries: BTreeMap<Arc<str>, PageEntry>,
}

#[derive(Clone, Debug)]
struct ListedPage {
    id: PageId,
    /// The size of all its entries, superseded or not.
    bytes: usize,
}

#[derive(Clone, Debug)]
struct PageEntry {
    /// `None` if the group was forgotten.
    position: Option<GroupPosition>,
    bytes: usize,
    /// `None` while the entry has yet to be put in a page.
    page: Option<PageId>,
}

impl PageEntry {
    fn new(group: &str, position: Option<GroupPosition>, page: Option<PageId>) -> Self {
        let bytes = match &position {
            Some(position) => position.stored_size(group),
            None => 1 + prost::length_delimiter_len(group.len()) + group.len(),
        };
        Self { position, bytes, page }
    }
}

/// What a round has to do for one partition's groups.
#[derive(Default)]
pub struct PageChanges {
    /// To be written before the checkpoint.
    pub added: Vec<(PageId, StoredGroupPage)>,
    /// To be deleted once the checkpoint is known to be valid.
    pub retired: Vec<PageId>,
}

impl GroupPages {
    /// Takes the next page of a checkpoint's list, as it was read from the state topic.
    pub fn restore_page(&mut self, id: PageId, page: &StoredGroupPage) {
        let positions = page.groups.iter().map(|stored| (&stored.group, Some(stored.restore())));
        let mut bytes = 0;
        for (group, position) in positions.chain(page.forgotten.iter().map(|group| (group, None))) {
            let entry = PageEntry::new(group, position, Some(id));
            bytes += entry.bytes;
            self.entries.insert(group.as_str().into(), entry);
        }
        self.pages.push(ListedPage { id, bytes });
    }

    /// The pages, in the order in which a checkpoint must list them.
    pub fn ids(&self) -> Vec<PageId> {
        self.pages.iter().map(|page| page.id).collect()
    }

    /// The groups that the pages amount to, in the order of their names.
    pub fn groups(&self) -> impl Iterator<Item = (&Arc<str>, &GroupPosition)> {
        self.entries.iter().filter_map(|(group, entry)| Some((group, entry.position.as_ref()?)))
    }

    /// Makes the pages amount to `groups`. If they do already, this costs one comparison for each group, and allocates
    /// nothing. `issue_id` names a new page.
    pub fn update(&mut self, groups: &Groups, mut issue_id: impl FnMut() -> PageId) -> PageChanges {
        let mut changes = PageChanges::default();
        if self.groups().eq(groups) {
            return changes;
        }
        self.take_changes(groups);
        let retired = self.pages_to_retire();
        self.pages.retain(|page| !retired.contains(&page.id));
        if self.pages.is_empty() {
            // No earlier entry is left that would bring a forgotten group back.
            self.entries.retain(|_, entry| entry.position.is_some());
        }
        // Unchanged entries get pages of their own, so that the next change of a busy group does not move them again.
        self.add_pages(|page| page.is_some_and(|id| retired.contains(&id)), &mut issue_id, &mut changes);
        self.add_pages(|page| page.is_none(), &mut issue_id, &mut changes);
        changes.retired.extend(retired);
        changes
    }

    /// Replaces each entry that differs from `groups` with one that is in no page yet.
    fn take_changes(&mut self, groups: &Groups) {
        for (group, entry) in &mut self.entries {
            let position = groups.get(group);
            if entry.position.as_ref() != position {
                *entry = PageEntry::new(group, position.cloned(), None);
            }
        }
        for (group, position) in groups {
            self.entries.entry(group.clone()).or_insert_with(|| PageEntry::new(group, Some(position.clone()), None));
        }
    }

    fn pages_to_retire(&self) -> BTreeSet<PageId> {
        let mut current_bytes: BTreeMap<PageId, usize> = BTreeMap::new();
        let mut position_bytes = 0;
        let mut forgotten_bytes = 0;
        for entry in self.entries.values() {
            if let Some(page) = entry.page {
                *current_bytes.entry(page).or_default() += entry.bytes;
            }
            match entry.position {
                Some(_) => position_bytes += entry.bytes,
                None => forgotten_bytes += entry.bytes,
            }
        }
        // The names of forgotten groups can be dropped only together with all pages.
        if forgotten_bytes > position_bytes {
            return self.ids().into_iter().collect();
        }

        let mut retired = BTreeSet::new();
        let mut by_size_class: BTreeMap<u32, Vec<PageId>> = BTreeMap::new();
        for page in &self.pages {
            let current = current_bytes.get(&page.id).copied().unwrap_or(0);
            if current == 0 || current < page.bytes / 2 {
                retired.insert(page.id);
            } else if current < MAX_PAGE_BYTES / PAGES_PER_MERGE {
                by_size_class.entry(current.ilog(PAGES_PER_MERGE)).or_default().push(page.id);
            }
        }
        retired.extend(by_size_class.into_values().filter(|similar| similar.len() >= PAGES_PER_MERGE).flatten());
        retired
    }

    /// Puts in new pages each entry for whose present page `is_due` is true.
    fn add_pages(
        &mut self,
        is_due: impl Fn(Option<PageId>) -> bool,
        issue_id: &mut impl FnMut() -> PageId,
        changes: &mut PageChanges,
    ) {
        let mut new_pages: Vec<(ListedPage, StoredGroupPage)> = Vec::new();
        for (group, entry) in self.entries.iter_mut().filter(|(_, entry)| is_due(entry.page)) {
            let (mut listed, mut page) = new_pages
                .pop_if(|(listed, _)| listed.bytes + entry.bytes <= MAX_PAGE_BYTES)
                .unwrap_or_else(|| (ListedPage { id: issue_id(), bytes: 0 }, StoredGroupPage::default()));
            match &entry.position {
                Some(position) => page.groups.push(StoredGroup::new(group, position)),
                None => page.forgotten.push(group.to_string()),
            }
            listed.bytes += entry.bytes;
            entry.page = Some(listed.id);
            new_pages.push((listed, page));
        }
        for (listed, page) in new_pages {
            changes.added.push((listed.id, page));
            self.pages.push(listed);
        }
    }
}
