//! What a summary's figures come to, in sentences. `docs/evidence.md` has the rules.

use super::summary::named;
use super::warnings::is_caveat;
use super::{BayesFactor, OptimalStatistic, Rung, Summary, Verdict};
use crate::error::{is_grave, is_misfit};
use crate::posterior::{Clock, DISPLACEMENT_KM, Diagnosis, Ephemeris, Finding, SpectralShape};

/// The joint S/N past which a monopole or a dipole is taken to be an error that the model has missed.
pub(super) const SUSPECT_SNR: f64 = 4.0;

/// The p-values under which there is strong evidence, evidence, and a hint.
const STRONG: f64 = 1e-3;
const EVIDENT: f64 = 1e-2;
const HINTED: f64 = 0.05;

/// The Bayes factor from which the evidence holds on a rung.
const HOLDING: f64 = 20.0;

/// Changes of the S/N and of log₁₀A that are worth explaining.
const NOTABLE: (f64, f64) = (0.5, 0.1);

/// A positive number to two or three figures, as a reader would write it.
pub(super) fn rounded(value: f64) -> String {
    let figures = if (1.0..2.0).contains(&value) { 3 } else { 2 };
    let rough: f64 = format!("{value:.0$e}", figures - 1).parse().unwrap_or(value);
    match rough {
        1e3..1e6 => format!("{},{:03}", rough as u32 / 1000, rough as u32 % 1000),
        1e-3..1e3 => rough.to_string(),
        0.0 => "0".to_owned(),
        _ => format!("{rough:e}"),
    }
}

/// A p-value.
pub(super) fn chance(p_value: f64) -> String {
    if p_value < 1e-300 { "under 1e-300".to_owned() } else { rounded(p_value) }
}

impl BayesFactor {
    /// Its value, or a bound where that has collapsed; if either may be used.
    pub(super) fn in_words(&self) -> Option<String> {
        let plain = |log10: f64| {
            if log10.abs() < 300.0 { rounded(10f64.powf(log10)) } else { format!("1e{log10:.0}") }
        };
        let words = if self.collapsed {
            format!("over {}", plain(self.log10_at_least))
        } else {
            plain(self.log10_value)
        };
        self.converged.then_some(words)
    }

    /// Whether it shows the evidence to hold, unless it cannot tell.
    fn holds(&self) -> Option<bool> {
        let holds = if self.collapsed { self.log10_at_least } else { self.log10_value } >= HOLDING.log10();
        (self.converged && (holds || !self.collapsed)).then_some(holds)
    }
}

impl OptimalStatistic {
    fn figures(&self) -> String {
        let p_value = chance(self.p_value);
        format!("S/N {:.1}, p {}{p_value}", self.snr, if self.p_value < 1e-300 { "" } else { "= " })
    }

    fn strength(&self) -> &'static str {
        match self.p_value {
            ..STRONG => "strong evidence",
            STRONG..EVIDENT => "evidence",
            EVIDENT..HINTED => "a hint",
            _ => "no evidence",
        }
    }

    /// The pattern of an error that its model has missed.
    fn missed(&self) -> Option<&'static str> {
        let joint = self.joint_snr;
        let each = [("monopole", joint.monopole), ("dipole", joint.dipole)].into_iter();
        each.filter(|(_, snr)| *snr > SUSPECT_SNR)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(pattern, _)| pattern)
    }
}

