"""The time of an epoch by its size, beside a fresh load and run."""

import itertools
import json
import statistics
import sys
from pathlib import Path

from matplotlib.figure import Figure

from benches.answers import check_numbers, check_same
from benches.core import CONVERGED
from benches.measure import Bench
from benches.tables import Target, print_targets

# Up to here a batch is a transaction of a patch, and from here on a file.
LARGEST_TRANSACTION = 1_000_000
KINDS = ("removed", "added")

# Seconds by the kind of change and the size of the batch.
Latencies = dict[str, dict[int, float]]


def run(bench: Bench, scale: int) -> None:
    graph = bench.kronecker(scale)
    print(f"\n## Epochs by size, Kronecker scale {scale}\n")
    sizes, changes = write_batches(graph, 16 << scale)
    measured, targets = {}, []
    for name in ("pagerank", "components"):
        fresh = bench.ours(name, name, graph)
        updated = bench.ours(f"{name}, batches", name, graph, *changes)
        bench.race([fresh])
        bench.race([updated], repeats=1)
        if name == "pagerank":
            check_numbers(updated, fresh, CONVERGED)
        else:
            check_same(updated, fresh)
        seconds = [epoch["seconds"] for epoch in json.loads(bench.stats.read_text())["epochs"]]
        whole = fresh.median("load") + fresh.median("compute")
        latencies = {kind: medians(sizes, seconds[at::2]) for at, kind in enumerate(KINDS)}
        measured[name] = (whole, latencies)
        measure = f"{name}: 1.5x a fresh load and run ({whole:.2f} s) over the longest epoch"
        targets.append(Target(measure, 1.5 * whole / max(seconds), 1))
        emptied = bench.ours(f"{name}, emptied", name, graph, "--changes", write_removal(graph))
        bench.race([emptied], repeats=1)
        if emptied.median("triples") != 0:
            sys.exit("the patch has left triples")
        epoch = emptied.median("epoch")
        measure = f"{name}: the same over a transaction that removes all ({epoch:.2f} s)"
        targets.append(Target(measure, 1.5 * whole / epoch, 1))

    columns = {
        f"{name}, {kind} (ms)": measured[name][1][kind] for name in measured for kind in KINDS
    }
    print(f"\n| Triples | {' | '.join(columns)} |\n|{'---:|' * (len(columns) + 1)}")
    for size in sorted(set(sizes)):
        print(f"| {size:,} | {' | '.join(f'{c[size] * 1000:.2f}' for c in columns.values())} |")
    print_targets(targets)
    plot(measured).savefig(bench.folder / "epochs.png", dpi=90)
    print(f"\nThe plot is {bench.folder / 'epochs.png'}")


def write_batches(graph: Path, triples: int) -> tuple[list[int], list[str | Path]]:
    """The sizes of batches that are each removed and added again, and the options that do so."""
    patch = graph.with_suffix(".batches.rdfp")
    powers = [
        10**power for power in range(7) if 10**power <= min(LARGEST_TRANSACTION, triples // 8)
    ]
    sizes = [size for size in powers for _ in range(9 if size <= 10_000 else 3)]
    # The generator's triples are in random order, so the first ones are a sample.
    with graph.open("rb") as lines, patch.open("wb") as out:
        for size in sizes:
            batch = list(itertools.islice(lines, size))
            for code in (b"D ", b"A "):
                out.writelines([b"TX .\n", *(code + triple for triple in batch), b"TC .\n"])
    options: list[str | Path] = ["--changes", patch]
    for share in (6, 2):
        part = graph.with_suffix(f".part-{share}.nt")
        with graph.open("rb") as lines, part.open("wb") as out:
            out.writelines(itertools.islice(lines, triples // share))
        sizes.append(triples // share)
        options += ["--remove", part, "--add", part]
    return [*sizes, triples], [*options, "--remove", graph, "--add", graph]


def write_removal(graph: Path) -> Path:
    patch = graph.with_suffix(".removal.rdfp")
    with graph.open("rb") as lines, patch.open("wb") as out:
        out.writelines(itertools.chain([b"TX .\n"], (b"D " + line for line in lines), [b"TC .\n"]))
    return patch


def medians(sizes: list[int], seconds: list[float]) -> dict[int, float]:
    runs = itertools.groupby(zip(sizes, seconds, strict=True), lambda pair: pair[0])
    return {size: statistics.median(time for _, time in run) for size, run in runs}


def plot(measured: dict[str, tuple[float, Latencies]]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    all_axes = figure.subplots(1, len(measured), sharey=True, squeeze=False)[0]
    for axes, (name, (whole, latencies)) in zip(all_axes, measured.items(), strict=True):
        for kind, seconds in latencies.items():
            axes.loglog(list(seconds), list(seconds.values()), marker="o", label=kind)
        axes.axhline(whole, color="grey", linestyle="--", label="a fresh load and run")
        axes.set(title=name, xlabel="Triples in the epoch")
    all_axes[0].set(ylabel="Seconds")
    all_axes[0].legend(loc="lower right")
    return figure
