//! The joint fit of timing models, chromatic noise, and clock and ephemeris errors.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use rayon::prelude::*;

use super::joint::Joint;
use super::linalg::{self, Qr};
use super::pulsar::Compressed;
use super::{Frame, Measuring, Reduction};
use crate::Result;
use crate::coupling::{Estimate, LIGHT_SPEED_M_S, Null};
use crate::noise::{Grid, NoiseModel};
use crate::time::{Mjd, YEAR_DAYS};
use crate::timing::{Series, extent, span_s};

/// The fitted nuisance harmonics, as functions of time.
pub(crate) struct Nuisance {
    /// The first and last TOAs.
    pub(crate) extent: (Mjd, Mjd),
    null: Null,
    pairs: usize,
    span_s: f64,
    /// By harmonic, and then by column of F.
    coefficients_s: Vec<f64>,
    /// A square root of their covariance.
    root_s: Mat<f64>,
}

/// Subtracts the joint fit from every residual. Gives the nuisance.
pub(crate) fn refit(series: &mut [Series], noise: &[NoiseModel], reduction: &Reduction) -> Result<Nuisance> {
    let (harmonics, span_s, pairs) = (reduction.check()?, span_s(series)?, reduction.pairs());
    let frame = Frame { span_s, pairs, keep_red: false };
    let fit_one = |(series, noise)| {
        let measuring = Measuring::of(series, noise, frame, Compressed::new(series, noise, frame)?);
        Ok((measuring.finish(series, |_| false).statistics, measuring))
    };
    let fitted: Vec<Result<_>> = series.par_iter().zip(noise).with_max_len(1).map(fit_one).collect();
    let (statistics, fits): (Vec<_>, Vec<_>) = fitted.into_iter().collect::<Result<_>>()?;

    let mut joint = Joint::new(&statistics, reduction)?;
    let (r, count) = (joint.nuisance.r(), joint.nuisance.rank);
    joint.nuisance.rotate(linalg::column_mut(&mut joint.data));
    let mut root_s = Mat::identity(count, count);
    linalg::solve_upper(r.as_ref(), root_s.as_mut());
    let coefficients_s = linalg::apply(root_s.as_ref(), &joint.data[..count]);

    let by_harmonic = faer::MatRef::from_column_major_slice(&coefficients_s, 2 * pairs, harmonics.nuisance());
    let clean = |place: usize| {
        let seen_s = linalg::apply(by_harmonic, &joint.members[place].y[..harmonics.nuisance()]);
        fits[place].compressed().cleaned((&series[place], &noise[place], frame), &seen_s, &joint.fiducial_s)
    };
    let cleaned: Vec<_> = (0..series.len()).into_par_iter().map(clean).collect();
    for (series, cleaned) in series.iter_mut().zip(cleaned) {
        series.toas.iter_mut().zip(cleaned?).for_each(|(toa, residual_s)| toa.residual_s = residual_s);
    }
    Ok(Nuisance { extent: extent(series)?, null: reduction.null, pairs, span_s, coefficients_s, root_s })
}

impl Nuisance {
    /// The clock error in seconds, and the ephemeris error along x, y and z in metres, where they were fitted.
    ///
    /// Each is less its least-squares fit, over `times`, by what timing models absorb.
    pub(crate) fn at(&self, times: &[Mjd]) -> [Option<Vec<Estimate>>; 4] {
        let (width, waves) = (2 * self.pairs, visible_waves(times, self.pairs, self.span_s));
        let dipole_m = LIGHT_SPEED_M_S * (3.0 / (4.0 * PI)).sqrt();
        [(0, (4.0 * PI).sqrt().recip()), (3, dipole_m), (1, dipole_m), (2, dipole_m)].map(
            |(harmonic, unit)| {
                let first = width * self.null.indices().iter().position(|&index| index == harmonic)?;
                let values = linalg::apply(waves.as_ref(), &self.coefficients_s[first..first + width]);
                let root = linalg::product(self.root_s.subrows(first, width).transpose(), waves.transpose());
                let estimates = values.iter().zip(root.col_iter());
                Some(
                    estimates
                        .map(|(value, root)| Estimate { value: unit * value, error: unit * root.norm_l2() })
                        .collect(),
                )
            },
        )
    }
}

/// F at `times`, less its least-squares fit by what timing models absorb.
pub(crate) fn visible_waves(times: &[Mjd], pairs: usize, span_s: f64) -> Mat<f64> {
    let mut waves = Mat::zeros(times.len(), 2 * pairs);
    Grid::harmonics(span_s, pairs).fill(times.iter().map(|mjd| (mjd.seconds(), 1.0)), waves.as_mut());
    let absorbed = Qr::new(absorbed(times));
    absorbed.rotate(waves.as_mut());
    waves.subrows_mut(0, absorbed.rank).fill(0.0);
    absorbed.unrotate(waves.as_mut());
    waves
}

/// A quadratic, for spin; and a yearly sinusoid whose amplitude drifts, for position and proper motion.
fn absorbed(times: &[Mjd]) -> Mat<f64> {
    Mat::from_fn(times.len(), 7, |row, column| {
        let years = times[row].days_since(times[times.len() / 2]) / YEAR_DAYS;
        let (sin, cos) = (TAU * years).sin_cos();
        [1.0, years, years * years, sin, cos, years * sin, years * cos][column]
    })
}
