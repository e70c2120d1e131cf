//! Counts of what each phase does to the current graph. They are computed from the state, so they
//! do not depend on the history of changes.

use serde::Serialize;
use tripletide_engine::comm::Communicator;

use crate::config::Phase;
use crate::grouping::{Partitioning, Pass};
use crate::record::Types;
use crate::state::State;

/// One figure of the summary.
#[derive(Serialize)]
pub struct Line {
    /// The phase that the figure belongs to.
    pub phase: &'static str,
    /// What is counted.
    pub measure: String,
    /// The count, or `None` if the phase is switched off.
    pub value: Option<u64>,
}

pub async fn summary(state: &State, comm: &Communicator) -> Vec<Line> {
    let config = state.config();
    let grouping = &state.grouping;
    let matching = &state.matching;
    let [mut having, mut unread] = [(); 2].map(|()| vec![0; config.fields().count()]);
    let mut cut = 0;
    let mut decided = 0;
    let mut typed = 0;
    let mut links = 0;
    let mut inside = 0;
    let mut matches = 0;
    let mut near = Vec::new();
    let mut far = Vec::new();
    for record in matching.records.values() {
        let mut values = record.values.iter();
        for (field, count) in having.iter_mut().enumerate() {
            *count += i64::from(!values.take_field(field).is_empty());
        }
        for (bit, count) in (0..).zip(&mut unread) {
            *count += (record.unread >> bit & 1) as i64;
        }
        cut += i64::from(record.is_cut);
        decided += i64::from(record.decided.is_some());
        typed += i64::from(record.types != Types::ANY);
        for edge in matching.edges.of(record.id).iter().filter(|edge| record.id < edge.other) {
            links += i64::from(edge.is_link);
            inside += i64::from(edge.is_inside);
            matches += i64::from(Pass::Merge.priority(config, edge).is_some());
            if Pass::Links.priority(config, edge).is_some() {
                near.push(record.id);
                far.push(edge.other);
            }
        }
    }
    let component = |entity| grouping.components.place(entity).0;
    let far = state.peers(comm).ask(&far, component).await;
    let parted = near.into_iter().zip(far).filter(|&(near, far)| component(near) != far).count();
    let joined =
        |division: &Partitioning| division.lists().map(|members| members.len() - 1).sum::<usize>();
    let parts = || grouping.parts.iter();
    let splits = parts().filter(|&(&e, part)| part.type_group == e && component(e) != e).count();
    let removed = parts().filter(|(_, part)| part.removed.is_some()).count();
    let followers = parts().filter(|&(&entity, part)| part.leader != entity).count();
    let [blocks, capped] = matching.blocks.counts;

    let mut lines = Vec::new();
    let mut counts = Vec::new();
    let mut line = |phase, switch: Option<Phase>, measure: &str, count: i64| {
        let value = switch.is_none_or(|phase| config.runs(phase)).then_some(0);
        lines.push(Line { phase, measure: measure.into(), value });
        counts.push(count);
    };
    let [entities, components, clusters] =
        [matching.records.len(), joined(&grouping.components), joined(&grouping.clusters)]
            .map(|n| n as i64);
    line("read", None, "entities", entities);
    for (index, field) in config
        .fields()
        .enumerate()
        .filter(|(index, field)| config.needs(*index) && !field.is_derived())
    {
        line("read", None, &format!("with {}", field.name), having[index]);
        line("read", None, &format!("{UNREAD} {}", field.name), unread[index]);
    }

    line("read", None, CUT, cut);
    line("read", None, DECIDED, decided);
    line("links", Some(Phase::Links), "linked pairs", links);
    line("same-source", Some(Phase::SameSource), "links dropped", inside);
    line("one-to-many", Some(Phase::OneToMany), "links dropped", parted as i64);
    line("components", None, "groups", entities - components);
    line("types", Some(Phase::Types), TYPED, typed);
    line("types", Some(Phase::Types), "groups split off", splits as i64);
    line("refine", Some(Phase::Refine), "entities removed", removed as i64);
    line("blocking", Some(Phase::Merge), "blocks", blocks);
    line("blocking", Some(Phase::Merge), "blocks too large to compare all pairs", capped);
    line("merge", Some(Phase::Merge), "pairs that reach the threshold", matches);
    line("merge", Some(Phase::Merge), "merges", clusters - followers as i64);
    line("result", None, "clusters", entities - clusters);
    line("result", None, "with two or more members", grouping.clusters.lists().count() as i64);

    let all = comm.all_gather(counts).await;
    for (index, line) in lines.iter_mut().enumerate() {
        line.value = line.value.map(|_| all.iter().map(|counts| counts[index]).sum::<i64>() as u64);
    }
    lines.retain(|line| {
        line.value != Some(0)
            || !(line.measure.starts_with(UNREAD) || [CUT, DECIDED].contains(&&*line.measure))
    });
    lines
}

const UNREAD: &str = "with an unreadable";
pub const TYPED: &str = "entities with a type group";
const DECIDED: &str = "with a decision";
const CUT: &str = "with only the first 32 values of a field";
