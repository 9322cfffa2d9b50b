//! The variables of a problem, found by typed keys.

use std::any::Any;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use surefoot_geometry::Manifold;

/// Names a variable of any type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub(crate) usize);

/// Names a variable of type `T`.
#[derive(Debug)]
pub struct Key<T>(Id, PhantomData<fn() -> T>);

impl<T> Key<T> {
    /// The same name without its type.
    pub fn id(self) -> Id {
        self.0
    }
}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> PartialEq for Key<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// A [`Manifold`] whose type has been forgotten.
pub(crate) trait Variable: Any + Send + Sync {
    fn dim(&self) -> usize;
    fn retracted(&self, step: &[f64]) -> Box<dyn Variable>;
    fn write_step_from(&self, origin: &dyn Variable, step: &mut [f64]);
    fn boxed(&self) -> Box<dyn Variable>;
}

impl<T: Manifold> Variable for T {
    fn dim(&self) -> usize {
        T::DIM
    }

    fn retracted(&self, step: &[f64]) -> Box<dyn Variable> {
        Box::new(self.retract(step))
    }

    fn write_step_from(&self, origin: &dyn Variable, step: &mut [f64]) {
        self.step_from((origin as &dyn Any).downcast_ref().expect(STALE), step);
    }

    fn boxed(&self) -> Box<dyn Variable> {
        Box::new(self.clone())
    }
}

const STALE: &str = "a key is not used after its variable is removed";

#[derive(Clone)]
struct Slot {
    value: Box<dyn Variable>,
    dim: usize,
    is_landmark: bool,
}

impl Clone for Box<dyn Variable> {
    fn clone(&self) -> Self {
        (**self).boxed()
    }
}

/// The current value of every variable. The slots of removed variables are used again.
#[derive(Clone, Default)]
pub struct Values {
    slots: Vec<Option<Slot>>,
    free: Vec<usize>,
}

impl Values {
    /// Adds a variable.
    pub fn insert<T: Manifold>(&mut self, value: T) -> Key<T> {
        self.insert_slot(Slot { value: Box::new(value), dim: T::DIM, is_landmark: false })
    }

    /// Adds one of many small variables that no factor links to each other. While no prior holds it
    /// either, it is eliminated by the Schur complement.
    pub fn insert_landmark<T: Manifold>(&mut self, value: T) -> Key<T> {
        self.insert_slot(Slot { value: Box::new(value), dim: T::DIM, is_landmark: true })
    }

    fn insert_slot<T>(&mut self, slot: Slot) -> Key<T> {
        let index = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[index] = Some(slot);
        Key(Id(index), PhantomData)
    }

    /// Removes a variable.
    pub fn remove(&mut self, id: Id) {
        if self.slots[id.0].take().is_some() {
            self.free.push(id.0);
        }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.slots.len()
    }

    fn slot(&self, id: Id) -> &Slot {
        self.slots[id.0].as_ref().expect(STALE)
    }

    pub(crate) fn variable(&self, id: Id) -> &dyn Variable {
        &*self.slot(id).value
    }

    pub(crate) fn dim(&self, id: Id) -> usize {
        self.slot(id).dim
    }

    pub(crate) fn is_landmark(&self, id: Id) -> bool {
        self.slot(id).is_landmark
    }

    /// Sets a variable and returns what it was.
    pub(crate) fn replace(&mut self, id: Id, value: Box<dyn Variable>) -> Box<dyn Variable> {
        std::mem::replace(&mut self.slots[id.0].as_mut().expect(STALE).value, value)
    }

    /// Puts a removed variable back into its slot, over whatever has taken it since.
    pub(crate) fn restore(&mut self, id: Id, value: Box<dyn Variable>) {
        self.free.retain(|&index| index != id.0);
        self.slots[id.0] = Some(Slot { dim: value.dim(), value, is_landmark: false });
    }
}

impl<T: Manifold> Index<Key<T>> for Values {
    type Output = T;

    fn index(&self, key: Key<T>) -> &T {
        (self.variable(key.0) as &dyn Any).downcast_ref().expect(STALE)
    }
}

impl<T: Manifold> IndexMut<Key<T>> for Values {
    fn index_mut(&mut self, key: Key<T>) -> &mut T {
        let variable = &mut *self.slots[key.0.0].as_mut().expect(STALE).value;
        (variable as &mut dyn Any).downcast_mut().expect(STALE)
    }
}
