//! A pulsar's TOAs summed by source, backend, octave and slice of the epoch, for the step watch.

use std::collections::BTreeMap;

use super::sample::weigh;
use super::{Grid, Sample, Toa};
use crate::noise::{Lone, NoiseModel, REFERENCE_MHZ};
use crate::steps::{Channel, Filed, Octave, SLICES, Sites, Slice};
use crate::{Name, Result};

/// The slices of some TOAs of `epoch`, which are in time order.
///
/// An ECORR that cells share counts as each one's own.
pub(super) fn sum_slices(
    (toas, templates): (&[Sample], &[Toa]),
    noise: &NoiseModel,
    (grid, epoch): (&Grid, i64),
    sites: &Sites,
) -> Result<Vec<Filed>> {
    let start = grid.start(epoch);
    let slice_ns = (grid.start(epoch + 1).ns() - start.ns()) / SLICES as i64 + 1;
    let mut cells: Vec<(Octave, Vec<&[Sample]>)> = Vec::new();
    let mut places: BTreeMap<(&Option<Name>, &Option<Name>, Octave), usize> = BTreeMap::new();
    for run in
        toas.chunk_by(|a, b| a.template == b.template && Octave::of(a.freq_mhz) == Octave::of(b.freq_mhz))
    {
        let (octave, Toa { source, backend, .. }) = (Octave::of(run[0].freq_mhz), run[0].rest(templates));
        let place = *places.entry((source, backend, octave)).or_insert(cells.len());
        cells.resize_with(cells.len().max(place + 1), || (octave, Vec::new()));
        cells[place].1.push(run);
    }
    let mut filed = Vec::new();
    for (octave, runs) in cells {
        let (mut slices, mut number): ([Option<Slice>; SLICES], _) = ([None; SLICES], 0);
        weigh(runs.iter().copied().flatten(), templates, noise, Lone::Shares, |toa, weight| {
            let (mjd, offset_ns) = (toa.mjd.days(), toa.mjd.ns() - start.ns());
            if offset_ns >= (number as i64 + 1) * slice_ns {
                number = ((offset_ns / slice_ns) as usize).min(SLICES - 1);
            }
            let slice = slices[number].get_or_insert(Slice { span: [mjd; 2], sums: [0.0; 5] });
            let dispersion = dispersion(toa.freq_mhz);
            let values = [1.0, toa.residual_s, mjd, dispersion, dispersion * dispersion];
            slice.span[1] = mjd;
            slice.sums = std::array::from_fn(|part| slice.sums[part] + weight * values[part]);
        })?;
        let Toa { source, backend, .. } = runs[0][0].rest(templates);
        let named = |name: &Option<Name>| name.clone().filter(|name| !name.is_empty());
        let site = backend.as_ref().and_then(|backend| sites.find(backend)).map(|(_, site)| site.clone());
        let cell = (Channel { source: site.or_else(|| named(source)), backend: named(backend) }, octave);
        filed.extend((0..).zip(slices).filter_map(|(number, slice)| Some((cell.clone(), number, slice?))));
    }
    Ok(filed)
}

/// (1400 MHz/ν)², or 1 for a TOA with no frequency.
#[inline]
fn dispersion(freq_mhz: f64) -> f64 {
    match freq_mhz {
        _ if freq_mhz.is_nan() => 1.0,
        Toa::INFINITE_MHZ => 0.0,
        _ => (REFERENCE_MHZ / freq_mhz).powi(2),
    }
}
