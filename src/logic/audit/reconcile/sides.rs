//! The two logs that are compared.

use std::ops::{Index, IndexMut};

#[derive(Clone, Copy)]
pub(super) enum Side {
    /// Our own log. For a delegator, that of the first Peer that it named.
    Here,
    There,
}

/// One value for each side.
#[derive(Default)]
pub(super) struct Sides<T> {
    pub(super) here: T,
    pub(super) there: T,
}

impl Side {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Here => Self::There,
            Self::There => Self::Here,
        }
    }
}

impl<T> Index<Side> for Sides<T> {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        match side {
            Side::Here => &self.here,
            Side::There => &self.there,
        }
    }
}

impl<T> IndexMut<Side> for Sides<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        match side {
            Side::Here => &mut self.here,
            Side::There => &mut self.there,
        }
    }
}
