//! The same algorithms as general programs and in their tuned form. `scripts/bench` runs this with
//! the number of workers, a generated graph and its patch. Each measurement is a process of its own.

#[path = "../examples/label_propagation.rs"]
#[allow(dead_code)]
mod label_propagation;

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tripletide::{
    Action, Analysis, Attachment, Communities, Float, General, Goal, Graph, Job, Monotone,
    OutputOptions, Session, Summed, Superstep, Table, Totals, Vertex, Weights,
};
use tripletide_cluster::{Refinement, Score};

const REPEATS: usize = 5;

struct PageRank;

impl Summed for PageRank {
    fn base(&self, _vertex: Vertex) -> f64 {
        1.0
    }

    fn gain(&self, total_weight: f64) -> f64 {
        0.85 / total_weight
    }

    fn round(&self, base: f64, received: f64, _totals: &Totals) -> f64 {
        base + received
    }
}

impl General for PageRank {
    type State = f64;
    type Message = f64;
    type Aggregate = ();
    type Value = Float;

    fn start(&self, _vertex: Vertex) -> f64 {
        1.0
    }

    fn compute(&self, step: &mut Superstep<Self>, rank: &mut f64, shares: &[f64]) {
        *rank = 1.0 + shares.iter().sum::<f64>();
        if step.number() == 10 {
            step.vote_to_halt();
        } else if step.degree() > 0 {
            step.send_to_neighbours(&(0.85 * *rank / step.degree() as f64));
        }
    }

    fn value(&self, rank: f64) -> Option<Float> {
        Some(rank.into())
    }

    fn combine(&self, a: &f64, b: &f64) -> Option<f64> {
        Some(a + b)
    }
}

/// With `BY_EDGE`, a vertex sends one message for each edge, in place of one to all neighbours.
struct Distances<const BY_EDGE: bool>(String);

impl Monotone for Distances<false> {
    type Value = Float;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex) -> Option<Float> {
        (vertex.name() == self.0).then_some(0.0.into())
    }

    fn send(&self, distance: Float, weight: f64) -> Option<Float> {
        Some(distance + weight)
    }
}

impl<const BY_EDGE: bool> General for Distances<BY_EDGE> {
    type State = f64;
    type Message = f64;
    type Aggregate = ();
    type Value = Float;

    fn start(&self, _vertex: Vertex) -> f64 {
        f64::INFINITY
    }

    fn compute(&self, step: &mut Superstep<Self>, distance: &mut f64, offers: &[f64]) {
        let is_source = step.number() == 0 && step.vertex().name() == self.0;
        let best = if is_source { 0.0 } else { offers.iter().copied().fold(*distance, f64::min) };
        if best < *distance && BY_EDGE {
            for edge in step.edges() {
                step.send(edge.neighbour(), &(best + edge.weight()));
            }
        } else if best < *distance {
            step.send_to_neighbours(&best);
        }
        *distance = best;
        step.vote_to_halt();
    }

    fn value(&self, distance: f64) -> Option<Float> {
        distance.is_finite().then_some(distance.into())
    }

    fn relay(&self, distance: &f64, weight: f64) -> Option<f64> {
        Some(distance + weight)
    }

    fn combine(&self, a: &f64, b: &f64) -> Option<f64> {
        Some(a.min(*b))
    }
}

/// One row of the table. `first` is the subject and the predicate of the graph's first triple.
struct Program {
    name: String,
    first: [String; 2],
}

impl Analysis for Program {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let [source, predicate] = self.first.clone();
        let namespace = predicate.rsplit_once('/').map_or("", |(namespace, _)| namespace);
        let weigh =
            |weights: Weights, n: u8| weights.with(format!("{namespace}/{n}"), f64::from(n) + 1.0);
        let weighted = graph.pregel().weights((0..16).fold(Weights::default(), weigh));
        let values = match &*self.name {
            "PageRank, tuned" => graph.pregel().rounds(10).summed(PageRank),
            "PageRank, general" => graph.pregel().general(PageRank),
            "Distances, tuned" => weighted.monotone(Distances::<false>(source)),
            "Distances, general" => weighted.general(Distances::<false>(source)),
            "Distances, general, by edge" => weighted.general(Distances::<true>(source)),
            "Label propagation, tuned" => {
                let mut propagation = Communities::default();
                propagation.iterations = Some(10);
                return propagation.attach(graph);
            }
            "Label propagation, general" => return label_propagation::communities(graph),
            _ => return refinement(graph),
        };
        Table::new(["vertex", "value"], values)
    }
}

