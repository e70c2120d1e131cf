"""Leiden and sampled betweenness beside igraph and NetworKit, and what their updates cost."""

import statistics
from collections import Counter
from pathlib import Path

from benches.changes import write_changes
from benches.measure import Bench
from benches.real import wordnet
from benches.tables import Target, print_targets, print_times

SAMPLES = 32


def run(bench: Bench, scale: int, data: Path) -> None:
    print(f"\n## Communities and betweenness, Kronecker scale {scale}\n")
    compare(bench, bench.kronecker(scale))
    print("\n## Communities and betweenness on 15 copies of WordNet\n")
    compare(bench, wordnet(bench, data), "--has-literals")
    print("\n## Communities on the changes of Nomisma\n")
    moves(bench, data / "nomisma")


def compare(bench: Bench, graph: Path, *loading: str) -> None:
    patch, _ = write_changes(graph)
    sampled = ["betweenness", "--undirected", f"--samples={SAMPLES}"]
    leiden = bench.ours("communities", "communities", graph)
    updated = bench.ours("communities, updated", "communities", graph, "--changes", patch)
    igraph = bench.peer("igraph Leiden", "with_igraph", graph, *loading)
    kit = bench.peer("NetworKit Leiden", "with_networkit", graph, "--algorithm=leiden", *loading)
    central = bench.ours("betweenness", *sampled, graph)
    # Four epochs are enough where each takes seconds.
    short = patch.with_suffix(".short.rdfp")
    short.write_text("".join(f"{it}TC .\n" for it in patch.read_text().split("TC .\n")[:4]))
    repaired = bench.ours("betweenness, updated", *sampled, graph, "--changes", short)
    options = ["--algorithm=betweenness", f"--samples={SAMPLES}", *loading]
    estimate = bench.peer("NetworKit betweenness", "with_networkit", graph, *options)
    bench.race([leiden, updated, igraph, kit, central, repaired, estimate])
    for each in (leiden, updated, igraph, kit):
        print(f"- {each.name}: modularity {each.median('modularity'):.4f}")
    print_times([leiden, igraph, kit, central, repaired, estimate])

    targets = [
        Target(
            f"{slow.name} over tripletide", slow.median("compute") / ours.median("compute"), least
        )
        for slow, ours, least in [(igraph, leiden, 2), (kit, leiden, 1), (estimate, central, 1)]
    ]
    for first, live, least in [(leiden, updated, 50), (central, repaired, 1)]:
        epoch = live.median("epoch")
        measure = f"{first.name}: the first answer over an epoch of 100 ({epoch * 1000:.1f} ms)"
        targets.append(Target(measure, first.median("compute") / epoch, least))
    print_targets(targets)


def moves(bench: Bench, nomisma: Path) -> None:
    """A vertex has moved if a row of it is retracted."""
    inputs: list[str | Path] = [nomisma / "base.nt.gz", "--changes", nomisma / "changes.rdfp.gz"]
    feed = bench.ours("feed", "communities", "--stable-ids", "--emit=changes", *inputs)
    bench.race([feed], repeats=1)
    rows = [line.split("\t", 2)[:2] for line in feed.output.read_text().splitlines()[1:]]
    counts = Counter((int(epoch), int(diff)) for epoch, diff in rows)
    moved = [counts[epoch, -1] for epoch in range(1, int(rows[-1][0]) + 1)]
    print(
        f"- Of {counts[0, 1]:,} vertices, a transaction moves {statistics.median(moved):g} in the "
        f"median, {statistics.mean(moved):.0f} in the mean and {max(moved):,} at most"
    )
