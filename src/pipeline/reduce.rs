//! Archives reduced to their modes.

use rayon::prelude::*;

use super::{Archive, Held, Inputs, some_of};
use crate::Result;
use crate::spectral::{Modes, Reduction, Statistics, span_s};
use crate::stream::{Series, Settings, Weights};

impl Modes {
    /// The modes of `inputs`, as `ptamodes reduce` gives them. Warnings go to `tracing`.
    ///
    /// Of `selection`, only the filters count: `from_mjd`, `to_mjd`, `only` and `exclude`.
    pub fn reduce(inputs: &Inputs, selection: &Settings, reduction: &Reduction) -> Result<Self> {
        reduction.check()?;
        let mut archive = Archive::with_noise(inputs, Held::default(), selection)?;
        let mut statistics = archive.statistics(None, reduction.pairs())?;
        archive.run.warn();
        Self::combine(&mut statistics, reduction)
    }
}

impl Archive {
    /// Loads the inputs for a joint fit, which needs noise models whatever the weights are.
    pub(crate) fn with_noise(inputs: &Inputs, held: Held, settings: &Settings) -> Result<Self> {
        Self::load_with(inputs, held, &Settings { weights: Weights::Noise, ..settings.clone() })
    }

    /// Each pulsar's statistics, at `pairs` frequencies of the given span or else of the archive's own.
    pub(crate) fn statistics(&mut self, given_span_s: Option<f64>, pairs: usize) -> Result<Vec<Statistics>> {
        let span_s = given_span_s.map_or_else(|| span_s(&self.series), Ok)?;
        let each =
            self.series.par_iter().with_max_len(1).map(|series| Statistics::new(series, span_s, pairs));
        let statistics = each.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        self.warn_of_assumptions(&statistics);
        Ok(statistics)
    }

    /// Adds to the run's warnings what a joint fit had to assume or leave out.
    pub(super) fn warn_of_assumptions(&mut self, statistics: &[Statistics]) {
        let named = |test: &dyn Fn(&Series, &Statistics) -> bool| -> Vec<_> {
            let chosen = self.series.iter().zip(statistics).filter(|(series, fitted)| test(series, fitted));
            chosen.map(|(series, _)| series.name.clone()).collect()
        };
        let cases = [
            (
                "no noise model is given (see --noise), so the TOA errors are the only noise, for",
                named(&|series, _| series.noise.is_empty()),
            ),
            (
                "no design matrix is given, so a quadratic in time stands for the timing model, for",
                named(&|series, _| series.design.is_none()),
            ),
            (
                "design-matrix columns that are zero or repeat others are left out, for",
                named(&|series, fitted| series.design.is_some() && fitted.redundant > 0),
            ),
            (
                "the timing model absorbs every TOA, so nothing is learnt from",
                named(&|_, fitted| !fitted.is_informative()),
            ),
        ];
        let found = cases.into_iter().filter(|(_, names)| !names.is_empty());
        self.run.warnings.extend(found.map(|(text, names)| format!("{text}: {}", some_of(names))));
    }
}
