//! `learn`.

use serde_json::Value;

use crate::support::{CLUSTERS, Fold, Scratch};

pub const AIFB: &str = "data/aifb/aifb.n3.gz --exclude-predicate http://swrc.ontoware.org/ontology#affiliation
    --exclude-predicate http://swrc.ontoware.org/ontology#employs --exclude-predicate http://swrc.ontoware.org/ontology#member
    --exclude-predicate http://swrc.ontoware.org/ontology#head";

/// An animal's kind follows from where its home is, and its price from its size. Every tenth has neither.
fn zoo() -> Scratch {
    let animal = |n: u64| {
        let kind = n % 3;
        let noise = xxhash_rust::xxh3::xxh3_64(&n.to_le_bytes());
        let known = if n % 10 == 9 {
            String::new()
        } else {
            format!(
                ":kind :kind{kind} ; :price {} ; :luck {} ;",
                noise % 50 * 3 + noise % 31,
                noise >> 40 & 1
            )
        };
        format!(
            ":a{n:03} a :Animal ; {known} :size '{}' ; :name 'n{noise}' ; :home :h{n} . :h{n} :in :land{kind}, :zone{kind} .\n",
            noise % 50
        )
    };
    let scratch = Scratch::new();
    scratch
        .write("g.ttl", "@prefix : <u:> .\n".to_owned() + &(0..90).map(animal).collect::<String>());
    scratch
}

fn report(scratch: &Scratch, args: &str) -> Value {
    scratch.run(&format!("learn {args} --report r.json")).text();
    serde_json::from_str(&scratch.read("r.json")).unwrap()
}

#[test]
fn repeats_takes_a_count_of_runs_and_a_rule_for_rows() {
    let scratch = zoo();
    let args = "g.ttl --type :Animal --target :kind --folds 3";
    let twice = report(&scratch, &format!("{args} --repeats 2"));
    assert_ne!(twice, report(&scratch, args));
    assert_eq!(twice, report(&scratch, &format!("{args} --repeats sum --repeats 2")));
}

fn score(report: &Value, name: &str) -> f64 {
    report[name].as_f64().unwrap()
}

#[test]
fn every_model_learns_from_every_kind_of_feature() {
    let scratch = zoo();
    for (features, model) in [
        ("literals", "logistic"),
        ("literals", "forest"),
        ("itp", "logistic"),
        ("wl", "forest"),
        ("wl", "logistic"),
        ("walks", "logistic"),
    ] {
        let args = format!(
            "g.ttl --type :Animal --target :kind --features {features} --model {model} --folds 3"
        );
        let found = report(&scratch, &args);
        assert!(
            score(&found, "accuracy") > 0.9 && score(&found["baseline"], "accuracy") < 0.4,
            "{args}: {found}"
        );
    }
    let found = report(&scratch, "g.ttl --type :Animal --target :price --folds 3");
    assert!(score(&found, "r2") > 0.8 && score(&found["baseline"], "r2") <= 0.0, "{found}");
    assert_eq!(found["features"][0]["name"], "seed__down_size(number)");
    let found = report(
        &scratch,
        "g.ttl --type :Animal --model kmeans --features wl --predicate :home --predicate :in --predicate rdf:type",
    );
    assert!(found["clusters"] == 3 && score(&found, "silhouette") > 0.99, "{found}");
}

#[test]
fn labels_of_pure_chance_are_not_learnt_in_either_direction() {
    let found = report(&zoo(), "g.ttl --target :luck --up 1 --depth 1 --folds 5 --repeats 2");
    assert!(score(&found, "accuracy") < 0.65 && found["leaks"] == serde_json::json!([]), "{found}");
    assert!(!found["features"].to_string().contains("luck"));
}

#[test]
fn a_feature_that_gives_the_label_away_draws_a_warning() {
    let run = zoo().run("learn g.ttl --target :kind --folds 0");
    assert!(
        run.err.contains("seed__down_home__down_in__iri alone gives the label away"),
        "{}",
        run.err
    );
}

