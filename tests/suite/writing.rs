//! The formats of results, folders of parts, the tables of a graph, and the report.

use crate::support::{CLUSTERS, Scratch, rows};

const FILMS: &str = r#"@prefix : <http://e.org/> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
    :knight :title "The \"Dark\" Knight"@en ; :language "English", :Mandarin ; :year 2008 ; :by _:nolan .
    :raid :title "The Raid" ; :language " english"@en, :Mandarin_lang ; :year "02008.0"^^xsd:decimal ; :like :draft .
    :draft :language "Latin" ."#;

pub fn films() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g.ttl", FILMS).write("e.txt", "=cmd() -1\n\"@a, b\" -1\n");
    scratch
}

#[test]
fn text_formats_keep_types_and_guard_formulas() {
    let scratch = films();
    let written = |name: &str, flags: &str| {
        scratch.run(&format!("degree e.txt -o {name} {flags}")).text();
        scratch.read(name)
    };
    assert_eq!(written("o.csv", ""), "vertex,in,out\n-1,2,0\n'=cmd(),0,1\n\"'@a, b\",0,1\n");
    assert!(written("o.csv", "--no-formula-guard").contains("\n=cmd(),0,1\n"));
    assert!(written("o.jsonl", "").starts_with("{\"vertex\":\"-1\",\"in\":2,\"out\":0}\n"));
    let changes = written("o", "--output-format jsonl --emit changes --top 1");
    assert_eq!(changes, "{\"epoch\":0,\"diff\":1,\"vertex\":\"-1\",\"in\":2,\"out\":0}\n");
    scratch.run("degree e.txt -o o.nt --emit changes").fails(2, &["cannot hold changes"]);
}

#[test]
fn every_command_writes_triples_that_load_again() {
    let scratch = films();
    let commands = [
        "stats",
        "degree",
        "frequency",
        "pagerank",
        "components",
        "communities",
        "betweenness",
        "triangles",
        "cores",
    ];
    for (command, input) in
        commands.into_iter().flat_map(|c| ["g.ttl --literals", "e.txt"].map(|input| (c, input)))
    {
        let table = scratch.run(&format!("{command} {input}")).rows();
        scratch.run(&format!("{command} {input} -o o.nt")).text();
        let is_about_node =
            |row: &&Vec<String>| command != "frequency" && row[0].starts_with(['h', '_']);
        let cells = table.concat().len() - table.iter().filter(is_about_node).count();
        let loaded = scratch.run("stats o.nt --strict").text();
        assert!(loaded.contains(&format!("\ntriples\t{cells}\n")), "{command} {input}: {loaded}");
    }
    scratch
        .write("odd.nt", "<u:a \"b\"> <u:p> <u:c> .\n")
        .run("pagerank odd.nt --damping 0 -o o.nt")
        .text();
    let first = "<u:a\\u0020\\u0022b\\u0022> <urn:tripletide:rank> \"0.5\"^^<http://www.w3.org/2001/XMLSchema#double> .";
    assert_eq!(scratch.read("o.nt").lines().next(), Some(first));
    assert_eq!(scratch.run("degree o.nt").rows()[0][0], "u:a \"b\"");
}

#[test]
fn each_process_writes_its_part_of_a_folder() {
    let scratch = Scratch::new();
    scratch.run("generate kronecker --scale 8 -o g.nt").text();
    let expected = scratch.run("degree g.nt").rows();
    for processes in [3, 2, 1] {
        scratch
            .run(&format!("degree g.nt -o new/parts/ --processes {processes} --workers 2"))
            .text();
        assert_eq!(scratch.path("new/parts").read_dir().unwrap().count(), processes + 1);
        assert_eq!(scratch.read("new/parts/_SUCCESS"), "");
        let parts: Vec<_> = (0..processes)
            .map(|n| rows(&scratch.read(&format!("new/parts/part-0000{n}.tsv"))))
            .collect();
        assert!(parts.iter().all(|part| part.is_sorted() && !part.is_empty()));
        let mut all = parts.concat();
        all.sort();
        assert_eq!(all, expected);
    }
}

#[test]
fn tables_are_an_input_again_and_lose_nothing() {
    let scratch = films();
    scratch
        .write("more.txt", "alone\n")
        .write("odd.nt", "<u:a b> <u:p> \"x\\n\\u0001\"@de-umgangssprache .\n");
    let input = "g.ttl e.txt odd.nt --vertices more.txt";
    let [first, others @ ..] = CLUSTERS.map(|cluster| {
        scratch.run(&format!("tables {input} -o t {cluster}")).text();
        ["t/vertices.parquet", "t/edges.parquet"]
            .map(|name| std::fs::read(scratch.path(name)).unwrap())
    });
    assert!(others.iter().all(|other| *other == first));
    for command in ["frequency", "degree --literals", "stats"] {
        assert_eq!(
            scratch.run(&format!("{command} t --processes 2")).text(),
            scratch.run(&format!("{command} {input}")).text()
        );
    }
    scratch
        .write("t/edges.parquet", &first[1][..200])
        .run("stats t")
        .fails(1, &["t/edges.parquet", "truncated"]);
    assert_eq!(scratch.run("degree t/vertices.parquet").rows()[0][0], "vertices/0");
    scratch.run("tables g.ttl").fails(2, &["-o DIR"]);
}

