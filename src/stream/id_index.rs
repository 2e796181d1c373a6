//! From 32 bits of an id's hash, its tag, to the number of its newest entry in the ledger.
//!
//! It is far larger than any cache. So a tag sits beside its number, in the first free slot from the place that its top
//! bits give: a search then waits for memory once, and growing reads and writes in order.

const FIRST_SLOTS: usize = 64;

#[derive(Debug)]
pub(super) struct IdIndex {
    /// Tags and numbers. Their count is a power of two, and a free one has the number 0.
    slots: Vec<(u32, u32)>,
    used: usize,
}

impl Default for IdIndex {
    fn default() -> Self {
        Self { slots: vec![(0, 0); FIRST_SLOTS], used: 0 }
    }
}

impl IdIndex {
    #[inline]
    fn start(&self, tag: u32) -> usize {
        ((u64::from(tag) * self.slots.len() as u64) >> u32::BITS) as usize
    }

    /// The places where `tag` may be, nearest first and without end.
    #[inline]
    fn places(&self, tag: u32) -> impl Iterator<Item = usize> + use<> {
        let mask = self.slots.len() - 1;
        (self.start(tag)..).map(move |place| place & mask)
    }

    /// Reads the slots of many tags at once, so that their waits for memory overlap.
    #[inline]
    pub(super) fn prefetch(&self, tags: &[u32]) {
        std::hint::black_box(tags.iter().fold(0, |all, &tag| all | self.slots[self.start(tag)].1));
    }

    /// The numbers under `tag`, which several ids may share.
    #[inline]
    pub(super) fn numbers(&self, tag: u32) -> impl Iterator<Item = u32> {
        let taken = self.places(tag).map(|place| self.slots[place]).take_while(|(_, number)| *number != 0);
        taken.filter(move |(other, _)| *other == tag).map(|(_, number)| number)
    }

    /// Puts `number` under `tag`, in place of `before`, which is 0 for a new id.
    #[inline]
    pub(super) fn set(&mut self, tag: u32, before: u32, number: u32) {
        self.put(tag, before, number);
        self.used += usize::from(before == 0);
        if self.used > self.slots.len() / 8 * 5 {
            self.grow();
        }
    }

    #[inline]
    fn put(&mut self, tag: u32, before: u32, number: u32) {
        if let Some(place) = self.places(tag).find(|&place| self.slots[place].1 == before) {
            self.slots[place] = (tag, number);
        }
    }

    #[cold]
    fn grow(&mut self) {
        // Pages that come zeroed would fault twice, as they are read before they are written.
        let larger = vec![(u32::MAX, 0); 2 * self.slots.len()];
        for (tag, number) in std::mem::replace(&mut self.slots, larger) {
            if number != 0 {
                self.put(tag, 0, number);
            }
        }
    }
}
