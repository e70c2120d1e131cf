//! Selects the entities for which features are computed.

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::{RDF_TYPE, bracketed, is_node};
use tripletide_engine::operator::{self, Changes, GraphIndex, TripleIndex};
use tripletide_engine::options::{self, FileOr, NameList};
use tripletide_engine::{Collection, Graph};
use tripletide_query::{Plan, Query, QueryError, tokens};

use crate::bag::to_owners;

const SUBCLASS_OF: &str = "http://www.w3.org/2000/01/rdf-schema#subClassOf";

/// The options that select the entities. By default, every subject is an entity.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[command(next_help_heading = "Entities [default: all subjects]")]
#[non_exhaustive]
pub struct Entities {
    /// The instances of this class and of its subclasses; repeatable
    #[arg(long = "type", value_name = "IRI")]
    #[serde(rename = "type", deserialize_with = "options::texts")]
    pub types: Vec<String>,
    /// Leave out the instances of subclasses
    #[arg(long)]
    pub no_subclasses: bool,
    /// Those in the first column of FILE
    #[arg(long = "entities", value_name = "FILE")]
    #[serde(rename = "entities")]
    pub list: Option<FileOr<NameList>>,
    /// The values of ?entity, or else of the first variable, in a SPARQL pattern
    #[arg(long = "where", value_name = "PATTERN")]
    #[serde(rename = "where")]
    pub pattern: Option<String>,
}

impl Default for Entities {
    fn default() -> Self {
        options::defaults()
    }
}

impl Entities {
    /// Validates the options.
    pub fn check(&self) -> Result<(), String> {
        options::check_exclusive(&[
            ("--type", !self.types.is_empty()),
            ("--entities", self.list.is_some()),
            ("--where", self.pattern.is_some()),
        ])?;
        match &self.pattern {
            Some(pattern) => {
                check_pattern(pattern).map_err(|problem| format!("--where: {problem}"))
            }
            None => Ok(()),
        }
    }
}

/// Wraps `pattern` in a SELECT DISTINCT that binds `?seed` to the values of `?entity`, or of the
/// first variable if there is no `?entity`.
fn select(pattern: &str) -> String {
    let variables = || {
        tokens(pattern)
            .filter_map(|(_, token)| token.strip_prefix(['?', '$']))
            .filter(|name| !name.is_empty())
    };
    let entity = match variables().find(|name| *name == "entity").or(variables().next()) {
        None | Some("seed") => "?seed".into(),
        Some(name) if variables().any(|other| other == "seed") => {
            return format!(
                "SELECT (?{name} AS ?seed) WHERE {{ SELECT DISTINCT ?{name} WHERE {{\n{pattern}\n}} }}"
            );
        }
        Some(name) => format!("(?{name} AS ?seed)"),
    };
    format!("SELECT DISTINCT {entity} WHERE {{\n{pattern}\n}}")
}

/// Checks that the pattern of `--where` parses and has a variable.
fn check_pattern(pattern: &str) -> Result<(), String> {
    let placed = |error: QueryError| {
        format!(
            "line {}, column {}: {}",
            error.line.saturating_sub(1).max(1),
            error.column,
            error.message
        )
    };
    Query::new(&select(pattern)).map_err(placed)?;
    if tokens(pattern).any(|(_, token)| token.len() > 1 && token.starts_with(['?', '$'])) {
        Ok(())
    } else {
        Err("it has no variable; write one such as '?entity a dbo:Film'".into())
    }
}

/// A planned selection of entities, ready to be attached to a dataflow.
pub struct Chosen {
    plan: Option<Plan>,
    /// Whether the plan may produce terms that are not in the graph, through VALUES or AS.
    may_invent: bool,
    /// Explicit lists of entities: the option that gave each list, the names, and their ids.
    lists: Vec<(&'static str, Vec<String>, Vec<TermId>)>,
    /// The PREFIX declarations, and the subquery that binds the entities to `?seed`.
    pub(crate) sparql: [String; 2],
}

impl Entities {
    /// Whether any option that selects entities is set.
    pub fn is_given(&self) -> bool {
        !self.types.is_empty() || self.list.is_some() || self.pattern.is_some()
    }

