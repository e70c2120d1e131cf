"""Components on a graph with long paths, beside a Kronecker graph of ten times its edges."""

import gzip
import math
from pathlib import Path

from benches.measure import Bench
from benches.tables import Target, print_targets, print_times


def run(bench: Bench, roads: Path) -> None:
    with gzip.open(roads) if roads.suffix == ".gz" else roads.open("rb") as lines:
        edges = sum(1 for _ in lines)
    graph = bench.kronecker(round(math.log2(10 * edges / 16)))
    # The same format for both, so that the Kronecker graph has no more to parse per edge.
    edge_list = graph.with_suffix(".txt")
    with graph.open() as triples, edge_list.open("w") as out:
        for _, triple in zip(range(10 * edges), triples, strict=False):
            source, _, target, _ = (term.rpartition("/")[2][:-1] for term in triple.split(" "))
            out.write(f"{source} {target}\n")
    print(f"\n## Components on {roads.name}, {edges} edges")

    long = bench.ours("components, roads", "components", roads)
    short = bench.ours("components, Kronecker edge list", "components", edge_list)
    bench.race([long, short])
    print_times([long, short])
    print_targets(
        [
            Target(f"{name}: Kronecker over roads", short.median(part) / long.median(part), 1)
            for name, part in (("Whole command", "total"), ("After loading", "compute"))
        ]
    )
