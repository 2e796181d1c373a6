//! The modes that pulsars share, and how each pulsar sees them.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::batch::{Absorbed, packed};
use super::planets::TEMPLATES;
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

/// The modes, in this order: each pattern of the background, the clock, and the ephemeris.
#[derive(Clone, Debug)]
pub(super) struct Shared {
    views: Vec<View>,
    /// How much of each view each pulsar sees.
    weights: Mat<f64>,
    /// How many of the views, the first, are the background's.
    patterns: usize,
    /// How many coefficients the background is on, and how many there are.
    low: usize,
    width: usize,
    pub(super) background: Range<usize>,
    pub(super) clock: Range<usize>,
    pub(super) ephemeris: Range<usize>,
}

/// An ephemeris error: the pulsars' directions, and the templates along each axis unless it is free.
pub(super) type Dipole<'a> = (&'a Mat<f64>, Option<&'a [Mat<f64>; 3]>);

impl Shared {
    pub(super) fn new(
        patterns: MatRef<f64>,
        (low, width): (usize, usize),
        clock: bool,
        dipole: Option<Dipole>,
    ) -> Self {
        let plain = |start: usize, count: usize| View { modes: start..start + count, templates: None };
        let background = 0..patterns.ncols() * low;
        let clock = background.end..background.end + if clock { width } else { 0 };
        let mut views: Vec<_> = (0..patterns.ncols()).map(|pattern| plain(pattern * low, low)).collect();
        let mut weights = patterns.to_owned();
        if !clock.is_empty() {
            views.push(plain(clock.start, width));
            weights = faer::concat![[weights, Mat::<f64>::ones(patterns.nrows(), 1)]];
        }
        if let Some((directions, templates)) = dipole {
            views.extend((0..3).map(|axis| match templates {
                Some(templates) => {
                    View { templates: Some(templates[axis].clone()), ..plain(clock.end, TEMPLATES) }
                }
                None => plain(clock.end + axis * width, width),
            }));
            weights = faer::concat![[weights, directions]];
        }
        let ephemeris = clock.end..views.last().map_or(0, |view| view.modes.end);
        Self { views, weights, patterns: patterns.ncols(), low, width, background, clock, ephemeris }
    }

    pub(super) fn len(&self) -> usize {
        self.ephemeris.end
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

    /// U·modes for one pulsar, from their [`series`](Self::series).
    pub(super) fn seen_by(&self, pulsar: usize, series: &[Mat<f64>]) -> Mat<f64> {
        let mut seen = Mat::zeros(self.width, series.first().map_or(0, Mat::ncols));
        for (view, series) in series.iter().enumerate() {
            let weight = self.weights[(pulsar, view)];
            faer::zip!(seen.subrows_mut(0, series.nrows()), series)
                .for_each(|faer::unzip!(to, from)| *to += weight * from);
        }
        seen
    }

    /// U·`modes`, in a row for each pulsar.
    pub(super) fn seen(&self, modes: &[f64]) -> Mat<f64> {
        let series = self.series(linalg::column(modes));
        let entry = |view: usize, j: usize| series[view].col_as_slice(0).get(j).copied().unwrap_or(0.0);
        linalg::product(self.weights.as_ref(), Mat::from_fn(series.len(), self.width, entry).as_ref())
    }
}

/// The first `columns` of a symmetric matrix whose entries are [`packed`].
pub(super) fn unpack(entries: &[f64], rows: usize, columns: usize) -> Mat<f64> {
    let mut out = Mat::zeros(rows, columns);
    for k in 0..columns {
        let (above, below) = out.col_as_slice_mut(k).split_at_mut(k);
        above.copy_from_slice(&entries[packed(k, 0)..packed(k, k)]);
        let mut at = packed(k, k);
        for (j, to) in (k + 1..).zip(below) {
            *to = entries[at];
            at += j;
        }
    }
    out
}
