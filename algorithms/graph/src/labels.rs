//! The label of a vertex: the best of the literals that it has for a [label predicate](PREDICATES).
//!
//! English and untagged literals come first, then the order of the predicates decides, and then the
//! text. A change costs the triples of the subjects whose labels it touches.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::printed::Literal;
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::operator::{self, TripleIndex};
use tripletide_engine::{Collection, Graph, distinct};

/// The label predicates, in order of preference.
pub const PREDICATES: [&str; 8] = [
    "http://www.w3.org/2004/02/skos/core#prefLabel",
    "http://www.w3.org/2000/01/rdf-schema#label",
    "http://xmlns.com/foaf/0.1/name",
    "http://schema.org/name",
    "https://schema.org/name",
    "http://purl.org/dc/terms/title",
    "http://purl.org/dc/elements/1.1/title",
    "http://www.geonames.org/ontology#name",
];

/// Each vertex that has a label, on the worker that owns it, with a term whose text is that label.
pub fn labels<'s>(graph: &Graph<'s>) -> Collection<'s, (TermId, TermId)> {
    let index = TripleIndex::of(graph);
    let computed = Computed::new(&index);
    let mut shown = HashMap::<TermId, TermId>::new();
    operator::each_epoch(graph, "Labels", async move |comm| {
        let predicates = index.dictionary().find_all(comm, PREDICATES).await;
        let mut subjects = Vec::new();
        index.triples().for_each_change(|triple, _| {
            if predicates.contains(&Some(triple.predicate)) {
                subjects.push(triple.subject);
            }
        });
        let subjects = distinct(subjects);
        let best = best_labels(comm, &index, &predicates, &subjects).await;
        let texts: TextList = best.iter().flatten().map(String::as_bytes).collect();
        let mut ids = computed.ids(comm, &texts).await.into_iter();
        let mut changes = Vec::new();
        for (subject, label) in subjects.into_iter().zip(best) {
            let new = label.and_then(|_| ids.next());
            let old = match new {
                Some(new) => shown.insert(subject, new),
                None => shown.remove(&subject),
            };
            for (label, diff) in [(old, -1), (new, 1)].into_iter().filter(|_| old != new) {
                if let Some(label) = label {
                    computed.count(label, diff);
                    changes.push(((subject, label), diff));
                }
            }
        }
        changes
    })
}

/// The label of each of `names` that has one. All workers must pass the same names.
pub async fn labels_of(
    comm: &Communicator,
    index: &TripleIndex,
    names: &[String],
) -> HashMap<String, String> {
    let predicates = index.dictionary().find_all(comm, PREDICATES).await;
    let own = names
        .iter()
        .filter_map(|name| Some((name.clone(), index.dictionary().find(name.as_bytes())?)));
    let (names, subjects): (Vec<_>, Vec<_>) = own.unzip();
    let best = best_labels(comm, index, &predicates, &subjects).await;
    let found = names.into_iter().zip(best).filter_map(|(name, label)| Some((name, label?)));
    comm.all_gather(Vec::from_iter(found)).await.into_iter().flatten().collect()
}

/// The label of each of this worker's `subjects`, as text on one line.
async fn best_labels(
    comm: &Communicator,
    index: &TripleIndex,
    predicates: &[Option<TermId>],
    subjects: &[TermId],
) -> Vec<Option<String>> {
    let mut candidates = Vec::new();
    let mut objects = Vec::new();
    for (place, &subject) in subjects.iter().enumerate() {
        for triple in index.triples().of(subject).filter(|triple| triple.object.is_literal()) {
            if let Some(rank) = predicates.iter().position(|id| *id == Some(triple.predicate)) {
                candidates.push((place, rank));
                objects.push(triple.object);
            }
        }
    }
    let texts = index.dictionary().fetch(comm, &objects).await;
    let mut best = vec![None; subjects.len()];
    for ((place, rank), text) in candidates.into_iter().zip(texts.strings()) {
        let Some(literal) = Literal::of(text).filter(|it| !it.value.trim().is_empty()) else {
            continue;
        };
        let is_foreign = !matches!(literal.language.split('-').next(), Some("" | "en"));
        let candidate = Some((is_foreign, rank, literal.value));
        if best[place].is_none() || candidate < best[place] {
            best[place] = candidate;
        }
    }
    let on_one_line = |text: &str| text.replace('\r', "").replace(char::is_control, " ");
    best.into_iter().map(|label| label.map(|(.., text)| on_one_line(&text))).collect()
}
