//! Tables of edges and of records, and the graph formats of other tools.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::select;

use crate::properties::config;
use crate::support::{CLUSTERS, Fold, Scratch};

/// The triples that `args` give, as words.
fn triples(scratch: &Scratch, args: &str) -> Vec<String> {
    let rows = scratch.run(&format!("quads {args} --output-format tsv")).rows();
    let spelled =
        |row: &Vec<String>| row[..3].join(" ").replace("http://www.w3.org/2001/XMLSchema#", "");
    BTreeSet::from_iter(rows.iter().map(spelled)).into_iter().collect()
}

fn triples_of(name: &str, text: &str, options: &str) -> Vec<String> {
    triples(Scratch::new().write(name, text), &format!("{name} {options}"))
}

#[test]
fn a_table_of_edges_comes_in_many_dialects() {
    for text in [
        "10 9\n9 b\nb 2\n",
        "# a comment\n% another\n\n10\t9\r\n9\tb\r\nb\t2\r\n",
        "  10   9 \n9\tb\nb 2\t\n",
        "10 9\t\n9 b\t\nb 2\t\n",
        "\u{feff}source,target\n10,9\n9, b\n\"b\",2\n,,\n",
        "A title\n\nFromNodeId;ToNodeId;Weight\n10;9;0,5\n9;b;1\nb;2;2e3\n",
        "sep=;\nSOURCE;TARGET\n10;9\n9;b\nb;2\n",
        "# old Mac\rtarget,source\r9,10\rb,9\r2,b\r",
        ",source,target\n0,10,9\n1,9,b\n2,b,2\n",
        "Weight\tdst\tnote\tsrc\n7\t9\tx y\t10\n7\tb\t\t9\n7\t2\tz\tb\n",
        "src|dst|note\n10|9|\"two\nlines\"\n9|b|\nb|2|x\n",
        "Source,Target,Type,Id\n10,9,Directed,0\n9,b,Directed,1\nb,2,Directed,2\n",
        ":START_ID,:END_ID,:TYPE\n10,9,HAS\n9,b,HAS\nb,2,IS\n",
        "id\tnode1\tlabel\tnode2\ne1\t10\tp\t9\ne2\t9\tp\tb\ne3\tb\tp\t2\n",
        "?s\t?o\n<10>\t<9>\n<9>\t<b>\n<b>\t<2>\n",
        "10\tnear\t9\n9\tnear\tb\nb\tfar\t2\n9\tfar\tb\n",
        "\"from\" \"to\"\n\"1\" \"10\" \"9\"\n\"2\" \"9\" \"b\"\n\"3\" \"b\" \"2\"\n",
        "| source | target |\n|---|:---|\n| 10 | 9 |\n| 9 | b |\n| b | 2 |\n",
        "10 9 {}\n9 b {'weight': 2, 'colour': 'red'}\nb 2 {}\n",
    ] {
        let run = Scratch::new().write("edges", text).run("degree edges --simple");
        assert_eq!(
            run.out, "vertex\tin\tout\n2\t1\t0\n9\t1\t1\n10\t0\t1\nb\t1\t1\n",
            "{text}: {}",
            run.err
        );
    }
    assert_eq!(
        triples_of("t.txt", "0026\t_hypernym\t0062\n1133\t_part\t3122\n", ""),
        ["0026 _hypernym 0062", "1133 _part 3122"]
    );
    assert_eq!(triples_of("t.txt", "\"Al\"_Y\tknows\t\"B\"_C\n", ""), ["%22Al\"_Y knows %22B\"_C"]);
    let towns = "New York,\"Paris, Texas\"\nNew York,Rome\n";
    assert_eq!(triples_of("towns.csv", towns, ""), ["New York 1 Paris, Texas", "New York 1 Rome"]);
}