#[test]
fn tables_are_cleaned_up_as_in_the_paper() {
    let scratch = films();
    scratch.write(
        "aliases.csv",
        "alias,name\n:Mandarin_lang,<http://e.org/Mandarin>\nThe Raid,Serbuan\nSerbuan,Serbuan maut\n",
    );
    for cluster in CLUSTERS {
        let cleaning = "--merge-values --aliases aliases.csv --require :title";
        scratch.run(&format!("tables g.ttl {cleaning} -o t --output-format tsv {cluster}")).text();
        let attrs: Vec<_> =
            rows(&scratch.read("t/vertices.tsv")).into_iter().map(|row| row.join(" ")).collect();
        let expected = [
            "0 \" english\"@en",
            "1 \"02008.0\"^^<http://www.w3.org/2001/XMLSchema#decimal>",
            "2 \"Serbuan maut\"",
            "3 \"The \\\"Dark\\\" Knight\"@en",
            "4 _:nolan",
            "5 http://e.org/Mandarin",
            "6 http://e.org/knight",
            "7 http://e.org/raid",
        ];
        assert_eq!(attrs, expected);
        let edges = scratch
            .read("t/edges.tsv")
            .replace("http://e.org/", "")
            .replace('\t', " ")
            .replace('\n', "|");
        let expected = "src dst relationship|6 0 language|6 1 year|6 3 title|6 4 by|6 5 language|7 0 language|7 1 year|7 2 title|7 5 language|";
        assert_eq!(edges, expected);
    }
    scratch
        .write("aliases.csv", "a,b\nb,a\n")
        .run("tables g.ttl --aliases aliases.csv -o t")
        .fails(1, &["circle"]);
}

#[test]
fn a_report_has_labels_and_keeps_text_as_text() {
    let scratch = films();
    let hostile = "<script>alert('\\\"&')</script>";
    let label = "<http://www.w3.org/2000/01/rdf-schema#label>";
    scratch.write("more.nt", format!("<http://e.org/draft> {label} \"{hostile}\" .\n<http://e.org/Mandarin> {label} \"Chinesisch\"@de .\n<http://e.org/Mandarin> {label} \"Chinese\"@en .\n<u:\"onload=\"x> <u:p> <http://e.org/draft> .\n"));
    let [page, others @ ..] = CLUSTERS
        .map(|cluster| scratch.run(&format!("report g.ttl more.nt --title <b> {cluster}")).text());
    assert!(others.iter().all(|other| other.len().abs_diff(page.len()) < 20));
    for part in [
        "<b>15</b>triples",
        ">Chinese</text>",
        "&#60;script&#62;alert(&#39;&#34;&#38;",
        "<h1>&#60;b&#62;</h1>",
        "<line ",
    ] {
        assert!(page.contains(part), "{part} not in {page}");
    }
    assert!(
        ["<script", "\"onload", "href=", "src=", "NaN"].iter().all(|part| !page.contains(part))
    );
    assert!(
        scratch.write("empty.nt", "").run("report empty.nt").text().contains("<b>0</b>triples")
    );
    scratch.run("report g.ttl -o r.csv").fails(2, &[".html"]);
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let scratch = Scratch::new();
    let help = scratch.run("--help").text();
    let script = scratch.run("completions bash").text();
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.len() > 12, "{help}");
    for command in commands {
        assert!(
            scratch
                .run(&format!("{command} --help"))
                .text()
                .contains(&format!("tripletide {command} "))
                && script.contains(command)
        );
        assert!(scratch.run(&format!("{command} --help")).text().contains("Example:"), "{command}");
    }
}

#[test]
fn no_file_in_a_folder_of_tables_is_lost_in_silence() {
    let scratch = films();
    scratch.run("tables g.ttl -o t").text();
    let expected = scratch.run("frequency t").text();
    let edges = scratch.path("t/edges.parquet");
    let part = std::fs::read(&edges).unwrap();
    std::fs::remove_file(&edges).unwrap();
    for (name, fault) in [
        ("part-0.snappy.parquet", None),
        ("000000_0", None),
        ("000000_0_copy_1", None),
        ("part-0.pq", None),
        ("_0.parquet", None),
        ("year=2020/part-0.parquet", Some("without partitions")),
    ] {
        scratch.write(&format!("t/edges.parquet/{name}"), &part);
        scratch.write("t/edges.parquet/_SUCCESS", "").write("t/edges.parquet/.0.crc", "x");
        scratch.write("t/edges.parquet/_temporary/1", "x").write("t/edges.parquet/README", "x");
        for more in [String::new(), format!("--state s{}", name.len())] {
            let run = scratch.run(&format!("frequency t {more}"));
            match fault {
                Some(fault) => run.fails(1, &[fault]),
                None => assert_eq!(run.text(), expected, "{name} {more}"),
            }
        }
        std::fs::remove_dir_all(&edges).unwrap();
    }
    scratch.write("t/edges.parquet", &part).write("t/more.nt", "<u:a> <u:p> <u:b> .");
    assert!(scratch.run("stats t").err.contains("more.nt: passed over"));
}

