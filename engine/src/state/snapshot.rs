//! The whole graph, in a file for each worker.
//!
//! As many workers as wrote it take their files as they are. Any other number give the terms new ids.

use std::io;

use super::folder::Folder;
use super::sections::{Listed, Reader, Writer, damage, total};
use crate::index::{Requests, Rows, Triple, Triples};
use crate::terms::{Partition, TermId, Terms, TextList};
use crate::{Driver, Error};

/// Triples that get their new ids in one exchange.
const ROUND: usize = 1 << 19;

/// By local number, each term's text and the row of its triples. A number not in use has neither.
struct Part {
    texts: TextList,
    rows: Rows<u64>,
}

/// `used` says which of this worker's terms any triple has.
pub fn write(writer: &mut Writer, driver: &Driver, used: &[bool]) -> io::Result<()> {
    let (terms, kept) = (driver.shared.terms.borrow(), driver.base.triples.borrow());
    let text = |local: usize| if used[local] { terms.text_at(local) } else { &[] };
    let lengths: Vec<u32> = (0..used.len()).map(|local| text(local).len() as u32).collect();
    writer.section(&lengths)?;
    writer.start::<u8>(total(&lengths))?;
    (0..used.len()).try_for_each(|local| writer.put(text(local)))?;

    let hidden = |local| driver.sieve.as_ref().map_or(&[][..], |sieve| sieve.hidden.entries(local));
    let length = |local| (kept.entries(local).len() + hidden(local).len()) as u32;
    let lengths: Vec<u32> = (0..used.len()).map(length).collect();
    writer.section(&lengths)?;
    writer.start::<u64>(total(&lengths))?;
    (0..used.len()).try_for_each(|local| match (kept.entries(local), hidden(local)) {
        (row, []) | ([], row) => writer.put(row),
        (kept, hidden) => writer.put(&crate::distinct([kept, hidden].concat())),
    })
}

fn read(reader: &mut Reader<'_>) -> io::Result<Part> {
    let (texts, (lengths, entries)) = (reader.texts()?, reader.rows()?);
    match lengths.len() == texts.len() {
        true => Ok(Part { texts, rows: Rows::packed(&lengths, entries) }),
        false => Err(damage("its rows do not add up")),
    }
}

/// Gives an empty driver the graph of `files`, at once or as staged triples.
pub fn restore(folder: &Folder, files: &[Listed], driver: &mut Driver) -> Result<(), Error> {
    let (link, partition) = (driver.link.clone(), driver.shared.partition);
    let own = files.iter().skip(partition.index()).step_by(link.mesh().peers());
    let parts: Result<Vec<_>, _> = own.map(|file| Ok(folder.read(file, read)?.0)).collect();
    let mut parts = link.agree(parts)?;
    if files.len() != link.mesh().peers() {
        renumber(parts, files.len(), driver);
    } else if let Some(Part { texts, rows }) = parts.pop() {
        let (terms, mut triples) =
            (Terms::of(partition, &texts), Triples::of_rows(partition, rows));
        if let Some(sieve) = &mut driver.sieve {
            link.wait(sieve.look_up(link.mesh(), &terms));
            sieve.hidden = triples.split_off(|predicate| sieve.hides(predicate));
        }
        driver.shared.terms.replace(terms);
        driver.base.triples.replace(triples);
    }
    Ok(())
}

/// This worker has read every so-manyth of `count` parts, and answers for their old ids.
fn renumber(parts: Vec<Part>, count: usize, driver: &mut Driver) {
    let link = driver.link.clone();
    let (mesh, peers) = (link.mesh(), link.mesh().peers());
    let (old, none) = (Partition::new(0, count.max(1)), TextList::default());
    let mut tables: Vec<Vec<TermId>> = Vec::new();
    for round in 0..count.div_ceil(peers) {
        let texts = parts.get(round).map_or(&none, |part| &part.texts);
        let used = texts.iter().filter(|text| !text.is_empty()).collect();
        let mut ids = link.wait(driver.shared.terms.borrow_mut().resolve(mesh, &used)).into_iter();
        let id = |text: &[u8]| (!text.is_empty()).then(|| ids.next()).flatten();
        tables.push(texts.iter().map(id).map(|id| id.unwrap_or(TermId::NONE)).collect());
    }
    let mut triples = parts.iter().zip(&tables).flat_map(|(part, table)| {
        table.iter().enumerate().flat_map(|(local, &subject)| {
            part.rows.row(local).iter().map(move |&entry| Triple::from_entry(subject, entry))
        })
    });
    loop {
        let round: Vec<Triple> = triples.by_ref().take(ROUND).collect();
        let ids: Vec<TermId> = round.iter().flat_map(|t| [t.predicate, t.object]).collect();
        let answer = |id| match id {
            TermId::NONE => id,
            _ => tables[old.owner(id) / peers][old.local(id)],
        };
        let ids = link.wait(mesh.ask(&ids, |&id| old.owner(id) % peers, answer));
        let mut outgoing: Vec<Requests> = mesh.outboxes();
        for (triple, &[predicate, object]) in round.iter().zip(ids.as_chunks().0) {
            let list = &mut outgoing[driver.shared.partition.owner(triple.subject)];
            list.triples.0.push(Triple { predicate, object, ..*triple });
        }
        driver.send(None, outgoing);
        if !link.wait(mesh.any(round.len() == ROUND)) {
            return;
        }
    }
}