#[test]
fn what_leaves_a_choice_is_refused_with_the_option_that_settles_it() {
    for (text, remedy, options, expected) in [
        ("person,friend\nann,bob\n", "--header", "--header", &["ann 1 bob"][..]),
        ("mill,quay\nann,bob\n", "--no-header", "--no-header", &["ann 1 bob", "mill 1 quay"]),
        ("start,end\nend,a\n", "--no-header", "--no-header", &["end 1 a", "start 1 end"]),
        ("Paris,_TX Dallas\n", "--delimiter", "--delimiter space", &["Paris,_TX 1 Dallas"]),
        (
            "1\tpart\t2\n2\tpart\t3\n",
            "--columns",
            "--columns source=1,predicate=2,target=3",
            &["1 part 2", "2 part 3"],
        ),
        ("1 2 5 2024\n", "--columns", "--columns source=2,target=1,weight=3", &["2 5 1"]),
        (
            "when,buyer,item\n2024,ann,lamp\n",
            "--columns",
            "--columns source=Buyer,target=item",
            &["ann 1 lamp"],
        ),
        (
            "item,price\n1,9.5\n2,3\n",
            "--columns",
            "--columns id=item",
            &["t/1 price \"9.5\"^^<decimal>", "t/2 price \"3\"^^<decimal>"],
        ),
        ("key,name\n7,Mill\n", "--columns", "--columns id=key", &["t/7 name \"Mill\""]),
    ] {
        let first = text.lines().next_back().unwrap().split([',', '\t', ' ']).next().unwrap();
        Scratch::new()
            .write("t.txt", text)
            .run("stats t.txt --skip-invalid")
            .fails(1, &["t.txt:", remedy, first]);
        assert_eq!(triples_of("t.txt", text, options), expected, "{text}");
    }
}

#[test]
fn a_row_that_may_be_misread_is_an_error() {
    let many = "a,b\n".repeat(30_000);
    for (text, parts) in [
        (format!("source,target\n{many}#rust,zig\n"), ["t.csv:30002:", "#rust"]),
        (format!("from,to\n{many}from,to\r\n"), ["t.csv:30002:", "header stands here again"]),
        (format!("from,to\n{many}New York,\n"), ["t.csv:30002:", "no name"]),
        (format!("from,to\n{many}a,b,c\n"), ["t.csv:30002:", "3 fields"]),
        ("source,target\n1,2.0\n2,3.0\n".into(), ["t.csv:2:", "2.0"]),
        ("source,target,weight\na,b,\n".into(), ["t.csv:2:", "no weight"]),
        ("id,name\n1,\"open\n2,b\n".into(), ["t.csv:2:", "quote"]),
        ("source,target,value,group\na,b,3,1\n".into(), ["t.csv:2:", "--columns weight=value"]),
        ("source;target;weight\na;b;1.200\nb;c;2,5\n".into(), ["t.csv:2:", "commas and points"]),
        (",a,b\na,0,1\nb,1,0\n".into(), ["t.csv:2:", "adjacency matrix"]),
        ("id,name\n1,a\n,b\n".into(), ["t.csv:3:", "no id"]),
    ] {
        let args = "distances t.csv --source a --weighted --workers 3";
        Scratch::new().write("t.csv", text).run(args).fails(1, &parts);
    }
}

