//! Sessions and vertex programs, through the public API alone.

use proptest::prelude::*;
use tripletide::{
    Analysis, Batch, Components, Degree, Direction, Ending, Error, Float, General, Goal, Graph,
    GraphOptions, Handle, Monotone, PageRank, Pregel, Scale, Session, Summed, Superstep, Table,
    Totals, Vertex, Weights,
};

use crate::properties::config;
use crate::support::oracle::Model;
use crate::support::scenario::{Scenario, predicate, scenario, vertex};
use crate::support::{CLUSTERS, Fold, Row, Scratch, assert_close};

fn text(row: &tripletide::Row) -> Row {
    row.iter().map(ToString::to_string).collect()
}

fn rows(session: &mut Session, handle: Handle) -> Vec<Row> {
    session.rows(handle).unwrap().iter().map(text).collect()
}

/// Gives the type of a closure that is an analysis.
fn analysis(attach: impl for<'s> Fn(&Graph<'s>) -> Table<'s> + Send + Sync) -> impl Analysis {
    attach
}

/// Plays a scenario in a session, and calls `check` with each epoch's model.
fn play<H>(
    scenario: &Scenario,
    attach: impl FnOnce(&mut tripletide::Builder) -> H,
    mut check: impl FnMut(&mut Session, &H, &Model),
) {
    let mut options = GraphOptions::default();
    (options.literals, options.simple, options.undirected) =
        (scenario.flags.literals, scenario.flags.simple, scenario.flags.undirected);
    let workers = scenario.cluster.rsplit(' ').next().unwrap().parse().unwrap();
    let mut builder = Session::builder().workers(workers).graph_options(options);
    let handles = attach(&mut builder);
    let (mut session, mut before) = (builder.open_empty().unwrap(), Default::default());
    for triples in scenario.history().states.into_iter().take(25) {
        let batch =
            triples.difference(&before).fold(Batch::new(), |batch, [s, p, o]| batch.add(s, p, o));
        let batch =
            before.difference(&triples).fold(batch, |batch, [s, p, o]| batch.remove(s, p, o));
        assert_eq!(session.apply(batch).unwrap().triples, triples.len() as u64);
        check(&mut session, &handles, &Model::new(&triples, scenario.flags));
        before = triples;
    }
}

/// Runs a program tuned and untuned, and checks after every epoch that both give the same.
fn compare_classes(
    scenario: &Scenario,
    tolerance: f64,
    run: impl for<'s> Fn(Pregel<'s>) -> Table<'s> + Clone + Send + Sync + 'static,
) {
    let class = |untuned: bool| {
        let run = run.clone();
        analysis(move |graph| {
            let pregel = graph
                .pregel()
                .weights(Weights::default().with(predicate(0), 0.5).with(predicate(1), 3.0));
            run(if untuned { pregel.untuned() } else { pregel })
        })
    };
    play(
        scenario,
        |builder| [false, true].map(|untuned| builder.attach(class(untuned))),
        |session, &[tuned, general], _| {
            assert_close(
                &rows(session, tuned),
                &rows(session, general),
                tolerance,
                "tuned and general",
            );
        },
    );
}

struct Widest;

impl Monotone for Widest {
    type Value = Float;

    fn goal(&self) -> Goal {
        Goal::Max
    }

    fn start(&self, v: Vertex) -> Option<Float> {
        (0..4).find(|&number| v.name() == vertex(number)).map(|number| (1.0 + number as f64).into())
    }

    fn send(&self, width: Float, weight: f64) -> Option<Float> {
        Some(width.min(weight.into()))
    }
}

struct Surfer(f64);

impl Summed for Surfer {
    fn base(&self, vertex: Vertex) -> f64 {
        vertex.name().len() as f64
    }

    fn gain(&self, total_weight: f64) -> f64 {
        self.0 / total_weight
    }

    fn round(&self, base: f64, received: f64, totals: &Totals) -> f64 {
        base + received + totals.stranded / totals.base
    }
}