#[test]
fn a_leak_is_found_among_other_values_and_in_an_absence() {
    let scratch = Scratch::new();
    // What an entity of the small class has, and one of the large.
    for (marks, is_leak) in [
        (["a :Small", "a :Large"], true),
        (["a :Thing", "a :Large"], true),
        ([":on :all, :small", ":on :all, :large"], true),
        (["a :Thing", ":on :large"], true),
        ([":on :all, :any", ":on :all, :any"], false),
    ] {
        let thing = |n: usize| {
            let class = usize::from(!n.is_multiple_of(3));
            let tag = n % 7;
            let price = 1000 * class + n;
            let mark = marks[class];
            format!(":e{n} a :Thing, :T{tag} ; {mark} . :e{n} :kind :k{class} ; :price {price} .\n")
        };
        let things: String = (0..42).map(thing).collect();
        scratch.write("g.ttl", format!("@prefix : <u:> .\n{things}"));
        for features in ["literals", "itp", "wl", "walks"] {
            for (target, hidden) in [(":kind", ":price"), (":price", ":kind")] {
                let args = format!(
                    "g.ttl --target {target} --exclude-predicate {hidden} --features {features} --folds 0"
                );
                let leaks = report(&scratch, &args)["leaks"].take();
                assert_eq!(leaks != serde_json::json!([]), is_leak, "{marks:?} {args}: {leaks}");
            }
        }
    }
}

#[test]
fn a_model_tells_which_features_a_graph_does_not_give_it() {
    let scratch = zoo();
    scratch.run("learn g.ttl --target :price --folds 0 --trees 9 --save-model m.json").text();
    let graph = scratch.read("g.ttl");
    let said = |old: &str, new: &str| {
        scratch.write("h.ttl", graph.replace(old, new));
        scratch.run("learn h.ttl --type :Animal --load-model m.json").err
    };
    assert_eq!(said(":a0", ":b0"), "");
    for (old, new) in [("<u:>", "<v:>"), (":size", ":length"), (":size '", ":size 'cm ")] {
        assert!(said(old, new).contains("can use for seed__down_size,"), "{new}");
    }
}

#[test]
fn numbers_that_are_taken_for_classes_draw_a_warning() {
    let scratch = zoo();
    let label = |n| format!("u:a{n:03}\t{n}{}\n", if n < 8 { " kg" } else { "" });
    scratch.write("l.tsv", (0..40).map(label).collect::<String>());
    let said = |task| scratch.run(&format!("learn g.ttl --labels l.tsv --folds 0 {task}")).err;
    assert!(said("").contains("8 labels are no numbers, so all are taken for classes"));
    assert!(!said("--task classes").contains("no numbers"));
}

#[test]
fn codes_are_classes_unless_a_regression_is_asked_for() {
    let scratch = zoo();
    scratch.write(
        "l.tsv",
        (0..48).map(|n| format!("u:a{n:03}\t01{:03}\n", n % 12)).collect::<String>(),
    );
    let found = |task| report(&scratch, &format!("g.ttl --labels l.tsv --folds 0 {task}"));
    assert_eq!(found("")["classes"][11], "01011");
    let numbers = found("--task regression --trees 2");
    assert!(numbers["classes"] == serde_json::json!([]) && numbers["labelled"] == 48);
}

#[test]
fn an_option_of_fitting_draws_a_warning_beside_a_saved_model() {
    let scratch = zoo();
    scratch.run("learn g.ttl --target :kind --folds 0 --seed 4 --save-model m.json").text();
    let said = |args: &str| {
        scratch.run(&format!("learn g.ttl --type :Animal --load-model m.json {args}")).err
    };
    assert_eq!(said("--seed 4"), "");
    for args in [
        "--task classes",
        "--folds 3",
        "--repeats 2",
        "--trees 3",
        "--clusters 2",
        "--seed 5",
        "--strategy pagerank",
        "--no-scaling",
    ] {
        let option = args.split(' ').next().unwrap();
        assert!(said(args).contains(&format!("{option} has no effect on a saved model")), "{args}");
    }
}

