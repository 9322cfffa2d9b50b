//! Factorisations of the normal equations, on faer: dense after a Schur complement, or sparse.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::perm::Perm;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, DMatrixView, DVector};
use surefoot_geometry::{Mat6, Vec6};

use crate::layout::{Layout, Shape, SparseBlocks};

pub(crate) enum Cholesky {
    Dense(Dense),
    Sparse(Box<Sparse>),
}

impl Cholesky {
    /// Does the symbolic work, which serves every iteration.
    pub(crate) fn new(layout: &Layout) -> Option<Self> {
        Some(match &layout.shape {
            Shape::Dense { .. } => Self::Dense(Dense::new(layout)),
            Shape::Sparse { blocks } => Self::Sparse(Box::new(Sparse::new(layout, blocks)?)),
        })
    }

    /// Factorises the Hessian with `damping` added to its diagonal, if that is positive definite.
    pub(crate) fn factorize(&mut self, layout: &Layout, hessian: &[f64], damping: f64) -> Option<()> {
        match self {
            Self::Dense(dense) => {
                dense.eliminate_landmarks(layout, hessian, damping)?;
                (0..dense.reduced.nrows()).for_each(|i| dense.reduced[(i, i)] += damping);
                factorize_in_place(dense.reduced.as_mut())
            }
            Self::Sparse(sparse) => sparse.factorize(layout, hessian, damping),
        }
    }

    pub(crate) fn solve(&self, mut sides: MatMut<f64>) {
        match self {
            Self::Dense(dense) => {
                dense.reduce(sides.as_mut());
                let mut kept = sides.as_mut().get_mut(dense.coupling.ncols().., ..);
                solve_lower_triangular_in_place(dense.reduced.as_ref(), kept.as_mut(), Par::Seq);
                solve_upper_triangular_in_place(dense.reduced.transpose(), kept, Par::Seq);
                dense.substitute_landmarks(sides);
            }
            Self::Sparse(sparse) => {
                let mut scratch =
                    MemBuffer::new(sparse.symbolic.solve_in_place_scratch::<f64>(sides.ncols(), Par::Seq));
                let factor = LltRef::new(&sparse.symbolic, &sparse.factor);
                factor.solve_in_place_with_conj(Conj::No, sides, Par::Seq, MemStack::new(&mut scratch));
            }
        }
    }
}

pub(crate) fn factorize_in_place(lower: MatMut<f64>) -> Option<()> {
    let mut scratch =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(lower.nrows(), Par::Seq, Default::default()));
    cholesky_in_place(lower, Default::default(), Par::Seq, MemStack::new(&mut scratch), Default::default())
        .ok()
        .map(drop)
}

/// Takes `columns` times their transpose from a lower triangle.
pub(crate) fn subtract_square(lower: MatMut<f64>, columns: MatRef<f64>) {
    let triangle = BlockStructure::TriangularLower;
    let full = BlockStructure::Rectangular;
    triangular::matmul(lower, triangle, Accum::Add, columns, full, columns.transpose(), full, -1.0, Par::Seq);
}

pub(crate) struct Dense {
    /// The inverse of each landmark's own Cholesky factor.
    inverse_roots: Vec<DMatrix<f64>>,
    /// The factor's rows of the other unknowns, in the landmarks' columns.
    coupling: Mat<f64>,
    /// The Schur complement's lower triangle, and later its factor.
    pub(crate) reduced: Mat<f64>,
}

impl Dense {
    pub(crate) fn new(layout: &Layout) -> Self {
        let coupled = if let Shape::Dense { coupled, .. } = layout.shape { coupled } else { 0 };
        let kept = layout.dim - layout.eliminated;
        Self {
            inverse_roots: Vec::new(),
            coupling: Mat::zeros(coupled, layout.eliminated),
            reduced: Mat::zeros(kept, kept),
        }
    }

    pub(crate) fn eliminate_landmarks(
        &mut self,
        layout: &Layout,
        hessian: &[f64],
        damping: f64,
    ) -> Option<()> {
        let (Shape::Dense { landmarks, coupled }, kept) = (&layout.shape, self.reduced.nrows()) else {
            return None;
        };
        self.inverse_roots.clear();
        for column in layout.ids[..*landmarks].iter().map(|&id| layout.column(id)) {
            let stored = DMatrixView::from_slice(&hessian[column.start..], column.height, column.dim);
            let identity = DMatrix::identity(column.dim, column.dim);
            let root = (stored.rows(0, column.dim) + &identity * damping).cholesky()?;
            let inverse = root.l_dirty().solve_lower_triangular(&identity)?;
            for j in 0..column.dim {
                let target = self.coupling.col_as_slice_mut(column.offset + j);
                target.fill(0.0);
                for k in 0..=j {
                    let source = &hessian[column.start + k * column.height + column.dim..];
                    let factor = inverse[(j, k)];
                    target.iter_mut().zip(source).for_each(|(target, source)| *target += source * factor);
                }
            }
            self.inverse_roots.push(inverse);
        }
        self.reduced.copy_from_triangular_lower(MatRef::from_column_major_slice(
            &hessian[layout.stored - kept * kept..],
            kept,
            kept,
        ));
        subtract_square(self.reduced.get_mut(..*coupled, ..*coupled), self.coupling.as_ref());
        Some(())
    }

    /// The forward substitution through the landmarks.
    pub(crate) fn reduce(&self, sides: MatMut<f64>) {
        let (mut landmarks, kept) = sides.split_at_row_mut(self.coupling.ncols());
        self.apply_inverse_roots(landmarks.as_mut(), false);
        let rows = kept.get_mut(..self.coupling.nrows(), ..);
        faer::linalg::matmul::matmul(rows, Accum::Add, &self.coupling, &landmarks, -1.0, Par::Seq);
    }

