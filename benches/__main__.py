"""Measures tripletide beside its peers, checks that all agree, and prints medians and ratios."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from benches import (
    batches,
    clustering,
    communities,
    core,
    features,
    growth,
    lasting,
    learning,
    library,
    overheads,
    packed,
    programs,
    python,
    real,
    roads,
    scaling,
    server,
    sparql,
)
from benches.measure import Bench

SUITES = [
    "core",
    "batches",
    "scaling",
    "library",
    "classes",
    "clustering",
    "gzip",
    "growth",
    "lasting",
    "overheads",
    "python",
]
WITH_DATA = ["real", "spread", "communities", "sparql", "features", "learning", "server"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__, allow_abbrev=False)
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, required=True, help="where graphs and results go")
    parser.add_argument("--suite", choices=SUITES + WITH_DATA, action="append", help="only these")
    parser.add_argument("--entities", type=int, default=1_937_500, help="records to cluster")
    parser.add_argument("--scale", type=int, help="of the graphs (default: 18 to 22, by suite)")
    parser.add_argument("--workers", type=int, default=2, help="threads for each (default: 2)")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each (default: 3)")
    parser.add_argument("--graphx", action="store_true", help="also GraphX: slow, and needs Java")
    parser.add_argument("--roads", type=Path, help="also components on this edge list of roads")
    parser.add_argument("--against", type=Path, help="also this other build, in `overheads`")
    parser.add_argument("--data", type=Path, help="the public data; see docs/papers.md")
    parser.add_argument("--trees", type=int, default=300, help="for `paths` (default: 300)")
    parser.add_argument("--minutes", type=float, default=10, help="of load on the server")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    bench = Bench(args.binary, args.folder, args.workers, args.repeats)

    peers = ["duckdb", "scipy", "networkit", "splink", "pyoxigraph", "igraph"]
    peers += ["scikit-learn", "gensim"]
    peers += ["pyspark"] if args.graphx else []
    print(f"{platform.machine()}, {os.cpu_count()} cores, {args.workers} workers, ", end="")
    print(f"medians of {args.repeats};", ", ".join(f"{peer} {version(peer)}" for peer in peers))
    suites = args.suite or SUITES + (WITH_DATA if args.data else [])
    if not args.data and set(suites) & set(WITH_DATA):
        parser.error("that suite needs --data")
    if "real" in suites:
        real.run(bench, args.data)
    if "spread" in suites:
        real.spread(bench, args.data)
    if "core" in suites:
        core.run(bench, args.scale or 20, args.graphx)
    if "batches" in suites:
        batches.run(bench, args.scale or 20)
    if "scaling" in suites:
        scaling.run(bench, args.scale or 22)
    if "library" in suites:
        library.run(bench, args.scale or 18)
    if "communities" in suites:
        communities.run(bench, args.scale or 18, args.data)
    if "classes" in suites:
        programs.in_rust(bench, args.scale or 18, args.entities)
    if "clustering" in suites:
        clustering.run(bench, args.entities)
    if "gzip" in suites:
        packed.run(bench, args.scale or 20)
    if "growth" in suites:
        growth.run(bench)
    if "lasting" in suites:
        lasting.run(bench, args.scale or 20)
    if "overheads" in suites:
        overheads.run(bench, args.scale or 20, args.against)
    if "python" in suites:
        python.run(bench, args.scale or 20)
        programs.in_python(bench, args.scale or 18, args.data)
    if "sparql" in suites:
        sparql.run(bench, args.data)
    if "features" in suites:
        features.run(bench, args.data, args.trees)
    if "learning" in suites:
        learning.run(bench, args.data)
    if "server" in suites:
        server.run(bench, args.scale or 20, args.data, args.minutes)
    if args.roads:
        roads.run(bench, args.roads)


if __name__ == "__main__":
    main()
