//! The terms of a cost.

use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use crate::{Id, Loss, Values};

/// One term of the cost: the loss of a residual that has unit covariance.
pub trait Factor {
    /// Appends the variables that the residual depends on, in the order of the Jacobian's columns.
    fn variables(&self, ids: &mut Vec<Id>);

    /// The residual's length.
    fn rows(&self) -> usize;

    /// Writes the residual and, if wanted, the Jacobian. Both start as zero.
    fn evaluate(&self, values: &Values, out: &mut Evaluation);

    /// What becomes of a long residual.
    fn loss(&self) -> Loss {
        Loss::Squared
    }
}

/// A factor's residual and Jacobian, in buffers that are used again for the next factor.
#[derive(Default)]
pub struct Evaluation {
    pub(crate) ids: Vec<Id>,
    pub(crate) residual: Vec<f64>,
    /// Column-major. Computing a residual alone leaves it as it was.
    pub(crate) jacobian: Vec<f64>,
    wants_jacobian: bool,
}

impl Evaluation {
    /// Whether the caller will read the Jacobian. If not, setting it does nothing.
    pub fn wants_jacobian(&self) -> bool {
        self.wants_jacobian
    }

    /// Sets the residual's rows from `row` on.
    pub fn set_residual<const R: usize>(&mut self, row: usize, value: &SVector<f64, R>) {
        self.residual[row..row + R].copy_from_slice(value.as_slice());
    }

    /// Adds to the residual's rows from `row` on.
    pub fn add_to_residual<const R: usize>(&mut self, row: usize, value: &SVector<f64, R>) {
        self.residual[row..].iter_mut().zip(value).for_each(|(sum, value)| *sum += value);
    }

    /// Sets the block of the Jacobian whose first entry is at `row` and `column`.
    pub fn set_jacobian<const R: usize, const C: usize>(
        &mut self,
        row: usize,
        column: usize,
        block: &SMatrix<f64, R, C>,
    ) {
        if self.wants_jacobian() {
            for (i, values) in block.data.0.iter().enumerate() {
                self.jacobian[(column + i) * self.residual.len() + row..][..R].copy_from_slice(values);
            }
        }
    }

    pub(crate) fn compute(&mut self, factor: &dyn Factor, values: &Values, with_jacobian: bool) {
        self.residual.clear();
        self.residual.resize(factor.rows(), 0.0);
        self.wants_jacobian = with_jacobian;
        if with_jacobian {
            self.ids.clear();
            factor.variables(&mut self.ids);
            self.jacobian.clear();
            self.jacobian
                .resize(self.residual.len() * self.ids.iter().map(|&id| values.dim(id)).sum::<usize>(), 0.0);
        }
        factor.evaluate(values, self);
    }

    pub(crate) fn squared_length(&self) -> f64 {
        self.residual.iter().map(|value| value * value).sum()
    }
}

/// The largest difference between a factor's Jacobian and central differences, as a share of the
/// largest entry in its row.
pub fn jacobian_error(factor: &dyn Factor, values: &mut Values) -> f64 {
    const STEP: f64 = 1e-6;
    let mut analytic = Evaluation::default();
    analytic.compute(factor, values, true);
    let mut columns: Vec<DVector<f64>> = Vec::new();
    for &id in &analytic.ids {
        let dim = values.variable(id).dim();
        for axis in 0..dim {
            let [ahead, behind] = [STEP, -STEP].map(|length| {
                let mut step = vec![0.0; dim];
                step[axis] = length;
                let original = values.replace(id, values.variable(id).retracted(&step));
                let moved = residual(factor, values);
                values.replace(id, original);
                moved
            });
            columns.push((ahead - behind) / (2.0 * STEP));
        }
    }
    let numerical = DMatrix::from_columns(&columns);
    let difference =
        &numerical - DMatrix::from_column_slice(factor.rows(), columns.len(), &analytic.jacobian);
    let shares =
        difference.row_iter().zip(numerical.row_iter()).map(|(d, row)| d.norm() / row.amax().max(1e-3));
    shares.max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

/// A factor's residual at the current values.
fn residual(factor: &dyn Factor, values: &Values) -> DVector<f64> {
    let mut term = Evaluation::default();
    term.compute(factor, values, false);
    term.residual.into()
}
