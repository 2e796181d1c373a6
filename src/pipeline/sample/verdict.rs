//! What a reader must be told of a result: its warnings, and how the defence changed it.

use super::{Analysis, Fit, Stop};
use crate::error::{gravest_last, some_of};
use crate::posterior::{Clock, Draws, Ephemeris, Model, Parameter, R_HAT_LIMIT, quantile, sorted};
use crate::spectral::Spectrum;

/// The joint S/N past which a monopole or a dipole is taken to be an error that the model has missed.
const SUSPECT_SNR: f64 = 4.0;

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
/// Changes of the S/N and of log₁₀A that are worth explaining.
const NOTABLE: (f64, f64) = (0.5, 0.1);

/// The least effective size among the background's parameters, and the greatest R̂ of all, once they are judged.
pub(super) fn mixing(model: &Model, draws: &Draws) -> Option<(f64, f64)> {
    let own = draws.diagnoses.iter().filter(|(place, _)| model.parameters.background.contains(place));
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
    pub(super) fn judged(mut self) -> Self {
        let members = self.fit.model.statistics.members.iter();
        let empty: Vec<_> =
            members.filter(|member| !member.is_informative()).map(|member| &member.name).collect();
        let found = [
            self.unfinished(),
            (!empty.is_empty()).then(|| format!("there is no information in {}, whose red noise only follows its prior", some_of(empty))),
            self.of_bayes_factor(),
            self.fit.evidence.snr.is_nan().then(|| "the errors leave no correlation to measure, so there is no S/N: it takes more pulsars".to_owned()),
            (self.fit.evidence.resolved < 0.8 && self.fit.evidence.snr.is_finite()).then(|| {
                let cause = if self.fit.model.pulsars() > MANY_PULSARS { "the array is very large" } else { "the errors leave little to measure" };
                format!("the S/N's null distribution could not be computed whole, since {cause}, so a small p-value may be too small")
            }),
        ];
        let found: Vec<_> = found
            .into_iter()
            .flatten()
            .chain(pressed_edges(&self.fit))
            .chain(pressed_red_noise(&self.fit))
            .chain(few_noise_draws(&self.fit))
            .chain(unheld_background(&self.fit))
            .chain(missed_errors(&self.fit))
            .collect();
        self.warnings = gravest_last(self.warnings.into_iter().chain(found));
        self
    }

    fn unfinished(&self) -> Option<String> {
        let (model, draws, wanted) = (&self.fit.model, self.fit.draws()?, self.sampling?.ess);
        let (cause, remedy) = match self.stop? {
            Stop::Interrupted => ("it was interrupted", "run it again to its end"),
            Stop::TimeLimit => ("it reached its time limit", "raise --time-limit"),
        };
        if draws.converged {
            return Some(format!(
                "the draws have converged, but the checks on them were cut short, as {cause}: {remedy}"
            ));
        }
        let mut faults = Vec::new();
        if !draws.warmed_up {
            faults.push("warm-up had not ended".to_owned());
        }
        if let Some((ess, _)) = mixing(model, draws).filter(|(ess, _)| *ess < wanted as f64) {
            faults.push(format!("the background has {ess:.0} of {wanted} effective draws"));
        }
        let mut slow: Vec<_> = draws
            .diagnoses
            .iter()
            .filter(|(_, one)| one.r_hat.is_nan() || one.r_hat >= R_HAT_LIMIT)
            .collect();
        slow.sort_by(|a, b| b.1.r_hat.total_cmp(&a.1.r_hat));
        let named = slow
            .iter()
            .map(|(place, one)| format!("{} ({:.2})", model.parameters.all[*place].name, one.r_hat));
        if !slow.is_empty() {
            faults.push(format!("R̂ is over {R_HAT_LIMIT} for {}", some_of(named)));
        }
        Some(format!(
            "the run has not converged, as {cause}: {}. Do not publish it: {remedy}",
            faults.join("; ")
        ))
    }

    fn of_bayes_factor(&self) -> Option<String> {
        let (factor, converged) = self.bayes_factor?;
        if factor.has_collapsed() {
            return Some(format!(
                "the reweighting behind the Bayes factor has collapsed: the two posteriors share {:.1} effective draws, so \
                 its value and its error are not to be trusted. A higher --ess may mend it; the optimal statistic does not need it",
                factor.overlap
            ));
        }
        (!converged).then(|| {
            "the uncorrelated model's run has not converged, so the Bayes factor is not to be trusted"
                .to_owned()
        })
    }

    /// How the defended and the standard figures differ, and through which error.
    pub(super) fn comparison(&self) -> String {
        let (fit, ours) = (&self.fit, &self.fit.evidence);
        if !fit.model.options.is_defended() {
            let published = self.standard.as_ref().map_or(String::new(), |standard| {
                format!(
                    " Its S/N as published, over an uncorrelated model's draws, is {:.1}: a correlated model favours \
                     draws at which it is high.",
                    standard.evidence.snr
                )
            });
            return format!(
                "This is the standard model, in which a clock or ephemeris error would pass for signal.{published}"
            );
        }
        let Some(standard) = &self.standard else {
            return "The standard analysis was not run.".to_owned();
        };
        let amplitudes = fit.amplitude().zip(standard.amplitude());
        let figures = |amplitude: Option<f64>, snr: f64| match amplitude {
            Some(amplitude) => format!("log10 A = {amplitude:.2} and an S/N of {snr:.1}"),
            None => format!("an S/N of {snr:.1}"),
        };
        let (theirs, modelled) = (standard.evidence.snr, fit.errors_in_words());
        let opening = format!(
            "Allowing for {modelled} gives {}; the standard analysis gives {}.",
            figures(amplitudes.map(|both| both.0), ours.snr),
            figures(amplitudes.map(|both| both.1), theirs)
        );
        let shift = amplitudes.map_or(0.0, |(ours, theirs)| theirs - ours);
        if ours.snr.is_nan() {
            return opening;
        } else if (theirs - ours.snr).abs() < NOTABLE.0 && shift.abs() < NOTABLE.1 {
            return format!("{opening} They agree, so the result does not rest on such an error.");
        }
        let (clock, ephemeris) =
            ((ours.snr_ephemeris_only - ours.snr).abs(), (ours.snr_clock_only - ours.snr).abs());
        let both = fit.model.options.clock != Clock::None && fit.model.options.ephemeris != Ephemeris::None;
        let cause = match (clock > 2.0 * ephemeris, ephemeris > 2.0 * clock) {
            (true, _) => "mostly through the clock",
            (_, true) => "mostly through the ephemeris",
            _ => "through both errors",
        };
        let cause = if both {
            let (clock, ephemeris) = (ours.snr_clock_only, ours.snr_ephemeris_only);
            format!(
                "{cause}: allowing for the clock alone gives an S/N of {clock:.1}, and for the ephemeris alone {ephemeris:.1}"
            )
        } else {
            format!("through {modelled}")
        };
        let moral = if shift > NOTABLE.1 {
            " The standard amplitude is higher because it counts as background what such an error could explain."
        } else if theirs > ours.snr {
            " The data cannot rule such an error out, so the lower S/N is no evidence against a background."
        } else {
            ""
        };
        format!("{opening} They differ {cause}.{moral}")
    }
}

