"""A kernel beside plain Python, walks beside igraph, and paths beside loading alone."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

from benches.answers import check_rows
from benches.changes import CHANGES, EPOCHS
from benches.measure import Bench, Contestant
from benches.tables import Target, epoch_targets, print_targets, print_times

LEAKS = ["affiliation", "employs", "member", "head"]
SYNSETS = "SELECT ?entity { ?entity <http://www.w3.org/2006/03/wn/wn20/schema/synsetId> [] }"


def run(bench: Bench, data: Path, trees: int) -> None:
    print("\n## Kernels, walks and paths\n")
    wordnet, aifb = data / "wordnet", bench.folder / "aifb.nt"
    few, some, tree = (bench.folder / name for name in ("few.tsv", "some.tsv", f"trees-{trees}.nt"))
    make(bench, aifb, "query", data / "aifb/aifb.n3.gz", "--sparql", "CONSTRUCT WHERE { ?s ?p ?o }")
    # igraph takes a pass over the vertices for each walk, so all synsets would take it an hour.
    make(bench, few, "query", wordnet, "--sparql", f"{SYNSETS} ORDER BY RAND() LIMIT 1000")
    make(bench, some, "query", wordnet, "--sparql", f"{SYNSETS} ORDER BY RAND() LIMIT 10000")
    make(bench, tree, "generate", "tree", f"--entities={trees}", "--branching=50", "--depth=3")
    hidden = [f"--exclude-predicate=http://swrc.ontoware.org/ontology#{name}" for name in LEAKS]

    shown: list[Contestant] = []
    targets = []
    for name, graph, entities, own, more in [
        ("itp on AIFB", aifb, data / "aifb/labels.tsv", ["kernel", "--depth=3"], hidden),
        ("itp on WordNet", wordnet, some, ["kernel", "--depth=3"], []),
        ("walks on WordNet", wordnet, few, ["walks", "--depth=3", "--walks=10"], []),
    ]:
        args: list[str | Path] = [*own, graph, "--entities", entities, *more]
        ours = bench.ours(name, *args)
        task = f"--{name.split()[0]}={entities}"
        theirs = bench.peer(f"Python {name}", "with_oxigraph", graph, task, *more)
        # Half a gigabyte can take a virtual machine 0.15 s or 1 s to write, so AIFB gets more runs.
        bench.race([ours, theirs], repeats=bench.repeats * (5 if graph == aifb else 1))
        check_rows(ours, theirs, columns=1 if own[0] == "walks" else None)
        shown += [ours, theirs]
        targets.append(
            Target(
                f"{name}: Python over tripletide", theirs.median("total") / ours.median("total"), 5
            )
        )
        if graph == wordnet:
            targets += updates(bench, ours, args, patch(bench, wordnet / "wordnet-hyponym.ttl.gz"))

    args = ["paths", tree, "--type=http://example.org/Entity"]
    paths, stats = bench.ours("paths on trees", *args), bench.ours("stats on trees", "stats", tree)
    bench.race([paths, stats])
    coverage = [line.split("\t")[-1] for line in paths.output.read_text().splitlines()[1:]]
    if coverage != [str(trees)] * 50**3:
        sys.exit("the trees do not all have all paths")
    targets += [
        Target("Twice `stats` over `paths`", 2 * stats.median("total") / paths.median("total"), 1),
        Target("6 GB over the memory of `paths`", 6e9 / paths.median("memory"), 1),
        *updates(bench, paths, args, patch(bench, tree)),
    ]
    print_times([*shown, paths, stats])
    print_targets(targets)


def make(bench: Bench, path: Path, *args: str | Path) -> None:
    if not path.exists():
        subprocess.run([bench.binary, *args, "-o", path], check=True)


def patch(bench: Bench, source: Path) -> Path:
    """Epochs that remove triples of the first megabytes of `source`, and add them again."""
    head, path = bench.folder / f"head{source.suffixes[0]}", bench.folder / "p.rdfp"
    with gzip.open(source) if source.suffix == ".gz" else source.open("rb") as file:
        head.write_bytes(b"".join(file.readlines(50_000_000)))
    command: list[str | Path] = [
        bench.binary,
        "query",
        head,
        "--sparql",
        "CONSTRUCT WHERE { ?s ?p ?o }",
    ]
    triples, generator = subprocess.check_output(command, text=True).splitlines(), random.Random(0)
    with path.open("w") as out:
        for chosen in (generator.sample(triples, CHANGES) for _ in range(EPOCHS)):
            for code in "DA":
                out.write("TX .\n" + "".join(f"{code} {triple}\n" for triple in chosen) + "TC .\n")
    return path


def updates(bench: Bench, whole: Contestant, args: list[str | Path], changes: Path) -> list[Target]:
    updated = bench.ours("updated", *args, "--changes", changes)
    bench.race([updated], repeats=1)
    check_rows(whole, updated)
    return epoch_targets(whole.name, whole, updated, 100)
