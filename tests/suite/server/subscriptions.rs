//! The feeds of results as server-sent events, also across kills.

use std::sync::Mutex;
use std::time::Duration;

use super::basins;
use crate::data::{gunzip, with_data};
use crate::support::http::{Event, Server, Subscriber, send, subscribe};
use crate::support::{Scratch, assert_close, rows, sorted};

fn edge(number: usize) -> String {
    format!("TX .\nA <u:{number}> <u:p> <u:{}> .\nTC .\n", number / 2)
}

#[test]
fn there_is_an_event_for_each_epoch_from_any_point_on() {
    let scratch = basins();
    let server = Server::start(&scratch, "examples/basins.ttl --analyses a.toml --workers 3");
    let mut early = server.subscribe("ranks/changes", &[]);
    server.patch(&(edge(1) + "TX .\nTC .\n" + &edge(2))).text();
    let ids = |path: &str, headers: &[(&str, &str)], count: usize| {
        let id = |event| {
            if let Event::Changes(id, rows) = event { Some((id, rows.len())) } else { None }
        };
        Vec::from_iter(server.subscribe(path, headers).take(count).map(id))
    };
    assert_eq!(ids("parts/changes?since=0", &[], 3), [Some((1, 2)), Some((2, 0)), Some((3, 1))]);
    assert_eq!(ids("parts/changes?since=0", &[("Last-Event-ID", "2")], 1), [Some((3, 1))]);
    let all = Some((3, server.rows("parts").len()));
    assert_eq!(ids("parts/changes", &[], 1), [all]);
    assert_eq!(ids("parts/changes?since=9", &[], 2), [None, all]);

    let mut late = server.subscribe("ranks/changes", &[]);
    let mut subscribers = [Subscriber::default(), Subscriber::default()];
    subscribers[1].follow(&mut late, 3);
    for number in 3..40 {
        server.patch(&edge(number)).text();
        server.get("/results/ranks?top=1").text();
    }
    let exact = sorted(server.rows("ranks"));
    for (subscriber, events) in subscribers.iter_mut().zip([&mut early, &mut late]) {
        assert!(subscriber.follow(events, 40) && subscriber.resets == 0);
        assert_close(&subscriber.rows(&["vertex", "rank", "label"]), &exact, 0.01, "ranks");
    }
    server.send("DELETE /results/ranks", &[], "").text();
    assert!(matches!((late.next(), late.next()), (Some(Event::End(_)), None)));
}

#[test]
fn a_subscriber_that_does_not_read_holds_nothing_up_and_starts_again() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", "")
        .write("a.toml", "[all]\ncommand = 'query'\nsparql = 'SELECT ?o { ?s ?p ?o }'");
    let server = Server::start(&scratch, "g.nt --analyses a.toml");
    let mut events = server.subscribe("all/changes", &[]);
    let mut subscriber = Subscriber::default();
    subscriber.follow(&mut events, 0);
    let row = |code: &str, number: usize| {
        format!("{code} <u:s> <u:p> \"{number}{}\" .\n", "x".repeat(1 << 20))
    };
    for number in 1..=24 {
        server.patch(&(row("D", number - 1) + &row("A", number))).text();
    }
    assert!(subscriber.follow(&mut events, 24) && subscriber.resets > 0);
    assert!(subscriber.rows(&["o"]) == server.rows("all"));
    assert_eq!(server.subscribe("all/changes?since=0", &[]).next(), Some(Event::Reset));
}

#[test]
fn a_subscriber_resumes_after_a_restart() {
    let scratch = basins();
    let args = "examples/basins.ttl --analyses a.toml --state kg";
    let mut subscriber = Subscriber::default();
    let server = Server::start(&scratch, args);
    server.patch(&edge(1)).text();
    subscriber.follow(&mut server.subscribe("ranks/changes", &[]), 1);
    drop(server);
    for (outside, since, last) in [("", 1, 2), (&*(edge(7) + &edge(8)), 2, 5)] {
        scratch.run_with_input("stats --state kg --changes -", outside.as_bytes()).text();
        let server = Server::start(&scratch, &format!("{args} --workers 3"));
        let mut events =
            server.subscribe("ranks/changes", &[("Last-Event-ID", &since.to_string())]);
        server.patch(&edge(last as usize)).text();
        assert!(subscriber.follow(&mut events, last) && subscriber.resets == 0);
        assert_close(
            &subscriber.rows(&["vertex", "rank", "label"]),
            &sorted(server.rows("ranks")),
            0.011,
            "ranks",
        );
    }
}

