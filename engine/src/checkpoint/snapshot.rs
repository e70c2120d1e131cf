//! The snapshot: the whole graph, with one file per worker.
//!
//! A run with the same number of workers loads the files as they are. Any other run assigns new ids
//! to the terms.

use std::io;

use bytemuck::Pod;

use super::sections::{Reader, Writer, damage, total};
use crate::Driver;
use crate::dictionary::{Dictionary, Partition, Place, Store, TermId};
use crate::graph::{GraphId, Graphs, Quad, Requests, Rows, Triple, Triples};

/// The number of quads that are renumbered in one exchange.
const ROUND: usize = 1 << 19;

/// The contents of one snapshot file: each term's text, triples and quads, indexed by ordinal. They
/// are empty for an unused ordinal.
pub struct SnapshotSections {
    store: Store,
    tags: Vec<u32>,
    rows: Rows<u64>,
    graphs: Graphs,
}

/// Writes this worker's snapshot file. `used` marks, by ordinal, the terms that occur in any quad.
pub fn write(
    writer: &mut Writer,
    terms: &Dictionary,
    all: &Triples,
    used: &[bool],
) -> io::Result<()> {
    super::terms::write(writer, terms, used)?;
    write_rows(writer, used.len(), |ordinal| all.entries(ordinal))?;
    if all.graphs().rows.items() > 0 {
        write_rows(writer, used.len(), |ordinal| all.graphs().rows.row(ordinal))?;
    }
    Ok(())
}

fn write_rows<'a, T: Pod>(
    writer: &mut Writer,
    count: usize,
    row: impl Fn(usize) -> &'a [T],
) -> io::Result<()> {
    let lengths: Vec<u32> = (0..count).map(|ordinal| row(ordinal).len() as u32).collect();
    writer.section(&lengths)?;
    writer.start::<T>(total(&lengths))?;
    (0..count).try_for_each(|ordinal| writer.put(row(ordinal)))
}

pub fn read(
    reader: &mut Reader<'_>,
    implied: GraphId,
    has_packed_terms: bool,
) -> io::Result<SnapshotSections> {
    let (store, tags) = if has_packed_terms {
        super::terms::read(reader)
    } else {
        super::terms::read_whole(reader)
    }?;
    let (lengths, entries) = reader.rows()?;
    if lengths.len() != tags.len() {
        return Err(damage("its rows do not add up"));
    }
    let mut graphs = Graphs { implied, ..Graphs::default() };
    if reader.left() > 0 {
        let (lengths, members) = reader.rows()?;
        graphs.rows = Rows::packed(&lengths, members);
    }
    Ok(SnapshotSections { store, tags, rows: Rows::packed(&lengths, entries), graphs })
}

/// Loads a snapshot of `count` files into an empty driver. `parts` are the files that this worker
/// has read.
pub fn restore(
    mut parts: Vec<SnapshotSections>,
    count: usize,
    implied: GraphId,
    driver: &mut Driver,
) {
    let context = driver.context.clone();
    let partition = driver.shared.partition;
    let fits = count == context.comm().peers();
    let SnapshotSections { store, tags, rows, graphs } =
        parts.pop_if(|_| fits).unwrap_or_else(|| SnapshotSections {
            store: Store::default(),
            tags: Vec::new(),
            rows: Rows::default(),
            graphs: Graphs { implied, ..Graphs::default() },
        });
    let terms = Dictionary::of(partition, store, &tags);
    drop(tags);
    let mut triples = Triples::of_rows(partition, rows, graphs);
    if let Some(filtered_store) = &mut driver.filtered_store {
        context.wait(filtered_store.filter.look_up(context.comm(), &terms));
        filtered_store.all = triples;
        triples = filtered_store.all.filtered(filtered_store.filter.test());
    }
    driver.shared.terms.replace(terms);
    driver.base.triples.replace(triples);
    if !fits {
        renumber(parts, count, driver);
    }
    driver.apply_staged();
}

/// Stages the quads of `parts` under new term ids. The `count` files are assigned to workers
/// round-robin, and each worker translates the old ids of the files that it read.
fn renumber(parts: Vec<SnapshotSections>, count: usize, driver: &mut Driver) {
    let context = driver.context.clone();
    let comm = context.comm();
    let peers = context.comm().peers();
    let old = Partition::new(0, count.max(1));
    let none = Store::default();
    let mut tables: Vec<Vec<TermId>> = Vec::new();
    for round in 0..count.div_ceil(peers) {
        let store = parts.get(round).map_or(&none, |part| &part.store);
        let used = store.to_list();
        let mut ids =
            context.wait(driver.shared.terms.borrow_mut().resolve(comm, &used)).into_iter();
        let id = |place: &Place| (*place != Place::FREE).then(|| ids.next()).flatten();
        tables.push(store.places().iter().map(id).map(|id| id.unwrap_or(TermId::NONE)).collect());
    }
    let mut quads = parts.iter().zip(&tables).flat_map(|(part, table)| {
        table.iter().enumerate().flat_map(move |(ordinal, &subject)| {
            part.rows.row(ordinal).iter().flat_map(move |&entry| {
                part.graphs
                    .of(ordinal, entry)
                    .map(move |it| (Triple::from_entry(subject, entry), it))
            })
        })
    });
    loop {
        let round: Vec<Quad> = quads.by_ref().take(ROUND).collect();
        let ids = round
            .iter()
            .flat_map(|(t, graph)| [t.predicate, t.object].into_iter().chain(graph.term()));
        let answer = |id| match id {
            TermId::NONE => id,
            _ => tables[old.owner(id) / peers][old.ordinal(id)],
        };
        let ids = context.wait(comm.ask(&Vec::from_iter(ids), |&id| old.owner(id) % peers, answer));
        let mut ids = ids.into_iter();
        let mut next = || ids.next().expect("each id has an answer");
        let mut outgoing: Vec<Requests> = comm.outboxes();
        for &(triple, graph) in &round {
            let triple = Triple { predicate: next(), object: next(), ..triple };
            let graph = graph.term().map_or(graph, |_| GraphId::of(next()));
            outgoing[driver.shared.partition.owner(triple.subject)].push((triple, graph), false);
        }
        driver.send(None, outgoing);
        if !context.wait(comm.any(round.len() == ROUND)) {
            return;
        }
    }
}
