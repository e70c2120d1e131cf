//! Patches and changesets in files, pipes and folders, read once or followed.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use crate::state::epochs;
use crate::support::{CLUSTERS, Outcome, Scratch, gzip, signal};

/// A run of `frequency --follow`, whose rows name the object of each triple.
struct Follower(Child, Receiver<String>);

impl Follower {
    fn start(scratch: &Scratch, args: &str) -> Self {
        let mut child =
            scratch.command(&format!("frequency --follow --emit changes {args}")).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();
        let (sender, receiver) = sync_channel(0);
        std::thread::spawn(move || lines.try_for_each(|line| sender.send(line.unwrap())));
        Self(child, receiver)
    }

    #[track_caller]
    fn expect(&mut self, epoch: usize, diff: i32, object: &str) {
        let row = self.1.recv_timeout(Duration::from_secs(60)).inspect_err(|_| _ = self.0.kill());
        assert_eq!(row, Ok(format!("{epoch}\t{diff}\tu:p\tu:{object}\t1")));
    }

    #[track_caller]
    fn interrupt(mut self) {
        let _input = self.0.stdin.take();
        signal("-INT", &self.0);
        assert_eq!(Vec::from_iter(self.1), [""; 0]);
        Outcome::of(self.0).text();
    }
}

fn triple(object: &str) -> String {
    format!("<u:s> <u:p> <u:{object}> .\n")
}

fn pause() {
    std::thread::sleep(Duration::from_millis(400));
}

#[test]
fn a_growing_patch_gives_whole_transactions_and_resumes_after_ctrl_c() {
    for cluster in ["--workers 2", "--processes 2 --workers 1"] {
        let scratch = Scratch::new();
        scratch.write("g.nt", triple("a")).write("p.rdfp", "");
        let mut patch = std::fs::File::options().append(true).open(scratch.path("p.rdfp")).unwrap();
        let args = format!("g.nt --changes p.rdfp --state s {cluster}");
        let mut run = Follower::start(&scratch, &args);
        run.expect(0, 1, "a");
        write!(
            patch,
            "H id <u:1> .\nTX .\nA {}TA .\nTX .\nPA \"x\" \"u:\" .\nA x:s x:p <u:",
            triple("never")
        )
        .unwrap();
        pause();
        write!(patch, "b> .\nTC .\nTX .\nD {}", triple("a")).unwrap();
        run.expect(1, 1, "b");
        pause();
        run.interrupt();
        let mut run = Follower::start(&scratch, &args);
        writeln!(patch, "TC .").unwrap();
        run.expect(2, -1, "a");
        run.interrupt();
    }
}

#[test]
fn a_pipe_is_followed_until_it_ends_or_ctrl_c() {
    let scratch = Scratch::new();
    scratch.write("g.nt", triple("a"));
    let mut run = Follower::start(&scratch, "g.nt --changes - --state s");
    run.expect(0, 1, "a");
    let first = format!("TX .\nA {}TC .\n", triple("b"));
    write!(run.0.stdin.as_mut().unwrap(), "{first}TX .\nA {}", triple("half")).unwrap();
    run.expect(1, 1, "b");
    run.interrupt();
    let again = format!("{first}TX .\nA {}TC .\n", triple("c"));
    let rows = scratch
        .run_with_input("frequency --state s --changes - --follow --emit changes", again.as_bytes())
        .rows();
    assert_eq!(rows.iter().map(|row| row[0].clone() + &row[3]).collect::<Vec<_>>(), ["3u:c"]);
}

#[test]
fn a_followed_folder_gives_each_new_entry_once() {
    let scratch = Scratch::new();
    scratch.write("g.nt", triple("a"));
    std::fs::create_dir(scratch.path("live")).unwrap();
    let mut run = Follower::start(&scratch, "g.nt --changes live --state s");
    run.expect(0, 1, "a");
    scratch.write("live/2026/9.added.nt.gz", gzip(triple("b")));
    pause();
    scratch.write("live/2026/9.removed.nt.gz", gzip(triple("a")));
    run.expect(1, -1, "a");
    run.expect(1, 1, "b");
    scratch.write("live/2026/10.rdfp", format!("TX .\nA {}TC .\n", triple("c")));
    run.expect(2, 1, "c");
    run.interrupt();
    assert!(epochs(&scratch, "stats --state s --changes live").is_empty());
}

