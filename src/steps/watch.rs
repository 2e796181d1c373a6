//! The watch, carried from one epoch to the next.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, Channel, Slice};
use super::evidence::{AS_GOOD, Evidence, Suspect};
use super::forecast::{Allowance, Forecast, PRIOR_S};
use super::spectra::{Law, Spectra};
use super::{Cause, Step};
use crate::Name;
use crate::coupling::{Estimate, LIGHT_SPEED_M_S};
use crate::limits::{STEP_CELLS, STEP_CHANNELS, STEP_EPOCHS};
use crate::sky::Direction;
use crate::time::Mjd;

/// A pulsar is predicted once it has this many earlier epochs in the window.
const FEWEST_EPOCHS: usize = 6;
/// The first look at an epoch, and three more.
const LOOKS: usize = 4;
/// Cells that reach this share of the threshold are looked at slice by slice.
const HINT: f64 = 0.7;
/// The onsets tried in each of two epochs.
const ONSETS: usize = 60;
/// A step's free offsets have a prior of at least this many times its size.
const FREEDOM: f64 = 10.0;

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
    /// Each with its channel and its number in the epoch. Those with the same are merged.
    pub(crate) slices: Vec<(Channel, u8, Slice)>,
}

/// One pulsar's cells in the window, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Track {
    cells: Vec<Cell>,
    #[serde(skip)]
    spectra: Option<Spectra>,
}

/// All that later epochs need of earlier ones. It forgets whatever has left the window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Watch {
    tracks: BTreeMap<Name, Track>,
    allowances: Vec<Allowance>,
}

/// The epoch being looked at, and the pulsars in it that can be predicted.
struct Scene {
    epoch: i64,
    start_mjd: Mjd,
    rules: Rules,
    pulsars: Vec<(Name, [f64; 3])>,
}

impl Watch {
    /// Moves through `epoch`, and gives its steps and the clock's fit, significant or not.
    pub(crate) fn advance(
        &mut self,
        (epoch, start_mjd): (i64, Mjd),
        sightings: Vec<Sighting>,
        rules: Rules,
    ) -> (Vec<Step>, Option<Estimate>) {
        self.forget(epoch, start_mjd.days(), rules);
        let mut scene = Scene { epoch, start_mjd, rules, pulsars: Vec::new() };
        for Sighting { pulsar, position, laws, slices } in sightings {
            let track = self.tracks.entry(pulsar.clone()).or_default();
            let has_past = track.epochs().count() >= FEWEST_EPOCHS;
            track.cells.extend(cells(epoch, slices));
            if has_past {
                let spectra = track.spectra.get_or_insert_with(|| Spectra::new(laws, rules.noise_span_s));
                spectra.complete(&mut track.cells);
                scene.pulsars.push((pulsar, position.vector()));
            }
        }
        let (mut steps, mut clock) = (Vec::new(), None);
        for look in 0..LOOKS {
            let forecasts = self.forecasts(&scene, false);
            let evidence = Evidence::new(&forecasts, &[f64::NEG_INFINITY]);
            if look == 0 {
                clock = evidence.fits(&Cause::Clock).flatten().next().map(|fit| fit.size_s);
            }
            let Some(step) = self.find(&scene, &forecasts, &evidence, &steps) else { break };
            let variance_s2 = PRIOR_S.max(FREEDOM * step.step_s.value.abs()).powi(2);
            self.allowances.push(Allowance { epoch, cause: step.cause.clone(), variance_s2 });
            steps.push(step);
        }
        (steps, clock)
    }

    fn forget(&mut self, epoch: i64, start_mjd: f64, rules: Rules) {
        self.allowances.retain(|step| (epoch - step.epoch - 1) as f64 * rules.epoch_days < rules.window_days);
        self.tracks.retain(|_, track| {
            let old = track.cells.partition_point(|cell| cell.mean.mjd() < start_mjd - rules.window_days);
            let excess: usize = track.epochs().rev().skip(STEP_EPOCHS).map(<[Cell]>::len).sum();
            track.cells.drain(..old.max(excess).max(track.cells.len().saturating_sub(STEP_CELLS)));
            let stale = track.cells.iter_mut().rev().skip_while(|cell| cell.epoch >= epoch - 1);
            stale.take_while(|cell| !cell.slices.is_empty()).for_each(|cell| cell.slices = Vec::new());
            !track.cells.is_empty()
        });
    }

    /// Predicts this epoch's cells; or, `finely`, the slices of this epoch and of the one before.
    fn forecasts(&self, scene: &Scene, finely: bool) -> Vec<Forecast> {
        let forecast = |(name, direction): &(Name, [f64; 3])| {
            let Track { cells, spectra } = self.tracks.get(name)?;
            let earlier = cells.partition_point(|cell| cell.epoch < scene.epoch - i64::from(finely));
            if !finely {
                return Forecast::new((name, *direction), cells, earlier, &self.allowances);
            }
            let slices = cells[earlier..].iter().flat_map(Cell::split);
            let mut cells: Vec<_> = cells[..earlier].iter().cloned().chain(slices).collect();
            spectra.as_ref()?.complete(&mut cells);
            Forecast::new((name, *direction), &cells, earlier, &self.allowances)
        };
        scene.pulsars.iter().filter_map(forecast).collect()
    }

