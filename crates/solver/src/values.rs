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

/// The current value of every variable. The slots of removed variables are used again.
#[derive(Default)]
pub struct Values {
    slots: Vec<Option<Box<dyn Variable>>>,
    free: Vec<usize>,
}

impl Values {
    /// Adds a variable.
    pub fn insert<T: Manifold>(&mut self, value: T) -> Key<T> {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(Box::new(value));
        Key(Id(slot), PhantomData)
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

    pub(crate) fn variable(&self, id: Id) -> &dyn Variable {
        self.slots[id.0].as_deref().expect(STALE)
    }

    /// Sets a variable and returns what it was.
    pub(crate) fn replace(&mut self, id: Id, value: Box<dyn Variable>) -> Box<dyn Variable> {
        self.slots[id.0].replace(value).expect(STALE)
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
        let variable = self.slots[key.0.0].as_deref_mut().expect(STALE);
        (variable as &mut dyn Any).downcast_mut().expect(STALE)
    }
}
