//! Extra data for reports: distributions of degrees and component sizes, communities, and the surrounding
//! edges of a few vertices.

use differential_dataflow::operators::CountTotal;
use hashbrown::HashMap;
use tripletide_engine::Graph;
use tripletide_engine::comm::Communicator;

use tripletide_engine::dictionary::{self, TermId};
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::sink::Table;

use crate::{Communities, Components, Degree};

/// How many vertices have each total degree.
pub fn degree_distribution<'s>(graph: &Graph<'s>) -> Table<'s> {
    let undirected = graph.options().undirected;
    let degrees = Degree::default().degrees(graph);
    let ends = degrees
        .map(move |(_, (entering, leaving))| if undirected { leaving } else { entering + leaving });
    Table::new(["degree", "vertices"], ends.count_total())
}

/// How many components have each size.
pub fn component_sizes<'s>(graph: &Graph<'s>) -> Table<'s> {
    let sizes = Components::default().components(graph).map(|(_, first)| first).count_total();
    Table::new(["size", "components"], sizes.map(|(_, size)| size).count_total())
}

/// Each vertex with its community and the size 0, and the first member of each community again with the size of that.
pub fn community_members<'s>(graph: &Graph<'s>) -> Table<'s> {
    let members = Communities::default().communities(graph);
    let sizes = members
        .clone()
        .map(|(_, first)| first)
        .count_total()
        .map(|(first, size)| (first, first, size));
    Table::new(
        ["vertex", "community", "size"],
        members.map(|(vertex, first)| (vertex, first, 0)).concat(sizes),
    )
}

/// Up to `most` triples whose subject is `name`, and as many whose object it is. All workers must pass the same name.
pub async fn triples_at(
    comm: &Communicator,
    graph: &TripleIndex,
    name: &str,
    most: usize,
) -> [Vec<[String; 3]>; 2] {
    graph.build_lookup();
    let terms = graph.dictionary();
    let triples = graph.triples();
    let term = terms.find_all(comm, [name]).await[0];
    let lookup = triples.lookup().expect("it has been built");
    let own = term.filter(|&term| graph.partition().owns(term));
    let leaving = Vec::from_iter(own.into_iter().flat_map(|term| triples.of(term)).take(most));
    let entering =
        Vec::from_iter(term.into_iter().flat_map(|term| lookup.with_object(term, None)).take(most));
    let mut found = [Vec::new(), Vec::new()];
    for (side, own) in found.iter_mut().zip([leaving, entering]) {
        let ids = Vec::from_iter(own.iter().flat_map(|it| [it.subject, it.predicate, it.object]));
        let texts = Vec::from_iter(terms.fetch(comm, &ids).await.strings().map(String::from));
        *side = comm.all_gather(texts.as_chunks().0.to_vec()).await.concat();
        side.sort_unstable();
        side.truncate(most);
    }
    found
}

/// A sample of the edges at `names`, each as subject, predicate and object.
///
/// The sample has one edge for each ordered pair of `names` that is connected. It also has each
/// name's edges to up to `others` other neighbours, chosen by a hash of the neighbour's text. All
/// workers must pass the same names.
pub async fn surroundings(
    comm: &Communicator,
    graph: &TripleIndex,
    names: &[String],
    others: usize,
) -> Vec<[String; 3]> {
    let terms = graph.dictionary();
    let triples = graph.triples();
    let partition = graph.partition();
    let ids = terms.find_all(comm, names.iter().map(String::as_str)).await;
    let centres: HashMap<TermId, u64> =
        ids.into_iter().zip(0..).filter_map(|(id, n)| Some((id?, n))).collect();
    let mut inner = Vec::new();
    let mut outer = Vec::new();
    for triple in triples.iter() {
        match [triple.subject, triple.object].map(|end| centres.get(&end).copied()) {
            [Some(_), Some(_)] => inner.push(triple),
            [Some(centre), None] if !triple.object.is_literal() => {
                outer.push((centre, triple.object, triple))
            }
            [None, Some(centre)] => outer.push((centre, triple.subject, triple)),
            _ => {}
        }
    }
    let outer = comm.route(outer, |(_, far, _)| partition.owner(*far)).await;
    // Every centre uses the same hash, which favours shared neighbours. Blank nodes come last.
    let draw = |text: &[u8]| dictionary::hash(text) >> 1 | u64::from(text.starts_with(b"_:")) << 63;
    let mut outer: Vec<_> = outer
        .into_iter()
        .map(|(centre, far, triple)| (centre, draw(&terms.text(far)), triple))
        .collect();
    outer.sort_unstable();
    let best = |list: &[(u64, u64, _)]| {
        let by_centre = list.chunk_by(|a, b| a.0 == b.0);
        by_centre
            .flat_map(|edges| edges.chunk_by(|a, b| a.1 == b.1).take(others))
            .flatten()
            .copied()
            .collect::<Vec<_>>()
    };
    let mut outer = comm.all_gather(best(&outer)).await.concat();
    outer.sort_unstable();
    let chosen = comm
        .all_gather(inner)
        .await
        .concat()
        .into_iter()
        .chain(best(&outer).into_iter().map(|(_, _, triple)| triple));
    let ids: Vec<TermId> =
        chosen.flat_map(|triple| [triple.subject, triple.predicate, triple.object]).collect();
    let texts = terms.fetch(comm, &ids).await;
    let text = |index| String::from_utf8_lossy(texts.get(index)).into_owned();
    let mut edges: Vec<[String; 3]> =
        (0..ids.len()).step_by(3).map(|at| [at, at + 1, at + 2].map(text)).collect();
    edges.sort_unstable_by(|a, b| (&a[0], &a[2], &a[1]).cmp(&(&b[0], &b[2], &b[1])));
    edges.dedup_by(|a, b| a[0] == b[0] && a[2] == b[2]);
    edges
}