#[test]
fn a_changeset_clears_then_removes_then_adds() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", triple("a") + &triple("b") + "<u:t> <u:p> <u:c> .\n<u:t> <u:p> <u:d> .\n");
    scratch
        .write("live/000009.clear.nt", "<u:s> ?p ?o .\n")
        .write("live/000009.reinserted.nt", triple("b"));
    scratch.write("live/000009.removed.nt", "<u:t> <u:p> <u:c> .\n<u:t> <u:p> <u:d> .\n");
    scratch.write("live/000009.added.nt", "<u:t> <u:p> <u:d> .\n");
    for number in 10..40 {
        scratch.write(&format!("live/{number:06}.removed.nt"), triple(&(number - 1).to_string()));
        scratch.write(&format!("live/{number:06}.added.nt"), triple(&number.to_string()));
    }
    let args = "frequency g.nt --changes live --state s --workers 3";
    assert_eq!(epochs(&scratch, args)[..3], [[0, 2], [1, 0], [1, 1]]);
    assert!(epochs(&scratch, args).is_empty());
    assert_eq!(
        scratch.run(args).rows().iter().map(|row| &*row[1]).collect::<Vec<_>>(),
        ["u:39", "u:b", "u:d"]
    );
    scratch
        .write("live/000040.added.nt", "<u:s> <u:p>\n")
        .run(args)
        .fails(1, &["000040.added.nt:1"]);
    scratch.run("stats g.nt --changes live --add g.nt --follow").fails(2, &["--follow"]);
}

#[test]
fn no_row_hides_others_behind_a_carriage_return() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "");
    for first in
        ["PA u: <u:> .", "PD u: .", "H id 1 .", "# A remark", "TX . # one", "A <u:a> <u:p> <u:b> ."]
    {
        scratch.write("p.rdfp", format!("{first}\rA <u:s> <u:p> <u:o> .\r"));
        for follow in ["", "--follow"] {
            scratch.run(&format!("stats g.nt --changes p.rdfp {follow}")).fails(1, &["p.rdfp:1:"]);
        }
    }
}

#[test]
fn no_row_hides_another_on_its_line() {
    let scratch = Scratch::new();
    let run = |patch: String| {
        scratch.write("g.nt", "").write("p.rdfp", patch).run("frequency g.nt --changes p.rdfp")
    };
    for first in
        ["PA u: <u:> .", "PA u: u:.", "PD u: .", "H id \"1\".", "TX .", "A <u:a> <u:p> <u:b> ."]
    {
        for second in ["D <u:s> <u:p> <u:o> .", "TX.", "PA v: <v:> ."] {
            run(format!("{first} {second}\n")).fails(1, &["p.rdfp:1:"]);
        }
    }
    for row in ["PA", "PA e: word .", "PA \"e ."] {
        run(format!("{row}\n")).fails(1, &["p.rdfp:1:", "PA ex:"]);
    }
    let patch =
        "H note \"So. A row\" . # Or. A remark\nPA e: <u:> .\nA e:s e:p e:caf\\u00e9\\,1 .\n";
    assert_eq!(run(patch.into()).rows()[0][1], "u:café,1");
}

#[test]
fn only_the_last_entry_of_a_folder_may_grow() {
    let scratch = Scratch::new();
    let rows = |name: &str, count: usize| {
        (0..count).map(|n| format!("A {}", triple(&format!("{name}-{n}")))).collect::<String>()
    };
    let run = || scratch.run("frequency --changes live --state s");
    (1..=40).for_each(|n| _ = scratch.write(&format!("live/{n}0.rdfp"), rows(&n.to_string(), 1)));
    assert_eq!(run().rows().len(), 40);
    scratch.write("live/400.rdfp", rows("40", 2));
    assert_eq!(run().rows().len(), 41);
    for (name, text, before) in [
        ("10.rdfp", rows("1", 2), Some(rows("1", 1))),
        ("20.rdfp", rows("other", 1), Some(rows("2", 1))),
        ("400.rdfp", rows("40", 1), Some(rows("40", 2))),
        ("15.rdfp", rows("late", 1), None),
    ] {
        let path = format!("live/{name}");
        scratch.write(&path, text);
        run().fails(1, &[&path, "--replace"]);
        match before {
            Some(text) => drop(scratch.write(&path, text)),
            None => std::fs::remove_file(scratch.path(&path)).unwrap(),
        }
        assert_eq!(run().rows().len(), 41);
    }
}

