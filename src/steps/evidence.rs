//! Each cause, fitted to the surprises.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix3, Vector3};

use super::Cause;
use super::forecast::Forecast;
use super::tails::sigma_squared_of_three;
use crate::coupling::Estimate;

/// What a cause shared by pulsars must keep, in σ², whichever one is left out.
const WITHOUT_ONE: f64 = 4.0;
/// Causes, or onsets, within this of the best in σ² cannot be told from it.
pub(super) const AS_GOOD: f64 = 6.0;
/// Directions whose normal matrix has a determinant under this share of its trace cubed lie in one plane.
const FLAT: f64 = 1e-12;
/// An onset that leaves this many times the least variance has too few TOAs after it to give a size.
const VAGUE: f64 = 9.0;
/// A χ² this many of its standard deviations above its mean is no chance.
const BEYOND_CHANCE: f64 = 3.0;
/// The share of the probability that the dates of an onset leave out, on each side.
const OUTSIDE: f64 = 0.025;

/// What one pulsar says of a cause: pᵀC⁻¹p and pᵀC⁻¹e, for each onset.
struct Witness {
    direction: Vector3<f64>,
    sums: Vec<[f64; 2]>,
}

/// The normal equations of a cause. One with a single amplitude uses their first entries.
#[derive(Clone, Copy, Default)]
struct Normal(Matrix3<f64>, Vector3<f64>);

/// A cause fitted at one onset.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    chi_squared: f64,
    /// The amplitude, or the length of the three.
    pub(super) size_s: Estimate,
    pub(super) amplitudes_s: Vector3<f64>,
}

/// A cause that counts, at its best onset.
pub(super) struct Suspect<'a> {
    pub(super) cause: &'a Cause,
    pub(super) sigma_squared: f64,
    pub(super) fit: Fit,
}

/// The witnesses of each cause, the widest kinds first.
pub(super) struct Evidence {
    onsets: usize,
    causes: BTreeMap<Cause, Vec<Witness>>,
}

impl Evidence {
    /// For steps that begin at each of `onsets_mjd`.
    pub(super) fn new(forecasts: &[Forecast], onsets_mjd: &[f64]) -> Self {
        let mut causes: BTreeMap<Cause, Vec<Witness>> = BTreeMap::new();
        for forecast in forecasts {
            let mut note =
                |cause, direction, sums| causes.entry(cause).or_default().push(Witness { direction, sums });
            let whole = weigh(forecast, &Cause::Clock, onsets_mjd);
            let channels = forecast.cells.iter().flat_map(|cell| Cause::of(&cell.channel));
            for cause in channels.collect::<BTreeSet<_>>() {
                let sums = weigh(forecast, &cause, onsets_mjd);
                note(cause, Vector3::x(), sums);
            }
            note(Cause::Clock, Vector3::x(), whole.clone());
            note(Cause::Ephemeris, forecast.direction.into(), whole.clone());
            note(Cause::Pulsar(forecast.pulsar.clone()), Vector3::x(), whole);
        }
        Self { onsets: onsets_mjd.len(), causes }
    }

    /// The fit of `cause` at each onset.
    pub(super) fn fits<'a>(&'a self, cause: &'a Cause) -> impl Iterator<Item = Option<Fit>> + 'a {
        let witnesses = self.causes.get(cause).map_or(&[][..], Vec::as_slice);
        (0..self.onsets).map(move |onset| Normal::of(witnesses, onset).solve(cause))
    }

    /// The σ² of `cause` at its best onset, whether it counts or not.
    pub(super) fn at_best(&self, cause: &Cause) -> f64 {
        significance(cause, self.fits(cause).flatten().map(|fit| fit.chi_squared).fold(0.0, f64::max))
    }

    /// The σ² of its likelihood averaged over the onsets, which pays for the search among them.
    pub(super) fn undated(&self, cause: &Cause) -> f64 {
        let each: Vec<_> = self.fits(cause).map(|fit| fit.map_or(0.0, |fit| fit.chi_squared)).collect();
        let best = each.iter().copied().fold(0.0, f64::max);
        let total: f64 = each.iter().map(|chi_squared| ((chi_squared - best) / 2.0).exp()).sum();
        significance(cause, best + 2.0 * (total / self.onsets as f64).ln())
    }

