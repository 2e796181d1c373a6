//! Gaussian processes: power laws on sines and cosines. Their bases do not depend on their amplitudes.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use faer::MatMut;
use serde::{Deserialize, Serialize};

use super::selection::Selection;
use super::{DmUnits, TEMPONEST_DM_OFFSET};
use crate::limits;
use crate::sky::{Direction, solar_wind_dm};
use crate::time::{DAY_S, YEAR_S};
use crate::timing::Arrival;

/// The radio frequency at which DM and scattering noise have their amplitudes.
pub(crate) const REFERENCE_MHZ: f64 = 1400.0;
/// The delay of 1 pc cm⁻³ at 1 MHz, as the solar wind's keys have it.
const DISPERSION_S: f64 = 4148.808;
/// The common process Φ that the reduction is tuned for, and that the step watch allows for.
pub(crate) const FIDUCIAL: PowerLaw = PowerLaw::new(-14.6, 13.0 / 3.0);

/// A spectrum A²/(12π²) · f_yr^(γ−3) · f^(−γ).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PowerLaw {
    /// log₁₀ of the strain amplitude at one cycle a year.
    pub log10_amplitude: f64,
    /// The spectral index γ: 13/3 for a background of binaries.
    pub gamma: f64,
}

impl PowerLaw {
    /// The power law with this amplitude and index.
    pub const fn new(log10_amplitude: f64, gamma: f64) -> Self {
        Self { log10_amplitude, gamma }
    }

    /// φ(f): the variance of the sine's coefficient, and of the cosine's, in bins 1/`span_s` wide.
    pub fn phi_s2(&self, frequency_hz: f64, span_s: f64) -> f64 {
        let at_one_year = 100f64.powf(self.log10_amplitude) * YEAR_S.powi(3) / (12.0 * PI * PI);
        at_one_year * (frequency_hz * YEAR_S).powf(-self.gamma) / span_s
    }
}

/// (1400 MHz/ν)^`index`.
#[inline]
pub(crate) fn dispersion(freq_mhz: f64, index: f64) -> f64 {
    if index == 0.0 { 1.0 } else { (REFERENCE_MHZ / freq_mhz).powf(index) }
}

/// How much of a process each TOA sees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Weight {
    /// This power of 1400 MHz/ν.
    Chromatic(f64),
    /// The delay of a solar wind of one electron a cm³ at the Earth.
    SolarWind,
}

impl Weight {
    pub(crate) const ACHROMATIC: Self = Self::Chromatic(0.0);

    pub(crate) fn at(self, toa: &Arrival, pulsar: Direction) -> f64 {
        match self {
            Self::Chromatic(index) => dispersion(toa.freq_mhz, index),
            Self::SolarWind => DISPERSION_S * solar_wind_dm(toa.mjd, pulsar) / toa.freq_mhz.powi(2),
        }
    }
}

/// The time whose inverse is a process's lowest frequency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Span {
    Array,
    /// That of the pulsar's TOAs in the term's data set.
    Pulsar,
    Selected,
    Seconds(f64),
}

/// How many sine-cosine pairs a process has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Count {
    Pairs(usize),
    /// One for each whole period of this many days in that span.
    PerDays(f64, Span),
}

/// A process's frequencies, as far as they are known before its TOAs are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frequencies {
    pub(crate) span: Span,
    pub(crate) count: Count,
    /// The pairs, counted from 0, that it keeps of those.
    pub(crate) kept: (usize, usize),
    /// The highest, where that is not the count over the span.
    pub(crate) top_hz: Option<f64>,
    pub(crate) logarithmic: bool,
}

impl Frequencies {
    /// k/span, from k = 1.
    pub(crate) fn harmonics(span: Span, count: Count) -> Self {
        Self { span, count, kept: (0, usize::MAX), top_hz: None, logarithmic: false }
    }

