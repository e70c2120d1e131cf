//! Entity clustering.

mod fitting;
mod oracle;
mod properties;
mod steward;

use crate::support::{CLUSTERS, Scratch};

const PREFIXES: &str = "@prefix a: <http://a.example/> . @prefix b: <http://b.example/> .
    @prefix c: <http://c.example/> . @prefix d: <http://d.example/> . @prefix : <u:> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
    @prefix geo: <http://www.w3.org/2003/01/geo/wgs84_pos#> .\n";

fn with_graph(turtle: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g.ttl", format!("{PREFIXES}{turtle}"));
    scratch
}

/// The clusters by the last parts of their members' names, as in `1 2 | 3`.
fn groups(scratch: &Scratch, args: &str) -> String {
    let mut clusters = std::collections::BTreeMap::<String, Vec<String>>::new();
    for row in scratch.run(&format!("cluster g.ttl {args}")).rows() {
        clusters.entry(row[1].clone()).or_default().push(row[0].rsplit('/').next().unwrap().into());
    }
    let sorted = |mut names: Vec<String>, between: &str| {
        names.sort();
        names.join(between)
    };
    sorted(clusters.into_values().map(|members| sorted(members, " ")).collect(), " | ")
}

/// Fig. 2 of the paper. Places on a line give the similarities that its text names.
fn figure_2() -> Scratch {
    let scratch = with_graph(
        "a:1 rdfs:label 'l1' ; :x 0 ; owl:sameAs b:2, c:3 .    b:2 rdfs:label 'l1' ; :x 0 ; a :t1 .
         c:3 rdfs:label 'l1' ; :x -2 ; a :t2 ; owl:sameAs d:4 .  d:4 rdfs:label 'l1' ; :x -2 ; a :t2 ; owl:sameAs b:2 .
         c:5 rdfs:label 'l1' ; :x 1 ; a :t1 ; owl:sameAs d:6, a:7 .
         d:6 rdfs:label 'l1' ; :x 0 ; a :t1 .                  a:7 rdfs:label 'l2' ; :x 7 ; a :t1 .",
    );
    scratch.write(
        "c.toml",
        "refine_threshold = 0.5\nmerge_threshold = 0.5\nlink_bonus = 0\ncompare = 'representatives'
         type_groups = { t1 = [':t1'], t2 = [':t2'] }
         fields = [{ name = 'label', paths = ['rdfs:label'], weight = 0 },
                   { name = 'x', paths = [':x'], normaliser = 'number', range = 10 }]
         blocking = [{ field = 'label', method = 'prefix' }]",
    );
    scratch
}

#[test]
fn the_example_of_the_paper_passes_through_its_phases() {
    let scratch = figure_2();
    let phases = [
        ("--without types,refine,merge", "1 2 3 4 | 5 6 7"),
        ("--without refine,merge", "1 2 | 3 4 | 5 6 7"),
        ("--without merge", "1 2 | 3 4 | 5 6 | 7"),
        ("", "1 2 5 6 | 3 4 | 7"),
    ];
    for cluster in CLUSTERS {
        for (without, expected) in phases {
            assert_eq!(groups(&scratch, &format!("--config c.toml {without} {cluster}")), expected);
        }
    }
    let summary = scratch.run("cluster g.ttl --config c.toml --representatives r.tsv").err;
    for part in [
        "6 linked pairs",
        "components: 2 groups",
        "1 groups split off",
        "1 entities removed",
        "1 merges",
        "3 clusters",
    ] {
        assert!(summary.contains(part), "{part} not in {summary}");
    }
    let fused =
        "http://a.example/1\t4\ta.example, b.example, c.example, d.example\tt1\t\"l1\"\t0.0";
    assert_eq!(
        scratch.read("r.tsv").lines().take(2).collect::<Vec<_>>(),
        ["cluster\tsize\tsources\ttypes\tlabel\tx", fused]
    );
}

#[test]
fn an_explanation_names_the_phase_and_the_scores() {
    let scratch = figure_2();
    let cases = [
        ("a:1 b:2", "1.000\tlink kept", "together, by links"),
        ("a:1 c:5", "1.000\tmerged", "together, by merge"),
        ("a:1 d:4", "0.800\tlink kept", "apart, by types"),
        ("c:5 a:7", "refine\thttp://a.example/7\t\t0.350", "apart, by refine"),
        ("d:4 a:7", "0.100\tx, weight 1", "apart, by merge"),
    ];
    for (pair, step, result) in cases {
        let [first, others @ ..] = CLUSTERS.map(|c| {
            scratch.run(&format!("cluster g.ttl --config c.toml --explain {pair} {c}")).text()
        });
        assert!(first.contains(step) && first.lines().last().unwrap().contains(result), "{first}");
        assert!(others.iter().all(|other| *other == first));
    }
    scratch.run("cluster g.ttl --explain a:1 :t1").fails(1, &["u:t1 is not an entity"]);
}