    /// The causes that count and pass `least` in σ², the best first. Of equals the widest comes first.
    pub(super) fn suspects(&self, least: f64) -> Vec<Suspect<'_>> {
        let suspect = |(cause, witnesses): (_, &Vec<Witness>)| {
            let fits = self.fits(cause).enumerate().filter_map(|(onset, fit)| Some((onset, fit?)));
            let (onset, fit) = fits.reduce(|a, b| if b.1.chi_squared > a.1.chi_squared { b } else { a })?;
            let sigma_squared = (fit.chi_squared >= least).then(|| significance(cause, fit.chi_squared))?;
            let all = Normal::of(witnesses, onset);
            let survives = |witness: &Witness| {
                let own = witness.normal(onset);
                Normal(all.0 - own.0, all.1 - own.1).solve(cause).is_some_and(|rest| {
                    rest.amplitudes_s.dot(&fit.amplitudes_s) > 0.0
                        && significance(cause, rest.chi_squared) >= WITHOUT_ONE
                })
            };
            let counts = || matches!(cause, Cause::Pulsar(_)) || witnesses.iter().all(survives);
            (sigma_squared >= least && counts()).then_some(Suspect { cause, sigma_squared, fit })
        };
        let mut suspects: Vec<_> = self.causes.iter().filter_map(suspect).collect();
        suspects.sort_by(|a, b| b.sigma_squared.total_cmp(&a.sigma_squared));
        suspects
    }

    /// The χ² per degree of freedom of the pulsars' own sizes about `fit`, or 1 where chance explains it.
    ///
    /// It is large where they did not all step alike, as when two steps coincide.
    fn misfit(&self, cause: &Cause, onset: usize, fit: &Fit) -> f64 {
        let sums = self.causes[cause].iter().map(|witness| witness.sums[onset]);
        let own = sums.filter(|[information, _]| *information > 0.0).map(|[a, b]| b * b / a);
        let freedom = own.clone().count() as f64 - if *cause == Cause::Ephemeris { 3.0 } else { 1.0 };
        let left = own.sum::<f64>() - fit.chi_squared;
        if freedom > 0.0 && left > freedom + BEYOND_CHANCE * (2.0 * freedom).sqrt() {
            left / freedom
        } else {
            1.0
        }
    }

    /// The size of `cause`, averaged over the onsets by their likelihoods, and the first and last likely onset.
    ///
    /// The amplitudes are those at the best onset.
    pub(super) fn size(&self, cause: &Cause) -> Option<(Fit, [usize; 2])> {
        let mut fits: Vec<_> =
            self.fits(cause).enumerate().filter_map(|(onset, fit)| Some((onset, fit?))).collect();
        let &(onset, top) = fits.iter().max_by(|a, b| a.1.chi_squared.total_cmp(&b.1.chi_squared))?;
        let misfit = self.misfit(cause, onset, &top);
        let best = top.chi_squared / misfit;
        for (_, fit) in &mut fits {
            fit.chi_squared /= misfit;
            fit.size_s.error *= misfit.sqrt();
        }
        let likely = fits.iter().filter(|(_, fit)| fit.chi_squared >= best - AS_GOOD);
        let least_error = likely.map(|(_, fit)| fit.size_s.error).reduce(f64::min)?;
        fits.retain(|(_, fit)| fit.size_s.error <= VAGUE.sqrt() * least_error);
        let weights: Vec<_> = fits.iter().map(|(_, fit)| ((fit.chi_squared - best) / 2.0).exp()).collect();
        let total: f64 = weights.iter().sum();
        let mean = |of: &dyn Fn(Estimate) -> f64| {
            fits.iter().zip(&weights).map(|((_, fit), weight)| weight * of(fit.size_s)).sum::<f64>() / total
        };
        let value = mean(&|size| size.value);
        let error = mean(&|size| size.error.powi(2) + (size.value - value).powi(2)).sqrt();
        let onset_at = |share: f64| {
            let mut passed = 0.0;
            let place = weights.iter().position(|weight| {
                passed += weight;
                passed >= share * total
            });
            Some(fits[place?].0)
        };
        Some((
            Fit { size_s: Estimate { value, error }, ..top },
            [onset_at(OUTSIDE)?, onset_at(1.0 - OUTSIDE)?],
        ))
    }
}

/// What one pulsar says of `cause` at each onset. Most onsets give the pattern of the one before.
fn weigh(forecast: &Forecast, cause: &Cause, onsets_mjd: &[f64]) -> Vec<[f64; 2]> {
    let touched: Vec<_> =
        forecast.cells.iter().map(|cell| cause.touches(&forecast.pulsar, &cell.channel)).collect();
    let (mut pattern, mut sums) = (vec![0.0; touched.len()], [0.0; 2]);
    let at = |&onset: &f64| {
        let mut moved = false;
        for ((entry, cell), &touched) in pattern.iter_mut().zip(&forecast.cells).zip(&touched) {
            let share = if touched { cell.mean.share_after(onset) } else { 0.0 };
            moved |= std::mem::replace(entry, share) != share;
        }
        if moved {
            sums = forecast.weigh(&pattern);
        }
        sums
    };
    onsets_mjd.iter().map(at).collect()
}

impl Witness {
    fn normal(&self, onset: usize) -> Normal {
        let [information, projection] = self.sums[onset];
        Normal(self.direction * self.direction.transpose() * information, self.direction * projection)
    }
}

impl Normal {
    fn of(witnesses: &[Witness], onset: usize) -> Self {
        let each = witnesses.iter().map(|witness| witness.normal(onset));
        each.fold(Self::default(), |all, own| Self(all.0 + own.0, all.1 + own.1))
    }

    fn solve(&self, cause: &Cause) -> Option<Fit> {
        let Self(information, projection) = self;
        let (amplitudes_s, value, variance) = if *cause == Cause::Ephemeris {
            let scaled =
                Some(information / information.trace()).filter(|scaled| scaled.determinant() > FLAT)?;
            let covariance = scaled.try_inverse()? / information.trace();
            let vector = covariance * projection;
            let along = vector.try_normalize(0.0)?;
            (vector, vector.norm(), along.dot(&(covariance * along)))
        } else {
            let variance = information[(0, 0)].recip();
            (projection * variance, projection.x * variance, variance)
        };
        let fit = Fit {
            chi_squared: amplitudes_s.dot(projection),
            size_s: Estimate { value, error: variance.sqrt() },
            amplitudes_s,
        };
        (variance > 0.0 && variance.is_finite() && fit.chi_squared.is_finite()).then_some(fit)
    }
}

/// A χ² of `cause` as a Gaussian's σ².
fn significance(cause: &Cause, chi_squared: f64) -> f64 {
    if *cause == Cause::Ephemeris { sigma_squared_of_three(chi_squared) } else { chi_squared }
}
