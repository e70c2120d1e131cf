//! How a vertex program's run ended.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use serde::Serialize;

use super::Scaled;
use crate::Graph;
use crate::operator::TripleIndex;
use crate::work::SuperstepStats;

/// Why a vertex program stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Ending {
    /// Every vertex had halted, and no message was in flight.
    #[default]
    Settled,
    /// The program ran its fixed number of rounds.
    Rounds,
    /// The program hit its superstep limit, so its values are not final.
    Capped,
    /// A vertex [aborted](super::Superstep::abort) the run, so its values are not final.
    Aborted,
}

/// How a vertex program ended on the current graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Why the program stopped.
    pub ending: Ending,
    /// For a general program, the number of supersteps that a run from scratch takes. For a summed
    /// or monotone program, the number that it ran when the graph last changed.
    pub supersteps: u32,
    /// Whether the program's first answer was computed from checkpointed values.
    pub resumed: bool,
}

/// What a sink can tell about one program.
#[derive(Default)]
pub(crate) struct Report {
    pub outcome: Cell<Outcome>,
    /// This worker's share of each superstep.
    pub supersteps: RefCell<Vec<SuperstepStats>>,
    /// The values of a summed program, until a sink takes them.
    pub values: Cell<Option<Rc<RefCell<Scaled>>>>,
}

/// Writes the [`Report`] of one program.
pub(super) struct Reporter {
    index: TripleIndex,
    report: Rc<Report>,
}

impl Reporter {
    pub fn new(graph: &Graph<'_>) -> Self {
        let report = Rc::clone(graph.shared.common.reports.borrow_mut().push_mut(Rc::default()));
        Self { index: TripleIndex::of(graph), report }
    }

    pub fn offer_values(&self, values: &Rc<RefCell<Scaled>>) {
        self.report.values.set(Some(Rc::clone(values)));
    }

    pub fn note_resumed(&self) {
        self.report.outcome.update(|outcome| Outcome { resumed: true, ..outcome });
    }

    /// Records how an epoch ended. Warns when the program becomes capped, but not again while it
    /// stays capped.
    pub fn report(&self, ending: Ending, supersteps: u32, stats: Vec<SuperstepStats>) {
        let outcome = &self.report.outcome;
        let before = outcome.replace(Outcome { ending, supersteps, ..outcome.get() });
        self.report.supersteps.replace(stats);
        if ending == Ending::Capped && before.ending != ending {
            self.index.warn(format!(
                "a vertex program had not settled after {supersteps} supersteps, and was stopped at this cap; its values are not final"
            ));
        }
    }
}
