//! The largest size among numbers that come and go.

#[derive(Default)]
pub(super) struct Largest {
    pub size: f64,
    /// How many of the numbers have that size.
    count: usize,
}

impl Largest {
    #[inline]
    pub fn add(&mut self, number: f64) {
        if number.abs() > self.size {
            *self = Self { size: number.abs(), count: 0 };
        }
        self.count += usize::from(number.abs() == self.size);
    }

    pub fn remove(&mut self, number: f64) {
        self.count -= usize::from(number.abs() == self.size);
    }

    /// Whether the last number of that size has gone, so that only a look at the others can tell the next.
    pub fn is_lost(&self) -> bool {
        self.count == 0 && self.size > 0.0
    }
}
