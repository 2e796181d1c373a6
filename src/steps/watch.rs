//! The watch, carried from one epoch to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::slice::from_ref;

use serde::{Deserialize, Serialize};

use super::cell::{Cell, Filed, cells};
use super::evidence::{Evidence, significance};
use super::forecast::{Forecast, StepOffset};
use super::history::History;
use super::inquiry::{Doubt, Inquiry, Scene, Verdict};
use super::spectra::Law;
use super::track::Track;
use super::wander::Agreement;
use super::{Cause, Findings};
use crate::Name;
use crate::sky::Direction;
use crate::time::Mjd;

/// Cells that reach this share of the threshold's σ² are looked at slice by slice.
const HINT: f64 = 0.49;
/// A doubt is settled after this share of the window, or after this many epochs if that is longer.
const PATIENCE: (f64, i64) = (0.25, 3);
/// Where the window has this many outliers, and they are this share of its cells, two can agree by chance.
const HEAVY_TAILS: (usize, f64) = (2, 3e-3);

/// What the watch is told.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) epoch_days: f64,
    pub(crate) window_days: f64,
    pub(crate) sigma: f64,
    pub(crate) noise_span_s: f64,
}

/// One pulsar's TOAs in one epoch.
pub(crate) struct Sighting<'a> {
    pub(crate) pulsar: Name,
    pub(crate) position: Direction,
    pub(crate) laws: &'a [Law],
    pub(crate) slices: Vec<Filed>,
}

/// All that later epochs need of earlier ones. It forgets whatever has left the window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Watch {
    tracks: BTreeMap<Name, Track>,
    allowances: Vec<StepOffset>,
    doubts: Vec<Doubt>,
    history: History,
    agreement: Agreement,
    /// Each epoch, with how many cells were predicted in it and how many days were outliers.
    tally: Vec<(i64, usize, usize)>,
}

impl Watch {
    /// Moves through `epoch`.
    pub(crate) fn advance(
        &mut self,
        (epoch, start_mjd): (i64, Mjd),
        sightings: Vec<Sighting>,
        rules: Rules,
    ) -> Findings {
        let start = (epoch, start_mjd.days());
        self.forget(start, rules);
        let (hint, mut hinted, mut unwatched) = (HINT * rules.sigma.powi(2), BTreeSet::new(), Vec::new());
        for Sighting { pulsar, position, laws, slices } in sightings {
            let (track, cells) = (self.tracks.entry(pulsar.clone()).or_default(), cells(epoch, slices));
            if cells.iter().any(|cell| cell.contrast() > rules.sigma.powi(2)) {
                hinted.insert(Cause::Pulsar(pulsar.clone()));
            }
            unwatched.extend(track.extend(cells, position.vector(), laws).then_some(pulsar));
        }
        let (mut forecasts, early): (Vec<_>, Vec<_>) = (self.forecast_cells(epoch, epoch, rules).into_iter())
            .partition(|forecast| self.tracks[&forecast.pulsar].is_predictable());
        // Only while most are new: else one newcomer's errors, which nothing has yet tested, would pass for wander.
        let (is_early, mut is_changed) = (early.len() > forecasts.len(), false);
        let mut fits = fit_causes(&forecasts);
        let clock_step_s = fits.first().and_then(|clock| clock.fit(0)).map(|fit| fit.size_s);
        let (predicted, mut findings) =
            (forecasts.iter().map(|own| own.cells.len()).sum(), Findings::default());

        hinted.extend(self.hinted(&forecasts, &fits, hint));
        if !hinted.is_empty() {
            let verdict = self.inquire((epoch, start_mjd), &hinted, rules);
            is_changed = !(verdict.allowances.is_empty() && verdict.discarded.is_empty());
            is_changed |= !(self.doubts.is_empty() && verdict.doubts.is_empty());
            findings = self.heed(verdict);
        }
        if is_changed || is_early {
            forecasts = self.forecast_cells(epoch, epoch + 1, rules);
            forecasts.retain(|forecast| is_early || self.tracks[&forecast.pulsar].is_predictable());
            fits = fit_causes(&forecasts);
        }
        for evidence in &fits {
            evidence.fit(0).into_iter().for_each(|fit| self.history.note(epoch, &evidence.cause, &fit));
        }
        let witnesses = fits.first().into_iter().flat_map(|clock| &clock.witnesses);
        self.agreement.note(epoch, witnesses.map(|one| (forecasts[one.place].direction, one.sigma(0))));
        let days: BTreeSet<_> =
            findings.outliers.iter().map(|one| (&one.surprise.pulsar, one.surprise.mjd as i64)).collect();
        self.tally.push((epoch, predicted, days.len()));
        Findings { wander: self.agreement.wander(rules.sigma), unwatched, clock_step_s, ..findings }
    }

    fn forget(&mut self, (epoch, start_mjd): (i64, f64), rules: Rules) {
        let oldest = epoch - (rules.window_days / rules.epoch_days).ceil() as i64;
        self.allowances.retain(|step| step.epoch >= oldest);
        self.tally.retain(|(own, ..)| *own >= oldest);
        self.history.forget_before(oldest);
        self.agreement.forget_before(oldest);
        for (pulsar, track) in &mut self.tracks {
            track.forget(
                start_mjd - rules.window_days,
                first_sliced(&self.doubts, pulsar, (epoch, start_mjd), rules),
            );
        }
    }

