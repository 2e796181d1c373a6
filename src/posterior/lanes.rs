//! Small symmetric matrices, factorised several at a time: one to each lane of a vector register.
//!
//! A matrix is its lower triangle, row by row, with each row filled out to a whole number of tiles. A factor L
//! holds the reciprocals of its diagonal. Everything is inlined, so that it is compiled for the caller's
//! instruction set.

use pulp::Simd;

/// Sizes, and the place where a factorisation stops, are multiples of this.
pub(super) const TILE: usize = 4;

/// Where `row` starts, which is also the length of a matrix of that size.
#[inline(always)]
pub(super) const fn offset(row: usize) -> usize {
    let tiles = row / TILE;
    TILE * (tiles + 1) * (2 * tiles + row % TILE)
}

type Sums<S> = [[<S as Simd>::f64s; 2]; TILE];

/// Subtracts from `sums` the products of four rows, `stride` apart, with each of two others.
#[inline(always)]
fn subtract<S: Simd>(
    simd: S,
    rows: &[S::f64s],
    stride: usize,
    others: [&[S::f64s]; 2],
    sums: Sums<S>,
) -> Sums<S> {
    let length = others[0].len();
    let (x, y) = (others[0], &others[1][..length]);
    let (a, b) = (&rows[..length], &rows[stride..][..length]);
    let (c, d) = (&rows[2 * stride..][..length], &rows[3 * stride..][..length]);
    let [[mut ax, mut ay], [mut bx, mut by], [mut cx, mut cy], [mut dx, mut dy]] = sums;
    let mut k = 0;
    while k < length {
        (ax, ay) = (less(simd, ax, a[k], x[k]), less(simd, ay, a[k], y[k]));
        (bx, by) = (less(simd, bx, b[k], x[k]), less(simd, by, b[k], y[k]));
        (cx, cy) = (less(simd, cx, c[k], x[k]), less(simd, cy, c[k], y[k]));
        (dx, dy) = (less(simd, dx, d[k], x[k]), less(simd, dy, d[k], y[k]));
        k += 1;
    }
    [[ax, ay], [bx, by], [cx, cy], [dx, dy]]
}

#[inline(always)]
fn less<S: Simd>(simd: S, sum: S::f64s, a: S::f64s, b: S::f64s) -> S::f64s {
    simd.negate_mul_add_e_f64s(a, b, sum)
}

#[inline(always)]
fn reciprocal_root<S: Simd>(simd: S, value: S::f64s) -> S::f64s {
    simd.div_f64s(simd.splat_f64s(1.0), simd.sqrt_f64s(value))
}

/// Factorises the first `stop` columns of `matrix` + diag(`added`). The others get their Schur complement, with
/// nothing added. A lane that is not positive definite gets NaN.
#[inline(always)]
pub(super) fn factorise<S: Simd>(
    simd: S,
    matrix: &[S::f64s],
    added: &[S::f64s],
    stop: usize,
    lower: &mut [S::f64s],
) {
    for tile in 0..added.len() / TILE {
        let (top, width) = (TILE * tile, TILE * (tile + 1));
        for pair in 0..width / 2 {
            let (j, base) = (2 * pair, offset(top));
            let (first, second, done) = (offset(j), offset(j + 1), j.min(stop));
            let at = [base + j, base + width + j, base + 2 * width + j, base + 3 * width + j];
            let given = [
                [matrix[at[0]], matrix[at[0] + 1]],
                [matrix[at[1]], matrix[at[1] + 1]],
                [matrix[at[2]], matrix[at[2] + 1]],
                [matrix[at[3]], matrix[at[3] + 1]],
            ];
            let others = [&lower[first..first + done], &lower[second..second + done]];
            let sums = subtract(simd, &lower[base..], width, others, given);
            if j >= stop {
                for row in 0..TILE {
                    [lower[at[row]], lower[at[row] + 1]] = sums[row];
                }
                continue;
            }
            let (pivot, cross, next) = if j < top {
                (lower[first + j], lower[second + j], lower[second + j + 1])
            } else {
                let (upper, below) = if j == top { (sums[0], sums[1]) } else { (sums[2], sums[3]) };
                let pivot = reciprocal_root(simd, simd.add_f64s(upper[0], added[j]));
                let cross = simd.mul_f64s(below[0], pivot);
                let rest = less(simd, simd.add_f64s(below[1], added[j + 1]), cross, cross);
                (pivot, cross, reciprocal_root(simd, rest))
            };
            for row in 0..TILE {
                let left = simd.mul_f64s(sums[row][0], pivot);
                lower[at[row]] = left;
                lower[at[row] + 1] = simd.mul_f64s(less(simd, sums[row][1], left, cross), next);
            }
            if j >= top {
                (lower[first + j], lower[second + j + 1]) = (pivot, next);
            }
        }
    }
}

