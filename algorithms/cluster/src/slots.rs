//! A map from this worker's terms to values. Most terms are not entities, so the array that covers
//! all terms holds only a 32-bit index into a dense array of values.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tripletide_engine::dictionary::{Partition, TermId};
use tripletide_engine::make_room;
use tripletide_engine::operator::{Reader, Writer};

pub struct EntitySlots<T> {
    partition: Partition,
    /// Indexed by term ordinal: the 1-based index into `values`, or 0 if the term never had a
    /// value.
    places: Vec<u32>,
    values: Vec<Option<T>>,
    len: usize,
}

impl<T> EntitySlots<T> {
    pub fn new(partition: Partition) -> Self {
        Self { partition, places: Vec::new(), values: Vec::new(), len: 0 }
    }

    pub fn reserve(&mut self, count: usize) {
        self.values.reserve(count.saturating_sub(self.values.len()));
    }

    #[inline]
    fn place(&self, term: TermId) -> Option<usize> {
        (*self.places.get(self.partition.ordinal(term))? as usize).checked_sub(1)
    }

    #[inline]
    pub fn get(&self, term: TermId) -> Option<&T> {
        self.values[self.place(term)?].as_ref()
    }

    pub fn get_mut(&mut self, term: TermId) -> Option<&mut T> {
        self.place(term).and_then(|place| self.values[place].as_mut())
    }

    /// Sets or clears the value of `term`, and returns the previous value.
    #[inline]
    pub fn set(&mut self, term: TermId, value: Option<T>) -> Option<T> {
        self.len += usize::from(value.is_some());
        if let Some(place) = self.place(term) {
            return std::mem::replace(&mut self.values[place], value).inspect(|_| self.len -= 1);
        }
        let ordinal = self.partition.ordinal(term);
        make_room(&mut self.values, 1);
        self.values.push(Some(value?));
        if ordinal >= self.places.len() {
            let more = ordinal + 1024 - self.places.len();
            make_room(&mut self.places, more);
            self.places.resize(ordinal + 1024, 0);
        }
        self.places[ordinal] = self.values.len() as u32;
        None
    }

    #[inline]
    pub fn take(&mut self, term: TermId) -> Option<T> {
        self.set(term, None)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The values, in the order in which their terms were first inserted.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.values.iter().flatten()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.values.iter_mut().flatten()
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.partition);
    }
}

impl<T: Serialize + DeserializeOwned> EntitySlots<T> {
    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        writer.section(&self.places)?;
        writer.values(&self.values)
    }

    /// Replaces all values by those that were written.
    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.places = reader.section()?;
        let count = self.places.iter().filter(|&&place| place != 0).count();
        self.values = Vec::with_capacity(count + count / 8);
        reader.values(|value| self.values.push(value))?;
        self.len = self.values().count();
        Ok(())
    }
}