#[test]
fn ordinary_linked_data_needs_no_config() {
    let scratch = with_graph(
        "a:1 rdfs:label 'Zürich'@de ; geo:lat 47.37 ; geo:long 8.54 ; a :City ; owl:sameAs d:bare .
         b:2 <http://xmlns.com/foaf/0.1/name> 'ZURICH (Switzerland)' ; geo:lat '47.38' ; geo:long '8.55' .
         c:lake rdfs:label 'Zurich' ; a :Lake .   c:kansas rdfs:label 'Zurich' ; geo:lat 39.2 ; geo:long -99.4 .
         a:x rdfs:label 'unknown' .   b:y rdfs:label 'unknown' .
         a:p rdfs:label 'Ann Lee' ; owl:differentFrom b:q .   b:q rdfs:label 'Ann Lee' ; owl:sameAs a:p .",
    );
    assert_eq!(groups(&scratch, ""), "1 2 bare | kansas | lake | p | q | x | y");
    scratch.run("cluster g.ttl -o same.nt").text();
    let link =
        |from| format!("<{from}> <http://www.w3.org/2002/07/owl#sameAs> <http://a.example/1> .\n");
    assert_eq!(
        scratch.read("same.nt"),
        link("http://b.example/2") + &link("http://d.example/bare")
    );
}

#[test]
fn conflicts_keep_namesakes_apart_and_spellings_do_not() {
    let apart = [
        ["'Apollo 11'", "'Apollo 13'"],
        ["'Boeing 747-400'", "'Boeing 747-800'"],
        ["'Summer Olympics 2008'", "'2012 Summer Olympics'"],
        ["'Louis XIV of France'", "'Louis XVI of France'"],
        ["'Vitamin B complex'", "'Vitamin C complex'"],
        ["'C#'", "'C++'"],
        ["'NaN'", "'nan'"],
        [r"'\\N'", r"'\\N'"],
        ["'Ann Lee' ; s:birthDate '1580-01-06'", "'Ann Lee' ; s:birthDate '13.09.1938'"],
        [
            "'Newtown' ; s:latitude 39.8 ; s:longitude -89.6",
            "'Newtown' ; geo:lat '42,1' ; geo:long '-72,6'",
        ],
        ["'chef'@en, 'cuisinier'@fr", "'chef'@fr-CA, 'boss'@en"],
        ["'Author' ; a owl:Class", "'author' ; a owl:ObjectProperty"],
        ["'Author' ; a owl:Class", "'Author' ; a owl:Class"],
        ["'Dune' ; a s:Book", "'Dune' ; a s:Movie"],
    ];
    let together = [
        ["'U.N.E.S.C.O.'", "'Unesco'"],
        ["'山田 太郎'", "'山田太郎'"],
        ["'مُحَمَّد'", "'محمد'"],
        ["'John F. Kennedy Airport'", "'John Kennedy Airport'"],
        ["'Terminal 07 of Frankfurt'", "'Terminal 7 of Frankfurt'"],
        ["'Berlin'@en", "'Berlin'@de"],
        ["'Paris'@en, 'Paris'@fr, 'Parigi'@it", "'Paris'@de, 'Lutezia'@it"],
        ["'Ann Lee' ; s:birthDate '1938-09-13'", "'Ann Lee' ; s:birthDate '1939'"],
        [
            "'Newtown' ; geo:lat '49,35' ; geo:long '8,15'",
            "'Newtown' ; s:latitude 49.35 ; s:longitude 8.15",
        ],
        ["'Dune' ; a s:Book", "'Dune' ; a s:CreativeWork"],
    ];
    for (pairs, expected) in [(&apart[..], "1 | 2"), (&together[..], "1 2")] {
        for [a, b] in pairs {
            let scratch = with_graph(&format!(
                "@prefix s: <https://schema.org/> . a:1 rdfs:label {a} . b:2 rdfs:label {b} ."
            ));
            assert_eq!(groups(&scratch, ""), expected, "{a} and {b}");
        }
    }
}

#[test]
fn one_source_is_deduplicated_unless_a_config_says_otherwise() {
    let scratch = with_graph(
        "a:1 rdfs:label 'Ann Lee' . a:2 rdfs:label 'Lee, Ann' . a:3 rdfs:label 'Bo Lee' .",
    );
    assert_eq!(groups(&scratch, ""), "1 2 | 3");
    let refused =
        scratch.write("c.toml", "duplicates = false").run("cluster g.ttl --config c.toml");
    assert!(refused.err.contains("set `duplicates = true`"));
    assert_eq!(groups(&scratch, "--config c.toml"), "1 | 2 | 3");
    let split = "sources = [{ name = 'one', prefixes = ['a:1'] }]";
    assert_eq!(groups(scratch.write("c.toml", split), "--config c.toml"), "1 2 | 3");
}