fn direction() -> impl Strategy<Value = Direction> {
    prop::sample::select(vec![Direction::Forward, Direction::Backward, Direction::Both])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: config().cases / 2, ..config() })]

    #[test]
    fn a_monotone_program_equals_itself_in_the_general_class(scenario in scenario(), direction in direction()) {
        compare_classes(&scenario, 0.0, move |pregel| Table::new(["vertex", "width"], pregel.direction(direction).monotone(Widest)));
    }

    #[test]
    fn a_summed_program_equals_itself_in_the_general_class(scenario in scenario(), direction in direction()) {
        compare_classes(&scenario, 1e-5, move |pregel| {
            Table::new(["vertex", "rank"], pregel.direction(direction).tolerance(1e-6).scale(Scale::One).summed(Surfer(0.3)))
        });
    }

    #[test]
    fn fixed_rounds_equal_themselves_in_the_general_class(scenario in scenario(), direction in direction()) {
        compare_classes(&scenario, 1e-12, move |pregel| Table::new(["vertex", "rank"], pregel.direction(direction).rounds(3).summed(Surfer(0.85))));
    }

    /// Changes that are read late still have the text of terms that were freed since.
    #[test]
    fn analyses_share_a_session_and_their_changes_add_up(scenario in scenario()) {
        let (mut epoch, mut changes) = (0, Vec::new());
        let attach = |builder: &mut tripletide::Builder| {
            [builder.attach(Degree::default()), builder.attach(PageRank::default()), builder.attach(Components::default())]
        };
        play(&scenario, attach, |session, &[degree, ranks, components], model| {
            assert_eq!(rows(session, degree), model.degree());
            assert_close(&rows(session, ranks), &model.pagerank(0.85, 99, &[], |_| 1.0), 1e-3, "ranks");
            if epoch % 12 == 0 {
                let row = |change: tripletide::Change| [vec!["0".into(), change.diff.to_string()], text(&change.row)].concat();
                changes.extend(session.changes(components).unwrap().into_iter().map(row));
                assert_eq!(Fold::new(changes.clone()).through(0), model.components());
            }
            epoch += 1;
        });
    }
}

/// Passes a token along the edges labelled `u:next`, and counts how often each vertex had it.
struct Relay;

impl General for Relay {
    type State = Vec<String>;
    type Message = String;
    type Aggregate = ();
    type Value = usize;

    fn start(&self, _vertex: Vertex) -> Vec<String> {
        Vec::new()
    }

    fn compute(&self, step: &mut Superstep<Self>, senders: &mut Vec<String>, messages: &[String]) {
        let name = step.vertex().name().to_owned();
        assert_ne!(name, "u:bomb", "this program cannot stand that vertex");
        senders.extend_from_slice(messages);
        if !messages.is_empty() || (step.number() == 0 && name == "u:a") {
            for edge in step
                .edges()
                .iter()
                .filter(|edge| edge.is_outgoing() && edge.label() == Some("u:next"))
            {
                step.send(edge.neighbour(), &name);
            }
        }
        step.vote_to_halt();
    }

    fn value(&self, senders: Vec<String>) -> Option<usize> {
        (!senders.is_empty()).then_some(senders.len())
    }
}

fn open(analysis: impl Analysis + 'static) -> (Session, Handle) {
    let mut builder = Session::builder().workers(3);
    let handle = builder.attach(analysis);
    (builder.open_empty().unwrap(), handle)
}

fn relay<'s>(graph: &Graph<'s>) -> Table<'s> {
    Table::new(
        ["vertex", "visits"],
        graph.pregel().direction(Direction::Both).cap(9).general(Relay),
    )
}

#[test]
fn a_program_says_why_it_ended_and_stops_at_its_cap() {
    let (mut session, relay) = open(relay);
    let mut step = |batch: Batch| {
        session.apply(batch).unwrap();
        let outcome = session.outcomes(relay).unwrap()[0];
        (
            rows(&mut session, relay).concat().join(" "),
            outcome.ending,
            outcome.supersteps,
            session.warnings().unwrap().len(),
        )
    };
    let chain = Batch::new()
        .add("u:a", "u:next", "u:b")
        .add("u:b", "u:next", "u:c")
        .add("u:b", "u:other", "u:d");
    assert_eq!(step(chain), ("u:b 1 u:c 1".into(), Ending::Settled, 3, 0));
    assert_eq!(
        step(Batch::new().add("u:c", "u:next", "u:a")),
        ("u:a 2 u:b 3 u:c 3".into(), Ending::Capped, 9, 1)
    );
    assert_eq!(
        step(Batch::new().remove("u:b", "u:next", "u:c")),
        ("u:b 1".into(), Ending::Settled, 2, 0)
    );
}