    /// The best step other than those `found`.
    ///
    /// One that falls midway is only partly in whole cells. So where they hint at one, the slices are tried at each onset.
    fn find(&self, scene: &Scene, forecasts: &[Forecast], coarse: &Evidence, found: &[Step]) -> Option<Step> {
        let threshold = scene.rules.sigma.powi(2);
        let hint = HINT.powi(2) * threshold;
        let suspects = |evidence, least| {
            let mut suspects = Evidence::suspects(evidence, least);
            suspects.retain(|suspect| found.iter().all(|step| step.cause != *suspect.cause));
            suspects
        };
        let of_cells = suspects(coarse, hint.min(threshold - AS_GOOD));
        // One pulsar's few TOAs late in an epoch are too often an outlier, so a hint needs a cause that several share.
        let is_shared = |suspect: &Suspect| !matches!(suspect.cause, Cause::Pulsar(_));
        let is_hinted = of_cells.iter().any(|suspect| is_shared(suspect) && suspect.sigma_squared > hint);
        let plain = of_cells.first().filter(|best| is_hinted || best.sigma_squared > threshold)?;
        let pitch_days = scene.rules.epoch_days / ONSETS as f64;
        let onset = |place: usize| scene.start_mjd.days() + (place as f64 - ONSETS as f64) * pitch_days;
        let fine =
            Evidence::new(&self.forecasts(scene, true), &(0..2 * ONSETS).map(onset).collect::<Vec<_>>());
        let of_slices = suspects(&fine, threshold - AS_GOOD);
        let dated = of_slices.first().filter(|best| best.sigma_squared > threshold);

        let (best, rivals): (_, &[&[Suspect]]) = match dated {
            // Whole cells name the cause, unless the slices rule it out.
            _ if plain.sigma_squared > threshold
                && dated.is_none_or(|best| best.sigma_squared - fine.at_best(plain.cause) <= AS_GOOD) =>
            {
                (plain, &[&of_cells, &of_slices])
            }
            Some(best)
                if plain.sigma_squared > threshold
                    || is_shared(best) && fine.undated(best.cause) > threshold =>
            {
                (best, &[&of_slices])
            }
            _ => return None,
        };
        let Suspect { cause, sigma_squared, fit } = *best;
        let mut also = Vec::new();
        for list in rivals {
            for rival in
                list.iter().take_while(|rival| rival.sigma_squared >= list[0].sigma_squared - AS_GOOD)
            {
                if rival.cause != cause && !also.contains(rival.cause) {
                    also.push(rival.cause.clone());
                }
            }
        }
        let (fit, [first, last]) = fine.size(cause).unwrap_or((fit, [0, 2 * ONSETS - 1]));
        let step_s = fit.size_s;
        let vector_s = (*cause == Cause::Ephemeris).then(|| fit.amplitudes_s.normalize() * step_s.value);
        let surprises = forecasts.iter().flat_map(|forecast| {
            let along = |vector: Vector3<f64>| vector.dot(&Vector3::from(forecast.direction));
            forecast.surprises(cause, vector_s.map_or(step_s.value, along))
        });
        Some(Step {
            epoch: scene.epoch,
            start_mjd: scene.start_mjd,
            cause: cause.clone(),
            also,
            step_s,
            ephemeris_m: vector_s.map(|vector| (vector * LIGHT_SPEED_M_S).into()),
            sigma: sigma_squared.sqrt(),
            onset_mjd: [onset(first) - pitch_days, onset(last) + pitch_days],
            surprises: surprises.collect(),
        })
    }
}

impl Track {
    fn epochs(&self) -> impl DoubleEndedIterator<Item = &[Cell]> {
        self.cells.chunk_by(|a, b| a.epoch == b.epoch)
    }
}

/// One pulsar's cells of one epoch, in time order.
fn cells(epoch: i64, mut slices: Vec<(Channel, u8, Slice)>) -> Vec<Cell> {
    slices.sort_by(|a, b| (&a.0, a.1).cmp(&(&b.0, b.1)));
    let cell = |channel: &[(Channel, u8, Slice)]| {
        let parts = channel.chunk_by(|a, b| a.1 == b.1);
        let merged = parts.filter_map(|same| same.iter().map(|(.., slice)| *slice).reduce(Slice::merged));
        Cell::new(epoch, channel[0].0.clone(), merged.collect())
    };
    let mut cells: Vec<_> = slices.chunk_by(|a, b| a.0 == b.0).filter_map(cell).collect();
    cells.sort_by(|a, b| a.mean.variance_s2().total_cmp(&b.mean.variance_s2()));
    cells.truncate(STEP_CHANNELS);
    cells.sort_by(|a, b| a.mean.mjd().total_cmp(&b.mean.mjd()));
    cells
}
