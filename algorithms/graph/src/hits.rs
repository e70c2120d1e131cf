//! Hubs and authorities (Kleinberg, 1999), each scaled to a maximum of 1. Sums are rounded to a
//! grid far below the tolerance, so the order of messages does not matter, and changes die out.

use tripletide_engine::pregel::{General, Superstep, Vertex};
use tripletide_engine::{
    Analysis, Float, Graph, GraphOptions, graph::Direction, options, sink::Table,
};

/// HITS, with the columns `vertex`, `hub` and `authority`.
#[derive(Clone, Debug, clap::Args, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Hits {
    /// Stop when no score changes by more than this
    #[arg(long, value_name = "T", default_value_t = 1e-6)]
    pub tolerance: f64,
}

impl Default for Hits {
    fn default() -> Self {
        options::defaults()
    }
}

impl General for Hits {
    type State = ([f64; 2], f64); // the hub and authority scores, and the last sum before scaling
    type Message = f64;
    type Aggregate = (f64, bool); // the largest sum, and whether any score still moves
    type Value = [Float; 2];

    fn start(&self, _vertex: Vertex) -> Self::State {
        ([0.0; 2], 1.0)
    }

    /// Even supersteps sum up hub scores, and odd ones authority scores. The next scales them.
    fn compute(&self, step: &mut Superstep<Self>, (scores, sum): &mut Self::State, sums: &[f64]) {
        let kind = step.number() as usize % 2;
        let (largest, is_moving) = *step.aggregated();
        let steps = ((1024.0 / self.tolerance) as u64).next_power_of_two() as f64;
        let mut moved = 1.0;
        if step.number() > 0 {
            let scale = |sum: f64| if sum > 0.0 { sum / largest } else { 0.0 };
            moved = (std::mem::replace(&mut scores[1 - kind], scale(*sum)) - scale(*sum)).abs();
            *sum = (scale(sums.iter().sum()) * steps).round() / steps;
        }
        if step.number() > 3 && !is_moving {
            return step.vote_to_halt();
        }
        step.aggregate((*sum, moved > self.tolerance));
        if *sum > 0.0 {
            step.send_along([Direction::Forward, Direction::Backward][kind], sum);
        } else if *scores == [0.0; 2] {
            step.vote_to_halt();
        }
    }

    fn value(&self, (scores, _): Self::State) -> Option<[Float; 2]> {
        Some(scores.map(Float::from))
    }

    fn combine(&self, a: &f64, b: &f64) -> Option<f64> {
        Some(a + b)
    }

    fn merge(&self, a: (f64, bool), b: (f64, bool)) -> (f64, bool) {
        (a.0.max(b.0), a.1 || b.1)
    }
}

impl Analysis for Hits {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let scores = graph.pregel().without_labels().cap(20_000).general(self.clone());
        Table::new(["vertex", "hub", "authority"], scores.map(|(v, [hub, auth])| (v, hub, auth)))
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        crate::check_tolerance(self.tolerance)
    }
}
