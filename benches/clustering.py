"""Entity clustering on generated records, beside Splink."""

import shutil
import subprocess
import sys
from collections import Counter
from itertools import groupby
from pathlib import Path

from benches.answers import check_same
from benches.measure import Bench, Contestant
from benches.tables import Target, print_targets, print_times

CONFIG = Path(__file__).parent.parent / "examples" / "records.toml"
EPOCHS = 20
ADDED = 100


def records(bench: Bench, entities: int) -> tuple[Path, Path]:
    """The records and their gold standard."""
    graph, gold = (bench.folder / f"records-{entities}.{end}" for end in ("nt", "tsv"))
    if not graph.exists():
        generate = ["generate", "records", f"--entities={entities}", f"--gold={gold}"]
        subprocess.run([bench.binary, *generate, "-o", graph], check=True)
    return graph, gold


def hold_back(graph: Path) -> tuple[Path, Path]:
    """The records but the first few, and a patch that adds those in epochs."""
    rest, patch = graph.with_suffix(".rest.nt"), graph.with_suffix(".rdfp")
    with graph.open("rb") as lines, rest.open("wb") as kept, patch.open("wb") as held:
        entities = groupby(lines, key=lambda line: line.partition(b" ")[0])
        for _ in range(EPOCHS):
            rows = [b"A " + line for _ in range(ADDED) for line in next(entities)[1]]
            held.writelines([b"TX .\n", *rows, b"TC .\n"])
        for _, triples in entities:
            kept.writelines(triples)
    return rest, patch


def resumed(bench: Bench, rest: Path, patch: Path) -> Contestant:
    """Runs on one state, each of which adds the next entities and prints only the changes."""
    state, growing = bench.folder / "cluster-state", bench.folder / "growing.rdfp"
    shutil.rmtree(state, ignore_errors=True)
    command = ["cluster", "--quiet", "--emit=changes", f"--state={state}"]
    bench.race([bench.ours("making a state", *command, rest)], repeats=1)
    transactions = patch.read_text().split("TC .\n")
    contestant = bench.ours("cluster, from a state", *command, "--changes", growing)
    run_once = contestant.run

    def run() -> dict[str, float]:
        growing.write_text("TC .\n".join([*transactions[: len(contestant.runs) + 1], ""]))
        return run_once()

    contestant.run = run
    return contestant


def f1(result: Contestant, gold: Path) -> float:
    """The pairwise score, worked out here so that all are scored alike."""

    def column(path: Path) -> dict[str, str]:
        return dict(line.split("\t") for line in path.read_text().splitlines()[1:])

    def pairs(groups: Counter[str]) -> int:
        return sum(size * (size - 1) for size in groups.values())

    found, true = column(result.output), column(gold)
    if found.keys() != true.keys():
        sys.exit(f"{result.name} lacks entities, or has others")
    both = pairs(Counter(f"{cluster} {true[entity]}" for entity, cluster in found.items()))
    return 2 * both / (pairs(Counter(found.values())) + pairs(Counter(true.values())))


def run(bench: Bench, entities: int) -> None:
    (graph, gold), (small, _) = records(bench, entities), records(bench, entities // 10)
    rest, patch = hold_back(graph)
    print(f"\n## Entity clustering, {entities:,} records\n")
    command = ["cluster", "--quiet", f"--config={CONFIG}"]
    ours = bench.ours("cluster", *command, graph)
    splink = bench.peer("Splink", "with_splink", graph)
    tenth = bench.ours("cluster, a tenth", *command, small)
    updated = bench.ours("cluster, updated", *command, rest, "--changes", patch)
    fitted = bench.ours("cluster, no config", "cluster", "--quiet", graph)
    later = resumed(bench, rest, patch)
    bench.race([ours, fitted, later, splink, tenth, updated])

    check_same(updated, ours)
    scores = [f1(result, gold) for result in (ours, splink, fitted)]
    print(f"- F1: tripletide {scores[0]:.4f}, Splink {scores[1]:.4f}, no config {scores[2]:.4f}")
    whole, epoch = ours.median("total"), updated.median("added")
    unaided = fitted.median("total")
    print_times([ours, fitted, later, splink, tenth])
    print_targets(
        [
            Target("File to file: Splink over tripletide", splink.median("total") / whole, 2),
            Target("F1: tripletide over Splink", scores[0] / scores[1], 1),
            Target("No config: Splink over tripletide", splink.median("total") / unaided, 1),
            Target("No config: F1", scores[2], 0.97),
            Target("From text over from a state", unaided / later.median("total"), 5),
            Target("13 tenths over the whole", 13 * tenth.median("total") / whole, 1),
            Target(f"The whole over an epoch of 100 ({epoch * 1000:.0f} ms)", whole / epoch, 200),
            Target("6 GB over the peak memory", 6e9 / updated.median("memory"), 1),
        ]
    )
