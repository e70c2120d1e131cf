//! Who may ask the server, and what no request can make it do.

use serde_json::json;

use super::basins;
use crate::support::http::Server;

#[test]
fn pages_of_other_sites_are_refused() {
    let server = Server::start(&basins(), "examples/rivers.ttl");
    let own = format!("http://{}", server.address);
    for (header, value, status) in [
        ("Host", "localhost:7878", 200),
        ("Host", "[::1]", 200),
        ("Host", "evil.example", 403),
        ("Host", "localhost.evil.example", 403),
        ("Host", "127.0.0.1.evil.example:80", 403),
        ("Origin", &own, 200),
        ("Origin", "http://evil.example", 403),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "null", 403),
    ] {
        for line in ["GET /", "GET /health", "POST /sparql"] {
            let response = server.send(
                line,
                &[(header, value), ("Content-Type", "application/x-www-form-urlencoded")],
                "update=CLEAR+NAMED",
            );
            assert_eq!(response.status, status, "{line} with {header}: {value}");
        }
    }
}

#[test]
fn a_token_is_needed_for_every_request_and_for_any_address_but_loopback() {
    let scratch = basins();
    let mut public = scratch.command("serve examples/rivers.ttl --listen 0.0.0.0:0");
    crate::support::Outcome::of(public.env_remove("TRIPLETIDE_TOKEN").spawn().unwrap())
        .fails(2, &["--token"]);
    let server = Server::start(&scratch, "examples/rivers.ttl --token s3cret");
    for (authorization, status) in [
        ("", 401),
        ("Bearer s3cre", 401),
        ("s3cret", 401),
        ("Bearer s3cret", 200),
        ("Basic bWU6czNjcmV0", 200),
        ("Basic czNjcmV0Og==", 401),
    ] {
        for line in ["GET /", "GET /health", "GET /sparql?query=ASK%7B%7D"] {
            assert_eq!(
                server
                    .send(line, &[("Authorization", authorization), ("Host", "kg.example")], "")
                    .status,
                status,
                "{authorization}"
            );
        }
    }
}

#[test]
fn a_read_only_server_changes_nothing() {
    let scratch = basins();
    scratch.run("stats examples/basins.ttl --state kg").text();
    let server = Server::start(&scratch, "--state kg --analyses a.toml --read-only");
    server.update("CLEAR ALL").fails(403, "read-only");
    server.patch("A <u:a> <u:p> <u:b> .\n").fails(403, "read-only");
    server.send("PUT /results/s", &[], "command = 'stats'").fails(403, "read-only");
    server.send("DELETE /results/ranks", &[], "").fails(403, "read-only");
    server.ask("CLEAR ALL", "*/*").fails(400, "this is an update");
    assert_eq!(server.query("ASK { ?s ?p ?o }"), [["true"]]);
}

#[test]
fn no_request_reads_or_writes_a_file() {
    let scratch = basins();
    let server = Server::start(&scratch, "examples/rivers.ttl --max-body 1");
    let files = scratch.files();
    for options in [
        json!({"command": "query", "query": "a.toml"}),
        json!({"command": "query", "query": {"Unix": [97]}}),
        json!({"command": "pagerank", "seeds": "a.toml"}),
        json!({"command": "cluster", "config": "a.toml"}),
        json!({"command": "cluster", "representatives": "new.tsv"}),
        json!({"command": "cluster", "explain": ["a", "b"]}),
        json!({"command": "paths", "type": "u:T", "write-query": "new.rq"}),
        json!({"command": "learn", "type": "u:T", "target": "u:p", "save_model": "new.json"}),
    ] {
        server.send("PUT /results/a", &[], options.to_string()).fails(400, "cannot name a file");
    }
    for key in ["output", "state", "view", "stats"] {
        server
            .send("PUT /results/a", &[], json!({"command": "stats", key: "new"}).to_string())
            .fails(400, "no option");
    }
    server.update("LOAD <file:///a.toml>").fails(400, "not supported");
    server
        .ask("ASK { SERVICE <http://127.0.0.1:1/> { ?s ?p ?o } }", "*/*")
        .fails(400, "not supported");
    let from_file = format!(
        "ASK FROM <file://{}> {{ ?s ?p ?o }}",
        scratch.path("examples/rivers.ttl").display()
    );
    assert_eq!(server.query(&from_file), [["false"]]);
    assert_eq!(scratch.files(), files);
    server
        .send("PUT /results/a", &[], json!({"command": "pagerank", "seeds": [":Aare"]}).to_string())
        .text();
    server.patch(&"A <u:a> <u:p> <u:b> .\n".repeat(400_000)).fails(413, "1 MiB");
}
