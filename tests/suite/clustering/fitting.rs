//! Clustering with no config.

use super::{f1, groups, with_graph};
use crate::support::{CLUSTERS, Fold, Scratch};

/// A word that is made from `number`.
fn word(number: u64) -> String {
    let hash = xxhash_rust::xxh3::xxh3_64(&number.to_le_bytes());
    (0..7).map(|at| char::from(b'a' + (hash >> (8 * at)) as u8 % 26)).collect()
}

/// Two exports with other headings and spellings. People 100 to 199 are in both, and the shop has each `copies` times.
fn exports(copies: u64) -> Scratch {
    let mut crm = String::from("id,name,email,born,town\n");
    let mut shop = String::from("ID;Surname;First name;E-Mail;Geburtstag;Wohnort\n");
    let mut gold = String::from("crm,shop\n");
    for person in 0..300 {
        let [first, last, town] =
            [word(person % 40), word(1000 + person / 3), word(2000 + person % 9)];
        let [year, month, day] = [1950 + person % 50, 1 + person % 12, 1 + person % 28];
        if person < 200 {
            crm += &format!(
                "{person},{first} {last},{first}.{last}@example.org,{year}-{month:02}-{day:02},{town}\n"
            );
        }
        for id in (0..copies).map(|copy| 1000 * (1 + copy) + person).filter(|_| person >= 100) {
            let email =
                if person % 4 == 0 { String::new() } else { format!("{first}.{last}@EXAMPLE.org") };
            shop += &format!(
                "{id};{};{first};{email};{day}.{month}.{year};{town}\n",
                &last[..6 + person as usize % 2]
            );
            gold.extend((person < 200).then(|| format!("{person},{id}\n")));
        }
    }
    let scratch = Scratch::new();
    scratch.write("crm.csv", crm).write("shop.csv", shop).write("gold.csv", gold);
    scratch
}

#[test]
fn columns_are_matched_and_the_written_config_gives_the_same_clusters() {
    let scratch = exports(1);
    let [first, others @ ..] = CLUSTERS.map(|cluster| {
        let found = f1(
            &scratch,
            &format!("crm.csv shop.csv --gold gold.csv --write-config c.toml {cluster}"),
        );
        (found, scratch.read("c.toml"))
    });
    assert!(others.iter().all(|other| *other == first));
    let ((score, clusters), config) = first;
    assert_eq!(score, 1.0, "{config}");
    let fields = toml::from_str::<serde_json::Value>(&config).unwrap()["fields"].take();
    for (path, other, normaliser) in [
        ("<name>", "<Surname>", "name".into()),
        ("<email>", "<E-Mail>", "text".into()),
        ("<born>", "<Geburtstag>", "date".into()),
        ("<town>", "<Wohnort>", serde_json::Value::Null),
    ] {
        let has = |field: &serde_json::Value, path: &str| {
            field["paths"].as_array().unwrap().contains(&path.into())
        };
        let mut fields = fields.as_array().unwrap().iter().skip(1);
        assert!(
            fields.any(|it| has(it, path) && has(it, other) && it["normaliser"] == normaliser),
            "{path}: {config}"
        );
    }
    assert_eq!(scratch.run("cluster shop.csv crm.csv --config c.toml").text(), clusters);
}

#[test]
fn the_data_tells_which_sources_have_duplicates() {
    let sizes = |scratch: &Scratch, inputs: &str| {
        let mut leaders = Vec::from_iter(
            scratch.run(&format!("cluster {inputs}")).rows().into_iter().map(|row| row[1].clone()),
        );
        leaders.sort();
        [1, 2, 3].map(|size| leaders.chunk_by(|a, b| a == b).filter(|it| it.len() == size).count())
    };
    assert_eq!(sizes(&exports(2), "crm.csv shop.csv"), [100, 100, 100]);
    assert_eq!(sizes(&exports(2), "shop.csv"), [0, 200, 0]);
    assert_eq!(sizes(&exports(1), "crm.csv"), [200, 0, 0]);
}

#[test]
fn values_are_compared_by_their_kind() {
    for (heading, a, b, c) in [
        ("phone", "+44 20 7946 0018", "020 79460018", "020 79460999"),
        ("email", "Ann@Example.org", "ann@example.org", "ann@example.com"),
        ("seen", "30 June 1975", "6/30/1975", "1975-11-02"),
        ("price", "$1299.00", "1.299,00 EUR", "$5.00"),
        ("model", "KX-TGA630", "kxtga630", "ZZ-9"),
        ("where", "POINT(12.4 51.3)", "51.3 12.4", "POINT(-70.1 4.5)"),
    ] {
        let scratch = Scratch::new();
        scratch.write("a.tsv", format!("id\t{heading}\tname\n1\t{a}\tAnn Lee\n"));
        scratch.write("b.tsv", format!("id\t{heading}\tname\n1\t{c}\tAnn Lee\n2\t{b}\tAnn Lee\n"));
        let found = scratch.run("cluster a.tsv b.tsv").rows();
        assert_eq!([&found[1][1], &found[2][1]], ["b/1", "a/1"], "{heading}");
    }
}

