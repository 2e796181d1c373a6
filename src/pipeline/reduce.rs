//! Archives reduced to their modes.

use std::sync::Arc;

use rayon::prelude::*;

use super::noise_test::misfit_warning;
use super::{Archive, InMemory, Inputs, Log, some_of};
use crate::noise::PowerLaw;
use crate::spectral::{
    BINARY_GAMMA, ChiSquared, Frame, Measured, Measuring, Modes, Reduction, Statistics, misfits,
};
use crate::stream::{Settings, Weights};
use crate::timing::span_s;
use crate::{Name, Result};

/// The background that summaries and tests assume unless told otherwise: NANOGrav's, at γ = 13/3.
pub(crate) const ASSUMED: PowerLaw = PowerLaw::new(-14.67, BINARY_GAMMA);

impl Modes {
    /// The modes of `inputs`, as `ptamodes reduce` gives them. Warnings go to `tracing`.
    ///
    /// Of `selection`, only the filters count: `from_mjd`, `to_mjd`, `only`, `exclude`, `backends` and `sources`.
    pub fn reduce(inputs: &Inputs, selection: &Settings, reduction: &Reduction) -> Result<Self> {
        reduction.check()?;
        let mut archive = Archive::with_noise(inputs, InMemory::default(), selection)?;
        let statistics = archive.tested_statistics(None, reduction, ASSUMED);
        archive.run.warn();
        Self::combine(&mut statistics?, reduction)
    }
}

impl Archive {
    /// Loads the inputs for a joint fit, which needs noise models whatever the weights are.
    pub(crate) fn with_noise(inputs: &Inputs, in_memory: InMemory, settings: &Settings) -> Result<Self> {
        let mut archive =
            Self::load_with(inputs, in_memory, &Settings { weights: Weights::Noise, ..settings.clone() })?;
        archive.leave_out_rowless();
        Ok(archive)
    }

    /// As `with_noise` of a log's export. Also gives how many TOAs of each pulsar are left out for want of a row.
    pub(crate) fn of_log_with_noise(
        inputs: &Inputs,
        log: Log,
        settings: &Settings,
    ) -> Result<(Self, Vec<(Name, usize)>)> {
        let mut archive =
            Self::of_log(inputs, log, &Settings { weights: Weights::Noise, ..settings.clone() })?;
        let left_out = archive.leave_out_rowless();
        Ok((archive, left_out))
    }

    /// A TOA that its pulsar's fit has not seen holds all that the fit would have taken out, and would pass for signal.
    fn leave_out_rowless(&mut self) -> Vec<(Name, usize)> {
        let rowless = std::mem::take(&mut self.rowless).into_iter();
        let counts: Vec<_> = rowless.map(|(pulsar, toas)| (pulsar, toas.len())).collect();
        let all: u64 = counts.iter().map(|(_, count)| *count as u64).sum();
        if all > 0 {
            self.run.counts.used -= all;
            self.run.counts.excluded += all;
            self.run.warnings.push(format!(
                "TOAs with no design row are left out where their pulsar's others have one (give them theirs, or a data set of their own): {}",
                some_of(counts.iter().map(|(pulsar, count)| format!("{count} of {pulsar}")))
            ));
        }
        counts
    }

    /// Each pulsar's statistics in this frame. The units of DM noise are settled on the way.
    pub(super) fn measure(&mut self, frame: Frame) -> Result<Vec<Measured>> {
        let start = |(series, noise)| {
            let compute = || {
                Measuring::new(series, noise, frame).map(|measuring| (measuring.gains(), Arc::new(measuring)))
            };
            match &self.memo {
                Some(memo) => memo.recall((series, noise, frame), compute),
                None => compute(),
            }
        };
        let each: Vec<_> = self.series.par_iter().zip(&self.noise).with_max_len(1).map(start).collect();
        let (gains, started): (Vec<_>, Vec<_>) = each.into_iter().collect::<Result<_>>()?;
        let changed = self.choose_dm_units(&gains)?;
        let finish = |((measuring, changed), series): ((Arc<Measuring>, Vec<usize>), _)| {
            measuring.finish(series, |place| changed.contains(&place))
        };
        let measured: Vec<_> =
            started.into_par_iter().zip(changed).zip(&self.series).with_max_len(1).map(finish).collect();
        Ok(measured)
    }

    /// Each pulsar's statistics, at `pairs` frequencies of the given span or else of the archive's own, and its
    /// χ² outside them.
    pub(crate) fn statistics(
        &mut self,
        given_span_s: Option<f64>,
        pairs: usize,
    ) -> Result<(Vec<Statistics>, Vec<ChiSquared>)> {
        let span_s = given_span_s.map_or_else(|| span_s(&self.series), Ok)?;
        let measured = self.measure(Frame { span_s, pairs, keep_red: false })?;
        self.warn_of_assumptions(&measured, |_| false);
        Ok(measured.into_iter().map(|one| (one.statistics, one.rest)).unzip())
    }

    /// The statistics that `reduction` needs. A warning says so if the data reject the noise model.
    pub(crate) fn tested_statistics(
        &mut self,
        span_s: Option<f64>,
        reduction: &Reduction,
        background: PowerLaw,
    ) -> Result<Vec<Statistics>> {
        let (statistics, rests) = self.statistics(span_s, reduction.pairs())?;
        self.run.warnings.extend(misfit_warning(&misfits(&statistics, &rests, reduction, background)?));
        Ok(statistics)
    }

    /// Adds to the run's warnings what a joint fit had to assume or leave out.
    pub(super) fn warn_of_assumptions(&mut self, measured: &[Measured], is_fitted: impl Fn(usize) -> bool) {
        let named = |test: &dyn Fn(usize, &Statistics) -> bool| -> Vec<_> {
            let all = measured.iter().map(|one| &one.statistics).enumerate();
            all.filter(|(place, fitted)| test(*place, fitted))
                .map(|(_, fitted)| fitted.name.clone())
                .collect()
        };
        let (asked, choices) = &self.timing_models;
        let cases = [
            (
                "no noise model is given (see --noise), so the TOA errors are the only noise, for",
                named(&|place, _| self.noise[place].is_empty() && !is_fitted(place)),
            ),
            (
                "design-matrix columns that are zero or repeat others are left out, for",
                named(&|_, fitted| choices.is_given(&fitted.name) && fitted.redundant > 0),
            ),
            (
                "the timing model absorbs every TOA, so nothing is learnt from",
                named(&|_, fitted| !fitted.is_informative()),
            ),
        ];
        let found = cases.into_iter().filter(|(_, names)| !names.is_empty());
        self.run.warnings.extend(
            choices.warnings(*asked).chain(found.map(|(text, names)| format!("{text}: {}", some_of(names)))),
        );
    }
}
