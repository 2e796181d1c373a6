//! One cause, fitted to the surprises at each time when it may have begun.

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
/// What one pulsar pays in χ² for a search among onsets, beyond what a shared cause does: there are many pulsars.
const ALONE: f64 = 4.0;
/// The onsets tried in an epoch.
const ONSETS: f64 = 60.0;

/// What one pulsar says of a cause.
#[derive(Clone)]
pub(super) struct Witness {
    /// Its place among the forecasts.
    pub(super) place: usize,
    direction: Vector3<f64>,
    /// pᵀC⁻¹p and pᵀC⁻¹e, for each onset.
    sums: Vec<[f64; 2]>,
}

/// The normal equations of a cause. One with a single amplitude uses their first entries.
#[derive(Clone, Copy, Default)]
pub(super) struct Normal(Matrix3<f64>, Vector3<f64>);

/// A cause fitted at one onset.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    pub(super) chi_squared: f64,
    /// The amplitude, or the length of the three.
    pub(super) size_s: Estimate,
    pub(super) amplitudes_s: Vector3<f64>,
    /// Of the amplitudes. One with a single amplitude has only the first entry.
    pub(super) covariance_s2: Matrix3<f64>,
}

#[derive(Clone)]
pub(super) struct Evidence {
    pub(super) cause: Cause,
    pub(super) witnesses: Vec<Witness>,
    /// Each onset's MJD, and the days up to it that it stands for.
    onsets: Vec<[f64; 2]>,
}

impl Evidence {
    /// For a step at one time.
    pub(super) fn at(cause: &Cause, forecasts: &[Forecast], onset_mjd: f64) -> Self {
        Self::new(cause, forecasts, vec![[onset_mjd, 1.0]])
    }

    /// For a step at any time since the cells that the predictions rest on. One onset is the start of an epoch.
    pub(super) fn dated(cause: &Cause, forecasts: &[Forecast], (start_mjd, epoch_days): (f64, f64)) -> Self {
        let pitch_days = epoch_days / ONSETS;
        let touched = forecasts.iter().flat_map(|forecast| {
            forecast.kept().filter(|(_, cell)| cause.touches(&forecast.pulsar, &cell.channel))
        });
        let first = touched.fold(start_mjd, |first, (_, cell)| first.min(cell.mean.span[0]));
        let since = forecasts.iter().filter_map(|forecast| forecast.last_before(cause)).reduce(f64::max);
        let since = since.unwrap_or(start_mjd - epoch_days).min(start_mjd);
        let lowest = ((first.max(since + pitch_days) - start_mjd) / pitch_days).floor().min(0.0) as i64;
        let mut onsets: Vec<_> = (lowest..ONSETS as i64)
            .map(|place| [start_mjd + place as f64 * pitch_days, pitch_days])
            .collect();
        onsets[0][1] = pitch_days.max(onsets[0][0] - since);
        Self::new(cause, forecasts, onsets)
    }

    fn new(cause: &Cause, forecasts: &[Forecast], onsets: Vec<[f64; 2]>) -> Self {
        let witness = |(place, forecast): (usize, &Forecast)| {
            forecast.kept().find(|(_, cell)| cause.touches(&forecast.pulsar, &cell.channel))?;
            // Most onsets give the pattern of the one before.
            let (mut pattern, mut sums) = (vec![0.0; forecast.cells.len()], [0.0; 2]);
            let at = |&[onset, _]: &[f64; 2]| {
                let entries = pattern.iter_mut().zip(forecast.pattern(cause, onset));
                if entries.filter(|(old, new)| **old != *new).map(|(old, new)| *old = new).count() > 0 {
                    sums = forecast.weigh(&pattern);
                }
                sums
            };
            Some(Witness {
                place,
                direction: direction(cause, forecast),
                sums: onsets.iter().map(at).collect(),
            })
        };
        Self {
            cause: cause.clone(),
            witnesses: forecasts.iter().enumerate().filter_map(witness).collect(),
            onsets,
        }
    }

    pub(super) fn onset_mjd(&self, onset: usize) -> f64 {
        self.onsets[onset][0]
    }