#[test]
fn typing_errors_identifiers_and_numbers_are_matched_as_their_fields_say() {
    let scratch = with_graph(
        "a:1 rdfs:label 'Philadelphia' ; :id 'C++' ; :n 5 .  b:2 rdfs:label 'Philadelphiaa' ; :id 'C#' ; :n 6 .
         c:3 rdfs:label 'Pittsburgh' ; :id 'C#' ; :n 5.0 .",
    );
    assert_eq!(groups(&scratch, "--predicate rdfs:label"), "1 2 | 3");
    for (field, expected) in [
        ("paths = [':id'], measure = 'exact'", "1 | 2 3"),
        ("paths = [':n'], normaliser = 'number'", "1 3 | 2"),
    ] {
        assert_eq!(
            groups(
                scratch.write("c.toml", format!("fields = [{{ name = 'x', {field} }}]")),
                "--config c.toml"
            ),
            expected
        );
    }
    assert!(
        scratch
            .write("c.toml", "different = ['ow:differentFrom']")
            .run("cluster g.ttl --config c.toml")
            .err
            .contains("`different` names ow:")
    );
}

#[test]
fn a_giant_block_or_component_is_capped_and_reported() {
    let same = (0..3000).map(|n| format!("a:{n} rdfs:label 'same' .\n"));
    let chain = (0..3000).map(|n| format!("b:{n} owl:sameAs b:{}, c:hub .\n", n + 1));
    let scratch = with_graph(&same.chain(chain).collect::<String>());
    scratch.write("c.toml", "duplicates = true\nmax_size = 20");
    let [first, others @ ..] =
        CLUSTERS.map(|c| scratch.run(&format!("cluster g.ttl --config c.toml {c}")));
    assert!(
        first.err.contains("at most 20") && first.err.contains("1 blocks too large"),
        "{}",
        first.err
    );
    assert!(others.iter().all(|other| other.out == first.out));
    let mut leaders: Vec<_> = first.rows().into_iter().map(|mut row| row.remove(1)).collect();
    leaders.sort();
    let sizes: Vec<_> = leaders.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
    assert!(sizes.iter().max() == Some(&20) && sizes.len() < 600, "{}", sizes.len());
}

#[test]
fn a_fault_of_a_config_is_named_by_its_line() {
    let field = "\n[[fields]]\nname = 'x'\npaths = ['u:p']\n";
    let faults = [
        ("\nthreshold = 1".into(), "c.toml:2: unknown key `threshold`"),
        (format!("{field}wieght = 2"), "c.toml:5: unknown key `wieght`"),
        (format!("{field}measure = 'cosine'"), "c.toml:5: unknown variant `cosine`"),
        (format!("{field}weight = -1"), "c.toml:5: give a number from 0"),
        (format!("{field}measure = 'numeric'"), "c.toml:2: the field \"x\" mixes"),
        (format!("{field}{field}"), "c.toml:6: the field \"x\" has a name that is taken"),
        (field.replace("u:p", "u:p*"), "c.toml:4: \"u:p*\" is not a path"),
        (
            format!("{field}[[blocking]]\nfield = 'y'\nmethod = 'value'"),
            "c.toml:5: there is no field \"y\"",
        ),
        ("\n\nmerge_threshold = 75".into(), "c.toml:3: give a number from 0 to 1"),
        ("window = 0".into(), "c.toml:1: give a whole number"),
        ("\ncompare = mean".into(), "c.toml:2: "),
    ];
    let scratch = with_graph("a:1 rdfs:label 'x' .");
    for (text, message) in faults {
        scratch
            .write("c.toml", text)
            .run("cluster g.ttl --config c.toml --processes 2")
            .fails(1, &[message]);
    }
    assert!(
        scratch
            .write("c.toml", field)
            .run("cluster g.ttl --config c.toml")
            .err
            .contains("no entity has a value for the field \"x\"")
    );
}

#[test]
fn a_gold_standard_may_be_partial_and_in_any_dialect() {
    let scratch = figure_2();
    // From 1 and 2 three partners are claimed, and two are true; 7 has two and finds none.
    let pairs =
        ["http://a.example/1\tx", "http://b.example/2\tx", "http://a.example/7\tx"].join("\n");
    let dialects = [
        pairs.clone(),
        format!("\u{feff}entity;cluster\r\n\r\n{}", pairs.replace('\t', ";").replace('\n', "\r\n")),
        format!("Gold: second draft\n# a comment\nwho,what\n{}\n,\n", pairs.replace('\t', ",")),
        pairs.replace('\t', "> ").replace("http", "<http"),
    ];
    for gold in dialects {
        let told = scratch
            .write("gold", &gold)
            .run("cluster g.ttl --config c.toml --gold gold --quiet --emit changes")
            .err;
        assert_eq!(told, "gold: precision 0.3333, recall 0.3333, F1 0.3333\n", "{gold}");
    }
    scratch
        .write("gold", format!("{pairs}\nhttp://a.example/1\ty"))
        .run("cluster g.ttl --gold gold --quiet")
        .fails(1, &["gold:4:"]);
}

