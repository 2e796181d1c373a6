//! One pulsar's cells in the window.

use serde::{Deserialize, Serialize};

use super::cell::{Cell, Slice};
use super::forecast::{Forecast, StepOffset};
use super::spectra::{Law, Spectra};
use crate::Name;
use crate::limits::{STEP_CELLS, STEP_EPOCHS};

/// A pulsar is predicted once it has this many earlier epochs in the window.
const FEWEST_EPOCHS: usize = 6;
/// With this many, its surprises begin to show how the causes wander, so that the first look has them to go by.
const EARLY_EPOCHS: usize = 2;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Track {
    /// Oldest first.
    cells: Vec<Cell>,
    direction: [f64; 3],
    laws: Vec<Law>,
    /// How many epochs came before its last, up to as many as are needed.
    past: usize,
    /// Whether any has had enough before it.
    was_predictable: bool,
    #[serde(skip)]
    spectra: Option<Spectra>,
}

impl Track {
    fn epochs(&self) -> impl DoubleEndedIterator<Item = &[Cell]> {
        self.cells.chunk_by(|a, b| a.epoch == b.epoch)
    }

    /// Adds an epoch's cells. Says whether a gap has left the pulsar with too little past to be predicted from.
    pub(super) fn extend(&mut self, cells: Vec<Cell>, direction: [f64; 3], laws: &[Law]) -> bool {
        self.past = self.epochs().take(FEWEST_EPOCHS).count();
        self.was_predictable |= self.is_predictable();
        self.cells.extend(cells);
        self.direction = direction;
        if self.laws != laws {
            (self.laws, self.spectra) = (laws.to_vec(), None);
            self.cells.iter_mut().for_each(|cell| cell.covariances_s2.clear());
        }
        self.was_predictable && !self.is_predictable()
    }

    /// Forgets the cells before `oldest_mjd`, and the slices before the epoch `sliced`.
    pub(super) fn forget(&mut self, oldest_mjd: f64, sliced: i64) {
        let old = self.cells.iter().take_while(|cell| cell.mean.mjd() < oldest_mjd).count();
        let excess: usize = self.epochs().rev().skip(STEP_EPOCHS).map(<[Cell]>::len).sum();
        self.cells.drain(..old.max(excess).max(self.cells.len().saturating_sub(STEP_CELLS)));
        let stale = self.cells.iter_mut().rev().skip_while(|cell| cell.epoch >= sliced);
        stale.take_while(|cell| !cell.slices.is_empty()).for_each(|cell| cell.slices = Vec::new());
    }

    /// Takes out the slices that are `unwanted`, and the cells with no slices that are.
    pub(super) fn remove(&mut self, unwanted: impl Fn(&Cell, &Slice) -> bool) {
        let is_hit = |cell: &Cell| match &cell.slices[..] {
            [] => unwanted(cell, &cell.mean),
            slices => slices.iter().any(|slice| unwanted(cell, slice)),
        };
        let Some(first) = self.cells.iter().position(is_hit) else { return };
        let rest = self.cells.split_off(first).into_iter().filter_map(|cell| {
            if !is_hit(&cell) {
                return Some(Cell { covariances_s2: Vec::new(), ..cell });
            }
            let kept = cell.slices.iter().filter(|slice| !unwanted(&cell, slice)).copied().collect();
            Cell::new(cell.epoch, cell.channel, kept)
        });
        self.cells.extend(rest);
    }

    pub(super) fn is_predictable(&self) -> bool {
        self.past == FEWEST_EPOCHS
    }

    /// Whether it has cells from `epoch` on, and some before them.
    pub(super) fn reaches(&self, epoch: i64) -> bool {
        self.past >= EARLY_EPOCHS && self.cells.last().is_some_and(|cell| cell.epoch >= epoch)
    }

    fn complete(&mut self, span_s: f64) -> &Spectra {
        let spectra = self.spectra.get_or_insert_with(|| Spectra::new(&self.laws, span_s));
        spectra.complete(&mut self.cells);
        spectra
    }

    /// Predicts the cells of `epoch` from those before it, leaving out any that are `in_doubt`.
    pub(super) fn forecast_cells(
        &mut self,
        (pulsar, epoch, span_s): (&Name, i64, f64),
        allowances: &[StepOffset],
        in_doubt: impl Fn(&Cell) -> bool,
    ) -> Option<Forecast> {
        self.complete(span_s);
        let cells: Vec<_> = self.cells.iter().enumerate().filter(|(_, cell)| !in_doubt(cell)).collect();
        let earlier = cells.partition_point(|(_, cell)| cell.epoch < epoch);
        (1..cells.len()).contains(&earlier).then_some(())?;
        Forecast::new((pulsar, self.direction), &cells, earlier, allowances)
    }

    /// Predicts every slice from `epoch` on from the cells before it.
    pub(super) fn forecast_slices(
        &mut self,
        (pulsar, epoch, span_s): (&Name, i64, f64),
        allowances: &[StepOffset],
    ) -> Option<Forecast> {
        let spectra = self.complete(span_s).clone();
        let earlier = self.cells.partition_point(|cell| cell.epoch < epoch || cell.slices.is_empty());
        let mut slices: Vec<_> = self.cells[earlier..].iter().flat_map(Cell::split).collect();
        slices.sort_by(|a, b| a.mean.span[0].total_cmp(&b.mean.span[0]));
        let mut cells = [&self.cells[..earlier], &slices].concat();
        spectra.complete(&mut cells);
        (1..cells.len()).contains(&earlier).then_some(())?;
        Forecast::new(
            (pulsar, self.direction),
            &cells.iter().enumerate().collect::<Vec<_>>(),
            earlier,
            allowances,
        )
    }
}
