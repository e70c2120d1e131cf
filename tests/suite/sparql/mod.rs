//! `query` and `--view`.

pub mod properties;
pub mod updates;
mod w3c;

use crate::support::{CLUSTERS, Scratch};

const FILMS: &str = r#"@prefix : <u:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
:alien :title "Alien"@en ; :runtime 117 ; :actor :hurt, :weaver ; :shown "1979-05-25"^^xsd:date ; :rated true .
:brazil :title "=Brazil\t\"cut\"" ; :runtime "long", 132.5 ; :actor :pryce .
:cube :runtime 90 ."#;
const ALL: &str = "SELECT ?film ?title ?runtime ?actor ?shown ?rated { ?film :runtime ?runtime
    OPTIONAL { ?film :title ?title } OPTIONAL { ?film :actor ?actor } OPTIONAL { ?film :shown ?shown ; :rated ?rated } }";

pub fn films() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("films.ttl", FILMS).write("all.rq", ALL);
    scratch
}

#[test]
fn a_frame_has_typed_columns_and_lists() {
    for cluster in CLUSTERS {
        let text = films().run(&format!("query films.ttl --query all.rq --collapse film --typed --output-format jsonl {cluster}")).text();
        let rows: Vec<serde_json::Value> =
            text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let alien = serde_json::json!({"film": "u:alien", "title": "Alien", "runtime_string": null, "runtime_integer": 117,
            "runtime_double": null, "actor": ["u:hurt", "u:weaver"], "shown": "1979-05-25", "rated": true});
        assert_eq!((rows.len(), &rows[0]), (3, &alien));
        assert_eq!(
            (&rows[1]["title"], &rows[1]["runtime_double"]),
            (&"=Brazil\t\"cut\"".into(), &132.5.into())
        );
        assert_eq!(rows[2]["actor"], serde_json::json!([]));
    }
}

#[test]
fn numbers_that_are_too_long_for_their_type_keep_their_order() {
    let rising = ["-9", "-0.3", "0.3", "7.", "9"].map(|start| format!("{start}{}", "3".repeat(19)));
    let [least, most] = ["-", ""].map(|sign| format!("{sign}{}", "9".repeat(40)));
    let numbers = [
        &*least, &rising[0], "-2", &rising[1], &rising[2], "2.5", &rising[3], "10", &rising[4],
        &most,
    ];
    let graph = (0..).zip(numbers).map(|(n, number)| format!("<u:{}> <u:n> {number} .\n", 9 - n));
    let scratch = Scratch::new();
    scratch.write("g.ttl", graph.collect::<String>());
    let ask = |query: &str| scratch.run_with("query g.ttl --typed --sparql", query).rows().concat();
    let subjects = |from: u8, to: u8| Vec::from_iter((to..=from).rev().map(|n| format!("u:{n}")));
    assert_eq!(ask("SELECT ?s { ?s ?p ?n } ORDER BY ?n"), subjects(9, 0));
    assert_eq!(ask("SELECT ?s { ?s ?p ?n FILTER(?n > 0) } ORDER BY ?n"), subjects(5, 0));
    assert_eq!(ask(&format!("SELECT ?s {{ ?s ?p ?n FILTER(?n = {}) }}", rising[3])), ["u:3"]);
    let small = "SELECT (SUM(?n) AS ?sum) (MAX(?n) AS ?max) { ?s ?p ?n FILTER(ABS(?n) < 8) }";
    assert_eq!(ask(small), ["7.833333333333333", "7.333333333333333"]);
    assert_eq!(ask("SELECT ?n { <u:1> ?p ?n }"), [&*rising[4]]);
}

#[test]
fn a_variable_never_hides_a_column_of_changes() {
    let query = "SELECT ?diff ?diff_ ?epoch { ?diff ?diff_ ?epoch }";
    let text = films().run_with("query films.ttl --emit changes --sparql", query).text();
    assert_eq!(text.lines().next(), Some("epoch\tdiff\tdiff__\tdiff_\tepoch_"));
}

