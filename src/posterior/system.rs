//! A Gaussian likelihood of some modes, and what is left of it when the first few are integrated out.

use faer::Mat;

use crate::linalg;

/// ln L = qᵀu − ½uᵀPu.
#[derive(Clone, Debug)]
pub(super) struct System {
    /// P. Only its lower triangle holds.
    pub(super) information: Mat<f64>,
    /// q.
    pub(super) projection: Vec<f64>,
}

/// The modes that were integrated out.
#[derive(Clone, Debug)]
pub(super) struct Eliminated {
    /// L, where LLᵀ = P + Ψ⁻¹.
    lower: Mat<f64>,
    /// L⁻¹ times their information with the other modes.
    cross: Mat<f64>,
    /// L⁻¹q.
    whitened: Vec<f64>,
    /// m(Ψ, P, q).
    pub(super) value: f64,
}

impl System {
    /// The same with only these modes, in this order.
    pub(super) fn select(&self, modes: &[usize]) -> Self {
        let entry = |j: usize, k: usize| self.information[(modes[j].max(modes[k]), modes[j].min(modes[k]))];
        Self {
            information: Mat::from_fn(modes.len(), modes.len(), |j, k| if j < k { 0.0 } else { entry(j, k) }),
            projection: modes.iter().map(|&mode| self.projection[mode]).collect(),
        }
    }

    /// Integrates out the first modes, which have these prior `variances`. `None` if rounding has defeated it.
    pub(super) fn eliminate(&self, variances: &[f64]) -> Option<(Eliminated, Self)> {
        let count = variances.len();
        let (leading, _, below, trailing) = self.information.split_at(count, count);
        let mut leading = leading.to_owned();
        variances.iter().enumerate().for_each(|(j, variance)| leading[(j, j)] += variance.recip());
        let lower = linalg::cholesky(leading)?;
        let mut whitened = self.projection[..count].to_vec();
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut whitened));
        let spread =
            variances.iter().enumerate().map(|(j, variance)| (variance * lower[(j, j)].powi(2)).ln());
        let value = 0.5 * (linalg::dot(&whitened, &whitened) - spread.sum::<f64>());

        let mut rest =
            Self { information: trailing.to_owned(), projection: self.projection[count..].to_vec() };
        let mut cross = below.to_owned();
        if count > 0 && !rest.projection.is_empty() {
            linalg::solve_lower(lower.as_ref(), cross.as_mut().transpose_mut());
            linalg::subtract_gram(rest.information.as_mut(), cross.as_ref());
            let taken = linalg::apply(cross.as_ref(), &whitened);
            rest.projection.iter_mut().zip(taken).for_each(|(value, taken)| *value -= taken);
        }
        value.is_finite().then_some((Eliminated { lower, cross, whitened, value }, rest))
    }
}

impl Eliminated {
    /// The modes, given the `others` and a deviate of unit variance for each. Zeros give their mean.
    pub(super) fn given(&self, others: &[f64], mut deviate: impl FnMut() -> f64) -> Vec<f64> {
        let taken = linalg::apply(self.cross.transpose(), others);
        let mut modes: Vec<_> =
            self.whitened.iter().zip(taken).map(|(x, taken)| x - taken + deviate()).collect();
        linalg::solve_upper(self.lower.transpose(), linalg::column_mut(&mut modes));
        modes
    }

    /// Replaces `matrix` by L⁻¹·`matrix`.
    pub(super) fn whiten(&self, matrix: faer::MatMut<f64>) {
        linalg::solve_lower(self.lower.as_ref(), matrix);
    }

    /// L⁻ᵀ: a square root of their covariance, given the others.
    pub(super) fn root(&self) -> Mat<f64> {
        let mut root = Mat::identity(self.whitened.len(), self.whitened.len());
        linalg::solve_upper(self.lower.transpose(), root.as_mut());
        root
    }
}
