//! Where each variable lies in the stacked step, and each block in the Hessian's lower triangle.

use std::ops::Range;

use slotmap::SecondaryMap;

use crate::{Id, Prior, Problem, Values};

/// Up to this many unknowns beside the landmarks, dense Cholesky is the faster if landmarks couple them all.
const MAX_DENSE_COUPLED: usize = 900;
/// The same for a chain of poses.
const MAX_DENSE_CHAIN: usize = 200;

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

/// For each variable, its blocks as their first unknown and their first stored row.
pub(crate) type SparseBlocks = SecondaryMap<Id, Vec<(usize, usize)>>;

pub(crate) enum Shape {
    /// Landmarks come first, each with its own block and then `coupled` rows of the others. Those are dense.
    Dense { landmarks: usize, coupled: usize },
    /// Only the blocks that some term fills.
    Sparse { blocks: SparseBlocks },
}

pub(crate) struct Layout {
    pub(crate) ids: Vec<Id>,
    columns: SecondaryMap<Id, Column>,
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
        let mut held = SecondaryMap::with_capacity(values.count());
        held.extend(problem.priors.iter().flat_map(|prior| prior.ids()).map(|id| (id, ())));
        let mut mentioned = leaving.to_vec();
        problem.factors.iter().for_each(|factor| factor.variables(&mut mentioned));
        let is_free = |id: &Id| marginalising || !values.is_parameter(*id);
        mentioned.extend(problem.priors.iter().flat_map(|prior| prior.ids()).filter(is_free));
        let mut columns = SecondaryMap::with_capacity(values.count());
        // Reading the dimension of every mention finds a stale key, even where its slot is in use again.
        mentioned
            .retain(|&id| columns.insert(id, Column { dim: values.dim(id), ..Column::default() }).is_none());
        // Eliminated landmarks come first, then what is marginalised, the other states, and the other landmarks.
        let rank = |id: &Id| match (values.is_landmark(*id), leaving.contains(id)) {
            (true, leaves) if !held.contains_key(*id) && leaves == marginalising => 0,
            (_, true) => 1,
            (false, false) => 2,
            (true, false) => 3,
        };
        mentioned.sort_by_cached_key(rank);

        let mut dims = [0; 4];
        for id in &mentioned {
            columns[*id].offset = dims.iter().sum();
            dims[rank(id)] += values.dim(*id);
        }
        let dim = dims.iter().sum();
        let landmarks = mentioned.partition_point(|id| rank(id) == 0);
        let shape = Shape::Dense { landmarks, coupled: dims[1] + dims[2] };
        let mut layout = Self { ids: mentioned, columns, shape, dim, eliminated: dims[0], stored: 0 };
        let is_coupled = landmarks > 0 || dims[3] > 0;
        let max_dense = if is_coupled { MAX_DENSE_COUPLED } else { MAX_DENSE_CHAIN };
        if !marginalising && dim - dims[0] > max_dense {
            layout.shape = Shape::Sparse { blocks: layout.sparse_blocks(problem) };
            layout.eliminated = 0;
        }
        layout.allot_storage();
        layout
    }

    fn sparse_blocks(&self, problem: &Problem) -> SparseBlocks {
        let mut blocks: SparseBlocks = self.ids.iter().map(|&id| (id, Vec::new())).collect();
        let mut link = |ids: &[Id]| {
            for column in ids {
                let below = ids
                    .iter()
                    .map(|row| self.column(*row))
                    .filter(|row| row.offset >= self.column(*column).offset);
                blocks[*column].extend(below.map(|row| (row.offset, row.dim)));
            }
        };
        let mut ids = Vec::new();
        for factor in &problem.factors {
            ids.clear();
            factor.variables(&mut ids);
            link(&ids);
        }
        problem.priors.iter().for_each(|prior| link(&self.ids_of(prior)));
        for rows in blocks.values_mut() {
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
            let column = &mut self.columns[*id];
            column.height = match &self.shape {
                Shape::Dense { coupled, .. } if column.offset < self.eliminated => column.dim + coupled,
                Shape::Dense { .. } => self.dim - self.eliminated,
                Shape::Sparse { blocks } => blocks[*id].last().map_or(0, |(_, height)| *height),
            };
            column.start = self.stored;
            self.stored += column.dim * column.height;
        }
    }

    /// A prior's variables without the parameters that are held, which are its last.
    pub(crate) fn ids_of(&self, prior: &Prior) -> Vec<Id> {
        prior.ids().take_while(|id| self.columns.contains_key(*id)).collect()
    }

    pub(crate) fn column(&self, id: Id) -> &Column {
        &self.columns[id]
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
                    let rows = &blocks[id];
                    rows[rows.partition_point(|(offset, _)| *offset < row.offset)].1
                }
            }
    }
}
