//! The config and the decisions in force: what the options give, and what a fit or a saved state adds.

use tripletide_engine::Graph;
use tripletide_engine::operator::{Note, NoteScope, TripleIndex};
use xxhash_rust::xxh3::xxh3_64;

use crate::Cluster;
use crate::config::Config;
use crate::decisions::Decisions;
use crate::fit::Model;

/// Counts the changes to how records are built and an index is written. A saved index of another layout is built again.
const LAYOUT: u32 = 1;

pub struct Settings {
    options: Cluster,
    /// The user's config.
    pub given: Config,
    /// The config in force, and its text. Until a model is fitted, that is the user's.
    pub config: Config,
    pub text: String,
    pub decisions: Decisions,
    /// The text of the fitted config, unless the user's has fields.
    model: Option<Note>,
    saved_decisions: Note,
    is_recalled: bool,
}

impl Settings {
    pub fn new(options: Cluster, graph: &Graph<'_>) -> Self {
        let mut given = options.config.clone();
        given.expand_names(|name| graph.full_name(name));
        given.without.clone_from(&options.without);
        given.without.extend(&options.config.without);
        let note = || {
            Note::new(graph, format!("model {}", options.text), NoteScope::Analysis, options.refits)
        };
        Self {
            config: given.clone(),
            text: options.text.clone(),
            decisions: Decisions::default(),
            model: (!given.is_own("fields")).then(note),
            saved_decisions: Note::new(
                graph,
                "decisions".into(),
                NoteScope::State,
                !options.decisions.is_empty(),
            ),
            is_recalled: false,
            given,
            options,
        }
    }

    /// Takes in what a saved state has. Returns `false` if that was done before.
    pub fn recall(&mut self, graph: &TripleIndex) -> bool {
        if std::mem::replace(&mut self.is_recalled, true) {
            return false;
        }
        let new = self.options.decisions.iter();
        let new =
            new.map(|(pair, answer)| (pair.each_ref().map(|name| graph.full_name(name)), *answer));
        match Decisions::new(&self.saved_decisions.text().unwrap_or_default(), new) {
            Ok(decisions) => self.decisions = decisions,
            Err(problem) => graph.fail(format!("--decisions: {problem}")),
        }
        if !self.options.decisions.is_empty() {
            self.saved_decisions.set(self.decisions.to_text());
        }
        let saved = self.model.as_ref().and_then(Note::text).filter(|_| !self.options.refits);
        self.put_in_force(saved.unwrap_or_else(|| self.options.text.clone()), graph);
        true
    }

    /// The entities that this run was given decisions about.
    pub fn newly_decided(&self) -> impl Iterator<Item = &String> {
        self.options
            .decisions
            .iter()
            .filter(|(_, answer)| answer.is_some())
            .flat_map(|(pair, _)| pair)
    }

    pub fn preferred(&self) -> &[String] {
        &self.options.preferred
    }

    pub fn is_fitted(&self) -> bool {
        self.model.is_some() && self.config.is_own("fields")
    }

    pub fn lacks_model(&self) -> bool {
        !self.config.is_own("fields")
    }

    /// The text of the user's config, with `model` for the keys that it lacks.
    pub fn text_with(&self, model: &Model) -> String {
        model.to_toml(self.options.text.parse().expect("it has been parsed as a config"))
    }

    /// Puts a `model` that has yet to be fitted in force. Each record then tells its source.
    pub fn try_out(&mut self, model: &Model, graph: &TripleIndex) {
        self.put_in_force(self.text_with(model), graph);
        self.config.duplicates = false;
        for source in &mut self.config.sources {
            source.get_mut().duplicates = None;
        }
    }

    /// Puts the `text` of a fitted config in force, and has a saved state keep it.
    pub fn adopt(&mut self, text: String, graph: &TripleIndex) {
        self.model.iter().for_each(|note| note.set(text.clone()));
        self.put_in_force(text, graph);
    }

    fn put_in_force(&mut self, text: String, graph: &TripleIndex) {
        let mut config = match Config::parse(&text) {
            Ok(config) => config,
            Err(error) => {
                return graph.fail(format!(
                    "the config does not suit the fitted fields: {}",
                    error.message
                ));
            }
        };
        config.expand_names(|name| graph.full_name(name));
        config.without.clone_from(&self.given.without);
        config.prefer(&self.options.preferred);
        config.max_size.0 = config.max_size.0.max(self.decisions.largest);
        (self.config, self.text) = (config, text);
    }

    /// A hash of all that records, blocks and clusters depend on, besides the graph and the decisions.
    pub fn version(&self) -> u64 {
        xxh3_64(format!("{LAYOUT} {:?}", self.config).as_bytes())
    }
}
