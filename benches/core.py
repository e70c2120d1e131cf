"""PageRank and components on a Kronecker graph: the first answer, updates and memory."""

from benches.answers import check_numbers, check_partition
from benches.changes import write_changes
from benches.measure import Bench, Contestant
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
    twins = bench.two_at_once("pagerank, twice on 1 worker", "pagerank", graph)
    new_ranks = bench.ours("pagerank, updated", "pagerank", graph, "--changes", patch)
    new_parts = bench.ours("components, updated", "components", graph, "--changes", patch)
    shown = [ranks, scipy, rounds, scipy_rounds, kit_rounds, parts, *kit_parts, alone, apart]
    # A virtual machine hands out the pages that a peer has just freed much faster than others. So
    # the runs that are compared with each other all follow one of ours.
    # They are short, and so vary most, and get three times the runs.
    alike = [new_ranks, new_parts, *[alone, ranks, apart] * 3, *[twins] * 3]
    bench.race([scipy, *[rounds, parts] * 3, scipy_rounds, kit_rounds, *kit_parts, *alike])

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

    def over(measure: str, slow: Contestant, fast: Contestant, figure: str, least: float) -> Target:
        return Target(measure, slow.median(figure) / fast.median(figure), least)

    kit_best = min(kit_parts, key=lambda peer: peer.median("compute"))
    peak = max(ours.median("memory") for ours in (ranks, parts, new_ranks, new_parts))
    per_triple = peak / ranks.median("triples")
    targets = [
        over("PageRank, file to file: DuckDB + SciPy over tripletide", scipy, ranks, "total", 3),
        over("20 rounds: SciPy over tripletide", scipy_rounds, rounds, "compute", 2),
        over("20 rounds: NetworKit over tripletide", kit_rounds, rounds, "compute", 1),
        over("Components after loading: NetworKit over tripletide", kit_best, parts, "compute", 5),
        *epoch_targets("PageRank", ranks, new_ranks, 100),
        *epoch_targets("Components", parts, new_parts, 1000),
        over("1 worker over 2", alone, ranks, "total", 1.7),
        over("2 threads over 2 processes", ranks, apart, "total", round(1 / 1.3, 3)),
        over(
            "The memory of one process over one of two", ranks, apart, "memory", round(1 / 0.65, 3)
        ),
        Target(f"40 over the peak of bytes for a triple ({per_triple:.1f})", 40 / per_triple, 1),
    ]
    if graphx:
        spark = bench.peer("GraphX, 20 rounds", "with_graphx", graph)
        bench.race([spark], repeats=1)
        # GraphX lets the rank of sinks leak until its last round, so it converges more slowly.
        check_numbers(rounds, spark, 0.05)
        shown.append(spark)
        targets.append(over("File to file: GraphX over tripletide", spark, rounds, "total", 20))
    gain = 2 * alone.median("total") / twins.median("total")
    print(f"- two separate runs of 1 worker gain {gain:.2f} times from the second core")
    print_times(shown)
    print_targets(targets)
