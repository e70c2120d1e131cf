//! After every epoch of a random history, the clusters are those of the oracle and of a fresh run.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};

use super::oracle::{self, DIFFERENT, LABEL, SAME, Settings, TYPE};
use crate::properties::config;
use crate::support::oracle::Triple;
use crate::support::scenario::line;
use crate::support::{Fold, Scratch};

/// The triples at the start, and in each epoch some to add and some to remove.
type History = (Vec<Triple>, Vec<(Vec<Triple>, Vec<Index>)>);

fn triple() -> impl Strategy<Value = Triple> {
    let entity = || {
        (0..48).prop_map(|n| {
            if n % 12 == 11 { format!("_:b{n}") } else { format!("http://s{}.example/{n}", n % 5) }
        })
    };
    let of =
        |subject: BoxedStrategy<String>, predicate: &'static str, object: BoxedStrategy<String>| {
            (subject, object).prop_map(move |(subject, object)| [subject, predicate.into(), object])
        };
    let label = "\"(ab|abc|abd|b|bcd|ca[bcdefg])( (ab|abc|b|bcd|ca[bcdefg])){0,2}\"";
    prop_oneof![
        24 => of(entity().boxed(), LABEL, label.boxed()),
        1 => of(entity().boxed(), LABEL, "\"null\"".boxed()),
        14 => of(entity().boxed(), SAME, entity().boxed()),
        4 => of(entity().boxed(), DIFFERENT, entity().boxed()),
        8 => of(entity().boxed(), TYPE, "u:(A|B|AB|C)".boxed()),
        6 => of(entity().boxed(), "u:at", "u:p[0-3]".boxed()),
        2 => of("u:h[0-3]".boxed(), "u:of", "u:p[0-3]".boxed()),
        2 => of("u:h[0-3]".boxed(), "u:n", "\"[0-6]\"".boxed()),
    ]
}

fn history() -> impl Strategy<Value = History> {
    let most = prop_oneof![15 => Just(3usize), 1 => Just(60)];
    let epoch = most.prop_flat_map(|most| {
        (prop::collection::vec(triple(), 0..most), prop::collection::vec(any::<Index>(), 0..most))
    });
    (prop::collection::vec(triple(), 0..220), prop::collection::vec(epoch, 1..30))
}

fn cluster() -> impl Strategy<Value = &'static str> {
    select(
        &[
            "--workers 1",
            "--workers 2",
            "--workers 3",
            "--processes 2 --workers 1",
            "--processes 2 --workers 2",
        ][..],
    )
}

/// Writes the graph and the patch, and returns the triples after each epoch.
fn play(scratch: &Scratch, (first, epochs): &History) -> Vec<BTreeSet<Triple>> {
    let mut state: BTreeSet<Triple> = first.iter().cloned().collect();
    let mut patch = String::new();
    let mut states = vec![state.clone()];
    for (added, removed) in epochs {
        let removed: Vec<Triple> = removed
            .iter()
            .filter_map(|at| state.iter().nth(at.index(state.len().max(1))).cloned())
            .collect();
        let rows = |code: &str, triples: &[Triple]| {
            triples.iter().map(|t| format!("{code} {}", line(t))).collect::<String>()
        };
        patch += &format!("TX .\n{}{}TC .\n", rows("D", &removed), rows("A", added));
        state.retain(|triple| !removed.contains(triple));
        state.extend(added.iter().cloned());
        states.push(state.clone());
    }
    scratch.write("graph.nt", first.iter().map(line).collect::<String>()).write("patch", patch);
    states
}