impl Summary {
    /// Sets all that follows from the figures and the warnings.
    pub(super) fn conclude(&mut self) {
        let fault = match (self.converged, self.warnings.iter().rfind(|warning| is_grave(warning))) {
            (Some(false), _) => Some("the run has not converged"),
            (_, Some(_)) if self.warnings.iter().any(|warning| is_misfit(warning)) => {
                Some("χ² rejects the noise model")
            }
            (_, Some(_)) => Some("a warning forbids its use"),
            (_, None) => None,
        };
        self.trusted = fault.is_none();
        let trust = match (fault, self.converged) {
            (Some(fault), _) => format!("No: {fault}. Nothing is concluded from it."),
            (None, None) => "One point was evaluated, so nothing is concluded.".to_owned(),
            (None, Some(_)) if self.warnings.iter().any(|warning| is_caveat(warning)) => {
                "Yes, with a caveat: the run has converged, but a warning says that the model does not hold all of \
                 the data, which may bias the figures."
                    .to_owned()
            }
            (None, Some(_)) => "Yes: the run has converged, and no warning forbids its use.".to_owned(),
        };
        self.verdict = Verdict { trust, ..Verdict::default() };
        if self.trusted && self.converged.is_some() {
            self.verdict.common_process = self.common_process();
            self.verdict.correlation = self.correlation();
            self.verdict.holds_to = self.holds_to();
        }
        self.comparison =
            if self.trusted { self.comparison() } else { "Nothing is concluded from this run.".to_owned() };
    }

    /// The S/N that is given first: the standard analysis's, where there is no defence.
    pub(super) fn leading_statistic(&self) -> Option<&OptimalStatistic> {
        match self.settings.model.is_defended() {
            true => Some(&self.optimal_statistic),
            false => self.standard().map(|standard| &standard.optimal_statistic),
        }
    }

    fn common_process(&self) -> Option<String> {
        let (findings, amplitude) = (self.findings.as_ref()?, self.parameter("gw_log10_A"));
        let range = |label: &str, one: &Diagnosis| {
            format!("{label} = {:.2} ({:.2} to {:.2})", one.q50, one.q05, one.q95)
        };
        let of_gamma = named(&self.priors, "gw_gamma");
        let fixed =
            of_gamma.filter(|prior| prior.is_fixed()).map(|prior| format!(" at γ = {:.2}", prior.low));
        let measured = amplitude.map(|amplitude| {
            let gamma = fixed
                .clone()
                .or(self.parameter("gw_gamma").map(|gamma| format!(" and {}", range("γ", gamma))));
            format!("{}{}, with 90 % ranges", range("log10 A", amplitude), gamma.unwrap_or_default())
        });
        Some(match (findings.common_process, measured) {
            (Finding::Found, _) if self.settings.model.spectrum == SpectralShape::Free => {
                let found =
                    findings.frequencies.iter().zip(1..).filter(|(finding, _)| **finding == Finding::Found);
                let each = found.map(|(_, k)| format!("{:.1}", 1e9 * f64::from(k) / self.span_s));
                format!("Found, at {} nHz.", crate::error::some_of(each))
            }
            (Finding::Found, Some(measured)) => format!("Found: {measured}."),
            (Finding::Found, None) => "Found.".to_owned(),
            (Finding::Assumed, measured) => {
                let measured = measured.map_or(String::new(), |measured| format!(": {measured}"));
                format!("Assumed, since the priors leave no room for its absence{measured}.")
            }
            (Finding::Limit, _) => match amplitude.zip(named(&self.priors, "gw_log10_A")) {
                Some((amplitude, prior)) => {
                    let free = of_gamma.map(|prior| format!(" with γ from {} to {}", prior.low, prior.high));
                    format!(
                        "Nothing is detected. The 95 % upper limit is log10 A = {:.2}{}, under a prior that is flat in {} from {} to {}.",
                        amplitude.q95,
                        fixed.or(free).unwrap_or_default(),
                        if prior.linear { "A, for log10 A" } else { "log10 A" },
                        prior.low,
                        prior.high
                    )
                }
                None => {
                    "Nothing is detected: the figures are only limits, and depend on the priors.".to_owned()
                }
            },
        })
    }