#[test]
fn packing_the_patches_of_a_folder_applies_none_again() {
    let scratch = Scratch::new();
    let row = |n: usize| format!("{} {}", ["A", "D"][n % 2], triple("a"));
    let args = "stats g.nt --changes live --state s";
    (0..20).for_each(|n| _ = scratch.write(&format!("live/{n}.rdfp"), row(n)));
    assert_eq!(epochs(scratch.write("g.nt", ""), args).len(), 20);
    (0..20).for_each(|n| _ = scratch.write(&format!("live/{n}.rdfp.gz"), gzip(row(n))));
    assert_eq!(scratch.run(args).err.matches("a copy of").count(), 20);
    for n in 0..20 {
        std::fs::remove_file(scratch.path(&format!("live/{n}.rdfp"))).unwrap();
    }
    assert_eq!(epochs(scratch.write("live/20.rdfp.gz", gzip(row(20))), args), [[1, 0]]);
    std::fs::remove_file(scratch.path("live/20.rdfp.gz")).unwrap();
    assert_eq!(epochs(scratch.write("live/20.rdfp", row(20) + &row(21)), args), [[0, 1]]);
}

#[test]
fn a_folder_passes_over_only_notes_in_silence() {
    let scratch = Scratch::new();
    for name in ["licenses-1.rdfp", "README", "README.rdfp.md", "1.rdfp.bak", "license/2.rdfp"] {
        scratch.write(&format!("live/{name}"), format!("A {}", triple(name)));
    }
    scratch.write("g.nt", "").write("live/licenses.added.nt", triple("added"));
    let run = scratch.run("frequency g.nt --changes live");
    assert!(
        run.messages().len() == 2 && run.err.contains(".bak") && run.err.contains("license:"),
        "{}",
        run.err
    );
    assert!(run.rows().iter().map(|row| &row[1]).eq(["u:added", "u:licenses-1.rdfp"]));
}

#[test]
fn no_row_is_lost_when_a_followed_patch_is_rotated() {
    let transaction = |object: &str| format!("TX .\nA {}TC .\n", triple(object));
    // Each ends with a new `p.rdfp`. `$MIDDLE` belongs between the old rows and the new.
    let rotations = [
        "printf %s \"$MIDDLE\" >> p.rdfp; mv p.rdfp old",
        "printf %s \"$MIDDLE\" >> p.rdfp; rm p.rdfp",
        "printf %s \"$MIDDLE\" >> p.rdfp; cp p.rdfp p.rdfp.1; : > p.rdfp",
        "printf %s \"$MIDDLE\" >> p.rdfp; gzip < p.rdfp > p.rdfp.1.gz; : > p.rdfp",
        "mv p.rdfp p.rdfp.2; printf %s \"$MIDDLE\" > p.rdfp.1",
    ];
    for (rotation, is_running) in rotations.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        if !is_running && !rotation.contains("p.rdfp.1") {
            continue;
        }
        let scratch = Scratch::new();
        let rotate = || {
            let mut shell = std::process::Command::new("sh");
            shell.args(["-ec", rotation]).env("MIDDLE", transaction("b") + &transaction("c"));
            assert!(shell.current_dir(scratch.path("")).status().unwrap().success());
            scratch.write("p.rdfp", transaction("d"));
        };
        scratch.write("g.nt", "").write("p.rdfp", transaction("a"));
        let mut run = Follower::start(&scratch, "g.nt --changes p.rdfp --state s");
        run.expect(1, 1, "a");
        if is_running {
            signal("-STOP", &run.0);
            pause();
            rotate();
            signal("-CONT", &run.0);
        } else {
            run.interrupt();
            rotate();
            run = Follower::start(&scratch, "g.nt --changes p.rdfp --state s");
        }
        for (epoch, object) in (2..).zip(["b", "c", "d"]) {
            run.expect(epoch, 1, object);
        }
        run.interrupt();
        assert!(epochs(&scratch, "stats --changes p.rdfp --state s").is_empty(), "{rotation}");
    }
}