#[test]
fn a_column_of_records_has_the_type_that_all_its_cells_have() {
    let text = "ID;zip;n;price;ok;day;mixed;note\r\n7;01067;-3;1,5;TRUE;31.01.2024;1;\"a\r\n\"\"b\"\"\"\r\nu://x;10115;4;2;false;;x;\r\n";
    let expected = [
        "crm/7 day \"2024-01-31\"^^<date>",
        "crm/7 mixed \"1\"",
        "crm/7 n \"-3\"^^<integer>",
        "crm/7 note \"a\\n\\\"b\\\"\"",
        "crm/7 ok \"true\"^^<boolean>",
        "crm/7 price \"1.5\"^^<decimal>",
        "crm/7 zip \"01067\"",
        "u://x mixed \"x\"",
        "u://x n \"4\"^^<integer>",
        "u://x ok \"false\"^^<boolean>",
        "u://x price \"2\"^^<decimal>",
        "u://x zip \"10115\"",
    ];
    assert_eq!(triples_of("crm.csv", text, ""), expected);
    for (cells, expected) in [
        ("\"1,200.75\"|3", "\"1200.75\"^^<decimal>"),
        ("\"1.200,75\"|\"3,5\"", "\"1200.75\"^^<decimal>"),
        ("1.200|\"3,5\"", "\"1.200\""),
        ("14 May 2001|1-feb-2002", "\"2001-05-14\"^^<date>"),
        ("\"January 2, 2001\"|NA", "\"2001-01-02\"^^<date>"),
        ("2024-01-31 12:00|", "\"2024-01-31T12:00:00\"^^<dateTime>"),
    ] {
        let text = format!("id,x\n1,{}\n", cells.replace('|', "\n2,"));
        assert_eq!(triples_of("t.csv", &text, "")[0], format!("t/1 x {expected}"));
    }
    assert!(
        Scratch::new()
            .write("t.csv", "id,n\n1,1\n2,2\n3,about 3\n")
            .run("stats t.csv")
            .err
            .contains("about 3")
    );
    let unclear = Scratch::new().write("d.csv", "id,day\n1,01/02/2024\n").run("quads d.csv");
    assert!(
        unclear.out.contains("\"01/02/2024\" .") && unclear.err.contains("day or the month"),
        "{unclear:?}"
    );
}

#[test]
fn a_column_has_one_type_in_all_parts_and_in_what_is_removed() {
    let scratch = Scratch::new();
    scratch
        .write("crm/part-0.csv", "id,zip,n\n1,01067,NA\n")
        .write("crm/part-1.csv", "id,zip,n\n2,10115,4\n");
    let expected = ["crm/1 zip \"01067\"", "crm/2 n \"4\"^^<integer>", "crm/2 zip \"10115\""];
    scratch.write("gone/crm.csv", "id,zip,n\n2,10115,4\n");
    for cluster in CLUSTERS {
        assert_eq!(triples(&scratch, &format!("crm {cluster}")), expected);
        assert_eq!(
            triples(&scratch, &format!("crm --remove gone/crm.csv {cluster}")),
            expected[..1]
        );
    }
}

#[test]
fn a_removed_row_takes_its_cells_whatever_type_the_other_rows_gave_them() {
    let scratch = Scratch::new();
    scratch
        .write(
            "t.csv",
            "id,day first,month first,price\n1,25/3/1984,3/25/1984,1.5\n2,7/8/1957,7/8/1957,2\n",
        )
        .write("gone/t.csv", "id,day first,month first,price\n2,7/8/1957,7/8/1957,2\n");
    assert_eq!(triples(&scratch, "t.csv --remove gone/t.csv"), triples(&scratch, "t.csv")[..3]);
}

#[test]
fn records_do_not_become_one_in_silence() {
    let scratch = Scratch::new();
    let repeated = scratch.write("r.csv", "id,name\n1,Ann\n2,Bo\n1,Nail\n").run("stats r.csv").err;
    assert!(repeated.contains("the same id, such as 1,"), "{repeated}");
    scratch
        .write("a/t.csv", "id,name\n1,Ann\n")
        .write("b/t.csv", "id,name\n1,Nail\n")
        .write("u.csv", "id,age\n1,9\n");
    scratch.write("e.txt", "1 2\n");
    for inputs in ["a/t.csv b/t.csv", "a/t.csv u.csv e.txt"] {
        scratch.run(&format!("stats {inputs}")).fails(1, &["a/t.csv", "--add"]);
    }
    assert_eq!(triples(&scratch, "a/t.csv a/t.csv u.csv").len(), 2);
    assert_eq!(
        triples(&scratch, "a/t.csv e.txt --add u.csv"),
        ["1 1 2", "1 age \"9\"^^<integer>", "1 name \"Ann\""]
    );
}

