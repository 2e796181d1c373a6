//! The modes that pulsars share, and how each pulsar sees them.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::batch::{Absorbed, packed, unpack};
use super::component::{Basis, Component};
use super::model::Point;
use super::system::System;
use crate::linalg;

/// One pattern on the sky, with a series of coefficients behind it.
#[derive(Clone, Debug)]
struct View {
    /// The modes that make the series.
    modes: Range<usize>,
    /// The series of each mode. Without it, the modes are the series' own coefficients.
    templates: Option<Mat<f64>>,
}

/// The modes of some components, of which the first is the background.
#[derive(Clone, Debug)]
pub(super) struct Shared {
    /// Each with its modes.
    pub(super) components: Vec<(Component, Range<usize>)>,
    /// Each parameter that is the size of some modes: its place, and those modes.
    pub(super) sizes: Vec<(usize, Vec<usize>)>,
    views: Vec<View>,
    /// How much of each view each pulsar sees.
    weights: Mat<f64>,
    /// How many of the views, the first, are the background's.
    pub(super) patterns: usize,
    /// How many coefficients the background is on, and the most that any component is.
    low: usize,
    width: usize,
}

impl Shared {
    pub(super) fn new(background: Component, errors: impl IntoIterator<Item = Component>) -> Self {
        let (patterns, mut weights) = (background.sky.ncols(), Mat::zeros(background.sky.nrows(), 0));
        let (mut components, mut views, mut widths) = (Vec::new(), Vec::new(), Vec::new());
        let (mut sizes, mut end) = (Vec::new(), 0);
        for component in [background].into_iter().chain(errors) {
            let modes = end..end + component.modes();
            end = modes.end;
            views.extend((0..component.sky.ncols()).map(|pattern| match &component.basis {
                Basis::Fourier(width) => {
                    let start = modes.start + pattern * width;
                    View { modes: start..start + width, templates: None }
                }
                Basis::Templates(all) => View { modes: modes.clone(), templates: Some(all[pattern].clone()) },
            }));
            widths.push(match &component.basis {
                Basis::Fourier(width) => *width,
                Basis::Templates(all) => all[0].nrows(),
            });
            sizes.extend(component.sizes(modes.start));
            weights = faer::concat![[weights, component.sky]];
            components.push((component, modes));
        }
        let (low, width) = (widths[0], widths.iter().copied().max().unwrap_or_default());
        Self { components, sizes, views, weights, patterns, low, width }
    }

    pub(super) fn len(&self) -> usize {
        self.components.last().map_or(0, |(_, modes)| modes.end)
    }

    /// How many of the modes, the first, are the background's.
    pub(super) fn background_modes(&self) -> usize {
        self.patterns * self.low
    }

    /// Ψ.
    pub(super) fn variances(&self, point: &Point) -> Vec<f64> {
        self.components.iter().flat_map(|(component, _)| component.variances(point)).collect()
    }

    fn coefficients(&self, view: usize) -> usize {
        if view < self.patterns { self.low } else { self.width }
    }

    /// Σ UᵀAU and Σ Uᵀb.
    ///
    /// Pulsars enter only through the sums of their A under the products of two views' weights, which are one
    /// matrix product. Templates are applied to those sums.
    pub(super) fn system(&self, absorbed: &Absorbed) -> System {
        let mut information = Mat::zeros(self.len(), self.len());
        for (views, width) in [(0..self.patterns, self.low), (self.patterns..self.views.len(), self.width)] {
            let pairs: Vec<_> = views.flat_map(|u| (0..=u).map(move |v| (u, v))).collect();
            let weight = |pulsar: usize, pair: usize| {
                self.weights[(pulsar, pairs[pair].0)] * self.weights[(pulsar, pairs[pair].1)]
            };
            let weights = Mat::from_fn(self.weights.nrows(), pairs.len(), weight);
            let entries = absorbed.information.subcols(0, packed(width, 0));
            let sums = linalg::product(entries.transpose(), weights.as_ref());
            for (place, &(u, v)) in pairs.iter().enumerate() {
                self.add(
                    &mut information,
                    (u, v),
                    unpack(sums.col_as_slice(place), width, self.coefficients(v)),
                );
            }
        }
        let sums = linalg::product(absorbed.projection.transpose(), self.weights.as_ref());
        let mut projection = vec![0.0; self.len()];
        for (place, view) in self.views.iter().enumerate() {
            let sum = &sums.col_as_slice(place)[..self.coefficients(place)];
            let part =
                view.templates.as_ref().map_or(sum.to_vec(), |basis| linalg::apply(basis.transpose(), sum));
            projection[view.modes.clone()].iter_mut().zip(part).for_each(|(to, part)| *to += part);
        }
        System { information, projection }
    }

    fn add(&self, information: &mut Mat<f64>, (u, v): (usize, usize), mut block: Mat<f64>) {
        let (rows, columns) = (&self.views[u], &self.views[v]);
        if let Some(basis) = &rows.templates {
            block = linalg::product(basis.transpose(), block.as_ref());
        }
        if let Some(basis) = &columns.templates {
            block = linalg::product(block.as_ref(), basis.as_ref());
            if u != v {
                block = &block + block.transpose();
            }
        }
        let mut to = information.get_mut(rows.modes.clone(), columns.modes.clone());
        to += block;
    }

    /// The series of each view, for each column of `modes`.
    pub(super) fn series(&self, modes: MatRef<f64>) -> Vec<Mat<f64>> {
        let of = |view: &View| {
            let own = modes.get(view.modes.clone(), ..);
            view.templates
                .as_ref()
                .map_or_else(|| own.to_owned(), |basis| linalg::product(basis.as_ref(), own))
        };
        self.views.iter().map(of).collect()
    }

    /// Uᵀ·`matrix` for one pulsar, whose rows are its coefficients.
    pub(super) fn project(&self, pulsar: usize, matrix: MatRef<f64>, mut out: MatMut<f64>) {
        let mut summed: Option<(Range<usize>, Mat<f64>)> = None;
        for (view, weight) in self.views.iter().zip(self.weights.row(pulsar).iter()) {
            if let Some(basis) = &view.templates {
                let zeros = || (view.modes.clone(), Mat::zeros(basis.nrows(), basis.ncols()));
                faer::zip!(&mut summed.get_or_insert_with(zeros).1, basis)
                    .for_each(|faer::unzip!(to, from)| *to += weight * from);
            } else {
                faer::zip!(out.as_mut().get_mut(view.modes.clone(), ..), matrix.subrows(0, view.modes.len()))
                    .for_each(|faer::unzip!(to, from)| *to = weight * from);
            }
        }
        if let Some((modes, basis)) = summed {
            linalg::multiply(out.get_mut(modes, ..), basis.transpose(), matrix);
        }
    }

    /// As `seen`, of the errors' modes alone.
    pub(super) fn errors_seen(&self, errors: &[f64]) -> Mat<f64> {
        self.seen(&[&vec![0.0; self.background_modes()][..], errors].concat())
    }

    /// U·`modes`, in a row for each pulsar.
    pub(super) fn seen(&self, modes: &[f64]) -> Mat<f64> {
        let series = self.series(linalg::column(modes));
        let entry = |view: usize, j: usize| series[view].col_as_slice(0).get(j).copied().unwrap_or(0.0);
        linalg::product(self.weights.as_ref(), Mat::from_fn(series.len(), self.width, entry).as_ref())
    }
}
