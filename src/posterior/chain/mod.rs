//! One Markov chain. A sweep draws the errors' sizes and the shared modes, then the background, then red noise,
//! and then which draw of the rest of its noise each pulsar has.

mod background;
mod jump;
mod modes;
mod noise;
mod proposals;
mod red;
mod tuning;

use std::borrow::Cow;

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(super) use self::jump::Basin;
use self::modes::Marginal;
pub(super) use self::tuning::Tuning;
use super::batch::{Absorbed, Batch};
use super::model::{precision, too_extreme};
use super::pulsars::Pulsars;
use super::shared::Shared;
use super::{Model, Origin, Point};
use crate::Result;

/// The background's patterns that are drawn together with the errors: the quadrupole's. The others are weak beside
/// the pulsars' own share, so that drawing them one at a time mixes as well.
const JOINT_PATTERNS: usize = 5;

/// A state of the chain, after the shared modes were drawn.
#[derive(Clone, Debug)]
pub(crate) struct Draw {
    pub(crate) point: Point,
    /// NaN where it would have cost more than the sweep, and was not asked for.
    pub(crate) log_likelihood: f64,
    /// The modes of each error.
    pub(super) errors: Vec<f64>,
}

/// What a model's sweeps consist of.
#[derive(Clone, Copy, Debug)]
enum Sweep {
    /// Nothing but the errors' sizes can change, so the rest is integrated out once.
    Sizes,
    /// The errors are drawn on all the pairs, and taken out of the data.
    Defended,
    /// With no errors, the shared modes need only the pairs that the background is on.
    Standard,
}

pub(super) struct Chain<'a> {
    model: &'a Model,
    sweep: Sweep,
    /// The modes that are drawn together.
    joint: Shared,
    rng: ChaCha8Rng,
    point: Point,
    /// Under the draws of the noise at that point, and under others that are being tried.
    pulsars: Cow<'a, Pulsars>,
    tried: Cow<'a, Pulsars>,
    /// The background's modes, in a row for each pattern.
    modes: Mat<f64>,
    /// What the data last said of each: its entry on the diagonal of Σ UᵀAU.
    information: Mat<f64>,
    /// For each of the background's parameters, how many reflections were tried, and how many taken.
    reflections: Vec<[usize; 2]>,
    absorbed: Absorbed,
    condensed: (Batch, Mat<f64>),
    /// What a sweep of the sizes alone keeps.
    marginal: Option<Marginal>,
}

impl<'a> Chain<'a> {
    /// Starts anywhere within the priors.
    pub(super) fn new(model: &'a Model, seed: u64, stream: u64) -> Result<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(stream);
        let (batch, background) = (&model.data.pulsars.batch, model.places(Origin::Background));
        let modes = Mat::zeros(model.shared.patterns, 2 * model.frequencies());
        let others = background.clone().chain(model.red.iter().flatten().copied());
        let is_settled = model.parameters.free_among(others).next().is_none()
            && model.statistics.noise_draws() == 0
            && Self::knows_likelihood(model);
        let condensed = batch.condensed_room();
        let (sweep, absorbed) = match (model.options.is_defended(), is_settled) {
            (true, true) => (Sweep::Sizes, batch.absorbed_room()),
            (true, false) => (Sweep::Defended, batch.absorbed_room()),
            (false, _) => (Sweep::Standard, condensed.0.absorbed_room()),
        };
        let mut chain = Self {
            model,
            sweep,
            joint: model.shared_with(modes.nrows().min(JOINT_PATTERNS), |_| true),
            rng,
            point: Point::default(),
            pulsars: Cow::Borrowed(&model.data.pulsars),
            tried: Cow::Borrowed(&model.data.pulsars),
            information: modes.clone(),
            modes,
            reflections: vec![[0; 2]; background.len()],
            absorbed,
            condensed,
            marginal: None,
        };
        chain.scatter().map(|()| chain)
    }

    fn scatter(&mut self) -> Result<()> {
        let model = self.model;
        let priors = model.parameters.all.iter().map(|parameter| parameter.prior);
        self.point = model.point(priors.map(|prior| prior.across(self.rng.random())).collect())?;
        if model.statistics.noise_draws() > 0 {
            let each = model.data.draws.iter().map(|draws| self.rng.random_range(..draws.len().max(1)));
            self.point.noise_draws = each.collect();
            self.pulsars = model.pulsars_at(&self.point);
        }
        self.modes.fill(0.0);
        Ok(())
    }

    /// Moves some parameters, each given by its place.
    pub(super) fn start_at(&mut self, values: &[(usize, f64)]) -> Result<()> {
        values.iter().for_each(|&(place, value)| self.point.values[place] = value);
        self.point.background_s2 = self.model.background_s2(&self.point.values)?;
        self.modes.fill(0.0);
        Ok(())
    }

    pub(super) fn forget_reflections(&mut self) {
        self.reflections.fill([0; 2]);
    }

    pub(super) fn point(&self) -> &Point {
        &self.point
    }

    /// Whether a sweep gives ln L on its way.
    pub(super) fn knows_likelihood(model: &Model) -> bool {
        model.shared.patterns <= JOINT_PATTERNS
    }

    /// Makes one sweep. While it is `warming`, a chain that cannot be computed with starts again elsewhere.
    pub(super) fn sweep(&mut self, tuning: &Tuning, warming: bool) -> Result<Draw> {
        for _ in 0..100 {
            match self.attempt(tuning)? {
                Some(draw) => return Ok(draw),
                None if warming => self.scatter()?,
                None => break,
            }
        }
        Err(too_extreme())
    }

