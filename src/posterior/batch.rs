//! Every pulsar's own coefficients integrated out, in one pass over the array.
//!
//! Vectors come and go as matrices with a row for each pulsar and a column for each coefficient.

use std::cell::Cell;

use faer::Mat;
use pulp::bytemuck::cast_slice_mut;
use pulp::{Arch, Simd, WithSimd};

use super::dispatch;
use super::lanes::{TILE, factorise, invert, offset, solve, subtract_product};

/// Pivots whose product is taken before its power of two is set aside: few enough not to underflow.
const FACTORS: usize = 8;

thread_local! {
    /// What a pass works in, kept for the next. faer aligns its columns, which a Vec would not.
    static ROOM: Cell<Option<Mat<f64>>> = const { Cell::new(None) };
}

/// Where the entry (j, k) of a symmetric matrix is, among those of its lower triangle taken row by row.
pub(super) fn packed(j: usize, k: usize) -> usize {
    j.max(k) * (j.max(k) + 1) / 2 + j.min(k)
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

/// Each pulsar's S.
#[derive(Clone, Debug)]
pub(super) struct Batch {
    pulsars: usize,
    /// The coefficient in each row, or none where a tile is filled out. Those above the background's come first.
    order: Vec<Option<usize>>,
    /// The row of the background's first coefficient.
    split: usize,
    /// A column for each register's worth of pulsars.
    matrices: Mat<f64>,
}

/// What the pulsars say of a signal that is added to their own processes.
#[derive(Clone, Debug)]
pub(super) struct Absorbed {
    /// Σ m(D, S, z).
    pub(super) value: f64,
    /// A, [`packed`].
    pub(super) information: Mat<f64>,
    /// b.
    pub(super) projection: Mat<f64>,
}

impl Batch {
    /// The background is on the first `low` coefficients of `width`.
    pub(super) fn new(
        pulsars: usize,
        width: usize,
        low: usize,
        entry: &dyn Fn(usize, usize, usize) -> f64,
    ) -> Self {
        let tiled = |range: std::ops::Range<usize>| {
            let filler = range.len().next_multiple_of(TILE) - range.len();
            range.map(Some).chain(std::iter::repeat_n(None, filler))
        };
        let mut batch = Self::zeros(pulsars, tiled(low..width).chain(tiled(0..low)).collect());
        batch.split = tiled(low..width).count();
        for pulsar in 0..pulsars {
            batch.set(pulsar, &batch.arranged(&|j, k| entry(pulsar, j, k)));
        }
        batch
    }

    /// The entries of one S, in the order in which they are kept.
    pub(super) fn arranged(&self, entry: &dyn Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut entries = vec![0.0; offset(self.order.len())];
        for (row, j) in self.order.iter().enumerate() {
            for (column, k) in self.order[..=row].iter().enumerate() {
                entries[offset(row) + column] = j.zip(*k).map_or(0.0, |(j, k)| entry(j, k));
            }
        }
        entries
    }

    /// Gives one pulsar the S whose entries were [`arranged`](Self::arranged).
    pub(super) fn set(&mut self, pulsar: usize, entries: &[f64]) {
        let lanes = self.matrices.nrows() / entries.len();
        for (to, entry) in self.matrices.col_as_slice_mut(pulsar / lanes).chunks_exact_mut(lanes).zip(entries)
        {
            to[pulsar % lanes] = *entry;
        }
    }

    fn zeros(pulsars: usize, order: Vec<Option<usize>>) -> Self {
        let lanes = dispatch(LaneCount);
        let matrices = Mat::zeros(offset(order.len()) * lanes, pulsars.div_ceil(lanes));
        Self { pulsars, order, split: 0, matrices }
    }

    /// Room for what [`condense`](Self::condense) gives: an S and a z on the background's coefficients.
    pub(super) fn condensed_room(&self) -> (Self, Mat<f64>) {
        let order = self.order[self.split..].to_vec();
        let projection = Mat::zeros(self.pulsars, order.iter().flatten().count());
        (Self::zeros(self.pulsars, order), projection)
    }

    /// Room for what [`absorb`](Self::absorb) gives.
    pub(super) fn absorbed_room(&self) -> Absorbed {
        let width = self.order.iter().flatten().count();
        let information = Mat::zeros(self.pulsars, packed(width, 0));
        Absorbed { value: 0.0, information, projection: Mat::zeros(self.pulsars, width) }
    }

    /// m(D, S, z) of each pulsar, from D⁻¹ and z.
    pub(super) fn values(&self, precision: &Mat<f64>, data: &Mat<f64>) -> Vec<f64> {
        self.pass(precision, data, Byproduct::None)
    }

    /// As `values`, for the coefficients above the background's. `rest` gets what is then known of the others.
    pub(super) fn condense(
        &self,
        precision: &Mat<f64>,
        data: &Mat<f64>,
        rest: &mut (Self, Mat<f64>),
    ) -> Vec<f64> {
        self.pass(precision, data, Byproduct::Condensed(rest))
    }

    pub(super) fn absorb(&self, precision: &Mat<f64>, data: &Mat<f64>, absorbed: &mut Absorbed) {
        absorbed.value = self.pass(precision, data, Byproduct::Absorbed(absorbed)).iter().sum();
    }

    /// z − S·`signal`.
    pub(super) fn unexplained(&self, data: &Mat<f64>, signal: &Mat<f64>) -> Mat<f64> {
        let mut out = data.clone();
        dispatch(Subtraction { batch: self, signal, out: &mut out });
        out
    }

    fn pass(&self, precision: &Mat<f64>, data: &Mat<f64>, byproduct: Byproduct) -> Vec<f64> {
        dispatch(Pass { batch: self, precision, data, byproduct })
    }

    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, from: &Mat<f64>, group: usize, filler: f64, to: &mut [S::f64s]) {
        for (to, coefficient) in to.iter_mut().zip(&self.order) {
            *to = match coefficient {
                Some(column) => load(simd, &from.col_as_slice(*column)[group * S::F64_LANES..], filler),
                None => simd.splat_f64s(filler),
            };
        }
    }

    #[inline(always)]
    fn scatter<S: Simd>(&self, simd: S, from: &[S::f64s], group: usize, to: &mut Mat<f64>) {
        for (from, coefficient) in from.iter().zip(&self.order) {
            if let Some(column) = coefficient {
                store(simd, *from, &mut to.col_as_slice_mut(*column)[group * S::F64_LANES..]);
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, from: &[f64], filler: f64) -> S::f64s {
    if let Some(whole) = S::as_simd_f64s(from).0.first() {
        return *whole;
    }
    let mut lanes = [simd.splat_f64s(filler)];
    cast_slice_mut(&mut lanes)[..from.len()].copy_from_slice(from);
    lanes[0]
}

#[inline(always)]
fn store<S: Simd>(simd: S, value: S::f64s, to: &mut [f64]) {
    match S::as_mut_simd_f64s(to) {
        ([whole, ..], _) => *whole = value,
        (_, part) => simd.partial_store_f64s(part, value),
    }
}

struct LaneCount;

impl WithSimd for LaneCount {
    type Output = usize;

    fn with_simd<S: Simd>(self, _: S) -> usize {
        S::F64_LANES
    }
}

struct Subtraction<'a> {
    batch: &'a Batch,
    signal: &'a Mat<f64>,
    out: &'a mut Mat<f64>,
}

impl WithSimd for Subtraction<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { batch, signal, out } = self;
        let mut room = vec![simd.splat_f64s(0.0); 2 * batch.order.len()];
        let (vector, sums) = room.split_at_mut(batch.order.len());
        for group in 0..batch.matrices.ncols() {
            batch.gather(simd, signal, group, 0.0, vector);
            batch.gather(simd, out, group, 0.0, sums);
            subtract_product(simd, S::as_simd_f64s(batch.matrices.col_as_slice(group)).0, vector, sums);
            batch.scatter(simd, sums, group, out);
        }
    }
}