#[test]
fn a_summed_program_stops_at_its_cap_or_fails_when_it_grows() {
    let cycle = || Batch::new().add_edge("a", "b", 1.0).add_edge("b", "a", 1.0);
    let (mut session, handle) =
        open(analysis(|graph| Table::new(["v", "x"], graph.pregel().cap(5).summed(Surfer(1.0)))));
    session.apply(cycle()).unwrap();
    assert_eq!(session.outcomes(handle).unwrap()[0].ending, Ending::Capped);
    assert!(session.warnings().unwrap()[0].contains("after 5 supersteps"));

    let (mut session, _) =
        open(analysis(|graph| Table::new(["v", "x"], graph.pregel().summed(Surfer(2.0)))));
    assert!(session.apply(cycle()).unwrap_err().to_string().contains("without bound"));
}

#[test]
fn a_failure_of_an_analysis_is_an_error_from_then_on() {
    let (mut session, handle) = open(relay);
    let error = session.apply(Batch::new().add("u:a", "u:next", "u:bomb")).unwrap_err();
    assert!(error.to_string().contains("cannot stand"), "{error}");
    assert_eq!(session.rows(handle).unwrap_err(), error);

    let mut distances = tripletide::Distances::new("a");
    distances.weighting.weighted = true;
    let error = open(distances).0.apply(Batch::new().add_edge("a", "b", -2.0)).unwrap_err();
    assert!(error.to_string().contains("weight -2"), "{error}");
}

#[test]
fn options_are_checked_inside_another_analysis_too() {
    let mut builder = Session::builder();
    builder.attach(analysis(|graph| {
        let mut options = PageRank::default();
        options.damping = 1.5;
        Table::new(["vertex", "rank"], options.ranks(graph))
    }));
    assert!(builder.open_empty().is_err_and(|error| error.to_string().contains("--damping")));
}

#[test]
fn prefixes_work_wherever_a_term_is_named_but_not_in_an_edge() {
    let mut distances = tripletide::Distances::new("owl:Thing");
    distances.weighting.predicates.push(("rdf:type".into(), 2.5));
    let (scratch, (mut session, handle)) = (Scratch::new(), open(distances));
    session
        .add_file(scratch.write("g.ttl", "@prefix e: <u:> . e:a e:p e:b .").path("g.ttl"))
        .unwrap();
    session
        .apply(Batch::new().add("owl:Thing", "rdf:type", "e:a").add_edge("u:b", "geo:1,2", 3.0))
        .unwrap();
    assert_eq!(
        rows(&mut session, handle).concat().join(" "),
        "geo:1,2 6.5 http://www.w3.org/2002/07/owl#Thing 0 u:a 2.5 u:b 3.5"
    );
}

#[test]
fn a_change_that_cannot_be_read_leaves_the_graph_as_it_was() {
    let (scratch, (mut session, degree)) = (Scratch::new(), open(Degree::default()));
    scratch.write("half/1.nt", "<u:x> <u:p> <u:y> .\n").write("half/2.nt", "<u:x> <u:p> .\n");
    let unended = "A <u:x> <u:p> <u:y> .\n".repeat(5000);
    scratch.write("p.rdfp", format!("TX .\nA <u:a> <u:p> <u:b> .\nTC .\nTX .\n{unended}"));
    assert!(
        matches!(session.add_file(scratch.path("half")), Err(Error::Input(e)) if e.line() == Some(1))
    );
    assert!(matches!(session.apply_patch(scratch.path("p.rdfp")), Err(Error::Input(_))));
    for (s, o) in [("\"x\"", "u:y"), ("u:x", "\"open"), ("u:x", "a\tb"), ("", "u:y")] {
        let error = session.apply(Batch::new().add("u:x", "u:p", "u:y").add(s, "u:p", o));
        assert!(matches!(error, Err(Error::Input(e)) if e.line() == Some(2)), "{s} {o}");
    }
    assert_eq!(
        session.apply(Batch::new().add("u:a", "rdfs:label", "\"A\"@EN")).unwrap().triples,
        2
    );
    assert_eq!(rows(&mut session, degree).concat().join(" "), "u:a 0 1 u:b 1 0");
    assert!(matches!(open(relay).0.rows(degree), Err(Error::Usage(_))));
    assert!(matches!(Session::builder().open([scratch.path("missing")]), Err(Error::Input(_))));
}