/// Replaces the first `stop` of `data` by L⁻¹·`data`, and takes their share out of the others.
#[inline(always)]
pub(super) fn solve<S: Simd>(simd: S, lower: &[S::f64s], stop: usize, data: &mut [S::f64s]) {
    for tile in 0..data.len() / TILE {
        let (top, width) = (TILE * tile, TILE * (tile + 1));
        let (rows, done) = (&lower[offset(top)..], &data[..top.min(stop)]);
        let given = [[data[top]; 2], [data[top + 1]; 2], [data[top + 2]; 2], [data[top + 3]; 2]];
        let sums = subtract(simd, rows, width, [done, done], given);
        for row in 0..TILE {
            let (mut sum, own) = (sums[row][0], &rows[row * width + top..]);
            if top < stop {
                for column in 0..row {
                    sum = less(simd, sum, own[column], data[top + column]);
                }
                sum = simd.mul_f64s(sum, own[row]);
            }
            data[top + row] = sum;
        }
    }
}

/// Writes (LLᵀ)⁻¹ into the square `inverse`, from its last column back (Takahashi's recurrence).
/// `columns` has room for a tile of L's columns.
#[inline(always)]
pub(super) fn invert<S: Simd>(simd: S, lower: &[S::f64s], columns: &mut [S::f64s], inverse: &mut [S::f64s]) {
    let (size, zero) = (columns.len() / TILE, simd.splat_f64s(0.0));
    for tile in (0..size / TILE).rev() {
        let (left, right) = (TILE * tile, TILE * (tile + 1));
        for row in left..size {
            for column in 0..TILE {
                columns[column * size + row] = lower[offset(row) + left + column];
            }
        }
        for pair in (left / 2..size / 2).rev() {
            let top = 2 * pair;
            let known = [&inverse[top * size..][right..size], &inverse[(top + 1) * size..][right..size]];
            let sums = subtract(simd, &columns[right..], size, known, [[zero; 2]; TILE]);
            for half in [1, 0] {
                let row = top + half;
                for column in (0..TILE.min(row + 1 - left)).rev() {
                    let (j, own) = (left + column, &columns[column * size..]);
                    let mut sum = sums[column][half];
                    if row == j {
                        sum = simd.add_f64s(sum, own[j]);
                    }
                    for k in j + 1..right {
                        sum = less(simd, sum, inverse[row * size + k], own[k]);
                    }
                    let entry = simd.mul_f64s(sum, own[j]);
                    (inverse[row * size + j], inverse[j * size + row]) = (entry, entry);
                }
            }
        }
    }
}

/// Subtracts `matrix`·`vector` from `out`.
#[inline(always)]
pub(super) fn subtract_product<S: Simd>(
    simd: S,
    matrix: &[S::f64s],
    vector: &[S::f64s],
    out: &mut [S::f64s],
) {
    for j in 0..vector.len() {
        let row = &matrix[offset(j)..][..=j];
        let mut sum = less(simd, out[j], row[j], vector[j]);
        for k in 0..j {
            sum = less(simd, sum, row[k], vector[k]);
            out[k] = less(simd, out[k], row[k], vector[j]);
        }
        out[j] = sum;
    }
}