#[test]
fn a_query_names_the_columns_and_vertices_of_tables() {
    let scratch = Scratch::new();
    scratch.write("e.csv", "src,dst,type\nNew York,b,near\nb,c,near\nb,d,far\n");
    scratch.write(
        "q.rq",
        "PREFIX t: <urn:tripletide:name:> SELECT ?o { t:New%20York t:near+ ?o FILTER(?o != t:b) }",
    );
    assert_eq!(scratch.run("query e.csv --query q.rq").rows(), [["c"]]);
    for query in [
        "SELECT ?o { <New%20York> <near>/<near> ?o }",
        "SELECT ?o { ?s ?p ?o FILTER(?s = <b> && ?p IN (<near>) && xsd:integer('1')<2&&2>1) }",
    ] {
        let run = scratch.run_with("query e.csv --workers 2 --sparql", query);
        assert_eq!((&*run.err, &*run.out), ("", "o\nc\n"), "{query}");
    }
}

#[test]
fn the_row_numbers_of_a_list_are_no_vertices() {
    let scratch = Scratch::new();
    scratch.write("e.txt", "1 1\n2 2\n3 3\n4 4\n");
    for (list, expected) in [
        ("\"\",\"x\"\n\"1\",3\n\"2\",4\n", ["3", "4"]),
        (",0\n0,3\n1,4\n", ["3", "4"]),
        (",0\n1,0.5\n2,0.5\n", ["1", "2"]),
        (",0\n4,1\n2,1\n", ["2", "4"]),
    ] {
        let rows = scratch.write("s", list).run("pagerank e.txt --seeds s").rows();
        assert!(
            rows.iter().filter(|row| row[1] != "0.0").map(|row| &row[0]).eq(expected),
            "{list}"
        );
    }
    scratch.write("s", "1,2,3\n").run("pagerank e.txt --seeds s").fails(1, &["a line of its own"]);
}

#[test]
fn records_beside_edges_have_bare_names_which_patches_reach() {
    let scratch = Scratch::new();
    scratch
        .write("g/nodes.csv", "Id,Label\n1,mill\n3,\n")
        .write("g/edges.csv", "Source,Target,Type\n1,2,Undirected\n");
    scratch.write("p.rdfp", "D <2> <1> <1> .\nA <3> <near> <New York> .\n");
    for cluster in CLUSTERS {
        assert_eq!(
            triples(&scratch, &format!("g {cluster}")),
            ["1 1 2", "1 Label \"mill\"", "2 1 1"]
        );
        let patched = triples(&scratch, &format!("g --changes p.rdfp {cluster}"));
        assert_eq!(patched, ["1 1 2", "1 Label \"mill\"", "3 near New York"]);
    }
}

#[test]
fn equal_rows_are_one_edge_or_add_their_weights() {
    let scratch = Scratch::new();
    scratch.write("e.txt", "1 2 3\n2 3 1\n".repeat(9000) + "1 2 0.5\n");
    for cluster in CLUSTERS {
        assert!(scratch.run(&format!("stats e.txt {cluster}")).err.contains("leaves out 17998"));
        assert_eq!(scratch.run(&format!("stats e.txt --repeats once {cluster}")).err, "");
        assert_eq!(
            triples(&scratch, &format!("e.txt --repeats sum {cluster}")),
            ["1 27000.5 2", "2 9000 3"]
        );
    }
}

#[test]
fn seeds_share_the_restarts_by_their_weights() {
    let scratch = Scratch::new();
    scratch.write("e.txt", "1 1\n2 2\n3 3\n");
    for seeds in
        ["vertex,weight\n1,3\n2,1\n", "1 0.75\n2 0.25\n3 0\n", "Weight;Seed\r\n1,5;1\r\n0,5;2\r\n"]
    {
        let rows =
            scratch.write("s", seeds).run("pagerank e.txt --seeds s --tolerance 1e-9").rows();
        let ranks =
            Vec::from_iter(rows.iter().map(|row| (row[1].parse::<f64>().unwrap() * 1e4).round()));
        assert_eq!(ranks, [7500.0, 2500.0, 0.0], "{seeds}");
    }
    scratch
        .write("s", "vertex,weight\n1,-1\n")
        .run("pagerank e.txt --seeds s")
        .fails(1, &["s:2:", "weight"]);
}