#[test]
fn a_session_hides_predicates_removes_edges_and_replaces_its_graph() {
    let scratch = Scratch::new();
    scratch.write("new.nt", "<u:x> <u:p> <u:y> .\n<u:z> <u:p> <u:y> .\n<u:x> <u:hidden> <u:y> .\n");
    let mut options = tripletide::InputOptions::default();
    options.excluded_predicates.push("u:hidden".into());
    let mut builder = Session::builder().input_options(options);
    let degrees = builder.attach(Degree::default());
    let mut session = builder.open_empty().unwrap();
    session.apply(Batch::new().add_edge("a", "b", 1.0).add_edge("a", "b", 2.0)).unwrap();
    let edits = Batch::new().remove_edge("a", "b", 2.0).remove_edge("a", "b", 3.0);
    assert_eq!(session.apply(edits).unwrap().removed, 1);
    let replaced = session.replace_file(scratch.path("new.nt")).unwrap();
    assert_eq!([replaced.added, replaced.removed], [2, 1]);
    let entering: Vec<_> =
        session.rows(degrees).unwrap().iter().map(|row| row[1].as_i64()).collect();
    assert_eq!(entering, [0, 2, 0].map(Some));
}

#[test]
fn a_predicate_that_only_a_batch_has_counts_as_seen() {
    let mut options = tripletide::InputOptions::default();
    options.predicates.extend(["u:p", "u:absent"].map(String::from));
    let mut session = Session::builder().input_options(options).open_empty().unwrap();
    session.warnings().unwrap();
    session.apply(Batch::new().add("u:a", "u:p", "u:b")).unwrap();
    session.attach(Degree::default()).unwrap();
    let warnings = session.warnings().unwrap().concat();
    assert!(warnings.contains("u:absent") && !warnings.contains("u:p;"), "{warnings}");
}

#[test]
fn what_a_program_lacks_or_ignores_draws_a_warning() {
    let scratch = Scratch::new();
    scratch.write("g.txt", "-1 b 5\n");
    for (args, warning) in [
        ("summed --gain 0.1 --own 2*source", Some("--source")),
        ("summed --gain 0.1 --source -1", Some("--source")),
        ("summed --gain 0.1 --own source --source -1", None),
        ("monotone --source -1 --send value+weight", Some("--weighted")),
        ("monotone --source -1 --send value+1 --weighted", Some("`weight`")),
        ("monotone --source -1 --send value+weight --weighted", None),
    ] {
        let outcome = scratch.run(&format!("{args} g.txt --workers 2"));
        assert_eq!(outcome.err.lines().count(), usize::from(warning.is_some()), "{args}");
        assert!(outcome.err.contains(warning.unwrap_or_default()), "{args}");
        outcome.text();
    }
}

#[test]
fn the_examples_run_as_their_headers_say() {
    let scratch = Scratch::with_examples();
    let run = |args| {
        scratch.run(args).text().replace("http://example.org/", "").replace(['\t', '\n'], " ")
    };
    assert_eq!(
        run("example katz examples/rivers.ttl --alpha 0.5 --top 2"),
        "vertex katz Rhine 2.75 NorthSea 2.375 "
    );
    assert_eq!(
        run("example widest_path examples/pipes.csv --source well --processes 2"),
        "vertex width farm 35.0 pool 15.0 pump 90.0 school 50.0 tower 80.0 well inf "
    );
    assert_eq!(
        run("example dense_core examples/pipes.csv --top 2"),
        "vertex rounds farm 10 pump 10 "
    );
    assert_eq!(
        run("example leaders "),
        "NorthSea leads Aare BlackSea leads BlackSea -1 NorthSea leads Aare +1 Rhine leads Aare "
    );
}