#[test]
fn a_patch_that_is_replaced_during_its_last_epoch_is_read_from_its_start() {
    let scratch = Scratch::new();
    let patch = |name: &str, count| {
        String::from_iter((0..count).map(|n| format!("A {}", triple(&format!("{name}{n:05}")))))
    };
    for count in [1, 20_000] {
        scratch.write("g.nt", "").write("p.rdfp", format!("TX .\n{}TC .\n", patch("a", 10_000)));
        let mut run = Follower::start(&scratch, "g.nt --changes p.rdfp");
        // The epoch cannot end before its rows are taken from the pipe.
        run.expect(1, 1, "a00000");
        scratch.write("new", format!("TX .\n{}TC .\n", patch("b", count)));
        std::fs::rename(scratch.path("new"), scratch.path("p.rdfp")).unwrap();
        for n in 1..10_000 {
            run.expect(1, 1, &format!("a{n:05}"));
        }
        for n in 0..count {
            run.expect(2, 1, &format!("b{n:05}"));
        }
        run.interrupt();
    }
}

#[test]
fn two_signals_at_once_count_as_one() {
    let scratch = Scratch::new();
    scratch.write("g.nt", triple("a")).write("p.rdfp", "");
    let mut run = Follower::start(&scratch, "g.nt --changes p.rdfp");
    run.expect(0, 1, "a");
    for name in ["-STOP", "-INT", "-TERM", "-CONT"] {
        signal(name, &run.0);
    }
    Outcome::of(run.0).text();
}

#[test]
fn rejects_outlast_a_failure_that_follows_the_commit() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> \"\\u0001\" .\n<u:broken .\n");
    assert_eq!(scratch.run("frequency g.nt --state s --rejects r.tsv -o o.srx").code, Some(1));
    scratch.run("frequency g.nt --state s --rejects r.tsv").text();
    assert_eq!(crate::support::rows(&scratch.read("r.tsv"))[0][1], "2");
}

/// Rows of many parcels, and the objects that they leave. Each object comes and goes several times.
fn large_transaction(seed: u64) -> (Vec<String>, BTreeSet<String>) {
    let mut rows = vec!["TX .\n".to_owned()];
    let mut objects = BTreeSet::new();
    for at in 0..3000u64 {
        let draw = (at + 3000 * seed).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) % 100_003;
        let object = format!("u:{}", draw % 500);
        let is_added = !(at / (1 + seed * 20)).is_multiple_of(3);
        rows.push(match draw % 97 {
            0 => "# A remark.\n".into(),
            1 => "A <_:s> <u:hidden> <u:o> .\n".into(),
            2 => format!("\tD  <u:s> <u:p> <{}>. \r\n", objects.take(&object).unwrap_or(object)),
            _ if is_added => {
                format!("A <u:s> <u:p> <{}> .\n", objects.replace(object.clone()).unwrap_or(object))
            }
            _ => format!("D <u:s> <u:p> <{}> .\n", objects.take(&object).unwrap_or(object)),
        });
        // Workers share a transaction in chunks of 2 MB, and this one should fill several.
        rows.last_mut().unwrap().insert_str(0, &" ".repeat(2500));
    }
    (rows, objects)
}