#[test]
fn generated_records_have_the_proportions_of_the_paper_and_are_found() {
    let scratch = Scratch::with_examples();
    scratch.run("generate records --entities 3100 -o r.nt --gold gold.tsv").text();
    assert_eq!(scratch.read("r.nt"), scratch.run("generate records --entities 3100").text());
    let mut labels: Vec<_> = crate::support::rows(&scratch.read("gold.tsv"))
        .into_iter()
        .map(|mut row| row.remove(1))
        .collect();
    labels.sort();
    let count =
        |size| labels.chunk_by(|a, b| a == b).filter(|cluster| cluster.len() == size).count();
    assert_eq!([1, 2, 3, 4, 5].map(count), [800, 400, 200, 100, 100]);
    assert!(f1(&scratch, "r.nt --config examples/records.toml --gold gold.tsv").0 > 0.98);
}

/// Blocks are cut into slices of some thousand records, which the workers share.
#[test]
fn many_records_give_the_same_clusters_on_any_workers_and_after_changes() {
    let scratch = Scratch::with_examples();
    let records = scratch.run("generate records --entities 9000").text();
    let lines = Vec::from_iter(records.split_inclusive('\n'));
    let (first, later) = lines.split_at(lines.len() - 200);
    scratch
        .write("all.nt", &records)
        .write("first.nt", first.concat())
        .write("later.nt", later.concat());
    let clusters =
        |args: &str| scratch.run(&format!("cluster {args} --config examples/records.toml")).text();
    let expected = clusters("all.nt --workers 1");
    for cluster in &CLUSTERS[1..] {
        assert!(clusters(&format!("first.nt --add later.nt {cluster}")) == expected, "{cluster}");
    }
}

/// The F1 of a run, and its clusters.
pub fn f1(scratch: &Scratch, args: &str) -> (f64, String) {
    let clusters = scratch.run(&format!("cluster {args} --stats s.json")).text();
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
    (stats["gold"]["f1"].as_f64().unwrap(), clusters)
}

#[test]
fn a_representative_keeps_the_digits_of_its_number() {
    for number in ["12345678901234", "9007199254740991", "1234567.1234567", "0.1"] {
        let scratch = with_graph(&format!("a:1 :n {number} ."));
        scratch.write("c.toml", "fields = [{ name = 'n', paths = [':n'], normaliser = 'number' }]");
        scratch.run("cluster g.ttl --config c.toml --representatives r.tsv").text();
        let written = scratch.read("r.tsv");
        assert_eq!(written.split_whitespace().last().unwrap().parse::<f64>(), number.parse());
    }
}

#[test]
fn type_groups_without_a_member_draw_a_warning() {
    let scratch = with_graph("a:1 a :City ; rdfs:label 'x' . b:1 a :River ; rdfs:label 'x' .");
    for (class, is_told) in [("w:City", true), (":City", false)] {
        scratch.write("c.toml", format!("type_groups = {{ city = ['{class}'] }}"));
        let said = scratch.run("cluster g.ttl --config c.toml -q").err;
        assert_eq!(said.contains("`type_groups`"), is_told, "{said}");
    }
}

#[test]
fn an_explanation_that_is_the_only_output_has_its_format() {
    let found = figure_2().run("cluster g.ttl --explain a:1 b:2 --output-format jsonl -q").text();
    assert!(
        found.lines().count() > 0 && found.lines().all(|line| line.starts_with('{')),
        "{found}"
    );
}

#[test]
fn a_misspelled_path_among_several_and_a_size_without_effect_draw_warnings() {
    let scratch = with_graph("a:1 :name 'x' ; :nick 'y' . b:1 :name 'x' .");
    for (path, size, expected) in
        [("nick", "", ""), ("nik", "", "nik"), ("nick", ", size = 3", "`size`")]
    {
        let fields = format!("fields = [{{ name = 'n', paths = [':name', ':{path}'] }}]");
        let blocking = format!("blocking = [{{ field = 'n', method = 'value'{size} }}]");
        let said = scratch
            .write("c.toml", fields + "\n" + &blocking)
            .run("cluster g.ttl --config c.toml -q")
            .err;
        assert!(said.contains(expected) && said.is_empty() == expected.is_empty(), "{said}");
    }
}
