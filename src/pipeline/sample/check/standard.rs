//! The checks that are made on the standard analysis's draws: of pulsars, of nulls, and of the correlation's shape.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Check, Rows, Work, sentences};
use crate::Result;
use crate::posterior::{
    CrossPower, Draws, Model, NullKind, Purpose, Survey, dropout_factors, nullable, snr_changes,
};
use crate::stream::Cells;

/// At how many draws each pulsar is left out, times the number of pulsars cubed; and the fewest and the most draws.
const LEFT_OUT: (usize, usize, usize) = (12_000_000, 8, 40);

/// An S/N against those of the same data with their correlation destroyed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NullTest {
    /// That of the data as they are.
    #[serde(deserialize_with = "nullable")]
    pub snr: f64,
    /// How many were made.
    pub trials: usize,
    /// How many reached it.
    pub reached: usize,
    /// (`reached` + 1) / (`trials` + 1). Where none reached it, this is only a bound.
    pub p_value: f64,
    /// The trials' standard deviation.
    #[serde(deserialize_with = "nullable")]
    pub deviation: f64,
}

/// A test of goodness of fit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Misfit {
    /// χ².
    #[serde(deserialize_with = "nullable")]
    pub chi_squared: f64,
    /// Its degrees of freedom.
    pub degrees_of_freedom: usize,
    /// The chance of as much, if the model is right.
    #[serde(deserialize_with = "nullable")]
    pub p_value: f64,
}

