//! The sizes of the errors, with the shared modes integrated out; and then those modes.

use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::Chain;
use crate::linalg;
use crate::posterior::batch::{Absorbed, packed};
use crate::posterior::model::{size_of_mode, squared};
use crate::posterior::shared::unpack;
use crate::posterior::slice;
use crate::posterior::system::{Eliminated, System};

/// The background's joint modes integrated out, and what is then known of the errors'.
pub(super) type Marginal = (Eliminated, System);

/// A parameter's place, and how many modes have its size.
type Size = (usize, usize);

impl Chain<'_> {
    /// Gives ln L, where every pattern is drawn jointly, and the errors' modes.
    pub(super) fn draw_modes(&mut self, precision: &Mat<f64>) -> Option<(f64, Vec<f64>)> {
        let (model, low) = (self.model, self.modes.ncols());
        let (count, patterns) = (self.joint.background.len(), self.joint.background.len() / low);
        let apart = patterns < self.modes.nrows();
        let (background, rest) = self.settled.take().or_else(|| self.marginal(precision, patterns))?;
        self.draw_sizes(&rest)?;
        let (errors, _) = rest.eliminate(&model.variances(&self.joint, &self.point)[count..])?;
        let error_modes = errors.given(&[], || self.rng.sample(StandardNormal));
        let modes = background.given(&error_modes, || self.rng.sample(StandardNormal));
        for (mode, value) in modes.iter().enumerate() {
            self.modes[(mode / low, mode % low)] = *value;
        }
        if apart {
            self.draw_weak_patterns(patterns, &self.joint.seen(&[&modes[..], &error_modes].concat()))?;
        }
        let value = self.absorbed.value + background.value + errors.value;
        let parameters = &model.parameters;
        let are_fixed = parameters.are_fixed(&parameters.background) && parameters.are_fixed(&parameters.red);
        if !apart && are_fixed && model.statistics.noise_draws() == 0 {
            self.settled = Some((background, rest));
        }
        Some((value, error_modes))
    }

    /// Integrates out the pulsars' own coefficients and the first `patterns`, given the other patterns.
    fn marginal(&mut self, precision: &Mat<f64>, patterns: usize) -> Option<Marginal> {
        let (model, low) = (self.model, self.modes.ncols());
        if model.options.is_defended() {
            self.pulsars.batch.absorb(precision, &self.pulsars.projection, &mut self.absorbed);
        } else {
            self.condensed.0.absorb(precision, &self.condensed.1, &mut self.absorbed);
        }
        if patterns < self.modes.nrows() {
            let seen = linalg::product(model.patterns.get(.., patterns..), self.modes.get(patterns.., ..));
            Absorbed::subtract(&self.absorbed.information, &seen, &mut self.absorbed.projection);
        }
        let system = self.joint.system(&self.absorbed);
        for mode in self.joint.background.clone() {
            self.information[(mode / low, mode % low)] = system.information[(mode, mode)];
        }
        system.eliminate(&model.variances(&self.joint, &self.point)[self.joint.background.clone()])
    }

    /// Draws each pattern from `first` on, given all the others. `seen` is what the earlier ones and the errors make.
    fn draw_weak_patterns(&mut self, first: usize, seen: &Mat<f64>) -> Option<()> {
        let (patterns, low, information) =
            (&self.model.patterns, self.modes.ncols(), &self.absorbed.information);
        let mut left = self.absorbed.projection.subcols(0, low).to_owned();
        Absorbed::subtract(information, seen, &mut left);
        let squares = Mat::from_fn(patterns.nrows(), patterns.ncols(), |i, j| patterns[(i, j)].powi(2));
        let sums = linalg::product(information.subcols(0, packed(low, 0)).transpose(), squares.as_ref());
        let variances = &self.model.variances(&self.joint, &self.point)[..low];
        for pattern in first..patterns.ncols() {
            let (weights, own) =
                (patterns.col_as_slice(pattern), unpack(sums.col_as_slice(pattern), low, low));
            let old: Vec<_> = self.modes.row(pattern).iter().copied().collect();
            let mut projection = linalg::apply(left.transpose(), weights);
            projection.iter_mut().zip(linalg::apply(own.as_ref(), &old)).for_each(|(to, own)| *to += own);
            self.information.row_mut(pattern).copy_from(own.diagonal().column_vector().transpose());
            let (modes, _) = System { information: own, projection }.eliminate(variances)?;
            let new = modes.given(&[], || self.rng.sample(StandardNormal));
            let change = Mat::from_fn(weights.len(), low, |pulsar, j| weights[pulsar] * (new[j] - old[j]));
            Absorbed::subtract(information, &change, &mut left);
            self.modes.row_mut(pattern).iter_mut().zip(new).for_each(|(to, new)| *to = new);
        }
        Some(())
    }

    /// `system` is of the errors' modes.
    fn draw_sizes(&mut self, system: &System) -> Option<()> {
        let (parameters, first) = (&self.model.parameters, self.joint.background.end);
        let (mut order, mut sizes) = (Vec::new(), Vec::new());
        for (places, modes) in
            [(&parameters.clock, &self.joint.clock), (&parameters.ephemeris, &self.joint.ephemeris)]
        {
            for place in places.clone().filter(|&place| !parameters.all[place].prior.is_fixed()) {
                let own =
                    |mode: &usize| size_of_mode(mode - modes.start, places.len()) == place - places.start;
                let before = order.len();
                order.extend(modes.clone().filter(own).map(|mode| mode - first));
                sizes.push((place, order.len() - before));
            }
        }
        if sizes.is_empty() {
            return Some(());
        }
        let variances = self.model.variances(&self.joint, &self.point);
        let fixed: Vec<_> = (0..system.projection.len()).filter(|mode| !order.contains(mode)).collect();
        let fixed_variances: Vec<_> = fixed.iter().map(|mode| variances[first + mode]).collect();
        let (_, sampled) = system.select(&[fixed, order].concat()).eliminate(&fixed_variances)?;
        self.draw_each(&sampled, &sizes)
    }

    /// Draws each size with every other's modes integrated out. Halving the list makes that cost one factorisation,
    /// and rounds better than updating an inverse.
    fn draw_each(&mut self, system: &System, sizes: &[Size]) -> Option<()> {
        if let &[(place, count)] = sizes {
            let (prior, now) = (self.model.parameters.all[place].prior, self.point[place]);
            let (values, data) = diagonalised(system, count)?;
            let density = |step: f64| {
                let variance = squared(now + step);
                let terms = values.iter().zip(&data).map(|(value, z)| {
                    let spread = 1.0 + variance * value.max(0.0);
                    z * z * variance / spread - spread.ln()
                });
                0.5 * terms.sum::<f64>() + prior.slope() * step
            };
            self.point[place] +=
                slice(&mut self.rng, density(0.0), (prior.low - now, prior.high - now), density).0;
            return Some(());
        }
        let (early, late) = sizes.split_at(sizes.len() / 2);
        let variances = |point: &[f64], sizes: &[Size]| -> Vec<_> {
            sizes
                .iter()
                .flat_map(|&(place, count)| std::iter::repeat_n(squared(point[place]), count))
                .collect()
        };
        let (count, all) = (early.iter().map(|size| size.1).sum(), system.projection.len());
        let turned = system.select(&(count..all).chain(0..count).collect::<Vec<_>>());
        self.draw_each(&turned.eliminate(&variances(&self.point, late))?.1, early)?;
        self.draw_each(&system.eliminate(&variances(&self.point, early))?.1, late)
    }
}

/// The eigenvalues of P, and q along their vectors.
fn diagonalised(system: &System, count: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    let (p, q) = (&system.information, &system.projection);
    if count == 2 {
        let (middle, half, cross) = (0.5 * (p[(0, 0)] + p[(1, 1)]), 0.5 * (p[(0, 0)] - p[(1, 1)]), p[(1, 0)]);
        let ((sin, cos), radius) = ((0.5 * cross.atan2(half)).sin_cos(), half.hypot(cross));
        return Some((
            vec![middle + radius, middle - radius],
            vec![cos * q[0] + sin * q[1], cos * q[1] - sin * q[0]],
        ));
    }
    let (values, vectors) = linalg::eigen(p.as_ref())?;
    Some((values, linalg::apply(vectors.transpose(), q)))
}
