# Written by `python -m tripletide._analyses`.
# fmt: off
from collections.abc import Iterable
from os import PathLike
from typing import Any, TypeAlias, TypedDict

from typing_extensions import Unpack

from tripletide.result import Result

_File: TypeAlias = PathLike[str] | Iterable[Any]
_Many: TypeAlias = Iterable[Any]

def stub() -> str: ...

class _Subgraph(TypedDict, total=False):
    predicate: _Many
    exclude_predicate: _Many
    graph: _Many
    literals: bool
    simple: bool
    undirected: bool

class Analyses:
    def _attach(self, command: str, options: dict[str, Any]) -> Result: ...
    def betweenness(
        self,
        *,
        samples: float | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def cluster(
        self,
        *,
        config: _File | None = None,
        write_config: _File | None = None,
        refit: bool | None = None,
        review: _File | None = None,
        decisions: _File | None = None,
        prefer: _Many | None = None,
        stable_ids: bool | None = None,
        lineage: _File | None = None,
        report: _File | None = None,
        without: _Many | None = None,
        gold: _File | None = None,
        explain: _Many | None = None,
        representatives: _File | None = None,
        quiet: bool | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def communities(
        self,
        *,
        resolution: float | None = None,
        level: float | None = None,
        iterations: float | None = None,
        weighted: bool | None = None,
        weight: _Many | None = None,
        stable_ids: bool | None = None,
        lineage: _File | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def components(
        self,
        *,
        strong: bool | None = None,
        stable_ids: bool | None = None,
        lineage: _File | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def cores(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def degree(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def distances(
        self,
        source: str | None = None,
        *,
        target: str | None = None,
        weighted: bool | None = None,
        weight: _Many | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def features(
        self,
        *,
        query: _File | None = None,
        describe: _File | None = None,
        save_layout: _File | None = None,
        layout: _File | None = None,
        depth: float | None = None,
        up: float | None = None,
        walks: float | None = None,
        seeds: float | None = None,
        sample: float | None = None,
        with_: _Many | None = None,
        several: str | None = None,
        vectors: bool | None = None,
        long: bool | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        text: str | None = None,
        dimensions: float | None = None,
        categories: str | None = None,
        missing: str | None = None,
        no_scaling: bool | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def frequency(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def hits(
        self,
        *,
        tolerance: float | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def kernel(
        self,
        *,
        vocabulary: _File | None = None,
        rows: _File | None = None,
        kind: str | None = None,
        depth: float | None = None,
        gram: bool | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def learn(
        self,
        *,
        report: _File | None = None,
        save_model: _File | None = None,
        load_model: _File | None = None,
        probabilities: bool | None = None,
        reasons: bool | None = None,
        labels: _File | None = None,
        target: str | None = None,
        features: str | None = None,
        depth: float | None = None,
        up: float | None = None,
        with_: _Many | None = None,
        walks: float | None = None,
        strategy: str | None = None,
        direction: str | None = None,
        model: str | None = None,
        task: str | None = None,
        folds: float | None = None,
        repeats: float | None = None,
        trees: float | None = None,
        clusters: float | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        text: str | None = None,
        dimensions: float | None = None,
        categories: str | None = None,
        missing: str | None = None,
        no_scaling: bool | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def monotone(
        self,
        *,
        goal: str | None = None,
        start: str | float | None = None,
        send: str | float | None = None,
        source: _Many | None = None,
        backward: bool | None = None,
        weighted: bool | None = None,
        weight: _Many | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def pagerank(
        self,
        *,
        damping: float | None = None,
        tolerance: float | None = None,
        iterations: float | None = None,
        scale: str | None = None,
        seeds: _File | None = None,
        weighted: bool | None = None,
        weight: _Many | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def paths(
        self,
        *,
        write_query: _File | None = None,
        depth: float | None = None,
        up: float | None = None,
        walks: float | None = None,
        seeds: float | None = None,
        sample: float | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def quads(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def query(
        self,
        sparql: str | None = None,
        *,
        query: _File | None = None,
        collapse: str | None = None,
        typed: bool | None = None,
        default_graph: str | None = None,
        explain: bool | None = None,
        seed: float | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def report(
        self,
        output: _File | None = None,
        *,
        title: str | None = None,
        clusters: bool | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def similar(
        self,
        *,
        entity: _Many | None = None,
        top: float | None = None,
        target: str | None = None,
        features: str | None = None,
        depth: float | None = None,
        up: float | None = None,
        with_: _Many | None = None,
        walks: float | None = None,
        strategy: str | None = None,
        direction: str | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def stats(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def summed(
        self,
        *,
        own: str | float | None = None,
        gain: str | float | None = None,
        tolerance: float | None = None,
        source: _Many | None = None,
        backward: bool | None = None,
        weighted: bool | None = None,
        weight: _Many | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def tables(
        self,
        output: _File | None = None,
        *,
        merge_values: bool | None = None,
        require: _Many | None = None,
        aliases: _File | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def triangles(
        self,
        *,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
    def walks(
        self,
        *,
        depth: float | None = None,
        walks: float | None = None,
        strategy: str | None = None,
        direction: str | None = None,
        save_model: _File | None = None,
        load_model: _File | None = None,
        embeddings: float | None = None,
        max_paths: float | None = None,
        seed: float | None = None,
        type: _Many | None = None,
        no_subclasses: bool | None = None,
        entities: _File | None = None,
        where: str | None = None,
        with_labels: bool | None = None,
        min_change: float | None = None,
        **subgraph: Unpack[_Subgraph],
    ) -> Result: ...