#[test]
#[cfg(feature = "rio")]
fn a_parser_of_rio_feeds_a_session() {
    let mut builder = Session::builder();
    let values = builder.attach(tripletide::Frequency::default());
    let mut session = builder.open_empty().unwrap();
    let triples = rio_turtle::TurtleParser::new(&b"<geo:1> <u:p> 'a\\tb'@EN, _:x ."[..], None);
    let quads = rio_turtle::NQuadsParser::new(&b"_:x <u:q> <geo:1> <u:g> .\n"[..]);
    let batch = Batch::new().add_rio_triples(triples).unwrap().add_rio_quads(quads).unwrap();
    session.apply(batch).unwrap();
    let objects: Vec<_> =
        session.rows(values).unwrap().iter().map(|row| row[1].to_string()).collect();
    assert_eq!(objects, ["\"a\\tb\"@en", "_:x", "geo:1"]);
    assert!(
        Batch::new().add_rio_triples(rio_turtle::NTriplesParser::new(&b"<u:a> ."[..])).is_err()
    );
}

#[test]
fn a_session_keeps_clusters_up_to_date() {
    let mut builder = Session::builder();
    let clusters = builder.attach(tripletide::Cluster::from_toml("duplicates = true").unwrap());
    let mut session = builder.open_empty().unwrap();
    session
        .apply(Batch::new().add("u:a", "rdfs:label", "\"Bern\"").add(
            "u:b",
            "rdfs:label",
            "\"BERN\"",
        ))
        .unwrap();
    assert_eq!(session.rows(clusters).unwrap()[1][1].to_string(), "u:a");
    session.apply(Batch::new().add("u:b", "owl:differentFrom", "u:a")).unwrap();
    assert_eq!(session.rows(clusters).unwrap()[1][1].to_string(), "u:b");
    assert_eq!(tripletide::Cluster::from_toml("\nwindow = 'wide'").unwrap_err().line, 2);
}

#[test]
fn the_last_weight_of_a_predicate_counts_however_it_is_spelled() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "@prefix e: <u:> . e:a e:p e:b .");
    for [first, last] in [["e:p", "u:p"], ["u:p", "e:p"], ["u:p", "u:p"]] {
        let args = format!("distances g.ttl --source e:a --weight {first}=7 --weight {last}=5");
        assert_eq!(scratch.run(&args).rows()[1], ["u:b", "5.0"]);
    }
}

#[test]
fn a_large_value_that_is_taken_back_leaves_no_trace() {
    let scratch = Scratch::new();
    let padding: String = (0..400).map(|n| format!("p{n} q{n} 1\n")).collect();
    let diamond = |n: u32| format!("n{n} l{n} 1\nn{n} r{n} 1.1\nl{n} n{0} 1\nr{n} n{0} 1\n", n + 1);
    let diamonds: String = (0..70).map(diamond).collect();
    scratch.write("g.txt", format!("{padding}{diamonds}s a 1\na b 1\nb a 0.1\ns n70 1\n"));
    let program = "summed g.txt --weighted --gain 1 --own 0.7*source --source s";
    let round = |value: &str| format!("{:.6}", value.parse::<f64>().unwrap());
    let rounded =
        |rows: Vec<Row>| Vec::from_iter(rows.iter().map(|it| vec![it[0].clone(), round(&it[1])]));
    let expected = rounded(scratch.run(program).rows());
    for change in ["s a 1e9", "s a 1e15", "s b 1e60", "s n0 1"] {
        scratch.write("c.txt", change);
        for cluster in CLUSTERS {
            let found = scratch.run(&format!("{program} --add c.txt --remove c.txt {cluster}"));
            assert_close(&rounded(found.rows()), &expected, 1e-3, &format!("{change} {cluster}"));
        }
    }
}

