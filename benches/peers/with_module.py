"""PageRank through our own Python module, to a data frame."""

import json
import sys
import time

import pandas  # noqa: F401 (imported ahead of the clock, as for every peer)
import pyarrow  # noqa: F401

import tripletide

start = time.perf_counter()
graph = tripletide.Graph(sys.argv[1], workers=int(sys.argv[-1]))
loaded = time.perf_counter()
ranks = graph.pagerank()
computed = time.perf_counter()
frame = ranks.to_pandas()
parts = {
    "load": loaded - start,
    "compute": computed - loaded,
    "write": time.perf_counter() - computed,
}
frame.to_csv(sys.argv[2], sep="\t", index=False)
print(json.dumps(parts))
