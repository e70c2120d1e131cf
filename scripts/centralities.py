"""How far PageRank, Katz centrality and in-degree agree, by Spearman's correlation.

Usage: python scripts/centralities.py [INPUT...]
"""

import sys

import tripletide

with tripletide.Graph(*sys.argv[1:] or ["examples/basins.ttl"]) as graph:
    table = graph.degree().to_pandas()[["vertex", "in"]]
    table["pagerank"] = graph.pagerank().to_pandas()["rank"]
    table["katz"] = graph.summed(gain=0.01).to_pandas()["value"]
    print(table.corr(method="spearman", numeric_only=True).round(3))