fn settings() -> impl Strategy<Value = Settings> {
    let without = prop_oneof![
        Just(Vec::new()),
        subsequence(vec!["links", "same-source", "one-to-many", "types", "refine", "merge"], 0..4)
    ];
    (
        without,
        select(&["closest", "mean", "representatives"][..]),
        select(&[3, 100, 100][..]),
        any::<bool>(),
    )
        .prop_map(|(without, compare, max_size, by_prefix)| Settings {
            without,
            compare,
            max_size,
            by_prefix,
        })
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn clusters_equal_the_oracle(history in history(), settings in settings(), cluster in cluster()) {
        let scratch = Scratch::new();
        let states = play(scratch.write("c.toml", settings.toml()), &history);
        let args = format!("cluster graph.nt --config c.toml --changes patch --emit changes {cluster}");
        let mut fold = Fold::new(scratch.run(&args).rows());
        for (epoch, triples) in states.iter().enumerate() {
            prop_assert_eq!(fold.through(epoch), oracle::clusters(triples, &settings), "epoch {}", epoch);
        }
        // A run with no changes keeps nothing for them.
        let last = states.last().unwrap();
        scratch.write("last.nt", last.iter().map(line).collect::<String>());
        prop_assert_eq!(scratch.run(&format!("cluster last.nt --config c.toml {cluster}")).rows(), oracle::clusters(last, &settings));
    }

    /// Each part of the history is a run of its own on one state, with a fitted model and decisions.
#[test]
fn resumed_runs_equal_a_fresh_run(history in history(), decided in prop::collection::btree_map(0..20usize, any::<bool>(), 0..4), cluster in cluster()) {
    let scratch = Scratch::new();
    let states = play(&scratch, &history);
    let name = |n: usize| format!("http://s{}.example/{n}", n % 5);
    let decision = |(&n, &is_same): (&usize, &bool)| format!("{},{},{is_same}\n", name(n), name(n + 24));
    scratch.write("d.csv", "first,second,decision\n".to_owned() + &String::from_iter(decided.iter().map(decision)));
    scratch.run(&format!("cluster graph.nt --state s {cluster}")).text();
    let patch = scratch.read("patch");
    let transactions = Vec::from_iter(patch.split_inclusive("TC .\n"));
    for (end, options) in [(transactions.len() / 2, "--decisions d.csv"), (transactions.len(), "")] {
        scratch.write("patch", transactions[..end].concat()).write("now.nt", states[end].iter().map(line).collect::<String>());
        let resumed = scratch.run(&format!("cluster --state s --changes patch --write-config c.toml {options} {cluster}")).rows();
        prop_assert_eq!(&resumed, &scratch.run("cluster now.nt --config c.toml --decisions d.csv --workers 1").rows());
        for (&n, &is_same) in &decided {
            let [a, b] = [n, n + 24].map(|n| resumed.iter().find(|row| row[0] == name(n)).map(|row| &row[1]));
            prop_assert!(a.zip(b).is_none_or(|(a, b)| (a == b) == is_same));
        }
    }
}

/// Windows that cut blocks short, and weights that follow the counts of words.
    #[test]
    fn updates_equal_a_fresh_run(history in history(), window in 1..4, measure in "trigram|tf-idf|jaro-winkler|exact", cluster in cluster()) {
        let scratch = Scratch::new();
        let config = format!("window = {window}\nmerge_threshold = 0.5\n[[fields]]\nname = 'label'\npaths = ['rdfs:label']\nmeasure = '{measure}'\n");
        let states = play(scratch.write("c.toml", config), &history);
        let updated = scratch.run(&format!("cluster graph.nt --config c.toml --changes patch --emit changes --representatives a.tsv {cluster}"));
        let summary = |err: &str| err.lines().filter(|line| !line.starts_with("warning") && !line.starts_with("note")).collect::<Vec<_>>().join("\n");
        let (expected, mut fold, mut last) = (summary(&updated.err), Fold::new(updated.rows()), String::new());
        for (epoch, triples) in states.iter().enumerate().filter(|(epoch, _)| epoch % 4 == (states.len() - 1) % 4) {
            scratch.write("now.nt", triples.iter().map(line).collect::<String>());
            let fresh = scratch.run("cluster now.nt --config c.toml --representatives b.tsv --workers 1");
            last = summary(&fresh.err);
            prop_assert_eq!(fold.through(epoch), fresh.rows(), "epoch {}", epoch);
        }
        prop_assert_eq!((expected, scratch.read("a.tsv")), (last, scratch.read("b.tsv")));
    }
}
