//! Entries in one array, found by id. The index holds only slot numbers and the values live
//! elsewhere, so that what a look-up and an eviction touch stays small.

use std::ops::{Index, IndexMut};

use hashbrown::HashTable;

use crate::routing::draws::mix;

/// An entry's place in the array, which it keeps until it is removed.
pub(super) type Slot = u32;

/// Ends a chain of links.
pub(super) const NO_SLOT: Slot = Slot::MAX;

/// Aligned so that it never straddles two cache lines.
#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub(super) struct Entry {
    pub(super) id: u64,
    pub(super) size: u64,
    pub(super) older: Slot,
    pub(super) newer: Slot,
    /// For the eviction policy to use. Zero in a new entry.
    pub(super) mark: u32,
    pub(super) hits: u8,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Table {
    /// Never iterated: its order differs between processors.
    index: HashTable<Slot>,
    entries: Vec<Entry>,
    vacant: Vec<Slot>,
}

impl Table {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub(super) fn find(&self, id: u64) -> Option<Slot> {
        self.index.find(mix(id), |&slot| self[slot].id == id).copied()
    }

    /// The id must be absent. The slot is a vacant one, or else the next at the end.
    #[inline]
    pub(super) fn insert(&mut self, id: u64, size: u64) -> Slot {
        let entry = Entry { id, size, older: NO_SLOT, newer: NO_SLOT, mark: 0, hits: 0 };
        let slot = if let Some(slot) = self.vacant.pop() {
            self[slot] = entry;
            slot
        } else {
            assert!(self.entries.len() < NO_SLOT as usize, "a store holds under 2^32 entries");
            self.entries.push(entry);
            (self.entries.len() - 1) as Slot
        };
        self.index.insert_unique(mix(id), slot, |&slot| mix(self.entries[slot as usize].id));
        slot
    }

    /// Returns the entry's id and size.
    #[inline]
    pub(super) fn remove(&mut self, slot: Slot) -> (u64, u64) {
        let Entry { id, size, .. } = self[slot];
        let indexed = self.index.find_entry(mix(id), |&other| other == slot);
        indexed.expect("a slot in use is in the index").remove();
        self.vacant.push(slot);
        (id, size)
    }
}

impl Index<Slot> for Table {
    type Output = Entry;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry {
        &self.entries[slot as usize]
    }
}

impl IndexMut<Slot> for Table {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry {
        &mut self.entries[slot as usize]
    }
}

/// The slot that a link points to, if any.
#[inline]
pub(super) fn linked(slot: Slot) -> Option<Slot> {
    (slot != NO_SLOT).then_some(slot)
}