    /// The errors that the model allows for.
    fn allowance(&self) -> String {
        let top = |start: &str| {
            let own = self.priors.iter().filter(|(name, _)| name.starts_with(start));
            10f64.powf(own.map(|(_, prior)| prior.high).fold(f64::MIN, f64::max))
        };
        let modes = |whose: &str| {
            format!("each {whose} mode up to {} ns", rounded(1e9 * top(&format!("{whose}_log10_rho"))))
        };
        let ephemeris = match self.settings.model.ephemeris {
            Ephemeris::Planets => Some(format!(
                "Jupiter and Saturn up to {} km out",
                rounded(DISPLACEMENT_KM * top("ephemeris_log10_scale"))
            )),
            Ephemeris::Free => Some(modes("ephemeris")),
            Ephemeris::Wide => Some("any ephemeris error".to_owned()),
            Ephemeris::None => None,
        };
        let clock = match self.settings.model.clock {
            Clock::Free => Some(modes("clock")),
            Clock::Wide => Some("any clock error".to_owned()),
            Clock::None => None,
        };
        let all: Vec<_> = ephemeris.into_iter().chain(clock).collect();
        if all.is_empty() { "no clock or ephemeris error".to_owned() } else { all.join(" and ") }
    }

    /// In words, an error that the data hold and the standard analysis does not allow for.
    fn error_in_data(&self) -> Option<String> {
        let missed = self.standard().and_then(|standard| standard.optimal_statistic.missed());
        self.error_sizes.found.clone().or(missed.map(|pattern| format!("a {pattern}")))
    }

    fn correlation(&self) -> Option<String> {
        let (ours, is_defended) = (self.leading_statistic()?, self.settings.model.is_defended());
        if ours.snr.is_nan() {
            return Some("Unknown: the errors leave no correlation to measure.".to_owned());
        } else if let Some(pattern) = ours.missed() {
            return Some(format!(
                "Undecided: a {pattern} is left, which can pass for Hellings-Downs ({}).",
                ours.figures()
            ));
        }
        let opening = format!(
            "There is {} of Hellings-Downs ({}), allowing for {}.",
            ours.strength(),
            ours.figures(),
            self.allowance()
        );
        let theirs = self.standard().map(|standard| &standard.optimal_statistic);
        let Some(theirs) =
            theirs.filter(|theirs| theirs.p_value < EVIDENT && (!is_defended || ours.p_value >= EVIDENT))
        else {
            return Some(opening);
        };
        let standard = format!(" The standard analysis has {} ({}).", theirs.strength(), theirs.figures());
        let moral = match self.error_in_data() {
            Some(error) => format!(" But the data hold {error}, which can pass for signal there."),
            None if self.checks.ladder.is_empty() => {
                " `ptamodes check` finds up to what size of error that holds.".to_owned()
            }
            None => String::new(),
        };
        Some(format!("{opening}{}{moral}", if is_defended { &standard } else { "" }))
    }

    fn holds_to(&self) -> Option<String> {
        let ladder = &self.checks.ladder;
        let holds = |rung: &Rung| rung.bayes_factor.holds();
        let factor = |rung: &Rung| rung.bayes_factor.in_words().unwrap_or_default();
        let bounds = |rung: &Rung| match rung.planets_km.zip(rung.clock_ns) {
            Some((km, ns)) => format!("{km} km and {ns} ns"),
            None => "the default priors' thousands of km and ns".to_owned(),
        };
        let (first, last) = (ladder.first()?, ladder.last()?);
        if holds(last) == Some(true) {
            return Some(format!(
                "The evidence holds even within {}, with a Bayes factor of {}.",
                bounds(last),
                factor(last)
            ));
        } else if let Some(error) = self.error_in_data() {
            return Some(format!(
                "No bound is drawn from the ladder: the data hold {error}, which its lower rungs forbid."
            ));
        }
        let holding = ladder.iter().take_while(|rung| holds(rung) == Some(true)).count();
        let faded = Some(&ladder[holding]).filter(|rung| holds(rung).is_some());
        let Some(top) = holding.checked_sub(1).map(|top| &ladder[top]) else {
            return Some(match faded {
                Some(_) => format!(
                    "Even with no error the Bayes factor is {}, short of the {HOLDING} that would hold.",
                    factor(first)
                ),
                None => "No bound is drawn from the ladder: its first rung has no Bayes factor.".to_owned(),
            });
        };
        let condition = match top.planets_km.zip(top.clock_ns).filter(|_| holding > 1) {
            Some((km, ns)) => {
                format!("if Jupiter and Saturn are right to {km} km and each clock mode to {ns} ns")
            }
            None => "only with no error".to_owned(),
        };
        let end = faded.map_or(" The next rung has no Bayes factor.".to_owned(), |rung| {
            format!(" It has faded by {}, to {}.", bounds(rung), factor(rung))
        });
        Some(format!("The evidence holds {condition}, with a Bayes factor of {}.{end}", factor(top)))
    }