/// Posts each transaction until the graph has it, while the server is killed after times up to `longest_life`.
/// `results` has the name and the columns of each analysis in `a.toml`.
fn post_with_kills(
    scratch: &Scratch,
    input: &str,
    patch: &str,
    results: &[(&str, &[&str])],
    longest_life: Duration,
) {
    let transactions = Vec::from_iter(patch.split_inclusive("TC .\n"));
    let last = transactions.len() as u64;
    let subscribers = Vec::from_iter(results.iter().map(|_| Mutex::new(Subscriber::default())));
    let mut acknowledged = 0;
    let mut kills = 0u64;
    while subscribers.iter().any(|it| it.lock().unwrap().epoch < Some(last)) {
        let cluster =
            if kills.is_multiple_of(2) { "--workers 2" } else { "--processes 2 --workers 1" };
        let server =
            Server::start(scratch, &format!("{input} --analyses a.toml --state kg {cluster}"));
        let address = &server.address.clone();
        let restored = server.get("/health").epoch();
        assert!(
            (acknowledged..=acknowledged + 1).contains(&restored),
            "{acknowledged} was acknowledged, and {restored} restored"
        );
        acknowledged = restored;
        std::thread::scope(|scope| {
            for ((name, _), subscriber) in results.iter().zip(&subscribers) {
                scope.spawn(move || {
                    let subscriber = &mut *subscriber.lock().unwrap();
                    let id = subscriber.epoch.map(|epoch| epoch.to_string()).unwrap_or_default();
                    subscribe(address, &format!("{name}/changes"), &[("Last-Event-ID", &id)])
                        .map(|mut events| subscriber.follow(&mut events, last))
                });
            }
            scope.spawn(|| {
                for transaction in &transactions[restored as usize..] {
                    let Ok(response) = send(
                        address,
                        "POST /patch",
                        &[("Content-Type", "application/rdf-patch")],
                        transaction.as_bytes(),
                    ) else {
                        break;
                    };
                    acknowledged += 1;
                    assert_eq!(
                        (response.status, response.epoch()),
                        (200, acknowledged),
                        "{}",
                        response.body
                    );
                }
            });
            kills += 1;
            std::thread::sleep(longest_life.mul_f64((kills as f64 * 0.618).fract()));
            drop(server);
        });
    }
    assert!(kills > 1);
    scratch
        .write("all.rdfp", patch)
        .run(&format!("run {input} --changes all.rdfp --analyses a.toml -o out/"))
        .text();
    for ((name, columns), subscriber) in results.iter().zip(subscribers) {
        let fresh = sorted(rows(&scratch.read(&format!("out/{name}.tsv"))));
        assert_close(
            &subscriber.into_inner().unwrap().rows(columns),
            &fresh,
            if *name == "ranks" { 0.011 } else { 0.0 },
            name,
        );
    }
}

#[test]
fn kills_lose_no_acknowledged_write_and_mislead_no_subscriber() {
    let results: [(_, &[_]); 3] = [
        ("ranks", &["vertex", "rank", "label"]),
        ("parts", &["vertex", "component"]),
        ("values", &["predicate", "object", "count"]),
    ];
    post_with_kills(
        &basins(),
        "examples/basins.ttl",
        &String::from_iter((1..200).map(edge)),
        &results,
        Duration::from_millis(300),
    );
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_five_analyses_of_a_real_feed_survive_kills() {
    let scratch = with_data();
    scratch.write("a.toml", include_str!("../../../benches/nomisma.toml"));
    let results: [(_, &[_]); 5] = [
        ("ranks", &["vertex", "rank"]),
        ("parts", &["vertex", "component"]),
        ("degrees", &["vertex", "in", "out"]),
        ("orphans", &["mint"]),
        ("types", &["type", "count"]),
    ];
    post_with_kills(
        &scratch,
        "data/nomisma/base.nt.gz",
        &gunzip(&scratch, "data/nomisma/changes.rdfp.gz"),
        &results,
        Duration::from_secs(12),
    );
}
