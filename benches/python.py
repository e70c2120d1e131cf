"""PageRank from Python to a data frame, beside the command."""

from benches.answers import check_numbers
from benches.measure import Bench
from benches.tables import Target, print_targets, print_times


def run(bench: Bench, scale: int) -> None:
    graph = bench.kronecker(scale)
    print(f"\n## Python, Kronecker scale {scale}\n")
    command = bench.ours("pagerank", "pagerank", graph)
    module = bench.peer("the module", "with_module", graph)
    bench.race([command, module])
    check_numbers(command, module, 1e-9)
    print_times([command, module])
    ratio = 1.1 * command.median("total") / module.median("total")
    print_targets([Target("1.1x the command over the module", ratio, 1)])
