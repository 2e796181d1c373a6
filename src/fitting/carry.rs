//! A draw of all the noise but the red, as the S, z and weight that an array's posterior needs.

use std::f64::consts::{LN_10, TAU};

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::problem::{Problem, TIMING_MODEL};
use super::system::Factor;
use crate::posterior::{Prior, log_sum};
use crate::{Result, linalg};

/// The red noise is the first process.
const RED: usize = 0;
/// As [`NEGLIGIBLE`](super::problem::NEGLIGIBLE), for statistics that are kept.
const NEGLIGIBLE: f64 = 1e-6;
/// The nodes of the quadrature over γ, and their distance in log₁₀A.
const GAMMAS: usize = 14;
const AMPLITUDE_STEP: f64 = 0.02;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DrawStatistics {
    /// S, column by column, and z.
    pub(crate) information: Vec<f64>,
    pub(crate) projection: Vec<f64>,
    /// −ln Z, where Z is exp m(D, S, z) integrated over the red noise's prior.
    pub(crate) log_weight: f64,
}

impl DrawStatistics {
    /// `gammas` holds all but a trace of the red noise's posterior.
    pub(super) fn new(problem: &Problem, point: &[f64], gammas: (f64, f64)) -> Result<Self> {
        let squared = squared(problem, point).ok_or_else(|| problem.too_extreme())?;
        let width = squared.nrows() - 1;
        let (information, projection) =
            (squared.get(..width, ..width), linalg::entries(squared.get(..width, width..)));
        let evidence =
            log_evidence(problem, information, &projection, gammas).ok_or_else(|| problem.too_extreme())?;
        Ok(Self { information: linalg::entries(information), projection, log_weight: -evidence })
    }
}

/// [F | r]ᵀP⁻¹[F | r], with F's phases counted from MJD 0.
///
/// Taking the other columns out of the Gram matrix could leave a weak pulsar's S far from positive. So they are fitted
/// to each column of [F | r] instead, and the squares of what is left are summed: the fit's error counts only squared.
fn squared(problem: &Problem, point: &[f64]) -> Option<Mat<f64>> {
    let (columns, residuals_s) = (&problem.columns, problem.undelayed_s(point));
    let (system, white) = problem.system(point, &residuals_s);
    let (red, others) = (
        &columns.processes[RED],
        problem.variances(&Vec::from_iter(RED + 1..problem.processes.len()), point),
    );
    let (timing, rest) = system.eliminate(&[TIMING_MODEL], NEGLIGIBLE)?;
    let factor = Factor(vec![timing, rest.eliminate(&others, NEGLIGIBLE)?.0]);
    let wanted: Vec<_> = red.columns.clone().chain([columns.len()]).collect();
    let crossed =
        Mat::from_fn(columns.len(), wanted.len(), |i, j| system.gram[(i.max(wanted[j]), i.min(wanted[j]))]);
    let mut coefficients = -factor.coefficients(factor.whiten(crossed).as_ref());
    red.columns.clone().enumerate().for_each(|(j, column)| coefficients[(column, j)] = 1.0);
    let mut left = columns.apply(coefficients.as_ref());
    left.chunks_exact_mut(wanted.len())
        .zip(&residuals_s)
        .for_each(|(row, residual_s)| row[wanted.len() - 1] += residual_s);
    let weighted = white.solve(&left);
    let [left, weighted] =
        [&left, &weighted].map(|rows| MatRef::from_column_major_slice(rows, wanted.len(), residuals_s.len()));
    let mut out = linalg::product(left, weighted.transpose());
    for prior in &others {
        let scales: Vec<_> =
            prior.each_s2.iter().flatten().map(|variance_s2| variance_s2.sqrt().recip()).collect();
        out += linalg::gram(
            linalg::scaled(coefficients.subrows(prior.first, scales.len()).transpose(), &scales).as_ref(),
        );
    }
    let mut turn = Mat::identity(wanted.len(), wanted.len());
    for pair in 0..red.grid.pairs.len() {
        let (sin, cos) =
            (TAU * ((pair + 1) as f64 * columns.middle.seconds() / red.grid.span_s).fract()).sin_cos();
        turn.submatrix_mut(2 * pair, 2 * pair, 2, 2).copy_from(faer::mat![[cos, -sin], [sin, cos]]);
    }
    let out = linalg::product(turn.transpose(), linalg::product(out.as_ref(), turn.as_ref()).as_ref());
    Some(Mat::from_fn(wanted.len(), wanted.len(), |i, j| 0.5 * (out[(i, j)] + out[(j, i)])))
        .filter(|out| out.is_all_finite())
}

/// The middles of `count` even steps across `prior`, or its one value.
fn nodes(prior: Prior, count: usize) -> impl Iterator<Item = f64> {
    let count = if prior.is_fixed() { 1 } else { count };
    (0..count).map(move |step| prior.across((step as f64 + 0.5) / count as f64))
}

/// ln Z, less a constant of the pulsar's. At each γ, one tridiagonal form of Φ^½SΦ^½ serves every amplitude.
fn log_evidence(
    problem: &Problem,
    information: MatRef<f64>,
    projection: &[f64],
    (low, high): (f64, f64),
) -> Option<f64> {
    let [of_amplitude, of_gamma] =
        [0, 1].map(|which| problem.parameters.prior(problem.law(RED).start + which));
    let steps = ((of_amplitude.high - of_amplitude.low) / AMPLITUDE_STEP).ceil().max(20.0) as usize;
    let mut values = Vec::new();
    for gamma in nodes(Prior { low, high, ..of_gamma }, GAMMAS) {
        let sizes: Vec<_> =
            problem.spectrum_s2(RED, &[of_amplitude.high, gamma]).flat_map(|phi| [phi.sqrt(); 2]).collect();
        // With the data first, the reflections turn them into the first direction.
        let entry = |j: usize, k: usize| match (j.max(k).checked_sub(1), j.min(k).checked_sub(1)) {
            (Some(j), Some(k)) => information[(j, k)] * sizes[j] * sizes[k],
            (Some(j), None) => projection[j] * sizes[j],
            _ => 0.0,
        };
        let (diagonal, beside) = linalg::tridiagonal(Mat::from_fn(sizes.len() + 1, sizes.len() + 1, entry));
        for amplitude in nodes(of_amplitude, steps) {
            let scale = (2.0 * LN_10 * (amplitude - of_amplitude.high)).exp();
            let (mut pivot, mut product, mut log_determinant) = (f64::INFINITY, 1.0, 0.0);
            for j in (1..diagonal.len()).rev() {
                pivot = (1.0 + scale * diagonal[j] - (scale * beside.get(j).unwrap_or(&0.0)).powi(2) / pivot)
                    .max(1.0);
                product *= pivot;
                if product > 1e200 || j == 1 {
                    log_determinant += std::mem::replace(&mut product, 1.0).ln();
                }
            }
            values.push(
                0.5 * (scale * beside[0].powi(2) / pivot - log_determinant)
                    + of_amplitude.slope() * amplitude,
            );
        }
    }
    Some(log_sum(values.iter().copied())).filter(|value| value.is_finite())
}
