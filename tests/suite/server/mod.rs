//! `tripletide serve`.

mod access;
mod protocol;
mod subscriptions;

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::json;

use crate::properties::config;
use crate::sparql::properties::{FORMS, PROLOGUE, oracle, pattern};
use crate::support::http::{Server, encoded};
use crate::support::scenario::scenario;
use crate::support::{CLUSTERS, Scratch, assert_close, sorted};

pub const ANALYSES: &str = r#"
[ranks]
command = "pagerank"
with_labels = true

[parts]
command = "components"

[values]
command = "frequency"

[ordered]
command = "query"
sparql = "SELECT ?s ?o { ?s :flowsInto ?o } ORDER BY DESC(?o)"

[rivers]
command = "features"
entities = [":Rhine", ":Elbe"]
"#;

pub fn basins() -> Scratch {
    let scratch = Scratch::with_examples();
    scratch.write("a.toml", ANALYSES);
    scratch
}

#[test]
fn results_are_those_of_a_fresh_run_by_key_by_rank_and_whole() {
    let patch = "TX .\nA <http://example.org/Isar2> <http://example.org/flowsInto> <http://example.org/Danube> .\nTC .\n";
    for cluster in CLUSTERS {
        let scratch = basins();
        scratch.write("p.rdfp", patch);
        let server =
            Server::start(&scratch, &format!("examples/basins.ttl --analyses a.toml {cluster}"));
        assert_eq!(server.get("/results/ranks").epoch(), 0);
        assert_eq!(server.patch(patch).json(), json!({"epoch": 1}));
        scratch.run("run examples/basins.ttl --changes p.rdfp --analyses a.toml -o out/").text();
        for name in ["ranks", "parts", "values", "ordered", "rivers"] {
            let fresh = crate::support::rows(&scratch.read(&format!("out/{name}.tsv")));
            assert_close(&server.rows(name), &fresh, 1e-3, name);
            for key in fresh.iter().map(|row| &row[0]).chain([&"u:none".into()]) {
                let expected = Vec::from_iter(fresh.iter().filter(|row| row[0] == *key).cloned());
                assert_close(
                    &server.rows(&format!("{name}?key={}", encoded(key))),
                    &expected,
                    1e-3,
                    key,
                );
            }
        }
        let top = scratch
            .run("pagerank examples/basins.ttl --changes p.rdfp --top 3 --with-labels")
            .rows();
        assert_close(&server.rows("ranks?top=3"), &top, 1e-3, "top");
        let one = server.get("/results/parts?key=:Isar2");
        assert_eq!((one.epoch(), &*one.headers["content-type"]), (1, "application/json"));
        assert_eq!(one.json()[0]["vertex"], "http://example.org/Isar2");
        let joined = server.query("SELECT ?v { GRAPH <urn:tripletide:ranks> { ?v <urn:tripletide:rank> ?r } } ORDER BY DESC(?r) LIMIT 1");
        assert_eq!(joined, [[top[0][0].clone()]]);
        assert_eq!(server.get("/health").json()["epoch"], 1);
        server.get("/results/none").fails(404, "none");
        server.get("/results/parts?top=1").fails(400, "no column of numbers");
        server.get("/results/ranks?top=many").fails(400, "whole number");
        server.get("/results/ranks?kye=a").fails(400, "kye");
        server.send("GET /results/ranks", &[("Accept", "image/png")], "").fails(406, "text/csv");
        assert_eq!(server.stop().code, Some(0));
    }
}

