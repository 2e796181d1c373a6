//! The matched filter for dips: sudden early arrivals that decay exponentially.

use faer::Mat;

use super::outliers::{self, LISTED_SIGMA};
use super::problem::{NEGLIGIBLE, Problem, Solved};
use super::vectors::{add_scaled, dot};
use crate::Result;
use crate::noise::{Delay, Shape, dispersion};
use crate::time::DAY_S;

/// The S/N that a dip must pass, beside the noise that is fitted with it; and the gain in χ² for which one is tried.
const THRESHOLD: f64 = 6.0;
const SUSPECT: f64 = 16.0;
/// Noise that was fitted without a dip has grown to hide it. So dips are also sought with its log₁₀A this much lower.
const QUIETER: [f64; 2] = [0.0, 0.35];
/// A dip lasts: it keeps this S/N without its strongest day, which alone might be outliers.
const LASTING: f64 = 3.0;
const DECAYS_DAYS: [f64; 3] = [12.0, 40.0, 130.0];
const INDICES: [f64; 3] = [0.0, 2.0, 4.0];
/// The most dates that are tried.
const DATES: usize = 600;

/// A template that starts at one observation.
#[derive(Clone, Copy)]
struct Match {
    /// In χ².
    gain: f64,
    size_s: f64,
    observation: usize,
    decay_days: f64,
    index: f64,
}

/// Whether the last of the terms, a dip that is on trial, passes at `point`.
pub(super) fn is_confirmed(problem: &Problem, solved: &Solved, point: &[f64]) -> bool {
    let mut delays_s = problem.delay_s(problem.model.terms.len() - 1, point);
    let snr = |delays_s: &[f64]| solved.project(&problem.columns, delays_s).1.sqrt();
    let (whole, weight) = (snr(&delays_s), |row: &usize| delays_s[*row].powi(2) * solved.white.weights[*row]);
    let strongest = problem.toas
        [(0..delays_s.len()).max_by(|a, b| weight(a).total_cmp(&weight(b))).unwrap_or_default()]
    .mjd;
    let that_day =
        delays_s.iter_mut().zip(&problem.toas).filter(|(_, toa)| toa.mjd.days_since(strongest).abs() < 0.5);
    that_day.for_each(|(delay_s, _)| *delay_s = 0.0);
    whole > THRESHOLD && snr(&delays_s) > LASTING
}

/// The strongest dip that the noise at `point` leaves, if it is worth a trial.
pub(super) fn find(problem: &Problem, point: &[f64]) -> Result<Option<Delay>> {
    let times_s = &problem.columns.times_s;
    let (mut starts, least_s) = (vec![0], (problem.series.span_s() / DATES as f64).max(DAY_S));
    // A date after a gap comes first, since that is where a dip would first be seen.
    for place in 1..times_s.len() {
        if times_s[place] - times_s[place - 1] > 0.5 * least_s
            || times_s[place] - times_s[starts[starts.len() - 1]] > least_s
        {
            starts.push(place);
        }
    }
    let is_chromatic = problem.model.terms.iter().any(|term| term.needs_frequency());
    // Each outlier is put where the other TOAs would have it.
    let (mut residuals_s, mut best, mut first) = (problem.undelayed_s(point), None::<Match>, None);
    for (row, outlier) in
        outliers::worst_of_each_day(outliers::find(problem, &problem.solve(point, NEGLIGIBLE)?, LISTED_SIGMA))
    {
        residuals_s[row] -= outlier.offset_s;
    }
    for lowering in QUIETER {
        let mut point = point.to_vec();
        let rivals = problem
            .processes
            .iter()
            .filter(|term| problem.model.terms[**term].needs_frequency() == is_chromatic);
        rivals.for_each(|term| point[problem.parameters.of_term[*term].start] -= lowering);
        let solved = problem.solve_for(&point, residuals_s.clone(), NEGLIGIBLE)?;
        let loss = 2.0 * (*first.get_or_insert(solved.log_likelihood) - solved.log_likelihood);
        let indices = INDICES.iter().take(if is_chromatic { INDICES.len() } else { 1 });
        let matches = indices
            .flat_map(|index| scan(problem, &solved, &starts, *index))
            .map(|one| Match { gain: one.gain - loss, ..one });
        best = matches
            .filter(|one| one.size_s > 0.0 && one.gain > SUSPECT)
            .chain(best)
            .max_by(|a, b| a.gain.total_cmp(&b.gain));
    }
    Ok(best.map(|best| {
        let mjd = problem.toas[problem.observations.all[best.observation].rows.start].mjd.days() - 0.01;
        let shape = Shape::Dip { mjd, log10_tau_days: best.decay_days.log10() };
        // An index of exactly zero would stay there.
        let index = if is_chromatic { best.index.max(0.1) } else { 0.0 };
        Delay::Shaped { shape, log10_amplitude_s: best.size_s.log10(), sign: -1.0, index }
    }))
}

/// Every decay from each of `starts`. Going back in time, a template's sums are the last's, decayed, plus one observation's.
fn scan(problem: &Problem, solved: &Solved, starts: &[usize], index: f64) -> Vec<Match> {
    let (columns, width) = (&problem.columns, problem.columns.len());
    let shape: Vec<_> = problem.toas.iter().map(|toa| -dispersion(toa.freq_mhz, index)).collect();
    let weighted = solved.white.solve(&shape);
    // For each decay: TᵀN⁻¹s, sᵀN⁻¹s and sᵀN⁻¹r.
    let mut running = DECAYS_DAYS.map(|_| (vec![0.0; width], 0.0, 0.0));
    let (mut crossed, mut found) = (Mat::zeros(width, DECAYS_DAYS.len() * starts.len()), Vec::new());
    let (mut own, mut wanted) = (vec![0.0; width], starts.iter().rev().peekable());
    for (place, observation) in problem.observations.all.iter().enumerate().rev() {
        let (rows, gap_s) = (
            observation.rows.clone(),
            columns.times_s.get(place + 1).map_or(0.0, |next_s| next_s - columns.times_s[place]),
        );
        let (weighted, is_start) = (&weighted[rows.clone()], wanted.next_if_eq(&&place).is_some());
        own.fill(0.0);
        columns.add_crossed(place..place + 1, weighted, &mut own);
        for ((sums, information, projection), decay_days) in running.iter_mut().zip(DECAYS_DAYS) {
            let kept = (-gap_s / (decay_days * DAY_S)).exp();
            sums.iter_mut().for_each(|sum| *sum *= kept);
            add_scaled(sums, 1.0, &own);
            *information = kept * kept * *information + dot(weighted, &shape[rows.clone()]);
            *projection = kept * *projection + dot(weighted, &solved.residuals_s[rows.clone()]);
            if is_start {
                crossed.col_as_slice_mut(found.len()).copy_from_slice(sums);
                found.push((place, decay_days, *information, *projection));
            }
        }
    }
    let whitened = solved.factor.whiten(crossed);
    let each =
        found.into_iter().enumerate().filter_map(|(column, (observation, decay_days, plain, projection))| {
            let own = whitened.col_as_slice(column);
            let (information, projection) =
                (plain - dot(own, own), projection - dot(own, solved.whitened.col_as_slice(0)));
            let (gain, size_s) = (projection * projection / information, projection / information);
            (information > 1e-7 * plain).then_some(Match { gain, size_s, observation, decay_days, index })
        });
    each.collect()
}
