"""An incremental graph engine for RDF.

>>> import tripletide
>>> graph = tripletide.Graph("examples/rivers.ttl")
>>> ranks = graph.pagerank()
>>> graph.add([(":Isar", ":flowsInto", ":Danube")]).added
1
>>> ranks.table().num_rows
10
"""

import sys

from tripletide import _native
from tripletide._native import Error, InputError, UsageError
from tripletide.graph import Applied, Edges, Graph
from tripletide.result import GraphWarning, Matrix, Result

__all__ = [
    "Applied",
    "Edges",
    "Error",
    "Graph",
    "GraphWarning",
    "InputError",
    "Matrix",
    "Result",
    "UsageError",
]

_native.launch_with([sys.executable, "-m", "tripletide"])