    fn substitute_landmarks(&self, sides: MatMut<f64>) {
        let (mut landmarks, kept) = sides.split_at_row_mut(self.coupling.ncols());
        let rows = kept.get_mut(..self.coupling.nrows(), ..);
        faer::linalg::matmul::matmul(
            landmarks.as_mut(),
            Accum::Add,
            self.coupling.transpose(),
            &rows,
            -1.0,
            Par::Seq,
        );
        self.apply_inverse_roots(landmarks, true);
    }

    fn apply_inverse_roots(&self, mut sides: MatMut<f64>, transposed: bool) {
        for side in 0..sides.ncols() {
            let mut offset = 0;
            for inverse in &self.inverse_roots {
                let part = DVector::from_fn(inverse.nrows(), |i, _| sides[(offset + i, side)]);
                let product = if transposed { inverse.tr_mul(&part) } else { inverse * part };
                product.iter().enumerate().for_each(|(i, value)| sides[(offset + i, side)] = *value);
                offset += inverse.nrows();
            }
        }
    }
}

pub(crate) struct Sparse {
    pattern: SymbolicSparseColMat<usize>,
    /// The ordering, and the factor's pattern under it.
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Sparse {
    fn new(layout: &Layout, blocks: &SparseBlocks) -> Option<Self> {
        let mut starts = vec![0];
        let mut rows = Vec::with_capacity(layout.stored);
        for id in &layout.ids {
            for _ in 0..layout.column(*id).dim {
                rows.extend(
                    blocks[*id].windows(2).flat_map(|pair| pair[0].0..pair[0].0 + pair[1].1 - pair[0].1),
                );
                starts.push(rows.len());
            }
        }
        let pattern = SymbolicSparseColMat::new_checked(layout.dim, layout.dim, starts, None, rows);
        // Blocks of six make supernodes pay long before faer's own estimate says so.
        let is_blocky = layout.dim >= 6 * layout.ids.len();
        let threshold =
            if is_blocky { SupernodalThreshold::FORCE_SUPERNODAL } else { SupernodalThreshold::AUTO };
        let parameters =
            CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        let order = fill_reducing_order(layout, blocks)?;
        let symbolic = factorize_symbolic_cholesky(
            pattern.as_ref(),
            Side::Lower,
            SymmetricOrdering::Custom(order.as_ref()),
            parameters,
        )
        .ok()?;
        let scratch =
            MemBuffer::try_new(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()))
                .ok()?;
        Some(Self { factor: vec![0.0; symbolic.len_val()], pattern, symbolic, scratch })
    }

    fn factorize(&mut self, layout: &Layout, hessian: &[f64], damping: f64) -> Option<()> {
        let mut damped = hessian.to_vec();
        for column in layout.ids.iter().map(|&id| layout.column(id)) {
            (0..column.dim).for_each(|i| damped[column.start + i * (column.height + 1)] += damping);
        }
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &damped);
        let stack = MemStack::new(&mut self.scratch);
        let outcome = self.symbolic.factorize_numeric_llt(
            &mut self.factor,
            matrix,
            Side::Lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        );
        outcome.ok().map(drop)
    }
}

/// Approximate minimum degree over whole variables, which is far cheaper than over their unknowns.
fn fill_reducing_order(layout: &Layout, blocks: &SparseBlocks) -> Option<Perm<usize>> {
    let count = layout.ids.len();
    let mut starts = vec![0];
    let mut rows = Vec::new();
    let variable_at: Vec<usize> =
        (0..count).flat_map(|i| std::iter::repeat_n(i, layout.column(layout.ids[i]).dim)).collect();
    for id in &layout.ids {
        rows.extend(blocks[*id].iter().filter_map(|(offset, _)| variable_at.get(*offset)));
        starts.push(rows.len());
    }
    let mut order = vec![0; count];
    let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(count, rows.len())).ok()?;
    let pattern = SymbolicSparseColMat::new_checked(count, count, starts, None, rows);
    amd::order(
        &mut order,
        &mut vec![0; count],
        pattern.as_ref(),
        Default::default(),
        MemStack::new(&mut scratch),
    )
    .ok()?;
    let forward: Box<[usize]> = order.iter().flat_map(|&i| layout.column(layout.ids[i]).range()).collect();
    let mut inverse = forward.clone();
    forward.iter().enumerate().for_each(|(place, &unknown)| inverse[unknown] = place);
    Some(Perm::new_checked(forward, inverse, layout.dim))
}

/// The `J` and `r` with `JᵀJ = hessian` and `Jᵀr = gradient`. Directions without information get zero rows.
pub fn square_root(mut hessian: Mat6, mut gradient: Vec6) -> (Mat6, Vec6) {
    // Cholesky, with each pivot the unknown that has most of its own diagonal left, whatever its unit.
    const ROUNDING: f64 = 1e-12;
    let diagonal = hessian.diagonal().add_scalar(f64::MIN_POSITIVE);
    let mut root = Mat6::zeros();
    let mut residual = Vec6::zeros();
    for i in 0..6 {
        let (pivot, left) = hessian.diagonal().component_div(&diagonal).argmax();
        if left > ROUNDING {
            let scale = hessian[(pivot, pivot)].sqrt();
            let row = hessian.column(pivot) / scale;
            residual[i] = gradient[pivot] / scale;
            hessian -= row * row.transpose();
            gradient -= row * residual[i];
            root.set_row(i, &row.transpose());
        }
    }
    (root, residual)
}
