//! The evidence that the common process is correlated as a background would be.

mod angular;
mod bayes;
mod cross_power;
mod null;
mod optimal;
mod tail;

use faer::Mat;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) use self::angular::Comparison;
pub(crate) use self::bayes::BayesFactor;
pub(crate) use self::cross_power::{CrossPower, NullKind};
use self::optimal::{Patterns, Whitened};
use self::tail::Null;
use super::shared::Shared;
use super::{Model, Origin, Point, nullable};
use crate::Result;

/// The shares of the points at which more than the S/N is found: the joint statistic; the pairs, and the S/N with one
/// error alone; and the null distribution. They vary less from point to point, and cost more.
const RARER: [usize; 3] = [4, 10, 40];

/// The optimal statistic at one point.
#[derive(Clone, Debug)]
struct Reading {
    snr: f64,
    expected_snr: f64,
    amplitude_squared: f64,
    parts: Vec<f64>,
    /// Hellings-Downs, the monopole and the dipole, fitted together. NaN where the array cannot tell one from the others.
    joint_snr: Option<[f64; 3]>,
    /// How far the S/N is from that with the clock alone, and with the ephemeris alone.
    changes: Option<[f64; 2]>,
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
    /// The mean of the points' p-values, and the p-value of their mean S/N.
    pub(crate) p_value: f64,
    pub(crate) p_value_of_mean: f64,
    pub(crate) amplitude_squared: f64,
    pub(crate) joint_snr: JointSnr,
    pub(crate) snr_clock_only: f64,
    pub(crate) snr_ephemeris_only: f64,
    /// Each pulsar's part of the S/N.
    pub(crate) parts: Vec<f64>,
    /// The least share of a null distribution's variance whose weights were found one by one.
    pub(crate) resolved: f64,
    pub(crate) pairs: Vec<Pair>,
    nulls: Vec<Null>,
}

/// The S/N of three patterns of correlation, fitted together. One that the array cannot tell from the others is NaN.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JointSnr {
    /// Of Hellings-Downs.
    #[serde(deserialize_with = "nullable")]
    pub hd: f64,
    /// Of a monopole, as a clock error gives.
    #[serde(deserialize_with = "nullable")]
    pub monopole: f64,
    /// Of a dipole, as an ephemeris error gives.
    #[serde(deserialize_with = "nullable")]
    pub dipole: f64,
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
    /// All the errors, the clock alone, and the ephemeris alone.
    errors: [Shared; 3],
    points: Vec<&'a Point>,
    readings: Vec<Reading>,
    pairs: (Mat<f64>, Mat<f64>),
}

impl<'a> Survey<'a> {
    /// How many points are worth reading: each costs time as the square of the number of pulsars.
    pub(crate) fn size(model: &Model) -> usize {
        (8_000_000 / model.pulsars().pow(2)).clamp(16, 320)
    }

    pub(crate) fn new(model: &'a Model, points: Vec<&'a Point>) -> Self {
        // With their places' bits reversed, the first few are spread over all the chains.
        let mut placed: Vec<_> = points.into_iter().enumerate().collect();
        placed.sort_by_key(|(place, _)| place.reverse_bits());
        let points = placed.into_iter().map(|(_, point)| point).collect();
        let errors = [None, Some(Origin::Clock), Some(Origin::Ephemeris)]
            .map(|alone| model.shared_with(0, |origin| alone.is_none_or(|alone| alone == origin)));
        let nothing = || Mat::zeros(model.pulsars(), model.pulsars());
        Self {
            model,
            patterns: Patterns::new(model),
            errors,
            points,
            readings: Vec::new(),
            pairs: (nothing(), nothing()),
        }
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
        let (model, point) = (self.model, self.points[place]);
        let [is_joint, is_paired, has_null] = RARER.map(|share| place < self.points.len().div_ceil(share));
        let absorbed = model.absorb(point, 1.0)?;
        let whitened = Whitened::new(&self.errors[0], &absorbed, point)?;
        let scores = whitened.scores(&self.patterns.0[..if is_joint { 3 } else { 1 }]);
        let snr = scores.snr();
        let change = |errors: &Shared| -> Result<f64> {
            let is_all = errors.len() == self.errors[0].len();
            Ok(if is_all {
                0.0
            } else {
                Whitened::new(errors, &absorbed, point)?.scores(&self.patterns.0[..1]).snr() - snr
            })
        };
        let amplitude = model.parameters.place("gw_log10_A").map_or(f64::NAN, |place| point.values[place]);
        Ok(Reading {
            snr,
            expected_snr: scores.expected_snr(),
            amplitude_squared: 100f64.powf(amplitude) * snr / scores.expected_snr(),
            parts: scores.parts(),
            joint_snr: is_joint.then(|| scores.joint_snr()),
            changes: if is_paired {
                Some([change(&self.errors[1])?, change(&self.errors[2])?])
            } else {
                None
            },
            null: has_null
                .then(|| whitened.null(&self.patterns.0[0], scores.expected_snr(), self.points.len() == 1)),
            pairs: is_paired.then(|| whitened.pairs()),
        })
    }

