"""The results of vertex programs that are written in Python."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from tripletide._channel import Channel
from tripletide._native import Error, Handle, UsageError
from tripletide._programs import Program
from tripletide.result import Result, _Snapshot

if TYPE_CHECKING:
    import pandas
    import pyarrow

# How to read the text of a value, by its first letter.
_READERS: dict[str, Callable[[str], Any]] = {
    "n": lambda _: None,
    "b": lambda text: text == "1",
    "i": int,
    "f": float,
    "s": str,
    "p": lambda text: pickle.loads(bytes.fromhex(text)),
}


class ProgramResult(Result):
    """While the program raises an exception on the graph, so does each read of its rows."""

    def __init__(self, channel: Channel, handle: Handle, program: Program) -> None:
        super().__init__(channel, "pregel", handle, {})
        self._program = program
        self._failure: BaseException | None = None
        channel.programs[program.key] = self

    def _fail(self, description: str) -> BaseException:
        self._failure = self._program.failure(description)
        return self._failure

    def _check(self) -> None:
        if self._failure and self._channel.ask(lambda session: session.has_aborted(self._handle)):
            raise self._failure
        self._failure = None

    def _has_rows(self) -> bool:
        try:
            self._check()
        except Exception:
            return False
        return super()._has_rows()


class ObjectResult(ProgramResult):
    """Its values are any objects. Rows and pandas keep them as they are; Arrow converts them."""

    def __init__(
        self, channel: Channel, handle: Handle, program: Program, columns: Sequence[str] | None
    ) -> None:
        super().__init__(channel, handle, program)
        self._columns = columns

    def top(self, count: int) -> pyarrow.Table:
        table = self.table()
        try:
            return table.sort_by([(name, "descending") for name in table.column_names[1:]])[:count]
        except (TypeError, NotImplementedError) as error:
            raise UsageError("these values have no order; sort the rows yourself") from error

    def changes(self, top: int | None = None, *, min_change: float | None = None) -> pyarrow.Table:
        import pyarrow

        table = super().changes(top, min_change=min_change)
        keys = zip(table["epoch"].to_pylist(), table["vertex"].to_pylist(), strict=True)
        rows = list(zip(keys, _values(table), strict=True))
        # Equal objects, such as two sets, can have different pickles.
        kept = [True] * len(rows)
        for at in range(1, len(rows)):
            if rows[at - 1][0] == rows[at][0] and _are_equal(rows[at - 1][1], rows[at][1]):
                kept[at - 1] = kept[at] = False
        values = [value for (_, value), keeps in zip(rows, kept, strict=True) if keeps]
        return _with_columns(
            table.filter(pyarrow.array(kept, pyarrow.bool_())), self._split(values)
        )

    def to_pandas(self) -> pandas.DataFrame:
        import pandas

        frame = super().to_pandas()
        for name, values in self._current().objects.items():
            if not all(value is None or isinstance(value, int | float | str) for value in values):
                frame[name] = pandas.Series(values, dtype=object)
        return frame

    def _snapshot_of(
        self, version: int, texts: pyarrow.Table, documents: dict[str, str]
    ) -> _Snapshot:
        objects = self._split(_values(texts))
        return _Snapshot(version, texts, _with_columns(self._with_ids(texts), objects), {}, objects)

    def _split(self, values: list[Any]) -> dict[str, list[Any]]:
        if self._columns is None:
            return {"value": values}
        count = len(self._columns)
        rows = [(None,) * count if value is None else value for value in values]
        for row in rows:
            if not isinstance(row, tuple | list) or len(row) != count:
                raise Error(f"for {count} columns, a value must be a tuple of {count}, not {row!r}")
        return {name: [row[at] for row in rows] for at, name in enumerate(self._columns)}


def _values(table: pyarrow.Table) -> list[Any]:
    return [_READERS[cell[0]](cell[1:]) for cell in table["value"].to_pylist()]


def _are_equal(first: Any, second: Any) -> bool:
    """The comparison of two arrays has no truth value."""
    try:
        return type(first) is type(second) and bool(first == second)
    except ValueError:
        return False


def _with_columns(table: pyarrow.Table, columns: dict[str, list[Any]]) -> pyarrow.Table:
    """Puts `columns` in place of the encoded values. Objects that Arrow cannot hold become text."""
    import pyarrow

    table = table.drop_columns("value")
    for name, values in columns.items():
        try:
            column = pyarrow.array(values)
        except (pyarrow.ArrowException, OverflowError, TypeError, ValueError):
            column = pyarrow.array([None if value is None else repr(value) for value in values])
        table = table.append_column(name, column)
    return table