    /// Plans the selection for the `loaded` graph.
    pub fn plan(&self, loaded: &LoadedGraph) -> Result<Chosen, String> {
        let full = |name: &String| loaded.triple_index.full_name(name);
        let iris = |names: &[String]| {
            names
                .iter()
                .map(full)
                .filter(|name| !name.starts_with("_:"))
                .map(|name| bracketed(&name))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let listed = self.list.as_ref().map(|list| list.content("--entities")).transpose()?;
        let query = match (&self.pattern, &self.types[..]) {
            (Some(pattern), _) => select(pattern),
            (None, []) if let Some(NameList(listed)) = listed => {
                let listed: Vec<_> =
                    listed.iter().filter(|it| is_node(&full(it))).cloned().collect();
                select(&format!("VALUES ?seed {{ {} }}", iris(&listed)))
            }
            (None, []) => select("?seed ?predicate ?object"),
            (None, classes) if !self.no_subclasses => {
                let below =
                    |class| format!("{{ ?class <{SUBCLASS_OF}>* {} }}", bracketed(&full(class)));
                select(&format!(
                    "?seed a ?class {}",
                    Vec::from_iter(classes.iter().map(below)).join(" UNION ")
                ))
            }
            (None, [class]) => select(&format!("?seed a {}", bracketed(&full(class)))),
            (None, classes) => {
                select(&format!("?seed a ?class VALUES ?class {{ {} }}", iris(classes)))
            }
        };
        let is_used = |(name, _): &(String, String)| {
            tokens(&query).any(|(_, token)| {
                token.strip_prefix(&**name).is_some_and(|rest| rest.starts_with(':'))
            })
        };
        let prologue = loaded
            .prefixes()
            .filter(|_| self.pattern.is_some())
            .filter(is_used)
            .map(|(name, iri)| format!("PREFIX {name}: {}\n", bracketed(&iri)))
            .collect();
        let mut chosen = Chosen { sparql: [prologue, query], ..Chosen::none() };
        if let Some(NameList(listed)) = listed {
            if listed.is_empty() {
                return Err("--entities has no entity; name at least one".into());
            }
            return Ok(chosen.and(loaded, "--entities", listed));
        }
        let invents = |word: &str| ["VALUES", "AS"].contains(&&*word.to_ascii_uppercase());
        chosen.may_invent = self.pattern.iter().flat_map(|it| tokens(it)).any(|it| invents(it.1));
        let unknown = |_| {
            format!(
                "--type {}: give the full IRI of a class, or a name with a prefix that is declared",
                self.types.join(" ")
            )
        };
        chosen.plan = Some(Query::new(&chosen.sparql[1]).map_err(unknown)?.plan(loaded)?);
        if self.types.len() > 1 {
            warn_of_empty_classes(loaded, &self.types.iter().map(full).collect::<Vec<_>>());
        }
        Ok(chosen)
    }
}

/// Warns about each of `classes` that has no instance and no subclass, unless none of them has one.
fn warn_of_empty_classes(loaded: &LoadedGraph, classes: &[String]) {
    let ids = loaded.constants(classes.iter().map(|name| &**name).chain([RDF_TYPE, SUBCLASS_OF]));
    let triples = loaded.triple_index.triples();

    let mut unseen: HashSet<TermId> = ids.iter().copied().collect();
    for triple in triples.iter().filter(|triple| ids[classes.len()..].contains(&triple.predicate)) {
        unseen.remove(&triple.object);
    }
    let unseen = loaded.context.all_gather(Vec::from_iter(unseen));
    let is_empty = |(_, id): &(_, &TermId)| unseen.iter().all(|list| list.contains(id));
    let empty: Vec<_> = classes.iter().zip(&ids).filter(is_empty).collect();
    for (class, _) in empty.iter().filter(|_| empty.len() < classes.len()) {
        loaded.triple_index.warn(format!(
            "--type: the inputs have no instance of {class}; check its spelling, unless a change adds one"
        ));
    }
}

impl Chosen {
    /// An empty selection.
    pub fn none() -> Self {
        Self { plan: None, may_invent: false, lists: Vec::new(), sparql: Default::default() }
    }

