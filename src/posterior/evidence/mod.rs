//! The evidence that the common process is correlated as a background would be.

mod bayes;
mod null;
mod optimal;
mod tail;

use faer::Mat;
use rayon::prelude::*;

pub(crate) use self::bayes::BayesFactor;
use self::optimal::{Patterns, Whitened};
use self::tail::Null;
use super::{Clock, Ephemeris, Model};
use crate::Result;
use crate::spectral::Spectrum;

/// The optimal statistic at one point.
#[derive(Clone, Debug)]
struct Reading {
    snr: f64,
    expected_snr: f64,
    amplitude_squared: f64,
    /// Hellings-Downs, the monopole and the dipole, fitted together. NaN where the array cannot tell one from the others.
    joint_snr: [f64; 3],
    snr_clock_only: f64,
    snr_ephemeris_only: f64,
    null: Option<Null>,
    /// Each pair's excess product and its Fisher information, in the lower triangles.
    pairs: Option<(Mat<f64>, Mat<f64>)>,
}

/// The optimal statistic, averaged over points. What has no value is NaN.
#[derive(Clone, Debug)]
pub(crate) struct Evidence {
    /// At each point.
    pub(crate) snrs: Vec<f64>,
    pub(crate) snr: f64,
    pub(crate) snr_sd: f64,
    pub(crate) expected_snr: f64,
    pub(crate) p_value: f64,
    pub(crate) amplitude_squared: f64,
    pub(crate) joint_snr: Correlations,
    pub(crate) snr_clock_only: f64,
    pub(crate) snr_ephemeris_only: f64,
    /// The least share of a null distribution's variance whose weights were found one by one.
    pub(crate) resolved: f64,
    pub(crate) pairs: Vec<Pair>,
    nulls: Vec<Null>,
}

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Correlations {
    pub(crate) hd: f64,
    pub(crate) monopole: f64,
    pub(crate) dipole: f64,
}

/// Two pulsars' cross power, over the common process's own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub(crate) pulsars: (usize, usize),
    pub(crate) angle_deg: f64,
    pub(crate) correlation: f64,
    pub(crate) error: f64,
}

impl Pair {
    pub(crate) fn is_measured(&self) -> bool {
        self.correlation.is_finite() && self.error.is_finite()
    }
}

/// The readings of some points, taken a few at a time so that the caller can stop.
pub(crate) struct Survey<'a> {
    model: &'a Model,
    patterns: Patterns,
    points: Vec<&'a [f64]>,
    readings: Vec<Reading>,
    /// At how many points, the first, the null distribution and the pairs are computed too.
    thorough: usize,
    pairs: (Mat<f64>, Mat<f64>),
}

impl<'a> Survey<'a> {
    /// How many points are worth reading: each costs time as the square of the number of pulsars.
    pub(crate) fn size(model: &Model) -> usize {
        (8_000_000 / model.pulsars().pow(2)).clamp(16, 320)
    }

    pub(crate) fn new(model: &'a Model, points: Vec<&'a [f64]>) -> Self {
        // With their places' bits reversed, the first few are spread over all the chains.
        let mut placed: Vec<_> = points.into_iter().enumerate().collect();
        placed.sort_by_key(|(place, _)| place.reverse_bits());
        let points: Vec<_> = placed.into_iter().map(|(_, point)| point).collect();
        let (count, thorough) = (model.pulsars(), points.len().div_ceil(10));
        let pairs = (Mat::zeros(count, count), Mat::zeros(count, count));
        Self { model, patterns: Patterns::new(model), points, readings: Vec::new(), thorough, pairs }
    }

    /// How many points are read, and how many there are.
    pub(crate) fn progress(&self) -> (usize, usize) {
        (self.readings.len(), self.points.len())
    }

    /// Reads up to this many more points.
    pub(crate) fn advance(&mut self, count: usize) -> Result<()> {
        let places = self.readings.len()..self.points.len().min(self.readings.len() + count);
        let readings: Vec<_> = places.into_par_iter().with_max_len(1).map(|place| self.read(place)).collect();
        for reading in readings {
            let mut reading = reading?;
            if let Some((excess, information)) = reading.pairs.take() {
                self.pairs.0 += excess;
                self.pairs.1 += information;
            }
            self.readings.push(reading);
        }
        Ok(())
    }

