//! The few faer routines that the crate needs, each compiled once.
//!
//! All run on the calling thread. Cores are shared out by pulsar or by point instead, so no result depends
//! on how many there are.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::{cholesky::llt, evd, householder, qr, temp_mat_scratch, triangular_solve};
use faer::prelude::*;
use faer::{Accum, Conj};
use rayon::prelude::*;

/// Columns rotated by one task.
const PANEL_COLUMNS: usize = 96;
/// The size from which eigenvectors are sought by divide and conquer.
const DIVIDED_FROM: usize = 128;

/// Shares the columns of `matrix` among the cores, in panels whose width does not depend on their number.
pub(crate) fn in_panels(matrix: &mut Mat<f64>, work: &(dyn Fn(MatMut<f64>) + Sync)) {
    matrix.as_mut().par_col_chunks_mut(PANEL_COLUMNS).for_each(work);
}

fn with_stack<T>(size: StackReq, work: impl FnOnce(&mut MemStack) -> T) -> T {
    work(MemStack::new(&mut MemBuffer::new(size)))
}

/// A Householder QR. A column that those before it span to rounding error adds no row to R.
pub(crate) struct Qr {
    packed: Mat<f64>,
    factors: Mat<f64>,
    pub(crate) rank: usize,
}

impl Qr {
    pub(crate) fn new(mut packed: Mat<f64>) -> Self {
        let (rows, columns) = packed.shape();
        let block = qr::no_pivoting::factor::recommended_block_size::<f64>(rows, columns);
        let mut factors = Mat::zeros(block, rows.min(columns));
        let rank = with_stack(temp_mat_scratch::<f64>(block, columns), |stack| {
            let (matrix, factors) = (packed.as_mut(), factors.as_mut());
            qr::no_pivoting::factor::qr_in_place(matrix, factors, Par::Seq, stack, default()).rank
        });
        Self { packed, factors, rank }
    }

    /// The `rank` rows of R.
    pub(crate) fn r(&self) -> Mat<f64> {
        Mat::from_fn(self.rank, self.packed.ncols(), |i, j| if i <= j { self.packed[(i, j)] } else { 0.0 })
    }

    /// Replaces `matrix` by Qᵀ·`matrix`.
    pub(crate) fn rotate(&self, matrix: MatMut<f64>) {
        let (basis, factors) = (self.packed.subcols(0, self.rank), self.factors.subcols(0, self.rank));
        with_stack(temp_mat_scratch::<f64>(factors.nrows(), matrix.ncols()), |stack| {
            householder::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj(
                basis,
                factors,
                Conj::No,
                matrix,
                Par::Seq,
                stack,
            );
        });
    }

    /// Replaces `matrix` by Q·`matrix`.
    pub(crate) fn unrotate(&self, matrix: MatMut<f64>) {
        let (basis, factors) = (self.packed.subcols(0, self.rank), self.factors.subcols(0, self.rank));
        with_stack(temp_mat_scratch::<f64>(factors.nrows(), matrix.ncols()), |stack| {
            householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
                basis,
                factors,
                Conj::No,
                matrix,
                Par::Seq,
                stack,
            );
        });
    }
}

/// Splits least-squares rows into the triangle that determines the first `leading` unknowns, and the rows
/// that are left once those are marginalised, without their columns.
pub(crate) fn eliminate(system: MatRef<f64>, leading: usize) -> (Mat<f64>, Mat<f64>) {
    let (first, rest) = system.split_at_col(leading);
    let (qr, mut rest) = (Qr::new(first.to_owned()), rest.to_owned());
    qr.rotate(rest.as_mut());
    let (upper, lower) = rest.split_at_row(qr.rank);
    (faer::concat![[qr.r(), upper]], lower.to_owned())
}

/// The fewest rows that say as much as [A | data] of the unknowns.
///
/// The data, in the last column, take no part in the rotation, so each row keeps its unit noise. The squares of
/// the data that no unknown can explain are added to `left`.
pub(crate) fn compress(system: MatRef<f64>, left: &mut f64) -> Mat<f64> {
    let (upper, lower) = eliminate(system, system.ncols() - 1);
    *left += lower.squared_norm_l2();
    upper
}

/// The sum of the logarithms of the sizes of the diagonal's entries.
pub(crate) fn log_diagonal(triangle: MatRef<f64>) -> f64 {
    triangle.diagonal().column_vector().iter().map(|pivot| pivot.abs().ln()).sum()
}

/// The unknowns of a triangle from [`eliminate`], given the others. `None` if it lacks a row.
pub(crate) fn back_substitute(upper: MatRef<f64>, others: &[f64]) -> Option<Vec<f64>> {
    let (triangle, rest) = upper.split_at_col(upper.ncols() - others.len() - 1);
    if triangle.nrows() < triangle.ncols() {
        return None;
    }
    let mut solution = unexplained(rest, others);
    triangular_solve::solve_upper_triangular_in_place(triangle, column_mut(&mut solution), Par::Seq);
    Some(solution)
}