#[test]
fn each_form_has_its_output() {
    let scratch = films();
    let run = |options: &str, query: &str| {
        scratch.run_with(&format!("query films.ttl {options} --sparql"), query).text()
    };
    let titles = "SELECT ?t ?none { ?f :title ?t } ORDER BY DESC(?f)";
    assert_eq!(run("", titles), "t\tnone\n\"=Brazil\\t\\\"cut\\\"\"\t\n\"Alien\"@en\t\n");
    assert_eq!(
        run("--output-format sparql-csv", titles),
        "t,none\r\n\"'=Brazil\t\"\"cut\"\"\",\r\nAlien,\r\n"
    );
    assert_eq!(
        run("--output-format sparql-tsv", "SELECT * { :cube ?p ?o }"),
        "?o\t?p\n90\t<u:runtime>\n"
    );
    assert_eq!(run("", "ASK { :cube :title ?t }"), "result\nfalse\n");
    run("-o ask.xml", "ASK { :cube ?p ?o }");
    assert!(scratch.read("ask.xml").contains("<boolean>true</boolean>"));
    assert_eq!(
        run("", "CONSTRUCT { ?a :in ?f } { ?f :actor ?a FILTER(?f = :brazil) }"),
        "<u:pryce> <u:in> <u:brazil> .\n"
    );
}

#[test]
fn a_plan_starts_with_the_rarest_pattern_and_filters_early() {
    let query = "SELECT ?a { ?f :runtime ?r ; :actor ?a ; :rated true FILTER(?r > 100) }";
    let plan = films().run_with("query films.ttl --explain --sparql", query).text();
    let steps: Vec<_> = plan
        .lines()
        .map(|line| (line.find('#').unwrap() / 2, line.split_whitespace().nth(1).unwrap()))
        .collect();
    assert_eq!(
        steps,
        [(0, "join"), (1, "join"), (2, "scan"), (2, "filter"), (3, "scan"), (1, "scan")],
        "{plan}"
    );
    assert!(plan.lines().nth(2).unwrap().contains("u:rated"), "{plan}");
}

#[test]
fn what_cannot_be_run_is_refused_with_its_place() {
    let scratch = films();
    let deep = format!("ASK {{ FILTER({}1{}) }}", "(".repeat(40), ")".repeat(40));
    let long = format!("ASK {{ FILTER(1{}) }}", "+1".repeat(2001));
    let wide = format!("ASK {{ {} }}", "OPTIONAL {} ".repeat(50_000));
    let cases = [
        ("SELECT * {\n  ?s ?p }", "q.rq:2:9: "),
        ("ASK { FILTER EXISTS { SERVICE <u:x> {} } }", "SERVICE is not"),
        ("INSERT DATA { <u:a> <u:b> <u:c> }", "update"),
        ("SELECT ?a ?b, ?c { ?s ?p ?o }", "q.rq:1:13: , cannot"),
        ("ASK { ?s ?p ?o FILTER(?s = ) } LIMIT 1000000000", "q.rq:1:28: ) cannot"),
        ("ASK { ?s <p q> ?o }", "q.rq:1:13: q cannot"),
        ("ASK { ?s ?p ?o ", "ends too early"),
        ("SELECT ?x { ?s ?p ?o } GROUP BY ?s", "unbound"),
        ("ASK { FILTER(<u:guess>(1)) }", "q.rq:1:14: the function guess"),
        (&deep, "32 deep"),
        (&deep.replacen("((", "(!(", 14), "BIND"),
        (&long, "2000 operators"),
        (&wide, "2000 patterns"),
    ];
    for (query, part) in cases {
        scratch.write("q.rq", query).run("query films.ttl --query q.rq").fails(1, &[part]);
    }
    scratch
        .run_with("query films.ttl --sparql", "ASK { ?s nope:p ?o }")
        .fails(2, &["--sparql:1:10:", "prefix"]);
    scratch.run("query films.ttl --query all.rq --collapse nope").fails(2, &["--collapse"]);
    scratch.run("degree films.ttl --view all.rq").fails(1, &["CONSTRUCT"]);
}

