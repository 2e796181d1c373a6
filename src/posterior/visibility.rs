//! Whether a process is found in the data, or only limited by them.

use faer::Mat;
use rayon::prelude::*;

use super::batch::{Absorbed, packed};
use super::model::{precision, too_extreme};
use super::{Draws, Model, Origin, Point, SpectralShape};
use crate::spectral::BINARY_GAMMA;
use crate::{Result, linalg, word_enum};

/// A process is too weak to see where its power would give an S/N under this.
const WEAK_SNR: f64 = 1.0;
/// It is found if the posterior has less than this share there, and the prior more than that.
const RULED_OUT: f64 = 0.01;
const ALLOWED: f64 = 0.1;
/// How many points stand for the other processes, for the prior, and for the posterior.
const POINTS: [usize; 3] = [16, 200, 2000];

word_enum! {
    /// What the data say of whether a process is there.
    pub enum Finding as "finding" {
        /// It may be too weak to see, so that its amplitude is only a limit.
        #[default]
        Limit = "limit",
        /// It is not too weak to see, though its prior allows that.
        Found = "found",
        /// Its prior hardly allows it to be too weak to see.
        Assumed = "assumed",
    }
}

/// The findings on each process.
#[derive(Clone, Debug)]
pub(crate) struct Visibility {
    pub(crate) background: Finding,
    /// For a free spectrum, at each frequency.
    pub(crate) frequencies: Vec<Finding>,
    /// For each pulsar, where that was asked for.
    pub(crate) red_noise: Vec<Finding>,
}

/// For each pulsar, the matrix M over `pairs` for which φᵀMφ is the squared S/N of a further process's power.
fn sensitivities(absorbed: &Absorbed, pairs: usize) -> Vec<Mat<f64>> {
    let of = |pulsar: usize| {
        let square = |j, k| absorbed.information[(pulsar, packed(j, k))].powi(2);
        Mat::from_fn(pairs, pairs, |f, g| {
            (0..4).map(|n| square(2 * f + n / 2, 2 * g + n % 2)).sum::<f64>() / 2.0
        })
    };
    (0..absorbed.information.nrows()).map(of).collect()
}

fn snr(sensitivity: &Mat<f64>, phi_s2: &[f64]) -> f64 {
    linalg::dot(&linalg::apply(sensitivity.as_ref(), phi_s2), phi_s2).sqrt()
}

fn summed(each: &[Mat<f64>]) -> Mat<f64> {
    each[1..].iter().fold(each[0].clone(), |sum, one| sum + one)
}

/// The mean `sensitivities` over some of `draws`, beside the other process whose D⁻¹ is `given` at a point.
fn mean_sensitivities(
    model: &Model,
    draws: &Draws,
    pairs: usize,
    given: impl Fn(&Point) -> Mat<f64> + Sync,
) -> Result<Vec<Mat<f64>>> {
    let (points, mut means) = (draws.points(POINTS[0]), vec![Mat::zeros(pairs, pairs); model.pulsars()]);
    for some in points.chunks(4) {
        let each = some
            .par_iter()
            .map(|point| Some(sensitivities(&model.pulsars_at(point).absorb(&given(point))?, pairs)));
        for own in each.collect::<Option<Vec<_>>>().ok_or_else(too_extreme)? {
            means.iter_mut().zip(own).for_each(|(mean, one)| *mean += one / points.len() as f64);
        }
    }
    Ok(means)
}