    /// `None` if rounding has defeated it.
    fn attempt(&mut self, tuning: &Tuning) -> Result<Option<Draw>> {
        if !tuning.basins.is_empty() && self.rng.random_bool(tuning.jump_chance) {
            self.jump(&tuning.basins)?;
        }
        let red_s2 = self.model.red_s2(&self.point.values);
        let precision = precision(red_s2.as_ref(), &self.point.background_s2, self.model.own_share);
        match self.sweep {
            Sweep::Sizes => Ok(self.sweep_sizes(&precision)),
            Sweep::Defended => self.sweep_defended(&red_s2, &precision, tuning),
            Sweep::Standard => self.sweep_standard(&red_s2, &precision, tuning),
        }
    }

    fn sweep_sizes(&mut self, precision: &Mat<f64>) -> Option<Draw> {
        let marginal = self.marginal.take().or_else(|| {
            self.pulsars.batch.absorb(precision, &self.pulsars.projection, &mut self.absorbed);
            self.marginal()
        })?;
        let draw = self.draw_modes(&marginal);
        self.marginal = Some(marginal);
        draw
    }

    fn sweep_defended(
        &mut self,
        red_s2: &Mat<f64>,
        precision: &Mat<f64>,
        tuning: &Tuning,
    ) -> Result<Option<Draw>> {
        self.pulsars.batch.absorb(precision, &self.pulsars.projection, &mut self.absorbed);
        let Some(draw) = self.marginal().and_then(|marginal| self.draw_modes(&marginal)) else {
            return Ok(None);
        };
        let seen = self.joint.errors_seen(&draw.errors);
        let left = self.pulsars.less(Some(&seen));
        let above = self.pulsars.batch.condense(precision, &left, &mut self.condensed);
        Ok(self.draw_spectra(red_s2, &above, (Some(&seen), &left), tuning)?.map(|_| draw))
    }

    fn sweep_standard(
        &mut self,
        red_s2: &Mat<f64>,
        precision: &Mat<f64>,
        tuning: &Tuning,
    ) -> Result<Option<Draw>> {
        let data = self.pulsars.less(None);
        let above = self.pulsars.batch.condense(precision, &data, &mut self.condensed);
        let draw = if self.joint.len() == 0 {
            Some(Draw {
                point: self.point.clone(),
                log_likelihood: self.pulsars.log_weight(),
                errors: Vec::new(),
            })
        } else {
            self.condensed.0.absorb(precision, &self.condensed.1, &mut self.absorbed);
            self.marginal().and_then(|marginal| self.draw_modes(&marginal))
        };
        let Some(mut draw) = draw else { return Ok(None) };
        let Some(below) = self.draw_spectra(red_s2, &above, (None, &data), tuning)? else { return Ok(None) };
        draw.log_likelihood += above.iter().sum::<f64>() + if self.joint.len() == 0 { below } else { 0.0 };
        Ok(Some(draw))
    }

    /// Draws all that follows the shared modes. `above` is each pulsar's ln L on the pairs above the background's,
    /// `seen` is any error, and `left` is z less that. Gives the sum of ln L on the background's pairs, as it was.
    fn draw_spectra(
        &mut self,
        red_s2: &Mat<f64>,
        above: &[f64],
        (seen, left): (Option<&Mat<f64>>, &Mat<f64>),
        tuning: &Tuning,
    ) -> Result<Option<f64>> {
        let (before, mut values) = self.draw_background(red_s2.as_ref(), tuning)?;
        if !(before + above.iter().sum::<f64>()).is_finite() {
            return Ok(None);
        }
        values.iter_mut().zip(above).for_each(|(value, above)| *value += above);
        self.draw_red_noise(left, &mut values, tuning);
        if self.model.statistics.noise_draws() > 0 {
            self.draw_noise(seen, left, &values, tuning);
        }
        Ok(Some(before))
    }
}

/// Each pulsar's ln L, where its own coefficients have this `mean` on the background's pairs and not zero.
fn values_about(batch: &Batch, precision: &Mat<f64>, data: &Mat<f64>, mean: Option<&Mat<f64>>) -> Vec<f64> {
    let Some(mean) = mean else { return batch.values(precision, data) };
    let (mut shifted, mut squares) = (Mat::zeros(data.nrows(), data.ncols()), vec![0.0; data.nrows()]);
    for j in 0..data.ncols() {
        let to = shifted.col_as_slice_mut(j);
        to.copy_from_slice(data.col_as_slice(j));
        if j < mean.ncols() {
            let terms = precision.col_as_slice(j).iter().zip(mean.col_as_slice(j));
            for ((to, square), (precision, mean)) in to.iter_mut().zip(&mut squares).zip(terms) {
                *to += precision * mean;
                *square += precision * mean * mean;
            }
        }
    }
    let mut values = batch.values(precision, &shifted);
    values.iter_mut().zip(squares).for_each(|(value, square)| *value -= 0.5 * square);
    values
}

/// What each pulsar sees of the background's shared `modes`, if it has any.
fn background_seen(model: &Model, modes: &Mat<f64>) -> Option<Mat<f64>> {
    (modes.nrows() > 0).then(|| crate::linalg::product(model.patterns(), modes.as_ref()))
}
