//! Feeds that leave out small moves, and go on from what the last run has printed.

use std::collections::BTreeMap;
use std::io::Read;

use proptest::prelude::*;

use crate::data::with_data;
use crate::properties::config;
use crate::support::scenario::{line, scenario};
use crate::support::{Fold, Row, Scratch, assert_close, rows, sorted};

/// A chain that grows by one vertex in each transaction, beside a star that stays as it is.
fn growing(transactions: usize) -> Scratch {
    let scratch = Scratch::new();
    let star = (0..300)
        .map(|spoke| format!("<u:s{spoke}> <u:p> <u:hub> .\n<u:hub> <u:p> <u:s{}> .\n", spoke / 3));
    let chain =
        (0..transactions).map(|at| format!("TX .\nA <u:c{}> <u:p> <u:c{at}> .\nTC .\n", at + 1));
    scratch.write("g.nt", String::from_iter(star)).write("p.rdfp", String::from_iter(chain));
    scratch
}

/// The least share by which the last value of a row has moved between two times that it was printed.
fn least_move(changes: &[Row]) -> f64 {
    let mut last = BTreeMap::new();
    let mut least = f64::INFINITY;
    for row in changes.iter().filter(|row| row[1] == "1") {
        let new: f64 = row.last().unwrap().parse().unwrap();
        if let Some(old) = last.insert(&row[2], new) {
            least = least.min((new - old).abs() / old.min(new));
        }
    }
    least
}

#[test]
fn a_value_is_printed_again_once_it_has_moved_by_the_least_change() {
    let scratch = growing(40);
    for (options, least, most) in [
        ("", 0.01, 0.02),
        ("--min-change 0.1", 0.1, 0.12),
        ("--tolerance 0.0001", 0.0001, 0.005),
        ("--tolerance 0.0001 --min-change 0.05 --top 5 --processes 2", 0.05, 0.07),
        ("--min-change 0.1 --state kg", 0.1, 0.12),
    ] {
        let changes =
            scratch.run(&format!("pagerank g.nt --changes p.rdfp --emit changes {options}")).rows();
        let moved = least_move(&changes);
        assert!(least < moved && moved < most, "{options}: {moved}");
        let fresh = sorted(
            scratch
                .run(&format!(
                    "pagerank g.nt --changes p.rdfp {}",
                    options.replace("--state kg", "")
                ))
                .rows(),
        );
        assert_close(&Fold::new(changes).through(40), &fresh, least + 1e-3, options);
    }
    let raw = scratch.run("pagerank g.nt --changes p.rdfp --emit changes --scale raw").rows();
    assert!(raw.iter().all(|row| row[0] == "0" || row[2].starts_with("u:c")));
    assert!(raw.contains(&["1", "1", "u:c1", "1.0"].map(String::from).to_vec()));
}

#[test]
fn exact_values_are_held_back_only_on_request() {
    let scratch = Scratch::new();
    scratch.write("g.txt", "a b 100\n").write("1.txt", "a b 99.9\n").write("2.txt", "a b 90\n");
    let run = |options: &str| {
        let changes = scratch.run(&format!("distances g.txt --source a --weighted --add 1.txt --add 2.txt --emit changes {options}")).rows();
        Vec::from_iter(changes.iter().skip(2).map(|row| row.join(" ")))
    };
    assert_eq!(run(""), ["1 -1 b 100.0", "1 1 b 99.9", "2 -1 b 99.9", "2 1 b 90.0"]);
    assert_eq!(run("--min-change 0.01"), ["2 -1 b 100.0", "2 1 b 90.0"]);
}

#[test]
fn each_analysis_and_each_set_of_options_has_its_own_place() {
    let scratch = Scratch::new();
    scratch.write("g.txt", "a b\n").write("1.txt", "c d\n").write("2.txt", "b c\n");
    let run = |args: &str| {
        Vec::from_iter(
            scratch
                .run(&format!("{args} --state kg --emit changes"))
                .rows()
                .iter()
                .map(|row| row.join(" ")),
        )
    };
    assert_eq!(run("components g.txt"), ["0 1 a a", "0 1 b a"]);
    assert_eq!(run("components"), [""; 0]);
    assert_eq!(run("degree --add 1.txt").len(), 4);
    scratch.run("stats --state kg --add 2.txt").text();
    assert_eq!(run("components --processes 2"), ["2 1 c a", "2 1 d a"]);
    assert_eq!(run("components --strong").len(), 4);
    assert_eq!(run("degree"), ["2 -1 b 1 0", "2 1 b 1 1", "2 -1 c 0 1", "2 1 c 1 1"]);
    assert_eq!(
        run("components --remove g.txt"),
        ["3 -1 a a", "3 -1 b a", "3 1 b b", "3 -1 c a", "3 1 c b", "3 -1 d a", "3 1 d b"]
    );
}

#[test]
fn the_changes_of_a_file_that_never_appeared_are_printed_again() {
    let scratch = growing(3);
    scratch.write("broken.rdfp", "TX .\nA broken .\nTC .\n");
    let args = "components g.nt --state kg --emit changes --changes p.rdfp";
    scratch.run(&format!("{args} --changes broken.rdfp -o out.tsv")).fails(1, &["broken.rdfp"]);
    scratch.run(&format!("{args} -o out.tsv")).text();
    assert_eq!(
        scratch.read("out.tsv"),
        scratch.run("components g.nt --emit changes --changes p.rdfp").text()
    );
    assert_eq!(scratch.run(args).rows().len(), 0);
}

