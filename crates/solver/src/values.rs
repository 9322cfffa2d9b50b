//! The variables of a problem, found by typed keys.

use std::any::Any;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use slotmap::SlotMap;
use surefoot_geometry::Manifold;

slotmap::new_key_type! {
    /// Names a variable of any type. It carries its slot's generation, so it never names a later variable.
    pub struct Id;
}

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
        self.step_from(typed(origin), step);
    }

    fn boxed(&self) -> Box<dyn Variable> {
        Box::new(self.clone())
    }
}

/// How a solve treats a variable.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    State,
    Landmark,
    Parameter,
}

const STALE: &str = "a key is not used after its variable is removed";
const FOREIGN: &str = "a key is used only with the values that made it";

#[derive(Clone)]
struct Slot {
    value: Box<dyn Variable>,
    dim: usize,
    role: Role,
}

impl Clone for Box<dyn Variable> {
    fn clone(&self) -> Self {
        (**self).boxed()
    }
}

/// The current value of every variable. Reading a removed variable is a bug, and panics.
#[derive(Clone, Default)]
pub struct Values {
    slots: SlotMap<Id, Slot>,
}

impl Values {
    /// Adds a variable.
    pub fn insert<T: Manifold>(&mut self, value: T) -> Key<T> {
        self.insert_as(Role::State, value)
    }

    /// Adds one of many small variables that no factor links to each other. While no prior holds it
    /// either, it is eliminated by the Schur complement.
    pub fn insert_landmark<T: Manifold>(&mut self, value: T) -> Key<T> {
        self.insert_as(Role::Landmark, value)
    }

    /// Adds a variable that only its owner moves. Only factors that are being marginalised may name it, so it costs a
    /// solve nothing, and the marginal prior gathers what they say of it: see [`Prior::take_likelihood`](crate::Prior).
    pub fn insert_parameter<T: Manifold>(&mut self, value: T) -> Key<T> {
        self.insert_as(Role::Parameter, value)
    }

    fn insert_as<T: Manifold>(&mut self, role: Role, value: T) -> Key<T> {
        Key(self.slots.insert(Slot { value: Box::new(value), dim: T::DIM, role }), PhantomData)
    }

    /// Removes a variable, unless it is gone already.
    pub fn remove(&mut self, id: Id) {
        self.slots.remove(id);
    }

    /// The number of variables.
    pub(crate) fn count(&self) -> usize {
        self.slots.len()
    }

    fn slot(&self, id: Id) -> &Slot {
        self.slots.get(id).expect(STALE)
    }

    /// A variable's value, if it is of this type.
    pub fn get<T: Manifold>(&self, id: Id) -> Option<&T> {
        (self.variable(id) as &dyn Any).downcast_ref()
    }

    pub(crate) fn variable(&self, id: Id) -> &dyn Variable {
        &*self.slot(id).value
    }

    pub(crate) fn dim(&self, id: Id) -> usize {
        self.slot(id).dim
    }

    pub(crate) fn is_landmark(&self, id: Id) -> bool {
        self.slot(id).role == Role::Landmark
    }

    pub(crate) fn is_parameter(&self, id: Id) -> bool {
        self.slot(id).role == Role::Parameter
    }

    /// Sets a variable and returns what it was.
    pub(crate) fn replace(&mut self, id: Id, value: Box<dyn Variable>) -> Box<dyn Variable> {
        std::mem::replace(&mut self.slots.get_mut(id).expect(STALE).value, value)
    }
}

/// A variable as the type that its key has.
pub(crate) fn typed<T: Manifold>(variable: &dyn Variable) -> &T {
    (variable as &dyn Any).downcast_ref().expect(FOREIGN)
}

impl<T: Manifold> Index<Key<T>> for Values {
    type Output = T;

    fn index(&self, key: Key<T>) -> &T {
        typed(self.variable(key.0))
    }
}

impl<T: Manifold> IndexMut<Key<T>> for Values {
    fn index_mut(&mut self, key: Key<T>) -> &mut T {
        let variable = &mut *self.slots.get_mut(key.0).expect(STALE).value;
        (variable as &mut dyn Any).downcast_mut().expect(FOREIGN)
    }
}
