"""Awkward shapes of graphs, on which ten times the input must cost about ten times as much."""

import json
import random
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from benches.measure import Bench, Contestant
from benches.tables import Target, print_targets

LONG = 100_000
# What "about ten times" allows for the logarithms of sorting, and for caches.
MOST = 15


def triples(edges: Iterable[tuple[object, object]]) -> Iterator[str]:
    return (f"<u:{source}> <u:p> <u:{target}> .\n" for source, target in edges)


def star(spokes: int) -> Iterator[str]:
    yield '<u:hub> <u:name> "hub" .\n'
    yield from triples(edge for n in range(spokes) for edge in (("hub", n), (n, "hub")))


def path(length: int) -> Iterator[str]:
    return triples((n, n + 1) for n in range(length))


def chain_of_cycles(count: int) -> Iterator[str]:
    yield from path(2 * count - 1)
    yield from triples((2 * n + 1, 2 * n) for n in range(count))


def long_labels(length: int) -> Iterator[str]:
    """Pairs of entities whose labels differ in one word."""
    chance = random.Random(length)
    for pair in range(20):
        words = ["".join(chance.choices("abcdefghijklmnop", k=7)) for _ in range(length // 8)]
        for source in "ab":
            label = " ".join([*words, source])
            entity = f"<http://{source}.example/{pair}>"
            yield f'{entity} <http://www.w3.org/2000/01/rdf-schema#label> "{label}" .\n'


def run(bench: Bench) -> None:
    print("\n## Growth\n")

    def file(shape: Callable[[int], Iterator[str]]) -> Callable[[int], Path]:
        def make(size: int) -> Path:
            made = bench.folder / f"{shape.__name__}-{size}.nt"
            made.write_text("".join(shape(size)))
            return made

        return make

    def small_files(count: int) -> Path:
        folder = bench.folder / f"files-{count}"
        if not folder.exists():
            folder.mkdir()
            for n in range(count):
                (folder / f"{n}.ttl").write_text(f"@prefix : <u:> .\n:{n} :p :{n // 2} .\n")
        return folder

    def over(slow: Contestant, fast: Contestant) -> tuple[float, float]:
        bench.race([slow, fast])
        return slow.median("total"), slow.median("total") / fast.median("total")

    targets = []
    cases: list[tuple[str, Callable[[int], Path], int]] = [
        ("features", file(star), 500_000),
        ("paths", file(star), 500_000),
        ("walks --walks 2", file(star), 500_000),
        ("degree", small_files, 60_000),
        ("components --strong", file(chain_of_cycles), 500_000),
        ("cluster --quiet", file(long_labels), LONG),
    ]
    for command, make, size in cases:
        inputs = [make(size), make(size // 10)]
        seconds, ratio = over(*(bench.ours(command, *command.split(), it) for it in inputs))
        measure = f"`{command}` on {inputs[0].stem}, {seconds:.2f} s: {MOST} over {ratio:.1f} times"
        targets.append(Target(f"{measure} a tenth of it", MOST / ratio, 1))

    line = file(path)(LONG)
    distances = bench.ours("distances", "distances", line, "--source", "u:0")
    closure = bench.ours("a path", "query", line, "--sparql", "SELECT * { <u:0> <u:p>* ?x }")
    crowded = bench.ours("distances, 8 workers", "distances", line, "--source", "u:0", workers=8)
    seconds, ratio = over(crowded, distances)
    print(f"- `distances` on a list with 8 workers: {seconds:.2f} s, or {ratio:.1f} times as long")
    seconds, ratio = over(closure, distances)
    measure = f"`:p*` on a list, {seconds:.2f} s: 5 over {ratio:.1f} times `distances`"
    targets.append(Target(measure, 5 / ratio, 1))
    print_targets([*targets, *ring(bench, line)])


def ring(bench: Bench, line: Path) -> Iterator[Target]:
    """Closes the list `line` to a ring, and opens it again."""
    link = bench.folder / "link.nt"
    link.write_text("".join(triples([(LONG, 0)])))
    strong = ["components", "--strong"]
    fresh = [bench.ours("ring", *strong, line, link), bench.ours("list", *strong, line)]
    bench.race([*fresh, bench.ours("updated", *strong, line, "--add", link, "--remove", link)])
    epochs = json.loads(bench.stats.read_text())["epochs"]
    for verb, whole, epoch in zip(("Closing", "Opening"), fresh, epochs, strict=True):
        ratio = epoch["seconds"] / whole.median("total")
        measure = f"{verb} a ring, {epoch['seconds']:.2f} s: 1.5 over {ratio:.1f} times a fresh run"
        yield Target(measure, 1.5 / ratio, 1)
