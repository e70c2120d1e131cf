"""N-Triples to numbered edges with DuckDB, and results back to a file.

This is the fastest way found to do it from Python. It splits lines at spaces and validates
nothing.
"""

import argparse
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.generic]

AS_IT_IS = "quote = '', escape = '', header = false, auto_detect = false"
FOUR_FIELDS = f"""SELECT s, p, o FROM read_csv(?, delim = ' ', {AS_IT_IS},
    columns = {{s: 'VARCHAR', p: 'VARCHAR', o: 'VARCHAR', dot: 'VARCHAR'}})"""
WITHOUT_LITERALS = f"""SELECT split_part(line, ' ', 1) AS s, split_part(line, ' ', 2) AS p,
    split_part(line, ' ', 3) AS o FROM read_csv(?, delim = '\x01', {AS_IT_IS},
    columns = {{line: 'VARCHAR'}}) WHERE NOT starts_with(o, '"')"""


class Clock:
    """The seconds that the named parts of a run took."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - start

    def report(self) -> None:
        print(json.dumps(self.seconds))


def arguments() -> argparse.ArgumentParser:
    """The options that all peers take."""
    parser = argparse.ArgumentParser()
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--has-literals", action="store_true", help="which are skipped")
    return parser


def without_repeats(keys: NDArray[Any]) -> NDArray[Any]:
    """The distinct keys in order. This sorts in place, and is faster than `np.unique`."""
    keys.sort()
    distinct: NDArray[Any] = keys[np.concatenate(([True], keys[1:] != keys[:-1]))]
    return distinct


class Edges:
    """The distinct triples of a file as arrays of sources and targets, sorted by target."""

    def __init__(self, path: Path, threads: int, has_literals: bool = False) -> None:
        self.db = duckdb.connect(config={"threads": threads, "preserve_insertion_order": False})
        triples = WITHOUT_LITERALS if has_literals else FOUR_FIELDS
        self.db.execute(f"CREATE TABLE triples AS {triples}", [str(path)])
        self.count = self._number("vertices", "unnest([s, o])")
        predicates = self._number("predicates", "p")
        vertex_bits, predicate_bits = self.count.bit_length(), predicates.bit_length()
        # One integer a triple, so that one sort both finds repeats and orders the matrix.
        keys = self.db.sql(
            f"""SELECT (((b.id << {vertex_bits}) | a.id) << {predicate_bits}) | c.id AS key
                FROM triples JOIN vertices a ON s = a.term JOIN vertices b ON o = b.term
                JOIN predicates c ON p = c.term"""
        ).fetchnumpy()["key"]
        self.db.execute("DROP TABLE triples")
        self.keys, self.predicate_bits = without_repeats(np.asarray(keys)), predicate_bits
        pairs = self.keys >> predicate_bits
        self.sources = (pairs & ((1 << vertex_bits) - 1)).astype(np.int32)
        self.targets = (pairs >> vertex_bits).astype(np.int32)

    def _number(self, table: str, terms: str) -> int:
        self.db.execute(
            f"""CREATE TABLE {table} AS SELECT term, row_number() OVER () - 1 AS id
                FROM (SELECT DISTINCT {terms} AS term FROM triples)"""
        )
        return len(self.db.table(table))

    def vertex(self, iri: str) -> int:
        found = self.db.execute("SELECT id FROM vertices WHERE term = ?", [f"<{iri}>"]).fetchall()
        return int(found[0][0])

    def weights(self) -> NDArray[np.float64]:
        """One more than the number at the end of each edge's predicate."""
        terms = self.db.sql("SELECT term FROM predicates ORDER BY id").fetchall()
        weights = np.array([float(term.rpartition("/")[2][:-1]) + 1 for (term,) in terms])
        return np.asarray(weights[self.keys & ((1 << self.predicate_bits) - 1)], dtype=np.float64)

    def write(self, path: Path, values: Column) -> None:
        """Writes each vertex with its value as TSV, in order. The largest float means no value."""
        self.db.register("result", {"id": np.arange(self.count), "value": values})
        self.db.execute("SET preserve_insertion_order = true")
        self.db.sql(
            """SELECT if(starts_with(term, '<'), term[2:-2], term) AS vertex, value
               FROM vertices JOIN result USING (id) WHERE value < 1e308 ORDER BY vertex"""
        ).write_csv(str(path), sep="\t", header=True)
