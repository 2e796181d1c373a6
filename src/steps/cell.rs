//! The means that the watch works on.

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::limits::STEP_CHANNELS;

/// An epoch is summed in this many equal slices of time, which date a step within it.
pub(crate) const SLICES: usize = 10;

/// Where a TOA came from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Channel {
    pub(crate) source: Option<Name>,
    pub(crate) backend: Option<Name>,
}

/// An octave of radio frequency, counted from 1 GHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Octave(u16);

impl Octave {
    /// TOAs with no frequency have one of their own, and so do those at an infinite one.
    #[inline]
    pub(crate) fn of(freq_mhz: f64) -> Self {
        Self(((freq_mhz * 1e-3).abs().to_bits() >> 52) as u16)
    }
}

/// A slice, with the cell that it belongs to and its number in the epoch.
pub(crate) type Filed = ((Channel, Octave), u8, Slice);

/// The generalised least-squares sums of some TOAs of one pulsar, channel and octave.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Slice {
    /// The MJDs of the first and the last.
    pub(crate) span: [f64; 2],
    /// 1ᵀN⁻¹ times each of 1, r, the MJD, (1400 MHz/ν)² and (1400 MHz/ν)⁴.
    pub(crate) sums: [f64; 5],
}

impl Slice {
    const EMPTY: Self = Self { span: [f64::INFINITY, f64::NEG_INFINITY], sums: [0.0; 5] };

    pub(super) fn merged(self, other: Self) -> Self {
        Self {
            span: [self.span[0].min(other.span[0]), self.span[1].max(other.span[1])],
            sums: std::array::from_fn(|part| self.sums[part] + other.sums[part]),
        }
    }

    pub(super) fn variance_s2(&self) -> f64 {
        self.sums[0].recip()
    }

    pub(super) fn residual_s(&self) -> f64 {
        self.sums[1] / self.sums[0]
    }

    pub(super) fn mjd(&self) -> f64 {
        self.sums[2] / self.sums[0]
    }

    /// The mean of (1400 MHz/ν) to the power `index`: exact for 0, 2 and 4.
    pub(super) fn scale(&self, index: f64) -> f64 {
        match index {
            0.0 => 1.0,
            2.0 => self.sums[3] / self.sums[0],
            4.0 => self.sums[4] / self.sums[0],
            _ => (self.sums[4] / self.sums[0]).powf(index / 4.0),
        }
    }

    /// The share of its TOAs from `onset_mjd` on, taking them to be evenly spread.
    pub(super) fn share_after(&self, onset_mjd: f64) -> f64 {
        let [first, last] = self.span;
        if onset_mjd <= first { 1.0 } else { ((last - onset_mjd) / (last - first)).max(0.0) }
    }
}

/// The mean of one pulsar, channel and octave in one epoch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) epoch: i64,
    pub(super) channel: Channel,
    pub(super) mean: Slice,
    /// What the mean is made of. They are kept for one epoch more, or while a step may rest on them.
    pub(super) slices: Vec<Slice>,
    /// The power laws' covariance with itself, with the cell before it, and so on back. Empty until it is needed.
    #[serde(skip)]
    pub(super) covariances_s2: Vec<f64>,
}

impl Cell {
    /// The cell of some slices, if there are any.
    pub(super) fn new(epoch: i64, channel: Channel, slices: Vec<Slice>) -> Option<Self> {
        let mean = slices.iter().copied().reduce(Slice::merged)?;
        Some(Self { epoch, channel, mean, slices, covariances_s2: Vec::new() })
    }

    /// A copy with only its mean.
    pub(super) fn bare(&self) -> Self {
        Self { channel: self.channel.clone(), slices: Vec::new(), covariances_s2: Vec::new(), ..*self }
    }

    /// The greatest χ² of a change between two of its slices, under white noise alone. Its mean may hide one.
    pub(super) fn contrast(&self) -> f64 {
        let splits = (1..self.slices.len()).map(|place| {
            let (early, late) = self.slices.split_at(place);
            let [early, late] =
                [early, late].map(|part| part.iter().copied().fold(Slice::EMPTY, Slice::merged));
            (early.residual_s() - late.residual_s()).powi(2) / (early.variance_s2() + late.variance_s2())
        });
        splits.fold(0.0, f64::max)
    }

    /// A cell for each of its slices.
    pub(super) fn split(&self) -> impl Iterator<Item = Self> {
        self.slices.iter().filter_map(|&slice| Self::new(self.epoch, self.channel.clone(), vec![slice]))
    }
}

/// One pulsar's cells of one epoch, in time order. Slices with the same number are merged.
pub(super) fn cells(epoch: i64, mut slices: Vec<Filed>) -> Vec<Cell> {
    slices.sort_by(|a, b| (&a.0, a.1).cmp(&(&b.0, b.1)));
    let cell = |own: &[Filed]| {
        let parts = own.chunk_by(|a, b| a.1 == b.1);
        let merged = parts.filter_map(|same| same.iter().map(|(.., slice)| *slice).reduce(Slice::merged));
        Cell::new(epoch, own[0].0.0.clone(), merged.collect())
    };
    let mut cells: Vec<_> = slices.chunk_by(|a, b| a.0 == b.0).filter_map(cell).collect();
    cells.sort_by(|a, b| a.mean.variance_s2().total_cmp(&b.mean.variance_s2()));
    cells.truncate(STEP_CHANNELS);
    cells.sort_by(|a, b| a.mean.mjd().total_cmp(&b.mean.mjd()));
    cells
}
