//! What a reader must be warned of in a result.

use super::analysis::{Analysis, Fit};
use super::verdict::SUSPECT_SNR;
use crate::Result;
use crate::error::{gravest_last, some_of};
use crate::posterior::{
    BACKGROUND_R_HAT_LIMIT, Clock, DISPLACEMENT_KM, Draws, Ephemeris, Finding, Model, Origin, Parameter,
    R_HAT_LIMIT, SpectralShape, quantile, sorted,
};

/// An edge of a prior is pressed if the last of this many bins holds this share of what the fullest does.
const BINS: usize = 25;
const PRESSED: f64 = 0.5;

/// Red noise is cut off if this share of its draws lie within this share of its prior's width from the top.
const CUT_OFF: (f64, f64) = (0.25, 0.01);
/// The S/N past which power is taken to be detectable.
const DETECTABLE: f64 = 4.0;
/// Fewer effective draws of a pulsar's noise than this do not stand for its posterior.
const FEW_DRAWS: f64 = 6.0;
/// More pulsars than this have more directions than a null distribution keeps.
const MANY_PULSARS: usize = 30;

/// The words by which a caveat is known, also in a summary that is read again.
const AT_EDGE: &str = "is pressed against its prior's edge";
const RED_AT_TOP: &str = "red noise is pressed against its prior's top";
const UNHELD: &str = "the background is still detectable";

/// The least effective size among the background's parameters, and the greatest R̂ of all, once they are judged.
pub(super) fn mixing(model: &Model, draws: &Draws) -> Option<(f64, f64)> {
    let own = draws.diagnoses.iter().filter(|(place, _)| model.places(Origin::Background).contains(place));
    let r_hat = draws.diagnoses.iter().map(|(_, diagnosis)| diagnosis.r_hat).reduce(f64::max)?;
    Some((own.map(|(_, diagnosis)| diagnosis.ess).fold(f64::NAN, f64::min), r_hat))
}

pub(super) fn of_point(model: &Model, point: &[f64], unused: &[String]) -> Vec<String> {
    let all = model.parameters.all.iter().zip(point);
    let outside: Vec<_> =
        all.filter(|(one, value)| !one.prior.holds(**value)).map(|(one, _)| one.name.clone()).collect();
    [
        ("the model has no use for these values of the point", unused),
        ("these values are outside their priors", &outside),
    ]
    .iter()
    .filter(|(_, names)| !names.is_empty())
    .map(|(text, names)| format!("{text}: {}", some_of(*names)))
    .collect()
}

impl Analysis {
    pub(super) fn judged(mut self) -> Result<Self> {
        let (fit, pulsars) = (&self.fit, self.fit.model.statistics.pulsars.iter());
        let empty: Vec<_> =
            pulsars.filter(|pulsar| !pulsar.is_informative()).map(|pulsar| &pulsar.name).collect();
        let mut found: Vec<_> = self.unfinished().into_iter().collect();
        if !empty.is_empty() {
            found.push(format!(
                "there is no information in {}, whose red noise only follows its prior",
                some_of(empty)
            ));
        }
        found.extend(of_bayes_factor(fit));
        // Draws that have not converged show nothing of the model's faults.
        if fit.is_finished() {
            found.extend(
                of_statistic(fit).into_iter().chain(pressed_edges(fit)).chain(pressed_red_noise(fit)),
            );
            found.extend(
                few_noise_draws(fit).into_iter().chain(unheld_background(fit)?).chain(missed_errors(fit)),
            );
        }
        self.warnings = gravest_last(self.warnings.into_iter().chain(found));
        Ok(self)
    }

    fn unfinished(&self) -> Option<String> {
        let (model, draws, wanted) = (&self.fit.model, self.fit.draws()?, self.sampling?.ess);
        let (cause, remedy) = self.stop?.cause_and_remedy();
        if draws.converged {
            let what = match self.undefended().is_some_and(Fit::is_finished) {
                true => "the evidence rests on fewer of them than usual, or lacks a figure",
                false => "the standard analysis did not finish, and is not shown",
            };
            return Some(format!("the draws have converged, but {what}, as {cause}: {remedy}"));
        }
        let mut faults = Vec::new();
        if !draws.warmed_up {
            faults.push("warm-up had not ended".to_owned());
        }
        if let Some((ess, _)) = mixing(model, draws).filter(|(ess, _)| *ess < wanted as f64) {
            faults.push(format!("the background has {ess:.0} of {wanted} effective draws"));
        }
        let limit = |place: &usize| {
            if model.places(Origin::Background).contains(place) {
                BACKGROUND_R_HAT_LIMIT
            } else {
                R_HAT_LIMIT
            }
        };
        let mut slow: Vec<_> = draws
            .diagnoses
            .iter()
            .filter(|(place, one)| one.r_hat.is_nan() || one.r_hat >= limit(place))
            .collect();
        slow.sort_by(|a, b| b.1.r_hat.total_cmp(&a.1.r_hat));
        let named = slow
            .iter()
            .map(|(place, one)| format!("{} ({:.3})", model.parameters.all[*place].name, one.r_hat));
        if !slow.is_empty() {
            faults.push(format!("R̂ is too high for {}", some_of(named)));
        }
        if draws.jumped {
            faults.push("the posterior has modes that lie apart, whose shares are not yet known".to_owned());
        }
        Some(format!(
            "the run has not converged, as {cause}: {}. Do not publish it: {remedy}",
            faults.join("; ")
        ))
    }
}

