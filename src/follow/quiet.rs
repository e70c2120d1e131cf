//! Leaves out of a feed the rows whose fractional values have moved only a little.

use hashbrown::HashMap;
use tripletide_engine::pregel::has_moved;

use super::rows::{Changes, PackedRow};

/// For each current row that has been left out, the version of it that was printed.
#[derive(Default)]
pub struct QuietFilter(HashMap<Box<[u8]>, Box<[u8]>>);

impl QuietFilter {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `changes`, without each pair of a row and its replacement in which no float has moved by
    /// `share` since it was printed. A retraction that stays is of the row as it was printed.
    pub fn apply(&mut self, changes: &Changes, share: f64) -> Changes {
        let mut rows = Vec::new();
        let mut retracted = HashMap::new();
        for (diff, row) in changes.iter() {
            let printed = if diff < 0 { self.0.remove(row.0) } else { None };
            if diff < 0 {
                retracted.insert(row.identity(), rows.len());
            }
            rows.push(Some((diff, printed.unwrap_or_else(|| row.0.into()))));
        }
        for (place, (_, new)) in changes.iter().enumerate().filter(|(_, (diff, _))| *diff > 0) {
            let Some(old) =
                retracted.remove(&new.identity()).filter(|_| !self.0.contains_key(new.0))
            else {
                continue;
            };
            let is_near = |(_, printed): &mut (i64, Box<[u8]>)| {
                PackedRow(printed)
                    .floats()
                    .zip(new.floats())
                    .all(|(old, new)| !has_moved(old, new, share))
            };
            if let Some((_, printed)) = rows[old].take_if(is_near) {
                self.0.insert(new.0.into(), printed);
                rows[place] = None;
            }
        }
        rows.iter().flatten().map(|(diff, row)| (*diff, PackedRow(row))).collect()
    }

    /// The current `rows` as they were printed.
    pub fn as_printed(&self, rows: &Changes) -> Changes {
        rows.iter()
            .map(|(diff, row)| (diff, self.0.get(row.0).map_or(row, |it| PackedRow(it))))
            .collect()
    }
}