#[test]
fn the_largest_queries_that_are_allowed_run() {
    let calls = format!("ASK {{ FILTER({}1{}) }}", "ABS(".repeat(29), ")".repeat(29));
    let sum = format!("ASK {{ FILTER(1{} > 0) }}", "+1".repeat(1990));
    let optionals: String = (0..300).map(|n| format!("OPTIONAL {{ ?f :p{n} ?v{n} }} ")).collect();
    for query in [calls, sum, format!("ASK {{ ?f :title ?t {optionals} }}")] {
        assert_eq!(
            films().write("q.rq", query).run("query films.ttl --query q.rq").rows(),
            [["true"]]
        );
    }
}

/// Those of Draschner et al., of Moghaddam et al., and of the paper on GraphX, with their typing errors mended.
#[test]
fn queries_like_those_of_the_papers_run() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", r#"@prefix : <u:> . @prefix dbo: <http://dbpedia.org/ontology/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
        :f a :film ; rdfs:label "Alien"@en, "Obcy"@pl ; dbo:writer :w ; dbo:genre :horror ; :length 117 . :w rdfs:label "Dan"@en . :g a :film ."#);
    let films = "SELECT DISTINCT ?name ?writer ?genre ?length WHERE { ?film dbo:writer ?ab. ?ab rdfs:label ?writer. ?film :length ?length.
        ?film rdfs:label ?name . ?film dbo:genre ?genre. FILTER ( LANG ( ?name ) = 'en' ) FILTER ( LANG ( ?writer ) = 'en' ) } limit 10000";
    let features = "SELECT ?movie ?movie__down_writer__down_label WHERE { ?movie a :film .
        OPTIONAL { ?movie dbo:writer ?movie__down_writer . ?movie__down_writer rdfs:label ?movie__down_writer__down_label .}}";
    assert_eq!(
        scratch.run_with("query g.ttl --typed --sparql", films).rows(),
        [["Alien", "Dan", "u:horror", "117"]]
    );
    assert_eq!(
        scratch.run_with("query g.ttl --typed --sparql", features).rows(),
        [["u:f", "Dan"], ["u:g", ""]]
    );
}

#[test]
fn drawn_values_differ_where_solutions_do() {
    for query in [
        "SELECT DISTINCT (UUID() AS ?u) { { SELECT (RAND() AS ?r) { ?s :actor ?o } } }",
        "SELECT DISTINCT (UUID() AS ?u) { { ?s :actor ?o BIND(RAND() AS ?r) } } GROUP BY ?r",
        "SELECT DISTINCT (UUID() AS ?u) { { [] :actor ?o } UNION { ?s :none 1 BIND(BNODE() AS ?o) } }",
        "SELECT DISTINCT (UUID() AS ?u) { { SELECT ?z { BIND(RAND() AS ?o) } } VALUES ?o { 1 2 3 } }",
        "CONSTRUCT { [] :is :it } { SELECT ?b { ?s :actor ?o BIND(BNODE() AS ?b) } }",
    ] {
        assert_eq!(
            films().run_with("query films.ttl --output-format tsv --sparql", query).rows().len(),
            3,
            "{query}"
        );
    }
}

#[test]
fn a_renamed_group_is_known_wherever_it_is_read() {
    let ask = |rest: &str| {
        let query =
            format!("SELECT (COUNT(*) AS ?n) {{ ?f :actor ?a }} GROUP BY (?f AS ?k) {rest}");
        films().run_with("query films.ttl --typed --sparql", &query).rows().concat()
    };
    assert_eq!(ask("HAVING(?k = :alien)"), ["2"]);
    assert_eq!(ask("ORDER BY ?k"), ["2", "1"]);
}

