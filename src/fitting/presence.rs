//! Whether each term is there, by Savage and Dickey's ratio: the prior's share in which it is absent, over the posterior's.

use serde::{Deserialize, Serialize};

use super::problem::{NEGLIGIBLE, Problem, Solved, TIMING_MODEL};
use super::run::Run;
use crate::noise::{Delay, Effect};

/// A term is as good as absent where the S/N that it would have is under this.
const ABSENT_SNR: f64 = 0.3;
/// A term is called for if its Bayes factor is over the first, or has a lower bound over the second.
const CALLED_FOR: (f64, f64) = (10.0, 2.0);
/// The solar wind's density is taken to be Gaussian as far as this many deviations from zero.
const FARTHEST: f64 = 5.0;
/// Terms that can stand in for one another, so that the data may call for one of them and for none in particular.
const RIVALS: [&[&str]; 2] = [&["dm_gp", "chrom_gp"], &["red_noise", "dm_gp", "chrom_gp"]];

/// The evidence for having a term, against the same model without it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Presence {
    pub(crate) term: String,
    /// `None` where the prior does not reach down to nothing.
    pub(crate) bayes_factor: Option<f64>,
    /// Whether no draw was without the term, so that the factor is at least this.
    pub(crate) is_bound: bool,
}

/// The square of the S/N that a term would have, from its parameters.
type Strength<'a> = Box<dyn Fn(&[f64]) -> f64 + 'a>;

fn strength<'a>(
    problem: &'a Problem,
    solved: &Solved,
    centre: &[f64],
    term: usize,
    information: &[f64],
) -> Strength<'a> {
    let observations = &problem.observations;
    let of_variance = |weights: f64| -> Strength {
        Box::new(move |values| 0.5 * weights * 1e4f64.powf(values[values.len() - 1]))
    };
    match problem.model.terms[term].effect {
        Effect::White(_) => {
            let rows = (0..problem.toas.len()).filter(|row| observations.terms[*row] == term);
            of_variance(rows.map(|row| observations.variances_s2[row].powi(-2)).sum())
        }
        Effect::Ecorr { .. } => of_variance(
            (observations.groups.iter().filter(|group| group.term == term))
                .map(|group| {
                    let weights = &solved.white.weights[observations.all[group.observation].rows.clone()];
                    crate::linalg::dot(weights, &observations.masks[group.places.clone()]).powi(2)
                })
                .sum(),
        ),
        Effect::Process(_) => {
            let process = problem.processes.iter().take_while(|other| **other != term).count();
            let own = information[problem.columns.processes[process].columns.clone()].to_vec();
            Box::new(move |law| {
                let pairs = problem.spectrum_s2(process, law).zip(own.as_chunks::<2>().0);
                pairs.map(|(phi, [sine, cosine])| 0.5 * (phi * (sine + cosine)).powi(2)).sum()
            })
        }
        Effect::Delay(_) => {
            let found = solved.project(&problem.columns, &problem.delay_s(term, centre)).1;
            let size = centre[problem.parameters.of_term[term].start];
            Box::new(move |values| found * 100f64.powf(values[0] - size))
        }
    }
}

/// Where a term is absent: the prior's share, and whether it is at each draw.
struct Absence {
    expected: f64,
    draws: Vec<bool>,
    /// The fewest effective draws of its parameters.
    effective: f64,
}

impl Absence {
    fn new(run: &Run, term: usize, strength: &Strength) -> Self {
        let (parameters, places) = (&run.problem.parameters, run.problem.parameters.of_term[term].clone());
        let is_absent = |values: &[f64]| strength(values) < ABSENT_SNR * ABSENT_SNR;
        // Multiples of irrational numbers fill the priors evenly.
        let at = |k: u32| -> (Vec<_>, f64) {
            let priors = places.clone().map(|place| parameters.prior(place));
            let across = priors
                .clone()
                .zip([2.0, 3.0, 5.0, 7.0])
                .map(|(prior, prime)| prior.across((f64::from(k) * f64::sqrt(prime)).fract()));
            (
                across.clone().collect(),
                priors.zip(across).map(|(prior, value)| prior.log_density(value)).sum::<f64>().exp(),
            )
        };
        let points: Vec<_> = (1..=1000).map(at).collect();
        let mass = |test: &dyn Fn(&[f64]) -> bool| {
            points.iter().filter(|(values, _)| test(values)).map(|(_, weight)| weight).sum::<f64>()
        };
        let draws: Vec<_> = run.all().map(|draw| is_absent(&draw.point[places.clone()])).collect();
        let own = run.diagnoses.iter().filter(|(place, _)| places.contains(place));
        Self {
            expected: mass(&is_absent) / mass(&|_| true),
            effective: own.map(|(_, one)| one.ess).fold(draws.len() as f64, f64::min),
            draws,
        }
    }

