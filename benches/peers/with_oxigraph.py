"""pyoxigraph's store in memory: queries, and as the loader for a kernel and for igraph's walks."""

import argparse
import gzip
import json
import random
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import igraph
import pyoxigraph as ox

DEPTH, WALKS = 3, 10


def texts(graph: Path) -> Iterator[tuple[bytes, Any, str]]:
    for path in sorted(graph.iterdir()) if graph.is_dir() else [graph]:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        kind = ox.RdfFormat.N_TRIPLES if ".nt" in path.suffixes else ox.RdfFormat.TURTLE
        yield data, kind, path.resolve().as_uri()


def printed(term: Any) -> str:
    return "" if term is None else term.value if type(term) is ox.NamedNode else str(term)


def triples(graph: Path, hidden: list[str]) -> Iterator[tuple[str, str, str]]:
    """Straight from the parser, which is faster than through a store."""
    for data, kind, base in texts(graph):
        for quad in ox.parse(data, kind, base_iri=base, lenient=True):
            if (predicate := quad.predicate.value) not in hidden:
                yield printed(quad.subject), predicate, printed(quad.object)


def itp(out: dict[str, set[tuple[str, str]]], entities: list[str]) -> Iterable[str]:
    yield "entity\tfeature\tcount\n"
    for entity in entities:
        counts: Counter[str] = Counter()
        pending = [(entity, "", DEPTH)]
        while pending:
            vertex, path, left = pending.pop()
            for predicate, end in out.get(vertex, ()):
                longer = f"{path}{predicate} {'<root>' if end == entity else end}"
                counts[longer] += 1
                if left > 1:
                    pending.append((end, longer + " ", left - 1))
        yield "".join(f"{entity}\t{path}\t{count}\n" for path, count in counts.items())


def walks(edges: list[tuple[str, str, str]], entities: list[str]) -> Iterable[str]:
    numbers = {name: number for number, name in enumerate(entities)}
    ends = [[numbers.setdefault(end, len(numbers)) for end in (s, o)] for s, _, o in edges]
    graph, steps = (
        igraph.Graph(len(numbers), ends, directed=True),
        [f" {p} {o}" for _, p, o in edges],
    )
    random.seed(0)
    yield "entity\twalk\n"
    for number, entity in enumerate(entities):
        for _ in range(WALKS):
            walk = graph.random_walk(number, DEPTH, return_type="edges")
            yield f"{entity}\t{entity}{''.join([steps[edge] for edge in walk])}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("graph", "output", "--query", "--itp", "--walks"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--exclude-predicate", action="append", default=[])
    args, start = parser.parse_args(), time.perf_counter()
    listed = args.itp or args.walks
    entities = (
        [line.split("\t")[0] for line in listed.read_text().splitlines()[1:]] if listed else []
    )
    if args.query:
        store = ox.Store()
        for data, kind, base in texts(args.graph):
            store.bulk_load(data, kind, base_iri=base, lenient=True)
        loaded = time.perf_counter()
        store.query(args.query.read_text()).serialize(args.output, ox.QueryResultsFormat.TSV)
    else:
        if args.itp:
            out = defaultdict(set)
            for subject, predicate, end in triples(args.graph, args.exclude_predicate):
                out[subject].add((predicate, end))
            lines = itp(out, entities)
        else:
            lines = walks([row for row in triples(args.graph, []) if row[2][0] != '"'], entities)
        loaded = time.perf_counter()
        with args.output.open("w") as file:
            file.writelines(lines)
    print(json.dumps({"load": loaded - start, "compute": time.perf_counter() - loaded, "write": 0}))


if __name__ == "__main__":
    main()