impl Visibility {
    pub(crate) fn new(model: &Model, draws: &Draws, with_red_noise: bool) -> Result<Self> {
        let (points, places) = (draws.points(POINTS[2]), Vec::from_iter(model.places(Origin::Background)));
        let red_noise = if with_red_noise { of_red_noise(model, draws)? } else { Vec::new() };
        let red_alone = |point: &Point| precision(model.red_s2(&point.values).as_ref(), &[], 0.0);
        let sensitivity = summed(&mean_sensitivities(model, draws, model.frequencies(), red_alone)?);
        if model.options.spectrum != SpectralShape::Free {
            let background = finding(model, &points, &places, &|values| {
                Ok(snr(&sensitivity, &model.background_s2(values)?))
            })?;
            return Ok(Self { background, frequencies: Vec::new(), red_noise });
        }
        let of_frequency = |(pair, place): (usize, &usize)| {
            finding(model, &points, &[*place], &|rho| {
                Ok(100f64.powf(rho[0]) * sensitivity[(pair, pair)].sqrt())
            })
        };
        let frequencies = places.iter().enumerate().map(of_frequency).collect::<Result<Vec<_>>>()?;
        let background = [Finding::Found, Finding::Assumed].into_iter().find(|one| frequencies.contains(one));
        Ok(Self { background: background.unwrap_or_default(), frequencies, red_noise })
    }
}

fn of_red_noise(model: &Model, draws: &Draws) -> Result<Vec<Finding>> {
    let (points, pairs) = (draws.points(POINTS[2] / 2), model.statistics.components());
    let faintest = Mat::full(model.pulsars(), pairs, 1e-30);
    let each = mean_sensitivities(model, draws, pairs, |point| {
        precision(faintest.as_ref(), &point.background_s2, 1.0)
    })?;
    let judge = |(places, sensitivity): (&[usize; 2], &Mat<f64>)| {
        let spectrum_s2 = |law: &[f64]| Vec::from_iter(model.data.frequencies.power_law_s2([law[0], law[1]]));
        finding(model, &points, places, &|law| Ok(snr(sensitivity, &spectrum_s2(law))))
    };
    model.red.par_iter().zip(&each).map(judge).collect()
}

/// `snr` is given the values at `places`. Priors that are flat in an amplitude are reweighted to flat in its logarithm.
fn finding(
    model: &Model,
    points: &[&Point],
    places: &[usize],
    snr: &dyn Fn(&[f64]) -> Result<f64>,
) -> Result<Finding> {
    let (mut weak, mut all) = (0.0, 0.0);
    for point in points {
        let values: Vec<_> = places.iter().map(|place| point.values[*place]).collect();
        let priors = places.iter().map(|place| model.parameters.all[*place].prior);
        let weight =
            priors.zip(&values).map(|(prior, value)| prior.slope() * (prior.high - value)).sum::<f64>().exp();
        (weak, all) = (weak + weight * f64::from(snr(&values)? < WEAK_SNR), all + weight);
    }
    if weak >= RULED_OUT * all {
        return Ok(Finding::Limit);
    }
    let mut allowed = 0.0;
    for number in 0..POINTS[1] {
        allowed += f64::from(snr(&model.parameters.scattered(places.iter().copied(), number))? < WEAK_SNR);
    }
    Ok(if allowed > ALLOWED * POINTS[1] as f64 { Finding::Found } else { Finding::Assumed })
}

impl Model {
    /// The S/N that the background's power would have on the pairs above its own, in the pulsars alone. A free
    /// spectrum goes on as a background of binaries does, and any other as it ends. Where there are no such pairs,
    /// the last stands for the next.
    pub(crate) fn snr_beyond(&self, point: &Point) -> Result<f64> {
        let (last, pairs) = (self.frequencies() - 1, self.statistics.components());
        let (phi_s2, logs) = (&point.background_s2, &self.data.frequencies.logs);
        let gamma = match last.checked_sub(1).filter(|_| self.options.spectrum != SpectralShape::Free) {
            Some(before) => (phi_s2[before] / phi_s2[last]).ln() / (logs[last] - logs[before]),
            None => self.parameters.place("gw_gamma").map_or(BINARY_GAMMA, |place| point.values[place]),
        };
        let beyond = |pair: usize| {
            f64::from(pair >= self.frequencies().min(pairs - 1))
                * phi_s2[last]
                * (gamma * (logs[last] - logs[pair])).exp()
        };
        let sensitivity = summed(&sensitivities(&self.absorb(point, 1.0)?, pairs));
        Ok(snr(&sensitivity, &(0..pairs).map(beyond).collect::<Vec<_>>()))
    }
}
