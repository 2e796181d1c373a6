//! Archives reduced to their modes.

use rayon::prelude::*;

use super::noise_test::misfit_warning;
use super::{Archive, Held, Inputs, some_of};
use crate::Result;
use crate::noise::PowerLaw;
use crate::spectral::{BINARY_GAMMA, ChiSquared, Measured, Modes, Reduction, Statistics, misfits, span_s};
use crate::stream::{Series, Settings, Weights};

/// The background that summaries and tests assume unless told otherwise: NANOGrav's, at γ = 13/3.
pub(crate) const ASSUMED: PowerLaw = PowerLaw::new(-14.67, BINARY_GAMMA);

impl Modes {
    /// The modes of `inputs`, as `ptamodes reduce` gives them. Warnings go to `tracing`.
    ///
    /// Of `selection`, only the filters count: `from_mjd`, `to_mjd`, `only` and `exclude`.
    pub fn reduce(inputs: &Inputs, selection: &Settings, reduction: &Reduction) -> Result<Self> {
        reduction.check()?;
        let mut archive = Archive::with_noise(inputs, Held::default(), selection)?;
        let statistics = archive.tested_statistics(None, reduction, ASSUMED);
        archive.run.warn();
        Self::combine(&mut statistics?, reduction)
    }
}

impl Archive {
    /// Loads the inputs for a joint fit, which needs noise models whatever the weights are.
    pub(crate) fn with_noise(inputs: &Inputs, held: Held, settings: &Settings) -> Result<Self> {
        Self::load_with(inputs, held, &Settings { weights: Weights::Noise, ..settings.clone() })
    }

    /// Each pulsar's statistics, at `pairs` frequencies of the given span or else of the archive's own, and its
    /// χ² outside them. With `keep_red`, the red noise on those frequencies is not counted as noise.
    pub(crate) fn statistics(
        &mut self,
        given_span_s: Option<f64>,
        pairs: usize,
        keep_red: bool,
    ) -> Result<(Vec<Statistics>, Vec<ChiSquared>)> {
        let (span_s, doubts) =
            (given_span_s.map_or_else(|| span_s(&self.series), Ok)?, self.doubts_dm_units());
        let measure = |series| Measured::new(series, span_s, pairs, keep_red, doubts);
        let each: Vec<_> = self.series.par_iter().with_max_len(1).map(measure).collect();
        let mut measured = each.into_iter().collect::<Result<Vec<_>>>()?;
        if doubts && self.choose_dm_units(&measured.iter().map(Measured::temponest_gain).collect::<Vec<_>>())
        {
            measured = measured.into_iter().map(Measured::in_temponest_units).collect();
        }
        let (statistics, rests): (Vec<_>, _) =
            measured.into_iter().map(|one| (one.statistics, one.rest)).unzip();
        self.warn_of_assumptions(&statistics);
        Ok((statistics, rests))
    }

    /// The statistics that `reduction` needs. A warning says so if the data reject the noise model.
    pub(crate) fn tested_statistics(
        &mut self,
        span_s: Option<f64>,
        reduction: &Reduction,
        background: PowerLaw,
    ) -> Result<Vec<Statistics>> {
        let (statistics, rests) = self.statistics(span_s, reduction.pairs(), false)?;
        self.run.warnings.extend(misfit_warning(&misfits(&statistics, &rests, reduction, background)?));
        Ok(statistics)
    }

    /// Adds to the run's warnings what a joint fit had to assume or leave out.
    fn warn_of_assumptions(&mut self, statistics: &[Statistics]) {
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