#[test]
fn analyses_start_and_end_on_request() {
    let scratch = basins();
    let server = Server::start(&scratch, "examples/rivers.ttl --processes 2 --workers 1");
    let put = |name: &str, body: &str| server.send(&format!("PUT /results/{name}"), &[], body);
    assert_eq!(put("d", "command = 'degree'\nundirected = true").status, 201);
    assert_eq!(server.rows("d"), scratch.run("degree examples/rivers.ttl --undirected").rows());
    put("d", r#"{"command": "stats"}"#).fails(409, "DELETE");
    put("r", r#"{"command": "pagerank", "damping": 2}"#).fails(400, "damping");
    put("r", "{").fails(400, "command");
    put("r", r#"{"command": "report"}"#).fails(400, "no rows");
    put("q", r#"{"command": "query", "sparql": "SELECT (COUNT(DISTINCT ?v) AS ?n) { GRAPH <urn:tripletide:d> { ?v ?p ?o } }"}"#).text();
    server.update("INSERT DATA { :Isar :flowsInto :Danube }").text();
    assert!(server.rows("q")[0][0].starts_with("\"10\""));
    server
        .update("INSERT DATA { GRAPH <urn:tripletide:d> { :a :b :c } }")
        .fails(400, "result of an analysis");
    server.send("DELETE /results/d", &[], "").fails(400, "q reads");
    for name in ["q", "d"] {
        server.send(&format!("DELETE /results/{name}"), &[], "").text();
    }
    assert_eq!(server.get("/results").json(), json!([]));
    assert_eq!(server.query("ASK { GRAPH <urn:tripletide:d> { ?s ?p ?o } }"), [["false"]]);
}

#[test]
fn what_fails_leaves_the_server_and_its_graph_whole() {
    let scratch = Scratch::new();
    let ring = |code: &str, count: usize| {
        String::from_iter(
            (0..count).map(|at| format!("{code}<u:{at}> <u:p> <u:{}> .\n", (at + 1) % count)),
        )
    };
    scratch.write("g.nt", ring("", 20));
    scratch.write("a.toml", "[pairs]\ncommand = 'query'\nsparql = 'SELECT * { ?a ?p ?b . ?c ?q ?d }'\n[parts]\ncommand = 'components'");
    for cluster in CLUSTERS {
        let server =
            Server::start(&scratch, &format!("g.nt --analyses a.toml --max-rows 1000 {cluster}"));
        let cube = "{ ?a ?p ?b . ?c ?q ?d . ?e ?r ?f }";
        server.ask(&format!("SELECT * {cube} LIMIT 1"), "*/*").fails(400, "--max-rows");
        server.ask("SELECT ?x {", "*/*").fails(400, "query:1:");
        server
            .update(&format!(
                "DELETE DATA {{ <u:0> <u:p> <u:1> }} ; INSERT {{ ?a ?p ?f }} WHERE {cube}"
            ))
            .fails(400, "--max-rows");
        server.patch("TX .\nA <u:a> <u:p> <u:b> .\nA broken .\nTC .\n").fails(400, "patch:3");
        server
            .send(
                "PUT /results/cube",
                &[],
                json!({"command": "query", "sparql": format!("SELECT * {cube}")}).to_string(),
            )
            .fails(400, "--max-rows");
        assert_eq!(server.query("SELECT * { ?s ?p ?o }").len(), 20);
        assert_eq!(server.get("/health").json()["epoch"], 0);

        assert_eq!(server.patch(&ring("A ", 60)).json()["epoch"], 1);
        server.get("/results/pairs").fails(400, "--max-rows");
        assert_eq!(server.rows("parts").len(), 60);
        server
            .patch("TX .\nA <u:a> <u:p> <u:b> .\nTC .\nTX .\nA broken .\nTC .\n")
            .fails(400, "up to epoch 2");
        server.send("DELETE /results/pairs", &[], "").text();
    }
    let server = Server::start(
        scratch.write("big.nt", ring("", 3000)),
        "big.nt --query-timeout 0.05 --max-rows 99000000",
    );
    server.ask("SELECT * { ?a <u:p>+ ?b }", "*/*").fails(400, "--query-timeout");
}

#[test]
fn a_followed_feed_and_clients_write_to_one_state() {
    let scratch = basins();
    let transaction = |name: &str| format!("TX .\nA <u:{name}> <u:p> <u:o> .\nTC .\n");
    scratch.write("live/1.rdfp", transaction("1")).write("more.nt", "<u:added> <u:p> <u:o> .\n");
    let args = "examples/rivers.ttl --state kg --add more.nt --changes live/ --follow --processes 2 --workers 1";
    let wait_for = |server: &Server, epoch: u64| {
        let has_it = (0..3000).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(20));
            server.get("/health").epoch() >= epoch
        });
        assert!(has_it);
    };
    let server = Server::start(&scratch, args);
    wait_for(&server, 2);
    assert_eq!(server.update("DELETE DATA { <u:added> <u:p> <u:o> }").json()["epoch"], 3);
    scratch.run("stats --state kg --add more.nt").fails(1, &["in use"]);
    scratch.write("live/2.rdfp", transaction("2"));
    wait_for(&server, 4);
    assert_eq!(server.stop().code, Some(0));

    scratch.write("live/3.rdfp", transaction("3"));
    let mut server = Server::start(&scratch, args);
    wait_for(&server, 5);
    assert_eq!(server.query("SELECT ?s { ?s <u:p> <u:o> }"), [["u:1"], ["u:2"], ["u:3"]]);
    scratch.write("live/4.rdfp", "TX .\nA broken .\nTC .\n");
    server.wait().fails(1, &["4.rdfp:2"]);
}

#[test]
fn a_server_runs_on_hosts() {
    let scratch = basins();
    let port = || std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    scratch
        .write("hosts", format!("{}\n{}\n", port(), port()))
        .write("secret", "a secret of these two processes");
    let args = "examples/basins.ttl --analyses a.toml --hosts hosts --secret-file secret --workers 1 --process";
    let other = scratch.command(&format!("serve {args} 1")).spawn().unwrap();
    let server = Server::start(&scratch, &format!("{args} 0"));
    assert_eq!(server.rows("parts"), scratch.run("components examples/basins.ttl").rows());
    assert_eq!(server.stop().code, Some(0));
    crate::support::Outcome::of(other).text();
}

#[test]
fn extract_fetches_from_the_server() {
    let scratch = basins();
    let server = Server::start(&scratch, "examples/basins.ttl");
    for query in ["SELECT ?s ?o { ?s ?p ?o }", "CONSTRUCT WHERE { ?s ?p ?o }"] {
        let lines = |args: &str| {
            sorted(crate::support::rows(&format!("\n{}", scratch.run_with(args, query).text())))
        };
        assert_eq!(
            lines(&format!("extract http://{}/sparql --page-size 40 --sparql", server.address)),
            lines("query examples/basins.ttl --sparql")
        );
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_request_equals_its_oracle_in_every_epoch(scenario in scenario(), queries in prop::collection::vec((pattern(), select(FORMS.to_vec())), 24)) {
        let scratch = Scratch::new();
        let history = scenario.history();
        scratch.write("graph.nt", &history.graph);
        let server = Server::start(&scratch, &format!("graph.nt {}", scenario.cluster));
        let transactions = Vec::from_iter(history.patch.split_inclusive("TC .\n"));
        let mut epoch = 0;
        for (number, (pattern, form)) in queries.iter().enumerate() {
            while epoch < transactions.len() * number / 23 {
                server.patch(transactions[epoch]).text();
                epoch += 1;
            }
            if server.query(&format!("{PROLOGUE} SELECT (STR(COUNT(*)) AS ?n) {{ {pattern} }}"))[0][0].len() > 5 {
                continue;
            }
            let query = PROLOGUE.to_owned() + &form.replace('#', pattern);
            let both = [server.query(&query), oracle(&history.states[epoch], &query)];
            let [found, expected] = if query.contains("ORDER BY") { both } else { both.map(sorted) };
            prop_assert_eq!(found, expected, "{}, epoch {}", query, epoch);
        }
    }
}
