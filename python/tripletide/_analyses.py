"""A method for each analysis of the command line. Run this module to write its stub."""

import inspect
from collections.abc import Callable
from typing import Any

from tripletide._options import ANALYSES, Option
from tripletide.result import Result

# The option that may be given without its name.
_FIRST = {"query": "sparql", "distances": "source", "tables": "output", "report": "output"}


class Analyses:
    def _attach(self, command: str, options: dict[str, Any]) -> Result:
        raise NotImplementedError


def _parameters(command: str) -> list[inspect.Parameter]:
    kinds = [inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD]
    names = sorted(ANALYSES[command][1], key=lambda name: name != _FIRST.get(command))
    own = [
        inspect.Parameter(name, kinds[name == _FIRST.get(command)], default=None) for name in names
    ]
    return [inspect.Parameter("self", kinds[True]), *own]


def _method(command: str) -> Callable[..., Result]:
    about, options = ANALYSES[command]
    signature = inspect.Signature(_parameters(command))

    def method(self: Analyses, *args: Any, **given: Any) -> Result:
        named = signature.bind(self, *args, **given).arguments
        return self._attach(command, {name: named[name] for name in named if name != "self"})

    method.__name__ = method.__qualname__ = command
    method.__doc__ = "\n".join([f"{about}.\n", *map(_help, options.values())])
    method.__dict__["__signature__"] = signature
    return method


def _help(option: Option) -> str:
    choices = f" ({', '.join(option.choices)})" if option.choices and not option.is_switch else ""
    default = f" [default: {option.default}]" if option.default else ""
    return f"{option.name}{choices}: {option.help}{default}"


def _annotation(option: Option) -> str:
    if option.is_switch or option.values == ["BOOL"]:
        return "bool"
    if option.values in (["FILE"], ["PATH"]):
        return "_File"
    if option.is_repeated or len(option.values) > 1:
        return "_Many"
    if option.choices or option.values[0] in ("IRI", "V", "VAR", "TEXT", "PATTERN"):
        return "str"
    return "str | float" if option.values == ["EXPR"] else "float"


def stub() -> str:
    lines = [
        "# Written by `python -m tripletide._analyses`.",
        "# fmt: off",
        "from collections.abc import Iterable",
        "from os import PathLike",
        "from typing import Any, TypeAlias\n",
        "from tripletide.result import Result\n",
        "_File: TypeAlias = PathLike[str] | Iterable[Any]",
        "_Many: TypeAlias = Iterable[Any]\n",
        "def stub() -> str: ...\n",
        "class Analyses:",
        "    def _attach(self, command: str, options: dict[str, Any]) -> Result: ...",
    ]
    for command, (_, options) in ANALYSES.items():
        lines += [f"    def {command}(", "        self,"]
        own = [parameter.name for parameter in _parameters(command)[1:]]
        spelled = [f"{name}: {_annotation(options[name])} | None = None" for name in own]
        first = int(command in _FIRST)
        spelled[first:first] = ["*"] * (len(spelled) > first)
        lines += [f"        {parameter}," for parameter in spelled]
        lines.append("    ) -> Result: ...")
    return "\n".join(lines) + "\n"


for _command in ANALYSES:
    setattr(Analyses, _command, _method(_command))

if __name__ == "__main__":
    print(stub(), end="")
