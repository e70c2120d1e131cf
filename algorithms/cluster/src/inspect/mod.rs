//! Queries on a clustering between epochs. Each is collective: all workers must call it together.

mod explain;
mod findings;
mod fused;
mod overview;
mod review;
mod summary;
mod warnings;

pub use overview::Overview;
pub use summary::Line;

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::sink::{Kind, TableBuilder};

use crate::config::Config;
use crate::record::{Builder, Record};
use crate::state::State;

/// A table whose rows are spread over the workers.
pub struct PartitionedTable {
    /// The names of the columns.
    pub names: Vec<String>,
    /// The types of the columns.
    pub kinds: Vec<Kind>,
    /// This worker's rows, each preceded by a sort key cell. Numbers are stored as text, and an
    /// empty text means no value.
    pub rows: TableBuilder,
}

impl PartitionedTable {
    fn new<'a>(key: Kind, columns: impl IntoIterator<Item = (&'a str, Kind)>) -> Self {
        let (names, kinds): (_, Vec<Kind>) =
            columns.into_iter().map(|(name, kind)| (name.to_owned(), kind)).unzip();
        let stored = kinds.iter().map(|_| Kind::Term);
        Self { rows: TableBuilder::new([key].into_iter().chain(stored).collect()), names, kinds }
    }
}

/// A handle for querying a clustering's state. It is attached to the clustering's table.
pub struct Inspector(Rc<RefCell<State>>);

impl Inspector {
    pub(crate) fn new(state: Rc<RefCell<State>>) -> Self {
        Self(state)
    }

    /// Counts for each phase on the current graph, and warnings about likely mistakes in the
    /// config.
    pub async fn summary(&self, comm: &Communicator) -> (Vec<Line>, Vec<String>) {
        let state = self.0.borrow();
        let lines = summary::summary(&state, comm).await;
        let warnings = warnings::warnings(&state, comm, &lines).await;
        (lines, warnings)
    }

    /// The config in force as TOML, with all that was fitted.
    pub fn config(&self) -> String {
        self.0.borrow().settings.text.clone()
    }

    /// The threshold of the merge, if it was fitted.
    pub fn fitted_threshold(&self) -> Option<f64> {
        let settings = &self.0.borrow().settings;
        settings.is_fitted().then_some(settings.config.merge_threshold.0)
    }

    /// The pairs whose outcome is in doubt, the most doubtful first, with their values side by side.
    pub async fn review(&self, comm: &Communicator) -> PartitionedTable {
        review::review(&self.0.borrow(), comm).await
    }

    /// The sizes of the clusters, the scores of a sample, and the largest clusters.
    pub async fn overview(&self, comm: &Communicator) -> Overview {
        overview::overview(&self.0.borrow(), comm).await
    }

    /// The fused record of each cluster.
    pub async fn representatives(&self, comm: &Communicator) -> PartitionedTable {
        fused::representatives(&self.0.borrow(), comm).await
    }

    /// Why two entities are together or apart.
    pub async fn explain(
        &self,
        comm: &Communicator,
        names: [&str; 2],
    ) -> Result<PartitionedTable, String> {
        explain::explain(&self.0.borrow(), comm, names).await
    }
}

/// The records of own `entities` with all fields, and with each value as the input spells it. Those that are compared
/// have only what that takes.
async fn spelled(
    state: &State,
    comm: &Communicator,
    entities: &[TermId],
) -> HashMap<TermId, Record> {
    let config = Config { keeps_spellings: true, ..state.config().clone() };
    let builder = Builder::new(&config, &state.settings.decisions);
    let mut records = HashMap::new();
    let keep =
        |entity, record: Option<Record>| records.extend(record.map(|record| (entity, record)));
    state.reading.for_each_record(state.peers(comm), &state.graph, builder, entities, keep).await;
    records
}