#[test]
fn a_large_transaction_is_read_as_if_row_by_row() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "");
    for (seed, cluster) in (0..).zip(CLUSTERS.iter().cycle().take(7)) {
        let (mut rows, objects) = large_transaction(seed / 2);
        let args =
            format!("frequency g.nt --changes p.rdfp --exclude-predicate u:hidden {cluster}");
        let aborted = large_transaction(9).0.concat() + "TA .\n";
        let run = scratch.write("p.rdfp", aborted + &rows.concat() + "TC .\n").run(&args);
        assert!(!run.err.contains("u:hidden"), "{}", run.err);
        assert!(run.rows().iter().map(|row| &row[1]).eq(&objects), "{cluster}");

        let broken = [700 + seed as usize, 720, 2999];
        let texts = ["A", "D", "A"].map(|code| format!("{code} <u:s> <u:p> \"open ."));
        for (line, text) in broken.iter().zip(&texts) {
            rows[line - 1] = format!("{text}\n");
        }
        let first = format!("p.rdfp:{}:", broken[0]);
        scratch.write("p.rdfp", rows.concat() + "TX .\n").run(&args).fails(1, &[&first]);
        scratch
            .write("p.rdfp", rows.concat() + "TC .\n")
            .run(&format!("{args} --rejects r.tsv"))
            .text();
        let rejects = crate::support::rows(&scratch.read("r.tsv"));
        assert!(rejects.iter().map(|row| row[1].parse::<usize>().unwrap()).eq(broken));
        assert!(rejects.iter().map(|row| &row[3]).eq(&texts), "{rejects:?}");
        assert!(rejects.iter().all(|row| !row[2].contains("column")), "{rejects:?}");
    }
}

#[test]
fn no_part_of_a_large_transaction_counts_before_its_commit() {
    let large =
        |object: &str| "TX .\n".to_owned() + &format!("A {:>3000}", triple(object)).repeat(2000);
    for (feed, cluster) in ["p.rdfp", "-", "p.rdfp"].into_iter().zip(CLUSTERS) {
        let scratch = Scratch::new();
        scratch.write("g.nt", triple("a")).write("p.rdfp", "");
        let mut run =
            Follower::start(&scratch, &format!("g.nt --changes {feed} --state s {cluster}"));
        let mut patch: Box<dyn Write> = match feed {
            "-" => Box::new(run.0.stdin.take().unwrap()),
            _ => Box::new(std::fs::File::options().append(true).open(scratch.path(feed)).unwrap()),
        };
        run.expect(0, 1, "a");
        write!(patch, "{}", large("aborted")).unwrap();
        pause();
        write!(patch, "TA .\n{}A {}", large("gone"), triple("b")).unwrap();
        pause();
        let removals = format!("D {}", triple("gone")).repeat(2000);
        write!(patch, "{removals}TC .\n{}", large("unfinished")).unwrap();
        run.expect(1, 1, "b");
        pause();
        run.interrupt();
        let rows = scratch.run("frequency --state s").rows();
        assert!(rows.iter().map(|row| &row[1]).eq(["u:a", "u:b"]), "{rows:?}");
    }
}

#[test]
fn a_broken_last_changeset_is_not_taken_for_an_unfinished_one() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", triple("a"))
        .write("live/1.added.nt", triple("b") + "truncated:a <u:p> <u:c> .\n");
    scratch.write("live/1.removed.nt", triple("a"));
    scratch.run("stats g.nt --changes live --follow").fails(1, &["1.added.nt:2"]);
}

#[test]
fn patches_that_start_with_the_same_prefixes_are_not_one() {
    let scratch = Scratch::new();
    let prefixes: String = (0..9).map(|n| format!("PA p{n} <u:{n}> .\n")).collect();
    let patch = |objects: &str| {
        let rows: String = objects.split(' ').map(|it| format!("A {}", triple(it))).collect();
        format!("{prefixes}TX .\n{rows}TC .\n")
    };
    scratch.write("g.nt", "").write("1", patch("a b c")).write("2", patch("d e"));
    scratch.write("3", patch("f")).run("stats g.nt --changes 1 --state s").text();
    let mut run = Follower::start(&scratch, "--changes 2 --state s");
    for object in ["a", "b", "c"] {
        run.expect(1, 1, object);
    }
    for object in ["d", "e"] {
        run.expect(2, 1, object);
    }
    run.interrupt();
    let mut run = Follower::start(&scratch, "--changes 3 --state s");

    run.expect(3, 1, "f");
    run.interrupt();
}