    /// Predicts the cells of `epoch`. Those in doubt are left out, if they are before the epoch `until`.
    fn forecast_cells(&mut self, epoch: i64, until: i64, rules: Rules) -> Vec<Forecast> {
        let observed = self.tracks.iter_mut().filter(|(_, track)| track.reaches(epoch));
        let forecasts = observed.filter_map(|(pulsar, track)| {
            let in_doubt = |cell: &Cell| {
                let covers = |doubt: &Doubt| {
                    cell.mean.span[1] >= doubt.since_mjd && doubt.cause.touches(pulsar, &cell.channel)
                };
                cell.epoch < until && self.doubts.iter().any(covers)
            };
            track.forecast_cells((pulsar, epoch, rules.noise_span_s), &self.allowances, in_doubt)
        });
        forecasts.collect()
    }

    /// The causes that are in doubt, or that whole cells hint at. A step that falls midway is only partly in those.
    fn hinted(&self, forecasts: &[Forecast], fits: &[Evidence], hint: f64) -> BTreeSet<Cause> {
        let is_hinted = |evidence: &&Evidence| {
            evidence.fit(0).is_some_and(|fit| {
                significance(&evidence.cause, fit.chi_squared) > hint
                    && (!evidence.cause.is_shared() || evidence.needs_no_one_pulsar(0, &fit))
            })
        };
        let far_out = forecasts.iter().filter(|own| own.kept().any(|(row, _)| own.held_by(&[row]) > hint));
        (fits.iter().filter(is_hinted).map(|evidence| evidence.cause.clone()))
            .chain(far_out.map(|forecast| Cause::Pulsar(forecast.pulsar.clone())))
            .chain(self.doubts.iter().map(|doubt| doubt.cause.clone()))
            .collect()
    }

    /// Looks at the latest slices of the pulsars that the `hinted` causes touch.
    fn inquire(&mut self, (epoch, start_mjd): (i64, Mjd), hinted: &BTreeSet<Cause>, rules: Rules) -> Verdict {
        let is_shared = hinted.iter().any(Cause::is_shared);
        let concerned = |pulsar: &Name| is_shared || hinted.iter().any(|cause| cause.name() == Some(pulsar));
        let forecasts: Vec<_> = (self.tracks.iter_mut())
            .filter(|(pulsar, track)| concerned(pulsar) && track.is_predictable())
            .filter_map(|(pulsar, track)| {
                let first = first_sliced(&self.doubts, pulsar, (epoch, start_mjd.days()), rules);
                track.reaches(first).then_some(())?;
                track.forecast_slices((pulsar, first, rules.noise_span_s), &self.allowances)
            })
            .collect();
        let (cells, outliers) = self.tally.iter().fold((0, 0), |sums, own| (sums.0 + own.1, sums.1 + own.2));
        let is_heavy = outliers >= HEAVY_TAILS.0 && outliers as f64 >= HEAVY_TAILS.1 * cells as f64;
        let scene = Scene {
            epoch,
            start_mjd,
            epoch_days: rules.epoch_days,
            threshold: rules.sigma.powi(2),
            spared_days: 1 + usize::from(is_heavy),
            is_wandering: self.agreement.has_begun(),
            patience: epoch - PATIENCE.1.max((PATIENCE.0 * rules.window_days / rules.epoch_days) as i64),
            history: &self.history,
            doubts: &self.doubts,
        };
        let shared = if is_shared { shared_causes(&forecasts) } else { Vec::new() };
        Inquiry::hold(scene, forecasts, shared)
    }

    /// Takes the outliers out of the tracks, and the cells that a step may have moved in part.
    fn heed(&mut self, Verdict { findings, doubts, allowances, discarded }: Verdict) -> Findings {
        for (pulsar, outlier) in discarded {
            if let Some(track) = self.tracks.get_mut(&pulsar) {
                track.remove(|cell, slice| cell.channel == outlier.channel && *slice == outlier.mean);
            }
        }
        for (step, after_mjd) in allowances {
            for (pulsar, track) in &mut self.tracks {
                track.remove(|cell, slice| slice.span[1] >= after_mjd && step.weight(pulsar, cell) != 0.0);
            }
            self.allowances.push(step);
        }
        self.doubts = doubts;
        findings
    }
}

/// The first epoch whose slices are still of use: the one before this, or that of the oldest doubt about `pulsar`.
fn first_sliced(doubts: &[Doubt], pulsar: &Name, (epoch, start_mjd): (i64, f64), rules: Rules) -> i64 {
    let own = doubts.iter().filter(|doubt| doubt.cause.is_shared() || doubt.cause.name() == Some(pulsar));
    let epochs =
        own.map(|doubt| epoch + ((doubt.since_mjd - start_mjd) / rules.epoch_days + 1e-9).floor() as i64);
    epochs.fold(epoch - 1, i64::min)
}

/// The causes that these pulsars may share, the widest first.
fn shared_causes(forecasts: &[Forecast]) -> Vec<Cause> {
    let cells = forecasts.iter().flat_map(|forecast| &forecast.cells);
    let channels: BTreeSet<_> = cells.flat_map(|cell| Cause::of(&cell.channel)).collect();
    [Cause::Clock].into_iter().chain(channels).chain([Cause::Ephemeris]).collect()
}

/// Every cause, as a step before the cells. The clock is first.
fn fit_causes(forecasts: &[Forecast]) -> Vec<Evidence> {
    let fit = |cause: Cause, forecasts: &[Forecast]| Evidence::at(&cause, forecasts, f64::NEG_INFINITY);
    let own = forecasts.iter().flat_map(|forecast| {
        let dm = forecast.has_two_bands().then(|| Cause::Dm(forecast.pulsar.clone()));
        [Cause::Pulsar(forecast.pulsar.clone())]
            .into_iter()
            .chain(dm)
            .map(|cause| fit(cause, from_ref(forecast)))
    });
    shared_causes(forecasts).into_iter().map(|cause| fit(cause, forecasts)).chain(own).collect()
}
