//! Processes that are started one by one from a hosts file, on the loopback address.

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::process::Child;

use crate::support::{Outcome, Scratch};

/// A scratch folder with a graph, and a hosts file with free ports.
fn cluster(processes: usize) -> Scratch {
    let listeners: Vec<_> =
        (0..processes).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    let hosts: String =
        listeners.iter().map(|l| format!("{}\n", l.local_addr().unwrap())).collect();
    let scratch = Scratch::new();
    scratch.write("hosts", hosts).run("generate kronecker --scale 8 -o g.nt").text();
    scratch
}

fn start(scratch: &Scratch, args: &str, process: usize) -> Child {
    scratch.command(&format!("{args} --hosts hosts --process {process}")).spawn().unwrap()
}

#[test]
fn process_0_writes_what_one_worker_would() {
    let scratch = cluster(3);
    let others = [2, 1].map(|process| start(&scratch, "components --workers 2 g.nt", process));
    let first = start(&scratch, "components g.nt --workers 2 --stats s.json", 0);
    assert_eq!(Outcome::of(first).text(), scratch.run("components g.nt --workers 1").text());
    assert_eq!(others.map(|child| Outcome::of(child).text()), ["", ""]);
}

#[test]
fn a_silent_stranger_does_not_disturb_the_start() {
    let scratch = cluster(2);
    let first = start(&scratch, "stats g.nt", 0);
    let address = scratch.read("hosts").lines().next().unwrap().to_owned();
    let connect = |_| {
        TcpStream::connect(&address)
            .inspect_err(|_| std::thread::sleep(std::time::Duration::from_millis(20)))
            .ok()
    };
    let _stranger = (0..500).find_map(connect).unwrap();
    Outcome::of(start(&scratch, "stats g.nt", 1)).text();
    assert_eq!(Outcome::of(first).text(), scratch.run("stats g.nt").text());
}

#[test]
fn processes_that_disagree_say_how() {
    let others = [
        ("stats g.nt --workers 2", "--workers"),
        ("degree g.nt --workers 1", "another job"),
        ("stats g.nt --simple --workers 1", "another job"),
    ];
    for (other, part) in others {
        let scratch = cluster(2);
        for child in [start(&scratch, "stats g.nt --workers 1", 0), start(&scratch, other, 1)] {
            Outcome::of(child).fails(1, &[part]);
        }
    }
}

#[test]
fn a_killed_process_ends_the_others_with_its_name() {
    for victim in 0..2 {
        let scratch = cluster(2);
        let mut children: Vec<_> =
            (0..2).map(|p| start(&scratch, "stats g.nt --changes - --emit changes", p)).collect();
        // Process 0 has written epoch 0, and waits for changes on an input that stays open.
        let (_input, mut output) =
            (children[0].stdin.take(), BufReader::new(children[0].stdout.take().unwrap()));
        output.read_line(&mut String::new()).unwrap();
        let mut killed = children.remove(victim);
        killed.kill().and_then(|()| killed.wait()).unwrap();
        Outcome::of(children.remove(0))
            .fails(1, &[&format!("lost the connection to process {victim}")]);
    }
}

#[test]
fn a_wrong_hosts_file_is_named_with_its_line() {
    let scratch = cluster(1);
    scratch.run("stats g.nt --hosts hosts --process 1").fails(2, &["lists 1 processes"]);
    scratch
        .write("hosts", "127.0.0.1:4000\n\n127.0.0.1\n")
        .run("stats g.nt --hosts hosts --process 0")
        .fails(1, &["hosts:3:", "host:port"]);
}
