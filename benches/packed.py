"""A gzip input beside `gzip -dc` and beside the plain file."""

import subprocess
from pathlib import Path

from benches.answers import check_numbers
from benches.measure import Bench, Contestant, execute
from benches.tables import Target, print_targets


def run(bench: Bench, scale: int) -> None:
    graph = bench.kronecker(scale)
    packed = graph.with_suffix(".nt.gz")
    if not packed.exists():
        subprocess.run(["gzip", "--keep", graph], check=True)
    print(f"\n## A gzip input, Kronecker scale {scale}\n")
    plain = bench.ours("pagerank, plain", "pagerank", graph)
    ours = bench.ours("pagerank, gzip", "pagerank", packed)
    unpack: list[str | Path] = ["sh", "-c", 'gzip -dc "$0" >/dev/null', packed]
    gzip = Contestant("gzip -dc", bench.folder / "nothing", lambda: execute(unpack)[0])
    bench.race([plain, ours, gzip])

    check_numbers(ours, plain, 1e-3)
    for contestant in (plain, ours, gzip):
        print(f"- {contestant.name}: {contestant.median('total'):.2f} s")
    ratio = 1.3 * max(plain.median("total"), gzip.median("total")) / ours.median("total")
    print_targets([Target("1.3 times the longer of the others over the gzip input", ratio, 1)])
