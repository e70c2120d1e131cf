"""Keyword options as a command line. Their names, kinds and help come from the command itself."""

import csv
import json
import keyword
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tripletide import _native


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
    def name(self) -> str:
        name = self.flag.replace("-", "_")
        return name + "_" if keyword.iskeyword(name) else name

    def arguments(self, value: Any, folder: str) -> list[str]:
        """A list or mapping that stands for a file is written to one in `folder`."""
        flag = f"--{self.flag}"
        if self.is_switch:
            return [flag] if value else []
        if isinstance(value, os.PathLike):
            return [f"{flag}={os.fspath(value)}"]
        if isinstance(value, bool):
            return [f"{flag}={str(value).lower()}"] if self.values == ["BOOL"] else [flag] * value
        if isinstance(value, str) or not isinstance(value, Iterable):
            return [f"{flag}={value}"]
        if self.values == ["FILE"]:
            return [f"{flag}={_listed(value, self.flag, folder)}"]
        if len(self.values) > 1:
            return [flag, *map(str, value)]
        if isinstance(value, Mapping):
            return [f"{flag}={key}={item}" for key, item in value.items()]
        return [f"{flag}={item}" for item in value] or [flag] * (self.default is not None)


def _listed(value: Any, flag: str, folder: str) -> str:
    with tempfile.NamedTemporaryFile(
        "w", dir=folder, suffix=".tsv", delete=False, encoding="utf-8", newline=""
    ) as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
        if flag in ("labels", "gold", "aliases"):
            pairs = (pair for pair in dict(value).items() if not _is_missing(pair[1]))
            writer.writerows([("entity", "label"), *pairs])
        else:
            writer.writerows([("entity", "place"), *((name, 0) for name in value)])
    return file.name


def _is_missing(value: Any) -> bool:
    """None, or what pandas and NumPy have for it, which does not equal itself."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        return True


def _by_name(options: list[dict[str, Any]]) -> dict[str, Option]:
    return {option.name: option for option in (Option(**fields) for fields in options)}


_ALL = json.loads(_native.options())
GRAPH = _by_name(_ALL["graph"])
# What each analysis is about, and its options.
ANALYSES: dict[str, tuple[str, dict[str, Option]]] = {
    name: (analysis["about"], _by_name(analysis["options"]))
    for name, analysis in _ALL["analyses"].items()
}
for _name, _what in (("tables", "folder"), ("report", "file")):
    _output = Option("output", f"The {_what} to write", ["PATH"], [], None, False, False)
    ANALYSES[_name][1]["output"] = _output


def arguments(known: dict[str, Option], given: Mapping[str, Any], folder: str) -> list[str]:
    if unknown := sorted(given.keys() - known.keys()):
        raise TypeError(f"there is no option {unknown[0]!r}; use one of {', '.join(known)}")
    chosen = [(known[name], value) for name, value in given.items() if value is not None]
    return [argument for option, value in chosen for argument in option.arguments(value, folder)]