    /// The MJD of the last onset that moves the same slices as this one.
    pub(super) fn latest_like(&self, onset: usize) -> f64 {
        let is_like = |later: &usize| self.witnesses.iter().all(|one| one.sums[*later] == one.sums[onset]);
        self.onset_mjd((onset..self.onsets.len()).take_while(is_like).last().unwrap_or(onset))
    }

    fn normal(&self, onset: usize) -> Normal {
        self.witnesses.iter().map(|witness| witness.normal(onset)).sum()
    }

    pub(super) fn fit(&self, onset: usize) -> Option<Fit> {
        self.normal(onset).solve(&self.cause)
    }

    fn fits(&self) -> impl Iterator<Item = (usize, Fit)> {
        (0..self.onsets.len()).filter_map(|onset| Some((onset, self.fit(onset)?)))
    }

    /// The best onset, which of equals is the earliest.
    pub(super) fn best(&self) -> Option<(usize, Fit)> {
        self.fits().reduce(|a, b| if b.1.chi_squared > a.1.chi_squared { b } else { a })
    }

    /// The χ² of a step at `start_mjd`, or else that of the likelihood averaged over the onsets, which pays for the
    /// search among them: whichever is greater.
    pub(super) fn strength(&self, start_mjd: f64) -> f64 {
        let each: Vec<_> =
            (0..self.onsets.len()).map(|onset| self.fit(onset).map_or(0.0, |fit| fit.chi_squared)).collect();
        let (best, all_days) =
            (each.iter().copied().fold(0.0, f64::max), self.onsets.iter().map(|[_, days]| days).sum::<f64>());
        let terms = each.iter().zip(&self.onsets).map(|(own, [_, days])| days * ((own - best) / 2.0).exp());
        let at_start =
            self.onsets.iter().position(|[mjd, _]| *mjd == start_mjd).map_or(0.0, |onset| each[onset]);
        let price = if self.witnesses.len() == 1 { ALONE } else { 0.0 };
        at_start.max(best + 2.0 * (terms.sum::<f64>() / all_days).ln() - price)
    }

    /// Whether it keeps 2σ, and its sign, whichever one pulsar is left out.
    pub(super) fn needs_no_one_pulsar(&self, onset: usize, fit: &Fit) -> bool {
        let all = self.normal(onset);
        self.witnesses
            .iter()
            .all(|witness| all.less(witness.normal(onset)).along(&self.cause, fit) >= WITHOUT_ONE)
    }

    /// The χ² per degree of freedom of the pulsars' own sizes about `fit`, or 1 where chance explains it.
    pub(super) fn misfit(&self, onset: usize, fit: &Fit) -> f64 {
        let sums = self.witnesses.iter().map(|witness| witness.sums[onset]);
        let own = sums.filter(|[information, _]| *information > 0.0).map(|[a, b]| b * b / a);
        let freedom = own.clone().count() as f64 - if self.cause == Cause::Ephemeris { 3.0 } else { 1.0 };
        let left = own.sum::<f64>() - fit.chi_squared;
        if freedom > 0.0 && left > freedom + BEYOND_CHANCE * (2.0 * freedom).sqrt() {
            left / freedom
        } else {
            1.0
        }
    }