    /// The averages over the points read, of which there is at least one.
    pub(crate) fn finish(self) -> Evidence {
        let mean = |of: &dyn Fn(&Reading) -> Option<f64>| mean(self.readings.iter().filter_map(of));
        let nulls: Vec<_> = self.readings.iter().filter_map(|reading| reading.null.clone()).collect();
        let each = self.readings.par_iter().enumerate();
        let tails: Vec<_> =
            each.map(|(place, reading)| nulls[place % nulls.len()].tail(reading.snr)).collect();
        let (snr, pulsars) = (mean(&|reading| Some(reading.snr)), &self.model.statistics.pulsars);
        let paired = self.readings.iter().filter(|reading| reading.changes.is_some()).count();
        let pair = |(b, a): (usize, usize)| Pair {
            pulsars: (a, b),
            angle_deg: pulsars[a].position.separation_deg(pulsars[b].position),
            correlation: self.pairs.0[(b, a)] / self.pairs.1[(b, a)],
            error: (paired as f64 / self.pairs.1[(b, a)]).sqrt(),
        };
        let [hd, monopole, dipole] = [0, 1, 2].map(|which| mean(&|reading| Some(reading.joint_snr?[which])));
        let [snr_clock_only, snr_ephemeris_only] =
            [0, 1].map(|which| snr + mean(&|reading| Some(reading.changes?[which])));
        Evidence {
            snrs: self.readings.iter().map(|reading| reading.snr).collect(),
            snr,
            snr_sd: mean(&|reading| Some((reading.snr - snr).powi(2))).sqrt(),
            expected_snr: mean(&|reading| Some(reading.expected_snr)),
            p_value: tails.iter().sum::<f64>() / tails.len() as f64,
            p_value_of_mean: mean_tail(&nulls, snr),
            amplitude_squared: mean(&|reading| Some(reading.amplitude_squared)),
            joint_snr: JointSnr { hd, monopole, dipole },
            snr_clock_only,
            snr_ephemeris_only,
            parts: (0..pulsars.len()).map(|pulsar| mean(&|reading| Some(reading.parts[pulsar]))).collect(),
            resolved: nulls.iter().map(Null::resolved).fold(1.0, f64::min),
            pairs: (0..pulsars.len())
                .flat_map(|a| (a + 1..pulsars.len()).map(move |b| (b, a)))
                .map(pair)
                .collect(),
            nulls,
        }
    }
}

/// Of those that are numbers, if they are most.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (known, unknown): (Vec<_>, Vec<_>) = values.partition(|value| value.is_finite());
    known.iter().sum::<f64>() / if known.len() > unknown.len() { known.len() as f64 } else { f64::NAN }
}

fn mean_tail(nulls: &[Null], snr: f64) -> f64 {
    nulls.iter().map(|null| null.tail(snr)).sum::<f64>() / nulls.len() as f64
}

impl Evidence {
    /// The chance of an S/N above each of `snrs`, with no correlation.
    pub(crate) fn tails(&self, snrs: &[f64]) -> Vec<f64> {
        snrs.par_iter().map(|snr| mean_tail(&self.nulls, *snr)).collect()
    }
}

/// How far the S/N at `point` rises without each pulsar, which then says nothing of the errors either.
pub(crate) fn snr_changes(model: &Model, point: &Point) -> Result<Vec<f64>> {
    let (patterns, errors, absorbed) =
        (Patterns::new(model), model.shared_with(0, |_| true), model.absorb(point, 1.0)?);
    let snr = |absorbed: &_| Ok(Whitened::new(&errors, absorbed, point)?.scores(&patterns.0[..1]).snr());
    let whole = snr(&absorbed)?;
    let without = |pulsar: usize| {
        let mut others = absorbed.clone();
        others.information.row_mut(pulsar).fill(0.0);
        others.projection.row_mut(pulsar).fill(0.0);
        snr(&others).map(|snr| snr - whole)
    };
    (0..model.pulsars()).into_par_iter().map(without).collect::<Vec<Result<_>>>().into_iter().collect()
}
