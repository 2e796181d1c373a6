//! Whether the data bear out the noise model.

use std::ops::Add;

use faer::Mat;
use rayon::prelude::*;

use super::joint::{Joint, WhitenedPulsar};
use super::{BINARY_GAMMA, ChiSquared, Modes, Reduction, Statistics, linalg};
use crate::noise::PowerLaw;
use crate::{Name, Result};

/// The chance that a right model is rejected by any one of its tests.
const FALSE_ALARM: f64 = 1e-3;

/// A χ² must also be this factor from its expectation, for a pulsar and for the array. With tens of thousands
/// of TOAs no published model is exact, and a misfit below these moves an error bar by under a tenth.
const SLACK: [f64; 2] = [1.25, 1.2];

/// A pulsar timed for part of the span measures some sums of sines only through their leakage to far higher
/// frequencies. Those with less than this share of its best one's information count as fast.
const WELL_MEASURED: f64 = 1e-2;

/// The backgrounds that a model may lean on, as log₁₀A at γ = 13/3: none, and up to four times the measured one.
const BACKGROUNDS: [f64; 4] = [-14.6, -14.3, -14.0, -20.0];

/// A louder one, up to this, is told from red noise that every pulsar lacks only by correlations of this S/N.
const LOUDEST: f64 = -12.0;
const DETECTION: f64 = 5.0;

/// Where a model fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Band {
    /// On the sines and cosines that a background shares.
    Slow,
    /// In all else that the timing model leaves.
    Fast,
}

/// One test that a model failed.
#[derive(Clone, Debug)]
pub(crate) struct Misfit {
    /// `None` for the whole array.
    pub(crate) pulsar: Option<Name>,
    pub(crate) band: Band,
    pub(crate) chi_squared: ChiSquared,
}

/// The tests that the noise fails, worst first. `rests` holds each pulsar's χ² outside its statistics.
///
/// A clock error, an ephemeris error or a background is no fault of the noise: the first two are fitted as
/// `reduction` says, and the third may be `assumed`, any of [`BACKGROUNDS`], or one that the data detect.
pub(crate) fn misfits(
    pulsars: &[Statistics],
    rests: &[ChiSquared],
    reduction: &Reduction,
    assumed: PowerLaw,
) -> Result<Vec<Misfit>> {
    let turned = pulsars.par_iter().map(|pulsar| pulsar.best_first(reduction.pairs(), WELL_MEASURED));
    let (turned, strong): (Vec<_>, Vec<_>) = turned.unzip();
    let parts = |common| parts(&turned, &strong, reduction, common);
    let under = |common| -> Result<_> {
        let (slow, weak) = parts(common)?;
        let fast: Vec<_> = rests.iter().zip(weak).map(|(rest, weak)| *rest + weak).collect();
        Ok([rejected(pulsars, Band::Slow, &slow), rejected(pulsars, Band::Fast, &fast)].concat())
    };
    let background = |log10_amplitude| PowerLaw::new(log10_amplitude, BINARY_GAMMA);
    let mut found = under(assumed)?;
    for amplitude in BACKGROUNDS {
        if !found.is_empty() {
            found = in_both(found, &under(background(amplitude))?);
        }
    }
    let is_slow = |misfit: &Misfit| misfit.band == Band::Slow;
    if found
        .iter()
        .any(|misfit| is_slow(misfit) && misfit.pulsar.is_none() && misfit.chi_squared.sigma() > 0.0)
    {
        // The amplitude at which the array's slow χ² is what it should be, to 0.01.
        let (mut low, mut high) = (BACKGROUNDS[0], LOUDEST);
        for _ in 0..8 {
            let middle = f64::midpoint(low, high);
            let array = parts(background(middle))?.0.into_iter().fold(ChiSquared::default(), Add::add);
            *(if array.value > array.freedom { &mut low } else { &mut high }) = middle;
        }
        let (loud, left) = (background(high), under(background(high))?);
        let snr = || Modes::combine(&mut pulsars.to_vec(), reduction)?.optimal_statistic(loud);
        if !left.iter().any(is_slow) && snr().is_ok_and(|statistic| statistic.snr > DETECTION) {
            found = in_both(found, &left);
        }
    }
    Ok(worst_first(found))
}

/// Those of `misfits` whose test also fails, on the same side, among `others`.
fn in_both(mut misfits: Vec<Misfit>, others: &[Misfit]) -> Vec<Misfit> {
    misfits.retain(|misfit| {
        let same_test = |other: &&Misfit| (&other.pulsar, other.band) == (&misfit.pulsar, misfit.band);
        others
            .iter()
            .filter(same_test)
            .any(|other| other.chi_squared.sigma() * misfit.chi_squared.sigma() > 0.0)
    });
    misfits
}

/// As [`misfits`], for the tests that red noise has no part in.
pub(crate) fn fast_misfits(pulsars: &[Statistics], rests: &[ChiSquared]) -> Vec<Misfit> {
    worst_first(rejected(pulsars, Band::Fast, rests))
}

fn worst_first(mut misfits: Vec<Misfit>) -> Vec<Misfit> {
    misfits.sort_by(|a, b| b.chi_squared.sigma().abs().total_cmp(&a.chi_squared.sigma().abs()));
    misfits
}

fn rejected(pulsars: &[Statistics], band: Band, parts: &[ChiSquared]) -> Vec<Misfit> {
    // Two bands, of each pulsar and of the array. Beyond z a Gaussian's two tails hold under exp(−z²/2)/4 here.
    let tests = 2.0 * (pulsars.len() + 1) as f64;
    let threshold = (-2.0 * (4.0 * FALSE_ALARM / tests).ln()).sqrt();
    let array = parts.iter().copied().fold(ChiSquared::default(), Add::add);
    let each = pulsars.iter().zip(parts).map(|(pulsar, part)| (Some(pulsar.name.clone()), *part));
    let failed = each.chain([(None, array)]).filter(|(pulsar, part)| {
        let slack = SLACK[usize::from(pulsar.is_none())];
        part.sigma().abs() > threshold && (part.value / part.freedom).ln().abs() > slack.ln()
    });
    failed.map(|(pulsar, chi_squared)| Misfit { pulsar, band, chi_squared }).collect()
}

/// Each pulsar's share of what the joint fit of the nuisance leaves, with `common` counted as noise: in its
/// `strong` first rows, and in the others.
fn parts(
    pulsars: &[Statistics],
    strong: &[usize],
    reduction: &Reduction,
    common: PowerLaw,
) -> Result<(Vec<ChiSquared>, Vec<ChiSquared>)> {
    let reduction = Reduction { frequencies: reduction.pairs(), ..*reduction };
    let Joint { members, mut data, nuisance, .. } = Joint::whitened_for(common, pulsars, &reduction)?;
    nuisance.rotate(linalg::column_mut(&mut data));
    data[..nuisance.rank].fill(0.0);
    nuisance.unrotate(linalg::column_mut(&mut data));
    let mut q = Mat::identity(data.len(), nuisance.rank);
    linalg::in_panels(&mut q, &|panel| nuisance.unrotate(panel));
    let part = |rows: std::ops::Range<usize>| ChiSquared {
        value: data[rows.clone()].iter().map(|left| left * left).sum(),
        freedom: rows.len() as f64 - q.get(rows, ..).squared_norm_l2(),
    };
    let halves = members.iter().zip(strong).map(|(WhitenedPulsar { rows, .. }, strong)| {
        (part(rows.start..rows.start + strong), part(rows.start + strong..rows.end))
    });
    Ok(halves.unzip())
}