#[test]
fn matrix_market_and_graphml_are_graphs() {
    let matrix = "%%MatrixMarket matrix coordinate real symmetric\n% note\n4 4 2\n2 1 0.5\n3 3 2\n";
    assert_eq!(triples_of("m", matrix, ""), ["1 0.5 2", "2 0.5 1", "3 2 3"]);
    let scratch = Scratch::new();
    assert_eq!(scratch.write("m", matrix).run("degree m").rows().len(), 4);
    scratch.write("m", matrix.replace("3 3 2\n", "")).run("stats m").fails(1, &["truncated"]);
    scratch.write("m", matrix.replace("4 4", "4 5")).run("stats m").fails(1, &["m:3:", "square"]);
    let graphml = r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="a" for="node" attr.name="age" attr.type="int"/>
        <key id="l" for="edge" attr.name="weight" attr.type="long"/>
        <key id="w" for="edge" attr.name="weight" attr.type="double"><default>4</default></key>
        <graph edgedefault="undirected"><node id="x &amp; y"><data key="a">7</data></node>
        <edge source="x &amp; y" target="z"><data key="w">2.5</data></edge><edge source="z" target="v" directed="true"/>
        </graph></graphml>"#;
    assert_eq!(
        triples_of("g", graphml, ""),
        ["x & y 2.5 z", "x & y age \"7\"^^<integer>", "z 2.5 x & y", "z 4 v"]
    );
    scratch
        .write("g", graphml.replace("weight", "value"))
        .run("pagerank g --weighted")
        .fails(1, &["weight=value"]);
    assert_eq!(triples(&scratch, "g --columns weight=value"), triples_of("g", graphml, ""));
    scratch.write("g", &graphml[..graphml.len() - 20]).run("stats g").fails(1, &["truncated"]);
}

