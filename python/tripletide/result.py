"""The result of an analysis, which follows its graph."""

from __future__ import annotations

import json
import numbers
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tripletide import _display, _options, _terms
from tripletide._channel import Channel, refuse_in_program
from tripletide._native import Batches, Error, Handle, UsageError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

# The documents that are cheap enough to come with every table.
_DOCUMENTS = ["report", "description", "plan"]
_ROWS_AT_ONCE = 4096


class Matrix(NamedTuple):
    """A NumPy array or a SciPy sparse matrix, with a name for each row and column."""

    values: Any
    rows: list[Any]
    columns: list[Any]


class Row(tuple[Any, ...]):
    """One row of a result. It is a tuple, and also gives `row["rank"]` and `row.rank`."""

    __slots__ = ()
    _fields: ClassVar[tuple[str, ...]] = ()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self._fields:
            raise KeyError(key)
        return super().__getitem__(self._fields.index(key))

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(name)
        return self[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_row, (self._fields, tuple(self))


@cache
def _row_type(columns: tuple[str, ...]) -> type[Row]:
    # `count` is both a method of tuples and the name of a column.
    getters: dict[str, Any] = {
        name: property(itemgetter(name)) for name in ("count", "index") if name in columns
    }
    return type("Row", (Row,), {"__slots__": (), "_fields": columns, **getters})


def _unpickle_row(columns: tuple[str, ...], values: tuple[Any, ...]) -> Row:
    return _row_type(columns)(values)


@dataclass
class _Snapshot:
    """A result as it was read at one version of its graph."""

    version: int
    texts: pyarrow.Table
    table: pyarrow.Table
    documents: dict[str, str]
    # The columns whose values are Python objects, which the table may hold only in part.
    objects: dict[str, list[Any]] = field(default_factory=dict)

    def rows(self, start: int, count: int) -> Iterator[tuple[Any, ...]]:
        part = self.table.slice(start, count)
        columns = [
            self.objects[name][start : start + count] if name in self.objects else cells.to_pylist()
            for name, cells in zip(part.column_names, part.columns, strict=True)
        ]
        return zip(*columns, strict=True)

    @cached_property
    def positions(self) -> dict[str, list[int]]:
        """The rows that have each value in their first column."""
        positions: dict[str, list[int]] = {}
        for position, key in enumerate(self.texts[0].to_pylist()):
            positions.setdefault(str(key), []).append(position)
        return positions


class Result:
    """The rows of an analysis. They stay current as the graph changes.

    A result ends when it is closed, or when nothing refers to it. pandas, Polars and DuckDB read
    it as an Arrow stream.
    """

    def __init__(
        self, channel: Channel, command: str, handle: Handle | None, stats: dict[str, Any]
    ) -> None:
        self._channel = channel
        self._command = command
        self._own_handle = handle
        self._end = weakref.finalize(self, channel.dropped.extend, [handle] if handle else [])
        self._snapshot: _Snapshot | None = None
        # For a result with a model: runs its command with other options, and the model itself.
        self._rerun: Callable[[dict[str, Any]], Result] | None = None
        self._model: str | None = None
        #: The figures of `cluster` and `tables`, as of the first result.
        self.stats = stats

    def table(self) -> pyarrow.Table:
        """The rows as they are now. The files that options name are written with them."""
        return self._current().table

    def top(self, count: int) -> pyarrow.Table:
        """The rows with the highest values, highest first."""
        self._check()
        batches = self._channel.ask(lambda session: session.top(self._handle, count))
        return self._with_ids(_table(batches))

    def changes(self, top: int | None = None, *, min_change: float | None = None) -> pyarrow.Table:
        """The rows that came and went since the last call, after the columns `epoch` and `diff`.

        The first call gives all rows as new. From then on, changes are kept until asked for.
        With a state, the first call goes on from the changes that were last read from that state.

        top: Give the changes of only this many rows with the highest values
        min_change: Give a fractional value again only once it has moved by this share
        """
        self._check()
        batches = self._channel.ask(lambda session: session.changes(self._handle, top, min_change))
        return self._with_ids(_table(batches))

    def supersteps(self) -> pyarrow.Table:
        """The active vertices, the messages and the seconds of each superstep of a vertex program.

        An analysis with several programs lists them one after the other.
        """
        import pyarrow

        programs = self._channel.ask(lambda session: session.supersteps(self._handle))
        rows = [(number, *step) for steps in programs for number, step in enumerate(steps)]
        kinds = {"superstep": "int64", "active": "int64", "messages": "int64", "seconds": "float64"}
        columns = [
            pyarrow.array([row[at] for row in rows], kind) for at, kind in enumerate(kinds.values())
        ]
        return pyarrow.table(columns, names=list(kinds))

    def to_pandas(self) -> pandas.DataFrame:
        frame: pandas.DataFrame = self.table().to_pandas()
        return frame

    def to_polars(self) -> polars.DataFrame:
        import polars

        return polars.DataFrame(self.table())

    def to_numpy(self) -> Matrix:
        """A row for each entity, of a result whose other columns are numbers. NaN is no value."""
        import numpy

        table = self.table()
        values = numpy.empty((table.num_rows, table.num_columns - 1))
        for place, name in enumerate(table.column_names[1:]):
            if "string" in str(table[name].type):
                raise UsageError(f"the column {name} has text; ask for features(vectors=True)")
            values[:, place] = table[name].cast("float64", safe=False).to_numpy()
        return Matrix(values, table[0].to_pylist(), table.column_names[1:])

    def to_scipy(self) -> Matrix:
        """As a sparse matrix: a kernel's counts, its Gram matrix, or what `to_numpy` gives."""
        from scipy.sparse import csr_array

        table = self.table()
        if table.column_names[1:] not in (["feature", "count"], ["other", "kernel"]):
            dense = self.to_numpy()
            return dense._replace(values=csr_array(dense.values))
        rows = table[0].combine_chunks().unique()
        columns = rows if table.column_names[1] == "other" else table[1].unique().sort()
        places = _places(table[0], rows), _places(table[1], columns)
        values = csr_array((table[2].to_numpy(), places), shape=(len(rows), len(columns)))
        return Matrix(values, rows.to_pylist(), columns.to_pylist())

    @property
    def report(self) -> dict[str, Any]:
        """The scores and the most telling features of `learn`."""
        report: dict[str, Any] = json.loads(self.document("report"))
        return report

    def predict(self, entities: Iterable[Any], **options: Any) -> Result:
        """Applies the model of `learn`, or the embedding of `walks`, to any entities of the graph.

        The model is that of the first call, and is not fitted again. For `learn`, the options
        are `probabilities` and `reasons`.
        """
        if self._rerun is None:
            raise UsageError(f"`{self._command}` has no model to predict with")
        self._model = self._model or self.document("model")
        with _options.as_file(self._model) as path:
            return self._rerun({"entities": entities, "load_model": path, **options})

    def document(self, name: str) -> str:
        """A text that comes with the rows.

        The names are `report`, `description`, `plan`, `query`, `layout`, `model` and `vocabulary`.
        """
        documents = self._current().documents
        if name not in documents:
            documents = self._channel.ask(lambda it: it.read(self._handle, [name])).documents
        if name not in documents:
            raise UsageError(f"this result has no {name}")
        return documents[name]

    def close(self) -> None:
        """Stops following the graph. The memory is freed with the graph's next call."""
        self._snapshot = None
        self._end()

    def __len__(self) -> int:
        return len(self.table())

    def __iter__(self) -> Iterator[Row]:
        """The rows as they are when the iteration starts."""
        return _rows(self._current())

    def __contains__(self, term: Any) -> bool:
        return bool(self._positions(self._current(), term))

    def __getitem__(self, term: Any) -> dict[str, Any]:
        """The row that has `term` in its first column, as a dictionary."""
        snapshot = self._current()
        positions = self._positions(snapshot, term)
        if not positions:
            raise KeyError(term)
        if len(positions) > 1:
            raise UsageError(f"{len(positions)} rows start with {term}; filter table() instead")
        row = next(snapshot.rows(positions[0], 1))
        return dict(zip(snapshot.table.column_names, row, strict=True))

    def __repr__(self) -> str:
        if not self._has_rows():
            return f"<Result of {self._command}>"
        return _display.as_text(self._command, self.table())

    def _repr_html_(self) -> str | None:
        return _display.as_html(self._command, self.table()) if self._has_rows() else None

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table().__arrow_c_stream__(requested_schema)

    @property
    def _handle(self) -> Handle:
        if self._own_handle is None:
            raise UsageError(f"`{self._command}` has written its output, and has no rows")
        if not self._end.alive:
            raise UsageError("this result is closed")
        return self._own_handle

    def _has_rows(self) -> bool:
        try:
            self._current()
        except Error:
            return False
        return True

    def _current(self) -> _Snapshot:
        refuse_in_program()
        self._check()
        version = self._channel.version
        if self._snapshot is None or self._snapshot.version != version:
            batches = self._channel.ask(lambda session: session.read(self._handle, _DOCUMENTS))
            self._snapshot = self._snapshot_of(version, _table(batches), batches.documents)
        return self._snapshot

    def _snapshot_of(
        self, version: int, texts: pyarrow.Table, documents: dict[str, str]
    ) -> _Snapshot:
        return _Snapshot(version, texts, self._with_ids(texts), documents)

    def _check(self) -> None:
        """Raises an exception if the rows are not to be read."""

    def _texts(self) -> pyarrow.Table:
        """The rows with every term as text, even an integer id."""
        return self._current().texts

    def _positions(self, snapshot: _Snapshot, term: Any) -> list[int]:
        name = str(term) if isinstance(term, numbers.Number) else _terms.printed(term)
        if name not in snapshot.positions:
            name = self._channel.ask(lambda session: session.full_name(name))
        return snapshot.positions.get(name, [])

    def _with_ids(self, table: pyarrow.Table) -> pyarrow.Table:
        """If the graph has integer ids, gives that type to each column of terms that it fits."""
        if not self._channel.has_integer_ids:
            return table
        import pyarrow

        for position, column in enumerate(table.schema):
            if (column.metadata or {}).get(b"tripletide.kind") != b"term":
                continue
            try:
                ids = table[position].cast(pyarrow.int64())
            except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
                continue
            # The name 007 is not the vertex 7.
            if ids.cast(column.type).equals(table[position]):
                table = table.set_column(position, column.name, ids)
        return table


def _rows(snapshot: _Snapshot) -> Iterator[Row]:
    row = _row_type(tuple(snapshot.table.column_names))
    for start in range(0, len(snapshot.table), _ROWS_AT_ONCE):
        yield from map(row, snapshot.rows(start, _ROWS_AT_ONCE))


def _places(names: pyarrow.ChunkedArray, among: pyarrow.Array) -> Any:
    import pyarrow.compute

    return pyarrow.compute.index_in(names, value_set=among).to_numpy()


def _table(batches: Batches) -> pyarrow.Table:
    import pyarrow

    return pyarrow.RecordBatchReader.from_stream(batches).read_all()
