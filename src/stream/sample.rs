//! TOAs in under half the room, for the long runs that share all but their numbers.

use super::Toa;
use super::event::{ERRORS_S, RESIDUALS_S};
use crate::name::is_suffixed;
use crate::time::Mjd;

/// Two timing models put one observation at barycentric times this close, and at frequencies this alike.
const SAME_TIME_NS: i64 = 100_000_000;
const SAME_FREQUENCY: f64 = 1e-5;

/// A TOA's numbers, and the place in some list of a TOA that has the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) template: u32,
    pub(crate) mjd: Mjd,
    pub(crate) residual_s: f64,
    pub(crate) error_s: f64,
    /// Not infinite, and NaN where there is none.
    pub(crate) freq_mhz: f64,
}

impl Sample {
    #[inline]
    pub(crate) fn is_possible(&self) -> bool {
        RESIDUALS_S.contains(&self.residual_s)
            && ERRORS_S.contains(&self.error_s)
            && (self.freq_mhz.is_nan() || self.freq_mhz >= 0.0)
    }

    /// The TOA that has all but its numbers.
    #[inline]
    pub(super) fn rest<'a>(&self, templates: &'a [Toa]) -> &'a Toa {
        &templates[self.template as usize]
    }

    #[inline]
    pub(crate) fn toa(&self, templates: &[Toa]) -> Toa {
        let Self { mjd, residual_s, error_s, freq_mhz, .. } = *self;
        let freq_mhz = (!freq_mhz.is_nan()).then_some(freq_mhz);
        Toa { mjd, residual_s, error_s, freq_mhz, ..self.rest(templates).clone() }
    }
}

/// Some TOAs.
#[derive(Clone, Debug, Default)]
pub(super) struct Toas {
    /// Their numbers mean nothing.
    pub(super) templates: Vec<Toa>,
    pub(super) samples: Vec<Sample>,
}

impl Toas {
    /// Adds `toa`, and gives the place of its template.
    #[inline]
    pub(super) fn push(&mut self, toa: Toa) -> u32 {
        let Toa { mjd, residual_s, error_s, freq_mhz, .. } = toa;
        let toa = Toa { mjd: Mjd::from_ns(0), residual_s: 0.0, error_s: 0.0, freq_mhz: None, ..toa };
        if self.templates.last() != Some(&toa) {
            self.templates.push(toa);
        }
        let template = self.templates.len() as u32 - 1;
        self.samples.push(Sample {
            template,
            mjd,
            residual_s,
            error_s,
            freq_mhz: freq_mhz.unwrap_or(f64::NAN),
        });
        template
    }

    pub(super) fn whole(&self) -> impl Iterator<Item = Toa> {
        self.samples.iter().map(|sample| sample.toa(&self.templates))
    }

    pub(super) fn clear(&mut self) {
        self.templates.clear();
        self.samples.clear();
    }

    /// Puts them in the order that fixes every sum's rounding, and drops repeats.
    pub(super) fn sort_unique(&mut self) {
        let Self { templates, samples } = self;
        if !samples.is_sorted_by(|a, b| a.mjd < b.mjd) {
            let content = |a: &Sample, b: &Sample| {
                a.mjd.cmp(&b.mjd).then_with(|| a.toa(templates).content_order(&b.toa(templates)))
            };
            let name = |sample: &Sample| &sample.rest(templates).pulsar;
            samples.sort_unstable_by(|a, b| content(a, b).then_with(|| name(a).cmp(name(b))));
            samples.dedup_by(|a, b| content(a, b).is_eq());
        }
        if templates.iter().any(|toa| toa.pulsar != templates[0].pulsar) {
            self.drop_telescope_copies();
        }
    }

    /// Drops those under a name such as `J1713+0747gbt` that are observations also given under the plain name.
    #[cold]
    fn drop_telescope_copies(&mut self) {
        let suffixed: Vec<_> = self.templates.iter().map(|toa| is_suffixed(&toa.pulsar)).collect();
        let plain: Vec<_> =
            self.samples.iter().filter(|toa| !suffixed[toa.template as usize]).copied().collect();
        self.samples.retain(|toa| {
            let near = &plain[plain.partition_point(|other| other.mjd.ns() < toa.mjd.ns() - SAME_TIME_NS)..];
            let mut near = near.iter().take_while(|other| other.mjd.ns() <= toa.mjd.ns() + SAME_TIME_NS);
            let differs =
                |other: &Sample| (other.freq_mhz - toa.freq_mhz).abs() > SAME_FREQUENCY * toa.freq_mhz;
            !suffixed[toa.template as usize] || near.all(differs)
        });
    }
}
