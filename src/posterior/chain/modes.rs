//! The sizes of the errors, with the shared modes integrated out; and then those modes.

use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Chain, Draw};
use crate::linalg;
use crate::posterior::batch::{Absorbed, packed, unpack};
use crate::posterior::shape::squared;
use crate::posterior::slice;
use crate::posterior::system::{Eliminated, System};

/// The background's joint modes integrated out, and what is then known of the errors'.
pub(super) type Marginal = (Eliminated, System);

/// A parameter's place, and how many modes have its size.
type Size = (usize, usize);

impl Chain<'_> {
    /// Draws the sizes, and then all the shared modes.
    pub(super) fn draw_modes(&mut self, (background, rest): &Marginal) -> Option<Draw> {
        let (low, patterns) = (self.modes.ncols(), self.joint.patterns);
        self.draw_sizes(rest)?;
        let (of_errors, _) = rest.eliminate(&self.joint.variances(&self.point)[patterns * low..])?;
        let errors = of_errors.given(&[], || self.rng.sample(StandardNormal));
        let modes = background.given(&errors, || self.rng.sample(StandardNormal));
        for (mode, value) in modes.iter().enumerate() {
            self.modes[(mode / low, mode % low)] = *value;
        }
        let mut log_likelihood =
            self.absorbed.value + background.value + of_errors.value + self.pulsars.log_weight();
        if patterns < self.modes.nrows() {
            self.draw_weak_patterns(patterns, &self.joint.seen(&[&modes[..], &errors].concat()))?;
            log_likelihood = f64::NAN;
        }
        Some(Draw { point: self.point.clone(), log_likelihood, errors })
    }

    /// Integrates out the patterns that are drawn together, given the others, from what has been absorbed.
    pub(super) fn marginal(&mut self) -> Option<Marginal> {
        let (low, patterns) = (self.modes.ncols(), self.joint.patterns);
        if patterns < self.modes.nrows() {
            let seen =
                linalg::product(self.model.patterns().get(.., patterns..), self.modes.get(patterns.., ..));
            Absorbed::subtract(&self.absorbed.information, &seen, &mut self.absorbed.projection);
        }
        let system = self.joint.system(&self.absorbed);
        for mode in 0..patterns * low {
            self.information[(mode / low, mode % low)] = system.information[(mode, mode)];
        }
        system.eliminate(&self.joint.variances(&self.point)[..patterns * low])
    }

    /// Draws each pattern from `first` on, given all the others. `seen` is what the earlier ones and the errors make.
    fn draw_weak_patterns(&mut self, first: usize, seen: &Mat<f64>) -> Option<()> {
        let (patterns, low, information) =
            (self.model.patterns(), self.modes.ncols(), &self.absorbed.information);
        let mut left = self.absorbed.projection.subcols(0, low).to_owned();
        Absorbed::subtract(information, seen, &mut left);
        let squares = Mat::from_fn(patterns.nrows(), patterns.ncols(), |i, j| patterns[(i, j)].powi(2));
        let sums = linalg::product(information.subcols(0, packed(low, 0)).transpose(), squares.as_ref());
        let variances = &self.joint.variances(&self.point)[..low];
        for pattern in first..patterns.ncols() {
            let weights = &linalg::entries(patterns.subcols(pattern, 1));
            let own = unpack(sums.col_as_slice(pattern), low, low);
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
        let (parameters, first) = (&self.model.parameters, self.joint.background_modes());
        let (mut order, mut sizes) = (Vec::new(), Vec::new());
        for (place, modes) in
            self.joint.sizes.iter().filter(|(place, _)| !parameters.all[*place].prior.is_fixed())
        {
            order.extend(modes.iter().map(|mode| mode - first));
            sizes.push((*place, modes.len()));
        }
        if sizes.is_empty() {
            return Some(());
        }
        let variances = self.joint.variances(&self.point);
        let fixed: Vec<_> = (0..system.projection.len()).filter(|mode| !order.contains(mode)).collect();
        let fixed_variances: Vec<_> = fixed.iter().map(|mode| variances[first + mode]).collect();
        let (_, sampled) = system.select(&[fixed, order].concat()).eliminate(&fixed_variances)?;
        self.draw_each(&sampled, &sizes)
    }

    /// Draws each size with every other's modes integrated out. Halving the list makes that cost one factorisation,
    /// and rounds better than updating an inverse.
    fn draw_each(&mut self, system: &System, sizes: &[Size]) -> Option<()> {
        if let &[(place, count)] = sizes {
            let (prior, now) = (self.model.parameters.all[place].prior, self.point.values[place]);
            let (values, data) = diagonalised(system, count)?;
            let density = |step: f64| {
                let variance = squared(now + step);
                let terms = values.iter().zip(&data).map(|(value, z)| {
                    let spread = 1.0 + variance * value.max(0.0);
                    z * z * variance / spread - spread.ln()
                });
                0.5 * terms.sum::<f64>() + prior.slope() * step
            };
            self.point.values[place] +=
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
        self.draw_each(&turned.eliminate(&variances(&self.point.values, late))?.1, early)?;
        self.draw_each(&system.eliminate(&variances(&self.point.values, early))?.1, late)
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
