"""Python's values as the terms that the engine takes."""

import datetime
import json
import numbers
from collections.abc import Iterable
from typing import Any

_XSD = "http://www.w3.org/2001/XMLSchema#"


def printed(term: Any) -> str:
    """A string stays as it is. Numbers, truth values, dates and rdflib's terms are converted."""
    kinds = {kind.__name__ for kind in type(term).__mro__ if kind.__module__ == "rdflib.term"}
    if "Literal" in kinds:
        suffix = f"^^<{term.datatype}>" if term.datatype else ""
        return _quoted(term) + (f"@{term.language}" if term.language else suffix)
    if kinds:
        return f"_:{term}" if "BNode" in kinds else f"<{term}>"
    if isinstance(term, str):
        return term
    if isinstance(term, bool):
        return f'"{str(term).lower()}"^^<{_XSD}boolean>'
    if isinstance(term, numbers.Integral):
        return f'"{term}"^^<{_XSD}integer>'
    if isinstance(term, numbers.Real) and term == term:
        return f'"{repr(float(term)).replace("inf", "INF")}"^^<{_XSD}double>'
    if isinstance(term, datetime.date):
        datatype = "dateTime" if isinstance(term, datetime.datetime) else "date"
        return f'"{term.isoformat()}"^^<{_XSD}{datatype}>'
    raise TypeError(f"{term!r} is no term; give a string, a number, a date or a term of rdflib")


def _quoted(text: Any) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def triples(source: Any) -> list[list[str]]:
    """Those of a table with three columns, or of anything that yields triples."""
    rows: Iterable[Any] = source
    if hasattr(source, "itertuples"):
        rows = source.itertuples(index=False)
    elif hasattr(source, "__arrow_c_stream__"):
        import pyarrow

        rows = zip(*(column.to_pylist() for column in pyarrow.table(source).columns), strict=True)
    found = [[] if isinstance(row, str) else [printed(term) for term in row] for row in rows]
    for number, row in enumerate(found, 1):
        if len(row) != 3:
            raise TypeError(
                f"row {number} is no triple; give a list of (subject, predicate, object)"
            )
    return found
