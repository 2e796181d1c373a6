//! Whose noise is fitted, and what is then said of it.

use std::path::Path;

use rayon::prelude::*;

use super::queue::fit_all;
use crate::fitting::{FitNoise, FittedNoise, Fitting, Job, is_named};
use crate::formats::files::cache::Cache;
use crate::noise::NoiseModel;
use crate::pipeline::warnings::{NO_WHITE_NOISE, STREAM_DM_UNITS, listing};
use crate::pipeline::{Archive, Framing, noise_test, some_of};
use crate::spectral::{Frame, Measured, Measuring, Misfit, check_span, fast_misfits};
use crate::{Error, Result};

/// The tests that these pulsars' noise fails.
pub(super) fn misfits<'a>(measured: impl Iterator<Item = &'a Measured>) -> Vec<Misfit> {
    let (pulsars, rests): (Vec<_>, Vec<_>) = measured.map(|one| (one.statistics.clone(), one.rest)).unzip();
    fast_misfits(&pulsars, &rests)
}

impl Archive {
    /// Each pulsar's statistics, with the fit of its noise if `framing` calls for one.
    pub(in crate::pipeline) fn measure_or_fit(
        &mut self,
        frame: Frame,
        framing: &Framing,
        cache_dir: Option<&Path>,
    ) -> Result<(Vec<Measured>, Vec<Option<FittedNoise>>)> {
        let (settings, count) = (&framing.fitting, self.series.len());
        self.series.iter().try_for_each(|series| check_span(series, frame.span_s).map(drop))?;
        let given = (settings.fit_noise != FitNoise::Always).then(|| self.measure(frame)).transpose()?;
        let mut places: Vec<_> =
            (0..count).filter(|place| given.is_none() || self.noise[*place].is_empty()).collect();
        if let Some(given) = &given
            && (settings.fit_noise == FitNoise::Never
                || misfits(places.iter().map(|place| &given[*place])).is_empty())
        {
            places.clear();
        }
        let job =
            |place: usize| Job { series: &self.series[place], given: &self.noise[place], frame, settings };
        let keys = places
            .par_iter()
            .map(|place| job(*place).keys())
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        let idle = idle_flags(settings, &keys, framing.span_s.is_some())?;
        let (places, barren): (Vec<_>, Vec<_>) =
            places.into_iter().zip(&keys).partition(|(_, keys)| keys.is_some());
        if given.is_some() && !places.is_empty() {
            let count = places.len();
            tracing::info!(
                "χ² rejects the TOA errors as they stand, so the noise of {count} pulsars is fitted (--fit-noise never would not)"
            );
        }
        let (mut fits, jobs) =
            (vec![None; count], places.iter().map(|(place, _)| job(*place)).collect::<Vec<_>>());
        let cache = if jobs.is_empty() { None } else { Cache::open(cache_dir, "noise")? };
        for (fit, (place, _)) in
            fit_all(&jobs, cache.as_ref(), &framing.interrupted)?.into_iter().zip(&places)
        {
            fits[*place] = Some(fit);
        }
        let one = |(place, fit): (usize, &Option<FittedNoise>)| match (fit, &given) {
            (Some(fit), _) => Ok(fit.measured.clone()),
            (None, Some(given)) => Ok(given[place].clone()),
            (None, None) => Ok(Measuring::new(&self.series[place], &NoiseModel::default(), frame)?
                .finish(&self.series[place], |_| false)),
        };
        let measured = fits.iter().enumerate().map(one).collect::<Result<Vec<_>>>()?;

        self.warn_of_assumptions(&measured, |place| fits[place].is_some());
        self.run.warnings.extend(idle);
        if !barren.is_empty() {
            let names = some_of(barren.iter().map(|(place, _)| &self.series[*place].name));
            self.run.warnings.push(format!(
                "there are no more TOAs than timing parameters, so no noise can be fitted, for: {names}"
            ));
        }
        if !places.is_empty() {
            self.withdraw_noise_messages(&fits, given.is_none());
            self.run.warnings.extend(fit_warnings(&fits));
            self.run.notes.extend(listing("--clip-sigma has left out TOAs of", outlier_counts(&fits, true)));
        }
        let found = misfits(measured.iter());
        let is_fitted = |misfit: &Misfit| {
            misfit.pulsar.is_none()
                || fits.iter().flatten().any(|fit| Some(&fit.pulsar) == misfit.pulsar.as_ref())
        };
        self.run
            .warnings
            .extend(noise_test::warning(&found, !places.is_empty() && found.iter().all(is_fitted)));
        Ok((measured, fits))
    }