/// What a pass gives besides its values.
enum Byproduct<'a> {
    None,
    Condensed(&'a mut (Batch, Mat<f64>)),
    Absorbed(&'a mut Absorbed),
}

struct Pass<'a> {
    batch: &'a Batch,
    precision: &'a Mat<f64>,
    data: &'a Mat<f64>,
    byproduct: Byproduct<'a>,
}

impl WithSimd for Pass<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self { batch, precision, data, mut byproduct } = self;
        let size = batch.order.len();
        let stop = if matches!(byproduct, Byproduct::Condensed(_)) { batch.split } else { size };
        let square = if matches!(byproduct, Byproduct::Absorbed(_)) { size * size } else { 0 };
        let needed = (offset(size) + square + (2 + TILE) * size) * S::F64_LANES;
        let kept = ROOM.take().filter(|room| room.nrows() >= needed);
        let mut kept = kept.unwrap_or_else(|| Mat::zeros(needed, 1));
        let room = S::as_mut_simd_f64s(&mut kept.col_as_slice_mut(0)[..needed]).0;
        let (lower, room) = room.split_at_mut(offset(size));
        let (inverse, room) = room.split_at_mut(square);
        let (added, room) = room.split_at_mut(size);
        let (solved, spare) = room.split_at_mut(size);
        let mut values = vec![0.0; batch.pulsars];
        for group in 0..batch.matrices.ncols() {
            let matrix = S::as_simd_f64s(batch.matrices.col_as_slice(group)).0;
            batch.gather(simd, precision, group, 1.0, added);
            batch.gather(simd, data, group, 0.0, solved);
            factorise(simd, matrix, added, stop, lower);
            solve(simd, lower, stop, solved);
            let value = marginal(simd, lower, &added[..stop], solved);
            store(simd, value, &mut values[group * S::F64_LANES..]);
            match &mut byproduct {
                Byproduct::None => {}
                Byproduct::Condensed((rest, projection)) => {
                    let to = S::as_mut_simd_f64s(rest.matrices.col_as_slice_mut(group)).0;
                    for row in 0..size - stop {
                        to[offset(row)..][..=row]
                            .copy_from_slice(&lower[offset(stop + row) + stop..][..=row]);
                    }
                    rest.scatter(simd, &solved[stop..], group, projection);
                }
                Byproduct::Absorbed(absorbed) => {
                    invert(simd, lower, spare, inverse);
                    batch.gather(simd, data, group, 0.0, solved);
                    let sums = spare.split_at_mut(size);
                    let parts = Inverted { matrix, inverse, added, data: solved };
                    parts.write(simd, batch, group, sums, absorbed);
                }
            }
        }
        ROOM.set(Some(kept));
        values
    }
}

