//! The engine's copies, by their IDs.

use std::collections::BTreeMap;

use super::assignment::CopyId;

/// Keeps the *active* copies apart from the *idle* ones, which have nothing to do until their source gets a record. A poll
/// of the engine walks only the active ones, so its cost does not grow with the number of partitions. Whatever changes a
/// copy makes it active.
///
/// It is generic so that `fetch` and `produce` can each reach their own state of a copy, through [`AsMut`], without
/// knowing the rest.
pub struct CopyMap<T> {
    /// Sorted by ID. A vector is quicker to walk than a tree.
    active: Vec<(CopyId, Box<T>)>,
    idle: BTreeMap<CopyId, Box<T>>,
}

impl<T> Default for CopyMap<T> {
    fn default() -> Self {
        Self { active: Vec::new(), idle: BTreeMap::new() }
    }
}

impl<T> CopyMap<T> {
    pub fn len(&self) -> usize {
        self.active.len() + self.idle.len()
    }

    pub fn active_len(&self) -> usize {
        self.active.len()
    }

    /// Adds an active copy.
    pub fn insert(&mut self, id: CopyId, copy: T) {
        let index = self.active.partition_point(|(other, _)| *other < id);
        self.active.insert(index, (id, Box::new(copy)));
    }

    /// Makes a copy active, and returns it. There is none for a copy that has ended, which a late response may still name.
    pub fn activate(&mut self, id: CopyId) -> Option<&mut T> {
        let index = match self.active.binary_search_by_key(&id, |(id, _)| *id) {
            Ok(index) => index,
            Err(index) => {
                self.active.insert(index, (id, self.idle.remove(&id)?));
                index
            }
        };
        Some(&mut self.active[index].1)
    }

    /// Makes these copies active, which for many is quicker than one by one.
    pub fn activate_all(&mut self, ids: impl Iterator<Item = CopyId>) {
        let before = self.active.len();
        self.active.extend(ids.filter_map(|id| self.idle.remove_entry(&id)));
        if self.active.len() > before {
            self.active.sort_by_key(|(id, _)| *id);
        }
    }

    /// Makes those idle copies active for which `has_work` returns true.
    pub fn activate_if(&mut self, mut has_work: impl FnMut(&T) -> bool) {
        self.active.extend(self.idle.extract_if(.., |_, copy| has_work(copy)));
        self.active.sort_by_key(|(id, _)| *id);
    }

    /// Makes those active copies idle for which `is_idle` returns true.
    pub fn deactivate_if(&mut self, mut is_idle: impl FnMut(&mut T) -> bool) {
        self.idle.extend(self.active.extract_if(.., |(_, copy)| is_idle(copy)));
    }

    /// The active copy at this place in the order of IDs.
    pub fn nth_active_mut(&mut self, index: usize) -> &mut T {
        &mut self.active[index].1
    }

    pub fn active(&self) -> impl Iterator<Item = &T> {
        self.active.iter().map(|(_, copy)| &**copy)
    }

    pub fn active_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.active.iter_mut().map(|(_, copy)| &mut **copy)
    }

    pub fn all(&self) -> impl Iterator<Item = &T> {
        self.active().chain(self.idle.values().map(|copy| &**copy))
    }

    /// Removes the active copies for which `is_over` returns true, and returns them.
    pub fn remove_if(&mut self, mut is_over: impl FnMut(&mut T) -> bool) -> Vec<T> {
        self.active.extract_if(.., |(_, copy)| is_over(copy)).map(|(_, copy)| *copy).collect()
    }
}