#[test]
fn a_plan_starts_paths_at_their_bound_ends_and_gives_joins_a_key() {
    let plan = |pattern: &str| {
        films()
            .run_with("query films.ttl --explain --sparql", &format!("ASK {{ {pattern} }}"))
            .text()
    };
    for pattern in [
        "?s :rated true { ?s :actor+ ?y FILTER(?y != ?s) }",
        "?s :rated true { ?s :actor+ ?y } UNION { ?s :title ?y }",
        "{ ?s :actor+ ?y OPTIONAL { ?y :title ?t } } ?s :rated true",
        "?s :rated true ; (:actor+|:title) ?y",
        "?s :actor+ ?y FILTER(?s IN (:alien, :cube))",
        "?y :title+ ?z { ?s :rated true ; :actor+ ?y FILTER(?s != ?y) }",
        "?s :rated true { ?s :actor+ ?y FILTER(?y != ?s) } BIND(UUID() AS ?u)",
        "?s :rated true ; (:title/:actor+)? ?y",
        "?s :rated true OPTIONAL { ?s :actor+ ?y BIND(1 AS ?z) }",
    ] {
        let plan = plan(pattern);
        let lines: Vec<_> = plan.lines().collect();
        let is_repeat = |[line, _]: &&[&str; 2]| line.contains("repeat");
        let firsts: Vec<_> =
            lines.array_windows().filter(is_repeat).map(|[_, first]| first).collect();
        assert!(
            !firsts.is_empty() && firsts.iter().all(|it| it.contains("join")),
            "{pattern}\n{plan}"
        );
    }
    let chained = plan("?s :runtime ?r OPTIONAL { ?s :actor ?a } OPTIONAL { ?a :title ?t }");
    assert!(chained.contains("no ?a"), "{chained}");
    let nested = plan("?s :runtime ?r FILTER EXISTS { ?s :actor ?a OPTIONAL { ?a :title ?t } }");
    let equal = plan("?s :runtime ?r . ?t :runtime ?q FILTER(?q = ?r + 1)");
    let optional =
        plan("?s :actor ?a OPTIONAL { ?t :actor ?b FILTER(sameTerm(?a, ?b) && ?s != ?t) }");
    for plan in [nested, equal, optional] {
        assert!(!plan.contains("cross product"), "{plan}");
    }
}

#[test]
fn a_nested_join_starts_from_the_few_values_around_it() {
    let scratch = Scratch::new();
    scratch.write(
        "g.ttl",
        (0..100).map(|n| format!("<u:{n}> a <u:T> ; <u:n> {n} .")).collect::<String>(),
    );
    let size = |line: &str| line.rsplit(' ').nth(1)?.parse::<u32>().ok();
    for nested in [
        "OPTIONAL { ?s a ?t . ?o a ?t }",
        "{ ?s <u:n> ?n OPTIONAL { ?s a ?t . ?o a ?t } }",
        "{ ?s a ?t . ?o a ?t } UNION { ?s <u:none> ?o }",
    ] {
        let query = format!("SELECT * {{ ?s <u:n> 7 {nested} }}");
        let plan = scratch.run_with("query g.ttl --explain --sparql", &query).text();
        assert!(plan.lines().filter_map(size).all(|rows| rows < 1000), "{plan}");
        assert_eq!(scratch.run_with("query g.ttl --sparql", &query).rows().len(), 100);
    }
}