#[test]
fn predictions_are_the_same_on_any_workers_and_from_a_saved_model() {
    let scratch = zoo();
    let run = |cluster| {
        scratch
            .run(&format!(
                "learn g.ttl --type :Animal --target :kind --folds 0 --save-model m.json {cluster}"
            ))
            .rows()
    };
    let [one, three, apart] = CLUSTERS.map(run);
    assert!(
        one == three
            && one == apart
            && one.iter().enumerate().all(|(n, row)| row[1] == format!("u:kind{}", n % 3))
    );
    scratch.write(
        "p.rdfp",
        "TX .\nD <u:a000> <u:home> <u:h0> .\nA <u:a000> <u:home> <u:h1> .\nTC .\n",
    );
    let changes = scratch
        .run("learn g.ttl --type :Animal --load-model m.json --changes p.rdfp --emit changes")
        .rows();
    assert_eq!(changes[90..], [["1", "-1", "u:a000", "u:kind0"], ["1", "1", "u:a000", "u:kind1"]]);
    assert_eq!(Fold::new(changes).through(0), one);
    scratch.run("learn g.ttl --load-model g.ttl").fails(1, &["g.ttl", "no model"]);
}

/// The files were written by a released version, and must never be changed.
#[test]
fn models_and_layouts_of_version_1_give_what_they_gave() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/states/1/fitted");
    let scratch = Scratch::with_link("1", folder);
    let models = ["logistic", "forest", "kmeans", "walks"].map(|name| (name, "learn --load-model"));
    for (name, command) in models.into_iter().chain([("layout", "features --vectors --layout")]) {
        let found = scratch.run(&format!("{command} 1/{name}.json 1/films.ttl --type :Film"));
        assert_eq!(found.text(), scratch.read(&format!("1/{name}.tsv")), "{name}");
    }
}

#[test]
fn a_model_tells_which_predicates_it_was_fitted_with() {
    let scratch = zoo();
    let fit = "g.ttl --target :kind --folds 0 --save-model m.json";
    let said = |filter: &str| {
        scratch.run(&format!("learn g.ttl --type :Animal --load-model m.json {filter}")).err
    };
    let found = report(&scratch, &format!("{fit} --exclude-predicate :size"));
    assert_eq!(found["settings"]["excluded_predicates"][0], "u:size");
    assert!(said("").contains("fitted with --exclude-predicate u:size;"));
    assert_eq!(said("--exclude-predicate <u:size>"), "");
    report(&scratch, fit);
    assert!(said("--predicate rdf:type").contains("fitted with all predicates"));
}

#[test]
fn folds_that_are_too_small_draw_a_warning() {
    let scratch = zoo();
    let said = |folds| {
        scratch.run(&format!("learn g.ttl --target :price --depth 1 --trees 2 --folds {folds}")).err
    };
    let [single, larger] = [81, 3].map(said);
    assert!(
        single.contains("lower --folds") && single.contains("rmse") && !single.contains("NaN"),
        "{single}"
    );
    assert!(!larger.contains("--folds") && larger.contains("r2"), "{larger}");
}

#[test]
fn an_option_without_effect_draws_a_warning() {
    let scratch = zoo();
    let said =
        |args: &str| scratch.run(&format!("learn g.ttl --target :kind --folds 0 {args}")).err;
    assert!(said("--trees 5").contains("--trees has no effect"));
    assert!(said("--clusters 3 --model forest").contains("--clusters has no effect"));
    assert!(!said("--trees 5 --model forest").contains("no effect"));
    for (option, value, features) in [
        ("--up", "1", "literals"),
        ("--with", "types", "literals"),
        ("--walks", "9", "literals"),
        ("--strategy", "frequency", "walks"),
    ] {
        let said = |features| said(&format!("{option} {value} --features {features}"));
        assert!(said("itp").contains(&format!("{option} has no effect")));
        assert!(!said(features).contains("no effect"));
    }
    assert!(said("--features walks --strategy all --walks 3").contains("--walks has no effect"));
    assert!(said("--model kmeans --clusters 100").contains("lower --clusters"));
    assert!(!said("--model kmeans --clusters 3").contains("--clusters"));
}

