//! The optimal statistic, with the errors inside its null covariance C₀.
//!
//! Under C₀ the information on all pulsars' background coefficients, each over its deviation, is Q = B − VVᵀ: a block
//! for each pulsar, less what the errors' few modes could explain. No trace needs Q itself.

use faer::{Mat, MatRef};

use crate::Result;
use crate::linalg::{self, dot, product};
use crate::posterior::batch::Absorbed;
use crate::posterior::shared::Shared;
use crate::posterior::{Model, Point};
use crate::sky::hellings_downs;

/// A pattern is told from the others if this share of its information is left once they are fitted.
const DISTINCT: f64 = 1e-7;

/// Hellings-Downs, a monopole and a dipole, between distinct pulsars.
pub(super) struct Patterns(pub(super) [Mat<f64>; 3]);

impl Patterns {
    pub(super) fn new(model: &Model) -> Self {
        let cosines = linalg::gram(model.data.directions.as_ref());
        let shapes: [fn(f64) -> f64; 3] = [hellings_downs, |_| 1.0, |cosine| cosine];
        let count = model.pulsars();
        Self(shapes.map(|shape| {
            Mat::from_fn(count, count, |a, b| if a == b { 0.0 } else { shape(cosines[(a, b)]) })
        }))
    }
}

pub(super) struct Whitened {
    /// How many coefficients a pulsar has, and how many modes the errors have.
    pub(super) low: usize,
    pub(super) modes: usize,
    /// A column for each pulsar: the entries of its B, the entries of its rows of V transposed, and its data.
    pub(super) blocks: Mat<f64>,
    coupling: Vec<f64>,
    pub(super) data: Mat<f64>,
}

/// For each pattern X, dᵀC₀⁻¹XC₀⁻¹d − tr C₀⁻¹X; and for each two, tr C₀⁻¹XC₀⁻¹X′.
pub(super) struct Scores {
    excess: Vec<f64>,
    /// The first of those, with half of each pair's part given to each of its pulsars.
    parts: Vec<f64>,
    traces: Mat<f64>,
    /// The diagonal of `traces` with no errors in C₀.
    undefended: Vec<f64>,
}

impl Whitened {
    /// `absorbed` holds the whole common process as each pulsar's own, and `errors` has none of its patterns.
    pub(super) fn new(errors: &Shared, absorbed: &Absorbed, point: &Point) -> Result<Self> {
        let (count, low, modes) = (absorbed.projection.nrows(), 2 * point.background_s2.len(), errors.len());
        let fitted = errors.eliminate(absorbed, point)?;
        let seen = errors.seen(&fitted.given(&[], || 0.0));
        let deviations: Vec<_> = point.background_s2.iter().flat_map(|phi| [phi.sqrt(); 2]).collect();
        let (mut blocks, mut data) = (Mat::zeros(low * low, count), Mat::zeros(low, count));
        let mut coupling = vec![0.0; modes * low * count];
        let mut all = faer::MatMut::from_column_major_slice_mut(&mut coupling, modes, low * count);
        for pulsar in 0..count {
            let mut information = absorbed.of(pulsar, seen.ncols(), low);
            let seen = linalg::entries(seen.subrows(pulsar, 1).transpose());
            for (j, column) in blocks.col_as_slice_mut(pulsar).chunks_exact_mut(low).enumerate() {
                let own = information.col_as_slice_mut(j);
                own.iter_mut().for_each(|entry| *entry *= deviations[j]);
                data[(j, pulsar)] = deviations[j] * absorbed.projection[(pulsar, j)] - dot(own, &seen);
                column
                    .iter_mut()
                    .zip(own.iter().zip(&deviations))
                    .for_each(|(to, (entry, size))| *to = entry * size);
            }
            errors.project(pulsar, information.as_ref(), all.as_mut().subcols_mut(pulsar * low, low));
        }
        fitted.whiten(all);
        Ok(Self { low, modes, blocks, coupling, data })
    }

    pub(super) fn pulsars(&self) -> usize {
        self.data.ncols()
    }

