"""The rest of the graph library on a Kronecker graph, beside NetworKit."""

from pathlib import Path

from benches.answers import check_numbers, check_partition, check_same
from benches.changes import write_changes
from benches.measure import Bench, Contestant
from benches.tables import Target, epoch_targets, print_targets, print_times


def commands(graph: Path) -> tuple[dict[str, list[str]], str]:
    """Our arguments for each algorithm, and the source for distances."""
    with graph.open() as lines:
        source, predicate = (term[1:-1] for term in lines.readline().split(" ")[:2])
    weights = [f"--weight={predicate.rpartition('/')[0]}/{n}={n + 1}" for n in range(16)]
    return {
        "strong": ["components", "--strong"],
        "communities": ["communities", "--iterations=10"],
        "triangles": ["triangles", "--undirected"],
        "cores": ["cores"],
        "distances": ["distances", "--source", source, *weights],
    }, source


def run(bench: Bench, scale: int) -> None:
    graph = bench.kronecker(scale)
    patch, final = write_changes(graph)
    print(f"\n## The graph library, Kronecker scale {scale}\n")
    shown: list[Contestant] = []
    targets: list[Target] = []
    memory = 0.0
    algorithms, source = commands(graph)
    for name, command in algorithms.items():
        ours = bench.ours(name, *command, graph)
        options = [f"--algorithm={name}", f"--source={source}"]
        theirs = bench.peer(f"DuckDB + NetworKit {name}", "with_networkit", graph, *options)
        updated = bench.ours(f"{name}, updated", *command, graph, "--changes", patch)
        fresh = bench.ours(f"{name} on the final graph", *command, final)
        bench.race([ours, theirs, updated])
        bench.race([fresh], repeats=1)

        check_same(updated, fresh)
        if name == "strong":
            check_partition(ours, theirs)
        elif name == "communities":
            print("- NetworKit propagates labels asynchronously, so its communities are others")
        else:
            check_numbers(ours, theirs, 1e-12)
        shown += [ours, theirs]
        ratio = theirs.median("total") / ours.median("total")
        targets.append(
            Target(f"{name}, file to file: DuckDB + NetworKit over tripletide", ratio, 1)
        )
        targets += epoch_targets(name, ours, updated, 50)
        memory = max(memory, ours.median("memory"), updated.median("memory"))
    print_times(shown)
    print_targets([*targets, Target("2 GB over the peak memory of any run", 2e9 / memory, 1)])