fn of_statistic(fit: &Fit) -> Option<String> {
    if fit.evidence.snr.is_nan() {
        return Some(
            "the errors leave no correlation to measure, so there is no S/N: it takes more pulsars"
                .to_owned(),
        );
    }
    let cause = if fit.model.pulsars() > MANY_PULSARS {
        "the array is very large"
    } else {
        "the errors leave little to measure"
    };
    (fit.evidence.resolved < 0.8)
        .then(|| format!("the S/N's null distribution could not be computed whole, since {cause}, so a small p-value may be too small"))
}

fn of_bayes_factor(fit: &Fit) -> Option<String> {
    let (factor, converged) = fit.bayes_factor?;
    if factor.has_collapsed() {
        return Some(format!(
            "the reweighting behind the Bayes factor has collapsed: the two posteriors share {:.1} effective draws, so \
             only its lower bound may be quoted. A higher --ess may mend it; the optimal statistic does not need it",
            factor.overlap
        ));
    }
    (!converged && fit.is_finished()).then(|| {
        "the uncorrelated model's run has not converged, so the Bayes factor is not shown".to_owned()
    })
}

/// Where a prior cuts off the posterior of the background, or the top of an error's.
fn pressed_edges(fit: &Fit) -> Vec<String> {
    let (model, Some(draws)) = (&fit.model, fit.draws()) else { return Vec::new() };
    let (own, mut background, mut errors) = (model.places(Origin::Background), Vec::new(), Vec::new());
    let is_unseen = fit.visibility.as_ref().is_some_and(|seen| seen.background == Finding::Limit);
    let shared = own.clone().chain(model.places(Origin::Clock)).chain(model.places(Origin::Ephemeris));
    for (place, _) in model.parameters.free_among(shared) {
        let (Parameter { name, prior, .. }, mut bins) = (&model.parameters.all[place], [0.0; BINS]);
        for value in draws.of(place) {
            bins[(((value - prior.low) / prior.width() * BINS as f64) as usize).min(BINS - 1)] += 1.0;
        }
        let (fullest, even) =
            (bins.iter().copied().fold(0.0, f64::max), bins.iter().sum::<f64>() / BINS as f64);
        let [low, high] = [bins[0], bins[BINS - 1]].map(|count| count >= PRESSED * fullest);
        let [piled_low, piled_high] = [bins[0], bins[BINS - 1]].map(|count| count > 4.0 * even);
        let edge =
            |side: &str, value: f64| format!("{name} at its {side} edge, {}", (1e3 * value).round() / 1e3);
        if !own.contains(&place) {
            let (size, unit) = if name.ends_with("scale") { (DISPLACEMENT_KM, "km") } else { (1e9, "ns") };
            let top = super::verdict::rounded(size * 10f64.powf(prior.high));
            errors.extend(
                (high && piled_high).then(|| format!("{}, which is {top} {unit}", edge("upper", prior.high))),
            );
            continue;
        }
        // It is usual that the data leave a frequency unseen, or a bend unplaced.
        let is_measured = matches!(&**name, "gw_log10_A" | "gw_gamma") && !is_unseen;
        let is_free = model.options.spectrum == SpectralShape::Free;
        background.extend((low && (is_measured || piled_low)).then(|| edge("lower", prior.low)));
        background
            .extend((high && (is_measured || is_free || piled_high)).then(|| edge("upper", prior.high)));
    }
    let (own, wider) = (
        "the prior, not the data, sets that end; widen it with --prior",
        "widen it, or the rest of the error passes for signal",
    );
    let unseen =
        is_unseen.then(|| "no background is detected, and any upper limit depends on the prior".to_owned());
    [("the background", background, own), ("an error's size", errors, wider)]
        .into_iter()
        .filter(|(_, edges, _)| !edges.is_empty())
        .map(|(what, edges, remedy)| format!("{what} {AT_EDGE} ({}): {remedy}", edges.join("; ")))
        .chain(unseen)
        .collect()
}

