"""PageRank on dumps with real names and literals, and how evenly 16 processes share such a dump."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from benches.answers import check_numbers, check_proportions
from benches.changes import CHANGES
from benches.core import CONVERGED
from benches.measure import Bench, Contestant, execute
from benches.tables import Target, print_targets, print_times

PROCESSES = 16
GROUPED = "SELECT ?p (COUNT(?o) AS ?n) (COUNT(DISTINCT ?s) AS ?subjects) { ?s ?p ?o } GROUP BY ?p"


def dump(bench: Bench, name: str, files: list[Path], copies: int) -> Path:
    path = bench.folder / name
    if not path.exists():
        # In a process of its own, which gives its memory back.
        command = [sys.executable, "-m", "benches.dumps", str(copies), path, *files]
        subprocess.run(list(map(str, command)), check=True)
    return path


def wordnet(bench: Bench, data: Path, extension: str = "nt") -> Path:
    return dump(bench, f"wordnet-15.{extension}", sorted((data / "wordnet").iterdir()), 15)


def run(bench: Bench, data: Path) -> None:
    print("\n## PageRank on 15 copies of WordNet\n")
    rank(bench, wordnet(bench, data), wordnet(bench, data, "ttl"))
    print("\n## PageRank on 40 copies of Nomisma\n")
    base = [data / "nomisma/base.nt.gz"]
    rank(bench, *(dump(bench, f"nomisma-40.{extension}", base, 40) for extension in ("nt", "ttl")))


def rank(bench: Bench, graph: Path, turtle: Path) -> None:
    state, new = bench.folder / "state", bench.folder / "new.nt"
    with graph.open() as lines:
        subjects = list(dict.fromkeys(next(lines).split()[0] for _ in range(100 * CHANGES)))
    new.write_text("".join(f"<u:{n}> <u:p> {it} .\n" for n, it in enumerate(subjects[:CHANGES])))

    scipy = bench.peer("DuckDB + SciPy", "with_scipy", graph, "--has-literals")
    ranks = bench.ours("pagerank", "pagerank", graph)
    alone = bench.ours("pagerank, 1 worker", "pagerank", graph, workers=1)
    nested = bench.ours("pagerank from Turtle", "pagerank", turtle)
    saving = bench.ours("pagerank, making a state", "pagerank", graph, "--state", state)
    changes: list[str | Path] = ["pagerank", "--state", state, "--emit", "changes"]
    first = bench.ours("pagerank from the state, all rows as changes", *changes)
    resumed = bench.ours("pagerank from the state, 100 new triples", *changes, "--add", new)
    for _ in range(bench.repeats):
        shutil.rmtree(state, ignore_errors=True)
        os.sync()
        bench.race([scipy, *[alone, ranks, nested] * 2, saving, first, resumed], repeats=1)
    check_proportions(ranks, scipy, CONVERGED)
    for other in (alone, nested, saving):
        check_numbers(other, ranks, CONVERGED)

    def over(measure: str, slow: Contestant, fast: Contestant, least: float) -> Target:
        return Target(measure, slow.median("total") / fast.median("total"), least)

    def memory(most: int, ours: Contestant) -> Target:
        each = ours.median("memory") / ours.median("triples")
        return Target(
            f"{most} over the bytes for a triple of {ours.name} ({each:.0f})", most / each, 1
        )

    print(f"- {ranks.median('triples'):,.0f} triples in {graph.stat().st_size / 1e9:.1f} GB")
    print_times([ranks, alone, nested, saving, first, resumed, scipy])
    print_targets(
        [
            over("DuckDB + SciPy over tripletide", scipy, ranks, 5),
            memory(70, ranks),
            memory(100, saving),
            over("1 worker over 2", alone, ranks, 1.7),
            over("N-Triples over Turtle", ranks, nested, round(1 / 1.2, 3)),
            over("From text over the changes from a state", ranks, resumed, 8),
        ]
    )


def spread(bench: Bench, data: Path) -> None:
    print(f"\n## {PROCESSES} processes on 15 copies of WordNet: the mean, and the most over that\n")
    figures = ["triples", "rows", "bytes_sent", "peak_rss_bytes"]
    print(f"| Command | Whole (s) | {' | '.join(figures)} |\n|---{'|---:' * 5}|")
    folder = bench.folder / "parts"
    for command in (["pagerank"], ["components"], ["query", "--sparql", GROUPED], ["cluster"]):
        shutil.rmtree(folder, ignore_errors=True)
        layout = [f"--processes={PROCESSES}", "--workers=1", "-o", f"{folder}/"]
        whole, _ = execute(
            [bench.binary, *command, wordnet(bench, data), *layout, "--stats", bench.stats]
        )
        workers = json.loads(bench.stats.read_text())["workers"]
        cells = []
        for figure in figures:
            each = [worker[figure] for worker in workers]
            mean = statistics.mean(each)
            cells.append(f"{mean / 1e6:.3g} M, {max(each) / mean:.2f}x")
        print(f"| {command[0]} | {whole['total']:.1f} | {' | '.join(cells)} |", flush=True)