    /// Takes back what was said of noise that has since been fitted.
    fn withdraw_noise_messages(&mut self, fits: &[Option<FittedNoise>], is_whole: bool) {
        let (known, warnings) = (self.run.warnings.len(), &mut self.run.warnings);
        warnings.retain(|warning| !warning.starts_with(NO_WHITE_NOISE));
        let is_bare = |(noise, fit): (&NoiseModel, &Option<_>)| {
            fit.is_none() && !noise.has_white() && !noise.remarks.averaged
        };
        if warnings.len() < known {
            let bare = self.series.iter().zip(self.noise.iter().zip(fits)).filter(|(_, both)| is_bare(*both));
            warnings.extend(listing(NO_WHITE_NOISE, bare.map(|(series, _)| &series.name)));
        }
        if is_whole {
            warnings.retain(|warning| warning != STREAM_DM_UNITS);
            self.run.notes.clear();
            if self.noise.iter().any(|given| !given.is_empty()) {
                self.run.notes.push(
                    "the noise that was given only adds terms to the fit: its values are not used".to_owned(),
                );
            }
        }
    }
}

/// Each pulsar with the count of its outliers that were `clipped`, or that were not.
fn outlier_counts(fits: &[Option<FittedNoise>], clipped: bool) -> impl Iterator<Item = String> {
    fits.iter().flatten().filter_map(move |fit| {
        let count = fit.outliers.iter().filter(|outlier| outlier.clipped == clipped).count();
        (count > 0).then(|| format!("{} ({count})", fit.pulsar))
    })
}

fn fit_warnings(all: &[Option<FittedNoise>]) -> Vec<String> {
    let fits = || all.iter().flatten();
    let unconverged = |stopped| {
        let alike = fits().filter(move |fit| fit.stopped == stopped);
        alike.filter_map(|fit| Some(format!("{} ({})", fit.pulsar, fit.unconverged.as_ref()?)))
    };
    let found = [
        listing(
            "TOAs over 5σ out stay in the fit of the noise; --clip-sigma leaves them out, and `ptamodes noise` lists them",
            outlier_counts(all, false),
        ),
        listing(
            "the medians of the noise fit worse than any draw, so its likeliest draw stands for them, in",
            fits().filter(|fit| !fit.at_medians).map(|fit| &fit.pulsar),
        ),
        listing(
            "the fit of the noise reached its time limit. Do not publish it: run it again with a longer one. Not converged",
            unconverged(true),
        ),
        listing(
            "the fit of the noise gave up. Do not publish it: look at its report for a step or outliers, or fix a term with a prior. Not converged",
            unconverged(false),
        ),
    ];
    fits().flat_map(|fit| fit.warnings.iter().cloned()).chain(found.into_iter().flatten()).collect()
}

/// Refuses flags that the fit of pulsars with these `keys` has no use for, or warns where the run may yet mean them.
fn idle_flags(settings: &Fitting, keys: &[Option<Vec<String>>], is_partial: bool) -> Result<Option<String>> {
    if keys.is_empty() && settings.is_tuned() {
        return match settings.fit_noise {
            FitNoise::Never => Err(Error::invalid(
                "the flags of a fit have no effect with --fit-noise never",
                "leave them out",
            )),
            _ => Ok(Some(
                "no noise was fitted, so the flags of a fit are not used: --fit-noise always would fit it"
                    .to_owned(),
            )),
        };
    }
    // Dips are found on the way.
    let dips = (1..10).flat_map(|number| {
        ["log10_Amp", "t0", "log10_tau", "idx"].map(|name| format!("dmexp_{number}_{name}"))
    });
    let dips: Vec<_> = dips.collect();
    let is_used = |choice: &&crate::posterior::PriorChoice| {
        keys.iter().flatten().flatten().any(|key| is_named(choice, key))
            || dips.iter().any(|key| is_named(choice, key) || choice.name.ends_with(key))
    };
    let Some(stray) = settings.prior.iter().find(|choice| !is_used(choice)) else { return Ok(None) };
    if is_partial {
        return Ok(Some(format!(
            "no pulsar of this part of the array has a parameter for the prior {stray}"
        )));
    }
    let example = keys.iter().flatten().flatten().next().map_or("J1909-3744_GUPPI_efac", String::as_str);
    let help = format!("name one, as {example}, or all that end alike, as efac, log10_ecorr or dm_gp_gamma");
    Err(Error::value("the prior", stray, "but the noise has no such parameter", &help))
}