/// ½|L⁻¹z|² − ½ ln det(I + DS).
#[inline(always)]
fn marginal<S: Simd>(simd: S, lower: &[S::f64s], added: &[S::f64s], solved: &[S::f64s]) -> S::f64s {
    let (mut twice, mut product) = (simd.splat_f64s(0.0), [simd.splat_f64s(1.0)]);
    let mut exponents = [simd.splat_f64s(0.0)];
    for j in 0..added.len() {
        let pivot = lower[offset(j) + j];
        twice = simd.mul_add_e_f64s(solved[j], solved[j], twice);
        product[0] = simd.mul_f64s(product[0], simd.mul_f64s(simd.mul_f64s(pivot, pivot), added[j]));
        if (j + 1) % FACTORS == 0 {
            let lanes = cast_slice_mut::<_, f64>(&mut product)
                .iter_mut()
                .zip(cast_slice_mut::<_, f64>(&mut exponents));
            for (lane, exponent) in lanes {
                // NaN, and a product that has underflowed, stay as they are.
                let power = if lane.is_normal() { (lane.to_bits() >> 52) as i32 - 1023 } else { 0 };
                (*lane, *exponent) =
                    (*lane * f64::from_bits(((1023 - power) as u64) << 52), *exponent + f64::from(power));
            }
        }
    }
    cast_slice_mut::<_, f64>(&mut product).iter_mut().for_each(|lane| *lane = lane.ln());
    twice = simd.add_f64s(
        twice,
        simd.mul_add_e_f64s(exponents[0], simd.splat_f64s(std::f64::consts::LN_2), product[0]),
    );
    simd.mul_f64s(twice, simd.splat_f64s(0.5))
}