    /// How the defended and the standard figures differ, and through which error.
    fn comparison(&self) -> String {
        let (options, ours) = (&self.settings.model, &self.optimal_statistic);
        let modelled = match (options.clock, options.ephemeris) {
            (Clock::None, Ephemeris::None) => {
                return "This is the standard model, in which a clock or ephemeris error would pass for signal.".to_owned();
            }
            (Clock::None, _) => "an ephemeris error",
            (_, Ephemeris::None) => "a clock error",
            _ => "clock and ephemeris errors",
        };
        let Some(standard) = self.standard() else {
            return "The standard analysis did not finish, so there is nothing to compare.".to_owned();
        };
        // The median of a limit is its prior's.
        let amplitude = |all: &[(String, Diagnosis)], finding: Option<Finding>| {
            named(all, "gw_log10_A").filter(|_| finding != Some(Finding::Limit)).map(|one| one.q50)
        };
        let own_finding = self.findings.as_ref().map(|findings| findings.common_process);
        let amplitudes = [
            amplitude(&self.parameters, own_finding),
            amplitude(&standard.parameters, standard.common_process),
        ];
        let figures = |amplitude: Option<f64>, snr: f64| {
            let snr = if snr.is_nan() { "no S/N".to_owned() } else { format!("an S/N of {snr:.1}") };
            amplitude.map_or(snr.clone(), |amplitude| format!("log10 A = {amplitude:.2} and {snr}"))
        };
        let theirs = standard.optimal_statistic.snr;
        let opening = format!(
            "Allowing for {modelled} gives {}; the standard analysis gives {}.",
            figures(amplitudes[0], ours.snr),
            figures(amplitudes[1], theirs)
        );
        let shift = match amplitudes {
            [Some(ours), Some(theirs)] => theirs - ours,
            [None, None] => 0.0,
            [None, Some(_)] => f64::INFINITY,
            [Some(_), None] => f64::NEG_INFINITY,
        };
        if ours.snr.is_nan() || theirs.is_nan() {
            return opening;
        } else if (theirs - ours.snr).abs() < NOTABLE.0 && shift.abs() < NOTABLE.1 {
            let moral = if ours.missed().is_some() {
                ""
            } else {
                " They agree, so the result does not rest on such an error."
            };
            return format!("{opening}{moral}");
        }
        let (clock, ephemeris) =
            ((ours.snr_ephemeris_only - ours.snr).abs(), (ours.snr_clock_only - ours.snr).abs());
        let cause = match (options.clock, options.ephemeris) {
            (Clock::None, _) | (_, Ephemeris::None) => format!("through {modelled}"),
            _ if clock > 2.0 * ephemeris => "mostly through the clock".to_owned(),
            _ if ephemeris > 2.0 * clock => "mostly through the ephemeris".to_owned(),
            _ => "through both errors".to_owned(),
        };
        let moral = if shift > NOTABLE.1 {
            " The standard analysis counts as background what such an error could explain."
        } else if theirs > ours.snr {
            " The data cannot rule such an error out, so the lower S/N is no evidence against a background."
        } else {
            ""
        };
        format!("{opening} They differ {cause}.{moral}")
    }
}