/// data − A·`unknowns`, of the rows [A | data].
pub(crate) fn unexplained(system: MatRef<f64>, unknowns: &[f64]) -> Vec<f64> {
    let weights: Vec<_> = unknowns.iter().map(|value| -value).chain([1.0]).collect();
    apply(system, &weights)
}

/// Columns that span all the others, to this share of their length.
pub(crate) fn independent_columns(matrix: MatRef<f64>, tolerance: f64) -> Vec<usize> {
    let lengths = matrix.col_iter().map(|column| column.norm_l2());
    let present: Vec<_> = lengths.enumerate().filter(|(_, length)| *length > 0.0).collect();
    let (rows, columns) = (matrix.nrows(), present.len());
    if columns == 0 {
        return Vec::new();
    }
    let mut unit = Mat::from_fn(rows, columns, |i, j| matrix[(i, present[j].0)] / present[j].1);
    let mut factors = Mat::zeros(1, rows.min(columns));
    let (mut order, mut inverse) = (vec![0usize; columns], vec![0; columns]);
    let size =
        qr::col_pivoting::factor::qr_in_place_scratch::<usize, f64>(rows, columns, 1, Par::Seq, default());
    with_stack(size, |stack| {
        let (unit, factors) = (unit.as_mut(), factors.as_mut());
        qr::col_pivoting::factor::qr_in_place(
            unit,
            factors,
            &mut order,
            &mut inverse,
            Par::Seq,
            stack,
            default(),
        );
    });
    let kept = (0..rows.min(columns)).take_while(|&k| unit[(k, k)].abs() > tolerance);
    kept.map(|k| present[order[k]].0).collect()
}

/// The entries, column by column.
pub(crate) fn entries(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied()).collect()
}

pub(crate) fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

pub(crate) fn column_mut(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

pub(crate) fn multiply(out: MatMut<f64>, left: MatRef<f64>, right: MatRef<f64>) {
    faer::linalg::matmul::matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
}

pub(crate) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    multiply(out.as_mut(), left, right);
    out
}

pub(crate) fn apply(matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; matrix.nrows()];
    multiply(column_mut(&mut out), matrix, column(vector));
    out
}

fn add_gram(out: MatMut<f64>, root: MatRef<f64>, factor: f64) {
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(out, lower, Accum::Add, root, full, root.transpose(), full, factor, Par::Seq);
}

/// Takes `root`·`root`ᵀ out of the lower triangle of `out`.
pub(crate) fn subtract_gram(out: MatMut<f64>, root: MatRef<f64>) {
    add_gram(out, root, -1.0);
}

/// `root`·`root`ᵀ.
pub(crate) fn gram(root: MatRef<f64>) -> Mat<f64> {
    let size = root.nrows();
    let mut out = Mat::zeros(size, size);
    add_gram(out.as_mut(), root, 1.0);
    for j in 1..size {
        (0..j).for_each(|i| out[(i, j)] = out[(j, i)]);
    }
    out
}

/// The lower triangle L with `matrix` = LLᵀ, if it is positive definite. The upper triangle is not read.
pub(crate) fn cholesky(mut matrix: Mat<f64>) -> Option<Mat<f64>> {
    let size = matrix.nrows();
    with_stack(llt::factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, default()), |stack| {
        llt::factor::cholesky_in_place(matrix.as_mut(), default(), Par::Seq, stack, default()).ok()
    })?;
    (1..size).for_each(|j| matrix.col_as_slice_mut(j)[..j].fill(0.0));
    Some(matrix)
}

/// The lower triangle of (LLᵀ)⁻¹.
pub(crate) fn inverse_from_cholesky(lower: MatRef<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(lower.nrows(), lower.nrows());
    with_stack(llt::inverse::inverse_scratch::<f64>(lower.nrows(), Par::Seq), |stack| {
        llt::inverse::inverse(out.as_mut(), lower, Par::Seq, stack);
    });
    out
}

/// Replaces `matrix` by `lower`⁻¹·`matrix`.
pub(crate) fn solve_lower(lower: MatRef<f64>, matrix: MatMut<f64>) {
    triangular_solve::solve_lower_triangular_in_place(lower, matrix, Par::Seq);
}

/// Replaces `matrix` by `upper`⁻¹·`matrix`.
pub(crate) fn solve_upper(upper: MatRef<f64>, matrix: MatMut<f64>) {
    triangular_solve::solve_upper_triangular_in_place(upper, matrix, Par::Seq);
}

