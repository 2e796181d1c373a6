//! One pulsar's steps and outliers.

use std::collections::BTreeSet;
use std::slice::from_ref;

use super::days::{AGREES, SESSION_DAYS, days};
use super::{Doubt, Inquiry, Scene};
use crate::steps::Cause;
use crate::steps::cell::Cell;
use crate::steps::evidence::{AS_GOOD, Evidence};
use crate::steps::forecast::{Forecast, StepOffset};

/// What an explanation must gain in χ² to be worth making, at the usual threshold: a step, and an outlier.
const STEP_PRICE: f64 = 25.0;
const OUTLIER_PRICE: f64 = 18.0;
/// What each slice of a day adds to that, after the first.
const SLICE_PRICE: f64 = 3.0;

impl Scene<'_> {
    pub(super) fn step_price(&self) -> f64 {
        STEP_PRICE.min(self.threshold)
    }

    /// The causes that one pulsar can show alone, each with what it pays beyond a step's price.
    fn own_causes(&self, forecast: &Forecast) -> Vec<(Cause, f64)> {
        let cells = || forecast.kept().map(|(_, cell)| cell);
        let mut causes = vec![(Cause::Pulsar(forecast.pulsar.clone()), 0.0)];
        if forecast.has_two_bands() {
            causes.push((Cause::Dm(forecast.pulsar.clone()), AS_GOOD / 2.0));
        }
        let channels: BTreeSet<_> = cells().flat_map(|cell| Cause::of(&cell.channel)).collect();
        let is_part = |cause: &Cause| cells().any(|cell| !cause.touches(&forecast.pulsar, &cell.channel));
        causes.extend(channels.into_iter().filter(is_part).map(|cause| (cause, AS_GOOD)));
        causes
    }

    /// What a pulsar's χ² gains by its best step or outlier, less the price of that.
    pub(super) fn own_merit(&self, forecast: &Forecast) -> f64 {
        let own = self.own_causes(forecast).into_iter().filter(|(cause, _)| !cause.is_shared());
        let steps =
            own.map(|(cause, _)| self.evidence(&cause, from_ref(forecast)).strength(self.start_mjd.days()));
        let outlier = farthest(forecast).map_or(0.0, |(_, gain)| gain);
        (steps.fold(0.0, f64::max) - self.step_price())
            .max(outlier - OUTLIER_PRICE / STEP_PRICE * self.step_price())
    }
}

/// The slice, or the day's slices, that are farthest out; and their χ², less the price of all but one.
fn farthest(forecast: &Forecast) -> Option<(Vec<usize>, f64)> {
    let whole_days =
        days(forecast.kept().map(|(row, cell)| (cell.mean.span[0], 0, row))).into_iter().flatten();
    let groups = forecast.kept().map(|(row, _)| vec![row]).chain(whole_days.map(|(_, rows)| rows));
    let judged = groups.map(|rows| {
        let gain = forecast.held_by(&rows) - SLICE_PRICE * (rows.len() - 1) as f64;
        (rows, gain)
    });
    judged.reduce(|a, b| if b.1 > a.1 { b } else { a })
}