/// Refines groups of the given edges, with similarities that are drawn from their ends.
fn refinement<'s>(graph: &Graph<'s>) -> Table<'s> {
    let similarity = |triple: tripletide::Triple| {
        f64::from(400_000 + (triple.subject.scrambled() ^ triple.object.scrambled()) % 600_000)
    };
    let edges = graph.map_triples(move |triple| {
        Some((triple.subject, triple.object, similarity(triple).into()))
    });
    let removed = graph
        .derive(edges)
        .pregel()
        .without_labels()
        .general(Refinement { threshold: Score(500_000) });
    Table::new(["member", "mean"], removed.map(|(member, mean)| (member, mean.0)))
}

/// Runs one program in this process, and writes its rows and its statistics beside the graph.
fn run(name: &str, workers: &str, graph: &str, patch: Option<&String>) {
    let line =
        std::io::BufRead::lines(std::io::BufReader::new(std::fs::File::open(graph).unwrap()))
            .next()
            .unwrap()
            .unwrap();
    let first = [1, 3].map(|at| line.split(['<', '>']).nth(at).unwrap_or_default().to_owned());
    let mut builder = Session::builder().workers(workers.parse().unwrap());
    builder.attach(
        Attachment::new(Program { name: name.into(), first })
            .output(OutputOptions::to(format!("{graph}.rows.tsv"))),
    );
    let mut job = Job::default();
    job.inputs.push(graph.into());
    job.changes.extend(patch.map(|patch| (Action::Patch, PathBuf::from(patch))));
    job.stats = Some(format!("{graph}.json").into());
    builder.run(job).unwrap();
}

fn median(mut numbers: Vec<f64>) -> f64 {
    numbers.sort_by(f64::total_cmp);
    numbers.get(numbers.len() / 2).copied().unwrap_or_default()
}

/// The medians of the first answer, the median epoch, the worst epoch (all in ms) and the memory
/// (MB), and the final rows.
fn measure(arguments: &[&str]) -> ([f64; 4], String) {
    let read =
        |suffix: &str| std::fs::read_to_string(format!("{}.{suffix}", arguments[2])).unwrap();
    let once = |_| {
        assert!(
            Command::new(std::env::current_exe().unwrap())
                .arg("run")
                .args(arguments)
                .status()
                .unwrap()
                .success()
        );
        let stats: Value = serde_json::from_str(&read("json")).unwrap();
        let milliseconds = |seconds: &Value| 1e3 * seconds.as_f64().unwrap();
        let epochs = Vec::from_iter(
            stats["epochs"].as_array().unwrap().iter().map(|epoch| milliseconds(&epoch["seconds"])),
        );
        let worst = epochs.iter().copied().fold(0.0, f64::max);
        [
            milliseconds(&stats["compute_seconds"]),
            median(epochs),
            worst,
            stats["peak_rss_bytes"].as_f64().unwrap() / 1e6,
        ]
    };
    let runs = Vec::from_iter((0..REPEATS).map(once));
    (
        std::array::from_fn(|figure| median(runs.iter().map(|run| run[figure]).collect())),
        read("rows.tsv"),
    )
}

fn agree(a: &str, b: &str) -> bool {
    let is_close = |(a, b): (&str, &str)| match (a.parse::<f64>(), b.parse::<f64>()) {
        (Ok(a), Ok(b)) => (a - b).abs() <= 1e-9 * a,
        _ => a == b,
    };
    a.lines().count() == b.lines().count()
        && a.split_whitespace().zip(b.split_whitespace()).all(is_close)
}

fn main() {
    let arguments =
        Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    if let [mode, name, workers, graph, patch @ ..] = &arguments[..]
        && mode == "run"
    {
        return run(name, workers, graph, patch.first());
    }
    let [workers, graph, patch, groups] = &arguments[..] else {
        panic!("give the workers, a graph, its patch, and a graph of groups")
    };
    println!(
        "| Program | First answer (ms) | Memory (MB) | With changes: first answer (ms) | Memory (MB) | Median epoch (ms) | Worst epoch (ms) |"
    );
    println!("|---|---:|---:|---:|---:|---:|---:|");
    for (algorithm, forms) in [
        ("PageRank", &["tuned", "general"][..]),
        ("Distances", &["tuned", "general", "general, by edge"]),
        ("Label propagation", &["tuned", "general"]),
    ] {
        let mut tuned = None;
        for form in forms {
            let name = format!("{algorithm}, {form}");
            let ([first, .., memory], _) = measure(&[&name, workers, graph]);
            let ([kept, epoch, worst, history], rows) = measure(&[&name, workers, graph, patch]);
            println!(
                "| {name} | {first:.0} | {memory:.0} | {kept:.0} | {history:.0} | {epoch:.1} | {worst:.1} |"
            );
            assert!(agree(tuned.get_or_insert_with(|| rows.clone()), &rows), "{name} differs");
        }
    }
    let ([first, .., memory], _) = measure(&["Refinement", workers, groups]);
    println!("| Refinement, on a derived graph | {first:.0} | {memory:.0} | | | | |");
}