    /// The size, averaged over the onsets by their likelihoods, and the MJDs between which it began.
    ///
    /// The amplitudes are those at the best onset.
    pub(super) fn size(&self) -> Option<(Fit, [f64; 2])> {
        let (onset, top) = self.best()?;
        let misfit = self.misfit(onset, &top);
        let (mut fits, best): (Vec<_>, _) = (self.fits().collect(), top.chi_squared / misfit);
        for (_, fit) in &mut fits {
            fit.chi_squared /= misfit;
            fit.size_s.error *= misfit.sqrt();
        }
        let likely = fits.iter().filter(|(_, fit)| fit.chi_squared >= best - AS_GOOD);
        let least_error = likely.map(|(_, fit)| fit.size_s.error).reduce(f64::min)?;
        fits.retain(|(_, fit)| fit.size_s.error <= VAGUE.sqrt() * least_error);

        let weight =
            |(onset, fit): &(usize, Fit)| self.onsets[*onset][1] * ((fit.chi_squared - best) / 2.0).exp();
        let total: f64 = fits.iter().map(weight).sum();
        let mean = |of: &dyn Fn(Estimate) -> f64| {
            fits.iter().map(|one| weight(one) * of(one.1.size_s)).sum::<f64>() / total
        };
        let value = mean(&|size| size.value);
        let error = mean(&|size| size.error.powi(2) + (size.value - value).powi(2)).sqrt();
        let reached = |share: f64| {
            let mut passed = 0.0;
            let (onset, _) = fits.iter().find(|one| {
                passed += weight(one);
                passed >= share * total
            })?;
            Some(self.onsets[*onset])
        };
        let ([first, days], [last, _]) = (reached(OUTSIDE)?, reached(1.0 - OUTSIDE)?);
        let pitch_days = self.onsets.last()?[1];
        Some((Fit { size_s: Estimate { value, error }, ..top }, [first - days, last + pitch_days]))
    }
}

/// How a pulsar sees the amplitudes of `cause`.
pub(super) fn direction(cause: &Cause, forecast: &Forecast) -> Vector3<f64> {
    if *cause == Cause::Ephemeris { forecast.direction.into() } else { Vector3::x() }
}

impl Witness {
    pub(super) fn normal(&self, onset: usize) -> Normal {
        Normal::new(self.direction, self.sums[onset])
    }

    /// What its χ² loses by a step of these amplitudes.
    pub(super) fn explained(&self, onset: usize, fit: &Fit) -> f64 {
        let (size_s, [information, projection]) = (self.direction.dot(&fit.amplitudes_s), self.sums[onset]);
        size_s * (2.0 * projection - size_s * information)
    }

    /// Its own size over the error of that.
    pub(super) fn sigma(&self, onset: usize) -> f64 {
        let [information, projection] = self.sums[onset];
        if information > 0.0 { projection / information.sqrt() } else { 0.0 }
    }
}

impl std::iter::Sum for Normal {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |all, own| Self(all.0 + own.0, all.1 + own.1))
    }
}

impl Normal {
    pub(super) fn new(direction: Vector3<f64>, [information, projection]: [f64; 2]) -> Self {
        Self(direction * direction.transpose() * information, direction * projection)
    }

    fn less(self, part: Self) -> Self {
        Self(self.0 - part.0, self.1 - part.1)
    }

    /// Its σ², if it has the sign of `fit`, and else none.
    pub(super) fn along(&self, cause: &Cause, fit: &Fit) -> f64 {
        let own = self.solve(cause).filter(|own| own.amplitudes_s.dot(&fit.amplitudes_s) > 0.0);
        own.map_or(0.0, |own| significance(cause, own.chi_squared))
    }

    pub(super) fn solve(&self, cause: &Cause) -> Option<Fit> {
        let Self(information, projection) = self;
        let (covariance_s2, along) = if *cause == Cause::Ephemeris {
            let scaled =
                Some(information / information.trace()).filter(|scaled| scaled.determinant() > FLAT)?;
            let covariance = scaled.try_inverse()? / information.trace();
            (covariance, (covariance * projection).try_normalize(0.0)?)
        } else {
            (Matrix3::from_diagonal(&(Vector3::x() / information[(0, 0)])), Vector3::x())
        };
        let (amplitudes_s, variance) = (covariance_s2 * projection, along.dot(&(covariance_s2 * along)));
        let fit = Fit {
            chi_squared: amplitudes_s.dot(projection),
            size_s: Estimate { value: amplitudes_s.dot(&along), error: variance.sqrt() },
            amplitudes_s,
            covariance_s2,
        };
        (variance > 0.0 && variance.is_finite() && fit.chi_squared.is_finite()).then_some(fit)
    }
}

/// A χ² of `cause` as a Gaussian's σ².
pub(super) fn significance(cause: &Cause, chi_squared: f64) -> f64 {
    if *cause == Cause::Ephemeris { sigma_squared_of_three(chi_squared) } else { chi_squared }
}
