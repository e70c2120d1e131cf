"""Score by depth, time by size and time by workers."""

import os
import subprocess
import sys
import time
from pathlib import Path

from matplotlib.figure import Figure

from papers.experiments import aifb_graph, scored
from tripletide import Graph

DEPTHS = [1, 2, 3]
TREES = [4, 8, 16, 32]
TRIPLES_PER_TREE = 1 + 50 + 50**2 + 50**3


def seconds(folder: Path, trees: int, workers: int | None = None) -> float:
    """From Literal2Feature's synthetic trees to their paths."""
    path = folder / f"trees-{trees}.nt"
    if not path.exists():
        shape = [f"--entities={trees}", "--branching=50", "--depth=3"]
        subprocess.run(
            [sys.executable, "-m", "tripletide", "generate", "tree", *shape, "-o", path], check=True
        )
    start = time.perf_counter()
    with Graph(path, workers=workers) as graph:
        graph.paths(type="http://example.org/Entity").table()
        return time.perf_counter() - start


def draw(data: Path, folder: Path) -> Path:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    by_depth, by_size, by_workers = figure.subplots(1, 3)
    if (data / "aifb").exists():
        graph, labels = aifb_graph(data / "aifb"), data / "aifb/labels.tsv"
        ours = [
            scored(graph, "accuracy", labels=labels, features="tree", depth=depth)[0]
            for depth in DEPTHS
        ]
        by_depth.plot(DEPTHS, ours, "o-", label="tripletide")
        by_depth.plot(DEPTHS, [0.846, 0.866, 0.75], "s--", label="Japes and Kang")
        by_depth.legend()
    by_depth.set(title="AIFB, tree kernel", xlabel="depth", ylabel="accuracy", xticks=DEPTHS)

    sizes = [trees * TRIPLES_PER_TREE / 1e6 for trees in TREES]
    by_size.plot(sizes, [seconds(folder, trees) for trees in TREES], "o-")
    by_size.set(title="Paths of trees", xlabel="million triples", ylabel="seconds", ylim=0)
    workers = [count for count in (1, 2, 4, 8, 16, 32) if count <= 2 * (os.cpu_count() or 1)]
    by_workers.plot(workers, [seconds(folder, TREES[-1], count) for count in workers], "o-")
    title = f"The largest, on {os.cpu_count()} cores"
    by_workers.set(title=title, xlabel="workers", ylabel="seconds", xticks=workers, ylim=0)
    figure.savefig(folder / "papers.png", dpi=80)
    return folder / "papers.png"