#[test]
fn values_are_merged_whatever_their_spacing() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", r#"<u:a> <u:p> "a b", "A\tb", "a\r\n b\n", "a\\tb" ."#);
    scratch.run("tables g.ttl --merge-values -o t --output-format tsv").text();
    assert_eq!(rows(&scratch.read("t/vertices.tsv")).len(), 3);
}

#[test]
fn a_report_is_not_named_as_what_it_is_not() {
    for name in ["r.csv", "r.html.gz", "r.html.zst"] {
        films().run(&format!("report g.ttl -o {name}")).fails(2, &[".html"]);
    }
    let page =
        films().write("v.txt", "x").run("report e.txt --replace g.ttl --vertices v.txt").text();
    assert!(page.contains("g.ttl") && !page.contains("e.txt") && !page.contains("v.txt"));
}

#[test]
fn a_carriage_return_survives_xml() {
    let scratch = Scratch::new();
    scratch.write("g.nt", r#"<u:a> <u:p> "a\r\nb\r" ."#).run("frequency g.nt -o o.srx").text();
    assert!(scratch.read("o.srx").contains(">a&#13;\nb&#13;<"), "{}", scratch.read("o.srx"));
}

fn places() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "@prefix : <u:> . :a :p 'x', 'NY'@en ; :q :b . :b :q :c .");
    scratch
}

#[test]
fn aliases_that_would_be_cut_or_mixed_up_are_refused() {
    let scratch = places();
    let run = |aliases| {
        scratch.write("list", aliases).run("tables g.ttl --aliases list -o t --output-format tsv")
    };
    for cut in ["NY New York", "NY,New York, USA\nx,Paris, Texas", "\"NY\"@en\tNew York\nx\ty"] {
        run(cut).fails(1, &["list:1"]);
    }
    for mixed in [":a\t:b\nu:a\t:c", ":a\t:b\nu:b\t:c", ":a\t:b\nu:b\tu:a"] {
        run(mixed).fails(1, &["two ways"]);
    }
    for whole in [
        "NY,\"New York, USA\"\n:a,u:a",
        "alias;name;note\nNY;New York, USA;big",
        "old;new;score\nNY;New York, USA;0.9",
    ] {
        run(whole).text();
        assert!(scratch.read("t/vertices.tsv").contains("\"New York, USA\"@en"));
    }
}

#[test]
fn tables_are_not_emptied_or_misread_in_silence() {
    let scratch = places();
    let said = scratch.run("tables g.ttl --predicate :q --require :p -o t").err;
    assert!(said.contains("drops every subject"), "{said}");
    assert_eq!(scratch.run("tables g.ttl --require :p -o t").err, "");
    let before = scratch.run("degree t").text();
    assert_eq!(scratch.run("tables t --require u:nope -o ./t/").code, Some(1));
    assert_eq!(scratch.run("tables g.ttl --add t --require u:nope -o t").code, Some(1));
    assert_eq!(scratch.run("degree t").text(), before);
    scratch.write("e.txt", "a b").run("tables e.txt -o csv --output-format csv").text();
    assert_eq!(scratch.run("degree csv").rows(), [["0", "0", "1"], ["1", "1", "0"]]);
}

#[test]
fn no_other_output_takes_the_place_of_a_part_or_a_table() {
    let scratch = places();
    scratch.write("out/keep", "");
    for (command, taken) in [("degree", "part-00000.tsv"), ("tables", "edges.parquet")] {
        scratch
            .run(&format!("{command} g.ttl -o out/ --stats out/{taken}"))
            .fails(2, &["same file"]);
        scratch.run(&format!("{command} g.ttl -o out/ --stats out/stats.json")).text();
    }
}

#[test]
fn seeds_may_be_literals_where_those_are_vertices() {
    let scratch = places();
    for (list, expected) in [
        ("\"x\"\nu:c", "\"x\" u:c"),
        ("vertex\trank\n\"NY\"@EN\t0.5\n\"u:c\"\t0.5", "\"NY\"@en u:c"),
        ("\"entity\"\t\"place\"\n\"\"\"x\"\"\"\t\"0\"", "\"x\""),
    ] {
        let rows =
            scratch.write("seeds", list).run("pagerank g.ttl --literals --seeds seeds").rows();
        let ranked: Vec<_> =
            rows.iter().filter(|row| row[1] != "0.0").map(|row| &*row[0]).collect();
        assert_eq!(ranked.join(" "), expected);
    }
}

#[test]
fn a_quote_in_an_odd_datatype_does_not_end_the_text() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> \"x\"^^<u:\"t> .\n");
    let json = scratch.run("frequency g.nt --output-format srj").text();
    assert!(json.contains(r#""value":"x","datatype":"u:\"t""#), "{json}");
}
