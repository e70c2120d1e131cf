"""Transformers for scikit-learn, whose input is a sequence of entities.

They work in a `Pipeline` and under `cross_val_score`. A pickled one has a copy of its graph.
"""

from __future__ import annotations

from typing import Any

import numpy
from scipy.sparse import csr_array, vstack
from sklearn.base import BaseEstimator, TransformerMixin

from tripletide._options import as_file
from tripletide.graph import Graph
from tripletide.result import Matrix

__all__ = ["GraphKernel", "LiteralFeatures", "WalkEmbeddings"]


def _names(entities: Any) -> list[str]:
    return [str(name) for name in numpy.asarray(entities, dtype=object).reshape(len(entities))]


def _places(rows: list[Any], names: list[str]) -> list[int]:
    places = {str(name): place for place, name in enumerate(rows)}
    if unknown := [name for name in names if name not in places]:
        raise ValueError(f"{unknown[0]} is no entity of the graph; spell entities as they print")
    return [places[name] for name in names]


class _Transformer(TransformerMixin, BaseEstimator):
    columns_: list[str]

    def get_feature_names_out(self, input_features: object = None) -> Any:
        return numpy.asarray(self.columns_, dtype=object)


class LiteralFeatures(_Transformer):
    """The vectors of `Graph.features`, in a layout that is fitted to the training entities.

    `options` are more of that method's, such as `{"with_": ["counts", "types"]}`.
    """

    def __init__(self, graph: Graph, depth: int = 2, options: dict[str, Any] | None = None) -> None:
        self.graph, self.depth, self.options = graph, depth, options

    def fit(self, X: Any, y: object = None) -> LiteralFeatures:
        with as_file("") as path:
            self.columns_ = self._vectors(_names(X), save_layout=path).columns
            self.layout_ = path.read_text(encoding="utf-8")
        return self

    def transform(self, X: Any) -> Any:
        with as_file(self.layout_) as path:
            vectors = self._vectors(_names(X), layout=path)
        return vectors.values[_places(vectors.rows, _names(X))]

    def _vectors(self, names: list[str], **layout: Any) -> Matrix:
        options = (self.options or {}) | layout
        return self.graph.features(
            entities=names, depth=self.depth, vectors=True, **options
        ).to_numpy()


class GraphKernel(_Transformer):
    """The sparse counts of `Graph.kernel`, for the features that `min_entities` have in `fit`."""

    def __init__(
        self, graph: Graph, kind: str = "itp", depth: int = 2, min_entities: int = 1
    ) -> None:
        self.graph, self.kind, self.depth, self.min_entities = graph, kind, depth, min_entities

    def fit(self, X: Any, y: object = None) -> GraphKernel:
        counts = self._counts(_names(X))
        holders = (counts.values > 0).sum(axis=0)
        self.columns_ = [
            counts.columns[at] for at in numpy.flatnonzero(holders >= self.min_entities)
        ]
        return self

    def transform(self, X: Any) -> Any:
        names = _names(X)
        counts = self._counts(names)
        known = {name: place for place, name in enumerate(self.columns_)}
        pairs = [(at, known[name]) for at, name in enumerate(counts.columns) if name in known]
        places = numpy.array(pairs, dtype="int32").reshape(-1, 2).T
        choice = csr_array(
            (numpy.ones(len(pairs)), tuple(places)), (len(counts.columns), len(known))
        )
        # An entity with no triples of its own has no counts. The graph has warned if it is unknown.
        bare = sorted(set(names) - set(counts.rows))
        values = vstack([counts.values @ choice, csr_array((len(bare), len(known)))], format="csr")
        return values[_places(counts.rows + bare, names)]

    def _counts(self, names: list[str]) -> Matrix:
        counts = self.graph.kernel(entities=names, kind=self.kind, depth=self.depth).to_scipy()
        counts = counts._replace(rows=_names(counts.rows))
        if respelled := sorted(set(counts.rows) - set(names)):
            raise ValueError(f"{respelled[0]} is named otherwise; spell entities as they print")
        return counts


class WalkEmbeddings(_Transformer):
    """RDF2Vec. It sees no labels, and is trained once on the walks from all `entities`, or from all
    subjects. Any other entity is folded in. One with no walk gets zeros."""

    def __init__(
        self,
        graph: Graph,
        entities: Any = None,
        depth: int = 4,
        walks: int = 100,
        dimensions: int = 64,
        seed: int = 0,
    ) -> None:
        self.graph, self.entities, self.depth = graph, entities, depth
        self.walks, self.dimensions, self.seed = walks, dimensions, seed

    def fit(self, X: Any, y: object = None) -> WalkEmbeddings:
        result = self.graph.walks(
            entities=None if self.entities is None else _names(self.entities),
            depth=self.depth,
            walks=self.walks,
            embeddings=self.dimensions,
            seed=self.seed,
        )
        self.vectors_, self.model_ = result.to_numpy(), result.document("model")
        self.columns_ = self.vectors_.columns
        return self

    def transform(self, X: Any) -> Any:
        names = _names(X)
        values, rows, _ = self.vectors_
        if new := sorted(set(names) - set(_names(rows))):
            with as_file(self.model_) as path:
                more = self.graph.walks(entities=new, load_model=path).to_numpy()
            values, rows = numpy.vstack([values, more.values]), rows + more.rows
        return numpy.nan_to_num(values[_places(rows, names)])
