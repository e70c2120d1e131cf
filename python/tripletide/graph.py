"""A graph on worker threads or processes."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tripletide import _networkx, _options, _sources
from tripletide._analyses import Analyses
from tripletide._channel import Channel
from tripletide._native import Handle, MemoryFile, UsageError, Vertex
from tripletide._program_results import ObjectResult, ProgramResult
from tripletide._programs import ArrayProgram, Program, TextbookProgram
from tripletide._sources import Sources
from tripletide.result import Result, _places
from tripletide.vertices import Vertices

# The options that say how triples become edges. An analysis may set each for itself.
_EDGE_OPTIONS = [name for name, option in _options.SUBGRAPH.items() if option.is_switch]
# The options that name a file which an analysis writes whenever its result is read.
_DOCUMENT_FILES = [
    "describe",
    "report",
    "rows",
    "save_layout",
    "save_model",
    "vocabulary",
    "write_query",
]

Columns = Mapping[str, str | int] | str | None


class Applied(NamedTuple):
    """What an epoch did: how many triples it added and removed, and how many the graph has now."""

    epoch: int
    added: int
    removed: int
    triples: int


class Edges(NamedTuple):
    """The edges as arrays.

    `index` has two rows of positions in `vertices`, as PyTorch Geometric's `edge_index` does.
    `kinds` has a position in `predicates` for each edge.
    """

    index: Any
    kinds: Any
    vertices: list[Any]
    predicates: list[str]


class Graph(Analyses):
    """Files, folders, patterns, URLs or data frames as one graph.

    With no input, the graph is empty, or is the one saved in `state`. Each analysis is a method.
    Ctrl-C during a call ends the workers, and so closes the graph.

    The options are:
    """

    def __init__(self, *inputs: Any, **options: Any) -> None:
        state = options.get("state")
        if state and not inputs and not os.path.isdir(state):
            raise UsageError("there is no state in that folder; give inputs, or make the folder")
        vertices = options.get("vertices")
        if vertices is not None and not _sources.is_path(vertices):
            # `self._options` keeps this file, which each `replace` reads again.
            options["vertices"] = _sources.vertex_list(vertices)
        self._options = options
        # Whether an edge is the same from either end, as in an undirected graph of NetworkX.
        self._has_unordered_edges = False
        found = [_sources.sources(given, self._reading(None)) for given in inputs]
        files = [os.fspath(file) for sources in found for file in sources.files]
        self._channel = Channel(files, _options.encode(_options.GRAPH, options))
        self._channel.has_integer_ids = any(sources.has_integer_ids for sources in found)
        for sources in found:
            if sources.quads:
                self._update(Sources(), Sources([], sources.quads, sources.prefixes), "{}")

    @classmethod
    def from_triples(cls, triples: Any, **options: Any) -> Graph:
        """From an rdflib graph, a data frame, or anything else that `add` takes."""
        graph = cls(**options)
        graph.add(triples)
        return graph

    @classmethod
    def from_networkx(cls, graph: Any, weight: str | None = "weight", **options: Any) -> Graph:
        """From a graph of NetworkX, with the edge attribute `weight` as the weight.

        An undirected graph stays undirected. The attributes of nodes become literals.
        """
        found = _networkx.sources(graph, weight)
        isolated = [node for node, degree in graph.degree() if degree == 0]
        defaults = {"undirected": not graph.is_directed(), "vertices": isolated or None}
        opened = cls(*found.files, **(defaults | options))
        opened._channel.has_integer_ids = found.has_integer_ids
        opened._has_unordered_edges = not graph.is_directed()
        if found.quads:
            opened._update(Sources(), Sources(quads=found.quads), "{}")
        return opened

    def add(self, triples: Any, *, columns: Columns = None) -> Applied:
        """Adds a file, a data frame, an rdflib graph, or a list of triples or edges, as one epoch.

        In a triple, a string is a term as it prints: an IRI bare or with a known prefix, and a
        literal in quotes. A fourth term names the graph. `columns` gives the roles of a table's
        columns, as in `{"source": "buyer", "target": "item"}`.
        """
        return self.update(add=triples, columns=columns)

    def remove(self, triples: Any, *, columns: Columns = None) -> Applied:
        """Removes what `add` takes. A triple without a graph is removed from every graph."""
        return self.update(remove=triples, columns=columns)

    def update(
        self,
        sparql: str | None = None,
        *,
        remove: Any = (),
        add: Any = (),
        columns: Columns = None,
        default_graph: str = "union",
    ) -> Applied:
        """Applies a SPARQL update, or removes some triples and then adds others, as one epoch.

        default_graph: What the update's patterns see outside GRAPH: "union" or "unnamed"
        """
        if sparql is not None:
            if not all(isinstance(given, tuple) and not given for given in (remove, add)):
                raise UsageError("give either a SPARQL update, or remove and add")
            epoch = self._channel.change(lambda it: it.update_by_sparql(sparql, default_graph))
            return Applied(*epoch)
        reading = self._reading(columns)
        removed = _sources.sources(remove, reading, self._has_unordered_edges)
        added = _sources.sources(add, reading, self._has_unordered_edges)

        if all(found.is_edge_list or not found.files for found in (removed, added)):
            reading = "{}"
        return self._update(removed, added, reading)

    def replace(self, path: Any, *, columns: Columns = None) -> Applied:
        """Makes a file or a data frame the whole graph, and applies only the difference."""
        reading = self._reading(columns)
        found = _sources.sources(path, reading)
        if len(found.files) != 1 or found.quads:
            raise TypeError("replace takes one file, or one data frame of edges or records")
        epoch = self._channel.change(lambda session: session.replace(found.files[0], reading))
        self._channel.has_integer_ids = found.has_integer_ids
        return Applied(*epoch)

    def apply(self, patch: str | os.PathLike[str]) -> list[Applied]:
        """Applies an RDF Patch, as a file or as lines of text, or a folder of changes."""
        if isinstance(patch, str) and "\n" in patch:
            patch = MemoryFile("patch", f"{patch}\n".encode())
        epochs = self._channel.change(lambda session: session.apply_patch(patch))
        return [Applied(*epoch) for epoch in epochs]

    def pregel(
        self,
        function: Callable[[Vertex, list[Any]], object],
        *,
        direction: str = "forward",
        start: Any = None,
        combine: Callable[[Any, Any], Any] | None = None,
        merge: Callable[[Any, Any], Any] | None = None,
        cap: int = 1000,
        columns: Sequence[str] | None = None,
        weighted: bool = True,
        weight: Mapping[str, float] | None = None,
        **subgraph: Any,
    ) -> Result:
        """Runs `function(vertex, messages)` for each active vertex in each superstep.

        The result has the last `value` of each vertex, and stays current as the graph changes.
        The function must give the same result for the same input.

        direction: Which edges a vertex has: "forward", "backward" or "both"
        start: The first value of every vertex, or a mapping from vertices to theirs
        combine: Joins two messages to one vertex; min, max and operator.add are fastest
        merge: Joins two values that vertices have given to `aggregate`
        cap: The most supersteps
        columns: Names for the parts of a value that is a tuple
        weighted: Whether edges have the weights of their table; if not, each weighs 1
        weight: The weight for the edges of each predicate

        It also takes the graph options of any analysis, such as `undirected`.
        """
        program = TextbookProgram(function, direction, cap, weighted, weight)
        program.configure(start, combine, merge, self._channel.has_integer_ids, self._has_peers)
        names = None if columns is None else _column_names(columns)
        return self._run(
            program, subgraph, lambda it: ObjectResult(self._channel, it, program, names)
        )

    def pregel_arrays(
        self,
        function: Callable[[Vertices], object],
        *,
        direction: str = "forward",
        start: Any = 0.0,
        combine: str = "sum",
        merge: str = "sum",
        relay: str | None = None,
        cap: int = 1000,
        columns: Sequence[str] = ("value",),
        weight: Mapping[str, float] | None = None,
        **subgraph: Any,
    ) -> Result:
        """As `pregel`, but `function(vertices)` gets NumPy arrays for a batch of active vertices.

        Each vertex has a number in each of the `columns`, and a message is one number.

        start: A number, a row, or a mapping from vertices to either; the others start at 0
        combine, merge: "sum", "min" or "max"
        relay: Whether an edge is to "add" its weight to a message, or to "multiply" it by that
        """
        program = ArrayProgram(function, direction, cap, relay is not None, weight)
        names = _column_names(columns)
        program.configure(names, start, combine, merge, relay, self._channel.has_integer_ids)
        return self._run(program, subgraph, lambda it: ProgramResult(self._channel, it, program))

    def edges(self) -> Edges:
        """The graph as it is now, with an edge for each triple between vertices."""
        import numpy

        kept = "" if self._options.get("literals") else "FILTER(!isLiteral(?o))"
        table = self.query(f"SELECT ?s ?o ?p {{ ?s ?p ?o {kept} }}")._texts()
        degrees = self.degree()
        vertices, predicates = degrees._texts()[0].combine_chunks(), table[2].unique().sort()
        index = numpy.stack([_places(table[end], vertices) for end in (0, 1)]).astype("int64")
        kinds = _places(table[2], predicates).astype("int64")
        return Edges(index, kinds, degrees.table()[0].to_pylist(), predicates.to_pylist())

    def close(self) -> None:
        """Ends the workers, and releases the state."""
        self._channel.close()

    def __enter__(self) -> Graph:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __deepcopy__(self, _: object) -> Graph:
        """The copies that scikit-learn makes of a transformer share its graph."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled graph is a copy of its triples as they are now, without a state or results."""
        kept = {name: self._options.get(name) for name in (*_EDGE_OPTIONS, "workers")}
        return _unpickle, (self.quads()._texts(), kept, self._channel.has_integer_ids)

    def _reading(self, columns: Columns) -> str:
        """The options for a table with these `columns`, which default to those of the graph."""
        columns = self._options.get("columns") if columns is None else columns
        return _options.encode(_options.GRAPH, {"columns": columns})

    def _update(self, removed: Sources, added: Sources, reading: str) -> Applied:
        prefixes = removed.prefixes | added.prefixes
        epoch = self._channel.change(
            lambda session: session.update(removed.parts(), added.parts(), prefixes, reading)
        )
        self._channel.has_integer_ids |= added.has_integer_ids
        return Applied(*epoch)

    def _attach(self, command: str, options: dict[str, Any]) -> Result:
        part = _take(options, _options.SUBGRAPH)
        subgraph = self._subgraph(part)
        if command in _options.WRITERS:
            output = _options.encode(_options.OUTPUT, _take(options, ["output"]))
            own = _options.encode(_options.ANALYSES[command][1], options)
            details = self._channel.ask(lambda it: it.write(command, own, subgraph, output))
            return Result(self._channel, command, None, json.loads(details))
        own = _options.encode(_options.ANALYSES[command][1], options)
        handle, details = self._channel.ask(lambda it: it.attach(command, own, subgraph))
        result = Result(self._channel, command, handle, json.loads(details))
        if command == "learn" or options.get("embeddings") or options.get("load_model"):
            result._rerun = lambda given: self._attach(command, part | given)
        if any(options.get(name) for name in _DOCUMENT_FILES):
            result.table()
        return result

    @property
    def _has_peers(self) -> bool:
        return bool((self._options.get("processes") or 1) > 1)

    def _run(
        self, program: Program, subgraph: dict[str, Any], wrap: Callable[[Handle], Result]
    ) -> Result:
        _options.check_names(_options.SUBGRAPH, subgraph)
        options = self._subgraph(_take(subgraph, _options.SUBGRAPH))
        pickled = program.pickled() if self._has_peers else ""
        results = []
        try:
            # The result must exist before the first exception of its program arrives.
            self._channel.ask(
                lambda it: results.append(wrap(it.attach_program(program, pickled, options)))
            )
        except BaseException:
            for result in results:
                result.close()
            raise
        return results[0]

    def _subgraph(self, given: dict[str, Any]) -> str | None:
        """The JSON of the graph options of one analysis, if it has any."""
        if not given:
            return None
        inherited = {name: self._options.get(name) for name in _EDGE_OPTIONS}
        return _options.encode(_options.SUBGRAPH, inherited | given)


def _unpickle(quads: Any, options: dict[str, Any], has_integer_ids: bool) -> Graph:
    rows = zip(*(column.to_pylist() for column in quads.columns), strict=True)
    graph = Graph.from_triples([row if row[3] else row[:3] for row in rows], **options)
    graph._channel.has_integer_ids = has_integer_ids
    return graph


def _column_names(columns: Sequence[str]) -> list[str]:
    names = [columns] if isinstance(columns, str) else list(columns)
    if not names or len({"vertex", *names}) <= len(names):
        raise UsageError('columns needs one or more names that differ, and are not "vertex"')
    return names


def _take(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Removes the options with these `names`, and returns those that have a value."""
    taken = {name: options.pop(name, None) for name in names}
    return {name: value for name, value in taken.items() if value is not None}


Graph.__doc__ = f"{Graph.__doc__}\n{_options.describe(_options.GRAPH)}"