    /// `length_s` gives the length of each kind of span but one in seconds.
    pub(crate) fn settle(&self, length_s: impl Fn(Span) -> f64) -> Grid {
        let length_s = |span| if let Span::Seconds(seconds) = span { seconds } else { length_s(span) };
        let span_s = length_s(self.span);
        let count = match self.count {
            // TOAs at one instant have no spectrum, and a timing model's offset takes all that they share.
            _ if span_s <= 0.0 => 0,
            Count::Pairs(count) => count,
            Count::PerDays(days, span) => {
                ((length_s(span) / (days * DAY_S)) as usize).min(limits::COMPONENTS)
            }
        };
        let top_hz = self.top_hz.filter(|top_hz| top_hz * span_s > 1.0);
        let pairs = self.kept.0.min(count)..self.kept.1.min(count);
        Grid { span_s, count, pairs, top_hz, logarithmic: self.logarithmic }
    }
}

impl std::fmt::Display for Frequencies {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.count {
            Count::Pairs(count) if self.kept.0 > 0 => write!(f, "pairs {} to {count}", self.kept.0 + 1),
            Count::Pairs(count) => write!(f, "{count} pairs"),
            Count::PerDays(days, _) => write!(f, "a pair for each {days} days"),
        }
    }
}

/// `count` frequencies from 1/`span_s` up, of which `pairs` are in use.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grid {
    pub(crate) span_s: f64,
    pub(super) count: usize,
    pub(crate) pairs: Range<usize>,
    pub(super) top_hz: Option<f64>,
    pub(super) logarithmic: bool,
}

impl Grid {
    /// k/`span_s`, for k up to `count`.
    pub(crate) fn harmonics(span_s: f64, count: usize) -> Self {
        Self { span_s, count, pairs: 0..count, top_hz: None, logarithmic: false }
    }

    pub(crate) fn is_harmonic(&self) -> bool {
        self.top_hz.is_none() && !self.logarithmic
    }

    /// The frequency of `pair`, in cycles over the span.
    fn cycles(&self, pair: usize) -> f64 {
        let top = self.top_hz.map_or(self.count as f64, |top_hz| top_hz * self.span_s);
        match pair as f64 / (self.count.max(2) - 1) as f64 {
            _ if self.is_harmonic() => (pair + 1) as f64,
            share if self.logarithmic => top.powf(share),
            share => 1.0 + (top - 1.0) * share,
        }
    }

    /// Each pair's frequency, and the inverse of its distance from the one below.
    pub(crate) fn bins(&self) -> impl Iterator<Item = (f64, f64)> {
        self.pairs.clone().map(|pair| {
            let (cycles, below) =
                (self.cycles(pair), pair.checked_sub(1).map_or(0.0, |pair| self.cycles(pair)));
            (cycles / self.span_s, self.span_s / (cycles - below))
        })
    }

    /// √φ for the sine, and again for the cosine, of each pair.
    pub(crate) fn deviations_s(&self, law: PowerLaw) -> Vec<f64> {
        self.bins()
            .flat_map(|(frequency_hz, length_s)| [law.phi_s2(frequency_hz, length_s).sqrt(); 2])
            .collect()
    }

    /// Writes each pair's sine and cosine, times a weight, in a row of `out` for each of these times and weights.
    /// Time is MJD × 86400, as in enterprise.
    pub(crate) fn fill(&self, samples: impl Iterator<Item = (f64, f64)>, mut out: MatMut<f64>) {
        let (spans, weights): (Vec<_>, Vec<_>) =
            samples.map(|(time_s, weight)| (time_s / self.span_s, weight)).unzip();
        let wave = |cycles: f64| spans.iter().map(move |spans| (TAU * (cycles * spans).fract()).sin_cos());
        let steps: Vec<_> = wave(self.cycles(1) - self.cycles(0)).take_while(|_| !self.logarithmic).collect();
        let mut waves: Vec<(f64, f64)> = Vec::new();
        for (place, pair) in self.pairs.clone().enumerate() {
            if place == 0 || self.logarithmic {
                let weighted = wave(self.cycles(pair)).zip(&weights);
                waves = weighted.map(|((sin, cos), weight)| (weight * sin, weight * cos)).collect();
            } else {
                for ((sin, cos), (step_sin, step_cos)) in waves.iter_mut().zip(&steps) {
                    (*sin, *cos) = (*sin * step_cos + *cos * step_sin, *cos * step_cos - *sin * step_sin);
                }
            }
            out.as_mut().col_mut(2 * place).iter_mut().zip(&waves).for_each(|(to, wave)| *to = wave.0);
            out.as_mut().col_mut(2 * place + 1).iter_mut().zip(&waves).for_each(|(to, wave)| *to = wave.1);
        }
    }
}