/// L⁻¹·`symmetric`·L⁻ᵀ.
pub(crate) fn whitened(lower: MatRef<f64>, mut symmetric: Mat<f64>) -> Mat<f64> {
    solve_lower(lower, symmetric.as_mut());
    let mut turned = symmetric.transpose().to_owned();
    solve_lower(lower, turned.as_mut());
    turned
}

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as columns. Only the lower triangle is read.
pub(crate) fn eigen(symmetric: MatRef<f64>) -> Option<(Vec<f64>, Mat<f64>)> {
    let (unit, scale) = of_unit_size(symmetric)?;
    let mut vectors = Mat::zeros(unit.nrows(), unit.nrows());
    // faer's divide and conquer is several times as fast as its QR iteration, but can lose all accuracy where many
    // eigenvalues are nearly zero.
    let divided = (unit.nrows() >= DIVIDED_FROM)
        .then(|| decompose(unit.as_ref(), Some(vectors.as_mut()), DIVIDED_FROM));
    let values = match divided.flatten().filter(|values| reproduces(unit.as_ref(), values, vectors.as_ref()))
    {
        Some(values) => values,
        None => decompose(unit.as_ref(), Some(vectors.as_mut()), usize::MAX)?,
    };
    Some((values.iter().map(|value| value * scale).collect(), vectors))
}

pub(crate) fn eigenvalues(symmetric: MatRef<f64>) -> Option<Vec<f64>> {
    let (unit, scale) = of_unit_size(symmetric)?;
    Some(decompose(unit.as_ref(), None, usize::MAX)?.iter().map(|value| value * scale).collect())
}

/// The diagonal and the entries beside it of QᵀAQ, where Q leaves the first direction as it is.
pub(crate) fn tridiagonal(mut symmetric: Mat<f64>) -> (Vec<f64>, Vec<f64>) {
    let size = symmetric.nrows();
    with_stack(evd::tridiag::tridiag_in_place_scratch::<f64>(size, Par::Seq, default()), |stack| {
        evd::tridiag::tridiag_in_place(
            symmetric.as_mut(),
            Mat::zeros(1, size - 1).as_mut(),
            Par::Seq,
            stack,
            default(),
        );
    });
    ((0..size).map(|j| symmetric[(j, j)]).collect(), (1..size).map(|j| symmetric[(j, j - 1)]).collect())
}

/// The whole matrix of a lower triangle, over a power of two near its largest entry; and that power.
fn of_unit_size(lower: MatRef<f64>) -> Option<(Mat<f64>, f64)> {
    let mut whole = Mat::from_fn(lower.nrows(), lower.nrows(), |i, j| lower[(i.max(j), i.min(j))]);
    let scale = whole.norm_max().max(f64::MIN_POSITIVE).log2().floor().exp2();
    whole.col_iter_mut().for_each(|column| column.iter_mut().for_each(|entry| *entry /= scale));
    whole.is_all_finite().then_some((whole, scale))
}

/// Whether VΛVᵀ is `symmetric`, and VVᵀ the identity, along one direction that has no pattern.
fn reproduces(symmetric: MatRef<f64>, values: &[f64], vectors: MatRef<f64>) -> bool {
    let probe: Vec<_> = (1..=values.len()).map(|k| ((k * k) as f64).sin()).collect();
    let along = apply(vectors.transpose(), &probe);
    let stretched: Vec<_> = along.iter().zip(values).map(|(part, value)| part * value).collect();
    let top = values.iter().fold(0.0, |top: f64, value| top.max(value.abs()));
    let tolerance = 4.0 * values.len() as f64 * f64::EPSILON;
    [(apply(vectors, &stretched), apply(symmetric, &probe), top), (apply(vectors, &along), probe, 1.0)]
        .iter()
        .all(|(got, wanted, size)| got.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance * size))
}

fn decompose(symmetric: MatRef<f64>, vectors: Option<MatMut<f64>>, divided_from: usize) -> Option<Vec<f64>> {
    let mut values = vec![0.0; symmetric.nrows()];
    let wanted = if vectors.is_some() { evd::ComputeEigenvectors::Yes } else { evd::ComputeEigenvectors::No };
    let mut settings: faer::Spec<evd::SelfAdjointEvdParams, f64> = default();
    settings.recursion_threshold = divided_from;
    with_stack(evd::self_adjoint_evd_scratch::<f64>(values.len(), wanted, Par::Seq, settings), |stack| {
        let diagonal = ColMut::from_slice_mut(&mut values).as_diagonal_mut();
        evd::self_adjoint_evd(symmetric, diagonal, vectors, Par::Seq, stack, settings).ok()
    })?;
    Some(values)
}

/// The blocks one above another.
pub(crate) fn stack(blocks: &[Mat<f64>]) -> Mat<f64> {
    let mut out = Mat::zeros(blocks.iter().map(Mat::nrows).sum(), blocks.first().map_or(0, Mat::ncols));
    let mut row = 0;
    for block in blocks {
        out.subrows_mut(row, block.nrows()).copy_from(block);
        row += block.nrows();
    }
    out
}

/// The first `scales.len()` columns of `matrix`, each multiplied by its scale.
pub(crate) fn scaled(matrix: MatRef<f64>, scales: &[f64]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), scales.len(), |i, j| matrix[(i, j)] * scales[j])
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    faer::linalg::matmul::dot::inner_prod(RowRef::from_slice(a), Conj::No, ColRef::from_slice(b), Conj::No)
}