#[test]
fn a_damaged_log_is_refused_and_a_torn_one_is_not() {
    let scratch = growing(3);
    let args = "degree g.nt --state kg --emit changes --changes p.rdfp";
    let all = scratch.run(args).rows();
    let is_log = |path: &std::path::PathBuf| {
        path.extension().is_none() && path.to_string_lossy().contains("printed-")
    };
    let log = scratch
        .path("kg")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .find(is_log)
        .unwrap();
    let mut bytes = std::fs::read(&log).unwrap();
    std::fs::write(&log, &bytes[..bytes.len() - 1]).unwrap();
    assert_eq!(
        scratch.run(args).rows(),
        Vec::from_iter(all.into_iter().filter(|row| row[0] == "3"))
    );
    bytes[100] ^= 1;
    std::fs::write(&log, bytes).unwrap();
    scratch.run(args).fails(1, &["printed-", "delete it"]);
}

#[test]
fn after_kills_no_epoch_is_missing_and_a_repeated_one_is_the_same() {
    let query = "query --analyses a.toml --query q.rq";
    for command in
        ["pagerank --min-change 0.001", "pagerank --top 50 --min-change 0.001 --processes 2", query]
    {
        let scratch = growing(150);
        scratch
            .write("a.toml", "[r]\ncommand = 'pagerank'\nmin_change = 0.001")
            .write("q.rq", "SELECT ?v ?r { GRAPH <urn:tripletide:r> { ?v ?p ?r } }");
        let mut epochs = BTreeMap::<usize, Vec<Row>>::new();
        let mut kills = 0;
        loop {
            let mut child = scratch
                .command(&format!("{command} g.nt --state kg --changes p.rdfp --emit changes"))
                .spawn()
                .unwrap();
            let mut stdout = child.stdout.take().unwrap();
            let mut printed = Vec::new();
            stdout.by_ref().take(150_000 + 37_123 * kills).read_to_end(&mut printed).unwrap();
            let is_whole = (printed.len() as u64) < 150_000 + 37_123 * kills;
            if !is_whole {
                child.kill().unwrap();
            }
            stdout.read_to_end(&mut printed).unwrap();
            assert!(child.wait().unwrap().success() || !is_whole);
            let printed = String::from_utf8(printed).unwrap();
            for epoch in
                rows(&printed[..printed.rfind('\n').unwrap()]).chunk_by(|a, b| a[0] == b[0])
            {
                let earlier =
                    epochs.insert(epoch[0][0].parse().unwrap(), epoch.into()).unwrap_or_default();
                assert!(
                    epoch.starts_with(&earlier),
                    "{command}: epoch {} has other rows",
                    epoch[0][0]
                );
            }
            if is_whole {
                break;
            }
            kills += 1;
        }
        assert!(kills > 1, "{command}");
        let number = |rows: Vec<Row>| {
            Vec::from_iter(rows.into_iter().map(|row| {
                vec![row[0].clone(), row[1].split('"').nth(1).unwrap_or(&row[1]).into()]
            }))
        };
        let folded = number(Fold::new(epochs.into_values().flatten().collect()).through(150));
        let fresh = number(sorted(scratch.run(&format!("{command} g.nt --changes p.rdfp")).rows()));
        // Among equal ranks, either may be in the top.
        let values = |rows: Vec<Row>| {
            sorted(
                rows.into_iter()
                    .map(|row| {
                        vec![String::new(), format!("{:.9}", row[1].parse::<f64>().unwrap())]
                    })
                    .collect(),
            )
        };
        let [folded, fresh] =
            [folded, fresh].map(|rows| if command.contains("--top") { values(rows) } else { rows });
        assert_close(&folded, &fresh, 0.007, command);
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_feeds_of_all_runs_add_up_to_a_fresh_result(
        scenario in scenario(),
        command in prop::sample::select(vec!["pagerank", "pagerank --scale raw --with-labels", "hits", "degree --top 4", "components", "triangles --min-change 0.01"] ),
        listens in prop::collection::vec(any::<bool>(), 5),
    ) {

        let scratch = Scratch::new();
        let history = scenario.history();
        let transactions = Vec::from_iter(history.patch.split_inclusive("TC .\n"));
        scratch.write("graph.nt", &history.graph);
        let mut changes = scratch.run(&format!("{command} graph.nt --state kg --emit changes")).rows();
        for (part, listens) in transactions.chunks(transactions.len().div_ceil(5)).zip(listens) {
            let args = if listens { format!("{command} --emit changes") } else { "stats".into() };
            let printed = scratch.run_with_input(&format!("{args} --state kg --changes - {}", scenario.cluster), part.concat().as_bytes()).rows();
            changes.extend(printed.into_iter().filter(|_| listens));
        }
        changes.extend(scratch.run(&format!("{command} --state kg --emit changes")).rows());
        prop_assert_eq!(scratch.run(&format!("{command} --state kg --emit changes {}", scenario.cluster)).rows().len(), 0);
        scratch.write("last.nt", String::from_iter(history.states.last().unwrap().iter().map(line)));
        let fresh = sorted(scratch.run(&format!("{command} last.nt")).rows());
        assert_close(&Fold::new(changes).through(transactions.len()), &fresh, 0.011, command);
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_ranks_of_a_real_feed_are_quiet() {
    for (scale, most) in [("one", 4_000_000), ("raw", 300_000)] {
        let args = format!(
            "pagerank data/nomisma/base.nt.gz --changes data/nomisma/changes.rdfp.gz --emit changes --scale {scale}"
        );
        let count = with_data().run(&args).text().lines().count();
        assert!((100_000..most).contains(&count), "{scale}: {count}");
    }
}