    /// Adds the entities in `names`, which came from `option`. A name counts only while it is a
    /// vertex, and the user is warned about names that are not.
    #[must_use]
    pub fn and(mut self, loaded: &LoadedGraph, option: &'static str, names: &[String]) -> Self {
        let names: Vec<String> =
            names.iter().map(|name| loaded.triple_index.full_name(name)).collect();
        let ids = loaded.constants(names.iter().map(|name| &**name));
        self.lists.push((option, names, ids));
        self
    }

    /// The distinct union of the selected entities and `more`. Each entity is on the worker that
    /// owns it.
    pub fn entities<'s>(
        &self,
        graph: &Graph<'s>,
        more: Collection<'s, TermId>,
    ) -> Collection<'s, TermId> {
        let triple_index = TripleIndex::of(graph);
        let mut listed = HashMap::new();
        for (option, names, ids) in &self.lists {
            graph.expect_vertices(option, names.iter().cloned());
            listed.extend(
                ids.iter().filter(|&&id| triple_index.partition().owns(id)).map(|&id| (id, false)),
            );
        }
        let may_invent = self.may_invent;
        let index = (may_invent || !self.lists.is_empty()).then(|| GraphIndex::of(graph));
        let found = self
            .plan
            .iter()
            .fold(more, |more, plan| more.concat(plan.rows(graph).map(|row| row[0])));
        let mut counts = HashMap::<TermId, isize>::new();
        let mut is_first = self.plan.is_some();
        operator::after(graph, found, "Entities", async move |comm, mut changes| {
            if let Some(csr) = index.as_ref().map(GraphIndex::csr) {
                let appeared =
                    csr.appeared().iter().map(|&local_id| csr.local_ids().term(local_id));
                let touched = if csr.rebuilt() {
                    listed.keys().copied().collect()
                } else {
                    appeared.chain(csr.vanished().iter().copied()).collect::<Vec<_>>()
                };
                for entity in touched {
                    let is_there = csr.local_ids().has_vertex(entity);
                    let was_there = listed
                        .get_mut(&entity)
                        .map_or(is_there, |known| std::mem::replace(known, is_there));
                    changes.push((entity, isize::from(is_there) - isize::from(was_there)));
                }
            }
            let nodes = changes
                .into_iter()
                .filter(|(term, _)| !term.is_literal())
                .map(|(term, diff)| ((term, ()), diff));
            let step = |((entity, ()), diff): ((TermId, ()), isize)| {
                let step = tripletide_engine::recount_distinct(&mut counts, entity, diff);
                (step != 0).then_some((entity, step))
            };
            let changes: Vec<_> = to_owners(comm, triple_index.partition(), nodes.collect())
                .await
                .into_iter()
                .filter_map(step)
                .collect();
            if std::mem::take(&mut is_first) && !comm.any(!changes.is_empty()).await {
                triple_index.warn(
                    "the inputs have no entity of the kind that is chosen; check --type or --where, unless a change adds them"
                        .into(),
                );
            }
            if let Some(index) = index.as_ref().filter(|_| may_invent) {
                warn_of_non_vertices(comm, index, &changes).await;
            }
            changes
        })
    }
}

/// Warns about the first newly selected entity, by name, that is not a vertex of the graph.
async fn warn_of_non_vertices(comm: &Communicator, index: &GraphIndex, changes: &Changes<TermId>) {
    let is_stranger =
        |change: &&(TermId, isize)| change.1 > 0 && !index.csr().local_ids().has_vertex(change.0);
    let name = |change: &(TermId, isize)| {
        String::from_utf8_lossy(&index.dictionary().text(change.0)).into_owned()
    };
    let own = changes.iter().filter(is_stranger).map(name).min();
    if let Some(first) = comm.all_gather(own).await.into_iter().flatten().min() {
        index.warn(format!("--where: {first} is not a vertex of the graph, so nothing is known of it; check its spelling"));
    }
}
