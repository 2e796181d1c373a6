//! One Markov chain. A sweep draws the errors' sizes and the shared modes, then the background, then red noise,
//! and then which draw of the rest of its noise each pulsar has.

mod background;
mod modes;
mod noise;
mod proposals;
mod red;
mod tuning;

use std::borrow::Cow;

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::modes::Marginal;
pub(super) use self::tuning::Tuning;
use super::Model;
use super::batch::{Absorbed, Batch};
use super::model::too_extreme;
use super::pulsars::Pulsars;
use super::shared::Shared;
use crate::Result;

/// The background's patterns that are drawn together with the errors: the quadrupole's. The others are weak beside
/// the pulsars' own share, so that drawing them one at a time mixes as well.
const JOINT_PATTERNS: usize = 5;

/// A state of the chain, after the shared modes were drawn.
#[derive(Clone, Debug)]
pub(crate) struct Draw {
    pub(crate) point: Vec<f64>,
    /// NaN where it would have cost more than the sweep, and was not asked for.
    pub(crate) log_likelihood: f64,
    /// The clock's modes, and then the ephemeris's.
    pub(super) errors: Vec<f64>,
}

pub(super) struct Chain<'a> {
    model: &'a Model,
    /// The modes that are drawn together.
    joint: Shared,
    rng: ChaCha8Rng,
    point: Vec<f64>,
    /// Under the draws of the noise at that point, and under others that are being tried.
    pulsars: Cow<'a, Pulsars>,
    tried: Cow<'a, Pulsars>,
    /// The background's modes, in a row for each pattern.
    modes: Mat<f64>,
    /// What the data last said of each: its entry on the diagonal of Σ UᵀAU.
    pub(super) information: Mat<f64>,
    absorbed: Absorbed,
    condensed: (Batch, Mat<f64>),
    /// Kept from sweep to sweep where nothing but the errors' sizes can change.
    settled: Option<Marginal>,
}

impl<'a> Chain<'a> {
    /// Starts anywhere within the priors.
    pub(super) fn new(model: &'a Model, seed: u64, stream: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(stream);
        let modes = Mat::zeros(model.patterns.ncols(), 2 * model.frequencies);
        let (patterns, condensed) =
            (modes.nrows().min(JOINT_PATTERNS), model.data.pulsars.batch.condensed_room());
        let (joint, absorbed) = if model.options.is_defended() {
            (model.with_patterns(patterns), model.data.pulsars.batch.absorbed_room())
        } else {
            let widths = (modes.ncols(), modes.ncols());
            (
                Shared::new(model.patterns.subcols(0, patterns), widths, false, None),
                condensed.0.absorbed_room(),
            )
        };
        let mut chain = Self {
            model,
            joint,
            rng,
            point: Vec::new(),
            pulsars: Cow::Borrowed(&model.data.pulsars),
            tried: Cow::Borrowed(&model.data.pulsars),
            information: modes.clone(),
            modes,
            absorbed,
            condensed,
            settled: None,
        };
        chain.scatter();
        chain
    }

    fn scatter(&mut self) {
        let priors = self.model.parameters.all.iter().map(|parameter| parameter.prior);
        self.point = priors.map(|prior| prior.across(self.rng.random())).collect();
        if self.model.statistics.noise_draws() > 0 {
            self.point.extend(
                self.model.data.draws.iter().map(|draws| self.rng.random_range(..draws.len().max(1)) as f64),
            );
            self.pulsars = self.model.pulsars_at(&self.point);
        }
        self.modes.fill(0.0);
    }

    /// Whether a sweep gives ln L on its way.
    pub(super) fn knows_likelihood(model: &Model) -> bool {
        model.patterns.ncols() <= JOINT_PATTERNS
    }

    /// As `sweep`, but starts afresh if its start was too extreme to compute with.
    pub(super) fn warm(&mut self, tuning: &Tuning) -> Result<Draw> {
        for _ in 0..100 {
            match self.sweep(tuning) {
                Err(_) => self.scatter(),
                draw => return draw,
            }
        }
        Err(too_extreme())
    }

    pub(super) fn sweep(&mut self, tuning: &Tuning) -> Result<Draw> {
        let (model, log_weight) = (self.model, self.pulsars.log_weight());
        let red_s2 = model.red_s2(&self.point);
        let precision =
            super::model::precision(red_s2.as_ref(), &model.background_s2(&self.point), model.own_share);
        // With no errors, the shared modes need only the pairs that the background is on.
        let mut above = Vec::new();
        if !model.options.is_defended() {
            above = self.pulsars.batch.condense(&precision, &self.pulsars.projection, &mut self.condensed);
        }
        let drawn = if self.joint.len() > 0 { self.draw_modes(&precision) } else { Some((0.0, Vec::new())) };
        let ((value, errors), point) = (drawn.ok_or_else(too_extreme)?, self.point.clone());
        let value = value + above.iter().sum::<f64>() + log_weight;
        if self.settled.is_some() {
            return Ok(Draw { point, log_likelihood: value, errors });
        }

        let seen = model
            .options
            .is_defended()
            .then(|| self.joint.seen(&[&vec![0.0; self.joint.background.len()][..], &errors].concat()));
        let left = self.pulsars.less(seen.as_ref());
        if seen.is_some() {
            above = self.pulsars.batch.condense(&precision, &left, &mut self.condensed);
        }
        let (before, mut values) = self.draw_background(red_s2.as_ref(), tuning);
        values.iter_mut().zip(&above).for_each(|(value, above)| *value += above);
        self.draw_red_noise(&left, &mut values, tuning);
        if model.statistics.noise_draws() > 0 {
            self.draw_noise(seen.as_ref(), &left, &values, tuning);
        }

        let before = before + above.iter().sum::<f64>() + log_weight;
        let log_likelihood = match (self.joint.len(), Self::knows_likelihood(model)) {
            (0, _) => before,
            (_, true) => value,
            (_, false) => f64::NAN,
        };
        before.is_finite().then_some(Draw { point, log_likelihood, errors }).ok_or_else(too_extreme)
    }
}

/// Each pulsar's ln L, where its own coefficients have this `mean` on the background's pairs and not zero.
fn values_about(batch: &Batch, precision: &Mat<f64>, data: &Mat<f64>, mean: &Mat<f64>) -> Vec<f64> {
    let (mut data, mut squares) = (data.clone(), vec![0.0; data.nrows()]);
    for j in 0..mean.ncols() {
        let terms = precision.col_as_slice(j).iter().zip(mean.col_as_slice(j));
        for ((to, square), (precision, mean)) in
            data.col_as_slice_mut(j).iter_mut().zip(&mut squares).zip(terms)
        {
            *to += precision * mean;
            *square += precision * mean * mean;
        }
    }
    batch.values(precision, &data).iter().zip(squares).map(|(value, square)| value - 0.5 * square).collect()
}
