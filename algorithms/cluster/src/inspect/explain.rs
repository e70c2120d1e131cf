//! Explains why two entities are in the same cluster or in different ones.
//!
//! No history is kept. Both passes are rerun on just the two clusters, which reproduces the
//! decisions of the full run.

use std::sync::Arc;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, order};
use tripletide_engine::sink::Kind;

use super::PartitionedTable;
use super::findings::{Explanation, Member};
use crate::grouping::{Decision, Partitioning, Pass, PassContext, Region};
use crate::state::State;

const COLUMNS: [&str; 5] = ["phase", "first", "second", "score", "finding"];

pub async fn explain(
    state: &State,
    comm: &Communicator,
    names: [&str; 2],
) -> Result<PartitionedTable, String> {
    let peers = state.peers(comm);
    let grouping = &state.grouping;
    let matching = &state.matching;
    let names = names.map(|name| state.graph.full_name(name));
    let own: Vec<_> =
        names.iter().filter_map(|name| state.graph.dictionary().find(name.as_bytes())).collect();
    let entities = grouping.clusters.widen(peers, &mut Region::new(), &own).await;
    let spelled = super::spelled(state, comm, &entities).await;
    let member = |&entity| {
        Some(Member {
            name: state.name(entity),
            record: Arc::clone(matching.records.get(entity)?),
            spelled: spelled.get(&entity)?.values.clone(),
            edges: matching.edges.of(entity).to_vec(),
            component: grouping.components.place(entity).0,
            part: grouping.parts.get(&entity).copied(),
            cluster: grouping.clusters.place(entity).0,
        })
    };
    let mut members =
        comm.all_gather(entities.iter().filter_map(member).collect::<Vec<_>>()).await.concat();
    members.sort_by(|a, b| order::compare(a.name.as_bytes(), b.name.as_bytes()));
    let find = |name: &String| {
        members.iter().find(|member| member.name == *name).ok_or_else(|| {
            format!(
                "--explain: {name} is not an entity; spell it as `tripletide cluster` prints it"
            )
        })
    };
    let a = find(&names[0])?;
    let b = find(&names[1])?;
    let links = replay(state, comm, Pass::Links, &grouping.components, &entities).await;
    let merges = replay(state, comm, Pass::Merge, &grouping.clusters, &entities).await;

    let mut case = Explanation::new(state.config(), &members);
    case.compare(a, b);
    case.links(&links);
    case.decomposition();
    case.merges(&merges);
    case.conclude(a, b);
    let mut sheet = PartitionedTable::new(Kind::Integer, COLUMNS.map(|name| (name, Kind::Text)));
    for (place, cells) in (0..).zip(case.rows).filter(|_| comm.index() == 0) {
        sheet.rows.integer(place);
        for cell in &cells {
            sheet.rows.text(cell.as_bytes());
        }
    }
    Ok(sheet)
}

/// Reruns `pass` on the clusters of `division` that contain `entities`, and returns its decisions
/// on every worker.
async fn replay(
    state: &State,
    comm: &Communicator,
    pass: Pass,
    division: &Partitioning,
    entities: &[TermId],
) -> Vec<Decision> {
    let peers = state.peers(comm);
    let config = state.config();
    let matching = &state.matching;
    let terms = &*state.graph.dictionary();
    let parts = &state.grouping.parts;
    let mut decisions = Vec::new();
    let entities = division.widen(peers, &mut Region::new(), entities).await;
    let pass_context = PassContext { peers, config, terms, pass, matching, parts };
    pass_context.solve(&entities, |_| None, |decision| decisions.push(decision), drop).await;
    comm.all_gather(decisions).await.concat()
}