impl Fit {
    /// The median log₁₀A, where it was sampled.
    fn amplitude(&self) -> Option<f64> {
        let is_sampled = self.model.options.spectrum == Spectrum::PowerLaw && self.draws().is_some();
        is_sampled.then(|| quantile(&sorted(self.values(0)), 0.5))
    }

    fn errors_in_words(&self) -> &'static str {
        match (self.model.options.clock, self.model.options.ephemeris) {
            (Clock::None, _) => "an ephemeris error",
            (_, Ephemeris::None) => "a clock error",
            _ => "clock and ephemeris errors",
        }
    }
}

/// Where a prior cuts off the posterior of the background, or the top of an error's.
fn pressed_edges(fit: &Fit) -> Vec<String> {
    let parameters = &fit.model.parameters;
    let (mut background, mut errors, mut unseen) = (Vec::new(), Vec::new(), false);
    for place in
        parameters.free().into_iter().filter(|place| *place < parameters.red.start && fit.draws().is_some())
    {
        let (Parameter { name, prior, .. }, mut bins) = (&parameters.all[place], [0.0; BINS]);
        for value in fit.values(place) {
            bins[(((value - prior.low) / (prior.high - prior.low) * BINS as f64) as usize).min(BINS - 1)] +=
                1.0;
        }
        let (fullest, even) =
            (bins.iter().copied().fold(0.0, f64::max), bins.iter().sum::<f64>() / BINS as f64);
        let [low, high] = [bins[0], bins[BINS - 1]].map(|count| count >= PRESSED * fullest);
        let [piled_low, piled_high] = [bins[0], bins[BINS - 1]].map(|count| count > 4.0 * even);
        let edge = |side: &str, value: f64| format!("{name} at its {side} edge, {value}");
        if !parameters.background.contains(&place) {
            errors.extend((high && piled_high).then(|| edge("upper", prior.high)));
            continue;
        }
        // A frequency at which nothing is seen is usual in a free spectrum.
        let is_power_law = fit.model.options.spectrum == Spectrum::PowerLaw;
        unseen |= is_power_law && place == 0 && low && !piled_low;
        background.extend((low && (is_power_law || piled_low)).then(|| edge("lower", prior.low)));
        background.extend(high.then(|| edge("upper", prior.high)));
    }
    let remedy = if unseen {
        "no background is detected, and any upper limit depends on the prior"
    } else {
        "the prior, not the data, sets that end; widen it with --prior"
    };
    let wider = "widen it with --prior, or the rest of the error passes for signal";
    [("the background", background, remedy), ("an error's size", errors, wider)]
        .into_iter()
        .filter(|(_, edges, _)| !edges.is_empty())
        .map(|(what, edges, remedy)| {
            format!("{what} is pressed against its prior's edge ({}): {remedy}", edges.join("; "))
        })
        .collect()
}

