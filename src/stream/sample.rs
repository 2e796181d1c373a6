//! TOAs in under half the room, for the long runs that share all but their numbers.

use super::Toa;
use crate::Result;
use crate::name::is_suffixed;
use crate::noise::{Lone, NoiseModel, Whitener};
use crate::time::Mjd;
use crate::timing::{Arrival, ERRORS_S, RESIDUALS_S};

/// Two timing models put one observation at barycentric times this close, and at frequencies this alike.
const SAME_TIME_NS: i64 = 100_000_000;
const SAME_FREQUENCY: f64 = 1e-5;

/// A TOA's numbers, and the place in some list of a TOA that has the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) template: u32,
    /// Its place among some [`Ids`], from 1; 0 for none.
    pub(crate) id: u32,
    pub(crate) mjd: Mjd,
    pub(crate) residual_s: f64,
    pub(crate) error_s: f64,
    /// Not infinite, and NaN where there is none.
    pub(crate) freq_mhz: f64,
}

impl Toa {
    /// The TOA without its numbers, its id and its row of a timing model.
    pub(crate) fn template(&self) -> Self {
        let (mjd, (freq_mhz, id, design, fit)) = (Mjd::from_ns(0), Default::default());
        Self { mjd, residual_s: 0.0, error_s: 0.0, freq_mhz, id, design, fit, ..self.clone() }
    }

    /// Whether both have the same template.
    #[inline]
    fn is_like(&self, other: &Self) -> bool {
        let Self {
            pulsar,
            backend,
            source,
            version,
            position,
            dataset,
            mjd: _,
            residual_s: _,
            error_s: _,
            freq_mhz: _,
            id: _,
            design: _,
            fit: _,
        } = self;
        (pulsar, backend, source, version, position, dataset)
            == (&other.pulsar, &other.backend, &other.source, &other.version, &other.position, &other.dataset)
    }
}

impl Sample {
    /// The numbers of `toa`.
    #[inline]
    pub(crate) fn of(toa: &Toa, template: u32) -> Self {
        let Toa { mjd, residual_s, error_s, freq_mhz, .. } = *toa;
        Self { template, id: 0, mjd, residual_s, error_s, freq_mhz: freq_mhz.unwrap_or(f64::NAN) }
    }

    /// Whether both have the same template and numbers.
    #[inline]
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|toa| (toa.template, toa.mjd, toa.residual_s, toa.error_s, toa.frequency()));
        ours == theirs
    }

    #[inline]
    fn frequency(&self) -> Option<f64> {
        (!self.freq_mhz.is_nan()).then_some(self.freq_mhz)
    }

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
    pub(super) fn arrival<'a>(&self, templates: &'a [Toa]) -> Arrival<'a> {
        self.rest(templates).arrival_at(self.mjd, self.error_s, self.freq_mhz)
    }

    /// The TOA, less its id.
    #[inline]
    pub(super) fn toa(&self, templates: &[Toa]) -> Toa {
        let Self { mjd, residual_s, error_s, .. } = *self;
        Toa { mjd, residual_s, error_s, freq_mhz: self.frequency(), ..self.rest(templates).clone() }
    }
}

/// Gives `each` of some TOAs in time order with its entry of N⁻¹1: its weight in their mean.
#[inline]
pub(super) fn weigh<'a>(
    toas: impl Iterator<Item = &'a Sample> + Clone,
    templates: &[Toa],
    noise: &NoiseModel,
    lone: Lone,
    mut each: impl FnMut(&Sample, f64),
) -> Result<()> {
    if noise.has_white() {
        let arrivals: Vec<_> = toas.clone().map(|toa| toa.arrival(templates)).collect();
        toas.zip(Whitener::new(noise, &arrivals, lone)?.weights())
            .for_each(|(toa, weight)| each(toa, weight));
    } else {
        toas.for_each(|toa| each(toa, toa.error_s.powi(2).recip()));
    }
    Ok(())
}

/// The ids of some TOAs, end to end.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ids {
    text: String,
    ends: Vec<usize>,
}

impl Ids {
    /// Adds `id`, and gives its place. The empty text is none.
    #[inline]
    pub(crate) fn push(&mut self, id: &str) -> u32 {
        if id.is_empty() {
            return 0;
        }
        self.text.push_str(id);
        self.ends.push(self.text.len());
        self.ends.len() as u32
    }

    #[inline]
    pub(super) fn of(&self, sample: &Sample) -> Option<&str> {
        let place = (sample.id as usize).checked_sub(1)?;
        Some(&self.text[place.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[place]])
    }
}

/// Some TOAs, as readers hand them on and as epochs hold them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Toas {
    pub(crate) templates: Vec<Toa>,
    pub(crate) samples: Vec<Sample>,
    pub(crate) ids: Ids,
}

impl Toas {
    #[inline]
    pub(super) fn push(&mut self, toa: &Toa) {
        let (template, id) = (self.adopt(toa), self.ids.push(toa.id.as_deref().unwrap_or_default()));
        self.samples.push(Sample { id, ..Sample::of(toa, template) });
    }

    /// Adds the template of `toa`, and gives its place.
    #[inline]
    pub(super) fn adopt(&mut self, toa: &Toa) -> u32 {
        if !self.templates.last().is_some_and(|last| last.is_like(toa)) {
            self.templates.push(toa.template());
        }
        self.templates.len() as u32 - 1
    }

    #[inline]
    pub(crate) fn toa(&self, sample: &Sample) -> Toa {
        Toa { id: self.ids.of(sample).map(Into::into), ..sample.toa(&self.templates) }
    }

    pub(crate) fn whole(&self) -> impl Iterator<Item = Toa> {
        self.samples.iter().map(|sample| self.toa(sample))
    }

    /// Leaves only the templates.
    pub(crate) fn clear_rows(&mut self) {
        self.samples.clear();
        self.ids.text.clear();
        self.ids.ends.clear();
    }

    pub(super) fn clear(&mut self) {
        self.templates.clear();
        self.clear_rows();
    }

    /// Puts them in the order that fixes every sum's rounding, and drops repeats.
    pub(super) fn sort_unique(&mut self) {
        let Self { templates, samples, ids } = self;
        let rises = |samples: &[Sample]| samples.is_sorted_by(|a, b| a.mjd < b.mjd);
        let is_settled = rises(samples);
        if !is_settled && !samples.is_sorted_by(|a, b| a.mjd <= b.mjd) {
            samples.sort_unstable_by_key(|sample| sample.mjd);
        }
        if !is_settled && !rises(samples) {
            let content = |a: &Sample, b: &Sample| {
                let rest =
                    || a.toa(templates).content_order(&b.toa(templates)).then(ids.of(a).cmp(&ids.of(b)));
                a.mjd.cmp(&b.mjd).then_with(rest)
            };
            let name = |sample: &Sample| &sample.rest(templates).pulsar;
            for instant in samples.chunk_by_mut(|a, b| a.mjd == b.mjd) {
                instant.sort_unstable_by(|a, b| content(a, b).then_with(|| name(a).cmp(name(b))));
            }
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
