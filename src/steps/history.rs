//! Each cause's fits in earlier epochs, whose trend and scatter a new one is judged against.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::Cause;
use super::evidence::Fit;
use crate::limits::STEP_EPOCHS;

/// The fits are taken to wander once that raises twice their ln L by this.
const EVIDENT: f64 = 4.0;
/// The time in which a trend is forgotten.
const MEMORY_DAYS: f64 = 240.0;
/// The sizes of wander that are tried run from half the typical error up, by factors of √2.
const SIZES: i32 = 24;

/// An epoch, and the value and the variance of a fit in it.
type Entry = (i64, [f64; 2]);

/// By cause and axis, oldest first. Only the ephemeris has more than one axis.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct History(BTreeMap<(Cause, u8), Vec<Entry>>);

/// What wander alone would give a fit: the mean and the variance of each amplitude.
#[derive(Clone, Copy, Default)]
pub(super) struct Trend {
    pub(super) mean_s: Vector3<f64>,
    pub(super) variance_s2: Vector3<f64>,
}

impl History {
    pub(super) fn note(&mut self, epoch: i64, cause: &Cause, fit: &Fit) {
        for axis in 0..if *cause == Cause::Ephemeris { 3 } else { 1 } {
            let entry = (epoch, [fit.amplitudes_s[axis], fit.covariance_s2[(axis, axis)]]);
            self.0.entry((cause.clone(), axis as u8)).or_default().push(entry);
        }
    }

    pub(super) fn forget_before(&mut self, epoch: i64) {
        self.0.retain(|_, fits| {
            let old = fits.partition_point(|(own, _)| *own < epoch);
            fits.drain(..old.max(fits.len().saturating_sub(STEP_EPOCHS)));
            !fits.is_empty()
        });
    }

    /// What the fits of `cause` before `epoch` lead one to expect in it.
    pub(super) fn trend(&self, cause: &Cause, epoch: i64, epoch_days: f64) -> Trend {
        let mut trend = Trend::default();
        for axis in 0..3 {
            let fits = self.0.get(&(cause.clone(), axis as u8)).map_or(&[][..], Vec::as_slice);
            let fits = &fits[..fits.partition_point(|(own, _)| *own < epoch)];
            [trend.mean_s[axis], trend.variance_s2[axis]] = expected(fits, epoch, epoch_days);
        }
        trend
    }
}

impl Trend {
    /// The share of the χ² of `fit` that is left, when its onset is this many `epochs` back.
    pub(super) fn leaves(&self, fit: &Fit, epochs: f64) -> f64 {
        let mut covariance = fit.covariance_s2 + Matrix3::from_diagonal(&self.variance_s2);
        let scale = covariance.trace();
        (0..3)
            .filter(|&axis| fit.covariance_s2[(axis, axis)] == 0.0)
            .for_each(|axis| covariance[(axis, axis)] = scale);
        let Some(inverse) = (covariance / scale).try_inverse() else { return 1.0 };
        let excesses = [1.0, epochs].map(|epochs| fit.amplitudes_s - self.mean_s * epochs);
        excesses
            .iter()
            .map(|excess| excess.dot(&(inverse * excess)) / scale / fit.chi_squared)
            .fold(1.0, f64::min)
    }
}

/// The mean and the variance of the wander in `epoch`, under the likeliest of a few models of it.
fn expected(fits: &[Entry], epoch: i64, epoch_days: f64) -> [f64; 2] {
    let mut variances: Vec<_> = fits.iter().map(|(_, [_, variance])| *variance).collect();
    variances.sort_by(f64::total_cmp);
    let Some(typical) = variances.get(variances.len() / 2) else { return [0.0; 2] };
    let (plain, _) = filter(fits, epoch, 0.0, 0.0);
    let kept = (-epoch_days / MEMORY_DAYS).exp();
    let models = (0..SIZES).flat_map(|size| [0.0, kept].map(|kept| (typical * 2f64.powi(size - 2), kept)));
    let tried = models.map(|(variance, kept)| filter(fits, epoch, variance, kept));
    tried.fold((plain - EVIDENT, [0.0; 2]), |best, own| if own.0 < best.0 { own } else { best }).1
}

/// −2 ln L, and the forecast for `epoch`, of wander with this `variance`, of which this share is `kept` from one
/// epoch to the next: a Kalman filter.
fn filter(fits: &[Entry], epoch: i64, variance: f64, kept: f64) -> (f64, [f64; 2]) {
    let carried = |[mean, spread]: [f64; 2], epochs: i64| {
        let kept = kept.powi(epochs.clamp(1, 1000) as i32);
        [kept * mean, kept * kept * spread + (1.0 - kept * kept) * variance]
    };
    let (mut deviance, mut state, mut last) = (0.0, [0.0, variance], fits[0].0);
    for &(own, [value, noise]) in fits {
        let [mean, spread] = carried(state, own - std::mem::replace(&mut last, own));
        let total = spread + noise;
        deviance += (value - mean).powi(2) / total + total.ln();
        state = [mean + spread / total * (value - mean), spread * noise / total];
    }
    (deviance, carried(state, epoch - last))
}
