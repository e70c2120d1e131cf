//! Holistic entity clustering, after Nentwig, Groß, Möller and Rahm, "Distributed Holistic
//! Clustering on Linked Data".
//!
//! Each epoch runs three stages: `reading` (triples to records), `matching` (records to scored
//! pairs) and `grouping` (pairs to clusters). Each stage keeps an entity's state on the worker that
//! owns the entity, and passes on only what has changed. In comments, an *own* entity is one that
//! this worker owns.
//!
//! Unless a config names the fields, `fit` chooses them and their weights when the graph first has values.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod config;
mod decisions;
mod fit;
mod generate;
mod gold;
mod grouping;
mod inspect;
mod matching;
mod peers;
mod reading;
mod record;
mod settings;
mod slots;
mod state;

pub use config::{ConfigError, Phase};
pub use generate::{Records, Sample};
pub use gold::{Gold, Quality};
pub use grouping::{Refinement, Signal, refine};
pub use inspect::{Inspector, Line, Overview, PartitionedTable};
pub use record::Score;

use std::cell::RefCell;
use std::rc::Rc;

use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{self, TripleIndex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Graph};

use config::Config;
use settings::Settings;
use state::State;

/// Groups of entities that stand for the same thing, with the columns `entity` and `cluster`.
///
/// The default fits its fields and weights to the graph. `docs/clustering-config.md` lists the keys of a config.
#[derive(Clone, Debug)]
pub struct Cluster {
    text: String,
    config: Config,
    without: Vec<Phase>,
    preferred: Vec<String>,
    decisions: Vec<([String; 2], Option<bool>)>,
    refits: bool,
}

impl Default for Cluster {
    fn default() -> Self {
        Self::from_toml("").expect("the default config is valid")
    }
}

impl Cluster {
    /// Parses and validates a TOML config.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Ok(Self {
            text: text.into(),
            config: Config::parse(text)?,
            without: Vec::new(),
            preferred: Vec::new(),
            decisions: Vec::new(),
            refits: false,
        })
    }

    /// Switches a phase off.
    #[must_use]
    pub fn without(mut self, phase: Phase) -> Self {
        self.without.push(phase);
        self
    }

    /// Names each cluster after its member of `source`, if it has one. Earlier calls come first.
    #[must_use]
    pub fn prefer(mut self, source: impl Into<String>) -> Self {
        self.preferred.push(source.into());
        self
    }

    /// Decides that two entities are the same (`true`) or are not, whatever their values and links say. A saved state
    /// keeps the decision, until `None` withdraws it.
    #[must_use]
    pub fn decide(
        mut self,
        first: impl Into<String>,
        second: impl Into<String>,
        are_same: Option<bool>,
    ) -> Self {
        self.decisions.push(([first.into(), second.into()], are_same));
        self
    }

    /// Fits the model again, even if a saved state has one.
    #[must_use]
    pub fn refit(self) -> Self {
        Self { refits: true, ..self }
    }

    /// Each entity with the leader of its cluster, which is the first member in term order.
    pub fn clusters<'s>(&self, graph: &Graph<'s>) -> Collection<'s, (TermId, TermId)> {
        self.start(graph).0
    }

    /// The [`Self::clusters`], with a handle for asking about them between epochs.
    pub fn start<'s>(&self, graph: &Graph<'s>) -> (Collection<'s, (TermId, TermId)>, Inspector) {
        let settings = Settings::new(self.clone(), graph);
        let reached = reading::follow_paths(&settings.given, graph);
        let state = Rc::new(RefCell::new(State::new(settings, TripleIndex::of(graph))));
        operator::cache_index(graph, Rc::<RefCell<State>>::downgrade(&state));
        let inspector = Inspector::new(Rc::clone(&state));
        let clusters = operator::after(graph, reached, "Cluster", async move |comm, reached| {
            state.borrow_mut().epoch(comm, reached).await
        });
        (clusters, inspector)
    }
}

impl Analysis for Cluster {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let (clusters, inspector) = self.start(graph);
        Table::new(["entity", "cluster"], clusters).with_attachment(inspector)
    }
}
