//! Whether the noise model fits the data, in words.

use super::some_of;
use crate::spectral::{Band, Misfit};

/// One line on the tests that the noise model failed, unless it failed none.
pub(crate) fn misfit_warning(misfits: &[Misfit]) -> Option<String> {
    warning(misfits, false)
}

/// The same, where the noise may be one that `is_fitted`.
pub(super) fn warning(misfits: &[Misfit], is_fitted: bool) -> Option<String> {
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
            "χ² rejects the noise model, so the results are not to be trusted. Worst: {}. Likely causes: {}. {}",
            some_of(worst),
            causes.join("; "),
            if is_fitted { "The fit's report shows where; --clip-sigma leaves out outliers" } else { "`ptamodes noise` fits the noise from the TOAs" }
        )
    })
}
