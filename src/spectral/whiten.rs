//! A pulsar's white noise, divided out.

use std::ops::Range;

use crate::Result;
use crate::noise::ECORR_WINDOW_S;
use crate::stream::Series;

/// TOAs that share an ECORR, as a range of [`Whitener::order`].
struct Group {
    rows: Range<usize>,
    /// The share of the group's weighted sum that N^(−½) takes from each of its values.
    shrink: f64,
}

/// N^(−½), for a run of whole ECORR groups.
pub(super) struct Whitener {
    /// The TOAs, with each group's together.
    pub(super) order: Vec<usize>,
    /// 1/σ of each, without ECORR.
    scales: Vec<f64>,
    groups: Vec<Group>,
}

impl Whitener {
    /// Divides the TOAs, in time order, into blocks of about `rows`.
    pub(super) fn blocks(series: &Series, rows: usize) -> Result<Vec<Self>> {
        let toas = &series.toas;
        let (mut taken, mut blocks) = (vec![false; toas.len()], Vec::<Self>::new());
        let mut block = Self::empty();
        for (first, toa) in toas.iter().enumerate() {
            if taken[first] {
                continue;
            }
            let white = series.noise.white_noise(toa.backend.as_deref())?;
            let window_ns = if white.ecorr_s2 > 0.0 { (ECORR_WINDOW_S * 1e9) as i64 } else { 0 };
            let near =
                (first + 1..toas.len()).take_while(|&row| toas[row].mjd.ns() - toa.mjd.ns() < window_ns);
            let start = block.order.len();
            for row in std::iter::once(first).chain(near.filter(|&row| toas[row].backend == toa.backend)) {
                taken[row] = true;
                block.order.push(row);
                block.scales.push(white.variance_s2(toas[row].error_s).sqrt().recip());
            }
            if white.ecorr_s2 > 0.0 {
                // (I + e·uuᵀ)^(−½) = I − shrink·uuᵀ, where u holds the scales.
                let weight: f64 = block.scales[start..].iter().map(|scale| scale * scale).sum();
                let shrink = (1.0 - (1.0 + white.ecorr_s2 * weight).sqrt().recip()) / weight;
                block.groups.push(Group { rows: start..block.order.len(), shrink });
            }
            if block.order.len() >= rows {
                blocks.push(std::mem::replace(&mut block, Self::empty()));
            }
        }
        blocks.extend((!block.order.is_empty()).then_some(block));
        Ok(blocks)
    }

    fn empty() -> Self {
        Self { order: Vec::new(), scales: Vec::new(), groups: Vec::new() }
    }

    /// Whitens one value for each TOA of `order`.
    pub(super) fn apply(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        for Group { rows, shrink } in &self.groups {
            let (values, scales) = (&mut values[rows.clone()], &self.scales[rows.clone()]);
            let shared = shrink * values.iter().zip(scales).map(|(value, scale)| value * scale).sum::<f64>();
            values.iter_mut().zip(scales).for_each(|(value, scale)| *value -= shared * scale);
        }
    }
}