/// The pulsars whose red noise is louder than its prior allows.
fn pressed_red_noise(fit: &Fit) -> Option<String> {
    let (model, draws) = (&fit.model, fit.draws()?);
    let amplitudes = model.parameters.red.clone().step_by(2).zip(&model.statistics.members);
    let pressed = amplitudes.filter(|(place, member)| {
        let (prior, values) = (model.parameters.all[*place].prior, draws.of(*place));
        let near = values.iter().filter(|value| **value > prior.across(1.0 - CUT_OFF.1)).count();
        member.is_informative() && !prior.is_fixed() && near as f64 > CUT_OFF.0 * values.len() as f64
    });
    let named: Vec<_> = pressed
        .map(|(place, one)| format!("{} ({})", one.name, model.parameters.all[place].prior.high))
        .collect();
    (!named.is_empty()).then(|| {
        format!(
            "red noise is pressed against its prior's top, so what is left of it may pass for signal, in {}: \
             raise that, as with --prior red_noise_log10_A=-20,-10, or leave the pulsar out with --exclude",
            some_of(named)
        )
    })
}

/// The pulsars in which the background leaves the weight on a few of the draws of the noise.
fn few_noise_draws(fit: &Fit) -> Option<String> {
    let (model, members) = (&fit.model, &fit.model.statistics.members);
    let mut counts: Vec<_> = members.iter().map(|member| vec![0.0; member.draws.len()]).collect();
    for draw in fit.draws().filter(|draws| draws.converged)?.chains.iter().flatten() {
        model.noise_draws(&draw.point).for_each(|(pulsar, which)| counts[pulsar][which] += 1.0);
    }
    let few = counts.iter().zip(members).filter_map(|(counts, member)| {
        let effective = counts.iter().sum::<f64>().powi(2) / crate::linalg::dot(counts, counts);
        (counts.len() > 1 && effective < FEW_DRAWS)
            .then(|| format!("{} ({effective:.1} of {})", member.name, counts.len()))
    });
    let few: Vec<_> = few.collect();
    (!few.is_empty()).then(|| format!("few draws of the noise carry the weight, so it is poorly marginalised, in {}: raise --noise-draws", some_of(few)))
}

/// Whether the background goes on, detectably, above the frequencies that it is given.
fn unheld_background(fit: &Fit) -> Option<String> {
    let (model, draws) = (&fit.model, fit.draws()?.spread(16));
    let snrs =
        draws.iter().map(|draw| model.snr_beyond(&draw.point)).collect::<crate::Result<Vec<_>>>().ok()?;
    let snr = quantile(&sorted(snrs), 0.25);
    let flags = if model.frequencies < model.statistics.components() {
        "--frequencies"
    } else {
        "--components and --frequencies"
    };
    (snr > DETECTABLE).then(|| {
        format!(
            "the background is still detectable above its {} frequencies, at an S/N of {snr:.0}, which can bias its \
             amplitude low: raise {flags}",
            model.frequencies
        )
    })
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
