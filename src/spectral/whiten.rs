//! A pulsar's white noise, divided out.

use std::ops::Range;

use crate::Result;
use crate::noise::{ECORR_WINDOW_NS, WhiteNoise};
use crate::stream::Series;

/// TOAs that share an ECORR, as a range of [`Whitener::order`].
struct Group {
    rows: Range<usize>,
    /// u: a delay common to them, whitened for all that comes before this ECORR.
    pattern: Vec<f64>,
    /// (I + e·uuᵀ)^(−½) = I − shrink·uuᵀ.
    shrink: f64,
}

/// N^(−½), for a run of whole ECORR groups.
#[derive(Default)]
pub(super) struct Whitener {
    /// The TOAs, with each group's together.
    pub(super) order: Vec<usize>,
    /// 1/σ of each, without ECORR.
    scales: Vec<f64>,
    /// A backend's group comes before the whole pulsar's that holds it.
    groups: Vec<Group>,
}

impl Group {
    /// Whitens `values`, of which the first is that of the row `first`.
    fn apply(&self, values: &mut [f64], first: usize) {
        let values = &mut values[self.rows.start - first..self.rows.end - first];
        let shared = self.shrink * values.iter().zip(&self.pattern).map(|(value, u)| value * u).sum::<f64>();
        values.iter_mut().zip(&self.pattern).for_each(|(value, u)| *value -= shared * u);
    }
}

impl Whitener {
    /// Divides the TOAs, in time order, into blocks of about `rows`.
    pub(super) fn blocks(series: &Series, rows: usize) -> Result<Vec<Self>> {
        let (toas, noise) = (&series.toas, &series.noise);
        let white: Vec<WhiteNoise> =
            toas.iter().map(|toa| noise.white_noise(toa.backend.as_deref())).collect::<Result<_>>()?;
        let (mut taken, mut blocks) = (vec![false; toas.len()], Vec::<Self>::new());
        let (mut block, mut observation) = (Self::default(), Vec::new());
        for (first, toa) in toas.iter().enumerate() {
            if taken[first] {
                continue;
            }
            let shares = white[first].shares_ecorr;
            let window_ns = if shares || white[first].ecorr_s2 > 0.0 { ECORR_WINDOW_NS } else { 0 };
            let near =
                (first + 1..toas.len()).take_while(|&row| toas[row].mjd.ns() - toa.mjd.ns() < window_ns);
            let belongs = |&row: &usize| {
                if shares { white[row].shares_ecorr } else { toas[row].backend == toa.backend }
            };
            observation.clear();
            observation.extend(std::iter::once(first).chain(near.filter(belongs)));
            observation.sort_by_key(|&row| &toas[row].backend);
            let start = block.order.len();
            for own in observation.chunk_by(|&a, &b| toas[a].backend == toas[b].backend) {
                let start = block.order.len();
                for &row in own {
                    taken[row] = true;
                    block.order.push(row);
                    block.scales.push(white[row].variance_s2(toas[row].error_s).sqrt().recip());
                }
                block.share(start, white[own[0]].ecorr_s2);
            }
            block.share(start, if shares { noise.shared_ecorr_s2 } else { 0.0 });
            if block.order.len() >= rows {
                blocks.push(std::mem::take(&mut block));
            }
        }
        blocks.extend((!block.order.is_empty()).then_some(block));
        Ok(blocks)
    }

    /// Has the rows from `start` on share an ECORR.
    fn share(&mut self, start: usize, ecorr_s2: f64) {
        if ecorr_s2 == 0.0 {
            return;
        }
        let mut pattern = self.scales[start..].to_vec();
        let inner = self.groups.iter().rev().take_while(|group| group.rows.start >= start);
        inner.for_each(|group| group.apply(&mut pattern, start));
        let weight: f64 = pattern.iter().map(|u| u * u).sum();
        let shrink = (1.0 - (1.0 + ecorr_s2 * weight).sqrt().recip()) / weight;
        self.groups.push(Group { rows: start..self.order.len(), pattern, shrink });
    }

    /// Whitens one value for each TOA of `order`.
    pub(super) fn apply(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        self.groups.iter().for_each(|group| group.apply(values, 0));
    }
}
