//! What the data say of the noise model: the units of its DM noise, and whether it fits.

use super::Archive;
use super::some_of;
use super::warnings::STREAM_DM_UNITS;
use crate::noise::DmUnits;
use crate::spectral::{Band, Misfit};

/// The gain in ln L past which the data are taken to prefer one of the units.
const DECISIVE: f64 = 10.0;

impl Archive {
    /// Whether the units of DM noise are yet to be chosen.
    pub(super) fn doubts_dm_units(&self) -> bool {
        self.run.registry.settings.dm_units == DmUnits::Auto
            && self.series.iter().any(|series| series.noise.dispersion.is_some())
    }

    /// Settles them, from what each pulsar's ln L `gains` under TempoNest's. Says whether it took those.
    pub(super) fn choose_dm_units(&mut self, gains: &[f64]) -> bool {
        let (gain, run) = (gains.iter().sum::<f64>(), &mut self.run);
        let temponest = gain > DECISIVE;
        run.warnings.retain(|warning| warning != STREAM_DM_UNITS);
        run.dm_gain = Some(gain);
        if temponest {
            run.registry.settings.dm_units = DmUnits::TempoNest;
            self.series.iter_mut().for_each(|series| series.noise.take_dm_as_temponest());
            run.warnings.push(format!(
                "DM noise is taken to be in TempoNest's units (--dm-units temponest), which gain {gain:.0} in ln L"
            ));
        } else {
            run.registry.settings.dm_units = DmUnits::Enterprise;
            let verb = if gain > 0.0 { "gain only" } else { "lose" };
            run.notes.push(format!(
                "DM noise is taken to be in enterprise's units (--dm-units enterprise): the others would {verb} {:.0} in ln L",
                gain.abs()
            ));
        }
        let against = self
            .series
            .iter()
            .zip(gains)
            .filter(|(_, gain)| if temponest { **gain < -DECISIVE } else { **gain > DECISIVE });
        let against: Vec<_> = against.map(|(series, _)| &series.name).collect();
        if !against.is_empty() {
            run.warnings.push(format!(
                "the DM noise of these pulsars fits the other units better; a --noise file can restate it: {}",
                some_of(against)
            ));
        }
        temponest
    }
}

/// One line on the tests that the noise model failed, unless it failed none.
pub(crate) fn misfit_warning(misfits: &[Misfit]) -> Option<String> {
    let figures = |misfit: &Misfit| {
        let (value, freedom) = (misfit.chi_squared.value, misfit.chi_squared.freedom);
        let band = if misfit.band == Band::Slow { "slow" } else { "fast" };
        let name = misfit.pulsar.as_deref().unwrap_or("the whole array");
        format!("{name} ({band}: {value:.0} against {freedom:.0} ± {:.0})", (2.0 * freedom).sqrt())
    };
    let (mut seen, mut worst) = (Vec::new(), Vec::new());
    for misfit in misfits {
        if !seen.contains(&&misfit.pulsar) {
            seen.push(&misfit.pulsar);
            worst.push(figures(misfit));
        }
    }
    let causes = [
        (
            Band::Fast,
            1.0,
            "ECORR, EQUAD, EFAC or DM noise left out or misspelt, outliers, or errors in the wrong unit",
        ),
        (
            Band::Slow,
            1.0,
            "red, DM or scattering noise or ECORR left out, a dip or a step, or a very loud background",
        ),
        (
            Band::Fast,
            -1.0,
            "EFAC or EQUAD applied to errors that already hold them, or errors in the wrong unit",
        ),
        (Band::Slow, -1.0, "noise that is overstated, such as DM noise in other units (see --dm-units)"),
    ];
    let applies = |&(band, sign, _): &(Band, f64, &str)| {
        misfits.iter().any(|misfit| misfit.band == band && sign * misfit.chi_squared.sigma() > 0.0)
    };
    let causes: Vec<_> = causes.into_iter().filter(applies).map(|(.., cause)| cause).collect();
    (!worst.is_empty()).then(|| {
        format!(
            "χ² rejects the noise model, so the results are not to be trusted. Worst: {}. Likely causes: {}",
            some_of(worst),
            causes.join("; ")
        )
    })
}
