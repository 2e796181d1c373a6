//! The TOAs of open epochs that came with ids or in no order.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::shelf::{Packed, Shelf};
use crate::{Result, limits};

#[derive(Debug, Default)]
struct Pile {
    in_memory: Vec<u8>,
    /// Where each earlier part is on the shelf, and its length.
    shelved: Vec<(u64, usize)>,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    pub(super) shelf: Option<Box<dyn Shelf>>,
    piles: HashMap<i64, Pile>,
    epochs: BTreeSet<i64>,
    bytes_in_memory: usize,
    /// A closed epoch's bytes, kept since new ones would cost page faults.
    spare: Vec<u8>,
}

impl Backlog {
    #[inline(always)]
    pub(super) fn add(&mut self, epoch: i64, toa: Packed) -> Result<()> {
        let pile = self.piles.entry(epoch).or_insert_with(|| {
            self.epochs.insert(epoch);
            Pile { in_memory: std::mem::take(&mut self.spare), shelved: Vec::new() }
        });
        let before = pile.in_memory.len();
        toa.write(&mut pile.in_memory);
        self.bytes_in_memory += pile.in_memory.len() - before;
        if self.bytes_in_memory > limits::HELD_BYTES && self.shelf.is_some() { self.spill() } else { Ok(()) }
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        let Some(shelf) = &mut self.shelf else { return Ok(()) };
        for pile in self.piles.values_mut() {
            let length = pile.in_memory.len();
            if length > 0 {
                pile.shelved.push((shelf.put(&pile.in_memory)?, length));
            }
            // Memory is kept for the epochs that are still filling.
            pile.in_memory.clear();
            pile.in_memory.shrink_to(length + length / 4);
        }
        self.bytes_in_memory = 0;
        Ok(())
    }

    pub(super) fn first(&self) -> Option<i64> {
        self.epochs.first().copied()
    }

    /// Gives `take` the TOAs of `epoch`, and forgets them.
    pub(super) fn close(&mut self, epoch: i64, mut take: impl FnMut(Packed)) -> Result<()> {
        let Some(Pile { mut in_memory, shelved }) = self.piles.remove(&epoch) else { return Ok(()) };
        self.epochs.remove(&epoch);
        self.bytes_in_memory -= in_memory.len();
        // What is on the shelf came first.
        let mut part = Vec::new();
        for place in shelved.into_iter().map(Some).chain([None]) {
            if let Some(((offset, length), shelf)) = place.zip(self.shelf.as_mut()) {
                part.resize(length, 0);
                shelf.get(offset, &mut part)?;
            }
            let mut bytes = if place.is_some() { &part[..] } else { &in_memory[..] };
            while let Some(toa) = Packed::read(&mut bytes) {
                take(toa);
            }
        }
        in_memory.clear();
        self.spare = in_memory;
        Ok(())
    }
}
