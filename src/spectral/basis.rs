//! The functions of time that make up one pulsar's model.

use std::borrow::Cow;
use std::f64::consts::TAU;

use faer::Mat;

use crate::noise::{PowerLaw, REFERENCE_MHZ};
use crate::stream::{Series, Toa};
use crate::{Error, Result};

/// √φ(k/T) for the sine, and again for the cosine, of each of the first `pairs`.
pub(super) fn deviations_s(law: PowerLaw, pairs: usize, span_s: f64) -> Vec<f64> {
    (1..=pairs).flat_map(|k| [law.phi_s2(k as f64 / span_s, span_s).sqrt(); 2]).collect()
}

/// Sine-cosine pairs at k/T. Their time is MJD × 86400, as in enterprise.
pub(super) struct Waves {
    pub(super) span_s: f64,
    /// Multiplies each column.
    pub(super) sizes: Vec<f64>,
    /// The power of 1400 MHz/ν that multiplies each row.
    pub(super) index: f64,
}

impl Waves {
    pub(super) fn plain(pairs: usize, span_s: f64) -> Self {
        Self { span_s, sizes: vec![1.0; 2 * pairs], index: 0.0 }
    }

    /// Writes their values at these times and radio frequencies into the columns of `out` from `first` on.
    pub(super) fn fill(&self, samples: impl Iterator<Item = (f64, f64)>, out: &mut Mat<f64>, first: usize) {
        let (steps, mut waves): (Vec<_>, Vec<_>) = samples
            .map(|(time_s, freq_mhz)| {
                let step = (TAU * (time_s / self.span_s).fract()).sin_cos();
                let freq_mhz = if freq_mhz == Toa::INFINITE_MHZ { f64::INFINITY } else { freq_mhz };
                (
                    step,
                    (0.0, if self.index == 0.0 { 1.0 } else { (REFERENCE_MHZ / freq_mhz).powf(self.index) }),
                )
            })
            .unzip();
        for (pair, sizes) in self.sizes.chunks_exact(2).enumerate() {
            for ((sin, cos), (step_sin, step_cos)) in waves.iter_mut().zip(&steps) {
                (*sin, *cos) = (*sin * step_cos + *cos * step_sin, *cos * step_cos - *sin * step_sin);
            }
            let column = first + 2 * pair;
            out.col_as_slice_mut(column)
                .iter_mut()
                .zip(&waves)
                .for_each(|(to, wave)| *to = sizes[0] * wave.0);
            out.col_as_slice_mut(column + 1)
                .iter_mut()
                .zip(&waves)
                .for_each(|(to, wave)| *to = sizes[1] * wave.1);
        }
    }
}

/// The columns [timing model | chromatic noise | F]. The chromatic ones are scaled to have unit priors.
pub(super) struct Basis<'a> {
    toas: &'a [Toa],
    pub(super) design: Cow<'a, [Vec<f64>]>,
    /// The chromatic processes, and last F.
    waves: Vec<Waves>,
    pub(super) chromatic: usize,
    /// How many of those, the first, are DM noise's.
    pub(super) dispersion: usize,
    pub(super) fourier: usize,
}

impl<'a> Basis<'a> {
    /// F has at least `pairs` pairs, and all that the red noise needs.
    pub(super) fn new(series: &'a Series, span_s: f64, pairs: usize) -> Result<Self> {
        let (toas, noise, own_span_s) = (&series.toas[..], &series.noise, series.span_s());
        let mut waves = Vec::new();
        // TOAs at one instant have no spectrum, and a timing model's offset takes all that they share.
        for process in noise.chromatic().filter(|_| own_span_s > 0.0) {
            if let Some(toa) = toas.iter().find(|toa| toa.freq_mhz.is_none()) {
                let fault = format!("at MJD {}, but {} has chromatic noise", toa.mjd, series.name);
                let help =
                    "give every TOA its radio frequency, or leave out the keys of DM and scattering noise";
                return Err(Error::value("freq_mhz", "missing", &fault, help));
            }
            let sizes = deviations_s(process.law, process.components, own_span_s);
            waves.push(Waves { span_s: own_span_s, sizes, index: process.index });
        }
        let chromatic = waves.iter().map(|waves| waves.sizes.len()).sum();
        let dispersion = noise.dispersion.and(waves.first()).map_or(0, |waves| waves.sizes.len());
        let pairs = pairs.max(noise.red.map_or(0, |red| red.components));
        waves.push(Waves::plain(pairs, span_s));
        let design = match &series.design {
            Some(design) => Cow::Borrowed(&design.columns[..]),
            None => {
                let times = || toas.iter().map(|toa| toa.mjd.days_since(toas[toas.len() / 2].mjd));
                (0..3).map(|power| times().map(|days| days.powi(power)).collect()).collect()
            }
        };
        Ok(Self { toas, design, waves, chromatic, dispersion, fourier: 2 * pairs })
    }

    /// The chosen design columns, every wave and the residuals, at the TOAs `rows`.
    pub(super) fn rows(&self, rows: &[usize], design: &[usize]) -> Mat<f64> {
        let mut out = Mat::zeros(rows.len(), design.len() + self.chromatic + self.fourier + 1);
        for (place, &column) in design.iter().enumerate() {
            let values = &self.design[column];
            out.col_as_slice_mut(place).iter_mut().zip(rows).for_each(|(to, &row)| *to = values[row]);
        }
        let toas = || rows.iter().map(|&row| &self.toas[row]);
        let mut first = design.len();
        for waves in &self.waves {
            waves.fill(toas().map(|toa| (toa.mjd.seconds(), toa.freq_mhz.unwrap_or(0.0))), &mut out, first);
            first += waves.sizes.len();
        }
        out.col_as_slice_mut(first).iter_mut().zip(toas()).for_each(|(to, toa)| *to = toa.residual_s);
        out
    }
}
