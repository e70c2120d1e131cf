//! The top-ranked vertex of each component: two analyses on one graph, one feeding a third.
//!
//!     cargo run --release --example leaders

use tripletide::{Batch, Components, Error, Graph, PageRank, Session, Table};

/// Every vertex that has the highest rank of its component, as far as the tolerance tells.
fn leaders<'s>(graph: &Graph<'s>) -> Table<'s> {
    let ranks = PageRank::default().ranks(graph);
    let components = Components::default().components(graph);
    let members =
        components.join_map(ranks, |&vertex, &component, &rank| (component, (rank, vertex)));
    // A group's records come in order, so the highest ranks are last.
    let best = members.reduce(|_, members, best| {
        let highest = members[members.len() - 1].0.0;
        best.extend(members.iter().filter(|(m, _)| m.0 >= highest * 0.999).map(|(m, _)| (m.1, 1)));
    });
    Table::new(["component", "leader"], best)
}

fn main() -> Result<(), Error> {
    let mut builder = Session::builder();
    let leaders = builder.attach(leaders);
    let mut session = builder.open(["examples/rivers.ttl"])?;
    for change in session.changes(leaders)? {
        println!("{} leads {}", change.row[1], change.row[0]);
    }

    session.apply(Batch::new().remove(":Rhine", ":flowsInto", ":NorthSea"))?;
    for change in session.changes(leaders)? {
        println!("{:+} {} leads {}", change.diff, change.row[1], change.row[0]);
    }
    Ok(())
}
