//! Terms that an analysis makes: the constants of its plan, and what its operators compute.
//!
//! They get ids like any term, so that they join with those of the graph.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::mesh::Mesh;
use crate::operator::{self, Statements};
use crate::table::{Kind, Table};
use crate::terms::{self, TermId, TextList};
use crate::{Analysis, Graph, Link};

/// How many records use each term. A sweep spares those with a count.
pub(crate) type Pins = RefCell<HashMap<TermId, isize>>;

/// The loaded graph, for an analysis that is about to be attached. All workers make the same calls.
pub struct Site {
    /// The workers.
    pub link: Link,
    /// This worker's triples and terms.
    pub statements: Statements,
    pub(crate) constants: Computed,
}

impl Site {
    /// The id of a printed term, which lasts as long as the analysis, whether a triple has it or not.
    pub fn constants<'t>(&self, printed: impl IntoIterator<Item = &'t str>) -> Vec<TermId> {
        let texts = printed.into_iter().map(str::as_bytes).collect();
        let ids = self.link.wait(self.constants.ids(self.link.mesh(), &texts));
        ids.iter().for_each(|&id| self.constants.count(id, 1));
        ids
    }

    /// The prefixes that are well known or that an input declares.
    pub fn prefixes(&self) -> impl Iterator<Item = (String, String)> + use<> {
        self.statements.0.prefixes.borrow().clone().into_iter()
    }
}

/// What an analysis that must be planned gives if it is attached as a part of another.
pub fn unplanned<'s>(graph: &Graph<'s>) -> Table<'s> {
    let message =
        "this analysis is planned for the loaded graph, so it cannot be a part of another";
    Statements::of(graph).fail(message.into());
    Table::of_cells(vec![(String::new(), Kind::Term)], operator::nothing(graph))
}

/// The analysis that `build` is.
pub fn built(
    build: impl for<'s> Fn(&Graph<'s>) -> Table<'s> + Send + Sync + 'static,
) -> Option<Box<dyn Analysis>> {
    Some(Box::new(build))
}

/// One operator's terms.
pub struct Computed {
    statements: Statements,
    pins: Rc<Pins>,
}

impl Computed {
    /// None yet.
    pub fn new(statements: &Statements) -> Self {
        let pins = Rc::default();
        statements.0.pins.borrow_mut().push(Rc::downgrade(&pins));
        Self { statements: statements.clone(), pins }
    }

    /// The ids of `texts`. One that is not [counted](Self::count) lasts for this epoch only. The
    /// caller must not hold on to the terms.
    pub async fn ids(&self, mesh: &Mesh, texts: &TextList) -> Vec<TermId> {
        let intern = async |lists: Vec<TextList>| {
            // Another operator may be reading the terms while it waits for its peers.
            let mut terms = mesh.retry(|| self.statements.0.terms.try_borrow_mut().ok()).await;
            let ids = lists.iter().map(|list| terms.intern(list)).collect();
            if terms.overflowed() {
                self.statements
                    .fail("the result has more distinct terms than ids can number".into());
            }
            ids
        };
        terms::resolve(mesh, self.statements.partition(), texts, intern).await
    }

    /// Notes that `diff` more records use `term`.
    pub fn count(&self, term: TermId, diff: isize) {
        let mut pins = self.pins.borrow_mut();
        let count = pins.entry(term).or_default();
        *count += diff;
        if *count == 0 || term == TermId::NONE {
            pins.remove(&term);
        }
    }
}
