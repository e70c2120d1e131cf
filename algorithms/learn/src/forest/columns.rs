//! The training vectors by slot, with each value reduced to one of 256 *bins*.

use tripletide_features::Vector;

/// A column has a byte for each example if one in this many has a value.
const DENSE: usize = 32;

pub struct Column {
    pub bins: Bins,
    /// The bin of 0, which has no other value.
    pub zero: u8,
    /// The least and the greatest value of each bin.
    pub ranges: Vec<[f64; 2]>,
}

pub enum Bins {
    Dense(Vec<u8>),
    /// The examples whose value is not 0, in order.
    Sparse(Vec<(u32, u8)>),
}

fn bin_among(ranges: &[[f64; 2]], number: f64) -> u8 {
    ranges.partition_point(|[_, most]| *most < number) as u8
}

impl Column {
    pub fn all(rows: &[Vector], slots: usize) -> Vec<Self> {
        let mut entries = vec![Vec::new(); slots];
        for (example, row) in (0..).zip(rows) {
            row.iter().for_each(|&(slot, number)| entries[slot as usize].push((example, number)));
        }
        entries.into_iter().map(|entries| Self::new(&entries, rows.len())).collect()
    }

    fn new(entries: &[(u32, f64)], count: usize) -> Self {
        let mut values = Vec::from_iter(entries.iter().map(|entry| entry.1).chain([0.0]));
        values.sort_unstable_by(f64::total_cmp);
        values.dedup();
        let size = values.len().div_ceil(253);
        let runs = values.chunk_by(|a, b| *a != 0.0 && *b != 0.0);
        let ranges = Vec::from_iter(
            runs.flat_map(|run| run.chunks(size)).map(|bin| [bin[0], bin[bin.len() - 1]]),
        );
        let bin = |number| bin_among(&ranges, number);
        let binned = entries.iter().map(|&(example, number)| (example, bin(number)));
        let bins = if DENSE * entries.len() >= count {
            let mut bins = vec![bin(0.0); count];
            binned.for_each(|(example, bin)| bins[example as usize] = bin);
            Bins::Dense(bins)
        } else {
            Bins::Sparse(binned.collect())
        };
        Self { bins, zero: bin(0.0), ranges }
    }

    /// The `examples` with a bin up to `low`, and the others. All are in order.
    pub fn partition(&self, examples: Vec<u32>, low: u8) -> [Vec<u32>; 2] {
        let mut rest = match &self.bins {
            Bins::Sparse(entries) if entries.len() <= 4 * examples.len() => &entries[..],
            _ => return <(_, _)>::into(examples.into_iter().partition(|&it| self.bin(it) <= low)),
        };
        let goes_left = |&example: &u32| {
            rest = &rest[rest.iter().take_while(|it| it.0 < example).count()..];
            rest.first().filter(|it| it.0 == example).map_or(self.zero, |it| it.1) <= low
        };
        <(_, _)>::into(examples.into_iter().partition(goes_left))
    }

    pub fn bin_of(&self, number: f64) -> u8 {
        bin_among(&self.ranges, number)
    }

    #[inline]
    pub fn bin(&self, example: u32) -> u8 {
        match &self.bins {
            Bins::Dense(bins) => bins[example as usize],
            Bins::Sparse(entries) => entries
                .binary_search_by_key(&example, |it| it.0)
                .map_or(self.zero, |at| entries[at].1),
        }
    }
}
