//! Gathers TOAs as columns of numbers, each row beside the template that has its names.
//!
//! It refuses nothing. A row that it does not take goes to the parser, whose TOA then serves as the template of
//! the rows like it.

use foldhash::HashMap;

use crate::limits;
use crate::stream::{Sample, Toa, Toas};
use crate::time::Mjd;

/// Bounds the memory that a table of ever new names can take.
const MOST_NODES: usize = 1 << 17;

/// How many more rows it may miss than it takes, before it stops learning.
const PATIENCE: u64 = 2 * limits::PULSARS as u64;

/// The cells that are not a TOA's own, by pieces of 16 bytes: each row's lead from a root to a node.
#[derive(Default)]
pub(super) struct Tree {
    branches: HashMap<(u32, u128), u32>,
    /// By node: the template of the rows whose cells end there.
    leaves: Vec<Option<u32>>,
    growing: bool,
}

impl Tree {
    /// A new node, such as the root for one arrangement of cells.
    pub(super) fn node(&mut self) -> u32 {
        self.leaves.push(None);
        self.leaves.len() as u32 - 1
    }

    #[inline(always)]
    pub(super) fn follow(&mut self, node: u32, piece: u128) -> Option<u32> {
        self.branches.get(&(node, piece)).copied().or_else(|| self.grow(node, piece))
    }

    #[cold]
    fn grow(&mut self, node: u32, piece: u128) -> Option<u32> {
        let new = (self.growing && self.leaves.len() < MOST_NODES).then(|| self.node())?;
        self.branches.insert((node, piece), new);
        Some(new)
    }
}

/// One row, as far as it has been read.
#[derive(Clone, Copy)]
pub(super) struct Draft<'a> {
    /// With the node that its cells have led to in place of a template.
    pub(super) sample: Sample,
    pub(super) id: &'a [u8],
}

impl<'a> Draft<'a> {
    #[inline(always)]
    pub(super) fn new(root: u32) -> Self {
        let (mjd, freq_mhz) = (Mjd::from_ns(0), f64::NAN);
        Self {
            sample: Sample { template: root, id: 0, mjd, residual_s: 0.0, error_s: 0.0, freq_mhz },
            id: &[],
        }
    }

    /// Its id, unless the parser would change or refuse it.
    fn plain_id(&self) -> Option<&'a str> {
        let id = self.id.trim_ascii();
        std::str::from_utf8(id).ok().filter(|id| id.len() <= limits::NAME_BYTES && !id.starts_with('\''))
    }
}

#[derive(Default)]
pub(super) struct Batcher {
    pub(super) tree: Tree,
    pub(super) toas: Toas,
    misses: u64,
}

impl Batcher {
    /// Adds the row, if its names have been met and its values are possible.
    #[inline(always)]
    pub(super) fn take(&mut self, draft: Draft) -> bool {
        let known = self.tree.leaves[draft.sample.template as usize];
        let Some(template) = known.filter(|_| draft.sample.is_possible()) else { return false };
        let id = match draft.id {
            [] => 0,
            _ => match draft.plain_id() {
                Some(id) => self.toas.ids.push(id),
                None => return false,
            },
        };
        self.toas.samples.push(Sample { template, id, ..draft.sample });
        true
    }

    /// Starts the next batch in the memory of the last, which had `count` rows.
    pub(super) fn resume(&mut self, mut toas: Toas, count: u64) {
        toas.clear_rows();
        (self.toas, self.misses) = (toas, self.misses.saturating_sub(count));
    }

    /// Takes `toa`, which the parser made of the row that `scan` reads, as the template of the rows like it.
    pub(super) fn learn<'a>(&mut self, toa: &Toa, scan: impl FnOnce(&mut Tree) -> Option<Draft<'a>>) {
        self.misses += 1;
        if self.misses > PATIENCE {
            return;
        }
        self.tree.growing = true;
        let draft = scan(&mut self.tree);
        self.tree.growing = false;
        let agrees = |draft: &Draft| {
            let numbers = Sample { template: 0, ..draft.sample };
            numbers.is_same(&Sample::of(toa, 0))
                && draft.plain_id() == Some(toa.id.as_deref().unwrap_or_default())
        };
        if let Some(draft) = draft.filter(agrees) {
            self.tree.leaves[draft.sample.template as usize].get_or_insert_with(|| {
                self.toas.templates.push(toa.template());
                self.toas.templates.len() as u32 - 1
            });
        }
    }
}
