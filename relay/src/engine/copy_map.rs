//! The engine's copies, by their IDs.

use super::assignment::CopyId;

/// A sorted vector, since the engine walks all copies far more often than it adds or removes one.
///
/// It is generic so that `fetch` and `produce` can each reach their own state of every copy, through [`AsMut`], without
/// knowing the rest.
pub struct CopyMap<T>(Vec<(CopyId, T)>);

impl<T> Default for CopyMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> CopyMap<T> {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, id: CopyId, copy: T) {
        let index = self.0.partition_point(|(other, _)| *other < id);
        self.0.insert(index, (id, copy));
    }

    /// There is none for a copy that has ended, which a late response may still name.
    pub fn get_mut(&mut self, id: CopyId) -> Option<&mut T> {
        let index = self.0.binary_search_by_key(&id, |(id, _)| *id).ok()?;
        Some(&mut self.0[index].1)
    }

    /// The copy at this place in the order of IDs.
    pub fn nth_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index].1
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, copy)| copy)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|(_, copy)| copy)
    }

    /// Removes the copies for which `is_over` returns true, and returns them.
    pub fn remove_if(&mut self, mut is_over: impl FnMut(&mut T) -> bool) -> Vec<T> {
        self.0.extract_if(.., |(_, copy)| is_over(copy)).map(|(_, copy)| copy).collect()
    }
}
