//! The few objects whose requests are counted apart.

use std::hint::select_unpredictable;

use hashbrown::HashMap;

const TABLE_SIZE: usize = 4096;
/// In the table, for low bits that several tracked objects share, or a slot that is too large for it.
const SEE_MAP: u8 = u8::MAX;

/// Gives each its slot in a tally's `pages`. Slot 0 takes all the others: a quarter of the requests
/// can be for tracked objects, so to count those others costs less than a branch would.
pub(crate) struct Tracked {
    slots: HashMap<u32, usize>,
    /// By the low bits of an object, the only slot that can be its.
    table: Box<[u8; TABLE_SIZE]>,
    /// By slot.
    objects: Box<[u32; 1 << u8::BITS]>,
}

impl Tracked {
    pub(crate) fn new(objects: Vec<u32>) -> Self {
        let mut tracked =
            Self { slots: HashMap::new(), table: Box::new([0; _]), objects: Box::new([0; _]) };
        objects.into_iter().for_each(|object| tracked.add(object));
        tracked
    }

    pub(crate) fn add(&mut self, object: u32) {
        let next = self.slots.len() + 1;
        if *self.slots.entry(object).or_insert(next) == next {
            let entry = &mut self.table[object as usize % TABLE_SIZE];
            *entry = u8::try_from(next).ok().filter(|_| *entry == 0).unwrap_or(SEE_MAP);
            self.objects[usize::from(*entry)] = object;
        }
    }

    #[inline(always)]
    pub(crate) fn slot(&self, object: u32) -> usize {
        match self.table[object as usize % TABLE_SIZE] {
            SEE_MAP => self.look_up(object),
            slot => select_unpredictable(self.objects[usize::from(slot)] == object, slot.into(), 0),
        }
    }

    #[cold]
    fn look_up(&self, object: u32) -> usize {
        self.slots.get(&object).copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn objects_that_share_their_low_bits_or_come_late_keep_their_own_slots() {
        let objects = Vec::from_iter([7, 7 + 4096, 9].into_iter().chain(1000..1300));
        let tracked = Tracked::new([&objects[..], &[9]].concat());
        assert!(objects.iter().map(|&object| tracked.slot(object)).eq(1..=objects.len()));
        assert_eq!([0, 8, 7 + 8192, 9 + 4096].map(|other| tracked.slot(other)), [0; 4]);
    }
}