/// Whether a warning says that the model cannot hold the data.
pub(super) fn is_caveat(warning: &str) -> bool {
    [AT_EDGE, RED_AT_TOP, UNHELD].iter().any(|words| warning.contains(words))
}

/// The pulsars whose red noise is louder than its prior allows.
fn pressed_red_noise(fit: &Fit) -> Option<String> {
    let (model, draws) = (&fit.model, fit.draws()?);
    let amplitudes = model.red.iter().map(|places| places[0]).zip(&model.statistics.pulsars);
    let pressed = amplitudes.filter(|(place, pulsar)| {
        let (prior, values) = (model.parameters.all[*place].prior, draws.of(*place));
        let near = values.iter().filter(|value| **value > prior.across(1.0 - CUT_OFF.1)).count();
        pulsar.is_informative() && !prior.is_fixed() && near as f64 > CUT_OFF.0 * values.len() as f64
    });
    let named: Vec<_> = pressed
        .map(|(place, one)| format!("{} ({})", one.name, model.parameters.all[place].prior.high))
        .collect();
    (!named.is_empty()).then(|| {
        format!(
            "{RED_AT_TOP}, so what is left of it may pass for signal, in {}: \
             raise that, as with --prior red_noise_log10_A=-20,-10, or leave the pulsar out with --exclude",
            some_of(named)
        )
    })
}

/// The pulsars in which the background leaves the weight on a few of the draws of the noise.
fn few_noise_draws(fit: &Fit) -> Option<String> {
    let (model, pulsars) = (&fit.model, &fit.model.statistics.pulsars);
    let mut counts: Vec<_> = pulsars.iter().map(|pulsar| vec![0.0; pulsar.draws.len()]).collect();
    for draw in fit.draws()?.chains.iter().flatten() {
        model.noise_draws(&draw.point).for_each(|(pulsar, which)| counts[pulsar][which] += 1.0);
    }
    let few = counts.iter().zip(pulsars).filter_map(|(counts, pulsar)| {
        let effective = counts.iter().sum::<f64>().powi(2) / crate::linalg::dot(counts, counts);
        (counts.len() > 1 && effective < FEW_DRAWS)
            .then(|| format!("{} ({effective:.1} of {})", pulsar.name, counts.len()))
    });
    let few: Vec<_> = few.collect();
    (!few.is_empty()).then(|| format!("few draws of the noise carry the weight, so it is poorly marginalised, in {}: raise --noise-draws", some_of(few)))
}

/// Whether the background goes on, detectably, above the frequencies that it is given.
fn unheld_background(fit: &Fit) -> Result<Option<String>> {
    let (model, Some(draws)) = (&fit.model, fit.draws()) else { return Ok(None) };
    let snrs =
        draws.points(16).into_iter().map(|point| model.snr_beyond(point)).collect::<Result<Vec<_>>>()?;
    let snr = quantile(&sorted(snrs), 0.25);
    let flags = if model.frequencies() < model.statistics.components() {
        "--frequencies"
    } else {
        "--components and --frequencies"
    };
    Ok((snr > DETECTABLE).then(|| {
        format!(
            "{UNHELD} above its {} frequencies, at an S/N of {snr:.0}, which can bias its amplitude low: raise {flags}",
            model.frequencies()
        )
    }))
}

fn missed_errors(fit: &Fit) -> Vec<String> {
    let (options, joint) = (&fit.model.options, fit.evidence.joint_snr);
    let clock = match options.clock {
        Clock::None => Some("--clock free"),
        Clock::Free => Some("--clock wide"),
        Clock::Wide => None,
    };
    let ephemeris = match options.ephemeris {
        Ephemeris::None | Ephemeris::Planets => Some("--ephemeris free"),
        Ephemeris::Free => Some("--ephemeris wide"),
        Ephemeris::Wide => None,
    };
    [("monopole", joint.monopole, "a clock", clock), ("dipole", joint.dipole, "an ephemeris", ephemeris)]
        .into_iter()
        .filter(|(_, snr, ..)| *snr > SUSPECT_SNR)
        .map(|(pattern, snr, error, flag)| {
            let remedy = flag.map_or("look for a step, or for noise that the model lacks".to_owned(), |flag| format!("{flag} would remove it"));
            format!("a {pattern} is left, at a joint S/N of {snr:.1}, so {error} error may be passing for signal: {remedy}")
        })
        .collect()
}