#[test]
fn a_run_as_rdf_loads_beside_its_input() {
    let scratch = zoo();
    scratch.write("l.csv", "animal,label\nu:a000,\"the \"\"first\"\" <kind>\"\nu:a001,other\nu:a003,\"the \"\"first\"\" <kind>\"\nu:a004,other\nu:ghost,other\n");
    let run = scratch.run("learn g.ttl --labels l.csv --type :Animal --folds 2 -o p.nt");
    assert!(run.err.contains("u:ghost is not a vertex"), "{run:?}");
    let query = "PREFIX mls: <http://www.w3.org/ns/mls#> SELECT ?p ?depth { :a006 <urn:tripletide:prediction> ?p ; :size [] .
        ?run a mls:Run ; mls:hasInput [ mls:specifiedBy <urn:tripletide:parameter:depth> ; mls:hasValue ?depth ] }";
    assert_eq!(
        scratch.run_with("query g.ttl p.nt --strict --typed --sparql", query).rows(),
        [["the \"first\" <kind>", "2"]]
    );
    scratch.run("learn g.ttl").fails(2, &["--labels"]);
    assert!(
        scratch
            .run("learn g.ttl --target :nothing")
            .err
            .contains("no entity has the predicate u:nothing")
    );
}

/// One repeat of each task; `scripts/reproduce` has the means of ten.
#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_tasks_beat_their_baselines() {
    let scratch = crate::data::with_data();
    let tasks = [
        (format!("{AIFB} --labels data/aifb/labels.tsv --features itp"), "accuracy", 0.87),
        (format!("{AIFB} --labels data/aifb/labels.tsv --features walks"), "accuracy", 0.88),
        ("data/carcinogenesis/carcinogenesis.owl.gz --labels data/carcinogenesis/labels.tsv --folds 5".into(), "macro_f1", 0.6),
        ("data/contracts/multicontract.ttl.gz --target http://example.com/multicontract --folds 5".into(), "macro_f1", 0.55),
    ];
    for (args, measure, least) in tasks {
        let found = report(&scratch, &args);
        assert!(
            score(&found, measure) >= f64::max(least, score(&found["baseline"], measure)),
            "{args}: {}",
            found[measure]
        );
    }
}

#[test]
fn predictions_come_with_probabilities_and_reasons() {
    let scratch = zoo();
    for model in ["logistic", "forest"] {
        let args = format!(
            "learn g.ttl --type :Animal --target :kind --folds 0 --model {model} --probabilities --reasons"
        );
        let row = scratch.run(&args).rows().remove(19);
        let shares = [2, 3, 4].map(|at| row[at].parse::<f64>().unwrap());
        assert!(
            row[1] == "u:kind1"
                && shares[1] > 0.6
                && (shares.iter().sum::<f64>() - 1.0).abs() < 1e-5,
            "{row:?}"
        );
        assert!(
            row[5].starts_with("seed__down_home__down_in__iri(is u:") && row[5].contains("1) +"),
            "{row:?}"
        );
    }
    let args = "learn g.ttl --type :Animal --target :price --folds 0";
    assert!(
        scratch.run(&format!("{args} --reasons")).rows()[9][2]
            .starts_with("seed__down_size(number) ")
    );
    scratch.run(&format!("{args} --probabilities")).fails(1, &["only classes"]);
}

#[test]
fn labels_that_differ_only_in_case_are_one_class() {
    let scratch = zoo();
    scratch.write("l.tsv", "u:a000\tOLD\nu:a003\tOld\nu:a006\tOld\nu:a001\tNew\nu:a004\tNew\n");
    let run = scratch.run("learn g.ttl --labels l.tsv --folds 0");
    assert!(run.err.contains("OLD and Old"), "{}", run.err);
    assert_eq!(
        Vec::from_iter(run.rows().into_iter().map(|row| row[1].clone())),
        ["Old", "New", "Old", "New", "Old"]
    );
}

/// Pairs that know only each other have nothing in common with other pairs.
#[test]
fn the_labels_of_linked_examples_count_but_not_an_entitys_own() {
    let scratch = Scratch::new();
    for (is_shared, range) in [(true, 0.8..=1.0), (false, 0.0..=0.65)] {
        let class = |n: u64| {
            xxhash_rust::xxh3::xxh3_64(&(if is_shared { n / 2 } else { n }).to_le_bytes()) % 2
        };
        let triples =
            |n: u64| format!("<u:{n}> <u:knows> <u:{}> ; <u:kind> <u:k{}> .\n", n ^ 1, class(n));
        scratch.write("g.ttl", String::from_iter((0..200).map(triples)));
        let accuracy = score(&report(&scratch, "g.ttl --target u:kind"), "accuracy");
        assert!(range.contains(&accuracy), "{accuracy}");
    }
}
