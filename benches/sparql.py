"""Eight queries on WordNet and Nomisma beside pyoxigraph, and under Nomisma's history."""

import statistics
from pathlib import Path

from benches.answers import check_rows
from benches.measure import Bench
from benches.tables import Target, print_targets, print_times

PREFIXES = """
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
PREFIX skos: <http://www.w3.org/2004/02/skos/core#>
PREFIX nmo: <http://nomisma.org/ontology#>
PREFIX wn: <http://www.w3.org/2006/03/wn/wn20/schema/>
"""
WORDNET = {
    "star": "SELECT * { ?s a wn:NounSynset ; rdfs:label ?l ; wn:synsetId ?id ; wn:hyponymOf ?up }",
    "chain": "SELECT ?a ?d { ?a wn:hyponymOf ?b . ?b wn:hyponymOf ?c . ?c wn:partMeronymOf ?d }",
    "cycle": "SELECT * { ?a wn:partMeronymOf ?b . ?a wn:hyponymOf ?c . ?b wn:hyponymOf ?c }",
    "path": "SELECT * { ?a wn:hyponymOf+ ?b }",
}
NOMISMA = {
    "optional": """SELECT ?mint ?label ?match { ?mint a nmo:Mint ; skos:prefLabel ?label
        OPTIONAL { ?mint skos:closeMatch ?match } FILTER(LANG(?label) = "en") }""",
    "aggregate": "SELECT ?p (COUNT(*) AS ?n) (COUNT(DISTINCT ?s) AS ?d) { ?s ?p ?o } GROUP BY ?p",
    "negation": """SELECT ?s ?label { ?s skos:prefLabel ?label FILTER(REGEX(?label, "^A.*us$"))
        FILTER NOT EXISTS { ?s skos:exactMatch ?other } } ORDER BY ?label ?s""",
    "broader": "SELECT ?top (COUNT(?s) AS ?n) { ?s a nmo:Mint ; skos:broader+ ?top } GROUP BY ?top",
}


def run(bench: Bench, data: Path) -> None:
    print("\n## SPARQL\n")
    shown, ratios, targets = [], [], []
    for graph, queries in ((data / "wordnet", WORDNET), (data / "nomisma/base.nt.gz", NOMISMA)):
        for name, text in queries.items():
            query = bench.folder / f"{name}.rq"
            query.write_text(PREFIXES + text)
            args: list[str | Path] = [
                "query",
                graph,
                "--query",
                query,
                "--output-format=sparql-tsv",
            ]
            ours = bench.ours(name, *args)
            theirs = bench.peer(f"pyoxigraph {name}", "with_oxigraph", graph, f"--query={query}")
            bench.race([ours, theirs])
            check_rows(ours, theirs)
            shown += [ours, theirs]
            ratios.append(theirs.median("total") / ours.median("total"))
            if queries is NOMISMA:
                patch = data / "nomisma/changes.rdfp.gz"
                updated = bench.ours(f"{name}, updated", *args, "--changes", patch)
                bench.race([updated])
                epoch = updated.median("epoch")
                measure = (
                    f"{name}: the whole command over a median transaction ({epoch * 1000:.2f} ms)"
                )
                targets.append(Target(measure, ours.median("total") / epoch, 200))
    print_times(shown)
    mean = Target(
        "pyoxigraph over tripletide, geometric mean", statistics.geometric_mean(ratios), 2
    )
    print_targets([mean, *targets])
