//! Where each variable lies in the stacked step, and each block in the Hessian's lower triangle.

use std::ops::Range;

use crate::{Id, Problem, Values};

/// Up to this many unknowns beside the landmarks, dense Cholesky is the faster: where landmarks or a marginal
/// prior tie them all together, and in a chain.
const DENSE_LIMIT: (usize, usize) = (900, 200);

/// One variable's columns of the Hessian, which are stored one after the other.
#[derive(Clone, Copy, Default)]
pub(crate) struct Column {
    /// Its first unknown, and how many it has.
    pub(crate) offset: usize,
    pub(crate) dim: usize,
    /// Its first stored value, and the values in each of its columns.
    pub(crate) start: usize,
    pub(crate) height: usize,
}

impl Column {
    pub(crate) fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.dim
    }
}

pub(crate) enum Shape {
    /// Landmarks come first, each with its own block and then `reach` rows of the others. Those are dense.
    Dense { landmarks: usize, reach: usize },
    /// Each variable's blocks, by their first unknown and their first stored row.
    Sparse { blocks: Vec<Vec<(usize, usize)>> },
}

pub(crate) struct Layout {
    pub(crate) ids: Vec<Id>,
    /// By slot; a variable that is not in the problem has no unknowns.
    columns: Vec<Column>,
    pub(crate) shape: Shape,
    pub(crate) dim: usize,
    /// The unknowns of the landmarks that are eliminated.
    pub(crate) eliminated: usize,
    pub(crate) stored: usize,
}

impl Layout {
    /// For optimising: every landmark that no prior holds is eliminated.
    pub(crate) fn new(problem: &Problem, values: &Values) -> Self {
        Self::with_order(problem, values, &[], false)
    }

    /// For marginalising: the `leaving` variables come first, and the rest is dense.
    pub(crate) fn with_leaving(problem: &Problem, values: &Values, leaving: &[Id]) -> Self {
        Self::with_order(problem, values, leaving, true)
    }

    fn with_order(problem: &Problem, values: &Values, leaving: &[Id], marginalising: bool) -> Self {
        let mut held = vec![false; values.capacity()];
        problem.priors.iter().flat_map(|prior| prior.ids()).for_each(|id| held[id.0] = true);
        let mut mentioned = leaving.to_vec();
        let mut seen = vec![false; values.capacity()];
        problem.factors.iter().for_each(|factor| factor.variables(&mut mentioned));
        mentioned.extend(problem.priors.iter().flat_map(|prior| prior.ids()));
        mentioned.retain(|id| !std::mem::replace(&mut seen[id.0], true));
        let rank = |id: &Id| match (values.is_landmark(*id), leaving.contains(id)) {
            (true, leaves) if !held[id.0] && leaves == marginalising => 0,
            (_, true) => 1,
            (false, false) => 2,
            (true, false) => 3,
        };
        mentioned.sort_by_cached_key(rank);

        let mut columns = vec![Column::default(); values.capacity()];
        let mut dims = [0; 4];
        for id in &mentioned {
            columns[id.0] = Column { offset: dims.iter().sum(), dim: values.dim(*id), ..Column::default() };
            dims[rank(id)] += values.dim(*id);
        }
        let dim = dims.iter().sum();
        let landmarks = mentioned.partition_point(|id| rank(id) == 0);
        let shape = Shape::Dense { landmarks, reach: dims[1] + dims[2] };
        let mut layout = Self { ids: mentioned, columns, shape, dim, eliminated: dims[0], stored: 0 };
        let is_tied = landmarks > 0 || problem.priors.iter().any(|prior| prior.is_marginal);
        if !marginalising && dim - dims[0] > if is_tied { DENSE_LIMIT.0 } else { DENSE_LIMIT.1 } {
            layout.shape = Shape::Sparse { blocks: layout.sparse_blocks(problem) };
            layout.eliminated = 0;
        }
        layout.allot_storage();
        layout
    }

    fn sparse_blocks(&self, problem: &Problem) -> Vec<Vec<(usize, usize)>> {
        let mut blocks = vec![Vec::new(); self.columns.len()];
        let mut link = |ids: &[Id]| {
            for column in ids {
                let below = ids
                    .iter()
                    .map(|row| self.column(*row))
                    .filter(|row| row.offset >= self.column(*column).offset);
                blocks[column.0].extend(below.map(|row| (row.offset, row.dim)));
            }
        };
        let mut ids = Vec::new();
        for factor in &problem.factors {
            ids.clear();
            factor.variables(&mut ids);
            link(&ids);
        }
        problem.priors.iter().for_each(|prior| link(&prior.ids().collect::<Vec<_>>()));
        for rows in &mut blocks {
            rows.sort_unstable();
            rows.dedup();
            let mut height = 0;
            for (_, dim_then_row) in rows.iter_mut() {
                height += std::mem::replace(dim_then_row, height);
            }
            // A last entry gives the column's height.
            rows.push((usize::MAX, height));
        }
        blocks
    }

    fn allot_storage(&mut self) {
        for id in &self.ids {
            let column = &mut self.columns[id.0];
            column.height = match &self.shape {
                Shape::Dense { reach, .. } if column.offset < self.eliminated => column.dim + reach,
                Shape::Dense { .. } => self.dim - self.eliminated,
                Shape::Sparse { blocks } => blocks[id.0].last().map_or(0, |(_, height)| *height),
            };
            column.start = self.stored;
            self.stored += column.dim * column.height;
        }
    }

    pub(crate) fn column(&self, id: Id) -> &Column {
        &self.columns[id.0]
    }

    /// Where the block of `row` in the columns of `column` is stored. It lies on or below the diagonal.
    #[inline(always)]
    pub(crate) fn block(&self, row: &Column, (id, column): (Id, &Column)) -> usize {
        column.start
            + match &self.shape {
                Shape::Dense { .. } if column.offset >= self.eliminated => row.offset - self.eliminated,
                Shape::Dense { .. } if row.offset == column.offset => 0,
                Shape::Dense { .. } => column.dim + row.offset - self.eliminated,
                Shape::Sparse { blocks } => {
                    let rows = &blocks[id.0];
                    rows[rows.partition_point(|(offset, _)| *offset < row.offset)].1
                }
            }
    }
}
