"""The server: look-ups, the latency of a write, queries beside Oxigraph's, and a long load."""

import gzip
import json
import random
import shutil
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import quote

from benches.client import Connection, serving
from benches.measure import Bench, execute
from benches.tables import Target, print_targets

ANALYSES = Path(__file__).with_name("nomisma.toml")
NAMES = ["ranks", "parts", "degrees", "orphans", "types"]
PATCH = {"Content_Type": "application/rdf-patch"}
SKOS = "http://www.w3.org/2004/02/skos/core#"
QUERIES = {
    "point": f"SELECT ?text {{ <#> <{SKOS}definition> ?text }}",
    "star": f"""SELECT * {{ <#> a ?type ; <{SKOS}prefLabel> ?label ; <{SKOS}inScheme> ?scheme
        OPTIONAL {{ <#> <{SKOS}broader> ?up }} FILTER(LANG(?label) = "en") }}""",
    "inverse star": f"SELECT * {{ ?s <{SKOS}broader> <#> ; a ?type ; <{SKOS}inScheme> ?scheme }}",
}


def run(bench: Bench, scale: int, data: Path, minutes: float) -> None:
    print("\n## The server\n")
    graph = data / "nomisma/base.nt.gz"
    patch = gzip.decompress((data / "nomisma/changes.rdfp.gz").read_bytes())
    transactions = [part + b"TC .\n" for part in patch.split(b"TC .\n")[:-1]]
    targets = [_look_ups(bench, scale), _writes(bench, graph, transactions)]
    targets += _queries(bench, graph)
    print_targets([*targets, _long_load(bench, graph, transactions, minutes)])


def _ours(bench: Bench, *args: str | Path) -> AbstractContextManager[tuple[int, int]]:
    return serving(bench.binary, "serve", *args, f"--workers={bench.workers}", "--listen")


def _with_new_state(bench: Bench, graph: Path) -> AbstractContextManager[tuple[int, int]]:
    state = bench.folder / "served"
    shutil.rmtree(state, ignore_errors=True)
    return _ours(bench, graph, "--analyses", ANALYSES, "--state", state)


def _medians(calls: Sequence[Callable[[str], bytes]], keys: Sequence[str]) -> list[float]:
    """The median seconds of each call. They take turns at blocks of the keys."""
    times: list[list[float]] = [[] for _ in calls]
    for start in range(0, len(keys), 100):
        for call, own in zip(calls, times, strict=True):
            for key in keys[start : start + 100]:
                started = time.perf_counter()
                call(key)
                own.append(time.perf_counter() - started)
    return [statistics.median(own) for own in times]


def _look_ups(bench: Bench, scale: int) -> Target:
    with _ours(bench, bench.kronecker(scale)) as (port, _):
        client = Connection(port)
        client.request("PUT /results/ranks", b'{"command": "pagerank"}')
        rows = random.Random(0).sample(json.loads(client.request("GET /results/ranks")), 3000)

        def look_up(key: str) -> bytes:
            return client.request(f"GET /results/ranks?key={key}")

        if any(json.loads(look_up(quote(row["vertex"]))) != [row] for row in rows):
            sys.exit("a look-up differs from the whole result")
        keys = [quote(row["vertex"]) for row in rows]
        health, ours = _medians([lambda _: client.request("GET /health"), look_up], keys)
    return Target(
        f"/health ({health * 1e6:.0f} µs) over a look-up ({ours * 1e6:.0f} µs)", health / ours, 0.5
    )


def _writes(bench: Bench, graph: Path, transactions: list[bytes]) -> Target:
    command: list[str | Path] = [bench.binary, "run", graph, "--analyses", ANALYSES]
    command += [f"--workers={bench.workers}", "-o", bench.folder / "results"]
    fresh = statistics.median(execute(command)[0]["total"] for _ in range(bench.repeats))
    times = []
    with _with_new_state(bench, graph) as (port, _):
        feeds = [Connection(port).events(f"/results/{name}/changes?since=0") for name in NAMES]
        client = Connection(port)
        for epoch, transaction in enumerate(transactions, 1):
            started = time.perf_counter()
            client.request("POST /patch", transaction, **PATCH)
            events = [next(feed) for feed in feeds]
            times.append(time.perf_counter() - started)
            if not all(event.startswith(b"id: %d\n" % epoch) for event in events):
                sys.exit(f"an event of epoch {epoch} is missing")
    median = statistics.median(times)
    measure = f"a fresh run ({fresh:.2f} s) over POST to last event ({median * 1000:.1f} ms)"
    return Target(measure, fresh / median, 50)