impl Work<'_> {
    /// Whether `cross_power` is there, as it is unless the run was cut short.
    fn has_cross_power(&mut self) -> Result<bool> {
        if self.cross_power.get().is_none()
            && let Some(draws) = self.standard_draws()?
        {
            self.cross_power =
                CrossPower::new(&self.standard.0, &draws.points(Survey::size(&self.model)))?.into();
        }
        Ok(self.cross_power.get().is_some())
    }

    /// The mean `snr` with each pulsar left out.
    fn snrs_without(&mut self, model: &Model, draws: &Draws, snr: f64) -> Result<Option<Vec<f64>>> {
        let (budget, least, most) = LEFT_OUT;
        // With no errors to be fitted again, a draw costs a fifth as much.
        let count = (budget / model.pulsars().pow(3)).clamp(least, most)
            * if model.options.is_defended() { 1 } else { 2 };
        let changes = self.pace.each("Each pulsar left out", &draws.points(count), |points| {
            points.iter().map(|point| snr_changes(model, point)).collect()
        })?;
        Ok(changes.map(|changes: Vec<Vec<f64>>| {
            let mean =
                |pulsar: usize| changes.iter().map(|each| each[pulsar]).sum::<f64>() / changes.len() as f64;
            (0..model.pulsars()).map(|pulsar| snr + mean(pulsar)).collect()
        }))
    }

    pub(super) fn pulsars(&mut self) -> Result<Rows> {
        let (model, standard) = (self.model.clone(), self.standard.0.clone());
        let Some(draws) = self.standard_draws()? else { return Ok(None) };
        self.has_cross_power()?;
        let standard_snr = self.cross_power.get().map_or(f64::NAN, |power| power.snr);
        let Some(undefended) = self.snrs_without(&standard, &draws, standard_snr)? else { return Ok(None) };
        let mut defended = undefended.clone();
        if model.options.is_defended() {
            let Some(own) = self.draws(&model, self.sampling.goal(4, Purpose::Averages), "The posterior")?
            else {
                return Ok(None);
            };
            let Some(snrs) = self.snrs_without(&model, &own, self.summary.optimal_statistic.snr)? else {
                return Ok(None);
            };
            defended = snrs;
        }
        let factors = dropout_factors(
            &standard,
            &draws.points(if model.statistics.noise_draws() > 0 { 96 } else { 320 }),
        );
        let names = &self.summary.pulsars;
        self.checks
            .sentences
            .insert(Check::Pulsars, sentences::of_pulsars(names, &factors, &undefended, standard_snr));
        let row = |pulsar: usize| {
            let mut row = Cells::default();
            row.text("pulsar", Some(&names[pulsar]));
            row.number("dropout_factor", factors[pulsar]);
            row.number("snr_without", defended[pulsar]);
            row.number("undefended_snr_without", undefended[pulsar]);
            row
        };
        Ok(Some((0..names.len()).map(row).collect()))
    }

    pub(super) fn nulls(&mut self) -> Result<Rows> {
        self.has_cross_power()?;
        let Some(power) = self.cross_power.get() else { return Ok(None) };
        let (seed, numbers, mut rows, mut tests) =
            (self.sampling.seed, Vec::from_iter(0..self.trials), Vec::new(), Vec::new());
        for (kind, name) in [(NullKind::PhaseShift, "phase_shift"), (NullKind::SkyScramble, "sky_scramble")] {
            let some = |numbers: &[usize]| {
                Ok(numbers.par_iter().map(|number| power.null_snr(kind, seed, *number)).collect())
            };
            let Some(snrs): Option<Vec<f64>> = self.pace.each("The nulls", &numbers, some)? else {
                return Ok(None);
            };
            let (trials, reached) =
                (snrs.len(), snrs.iter().filter(|snr| **snr >= power.snr || snr.is_nan()).count());
            let mean = snrs.iter().sum::<f64>() / trials as f64;
            let deviation = (snrs.iter().map(|snr| (snr - mean).powi(2)).sum::<f64>() / trials as f64).sqrt();
            tests.push(NullTest {
                snr: power.snr,
                trials,
                reached,
                p_value: (reached + 1) as f64 / (trials + 1) as f64,
                deviation,
            });
            rows.extend(snrs.into_iter().map(|snr| {
                let mut row = Cells::default();
                row.text("kind", Some(name));
                row.number("snr", snr);
                row
            }));
        }
        self.checks.sentences.insert(Check::Nulls, sentences::of_nulls(&tests[0], &tests[1]));
        (self.checks.phase_shift, self.checks.sky_scramble) = (Some(tests[0]), Some(tests[1]));
        Ok(Some(rows))
    }

    pub(super) fn multipoles(&mut self) -> Result<Rows> {
        self.has_cross_power()?;
        let Some(multipoles) = self.cross_power.get().map(CrossPower::multipoles) else { return Ok(None) };
        self.checks.sentences.insert(Check::Multipoles, sentences::of_multipoles(&multipoles));
        let rows = multipoles.iter().enumerate().map(|(l, one)| {
            let mut row = Cells::default();
            row.integer("l", l);
            row.number("value", one.value);
            row.number("error", one.error);
            row.number("hellings_downs", one.hellings_downs);
            row
        });
        Ok(Some(rows.collect()))
    }

    pub(super) fn correlations(&mut self) -> Result<Rows> {
        self.has_cross_power()?;
        let Some((bins, fit)) = self.cross_power.get().map(CrossPower::bins) else { return Ok(None) };
        let misfit = Misfit { chi_squared: fit.value, degrees_of_freedom: bins.len(), p_value: fit.tail() };
        self.checks.sentences.insert(Check::Correlations, sentences::of_correlations(&misfit));
        self.checks.correlations = Some(misfit);
        let rows = bins.iter().map(|bin| {
            let mut row = Cells::default();
            ["angle_deg", "from_deg", "to_deg"]
                .into_iter()
                .zip(bin.angles_deg)
                .for_each(|(name, angle)| row.number(name, angle));
            row.integer("pairs", bin.pairs);
            row.number("correlation", bin.correlation.value);
            row.number("error", bin.correlation.error);
            row.number("uncorrelated_error", bin.null_error);
            row.number("hellings_downs", bin.correlation.hellings_downs);
            bin.covariances
                .iter()
                .enumerate()
                .for_each(|(other, entry)| row.number(format!("covariance_{other}"), *entry));
            row
        });
        Ok(Some(rows.collect()))
    }
}
