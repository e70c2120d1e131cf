"""PageRank and components on a Kronecker graph: the first answer, updates and memory."""

from benches.answers import check_numbers, check_partition
from benches.changes import write_changes
from benches.measure import Bench
from benches.tables import Target, epoch_targets, print_targets, print_times

# Two runs that each stop at a tolerance of 1e-4 can be several times that apart.
CONVERGED = 1e-3


def run(bench: Bench, scale: int, graphx: bool) -> None:
    graph = bench.kronecker(scale)
    patch, final = write_changes(graph)
    print(f"\n## PageRank and components, Kronecker scale {scale}\n")

    ranks = bench.ours("pagerank", "pagerank", graph)
    scipy = bench.peer("DuckDB + SciPy", "with_scipy", graph)
    rounds = bench.ours("pagerank, 20 rounds", "pagerank", graph, "--iterations", "20")
    scipy_rounds = bench.peer("DuckDB + SciPy, 20 rounds", "with_scipy", graph, "--iterations=20")
    kit_rounds = bench.peer(
        "DuckDB + NetworKit, 20 rounds", "with_networkit", graph, "--algorithm=pagerank"
    )
    parts = bench.ours("components", "components", graph)
    kit_parts = [
        bench.peer(f"DuckDB + NetworKit {name}", "with_networkit", graph, f"--algorithm={name}")
        for name in ("components", "parallel-components")
    ]
    alone = bench.ours("pagerank, 1 worker", "pagerank", graph, workers=1)
    apart = bench.ours(
        "pagerank, 2 processes of 1 worker", "pagerank", graph, "--processes=2", workers=1
    )
    new_ranks = bench.ours("pagerank, updated", "pagerank", graph, "--changes", patch)
    new_parts = bench.ours("components, updated", "components", graph, "--changes", patch)
    shown = [ranks, scipy, rounds, scipy_rounds, kit_rounds, parts, *kit_parts, alone, apart]
    bench.race([*shown, new_ranks, new_parts])

    final_ranks = bench.peer("SciPy on the final graph", "with_scipy", final, "--tolerance=1e-8")
    final_parts = bench.peer(
        "NetworKit on the final graph", "with_networkit", final, "--algorithm=components"
    )
    bench.race([final_ranks, final_parts], repeats=1)
    for ours in (ranks, alone, apart):
        check_numbers(ours, scipy, CONVERGED)
    check_numbers(rounds, scipy_rounds, 1e-9)
    check_numbers(rounds, kit_rounds, 1e-6)
    check_numbers(new_ranks, final_ranks, CONVERGED)
    for theirs in kit_parts:
        check_partition(parts, theirs)
    check_partition(new_parts, final_parts)

    best_parts = min(peer.median("compute") for peer in kit_parts)
    targets = [
        Target(
            "PageRank, file to file: DuckDB + SciPy over tripletide",
            scipy.median("total") / ranks.median("total"),
            2,
        ),
        Target(
            "20 rounds of PageRank: NetworKit over tripletide",
            kit_rounds.median("compute") / rounds.median("compute"),
            4,
        ),
        Target(
            "Components after loading: NetworKit over tripletide",
            best_parts / parts.median("compute"),
            2,
        ),
        *epoch_targets("PageRank", ranks, new_ranks, 50),
        *epoch_targets("Components", parts, new_parts, 500),
        Target(
            "1 GB over the peak memory of any run above",
            1e9 / max(ours.median("memory") for ours in (ranks, parts, new_ranks, new_parts)),
            1,
        ),
    ]
    if graphx:
        spark = bench.peer("GraphX, 20 rounds", "with_graphx", graph)
        bench.race([spark], repeats=1)
        # GraphX lets the rank of sinks leak until its last round, so it converges more slowly.
        check_numbers(rounds, spark, 0.05)
        shown.append(spark)
    print_times(shown)
    print_targets(targets)