#[test]
fn an_equation_joins_what_it_would_let_through() {
    let typed = [
        ("integer", "0 -0 1 01 16777217 9007199254740991 9007199791611905"),
        ("decimal", "0.0 1.00 0.1 16777217.0 9007199254740991.0"),
        ("float", "-0 1 0.1 16777216 9007200328482816 INF NaN"),
        ("double", "-0e0 1e0 0.1 16777217 9007199791611905 INF NaN"),
        ("boolean", "true 1 0 maybe"),
        (
            "dateTime",
            "2020-01-01T01:00:00+01:00 2020-01-01T00:00:00Z 2019-12-31T24:00:00 2020-01-01T00:00:00",
        ),
        ("date", "2020-01-02+12:00 2020-01-01-12:00 2020-01-01"),
        ("duration", "P1D PT24H"),
        ("dayTimeDuration", "PT1440M"),
        ("string", "1 true"),
    ];
    let spell = |(kind, texts): &(&'static str, &'static str)| {
        let kind = *kind;
        texts
            .split(' ')
            .map(move |text| format!("'{text}'^^<http://www.w3.org/2001/XMLSchema#{kind}>"))
    };
    let values = Vec::from_iter(typed.iter().flat_map(spell)).join(", ");
    let scratch = Scratch::new();
    scratch.write("g.ttl", format!("<u:s> <u:p> {values}, <u:s>, [], '1'@en ."));
    for equation in ["?a = ?b", "sameTerm(?a, ?b)", "?a + 1 = ?b", "STR(?a) = LCASE(?b)"] {
        let [joined, filtered] =
            [equation, &format!("IF({equation}, true, false)")].map(|condition| {
                let query = format!("SELECT * {{ [] <u:p> ?a . [] <u:p> ?b FILTER({condition}) }}");
                scratch.run_with("query g.ttl --sparql", &query).rows()
            });
        assert!(joined == filtered && joined.len() > 2, "{equation}: {joined:?} {filtered:?}");
    }
}

#[test]
fn an_undeclared_prefix_is_placed_in_its_file() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> \"1\" .\n");
    scratch.write("select.rq", "SELECT * {\n?s x:p ?o }");
    scratch.write("view.rq", "CONSTRUCT WHERE {\n?s x:p ?o }");
    for (command, file) in [
        ("query g.nt --query", "select.rq"),
        ("features g.nt --query", "select.rq"),
        ("degree g.nt --view", "view.rq"),
    ] {
        let err = scratch.run(&format!("{command} {file}")).err;
        assert!(err.contains(&format!("error: {file}:2:4: x:p")), "{command}: {err}");
    }
}

#[test]
fn no_expression_makes_a_tagged_string_without_its_tag() {
    let query = "SELECT ?made ?kept { BIND(STRDT('a', rdf:langString) AS ?made) BIND(UCASE('a'@en) AS ?kept) }";
    let found =
        Scratch::new().write("g.nt", "<u:a> <u:p> <u:b> .").run_with("query g.nt --sparql", query);
    assert_eq!(found.rows(), [["", "\"A\"@en"]]);
}

/// The value of each of `expressions`, with XML Schema's namespace left out.
fn values_of(expressions: &[&str]) -> Vec<String> {
    let columns = (0..).zip(expressions).map(|(n, expression)| format!("({expression} AS ?v{n})"));
    let query = format!("SELECT {} {{}}", columns.collect::<String>());
    let row = films().run_with("query films.ttl --sparql", &query).rows().remove(0);
    row.iter().map(|value| value.replace("http://www.w3.org/2001/XMLSchema#", "")).collect()
}

