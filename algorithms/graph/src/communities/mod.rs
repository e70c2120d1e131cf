//! Communities: by Leiden, or by label propagation.

mod leiden;
mod propagation;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions, operator, options};

use crate::{Grouping, Naming, Weighting};

const MOST_ITERATIONS: u32 = 1000;

/// Communities, with the columns `vertex` and `community`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Communities {
    /// The resolution of the modularity; a higher one gives smaller communities
    #[arg(long, value_name = "R", default_value_t = 1.0, allow_negative_numbers = true)]
    pub resolution: f64,
    /// Give the groups within the communities, from 0 for the smallest [default: the communities]
    #[arg(long, value_name = "N")]
    pub level: Option<u32>,
    /// In place of Leiden, run N rounds of label propagation, as LDBC Graphalytics defines it
    #[arg(long, value_name = "N")]
    pub iterations: Option<u32>,
    /// The weights of the edges.
    #[command(flatten)]
    #[serde(flatten)]
    pub weighting: Weighting,
    /// How the table names the communities.
    #[command(flatten)]
    #[serde(flatten)]
    pub naming: Naming,
}

impl Default for Communities {
    fn default() -> Self {
        options::defaults()
    }
}

impl Communities {
    /// Each vertex with the first member of its community or, for label propagation, with its last label.
    pub fn communities<'scope>(
        &self,
        graph: &Graph<'scope>,
    ) -> Collection<'scope, (TermId, TermId)> {
        self.groups(graph, &Grouping::default())
    }

    pub(crate) fn groups<'s>(
        &self,
        graph: &Graph<'s>,
        grouping: &Grouping,
    ) -> Collection<'s, (TermId, TermId)> {
        operator::check(graph, self);
        match self.iterations {
            Some(rounds) => propagation::labels(graph, rounds.min(MOST_ITERATIONS) as usize),
            None => leiden::communities(graph, self, grouping.clone()),
        }
    }
}

impl Analysis for Communities {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        let grouping = Grouping::default();
        self.naming.table(graph, ["vertex", "community"], self.groups(graph, &grouping), grouping)
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        options::check_range("--iterations", self.iterations, 0..=MOST_ITERATIONS)?;
        options::check_range("--resolution", self.resolution, 0.0..=1e9)?;
        let of_leiden = [
            ("--resolution", self.resolution != 1.0),
            ("--level", self.level.is_some()),
            ("weights", self.weighting.is_on()),
        ];
        for option in of_leiden {
            options::check_exclusive(&[("--iterations", self.iterations.is_some()), option])?;
        }
        self.naming.check()?;
        self.weighting.check(graph)
    }
}