/// One group's S, Z = (S + D⁻¹)⁻¹, D⁻¹ and z.
struct Inverted<'a, V> {
    matrix: &'a [V],
    inverse: &'a [V],
    added: &'a [V],
    data: &'a [V],
}

impl<V: Copy> Inverted<'_, V> {
    /// A is −D⁻¹ZD⁻¹ off its diagonal and SZD⁻¹ on it, and b is D⁻¹Zz: no form of them cancels less.
    #[inline(always)]
    fn write<S: Simd<f64s = V>>(
        &self,
        simd: S,
        batch: &Batch,
        group: usize,
        (diagonal, projection): (&mut [V], &mut [V]),
        out: &mut Absorbed,
    ) {
        let (size, first) = (self.added.len(), group * S::F64_LANES);
        for (j, coefficient) in batch.order.iter().enumerate() {
            let (row, given) = (&self.inverse[j * size..][..=j], &self.matrix[offset(j)..][..=j]);
            let (mut on, mut seen) = (simd.mul_f64s(row[j], given[j]), simd.mul_f64s(row[j], self.data[j]));
            let against = simd.neg_f64s(self.added[j]);
            for k in 0..j {
                on = simd.mul_add_e_f64s(row[k], given[k], on);
                diagonal[k] = simd.mul_add_e_f64s(row[k], given[k], diagonal[k]);
                seen = simd.mul_add_e_f64s(row[k], self.data[k], seen);
                projection[k] = simd.mul_add_e_f64s(row[k], self.data[j], projection[k]);
                if let (Some(a), Some(b)) = (*coefficient, batch.order[k]) {
                    let entry = simd.mul_f64s(simd.mul_f64s(row[k], against), self.added[k]);
                    store(simd, entry, &mut out.information.col_as_slice_mut(packed(a, b))[first..]);
                }
            }
            (diagonal[j], projection[j]) = (on, seen);
        }
        for (j, coefficient) in batch.order.iter().enumerate() {
            projection[j] = simd.mul_f64s(projection[j], self.added[j]);
            if let Some(a) = *coefficient {
                let entry = simd.mul_f64s(diagonal[j], self.added[j]);
                store(simd, entry, &mut out.information.col_as_slice_mut(packed(a, a))[first..]);
            }
        }
        batch.scatter(simd, projection, group, &mut out.projection);
    }
}

impl Absorbed {
    /// The first `columns` of one pulsar's A, down to this many `rows`.
    pub(super) fn of(&self, pulsar: usize, rows: usize, columns: usize) -> Mat<f64> {
        let entries: Vec<_> = self.information.row(pulsar).iter().take(packed(rows, 0)).copied().collect();
        unpack(&entries, rows, columns)
    }

    /// Takes A·`signal` out of `data`. Either may end short of the highest coefficients.
    pub(super) fn subtract(information: &Mat<f64>, signal: &Mat<f64>, data: &mut Mat<f64>) {
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for j in 0..data.ncols() {
                    let sums = data.col_as_slice_mut(j);
                    for k in 0..signal.ncols() {
                        let terms = information.col_as_slice(packed(j, k)).iter().zip(signal.col_as_slice(k));
                        for (sum, (entry, value)) in sums.iter_mut().zip(terms) {
                            *sum -= entry * value;
                        }
                    }
                }
            },
        );
    }
}
