//! What has gone wrong in a fit, in words.

use super::run::Run;
use crate::error::some_of;
use crate::noise::Effect;
use crate::posterior::{R_HAT_LIMIT, quantile, sorted};

/// A prior cuts a parameter off if this share of the draws lie within this share of its width from an end.
const CUT_OFF: (f64, f64) = (0.25, 0.01);
/// An EQUAD this many times a backend's usual error says that the errors mean nothing.
const SWAMPED: f64 = 100.0;

/// The parameters that have not converged, worst first, unless all have.
pub(super) fn unconverged(run: &Run, wanted: usize) -> Option<String> {
    let mut slow: Vec<_> = run
        .diagnoses
        .iter()
        .filter(|(_, one)| !(one.ess >= wanted as f64 && one.r_hat < R_HAT_LIMIT))
        .collect();
    slow.sort_by(|a, b| a.1.ess.total_cmp(&b.1.ess));
    let name =
        |place: usize| run.problem.parameters.all[place].name[run.problem.series.name.len() + 1..].to_owned();
    let worst = slow.first().map(|(place, one)| {
        format!("{} has {:.0} effective draws and R̂ {:.2}", name(*place), one.ess, one.r_hat)
    });
    (!run.converged).then(|| worst.unwrap_or("warm-up had not ended".to_owned()))
}

/// Where a prior cuts the posterior off, or the errors seem to be in another unit.
pub(super) fn warnings(run: &Run, centre: &[f64]) -> Vec<String> {
    let (problem, pulsar) = (run.problem, &run.problem.series.name);
    let (mut efacs, mut others, mut swamped) = (Vec::new(), Vec::new(), Vec::new());
    for &(place, _) in &run.diagnoses {
        let (parameter, values) = (&problem.parameters.all[place], run.of(place));
        let (prior, name, is_efac) =
            (parameter.prior, &parameter.name[pulsar.len() + 1..], parameter.name.ends_with("_efac"));
        let is_pressed = |end: f64, reach: f64| {
            values.iter().filter(|value| (*value - end).abs() < reach).count() as f64
                > CUT_OFF.0 * values.len() as f64
        };
        let reach = CUT_OFF.1 * (prior.high - prior.low);
        if is_efac {
            // An EFAC is measured to a share of itself.
            let ends =
                [prior.low, prior.high].into_iter().filter(|end| is_pressed(*end, reach.min(0.03 * end)));
            efacs.extend(ends.map(|end| format!("{name} at {end}")));
        } else if (name.contains("log10") && !name.contains("log10_tau") || name == "n_earth")
            && !prior.linear
            && is_pressed(prior.high, reach)
        {
            others.push(format!("{name} at {}", prior.high));
        }
    }
    for (term, own) in
        problem.model.terms.iter().enumerate().filter(|(_, term)| matches!(term.effect, Effect::White(_)))
    {
        let rows = (0..problem.toas.len())
            .filter(|row| problem.observations.terms[*row] == term && !problem.absorbed[*row]);
        let errors_s = sorted(rows.map(|row| problem.toas[row].error_s));
        let first = problem.parameters.of_term[term].start;
        if errors_s.len() >= 10
            && centre[first] * 10f64.powf(centre[first + 1]) > SWAMPED * quantile(&errors_s, 0.5)
        {
            swamped.push(if own.name.is_empty() { "all" } else { own.name.as_str() });
        }
    }
    [
        (!efacs.is_empty()).then(|| {
            format!(
                "the EFAC of {pulsar} is past its prior ({}), so its noise is not to be trusted: its errors may be in the wrong \
                 unit (see --unit); if they are not, widen the prior, as with efac=0.01,100",
                some_of(&efacs)
            )
        }),
        (!others.is_empty()).then(|| {
            format!(
                "the noise of {pulsar} is pressed against its prior's top ({}): check the unit of its residuals, or widen the prior",
                some_of(&others)
            )
        }),
        (!swamped.is_empty()).then(|| {
            format!("the TOAs of {pulsar} scatter over {SWAMPED} times their errors, which may be in the wrong unit (see --unit): {}", some_of(&swamped))
        }),
    ]
    .into_iter()
    .flatten()
    .collect()
}