/// What a process is to the rest of the analysis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// The posterior samples its first pairs anew.
    Red,
    /// With the units that its key was read in, and whether the data may yet overrule those.
    Dispersion {
        units: DmUnits,
        in_doubt: bool,
    },
    Scattering,
    Other,
}

/// A power law on some frequencies, with a weight for each TOA.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Process {
    /// In enterprise's units.
    pub(crate) law: PowerLaw,
    pub(crate) frequencies: Frequencies,
    pub(crate) weight: Weight,
    pub(crate) role: Role,
}

/// A process's frequencies, and its weight at each TOA of one pulsar: zero outside its selection.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub(crate) grid: Grid,
    pub(crate) weights: Vec<f64>,
}

impl Process {
    /// Σ φ over its frequencies, if every span were `span_s`.
    pub(crate) fn variance_s2(&self, span_s: f64) -> f64 {
        let grid = Frequencies { span: Span::Array, ..self.frequencies }.settle(|_| span_s);
        grid.bins().map(|(frequency_hz, length_s)| self.law.phi_s2(frequency_hz, length_s)).sum()
    }

    /// How many of the frequencies k/`array_s` it reaches, on a pulsar of this span.
    pub(crate) fn pairs_over(&self, array_s: f64, pulsar_s: f64) -> usize {
        let grid = self.frequencies.settle(|span| if span == Span::Array { array_s } else { pulsar_s });
        grid.bins().last().map_or(0, |(top_hz, _)| (top_hz * array_s).round() as usize)
    }

    /// Its basis on the `selection` of `toas`, which are in time order, in an array of this span.
    pub(crate) fn basis(
        &self,
        selection: &Selection,
        toas: &[Arrival],
        pulsar: Direction,
        array_s: f64,
    ) -> Basis {
        let length_s = |span| {
            let is_within = |toa: &&Arrival| {
                if span == Span::Pulsar { selection.is_in(toa.dataset) } else { selection.holds(toa) }
            };
            let ends = toas.iter().find(is_within).zip(toas.iter().rfind(is_within));
            if span == Span::Array {
                array_s
            } else {
                ends.map_or(0.0, |(first, last)| last.mjd.days_since(first.mjd) * DAY_S)
            }
        };
        let weight = |toa| if selection.holds(toa) { self.weight.at(toa, pulsar) } else { 0.0 };
        Basis { grid: self.frequencies.settle(length_s), weights: toas.iter().map(weight).collect() }
    }

    /// The same, with the span and the count that these TOAs give it stated, and its units beyond doubt.
    pub(crate) fn settled(
        &self,
        selection: &Selection,
        toas: &[Arrival],
        pulsar: Direction,
        array_s: f64,
    ) -> Self {
        let Grid { span_s, count, top_hz, .. } = self.basis(selection, toas, pulsar, array_s).grid;
        let frequencies = Frequencies {
            span: Span::Seconds(span_s),
            count: Count::Pairs(count),
            top_hz,
            ..self.frequencies
        };
        let role = match self.role {
            Role::Dispersion { .. } => Role::Dispersion { units: DmUnits::Enterprise, in_doubt: false },
            role => role,
        };
        Self { frequencies, role, ..*self }
    }

    /// What its amplitude would be multiplied by in the other units, if it is DM noise whose units are in doubt.
    pub(crate) fn in_other_units(&self) -> Option<f64> {
        let Role::Dispersion { units, in_doubt: true } = self.role else { return None };
        Some(10f64.powf(if units == DmUnits::TempoNest { -TEMPONEST_DM_OFFSET } else { TEMPONEST_DM_OFFSET }))
    }
}