    pub(super) fn block(&self, pulsar: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self.blocks.col_as_slice(pulsar), self.low, self.low)
    }

    /// Vᵀ, or another matrix of its shape.
    fn shaped<'a>(&self, entries: &'a [f64]) -> MatRef<'a, f64> {
        MatRef::from_column_major_slice(entries, self.modes, self.low * self.pulsars())
    }

    /// One pulsar's columns of Vᵀ.
    pub(super) fn coupling(&self, pulsar: usize) -> MatRef<'_, f64> {
        self.shaped(&self.coupling).subcols(pulsar * self.low, self.low)
    }

    pub(super) fn scores(&self, patterns: &[Mat<f64>]) -> Scores {
        let (count, low, each) = (self.pulsars(), self.low, self.modes * self.low);
        let (products, overlaps) =
            (linalg::gram(self.data.transpose()), linalg::gram(self.blocks.transpose()));
        // (XV)ᵀ, and VᵀXV.
        let mixed = patterns.iter().map(|pattern| {
            let mut mixed = vec![0.0; each * count];
            let by_pulsar = MatRef::from_column_major_slice(&self.coupling, each, count);
            linalg::multiply(
                faer::MatMut::from_column_major_slice_mut(&mut mixed, each, count),
                by_pulsar,
                pattern.as_ref(),
            );
            let core = product(self.shaped(&self.coupling), self.shaped(&mixed).transpose());
            (mixed, core)
        });
        let mixed: Vec<_> = mixed.collect();
        let part = |pulsar: usize| {
            let own = pulsar * each..(pulsar + 1) * each;
            dot(patterns[0].col_as_slice(pulsar), products.col_as_slice(pulsar))
                + dot(&self.coupling[own.clone()], &mixed[0].0[own])
        };
        let mut scores = Scores {
            excess: Vec::new(),
            parts: (0..count).map(part).collect(),
            traces: Mat::zeros(mixed.len(), mixed.len()),
            undefended: Vec::new(),
        };
        let mut turned = vec![0.0; each * count];
        for (a, (own, core)) in mixed.iter().enumerate() {
            scores.excess.push(inner(&patterns[a], &products) + dot(&self.coupling, own));
            for (pulsar, to) in turned.chunks_exact_mut(each.max(1)).enumerate() {
                let to = faer::MatMut::from_column_major_slice_mut(to, self.modes, low);
                linalg::multiply(to, self.shaped(own).subcols(pulsar * low, low), self.block(pulsar));
            }
            let weighted = Mat::from_fn(count, count, |i, j| patterns[a][(i, j)] * overlaps[(i, j)]);
            scores.undefended.push(inner(&weighted, &patterns[a]));
            for (b, (other, other_core)) in mixed[..=a].iter().enumerate() {
                let trace =
                    inner(&weighted, &patterns[b]) - 2.0 * dot(&turned, other) + inner(core, other_core);
                (scores.traces[(a, b)], scores.traces[(b, a)]) = (trace, trace);
            }
        }
        scores
    }

    /// For each pair, in lower triangles: yᵢᵀyⱼ − tr Qᵢⱼ, and its variance.
    pub(super) fn pairs(&self) -> (Mat<f64>, Mat<f64>) {
        let (count, low) = (self.pulsars(), self.low);
        let mut own = self.blocks.clone();
        for pulsar in 0..count {
            let taken = linalg::gram(self.coupling(pulsar).transpose());
            own.col_as_slice_mut(pulsar)
                .iter_mut()
                .zip(linalg::entries(taken.as_ref()))
                .for_each(|(to, taken)| *to -= taken);
        }
        let (mut excess, mut variance) = (linalg::gram(self.data.transpose()), linalg::gram(own.transpose()));
        for b in (1..count).filter(|_| self.modes > 0) {
            let crosses =
                product(self.coupling(b).transpose(), self.shaped(&self.coupling).subcols(0, b * low));
            for a in 0..b {
                let cross = crosses.subcols(a * low, low);
                excess[(b, a)] += cross.diagonal().column_vector().sum();
                variance[(b, a)] += (0..low)
                    .map(|j| (0..low).map(|k| cross[(j, k)] * cross[(k, j)]).sum::<f64>())
                    .sum::<f64>();
            }
        }
        (excess, variance)
    }
}

pub(super) fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|j| dot(a.col_as_slice(j), b.col_as_slice(j))).sum()
}

impl Scores {
    /// Of the first pattern alone. NaN if the errors leave nothing of it.
    pub(super) fn snr(&self) -> f64 {
        self.excess[0] / (2.0 * self.expected_snr())
    }

    /// Each pulsar's part of that.
    pub(super) fn parts(&self) -> Vec<f64> {
        self.parts.iter().map(|part| part / (2.0 * self.expected_snr())).collect()
    }

    pub(super) fn expected_snr(&self) -> f64 {
        if self.traces[(0, 0)] > DISTINCT * self.undefended[0] {
            (self.traces[(0, 0)] / 2.0).sqrt()
        } else {
            f64::NAN
        }
    }

    /// Of each of three patterns, with the others fitted.
    pub(super) fn joint_snr(&self) -> [f64; 3] {
        [0, 1, 2].map(|kept| {
            let (mut excess, mut traces) = (self.excess.clone(), self.traces.clone());
            let is_distinct = |traces: &Mat<f64>, a: usize| traces[(a, a)] > DISTINCT * self.undefended[a];
            for other in (0..3).filter(|other| *other != kept) {
                if is_distinct(&traces, other) {
                    let shares = [0, 1, 2].map(|a| traces[(a, other)] / traces[(other, other)]);
                    excess = (0..3).map(|a| excess[a] - shares[a] * excess[other]).collect();
                    traces = Mat::from_fn(3, 3, |a, b| traces[(a, b)] - shares[a] * traces[(other, b)]);
                }
            }
            if is_distinct(&traces, kept) {
                excess[kept] / (2.0 * traces[(kept, kept)]).sqrt()
            } else {
                f64::NAN
            }
        })
    }
}
