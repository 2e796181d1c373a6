//! What best explains the latest slices: a step that pulsars share, one pulsar's own, or outliers.

mod days;
mod own;
mod shared;

use std::slice::from_ref;

use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::evidence::{Evidence, Fit, direction, significance};
use super::forecast::{Forecast, StepOffset};
use super::history::{History, Trend};
use super::{Cause, Findings, Outlier, Step};
use crate::Name;
use crate::coupling::LIGHT_SPEED_M_S;
use crate::time::Mjd;

/// What multiplies the share of a χ² that its cause's earlier fits leave. Real errors are a little understated, and
/// wander that has begun is more than its past shows.
const LEEWAY: [f64; 2] = [1.3, 0.6];

/// Slices that are far out, and that only later observations can tell from outliers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Doubt {
    pub(super) cause: Cause,
    /// The first of their TOAs.
    pub(super) since_mjd: f64,
    /// The epoch in which it arose.
    pub(super) epoch: i64,
}

/// The epoch that is being looked at, and what is known before it.
pub(super) struct Scene<'a> {
    pub(super) epoch: i64,
    pub(super) start_mjd: Mjd,
    pub(super) epoch_days: f64,
    /// The σ² past which a cause is a step.
    pub(super) threshold: f64,
    /// How many of its best observing days one pulsar's step must do without.
    pub(super) spared_days: usize,
    /// Whether the clock or the ephemeris seems to wander.
    pub(super) is_wandering: bool,
    /// A doubt from before this epoch is settled now.
    pub(super) patience: i64,
    pub(super) history: &'a History,
    pub(super) doubts: &'a [Doubt],
}

/// What an inquiry found, and what the watch must do about it.
#[derive(Default)]
pub(super) struct Verdict {
    pub(super) findings: Findings,
    pub(super) doubts: Vec<Doubt>,
    /// With the MJD after which each step began.
    pub(super) allowances: Vec<(StepOffset, f64)>,
    /// The slice of each outlier.
    pub(super) discarded: Vec<(Name, Cell)>,
}

/// A cause at its best onset.
struct Suspect {
    evidence: Evidence,
    onset: usize,
    fit: Fit,
    /// Its χ², once the search among onsets is paid for.
    strength: f64,
    /// The share of any χ² that wander and misfit leave to it.
    share: f64,
}

pub(super) struct Inquiry<'a> {
    scene: Scene<'a>,
    forecasts: Vec<Forecast>,
    verdict: Verdict,
}

impl<'a> Inquiry<'a> {
    /// Tries the `shared` causes, and then each pulsar's own.
    pub(super) fn hold(scene: Scene<'a>, forecasts: Vec<Forecast>, shared: Vec<Cause>) -> Verdict {
        let mut inquiry = Self { scene, forecasts, verdict: Verdict::default() };
        let runners_up = inquiry.try_shared(shared);
        (0..inquiry.forecasts.len()).for_each(|place| inquiry.try_own(place, &runners_up));
        inquiry.verdict
    }

    /// Lists some slices of one pulsar as outliers, and leaves them out.
    fn discard(&mut self, place: usize, rows: &[usize]) {
        let forecast = &mut self.forecasts[place];
        for &row in rows {
            let outlier = Outlier { epoch: self.scene.epoch, surprise: forecast.against_the_rest(row, rows) };
            self.verdict.findings.outliers.push(outlier);
            self.verdict.discarded.push((forecast.pulsar.clone(), forecast.cells[row].clone()));
        }
        forecast.leave_out(rows);
    }