impl Inquiry<'_> {
    /// `runners_up` are shared causes that fit about as well as one pulsar's step, each with that pulsar's place.
    pub(super) fn try_own(&mut self, place: usize, runners_up: &[(Cause, usize)]) {
        let pulsar = Cause::Pulsar(self.forecasts[place].pulsar.clone());
        let first_epoch = self.scene.first_epoch(&pulsar);
        let mut unsettled = self.discard_outliers(place);
        let (scene, forecast) = (&self.scene, &self.forecasts[place]);
        let mut suspects: Vec<_> = (scene.own_causes(forecast).into_iter())
            .filter_map(|(cause, price)| {
                let suspect = scene.suspect(scene.evidence(&cause, from_ref(forecast)), Some(forecast))?;
                Some((suspect.strength - price, suspect))
            })
            .collect();
        suspects.sort_by(|a, b| b.0.total_cmp(&a.0));
        let Some((top, best)) = suspects.first() else { return };

        let mut since_mjd = f64::INFINITY;
        if best.share * top > scene.threshold {
            let fitted = &best.evidence.cause;
            let cause = if fitted.is_shared() { &pulsar } else { fitted };
            let close = suspects.iter().filter(|(strength, _)| *strength >= top - AS_GOOD);
            let shared = runners_up.iter().filter(|(_, own)| *own == place).map(|(cause, _)| cause);
            let mut also = Vec::new();
            for rival in close.map(|(_, rival)| &rival.evidence.cause).chain(shared) {
                also.extend((rival != cause && !also.contains(rival)).then(|| rival.clone()));
            }
            let step = self.step(best, cause, also);
            if best.lasts(from_ref(forecast), scene.spared_days) {
                let pulsar = Some(forecast.pulsar.clone());
                self.verdict.allowances.push((
                    StepOffset { epoch: step.epoch, cause: fitted.clone(), pulsar },
                    step.onset_mjd[0],
                ));
                self.verdict.findings.steps.push(step);
                return;
            }
            since_mjd = best.onset_mjd();
            self.verdict.findings.provisional_steps.extend((first_epoch >= scene.patience).then_some(step));
        } else if *top > scene.threshold {
            // It is this pulsar's usual wander.
            unsettled.clear();
        }
        if first_epoch < scene.patience {
            return self.discard(place, &unsettled);
        }
        let since_mjd =
            unsettled.iter().map(|&row| forecast.cells[row].mean.span[0]).fold(since_mjd, f64::min);
        if since_mjd.is_finite() {
            self.verdict.doubts.push(Doubt { cause: pulsar, since_mjd, epoch: first_epoch });
        }
    }

    /// Lists the slices that are far out, where the next of their channel is back at the old level. Gives the rows of
    /// those that are far out and not settled so.
    fn discard_outliers(&mut self, place: usize) -> Vec<usize> {
        let (mut rest, mut far) = (self.forecasts[place].clone(), Vec::new());
        while let Some((rows, _)) = farthest(&rest).filter(|(_, gain)| *gain > self.scene.threshold) {
            rest.leave_out(&rows);
            far.push(rows);
        }
        far.sort();
        let mut unsettled = Vec::new();
        while let Some(rows) = far.pop() {
            let mut forecast = self.forecasts[place].clone();
            far.iter().for_each(|earlier| _ = forecast.leave_out(earlier));
            if self.has_returned(forecast, &rows) {
                self.discard(place, &rows);
            } else {
                unsettled.extend(rows);
            }
        }
        unsettled
    }

    /// Whether the slices after `rows` rule out that a step began with them, and do not lean their way.
    fn has_returned(&self, mut forecast: Forecast, rows: &[usize]) -> bool {
        let (since_mjd, held) = (forecast.cells[rows[0]].mean.span[0], forecast.held_by(rows));
        let touches = |cause: &Cause| {
            rows.iter().any(|&row| cause.touches(&forecast.pulsar, &forecast.cells[row].channel))
        };
        let causes = self.scene.own_causes(&forecast).into_iter().map(|(cause, _)| cause).filter(touches);
        let steps: Vec<_> = causes
            .filter_map(|cause| Some((Evidence::at(&cause, from_ref(&forecast), since_mjd).fit(0)?, cause)))
            .collect();
        let is_later = |(row, cell): (usize, &Cell)| {
            !rows.contains(&row)
                && cell.mean.span[0] >= since_mjd + SESSION_DAYS
                && rows.iter().any(|&far| forecast.cells[far].channel == cell.channel)
        };
        if held <= self.scene.threshold || !forecast.kept().any(is_later) {
            return false;
        }
        forecast.leave_out(rows);
        steps.iter().all(|(fit, cause)| {
            let rest = Evidence::at(cause, from_ref(&forecast), since_mjd).fit(0);
            fit.chi_squared < held - AS_GOOD
                && rest.is_none_or(|rest| {
                    rest.chi_squared < AGREES || rest.size_s.value * fit.size_s.value < 0.0
                })
        })
    }
}
