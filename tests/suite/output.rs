//! What a run writes, where, and with which exit status.

use std::io::{BufRead, BufReader, Write};

use crate::support::{CLUSTERS, Outcome, Scratch, assert_close, rows};

fn triangle() -> Scratch {
    let scratch = Scratch::new();
    scratch
        .write("g.txt", "a b\nb c\nc a\n")
        .write("cut.txt", "b c\nc a\nx y\n")
        .write("new.txt", "c d\nb c\n");
    scratch
}

#[test]
fn changes_apply_in_the_order_of_the_command_line() {
    let scratch = triangle();
    let changes = scratch.run("components g.txt --remove cut.txt --add new.txt --remove g.txt --emit changes --stats s.json");
    let expected = "epoch diff vertex component|0 1 a a|0 1 b a|0 1 c a|1 -1 c a|2 1 c a|2 1 d a|\
        3 -1 a a|3 -1 b a|3 -1 c a|3 1 c c|3 -1 d a|3 1 d c|";
    assert_eq!(changes.text(), expected.replace(' ', "\t").replace('|', "\n"));

    let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
    assert_eq!(["triples", "vertices", "edges"].map(|key| stats[key].as_u64().unwrap()), [1, 2, 1]);
    let counts =
        |epoch: &serde_json::Value| ["added", "removed"].map(|key| epoch[key].as_u64().unwrap());
    assert_eq!(
        stats["epochs"].as_array().unwrap().iter().map(counts).collect::<Vec<_>>(),
        [[0, 2], [2, 0], [0, 2]]
    );
    for key in ["load_seconds", "compute_seconds", "write_seconds"] {
        assert!(stats[key].is_f64(), "{key}");
    }
}