    /// The step of `suspect`, in the name of `cause`.
    fn step(&self, suspect: &Suspect, cause: &Cause, also: Vec<Cause>) -> Step {
        let (scene, fitted) = (&self.scene, &suspect.evidence.cause);
        let onset_mjd = suspect.evidence.onset_mjd(suspect.onset);
        let (fit, onset_mjd) = suspect.evidence.size().unwrap_or((suspect.fit, [onset_mjd; 2]));
        let vector_s = fit.amplitudes_s * (fit.size_s.value / suspect.fit.size_s.value);
        let surprises = self.forecasts.iter().flat_map(|forecast| {
            let step_s = direction(fitted, forecast).dot(&vector_s);
            forecast.kept().map(move |(row, cell)| {
                let is_touched =
                    [fitted, cause].iter().all(|one| one.touches(&forecast.pulsar, &cell.channel));
                forecast.surprise(row, is_touched.then(|| step_s * fitted.weight(&forecast.pulsar, cell)))
            })
        });
        Step {
            epoch: scene.epoch,
            first_epoch: scene.first_epoch(cause),
            start_mjd: scene.start_mjd,
            cause: cause.clone(),
            also,
            step_s: fit.size_s,
            ephemeris_m: (*cause == Cause::Ephemeris).then(|| (vector_s * LIGHT_SPEED_M_S).into()),
            sigma: suspect.sigma_squared().sqrt(),
            onset_mjd,
            surprises: surprises.collect(),
        }
    }
}

impl Suspect {
    fn sigma_squared(&self) -> f64 {
        significance(&self.evidence.cause, self.share * self.strength)
    }

    fn onset_mjd(&self) -> f64 {
        self.evidence.onset_mjd(self.onset)
    }
}

impl Scene<'_> {
    fn evidence(&self, cause: &Cause, forecasts: &[Forecast]) -> Evidence {
        Evidence::dated(cause, forecasts, (self.start_mjd.days(), self.epoch_days))
    }

    /// The epoch in which a doubt about `cause`, or about its pulsar, arose; or else this one.
    fn first_epoch(&self, cause: &Cause) -> i64 {
        let is_same = |doubt: &&Doubt| match cause {
            Cause::Dm(pulsar) => doubt.cause == Cause::Pulsar(pulsar.clone()),
            _ => doubt.cause == *cause,
        };
        self.doubts.iter().find(is_same).map_or(self.epoch, |doubt| doubt.epoch)
    }

    /// Judges `evidence` against the earlier fits of its own cause, and of those that would move the same cells.
    /// It is of one pulsar if that is given.
    fn suspect(&self, evidence: Evidence, pulsar: Option<&Forecast>) -> Option<Suspect> {
        let (onset, fit) = evidence.best()?;
        let strength = evidence.strength(self.start_mjd.days());
        let mut share = 1.0;
        if strength > self.threshold {
            let back = ((self.start_mjd.days() - evidence.latest_like(onset)) / self.epoch_days - 1e-6)
                .ceil()
                .max(0.0);
            let epochs = (back + 1.0).min(2.0);
            let trend = |cause: &Cause| self.history.trend(cause, self.epoch - back as i64, self.epoch_days);
            let mut left = trend(&evidence.cause).leaves(&fit, epochs);
            if evidence.cause != Cause::Ephemeris {
                let (mut common, mut fit) = (trend(&Cause::Clock), fit);
                if let Some(forecast) = pulsar {
                    let (Trend { mean_s, variance_s2 }, along) =
                        (trend(&Cause::Ephemeris), direction(&Cause::Ephemeris, forecast));
                    common.mean_s.x += mean_s.dot(&along);
                    common.variance_s2.x += variance_s2.dot(&along.component_mul(&along));
                    // A DM's amplitude is in other units, so the wander is set against the pulsar's plain step.
                    let plain = Cause::Pulsar(forecast.pulsar.clone());
                    if let Cause::Dm(_) = evidence.cause {
                        fit = Evidence::at(&plain, from_ref(forecast), evidence.onset_mjd(onset)).fit(0)?;
                    }
                    left = left.min(trend(&plain).leaves(&fit, epochs));
                }
                left = left.min(common.leaves(&fit, epochs));
            }
            let leeway = if self.is_wandering { LEEWAY[1] } else { LEEWAY[0] };
            share = (leeway * left).min(evidence.misfit(onset, &fit).recip()).min(1.0);
        }
        Some(Suspect { evidence, onset, fit, strength, share })
    }
}
