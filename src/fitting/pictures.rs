//! The numbers behind one pulsar's pictures, few enough for a page.

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use super::problem::{NEGLIGIBLE, Problem, Solved};
use super::run::Run;
use crate::linalg::{self, Qr};
use crate::noise::{Delay, Effect, Weight};
use crate::posterior::{quantile, sorted};
use crate::time::DAY_S;

/// The most TOAs that are drawn, the times at which a process is, the draws that it is of, and a histogram's bins.
const TOAS: usize = 2500;
const TIMES: usize = 240;
const DRAWS: usize = 12;
const BINS: usize = 24;

/// To four significant figures.
fn coarse(values: impl IntoIterator<Item = f64>) -> Value {
    values.into_iter().map(|value| format!("{value:.3e}").parse::<f64>().unwrap_or(value)).collect()
}

pub(super) fn pictures(run: &Run, solved: &Solved, centre: &[f64], seed: u64) -> Value {
    let problem = run.problem;
    let (left_s, observations) = (solved.unexplained_s(&problem.columns), &problem.observations);
    let mut own_s = left_s.clone();
    solved.white.remove_ecorr(&mut own_s, || 0.0);
    let sigma = |row: usize| own_s[row] * solved.white.weights[row].sqrt();
    let count = problem.toas.len();
    // Multiples of the golden ratio pick evenly among an observation's sub-bands.
    let is_shown = |row: &usize| {
        (*row as f64 * 0.618_033_988_749_895).fract() * (count as f64) < TOAS as f64
            || sigma(*row).abs() > 4.0
    };
    let shown: Vec<_> = (0..count).filter(is_shown).collect();
    let each = |value: &dyn Fn(usize) -> f64| coarse(shown.iter().map(|row| value(*row)));
    let whites: Vec<_> = problem.model.whites().map(|(term, _)| &term.name).collect();
    let backend = |(term, name): (usize, &&crate::Name)| {
        let rows: Vec<_> = (0..count).filter(|row| observations.terms[*row] == term).collect();
        let errors_s = sorted(rows.iter().map(|row| problem.toas[*row].error_s));
        let plain = rows.iter().map(|row| (left_s[*row] / problem.toas[*row].error_s).powi(2));
        json!({
            "name": name,
            "toas": rows.len(),
            "error_us": 1e6 * quantile(&errors_s, 0.5),
            "excess": (plain.sum::<f64>() / rows.len() as f64).sqrt(),
        })
    };
    let (first_s, last_s) =
        (problem.columns.times_s[0], problem.columns.times_s[problem.columns.times_s.len() - 1]);
    let times_s: Vec<_> =
        (0..TIMES).map(|step| first_s + (last_s - first_s) * step as f64 / (TIMES - 1) as f64).collect();
    let mjds: Vec<_> = times_s.iter().map(|time_s| problem.columns.middle.days() + time_s / DAY_S).collect();
    let days = |mjd: f64| (mjd * 100.0).round() / 100.0;
    let delay = |&term: &usize| match problem.parameters.effect(&problem.model, term, centre) {
        Effect::Delay(Delay::Shaped { shape, log10_amplitude_s, sign, .. }) => {
            let values = mjds.iter().map(|mjd| sign * 10f64.powf(log10_amplitude_s + 6.0) * shape.at(*mjd));
            Some(json!({ "term": problem.model.terms[term].label(), "unit": "µs", "mean": coarse(values) }))
        }
        _ => None,
    };
    let mut series = processes(run, &times_s, seed);
    series.extend(problem.delays.iter().filter_map(delay));
    json!({
        "mjd": shown.iter().map(|row| days(problem.toas[*row].mjd.days())).collect::<Vec<_>>(),
        "backend": shown.iter().map(|row| observations.terms[*row]).collect::<Vec<_>>(),
        "before_us": each(&|row| 1e6 * problem.residuals_s[row]),
        "after_sigma": each(&sigma),
        "backends": whites.iter().enumerate().map(backend).collect::<Vec<_>>(),
        "mjds": mjds.iter().copied().map(days).collect::<Vec<_>>(),
        "series": series,
        "white_s2": 2.0 / solved.white.solve(&vec![1.0; count]).iter().sum::<f64>() * problem.series.span_s(),
        "histograms": run.diagnoses.iter().map(|(place, _)| histogram(run, *place)).collect::<Vec<_>>(),
    })
}

