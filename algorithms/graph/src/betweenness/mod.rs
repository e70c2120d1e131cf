//! Betweenness centrality by Brandes' algorithm, from all vertices or from a sample of them.
//!
//! Each source has a breadth-first [search](search) that is partitioned like the graph. Many searches share their
//! supersteps. They are kept between epochs, and [repaired](repair) where a change reaches them.

mod repair;
mod search;
mod sources;

use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Csr, Direction};
use tripletide_engine::operator::{self, GraphIndex, Published};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Float, Graph, GraphOptions, options};

use search::Searches;
use sources::Sources;

/// By default, every vertex of a graph of up to this many is a source. A larger graph has [`SAMPLES`].
const EXACT_VERTICES: u64 = 10_000;
const SAMPLES: u64 = 256;
/// The searches that share supersteps have about this many vertices together.
const BATCH_VERTICES: u64 = 1 << 22;
/// The precision of the number of vertices in an estimate, so that a new vertex seldom changes all rows.
const COUNT_BITS: u32 = 8;

/// Betweenness centrality, with the columns `vertex` and `betweenness`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Betweenness {
    /// Estimate from the paths that start at N vertices [default: all of up to 10,000, or else 256]
    #[arg(long, value_name = "N")]
    pub samples: Option<u32>,
}

impl Betweenness {
    /// Each vertex with the sum, over the pairs of other vertices, of its share of their shortest paths.
    pub fn betweenness<'s>(&self, graph: &Graph<'s>) -> Collection<'s, (TermId, Float)> {
        operator::check(graph, self);
        let index = GraphIndex::of(graph);
        let direction = graph.options().direction(Direction::Forward);
        let samples = self.samples.map(u64::from);
        let mut searches = Searches::new(direction);
        let mut sources = Sources::default();
        let mut published = Published::default();
        let mut shown_scale = 0.0;
        operator::each_epoch(graph, "Betweenness", async move |comm| {
            let csr = &*index.csr();
            if !csr.changed() {
                return Vec::new();
            }
            if csr.rebuilt() {
                searches = Searches::new(direction);
                sources = Sources::default();
            }
            let vertices = csr.vertex_count();
            let wanted = samples
                .unwrap_or(if vertices <= EXACT_VERTICES { vertices } else { SAMPLES })
                .min(vertices);
            advance(comm, &index, csr, &mut searches, &mut sources, wanted).await;

            let share = if wanted == vertices {
                1.0
            } else {
                rounded_count(vertices) as f64 / wanted as f64
            };
            let scale = if direction == Direction::Both { share / 2.0 } else { share };
            let mut changed = [searches.take_changed(), csr.appeared().into()].concat();
            changed.retain(|&vertex| csr.local_ids().is_vertex(vertex));
            if std::mem::replace(&mut shown_scale, scale) != scale || csr.rebuilt() {
                changed = csr.local_ids().vertices().collect();
            }
            published
                .update(csr, changed, |vertex| Some(rounded(searches.total(vertex) * scale).into()))
        })
    }
}

/// Brings the searches up to date, so that there are `wanted` of them.
async fn advance(
    comm: &Communicator,
    index: &GraphIndex,
    csr: &Csr,
    searches: &mut Searches,
    sources: &mut Sources,
    wanted: u64,
) {
    searches.grow(csr);
    let turnover = sources.choose(comm, index, csr, wanted as usize).await;
    turnover.ended.into_iter().for_each(|number| searches.end(number));
    let own_changes =
        csr.sending(Direction::Both).iter().map(|side| side.changes().len() as u64).sum();
    let [changes]: [u64; 1] = comm.all_reduce([own_changes]).await;
    let batch = (BATCH_VERTICES / (csr.vertex_count() + changes + 1)).max(1) as usize;
    for numbers in turnover.kept.chunks(batch) {
        searches.repair(comm, csr, numbers).await;
    }
    for started in turnover.started.chunks(batch) {
        searches.start(comm, csr, started).await;
        if index.is_sealed() {
            started.iter().for_each(|&(number, _)| searches.free(number));
        }
    }
    if searches.has_overflowed() {
        index.fail("two vertices have more than 1e290 shortest paths between them, which is too many to count".into());
    }
}

fn rounded_count(count: u64) -> u64 {
    let unit = 1u64 << (u64::BITS - count.leading_zeros()).saturating_sub(COUNT_BITS);
    (count + unit / 2) / unit * unit
}

/// Keeps 11 digits. Those after them depend on the order of sums.
fn rounded(value: f64) -> f64 {
    if value <= 0.0 {
        return 0.0;
    }
    let unit = 10f64.powi((10 - value.log10().floor() as i32).clamp(0, 15));
    (value * unit).round() / unit
}

impl Analysis for Betweenness {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        Table::new(["vertex", "betweenness"], self.betweenness(graph))
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        options::check_range("--samples", self.samples, 1..=u32::MAX)
    }
}
