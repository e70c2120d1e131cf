//! Questions about a clustering between epochs. All workers ask them together.

mod explain;
mod fused;
mod summary;

pub use summary::Line;

use std::cell::RefCell;
use std::rc::Rc;

use tripletide_engine::mesh::Mesh;
use tripletide_engine::terms::TextList;

use crate::state::State;

/// A table of text, whose rows may be spread over the workers.
pub struct Sheet {
    /// The names of the columns.
    pub columns: Vec<String>,
    /// This worker's rows, cell after cell.
    pub cells: TextList,
}

/// What a clustering attaches to its table.
pub struct Inspector(Rc<RefCell<State>>);

impl Inspector {
    pub(crate) fn new(state: Rc<RefCell<State>>) -> Self {
        Self(state)
    }

    /// What each phase makes of the graph as it is now, and warnings of what looks like a mistake.
    pub async fn summary(&self, mesh: &Mesh) -> (Vec<Line>, Vec<String>) {
        summary::summary(&self.0.borrow(), mesh).await
    }

    /// The fused record of each cluster.
    pub async fn representatives(&self, mesh: &Mesh) -> Sheet {
        fused::representatives(&self.0.borrow(), mesh).await
    }

    /// Why two entities are together or apart. Every worker gets all rows, in the order to read them.
    pub async fn explain(&self, mesh: &Mesh, names: [&str; 2]) -> Result<Sheet, String> {
        explain::explain(&self.0.borrow(), mesh, names).await
    }
}