    fn and(self, other: Self) -> Self {
        let draws = self.draws.iter().zip(other.draws).map(|(ours, theirs)| *ours && theirs).collect();
        Self {
            expected: self.expected * other.expected,
            draws,
            effective: self.effective.min(other.effective),
        }
    }

    /// With no draw there, the posterior's share is under three over their effective number, at 95 %.
    fn presence(&self, term: String) -> Presence {
        let (found, is_known) = (
            self.draws.iter().filter(|is_absent| **is_absent).count(),
            self.expected > 0.0 && self.expected < 1.0,
        );
        let share = if found == 0 { 3.0 / self.effective } else { found as f64 / self.draws.len() as f64 };
        Presence {
            term,
            bayes_factor: is_known.then_some(self.expected / share),
            is_bound: found == 0 && is_known,
        }
    }
}

/// Its density has either sign, so the ratio is that of the two densities at zero.
fn of_solar_wind(run: &Run, place: usize) -> Presence {
    let (prior, values) = (run.problem.parameters.prior(place), run.of(place));
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let deviation =
        (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt();
    let (distance, is_known) = (mean.abs() / deviation, prior.low < 0.0 && 0.0 < prior.high);
    let factor = deviation * std::f64::consts::TAU.sqrt() * (0.5 * distance.min(FARTHEST).powi(2)).exp()
        / (prior.high - prior.low);
    Presence {
        term: "n_earth".to_owned(),
        bayes_factor: is_known.then_some(factor),
        is_bound: is_known && distance > FARTHEST,
    }
}

/// Of each term, and then of each set of rivals.
pub(super) fn presences(run: &Run, solved: &Solved, centre: &[f64]) -> Vec<Presence> {
    let (problem, terms) = (run.problem, &run.problem.model.terms);
    let mut information = vec![0.0; problem.columns.timing];
    if let Some((_, rest)) =
        problem.system(centre, &solved.residuals_s).0.eliminate(&[TIMING_MODEL], NEGLIGIBLE)
    {
        information.extend(rest.gram.diagonal().column_vector().iter());
    }
    information.resize(problem.columns.len(), 0.0);
    let absence =
        |term: usize| Absence::new(run, term, &strength(problem, solved, centre, term, &information));
    let each = terms.iter().enumerate().map(|(place, term)| match term.effect {
        Effect::Delay(Delay::SolarWind { .. }) => of_solar_wind(run, problem.parameters.of_term[place].start),
        Effect::White(_) => absence(place).presence(term.label().replacen("white", "equad", 1)),
        _ => absence(place).presence(term.label()),
    });
    let rivals = RIVALS.into_iter().filter_map(|names| {
        let places = names
            .iter()
            .map(|name| terms.iter().position(|term| term.label() == *name))
            .collect::<Option<Vec<_>>>()?;
        Some(places.into_iter().map(absence).reduce(Absence::and)?.presence(names.join(" or ")))
    });
    each.chain(rivals).collect()
}

/// The processes and delays that the data call for. A set of rivals is named only if none of them already is.
pub(super) fn called_for(terms: &[Presence]) -> Vec<&str> {
    let mut names: Vec<&str> = Vec::new();
    for Presence { term, bayes_factor, is_bound } in terms {
        let is_white = term.starts_with("equad") || term.contains("ecorr");
        let is_named = names.iter().any(|name| term.contains(" or ") && term.contains(name));
        if !is_white
            && !is_named
            && bayes_factor.is_some_and(|factor| factor > if *is_bound { CALLED_FOR.1 } else { CALLED_FOR.0 })
        {
            names.push(term);
        }
    }
    names
}
