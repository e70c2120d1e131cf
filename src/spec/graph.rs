//! Prepares the graph algorithms that take weights or name files, and `quads`.

use std::collections::BTreeMap;
use std::path::Path;

use tripletide_engine::sink::AsTriples;
use tripletide_graph::{
    Communities, Components, Distances, MonotoneProgram, Naming, PageRank, Quads, Seeds,
    SummedProgram, Weighting,
};
use tripletide_loaders::read_seeds;
use tripletide_loaders::write::OutputFormat;

use super::task::{SessionInfo, Task, plain};
use crate::Error;

/// Has the inputs checked for what the weights need.
fn use_weights(weighting: &Weighting, task: &mut Task) {
    task.is_weighted = weighting.is_on();
    task.named_predicates.extend(weighting.predicates.iter().map(|(name, _)| name.clone()));
}

pub fn use_naming(naming: &Naming, task: &mut Task) -> Result<(), Error> {
    if naming.stable_ids && task.output.as_ref().is_some_and(|output| output.top.is_some()) {
        return Err(Error::Usage("--top: ids are no values to rank rows by; leave it out".into()));
    }
    task.lineage = naming.lineage.clone();
    Ok(())
}

pub fn pagerank(
    mut options: PageRank,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_weights(&options.weighting, task);
    let read = |path: &Path| {
        let (names, weights) = read_seeds(path, session.input, session.graph.literals)?;
        let weights = weights.into_iter().chain(std::iter::repeat(1.0));
        Ok(BTreeMap::from_iter(names.into_iter().zip(weights)))
    };
    task.load(session.context, &mut options.weighted_seeds, read, Seeds)?;
    plain(options, task, session)
}

pub fn components(
    options: Components,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_naming(&options.naming, task)?;
    plain(options, task, session)
}

pub fn communities(
    options: Communities,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_weights(&options.weighting, task);
    use_naming(&options.naming, task)?;
    plain(options, task, session)
}

pub fn distances(
    options: Distances,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_weights(&options.weighting, task);
    plain(options, task, session)
}

pub fn summed(
    program: SummedProgram,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_weights(&program.options.weighting, task);
    plain(program, task, session)
}

pub fn monotone(
    program: MonotoneProgram,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    use_weights(&program.options.weighting, task);
    plain(program, task, session)
}

pub fn quads(options: Quads, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
    if task.format()? == Some(OutputFormat::Nt) {
        return Err(Error::Usage(
            "N-Triples has no graphs; write .nq, or CONSTRUCT the triples with `query`".into(),
        ));
    }
    task.as_triples = AsTriples::Quad([0, 1, 2, 3]);
    plain(options, task, session)
}
