//! Steps that pulsars share.

use super::{Doubt, Inquiry, Suspect};
use crate::steps::Cause;
use crate::steps::evidence::{AS_GOOD, Evidence, direction, significance};
use crate::steps::forecast::{Forecast, StepOffset};

/// The most shared causes in one epoch.
const LOOKS: usize = 4;

/// A shared cause, fitted to the pulsars that it explains better than their own causes would.
struct Case {
    suspect: Suspect,
    /// By how much χ² it beats blaming every pulsar alone.
    lead: f64,
}

impl Inquiry<'_> {
    /// Gives the causes that one pulsar's step beat only narrowly, each with the place of that pulsar.
    pub(super) fn try_shared(&mut self, mut causes: Vec<Cause>) -> Vec<(Cause, usize)> {
        for _ in 0..LOOKS.min(causes.len()) {
            let alone: Vec<_> =
                self.forecasts.iter().map(|forecast| self.scene.own_merit(forecast)).collect();
            let mut cases: Vec<_> = causes.iter().filter_map(|cause| self.case(cause, &alone)).collect();
            // Of equals, the widest comes first.
            cases.sort_by(|a, b| b.lead.total_cmp(&a.lead));
            let is_step =
                |case: &Case| case.lead > 0.0 && case.suspect.sigma_squared() > self.scene.threshold;
            let strongest = |case: &Case| {
                let places = case.suspect.evidence.witnesses.iter().map(|witness| witness.place);
                places.max_by(|a, b| alone[*a].total_cmp(&alone[*b])).filter(|place| alone[*place] > 0.0)
            };
            let Some(best) = cases.iter().position(is_step) else {
                if cases.iter().any(|case| self.discard_bad_day(&case.suspect)) {
                    continue;
                }
                let close = cases.iter().filter(|case| case.lead > -AS_GOOD);
                return close
                    .filter_map(|case| Some((case.suspect.evidence.cause.clone(), strongest(case)?)))
                    .collect();
            };
            let best = cases.remove(best);
            let rivals = cases.iter().filter(|case| case.lead >= best.lead - AS_GOOD);
            let mut also: Vec<_> = rivals.map(|case| case.suspect.evidence.cause.clone()).collect();
            let pulsar = strongest(&best).filter(|_| best.lead <= AS_GOOD);
            also.extend(pulsar.map(|place| Cause::Pulsar(self.forecasts[place].pulsar.clone())));
            causes.retain(|cause| *cause != best.suspect.evidence.cause && !also.contains(cause));
            if !self.discard_bad_day(&best.suspect) {
                self.accept(&best.suspect, also);
            }
        }
        Vec::new()
    }

    /// `alone` is what each pulsar gains by a step or an outlier of its own, less the price of one.
    fn case(&self, cause: &Cause, alone: &[f64]) -> Option<Case> {
        let whole = self.scene.evidence(cause, &self.forecasts);
        let (onset, fit) = whole.best()?;
        if fit.chi_squared < self.scene.threshold - AS_GOOD {
            return None;
        }
        // A great step shows every error in the share of a slice that it moves.
        let without_onset = || {
            let mut forecasts = self.forecasts.clone();
            let pitch_days = whole.onset_mjd(1) - whole.onset_mjd(0);
            let near = [-pitch_days, pitch_days].map(|days| whole.onset_mjd(onset) + days);
            forecasts.iter_mut().for_each(|forecast| leave_out_between(forecast, cause, near));
            let alone: Vec<_> = forecasts.iter().map(|forecast| self.scene.own_merit(forecast)).collect();
            self.without_misfits(self.scene.evidence(cause, &forecasts), &alone)
        };
        match self.without_misfits(whole.clone(), alone) {
            Some(case) if case.suspect.evidence.witnesses.len() == whole.witnesses.len() => Some(case),
            plain => plain.into_iter().chain(without_onset()).max_by(|a, b| a.lead.total_cmp(&b.lead)),
        }
    }

    /// Leaves out, worst first, the pulsars that are better explained alone.
    fn without_misfits(&self, mut evidence: Evidence, alone: &[f64]) -> Option<Case> {
        let handicap = match evidence.cause {
            // Until other sources have observed, it fits as the one does that has. Chance should not choose.
            Cause::Clock => -AS_GOOD / 2.0,
            // With its three amplitudes, it fits any one loud pulsar and a little of the others' noise.
            Cause::Ephemeris => 2.0 * AS_GOOD,
            _ => 0.0,
        };
        let mut lead = -self.scene.step_price() - handicap;
        loop {
            let ((onset, _), before) = (evidence.best()?, evidence.witnesses.len());
            loop {
                let fit = evidence.fit(onset)?;
                let gains =
                    evidence.witnesses.iter().map(|one| alone[one.place] - one.explained(onset, &fit));
                let worst = gains.enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
                let Some((worst, _)) = worst.filter(|(_, gain)| *gain > 0.0) else { break };
                lead += alone[evidence.witnesses.remove(worst).place].min(0.0);
            }
            if evidence.witnesses.len() == before {
                break;
            }
        }
        let suspect = self.scene.suspect(evidence, None)?;
        let Suspect { evidence, onset, fit, strength, .. } = &suspect;
        let explained: f64 = evidence.witnesses.iter().map(|witness| alone[witness.place].max(0.0)).sum();
        lead += significance(&evidence.cause, *strength) - explained;
        evidence.needs_no_one_pulsar(*onset, fit).then_some(Case { suspect, lead })
    }

    /// Lists the slices of one day as outliers, if they moved together and later ones are back at the old level.
    fn discard_bad_day(&mut self, suspect: &Suspect) -> bool {
        let Some((day, chi_squared)) = suspect.best_day(&self.forecasts) else { return false };
        let cause = &suspect.evidence.cause;
        let is_overdue = self.scene.first_epoch(cause) < self.scene.patience;
        let is_bad = significance(cause, suspect.share * chi_squared) > self.scene.threshold
            && (is_overdue || suspect.fit.chi_squared < chi_squared - AS_GOOD)
            && !suspect.lasts(&self.forecasts, 1);
        day.iter().filter(|_| is_bad).for_each(|(place, rows)| self.discard(*place, rows));
        is_bad
    }

    /// Reports a step, or holds it in doubt, and leaves the forecasts with what it does not explain.
    fn accept(&mut self, suspect: &Suspect, also: Vec<Cause>) {
        let cause = &suspect.evidence.cause;
        let step = self.step(suspect, cause, also);
        let [after, before] = step.onset_mjd;
        if suspect.lasts(&self.forecasts, 1) {
            for forecast in &mut self.forecasts {
                let step_s = direction(cause, forecast).dot(&suspect.fit.amplitudes_s);
                leave_out_between(forecast, cause, [after, before]);
                forecast.subtract(cause, suspect.onset_mjd(), step_s);
            }
            let allowance = StepOffset { epoch: step.epoch, cause: cause.clone(), pulsar: None };
            self.verdict.allowances.push((allowance, after));
            self.verdict.findings.steps.push(step);
            return;
        }
        let since_mjd = suspect.onset_mjd();
        self.forecasts.iter_mut().for_each(|own| leave_out_between(own, cause, [since_mjd, f64::INFINITY]));
        if step.first_epoch >= self.scene.patience {
            self.verdict.doubts.push(Doubt { cause: cause.clone(), since_mjd, epoch: step.first_epoch });
            self.verdict.findings.provisional_steps.push(step);
        }
    }
}

/// Leaves out the slices that `cause` touches, and that reach between two MJDs.
fn leave_out_between(forecast: &mut Forecast, cause: &Cause, [after, before]: [f64; 2]) {
    let between = forecast.kept().filter(|(_, cell)| {
        cause.touches(&forecast.pulsar, &cell.channel)
            && cell.mean.span[1] >= after
            && cell.mean.span[0] <= before
    });
    forecast.leave_out(&between.map(|(row, _)| row).collect::<Vec<_>>());
}
