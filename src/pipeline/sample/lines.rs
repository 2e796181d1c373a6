//! A summary on the terminal: the verdict, and then both analyses' figures side by side.

use super::summary::named;
use super::verdict::{chance, rounded};
use super::{BayesFactor, OptimalStatistic, Summary};
use crate::posterior::{Diagnosis, Finding};
use crate::time::YEAR_S;

/// The width of the first analysis's column.
const COLUMN: usize = 30;

type Lines = Vec<(String, String)>;

/// One analysis's column.
struct Side<'a> {
    name: &'static str,
    parameters: &'a [(String, Diagnosis)],
    finding: Option<Finding>,
    statistic: Option<&'a OptimalStatistic>,
    bayes_factor: Option<&'a BayesFactor>,
    log_likelihood: Option<f64>,
}

impl Summary {
    /// Labels, each with its text.
    pub(crate) fn lines(&self) -> Lines {
        let mut lines = self.verdict_lines();
        let mut line = |label: &str, text: String| lines.push((label.to_owned(), text));
        if self.converged != Some(false) {
            self.figure_lines().into_iter().for_each(|(label, text)| line(&label, text));
            if self.trusted {
                self.error_sizes
                    .found
                    .iter()
                    .for_each(|found| line("Errors found", format!("The data hold {found}.")));
                line("The defence", self.comparison.clone());
            }
        }
        line("Pulsars", format!("{}, over {:.1} years", self.pulsars.len(), self.span_s / YEAR_S));
        line("Noise", self.noise_in_words.clone());
        if let Some(sampler) = &self.sampler {
            let ess = self.background().map(|(_, one)| one.ess).fold(f64::NAN, f64::min);
            let size =
                if ess.is_nan() { String::new() } else { format!("{ess:.0} effective for the background; ") };
            let r_hat = self.parameters.iter().map(|(_, one)| one.r_hat).fold(1.0, f64::max);
            line(
                "Draws",
                format!("{} in each of {} chains; {size}R̂ at most {r_hat:.3}", sampler.draws, sampler.chains),
            );
        }
        lines
    }

    pub(super) fn verdict_lines(&self) -> Lines {
        let verdict = &self.verdict;
        let each = [
            ("Trusted?", Some(&verdict.trust)),
            ("A common process?", verdict.common_process.as_ref()),
            ("Correlated?", verdict.correlation.as_ref()),
            ("Up to what error?", verdict.holds_to.as_ref()),
        ];
        each.into_iter().filter_map(|(label, text)| Some((label.to_owned(), text?.clone()))).collect()
    }

    fn background(&self) -> impl Iterator<Item = &(String, Diagnosis)> {
        self.parameters.iter().filter(|(name, _)| name.starts_with("gw_") && !name.contains("_red_noise_"))
    }

    fn sides(&self) -> Vec<Side<'_>> {
        let is_defended = self.settings.model.is_defended();
        let ours = Side {
            name: if is_defended { "With the defence" } else { "The standard analysis" },
            parameters: &self.parameters,
            finding: self.findings.as_ref().map(|findings| findings.common_process),
            statistic: self.leading_statistic(),
            bayes_factor: self.bayes_factor.as_ref(),
            log_likelihood: self.log_likelihood,
        };
        let theirs = self.standard().filter(|_| is_defended).map(|standard| Side {
            name: "The standard analysis",
            parameters: &standard.parameters,
            finding: standard.common_process,
            statistic: Some(&standard.optimal_statistic),
            bayes_factor: standard.bayes_factor.as_ref(),
            log_likelihood: standard.log_likelihood,
        });
        [ours].into_iter().chain(theirs).collect()
    }

    /// The table of figures: for each row, its label and each analysis's cell.
    pub(super) fn figures(&self) -> Vec<(String, Vec<String>)> {
        let (sides, mut rows) = (self.sides(), Vec::new());
        let mut row = |label: &str, cell: &dyn Fn(&Side) -> Option<String>| {
            let cells: Vec<_> = sides.iter().map(cell).collect();
            if cells.iter().any(Option::is_some) {
                rows.push((
                    label.to_owned(),
                    cells.into_iter().map(|cell| cell.unwrap_or("none".to_owned())).collect(),
                ));
            }
        };
        row(if self.sampler.is_some() { "5 / 50 / 95 %" } else { "" }, &|side| Some(side.name.to_owned()));
        row("ln L", &|side| side.log_likelihood.map(|value| format!("{value:.4}")));
        for (name, _) in self.background() {
            let pair = name.strip_prefix("gw_log10_rho_").and_then(|pair| pair.parse::<usize>().ok());
            let label = match (&name[3..], pair) {
                ("log10_A", _) => "log10 A".to_owned(),
                ("gamma", _) => "γ".to_owned(),
                (_, Some(pair)) => format!("log10 ρ, {:.1} nHz", 1e9 * (pair + 1) as f64 / self.span_s),
                (own, None) => own.to_owned(),
            };
            row(&label, &|side| {
                let one = named(side.parameters, name)?;
                Some(match side.finding {
                    Some(Finding::Limit) if name == "gw_log10_A" || pair.is_some() => {
                        format!("under {:.2}", one.q95)
                    }
                    _ => format!("{:.2} / {:.2} / {:.2}", one.q05, one.q50, one.q95),
                })
            });
        }
        let mut figure = |label: &str, of: fn(&OptimalStatistic) -> f64, shown: fn(f64) -> String| {
            row(label, &|side| side.statistic.map(of).filter(|value| value.is_finite()).map(shown));
        };
        let tenths = |value: f64| format!("{:.1}", (10.0 * value).round() / 10.0 + 0.0);
        figure("S/N", |one| one.snr, tenths);
        if self.sampler.is_some() {
            figure("S/N's scatter", |one| one.snr_sd, tenths);
        }
        figure("Expected S/N", |one| one.expected_snr, tenths);
        figure(if self.sampler.is_some() { "Mean p-value" } else { "p-value" }, |one| one.p_value, chance);
        if self.sampler.is_some() {
            figure("p of the mean S/N", |one| one.p_value_of_mean_snr, chance);
        }
        figure("Joint: HD", |one| one.joint_snr.hd, tenths);
        figure("Joint: monopole", |one| one.joint_snr.monopole, tenths);
        figure("Joint: dipole", |one| one.joint_snr.dipole, tenths);
        row("Bayes factor of HD", &|side| side.bayes_factor?.with_error());
        let sizes = &self.error_sizes;
        let each = [
            ("Planets out by", sizes.planets_km, "km"),
            ("Top clock mode", sizes.clock_ns, "ns"),
            ("Top ephemeris mode", sizes.ephemeris_ns, "ns"),
        ];
        for (label, size, unit) in each {
            let is_ours = |side: &Side| side.name == sides[0].name;
            row(label, &|side| {
                size.filter(|_| is_ours(side)).map(|size| format!("{} {unit}", size.map(rounded).join(" / ")))
            });
        }
        rows
    }

    fn figure_lines(&self) -> Lines {
        let joined =
            |cells: Vec<String>| cells.iter().map(|cell| format!("{cell:<COLUMN$} ")).collect::<String>();
        self.figures()
            .into_iter()
            .map(|(label, cells)| (label, joined(cells).trim_end().to_owned()))
            .collect()
    }
}

impl BayesFactor {
    pub(super) fn with_error(&self) -> Option<String> {
        let share =
            Some(100.0 * self.error / self.value).filter(|share| share.is_finite() && !self.collapsed);
        Some(format!(
            "{}{}",
            self.in_words()?,
            share.map_or(String::new(), |share| format!(" ± {:.0} %", share.ceil()))
        ))
    }
}