    fn read(&self, place: usize) -> Result<Reading> {
        let (model, point, thorough) = (self.model, self.points[place], place < self.thorough);
        let (clock, ephemeris) = (model.options.clock, model.options.ephemeris);
        let absorbed = model.absorb(point, 1.0)?;
        let under = |clock, ephemeris| Whitened::new(model, &absorbed, point, clock, ephemeris);
        let whitened = under(clock, ephemeris)?;
        let scores = whitened.scores(&self.patterns.0);
        let snr = scores.snr();
        let only = |other: (Clock, Ephemeris)| -> Result<f64> {
            Ok(if other == (clock, ephemeris) {
                snr
            } else {
                under(other.0, other.1)?.scores(&self.patterns.0[..1]).snr()
            })
        };
        let amplitude =
            if model.options.spectrum == Spectrum::PowerLaw { 100f64.powf(point[0]) } else { f64::NAN };
        Ok(Reading {
            snr,
            expected_snr: scores.expected_snr(),
            amplitude_squared: amplitude * snr / scores.expected_snr(),
            joint_snr: scores.joint_snr(),
            snr_clock_only: only((clock, Ephemeris::None))?,
            snr_ephemeris_only: only((Clock::None, ephemeris))?,
            null: thorough
                .then(|| whitened.null(&self.patterns.0[0], scores.expected_snr(), self.points.len() == 1)),
            pairs: thorough.then(|| whitened.pairs()),
        })
    }

    /// The averages over the points read, of which there is at least one.
    pub(crate) fn finish(self) -> Evidence {
        let mean = |of: &dyn Fn(&Reading) -> f64| {
            let known: Vec<_> = self.readings.iter().map(of).filter(|value| value.is_finite()).collect();
            known.iter().sum::<f64>()
                / if 2 * known.len() > self.readings.len() { known.len() as f64 } else { f64::NAN }
        };
        let nulls: Vec<_> = self.readings.iter().filter_map(|reading| reading.null.clone()).collect();
        let tails = self
            .readings
            .par_iter()
            .enumerate()
            .map(|(place, reading)| nulls[place % nulls.len()].tail(reading.snr));
        let (snr, members) = (mean(&|reading| reading.snr), &self.model.statistics.members);
        let pair = |(b, a): (usize, usize)| Pair {
            pulsars: (a, b),
            angle_deg: members[a].position.separation_deg(members[b].position),
            correlation: self.pairs.0[(b, a)] / self.pairs.1[(b, a)],
            error: (nulls.len() as f64 / self.pairs.1[(b, a)]).sqrt(),
        };
        let [hd, monopole, dipole] = [0, 1, 2].map(|which| mean(&|reading| reading.joint_snr[which]));
        Evidence {
            snrs: self.readings.iter().map(|reading| reading.snr).collect(),
            snr,
            snr_sd: mean(&|reading| (reading.snr - snr).powi(2)).sqrt(),
            expected_snr: mean(&|reading| reading.expected_snr),
            p_value: tails.collect::<Vec<_>>().iter().sum::<f64>() / self.readings.len() as f64,
            amplitude_squared: mean(&|reading| reading.amplitude_squared),
            joint_snr: Correlations { hd, monopole, dipole },
            snr_clock_only: mean(&|reading| reading.snr_clock_only),
            snr_ephemeris_only: mean(&|reading| reading.snr_ephemeris_only),
            resolved: nulls.iter().map(Null::resolved).fold(1.0, f64::min),
            pairs: (0..members.len())
                .flat_map(|a| (a + 1..members.len()).map(move |b| (b, a)))
                .map(pair)
                .collect(),
            nulls,
        }
    }
}

impl Evidence {
    /// The chance of an S/N above each of `snrs`, with no correlation.
    pub(crate) fn tails(&self, snrs: &[f64]) -> Vec<f64> {
        let nulls = &self.nulls[..self.nulls.len().min(2)];
        let tail = |snr: &f64| nulls.iter().map(|null| null.tail(*snr)).sum::<f64>() / nulls.len() as f64;
        snrs.par_iter().map(tail).collect()
    }
}