#[test]
fn functions_give_what_xpath_defines() {
    let cases = [
        ("1010/3*1.19", "\"400.633333333333333332\"^^<decimal>"),
        ("200/(1/3)", "\"600.0000000000000006\"^^<decimal>"),
        ("-1/3", "\"-0.333333333333333333\"^^<decimal>"),
        ("0/2.5", "\"0\"^^<decimal>"),
        ("0.0000000001*0.0000000001", "\"0\"^^<decimal>"),
        ("6*7", "\"42\"^^<integer>"),
        ("0.5*xsd:float(3)", "\"1.5\"^^<float>"),
        ("xsd:float(3)/2e0", "\"1.5\"^^<double>"),
        ("1e0/0", "\"INF\"^^<double>"),
        ("1/0", ""),
        ("2*'3'", ""),
        ("4000000000*4000000000", "\"16000000000000000000\"^^<integer>"),
        ("20000000000.0*20000000000", "\"400000000000000000000\"^^<decimal>"),
        (r"REGEX('Zoë'@de, '^\\w{1,100}$')", "\"true\"^^<boolean>"),
        ("REGEX('A B', 'a b', 'qxi')", "\"true\"^^<boolean>"),
        ("REGEX(1, '1')", ""),
        ("REPLACE('a b'@en, '(a) (b)', '$2_$10${1}')", "\"b_a0a\"@en"),
        (r"REPLACE('5 USD', 'USD', '\\$1\\\\$0')", r#""5 $1\\USD""#),
        ("REPLACE('a.b', '.', '$1', 'q')", "\"a$1b\""),
        ("STRDT('05', xsd:int)", "\"05\"^^<int>"),
        ("STRDT('a', xsd:string)", "\"a\""),
        ("STRDT('1', xsd:int) + 1", "\"2\"^^<integer>"),
        ("STRDT('a'@en, xsd:int)", ""),
        ("xsd:integer(' 1 ')", "\"1\"^^<integer>"),
        ("xsd:string(' 1 ')", "\" 1 \""),
    ];
    for (found, (expression, expected)) in values_of(&cases.map(|it| it.0)).iter().zip(cases) {
        assert_eq!(found, expected, "{expression}");
    }
}

#[test]
fn integers_and_decimals_have_any_size() {
    let most = i64::MAX;
    let long = "123456789012345678901234567890";
    let cases = [
        (format!("{most} + 1"), "9223372036854775808"),
        (format!("-{most} - 2"), "-9223372036854775809"),
        (format!("{most} * 2 - {most}"), "9223372036854775807"),
        ("3037000500 * 3037000500 + 0.5".into(), "9223372037000250000.5"),
        (format!("{long} / 4"), "30864197253086419725308641972.5"),
        (format!("ROUND(-{long}.5)"), "-123456789012345678901234567890"),
        (format!("CEIL({long}.1) - FLOOR(-{long}.1)"), "246913578024691357802469135782"),
        (format!("ABS(-({long}))"), long),
        (format!("xsd:integer('{long}') + 1"), "123456789012345678901234567891"),
        (format!("xsd:integer({long}.9)"), long),
        (format!("DATATYPE({long} - {long})"), "http://www.w3.org/2001/XMLSchema#integer"),
        (format!("{long} + 1 > {long}"), "true"),
        (format!("{long} = {long}.0 && isNumeric({long})"), "true"),
        (format!("{long} < 1e30 && {long} * 1e0 > 1e29"), "true"),
        (format!("{long} IN (1 / 0, {long}.0)"), "true"),
        (format!("COALESCE({long} IN (1 / 0, 2), 'error')"), "error"),
        (format!("IF({long}, !({long} - {long}), 'no')"), "true"),
        (format!("IF({long} > 0, 'a', 'b') < 'b'"), "true"),
    ];
    let scratch = Scratch::new();
    scratch.write("g.ttl", format!("<u:a> <u:n> {most}, 1 . <u:b> <u:n> {long}, {long}0 ."));
    let ask = |query: &str| scratch.run_with("query g.ttl --typed --workers 3 --sparql", query);
    for (expression, value) in cases {
        let found = ask(&format!("SELECT (STR({expression}) AS ?x) {{}}")).rows();
        assert_eq!(found, [[value]], "{expression}");
    }
    let sums =
        ask("SELECT (STR(SUM(?n + 1)) AS ?x) { ?s ?p ?n FILTER(?n > 0) } GROUP BY ?s ORDER BY ?s");
    assert_eq!(sums.rows().concat(), ["9223372036854775810", "1358024679135802467913580246792"]);
    let squares = (0..12).map(|n| format!("BIND(?x{n} * ?x{n} AS ?x{})", n + 1));
    ask(&format!("SELECT ?x12 {{ <u:b> ?p ?x0 {} }}", String::from_iter(squares)))
        .fails(1, &["too large"]);
}

#[test]
fn a_sign_in_a_pattern_belongs_to_its_number() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:n> 1, 1.5, 1e+2, .5 . <u:b> <u:n> +1, +1.5, +1e+2, +.5 .");
    let ask = |pattern: &str| {
        scratch
            .run_with("query g.ttl --sparql", &format!("SELECT ?s {{ {pattern} }}"))
            .rows()
            .concat()
    };
    for number in ["1", "1.5", "1e+2", ".5"] {
        assert_eq!(ask(&format!("?s <u:n> +{number}.")), ["u:b"]);
        assert_eq!(ask(&format!("?s (<u:n>)+{number} FILTER(0 +{number} > 0)")), ["u:b"]);
        assert_eq!(ask(&format!("?s <u:n>+ {number}")), ["u:a"]);
    }
}