#[test]
fn json_ld_may_come_by_lines_and_with_a_local_context() {
    let scratch = Scratch::new();
    let line = |id| {
        format!(r#"{{"@context": "https://c.example", "@id": "u:{id}", "p": {{"q": 1}}}}"#) + "\n"
    };
    scratch
        .write("d.jsonl", line("a") + &line("b"))
        .write("c.json", r#"{"@context": {"@vocab": "u:"}}"#);
    scratch.run("stats d.jsonl").fails(1, &["--context"]);
    let found = triples(&scratch, "d.jsonl --context https://c.example=c.json");
    assert_eq!(found[2..], ["u:a u:p _:anon-1", "u:b u:p _:anon-2"]);
    scratch.write("d.jsonl", line("a") + r#"{"@id": "u:b", "p": 1}"#);
    scratch
        .run("stats d.jsonl --context https://c.example=c.json")
        .fails(1, &["d.jsonl:2:", "@context"]);
}

#[test]
fn a_format_that_is_not_read_is_refused_by_name() {
    let tar = format!("g.nt{}ustar{}", "\0".repeat(253), "\0".repeat(250));
    for (extension, text, name) in [
        ("", "*Vertices 2\n1 \"a\"\n", "Pajek"),
        ("", "graph [\n node [ id 1 ]\n]\n", "GML"),
        ("", "c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        (".metis", "2 1\n2\n1\n", "METIS"),
        (".adjlist", "1 2 3\n2 3\n", "adjacency"),
        ("", "1 2 3 4\n2 3\n3 1 2 4 5\n", "adjacency"),
        ("", "format-version: 1.2\n\n[Term]\nid: GO:1\n", "OBO"),
        (
            ".owl",
            "<?xml version=\"1.0\"?>\n<Ontology xmlns=\"http://www.w3.org/2002/07/owl#\"/>",
            "OWL/XML",
        ),
        (".owl", "Prefix(:=<u:>)\nOntology(<u:o>)\n", "functional"),
        (".xml", "<TriX xmlns=\"http://www.w3.org/2004/03/trix/trix-1/\"></TriX>", "TriX"),
        (".json", r#"{"u:a": {"u:p": [{"type": "uri", "value": "u:b"}]}}"#, "RDF/JSON"),
        ("", "$HDT\u{1}<http://purl.org/HDT/hdt#HDTv1>\0", "HDT"),
        (".jelly", "\n\u{c}\n\n\u{10}\u{1}", "Jelly"),
        ("", "PK\u{3}\u{4}\u{14}\0", "ZIP"),
        ("", &tar, "tar"),
        ("", "% bip unweighted\n1 1\n", "bipartite"),
    ] {
        let args = format!("stats g{extension} --skip-invalid");
        Scratch::new().write(&format!("g{extension}"), text).run(&args).fails(1, &[name]);
    }
}

/// Source, target, relation and weight. In a removal, no relation stands for any.
type Edge = (u8, u8, &'static str, u8);

/// The distances from vertex 0, by Bellman and Ford.
fn distances(edges: &BTreeSet<Edge>, relation: Option<&str>) -> Vec<Vec<String>> {
    let mut found = BTreeMap::from([(0, 0)]);
    for (source, target, _, weight) in
        (0..8).flat_map(|_| edges).filter(|it| relation.is_none_or(|own| own == it.2))
    {
        if let Some(length) = found.get(source).map(|before| before + u32::from(*weight)) {
            found.entry(*target).and_modify(|best| *best = length.min(*best)).or_insert(length);
        }
    }
    found.iter().map(|(vertex, length)| vec![vertex.to_string(), format!("{length}.0")]).collect()
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn weights_beside_relations_follow_changes(
        files in prop::collection::vec(
            (0..4u8, prop::collection::vec((0..6u8, 1..6u8, select(vec!["near", "far"]), 1..9u8), 1..12)),
            2..9,
        ),
        relation in prop::option::of(Just("near")),
        cluster in select(CLUSTERS.to_vec()),
    ) {
        let (scratch, mut edges) = (Scratch::new(), BTreeSet::from([(0, 0, "near", 1)]));
        scratch.write("start.csv", "src,dst,relationship\n0,0,near\n");
        let (mut changes, mut expected) = (String::new(), Vec::new());
        for (number, (kind, rows)) in files.into_iter().enumerate() {
            let (header, option) = match kind {
                0 => ("src,dst", "remove"),
                1 => ("src,dst,relationship", "remove"),
                _ => ("src,dst,relationship,Weight", "add"),
            };
            let line = |(source, target, relation, weight): &Edge| {
                let cells = [source.to_string(), target.to_string(), (*relation).into(), weight.to_string()];
                cells[..header.split(',').count()].join(",") + "\n"
            };
            scratch.write(&format!("{number}.csv"), format!("{header}\n{}", String::from_iter(rows.iter().map(line))));
            changes += &format!(" --{option} {number}.csv");
            for row in rows {
                if option == "add" {
                    edges.insert(row);
                } else {
                    edges.retain(|it| (it.0, it.1) != (row.0, row.1) || (kind == 1 && it.2 != row.2));
                }
            }
            expected.push(distances(&edges, relation));
        }
        let only = relation.map_or(String::new(), |name| format!("--predicate {name}"));
        let command = format!("distances --source 0 --weighted {only}");
        for state in ["", "--state s"] {
            let args = format!("{command} start.csv {changes} --emit changes {state} {cluster}");
            let mut fold = Fold::new(scratch.run(&args).rows());
            for (epoch, expected) in (1..).zip(&expected) {
                prop_assert_eq!(&fold.through(epoch), expected, "{}, epoch {}", args, epoch);
            }
        }
        prop_assert_eq!(Some(scratch.run(&format!("{command} --state s --workers 2")).rows()), expected.pop());
    }
}