#[test]
fn each_epoch_is_written_before_the_next_is_read() {
    let scratch = Scratch::new();
    let mut child = scratch
        .write("g.nt", "")
        .command("degree g.nt --changes - --emit changes --processes 2")
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "epoch\tdiff\tvertex\tin\tout");
    for epoch in 1..4 {
        write!(input, "TX .\nA <u:{epoch}> <u:p> \"x\" .\nTC .\n").unwrap();
        assert_eq!(lines.next().unwrap().unwrap(), format!("{epoch}\t1\tu:{epoch}\t0\t0"));
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_rank_is_printed_again_only_when_it_has_moved() {
    let scratch = Scratch::new();
    let ring: String = (0..500).map(|i| format!("{i} {}\n", (i + 1) % 500)).collect();
    let rows = scratch
        .write("g.txt", ring)
        .write("chord.txt", "0 250\n")
        .run("pagerank g.txt --add chord.txt --emit changes --tolerance 0.01")
        .rows();
    let changes: Vec<_> = rows.iter().filter(|row| row[0] == "1").collect();
    assert!((2..200).contains(&changes.len()), "{}", changes.len());
    for pair in changes.chunks(2) {
        let [old, new] = [0, 1].map(|i| pair[i][3].parse::<f64>().unwrap());
        assert!((new - old).abs() > 0.01 * old, "{pair:?}");
    }
}

#[test]
fn a_file_appears_whole_or_not_at_all() {
    let scratch = triangle();
    scratch.write("bad.txt", "a b c d\n").write("out.tsv", "before");
    let before = scratch.files();
    for cluster in CLUSTERS {
        scratch
            .run(&format!("degree g.txt --add bad.txt --emit changes -o out.tsv {cluster}"))
            .fails(1, &["bad.txt:1:"]);
        assert_eq!((scratch.read("out.tsv"), scratch.files()), ("before".into(), before.clone()));
    }
    assert_eq!(scratch.run("degree g.txt -o out.tsv").text(), "");
    assert_eq!(
        (scratch.read("out.tsv"), scratch.files()),
        (scratch.run("degree g.txt").text(), before)
    );
    scratch.run("degree g.txt -o nowhere/out.tsv").fails(1, &["nowhere/out.tsv", "folder"]);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let scratch = Scratch::new();
    scratch.run("generate kronecker --scale 12 -o g.nt").text();
    for args in CLUSTERS
        .map(|cluster| format!("degree g.nt {cluster}"))
        .iter()
        .map(String::as_str)
        .chain(["generate kronecker --scale 12"])
    {
        let mut child = scratch.command(args).spawn().unwrap();
        drop(child.stdout.take());
        let outcome = Outcome::of(child);
        assert_eq!((outcome.code, outcome.err.as_str()), (Some(0), ""), "{args}");
    }
}

#[test]
fn no_output_overwrites_a_file_that_an_option_reads() {
    let scratch = triangle();
    scratch.write("new.txt", "a\n");
    let layout = scratch.run("features g.txt --vectors -o v.tsv --save-layout -").text();
    let query = "CONSTRUCT WHERE { ?s ?p ?o }";
    for (reader, content) in [
        ("pagerank g.txt --seeds", "a\n"),
        ("degree g.txt --vertices", "a\n"),
        ("degree g.txt --view", query),
        ("degree g.txt --changes", "TX .\nTC .\n"),
        ("query g.txt --query", query),
        ("cluster g.txt --config", "duplicates = true"),
        ("cluster g.txt --gold", "entity,cluster\na,1\n"),
        ("walks g.txt --entities", "a\n"),
        ("learn g.txt --labels", "entity,label\na,1\n"),
        ("features g.txt --entities new.txt --vectors --layout", &layout),
        ("extract http://127.0.0.1:9 --query", query),
    ] {
        scratch.write("kept", content);
        scratch.run(&format!("{reader} kept -o ./kept")).fails(2, &["overwrit"]);
        assert_eq!(scratch.read("kept"), content);
    }
}

#[test]
fn a_repeated_row_is_written_each_time_in_every_format() {
    let scratch = Scratch::new();
    let line = |n: usize| format!("<u:s{}> <u:p{}> <u:o{n}> .\n", n % 7, n % 3);
    scratch.write("g.nt", (0..40).map(line).collect::<String>());
    scratch.write("gone.nt", (0..25).map(line).collect::<String>());
    let query = "SELECT ?s ?p { ?s ?p [] }";
    for cluster in CLUSTERS {
        for (emit, count) in [("final", 15), ("changes", 65)] {
            let run = |format| {
                let args = format!("query g.nt --remove gone.nt --emit {emit} {cluster}");
                scratch.run_with(&format!("{args} --output-format {format} --sparql"), query).text()
            };
            assert_eq!(run("tsv").replace('\t', ","), run("csv"));
            assert_eq!(run("jsonl").lines().count(), count);
        }
    }
}

#[test]
fn no_output_overwrites_a_file_of_a_folder_that_is_read() {
    let scratch = triangle();
    scratch.write("feed/1.rdfp", "A <u:a> <u:p> <u:b> .\n");
    scratch.write("d/edges.csv", "a,b\n").write("d/vertices.csv", "c\n");
    for args in [
        "degree g.txt -o parts/ --output-format nt --state s",
        "tables g.txt -o t",
        "tables t -o t",
    ] {
        scratch.run(args).text();
    }
    for args in [
        "degree parts -o parts/ --output-format nt",
        "degree parts/part-00000.nt -o parts/ --output-format nt",
        "degree --state s -o s/manifest",
        "degree g.txt --changes feed -o feed/1.rdfp",
        "degree t -o t/edges.parquet",
        "tables t -o out --stats t/edges.parquet",
        "tables t -o t --rejects t/vertices.parquet",
        "tables d/edges.csv -o d --output-format csv",
        "tables g.txt --vertices d/vertices.csv -o d --output-format csv",
    ] {
        scratch.run(args).fails(2, &["overwritten"]);
    }
    for option in ["--changes", "--add", "--remove", "--replace", "--vertices", ""] {
        let url = format!("file://{}", scratch.path("feed/1.rdfp").display());
        scratch
            .run(&format!("degree g.txt -o feed/1.rdfp {option} {url}"))
            .fails(2, &["overwritten"]);
    }
    let mut piped = scratch.command("degree - -o g.txt");
    piped.stdin(std::fs::File::open(scratch.path("g.txt")).unwrap());
    Outcome::of(piped.spawn().unwrap()).fails(2, &["overwritten"]);
    scratch.run("degree --state s --stats s/notes").text();
    for _ in 0..2 {
        scratch.run("degree parts -o parts/").text();
    }
}

#[test]
fn nothing_that_is_written_holds_the_password_of_a_url() {
    let scratch = triangle();
    for url in [
        "http://me:S3CRET@127.0.0.1:1/g.nt",
        "ftp://me:S3CRET@127.0.0.1:1/g.nt",
        "http://me:S3/CR@ET#?S3CRET@127.0.0.1:1:x/g.nt",
        "http:/me:S3CRET@127.0.0.1:1/g.nt",
        "hdfs://me:S3CRET@127.0.0.1:1:x/g.nt",
    ] {
        for option in
            ["", "--add", "--changes", "--vertices", "--workers", "--no-such-option", "--hosts"]
        {
            let run = scratch.run(&format!("stats g.txt --stats s.json {option} {url}"));
            assert!(run.code != Some(0) && !run.err.contains("S3"), "{option} {url}: {run:?}");
        }
        let run = scratch.run(&format!("stats g.txt --state {url}"));
        assert!(run.code != Some(0) && !run.err.contains("S3"), "{url}: {run:?}");
    }
    assert_eq!(scratch.files(), triangle().files());
}

#[test]
fn wrong_usage_has_status_2_and_a_failed_run_status_1() {
    let scratch = triangle();
    let usage = [
        ("pagerank", "INPUT"),
        ("pagerank g.txt --damping 1", "--damping"),
        ("pagerank g.txt --tolerance 0", "--tolerance"),
        ("pagerank g.txt --weight u:p=-1", "negative"),
        ("pagerank g.txt --weighted --simple", "--simple"),
        ("pagerank g.txt --workers 0", "--workers"),
        ("pagerank g.txt -o ranks.xlsx", ".tsv"),
        ("generate kronecker --scale 2 -o g.nt.gz", ".nt"),
        ("pagerank g.txt -o same --stats same", "same file"),
        ("pagerank g.txt --damping -0.1", "at least 0"),
        ("degree g.txt --rejects ./g.txt", "overwritten"),
        ("degree g.txt -o new.tsv --stats ./new.tsv", "same file"),
        ("generate records --entities 5 -o a --gold ./a", "same file"),
        ("degree . -o cut.txt", "overwritten"),
        ("degree *.txt -o cut.txt", "overwritten"),
        ("kernel g.txt --entities cut.txt --top 1 --gram", "an order of their own"),
        ("pagerank - --changes -", "only once"),
        ("components g.txt --top 3 --processes 2", "--top"),
    ];
    for (args, part) in &usage {
        scratch.run(args).fails(2, &[part]);
    }
    scratch.write("negative.txt", "a b 1\nb c -2\n").write("none.txt", "# nothing\n");
    let failed = [
        ("stats missing.nt", "missing.nt"),
        ("stats g.txt --add missing.nt", "missing.nt"),
        ("pagerank g.txt --weight 1=1e308", "1e100"),
        ("distances g.txt --source z", "z is not a vertex"),
        ("distances negative.txt --source a --weighted", "negative.txt:2:"),
        ("pagerank g.txt --seeds none.txt --processes 2", "none.txt"),
    ];
    for (args, part) in &failed {
        scratch.run(args).fails(1, &[part]);
    }
}

#[test]
fn an_empty_graph_gives_a_header_and_a_warning() {
    let outcome = Scratch::new().write("g.nt", "").run("pagerank g.nt");
    assert!(outcome.err.starts_with("warning: the graph has no triples"));
    assert_eq!(outcome.text(), "vertex\trank\n");
}

#[test]
fn kronecker_graphs_are_seeded_and_skewed() {
    let scratch = Scratch::new();
    let graph = scratch.run("generate kronecker --scale 10").text();
    assert_eq!(graph.lines().count(), 16 << 10);
    assert_eq!(graph, scratch.run("generate kronecker --scale 10 --seed 0").text());
    assert_ne!(graph, scratch.run("generate kronecker --scale 10 --seed 1").text());
    assert!(scratch.write("g.nt", &graph).run("stats g.nt").text().contains("predicates\t16\n"));
    // The vertex whose bits are all 0 is the source of a share of 0.76^10 of the edges: 1053.
    let hub = scratch.run("degree g.nt --top 1").rows().remove(0);
    let leaving = graph.lines().filter(|line| line.starts_with(&format!("<{}>", hub[0]))).count();
    assert!((950..1150).contains(&leaving) && !hub[0].ends_with("/0"), "{hub:?}: {leaving}");
}

#[test]
fn the_readme_shows_what_its_command_prints() {
    let readme = include_str!("../../README.md");
    let command = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- "));
    let shown = readme.split("```text\n").nth(1).and_then(|rest| rest.split("```").next());
    let printed = Scratch::with_examples().run(command.unwrap()).rows();
    assert_close(&printed, &rows(shown.unwrap()), 1e-9, "README");
}

#[test]
fn a_file_that_is_named_like_a_folder_is_refused_before_the_load() {
    let scratch = Scratch::new();
    for option in ["--stats", "--rejects"] {
        scratch
            .write("g.nt", "<u:broken")
            .run(&format!("stats g.nt {option} new/"))
            .fails(1, &["new/"]);
    }
}

#[test]
fn a_link_to_a_file_that_is_not_there_yet_stays_a_link() {
    let scratch = Scratch::new();
    scratch.write("g.txt", "a b\n").write("out/keep", "");
    for (link, target) in
        [("o.tsv", "out/next.tsv"), ("out/next.tsv", "last.tsv"), ("loop.tsv", "loop.tsv")]
    {
        std::os::unix::fs::symlink(target, scratch.path(link)).unwrap();
    }
    scratch.run("degree g.txt -o o.tsv --stats out/last.tsv").fails(2, &["same file"]);
    scratch.run("degree g.txt -o o.tsv").text();
    assert_eq!(scratch.read("out/last.tsv"), scratch.run("degree g.txt").text());
    scratch.run("degree g.txt -o loop.tsv").fails(1, &["loop.tsv", "circle"]);
}

#[test]
fn tsv_tells_a_backslash_from_an_escape() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> \"C:\\\\new\" .\n<u:b> <u:p> \"C:\\new\" .\n");
    let rows = scratch
        .run_with("query g.nt --typed --sparql", "SELECT ?o { ?s ?p ?o } ORDER BY ?s")
        .rows();
    assert_eq!(rows.concat(), [r"C:\\new", r"C:\new"]);
}

