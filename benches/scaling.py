"""PageRank on a graph beside one of an eighth of its triples."""

from benches.answers import check_numbers
from benches.core import CONVERGED
from benches.measure import Bench
from benches.tables import Target, print_targets, print_times


def run(bench: Bench, scale: int) -> None:
    print(f"\n## Kronecker scale {scale} beside scale {scale - 3}\n")
    graphs = {size: bench.kronecker(size) for size in (scale - 3, scale)}
    small, large = (bench.ours(f"scale {size}", "pagerank", path) for size, path in graphs.items())
    bench.race([small, large])
    scipy = bench.peer(f"DuckDB + SciPy, scale {scale}", "with_scipy", graphs[scale])
    bench.race([scipy], repeats=1)
    check_numbers(large, scipy, CONVERGED)
    print_times([small, large, scipy])
    targets = []
    for name, figure, most in (("time", "total", 11), ("memory", "memory", 9)):
        growth = large.median(figure) / small.median(figure)
        targets.append(Target(f"{most} over the growth of {name} ({growth:.1f})", most / growth, 1))
    print_targets(targets)