#[test]
fn a_large_base_that_leaves_leaves_no_trace() {
    let scratch = Scratch::new();
    let padding: String = (0..400).map(|n| format!("p{n} q{n}\n")).collect();
    scratch.write("g.txt", padding + "a b\n").write("c.txt", "s z").write("d.txt", "b c");
    for own in ["1+1e15*source", "1+3*source", "source"] {
        let program = format!("summed g.txt --gain 0.5 --own {own} --source s");
        let expected = scratch.run(&format!("{program} --add d.txt")).rows();
        for cluster in CLUSTERS {
            let args = format!("{program} --add c.txt --remove c.txt --add d.txt {cluster}");
            assert_close(&scratch.run(&args).rows(), &expected, 1e-3, &args);
        }
    }
}

#[test]
fn a_large_value_that_leaves_does_not_spoil_the_scale() {
    struct Copies;
    impl Summed for Copies {
        fn base(&self, _vertex: Vertex) -> f64 {
            1.0
        }
        fn gain(&self, _total_weight: f64) -> f64 {
            1.0
        }
    }
    let (mut session, handle) = open(analysis(|graph| {
        let pregel = graph.pregel().weights(Weights::default()).scale(Scale::One);
        Table::new(["v", "x"], pregel.summed(Copies))
    }));
    let pair = |batch: Batch, n| batch.add_edge(&format!("a{n}"), &format!("b{n}"), 1.0);
    session.apply((0..300).fold(Batch::new(), pair)).unwrap();
    let mut changes = session.changes(handle).unwrap();
    session.apply(Batch::new().add_edge("a0", "giant", 1e20)).unwrap();
    session.apply(Batch::new().remove_edge("a0", "giant", 1e20)).unwrap();
    changes.extend(session.changes(handle).unwrap());
    let mut last = std::collections::BTreeMap::new();
    for change in changes {
        match change.diff {
            1 => last.insert(change.row[0].to_string(), change.row[1].as_f64().unwrap()),
            _ => last.remove(&change.row[0].to_string()),
        };
    }
    assert!((last.values().sum::<f64>() - 1.0).abs() < 1e-3, "{last:?}");
}

#[test]
fn a_late_analysis_sees_the_weights_and_prefixes_that_the_graph_has_now() {
    let distances = |source: &str| {
        let mut distances = tripletide::Distances::new(source);
        distances.weighting.weighted = true;
        distances
    };
    let (scratch, (mut session, _)) = (Scratch::new(), open(relay));
    let star = (0..100).fold(Batch::new(), |batch, n| batch.add_edge("u:s", &format!("v{n}"), 5.0));
    session.apply(star).unwrap();
    // This frees unused terms, and then fails.
    scratch.write("bad.nt", "<u:x> <u:p> <u:y> .\n".repeat(1_700_000) + "<u:x> <u:p> .\n");
    assert!(session.add_file(scratch.path("bad.nt")).is_err());
    let first = session.attach(distances("u:s")).unwrap();
    assert_eq!(rows(&mut session, first)[1], ["v0", "5"]);
    session.detach(first).unwrap();

    session
        .add_file(scratch.write("g.ttl", "@prefix e: <u:> . e:t e:p e:s .").path("g.ttl"))
        .unwrap();
    session.apply(Batch::new().add_edge("u:s", "v0", -2.0)).unwrap();
    session.apply(Batch::new().remove_edge("u:s", "v0", -2.0)).unwrap();
    let second = session.attach(distances("e:t")).unwrap();
    assert_eq!(rows(&mut session, second)[2], ["v0", "6"]);
}

#[test]
fn the_top_counts_each_of_equal_rows() {
    let (mut session, handle) = open(analysis(|graph| {
        Table::new(["p", "x"], graph.map_triples(|triple| Some((triple.predicate, 1u32))))
    }));
    session
        .apply((0..9).fold(Batch::new(), |it, n| it.add(&format!("u:{n}"), "u:p", "u:o")))
        .unwrap();
    assert_eq!(
        [0, 1, 4, 9, 20].map(|top| session.top(handle, top).unwrap().len()),
        [0, 1, 4, 9, 9]
    );
}
