"""The result of an analysis, which follows its graph."""

from __future__ import annotations

import json
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tripletide._channel import Channel
from tripletide._channel import GraphWarning as GraphWarning
from tripletide._native import UsageError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

    from tripletide._native import _Column

# The documents that are cheap enough to come with every table.
_DOCUMENTS = ["report", "description", "plan"]


class Matrix(NamedTuple):
    """A NumPy array or a SciPy sparse matrix, with a name for each row and column."""

    values: Any
    rows: list[str]
    columns: list[str]


class Result:
    """Stays current as its graph changes, until it is closed or nothing refers to it.

    pandas, Polars and DuckDB read it as an Arrow stream.
    """

    def __init__(self, channel: Channel, number: int, arguments: list[str]) -> None:
        self._channel, self._number = channel, number
        facts = json.loads(channel.ask(lambda engine: engine.attach(number, arguments))[2])
        self._end = weakref.finalize(self, channel.dropped.append, number)
        self._files: dict[str, str] = facts["files"]
        self._last: tuple[int, pyarrow.Table, dict[str, str]] | None = None
        #: What `cluster` and `tables` add to `--stats`, as of the first result.
        self.stats: dict[str, Any] = facts["extras"] or {}
        if self._files:
            self._current()

    def table(self) -> pyarrow.Table:
        """The rows as they are now. The files that options name are written with them."""
        return self._current()[0]

    def top(self, count: int) -> pyarrow.Table:
        """The rows with the highest values, highest first."""
        return _table(self._channel.ask(lambda engine: engine.rows(self._number, count, []))[0])

    def changes(self) -> pyarrow.Table:
        """The rows that came and went since the last call, behind `epoch` and `diff`.

        The first call gives all rows as new. From then on changes are kept until asked for.
        """
        return _table(self._channel.ask(lambda engine: engine.changes(self._number))[0])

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

    def document(self, name: str) -> str:
        """What the command would write besides the rows: `report`, `description`, `plan`, `query`,
        `layout`, `model` or `vocabulary`."""
        documents = self._current()[1]
        if name not in documents:
            documents = self._channel.ask(lambda engine: engine.rows(self._number, None, [name]))[1]
        if name not in documents:
            raise UsageError(f"this result has no {name}")
        return documents[name]

    def close(self) -> None:
        """Stops following the graph. The memory is freed with the graph's next call."""
        self._last = None
        self._end()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table().__arrow_c_stream__(requested_schema)

    def _current(self) -> tuple[pyarrow.Table, dict[str, str]]:
        if self._last is None or self._last[0] != self._channel.version:
            version, wanted = self._channel.version, [*_DOCUMENTS, *self._files]
            answer = self._channel.ask(lambda engine: engine.rows(self._number, None, wanted))
            self._last = version, _table(answer[0]), answer[1]
            for name, path in self._files.items():
                if path != "-" and name in answer[1]:
                    Path(path).write_text(answer[1][name], encoding="utf-8")
        return self._last[1:]


def _places(names: pyarrow.ChunkedArray, among: pyarrow.Array) -> Any:
    import pyarrow.compute

    return pyarrow.compute.index_in(names, value_set=among).to_numpy()


def _table(columns: list[_Column]) -> pyarrow.Table:
    import pyarrow as pa

    # The type in which values come, and those that they are cast to in turn.
    kinds = {
        "text": [pa.large_string()],
        "integer": [pa.int64()],
        "float": [pa.float64()],
        "boolean": [pa.int64(), pa.bool_()],
        "date": [pa.int64(), pa.int32(), pa.date32()],
        "timestamp": [pa.timestamp("us", "UTC")],
    }
    arrays = []
    for _, kind, length, buffers in columns:
        valid, data, ends, lists = map(pa.py_buffer, buffers)
        own = [valid, ends, data] if kind == "text" else [valid, data]
        array = pa.Array.from_buffers(kinds[kind][0], length, own)
        for wanted in kinds[kind][1:]:
            array = array.cast(wanted)
        if lists.size:
            offsets = pa.Array.from_buffers(pa.int64(), lists.size // 8, [None, lists])
            array = pa.LargeListArray.from_arrays(offsets, array)
        arrays.append(array)
    return pa.table(arrays, names=[column[0] for column in columns])