#[test]
fn a_patch_that_has_lost_applied_rows_is_refused_or_awaited() {
    let scratch = Scratch::new();
    let patch = transactions;
    scratch.write("p.rdfp", patch("a b")).run("stats --changes p.rdfp --state s").text();
    for objects in ["a other c", "a"] {
        scratch.write("p.rdfp", patch(objects));
        scratch.run("stats --changes p.rdfp --state s").fails(1, &["p.rdfp", "--replace"]);
    }
    scratch.write("p.rdfp", patch("a b"));
    let mut run = Follower::start(&scratch, "--changes p.rdfp --state s");
    for object in ["a", "b"] {
        run.expect(2, 1, object);
    }
    for objects in ["a", "a b c"] {
        pause();
        scratch.write("p.rdfp", patch(objects));
    }
    run.expect(3, 1, "c");
    run.interrupt();
}

#[test]
fn a_feed_may_be_a_file_url_but_no_pattern() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "").write("p 1.rdfp", format!("A {}", triple("a")));
    let url = format!("file://{}p%201.rdfp", scratch.path("").display());
    assert_eq!(scratch.run_with("frequency g.nt --changes", &url).rows().len(), 1);
    scratch.write("g.nt", "<u:broken").run("stats g.nt --changes *.rdfp").fails(1, &["*.rdfp"]);
}

fn transactions(objects: &str) -> String {
    String::from_iter(objects.split(' ').map(|it| format!("TX .\nA {}TC .\n", triple(it))))
}

/// The objects that the state has after `args`.
fn objects(scratch: &Scratch, args: &str) -> String {
    let rows = scratch.run(&format!("frequency --state s {args}")).rows();
    Vec::from_iter(rows.iter().map(|row| &row[1][2..])).join(" ")
}

#[test]
fn a_patch_that_is_rotated_between_runs_loses_no_row() {
    for start in ["", "TX .\nTC .\n"] {
        let scratch = Scratch::new();
        let patch = |objects| start.to_owned() + &transactions(objects);
        objects(scratch.write("other/p.rdfp", start), "--changes other/p.rdfp");
        objects(scratch.write("p.rdfp", patch("a")), "--changes p.rdfp");
        objects(scratch.write("other/p.rdfp", patch("x")), "--changes other/p.rdfp");
        scratch.write("p.rdfp.1", patch("a b")).write("p.rdfp", patch("c"));
        assert_eq!(objects(&scratch, "--changes p.rdfp"), "a b c x");
        assert!(epochs(&scratch, "stats --state s --changes p.rdfp").is_empty());
    }
}

#[test]
fn an_entry_without_triples_does_not_make_two_feeds_one() {
    for (name, text) in
        [("1.rdfp", "TX .\nTC .\n"), ("1.rdfp", "H id <u:1> .\n"), ("1.added.nt", "")]
    {
        let scratch = Scratch::new();
        for (folder, object) in [("one", "a"), ("two", "b")] {
            scratch
                .write(&format!("{folder}/{name}"), text)
                .write(&format!("{folder}/2.rdfp"), transactions(object));
        }
        scratch
            .write("one/3.rdfp", format!("TX .\nA {}TA .\n", triple("never")))
            .write("p.rdfp", transactions("c d"));
        for (feed, expected) in [("one", "a"), ("two", "a b"), ("p.rdfp", "a b c d")] {
            assert_eq!(objects(&scratch, &format!("--changes {feed}")), expected, "{text}");
        }
    }
}

#[test]
fn a_repeated_replacement_goes_on_in_a_folder_that_was_cleared() {
    let scratch = Scratch::new();
    scratch.write("old.nt", triple("old")).write("dump.nt", triple("a"));
    let args = "old.nt --replace dump.nt --changes live";
    for (name, object, expected) in [("1", "b", "a b"), ("2", "c", "a b c"), ("3", "d", "a b c d")]
    {
        let entry = format!("live/{name}.rdfp");
        assert_eq!(objects(scratch.write(&entry, transactions(object)), args), expected);
        std::fs::remove_file(scratch.path(&entry)).unwrap();
        assert_eq!(objects(&scratch, args), expected);
    }
    scratch.write("other/9.rdfp", transactions("x"));
    assert_eq!(objects(&scratch, "--replace dump.nt --changes other"), "a x");
}