#[test]
fn a_name_is_found_by_its_heading_or_by_its_values() {
    for heading in ["Product", "Bezeichnung"] {
        let scratch = Scratch::new();
        scratch.write("a.csv", "id,title,brand,phone\n1,Acme Rocket 13 Black,Acme,000000000\n2,Zeta Kettle,Zeta,000000000\n");
        scratch.write(
            "b.csv",
            format!("id,{heading},phone\n1,Acme Rocket 14 Black,000000000\n2,Zeta kettle,\n"),
        );
        let found = scratch.run("cluster a.csv b.csv").rows();
        assert_eq!([&found[2][1], &found[3][1]], ["b/1", "a/2"], "{heading}");
    }
}

#[test]
fn what_has_no_label_in_linked_data_is_no_entity() {
    let scratch = with_graph(
        "a:1 rdfs:label 'Mill' ; :history a:h . a:h :note 'imported' . b:2 rdfs:label 'Mill' ; :history b:h . b:h :note 'imported' .",
    );
    assert_eq!(groups(&scratch, ""), "1 2");
}

#[test]
fn a_large_block_loses_no_equal_pair() {
    let pair = |n| {
        format!(
            "a:{n} rdfs:label 'Hull{0}' ; :city 'Hull' . b:{n} rdfs:label 'Hull{0}' ; :city 'Hull' .\n",
            word(n)
        )
    };
    let scratch = with_graph(&String::from_iter((0..200).map(pair)));
    for (field, method) in [("city", "value"), ("label", "prefix")] {
        let fields = "fields = [{ name = 'label', paths = ['rdfs:label'] }, { name = 'city', paths = [':city'], weight = 0 }]";
        scratch.write(
            "c.toml",
            format!("{fields}\nblocking = [{{ field = '{field}', method = '{method}' }}]"),
        );
        assert_eq!(groups(&scratch, "--config c.toml").split(" | ").count(), 200, "{method}");
    }
}

#[test]
fn a_model_is_fitted_once_and_a_state_resumes_its_index() {
    let records = Scratch::new().run("generate records --entities 1500").text();
    let lines = Vec::from_iter(records.split_inclusive('\n'));
    let parts = [&lines[..lines.len() - 60], &lines[lines.len() - 60..], &lines[100..130]];
    for cluster in CLUSTERS {
        let scratch = Scratch::new();
        for (name, part) in ["first.nt", "later.nt", "gone.nt"].into_iter().zip(parts) {
            scratch.write(name, part.concat());
        }
        let run = |args: &str| scratch.run(&format!("cluster {args} -q {cluster}"));
        let mut feed =
            run("first.nt --state s --write-config c.toml --emit changes --stats fresh.json")
                .rows();
        // Another command changes the graph in between.
        scratch.run(&format!("stats --state s --remove gone.nt {cluster}")).text();
        feed.extend(run("--state s --add later.nt --write-config d.toml --emit changes --stats resumed.json --review r.csv").rows());
        assert_eq!(scratch.read("c.toml"), scratch.read("d.toml"));
        let expected = run("first.nt later.nt --remove gone.nt --config c.toml").rows();
        assert_eq!(Fold::new(feed).through(9), expected);
        assert_eq!(scratch.run("cluster --state s --workers 2").rows(), expected);
        let [fresh, resumed] = ["fresh.json", "resumed.json"].map(|name| {
            serde_json::from_str::<serde_json::Value>(&scratch.read(name)).unwrap()["work"]["vertices"].as_u64().unwrap()
        });
        assert!(10 * resumed < fresh, "{resumed} of {fresh}");
    }
}

#[test]
fn new_columns_draw_a_warning_until_the_model_is_fitted_again() {
    let scratch = exports(1);
    scratch.run("cluster crm.csv --state s").text();
    assert!(scratch.run("cluster --state s --add shop.csv -q").err.contains("--refit"));
    let expected = scratch.run("cluster crm.csv shop.csv").text();
    for options in ["--refit", ""] {
        let run = scratch.run(&format!("cluster --state s -q {options}"));
        assert!(!run.err.contains("--refit") && run.text() == expected);
    }
}

#[test]
fn a_graph_without_values_is_fitted_when_they_come() {
    let scratch = with_graph("a:1 owl:sameAs c:3 . a:4 owl:sameAs b:5 .");
    let label = "<http://www.w3.org/2000/01/rdf-schema#label>";
    let rows = [
        format!("A <http://a.example/1> {label} \"Mill\""),
        format!("A <http://b.example/2> {label} \"Mill\""),
        "D <http://a.example/4> <http://www.w3.org/2002/07/owl#sameAs> <http://b.example/5>".into(),
    ];
    scratch.write("p.rdfp", format!("TX .\n{} .\nTC .\n", rows.join(" .\n")));
    assert_eq!(groups(&scratch, "--changes p.rdfp"), "1 2 3");
}
