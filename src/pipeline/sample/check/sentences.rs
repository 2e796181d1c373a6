//! Each check's figures in a sentence, and the checks on the terminal.

use std::collections::BTreeMap;

use super::{Check, Misfit, NullTest};
use crate::pipeline::sample::Summary;
use crate::pipeline::sample::verdict::{chance, rounded};
use crate::posterior::Comparison;

/// A dropout factor past this, or under its reciprocal, is a pulsar's vote.
const VOTE: f64 = 2.0;

pub(super) fn of_pulsars(names: &[String], factors: &[f64], snrs_without: &[f64], snr: f64) -> String {
    let count = |test: fn(f64) -> bool| match factors.iter().filter(|factor| test(**factor)).count() {
        1 => "1 is".to_owned(),
        count => format!("{count} are"),
    };
    let (over, under) = (count(|factor| factor > VOTE), count(|factor| factor < VOTE.recip()));
    let votes = format!(
        "Of {} dropout factors, {over} over {VOTE} and {under} under {}.",
        factors.len(),
        VOTE.recip()
    );
    let known = names.iter().zip(snrs_without).filter(|(_, without)| without.is_finite());
    let least = known.min_by(|a, b| a.1.total_cmp(b.1));
    let loss = least.map(|(name, without)| {
        format!(" The standard S/N of {snr:.1} is lowest without {name}, at {without:.1}.")
    });
    votes + &loss.unwrap_or_default()
}

pub(super) fn of_nulls(shifts: &NullTest, scrambles: &NullTest) -> String {
    let share = |test: &NullTest, what: &str| {
        let relation = if test.reached == 0 { "<" } else { "=" };
        format!("{} of {} {what} (p {relation} {})", test.reached, test.trials, chance(test.p_value))
    };
    format!(
        "The standard S/N of {:.1} is reached by {}, and by {}.",
        shifts.snr,
        share(shifts, "phase shifts"),
        share(scrambles, "sky scrambles")
    )
}

pub(super) fn of_multipoles(multipoles: &[Comparison]) -> String {
    let [monopole, dipole, quadrupole] =
        [0, 1, 2].map(|l| format!("{:.2} ± {:.2}", multipoles[l].value, multipoles[l].error));
    if !multipoles[2].error.is_finite() {
        return "The pulsars are too few, or too close together, to tell six multipoles apart.".to_owned();
    }
    let expected = multipoles[2].hellings_downs;
    format!(
        "The quadrupole is {quadrupole}, where Hellings-Downs has {expected:.2}. The monopole is {monopole} and the dipole {dipole}, where it has none."
    )
}

pub(super) fn of_correlations(fit: &Misfit) -> String {
    if fit.chi_squared.is_nan() {
        return "The bins' covariance is singular, so there is no χ².".to_owned();
    }
    format!(
        "Against Hellings-Downs, χ² is {:.1} for {} bins (p {}).",
        fit.chi_squared,
        fit.degrees_of_freedom,
        match chance(fit.p_value) {
            words if words.starts_with("under") => words,
            number => format!("= {number}"),
        }
    )
}

impl Summary {
    /// None where the result cannot be trusted.
    pub(in crate::pipeline::sample) fn check_sentences(&self) -> BTreeMap<Check, String> {
        let each = self
            .checks
            .sentences
            .iter()
            .filter(|(check, _)| self.trusted && self.checks.done.contains(check));
        each.map(|(check, sentence)| (*check, sentence.clone())).collect()
    }

    /// The verdict and the checks: labels, each with its text.
    pub(crate) fn check_lines(&self) -> Vec<(String, String)> {
        let mut lines = self.verdict_lines();
        let row =
            |cells: [String; 3]| format!("{:<20}{:<7}{}", cells[0], cells[1], cells[2]).trim_end().to_owned();
        if !self.checks.ladder.is_empty() {
            lines.push((
                "Errors within".to_owned(),
                row(["Bayes factor", "S/N", "log10 A"].map(str::to_owned)),
            ));
        }
        for rung in &self.checks.ladder {
            let bounds = rung
                .planets_km
                .zip(rung.clock_ns)
                .map(|(km, ns)| format!("{} km, {} ns", rounded(km), rounded(ns)));
            let amplitude =
                rung.log10_amplitude.map(|points| points.map(|point| format!("{point:.2}")).join(" / "));
            let snr = if rung.snr.is_nan() { "none".to_owned() } else { format!("{:.1}", rung.snr) };
            let cells =
                [rung.bayes_factor.with_error().unwrap_or_default(), snr, amplitude.unwrap_or_default()];
            lines.push((format!("  {}", bounds.unwrap_or("the defaults".to_owned())), row(cells)));
        }
        for (check, sentence) in self.check_sentences() {
            let name = check.to_string();
            lines.push((name[..1].to_uppercase() + &name[1..], sentence));
        }
        lines
    }
}