#[test]
fn uuids_are_new_in_each_run_unless_there_is_a_seed() {
    let scratch = films();
    scratch.write("q.rq", "SELECT ?s (UUID() AS ?a) (STRUUID() AS ?b) { ?s :runtime [] }");
    let runs = |seed| {
        CLUSTERS.map(|it| scratch.run(&format!("query films.ttl --query q.rq {seed} {it}")).rows())
    };
    let [first, second, third] = runs("--seed 0");
    assert!(first == second && second == third);
    let all = runs("").concat().into_iter().flat_map(|row| row[1..].to_vec());
    assert_eq!(std::collections::BTreeSet::from_iter(all).len(), 3 * 2 * first.len());
}

#[test]
fn a_broken_pattern_draws_a_warning() {
    for (call, problem) in
        [("REGEX(?o, '(')", "unclosed"), ("REPLACE(?o, 'a', '', 'g')", "no flag")]
    {
        let query = format!("SELECT ?s {{ ?s ?p ?o FILTER({call}) }}");
        let outcome = films().run_with("query films.ttl --sparql", &query);
        assert!(outcome.err.contains(problem) && outcome.rows().is_empty(), "{call}");
    }
}

#[test]
fn names_with_dots_and_renamed_groups_are_legal() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "@prefix : <u:> . :v1.2.3 :n 01, 1 . :w :of :v1.2.3 .");
    let query =
        "SELECT ?k (COUNT(*) AS ?c) { :v1.2.3 :n ?n . ?w :of :v1\\.2.3. } GROUP BY (?n AS ?k)";
    assert_eq!(scratch.run_with("query g.ttl --sparql", query).rows().len(), 2);
}

#[test]
fn a_plan_is_the_same_in_each_run() {
    let query = "SELECT ?a { ?a ?p ?b } GROUP BY ?a HAVING(COUNT(*) > 1) ORDER BY DESC(COUNT(*))";
    let [first, second] =
        [(); 2].map(|()| films().run_with("query films.ttl --explain --sparql", query).text());
    assert!(first == second && first.contains("order by"), "{first}{second}");
}

#[test]
fn an_ordered_feed_retracts_first_and_is_silent_when_only_the_order_changes() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:v> 1, 9 . <u:b> <u:v> 5 . <u:c> <u:v> 3 .");
    scratch.write(
        "p.rdfp",
        "TX .\nD <u:a> <u:v> 9 .\nTC .\nTX .\nA <u:a> <u:v> 7 .\nA <u:c> <u:v> 8 .\nTC .\n",
    );
    for cluster in CLUSTERS {
        let feed = |query: &str| {
            let args = format!("query g.ttl --changes p.rdfp --emit changes {cluster} --sparql");
            Vec::from_iter(
                scratch.run_with(&args, query).rows().iter().map(|row| row[..3].join(" ")),
            )
            .join(", ")
        };
        assert_eq!(
            feed("SELECT DISTINCT ?s { ?s ?p ?v } ORDER BY DESC(?v)"),
            "0 1 u:a, 0 1 u:b, 0 1 u:c"
        );
        assert_eq!(
            feed("SELECT ?s (MAX(?v) AS ?m) { ?s ?p ?v } GROUP BY ?s ORDER BY DESC(?m)"),
            "0 1 u:a, 0 1 u:b, 0 1 u:c, 1 -1 u:a, 1 1 u:a, 2 -1 u:a, 2 -1 u:c, 2 1 u:c, 2 1 u:a"
        );
    }
}
