"""Prints figures as Markdown tables."""

from collections.abc import Sequence
from typing import NamedTuple

from benches.measure import Contestant


class Target(NamedTuple):
    """A ratio of two figures of one run, and the least that it should be."""

    measure: str
    ratio: float
    least: float


def print_times(contestants: Sequence[Contestant]) -> None:
    print("\n| Program | Whole (s) | Load | Compute | Write | Peak memory (MB) |")
    print("|---|---:|---:|---:|---:|---:|")
    for contestant in contestants:
        times = [f"{contestant.median(part):.3f}" for part in ("total", "load", "compute", "write")]
        memory = contestant.median("memory") / 1e6
        print(f"| {contestant.name} | {' | '.join(times)} | {memory:.0f} |")


def print_targets(targets: Sequence[Target]) -> None:
    print("\n| Measure | Ratio | Target | |\n|---|---:|---:|---|")
    for measure, ratio, least in targets:
        print(f"| {measure} | {ratio:.2f} | {least:g} | {'met' if ratio >= least else 'MISSED'} |")


def epoch_targets(name: str, whole: Contestant, updated: Contestant, least: float) -> list[Target]:
    """How many epochs of 100 changes fit into the time of the whole command."""
    return [
        Target(
            f"{name}: the whole command over an epoch of 100 {kind} "
            f"({updated.median(kind) * 1000:.2f} ms)",
            whole.median("total") / updated.median(kind),
            least,
        )
        for kind in ("added", "removed")
    ]
