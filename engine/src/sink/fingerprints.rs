//! Finds the rows of a result that an earlier run has printed, by their hashes. That spares sorting
//! and spelling them, and runs on all workers.

use super::gathered::RowBuffer;
use super::{Cell, Kind, Value, decode_integer};
use crate::comm::Communicator;
use crate::dictionary::{Dictionary, Partition, TermId, hash};
use crate::{Float, distinct};

/// The hash of a row, and that of the key that decides which worker has it.
#[derive(Clone, Copy)]
pub struct Fingerprint {
    key: u64,
    row: u64,
}

#[inline]
fn fold(cells: impl Iterator<Item = u64>) -> u64 {
    cells.fold(0, |sum, cell| hash(bytemuck::bytes_of(&[sum, cell])))
}

impl Fingerprint {
    #[inline]
    pub(super) fn of(values: &[Value<'_>], key: usize) -> Self {
        let mut this = Self { key: 0, row: 0 };
        this.row = fold(values.iter().enumerate().map(|(column, value)| {
            let cell = match *value {
                Value::Integer(number) => number.encode(),
                Value::Float(number) => Float::from(number).encode(),
                other => hash(other.text().as_bytes()),
            };
            this.key = if column == key { cell } else { this.key };
            cell
        }));
        this
    }
}

/// See [`Sink::leave_out`](super::reading::Sink::leave_out).
pub(super) async fn leave_out(
    comm: &Communicator,
    (terms, partition): (&Dictionary, Partition),
    kinds: &[Kind],
    buffer: &mut RowBuffer,
    printed: &[Fingerprint],
) -> Vec<bool> {
    buffer.cancel();
    let cells = buffer.take();
    let rows = || cells.chunks_exact(kinds.len() + 1);
    let term = |cell: u64| TermId::from_bits(cell as u32);
    let is_foreign = |id: &TermId| *id != TermId::NONE && !partition.owns(*id);
    let ids = rows()
        .flat_map(|row| row.iter().zip(kinds).filter(|it| it.1.is_term()).map(|it| term(*it.0)));
    let foreign = distinct(ids.filter(is_foreign).collect());
    let hashes = comm.ask(&foreign, |&id| partition.owner(id), |id| hash(&terms.text(id))).await;
    let hashed = |(&cell, kind): (&u64, &Kind)| match kind {
        Kind::Term if term(cell) == TermId::NONE => hash(b""),
        Kind::Term if partition.owns(term(cell)) => hash(&terms.text(term(cell))),
        Kind::Term => hashes[foreign.partition_point(|&id| id < term(cell))],
        Kind::Word(words) => hash(words[cell as usize].as_bytes()),
        _ => cell,
    };
    let mut own =
        Vec::from_iter(rows().map(|row| fold(row.iter().zip(kinds).map(hashed))).zip(0..));
    own.sort_unstable_by_key(|it: &(u64, u32)| it.0);

    let mut counts = Vec::from_iter(rows().map(|row| decode_integer(row[kinds.len()])));
    let answer = |questions: Vec<u64>| {
        let mut found = vec![false; questions.len()];
        let mut questions = Vec::from_iter(questions.into_iter().zip(0u32..));
        questions.sort_unstable_by_key(|it| it.0);
        let mut own = own.iter().peekable();
        for (wanted, place) in questions {
            while own
                .next_if(|it| it.0 < wanted || (it.0 == wanted && counts[it.1 as usize] <= 0))
                .is_some()
            {}
            if let Some(&&(_, row)) = own.peek().filter(|it| it.0 == wanted) {
                counts[row as usize] -= 1;
                found[place as usize] = true;
            }
        }
        found
    };
    let mut outgoing = comm.lists_for(printed.len());
    printed.iter().for_each(|it| outgoing[partition.owner_of(it.key)].push(it.row));
    let answers = comm.shuffle(outgoing).await.into_iter().map(answer).collect();
    let mut answers =
        Vec::from_iter(comm.all_to_all::<Vec<bool>>(answers).await.into_iter().map(Vec::into_iter));

    let left = rows().zip(counts).filter(|(_, count)| *count != 0);
    buffer.add(&Vec::from_iter(
        left.flat_map(|(row, count)| row[..kinds.len()].iter().copied().chain([count.encode()])),
    ));
    printed.iter().map(|it| answers[partition.owner_of(it.key)].next() == Some(true)).collect()
}