/// Each process over time, less a quadratic; and the 5, 50 and 95 % points of its spectrum.
fn processes(run: &Run, times_s: &[f64], seed: u64) -> Vec<Value> {
    let (problem, mut rng): (&Problem, _) = (run.problem, ChaCha8Rng::seed_from_u64(seed));
    let solved = run.spread(DRAWS).into_iter().filter_map(|point| problem.solve(point, NEGLIGIBLE).ok());
    // Each point gives its mean, and a draw about that.
    let both = |solved: Solved| {
        [solved.draw_coefficients(|| 0.0), solved.draw_coefficients(|| rng.sample(StandardNormal))]
    };
    let drawn: Vec<_> = solved.map(both).collect();
    let quadratic =
        Qr::new(Mat::from_fn(TIMES, 3, |step, power| (step as f64 / TIMES as f64 - 0.5).powi(power as i32)));
    let one = |(process, (term, own)): (usize, (&crate::noise::Term, &crate::noise::Process))| {
        let (waves, is_wind) = (&problem.columns.processes[process], own.weight == Weight::SolarWind);
        let mut basis = Mat::zeros(TIMES, waves.columns.len());
        waves
            .grid
            .fill(times_s.iter().map(|time_s| (*time_s, if is_wind { 1.0 } else { 1e6 })), basis.as_mut());
        let [means, draws] = [0, 1].map(|which| {
            let coefficients = Mat::from_fn(basis.ncols(), drawn.len(), |j, k| {
                drawn[k][which][(waves.columns.start + j, 0)]
            });
            let mut values = linalg::product(basis.as_ref(), coefficients.as_ref());
            quadratic.rotate(values.as_mut());
            values.subrows_mut(0, if is_wind { 0 } else { 3 }).fill(0.0);
            quadratic.unrotate(values.as_mut());
            values
        });
        let mean: Vec<_> = means.row_iter().map(|row| row.sum() / drawn.len() as f64).collect();
        let deviation = draws.row_iter().zip(&mean).map(|(row, mean)| {
            (row.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / drawn.len() as f64).sqrt()
        });
        let laws = run.spread(200);
        let spectra: Vec<Vec<_>> = laws
            .iter()
            .map(|point| problem.spectrum_s2(process, &point[problem.law(process)]).collect())
            .collect();
        let bins: Vec<_> = waves.grid.bins().collect();
        let at = |share| {
            coarse(bins.iter().enumerate().map(|(pair, (_, length_s))| {
                length_s * quantile(&sorted(spectra.iter().map(|spectrum| spectrum[pair])), share)
            }))
        };
        json!({
            "term": term.label(),
            "unit": if is_wind { "cm⁻³" } else { "µs" },
            "deviation": coarse(deviation),
            "mean": coarse(mean),
            "frequency_hz": coarse(bins.iter().map(|(frequency_hz, _)| *frequency_hz)),
            "density_s3": (!is_wind).then(|| [0.05, 0.5, 0.95].map(at)),
        })
    };
    problem.model.processes().enumerate().map(one).collect()
}

fn histogram(run: &Run, place: usize) -> Value {
    let (values, mut counts) = (sorted(run.of(place)), [0; BINS]);
    let (low, high) = (values[0], values[values.len() - 1]);
    values
        .iter()
        .for_each(|value| counts[(((value - low) / (high - low) * BINS as f64) as usize).min(BINS - 1)] += 1);
    json!({ "low": low, "high": high, "counts": counts.to_vec() })
}
