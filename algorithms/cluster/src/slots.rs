//! A map from own terms to values, as an array by the terms' local numbers.

use tripletide_engine::terms::{Partition, TermId};

pub struct Slots<T> {
    partition: Partition,
    values: Vec<Option<T>>,
    len: usize,
}

impl<T> Slots<T> {
    pub fn new(partition: Partition) -> Self {
        Self { partition, values: Vec::new(), len: 0 }
    }

    #[inline]
    pub fn get(&self, term: TermId) -> Option<&T> {
        self.values.get(self.partition.local(term))?.as_ref()
    }

    pub fn get_mut(&mut self, term: TermId) -> Option<&mut T> {
        self.values.get_mut(self.partition.local(term))?.as_mut()
    }

    /// Gives `term` a value or none, and returns what it had.
    #[inline]
    pub fn set(&mut self, term: TermId, value: Option<T>) -> Option<T> {
        let local = self.partition.local(term);
        if local >= self.values.len() {
            self.values.resize_with(local + local / 2 + 1, || None);
        }
        self.len += usize::from(value.is_some());
        std::mem::replace(&mut self.values[local], value).inspect(|_| self.len -= 1)
    }

    #[inline]
    pub fn take(&mut self, term: TermId) -> Option<T> {
        self.values.get_mut(self.partition.local(term))?.take().inspect(|_| self.len -= 1)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// In the order of the terms.
    pub fn values(&self) -> impl Iterator<Item = &T> + Clone {
        self.values.iter().flatten()
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.partition);
    }
}