def _queries(bench: Bench, graph: Path) -> list[Target]:
    targets = []
    oxigraph = Path(sys.executable).with_name("oxigraph")
    with _ours(bench, graph) as (port, _), serving(oxigraph, "serve", "--bind") as (other, _):
        ours, theirs = Connection(port), Connection(other)
        triples = gzip.decompress(graph.read_bytes())
        theirs.request("POST /store?default&lenient", triples, Content_Type="application/n-triples")

        def asker(client: Connection, path: str, query: str) -> Callable[[str], bytes]:
            headers = {
                "Content_Type": "application/sparql-query",
                "Accept": "text/tab-separated-values",
            }
            return lambda key: client.request(
                f"POST {path}", query.replace("<#>", key).encode(), **headers
            )

        narrower = asker(ours, "/sparql", f"SELECT DISTINCT ?up {{ ?s <{SKOS}broader> ?up }}")
        keys = random.Random(0).choices(narrower("").decode().split()[1:], k=1000)
        for name, query in QUERIES.items():
            calls = [asker(ours, "/sparql", query), asker(theirs, "/query", query)]
            for key in keys:
                if len({tuple(sorted(call(key).splitlines())) for call in calls}) > 1:
                    sys.exit(f"the answers to the {name} query differ for {key}")
            own, peer = _medians(calls, keys)
            measure = (
                f"{name} query: Oxigraph ({peer * 1e6:.0f} µs) over tripletide ({own * 1e6:.0f} µs)"
            )
            targets.append(Target(measure, peer / own, 0.5))
    return targets


def _undoing(transaction: bytes) -> bytes:
    rows = [row for row in transaction.splitlines(keepends=True) if row[:2] in (b"A ", b"D ")]
    inverse = [(b"D" if row[:1] == b"A" else b"A") + row[1:] for row in reversed(rows)]
    return b"".join([b"TX .\n", *inverse, b"TC .\n"])


def _long_load(bench: Bench, graph: Path, transactions: list[bytes], minutes: float) -> Target:
    """100 subscribers and 8 readers, while the feed is applied and undone again and again."""
    loop = transactions + [_undoing(transaction) for transaction in reversed(transactions)]
    with ThreadPoolExecutor(110) as pool, _with_new_state(bench, graph) as (port, pid):
        end = time.monotonic() + 60 * minutes
        keys = [
            quote(row["vertex"])
            for row in json.loads(Connection(port).request("GET /results/parts"))
        ]

        keys = [key for key in keys if key.startswith("http")]

        def subscribe(name: str) -> int:
            return sum(
                event.startswith(b"event: reset")
                for event in Connection(port).events(f"/results/{name}/changes")
            )

        def read(seed: int) -> int:
            client, generator, count = Connection(port), random.Random(seed), 0
            while time.monotonic() < end:
                key = generator.choice(keys)
                client.request(f"GET /results/{generator.choice(NAMES)}?key={key}")
                client.request(f"GET /sparql?query=SELECT*%7B%3Fs%3Fp%3C{key}%3E%7DLIMIT+9")
                count += 2
            return count

        def write() -> int:
            client, count = Connection(port), 0
            while time.monotonic() < end:
                client.request("POST /patch", loop[count % len(loop)], **PATCH)
                count += 1
            return count

        subscribers = [pool.submit(subscribe, NAMES[number % 5]) for number in range(100)]
        readers = [pool.submit(read, seed) for seed in range(8)]
        writer = pool.submit(write)
        time.sleep(60)
        first = _peak_memory(pid)
        reads, writes = sum(reader.result() for reader in readers), writer.result()
        last = _peak_memory(pid)
    resets = sum(subscriber.result() for subscriber in subscribers)
    print(f"In {minutes:g} minutes: {writes} transactions, {reads} reads, {resets} resets.")
    return Target(
        f"peak memory of the first minute ({first:.0f} MB) over that of all ({last:.0f} MB)",
        first / last,
        1 / 1.2,
    )


def _peak_memory(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000
