//! The evidence under ever wider bounds on the errors.

use serde::{Deserialize, Serialize};

use super::{Rows, Work};
use crate::Result;
use crate::pipeline::sample::BayesFactor;
use crate::pipeline::sample::analysis::{compare, survey};
use crate::posterior::{Purpose, nullable};
use crate::spectral::Correlation;
use crate::stream::Cells;

/// The bounds on the planets in km, and on the clock in ns. The last rung has the default priors.
const BOUNDS: [Option<(f64, f64)>; 5] =
    [Some((0.0, 0.0)), Some((10.0, 10.0)), Some((20.0, 32.0)), Some((50.0, 100.0)), None];

/// The number of the ladder's first run, among those of one seed.
const FIRST_RUN: u32 = 10;

/// The evidence under one pair of bounds on the errors.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rung {
    /// How far Jupiter and Saturn may be misplaced. `None` is the default prior.
    pub planets_km: Option<f64>,
    /// How large each of the clock's modes may be, likewise.
    pub clock_ns: Option<f64>,
    /// Of Hellings-Downs over no correlation.
    pub bayes_factor: BayesFactor,
    /// The mean S/N over the uncorrelated model's draws.
    #[serde(deserialize_with = "nullable")]
    pub snr: f64,
    /// The 5, 50 and 95 % points of log₁₀A, where the spectrum has one.
    #[serde(rename = "log10_A")]
    pub log10_amplitude: Option<[f64; 3]>,
}

impl Work<'_> {
    pub(super) fn ladder(&mut self) -> Result<Rows> {
        let mut ladder = Vec::new();
        for (bounds, number) in BOUNDS.into_iter().zip(0..) {
            let Some(rung) = self.rung(bounds.unzip(), number)? else { return Ok(None) };
            ladder.push(rung);
        }
        if ladder.iter().any(|rung| rung.bayes_factor.collapsed) {
            self.warnings.push("on some rungs the two posteriors share too few draws for a Bayes factor, so only a bound is given: a higher --ess may mend that".to_owned());
        }
        self.checks.ladder = ladder;
        Ok(Some(self.checks.ladder.iter().map(Rung::cells).collect()))
    }

    fn rung(
        &mut self,
        (planets_km, clock_ns): (Option<f64>, Option<f64>),
        number: u32,
    ) -> Result<Option<Rung>> {
        let ours = self.model.within(planets_km, clock_ns)?.correlated(Correlation::HellingsDowns)?;
        let (apart, stage) =
            (ours.correlated(Correlation::Uncorrelated)?, format!("Rung {} of {}", number + 1, BOUNDS.len()));
        let goal = |which: u32, purpose| self.sampling.goal(FIRST_RUN + 2 * number + which, purpose);
        let goals = [goal(0, Purpose::Background), goal(1, Purpose::Averages)];
        let draws = self.draws(&ours, goals[0], &stage)?;
        let Some((draws, others)) = draws.zip(self.draws(&apart, goals[1], &stage)?) else { return Ok(None) };
        let Some(factor) = compare([(&ours, &draws), (&apart, &others)], self.pace)? else { return Ok(None) };
        // With no error it is the standard analysis's, to the digit.
        let known = self.summary.standard().filter(|_| !ours.options.is_defended());
        let snr = match known {
            Some(standard) => standard.optimal_statistic.snr,
            None => survey(&apart, &others, self.pace)?.snr,
        };
        let amplitude =
            draws.diagnoses.iter().find(|(place, _)| Some(*place) == ours.parameters.place("gw_log10_A"));
        let log10_amplitude = amplitude.map(|(_, one)| [one.q05, one.q50, one.q95]);
        let rung =
            Rung { planets_km, clock_ns, bayes_factor: BayesFactor::new(factor), snr, log10_amplitude };
        Ok(self.pace.stop().is_none().then_some(rung))
    }
}

impl Rung {
    fn cells(&self) -> Cells {
        let (mut row, factor) =
            (Cells::default(), Some(self.bayes_factor).filter(|factor| !factor.collapsed));
        row.number("planets_km", self.planets_km);
        row.number("clock_ns", self.clock_ns);
        row.number("bayes_factor", factor.map(|factor| factor.value));
        row.number("error", factor.map(|factor| factor.error));
        row.number("snr", self.snr);
        for (name, which) in [("log10_A", 1), ("log10_A_q05", 0), ("log10_A_q95", 2)] {
            row.number(name, self.log10_amplitude.map(|points| points[which]));
        }
        row.number("log10_bayes_factor_at_least", self.bayes_factor.log10_at_least);
        row
    }
}
