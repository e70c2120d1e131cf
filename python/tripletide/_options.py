"""Keyword options as the JSON that the library reads. It supplies their names and help."""

import json
import keyword
import math
import numbers
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tripletide import _native

T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    flag: str
    help: str
    values: list[str]
    choices: list[str]
    default: str | None
    is_switch: bool
    is_repeated: bool

    @property
    def key(self) -> str:
        """The name in JSON."""
        return self.flag.replace("-", "_")

    @property
    def name(self) -> str:
        """The name in Python."""
        return self.key + "_" if keyword.iskeyword(self.key) else self.key

    def convert(self, value: Any) -> Any:
        if self.is_switch:
            return bool(value)
        if self.flag in _PAIRS and not isinstance(value, str | os.PathLike):
            pairs = value.items() if hasattr(value, "items") else value
            return [[str(name), str(label)] for name, label in pairs if not is_missing(label)]
        if self.flag == "decisions" and not isinstance(value, str | os.PathLike):
            if hasattr(value, "itertuples"):
                value = value[["first", "second", "decision"]].itertuples(index=False)
            return [[str(a), str(b), str(it)] for a, b, it in value if not is_missing(it)]
        if self.flag == "seeds" and _is_series_of_weights(value):
            value = dict(value)
        return _as_json(value)


# The options whose content is a text for each vertex.
_PAIRS = ("labels", "gold", "aliases")


def _as_json(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items() if not is_missing(item)}
    if isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    if hasattr(value, "to_pylist"):
        return _as_json(value.to_pylist())
    if isinstance(value, Iterable):
        return [_as_json(item) for item in value]
    return str(value)


def _is_series_of_weights(value: Any) -> bool:
    """Whether a pandas Series has a number for each vertex, as opposed to a list of vertices."""
    if not (hasattr(value, "dtype") and hasattr(value, "index")):
        return False
    if value.dtype.kind not in "iu":
        return bool(value.dtype.kind == "f")
    if value.index.dtype.kind not in "iu":
        return True
    if list(value.index) != list(range(len(value))):
        problem = "seeds: a Series of integers could hold vertices or their weights"
        raise _native.UsageError(f"{problem}; give its tolist() or its to_dict()")
    return False


def is_missing(value: Any) -> bool:
    """Whether this is None, or a missing value of pandas or NumPy, which does not equal itself."""
    if isinstance(value, Iterable):
        return False
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True


def _by_name(options: list[dict[str, Any]]) -> dict[str, Option]:
    return {option.name: option for option in (Option(**fields) for fields in options)}


_ALL = json.loads(_native.options())
GRAPH = _by_name(_ALL["graph"])
SUBGRAPH = _by_name(_ALL["subgraph"])
OUTPUT = _by_name(_ALL["output"])
# The description and the options of each analysis.
ANALYSES: dict[str, tuple[str, dict[str, Option]]] = {
    name: (analysis["about"], _by_name(analysis["options"]))
    for name, analysis in _ALL["analyses"].items()
}
# The analyses that write a folder or a file, and have no rows.
WRITERS = {"tables": "folder", "report": "file"}
for _name, _what in WRITERS.items():
    _output = Option("output", f"The {_what} to write", ["PATH"], [], None, False, False)
    ANALYSES[_name][1]["output"] = _output


def check_names(known: Mapping[str, Option], given: Mapping[str, Any]) -> None:
    if unknown := sorted(given.keys() - known.keys()):
        raise TypeError(f"there is no option {unknown[0]!r}; use one of {', '.join(known)}")


def encode(known: Mapping[str, Option], given: Mapping[str, Any]) -> str:
    """The JSON for the `given` keywords. One whose value is None keeps its default."""
    check_names(known, given)
    chosen = [(known[name], value) for name, value in given.items() if value is not None]
    return json.dumps({option.key: option.convert(value) for option, value in chosen})


_BY_FLAG = {
    option.flag: option
    for options in (GRAPH, OUTPUT, *(options for _, options in ANALYSES.values()))
    for option in options.values()
}
# What the command line does with an option, and Python with a method.
_METHODS = {
    "--emit changes": "changes()",
    "--add": "add()",
    "--remove": "remove()",
    "--replace": "replace()",
    "--changes": "apply()",
    "--top": "top()",
}
_METHOD = re.compile(r"(?<![^\s`(])(" + "|".join(_METHODS) + r")(?![\w-])")
_FLAG = re.compile(r"(?<![^\s`(])--([a-z][a-z0-9-]*)(?![\w/-]|\.\w)(?: ([\w=,.-]*\w))?")
_COMMAND = re.compile(r"`tripletide (\w+)`")


def in_python_terms(text: str) -> str:
    """Rewrites a message or a line of help, so that it names keywords in place of flags."""
    text = _METHOD.sub(lambda match: _METHODS[match[1]], text)
    text = _COMMAND.sub(r"`graph.\1()`", text)

    text = re.sub(r"(?<= )-o(?![\w/.-])", "--output", text)
    return _FLAG.sub(_as_keyword, text)


def translating_errors(native: Callable[[], T]) -> T:
    """Calls the library, and rewrites its errors by `in_python_terms`."""
    try:
        return native()
    except _native.Error as error:
        raise type(error)(in_python_terms(str(error))) from None


def _as_keyword(match: re.Match[str]) -> str:
    option, word = _BY_FLAG.get(match[1]), match[2]
    if option is None:
        return match[0]
    rest = f" {word}" if word else ""
    if option.is_switch:
        return f"{option.name}=True{rest}"
    if word and (word.isupper() or word[0].isdigit()) and "=" not in word:
        return f"{option.name}={word}"
    if word and (word in option.choices or "=" in word):
        return f'{option.name}="{word}"'
    return f"`{option.name}`{rest}"


def describe(options: Mapping[str, Option]) -> str:
    """A line of help for each option."""
    lines = []
    for option in options.values():
        has_choices = option.choices and not option.is_switch
        choices = f" ({', '.join(option.choices)})" if has_choices else ""
        default = f" [default: {option.default}]" if option.default else ""
        text = in_python_terms(option.help).replace("; repeatable", "; one, or a list")
        if option.flag in ("seeds", "config", *_PAIRS):
            text += "; or a dictionary"
        elif option.flag in ("entities", "vertices", "decisions"):
            text += "; or a list"
        lines.append(f"{option.name}{choices}: {text}{default}")
    return "\n".join(lines)


@contextmanager
def as_file(text: str) -> Iterator[Path]:
    """A temporary file with `text`, for an option that takes a saved model or layout."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved.json")
        path.write_text(text, encoding="utf-8")
        yield path