#[test]
fn a_sum_without_a_limit_is_an_error() {
    let scratch = Scratch::new();
    scratch.write("ring.txt", "1 2\n2 3\n3 1\n");
    for options in ["--gain 1", "--gain 1 --tolerance 0.01", "--gain 1.0001"] {
        scratch.run(&format!("summed ring.txt {options} --workers 1")).fails(1, &["diverge"]);
    }
    let rows = scratch.run("summed ring.txt --gain 0.999 --tolerance 1e-7 --workers 1").rows();
    assert!((rows[0][1].parse::<f64>().unwrap() - 1000.0).abs() < 1.0, "{rows:?}");
}

#[test]
fn running_out_of_memory_is_an_error_and_a_small_query_does_not() {
    let scratch = Scratch::new();
    let within = |kilobytes: u32, args: &str| {
        let line =
            format!("ulimit -d {kilobytes}; exec {} {args}", env!("CARGO_BIN_EXE_tripletide"));
        let output = std::process::Command::new("sh")
            .args(["-c", &line])
            .current_dir(scratch.path(""))
            .output()
            .unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    scratch.write("g.txt", String::from_iter((0..20_000).map(|n| format!("{n} 0\n"))));
    let (code, message) = within(
        300_000,
        "query g.txt --workers 2 -o o.tsv --max-rows 999999999 --sparql 'SELECT * { ?a ?p ?o . ?b ?p ?o }'",
    );
    assert!(
        code == Some(1) && message.lines().count() == 1 && message.contains("out of memory"),
        "{message}"
    );
    assert_eq!(scratch.files(), ["g.txt"]);
    assert_eq!(
        within(2_000_000, "query g.txt --workers 16 --sparql 'ASK {}'"),
        (Some(0), String::new())
    );
}
