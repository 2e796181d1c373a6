//! A pulsar's TOAs summed by source, backend and slice of the epoch, for the step watch.

use std::collections::BTreeMap;

use super::{Grid, Sample, Toa};
use crate::noise::{ECORR_WINDOW_NS, NoiseModel, REFERENCE_MHZ, WhiteNoise};
use crate::steps::{Channel, SLICES, Sites, Slice};
use crate::time::Mjd;
use crate::{Name, Result};

/// The sums of one channel, and of its TOAs that share an ECORR.
struct Sums {
    channel: Channel,
    white: WhiteNoise,
    ecorr_s2: f64,
    /// The time of the first TOA in `group`, and the slice that holds it.
    since: Mjd,
    slice: usize,
    group: [f64; 5],
    slices: [Option<Slice>; SLICES],
}

impl Sums {
    /// Sherman-Morrison: a variance that TOAs share scales their whole weight.
    fn flush(&mut self) {
        let shrink = 1.0 / (1.0 + self.ecorr_s2 * self.group[0]);
        if let Some(slice) = &mut self.slices[self.slice] {
            slice.sums = std::array::from_fn(|part| slice.sums[part] + shrink * self.group[part]);
        }
        self.group = [0.0; 5];
    }
}

/// The slices of some TOAs of `epoch`, which are in time order.
///
/// An ECORR of the whole pulsar counts as each channel's own.
pub(super) fn sum_slices(
    (toas, templates): (&[Sample], &[Toa]),
    noise: &NoiseModel,
    (grid, epoch): (&Grid, i64),
    sites: &Sites,
) -> Result<Vec<(Channel, u8, Slice)>> {
    let start = grid.start(epoch);
    let slice_ns = (grid.start(epoch + 1).ns() - start.ns()) / SLICES as i64 + 1;
    let mut all: Vec<Sums> = Vec::new();
    let mut places: BTreeMap<(&Option<Name>, &Option<Name>), usize> = BTreeMap::new();
    for run in toas.chunk_by(|a, b| a.template == b.template) {
        let Toa { source, backend, .. } = run[0].rest(templates);
        let place = *places.entry((source, backend)).or_insert(all.len());
        if place == all.len() {
            let named = |name: &Option<Name>| name.clone().filter(|name| !name.is_empty());
            let site = backend.as_ref().and_then(|backend| sites.find(backend)).map(|(_, site)| site.clone());
            let white = noise.white_noise(backend.as_deref())?;
            all.push(Sums {
                channel: Channel { source: site.or_else(|| named(source)), backend: named(backend) },
                white,
                ecorr_s2: white.ecorr_s2 + if white.shares_ecorr { noise.shared_ecorr_s2 } else { 0.0 },
                since: start.plus_ns(-ECORR_WINDOW_NS),
                slice: 0,
                group: [0.0; 5],
                slices: [None; SLICES],
            });
        }
        let sums = &mut all[place];
        for toa in run {
            let (mjd, offset_ns) = (toa.mjd.days(), toa.mjd.ns() - start.ns());
            let ends_group = match sums.ecorr_s2 > 0.0 {
                true => toa.mjd.ns() - sums.since.ns() >= ECORR_WINDOW_NS,
                false => offset_ns >= (sums.slice as i64 + 1) * slice_ns,
            };
            if ends_group {
                sums.flush();
                (sums.since, sums.slice) = (toa.mjd, ((offset_ns / slice_ns) as usize).min(SLICES - 1));
            }
            sums.slices[sums.slice].get_or_insert(Slice { span: [mjd; 2], sums: [0.0; 5] }).span[1] = mjd;
            let (weight, dispersion) =
                (sums.white.variance_s2(toa.error_s).recip(), dispersion(toa.freq_mhz));
            let values = [1.0, toa.residual_s, mjd, dispersion, dispersion * dispersion];
            sums.group = std::array::from_fn(|part| sums.group[part] + weight * values[part]);
        }
    }
    let slices = all.into_iter().flat_map(|mut sums| {
        sums.flush();
        (0..).zip(sums.slices).filter_map(move |(number, slice)| Some((sums.channel.clone(), number, slice?)))
    });
    Ok(slices.collect())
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
